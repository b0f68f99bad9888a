//! A second try for rows whose flat start lies beyond the manifold's range.
//!
//! Every L-BFGS solver fails such a row at once. Trying again here gives all engines and devices
//! the same recovery. It starts at the bases: part of the way out, F may be finite and yet all rounding.

use crate::Result;
use crate::solve::{Problem, Solution, Status};

/// Calls `solve`, and once more for the rows that failed.
pub(crate) fn solve_with_retreat(problem: &Problem, solve: impl Fn(&Problem) -> Result<Solution>) -> Result<Solution> {
    let mut solution = solve(problem)?;
    retry_failed(problem, &mut solution, |failed| solve(&Problem { starts_at_bases: true, ..failed }))
        .map(|()| solution)
}

/// Replaces the rows that failed by what `solve` makes of them.
pub(crate) fn retry_failed(
    problem: &Problem,
    solution: &mut Solution,
    solve: impl Fn(Problem) -> Result<Solution>,
) -> Result<()> {
    let size = problem.unknowns();
    let failed: Vec<usize> =
        (0..problem.rows()).filter(|&row| solution.outcomes[row].status == Status::Failed).collect();
    if !failed.is_empty() {
        let again = solve(problem.select(&failed))?;
        for ((&row, v), outcome) in failed.iter().zip(again.unknowns.chunks_exact(size)).zip(again.outcomes) {
            solution.unknowns[row * size..][..size].copy_from_slice(v);
            solution.outcomes[row] = outcome;
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use crate::manifold::{Space, builtin};
    use crate::solve::{Problem, SolverOptions, Status, System};
    use crate::{Engine, Runtime};
    use std::sync::Arc;

    /// Constants are fitted to one point each. The preconditioner goes only halfway from the mean,
    /// so the second row starts 750 from the origin, where `cosh` overflows.
    fn assert_recovers(runtime: &Runtime) {
        let space = Space::of(&[builtin("hyperbolic:1").unwrap()]).unwrap();
        let mut problem = Problem::new(&space, &[1.0], 1, 1);
        problem.anchors = vec![1.0, 0.0];
        for (row, mean) in (0..).zip([0.0, 1500.0]) {
            problem.observe(&[0.5], &[0.5]);
            problem.means.push(mean);
            problem.systems.push(Arc::new(System { penalty: Vec::new(), inverse: vec![0.5] }));
            problem.system_of_row.push(row);
        }
        let solution = runtime.solve(&problem, &SolverOptions::default()).unwrap();
        for (v, outcome) in solution.unknowns.iter().zip(solution.outcomes) {
            assert!(outcome.status != Status::Failed && (v - 0.5).abs() < 1e-4, "{}: {v}, {outcome:?}", runtime.engine);
        }
    }

    #[test]
    fn every_engine_recovers_from_a_start_that_overflows() {
        for engine in [Engine::Fused, Engine::Autodiff, Engine::Reference] {
            assert_recovers(&Runtime::new().engine(engine));
        }
    }
}
