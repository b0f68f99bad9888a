//! The ridge solver's rounds of dispatches.
//!
//! A row first takes Newton steps with the flat Hessian, which solve a short window in two gradients. A row whose
//! steps shrink too slowly goes on with Gauss-Newton steps, in a kernel that most jobs never need to compile.

use super::device::{Dispatch, chunk_rows};
use super::packing::{Packer, Task};
use super::source::{Kernel, Method, Shape};
use super::{Gpu, GpuError, MAX_ROUNDS};
use crate::tape::Tape;
use crate::{Outcome, PackedProblem, Stop, Stopping};

/// The kernels are unrolled, so these bound their code and registers.
const MAX_UNKNOWNS: usize = 48;
const MAX_INSTRUCTIONS: usize = 20_000;
/// The loop rounds in one call of a misfit on one slot, with that of the loop around the call.
const ROUNDS_PER_CALL: usize = 3;
/// A longer row would get too few steps in a dispatch.
const FEWEST_STEPS: usize = 4;
/// The slots that one thread sums in [`Gpu::data_terms`], times the parts.
const TERMS_PER_BLOCK: usize = 256;
/// The flat steps of a row. Each at least halves the gradient.
const FLAT_STEPS: usize = 12;

/// After its correction, a solver's thread writes its stop, steps, gradient norm and damping.
const OUTCOME_WORDS: usize = 4;
/// The stops of `shaders/data_term.wgsl`. None is 0, which is what a lost device leaves in a buffer.
const CONVERGED: f32 = 1.0;
const UNFINISHED: f32 = 2.0;
const FAILED: f32 = 3.0;

/// Why no kernel is made from the tapes of a product's parts, if none is.
pub fn objection(tapes: &[&Tape], unknowns: usize) -> Option<String> {
    let instructions: usize = tapes.iter().map(|tape| tape.instructions()).sum();
    if unknowns > MAX_UNKNOWNS {
        Some(format!("it would have {unknowns} unknowns, and the most is {MAX_UNKNOWNS}"))
    } else if instructions > MAX_INSTRUCTIONS {
        Some(format!("its tape has {instructions} instructions, and the most is {MAX_INSTRUCTIONS}"))
    } else {
        None
    }
}

/// The calls of a misfit in a Gauss-Newton step, per slot.
fn calls_per_slot(dimension: usize, parts: usize) -> usize {
    dimension + parts
}

/// Whether rows of this length are too long for [`Gpu::solve`], and must be steered with [`Gpu::data_terms`].
pub fn is_too_long(slots: usize, dimension: usize, parts: usize) -> bool {
    slots * calls_per_slot(dimension, parts) * ROUNDS_PER_CALL * (FEWEST_STEPS + 1) > MAX_ROUNDS
}

/// The calls of a misfit on one slot that an evaluation of a row amounts to, and their operations.
fn cost(shape: &Shape, slots: usize, method: Method) -> (usize, usize) {
    let mut calls = 0;
    let mut work = shape.unknowns().pow(3);
    for part in &shape.parts {
        let per_slot = if method == Method::GaussNewton { calls_per_slot(part.geometry.dimension(), 1) } else { 1 };
        calls += slots * per_slot;
        work += slots * per_slot * (part.tape.instructions() + shape.unknowns().pow(2));
    }
    (calls, work)
}

impl Gpu {
    /// Minimises every row from the problem's starts, which must be given. The rows must not be [too long](is_too_long).
    pub fn solve(&self, problem: &PackedProblem, stopping: Stopping) -> Result<(Vec<f64>, Vec<Outcome>), GpuError> {
        let packer = Packer::new(problem);
        let size = problem.unknowns();
        let mut solutions = problem.starts.to_vec();
        let unsolved = Outcome { stop: Stop::IterationLimit, iterations: 0, gradient_norm: f64::INFINITY };
        let mut outcomes = vec![unsolved; problem.rows()];
        let whole_row = |row: usize| Task { row, slots: 0..packer.used_slots(row), damping: 0.0 };
        let mut tasks: Vec<Task> = (0..problem.rows()).map(whole_row).collect();

        // Around bases the curves are long, and the flat Hessian seldom suffices.
        let has_bases = problem.parts.iter().any(|part| !part.bases.is_empty());
        let mut method = if has_bases { Method::GaussNewton } else { Method::FlatSteps };
        while !tasks.is_empty() {
            // Neighbouring threads wait for each other, so they should have rows of like length.
            tasks.sort_by_key(|task| task.slots.len());
            let slots = tasks.last().map_or(0, |task| task.slots.len());
            let (calls, work) = cost(&packer.shape, slots, method);
            let taken = tasks.iter().map(|task| outcomes[task.row].iterations as usize).max().unwrap_or(0);
            let mut steps = (MAX_ROUNDS / (ROUNDS_PER_CALL * calls + 1)).max(2) - 1;
            steps = steps.min(stopping.iterations - taken);
            if method == Method::FlatSteps {
                steps = steps.min(FLAT_STEPS);
            }

            let starts = solutions.clone();
            let prepare = |chunk: &&[Task]| Dispatch {
                inputs: packer
                    .pack(chunk, &starts, method, Stopping { iterations: steps, ..stopping })
                    .map(|numbers| self.upload(&numbers)),
                rows: chunk.len(),
                outputs_per_row: size + OUTCOME_WORDS,
            };
            let mut unfinished = Vec::new();
            let read = |chunk: &[Task], outputs: &[f32]| {
                for (task, output) in chunk.iter().zip(outputs.chunks_exact(size + OUTCOME_WORDS)) {
                    let (correction, end) = output.split_at(size);
                    let outcome = &mut outcomes[task.row];
                    outcome.stop = match end[0] {
                        CONVERGED => Stop::Converged,
                        UNFINISHED => Stop::IterationLimit,
                        FAILED => Stop::Failed,
                        _ => return Err(GpuError::lost()),
                    };
                    outcome.iterations += end[1] as u32;
                    outcome.gradient_norm = end[2].into();
                    for (entry, &change) in solutions[task.row * size..].iter_mut().zip(correction) {
                        *entry += f64::from(change);
                    }
                    let has_given_up = method == Method::GaussNewton && (end[1] as usize) < steps;
                    let has_steps_left = (outcome.iterations as usize) < stopping.iterations;
                    if outcome.stop == Stop::IterationLimit && has_steps_left && !has_given_up {
                        unfinished.push(Task { damping: end[3], ..task.clone() });
                    }
                }
                Ok(())
            };
            let chunks = tasks.chunks(chunk_rows(packer.bytes_per_row(slots), work * (steps + 1)));
            self.run(&Kernel::Ridge(method, packer.shape.clone()), chunks, prepare, read)?;
            if method == Method::GaussNewton && taken + steps == stopping.iterations {
                break;
            }
            tasks = unfinished;
            method = Method::GaussNewton;
        }
        Ok((solutions, outcomes))
    }

    /// The data term of some rows, and its gradient. `points` has a `v` for every row of the problem.
    ///
    /// Each thread sums one block of slots, and the host adds the blocks in f64. So a row may have any length.
    pub fn data_terms(
        &self,
        problem: &PackedProblem,
        rows: &[usize],
        points: &[f64],
    ) -> Result<(Vec<f64>, Vec<f64>), GpuError> {
        let packer = Packer::new(problem);
        let size = problem.unknowns();
        let block = TERMS_PER_BLOCK.div_ceil(problem.parts.len());
        let mut tasks = Vec::new();
        let mut owners = Vec::new();
        for (position, &row) in rows.iter().enumerate() {
            let slots = packer.used_slots(row);
            for first in (0..slots).step_by(block) {
                tasks.push(Task { row, slots: first..slots.min(first + block), damping: 0.0 });
                owners.push(position);
            }
        }

        // A thread writes its gradient, its value and a stop.
        let outputs_per_row = size + 2;
        let no_steps = Stopping { tolerance: 0.0, iterations: 0 };
        let prepare = |chunk: &&[Task]| Dispatch {
            inputs: packer.pack(chunk, points, Method::Gradient, no_steps).map(|numbers| self.upload(&numbers)),
            rows: chunk.len(),
            outputs_per_row,
        };
        let mut values = vec![0.0; rows.len()];
        let mut gradients = vec![0.0; rows.len() * size];
        let mut owners = owners.into_iter();
        let read = |_: &[Task], outputs: &[f32]| {
            for (output, owner) in outputs.chunks_exact(outputs_per_row).zip(owners.by_ref()) {
                if output[size + 1] != CONVERGED {
                    return Err(GpuError::lost());
                }
                values[owner] += f64::from(output[size]);
                for (sum, &slope) in gradients[owner * size..][..size].iter_mut().zip(output) {
                    *sum += f64::from(slope);
                }
            }
            Ok(())
        };
        let slots = block.min(problem.slots);
        let work = cost(&packer.shape, slots, Method::Gradient).1;
        let chunks = tasks.chunks(chunk_rows(packer.bytes_per_row(slots), work));
        self.run(&Kernel::Ridge(Method::Gradient, packer.shape.clone()), chunks, prepare, read)?;
        Ok((values, gradients))
    }
}
