//! The CPU driver of the batched Bézier ridge solver, in f64.
//!
//! Each *row* is an independent problem: one curve to fit. Rows are split into tasks for the current rayon pool. A task
//! solves its rows by preconditioned L-BFGS in *blocks*, with one row per SIMD lane.

mod angles;
mod block;
mod covariances;
mod curved;
mod matrices;
mod minimise;
mod part_view;
mod recorded;

pub(crate) use angles::exponential_terms;

use crate::lanes::{Lanes, MOST_LANES, gather, scatter};
use crate::{Outcome, PackedProblem, Stop, Stopping};
use block::Block;
use minimise::Minimiser;
use pulp::{Arch, Simd, WithSimd};
use rayon::prelude::*;
use std::ops::Range;

/// The number of slots in one parallel task, over all its rows. A *slot* is the place of one observation in a row. This
/// much work outweighs the cost of allocating the task's scratch space.
const SLOTS_PER_TASK: usize = 6144;
/// An observation costs at least this many times more if the manifold's curvature is not constant. Tasks on such a
/// manifold are made smaller by this factor.
const GENERAL_GEOMETRY_COST: usize = 8;

/// Which instructions the solver may use.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Instructions {
    /// The widest that this processor has.
    Detected,
    /// Plain scalar code, which a processor without SIMD gets.
    Portable,
}

impl Instructions {
    fn arch(self) -> Arch {
        match self {
            Self::Detected => Arch::new(),
            Self::Portable => Arch::Scalar,
        }
    }

    /// The number of f64 values in one SIMD register.
    pub fn lanes(self) -> usize {
        struct Count;
        impl WithSimd for Count {
            type Output = usize;
            fn with_simd<S: Simd>(self, _: S) -> usize {
                S::F64_LANES
            }
        }
        self.arch().dispatch(Count)
    }
}

/// Minimises every row. Returns `rows × unknowns` solutions and each row's outcome.
///
/// A block takes as long as its slowest row. So a first pass drops the *stragglers*, the few rows that need many steps,
/// and a second pass solves them together, again from their starting points. This changes no result, since no row
/// depends on the others in its block.
pub fn solve(problem: &PackedProblem, stopping: Stopping, instructions: Instructions) -> (Vec<f64>, Vec<Outcome>) {
    let unknowns = problem.unknowns();
    let mut solutions = vec![0.0; problem.rows() * unknowns];
    // A placeholder, which every task overwrites.
    let unsolved = Outcome { stop: Stop::Failed, iterations: 0, gradient_norm: f64::INFINITY };
    let mut outcomes = vec![unsolved; problem.rows()];

    // First pass: all rows.
    let cost =
        if problem.parts.iter().all(|part| part.geometry.has_constant_curvature()) { 1 } else { GENERAL_GEOMETRY_COST };
    // Every block size divides `MOST_LANES`, so a task is a whole number of blocks.
    let rows_per_task = (SLOTS_PER_TASK / cost / problem.slots.max(1)).next_multiple_of(MOST_LANES).max(MOST_LANES);
    let arch = instructions.arch();
    // Rows that fit in a single block gain nothing from being regrouped.
    let drops_stragglers = problem.rows() > MOST_LANES;
    let tasks = solutions.par_chunks_mut(rows_per_task * unknowns).zip(outcomes.par_chunks_mut(rows_per_task));
    tasks.enumerate().for_each(|(task, (solutions, outcomes))| {
        let rows = &Vec::from_iter(task * rows_per_task..task * rows_per_task + outcomes.len());
        arch.dispatch(Solve { problem, stopping, drops_stragglers, rows, solutions, outcomes });
    });

    // Second pass: the stragglers. A dropped row reports `IterationLimit`, but with fewer steps than the limit.
    let is_dropped =
        |outcome: Outcome| outcome.stop == Stop::IterationLimit && (outcome.iterations as usize) < stopping.iterations;
    let stragglers: Vec<usize> = (0..problem.rows()).filter(|&row| is_dropped(outcomes[row])).collect();
    let mut late_solutions = vec![0.0; stragglers.len() * unknowns];
    let mut late_outcomes = vec![unsolved; stragglers.len()];
    let tasks = late_solutions.par_chunks_mut(MOST_LANES * unknowns).zip(late_outcomes.par_chunks_mut(MOST_LANES));
    tasks.zip(stragglers.par_chunks(MOST_LANES)).for_each(|((solutions, outcomes), rows)| {
        arch.dispatch(Solve { problem, stopping, drops_stragglers: false, rows, solutions, outcomes });
    });
    for ((&row, solution), outcome) in stragglers.iter().zip(late_solutions.chunks_exact(unknowns)).zip(late_outcomes) {
        solutions[row * unknowns..][..unknowns].copy_from_slice(solution);
        outcomes[row] = outcome;
    }
    (solutions, outcomes)
}

/// Each row's objective and gradient at the problem's `starts`, which must be given.
pub fn evaluate(problem: &PackedProblem) -> (Vec<f64>, Vec<f64>) {
    Arch::new().dispatch(Evaluate(problem))
}

/// The order in which to put `rows` into blocks, as positions in `rows`.
///
/// Rows are sorted by their *system*, which is their pair of penalty matrix and preconditioner, so that the rows of
/// most blocks share those matrices. The last position is repeated to fill the last block, whose size is
/// `Lanes::COUNT`. The repeated lanes only write the same result again.
fn block_order<S: Simd>(problem: &PackedProblem, rows: &[usize]) -> Vec<usize> {
    // A run is a range of consecutive positions with the same system. Sorting runs is cheaper than sorting rows.
    let mut runs: Vec<Range<usize>> = Vec::new();
    for alike in rows.chunk_by(|&a, &b| problem.system_of_row[a] == problem.system_of_row[b]) {
        let first = runs.last().map_or(0, |run| run.end);
        runs.push(first..first + alike.len());
    }
    runs.sort_by_key(|run| problem.system_of_row[rows[run.start]]);
    let mut order = Vec::with_capacity(rows.len() + MOST_LANES);
    order.extend(runs.into_iter().flatten());
    let last = order.last().copied().unwrap_or(0);
    order.resize(order.len().next_multiple_of(Lanes::<S>::COUNT), last);
    order
}

/// One task of [`solve`], in the form that pulp dispatches to an instruction set.
struct Solve<'a> {
    problem: &'a PackedProblem<'a>,
    stopping: Stopping,
    /// Whether a block may stop its last few unfinished rows early, and leave them to the second pass.
    drops_stragglers: bool,
    /// The indices of the rows to solve.
    rows: &'a [usize],
    /// The solutions and the outcomes are in the order of `rows`.
    solutions: &'a mut [f64],
    outcomes: &'a mut [Outcome],
}

impl WithSimd for Solve<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let mut block = Block::new(Lanes::zero(simd), self.problem);
        let mut minimiser = Minimiser::new(Lanes::zero(simd), self.problem);
        let order = block_order::<S>(self.problem, self.rows);
        let ordered_rows: Vec<usize> = order.iter().map(|&position| self.rows[position]).collect();
        for (positions, rows) in order.chunks_exact(Lanes::<S>::COUNT).zip(ordered_rows.chunks_exact(Lanes::<S>::COUNT))
        {
            block.load(rows);
            // `minimiser.v` holds the unknowns of the block. `gather` copies rows of a matrix into its lanes, and
            // `scatter` copies the lanes back into rows.
            if self.problem.starts.is_empty() {
                // Start from the solution of the Euclidean approximation. The gradient is only scratch space here.
                block.flat_solution(&mut minimiser.v, &mut minimiser.gradient);
            } else {
                gather(&mut minimiser.v, self.problem.starts, rows);
            }
            let outcomes = minimiser.run(&mut block, self.stopping, self.drops_stragglers);
            scatter(&minimiser.v, self.solutions, positions);
            for (lane, &position) in positions.iter().enumerate() {
                self.outcomes[position] = outcomes.get(lane);
            }
        }
    }
}

/// The work of [`evaluate`], in the form that pulp dispatches to an instruction set.
struct Evaluate<'a>(&'a PackedProblem<'a>);

impl WithSimd for Evaluate<'_> {
    type Output = (Vec<f64>, Vec<f64>);

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> Self::Output {
        let problem = self.0;
        let zero = Lanes::zero(simd);
        let unknowns = problem.unknowns();
        let mut block = Block::new(zero, problem);
        let mut v = vec![zero; unknowns];
        let mut gradient = vec![zero; unknowns];
        let mut values = vec![0.0; problem.rows()];
        let mut gradients = vec![0.0; problem.rows() * unknowns];
        let all_rows: Vec<usize> = (0..problem.rows()).collect();
        for rows in block_order::<S>(problem, &all_rows).chunks_exact(Lanes::<S>::COUNT) {
            block.load(rows);
            gather(&mut v, problem.starts, rows);
            let value = block.evaluate(&v, &mut gradient);
            scatter(&[value], &mut values, rows);
            scatter(&gradient, &mut gradients, rows);
        }
        (values, gradients)
    }
}
