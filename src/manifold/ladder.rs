//! Parallel transport from `exp` and `log` alone, by the pole ladder (Lorenzi and Pennec 2014).
//!
//! The geodesic is cut into equal segments. The vector is represented by its tip, a point a short way along it, and
//! the tip is reflected through the midpoint of each segment in turn. In a symmetric space such reflections are
//! isometries, and the result is exact.

use super::ops::{by_precision, fixed, root};
use super::{Batch, Manifold};

/// The number of segments. It is even, since each reflection reverses the vector. The error is `O(1 / RUNGS²)`.
const RUNGS: usize = 8;

/// Carries `tangent` from `point` to `other`. The geodesic reflection of `y` through `m` is `exp_m(−log_m y)`.
pub(crate) fn transport<M: Manifold + ?Sized>(manifold: &M, point: Batch, other: Batch, tangent: Batch) -> Batch {
    let length_at = |point: &Batch, vector: &Batch| {
        root(manifold.inner(point.clone(), vector.clone(), vector.clone()).clamp_min(0.0))
    };
    let length = length_at(&point, &tangent);
    let velocity = manifold.log(point.clone(), other.clone());
    // The distance from the point to the tip is half the length of a segment. It is clamped, because a nearer tip has
    // less truncation error but more rounding error. Each bound is given for f64 and then for f32.
    let tip_distance = (fixed(&length_at(&point, &velocity)) / (2 * RUNGS) as f64)
        .clamp(by_precision(&point, 1e-4, 3e-2), by_precision(&point, 1e-2, 1e-1));

    let mut tip = manifold.exp(point.clone(), tangent * (tip_distance / length.clone()));
    for rung in 0..RUNGS {
        let middle = manifold.exp(point.clone(), velocity.clone() * ((rung as f64 + 0.5) / RUNGS as f64));
        tip = manifold.exp(middle.clone(), -manifold.log(middle, tip));
    }

    // Transport keeps lengths, so restore the original one.
    let carried = manifold.log(other.clone(), tip);
    carried.clone() * (length / length_at(&other, &carried))
}
