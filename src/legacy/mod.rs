//! The window forecaster, which makes each forecast by a ridge regression on the manifold.
//!
//! A *window* is a short Bézier curve through the last few observations and on to the forecast. Predictors give the
//! prior mean of its control points. The fitted control points minimise `F_λ`: the sum of squared distances from the
//! curve to the observations, plus λ times the squared Mahalanobis distance from the prior mean.
//!
//! Model files of format versions 1 and 2 hold this forecaster. Training also uses it if any of the options `--lag`,
//! `--lambda`, `--alpha`, `--control-points`, `--anchoring` or `--covariance` is given. The default forecaster uses
//! nothing in this folder.

pub(crate) mod features;
pub(crate) mod predict;
mod stages;
#[cfg(test)]
mod testing;
pub(crate) mod window;

pub use features::Anchoring;

pub(crate) use features::MAX_LAG;
pub(crate) use stages::Stages;
