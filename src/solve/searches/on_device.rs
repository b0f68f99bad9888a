//! The autodiff engine's solver on a GPU: preconditioned steps of Barzilai-Borwein length.
//!
//! Every decision is a mask, so the data stay on the device. The unknown is the correction to
//! the flat solution, which keeps f32's digits for what changes.

use super::lbfgs_row::GPU_ROUNDING;
use crate::Result;
use crate::Runtime;
use crate::manifold::ops::dot;
use crate::manifold::tensors::backend::{Backend, download, download_columns};
use crate::manifold::{Batch, Tensor};
use crate::solve::engines::autodiff::DataTerm;
use crate::solve::{CurveRows, Outcome, Problem, Solution, Status};
use burn::tensor::Bool;
use georidge_kernels::Stopping;
use std::ops::Range;

/// Steps between two looks at whether any row still moves.
const STEPS_PER_READBACK: usize = 4;
/// A gain below this share of F, which a step has not made much smaller, is rounding.
const ROUNDING_FLOOR: f64 = 1e-9;
const LARGEST: f64 = 1e30;

type Mask = Tensor<2, Bool>;

/// A point of the search, with what is known there.
struct State {
    correction: Batch,
    value: Batch,
    gradient: Batch,
    /// The preconditioner times the gradient.
    newton: Batch,
}

struct Objective<'a> {
    problem: &'a Problem<'a>,
    terms: Vec<DataTerm<'a>>,
    start: Batch,
    /// The prior's gradient at the start, computed in f64.
    pull: Batch,
    penalty: Tensor<3>,
    inverse: Tensor<3>,
}

fn multiply(matrices: &Tensor<3>, vectors: &Batch) -> Batch {
    (matrices.clone() * vectors.clone().unsqueeze_dim(0)).sum_dim(1).squeeze_dim(1)
}

fn select(mask: &Mask, if_true: Batch, if_false: Batch) -> Batch {
    let shape = if_false.dims();
    if_false.mask_where(mask.clone().expand(shape), if_true)
}

impl Objective<'_> {
    fn at(&self, correction: Batch) -> State {
        let (space, count) = (self.problem.space, self.problem.control_points);
        let v = self.start.clone() + correction.clone();
        let extra_pull = multiply(&self.penalty, &correction);
        let mut value = dot(self.pull.clone() + extra_pull.clone(), correction.clone());
        let mut slopes = vec![Vec::new(); count];
        for (part, term) in space.parts.iter().zip(&self.terms) {
            let components =
                (0..count).map(|i| v.clone().narrow(0, i * space.dimension + part.tangent.start, part.tangent.len()));
            let (term_value, term_slopes) = term.evaluate(components.collect());
            value = value + term_value;
            slopes.iter_mut().zip(term_slopes).for_each(|(all, slope)| all.push(slope));
        }
        let gradient = Tensor::cat(slopes.concat(), 0) + self.pull.clone() + extra_pull * 2.0;
        State { correction, value, newton: multiply(&self.inverse, &gradient), gradient }
    }
}

pub(crate) fn minimise(
    problem: &Problem,
    rows: Range<usize>,
    backend: &Backend,
    stopping: Stopping,
    runtime: &Runtime,
) -> Result<Solution> {
    let (size, count) = (problem.unknowns(), rows.len());
    let curves = CurveRows::new(problem, rows.clone());
    let mut unknowns = problem.starts(rows.clone());
    let mut pulls = vec![0.0; unknowns.len()];
    for (row, (start, pull)) in rows.clone().zip(unknowns.chunks_exact(size).zip(pulls.chunks_exact_mut(size))) {
        problem.prior_term(row, start, pull);
    }
    let distinct =
        if rows.clone().all(|row| problem.system_of_row[row] == problem.system_of_row[rows.start]) { 1 } else { count };
    let zeros = vec![0.0; size * size];
    let matrices = |pick: fn(&crate::solve::System) -> &[f64]| {
        let entries = rows
            .clone()
            .take(distinct)
            .map(|row| pick(problem.system(row)))
            .map(|entries| if entries.is_empty() { &zeros } else { entries });
        backend.batch(size * size, entries).reshape([size, size, distinct])
    };
    let all: Vec<usize> = (0..count).collect();
    let objective = Objective {
        problem,
        terms: (0..problem.space.parts.len()).map(|index| DataTerm::new(backend, &curves, index, &all)).collect(),
        start: backend.upload(size, &unknowns),
        pull: backend.upload(size, &pulls),
        penalty: matrices(|system| &system.penalty),
        inverse: matrices(|system| &system.inverse),
    };
    let scales: Batch = backend.tensor(problem.scales(), [size, 1]);
    let is_large =
        |state: &State| (state.newton.clone().abs() * scales.clone()).max_dim(0).greater_elem(2.0 * stopping.tolerance);
    let is_finite =
        |state: &State| (state.value.clone().abs() + state.gradient.clone().abs().sum_dim(0)).lower_elem(LARGEST);

    let mut state = objective.at(objective.start.zeros_like());
    let sound = is_finite(&state);
    let mut active = sound.clone().bool_and(is_large(&state));
    let mut length = state.value.full_like(0.5);
    let mut iterations = state.value.zeros_like();
    for taken in 0..stopping.iterations {
        if taken % STEPS_PER_READBACK == 0 && !runtime.proceed().map(|()| active.clone().any().into_scalar::<bool>())? {
            break;
        }
        let trial = objective.at(state.correction.clone() - state.newton.clone() * length.clone());
        let descent = dot(state.gradient.clone(), state.newton.clone());
        let trial_descent = dot(trial.gradient.clone(), state.newton.clone());
        let change = dot(trial.gradient.clone() - state.gradient.clone(), trial.newton.clone() - state.newton.clone());
        let decreased = trial.value.clone().lower_equal(state.value.clone() - length.clone() * descent.clone() * 1e-4);
        let level =
            trial.value.clone().lower_equal(state.value.clone() + (state.value.clone().abs() + 1.0) * GPU_ROUNDING);
        let level = level.bool_and(trial_descent.clone().greater_equal(descent.clone() * -0.9));
        let accepted = active.clone().bool_and(is_finite(&trial)).bool_and(decreased.bool_or(level));

        let is_stuck = dot(trial.gradient.clone(), trial.newton.clone()).greater(descent.clone() * 0.25);
        let is_at_floor = (descent.clone() * 0.25).lower((state.value.clone().abs() + 1.0) * ROUNDING_FLOOR);

        let secant = length.clone() * (descent - trial_descent) / change.clamp_min(1.0 / LARGEST);
        let secant = secant.clone().mask_fill(secant.lower_equal_elem(0.0), 0.5).clamp_max(50.0);
        length = select(&accepted, secant, length * 0.25);
        iterations = select(&active, iterations.clone() + 1.0, iterations);
        state = State {
            correction: select(&accepted, trial.correction, state.correction),
            value: select(&accepted, trial.value, state.value),
            gradient: select(&accepted, trial.gradient, state.gradient),
            newton: select(&accepted, trial.newton, state.newton),
        };
        active = active.bool_and(is_large(&state)).bool_and(is_at_floor.bool_and(is_stuck).bool_not());
    }

    // The step that was found small is free, and gains digits.
    let correction = select(&is_large(&state), state.correction.clone(), state.correction - state.newton * 0.5);
    unknowns.iter_mut().zip(download_columns(correction)).for_each(|(v, correction)| *v += correction);
    let norms = (state.gradient / scales).square().sum_dim(0).sqrt();
    // No stop is 0, which is what a lost device leaves in a buffer.
    let stops = iterations.ones_like().mask_fill(active, 2.0).mask_fill(sound.bool_not(), 3.0);
    let report = download(Tensor::cat(vec![stops, iterations, norms], 0));
    if !report[..count].iter().all(|&stop| stop >= 1.0) {
        return Err(crate::solve::dispatch::gpu_failure("a dispatch ended without its results"));
    }
    let outcome = |k: usize| Outcome {
        status: match report[k] {
            1.0 => Status::Converged,
            2.0 => Status::IterationLimit,
            _ => Status::Failed,
        },
        iterations: report[count + k] as u32,
        gradient_norm: report[2 * count + k],
    };
    Ok(Solution { unknowns, outcomes: (0..count).map(outcome).collect() })
}
