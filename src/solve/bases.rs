//! A linearised change of chart, for curves whose control points each have a base point of their own.
//!
//! The unknowns `v_i` are normal coordinates around the base points, while the observations are normal coordinates
//! around one reference point, the anchor. To first order, the control points have the coordinates `offsets + J v`
//! around the anchor. The Jacobian `J` comes from central differences.
use crate::manifold::Space;
use crate::util::linalg::{Matrix, difference};

/// A base point for each control point, such as the mean μ of a prior.
pub(crate) struct Bases {
    pub points: Vec<f64>,
    /// The coordinates of the base points around the anchor.
    offsets: Vec<f64>,
    /// `J`, which is block diagonal.
    jacobian: Matrix,
    /// The nonzero entries of `J`, as (row, column, value).
    entries: Vec<(usize, usize, f64)>,
}

impl Bases {
    pub fn new(space: &Space, anchor: &[f64], points: Vec<f64>) -> Self {
        const STEP: f64 = 1e-5;
        let dimension = space.dimension;
        let offsets = space.coordinates_around(anchor, &points);
        let mut jacobian = Matrix::identity(offsets.len(), offsets.len());
        let steps = Matrix::identity(dimension, dimension) * STEP;
        for (i, point) in points.chunks_exact(space.size).enumerate() {
            let moved =
                |sign: f64| space.coordinates_around(anchor, &space.points_around(point, (&steps * sign).as_slice()));
            let block = Matrix::from_vec(dimension, dimension, difference(&moved(1.0), &moved(-1.0))) / (2.0 * STEP);
            // Flat parts keep the exact identity; their values may be too large for this step.
            for part in space.parts.iter().filter(|part| !part.is_flat()) {
                let (first, size) = (part.tangent.start, part.tangent.len());
                let corner = i * dimension + first;
                jacobian.view_mut((corner, corner), (size, size)).copy_from(&block.view((first, first), (size, size)));
            }
        }
        Self::with_jacobian(points, offsets, jacobian)
    }

    fn with_jacobian(points: Vec<f64>, offsets: Vec<f64>, jacobian: Matrix) -> Self {
        let size = offsets.len();
        let all = jacobian.iter().enumerate().map(|(k, &entry)| (k % size, k / size, entry));
        let entries = all.filter(|&(_, _, entry)| entry != 0.0).collect();
        Self { points, offsets, jacobian, entries }
    }

    /// The coordinates of the control points around the anchor, to first order in `v`.
    pub(super) fn to_anchor_coordinates(&self, v: &[f64], coordinates: &mut [f64]) {
        coordinates.copy_from_slice(&self.offsets);
        for &(row, column, entry) in &self.entries {
            coordinates[row] += entry * v[column];
        }
    }

    /// `Jᵀg`: turns a gradient in the anchor's coordinates into the gradient by `v`.
    pub(super) fn pull_back_gradient(&self, gradient: &[f64], by_v: &mut [f64]) {
        by_v.fill(0.0);
        for &(row, column, entry) in &self.entries {
            by_v[column] += entry * gradient[row];
        }
    }

    /// `JᵀHJ`: turns a Hessian in the anchor's coordinates into the Hessian by `v`.
    pub(super) fn pull_back_hessian(&self, hessian: &Matrix) -> Matrix {
        self.jacobian.tr_mul(hessian) * &self.jacobian
    }

    /// Skips the linearisation, which a solver does not need if it starts at the base points.
    pub fn for_starting(space: &Space, points: Vec<f64>) -> Self {
        let unknowns = points.len() / space.size * space.dimension;
        Self::with_jacobian(points, vec![0.0; unknowns], Matrix::identity(unknowns, unknowns))
    }
}
