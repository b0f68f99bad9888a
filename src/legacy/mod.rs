//! The window forecaster that solves `F_λ` after its predictors, once for each lead.
//!
//! Models of format versions 1 and 2 hold it, and `--lag`, `--lambda`, `--alpha`, `--control-points`,
//! `--anchoring` and `--covariance` train one. The default forecaster uses nothing in this folder.

pub(crate) mod features;
pub(crate) mod predict;
mod stages;
#[cfg(test)]
mod testing;
pub(crate) mod window;

pub use features::Anchoring;

pub(crate) use features::MAX_LAG;
pub(crate) use stages::Stages;
