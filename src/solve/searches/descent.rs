//! Riemannian steepest descent, `b ← Exp_b(−η grad F)`: the solver of Nava-Yazdani's paper on ridge regression.
//!
//! `b` are the control points of a Bézier curve, and start at the prior's mean. `F` is the sum of squared distances to
//! the observations plus the prior's penalty. The learning rate η is fixed, or adapts by Armijo's condition. The
//! manifold is a product, and each factor has a weight in `F`. The gradient is taken in the product metric scaled by
//! those weights, so units do not matter. Each row is an independent problem. The solver takes and returns the
//! "unknowns" of a row: the normal coordinates of each control point around a fixed base point.

use super::lbfgs_row::scaled_norm;
use super::line_search::{LinePoint, is_acceptable, rounding_of};
use crate::solve::{CurveRows, Differentiate, Outcome, Problem, Solution, Solver, SolverOptions, Status};
use crate::util::linalg::{Matrix, add_scaled, dot, eigen};
use crate::{Result, Runtime};
use georidge_kernels::Stopping;
use std::ops::Range;

/// The factors on the learning rate after the line search has accepted or rejected a step.
const RATE_GROWTH: f64 = 1.5;
const RATE_SHRINKAGE: f64 = 0.5;

/// F at the control points of some rows, and its Riemannian gradient in the orthonormal frames at those points.
///
/// `curves` holds the observations and base points of some consecutive rows. `rows` index into `curves`, whose row 0 is
/// row `first_row` of the problem. `controls` holds the control points of those rows in ambient coordinates.
pub(crate) fn riemannian_gradient(
    problem: &Problem,
    first_row: usize,
    curves: &CurveRows,
    rows: &[usize],
    controls: &[f64],
    engine: &dyn Differentiate,
) -> (Vec<f64>, Vec<f64>) {
    let space = problem.space;
    let size = problem.unknowns();
    // A row has `size` normal coordinates, and `width` ambient coordinates in all its control points.
    let width = problem.control_points * space.size;

    // In normal coordinates centred at the control points, the gradient at 0 is the Riemannian gradient.
    let row_count = curves.times.len() / curves.slots;
    let mut centred = CurveRows { bases: vec![0.0; row_count * width], ..curves.clone() };
    for (&row, points) in rows.iter().zip(controls.chunks_exact(width)) {
        centred.bases[row * width..][..width].copy_from_slice(points);
    }
    let (mut values, mut gradients) = engine.data_term(&centred, rows, &vec![0.0; rows.len() * size]);

    // The penalty is a function of Log_base(b), so its gradient is pulled back through that logarithm. `with_bases`
    // pairs each control point b with its base point, and `coordinates` takes the logarithm of each pair.
    let pairs = curves.with_bases(rows, controls, space.size);
    let logs = space.coordinates(&pairs);
    let mut prior_gradients = vec![0.0; gradients.len()];
    for (k, (log, gradient)) in logs.chunks_exact(size).zip(prior_gradients.chunks_exact_mut(size)).enumerate() {
        values[k] += problem.prior_term(first_row + rows[k], log, gradient);
    }
    // Without a prior these gradients are all 0, and the adjoint need not be computed.
    if prior_gradients.iter().any(|&entry| entry != 0.0) {
        add_scaled(&mut gradients, 1.0, &engine.log_adjoint(space, &pairs, &prior_gradients));
    }
    (values, gradients)
}

/// The largest rate that cannot overshoot in flat space: the reciprocal of the Hessian's largest eigenvalue.
/// `inverse` is the inverse of half the Hessian with respect to the unscaled unknowns, which `scales` make
/// dimensionless.
fn safe_rate(inverse: &[f64], scales: &[f64]) -> f64 {
    let size = scales.len();
    let scaled_inverse = Matrix::from_fn(size, size, |i, k| inverse[i * size + k] * scales[i] * scales[k]);
    let (descending_eigenvalues, _) = eigen(&scaled_inverse);
    0.5 * descending_eigenvalues[size - 1]
}

/// The first learning rate of each row: the `given` one, or else the [`safe_rate`]. A system holds the inverse of half
/// the flat-space Hessian, and rows may share one, so the safe rate is computed once for each system.
fn initial_rates(problem: &Problem, rows: Range<usize>, given: Option<f64>, scales: &[f64]) -> Vec<f64> {
    let mut rate_of_system = vec![given; problem.systems.len()];
    let mut rates = Vec::with_capacity(rows.len());
    for row in rows {
        let cached = &mut rate_of_system[problem.system_of_row[row] as usize];
        rates.push(*cached.get_or_insert_with(|| safe_rate(&problem.system(row).inverse, scales)));
    }
    rates
}

/// Minimises F for each of `rows`. The results are the normal coordinates of the control points around their base
/// points.
pub(crate) fn minimise(
    problem: &Problem,
    rows: Range<usize>,
    engine: &dyn Differentiate,
    solver_options: &SolverOptions,
    stopping: Stopping,
    runtime: &Runtime,
) -> Result<Solution> {
    let space = problem.space;
    let size = problem.unknowns();
    // For each unknown, the square root of its factor's weight.
    let scales = problem.scales();
    let width = problem.control_points * space.size;
    let curves = CurveRows::new(problem, rows.clone());
    let all: Vec<usize> = (0..rows.len()).collect();
    let evaluate = |active: &[usize], controls: &[f64]| {
        riemannian_gradient(problem, rows.start, &curves, active, controls, engine)
    };

    // `points` is the exponential map, so this converts the prior's mean from normal to ambient coordinates.
    let mut controls = space.points(&curves.with_bases(&all, &problem.means[rows.start * size..], space.dimension));
    let (mut values, mut gradients) = evaluate(&all, &controls);
    let mut rates = initial_rates(problem, rows.clone(), solver_options.learning_rate, &scales);
    // These are placeholders, which the first iteration overwrites.
    let mut outcomes = vec![Outcome::EXACT; rows.len()];
    let mut active = all.clone();

    for iteration in 0..=stopping.iterations {
        // This fails if the work has been cancelled.
        runtime.proceed()?;
        active.retain(|&k| {
            let gradient_norm = scaled_norm(&gradients[k * size..][..size], &scales);
            let status = match gradient_norm {
                norm if !(norm + values[k]).is_finite() => Status::Failed,
                norm if norm <= stopping.tolerance => Status::Converged,
                _ => Status::IterationLimit,
            };
            outcomes[k] = Outcome { status, iterations: iteration as u32, gradient_norm };
            status == Status::IterationLimit
        });
        if active.is_empty() || iteration == stopping.iterations {
            break;
        }

        // Dividing the partial derivatives by the weights `scale²` gives the gradient in the scaled metric.
        let mut steps = Vec::with_capacity(active.len() * size);
        for &k in &active {
            let gradient = &gradients[k * size..][..size];
            steps.extend(gradient.iter().zip(&scales).map(|(entry, scale)| -rates[k] * entry / (scale * scale)));
        }
        let starts: Vec<f64> = active.iter().flat_map(|&k| &controls[k * width..][..width]).copied().collect();
        let trials = space.points(&space.zipped(&starts, &steps));
        let (trial_values, trial_gradients) = evaluate(&active, &trials);

        for (position, &k) in active.iter().enumerate() {
            let step = &steps[position * size..][..size];
            let gradient = &trial_gradients[position * size..][..size];
            if solver_options.solver == Solver::LineSearch {
                let start = LinePoint { value: values[k], slope: dot(&gradients[k * size..], step) };
                let trial = LinePoint { value: trial_values[position], slope: dot(gradient, step) };
                // The slopes are taken along the whole step, so its length on that line is 1.
                let step_length = 1.0;
                let is_accepted = is_acceptable(start, step_length, trial, rounding_of(values[k]));
                rates[k] *= if is_accepted { RATE_GROWTH } else { RATE_SHRINKAGE };
                if !is_accepted {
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
