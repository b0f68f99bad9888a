//! Chooses the engine for a problem, and runs it on the device.

use super::engines::fused::Outline;
use super::engines::{fused, gpu};
use super::searches::lbfgs_row::ROUNDING;
use super::searches::retreat::{retry_failed, solve_with_retreat};
use super::searches::{descent, lbfgs, on_device, stalled};
use super::{Autodiff, CurveRows, Differentiate, Problem, Reference, Solution, Solver, SolverOptions};
use crate::manifold::Space;
use crate::manifold::tensors::backend::Backend;
use crate::{Device, Engine, Error, Result, Runtime};
use georidge_kernels::Stopping;
use rayon::prelude::*;
use std::sync::atomic::Ordering;
use std::time::Instant;

/// Numbers per tensor on the CPU: enough to hide an operation's cost, few enough for the cache.
const CPU_CHUNK_NUMBERS: usize = 16_384;
const GPU_CHUNK_NUMBERS: usize = 1 << 23;

pub(super) fn gpu_failure(cause: impl std::fmt::Display) -> Error {
    Error::engine(format!("the GPU failed or was lost ({cause}); --device cpu does not need it"))
}

fn fastest_on_cpu(problem: &Problem) -> Engine {
    match Outline::of(problem).objection(&SolverOptions::default(), Device::Cpu) {
        None => Engine::Fused,
        Some(_) => Engine::Autodiff,
    }
}

/// A GPU's libraries panic when it is lost.
fn survived<T>(work: impl FnOnce() -> Result<T>) -> Result<T> {
    crate::util::unwinding::caught(work).map_err(gpu_failure)?
}

impl Runtime {
    pub(crate) fn backend(&self) -> Result<Backend> {
        match self.device {
            Device::Cpu => Ok(Backend::cpu()),
            Device::Gpu => gpu::backend(),
        }
    }

    /// Runs work that uses the device, which must be there.
    pub(crate) fn on_device<T>(&self, work: impl FnOnce() -> Result<T>) -> Result<T> {
        if self.device == Device::Cpu {
            return work();
        }
        self.backend()?;
        survived(work)
    }

    /// The engine that will solve such problems, if their bases are their anchors.
    pub(crate) fn choose(
        &self,
        space: &Space,
        control_points: usize,
        solver_options: &SolverOptions,
    ) -> Result<Engine> {
        self.engine_for(Outline { space, control_points, has_bases: false }, solver_options)
    }

    fn engine_for(&self, outline: Outline, solver_options: &SolverOptions) -> Result<Engine> {
        if self.engine == Engine::Reference && self.device == Device::Gpu {
            return Err(Error::engine("the reference engine runs only on the CPU"));
        }
        self.backend()?;
        match self.engine {
            Engine::Autodiff => Ok(Engine::Autodiff),
            Engine::Reference => Reference::new(outline.space).map(|_| Engine::Reference),
            asked => match outline.objection(solver_options, self.device) {
                None => Ok(Engine::Fused),
                Some(_) if asked == Engine::Auto => Ok(Engine::Autodiff),
                Some(objection) => Err(Error::engine(format!("the fused engine {objection}; use --engine autodiff"))),
            },
        }
    }

    pub(crate) fn solve(&self, problem: &Problem, solver_options: &SolverOptions) -> Result<Solution> {
        let start = Instant::now();
        let engine = self.engine_for(Outline::of(problem), solver_options)?;
        let on_gpu = self.device == Device::Gpu;
        let can_finish = solver_options.solver == Solver::Lbfgs && stalled::serves(problem.space);
        let (solver_options, further_steps) =
            if can_finish { solver_options.divided(on_gpu) } else { (*solver_options, 0) };
        let solver_options = &solver_options;
        let solve_on = |engine: Engine, problem: &Problem| {
            let once = |problem: &Problem| self.on_device(|| self.solve_once(engine, problem, solver_options));
            if solver_options.solver == Solver::Lbfgs { solve_with_retreat(problem, once) } else { once(problem) }
        };
        let mut solution = solve_on(engine, problem)?;
        // A recording does not see `detach`, with which an author may have kept a gradient finite.
        if (self.engine, engine) == (Engine::Auto, Engine::Fused) && problem.space.parts.iter().any(fused::is_recorded)
        {
            retry_failed(problem, &mut solution, |failed| solve_on(Engine::Autodiff, &failed))?;
        }
        if further_steps > 0 {
            let stopping = Stopping { iterations: further_steps, ..solver_options.stopping(false) };
            let engine = if on_gpu { fastest_on_cpu(problem) } else { engine };
            stalled::finish(problem, &mut solution, stopping, engine, self)?;
        }
        self.solver_nanoseconds.fetch_add(start.elapsed().as_nanos() as u64, Ordering::Relaxed);
        Ok(solution)
    }

    /// The values and gradients at `v` of a problem without a prior, on the CPU.
    pub(super) fn evaluate(&self, engine: Engine, problem: &Problem, v: &[f64]) -> Result<(Vec<f64>, Vec<f64>)> {
        if engine == Engine::Fused && problem.rows() > 0 {
            return Ok(fused::evaluate(problem, v));
        }
        let differentiate: &dyn Differentiate = match engine {
            Engine::Reference => &Reference::new(problem.space)?,
            _ => &Autodiff(Backend::cpu()),
        };
        let at_once = (CPU_CHUNK_NUMBERS / (problem.slots.max(1) * problem.space.size)).max(1);
        let (mut values, mut gradients) = (Vec::new(), Vec::new());
        for (chunk, v) in v.chunks(at_once * problem.unknowns()).enumerate() {
            let (first, count) = (chunk * at_once, v.len() / problem.unknowns());
            let found =
                differentiate.data_term(&CurveRows::new(problem, first..first + count), &Vec::from_iter(0..count), v);
            values.extend(found.0);
            gradients.extend(found.1);
        }
        Ok((values, gradients))
    }

    /// H at `v` for each row of a problem without a prior, by the fastest engine of the CPU.
    pub(crate) fn misfits(&self, problem: &Problem, v: &[f64]) -> Result<Vec<f64>> {
        Ok(self.evaluate(fastest_on_cpu(problem), problem, v)?.0)
    }

    fn solve_once(&self, engine: Engine, problem: &Problem, solver_options: &SolverOptions) -> Result<Solution> {
        self.proceed()?;
        match engine {
            _ if problem.rows() == 0 => Ok(Solution::default()),
            Engine::Fused => fused::solve(problem, solver_options, self),
            Engine::Reference => self.in_chunks(problem, solver_options, &Reference::new(problem.space)?, 64),
            _ => {
                let columns =
                    problem.slots.max(1) * problem.space.parts.iter().map(|part| part.point.len()).max().unwrap_or(1);
                let rows = match self.device {
                    Device::Cpu => CPU_CHUNK_NUMBERS / columns,
                    Device::Gpu => {
                        GPU_CHUNK_NUMBERS / (columns * problem.control_points.pow(2)).max(problem.unknowns().pow(2))
                    }
                };
                self.in_chunks(problem, solver_options, &Autodiff(self.backend()?), rows.max(8))
            }
        }
    }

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
        let pieces: Result<Vec<Solution>> = match self.device {
            Device::Cpu => firsts.into_par_iter().map(solve).collect(),
            Device::Gpu => firsts.into_iter().map(solve).collect(),
        };
        Ok(pieces?.into_iter().collect())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_panic_or_an_unreadable_tensor_on_the_gpu_is_an_error() {
        let panicked = survived(|| -> Result<()> { panic!("device {} is lost", 0) });
        let unreadable = survived(|| {
            crate::util::unwinding::abandon("no mapping".into());
            Ok(())
        });
        for (result, cause) in [(panicked, "device 0 is lost"), (unreadable, "no mapping")] {
            let message = result.unwrap_err().to_string();
            assert!(message.contains(cause) && message.contains("--device cpu"), "{message}");
        }
    }
}
