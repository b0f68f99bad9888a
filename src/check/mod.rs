//! Checkers for a manifold's laws and for gradients.

mod continuity;
mod domain_laws;
mod fit;
mod gradcheck;
mod ladder;
mod laws;
mod objective;
mod probes;

pub use crate::data::findings::{Finding, Findings};
pub use gradcheck::Gradcheck;
pub use laws::Laws;

pub use crate::optimise::Objective;

pub(crate) use objective::Subject;
