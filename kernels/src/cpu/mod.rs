//! The fused solver in f64: a row per SIMD lane, on all threads of the current rayon pool.

mod angles;
mod block;
mod covariances;
mod curved;
mod matrices;
mod minimise;
mod recorded;
mod view;

pub(crate) use angles::exponential_terms;

use crate::lanes::{Lanes, MOST_LANES, gather, scatter};
use crate::{Outcome, PackedProblem, Stop, Stopping};
use block::Block;
use minimise::Minimiser;
use pulp::{Arch, Simd, WithSimd};
use rayon::prelude::*;
use std::ops::Range;

/// Observations per task: enough to pay for its scratch space.
const SLOTS_PER_TASK: usize = 6144;
/// Without constant curvature, each costs at least so many times as much.
const DEARER: usize = 8;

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

    /// The numbers in one register.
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
/// A block takes as long as its slowest row. So the few rows that need many steps start again together, which gives
/// the same numbers, since no row depends on its neighbours.
pub fn solve(problem: &PackedProblem, stopping: Stopping, instructions: Instructions) -> (Vec<f64>, Vec<Outcome>) {
    let unknowns = problem.unknowns();
    let mut solutions = vec![0.0; problem.rows() * unknowns];
    let unsolved = Outcome { stop: Stop::Failed, iterations: 0, gradient_norm: f64::INFINITY };
    let mut outcomes = vec![unsolved; problem.rows()];
    let cost = if problem.parts.iter().all(|part| part.geometry.has_constant_curvature()) { 1 } else { DEARER };
    let at_once = (SLOTS_PER_TASK / cost / problem.slots.max(1)).next_multiple_of(MOST_LANES).max(MOST_LANES);
    let arch = instructions.arch();
    let drops_stragglers = problem.rows() > MOST_LANES;
    let tasks = solutions.par_chunks_mut(at_once * unknowns).zip(outcomes.par_chunks_mut(at_once));
    tasks.enumerate().for_each(|(task, (solutions, outcomes))| {
        let rows = &Vec::from_iter(task * at_once..task * at_once + outcomes.len());
        arch.dispatch(Solve { problem, stopping, drops_stragglers, rows, solutions, outcomes });
    });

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

/// F and its gradient at the problem's starts, which must be given.
pub fn evaluate(problem: &PackedProblem) -> (Vec<f64>, Vec<f64>) {
    Arch::new().dispatch(Evaluate(problem))
}

/// Positions in `rows`, in the order of their systems, so that most blocks have just one.
/// The last is repeated to fill its block.
fn in_blocks<S: Simd>(problem: &PackedProblem, rows: &[usize]) -> Vec<usize> {
    let mut runs: Vec<Range<usize>> = Vec::new();
    for alike in rows.chunk_by(|&a, &b| problem.system_of_row[a] == problem.system_of_row[b]) {
        let first = runs.last().map_or(0, |run| run.end);
        runs.push(first..first + alike.len());
    }
    runs.sort_by_key(|run| problem.system_of_row[rows[run.start]]);
    let mut order = Vec::with_capacity(rows.len() + MOST_LANES);
    runs.into_iter().for_each(|run| order.extend(run));
    order.resize(order.len().next_multiple_of(Lanes::<S>::COUNT), order.last().copied().unwrap_or(0));
    order
}

struct Solve<'a> {
    problem: &'a PackedProblem<'a>,
    stopping: Stopping,
    drops_stragglers: bool,
    rows: &'a [usize],
    /// In the order of `rows`, as are the outcomes.
    solutions: &'a mut [f64],
    outcomes: &'a mut [Outcome],
}

impl WithSimd for Solve<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let mut block = Block::new(Lanes::zero(simd), self.problem);
        let mut minimiser = Minimiser::new(Lanes::zero(simd), self.problem);
        let order = in_blocks::<S>(self.problem, self.rows);
        let ordered_rows: Vec<usize> = order.iter().map(|&position| self.rows[position]).collect();
        for (positions, rows) in order.chunks_exact(Lanes::<S>::COUNT).zip(ordered_rows.chunks_exact(Lanes::<S>::COUNT))
        {
            block.load(rows);
            if self.problem.starts.is_empty() {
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

struct Evaluate<'a>(&'a PackedProblem<'a>);

impl WithSimd for Evaluate<'_> {
    type Output = (Vec<f64>, Vec<f64>);

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> Self::Output {
        let (problem, zero) = (self.0, Lanes::zero(simd));
        let unknowns = problem.unknowns();
        let mut block = Block::new(zero, problem);
        let (mut v, mut gradient) = (vec![zero; unknowns], vec![zero; unknowns]);
        let (mut values, mut gradients) = (vec![0.0; problem.rows()], vec![0.0; problem.rows() * unknowns]);
        for rows in in_blocks::<S>(problem, &Vec::from_iter(0..problem.rows())).chunks_exact(Lanes::<S>::COUNT) {
            block.load(rows);
            gather(&mut v, problem.starts, rows);
            let value = block.evaluate(&v, &mut gradient);
            scatter(&[value], &mut values, rows);
            scatter(&gradient, &mut gradients, rows);
        }
        (values, gradients)
    }
}
