//! Finishes by Gauss-Newton the rows on which L-BFGS has stalled.
//!
//! Under a weak prior the curves swing far, and the flat Hessian preconditions them badly. F_λ is a sum of
//! squares, with the residuals `√w Log_{y_j} p(t_j; b)` in the frame at `y_j`, and burn gives their Jacobians.

use super::bezier::de_casteljau;
use super::gauss_newton::{self, End, Linearisation, SumOfSquares};
use super::search::scaled_norm;
use super::{CurveRows, Outcome, Problem, Runtime, Solution, Status};
use crate::Result;
use crate::linalg::{Matrix, add_scaled};
use crate::manifold::backend::{Backend, download, download_columns, gradients, variable};
use crate::manifold::{Batch, Space};
use georidge_kernels::Stopping;
use rayon::prelude::*;

/// A Jacobian costs a gradient for each dimension of a part, which does not pay in larger ones.
const LARGEST_PART: usize = 16;
const ROWS_AT_ONCE: usize = 128;
const NUMBERS_PER_TENSOR: usize = 16_384;
/// Changes of F_λ below this share are rounding.
const ROUNDING: f64 = 1e-10;

struct Ridge<'a> {
    problem: Problem<'a>,
    curves: CurveRows<'a>,
    /// Each entry of a step counts this much against the tolerance.
    scales: Vec<f64>,
    tolerance: f64,
}

/// One entry of one observation's residual.
#[derive(Clone, Copy)]
struct Entry {
    /// The position of its row among those that are evaluated, and the row.
    position: usize,
    row: usize,
    slot: usize,
    axis: usize,
}

impl Ridge<'_> {
    /// The prior's term of a row.
    fn prior(&self, row: usize, v: &[f64]) -> Linearisation {
        let (size, penalty) = (v.len(), &self.problem.system(row).penalty);
        let mut gradient = Matrix::zeros(size, 1);
        let value = self.problem.prior_term(row, v, gradient.as_mut_slice());
        let normal =
            if penalty.is_empty() { Matrix::zeros(size, size) } else { Matrix::from_column_slice(size, size, penalty) };
        Linearisation { value, gradient: gradient * 0.5, normal, rounding: ROUNDING }
    }

    /// Some entries of one part's residuals, and for each control point their slopes by its components.
    ///
    /// Each entry is a column with variables of its own, so that one backward pass gives all their slopes.
    fn differentiate(&self, part: usize, entries: &[Entry], all_v: &[f64]) -> (Vec<f64>, Vec<Vec<f64>>) {
        let (curves, backend) = (&self.curves, Backend::cpu());
        let part = &curves.space.parts[part];
        let (manifold, size, dimension) = (part.manifold.as_ref(), part.point.len(), part.tangent.len());
        let mut variables = Vec::new();
        let mut control_points = Vec::new();
        for i in 0..curves.control_points {
            let first = i * curves.space.dimension + part.tangent.start;
            let components = entries.iter().map(|entry| &all_v[entry.position * self.scales.len() + first..]);
            let components = variable(backend.batch(dimension, components));
            let base = backend.batch(size, entries.iter().map(|entry| &curves.base(entry.row, i)[part.point.start..]));
            control_points.push(manifold.exp(base.clone(), manifold.tangent(base, components.clone())));
            variables.push(components);
        }
        let times = entries.iter().map(|entry| curves.times[entry.row * curves.slots + entry.slot]).collect();
        let fitted = de_casteljau(manifold, control_points, &backend.tensor(times, [1, entries.len()]));
        let observed = entries.iter().map(|entry| &curves.observation(entry.row, entry.slot)[part.point.start..]);
        let observed = backend.batch(size, observed);
        let residuals = manifold.components(observed.clone(), manifold.log(observed, fitted));

        let axes = Matrix::identity(dimension, dimension);
        let chosen = backend.batch(dimension, entries.iter().map(|entry| &axes.as_slice()[entry.axis * dimension..]));
        let values: Batch = (residuals * chosen).sum_dim(0);
        (download(values.clone()), gradients(values, &variables).into_iter().map(download_columns).collect())
    }

    fn add_part(&self, index: usize, all_v: &[f64], rows: &[usize], sums: &mut [Linearisation]) {
        let (curves, part) = (&self.curves, &self.curves.space.parts[index]);
        let dimension = part.tangent.len();
        let mut entries = Vec::new();
        for (position, &row) in rows.iter().enumerate() {
            for slot in (0..curves.slots).filter(|&slot| !curves.observation(row, slot)[part.point.start].is_nan()) {
                entries.extend((0..dimension).map(|axis| Entry { position, row, slot, axis }));
            }
        }
        let unknowns: Vec<usize> = (0..curves.control_points)
            .flat_map(|i| part.tangent.clone().map(move |k| i * curves.space.dimension + k))
            .collect();
        for entries in entries.chunks((NUMBERS_PER_TENSOR / part.point.len()).max(1)) {
            let (residuals, slopes) = self.differentiate(index, entries, all_v);
            for (column, (entry, residual)) in entries.iter().zip(residuals).enumerate() {
                let weight = curves.weights[index] * curves.slot_weight(entry.row, entry.slot);
                let slopes: Vec<f64> =
                    slopes.iter().flat_map(|of_point| &of_point[column * dimension..][..dimension]).copied().collect();
                let sum = &mut sums[entry.position];
                sum.value += weight * residual * residual;
                for (&j, slope) in unknowns.iter().zip(&slopes) {
                    sum.gradient[j] += weight * slope * residual;
                    for (&i, other) in unknowns.iter().zip(&slopes) {
                        sum.normal[(i, j)] += weight * slope * other;
                    }
                }
            }
        }
    }
}

impl SumOfSquares for Ridge<'_> {
    fn linearise(&self, all_v: &[f64], rows: &[usize]) -> Result<Vec<Linearisation>> {
        let mut sums: Vec<Linearisation> =
            rows.iter().zip(all_v.chunks_exact(self.scales.len())).map(|(&row, v)| self.prior(row, v)).collect();
        for part in 0..self.curves.space.parts.len() {
            self.add_part(part, all_v, rows, &mut sums);
        }
        Ok(sums)
    }

    fn moved(&self, all_v: &[f64], steps: &[f64]) -> Result<Vec<f64>> {
        let mut moved = all_v.to_vec();
        add_scaled(&mut moved, 1.0, steps);
        Ok(moved)
    }

    fn is_negligible(&self, _: usize, _: &[f64], _: &Linearisation, step: &[f64], _: f64) -> bool {
        step.iter().zip(&self.scales).all(|(entry, scale)| (entry * scale).abs() <= self.tolerance)
    }
}

pub(super) fn serves(space: &Space) -> bool {
    space.parts.iter().all(|part| part.tangent.len() <= LARGEST_PART)
}

impl Ridge<'_> {
    /// The better end for each row, given where L-BFGS stopped.
    ///
    /// L-BFGS has often wandered towards a cut locus by then, where F_λ is not smooth. So we go back to its start, and go
    /// on from where it stopped only if that does not give a lower minimum. Each try has half of the steps.
    fn solve(&self, stopped: &[f64], iterations: usize, runtime: &Runtime) -> Result<Vec<End>> {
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
        for end in &mut ends {
            end.outcome.gradient_norm = 2.0 * scaled_norm(&end.gradient, &self.scales);
        }
        Ok(ends)
    }
}

/// Gives the rows of `solution` that are at the iteration limit up to `stopping.iterations` further steps.
pub(super) fn finish(problem: &Problem, solution: &mut Solution, stopping: Stopping, runtime: &Runtime) -> Result<()> {
    let size = problem.unknowns();
    let is_stalled = |&row: &usize| solution.outcomes[row].status == Status::IterationLimit;
    let stalled: Vec<usize> = (0..problem.rows()).filter(is_stalled).collect();
    let solve = |rows: &[usize]| {
        let problem = problem.select(rows);
        let curves = CurveRows::new(&problem, 0..rows.len());
        let ridge = Ridge { scales: problem.scales(), problem, curves, tolerance: stopping.tolerance };
        let stopped: Vec<f64> =
            rows.iter().flat_map(|&row| &solution.unknowns[row * size..][..size]).copied().collect();
        ridge.solve(&stopped, stopping.iterations, runtime)
    };
    let ends: Vec<Vec<End>> = stalled.par_chunks(ROWS_AT_ONCE).map(solve).collect::<Result<_>>()?;
    for (&row, end) in stalled.iter().zip(ends.into_iter().flatten()) {
        if end.outcome.status != Status::Failed {
            solution.unknowns[row * size..][..size].copy_from_slice(&end.point);
            let iterations = solution.outcomes[row].iterations + end.outcome.iterations;
            solution.outcomes[row] = Outcome { iterations, ..end.outcome };
        }
    }
    Ok(())
}
