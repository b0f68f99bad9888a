//! Finishes by Gauss-Newton the rows on which L-BFGS has stalled.
//!
//! Under a weak prior the curves swing far, and the flat Hessian preconditions them badly. F_λ is a sum of squares,
//! whose Jacobian comes from any engine's gradient. One observation's term has the gradient `−2w Jᵀ Log_p y`, with
//! `J = dp/dv`. So nudging `y` by ε along an axis changes it by `−2wε` times that axis' row of `J`.

use super::gauss_newton::{self, End, Linearisation, SumOfSquares};
use super::lbfgs_row::{ROUNDING, is_short, scaled_norm};
use crate::Result;
use crate::manifold::{Pair, Part, Space};
use crate::solve::{Outcome, Problem, Solution, Status, System};
use crate::util::linalg::{Matrix, add_scaled, dot};
use crate::{Engine, Runtime};
use georidge_kernels::Stopping;
use rayon::prelude::*;
use std::ops::Range;
use std::sync::Arc;

/// A Jacobian costs a gradient for each dimension of a part, which does not pay in larger ones.
const LARGEST_PART: usize = 16;
/// The numbers in the gradients of one evaluation, unless one row has more.
const NUMBERS_AT_ONCE: usize = 1 << 18;
/// The share of F_λ that may seem to be left at a minimum, since the flat Hessian is only a rough guide.
const SMALL_GAIN: f64 = 1e-6;
/// ε on a curved part. Its error affects only the steps, and not the minimum.
const NUDGE: f64 = 1e-5;

struct Ridge<'a> {
    problem: Problem<'a>,
    /// For each observation, a row with that alone and no prior, and then a row with it nudged along each axis.
    terms: Problem<'a>,
    /// Per row of the problem, its rows among those.
    terms_of_row: Vec<Range<usize>>,
    /// Per part.
    nudges: Vec<f64>,
    /// Each entry of a step counts this much against the tolerance.
    scales: Vec<f64>,
    tolerance: f64,
    engine: Engine,
    runtime: &'a Runtime,
}

fn axes(space: &Space) -> usize {
    space.parts.iter().map(|part| part.tangent.len()).max().unwrap_or(0)
}

/// The coordinates of some observations around their anchors, each nudged along an axis in every part that has it.
fn nudged(space: &Space, observations: &[Pair], axis: usize, nudges: &[f64]) -> Vec<f64> {
    let mut step = vec![0.0; space.dimension];
    for (part, &nudge) in space.parts.iter().zip(nudges).filter(|(part, _)| axis < part.tangent.len()) {
        step[part.tangent.start + axis] = nudge;
    }
    let points = space.points(observations);
    let moved = space.points(&points.chunks_exact(space.size).map(|point| (point, &step[..])).collect::<Vec<_>>());
    space.coordinates(&observations.iter().map(|pair| pair.0).zip(moved.chunks_exact(space.size)).collect::<Vec<_>>())
}

impl<'a> Ridge<'a> {
    fn new(problem: Problem<'a>, tolerance: f64, engine: Engine, runtime: &'a Runtime) -> Self {
        let (space, dimension) = (problem.space, problem.space.dimension);
        // On a flat part any ε is exact, and a spread is far from rounding.
        let nudge = |(part, weight): (&Part, &f64)| if part.is_flat() { weight.sqrt().recip() } else { NUDGE };
        let nudges: Vec<f64> = space.parts.iter().zip(problem.weights).map(nudge).collect();

        let mut cells = Vec::new();
        let mut observations: Vec<Pair> = Vec::new();
        let mut terms_of_row = Vec::new();
        for row in 0..problem.rows() {
            let first = cells.len();
            for (slot, observation) in problem.observations(row).chunks_exact(dimension).enumerate() {
                if problem.slot_weight(row, slot) > 0.0 && observation.iter().any(|entry| !entry.is_nan()) {
                    cells.push((row, slot));
                    observations.push((problem.anchor(row), observation));
                }
            }
            terms_of_row.push(first * (axes(space) + 1)..cells.len() * (axes(space) + 1));
        }
        let by_axis: Vec<Vec<f64>> = (0..axes(space)).map(|axis| nudged(space, &observations, axis, &nudges)).collect();

        let mut terms =
            Problem { bases: problem.bases, ..Problem::new(space, problem.weights, problem.control_points, 1) };
        let shares_anchor = problem.anchors.len() == space.size;
        for (cell, &(row, slot)) in cells.iter().enumerate() {
            let variants = by_axis.iter().map(|all| &all[cell * dimension..][..dimension]);
            for observation in [observations[cell].1].into_iter().chain(variants) {
                terms.observe(&problem.times(row)[slot..=slot], observation);
                terms.slot_weights.push(problem.slot_weight(row, slot));
                if terms.anchors.is_empty() || !shares_anchor {
                    terms.anchors.extend_from_slice(problem.anchor(row));
                }
            }
        }
        terms.system_of_row = vec![0; terms.times.len()];
        terms.means = vec![0.0; terms.times.len() * problem.unknowns()];
        terms.systems = vec![Arc::new(System { penalty: Vec::new(), inverse: problem.system(0).inverse.clone() })];
        Self { scales: problem.scales(), problem, terms, terms_of_row, nudges, tolerance, engine, runtime }
    }

    /// The prior's term of a row.
    fn prior(&self, row: usize, v: &[f64]) -> Linearisation {
        let (size, penalty) = (v.len(), &self.problem.system(row).penalty);
        let mut gradient = Matrix::zeros(size, 1);
        let value = self.problem.prior_term(row, v, gradient.as_mut_slice());
        let normal =
            if penalty.is_empty() { Matrix::zeros(size, size) } else { Matrix::from_column_slice(size, size, penalty) };
        Linearisation { value, gradient: gradient * 0.5, normal, rounding: 0.0 }
    }

    /// Adds `JᵀWJ` to `normal`, from the gradients of a row's terms. The parts do not affect each other.
    fn add_normal(&self, row: usize, gradients: &[f64], normal: &mut Matrix) {
        let (space, size, variants) = (self.problem.space, self.scales.len(), axes(self.problem.space) + 1);
        let slot_weights = &self.terms.slot_weights[self.terms_of_row[row].clone()];
        for (index, part) in space.parts.iter().enumerate() {
            let unknowns: Vec<usize> = (0..size).filter(|k| part.tangent.contains(&(k % space.dimension))).collect();
            let axes = part.tangent.len();
            let jacobian = Matrix::from_fn(unknowns.len(), slot_weights.len() / variants * axes, |k, residual| {
                let (plain, axis) = (residual / axes * variants, residual % axes);
                let change = gradients[(plain + 1 + axis) * size + unknowns[k]] - gradients[plain * size + unknowns[k]];
                change / (2.0 * self.nudges[index] * (self.problem.weights[index] * slot_weights[plain]).sqrt())
            });
            let product = &jacobian * jacobian.transpose();
            for (j, &column) in unknowns.iter().enumerate() {
                for (i, &row) in unknowns.iter().enumerate() {
                    normal[(row, column)] += product[(i, j)];
                }
            }
        }
    }
}

impl SumOfSquares for Ridge<'_> {
    fn linearise(&self, all_v: &[f64], rows: &[usize]) -> Result<Vec<Linearisation>> {
        let (size, variants) = (self.scales.len(), axes(self.problem.space) + 1);
        let (mut terms, mut repeated) = (Vec::new(), Vec::new());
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
            for plain in (first..end).step_by(variants) {
                sum.value += values[plain];
                add_scaled(sum.gradient.as_mut_slice(), 0.5, &gradients[plain * size..][..size]);
            }
            self.add_normal(row, &gradients[first * size..end * size], &mut sum.normal);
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

    fn is_negligible(&self, _: usize, _: &[f64], _: &Linearisation, step: &[f64], _: f64) -> bool {
        is_short(step, &self.scales, self.tolerance)
    }
}

pub(crate) fn serves(space: &Space) -> bool {
    axes(space) <= LARGEST_PART
}

impl Ridge<'_> {
    /// Whether the flat Hessian agrees that little is left to gain. A Jacobian of mere rounding makes steps short too.
    fn is_stationary(&self, row: usize, end: &End) -> bool {
        let inverse = self.problem.system(row).inverse.chunks_exact(self.scales.len());
        let step: Vec<f64> = inverse.map(|line| dot(line, &end.gradient)).collect();
        is_short(&step, &self.scales, self.tolerance) || dot(&step, &end.gradient) <= SMALL_GAIN * end.value
    }

    /// The better end for each row, given where L-BFGS stopped.
    ///
    /// L-BFGS has often wandered towards a cut locus by then, where F_λ is not smooth. So we go back to its start, and go
    /// on from where it stopped only if that does not give a lower minimum. Each try has half of the steps.
    fn solve(&self, stopped: &[f64], iterations: usize) -> Result<Vec<End>> {
        let runtime = self.runtime;
        let (size, all) = (self.scales.len(), Vec::from_iter(0..self.problem.rows()));
        let mut ends = gauss_newton::minimise(self, &self.problem.starts(0..all.len()), &all, iterations / 2, runtime)?;
        let before = self.linearise(stopped, &all)?;
        let is_solved = |row: usize| {
            ends[row].outcome.status == Status::Converged && ends[row].value <= before[row].value * (1.0 + ROUNDING)
        };
        let rest: Vec<usize> = all.iter().copied().filter(|&row| !is_solved(row)).collect();
        if !rest.is_empty() {
            let starts: Vec<f64> = rest.iter().flat_map(|&row| &stopped[row * size..][..size]).copied().collect();
            for (&row, end) in rest.iter().zip(gauss_newton::minimise(self, &starts, &rest, iterations / 2, runtime)?) {
                let iterations = ends[row].outcome.iterations + end.outcome.iterations;
                if ends[row].outcome.status == Status::Failed || end.value < ends[row].value {
                    ends[row] = end;
                }
                ends[row].outcome.iterations = iterations;
            }
        }
        for (row, end) in ends.iter_mut().enumerate() {
            if end.outcome.status == Status::Converged && !self.is_stationary(row, end) {
                end.outcome.status = Status::IterationLimit;
            }
            end.outcome.gradient_norm = 2.0 * scaled_norm(&end.gradient, &self.scales);
        }
        Ok(ends)
    }
}

/// Gives the rows of `solution` that are at the iteration limit up to `stopping.iterations` further steps.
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
        let ridge = Ridge::new(problem.select(rows), stopping.tolerance, engine, runtime);
        let stopped: Vec<f64> =
            rows.iter().flat_map(|&row| &solution.unknowns[row * size..][..size]).copied().collect();
        ridge.solve(&stopped, stopping.iterations)
    };
    let at_once = (NUMBERS_AT_ONCE / (problem.slots.max(1) * (axes(problem.space) + 1) * size)).max(1);
    let ends: Vec<Vec<End>> = stalled.par_chunks(at_once).map(solve).collect::<Result<_>>()?;
    for (&row, end) in stalled.iter().zip(ends.into_iter().flatten()) {
        if end.outcome.status != Status::Failed {
            solution.unknowns[row * size..][..size].copy_from_slice(&end.point);
            let iterations = solution.outcomes[row].iterations + end.outcome.iterations;
            solution.outcomes[row] = Outcome { iterations, ..end.outcome };
        }
    }
    Ok(())
}
