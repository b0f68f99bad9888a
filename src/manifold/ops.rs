//! Tensor functions for writing a manifold, with finite gradients at zero and full accuracy in f32.

use super::tensors::backend::{Backend, is_on_gpu, is_readable};
use super::{Batch, Tensor};
use burn::tensor::{Bool, DType};

/// A constant of the same precision and device as `like`, from values in row-major order.
pub fn constant<const D: usize, const E: usize>(values: Vec<f64>, shape: [usize; D], like: &Tensor<E>) -> Tensor<D> {
    Backend::of(like).tensor(values, shape)
}

/// The dot products of columns, `[1, batch]`.
pub fn dot(u: Batch, v: Batch) -> Batch {
    (u * v).sum_dim(0)
}

/// The lengths of columns, `[1, batch]`. A zero column gets a tiny positive length.
///
/// An expression such as `sin(norm(v)) / norm(v) * v` therefore needs no special case at `v = 0`.
pub fn norm(v: Batch) -> Batch {
    root(v.square().sum_dim(0))
}

/// `atan2(y, x)`, accurate on any device. The `atan2` of a GPU driver may have only five correct digits.
pub fn atan2(y: Batch, x: Batch) -> Batch {
    if !is_on_gpu(&y) {
        return y.atan2(x);
    }
    // One Newton step refines the driver's estimate. `fixed` detaches the estimate from the autodiff graph, so the
    // gradient comes from the Newton step alone.
    let rough = fixed(&y).atan2(fixed(&x));
    let (sine, cosine) = (sin(rough.clone()), cos(rough.clone()));
    rough + (y.clone() * cosine.clone() - x.clone() * sine.clone()) / (x * cosine + y * sine)
}

/// The sine, with a small relative error at small angles on any GPU.
pub fn sin(x: Batch) -> Batch {
    odd_function(x, 0.7, &[-1.0 / 6.0, 1.0 / 120.0, -1.0 / 5040.0, 1.0 / 362_880.0], Tensor::sin)
}

/// The cosine, exact near 0 on any GPU.
pub fn cos(x: Batch) -> Batch {
    // `cos x = 1 − 2 sin²(x/2)`, which builds on the accurate `sin` above.
    if is_on_gpu(&x) { sin(x * 0.5).square() * -2.0 + 1.0 } else { x.cos() }
}

/// The coordinate axes as the frame at every column of `point`.
pub fn standard_frame(point: &Batch) -> Tensor<3> {
    let [size, count] = point.dims();
    identity(size, point).expand([size, size, count])
}

pub(super) fn sinh(x: Batch) -> Batch {
    odd_function(x, 0.7, &[1.0 / 6.0, 1.0 / 120.0, 1.0 / 5040.0, 1.0 / 362_880.0], Tensor::sinh)
}

pub(super) fn asinh(x: Batch) -> Batch {
    odd_function(x, 0.25, &[-1.0 / 6.0, 3.0 / 40.0, -5.0 / 112.0, 35.0 / 1152.0], Tensor::asinh)
}

/// Evaluates an odd function whose derivative at 0 is 1.
///
/// On the CPU this is `closed_form(x)`. The functions of a GPU driver lose their relative accuracy near 0, so on a GPU
/// the Taylor series `x + terms[0] x³ + terms[1] x⁵ + …` is used where `|x| ≤ series_radius`.
fn odd_function(x: Batch, series_radius: f64, terms: &[f64], closed_form: fn(Batch) -> Batch) -> Batch {
    if !is_on_gpu(&x) {
        return closed_form(x);
    }
    let far = fixed(&x).abs().greater_elem(series_radius);
    // The series is evaluated at 0 in place of a large `x`, so that its powers cannot overflow.
    let near = x.clone().mask_fill(far.clone(), 0.0);
    let square = near.clone().square();
    let tail = terms.iter().rev().fold(near.zeros_like(), |sum, &term| (sum + term) * square.clone());
    (near * (tail + 1.0)).mask_where(far, closed_form(x))
}

/// Chooses a threshold by precision: `for_f32` if the tensor `like` holds f32, and otherwise `for_f64`.
pub(super) fn by_precision<const D: usize>(like: &Tensor<D>, for_f64: f64, for_f32: f64) -> f64 {
    if like.dtype() == DType::F32 { for_f32 } else { for_f64 }
}

/// `√(square + floor)`. The tiny floor keeps both `1 / root` and `1 / root²` finite where `square` is 0.
pub(crate) fn root(square: Batch) -> Batch {
    let floor = by_precision(&square, 1e-80, 1e-24);
    let root = (fixed(&square) + floor).sqrt();
    // A tensor is *tracked* if autodiff will need a gradient through it.
    if !square.is_tracked() {
        return root;
    }
    // With `s = square + floor` and `root` held constant, `s / (2 root) + root / 2` has the value and the derivative of
    // `√s`. This avoids burn's own derivative of `sqrt`, which calls the slow `powf`.
    let derivative = root.clone().recip() * 0.5;
    (square + floor) * derivative + root * 0.5
}

/// The sine and the cosine. Each is written as its first-order expansion around a detached copy `x₀` of `x`, as in
/// `sin x₀ + (x − x₀) cos x₀`. The value and the gradient are exact, and the backward pass needs no further sine or
/// cosine.
pub(super) fn sin_cos(x: Batch) -> (Batch, Batch) {
    let (sine, cosine) = (sin(fixed(&x)), cos(fixed(&x)));
    if !x.is_tracked() {
        return (sine, cosine);
    }
    let change = x.clone() - fixed(&x);
    (change.clone() * cosine.clone() + sine.clone(), change * -sine + cosine)
}

/// `atan(y / x)` for `x > 0`, which is cheaper than [`atan2`].
pub(super) fn atan_ratio(y: Batch, x: Batch) -> Batch {
    // On a GPU the driver's `atan` may be inaccurate, so the refined `atan2` is used all the same.
    if is_on_gpu(&y) { atan2(y, x) } else { (y / x).atan() }
}

/// The same numbers, detached from the autodiff graph.
pub(crate) fn fixed<const D: usize>(tensor: &Tensor<D>) -> Tensor<D> {
    tensor.clone().without_autodiff()
}

/// An indicator that is 1 where `values < bound`, and 0 elsewhere.
///
/// It is `None` if no value is below the bound, so that the caller can skip its special case. That shortcut is taken
/// only if the values can be read cheaply, and so never on a GPU.
pub(super) fn where_below(values: &Batch, bound: f64) -> Option<Batch> {
    let below: Tensor<2, Bool> = fixed(values).lower_elem(bound);
    if is_readable(values) && !below.clone().any().into_scalar::<bool>() {
        return None;
    }
    Some(fixed(values).zeros_like().mask_fill(below, 1.0))
}

/// The identity matrix, `[size, size, 1]`.
pub(super) fn identity<const D: usize>(size: usize, like: &Tensor<D>) -> Tensor<3> {
    let values = (0..size * size).map(|k| f64::from(k / size == k % size)).collect();
    constant(values, [size, size, 1], like)
}

/// Fixed pseudo-random numbers. They serve as a generic vector or matrix, with which real data are very unlikely to be
/// aligned.
pub(super) fn irregular(count: usize) -> Vec<f64> {
    (1..=count).map(|k| (k as f64).powf(1.7).sin()).collect()
}

/// An orthonormal basis of the orthogonal complement of `vectors`, within the span of the orthonormal `basis`.
///
/// The basis is `[axes, coordinates, batch]`. For each vector, a Householder reflection aligns the first axis with that
/// vector, and the first axis is then dropped.
pub(super) fn complement(mut basis: Tensor<3>, vectors: Vec<Batch>) -> Tensor<3> {
    for vector in vectors {
        let remaining = basis.dims()[0] - 1;
        let components: Batch = (basis.clone() * vector.unsqueeze_dim(0)).sum_dim(1).squeeze_dim(1);
        let first = components.clone().narrow(0, 0, 1);
        let length = norm(components.clone());
        // Adding the length with the sign of the first component avoids cancellation.
        let pivot = first.clone() + length.clone().mask_where(first.lower_elem(0.0), -length);
        let normal = Tensor::cat(vec![pivot, components.narrow(0, 1, remaining)], 0);
        let normal: Tensor<3> = (normal.clone() / norm(normal)).unsqueeze_dim(1);

        let twice_along_normal = (basis.clone() * normal.clone()).sum_dim(0) * 2.0;
        basis = (basis - normal * twice_along_normal).narrow(0, 1, remaining);
    }
    basis
}
