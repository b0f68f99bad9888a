//! Differentials of geodesics, exp and log, and their adjoints, from Jacobi fields.
//!
//! Along the geodesic with velocity `u`, take the eigenvectors of the curvature operator `w ↦ R(w, u) u`. In a
//! symmetric space they form a parallel frame, in which the Jacobi equation `J'' + κ J = 0` holds for each eigenvalue κ
//! on its own. Every differential is thus a transport times a diagonal matrix, and its adjoint, written `†`, is the
//! same diagonal with the transport reversed.

use super::{Symmetric, Vector};
use crate::util::linalg::{Matrix, eigen, symmetrised};

/// An orthonormal basis of the tangent space at `x`, by Gram-Schmidt on the projections of the ambient coordinate axes.
pub(super) fn basis(space: &dyn Symmetric, x: &Vector) -> Vec<Vector> {
    let axis = |k: usize| space.project(x, &Vector::from_fn(x.len(), |i, _| f64::from(i == k)));
    // A candidate's *remainder* is what is left of it after its components along the basis so far are removed. A
    // remainder far below the candidate's original length is only rounding error. That length is taken as at least 1,
    // because the projection of a unit axis may itself be only rounding error.
    let mut candidates: Vec<(Vector, f64)> = (0..x.len()).map(axis).map(|v| (v.clone(), v.norm().max(1.0))).collect();
    let mut basis = Vec::new();
    // Taking the longest remainder first keeps the basis accurate.
    while let Some(longest) =
        (0..candidates.len()).max_by(|&a, &b| candidates[a].0.norm().total_cmp(&candidates[b].0.norm()))
    {
        let (vector, original_length) = candidates.swap_remove(longest);
        if vector.norm().is_nan() || vector.norm() < 1e-7 * original_length {
            break;
        }
        let unit = &vector / space.inner(x, &vector, &vector).sqrt();
        for (other, _) in &mut candidates {
            *other -= &unit * space.inner(x, &unit, other);
        }
        basis.push(unit);
    }
    basis
}

/// The solution of `J'' + κ J = 0` with `J(0) = 0` and `J'(0) = 1`.
fn jacobi_field(kappa: f64, t: f64) -> f64 {
    let root = kappa.abs().sqrt();
    match kappa {
        _ if root < 1e-9 => t,
        0.0.. => (root * t).sin() / root,
        _ => (root * t).sinh() / root,
    }
}

/// Expands `w` in the eigenvectors of the curvature operator of `u`, and scales each term by `weight(κ)`.
fn scale_by_curvature(
    space: &dyn Symmetric,
    x: &Vector,
    u: &Vector,
    w: &Vector,
    weight: impl Fn(f64) -> f64,
) -> Vector {
    let basis = basis(space, x);
    // The basis is empty if `x` is not a valid point, as when it holds NaN.
    if basis.is_empty() {
        return w * f64::NAN;
    }
    let images: Vec<Vector> = basis.iter().map(|axis| space.curvature(x, u, axis)).collect();
    let (kappas, rotation) =
        eigen(&symmetrised(Matrix::from_fn(basis.len(), basis.len(), |i, k| space.inner(x, &basis[i], &images[k]))));
    let eigenvectors = Matrix::from_columns(&basis) * rotation;
    let scaled_term = |(axis, kappa): (Vector, f64)| &axis * (weight(kappa) * space.inner(x, &axis, w));
    eigenvectors.column_iter().map(|axis| axis.into_owned()).zip(kappas).map(scaled_term).sum()
}

pub(super) fn geodesic(space: &dyn Symmetric, t: f64, x: &Vector, y: &Vector) -> Vector {
    space.exp(x, &(space.log(x, y) * t))
}

/// The adjoint of the differential of `x ↦ γ(t; x, y)`, where `γ` is the geodesic from `x` to `y`. It is applied to the
/// tangent vector `w` at `point = γ(t; x, y)`.
pub(super) fn start_adjoint(
    space: &dyn Symmetric,
    t: f64,
    (x, y): (&Vector, &Vector),
    point: &Vector,
    w: &Vector,
) -> Vector {
    scale_by_curvature(space, x, &space.log(x, y), &space.transport(point, x, w), |kappa| {
        // This is the Jacobi field that is 1 at `x` and 0 at `y`, since `y` is held fixed.
        jacobi_field(kappa, 1.0 - t) / jacobi_field(kappa, 1.0)
    })
}

/// `(d_v Exp_x)† w`, for `w` at `Exp_x v`.
pub(crate) fn exp_adjoint(space: &dyn Symmetric, x: &Vector, v: &Vector, w: &Vector) -> Vector {
    // `transport` follows the shortest geodesic, and the one with velocity `v` may be too long to be shortest. So `w`
    // is carried back to `x` in legs of length at most 1, or in 64 equal legs if that would take more.
    let legs = space.inner(x, v, v).sqrt().clamp(1.0, 64.0).ceil() as usize;
    let at = |leg: usize| space.exp(x, &(v * (leg as f64 / legs as f64)));
    let carried = (0..legs).rev().fold(w.clone(), |w, leg| space.transport(&at(leg + 1), &at(leg), &w));
    scale_by_curvature(space, x, v, &carried, |kappa| jacobi_field(kappa, 1.0))
}

/// `d_y Log_x v`, for `v` at `y`.
pub(super) fn log_differential(space: &dyn Symmetric, x: &Vector, y: &Vector, v: &Vector) -> Vector {
    scale_by_curvature(space, x, &space.log(x, y), &space.transport(y, x, v), |kappa| jacobi_field(kappa, 1.0).recip())
}

/// `(d_y Log_x)† w`, for `w` at `x`. With `w = 2 S Log_x y`, this is the gradient of the squared
/// Mahalanobis distance `⟨Log_x y, S Log_x y⟩` with respect to `y`, for a precision matrix `S`.
pub(crate) fn log_adjoint(space: &dyn Symmetric, x: &Vector, y: &Vector, w: &Vector) -> Vector {
    space.transport(x, y, &scale_by_curvature(space, x, &space.log(x, y), w, |kappa| jacobi_field(kappa, 1.0).recip()))
}
