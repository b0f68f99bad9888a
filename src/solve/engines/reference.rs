//! The reference engine: adapts a batch of curve fits to the analytic gradient, which uses adjoint Jacobi fields.
//!
//! The analytic code works with tangent vectors in ambient coordinates, one part (factor of the product manifold) at a
//! time. The solvers work with components in orthonormal frames. This module converts between the two.
//!
//! A row is one curve fit, and a slot is the place of one observation in a row. The unknowns `v` are the normal
//! coordinates of the control points around fixed base points.

use crate::manifold::{Kind, Pair, Part, Space};
use crate::message::ENGINE;
use crate::reference::{self, Symmetric, Vector, spaces};
use crate::solve::{CurveRows, Differentiate};
use crate::util::linalg::{Matrix, add_product, add_scaled};
use crate::{Error, Result};

/// The analytic geometry of each part, which must be a symmetric space.
pub(crate) struct Reference(pub Vec<Box<dyn Symmetric>>);

/// The part's coordinates of a point of the product manifold.
fn vector(part: &Part, point: &[f64]) -> Vector {
    Vector::from_column_slice(&point[part.point.clone()])
}

/// The frames at some points, each with its axes as columns.
fn frames<'a>(part: &Part, points: impl ExactSizeIterator<Item = &'a [f64]>) -> Vec<Matrix> {
    let entries = part.manifold.frames(points.map(|point| &point[part.point.clone()]));
    let size = part.point.len();
    let dimension = part.tangent.len();
    entries.chunks_exact(size * dimension).map(|frame| Matrix::from_column_slice(size, dimension, frame)).collect()
}

/// The ambient vector that has these components in `frame`.
fn tangent(frame: &Matrix, components: &[f64]) -> Vector {
    let mut tangent = Vector::zeros(frame.nrows());
    add_product(tangent.as_mut_slice(), 1.0, frame.as_slice(), components);
    tangent
}

/// The components of an ambient tangent vector in the frame at `point`.
fn components(space: &dyn Symmetric, point: &Vector, frame: &Matrix, tangent: &Vector) -> Vec<f64> {
    frame.column_iter().map(|axis| space.inner(point, &axis.into_owned(), tangent)).collect()
}

impl Reference {
    pub fn new(space: &Space) -> Result<Self> {
        let symmetric = |part: &Part| -> Result<Box<dyn Symmetric>> {
            // A user's own manifold has no kind. Log-Euclidean matrices (`LogSpd`) form a flat space.
            Ok(match part.kind {
                Some(Kind::Euclidean(_) | Kind::LogSpd(_)) => Box::new(spaces::Flat),
                Some(Kind::Earth | Kind::Sphere(_) | Kind::Angle { .. }) => Box::new(spaces::Sphere { radius: 1.0 }),
                // With the Fisher-Rao metric, the simplex is part of a sphere of radius 2.
                Some(Kind::Simplex(_)) => Box::new(spaces::Sphere { radius: 2.0 }),
                // A rotation is a unit quaternion up to sign, that is, a line through 0. The angle between two
                // rotations is twice the angle between their lines.
                Some(Kind::Rotation(_)) => Box::new(spaces::Subspaces { rank: 1, radius: 2.0 }),
                Some(Kind::Grassmann { rank, .. }) => Box::new(spaces::Subspaces { rank, radius: 1.0 }),
                Some(Kind::Hyperbolic(_)) => Box::new(spaces::Hyperboloid),
                Some(Kind::Spd(size)) => Box::new(spaces::PositiveDefinite { size }),
                Some(Kind::Kendall { axes: 2, .. }) => Box::new(spaces::PlanarShapes),
                _ => {
                    return Err(Error::engine(format!(
                        "the reference engine covers only the built-in symmetric spaces, not {}; use {}",
                        part.name,
                        ENGINE.with("autodiff")
                    )));
                }
            })
        };
        space.parts.iter().map(symmetric).collect::<Result<_>>().map(Self)
    }

    /// Maps a tangent vector at the first point of each pair to one at the second point, part by part.
    ///
    /// `map` takes the geometry, both points and the ambient vector. `given` and the result are components in frames.
    pub fn map_pairs(
        &self,
        space: &Space,
        pairs: &[Pair],
        map: impl Fn(&dyn Symmetric, &Vector, &Vector, &Vector) -> Vector,
        given: &[f64],
    ) -> Vec<f64> {
        let mut results = vec![0.0; given.len()];
        for (part, geometry) in space.parts.iter().zip(&self.0) {
            let base_frames = frames(part, pairs.iter().map(|pair| pair.0));
            let point_frames = frames(part, pairs.iter().map(|pair| pair.1));
            for (k, pair) in pairs.iter().enumerate() {
                let range = k * space.dimension + part.tangent.start..k * space.dimension + part.tangent.end;
                let base = vector(part, pair.0);
                let point = vector(part, pair.1);
                let result = map(geometry.as_ref(), &base, &point, &tangent(&base_frames[k], &given[range.clone()]));
                results[range].copy_from_slice(&components(geometry.as_ref(), &point, &point_frames[k], &result));
            }
        }
        results
    }

    /// The sum of squared distances of one row in part number `index`, and its Riemannian gradient at each control
    /// point. The sum includes the weights of the observations, but not the weight of the part.
    pub fn ambient_gradient(
        &self,
        curves: &CurveRows,
        index: usize,
        row: usize,
        controls: &[Vector],
    ) -> (f64, Vec<Vector>) {
        let part = &curves.space.parts[index];
        let observation = |slot: usize| reference::Observation {
            time: curves.times[row * curves.slots + slot],
            point: vector(part, curves.observation(row, slot)),
            weight: curves.slot_weight(row, slot),
        };
        // A slot is NaN if it is padding, or if this part was not observed.
        let observations: Vec<_> = (0..curves.slots).map(observation).filter(|seen| !seen.point[0].is_nan()).collect();
        reference::data_term(self.0[index].as_ref(), controls, &observations)
    }
}

impl Differentiate for Reference {
    fn data_term(&self, curves: &CurveRows, rows: &[usize], v: &[f64]) -> (Vec<f64>, Vec<f64>) {
        let points_per_curve = curves.control_points;
        let dimension = curves.space.dimension;
        let mut values = vec![0.0; rows.len()];
        let mut gradient = vec![0.0; v.len()];
        // One pair for each control point of each row: its base point, and its normal coordinates there.
        let pairs = curves.with_bases(rows, v, dimension);
        for (index, part) in curves.space.parts.iter().enumerate() {
            let geometry = self.0[index].as_ref();
            let weight = curves.part_weights[index];
            // If all rows share their base points, compute the frames only for the first row, and cycle through them.
            let distinct_bases = if curves.shares_bases() { points_per_curve } else { pairs.len() };
            let frames = frames(part, pairs[..distinct_bases].iter().map(|&(base, _)| base));
            let frame = |k: usize| &frames[k % frames.len()];

            for (position, &row) in rows.iter().enumerate() {
                let first = position * points_per_curve;
                let base_and_step = |k: usize| {
                    let (base, coordinates) = pairs[k];
                    (vector(part, base), tangent(frame(k), &coordinates[part.tangent.clone()]))
                };
                let steps: Vec<(Vector, Vector)> = (first..first + points_per_curve).map(base_and_step).collect();
                let controls: Vec<Vector> = steps.iter().map(|(base, step)| geometry.exp(base, step)).collect();
                let (value, control_gradients) = self.ambient_gradient(curves, index, row, &controls);
                values[position] += weight * value;

                // By the chain rule, the adjoint of Exp carries each gradient back to its base point.
                for (i, ((base, step), control_gradient)) in steps.iter().zip(&control_gradients).enumerate() {
                    let k = first + i;
                    let base_gradient = reference::exp_adjoint(geometry, base, step, control_gradient);
                    let v_gradient = components(geometry, base, frame(k), &base_gradient);
                    add_scaled(&mut gradient[k * dimension..][part.tangent.clone()], weight, &v_gradient);
                }
            }
        }
        (values, gradient)
    }

    fn log_adjoint(&self, space: &Space, pairs: &[Pair], components: &[f64]) -> Vec<f64> {
        self.map_pairs(space, pairs, reference::log_adjoint, components)
    }
}
