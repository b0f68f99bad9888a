//! The batched ridge regression problem on a manifold, and its solvers.
//!
//! - `problem` states the objective.
//! - `engines` compute its gradient.
//! - `searches` are the optimisation methods.
//! - `dispatch` chooses an engine and a search, and runs them.

mod bases;
pub(crate) mod bezier;
mod dispatch;
pub(crate) mod engines;
mod problem;
pub(crate) mod searches;
mod termination;

pub use termination::{Solver, Status};

pub(crate) use bases::BasePoints;
pub(crate) use engines::autodiff::Autodiff;
pub(crate) use engines::curve_rows::{CurveRows, Differentiate};
pub(crate) use engines::reference::Reference;
pub(crate) use problem::{Problem, Samples, System};
pub(crate) use searches::descent::riemannian_gradient;
pub(crate) use searches::line_search::{LinePoint, is_acceptable};
pub(crate) use searches::secants::Secants;
pub(crate) use termination::{Outcome, Solution, SolverOptions, solver_setters};
