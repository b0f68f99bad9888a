//! Checkers for a manifold's laws and for gradients.

mod continuity;
mod domain_laws;
mod findings;
mod fit;
mod gradcheck;
mod ladder;
mod laws;
mod objective;
mod probes;

pub use findings::{Finding, Findings};
pub use gradcheck::Gradcheck;
pub use laws::Laws;

pub use crate::optimise::Objective;

pub(crate) use domain_laws::require_laws;
pub(crate) use objective::Subject;
