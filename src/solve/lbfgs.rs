//! L-BFGS preconditioned by the flat Hessian, for engines that only supply gradients.
//!
//! Rows are evaluated together and decide alone. One that has stopped leaves the batch.

use super::search::{Evaluation, Rules, Search};
use super::{CurveRows, Differentiate, Problem, Runtime, Solution};
use crate::Result;
use georidge_kernels::Stopping;
use std::ops::Range;

pub(super) fn minimise(
    problem: &Problem,
    rows: Range<usize>,
    engine: &dyn Differentiate,
    stopping: Stopping,
    runtime: &Runtime,
) -> Result<Solution> {
    let (size, scales) = (problem.unknowns(), problem.scales());
    let curves = CurveRows::new(problem, rows.clone());
    let mut unknowns = problem.starts(rows.clone());
    let mut scratch = vec![0.0; size];
    let mut searches: Vec<Search> = unknowns.chunks_exact_mut(size).map(Search::new).collect();
    let (mut active, mut trials): (Vec<usize>, Vec<f64>) = ((0..rows.len()).collect(), Vec::new());
    for _ in 0..=stopping.iterations {
        runtime.proceed()?;
        trials.clear();
        active.iter().for_each(|&k| trials.extend(searches[k].trial()));
        let (values, mut gradients) = engine.data_term(&curves, &active, &trials);
        let mut results = trials.chunks_exact(size).zip(values).zip(gradients.chunks_exact_mut(size));
        active.retain(|&k| {
            results.next().is_some_and(|((v, value), gradient)| {
                let row = rows.start + k;
                let value = value + problem.prior_term(row, v, gradient);
                let rules = Rules {
                    preconditioner: &problem.system(row).inverse,
                    scales: &scales,
                    tolerance: stopping.tolerance,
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
