//! Restarts the rows (independent problems) of a batch whose first solve failed.
//!
//! Each row fits a Bézier curve, and its unknowns are the normal coordinates of the control points around fixed base
//! points. L-BFGS starts from the solution that would be exact in flat space. On a curved manifold that start can
//! overflow, and the row then fails at once. The second try starts with every control point at its base point, where
//! the unknowns are 0. A start between these two would not be safe: the objective there may be finite and yet consist
//! of rounding error.

use crate::Result;
use crate::solve::{Problem, Solution, Status};

/// Calls `solve`, and calls it again from the base points for the rows that failed.
pub(crate) fn solve_with_retreat(problem: &Problem, solve: impl Fn(&Problem) -> Result<Solution>) -> Result<Solution> {
    let mut solution = solve(problem)?;
    retry_failed(problem, &mut solution, |failed| solve(&Problem { starts_at_bases: true, ..failed }))?;
    Ok(solution)
}

/// Passes the failed rows of `solution` to `solve`, and puts the new results in their place.
pub(crate) fn retry_failed(
    problem: &Problem,
    solution: &mut Solution,
    solve: impl Fn(Problem) -> Result<Solution>,
) -> Result<()> {
    let size = problem.unknowns();
    let failed: Vec<usize> =
        (0..problem.rows()).filter(|&row| solution.outcomes[row].status == Status::Failed).collect();
    if failed.is_empty() {
        return Ok(());
    }

    let retried = solve(problem.select(&failed))?;
    for (position, &row) in failed.iter().enumerate() {
        solution.unknowns[row * size..][..size].copy_from_slice(&retried.unknowns[position * size..][..size]);
        solution.outcomes[row] = retried.outcomes[position];
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use crate::manifold::{Space, builtin};
    use crate::solve::{Problem, SolverOptions, Status, System};
    use crate::{Engine, Runtime};
    use std::sync::Arc;

    /// Fits a constant curve on the hyperbolic line to one observation at 0.5, in each of two rows. There is no
    /// penalty, so both solutions are 0.5.
    ///
    /// The solver starts at `mean + inverse × (observation − mean)`. The true `inverse` is 1, but the test gives 0.5,
    /// so a row starts halfway between its prior mean and its observation. The second row has the mean 1500, and so
    /// starts about 750 from the origin, where `cosh` overflows.
    fn assert_recovers(runtime: &Runtime) {
        let space = Space::of(&[builtin("hyperbolic:1").unwrap()]).unwrap();
        let (control_points, observations_per_row) = (1, 1);
        let mut problem = Problem::new(&space, &[1.0], control_points, observations_per_row);
        // The centre of the coordinates is the vertex of the hyperbola.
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
