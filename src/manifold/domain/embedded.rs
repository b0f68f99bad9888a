//! Embedded submanifolds of Euclidean space, defined by a tangent projection and a retraction instead of geodesics.

use crate::manifold::{Batch, InvalidPoint};

/// A submanifold of Euclidean space with that space's metric. It can be used for optimisation and for the numerical
/// checks in [`check`](crate::check), but not for forecasting.
///
/// It needs no geodesics and no frame, so it may be large. Make it a [`Domain`](crate::manifold::Domain) to use it.
/// Here are the vectors that sum to zero:
///
/// ```
/// use georidge::check::Laws;
/// use georidge::manifold::{Batch, Domain, Embedded};
/// use std::sync::Arc;
///
/// struct Centred(usize);
///
/// impl Embedded for Centred {
///     fn name(&self) -> String { "centred".into() }
///     fn coordinates(&self) -> usize { self.0 }
///     fn project(&self, _point: Batch, vector: Batch) -> Batch { vector.clone() - vector.mean_dim(0) }
///     fn retract(&self, point: Batch, tangent: Batch) -> Batch { self.project(point.clone(), point + tangent) }
/// }
///
/// let findings = Laws::new().check_domain(&Domain::embedded(Arc::new(Centred(5)))?)?;
/// assert!(findings.passed(), "{findings}");
/// # Ok::<(), georidge::Error>(())
/// ```
///
/// # Laws
///
/// - The projection is linear, symmetric and idempotent.
/// - `retract(x, 0) = x`, and the derivative of `retract(x, t v)` at `t = 0` is `v`.
/// - The retraction stays on the manifold.
///
/// See Absil, Mahony and Sepulchre, *Optimization Algorithms on Matrix Manifolds* (2008), sections 3.6 and 4.1.
/// Both methods get f64 tensors on the CPU, and need no gradient.
pub trait Embedded: Send + Sync {
    /// Its name in messages and results.
    fn name(&self) -> String;

    /// The number of coordinates of a point or a tangent vector.
    fn coordinates(&self) -> usize;

    /// The orthogonal projection of `vector` on the tangent space at `point`.
    fn project(&self, point: Batch, vector: Batch) -> Batch;

    /// A point of the manifold that is `point + tangent` to first order.
    ///
    /// If it also maps points off the manifold onto it, as normalising does, the checks can draw random points
    /// without [`awkward_points`](Embedded::awkward_points).
    fn retract(&self, point: Batch, tangent: Batch) -> Batch;

    /// Turns finite `values` into a `point`; by default a copy. Values that are off the manifold only by rounding
    /// should be projected onto it.
    fn read(&self, values: &[f64], point: &mut [f64]) -> Result<(), InvalidPoint> {
        point.copy_from_slice(values);
        Ok(())
    }

    /// Valid points, such as edge cases, for the checks. Random points are drawn around the first of them.
    fn awkward_points(&self) -> Vec<Vec<f64>> {
        Vec::new()
    }
}
