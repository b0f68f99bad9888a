//! The fused engine: packs a batch of curve fits for the kernels, which run the whole solve in one call.
//!
//! A part is one factor of the product manifold. The CPU has a dedicated kernel for some kinds of part. Every other
//! part, and every part on a GPU, is recorded as a tape: its objective and gradient as a list of scalar instructions.
//!
//! A row is one curve fit of the batch. Its observations are normal coordinates around a reference point, its anchor.
//! Its unknowns are the normal coordinates of the control points, around the anchor or around given base points.

use super::{gpu, recording};
use crate::manifold::{Kind, Part, Space};
use crate::solve::{Outcome, Problem, Solution, Solver, SolverOptions, Status};
use crate::util::linalg::{Matrix, spectral};
use crate::{Device, Result, Runtime};
use burn::tensor::DType;
use georidge_kernels::cpu::{self, Instructions};
use georidge_kernels::tape::Tape;
use georidge_kernels::{Geometry, PackedPart, PackedProblem, Stop, System};
use std::sync::Arc;

/// The properties of a problem that decide whether the kernels can solve it.
#[derive(Clone, Copy)]
pub(crate) struct ProblemShape<'a> {
    pub space: &'a Space,
    pub control_points: usize,
    /// Whether each control point is parametrised around a base point of its own, and not around the row's anchor.
    pub has_bases: bool,
}

impl<'a> ProblemShape<'a> {
    pub fn of(problem: &Problem<'a>) -> Self {
        Self { space: problem.space, control_points: problem.control_points, has_bases: problem.bases.is_some() }
    }

    /// Why the kernels cannot solve problems of this shape, or `None` if they can. The reason completes a sentence that
    /// begins with "the fused engine".
    pub(crate) fn obstacle(self, solver_options: &SolverOptions, device: Device) -> Option<String> {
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
        // A GPU has limits of its own. If it has no obstacle, `?` returns `None`.
        let reason = gpu::obstacle(&tapes, self.control_points * self.space.dimension)?;
        let count = self.control_points;
        let dimension = self.space.dimension;
        Some(format!("has no GPU kernel for {count} control points in dimension {dimension}: {reason}"))
    }

    /// The part's tape, or the reason why recording failed. `None` if the part has a dedicated
    /// kernel and needs no tape.
    fn tape(self, part: &Part, device: Device) -> Option<Result<Arc<Tape>, String>> {
        let record = |precision: DType| recording::tape(part, self.control_points, self.has_bases, precision);
        match device {
            Device::Cpu if is_recorded(part) => Some(record(DType::F64)),
            Device::Cpu => None,
            Device::Gpu => Some(record(DType::F32)),
        }
    }
}

/// The kind of dedicated kernel that handles the part, or else `Recorded` with the part's dimension.
fn geometry(part: &Part) -> Geometry {
    // Only a built-in manifold has a kind.
    part.kind.and_then(Kind::geometry).unwrap_or(Geometry::Recorded(part.tangent.len()))
}

/// Whether the part lacks a dedicated CPU kernel.
pub(crate) fn is_recorded(part: &Part) -> bool {
    matches!(geometry(part), Geometry::Recorded(_))
}

/// The part's coordinates in each point of the product manifold.
fn points_of_part<'a>(
    space: &Space,
    part: &'a Part,
    points: &'a [f64],
) -> impl ExactSizeIterator<Item = &'a [f64]> + use<'a> {
    points.chunks_exact(space.size).map(|point| &point[part.point.clone()])
}

/// For each point, the part's coordinates followed by the orthonormal frame there.
fn points_with_frames(space: &Space, part: &Part, points: &[f64]) -> Vec<f64> {
    if points.is_empty() {
        return Vec::new();
    }
    let frames = part.manifold.frames(points_of_part(space, part, points));
    let frame_size = part.point.len() * part.tangent.len();
    let mut packed = Vec::with_capacity(points.len() + frames.len());
    for (point, frame) in points_of_part(space, part, points).zip(frames.chunks_exact(frame_size)) {
        packed.extend_from_slice(point);
        packed.extend_from_slice(frame);
    }
    packed
}

/// The base points of the control points, in the layout of the part's dedicated kernel.
fn packed_bases(space: &Space, part: &Part, points: &[f64]) -> Vec<f64> {
    match geometry(part) {
        Geometry::Flat(_) => points_of_part(space, part, points).flatten().copied().collect(),
        Geometry::Covariance(size) => {
            // A point is a positive definite matrix. The kernel takes its square root and its inverse square root.
            let mut packed = Vec::new();
            for point in points_of_part(space, part, points) {
                let matrix = Matrix::from_column_slice(size, size, point);
                for exponent in [0.5, -0.5] {
                    packed.extend_from_slice(spectral(&matrix, |x| x.powf(exponent)).as_slice());
                }
            }
            packed
        }
        _ => points_with_frames(space, part, points),
    }
}

/// The data that a [`PackedPart`] borrows.
struct PartBuffers {
    bases: Vec<f64>,
    anchors: Vec<f64>,
    tape: Option<Arc<Tape>>,
}

impl PartBuffers {
    fn new(problem: &Problem, part: &Part, device: Device) -> Self {
        let space = problem.space;
        let bases = problem.bases.map_or(&[][..], |bases| &bases.points);
        // A dedicated kernel needs no anchors, because it takes them to be at its manifold's origin.
        let Some(tape) = ProblemShape::of(problem).tape(part, device) else {
            return Self { bases: packed_bases(space, part, bases), anchors: Vec::new(), tape: None };
        };
        // A part with a dedicated CPU kernel gets here only on a GPU. An isometry has moved all its anchors to one
        // origin, so the first row's anchor serves every row.
        let anchors = if is_recorded(part) { &problem.anchors } else { problem.anchor(0) };
        Self {
            bases: points_with_frames(space, part, bases),
            anchors: points_with_frames(space, part, anchors),
            // Recording has succeeded, since the caller has checked that there is no obstacle.
            tape: tape.ok(),
        }
    }
}

/// Calls `work` with the problem packed for a device's kernels. The caller must have checked that they can solve it.
/// `starts` holds the unknowns at which the kernels begin, and may be empty if they compute or need none.
pub(crate) fn with_packed<T>(
    problem: &Problem,
    starts: &[f64],
    device: Device,
    work: impl FnOnce(&PackedProblem) -> T,
) -> T {
    let buffers: Vec<PartBuffers> =
        problem.space.parts.iter().map(|part| PartBuffers::new(problem, part, device)).collect();
    let mut parts = Vec::new();
    for ((part, &weight), PartBuffers { bases, anchors, tape }) in
        problem.space.parts.iter().zip(problem.weights).zip(&buffers)
    {
        parts.push(PackedPart { geometry: geometry(part), weight, bases, anchors, tape: tape.as_ref() });
    }
    // A system holds the prior's penalty matrix and the preconditioner, which several rows may share.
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
    let on_gpu = runtime.device == Device::Gpu;
    let stopping = solver_options.stopping(on_gpu);
    if on_gpu {
        return gpu::solve(problem, stopping, runtime);
    }
    // The usual start is the solution that would be exact in flat space. The kernel computes it only around the anchor.
    // `starts_at_bases` asks for the start 0 instead.
    let kernel_computes_starts = problem.bases.is_none() && !problem.starts_at_bases;
    let starts = if kernel_computes_starts { Vec::new() } else { problem.starts(0..problem.rows()) };
    // `Detected` chooses the SIMD instructions by what this processor supports.
    let solve = |packed: &PackedProblem| cpu::solve(packed, stopping, Instructions::Detected);
    Ok(to_solution(with_packed(problem, &starts, Device::Cpu, solve)))
}

/// Converts the kernels' results to the library's types.
pub(crate) fn to_solution((unknowns, outcomes): (Vec<f64>, Vec<georidge_kernels::Outcome>)) -> Solution {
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

/// The objective and its gradient at the unknowns `v`, on the CPU. The kernels must cover the problem.
pub(crate) fn evaluate(problem: &Problem, v: &[f64]) -> (Vec<f64>, Vec<f64>) {
    with_packed(problem, v, Device::Cpu, cpu::evaluate)
}

/// The kernels' gradient of the objective at `v`, or `None` if they do not cover the problem.
pub(crate) fn gradients(problem: &Problem, v: &[f64], device: Device) -> Result<Option<Vec<f64>>> {
    if ProblemShape::of(problem).obstacle(&SolverOptions::default(), device).is_some() {
        return Ok(None);
    }
    match device {
        Device::Cpu => Ok(Some(evaluate(problem, v).1)),
        Device::Gpu => gpu::gradients(problem, v).map(Some),
    }
}
