//! The reference engine: hands rows to the analytic gradient.
//!
//! Frames are part of a problem's statement, so they reach the reference as plain numbers.

use crate::manifold::{Kind, Pair, Part, Space};
use crate::reference::{self, Symmetric, Vector, spaces};
use crate::solve::{CurveRows, Differentiate};
use crate::util::linalg::{Matrix, add_product, add_scaled};
use crate::{Error, Result};

/// One symmetric space per part.
pub(crate) struct Reference(pub Vec<Box<dyn Symmetric>>);

fn vector(part: &Part, point: &[f64]) -> Vector {
    Vector::from_column_slice(&point[part.point.clone()])
}

/// The frames at some points, each with its axes as columns.
fn frames<'a>(part: &Part, points: impl ExactSizeIterator<Item = &'a [f64]>) -> Vec<Matrix> {
    let entries = part.manifold.frames(points.map(|point| &point[part.point.clone()]));
    let (size, dimension) = (part.point.len(), part.tangent.len());
    entries.chunks_exact(size * dimension).map(|frame| Matrix::from_column_slice(size, dimension, frame)).collect()
}

fn tangent(frame: &Matrix, components: &[f64]) -> Vector {
    let mut tangent = Vector::zeros(frame.nrows());
    add_product(tangent.as_mut_slice(), 1.0, frame.as_slice(), components);
    tangent
}

fn components(space: &dyn Symmetric, point: &Vector, frame: &Matrix, tangent: &Vector) -> Vec<f64> {
    frame.column_iter().map(|axis| space.inner(point, &axis.into_owned(), tangent)).collect()
}

impl Reference {
    pub fn new(space: &Space) -> Result<Self> {
        let symmetric = |part: &Part| -> Result<Box<dyn Symmetric>> {
            Ok(match part.kind {
                Some(Kind::Euclidean(_) | Kind::LogSpd(_)) => Box::new(spaces::Flat),
                Some(Kind::Earth | Kind::Sphere(_) | Kind::Angle { .. }) => Box::new(spaces::Sphere { radius: 1.0 }),
                Some(Kind::Simplex(_)) => Box::new(spaces::Sphere { radius: 2.0 }),
                Some(Kind::Rotation(_)) => Box::new(spaces::Subspaces { rank: 1, radius: 2.0 }),
                Some(Kind::Grassmann { rank, .. }) => Box::new(spaces::Subspaces { rank, radius: 1.0 }),
                Some(Kind::Hyperbolic(_)) => Box::new(spaces::Hyperboloid),
                Some(Kind::Spd(size)) => Box::new(spaces::PositiveDefinite { size }),
                Some(Kind::Kendall { axes: 2, .. }) => Box::new(spaces::PlanarShapes),
                _ => {
                    return Err(Error::engine(format!(
                        "the reference engine covers only the built-in symmetric spaces, not {}; use --engine autodiff",
                        part.name
                    )));
                }
            })
        };
        space.parts.iter().map(symmetric).collect::<Result<_>>().map(Self)
    }

    /// Calls `each` with every pair's points and frames in every part, and gathers the
    /// tangents that it returns as components at the second point.
    pub fn map_pairs(
        &self,
        space: &Space,
        pairs: &[Pair],
        mut each: impl FnMut(&dyn Symmetric, Located, &Vector) -> Vector,
        given: &[f64],
    ) -> Vec<f64> {
        let mut results = vec![0.0; given.len()];
        for (part, geometry) in space.parts.iter().zip(&self.0) {
            let (from, to) =
                (frames(part, pairs.iter().map(|pair| pair.0)), frames(part, pairs.iter().map(|pair| pair.1)));
            for (k, pair) in pairs.iter().enumerate() {
                let range = k * space.dimension + part.tangent.start..k * space.dimension + part.tangent.end;
                let (base, point) = (vector(part, pair.0), vector(part, pair.1));
                let result = each(geometry.as_ref(), (&base, &point), &tangent(&from[k], &given[range.clone()]));
                results[range].copy_from_slice(&components(geometry.as_ref(), &point, &to[k], &result));
            }
        }
        results
    }

    /// grad H at one row's control points, as ambient vectors, and H.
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
        let observations: Vec<_> = (0..curves.slots).map(observation).filter(|seen| !seen.point[0].is_nan()).collect();
        reference::data_term(self.0[index].as_ref(), controls, &observations)
    }
}

/// A base and a point.
pub(crate) type Located<'a> = (&'a Vector, &'a Vector);

impl Differentiate for Reference {
    fn data_term(&self, curves: &CurveRows, rows: &[usize], v: &[f64]) -> (Vec<f64>, Vec<f64>) {
        let (count, dimension) = (curves.control_points, curves.space.dimension);
        let (mut values, mut gradient) = (vec![0.0; rows.len()], vec![0.0; v.len()]);
        let pairs = curves.with_bases(rows, v, dimension);
        for (index, part) in curves.space.parts.iter().enumerate() {
            let (geometry, weight) = (self.0[index].as_ref(), curves.weights[index]);
            let frames = frames(
                part,
                pairs[..if curves.shares_bases() { count } else { pairs.len() }].iter().map(|pair| pair.0),
            );
            for (position, &row) in rows.iter().enumerate() {
                let step = |k: usize| {
                    (vector(part, pairs[k].0), tangent(&frames[k % frames.len()], &pairs[k].1[part.tangent.clone()]))
                };
                let steps: Vec<(Vector, Vector)> = (position * count..(position + 1) * count).map(step).collect();
                let controls: Vec<Vector> = steps.iter().map(|(base, step)| geometry.exp(base, step)).collect();
                let (value, slopes) = self.ambient_gradient(curves, index, row, &controls);
                values[position] += weight * value;
                for (i, ((base, step), slope)) in steps.iter().zip(&slopes).enumerate() {
                    let k = position * count + i;
                    let at_base = reference::exp_adjoint(geometry, base, step, slope);
                    let slopes = components(geometry, base, &frames[k % frames.len()], &at_base);
                    add_scaled(&mut gradient[k * dimension..][part.tangent.clone()], weight, &slopes);
                }
            }
        }
        (values, gradient)
    }

    fn log_adjoint(&self, space: &Space, pairs: &[Pair], components: &[f64]) -> Vec<f64> {
        self.map_pairs(
            space,
            pairs,
            |geometry, (base, point), w| reference::log_adjoint(geometry, base, point, w),
            components,
        )
    }
}
