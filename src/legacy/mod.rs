//! The window forecaster that solves `F_λ` after its predictors, once for each lead.
//!
//! Models of format versions 1 and 2 hold it, and `--lag`, `--lambda`, `--alpha`, `--control-points`,
//! `--anchoring` and `--covariance` train one. The default forecaster uses nothing in this folder.

mod features;
mod predict;
mod stages;
#[cfg(test)]
mod testing;
mod train;
pub(crate) mod version1;
mod window;

pub use features::Anchoring;

pub(crate) use features::MAX_LAG;
pub(crate) use stages::Stages;
pub(crate) use train::{is_asked_for, needs_joint_gaussian, train};
