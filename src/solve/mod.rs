//! The batched ridge problem, and the engines that solve it.

pub(crate) mod bezier;
mod dispatch;
pub(crate) mod engines;
mod problem;
pub(crate) mod searches;
mod termination;

pub use termination::{Solver, Status};

pub(crate) use engines::autodiff::Autodiff;
pub(crate) use engines::curve_rows::{CurveRows, Differentiate};
pub(crate) use engines::reference::Reference;
pub(crate) use problem::{Bases, Problem, Samples, System};
pub(crate) use searches::descent::riemannian_gradient;
pub(crate) use searches::lbfgs_row::acceptable;
pub(crate) use searches::secants::Secants;
pub(crate) use termination::{Outcome, Solution, SolverOptions, solver_setters};
