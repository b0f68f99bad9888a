//! Bézier curves on manifolds, and their regression on observations (Nava-Yazdani, arXiv:2411.18339).
//!
//! A [`Regression`] fits a [`Curve`] with control points `b` to [`Samples`], and can be differentiated through. It
//! minimises the sum of squared distances `H(b)`, or the ridge objective `F_λ(b)`, which adds λ times the squared
//! Mahalanobis distance of `b` from a [`CurvePrior`]. A [`Spline`] follows a series that is too long for one curve.
//!
//! The space is a product of manifolds, its factors. A point is given and returned as the numbers that a table row
//! would hold for it, one factor after another: on Earth, its latitude and longitude in degrees.
//!
//! ```
//! use georidge::Runtime;
//! use georidge::curve::{Regression, Samples};
//! use georidge::manifold::builtin;
//!
//! let track = Samples::new([(0.0, vec![0.0, 10.0]), (0.5, vec![0.0, 20.0]), (1.0, vec![0.0, 30.0])]);
//! let curves = Regression::new(&[builtin("earth")?], 2)?.fit(&[track], &Runtime::new())?;
//! assert!((curves[0].at(1.5)[1] - 40.0).abs() < 1e-6);
//! # Ok::<(), georidge::Error>(())
//! ```

mod bezier;
pub(crate) mod fit;
mod implicit;
mod objective;
mod prior;
mod regression;
mod samples;
pub(crate) mod smooth;
mod spline;
mod weights;

pub use bezier::{Curve, de_casteljau};
pub use implicit::FitGradient;
pub use prior::CurvePrior;
pub use regression::Regression;
pub use samples::Samples;
pub use spline::Spline;
