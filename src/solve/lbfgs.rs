//! L-BFGS preconditioned by the flat Hessian, for engines that only supply gradients.
//!
//! Rows are evaluated together and decide alone. One that has stopped leaves the batch.

use super::{Differentiate, Embedded, Outcome, Problem, Runtime, Solution, Status};
use crate::Result;
use crate::linalg::{add_product, add_scaled, dot};
use georidge_kernels::Stopping;
use std::ops::Range;

const MEMORY: usize = 10;
const SUFFICIENT_DECREASE: f64 = 1e-4;
/// Changes of F below this share are rounding; there the slope judges a step.
const ROUNDING: f64 = 1e-10;
const SHORTENING: f64 = 0.25;
/// A search that has shortened its step to this share gives up.
const SHORTEST_STEP: f64 = 1e-20;

/// Whether a step of `length` along a direction of this `slope` is taken.
pub(super) fn acceptable(value: f64, slope: f64, length: f64, trial_value: f64, trial_slope: f64) -> bool {
    let decreased = trial_value <= value + SUFFICIENT_DECREASE * length * slope;
    let level = trial_value <= value + ROUNDING * (1.0 + value) && trial_slope <= -0.9 * slope;
    trial_slope.is_finite() && (decreased || level)
}

pub(super) fn scaled_norm(gradient: &[f64], scales: &[f64]) -> f64 {
    gradient.iter().zip(scales).map(|(slope, scale)| (slope / scale).powi(2)).sum::<f64>().sqrt()
}

/// One row's search, in slices of arrays that all rows share.
struct Search<'a> {
    v: &'a mut [f64],
    gradient: &'a mut [f64],
    direction: &'a mut [f64],
    value: f64,
    length: f64,
    /// Oldest first: each step, then half the change of gradient that it made.
    pairs: Vec<f64>,
    /// Failed until a finite start has been found.
    outcome: Outcome,
}

/// A point that was evaluated.
struct Evaluation<'a> {
    v: &'a [f64],
    value: f64,
    gradient: &'a [f64],
}

impl Search<'_> {
    /// Takes or refuses the trial step, and says whether it was taken.
    fn judge(&mut self, trial: &Evaluation) -> bool {
        let size = self.v.len();
        if self.outcome.status == Status::Failed {
            let finite = (trial.value + dot(trial.gradient, trial.gradient)).is_finite();
            if finite {
                self.outcome.status = Status::IterationLimit;
            } else {
                self.length = 0.0;
            }
            return finite;
        }
        self.outcome.iterations += 1;
        if !acceptable(
            self.value,
            dot(self.gradient, self.direction),
            self.length,
            trial.value,
            dot(trial.gradient, self.direction),
        ) {
            self.length *= SHORTENING;
            return false;
        }
        if dot(trial.gradient, self.direction) > dot(self.gradient, self.direction) {
            self.pairs.drain(..if self.pairs.len() == 2 * MEMORY * size { 2 * size } else { 0 });
            self.pairs.reserve(2 * size);
            self.pairs.extend(trial.v.iter().zip(&*self.v).map(|(new, old)| new - old));
            self.pairs.extend(trial.gradient.iter().zip(&*self.gradient).map(|(new, old)| 0.5 * (new - old)));
        }
        true
    }

    /// Moves on from a trial, and says whether the search continues.
    fn advance(
        &mut self,
        trial: Evaluation,
        inverse: &[f64],
        scales: &[f64],
        tolerance: f64,
        scratch: &mut [f64],
    ) -> bool {
        if !self.judge(&trial) {
            return self.length > SHORTEST_STEP;
        }
        self.v.copy_from_slice(trial.v);
        self.gradient.copy_from_slice(trial.gradient);
        (self.value, self.length) = (trial.value, 1.0);
        self.outcome.gradient_norm = scaled_norm(trial.gradient, scales);
        self.choose_direction(inverse, scratch);
        if self.direction.iter().zip(scales).all(|(step, scale)| (step * scale).abs() <= tolerance) {
            self.outcome.status = Status::Converged;
        }
        self.outcome.status != Status::Converged
    }

    /// The two-loop recursion.
    fn choose_direction(&mut self, inverse: &[f64], rest: &mut [f64]) {
        let size = self.v.len();
        let pairs = || self.pairs.chunks_exact(2 * size).map(|pair| pair.split_at(size)).enumerate();
        rest.iter_mut().zip(&*self.gradient).for_each(|(entry, slope)| *entry = -0.5 * slope);
        let mut shares = [0.0; MEMORY];
        for (k, (step, change)) in pairs().rev() {
            shares[k] = dot(step, rest) / dot(step, change);
            add_scaled(rest, -shares[k], change);
        }
        self.direction.fill(0.0);
        add_product(self.direction, 1.0, inverse, rest);
        for (k, (step, change)) in pairs() {
            let back = dot(change, self.direction) / dot(step, change);
            add_scaled(self.direction, shares[k] - back, step);
        }
    }
}

pub(super) fn minimise(
    problem: &Problem,
    rows: Range<usize>,
    engine: &dyn Differentiate,
    stopping: Stopping,
    runtime: &Runtime,
) -> Result<Solution> {
    let (size, scales) = (problem.unknowns(), problem.scales());
    let curves = Embedded::new(problem, rows.clone());
    let mut unknowns = problem.starts(rows.clone());
    let (mut storage, mut scratch) = (vec![0.0; 2 * unknowns.len()], vec![0.0; size]);
    let mut searches = Vec::with_capacity(rows.len());
    for (v, own) in unknowns.chunks_exact_mut(size).zip(storage.chunks_exact_mut(2 * size)) {
        let (gradient, direction) = own.split_at_mut(size);
        searches.push(Search {
            v,
            gradient,
            direction,
            value: 0.0,
            length: 1.0,
            pairs: Vec::new(),
            outcome: Outcome::FAILED,
        });
    }
    let (mut active, mut trials): (Vec<usize>, Vec<f64>) = ((0..rows.len()).collect(), Vec::new());
    for _ in 0..=stopping.iterations {
        runtime.proceed()?;
        trials.clear();
        for search in active.iter().map(|&k| &searches[k]) {
            trials.extend(search.v.iter().zip(&*search.direction).map(|(v, direction)| v + search.length * direction));
        }
        let (values, mut gradients) = engine.data_term(&curves, &active, &trials);
        let mut results = trials.chunks_exact(size).zip(values).zip(gradients.chunks_exact_mut(size));
        active.retain(|&k| {
            results.next().is_some_and(|((v, value), gradient)| {
                let row = rows.start + k;
                let value = value + problem.prior_term(row, v, gradient);
                searches[k].advance(
                    Evaluation { v, value, gradient },
                    &problem.system(row).inverse,
                    &scales,
                    stopping.tolerance,
                    &mut scratch,
                )
            })
        });
        if active.is_empty() {
            break;
        }
    }
    let outcomes = searches.iter().map(|search| search.outcome).collect();
    Ok(Solution { unknowns, outcomes })
}
