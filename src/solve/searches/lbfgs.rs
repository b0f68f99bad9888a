//! Runs L-BFGS on a batch of independent problems (rows), for engines that supply only values and gradients.
//!
//! The preconditioner is the Hessian that the problem would have in flat space. The trial points of all rows are
//! evaluated in one call, but each row has its own search, and leaves the batch when that search stops.

use super::lbfgs_row::{EvaluatedPoint, RowOptions, RowSearch};
use crate::solve::{Problem, Solution};
use crate::{Result, Runtime};
use georidge_kernels::Stopping;
use std::ops::Range;

/// The data term of a curve fit is the sum of squared distances from the curve to its observations. This function takes
/// row indices and those rows' unknowns, and returns the term's values and gradients. Rows are numbered from the start
/// of the range that is being minimised.
type DataTerm<'a> = dyn Fn(&[usize], &[f64]) -> Result<(Vec<f64>, Vec<f64>)> + 'a;

/// Minimises the data term plus the prior's penalty. `rounding` is the relative rounding error of `data_term`.
pub(crate) fn minimise(
    problem: &Problem,
    rows: Range<usize>,
    data_term: &DataTerm,
    rounding: f64,
    stopping: Stopping,
    runtime: &Runtime,
) -> Result<Solution> {
    let size = problem.unknowns();
    let scales = problem.scales();
    let mut unknowns = problem.starts(rows.clone());
    let mut scratch = vec![0.0; size];
    let mut searches: Vec<RowSearch> = unknowns.chunks_exact_mut(size).map(RowSearch::new).collect();
    let mut active: Vec<usize> = (0..rows.len()).collect();
    let mut trials = Vec::new();

    // The first pass evaluates the starts, and so does not count as an iteration.
    for _ in 0..=stopping.iterations {
        runtime.proceed()?; // Fails if the work has been cancelled.
        trials.clear();
        for &k in &active {
            trials.extend(searches[k].trial());
        }
        let (values, mut gradients) = data_term(&active, &trials)?;

        // Give each search its result, and keep only the rows whose search continues.
        let mut results = trials.chunks_exact(size).zip(values).zip(gradients.chunks_exact_mut(size));
        active.retain(|&k| {
            let Some(((v, data_value), gradient)) = results.next() else { return false };
            let row = rows.start + k;
            let value = data_value + problem.prior_term(row, v, gradient);
            let options = RowOptions {
                preconditioner: &problem.system(row).inverse,
                scales: &scales,
                tolerance: stopping.tolerance,
                rounding,
            };
            searches[k].advance(EvaluatedPoint { v, value, gradient }, &options, &mut scratch)
        });
        if active.is_empty() {
            break;
        }
    }
    let outcomes = searches.iter().map(|search| search.outcome).collect();
    Ok(Solution { unknowns, outcomes })
}
