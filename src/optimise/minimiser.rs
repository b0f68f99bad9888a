//! The public Riemannian L-BFGS minimiser, for a batch of smooth problems.
//!
//! Each problem has its own search on the host. In each round, the trial points of all unfinished searches are
//! evaluated in one call on the device. A domain is the product of manifolds on which the unknowns lie. A point has
//! `domain.coordinates()` numbers, and a tangent step has `domain.step_size()`.

use super::batch::{StoppingOptions, in_chunks, read_starts};
use super::function::{Evaluation, Expression, Function};
use super::search::{RiemannianLbfgs, SearchOptions, TrialPoint};
use super::{Minimum, Objective};
use crate::manifold::{Batch, Domain, Manifold};
use crate::{Device, Result, Runtime};
use std::sync::Arc;

/// Problems are solved in chunks. This is the target number of coordinates in all points of a chunk on the CPU. It is
/// small, so that the objective's own tensors fit the cache even if they are much larger than the points.
const CPU_CHUNK_COORDINATES: usize = 4096;
/// The same target on a GPU.
const GPU_CHUNK_COORDINATES: usize = 1 << 20;
/// If points are so large that the target leaves fewer problems than this in a chunk, the chunk is enlarged to this
/// many problems, as far as [`MOST_COORDINATES`] allows.
const FEWEST_PROBLEMS: usize = 16;
/// The most coordinates in a chunk that has been enlarged.
const MOST_COORDINATES: usize = 1 << 16;

/// Minimises a smooth [`Objective`] from a batch of starts, by Riemannian L-BFGS.
///
/// Each problem stops on its own, at a stationary point, however far that is from its start. That is
/// a local minimum unless the start is itself stationary, as on a saddle.
#[derive(Clone, Debug, Default)]
pub struct Minimiser {
    limits: StoppingOptions,
}

impl Minimiser {
    /// With the default limits.
    pub fn new() -> Self {
        Self::default()
    }

    /// The most steps per problem; by default 1000.
    #[must_use]
    pub fn iterations(mut self, iterations: usize) -> Self {
        self.limits.iterations = Some(iterations);
        self
    }

    /// A problem has converged when its next step is shorter than this in every coordinate, and a few more gradients
    /// confirm that the point is stationary. The default is 1e-9, or 1e-5 on a GPU. The scales of the objective and of
    /// its variables do not matter.
    #[must_use]
    pub fn tolerance(mut self, tolerance: f64) -> Self {
        self.limits.tolerance = Some(tolerance);
        self
    }

    /// Returns one result for each start. A start is written as a point of the manifold is written in a data file. To
    /// minimise over several manifolds at once, pass their [`product`](crate::manifold::product).
    pub fn minimise(
        &self,
        manifold: Arc<dyn Manifold>,
        objective: &(dyn Objective + Sync),
        starts: &[Vec<f64>],
        runtime: &Runtime,
    ) -> Result<Vec<Minimum>> {
        self.minimise_on(&Domain::new(manifold)?, objective, starts, runtime)
    }

    /// Like [`Self::minimise`], on a domain, which may have Stiefel and other [`Embedded`](crate::manifold::Embedded)
    /// factors.
    pub fn minimise_on(
        &self,
        domain: &Domain,
        objective: &(dyn Objective + Sync),
        starts: &[Vec<f64>],
        runtime: &Runtime,
    ) -> Result<Vec<Minimum>> {
        // Refuse invalid options before any work.
        self.limits.stopping(runtime)?;
        // This checks the starts, and converts them to coordinates, one point after another.
        let starts = read_starts(domain, starts, objective.problems())?;
        let function = |points: Batch, rows: &[usize]| objective.value_of(points, rows);
        // `Expression` differentiates the tensor code. `is_objective` makes it require a single value for each point.
        let expression = Expression { function, backend: runtime.backend()?, is_objective: true };
        let target_coordinates =
            if runtime.device == Device::Gpu { GPU_CHUNK_COORDINATES } else { CPU_CHUNK_COORDINATES };
        let size = domain.coordinates();
        let fewest_problems = (MOST_COORDINATES / size).clamp(1, FEWEST_PROBLEMS);
        let at_once = (target_coordinates / size).max(fewest_problems);
        in_chunks(domain, &starts, at_once, runtime, |starts, rows| {
            self.solve(domain, &expression, starts, rows, runtime)
        })
    }

    /// Solves one batch on the calling thread. `rows` are problem indices, and `starts` has a point for each.
    pub(crate) fn solve(
        &self,
        domain: &Domain,
        function: &dyn Function,
        starts: &[f64],
        rows: &[usize],
        runtime: &Runtime,
    ) -> Result<Vec<Minimum>> {
        // `flat_entries` says which entries of a step belong to a Euclidean factor.
        let options =
            SearchOptions { domain, is_flat: domain.flat_entries(), stopping: self.limits.stopping(runtime)? };
        let first = EvaluatedPoints::at(domain, function, starts.to_vec(), rows)?;
        let mut searches: Vec<RiemannianLbfgs> =
            (0..rows.len()).map(|k| RiemannianLbfgs::new(first.get(domain, k), &options)).collect();
        let mut active: Vec<(usize, &mut RiemannianLbfgs)> = rows.iter().copied().zip(&mut searches).collect();
        loop {
            let mut points = Vec::new();
            let mut proposals = Vec::new();
            // Collect the next step of every search, and drop the searches that have ended.
            active.retain(|(_, search)| {
                let Some(proposal) = search.proposal(&options) else { return false };
                points.extend_from_slice(&search.point);
                proposals.extend(proposal);
                true
            });
            if active.is_empty() {
                break;
            }
            // This fails if the work has been cancelled.
            runtime.proceed()?;

            // Project each proposal on its tangent space, and move along it by the retraction.
            let steps = domain.nearest_steps(&points, &proposals)?;
            let rows: Vec<usize> = active.iter().map(|(row, _)| *row).collect();
            let trials = EvaluatedPoints::at(domain, function, domain.moved(&points, &steps)?, &rows)?;
            for (k, ((_, search), step)) in active.iter_mut().zip(steps.chunks_exact(domain.step_size())).enumerate() {
                search.advance(step, trials.get(domain, k), &options);
            }
        }
        Ok(searches.iter().map(|search| Minimum::new(domain, &search.point, search.value, search.outcome)).collect())
    }
}

/// Some points with the objective's values and gradients.
struct EvaluatedPoints {
    points: Vec<f64>,
    /// The values, and the partial derivatives with respect to the ambient coordinates.
    evaluation: Evaluation,
    /// The Riemannian gradients, each with the `step_size` entries of a step.
    gradients: Vec<f64>,
}

impl EvaluatedPoints {
    fn at(domain: &Domain, function: &dyn Function, points: Vec<f64>, rows: &[usize]) -> Result<Self> {
        let evaluation = function.evaluate(&points, rows)?;
        Ok(Self { gradients: domain.gradients(&points, &evaluation.slopes)?, points, evaluation })
    }

    fn get(&self, domain: &Domain, position: usize) -> TrialPoint<'_> {
        let (size, step_size) = (domain.coordinates(), domain.step_size());
        TrialPoint {
            point: &self.points[position * size..][..size],
            value: self.evaluation.values[position],
            gradient: &self.gradients[position * step_size..][..step_size],
            ambient_gradient: &self.evaluation.slopes[position * size..][..size],
        }
    }
}
