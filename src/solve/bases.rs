//! The base points of a Bézier curve's control points, and a linearised change of chart from them to one common point.
//!
//! Each control point has a fixed base point on the manifold. Control point `i` is `Exp_{base_i}(v_i)`, so the unknowns
//! `v_i` are normal coordinates around the base points, while the observations are normal coordinates around one
//! reference point, the anchor. To first order, the control points have the coordinates `offsets + J v` around the
//! anchor. The Jacobian `J` comes from central differences. The approximation only gives a solver its start and its
//! preconditioner. The objective is evaluated exactly.
use crate::manifold::Space;
use crate::util::linalg::{Matrix, difference};

/// The base points: one point of the manifold for each control point. For example, they may be
/// the control points of a prior's mean curve.
pub(crate) struct BasePoints {
    /// The base points in ambient coordinates, one after another.
    pub points: Vec<f64>,
    /// The coordinates of the base points around the anchor.
    offsets: Vec<f64>,
    /// `J`, which is block diagonal.
    jacobian: Matrix,
    /// The nonzero entries of `J`, as (row, column, value).
    entries: Vec<(usize, usize, f64)>,
}

impl BasePoints {
    /// Linearises the change of chart around the base points `points`.
    pub fn new(space: &Space, anchor: &[f64], points: Vec<f64>) -> Self {
        // The step of the central differences, which balances their truncation error against rounding.
        const STEP: f64 = 1e-5;
        let dimension = space.dimension;
        // `coordinates_around` is the logarithm at a point, and `points_around` is the exponential map there.
        let offsets = space.coordinates_around(anchor, &points);
        let mut jacobian = Matrix::identity(offsets.len(), offsets.len());
        let steps = Matrix::identity(dimension, dimension) * STEP;
        for (i, point) in points.chunks_exact(space.size).enumerate() {
            // The coordinates, around the anchor, of the points that lie `sign × STEP` from this base point along each
            // axis.
            let moved =
                |sign: f64| space.coordinates_around(anchor, &space.points_around(point, (&steps * sign).as_slice()));
            let block = Matrix::from_vec(dimension, dimension, difference(&moved(1.0), &moved(-1.0))) / (2.0 * STEP);
            // A part is one factor of the product manifold. On a Euclidean part the block is exactly the identity,
            // which is kept: the coordinates there may be so large that `STEP` is lost in rounding.
            for part in space.parts.iter().filter(|part| !part.is_flat()) {
                // `part.tangent` is the range of the part's components within a tangent vector of the product.
                let (first, size) = (part.tangent.start, part.tangent.len());
                let corner = i * dimension + first;
                jacobian.view_mut((corner, corner), (size, size)).copy_from(&block.view((first, first), (size, size)));
            }
        }
        Self::with_jacobian(points, offsets, jacobian)
    }

    /// Assembles the fields, and lists the nonzero entries of `J` so that products with it can skip the zeros.
    fn with_jacobian(points: Vec<f64>, offsets: Vec<f64>, jacobian: Matrix) -> Self {
        let size = offsets.len();
        // The matrix is stored column by column.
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

    /// `Jᵀg`: turns a gradient in the anchor's coordinates into the gradient with respect to `v`.
    pub(super) fn pull_back_gradient(&self, gradient: &[f64], v_gradient: &mut [f64]) {
        v_gradient.fill(0.0);
        for &(row, column, entry) in &self.entries {
            v_gradient[column] += entry * gradient[row];
        }
    }

    /// `JᵀHJ`: turns a Hessian in the anchor's coordinates into the Hessian with respect to `v`.
    pub(super) fn pull_back_hessian(&self, hessian: &Matrix) -> Matrix {
        self.jacobian.tr_mul(hessian) * &self.jacobian
    }

    /// Base points for a solver that starts at `v = 0`, and so needs no start from the linearisation. The offsets are
    /// set to 0 and `J` to the identity, as placeholders.
    pub fn without_linearisation(space: &Space, points: Vec<f64>) -> Self {
        // A point has `space.size` ambient coordinates and `space.dimension` normal coordinates.
        let unknowns = points.len() / space.size * space.dimension;
        Self::with_jacobian(points, vec![0.0; unknowns], Matrix::identity(unknowns, unknowns))
    }
}
