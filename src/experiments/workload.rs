//! Standard batches of Bézier regression problems for timing the solver engines. Only the benchmarks use this module;
//! it is not public API.
//!
//! A window is a synthetic ridge problem like one forecast's, with three observations and a prior. A track is the
//! least-squares fit of a whole storm. Each problem is one row of its batch.

use super::storms;
use crate::manifold::{Manifold, Space, builtin};
use crate::prior::trajectory::whole;
use crate::solve::bezier::bernstein;
use crate::solve::{Problem, Samples, SolverOptions, Status};
use crate::util::linalg;
use crate::util::linalg::Matrix;
use crate::util::random::Random;
use crate::{Device, Result, Runtime, curve_fitting};
use std::sync::Arc;
use std::time::Instant;

/// The ridge parameter that validation picks for the Atlantic storms.
const LAMBDA: f64 = 1e-4;
/// The times of a window's three observations and of its forecast.
const WINDOW_TIMES: [f64; 4] = [0.0, 1.0 / 3.0, 2.0 / 3.0, 1.0];
/// The positions at [`WINDOW_TIMES`], a row for each, as combinations of four independent standard normals: the
/// velocity, its change before, its change after, and the last observed position.
#[rustfmt::skip]
const LOADINGS: [f64; 16] = [
    -2.0, 0.33, 0.0,  0.0,
    -1.0, 0.0,  0.0,  0.0,
     0.0, 0.0,  0.0,  1.0,
     1.0, 0.0,  0.33, 0.0,
];

/// A batch of problems.
pub struct Workload<'a>(Problem<'a>);

/// What solving a workload gave.
pub struct Answers {
    /// Every row's fitted control points, in normal coordinates.
    pub unknowns: Vec<f64>,
    /// Whether each row converged.
    pub converged: Vec<bool>,
    /// Evaluations of the objective and its gradient, over all rows.
    pub evaluations: u64,
    /// How long it took.
    pub seconds: f64,
}

/// Calls `work` with `rows` windows of three observations and four control points. Each factor is a built-in manifold's
/// name with its typical step per coordinate. The velocity changes by about a third at each step, as a storm's does.
pub fn with_windows<T>(factors: &[(&str, f64)], rows: usize, work: impl FnOnce(&Workload) -> Result<T>) -> Result<T> {
    let factors = factors.iter().map(|&(name, spread)| Ok((builtin(name)?, spread))).collect::<Result<Vec<_>>>()?;
    with_windows_on(&factors, rows, work)
}

/// Like [`with_windows`], on any manifolds. On a manifold without an origin, each row is posed around its own random
/// point.
pub fn with_windows_on<T>(
    factors: &[(Arc<dyn Manifold>, f64)],
    rows: usize,
    work: impl FnOnce(&Workload) -> Result<T>,
) -> Result<T> {
    let space = Space::of(&factors.iter().map(|(manifold, _)| manifold.clone()).collect::<Vec<_>>())?.working();
    let spreads: Vec<f64> = factors.iter().map(|(_, spread)| *spread).collect();
    let weights = crate::prior::weights(&spreads);
    let units = space.per_coordinate(&spreads);
    let observed_times = &WINDOW_TIMES[..3];

    // The positions have covariance `L Lᵀ`, and the Bernstein design matrix carries their precision to the control
    // points.
    let loadings = Matrix::from_row_slice(4, 4, &LOADINGS);
    let design = Matrix::from_fn(4, 4, |node, i| bernstein(4, WINDOW_TIMES[node])[i]);
    let precision = design.transpose() * linalg::inverse(&(&loadings * loadings.transpose())) * &design;
    let penalty = precision.kronecker(&Matrix::from_diagonal(&space.per_coordinate(&weights).into())) * LAMBDA;

    let mut problem = Problem::new(&space, &weights, 4, observed_times.len());
    let centre = space.read(&space.manifold().awkward_points()[0])?;
    let anchors = space.points_around(&centre, &Random::new(1).normals(rows * space.dimension, 0.3));
    problem.anchor_at(anchors.chunks_exact(space.size));

    let mut random = Random::new(0);
    for _ in 0..rows {
        // The observations are relative to the last one, so only the velocity and its earlier change are drawn.
        let draws: Vec<[f64; 2]> = units.iter().map(|unit| [unit * random.normal(), unit * random.normal()]).collect();
        let mut observations = Vec::new();
        for node in 0..observed_times.len() {
            for [velocity, change] in &draws {
                observations.push(loadings[(node, 0)] * velocity + loadings[(node, 1)] * change);
            }
        }
        problem.observe(observed_times, &observations);

        // In a real forecast each row has its own prior mean. A random steady motion stands in for it.
        let steady: Vec<f64> = units.iter().map(|unit| 0.3 * unit * random.normal()).collect();
        for steps in [-2.0, -1.0, 0.0, 1.0] {
            problem.means.extend(linalg::scaled(&steady, steps));
        }
        problem.system_of_row.push(0);
    }
    problem.systems.push(problem.new_system(observed_times, &vec![0.0; 3 * space.dimension], Some(&penalty)));
    work(&Workload(problem))
}

/// Calls `work` with `rows` fits of six control points to whole Atlantic tracks, in order of length.
pub fn with_tracks<T>(rows: usize, work: impl FnOnce(&Workload) -> Result<T>) -> Result<T> {
    let data = storms::atlantic(1980..=2024)?;
    let space = &data.schema.space;
    let tracks: Vec<Samples> = data
        .series
        .iter()
        .filter(|series| series.len() >= 6)
        .map(|series| whole(space, series, usize::MAX).of_part(&space.parts[0]))
        .collect();
    let mut chosen: Vec<&Samples> = tracks.iter().cycle().take(rows).collect();
    chosen.sort_by_key(|track| track.times.len());
    let position_space = space.working().only(0);
    let problem = curve_fitting::problem(&position_space, &chosen, 6).0;
    work(&Workload(problem))
}

impl Workload<'_> {
    /// The number of problems.
    pub fn rows(&self) -> usize {
        self.0.rows()
    }

    /// Solves all of them on the runtime's engine.
    pub fn solve(&self, runtime: &Runtime) -> Result<Answers> {
        runtime.install(|| {
            let start = Instant::now();
            let solution = runtime.solve(&self.0, &SolverOptions::default())?;
            Ok(Answers {
                seconds: start.elapsed().as_secs_f64(),
                converged: solution.outcomes.iter().map(|outcome| outcome.status == Status::Converged).collect(),
                evaluations: solution.outcomes.iter().map(|outcome| u64::from(outcome.iterations) + 1).sum(),
                unknowns: solution.unknowns,
            })
        })
    }

    /// The problems as JSON, for another library to solve. A missing observation is `null`.
    pub fn describe(&self) -> serde_json::Value {
        let problem = &self.0;
        let systems = |pick: fn(&crate::solve::System) -> &Vec<f64>| {
            problem.systems.iter().map(|system| pick(system)).collect::<Vec<_>>()
        };
        serde_json::json!({
            "factors": problem.space.parts.iter().map(|part| (part.manifold.name(), part.tangent.len())).collect::<Vec<_>>(),
            "weights": problem.weights,
            "control_points": problem.control_points,
            "times": problem.times,
            "observations": problem.observations,
            "means": problem.means,
            "penalties": systems(|system| &system.penalty),
            "inverses": systems(|system| &system.inverse),
            "system_of_row": problem.system_of_row,
        })
    }

    /// Calls `work` with the problems in the kernels' layout, including their starting points, the solutions in flat
    /// space.
    pub fn with_packed<T>(&self, work: impl FnOnce(&georidge_kernels::PackedProblem) -> T) -> T {
        crate::solve::engines::fused::with_packed(&self.0, &self.0.flat_solutions(0..self.rows()), Device::Cpu, work)
    }
}

#[cfg(feature = "gpu")]
impl Workload<'_> {
    /// Solves all of them on one adapter, and returns the seconds that it took.
    pub fn time_on(&self, gpu: &georidge_kernels::gpu::Gpu) -> Result<f64> {
        let start = Instant::now();
        crate::solve::engines::gpu::solve_on(gpu, &self.0, SolverOptions::default().stopping(true))?;
        Ok(start.elapsed().as_secs_f64())
    }
}
