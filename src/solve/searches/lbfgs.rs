//! L-BFGS preconditioned by the flat Hessian, for engines that only supply gradients.
//!
//! Rows are evaluated together and decide alone. One that has stopped leaves the batch.

use super::lbfgs_row::{Evaluation, Rules, Search};
use crate::Result;
use crate::Runtime;
use crate::solve::{Problem, Solution};
use georidge_kernels::Stopping;
use std::ops::Range;

/// The data term and its gradient for some of the rows, counted from the first, at their `v`.
type DataTerm<'a> = dyn Fn(&[usize], &[f64]) -> Result<(Vec<f64>, Vec<f64>)> + 'a;

/// `rounding` is the share of a data term that its precision leaves uncertain.
pub(crate) fn minimise(
    problem: &Problem,
    rows: Range<usize>,
    data_term: &DataTerm,
    rounding: f64,
    stopping: Stopping,
    runtime: &Runtime,
) -> Result<Solution> {
    let (size, scales) = (problem.unknowns(), problem.scales());
    let mut unknowns = problem.starts(rows.clone());
    let mut scratch = vec![0.0; size];
    let mut searches: Vec<Search> = unknowns.chunks_exact_mut(size).map(Search::new).collect();
    let (mut active, mut trials): (Vec<usize>, Vec<f64>) = ((0..rows.len()).collect(), Vec::new());
    for _ in 0..=stopping.iterations {
        runtime.proceed()?;
        trials.clear();
        active.iter().for_each(|&k| trials.extend(searches[k].trial()));
        let (values, mut gradients) = data_term(&active, &trials)?;
        let mut results = trials.chunks_exact(size).zip(values).zip(gradients.chunks_exact_mut(size));
        active.retain(|&k| {
            results.next().is_some_and(|((v, value), gradient)| {
                let row = rows.start + k;
                let value = value + problem.prior_term(row, v, gradient);
                let rules = Rules {
                    preconditioner: &problem.system(row).inverse,
                    scales: &scales,
                    tolerance: stopping.tolerance,
                    rounding,
                };
                searches[k].advance(Evaluation { v, value, gradient }, &rules, &mut scratch)
            })
        });
        if active.is_empty() {
            break;
        }
    }
    let outcomes = searches.iter().map(|search| search.outcome).collect();
    Ok(Solution { unknowns, outcomes })
}
