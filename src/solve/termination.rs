//! The options of the curve solvers, their stopping criteria, and the outcome that they report.

use crate::util::macros::named_enum;
use crate::{Error, Result};
use georidge_kernels::Stopping;
use serde::{Deserialize, Serialize};

/// The default solver has two stages: L-BFGS (or on a GPU a method of its own), and then Levenberg-Marquardt for the
/// series that have not converged. This is the default limit on their iterations together.
const ITERATIONS: usize = 500;
/// The most iterations of the first stage on the CPU. Levenberg-Marquardt gets the rest.
const LBFGS_ITERATIONS: usize = 300;
/// The most iterations of the first stage on a GPU.
const GPU_ITERATIONS: usize = 100;
/// The default limit on the iterations of steepest descent.
const DESCENT_ITERATIONS: usize = 1000;

named_enum! {
    /// The method that minimises the ridge objective F_λ: the squared distances from a curve to its observations,
    /// plus λ times the prior's penalty.
    #[derive(Default)]
    Solver, "solver" {
        /// L-BFGS, preconditioned by the flat Hessian and started at the flat solution. Gauss-Newton
        /// steps finish what it has not solved in 300. A GPU takes steps of its own kind in place of those 300.
        #[default]
        Lbfgs = "lbfgs",
        /// The paper's Riemannian steepest descent with a fixed step.
        Descent = "descent",
        /// Riemannian steepest descent with a backtracking line search.
        LineSearch = "line-search",
    }
}

named_enum! {
    /// Why the solver stopped, for one series.
    #[derive(PartialOrd, Ord)]
    Status, "status" {
        /// The next step was within the tolerance.
        Converged = "converged",
        /// The steps ran out. The result is the last point reached.
        IterationLimit = "iteration-limit",
        /// There is no result.
        Failed = "failed",
    }
}

/// The user's choices. `None` stands for the default.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(crate) struct SolverOptions {
    pub solver: Solver,
    pub iterations: Option<usize>,
    pub learning_rate: Option<f64>,
}

/// Declares the builder methods of a type that has a field `solver_options`.
macro_rules! solver_setters {
    () => {
        /// Chooses the minimisation method.
        #[must_use]
        pub fn solver(mut self, solver: $crate::Solver) -> Self {
            self.solver_options.solver = solver;
            self
        }

        /// The most steps per series: by default 500, or 1000 for steepest descent.
        #[must_use]
        pub fn iterations(mut self, iterations: usize) -> Self {
            self.solver_options.iterations = Some(iterations);
            self
        }

        /// The step η of steepest descent; by default the largest that cannot overshoot in flat space.
        #[must_use]
        pub fn learning_rate(mut self, rate: f64) -> Self {
            self.solver_options.learning_rate = Some(rate);
            self
        }
    };
}
pub(crate) use solver_setters;

impl SolverOptions {
    /// The iteration limit and the tolerance of one solve. The tolerance bounds a step of the default solver, and the
    /// gradient's norm in steepest descent. Both are measured relative to the scale of the data.
    pub fn stopping(&self, gpu: bool) -> Stopping {
        let iterations = match self.solver {
            // A GPU runs only the first stage, so its default is the limit of that stage.
            Solver::Lbfgs if gpu => self.iterations.unwrap_or(GPU_ITERATIONS),
            Solver::Lbfgs => self.iterations.unwrap_or(ITERATIONS),
            Solver::Descent | Solver::LineSearch => self.iterations.unwrap_or(DESCENT_ITERATIONS),
        };
        // A GPU computes in f32, and so gets the wider tolerance.
        Stopping { tolerance: if gpu { 1e-5 } else { 1e-7 }, iterations }
    }

    /// Splits the iterations between the two stages. Returns the options of the first stage, and the number of
    /// iterations that are left for Levenberg-Marquardt on the CPU.
    pub fn split_iterations(self, gpu: bool) -> (Self, usize) {
        let all = self.iterations.unwrap_or(ITERATIONS);
        let first = all.min(if gpu { GPU_ITERATIONS } else { LBFGS_ITERATIONS });
        (Self { iterations: Some(first), ..self }, all - first)
    }

    pub fn check(&self) -> Result<()> {
        crate::util::limits::positive("the learning rate", self.learning_rate)?;
        if self.learning_rate.is_some() && self.solver == Solver::Lbfgs {
            return Err(Error::usage("a learning rate is for the solvers descent and line-search"));
        }
        crate::util::limits::at_most("the number of iterations", self.iterations.unwrap_or(0), 1_000_000)
    }
}

/// How the solve of one series ended.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Outcome {
    pub status: Status,
    pub iterations: u32,
    pub gradient_norm: f64,
}

impl Outcome {
    /// The outcome of a result that needed no iteration.
    pub const EXACT: Self = Self { status: Status::Converged, iterations: 0, gradient_norm: 0.0 };
    /// The outcome of a solve that gave no result.
    pub const FAILED: Self = Self { status: Status::Failed, iterations: 0, gradient_norm: f64::INFINITY };

    /// Combines the outcomes of two solves on which one result depends, by taking the worse value of each field.
    pub fn and(self, other: Self) -> Self {
        Self {
            // Statuses are ordered as they are declared, from `Converged` to `Failed`.
            status: self.status.max(other.status),
            iterations: self.iterations.max(other.iterations),
            gradient_norm: self.gradient_norm.max(other.gradient_norm),
        }
    }

    /// The text of a warning that says why the solve has not converged, or `None` if it has.
    pub fn complaint(&self) -> Option<String> {
        match self.status {
            Status::Converged => None,
            Status::IterationLimit => Some(format!(
                "has not converged after {} steps (gradient norm {:.1e})",
                self.iterations, self.gradient_norm
            )),
            Status::Failed => Some("failed: the curve left the range of valid, finite points".into()),
        }
    }
}

/// The minimisers of a batch of problems, one after another, and an outcome for each.
#[derive(Default)]
pub(crate) struct Solution {
    /// For each series, the normal coordinates of its curve's control points.
    pub unknowns: Vec<f64>,
    pub outcomes: Vec<Outcome>,
}

impl FromIterator<Solution> for Solution {
    fn from_iter<I: IntoIterator<Item = Solution>>(chunks: I) -> Self {
        let mut all = Self::default();
        for chunk in chunks {
            all.unknowns.extend(chunk.unknowns);
            all.outcomes.extend(chunk.outcomes);
        }
        all
    }
}
