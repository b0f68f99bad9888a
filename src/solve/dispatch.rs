//! Chooses the engine that differentiates a batch of curve fits, and runs the solver on the CPU or the GPU.
//! There are three engines. The fused engine runs a whole solve in one kernel, the autodiff engine differentiates
//! tensor expressions with burn, and the reference engine has analytic gradients.
//!
//! A row is one independent fit, a slot is the place of one observation in a row, and a part is one factor of the
//! product manifold. The default solver has two stages. The first runs L-BFGS (on a GPU, possibly Barzilai-Borwein) on
//! all rows, and tries the failed rows again from another start. The second finishes the rows that ran out of
//! iterations by Levenberg-Marquardt on the CPU, unless a part has too many dimensions for that method.

use super::engines::fused::ProblemShape;
use super::engines::{fused, gpu};
use super::searches::line_search::ROUNDING;
use super::searches::retreat::{retry_failed, solve_with_retreat};
use super::searches::{descent, lbfgs, on_device, stalled};
use super::{Autodiff, CurveRows, Differentiate, Problem, Reference, Solution, Solver, SolverOptions};
use crate::manifold::Space;
use crate::manifold::tensors::backend::Backend;
use crate::message::{DEVICE, ENGINE};
use crate::{Device, Engine, Error, Result, Runtime};
use georidge_kernels::Stopping;
use rayon::prelude::*;
use std::sync::atomic::Ordering;
use std::time::Instant;

/// The target number of elements in a tensor on the CPU: enough to amortise the overhead of an operation, and few
/// enough for the cache.
const CPU_CHUNK_ELEMENTS: usize = 16_384;
/// The target number of elements in a tensor on a GPU.
const GPU_CHUNK_ELEMENTS: usize = 1 << 23;
/// The autodiff engine takes at least this many rows at once.
const FEWEST_CHUNK_ROWS: usize = 8;
/// The rows in one parallel task of the reference engine.
const REFERENCE_CHUNK_ROWS: usize = 64;

pub(super) fn gpu_failure(cause: impl std::fmt::Display) -> Error {
    // `DEVICE.with` writes the option as the user would type it, such as `--device cpu`.
    Error::engine(format!("the GPU failed or was lost ({cause}); {} does not need it", DEVICE.with("cpu")))
}

fn fastest_on_cpu(problem: &Problem) -> Engine {
    // An obstacle is a reason why the fused engine cannot solve the problem.
    match ProblemShape::of(problem).obstacle(&SolverOptions::default(), Device::Cpu) {
        None => Engine::Fused,
        Some(_) => Engine::Autodiff,
    }
}

/// Turns a panic into an error, because the GPU libraries panic when the device is lost.
fn catch_gpu_panic<T>(work: impl FnOnce() -> Result<T>) -> Result<T> {
    crate::util::unwinding::caught(work).map_err(gpu_failure)?
}

impl Runtime {
    pub(crate) fn backend(&self) -> Result<Backend> {
        match self.device {
            Device::Cpu => Ok(Backend::cpu()),
            Device::Gpu => gpu::backend(),
        }
    }

    /// Runs `work` on the chosen device. A missing or lost GPU is an error.
    pub(crate) fn on_device<T>(&self, work: impl FnOnce() -> Result<T>) -> Result<T> {
        if self.device == Device::Cpu {
            return work();
        }
        // The backend itself is not needed here. Asking for it fails if there is no GPU.
        self.backend()?;
        catch_gpu_panic(work)
    }

    /// The engine that will fit curves with this number of control points in `space`. It assumes that all control
    /// points of a row are parametrised around one point, and not each around a base point of its own.
    pub(crate) fn choose(
        &self,
        space: &Space,
        control_points: usize,
        solver_options: &SolverOptions,
    ) -> Result<Engine> {
        self.engine_for(ProblemShape { space, control_points, has_bases: false }, solver_options)
    }

    fn engine_for(&self, shape: ProblemShape, solver_options: &SolverOptions) -> Result<Engine> {
        if self.engine == Engine::Reference && self.device == Device::Gpu {
            return Err(Error::engine("the reference engine runs only on the CPU"));
        }
        self.backend()?;
        // `Reference::new` fails for a space without an analytic gradient.
        match self.engine {
            Engine::Autodiff => Ok(Engine::Autodiff),
            Engine::Reference => Reference::new(shape.space).map(|_| Engine::Reference),
            asked => match shape.obstacle(solver_options, self.device) {
                None => Ok(Engine::Fused),
                Some(_) if asked == Engine::Auto => Ok(Engine::Autodiff),
                Some(obstacle) => {
                    Err(Error::engine(format!("the fused engine {obstacle}; use {}", ENGINE.with("autodiff"))))
                }
            },
        }
    }

    pub(crate) fn solve(&self, problem: &Problem, solver_options: &SolverOptions) -> Result<Solution> {
        let start = Instant::now();
        let engine = self.engine_for(ProblemShape::of(problem), solver_options)?;
        let on_gpu = self.device == Device::Gpu;
        let has_levenberg_marquardt_stage =
            solver_options.solver == Solver::Lbfgs && stalled::applies_to(problem.space);
        let (first_stage, further_steps) =
            if has_levenberg_marquardt_stage { solver_options.split_iterations(on_gpu) } else { (*solver_options, 0) };

        let solve_on = |engine: Engine, problem: &Problem| {
            let once = |problem: &Problem| self.on_device(|| self.solve_once(engine, problem, &first_stage));
            // `solve_with_retreat` tries the failed rows again, from the start at which all unknowns are 0.
            if solver_options.solver == Solver::Lbfgs { solve_with_retreat(problem, once) } else { once(problem) }
        };
        let mut solution = solve_on(engine, problem)?;

        // The fused engine traces ("records") a part without a dedicated kernel into scalar formulas, and so loses its
        // calls of `detach` (stop gradient). Those calls may be what keeps a gradient finite. The autodiff engine
        // honours them, so it tries the failed rows again, unless the user asked for the fused engine.
        let chose_fused = self.engine == Engine::Auto && engine == Engine::Fused;
        if chose_fused && problem.space.parts.iter().any(fused::is_recorded) {
            retry_failed(problem, &mut solution, |failed| solve_on(Engine::Autodiff, &failed))?;
        }

        if further_steps > 0 {
            let finishes_on_gpu = false;
            let stopping = Stopping { iterations: further_steps, ..first_stage.stopping(finishes_on_gpu) };
            let engine = if on_gpu { fastest_on_cpu(problem) } else { engine };
            stalled::finish(problem, &mut solution, stopping, engine, self)?;
        }
        self.solver_nanoseconds.fetch_add(start.elapsed().as_nanos() as u64, Ordering::Relaxed);
        Ok(solution)
    }

    /// The objective's value and gradient for each row at the unknowns `v`, on the CPU. The problem must have no prior.
    pub(super) fn evaluate(&self, engine: Engine, problem: &Problem, v: &[f64]) -> Result<(Vec<f64>, Vec<f64>)> {
        if engine == Engine::Fused && problem.rows() > 0 {
            return Ok(fused::evaluate(problem, v));
        }
        let differentiate: &dyn Differentiate = match engine {
            Engine::Reference => &Reference::new(problem.space)?,
            _ => &Autodiff(Backend::cpu()),
        };
        let rows_per_chunk = (CPU_CHUNK_ELEMENTS / (problem.slots.max(1) * problem.space.size)).max(1);
        let mut values = Vec::new();
        let mut gradients = Vec::new();
        for (chunk, v) in v.chunks(rows_per_chunk * problem.unknowns()).enumerate() {
            let first = chunk * rows_per_chunk;
            let count = v.len() / problem.unknowns();
            let curves = CurveRows::new(problem, first..first + count);
            let (chunk_values, chunk_gradients) = differentiate.data_term(&curves, &Vec::from_iter(0..count), v);
            values.extend(chunk_values);
            gradients.extend(chunk_gradients);
        }
        Ok((values, gradients))
    }

    /// The weighted sum of squared distances at `v`, for each row of a problem without a prior.
    pub(crate) fn misfits(&self, problem: &Problem, v: &[f64]) -> Result<Vec<f64>> {
        Ok(self.evaluate(fastest_on_cpu(problem), problem, v)?.0)
    }

    fn solve_once(&self, engine: Engine, problem: &Problem, solver_options: &SolverOptions) -> Result<Solution> {
        // This fails if the work has been cancelled.
        self.proceed()?;
        match engine {
            _ if problem.rows() == 0 => Ok(Solution::default()),
            Engine::Fused => fused::solve(problem, solver_options, self),
            Engine::Reference => {
                self.in_chunks(problem, solver_options, &Reference::new(problem.space)?, REFERENCE_CHUNK_ROWS)
            }
            _ => {
                // Choose the rows per chunk so that the largest tensor has about the target number of elements.
                let largest_point = problem.space.parts.iter().map(|part| part.point.len()).max().unwrap_or(1);
                let observation_elements = problem.slots.max(1) * largest_point;
                let rows = match self.device {
                    Device::Cpu => CPU_CHUNK_ELEMENTS / observation_elements,
                    Device::Gpu => {
                        // De Casteljau's algorithm takes a number of geodesics that is quadratic in the number of
                        // control points. Each row may also have square matrices of its own.
                        let de_casteljau_elements = observation_elements * problem.control_points.pow(2);
                        let matrix_elements = problem.unknowns().pow(2);
                        GPU_CHUNK_ELEMENTS / de_casteljau_elements.max(matrix_elements)
                    }
                };
                self.in_chunks(problem, solver_options, &Autodiff(self.backend()?), rows.max(FEWEST_CHUNK_ROWS))
            }
        }
    }

    /// Solves `chunk` rows at a time: in parallel on the CPU, and in turn on a GPU.
    fn in_chunks(
        &self,
        problem: &Problem,
        solver_options: &SolverOptions,
        engine: &dyn Differentiate,
        chunk: usize,
    ) -> Result<Solution> {
        let backend = self.backend()?;
        let stopping = solver_options.stopping(backend.is_gpu());
        let solve = |first: usize| {
            let rows = first..problem.rows().min(first + chunk);
            match solver_options.solver {
                Solver::Lbfgs if backend.is_gpu() => on_device::minimise(problem, rows, &backend, stopping, self),
                Solver::Lbfgs => {
                    let curves = CurveRows::new(problem, rows.clone());
                    let data_term = |active: &[usize], v: &[f64]| Ok(engine.data_term(&curves, active, v));
                    lbfgs::minimise(problem, rows, &data_term, ROUNDING, stopping, self)
                }
                _ => descent::minimise(problem, rows, engine, solver_options, stopping, self),
            }
        };
        let firsts: Vec<usize> = (0..problem.rows()).step_by(chunk).collect();
        let solutions: Result<Vec<Solution>> = match self.device {
            Device::Cpu => firsts.into_par_iter().map(solve).collect(),
            Device::Gpu => firsts.into_iter().map(solve).collect(),
        };
        Ok(solutions?.into_iter().collect())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_panic_or_an_unreadable_tensor_on_the_gpu_is_an_error() {
        let panicked = catch_gpu_panic(|| -> Result<()> { panic!("device {} is lost", 0) });
        let unreadable = catch_gpu_panic(|| {
            // The library calls `abandon` when it cannot read a tensor back from the device.
            crate::util::unwinding::abandon("no mapping".into());
            Ok(())
        });
        for (result, cause) in [(panicked, "device 0 is lost"), (unreadable, "no mapping")] {
            let message = result.unwrap_err().to_string();
            assert!(message.contains(cause) && message.contains("--device cpu"), "{message}");
        }
    }
}
