//! The batched ridge problem, and the engines that solve it.

mod autodiff;
pub(crate) mod bezier;
mod curve_rows;
mod descent;
pub(crate) mod fits;
pub(crate) mod fused;
pub(crate) mod gauss_newton;
#[cfg_attr(not(feature = "gpu"), path = "no_gpu.rs")]
pub(crate) mod gpu;
mod lbfgs;
mod on_device;
mod problem;
mod record;
mod reference;
mod retreat;
mod runtime;
mod search;
mod secants;
mod stalled;
mod termination;
mod winding;

pub use runtime::{Device, Engine, Observer, Runtime};
pub use termination::{Solver, Status};

pub(crate) use autodiff::Autodiff;
pub(crate) use curve_rows::{CurveRows, Differentiate};
pub(crate) use descent::riemannian_gradient;
pub(crate) use problem::{Bases, Problem, System};
pub(crate) use reference::Reference;
pub(crate) use search::acceptable;
pub(crate) use secants::Secants;
pub(crate) use termination::{Outcome, Solution, SolverOptions, solver_setters};
