//! Preconditioned L-BFGS with a backtracking line search, for one row (one independent problem) of a batch.
//!
//! The search works by reverse communication: it proposes a trial point, and the caller supplies the objective's value
//! and gradient there. The caller can thus evaluate the trials of all rows together.

use super::line_search::{LinePoint, is_acceptable};
use super::secants::Secants;
use crate::solve::{Outcome, Status};
use crate::util::linalg::{add_product, difference, dot};

/// A rejected step is multiplied by this factor.
const BACKTRACKING_FACTOR: f64 = 0.25;
/// The search gives up when backtracking reaches this step length.
const SHORTEST_STEP: f64 = 1e-20;

pub(crate) struct RowOptions<'a> {
    /// The square matrix 2 H₀, where H₀ is the initial inverse Hessian of L-BFGS. If the manifold is flat, H₀ is the
    /// exact inverse Hessian.
    pub preconditioner: &'a [f64],
    /// Multiplying each unknown by its factor here makes it dimensionless, or "scaled".
    pub scales: &'a [f64],
    /// The search has converged when no scaled entry of its next step exceeds this.
    pub tolerance: f64,
    /// The relative rounding error of the objective.
    pub rounding: f64,
}

/// The objective's value and gradient at the unknowns `v`.
pub(crate) struct EvaluatedPoint<'a> {
    pub v: &'a [f64],
    pub value: f64,
    pub gradient: &'a [f64],
}

/// The norm of the gradient with respect to the scaled unknowns.
pub(crate) fn scaled_norm(gradient: &[f64], scales: &[f64]) -> f64 {
    gradient.iter().zip(scales).map(|(entry, scale)| (entry / scale).powi(2)).sum::<f64>().sqrt()
}

/// Whether every scaled entry of `step` is within the tolerance.
pub(crate) fn is_short(step: &[f64], scales: &[f64], tolerance: f64) -> bool {
    step.iter().zip(scales).all(|(entry, scale)| (entry * scale).abs() <= tolerance)
}

pub(crate) struct RowSearch<'a> {
    /// The last accepted point, to which `value` and `gradient` belong.
    v: &'a mut [f64],
    value: f64,
    gradient: Vec<f64>,
    direction: Vec<f64>,
    /// The step length of the next trial, as a multiple of `direction`.
    length: f64,
    /// The latest steps and their changes of gradient, from which L-BFGS approximates the inverse Hessian.
    secants: Secants,
    /// What to report if the search stops now. The status is `Failed` until the start has been evaluated and found
    /// finite. It is then `IterationLimit` until the search converges, and stays so if backtracking gives up.
    pub outcome: Outcome,
}

impl<'a> RowSearch<'a> {
    /// The search overwrites `start` with each accepted point. Its first trial is the start itself, because the
    /// direction begins as 0.
    pub fn new(start: &'a mut [f64]) -> Self {
        Self {
            value: 0.0,
            gradient: vec![0.0; start.len()],
            direction: vec![0.0; start.len()],
            v: start,
            length: 1.0,
            secants: Secants::default(),
            outcome: Outcome::FAILED,
        }
    }

    /// The point to evaluate next.
    pub fn trial(&self) -> impl Iterator<Item = f64> {
        self.v.iter().zip(&self.direction).map(|(v, direction)| v + self.length * direction)
    }

    /// Accepts or rejects the evaluated trial, and returns whether the search continues. `scratch` is work space with
    /// one entry per unknown.
    pub fn advance(&mut self, trial: EvaluatedPoint, options: &RowOptions, scratch: &mut [f64]) -> bool {
        let is_start = self.outcome.status == Status::Failed;
        if is_start {
            // The sum is finite only if the value and every entry of the gradient are.
            if !(trial.value + dot(trial.gradient, trial.gradient)).is_finite() {
                return false;
            }
            self.outcome.status = Status::IterationLimit;
        } else {
            self.outcome.iterations += 1;
            let here = LinePoint { value: self.value, slope: dot(&self.gradient, &self.direction) };
            let there = LinePoint { value: trial.value, slope: dot(trial.gradient, &self.direction) };
            // This is Armijo's condition, or a test of the slope where rounding hides the decrease. The objective is a
            // sum of squares, so `1 + value` is positive.
            if !is_acceptable(here, self.length, there, options.rounding * (1.0 + self.value)) {
                self.length *= BACKTRACKING_FACTOR;
                return self.length > SHORTEST_STEP;
            }
            self.secants.push(difference(trial.v, self.v), difference(trial.gradient, &self.gradient));
        }

        self.v.copy_from_slice(trial.v);
        self.gradient.copy_from_slice(trial.gradient);
        self.value = trial.value;
        self.length = 1.0;
        self.outcome.gradient_norm = scaled_norm(trial.gradient, options.scales);

        // The next direction is −H g, where H is the approximate inverse Hessian. The closure applies H₀.
        for (entry, derivative) in self.direction.iter_mut().zip(trial.gradient) {
            *entry = -derivative;
        }
        self.secants.apply_inverse(&mut self.direction, |vector| {
            scratch.fill(0.0);
            add_product(scratch, 0.5, options.preconditioner, vector);
            vector.copy_from_slice(scratch);
        });
        if is_short(&self.direction, options.scales, options.tolerance) {
            self.outcome.status = Status::Converged;
        }
        self.outcome.status != Status::Converged
    }
}
