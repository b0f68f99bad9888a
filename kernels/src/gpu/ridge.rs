//! The host side of the GPU solver for Bézier ridge regression. One thread fits one curve (a *row*).
//!
//! A row first takes quasi-Newton steps with the *flat* Hessian, which is the Hessian that the problem would have
//! without curvature. A curve that covers a short distance needs only two evaluations of the gradient. A row that
//! converges too slowly continues with Levenberg-Marquardt (damped Gauss-Newton) steps, in a second kernel that is
//! compiled only if needed. Drivers limit the duration of a *dispatch* (one launch of a kernel), so unfinished rows are
//! dispatched again.
//!
//! A *slot* is one observation of a row, and a *part* is one factor of the product manifold. A part's *misfit* is the
//! shader function for its data term `Σ w dist²`, generated from its [`Tape`] of scalar instructions.

use super::device::{Dispatch, chunk_rows};
use super::packing::{Packer, Task};
use super::source::{Kernel, Method, RidgeShape};
use super::{Gpu, GpuError, MAX_LOOP_ITERATIONS};
use crate::tape::Tape;
use crate::{Outcome, PackedProblem, Stop, Stopping};

/// The most unknowns in a row. The kernels are unrolled, so this bounds their length and their registers.
const MAX_UNKNOWNS: usize = 48;
/// The most instructions in the tapes of all parts together.
const MAX_INSTRUCTIONS: usize = 20_000;
/// Drivers limit a thread's loop iterations to [`MAX_LOOP_ITERATIONS`]. Evaluating a misfit on one slot is charged this
/// many iterations against that limit, including the loop around the call.
const LOOP_ITERATIONS_PER_CALL: usize = 3;
/// [`Gpu::solve`] takes only rows for which this many steps fit in one dispatch.
const FEWEST_STEPS: usize = 4;
/// The number of squared distances that one thread sums in [`Gpu::data_terms`]. Each slot has one per part.
const TERMS_PER_BLOCK: usize = 256;
/// The most steps that a row takes with the flat Hessian. Each must at least halve the gradient.
const MAX_FLAT_STEPS: usize = 12;

/// The number of f32 that a solver's thread writes after the change in its unknowns. They are its status, its number of
/// steps, its gradient norm and its Levenberg-Marquardt damping.
const OUTCOME_WORDS: usize = 4;
/// The status codes of `shaders/data_term.wgsl`. They avoid 0, which is what a lost device leaves in a buffer.
const CONVERGED: f32 = 1.0;
const UNFINISHED: f32 = 2.0;
const FAILED: f32 = 3.0;

/// The reason why no kernel can be generated for parts with these tapes, or `None` if one can.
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

/// The number of misfit calls per slot in a Gauss-Newton step. Each part needs one call for its value, and one more for
/// the finite difference along each of its coordinates. `dimension` is the sum over the `parts`.
fn calls_per_slot(dimension: usize, parts: usize) -> usize {
    dimension + parts
}

/// Whether rows of this length are too long for [`Gpu::solve`]. The host must then minimise them itself, with values
/// and gradients from [`Gpu::data_terms`].
pub fn is_too_long(slots: usize, dimension: usize, parts: usize) -> bool {
    // The starting point takes one evaluation more than the steps do.
    slots * calls_per_slot(dimension, parts) * LOOP_ITERATIONS_PER_CALL * (FEWEST_STEPS + 1) > MAX_LOOP_ITERATIONS
}

/// The cost of evaluating one row once.
struct Cost {
    /// The calls of a misfit on one slot.
    calls: usize,
    /// An estimate of the arithmetic operations.
    work: usize,
}

fn cost(shape: &RidgeShape, slots: usize, method: Method) -> Cost {
    let mut calls = 0;
    // Solving for a step costs about n³ operations for n unknowns, and each call adds about n² to its instructions.
    let mut work = shape.unknowns().pow(3);
    for part in &shape.parts {
        let one_part = 1;
        let gauss_newton_calls = calls_per_slot(part.geometry.dimension(), one_part);
        let per_slot = if method == Method::GaussNewton { gauss_newton_calls } else { 1 };
        calls += slots * per_slot;
        work += slots * per_slot * (part.tape.instructions() + shape.unknowns().pow(2));
    }
    Cost { calls, work }
}

impl Gpu {
    /// Minimises every row from the problem's starts, which must be given. Returns `rows × unknowns` solutions and each
    /// row's outcome. The rows must not be [too long](is_too_long).
    pub fn solve(&self, problem: &PackedProblem, stopping: Stopping) -> Result<(Vec<f64>, Vec<Outcome>), GpuError> {
        // The packer lays out rows in the buffers that the kernels read. Its `shape` is the structure of the problem
        // without the data, which determines the source of the kernels.
        let packer = Packer::new(problem);
        let size = problem.unknowns();
        let mut solutions = problem.starts.to_vec();
        let unsolved = Outcome { stop: Stop::IterationLimit, iterations: 0, gradient_norm: f64::INFINITY };
        let mut outcomes = vec![unsolved; problem.rows()];
        // A task is one thread's work. `used_slots` omits the empty slots at the end of a row, and a damping of 0 means
        // that there is no earlier value to resume from.
        let whole_row = |row: usize| Task { row, slots: 0..packer.used_slots(row), damping: 0.0 };
        let mut tasks: Vec<Task> = (0..problem.rows()).map(whole_row).collect();

        // Each control point is given by a tangent vector at a base point. A problem lists base points only if they
        // differ, which is so for curves that cover a long distance. There the flat Hessian seldom suffices, so the
        // flat steps are skipped.
        let has_base_points = problem.parts.iter().any(|part| !part.bases.is_empty());
        let mut method = if has_base_points { Method::GaussNewton } else { Method::FlatSteps };
        while !tasks.is_empty() {
            // Neighbouring threads wait for each other, so they should have rows of similar length.
            tasks.sort_by_key(|task| task.slots.len());
            let slots = tasks.last().map_or(0, |task| task.slots.len());
            let Cost { calls, work } = cost(&packer.shape, slots, method);

            // Take as many steps as the driver's loop limit allows, less one evaluation for the starting point, but at
            // least one. The `+ 1` counts the loop over the steps itself. All rows get the same number of steps, so the
            // row that has `taken` the most decides how many are left.
            let taken = tasks.iter().map(|task| outcomes[task.row].iterations as usize).max().unwrap_or(0);
            let mut steps = (MAX_LOOP_ITERATIONS / (LOOP_ITERATIONS_PER_CALL * calls + 1)).max(2) - 1;
            steps = steps.min(stopping.iterations - taken);
            if method == Method::FlatSteps {
                steps = steps.min(MAX_FLAT_STEPS);
            }

            // `prepare` needs a copy, because `read` updates the solutions while later chunks are still being packed.
            let starts = solutions.clone();
            let limits = Stopping { iterations: steps, ..stopping };
            let prepare = |chunk: &&[Task]| Dispatch {
                inputs: packer.pack(chunk, &starts, method, limits).map(|numbers| self.upload(&numbers)),
                rows: chunk.len(),
                outputs_per_row: size + OUTCOME_WORDS,
            };
            let mut unfinished = Vec::new();
            let read = |chunk: &[Task], outputs: &[f32]| {
                for (task, output) in chunk.iter().zip(outputs.chunks_exact(size + OUTCOME_WORDS)) {
                    let (correction, report) = output.split_at(size);
                    let [status, steps_taken, gradient_norm, damping]: [f32; OUTCOME_WORDS] =
                        std::array::from_fn(|k| report[k]);
                    let outcome = &mut outcomes[task.row];
                    outcome.stop = match status {
                        CONVERGED => Stop::Converged,
                        UNFINISHED => Stop::IterationLimit,
                        FAILED => Stop::Failed,
                        // The thread has written no status, as happens when the device is lost.
                        _ => return Err(GpuError::lost()),
                    };
                    outcome.iterations += steps_taken as u32;
                    outcome.gradient_norm = gradient_norm.into();
                    for (entry, &change) in solutions[task.row * size..].iter_mut().zip(correction) {
                        *entry += f64::from(change);
                    }

                    // If the Gauss-Newton kernel leaves a row unfinished with steps to spare, then its damping has
                    // grown past the shader's upper limit, and another dispatch would not help.
                    let has_given_up = method == Method::GaussNewton && (steps_taken as usize) < steps;
                    let has_steps_left = (outcome.iterations as usize) < stopping.iterations;
                    if outcome.stop == Stop::IterationLimit && has_steps_left && !has_given_up {
                        unfinished.push(Task { damping, ..task.clone() });
                    }
                }
                Ok(())
            };
            // `chunk_rows` is the number of rows that fit within one dispatch's limits on bytes and arithmetic.
            let chunks = tasks.chunks(chunk_rows(packer.bytes_per_row(slots), work * (steps + 1)));
            self.run(&Kernel::Ridge(method, packer.shape.clone()), chunks, prepare, read)?;
            // This dispatch has used up the limit on steps, so another would get none.
            if method == Method::GaussNewton && taken + steps == stopping.iterations {
                break;
            }
            tasks = unfinished;
            method = Method::GaussNewton;
        }
        Ok((solutions, outcomes))
    }

    /// The data term `Σ w dist²` of each of the `rows`, and its gradient. `points` has the unknowns of every row of the
    /// problem.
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
        // For each task, the position in `rows` of the row that it belongs to.
        let mut owners = Vec::new();
        for (position, &row) in rows.iter().enumerate() {
            let slots = packer.used_slots(row);
            for first in (0..slots).step_by(block) {
                tasks.push(Task { row, slots: first..slots.min(first + block), damping: 0.0 });
                owners.push(position);
            }
        }

        // A thread writes its gradient, its value and a status.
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
                let gradient = &output[..size];
                let value = output[size];
                let status = output[size + 1];
                // This kernel takes no steps. It writes `CONVERGED` only to show that the thread has run.
                if status != CONVERGED {
                    return Err(GpuError::lost());
                }
                values[owner] += f64::from(value);
                for (sum, &partial) in gradients[owner * size..][..size].iter_mut().zip(gradient) {
                    *sum += f64::from(partial);
                }
            }
            Ok(())
        };
        let slots = block.min(problem.slots);
        let work = cost(&packer.shape, slots, Method::Gradient).work;
        let chunks = tasks.chunks(chunk_rows(packer.bytes_per_row(slots), work));
        self.run(&Kernel::Ridge(Method::Gradient, packer.shape.clone()), chunks, prepare, read)?;
        Ok((values, gradients))
    }
}
