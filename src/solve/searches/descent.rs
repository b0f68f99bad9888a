//! The paper's solver: Riemannian steepest descent, `b ← Exp_b(−η grad F)`, from the prior's mean.
//!
//! The gradient is taken in the product metric scaled by the weights, so units do not matter.

use super::lbfgs_row::{acceptable, rounding_of, scaled_norm};
use crate::Result;
use crate::Runtime;
use crate::solve::{CurveRows, Differentiate, Outcome, Problem, Solution, Solver, SolverOptions, Status};
use crate::util::linalg::{Matrix, add_scaled, dot, eigen};
use georidge_kernels::Stopping;
use std::ops::Range;

/// F at the control points of some rows, and its Riemannian gradient in their frames.
/// `rows` count from `first`, where `curves` begins in the problem.
pub(crate) fn riemannian_gradient(
    (problem, first): (&Problem, usize),
    curves: &CurveRows,
    rows: &[usize],
    controls: &[f64],
    engine: &dyn Differentiate,
) -> (Vec<f64>, Vec<f64>) {
    let (space, size) = (problem.space, problem.unknowns());
    let width = problem.control_points * space.size;
    let mut here = CurveRows { bases: vec![0.0; curves.times.len() / curves.slots * width], ..curves.clone() };
    for (&row, points) in rows.iter().zip(controls.chunks_exact(width)) {
        here.bases[row * width..][..width].copy_from_slice(points);
    }
    let (mut values, mut gradients) = engine.data_term(&here, rows, &vec![0.0; rows.len() * size]);

    let pairs = curves.with_bases(rows, controls, space.size);
    let mut pulls = vec![0.0; gradients.len()];
    for (k, (v, pull)) in space.coordinates(&pairs).chunks_exact(size).zip(pulls.chunks_exact_mut(size)).enumerate() {
        values[k] += problem.prior_term(first + rows[k], v, pull);
    }
    if pulls.iter().any(|&pull| pull != 0.0) {
        add_scaled(&mut gradients, 1.0, &engine.log_adjoint(space, &pairs, &pulls));
    }
    (values, gradients)
}

/// The reciprocal of the flat Hessian's largest eigenvalue, a step that cannot overshoot.
fn safe_rate(inverse: &[f64], scales: &[f64]) -> f64 {
    let size = scales.len();
    0.5 * eigen(&Matrix::from_fn(size, size, |i, k| inverse[i * size + k] * scales[i] * scales[k])).0[size - 1]
}

pub(crate) fn minimise(
    problem: &Problem,
    rows: Range<usize>,
    engine: &dyn Differentiate,
    solver_options: &SolverOptions,
    stopping: Stopping,
    runtime: &Runtime,
) -> Result<Solution> {
    let (space, size, scales) = (problem.space, problem.unknowns(), problem.scales());
    let width = problem.control_points * space.size;
    let curves = CurveRows::new(problem, rows.clone());
    let all: Vec<usize> = (0..rows.len()).collect();
    let evaluate = |active: &[usize], controls: &[f64]| {
        riemannian_gradient((problem, rows.start), &curves, active, controls, engine)
    };

    let mut controls = space.points(&curves.with_bases(&all, &problem.means[rows.start * size..], space.dimension));
    let (mut values, mut gradients) = evaluate(&all, &controls);
    let mut known_rates = vec![solver_options.learning_rate; problem.systems.len()];
    let rate = |row: usize| {
        *known_rates[problem.system_of_row[row] as usize]
            .get_or_insert_with(|| safe_rate(&problem.system(row).inverse, &scales))
    };
    let mut rates: Vec<f64> = rows.clone().map(rate).collect();
    let mut outcomes = vec![Outcome::EXACT; rows.len()];
    let mut active = all.clone();

    for taken in 0..=stopping.iterations {
        runtime.proceed()?;
        active.retain(|&k| {
            let gradient_norm = scaled_norm(&gradients[k * size..][..size], &scales);
            let status = match gradient_norm {
                norm if !(norm + values[k]).is_finite() => Status::Failed,
                norm if norm <= stopping.tolerance => Status::Converged,
                _ => Status::IterationLimit,
            };
            outcomes[k] = Outcome { status, iterations: taken as u32, gradient_norm };
            status == Status::IterationLimit
        });
        if active.is_empty() || taken == stopping.iterations {
            break;
        }
        let step = |&k: &usize| {
            gradients[k * size..][..size]
                .iter()
                .zip(&scales)
                .map(|(g, scale)| -rates[k] * g / (scale * scale))
                .collect::<Vec<_>>()
        };
        let steps: Vec<f64> = active.iter().flat_map(step).collect();
        let starts: Vec<f64> = active.iter().flat_map(|&k| &controls[k * width..][..width]).copied().collect();
        let trials = space.points(&space.zipped(&starts, &steps));
        let (trial_values, trial_gradients) = evaluate(&active, &trials);
        for (position, &k) in active.iter().enumerate() {
            let (step, gradient) = (&steps[position * size..][..size], &trial_gradients[position * size..][..size]);
            if solver_options.solver == Solver::LineSearch {
                let start = (values[k], dot(&gradients[k * size..], step));
                let taken =
                    acceptable(start, 1.0, (trial_values[position], dot(gradient, step)), rounding_of(values[k]));
                rates[k] *= if taken { 1.5 } else { 0.5 };
                if !taken {
                    continue;
                }
            }
            values[k] = trial_values[position];
            gradients[k * size..][..size].copy_from_slice(gradient);
            controls[k * width..][..width].copy_from_slice(&trials[position * width..][..width]);
        }
    }
    Ok(Solution { unknowns: space.coordinates(&curves.with_bases(&all, &controls, space.size)), outcomes })
}
