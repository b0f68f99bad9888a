//! One row's L-BFGS search for the minimum of F_λ. It is told the value and gradient at each trial, and proposes the next.

use super::secants::Secants;
use crate::solve::{Outcome, Status};
use crate::util::linalg::{add_product, difference, dot};

const SUFFICIENT_DECREASE: f64 = 1e-4;
/// Changes of F_λ below this share are rounding, in f64 and in f32; there the slope judges a step.
pub(crate) const ROUNDING: f64 = 1e-10;
pub(crate) const GPU_ROUNDING: f64 = 1e-4;
const SHORTENING: f64 = 0.25;
/// A search that has shortened its step to this share gives up.
const SHORTEST_STEP: f64 = 1e-20;

pub(crate) struct Rules<'a> {
    /// The inverse of half the flat Hessian of F_λ.
    pub preconditioner: &'a [f64],
    /// Each entry of a step counts this much against the tolerance.
    pub scales: &'a [f64],
    pub tolerance: f64,
    /// Changes of F_λ below this share are rounding.
    pub rounding: f64,
}

/// A point that was evaluated.
pub(crate) struct Evaluation<'a> {
    pub v: &'a [f64],
    pub value: f64,
    pub gradient: &'a [f64],
}

/// How much of a value of F_λ is rounding.
pub(crate) fn rounding_of(value: f64) -> f64 {
    ROUNDING * (1.0 + value)
}

/// Whether a step of `length` is taken: by Armijo's rule, or within `rounding` by the slope (Hager and Zhang 2005).
/// The start and the trial are each a value and a slope along it.
pub(crate) fn acceptable(start: (f64, f64), length: f64, trial: (f64, f64), rounding: f64) -> bool {
    let ((value, slope), (trial_value, trial_slope)) = (start, trial);
    let decreased = trial_value <= value + SUFFICIENT_DECREASE * length * slope;
    let level = trial_value <= value + rounding && trial_slope <= -0.9 * slope;
    trial_slope.is_finite() && (decreased || level)
}

pub(crate) fn scaled_norm(gradient: &[f64], scales: &[f64]) -> f64 {
    gradient.iter().zip(scales).map(|(slope, scale)| (slope / scale).powi(2)).sum::<f64>().sqrt()
}

pub(crate) fn is_short(step: &[f64], scales: &[f64], tolerance: f64) -> bool {
    step.iter().zip(scales).all(|(entry, scale)| (entry * scale).abs() <= tolerance)
}

pub(crate) struct Search<'a> {
    v: &'a mut [f64],
    value: f64,
    gradient: Vec<f64>,
    direction: Vec<f64>,
    length: f64,
    secants: Secants,
    /// Failed until the start has been found finite.
    pub outcome: Outcome,
}

impl<'a> Search<'a> {
    /// It moves `start` to the minimum.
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

    /// Moves on from a trial, and says whether the search continues.
    pub fn advance(&mut self, trial: Evaluation, rules: &Rules, scratch: &mut [f64]) -> bool {
        if self.outcome.status == Status::Failed {
            if !(trial.value + dot(trial.gradient, trial.gradient)).is_finite() {
                return false;
            }
            self.outcome.status = Status::IterationLimit;
        } else {
            self.outcome.iterations += 1;
            let here = (self.value, dot(&self.gradient, &self.direction));
            let there = (trial.value, dot(trial.gradient, &self.direction));
            if !acceptable(here, self.length, there, rules.rounding * (1.0 + self.value)) {
                self.length *= SHORTENING;
                return self.length > SHORTEST_STEP;
            }
            self.secants.push(difference(trial.v, self.v), difference(trial.gradient, &self.gradient));
        }
        self.v.copy_from_slice(trial.v);
        self.gradient.copy_from_slice(trial.gradient);
        self.value = trial.value;
        self.length = 1.0;
        self.outcome.gradient_norm = scaled_norm(trial.gradient, rules.scales);

        self.direction.iter_mut().zip(trial.gradient).for_each(|(entry, slope)| *entry = -slope);
        self.secants.apply_inverse(&mut self.direction, |vector| {
            scratch.fill(0.0);
            add_product(scratch, 0.5, rules.preconditioner, vector);
            vector.copy_from_slice(scratch);
        });
        if is_short(&self.direction, rules.scales, rules.tolerance) {
            self.outcome.status = Status::Converged;
        }
        self.outcome.status != Status::Converged
    }
}
