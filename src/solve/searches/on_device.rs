//! Preconditioned gradient descent with the step length of Barzilai and Borwein (1988), in tensors on a GPU.
//!
//! A step is `−α P g`, where `g` is the gradient and `P` is twice the inverse Hessian that the problem would have in
//! flat space. The next length is `α = sᵀy / yᵀPy`, for the last step `s` and its change of gradient `y`.
//!
//! An independent problem is called a row, as in the rest of the solver, though here it is a column of the tensors.
//! Every decision is a mask, so the data stay on the device. The device solves for a correction to the starting point,
//! and not for the point itself, so that the few digits of f32 are spent on the part that changes.

use super::line_search::{GPU_ROUNDING, SUFFICIENT_DECREASE, WOLFE_SLOPE_RATIO};
use crate::manifold::ops::dot;
use crate::manifold::tensors::backend::{Backend, download, download_columns};
use crate::manifold::{Batch, Tensor};
use crate::solve::dispatch::gpu_failure;
use crate::solve::engines::autodiff::DataTerm;
use crate::solve::{CurveRows, Outcome, Problem, Solution, Status, System};
use crate::{Result, Runtime};
use burn::tensor::Bool;
use georidge_kernels::Stopping;
use std::ops::Range;

/// The host asks whether any row is still active after every this many steps.
const STEPS_PER_READBACK: usize = 4;
/// A predicted decrease below this fraction of the objective may be rounding error.
const ROUNDING_FLOOR: f64 = 1e-9;
/// Values and gradients from this size up count as not finite.
const LARGEST: f64 = 1e30;
/// The step length α of Newton's method in flat space. It is ½ because `P` is twice the inverse Hessian.
const NEWTON_LENGTH: f64 = 0.5;
/// The upper bound of α.
const LONGEST_LENGTH: f64 = 50.0;
/// A rejected step is multiplied by this factor.
const BACKTRACKING_FACTOR: f64 = 0.25;
/// The gradient has stagnated if `gᵀPg` after a step exceeds this fraction of its value before.
const STAGNATION: f64 = 0.25;

// Status codes, as read back from the device. None is 0, because a lost device leaves zeros in its buffers.
const CONVERGED: f64 = 1.0;
const ITERATION_LIMIT: f64 = 2.0;
const FAILED: f64 = 3.0;

type Mask = Tensor<2, Bool>;

/// The current point of each row, with the objective's value and gradient there.
struct Iterate {
    /// The unknowns minus their values at the start.
    correction: Batch,
    value: Batch,
    gradient: Batch,
    /// `P g`
    preconditioned: Batch,
}

/// The objective of a curve fit: the squared distances from the curve to its observations, plus a prior's penalty.
struct DeviceObjective<'a> {
    problem: &'a Problem<'a>,
    /// The sum of squared distances in each part, that is, in each factor of the product manifold.
    terms: Vec<DataTerm<'a>>,
    /// The unknowns at the starting point.
    start: Batch,
    /// The prior's gradient at the start, computed in f64.
    prior_gradient: Batch,
    /// The matrix of the prior's quadratic penalty.
    penalty: Tensor<3>,
    /// `P`
    preconditioner: Tensor<3>,
}

/// Multiplies each column of `vectors` by its matrix. The last axis of `matrices` runs over those columns, or has
/// length 1 if they share a matrix.
fn multiply(matrices: &Tensor<3>, vectors: &Batch) -> Batch {
    (matrices.clone() * vectors.clone().unsqueeze_dim(0)).sum_dim(1).squeeze_dim(1)
}

fn select(mask: &Mask, if_true: Batch, if_false: Batch) -> Batch {
    let shape = if_false.dims();
    if_false.mask_where(mask.clone().expand(shape), if_true)
}

impl<'a> DeviceObjective<'a> {
    fn new(problem: &'a Problem<'a>, rows: Range<usize>, starts: &[f64], backend: &Backend) -> Self {
        let size = problem.unknowns();
        let curves = CurveRows::new(problem, rows.clone());
        let mut prior_gradients = vec![0.0; starts.len()];
        for (k, gradient) in prior_gradients.chunks_exact_mut(size).enumerate() {
            // This adds the penalty's gradient to `gradient`. The value that it returns is not needed.
            problem.prior_term(rows.start + k, &starts[k * size..][..size], gradient);
        }

        // A row's system holds its penalty matrix and `P`. If all rows have the same system, one copy is uploaded and
        // broadcast.
        let is_shared = rows.clone().all(|row| problem.system_of_row[row] == problem.system_of_row[rows.start]);
        let copies = if is_shared { 1 } else { rows.len() };
        // An empty matrix stands for a penalty of zero.
        let zeros = vec![0.0; size * size];
        let upload_matrices = |matrix_of: fn(&System) -> &[f64]| {
            let matrices = rows.clone().take(copies).map(|row| matrix_of(problem.system(row)));
            let matrices = matrices.map(|entries| if entries.is_empty() { &zeros } else { entries });
            backend.batch(size * size, matrices).reshape([size, size, copies])
        };

        let all: Vec<usize> = (0..rows.len()).collect();
        Self {
            problem,
            terms: (0..problem.space.parts.len()).map(|index| DataTerm::new(backend, &curves, index, &all)).collect(),
            start: backend.upload(size, starts),
            prior_gradient: backend.upload(size, &prior_gradients),
            penalty: upload_matrices(|system| &system.penalty),
            preconditioner: upload_matrices(|system| &system.inverse),
        }
    }

    /// Evaluates at `start + correction`. The value leaves out the prior's penalty at the start, which is constant.
    fn at(&self, correction: Batch) -> Iterate {
        let space = self.problem.space;
        let control_points = self.problem.control_points;
        let v = self.start.clone() + correction.clone();
        let penalty_product = multiply(&self.penalty, &correction);
        // For the penalty matrix A and the correction c, the penalty grows by (its gradient at the start + A c)ᵀ c.
        let mut value = dot(self.prior_gradient.clone() + penalty_product.clone(), correction.clone());

        // The unknowns are ordered by control point, and then by part. `part.tangent` is a part's range within one
        // control point.
        let mut gradients_by_control_point = vec![Vec::new(); control_points];
        for (part, term) in space.parts.iter().zip(&self.terms) {
            let components =
                |i: usize| v.clone().narrow(0, i * space.dimension + part.tangent.start, part.tangent.len());
            let (part_value, part_gradients) = term.evaluate((0..control_points).map(components).collect());
            value = value + part_value;
            for (gradients, part_gradient) in gradients_by_control_point.iter_mut().zip(part_gradients) {
                gradients.push(part_gradient);
            }
        }
        let data_gradient = Tensor::cat(gradients_by_control_point.concat(), 0);
        let gradient = data_gradient + self.prior_gradient.clone() + penalty_product * 2.0;
        Iterate { correction, value, preconditioned: multiply(&self.preconditioner, &gradient), gradient }
    }
}

impl Iterate {
    fn is_finite(&self) -> Mask {
        (self.value.clone().abs() + self.gradient.clone().abs().sum_dim(0)).lower_elem(LARGEST)
    }

    /// `1 + |value|`, to which the value's rounding error is proportional.
    fn magnitude(&self) -> Batch {
        self.value.clone().abs() + 1.0
    }

    /// Moves the accepted rows to `trial`.
    fn updated(self, accepted: &Mask, trial: Self) -> Self {
        Self {
            correction: select(accepted, trial.correction, self.correction),
            value: select(accepted, trial.value, self.value),
            gradient: select(accepted, trial.gradient, self.gradient),
            preconditioned: select(accepted, trial.preconditioned, self.preconditioned),
        }
    }
}

/// Minimises the objective of each of `rows`.
pub(crate) fn minimise(
    problem: &Problem,
    rows: Range<usize>,
    backend: &Backend,
    stopping: Stopping,
    runtime: &Runtime,
) -> Result<Solution> {
    let mut unknowns = problem.starts(rows.clone());
    let objective = DeviceObjective::new(problem, rows, &unknowns, backend);
    let scales: Batch = backend.tensor(problem.scales(), [problem.unknowns(), 1]);
    // Whether the step `NEWTON_LENGTH × P g` exceeds the tolerance in any entry. `scales` make it dimensionless.
    let has_long_newton_step = |iterate: &Iterate| {
        let largest_entry = (iterate.preconditioned.clone().abs() * scales.clone()).max_dim(0);
        largest_entry.greater_elem(stopping.tolerance / NEWTON_LENGTH)
    };

    let mut current = objective.at(objective.start.zeros_like());
    let has_finite_start = current.is_finite();
    let mut active = has_finite_start.clone().bool_and(has_long_newton_step(&current));
    let mut length = current.value.full_like(NEWTON_LENGTH);
    let mut iterations = current.value.zeros_like();
    for iteration in 0..stopping.iterations {
        if iteration % STEPS_PER_READBACK == 0 {
            // This fails if the work has been cancelled.
            runtime.proceed()?;
            if !active.clone().any().into_scalar::<bool>() {
                break;
            }
        }
        let trial = objective.at(current.correction.clone() - current.preconditioned.clone() * length.clone());

        // The downhill slopes along the step, at its start and at its end, decide whether it is accepted.
        let descent = dot(current.gradient.clone(), current.preconditioned.clone());
        let trial_descent = dot(trial.gradient.clone(), current.preconditioned.clone());
        let armijo_bound = current.value.clone() - length.clone() * descent.clone() * SUFFICIENT_DECREASE;
        let meets_armijo = trial.value.clone().lower_equal(armijo_bound);
        // The approximate Wolfe condition: the value has not risen beyond rounding, and the end is not steeply uphill.
        let is_level = trial.value.clone().lower_equal(current.value.clone() + current.magnitude() * GPU_ROUNDING);
        let meets_wolfe = is_level.bool_and(trial_descent.clone().greater_equal(descent.clone() * -WOLFE_SLOPE_RATIO));
        let accepted = active.clone().bool_and(trial.is_finite()).bool_and(meets_armijo.bool_or(meets_wolfe));

        // A row also stops if its gradient stagnates when only rounding error is left to gain.
        let is_stagnant =
            dot(trial.gradient.clone(), trial.preconditioned.clone()).greater(descent.clone() * STAGNATION);
        // On a quadratic, Newton's step gains half of what the slope alone predicts.
        let predicted_decrease = descent.clone() * (0.5 * NEWTON_LENGTH);
        let is_at_floor = predicted_decrease.lower(current.magnitude() * ROUNDING_FLOOR);

        // The Barzilai-Borwein length. Where the curvature sᵀy is not positive, Newton's length takes its place.
        let s_y = length.clone() * (descent - trial_descent);
        let y = trial.gradient.clone() - current.gradient.clone();
        let y_p_y = dot(y, trial.preconditioned.clone() - current.preconditioned.clone());
        // The lower bound on the denominator avoids a division by 0.
        let ratio = s_y / y_p_y.clamp_min(1.0 / LARGEST);
        let next_length = ratio.clone().mask_fill(ratio.lower_equal_elem(0.0), NEWTON_LENGTH).clamp_max(LONGEST_LENGTH);

        length = select(&accepted, next_length, length * BACKTRACKING_FACTOR);
        iterations = select(&active, iterations.clone() + 1.0, iterations);
        current = current.updated(&accepted, trial);
        active = active.bool_and(has_long_newton_step(&current)).bool_and(is_at_floor.bool_and(is_stagnant).bool_not());
    }

    // If a row's next Newton step is within the tolerance, it is taken without evaluating the objective at its end.
    // That gains digits at no cost. Rows whose Newton step is still long stay where they are.
    let is_long = has_long_newton_step(&current);
    let after_last_step = current.correction.clone() - current.preconditioned * NEWTON_LENGTH;
    let corrections = download_columns(select(&is_long, current.correction, after_last_step));
    for (v, correction) in unknowns.iter_mut().zip(corrections) {
        *v += correction;
    }

    let gradient_norms = (current.gradient / scales).square().sum_dim(0).sqrt();
    // A later mask overrides an earlier one. A row that stopped at the rounding floor counts as converged.
    let codes = iterations
        .full_like(CONVERGED)
        .mask_fill(active, ITERATION_LIMIT)
        .mask_fill(has_finite_start.bool_not(), FAILED);
    Ok(Solution { unknowns, outcomes: download_outcomes(codes, iterations, gradient_norms)? })
}

/// Reads each row's status code, iteration count and gradient norm in one transfer.
fn download_outcomes(codes: Batch, iterations: Batch, gradient_norms: Batch) -> Result<Vec<Outcome>> {
    let count = codes.dims()[1];
    let numbers = download(Tensor::cat(vec![codes, iterations, gradient_norms], 0));
    let (codes, rest) = numbers.split_at(count);
    let (iterations, gradient_norms) = rest.split_at(count);
    // `CONVERGED` is the smallest code, so anything less was never written by the device.
    if !codes.iter().all(|&code| code >= CONVERGED) {
        return Err(gpu_failure("a dispatch ended without its results"));
    }
    let outcome = |k: usize| Outcome {
        status: match codes[k] {
            CONVERGED => Status::Converged,
            ITERATION_LIMIT => Status::IterationLimit,
            _ => Status::Failed,
        },
        iterations: iterations[k] as u32,
        gradient_norm: gradient_norms[k],
    };
    Ok((0..count).map(outcome).collect())
}
