//! Finishes by Levenberg-Marquardt the rows (independent curve fits) on which L-BFGS has run out of iterations.
//!
//! L-BFGS is preconditioned by the Hessian that the problem would have in flat space. Under a weak prior the control
//! points lie far from the data, and that Hessian is a poor guide. The objective is a sum of squares, so Gauss-Newton
//! applies, but the engines supply only gradients. The Jacobian `J = dp/dv` of a curve's point `p` with respect to the
//! unknowns `v` is therefore found by finite differences in the observation `y`. With its weight `w`, which is the
//! weight of the part times that of the observation, the term `w dist²(y, p)` has the gradient `−2w Jᵀ Log_p y`, so
//! moving `y` by ε along axis `a` changes that gradient by `−2wε` times `dp_a/dv`, the derivative of component `a` of
//! `p`.
//!
//! A part is one factor of the product manifold. A slot is the place of one observation in a row. Observations are
//! stored as normal coordinates around a reference point, the row's anchor.

use super::gauss_newton::{self, Linearisation, RowResult, SumOfSquares};
use super::lbfgs_row::{is_short, scaled_norm};
use super::line_search::ROUNDING;
use crate::manifold::{Pair, Part, Space};
use crate::solve::{Outcome, Problem, Solution, Status, System};
use crate::util::linalg::{Matrix, add_scaled, dot};
use crate::{Engine, Result, Runtime};
use georidge_kernels::Stopping;
use rayon::prelude::*;
use std::ops::Range;
use std::sync::Arc;

/// This method is used only if no part has a higher dimension than this. A Jacobian costs one gradient per dimension.
const LARGEST_PART: usize = 16;
/// The most gradient entries that one evaluation returns, unless a single row needs more.
const ENTRIES_AT_ONCE: usize = 1 << 18;
/// A point counts as stationary if a flat-space Newton step would lower the objective by less than this fraction.
const SMALL_GAIN: f64 = 1e-6;
/// ε on a curved part. An error in the Jacobian affects only the steps, and not the minimum.
const DIFFERENCE_STEP: f64 = 1e-5;

/// The ridge problem as a sum of squares.
struct RidgeLeastSquares<'a> {
    problem: Problem<'a>,
    /// An auxiliary problem without a prior, whose rows are called terms. A term is the squared distance to a single
    /// observation. Each observation has one unperturbed term, followed by one term for each axis of the largest part,
    /// in which the observation is moved by ε along that axis.
    terms: Problem<'a>,
    /// For each row of `problem`, the indices of its terms.
    terms_of_row: Vec<Range<usize>>,
    /// ε for each part.
    difference_steps: Vec<f64>,
    /// The factors that make the unknowns dimensionless.
    scales: Vec<f64>,
    tolerance: f64,
    engine: Engine,
    runtime: &'a Runtime,
}

/// The dimension of the largest part.
fn largest_dimension(space: &Space) -> usize {
    space.parts.iter().map(|part| part.tangent.len()).max().unwrap_or(0)
}

/// Moves each observation by ε along `axis`, in every part that has such an axis.
/// An observation is a pair of a reference point (its anchor) and normal coordinates there. Returns
/// the new coordinates.
fn perturbed(space: &Space, observations: &[Pair], axis: usize, difference_steps: &[f64]) -> Vec<f64> {
    let mut step = vec![0.0; space.dimension];
    for (part, &difference_step) in space.parts.iter().zip(difference_steps) {
        if axis < part.tangent.len() {
            step[part.tangent.start + axis] = difference_step;
        }
    }
    // `points` is the exponential map of each pair, and `coordinates` is the logarithm.
    let points = space.points(observations);
    let moves: Vec<Pair> = points.chunks_exact(space.size).map(|point| (point, &step[..])).collect();
    let moved = space.points(&moves);
    let anchors = observations.iter().map(|&(anchor, _)| anchor);
    space.coordinates(&anchors.zip(moved.chunks_exact(space.size)).collect::<Vec<_>>())
}

impl<'a> RidgeLeastSquares<'a> {
    fn new(problem: Problem<'a>, tolerance: f64, engine: Engine, runtime: &'a Runtime) -> Self {
        let space = problem.space;
        let dimension = space.dimension;
        let axes = largest_dimension(space);
        let terms_per_observation = axes + 1;
        // On a flat part any ε is exact. The data's own scale, 1 / √w, keeps the difference well above rounding.
        let difference_step =
            |(part, weight): (&Part, &f64)| if part.is_flat() { weight.sqrt().recip() } else { DIFFERENCE_STEP };
        let difference_steps: Vec<f64> = space.parts.iter().zip(problem.weights).map(difference_step).collect();

        let mut rows_and_slots = Vec::new();
        let mut observations: Vec<Pair> = Vec::new();
        let mut terms_of_row = Vec::new();
        for row in 0..problem.rows() {
            let first = rows_and_slots.len();
            for (slot, observation) in problem.observations(row).chunks_exact(dimension).enumerate() {
                // A slot that is all NaN is padding. A weight of 0 is left out because the Jacobian divides by √w.
                if problem.slot_weight(row, slot) > 0.0 && observation.iter().any(|entry| !entry.is_nan()) {
                    rows_and_slots.push((row, slot));
                    observations.push((problem.anchor(row), observation));
                }
            }
            terms_of_row.push(first * terms_per_observation..rows_and_slots.len() * terms_per_observation);
        }

        let by_axis: Vec<Vec<f64>> =
            (0..axes).map(|axis| perturbed(space, &observations, axis, &difference_steps)).collect();

        let slots_per_term = 1;
        let mut terms = Problem {
            bases: problem.bases,
            ..Problem::new(space, problem.weights, problem.control_points, slots_per_term)
        };
        // If all rows share one anchor, the terms store it only once too.
        let shares_anchor = problem.shares_anchor();
        for (index, &(row, slot)) in rows_and_slots.iter().enumerate() {
            let (_, original) = observations[index];
            let perturbations = by_axis.iter().map(|coordinates| &coordinates[index * dimension..][..dimension]);
            for observation in std::iter::once(original).chain(perturbations) {
                terms.observe(&problem.times(row)[slot..=slot], observation);
                terms.slot_weights.push(problem.slot_weight(row, slot));
                if terms.anchors.is_empty() || !shares_anchor {
                    terms.anchors.extend_from_slice(problem.anchor(row));
                }
            }
        }
        terms.system_of_row = vec![0; terms.times.len()];
        terms.means = vec![0.0; terms.times.len() * problem.unknowns()];
        // A system holds a penalty matrix and a preconditioner. A problem must have one, though the terms are only
        // evaluated.
        terms.systems = vec![Arc::new(System { penalty: Vec::new(), inverse: problem.system(0).inverse.clone() })];
        Self { scales: problem.scales(), problem, terms, terms_of_row, difference_steps, tolerance, engine, runtime }
    }

    /// The Gauss-Newton model of a row's penalty term, which is exact.
    fn prior(&self, row: usize, v: &[f64]) -> Linearisation {
        let size = v.len();
        let penalty = &self.problem.system(row).penalty;
        let mut gradient = Matrix::zeros(size, 1);
        let value = self.problem.prior_term(row, v, gradient.as_mut_slice());
        let normal =
            if penalty.is_empty() { Matrix::zeros(size, size) } else { Matrix::from_column_slice(size, size, penalty) };
        // A `Linearisation` holds half the gradient. `linearise` sets the rounding once it has the whole sum.
        Linearisation { value, gradient: gradient * 0.5, normal, rounding: 0.0 }
    }

    /// Adds `JᵀWJ` to `normal`, where `W` holds the weights. `gradients` are the gradients of all the row's terms,
    /// perturbed and unperturbed. The parts do not affect each other, so each adds a block of its own.
    fn add_normal_matrix(&self, row: usize, gradients: &[f64], normal: &mut Matrix) {
        let space = self.problem.space;
        let size = self.scales.len();
        let terms_per_observation = largest_dimension(space) + 1;
        let slot_weights = &self.terms.slot_weights[self.terms_of_row[row].clone()];
        for (index, part) in space.parts.iter().enumerate() {
            // The indices in `v` of this part's components, in every control point.
            let unknowns: Vec<usize> = (0..size).filter(|k| part.tangent.contains(&(k % space.dimension))).collect();
            let axes = part.tangent.len();
            let residual_count = slot_weights.len() / terms_per_observation * axes;
            // The transpose of √W J, up to its sign. There is a residual for each observation and axis.
            let transposed = Matrix::from_fn(unknowns.len(), residual_count, |k, residual| {
                let original_term = residual / axes * terms_per_observation;
                let perturbed_term = original_term + 1 + residual % axes;
                let change =
                    gradients[perturbed_term * size + unknowns[k]] - gradients[original_term * size + unknowns[k]];
                let weight = self.problem.weights[index] * slot_weights[original_term];
                change / (2.0 * self.difference_steps[index] * weight.sqrt())
            });
            let product = &transposed * transposed.transpose();
            for (j, &column) in unknowns.iter().enumerate() {
                for (i, &row) in unknowns.iter().enumerate() {
                    normal[(row, column)] += product[(i, j)];
                }
            }
        }
    }
}

impl SumOfSquares for RidgeLeastSquares<'_> {
    fn linearise(&self, all_v: &[f64], rows: &[usize]) -> Result<Vec<Linearisation>> {
        let size = self.scales.len();
        let terms_per_observation = largest_dimension(self.problem.space) + 1;
        // Evaluate every term of a row at that row's unknowns.
        let mut terms = Vec::new();
        let mut repeated = Vec::new();
        for (&row, v) in rows.iter().zip(all_v.chunks_exact(size)) {
            terms.extend(self.terms_of_row[row].clone());
            repeated.extend(v.repeat(self.terms_of_row[row].len()));
        }
        let (values, gradients) = self.runtime.evaluate(self.engine, &self.terms.select(&terms), &repeated)?;

        let mut sums = Vec::with_capacity(rows.len());
        let mut first = 0;
        for (&row, v) in rows.iter().zip(all_v.chunks_exact(size)) {
            let end = first + self.terms_of_row[row].len();
            let mut sum = self.prior(row, v);
            for unperturbed in (first..end).step_by(terms_per_observation) {
                sum.value += values[unperturbed];
                add_scaled(sum.gradient.as_mut_slice(), 0.5, &gradients[unperturbed * size..][..size]);
            }
            self.add_normal_matrix(row, &gradients[first * size..end * size], &mut sum.normal);
            sum.rounding = ROUNDING * sum.value;
            sums.push(sum);
            first = end;
        }
        Ok(sums)
    }

    fn moved(&self, all_v: &[f64], steps: &[f64]) -> Result<Vec<f64>> {
        let mut moved = all_v.to_vec();
        add_scaled(&mut moved, 1.0, steps);
        Ok(moved)
    }

    fn is_negligible(&self, _row: usize, _point: &[f64], _here: &Linearisation, step: &[f64], _gain: f64) -> bool {
        is_short(step, &self.scales, self.tolerance)
    }
}

/// Whether every part is small enough for this method.
pub(crate) fn applies_to(space: &Space) -> bool {
    largest_dimension(space) <= LARGEST_PART
}

impl RidgeLeastSquares<'_> {
    /// Confirms convergence by a flat-space Newton step, which must be short or gain little. A short
    /// Levenberg-Marquardt step alone proves nothing, since the Jacobian may consist of rounding error.
    fn is_stationary(&self, row: usize, end: &RowResult) -> bool {
        // `inverse` is the inverse of half the flat Hessian, and `end.gradient` is half the gradient. So their product
        // is the Newton step, up to its sign.
        let inverse_rows = self.problem.system(row).inverse.chunks_exact(self.scales.len());
        let step: Vec<f64> = inverse_rows.map(|entries| dot(entries, &end.gradient)).collect();
        is_short(&step, &self.scales, self.tolerance) || dot(&step, &end.gradient) <= SMALL_GAIN * end.value
    }

    /// Minimises each row, given the points at which L-BFGS `stopped`.
    ///
    /// L-BFGS has often wandered towards a cut locus, where the objective is not smooth. So the first try goes back to
    /// the original start. If that try does not converge, or ends at a higher value than L-BFGS did, a second try
    /// continues from `stopped`. Each try has half of the iterations.
    fn solve(&self, stopped: &[f64], iterations: usize) -> Result<Vec<RowResult>> {
        let runtime = self.runtime;
        let size = self.scales.len();
        let all: Vec<usize> = (0..self.problem.rows()).collect();
        let mut results =
            gauss_newton::minimise(self, &self.problem.starts(0..all.len()), &all, iterations / 2, runtime)?;

        let at_stop = self.linearise(stopped, &all)?;
        let is_solved = |row: usize| {
            results[row].outcome.status == Status::Converged
                && results[row].value <= at_stop[row].value * (1.0 + ROUNDING)
        };
        let unsolved: Vec<usize> = all.iter().copied().filter(|&row| !is_solved(row)).collect();
        if !unsolved.is_empty() {
            let starts: Vec<f64> = unsolved.iter().flat_map(|&row| &stopped[row * size..][..size]).copied().collect();
            let second_tries = gauss_newton::minimise(self, &starts, &unsolved, iterations / 2, runtime)?;
            for (&row, end) in unsolved.iter().zip(second_tries) {
                let iterations = results[row].outcome.iterations + end.outcome.iterations;
                if results[row].outcome.status == Status::Failed || end.value < results[row].value {
                    results[row] = end;
                }
                results[row].outcome.iterations = iterations;
            }
        }

        for (row, end) in results.iter_mut().enumerate() {
            if end.outcome.status == Status::Converged && !self.is_stationary(row, end) {
                end.outcome.status = Status::IterationLimit;
            }
            // `end.gradient` is Jᵀr, which is half the gradient.
            end.outcome.gradient_norm = 2.0 * scaled_norm(&end.gradient, &self.scales);
        }
        Ok(results)
    }
}

/// Continues each row of `solution` that reached the iteration limit, for at most `stopping.iterations` further steps.
pub(crate) fn finish(
    problem: &Problem,
    solution: &mut Solution,
    stopping: Stopping,
    engine: Engine,
    runtime: &Runtime,
) -> Result<()> {
    let size = problem.unknowns();
    let is_stalled = |&row: &usize| solution.outcomes[row].status == Status::IterationLimit;
    let stalled: Vec<usize> = (0..problem.rows()).filter(is_stalled).collect();
    let solve = |rows: &[usize]| {
        let ridge = RidgeLeastSquares::new(problem.select(rows), stopping.tolerance, engine, runtime);
        let stopped: Vec<f64> =
            rows.iter().flat_map(|&row| &solution.unknowns[row * size..][..size]).copied().collect();
        ridge.solve(&stopped, stopping.iterations)
    };

    let numbers_per_row = problem.slots.max(1) * (largest_dimension(problem.space) + 1) * size;
    let at_once = (ENTRIES_AT_ONCE / numbers_per_row).max(1);
    let results: Vec<Vec<RowResult>> = stalled.par_chunks(at_once).map(solve).collect::<Result<_>>()?;
    for (&row, end) in stalled.iter().zip(results.into_iter().flatten()) {
        if end.outcome.status != Status::Failed {
            solution.unknowns[row * size..][..size].copy_from_slice(&end.point);
            let iterations = solution.outcomes[row].iterations + end.outcome.iterations;
            solution.outcomes[row] = Outcome { iterations, ..end.outcome };
        }
    }
    Ok(())
}
