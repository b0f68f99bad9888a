//! Parallel transport from geodesics alone, by the pole ladder.
//!
//! A point a little way along the vector is reflected through the middle of each stretch of the
//! geodesic in turn. In a symmetric space such reflections are isometries, and the result is exact.

use super::ops::{by_precision, fixed, root};
use super::{Batch, Manifold};

/// Even, since each reflection reverses the vector. The error falls with its square.
const RUNGS: usize = 8;

pub(crate) fn transport<M: Manifold + ?Sized>(manifold: &M, point: Batch, other: Batch, tangent: Batch) -> Batch {
    let length_at = |point: &Batch, vector: &Batch| {
        root(manifold.inner(point.clone(), vector.clone(), vector.clone()).clamp_min(0.0))
    };
    let (length, velocity) = (length_at(&point, &tangent), manifold.log(point.clone(), other.clone()));
    // A narrow ladder is more exact, until rounding takes over.
    let width = (fixed(&length_at(&point, &velocity)) / (2 * RUNGS) as f64)
        .clamp(by_precision(&point, 1e-4, 3e-2), by_precision(&point, 1e-2, 1e-1));

    let mut tip = manifold.exp(point.clone(), tangent * (width / length.clone()));
    for rung in 0..RUNGS {
        let middle = manifold.exp(point.clone(), velocity.clone() * ((rung as f64 + 0.5) / RUNGS as f64));
        tip = manifold.exp(middle.clone(), -manifold.log(middle, tip));
    }
    let carried = manifold.log(other.clone(), tip);
    carried.clone() * (length / length_at(&other, &carried))
}
