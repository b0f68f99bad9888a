//! The library's entry points to the GPU kernels. A build without the `gpu` feature uses `no_gpu.rs` instead.
//!
//! A row is one independent curve fit of a batch. A tape is a manifold's objective and gradient as scalar instructions,
//! from which a kernel is generated. `with_packed` lays a problem out as the kernels expect it. The unknowns `v` of a
//! row are the normal coordinates of its curve's control points.

use super::fused::{to_solution, with_packed};
use crate::manifold::tensors::backend::Backend;
use crate::message::DEVICE;
use crate::solve::dispatch::gpu_failure;
use crate::solve::searches::lbfgs;
use crate::solve::searches::line_search::GPU_ROUNDING;
use crate::solve::{Problem, Solution};
use crate::util::linalg::Panel;
use crate::{Device, Error, Result, Runtime};
use georidge_kernels::Stopping;
use georidge_kernels::gpu::{self, Gpu};
use georidge_kernels::network::Network;
use georidge_kernels::tape::Tape;
use std::sync::{Arc, OnceLock};

/// A kernel that only evaluates the objective needs no starting points.
const NO_STARTS: &[f64] = &[];

/// The GPU, which is opened on first use.
pub(crate) fn adapter() -> Result<&'static Gpu> {
    static OPENED: OnceLock<Result<Gpu>> = OnceLock::new();
    // `DEVICE.with` writes the option as the user would type it, such as `--device cpu`.
    let missing = |cause| {
        Error::engine(format!("no GPU adapter was found ({cause}); install a driver or use {}", DEVICE.with("cpu")))
    };
    OPENED.get_or_init(|| Gpu::open().map_err(missing)).as_ref().map_err(Clone::clone)
}

/// The backend for tensors on the GPU. It is an error if no GPU can be opened.
pub(crate) fn backend() -> Result<Backend> {
    adapter().map(|_| Backend::gpu())
}

/// Why no kernel can be generated for these tapes and this many unknowns, or `None` if one can.
pub(crate) fn obstacle(tapes: &[Arc<Tape>], unknowns: usize) -> Option<String> {
    gpu::objection(&tapes.iter().map(Arc::as_ref).collect::<Vec<_>>(), unknowns)
}

/// Fits every row on the GPU.
pub(crate) fn solve(problem: &Problem, stopping: Stopping, runtime: &Runtime) -> Result<Solution> {
    // A GPU thread may run only so many loop iterations. `slots` is the most observations in a row, and the parts are
    // the factors of the product manifold.
    if gpu::is_too_long(problem.slots, problem.space.dimension, problem.space.parts.len()) {
        return solve_in_blocks(problem, stopping, runtime);
    }
    solve_on(adapter()?, problem, stopping)
}

/// Runs the whole solve in the kernel, with one GPU thread per row.
pub(crate) fn solve_on(gpu: &Gpu, problem: &Problem, stopping: Stopping) -> Result<Solution> {
    let starts = problem.starts(0..problem.rows());
    with_packed(problem, &starts, Device::Gpu, |packed| gpu.solve(packed, stopping))
        .map(to_solution)
        .map_err(gpu_failure)
}

/// Solves rows that have too many observations for one thread. The GPU sums each row's squared distances in parallel,
/// and L-BFGS runs on the host.
fn solve_in_blocks(problem: &Problem, stopping: Stopping, runtime: &Runtime) -> Result<Solution> {
    let gpu = adapter()?;
    let size = problem.unknowns();
    with_packed(problem, NO_STARTS, Device::Gpu, |packed| {
        // The sums of squared distances and their gradients, for the `rows` that are still being solved.
        let data_term = |rows: &[usize], v: &[f64]| {
            // The kernel indexes the unknowns by row, so the other rows are filled with zeros.
            let mut points = vec![0.0; problem.rows() * size];
            for (&row, v) in rows.iter().zip(v.chunks_exact(size)) {
                points[row * size..][..size].copy_from_slice(v);
            }
            gpu.data_terms(packed, rows, &points).map_err(gpu_failure)
        };
        lbfgs::minimise(problem, 0..problem.rows(), &data_term, GPU_ROUNDING, stopping, runtime)
    })
}

/// The gradient of the whole objective, with the prior's penalty, at the unknowns `v`.
pub(crate) fn gradients(problem: &Problem, v: &[f64]) -> Result<Vec<f64>> {
    let gpu = adapter()?;
    let size = problem.unknowns();
    let rows = Vec::from_iter(0..problem.rows());
    let found = with_packed(problem, NO_STARTS, Device::Gpu, |packed| gpu.data_terms(packed, &rows, v));
    let (_, mut gradients) = found.map_err(gpu_failure)?;
    for (row, (v, gradient)) in v.chunks_exact(size).zip(gradients.chunks_exact_mut(size)).enumerate() {
        // This adds the penalty's gradient to `gradient`.
        problem.prior_term(row, v, gradient);
    }
    Ok(gradients)
}

/// The mean output of an ensemble of neural networks, for each case in the table `inputs`. Forecasting uses this, and
/// curve fits do not.
pub(crate) fn mean_outputs(networks: &[Network], inputs: &Panel) -> Result<Panel, String> {
    let gpu = adapter().map_err(|error| error.to_string())?;
    gpu.mean_outputs(networks, inputs).map_err(|error| error.to_string())
}
