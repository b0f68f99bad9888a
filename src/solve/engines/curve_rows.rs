//! A batch of curve fits with the observations as points on the manifold, for the autodiff and reference engines.
//!
//! A [`Problem`] stores observations as normal coordinates around a reference point, the anchor. This module maps them
//! to the manifold. A row is one fit, a slot is the place of one observation in a row, and a part is one factor of the
//! product manifold. The unknowns `v` are the normal coordinates of the control points around their base points.

use crate::manifold::{Pair, Space};
use crate::solve::Problem;
use std::ops::Range;

#[derive(Clone)]
pub(crate) struct CurveRows<'a> {
    pub space: &'a Space,
    pub weights: &'a [f64],
    pub control_points: usize,
    pub slots: usize,
    pub times: Vec<f64>,
    pub slot_weights: Vec<f64>,
    /// `rows × slots` points, NaN where a part is not observed.
    pub observations: Vec<f64>,
    /// The base point of each control point: once for all rows, or for each row.
    pub bases: Vec<f64>,
}

/// An engine that supplies the derivatives which depend on the manifold's geometry.
pub(crate) trait Differentiate: Sync {
    /// For some rows at their `v`: the weighted sum of squared distances from the curve to the
    /// observations, and its gradient.
    fn data_term(&self, curves: &CurveRows, rows: &[usize], v: &[f64]) -> (Vec<f64>, Vec<f64>);

    /// For each pair `(μ, x)`, applies the adjoint of the differential of `Log_μ` at `x` to a tangent vector at μ.
    /// The given vectors and the results are components in orthonormal frames.
    fn log_adjoint(&self, space: &Space, pairs: &[Pair], components: &[f64]) -> Vec<f64>;
}

impl<'a> CurveRows<'a> {
    pub fn new(problem: &Problem<'a>, rows: Range<usize>) -> Self {
        let space = problem.space;
        let observations = |row: usize| problem.observations(row).chunks_exact(space.dimension);
        // Trailing slots that are padding in every row are dropped.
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

        let distinct_anchors = if problem.anchors.len() == space.size { 1 } else { rows.len() };
        let bases = match problem.bases {
            Some(bases) => bases.points.clone(),
            None => {
                rows.take(distinct_anchors).flat_map(|row| problem.anchor(row).repeat(problem.control_points)).collect()
            }
        };
        Self {
            space,
            weights: problem.weights,
            control_points: problem.control_points,
            slots,
            times,
            slot_weights,
            observations: space.points(&pairs),
            bases,
        }
    }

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

    /// Pairs each base point of these rows with its chunk of `numbers`. A chunk has `width` entries.
    pub fn with_bases<'b>(&'b self, rows: &[usize], numbers: &'b [f64], width: usize) -> Vec<Pair<'b>> {
        let bases = rows.iter().flat_map(|&row| (0..self.control_points).map(move |i| self.base(row, i)));
        bases.zip(numbers.chunks_exact(width)).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::manifold::builtin;
    use crate::testing::assert_close;
    use std::f64::consts::FRAC_1_SQRT_2;

    /// Checks the point with the coordinates `0.6 × (0, 1, 0, …)` around `anchor`, and the second axis of the frame
    /// there. The autodiff and reference engines share this code, so comparing the engines would not test it.
    #[track_caller]
    fn assert_embeds(kind: &str, anchor: &[f64], observation: &[f64], second_axis: &[f64]) {
        let space = Space::of(&[builtin(kind).unwrap()]).unwrap();
        let mut problem = Problem::new(&space, &[1.0], 1, 1);
        problem.anchors = anchor.to_vec();
        problem.observe(&[0.0], &(0..space.dimension).map(|k| if k == 1 { 0.6 } else { 0.0 }).collect::<Vec<_>>());
        assert_close(CurveRows::new(&problem, 0..1).observation(0, 0), observation, 1e-12);
        let frame = space.parts[0].manifold.frames([anchor].into_iter());
        assert_close(&frame[space.size..2 * space.size], second_axis, 1e-12);
    }

    #[test]
    fn observations_and_frames_follow_their_closed_forms() {
        let (sine, cosine) = 0.6f64.sin_cos();
        assert_embeds("euclidean:2", &[3.0, 4.0], &[3.0, 4.6], &[0.0, 1.0]);
        // The second axis is carried a quarter turn along itself.
        assert_embeds("sphere:2", &[0.0, 0.0, 1.0], &[-sine, 0.0, cosine], &[-1.0, 0.0, 0.0]);
        assert_embeds("simplex:3", &[0.0, 0.0, 1.0], &[-0.3f64.sin(), 0.0, 0.3f64.cos()], &[-0.5, 0.0, 0.0]);
        let (near, far) = (1f64, 1.6f64);
        let (anchor, axis) = ([near.cosh(), 0.0, near.sinh()], [near.sinh(), 0.0, near.cosh()]);
        assert_embeds("hyperbolic:2", &anchor, &[far.cosh(), 0.0, far.sinh()], &axis);
        // i (cos 0.3 + j sin 0.3), and the axis i j / 2.
        assert_embeds("so3", &[0.0, 1.0, 0.0, 0.0], &[0.0, 0.3f64.cos(), 0.0, 0.3f64.sin()], &[0.0, 0.0, 0.0, 0.5]);
        // diag(2, 3) exp(E) diag(2, 3), where E has 0.6 / √2 off its diagonal.
        let (cosh, sinh, axis) = ((0.6 * FRAC_1_SQRT_2).cosh(), (0.6 * FRAC_1_SQRT_2).sinh(), 6.0 * FRAC_1_SQRT_2);
        let observation = [4.0 * cosh, 6.0 * sinh, 6.0 * sinh, 9.0 * cosh];
        assert_embeds("spd:2", &[4.0, 0.0, 0.0, 9.0], &observation, &[0.0, axis, axis, 0.0]);
    }

    /// These frames have no closed form, but every unit axis leads along a great circle.
    #[test]
    fn a_line_and_a_shape_are_embedded_at_their_distance() {
        let shape = [-FRAC_1_SQRT_2, 0.0, FRAC_1_SQRT_2, 0.0, 0.0, 0.0];
        for (kind, values) in [("grassmann:1:3", &[0.6, 0.0, 0.8][..]), ("kendall2:3", &shape)] {
            let space = Space::of(&[builtin(kind).unwrap()]).unwrap();
            let mut problem = Problem::new(&space, &[1.0], 1, 1);
            problem.anchors = space.read(values).unwrap();
            problem.observe(&[0.0], &[0.0, 0.6]);
            let frame = space.parts[0].manifold.frames([problem.anchor(0)].into_iter());
            let on_circle =
                problem.anchors.iter().zip(&frame[space.size..]).map(|(x, u)| x * 0.6f64.cos() + u * 0.6f64.sin());
            assert_close(CurveRows::new(&problem, 0..1).observation(0, 0), &on_circle.collect::<Vec<_>>(), 1e-12);
        }
    }
}
