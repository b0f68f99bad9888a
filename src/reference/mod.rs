//! The analytic gradient of Bézier regression on symmetric spaces, from Jacobi fields.
//!
//! It follows Nava-Yazdani, *Ridge Regression on Riemannian Manifolds for Time-Series Prediction* (arXiv:2411.18339),
//! which these files call "the paper". The code is plain f64, and shares no geometric formulas with the crate's faster
//! implementations of the same gradient, so that it can verify them.

pub(crate) mod adjoint;
mod gradient;
mod jacobi;
pub(crate) mod spaces;

pub(crate) use gradient::{Observation, data_term, mahalanobis_second_form};
pub(crate) use jacobi::{exp_adjoint, log_adjoint};

/// A point or a tangent vector, in ambient coordinates.
pub(crate) type Vector = nalgebra::DVector<f64>;

/// A symmetric space. Its curvature tensor is parallel along geodesics, so Jacobi fields have a closed form.
pub(crate) trait Symmetric: Sync {
    fn exp(&self, x: &Vector, v: &Vector) -> Vector;

    fn log(&self, x: &Vector, y: &Vector) -> Vector;

    fn inner(&self, x: &Vector, u: &Vector, v: &Vector) -> f64;

    /// The tangent part of an ambient vector.
    fn project(&self, x: &Vector, v: &Vector) -> Vector;

    /// Parallel transport along the shortest geodesic from `x` to `y`.
    fn transport(&self, x: &Vector, y: &Vector, v: &Vector) -> Vector;

    /// The curvature operator of the direction `u`: `R(w, u) u`.
    fn curvature(&self, x: &Vector, u: &Vector, w: &Vector) -> Vector;

    /// Whether the metric is a multiple of the ambient dot product.
    fn is_embedded(&self) -> bool {
        true
    }
}
