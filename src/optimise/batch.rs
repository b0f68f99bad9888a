//! What the two public minimisers share: their result, their stopping options, the reading of starting points, and the
//! division of a batch of problems among threads.
//!
//! A domain is the product of manifolds on which the unknowns lie. A point has `domain.columns()` values as the user
//! writes it, and `domain.coordinates()` coordinates inside the library.

use super::retraction_laws::require_laws;
use crate::manifold::Domain;
use crate::solve::Outcome;
use crate::util::limits;
use crate::{Device, Engine, Error, Result, Runtime, Status};
use georidge_kernels::Stopping;
use rayon::prelude::*;

/// The result of minimising one problem.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Minimum {
    /// The last point, in the form in which starts are given. NaN if the search failed.
    pub point: Vec<f64>,
    /// The objective at that point. NaN if the search failed.
    pub value: f64,
    /// A search fails if the value or gradient at its start is not finite, or if it leaves the manifold's range.
    pub status: Status,
    /// The number of steps tried, including rejected ones.
    pub iterations: usize,
    /// The length of the Riemannian gradient.
    pub gradient_norm: f64,
}

impl Minimum {
    /// The result of a search that ended at `point`. An invalid point makes it a failure, whatever `outcome` says.
    pub(super) fn new(domain: &Domain, point: &[f64], value: f64, outcome: Outcome) -> Self {
        let iterations = outcome.iterations as usize;
        let gradient_norm = outcome.gradient_norm;
        // `write` converts internal coordinates to the user's form, and gives `None` for an invalid point.
        match domain.write(point) {
            Some(point) if outcome.status != Status::Failed => {
                Self { point, value, status: outcome.status, iterations, gradient_norm }
            }
            _ => {
                let point = vec![f64::NAN; domain.columns()];
                Self { point, value: f64::NAN, status: Status::Failed, iterations, gradient_norm }
            }
        }
    }
}

/// The user's options. `None` stands for the default.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct StoppingOptions {
    pub iterations: Option<usize>,
    pub tolerance: Option<f64>,
}

impl StoppingOptions {
    /// Validates the options and the engine, and fills in the defaults.
    pub fn stopping(self, runtime: &Runtime) -> Result<Stopping> {
        limits::at_most("the number of iterations", self.iterations.unwrap_or(0), 1_000_000)?;
        limits::positive("the tolerance", self.tolerance)?;
        // The other engines can differentiate only the library's own curve fits.
        if !matches!(runtime.engine, Engine::Auto | Engine::Autodiff) {
            return Err(Error::engine(format!("the {} engine cannot minimise your own objective", runtime.engine)));
        }
        Ok(Stopping {
            // A GPU computes in f32, and so gets the wider default.
            tolerance: self.tolerance.unwrap_or(if runtime.device == Device::Gpu { 1e-5 } else { 1e-9 }),
            iterations: self.iterations.unwrap_or(1000),
        })
    }
}

/// Validates the starts, and returns their coordinates one after another.
/// `problems` is the number of problems for which the objective has data, if it has any. There must then be one start
/// for each problem.
pub(crate) fn read_starts(domain: &Domain, starts: &[impl AsRef<[f64]>], problems: Option<usize>) -> Result<Vec<f64>> {
    if let Some(problems) = problems
        && problems != starts.len()
    {
        return Err(Error::usage(format!("there are {} starts for {problems} problems", starts.len())));
    }
    // "start" is the word by which an error message refers to one of these points.
    let points = domain.read(starts, "start")?;
    // If the user supplied a projection and a retraction, test them at the starts.
    require_laws(domain, &points, "start")?;
    Ok(points)
}

/// Calls `solve` with the starts and the indices of up to `at_once` problems at a time, in parallel on the CPU.
pub(super) fn in_chunks(
    domain: &Domain,
    starts: &[f64],
    at_once: usize,
    runtime: &Runtime,
    solve: impl Fn(&[f64], &[usize]) -> Result<Vec<Minimum>> + Sync,
) -> Result<Vec<Minimum>> {
    let size = domain.coordinates();
    let solve_chunk = |(chunk, starts): (usize, &[f64])| {
        let rows: Vec<usize> = (chunk * at_once..).take(starts.len() / size).collect();
        // `on_device` turns a missing or lost GPU into an error.
        runtime.on_device(|| solve(starts, &rows))
    };
    let chunks: Vec<Vec<Minimum>> = match runtime.device {
        // `install` runs the closure in the runtime's thread pool.
        Device::Cpu => runtime.install(|| starts.par_chunks(at_once * size).enumerate().map(solve_chunk).collect())?,
        Device::Gpu => starts.chunks(at_once * size).enumerate().map(solve_chunk).collect::<Result<_>>()?,
    };
    Ok(chunks.into_iter().flatten().collect())
}
