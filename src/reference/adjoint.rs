//! The two ways to an adjoint in the paper's appendix, applied to `d_y Log_x`.

use super::jacobi::{basis, log_differential};
use super::{Symmetric, Vector};
use crate::util::linalg::{Matrix, inverse};

/// `A† = Aᵀ` in ambient coordinates. It needs the metric that the embedding induces.
pub(crate) fn by_embedding(space: &dyn Symmetric, x: &Vector, y: &Vector, w: &Vector) -> Vector {
    let axes = Matrix::identity(y.len(), y.len());
    let images: Vec<Vector> =
        axes.column_iter().map(|axis| log_differential(space, x, y, &space.project(y, &axis.into_owned()))).collect();
    Matrix::from_columns(&images).tr_mul(w)
}

/// `A† = G_y⁻¹ Aᵀ G_x` in charts whose axes are skew, so that the Gram matrices matter.
pub(crate) fn by_gram_matrices(space: &dyn Symmetric, x: &Vector, y: &Vector, w: &Vector) -> Vector {
    let (from, to) = (Chart::new(space, y), Chart::new(space, x));
    let images: Vec<Vector> =
        from.axes.iter().map(|axis| to.coordinates(&log_differential(space, x, y, axis))).collect();
    let adjoint = inverse(&from.gram) * Matrix::from_columns(&images).transpose() * &to.gram;
    Matrix::from_columns(&from.axes) * (adjoint * to.coordinates(w))
}

struct Chart<'a> {
    space: &'a dyn Symmetric,
    point: &'a Vector,
    axes: Vec<Vector>,
    gram: Matrix,
}

impl<'a> Chart<'a> {
    fn new(space: &'a dyn Symmetric, point: &'a Vector) -> Self {
        let upright = basis(space, point);
        let axes: Vec<Vector> =
            (0..upright.len()).map(|k| &upright[k] * 2.0 + &upright[(k + 1) % upright.len()]).collect();
        let gram = Matrix::from_fn(axes.len(), axes.len(), |i, k| space.inner(point, &axes[i], &axes[k]));
        Self { space, point, axes, gram }
    }

    fn coordinates(&self, v: &Vector) -> Vector {
        inverse(&self.gram) * Vector::from_fn(self.axes.len(), |k, _| self.space.inner(self.point, &self.axes[k], v))
    }
}
