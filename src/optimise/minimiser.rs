//! The public face of the travelling L-BFGS search.

use super::{Objective, checked_values};
use crate::manifold::{Batch, Manifold, Space};
use crate::solve::travelling;
use crate::{Device, Engine, Error, Result, Runtime, Status, limits};
use georidge_kernels::Stopping;
use rayon::prelude::*;
use std::sync::Arc;

/// Coordinates per tensor. On a CPU, few enough that an objective with wider data still fits the cache.
const CPU_CHUNK_NUMBERS: usize = 4096;
const GPU_CHUNK_NUMBERS: usize = 1 << 20;
const FEWEST_ROWS: usize = 16;

/// Minimises an [`Objective`] from a batch of starts, by Riemannian L-BFGS.
///
/// Each problem stops on its own, at a local minimum, however far that is from its start.
#[derive(Clone, Debug, Default)]
pub struct Minimiser {
    iterations: Option<usize>,
    tolerance: Option<f64>,
}

/// Where one problem ended.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Minimum {
    /// The manifold's column values; NaN if it failed.
    pub point: Vec<f64>,
    /// The objective there; NaN if it failed.
    pub value: f64,
    /// It fails if the value or gradient at its start is not finite, or if it leaves the manifold's range.
    pub status: Status,
    /// The steps tried.
    pub iterations: usize,
    /// The length of the Riemannian gradient.
    pub gradient_norm: f64,
}

impl Minimiser {
    /// With the default limits.
    pub fn new() -> Self {
        Self::default()
    }

    /// The most steps per problem; by default 1000.
    #[must_use]
    pub fn iterations(self, iterations: usize) -> Self {
        Self { iterations: Some(iterations), ..self }
    }

    /// A problem has converged when its next step is shorter than this along every axis of the
    /// frame: by default 1e-9, or 1e-5 on a GPU. The objective's own scale does not matter.
    #[must_use]
    pub fn tolerance(self, tolerance: f64) -> Self {
        Self { tolerance: Some(tolerance), ..self }
    }

    /// One result for each start, which is given as column values. For several factors, pass their
    /// [`product`](crate::manifold::product).
    pub fn minimise(
        &self,
        manifold: Arc<dyn Manifold>,
        objective: &(dyn Objective + Sync),
        starts: &[Vec<f64>],
        runtime: &Runtime,
    ) -> Result<Vec<Minimum>> {
        let (space, starts) = self.prepare(manifold, objective, starts, runtime)?;
        let numbers = if runtime.device == Device::Gpu { GPU_CHUNK_NUMBERS } else { CPU_CHUNK_NUMBERS };
        let rows = (numbers / space.size).max(FEWEST_ROWS);
        let solve = |(chunk, starts): (usize, &[f64])| self.solve(&space, objective, chunk * rows, starts, runtime);
        let pieces: Vec<Vec<Minimum>> = match runtime.device {
            Device::Cpu => runtime.install(|| starts.par_chunks(rows * space.size).enumerate().map(solve).collect())?,
            Device::Gpu => starts.chunks(rows * space.size).enumerate().map(solve).collect::<Result<_>>()?,
        };
        Ok(pieces.into_iter().flatten().collect())
    }

    /// In one batch on the calling thread, for an objective that calls another language.
    pub(crate) fn minimise_here(
        &self,
        manifold: Arc<dyn Manifold>,
        objective: &dyn Objective,
        starts: &[Vec<f64>],
        runtime: &Runtime,
    ) -> Result<Vec<Minimum>> {
        let (space, starts) = self.prepare(manifold, objective, starts, runtime)?;
        if starts.is_empty() { Ok(Vec::new()) } else { self.solve(&space, objective, 0, &starts, runtime) }
    }

    /// Checks the call, and reads the starts.
    fn prepare(
        &self,
        manifold: Arc<dyn Manifold>,
        objective: &dyn Objective,
        starts: &[Vec<f64>],
        runtime: &Runtime,
    ) -> Result<(Space, Vec<f64>)> {
        limits::at_most("the number of iterations", self.iterations.unwrap_or(0), 1_000_000)?;
        if self.tolerance.is_some_and(|tolerance| !(tolerance > 0.0 && tolerance.is_finite())) {
            return Err(Error::usage("the tolerance must be a positive number"));
        }
        if !matches!(runtime.engine, Engine::Auto | Engine::Autodiff) {
            return Err(Error::engine(format!("the {} engine cannot minimise your own objective", runtime.engine)));
        }
        if let Some(problems) = objective.problems().filter(|&problems| problems != starts.len()) {
            return Err(Error::usage(format!("there are {} starts for {problems} problems", starts.len())));
        }
        let space = Space::of(&[manifold])?;
        let starts = space.read_all(starts, "start")?;
        Ok((space, starts))
    }

    /// The problems from `first` on.
    fn solve(
        &self,
        space: &Space,
        objective: &dyn Objective,
        first: usize,
        starts: &[f64],
        runtime: &Runtime,
    ) -> Result<Vec<Minimum>> {
        let stopping = Stopping {
            tolerance: self.tolerance.unwrap_or(if runtime.device == Device::Gpu { 1e-5 } else { 1e-9 }),
            iterations: self.iterations.unwrap_or(1000),
        };
        let values = |points: Batch, rows: &[usize]| {
            checked_values(objective, points, &rows.iter().map(|row| first + row).collect::<Vec<_>>())
        };
        let ends = travelling::minimise(space, &values, starts, stopping, runtime)?;
        let minimum = |(row, point): (usize, &[f64])| {
            let outcome = ends.outcomes[row];
            let has_failed = outcome.status == Status::Failed || point[0].is_nan();
            Minimum {
                point: if has_failed { vec![f64::NAN; space.width()] } else { space.write(point) },
                value: if has_failed { f64::NAN } else { ends.values[row] },
                status: if has_failed { Status::Failed } else { outcome.status },
                iterations: outcome.iterations as usize,
                gradient_norm: outcome.gradient_norm,
            }
        };
        Ok(ends.points.chunks_exact(space.size).enumerate().map(minimum).collect())
    }
}
