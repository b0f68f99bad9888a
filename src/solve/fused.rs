//! The fused engine: hands a problem to the kernels.

use super::{Device, Outcome, Problem, Solution, Solver, SolverOptions, Status};
use crate::Result;
use crate::manifold::{Kind, Part, Space};
use georidge_kernels::cpu::{self, Instructions};
use georidge_kernels::{Geometry, PackedPart, PackedProblem, Stop, System};

/// Why the kernels cannot solve such problems, if they cannot.
#[cfg_attr(not(feature = "gpu"), allow(unused_variables))]
pub(super) fn objection(
    space: &Space,
    control_points: usize,
    solver_options: &SolverOptions,
    device: Device,
) -> Option<String> {
    if let Some(part) = space.parts.iter().find(|part| geometry(part).is_none()) {
        let limit = Geometry::MAX_CURVED_DIMENSION;
        return Some(format!(
            "covers Euclidean space, rotations, poses, and spheres and hyperbolic space up to dimension {limit}, not {}",
            part.name
        ));
    }
    #[cfg(feature = "gpu")]
    if device == Device::Gpu
        && !georidge_kernels::gpu::serves(&space.parts.iter().filter_map(geometry).collect::<Vec<_>>(), control_points)
    {
        return Some(format!("has no GPU kernel for {control_points} control points in dimension {}", space.dimension));
    }
    (solver_options.solver != Solver::Lbfgs).then(|| format!("has no solver {}", solver_options.solver))
}

fn geometry(part: &Part) -> Option<Geometry> {
    part.kind.and_then(Kind::geometry)
}

#[cfg(feature = "gpu")]
pub(crate) fn gpu() -> Result<&'static georidge_kernels::gpu::Gpu> {
    use georidge_kernels::gpu::Gpu;
    static OPENED: std::sync::OnceLock<Result<Gpu>> = std::sync::OnceLock::new();
    let open = || {
        Gpu::open().map_err(|cause| {
            crate::Error::engine(format!("no GPU adapter was found ({cause}); install a driver or use --device cpu"))
        })
    };
    OPENED.get_or_init(open).as_ref().map_err(Clone::clone)
}

/// A part's bases as the kernels want them: each point, and its frame if the part is curved.
fn packed_bases(problem: &Problem, part: &Part) -> Vec<f64> {
    let points = problem.bases.map_or(&[][..], |bases| &bases.points).chunks_exact(problem.space.size);
    let frame = |point: &[f64]| if part.is_flat() { Vec::new() } else { part.manifold.frames([point].into_iter()) };
    points.flat_map(|point| [point[part.point.clone()].to_vec(), frame(&point[part.point.clone()])].concat()).collect()
}

/// Calls `work` with the problem packed for the kernels.
pub(crate) fn with_packed<T>(problem: &Problem, starts: &[f64], work: impl FnOnce(&PackedProblem) -> T) -> T {
    let bases: Vec<Vec<f64>> = problem.space.parts.iter().map(|part| packed_bases(problem, part)).collect();
    let parts: Vec<PackedPart> = (problem.space.parts.iter().filter_map(geometry).zip(problem.weights).zip(&bases))
        .map(|((geometry, &weight), bases)| PackedPart { geometry, weight, bases })
        .collect();
    let systems: Vec<System> =
        problem.systems.iter().map(|system| System { penalty: &system.penalty, inverse: &system.inverse }).collect();
    work(&PackedProblem {
        parts: &parts,
        control_points: problem.control_points,
        slots: problem.slots,
        times: &problem.times,
        observations: &problem.observations,
        slot_weights: &problem.slot_weights,
        means: &problem.means,
        starts,
        systems: &systems,
        system_of_row: &problem.system_of_row,
    })
}

pub(super) fn solve(problem: &Problem, solver_options: &SolverOptions, device: Device) -> Result<Solution> {
    let on_gpu = device == Device::Gpu;
    let finds_own_starts = !on_gpu && problem.bases.is_none() && !problem.starts_at_bases;
    let starts = if finds_own_starts { Vec::new() } else { problem.starts(0..problem.rows()) };
    let stopping = solver_options.stopping(on_gpu);
    let (unknowns, outcomes) = with_packed(problem, &starts, |packed| -> Result<_> {
        #[cfg(feature = "gpu")]
        if on_gpu {
            return gpu()?
                .solve(packed, stopping)
                .map_err(|cause| crate::Error::engine(format!("the GPU failed: {cause}")));
        }
        Ok(cpu::solve(packed, stopping, Instructions::Detected))
    })?;
    let outcome = |found: georidge_kernels::Outcome| Outcome {
        status: match found.stop {
            Stop::Converged => Status::Converged,
            Stop::IterationLimit => Status::IterationLimit,
            Stop::Failed => Status::Failed,
        },
        iterations: found.iterations,
        gradient_norm: found.gradient_norm,
    };
    Ok(Solution { unknowns, outcomes: outcomes.into_iter().map(outcome).collect() })
}

/// The kernels' gradient of F at `v`, or `None` if they do not cover the problem.
pub(crate) fn gradients(problem: &Problem, v: &[f64], device: Device) -> Result<Option<Vec<f64>>> {
    if objection(problem.space, problem.control_points, &SolverOptions::default(), device).is_some() {
        return Ok(None);
    }
    with_packed(problem, v, |packed| {
        #[cfg(feature = "gpu")]
        if device == Device::Gpu {
            return gpu()?.gradients(packed).map(Some).map_err(crate::Error::engine);
        }
        Ok(Some(cpu::evaluate(packed).1))
    })
}
