//! The batched ridge problem, and the engines that solve it.

mod autodiff;
pub(crate) mod bezier;
mod descent;
mod embedded;
pub(crate) mod fused;
mod lbfgs;
pub(crate) mod least_squares;
mod on_device;
mod problem;
mod record;
mod reference;
mod retreat;
mod runtime;
mod search;
mod termination;
pub(crate) mod travelling;

pub use runtime::{Device, Engine, Observer, Runtime};
pub use termination::{Solver, Status};

pub(crate) use autodiff::Autodiff;
pub(crate) use descent::riemannian_gradient;
pub(crate) use embedded::{Differentiate, Embedded};
pub(crate) use problem::{Bases, Problem, System};
pub(crate) use reference::Reference;
pub(crate) use termination::{Outcome, Solution, SolverOptions, solver_setters};
