//! The fused engine: hands a problem to the kernels.

use super::{Device, Outcome, Problem, Solution, Solver, SolverOptions, Status, record};
use crate::Result;
use crate::linalg::{Matrix, spectral};
use crate::manifold::{Kind, Part, Space};
use georidge_kernels::cpu::{self, Instructions};
use georidge_kernels::{Geometry, PackedPart, PackedProblem, Stop, System};

/// What decides whether the kernels serve a problem.
#[derive(Clone, Copy)]
pub(crate) struct Outline<'a> {
    pub space: &'a Space,
    pub control_points: usize,
    pub has_bases: bool,
}

impl<'a> Outline<'a> {
    pub fn of(problem: &Problem<'a>) -> Self {
        Self { space: problem.space, control_points: problem.control_points, has_bases: problem.bases.is_some() }
    }

    /// Why the kernels cannot solve such problems, if they cannot.
    pub(super) fn objection(self, solver_options: &SolverOptions, device: Device) -> Option<String> {
        let Self { space, control_points, has_bases } = self;
        if solver_options.solver != Solver::Lbfgs {
            return Some(format!("has no solver {}", solver_options.solver));
        }
        let lacks_kernel = |part: &&Part| device == Device::Gpu && !geometry(part).has_constant_curvature();
        if let Some(part) = space.parts.iter().find(lacks_kernel) {
            return Some(format!("has no GPU kernel for {}", part.name));
        }
        #[cfg(feature = "gpu")]
        if device == Device::Gpu
            && !georidge_kernels::gpu::serves(&space.parts.iter().map(geometry).collect::<Vec<_>>(), control_points)
        {
            return Some(format!(
                "has no GPU kernel for {control_points} control points in dimension {}",
                space.dimension
            ));
        }
        space.parts.iter().filter(|part| is_recorded(part)).find_map(|part| {
            let reason = record::tape(part, control_points, has_bases).as_ref().as_ref().err()?.clone();
            Some(format!("does not cover {}: {reason}", part.name))
        })
    }
}

fn geometry(part: &Part) -> Geometry {
    part.kind.and_then(Kind::geometry).unwrap_or(Geometry::Recorded(part.tangent.len()))
}

pub(crate) fn is_recorded(part: &Part) -> bool {
    matches!(geometry(part), Geometry::Recorded(_))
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

/// A part of some whole points, as the kernels want their bases and anchors.
fn packed_points(space: &Space, part: &Part, points: &[f64]) -> Vec<f64> {
    let own = || points.chunks_exact(space.size).map(|point| &point[part.point.clone()]);
    match geometry(part) {
        _ if points.is_empty() => Vec::new(),
        Geometry::Flat(_) => own().flatten().copied().collect(),
        Geometry::Covariance(size) => {
            let power =
                |point: &[f64], power: f64| spectral(&Matrix::from_column_slice(size, size, point), |x| x.powf(power));
            own()
                .flat_map(|point| [0.5, -0.5].map(|exponent| Vec::from(power(point, exponent).data)))
                .flatten()
                .collect()
        }
        _ => {
            let frames = part.manifold.frames(own());
            let charts = own().zip(frames.chunks_exact(part.point.len() * part.tangent.len()));
            charts.flat_map(|(point, frame)| [point, frame]).collect::<Vec<_>>().concat()
        }
    }
}

/// Calls `work` with the problem packed for the kernels, which must serve it.
pub(crate) fn with_packed<T>(problem: &Problem, starts: &[f64], work: impl FnOnce(&PackedProblem) -> T) -> T {
    let (space, bases) = (problem.space, problem.bases.map_or(&[][..], |bases| &bases.points));
    let pack = |part: &Part| {
        let tape = is_recorded(part).then(|| record::tape(part, problem.control_points, problem.bases.is_some()));
        let anchors = if tape.is_some() { &problem.anchors[..] } else { &[] };
        (packed_points(space, part, bases), packed_points(space, part, anchors), tape)
    };
    let packed: Vec<_> = space.parts.iter().map(pack).collect();
    let parts: Vec<PackedPart> = (space.parts.iter().zip(problem.weights).zip(&packed))
        .map(|((part, &weight), (bases, anchors, tape))| PackedPart {
            geometry: geometry(part),
            weight,
            bases,
            anchors,
            tape: tape.as_deref().and_then(|tape| tape.as_ref().ok()),
        })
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

/// Whether a row is too long for one thread of a GPU.
#[cfg_attr(not(feature = "gpu"), allow(unused_variables))]
pub(super) fn is_too_long(problem: &Problem, device: Device) -> bool {
    #[cfg(feature = "gpu")]
    if device == Device::Gpu {
        return problem.slots * problem.space.parts.len() > georidge_kernels::gpu::MAX_TERMS;
    }
    false
}

pub(super) fn solve(problem: &Problem, solver_options: &SolverOptions, device: Device) -> Result<Solution> {
    let on_gpu = device == Device::Gpu;
    let finds_own_starts = !on_gpu && problem.bases.is_none() && !problem.starts_at_bases;
    let starts = if finds_own_starts { Vec::new() } else { problem.starts(0..problem.rows()) };
    let stopping = solver_options.stopping(on_gpu);
    let (unknowns, outcomes) = with_packed(problem, &starts, |packed| -> Result<_> {
        #[cfg(feature = "gpu")]
        if on_gpu {
            return gpu()?.solve(packed, stopping).map_err(super::runtime::gpu_failure);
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

/// F and its gradient at `v`, on the CPU, for a problem that the kernels serve.
pub(super) fn evaluate(problem: &Problem, v: &[f64]) -> (Vec<f64>, Vec<f64>) {
    with_packed(problem, v, cpu::evaluate)
}

/// The kernels' gradient of F at `v`, or `None` if they do not cover the problem.
pub(crate) fn gradients(problem: &Problem, v: &[f64], device: Device) -> Result<Option<Vec<f64>>> {
    if Outline::of(problem).objection(&SolverOptions::default(), device).is_some() {
        return Ok(None);
    }
    with_packed(problem, v, |packed| {
        #[cfg(feature = "gpu")]
        if device == Device::Gpu {
            return gpu()?.gradients(packed).map(Some).map_err(super::runtime::gpu_failure);
        }
        Ok(Some(cpu::evaluate(packed).1))
    })
}
