//! The adjoint `A†` of `A = d_y Log_x`, the differential of the Riemannian logarithm, computed in two ways.
//!
//! The adjoint is defined by `⟨A v, w⟩_x = ⟨v, A† w⟩_y`. Both ways build the matrix of `A` and transpose it, as in the
//! appendix of Nava-Yazdani (arXiv:2411.18339). They are cross-checks of the closed form from Jacobi fields.

use super::jacobi::{basis, log_differential};
use super::{Symmetric, Vector};
use crate::util::linalg::{Matrix, inverse};

/// `A† w = Aᵀ w`, with `A` as a matrix in ambient coordinates. This holds only if the metric is a constant multiple of
/// the ambient dot product.
pub(crate) fn by_embedding(space: &dyn Symmetric, x: &Vector, y: &Vector, w: &Vector) -> Vector {
    let axes = Matrix::identity(y.len(), y.len());
    let images: Vec<Vector> =
        axes.column_iter().map(|axis| log_differential(space, x, y, &space.project(y, &axis.into_owned()))).collect();
    Matrix::from_columns(&images).tr_mul(w)
}

/// `A† w = G_y⁻¹ Aᵀ G_x w`, in tangent bases with the Gram matrices `G_x` and `G_y`.
pub(crate) fn by_gram_matrices(space: &dyn Symmetric, x: &Vector, y: &Vector, w: &Vector) -> Vector {
    let (at_y, at_x) = (ObliqueBasis::new(space, y), ObliqueBasis::new(space, x));
    let images: Vec<Vector> =
        at_y.axes.iter().map(|axis| at_x.coordinates(&log_differential(space, x, y, axis))).collect();
    let adjoint = inverse(&at_y.gram) * Matrix::from_columns(&images).transpose() * &at_x.gram;
    Matrix::from_columns(&at_y.axes) * (adjoint * at_x.coordinates(w))
}

/// A tangent basis that is deliberately not orthonormal, so that a mistake with its Gram matrix would show.
struct ObliqueBasis<'a> {
    space: &'a dyn Symmetric,
    point: &'a Vector,
    axes: Vec<Vector>,
    gram: Matrix,
}

impl<'a> ObliqueBasis<'a> {
    fn new(space: &'a dyn Symmetric, point: &'a Vector) -> Self {
        let orthonormal = basis(space, point);
        let axes: Vec<Vector> =
            (0..orthonormal.len()).map(|k| &orthonormal[k] * 2.0 + &orthonormal[(k + 1) % orthonormal.len()]).collect();
        let gram = Matrix::from_fn(axes.len(), axes.len(), |i, k| space.inner(point, &axes[i], &axes[k]));
        Self { space, point, axes, gram }
    }

    /// The coefficients of `v` in this basis: `G⁻¹ b`, where `bₖ` is the inner product of `v` with axis `k`.
    fn coordinates(&self, v: &Vector) -> Vector {
        inverse(&self.gram) * Vector::from_fn(self.axes.len(), |k, _| self.space.inner(self.point, &self.axes[k], v))
    }
}
