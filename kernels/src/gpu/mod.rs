//! The fused solver in f32 on wgpu: one upload, one dispatch and one download per chunk.

mod angles;
mod data_term;
mod kernel;
mod layout;

use crate::{Geometry, Outcome, PackedProblem, Stop, Stopping};
use cubecl::client::Client;
use cubecl::prelude::*;
use cubecl::wgpu::WgpuDeviceKind;
use layout::{OUTCOME_FIELDS, Shape, pack};

const WORKGROUP: usize = 64;
/// Bounds the host's copy of a chunk, however much the adapter allows.
const MAX_CHUNK_BYTES: usize = 32 << 20;
/// The kernel is unrolled, so these bound its code and registers.
const MAX_UNKNOWNS: usize = 48;
const MAX_CONTROL_POINTS: usize = 8;

/// A failure of the adapter or its driver.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct GpuError(String);

/// Whether the kernel serves curves with so many control points on this product.
pub fn serves(geometries: &[Geometry], control_points: usize) -> bool {
    let dimension: usize = geometries.iter().map(|g| g.dimension()).sum();
    control_points <= MAX_CONTROL_POINTS && dimension * control_points <= MAX_UNKNOWNS
}

/// An adapter of wgpu.
#[derive(Clone)]
pub struct Gpu {
    client: Client,
    max_rows: usize,
}

impl Gpu {
    /// Opens the default adapter, which burn's tensors use too.
    pub fn open() -> Result<Self, GpuError> {
        cubecl::Device::wgpu(WgpuDeviceKind::DefaultDevice).map(Self::on).map_err(|error| GpuError(error.to_string()))
    }

    /// Opens every adapter.
    pub fn all() -> Vec<Self> {
        cubecl::Device::enumerate_all().into_iter().map(Self::on).collect()
    }

    fn on(device: cubecl::Device) -> Self {
        let client = device.client();
        let max_rows = client.properties().hardware.max_cube_count.0 as usize * WORKGROUP;
        Self { client, max_rows }
    }

    /// The adapter's name.
    pub fn name(&self) -> &str {
        &self.client.properties().identity.name
    }

    /// Bytes that one row uploads and downloads.
    pub fn bytes_per_row(problem: &PackedProblem) -> (usize, usize) {
        let shape = Shape::of(problem);
        (4 * shape.row_fields(problem.slots), 4 * (shape.unknowns() + OUTCOME_FIELDS))
    }

    /// The most rows of this problem that one dispatch takes.
    pub fn rows_per_dispatch(&self, problem: &PackedProblem) -> usize {
        let budget = MAX_CHUNK_BYTES.min(self.client.properties().memory.max_page_size as usize / 2);
        let (row, system) = (Self::bytes_per_row(problem).0, 8 * problem.unknowns().pow(2));
        let with_all_systems = budget.saturating_sub(system * problem.systems.len()) / row;
        with_all_systems.max(budget / (row + system)).clamp(1, self.max_rows)
    }

    /// Minimises every row from the problem's starts, which must be given.
    pub fn solve(&self, problem: &PackedProblem, stopping: Stopping) -> Result<(Vec<f64>, Vec<Outcome>), GpuError> {
        let (mut solutions, outcomes) =
            self.run(problem, Stopping { iterations: stopping.iterations.max(1), ..stopping })?;
        for (solution, start) in solutions.iter_mut().zip(problem.starts) {
            *solution += start;
        }
        Ok((solutions, outcomes))
    }

    /// The gradient of F at the problem's starts, which must be given.
    pub fn gradients(&self, problem: &PackedProblem) -> Result<Vec<f64>, GpuError> {
        Ok(self.run(problem, Stopping { tolerance: 0.0, iterations: 0 })?.0)
    }

    fn run(&self, problem: &PackedProblem, stopping: Stopping) -> Result<(Vec<f64>, Vec<Outcome>), GpuError> {
        let shape = Shape::of(problem);
        let (unknowns, chunk) = (shape.unknowns(), self.rows_per_dispatch(problem));
        let mut vectors = Vec::with_capacity(problem.rows() * unknowns);
        let mut outcomes = Vec::with_capacity(problem.rows());
        for first in (0..problem.rows()).step_by(chunk) {
            let rows = chunk.min(problem.rows() - first);
            let (buffer, first_row) = pack(problem, &shape, first..first + rows);
            let words = rows * (unknowns + OUTCOME_FIELDS);
            let (input, output) = (self.client.create_from_slice(f32::as_bytes(&buffer)), self.client.empty(4 * words));
            // SAFETY: each handle was just made with exactly this many f32 words.
            let (input_argument, output_argument) = unsafe {
                (BufferArg::from_raw_parts(input, buffer.len()), BufferArg::from_raw_parts(output.clone(), words))
            };
            kernel::minimise::launch(
                &self.client,
                CubeCount::Static(rows.div_ceil(WORKGROUP) as u32, 1, 1),
                CubeDim::new_1d(WORKGROUP as u32),
                input_argument,
                output_argument,
                first_row as u32,
                rows as u32,
                problem.slots as u32,
                stopping.iterations as u32,
                stopping.tolerance as f32,
                shape.clone(),
            );
            let bytes = self.client.read_one(output).map_err(|error| GpuError(error.to_string()))?;
            let results = f32::from_bytes(&bytes);
            for column in 0..rows {
                let field = |k: usize| results[k * rows + column];
                vectors.extend((0..unknowns).map(|k| f64::from(field(k))));
                outcomes.push(Outcome {
                    stop: match field(unknowns) {
                        kernel::CONVERGED => Stop::Converged,
                        kernel::ITERATION_LIMIT => Stop::IterationLimit,
                        _ => Stop::Failed,
                    },
                    iterations: field(unknowns + 1) as u32,
                    gradient_norm: f64::from(field(unknowns + 2)),
                });
            }
        }
        Ok((vectors, outcomes))
    }
}
