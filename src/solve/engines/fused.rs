//! The fused engine: hands a problem to the kernels.

use super::{gpu, recording};
use crate::Result;
use crate::manifold::{Kind, Part, Space};
use crate::solve::{Outcome, Problem, Solution, Solver, SolverOptions, Status};
use crate::util::linalg::{Matrix, spectral};
use crate::{Device, Runtime};
use burn::tensor::DType;
use georidge_kernels::cpu::{self, Instructions};
use georidge_kernels::tape::Tape;
use georidge_kernels::{Geometry, PackedPart, PackedProblem, Stop, System};
use std::sync::Arc;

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
    pub(crate) fn objection(self, solver_options: &SolverOptions, device: Device) -> Option<String> {
        if solver_options.solver != Solver::Lbfgs {
            return Some(format!("has no solver {}", solver_options.solver));
        }
        let mut tapes = Vec::new();
        for part in &self.space.parts {
            match self.tape(part, device) {
                Some(Ok(tape)) => tapes.push(tape),
                Some(Err(reason)) if device == Device::Gpu => {
                    return Some(format!("has no GPU kernel for {}: {reason}", part.name));
                }
                Some(Err(reason)) => return Some(format!("does not cover {}: {reason}", part.name)),
                None => {}
            }
        }
        if device == Device::Cpu {
            return None;
        }
        let reason = gpu::objection(&tapes, self.control_points * self.space.dimension)?;
        let (count, dimension) = (self.control_points, self.space.dimension);
        Some(format!("has no GPU kernel for {count} control points in dimension {dimension}: {reason}"))
    }

    /// `None` if the device has a kernel that is written for this part.
    fn tape(self, part: &Part, device: Device) -> Option<Result<Arc<Tape>, String>> {
        let record = |precision: DType| recording::tape(part, self.control_points, self.has_bases, precision);
        match device {
            Device::Cpu => is_recorded(part).then(|| record(DType::F64)),
            Device::Gpu => Some(record(DType::F32)),
        }
    }
}

fn geometry(part: &Part) -> Geometry {
    part.kind.and_then(Kind::geometry).unwrap_or(Geometry::Recorded(part.tangent.len()))
}

pub(crate) fn is_recorded(part: &Part) -> bool {
    matches!(geometry(part), Geometry::Recorded(_))
}

/// A part of some whole points, each followed by its frame.
fn charts(space: &Space, part: &Part, points: &[f64]) -> Vec<f64> {
    if points.is_empty() {
        return Vec::new();
    }
    let of_part = || points.chunks_exact(space.size).map(|point| &point[part.point.clone()]);
    let frames = part.manifold.frames(of_part());
    let charts = of_part().zip(frames.chunks_exact(part.point.len() * part.tangent.len()));
    charts.flat_map(|(point, frame)| [point, frame]).collect::<Vec<_>>().concat()
}

/// A part of the bases, as the kernel that is written for it wants them.
fn packed_bases(space: &Space, part: &Part, points: &[f64]) -> Vec<f64> {
    let own = || points.chunks_exact(space.size).map(|point| &point[part.point.clone()]);
    match geometry(part) {
        Geometry::Flat(_) => own().flatten().copied().collect(),
        Geometry::Covariance(size) => {
            let power =
                |point: &[f64], power: f64| spectral(&Matrix::from_column_slice(size, size, point), |x| x.powf(power));
            own()
                .flat_map(|point| [0.5, -0.5].map(|exponent| Vec::from(power(point, exponent).data)))
                .flatten()
                .collect()
        }
        _ => charts(space, part, points),
    }
}

/// Calls `work` with the problem packed for a device's kernels, which must serve it.
pub(crate) fn with_packed<T>(
    problem: &Problem,
    starts: &[f64],
    device: Device,
    work: impl FnOnce(&PackedProblem) -> T,
) -> T {
    let (space, bases) = (problem.space, problem.bases.map_or(&[][..], |bases| &bases.points));
    let pack = |part: &Part| match Outline::of(problem).tape(part, device) {
        Some(tape) => {
            // All rows share an origin.
            let anchors = if is_recorded(part) { &problem.anchors } else { problem.anchor(0) };
            (charts(space, part, bases), charts(space, part, anchors), tape.ok())
        }
        None => (packed_bases(space, part, bases), Vec::new(), None),
    };
    let packed: Vec<_> = space.parts.iter().map(pack).collect();
    let parts: Vec<PackedPart> = (space.parts.iter().zip(problem.weights).zip(&packed))
        .map(|((part, &weight), (bases, anchors, tape))| PackedPart {
            geometry: geometry(part),
            weight,
            bases,
            anchors,
            tape: tape.as_ref(),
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

pub(crate) fn solve(problem: &Problem, solver_options: &SolverOptions, runtime: &Runtime) -> Result<Solution> {
    if runtime.device == Device::Gpu {
        return gpu::solve(problem, solver_options.stopping(true), runtime);
    }
    let finds_own_starts = problem.bases.is_none() && !problem.starts_at_bases;
    let starts = if finds_own_starts { Vec::new() } else { problem.starts(0..problem.rows()) };
    let solve = |packed: &PackedProblem| cpu::solve(packed, solver_options.stopping(false), Instructions::Detected);
    Ok(solution(with_packed(problem, &starts, Device::Cpu, solve)))
}

pub(crate) fn solution((unknowns, outcomes): (Vec<f64>, Vec<georidge_kernels::Outcome>)) -> Solution {
    let outcome = |found: georidge_kernels::Outcome| Outcome {
        status: match found.stop {
            Stop::Converged => Status::Converged,
            Stop::IterationLimit => Status::IterationLimit,
            Stop::Failed => Status::Failed,
        },
        iterations: found.iterations,
        gradient_norm: found.gradient_norm,
    };
    Solution { unknowns, outcomes: outcomes.into_iter().map(outcome).collect() }
}

/// F and its gradient at `v`, on the CPU, for a problem that the kernels serve.
pub(crate) fn evaluate(problem: &Problem, v: &[f64]) -> (Vec<f64>, Vec<f64>) {
    with_packed(problem, v, Device::Cpu, cpu::evaluate)
}

/// The kernels' gradient of F at `v`, or `None` if they do not cover the problem.
pub(crate) fn gradients(problem: &Problem, v: &[f64], device: Device) -> Result<Option<Vec<f64>>> {
    if Outline::of(problem).objection(&SolverOptions::default(), device).is_some() {
        return Ok(None);
    }
    match device {
        Device::Cpu => Ok(Some(evaluate(problem, v).1)),
        Device::Gpu => gpu::gradients(problem, v).map(Some),
    }
}
