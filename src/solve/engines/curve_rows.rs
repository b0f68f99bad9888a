//! A batch of curve fits with the observations as points on the manifold, for the autodiff and reference engines.
//!
//! A [`Problem`] stores observations as normal coordinates around a reference point, the anchor. This module maps them
//! to the manifold. A row is one fit, a slot is the place of one observation in a row, and a part is one factor of the
//! product manifold. Each control point of a Bézier curve has a fixed base point on the manifold, and the unknowns `v`
//! are the normal coordinates of the control points around those.

use crate::manifold::{Pair, Space};
use crate::solve::Problem;
use std::ops::Range;

/// Some consecutive rows of a [`Problem`], numbered from 0.
#[derive(Clone)]
pub(crate) struct CurveRows<'a> {
    pub space: &'a Space,
    /// The weight of each part in the sum of squared distances.
    pub part_weights: &'a [f64],
    /// The number of control points of each curve.
    pub control_points: usize,
    /// The number of slots in each row. A row with fewer observations is padded.
    pub slots: usize,
    /// The time of each observation, `rows × slots`.
    pub times: Vec<f64>,
    /// The weight of each observation, `rows × slots`. It multiplies the weight of the part.
    pub slot_weights: Vec<f64>,
    /// `rows × slots` points, each with `space.size` ambient coordinates. They are NaN where a part is not observed.
    pub observations: Vec<f64>,
    /// The base point of each control point. If all rows have the same base points, they are stored only once.
    pub bases: Vec<f64>,
}

/// An engine that supplies the derivatives which depend on the manifold's geometry.
pub(crate) trait Differentiate: Sync {
    /// Returns, for each of `rows`, the weighted sum of squared distances from the curve to the observations, and the
    /// gradient of that sum. `v` holds the unknowns of those rows, one row after another.
    fn data_term(&self, curves: &CurveRows, rows: &[usize], v: &[f64]) -> (Vec<f64>, Vec<f64>);

    /// For each pair `(μ, x)`, applies the adjoint of the differential of `Log_μ` at `x` to a tangent vector at μ.
    /// The given vectors and the results are components in orthonormal frames.
    fn log_adjoint(&self, space: &Space, pairs: &[Pair], components: &[f64]) -> Vec<f64>;
}

impl<'a> CurveRows<'a> {
    pub fn new(problem: &Problem<'a>, rows: Range<usize>) -> Self {
        let space = problem.space;
        let observations = |row: usize| problem.observations(row).chunks_exact(space.dimension);
        // Trailing slots that are padding (all NaN) in every row are dropped. One slot is always kept, so that the
        // engines never get an empty batch.
        let used_slots = |row: usize| {
            let last_observed = observations(row).rposition(|point| point.iter().any(|x| !x.is_nan()));
            last_observed.map_or(1, |last| last + 1)
        };
        let slots = rows.clone().map(used_slots).max().unwrap_or(1);

        let mut pairs: Vec<Pair> = Vec::new();
        let mut times = Vec::new();
        let mut slot_weights = Vec::new();
        for row in rows.clone() {
            pairs.extend(observations(row).take(slots).map(|coordinates| (problem.anchor(row), coordinates)));
            times.extend_from_slice(&problem.times(row)[..slots]);
            slot_weights.extend((0..slots).map(|slot| problem.slot_weight(row, slot)));
        }

        let distinct_anchors = if problem.shares_anchor() { 1 } else { rows.len() };
        // Unless the problem gives base points, every control point of a row has the row's anchor as its base point.
        let bases = match problem.bases {
            Some(bases) => bases.points.clone(),
            None => {
                rows.take(distinct_anchors).flat_map(|row| problem.anchor(row).repeat(problem.control_points)).collect()
            }
        };
        Self {
            space,
            part_weights: problem.weights,
            control_points: problem.control_points,
            slots,
            times,
            slot_weights,
            // `points` is the exponential map, applied to each pair of an anchor and normal coordinates.
            observations: space.points(&pairs),
            bases,
        }
    }

    /// Whether one set of base points is stored for all rows.
    pub fn shares_bases(&self) -> bool {
        self.bases.len() == self.control_points * self.space.size
    }

    pub fn base(&self, row: usize, control_point: usize) -> &[f64] {
        // The remainder makes shared base points serve every row.
        let start = (row * self.control_points + control_point) * self.space.size % self.bases.len();
        &self.bases[start..][..self.space.size]
    }

    pub fn slot_weight(&self, row: usize, slot: usize) -> f64 {
        self.slot_weights[row * self.slots + slot]
    }

    pub fn observation(&self, row: usize, slot: usize) -> &[f64] {
        &self.observations[(row * self.slots + slot) * self.space.size..][..self.space.size]
    }

    /// Pairs each base point of these rows with the entries of its control point. `per_control_point` has `width`
    /// entries for each control point: either its normal coordinates, or the control point itself in ambient
    /// coordinates.
    pub fn with_bases<'b>(&'b self, rows: &[usize], per_control_point: &'b [f64], width: usize) -> Vec<Pair<'b>> {
        let bases = rows.iter().flat_map(|&row| (0..self.control_points).map(move |i| self.base(row, i)));
        bases.zip(per_control_point.chunks_exact(width)).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::manifold::builtin;
    use crate::testing::assert_close;
    use std::f64::consts::FRAC_1_SQRT_2;

    /// A problem with one part of weight 1, one control point and one slot.
    fn smallest_problem(space: &Space) -> Problem<'_> {
        Problem::new(space, &[1.0], 1, 1)
    }

    /// Checks that `second_axis` is the second vector `u` of the orthonormal frame at `anchor`, and that the normal
    /// coordinates `(0, 0.6, 0, …)` give the point `observation = Exp_anchor(0.6 u)`. The distance 0.6 is arbitrary.
    ///
    /// The autodiff and reference engines share this code, so comparing the engines would not test it.
    #[track_caller]
    fn assert_embeds(kind: &str, anchor: &[f64], observation: &[f64], second_axis: &[f64]) {
        let space = Space::of(&[builtin(kind).unwrap()]).unwrap();
        let mut problem = smallest_problem(&space);
        problem.anchors = anchor.to_vec();
        problem.observe(&[0.0], &(0..space.dimension).map(|k| if k == 1 { 0.6 } else { 0.0 }).collect::<Vec<_>>());
        assert_close(CurveRows::new(&problem, 0..1).observation(0, 0), observation, 1e-12);
        // The frame lists its axes one after another, each with `space.size` coordinates.
        let frame = space.parts[0].manifold.frames([anchor].into_iter());
        assert_close(&frame[space.size..2 * space.size], second_axis, 1e-12);
    }

    #[test]
    fn observations_and_frames_follow_their_closed_forms() {
        let (sine, cosine) = 0.6f64.sin_cos();
        assert_embeds("euclidean:2", &[3.0, 4.0], &[3.0, 4.6], &[0.0, 1.0]);
        // The frame at (1, 0, 0) has the second axis (0, 0, 1). Parallel transport along the great circle to the anchor
        // (0, 0, 1) turns that axis into u = (−1, 0, 0). The point is cos(0.6) anchor + sin(0.6) u.
        assert_embeds("sphere:2", &[0.0, 0.0, 1.0], &[-sine, 0.0, cosine], &[-1.0, 0.0, 0.0]);
        // The simplex stores square roots of probabilities, on the unit sphere, and its distances are twice the angles.
        // So the axis is half as long as on the sphere, and the angle is 0.3.
        assert_embeds("simplex:3", &[0.0, 0.0, 1.0], &[-0.3f64.sin(), 0.0, 0.3f64.cos()], &[-0.5, 0.0, 0.0]);
        // The anchor is at distance 1 from the hyperboloid's vertex, and u points away from the vertex. So the point is
        // at distance 1.6 on the same geodesic.
        let (near, far) = (1f64, 1.6f64);
        let (anchor, axis) = ([near.cosh(), 0.0, near.sinh()], [near.sinh(), 0.0, near.cosh()]);
        assert_embeds("hyperbolic:2", &anchor, &[far.cosh(), 0.0, far.sinh()], &axis);
        // Rotations are unit quaternions (1, i, j, k), and the anchor is i. A rotation by 0.6 about the second axis
        // gives i (cos 0.3 + j sin 0.3) = i cos 0.3 + k sin 0.3, and u = i j / 2 = k / 2.
        assert_embeds("so3", &[0.0, 1.0, 0.0, 0.0], &[0.0, 0.3f64.cos(), 0.0, 0.3f64.sin()], &[0.0, 0.0, 0.0, 0.5]);
        // The anchor diag(4, 9) has the square root R = diag(2, 3). Then u = R E R and the point is R exp(0.6 E) R,
        // where the unit symmetric matrix E has 0 on its diagonal and 1 / √2 off it.
        let (cosh, sinh, axis) = ((0.6 * FRAC_1_SQRT_2).cosh(), (0.6 * FRAC_1_SQRT_2).sinh(), 6.0 * FRAC_1_SQRT_2);
        let observation = [4.0 * cosh, 6.0 * sinh, 6.0 * sinh, 9.0 * cosh];
        assert_embeds("spd:2", &[4.0, 0.0, 0.0, 9.0], &observation, &[0.0, axis, axis, 0.0]);
    }

    /// On the Grassmannian of lines and on Kendall's shape space, the frames have no closed form. But points are stored
    /// as unit vectors, and the geodesic from x along any frame vector u is the great circle x cos t + u sin t.
    #[test]
    fn a_line_and_a_shape_are_embedded_at_their_distance() {
        // Three collinear landmarks in the plane, centred and of unit size.
        let shape = [-FRAC_1_SQRT_2, 0.0, FRAC_1_SQRT_2, 0.0, 0.0, 0.0];
        for (kind, values) in [("grassmann:1:3", &[0.6, 0.0, 0.8][..]), ("kendall2:3", &shape)] {
            let space = Space::of(&[builtin(kind).unwrap()]).unwrap();
            let mut problem = smallest_problem(&space);
            problem.anchors = space.read(values).unwrap();
            // One observation at time 0, at the distance 0.6 along the second axis of the frame.
            problem.observe(&[0.0], &[0.0, 0.6]);
            let frame = space.parts[0].manifold.frames([problem.anchor(0)].into_iter());
            let on_circle =
                problem.anchors.iter().zip(&frame[space.size..]).map(|(x, u)| x * 0.6f64.cos() + u * 0.6f64.sin());
            assert_close(CurveRows::new(&problem, 0..1).observation(0, 0), &on_circle.collect::<Vec<_>>(), 1e-12);
        }
    }
}
