//! Numerical checks of a manifold's laws ([`Laws`]) and of gradients ([`Gradcheck`]).

mod continuity;
mod differences;
mod domain_laws;
mod fit;
mod gradcheck;
mod laws;
mod objective;
mod probes;
mod slope_tests;

pub use crate::data::findings::{Finding, Findings};
pub use gradcheck::Gradcheck;
pub use laws::Laws;

pub use crate::optimise::Objective;

pub(crate) use objective::Subject;
