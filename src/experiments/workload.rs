//! Standard batches of Bézier regression problems for timing the solver engines. Only the benchmarks and the `devices`
//! command use this module; it is not public API.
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
/// The matrix `L` in `positions = L z`, which gives one coordinate's position at each of the [`WINDOW_TIMES`]. The four
/// entries of `z` are independent standard normals: the velocity over the last observed step, the change in velocity
/// before that step, the change after it, and the last observed position.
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

/// Calls `work` with `rows` windows of three observations and four control points. Each entry of `factors` is the name
/// of a built-in manifold, and the standard deviation of one coordinate's change between observations. The velocity
/// changes by about a third from one observation to the next, as a storm's does.
pub fn with_windows<T>(factors: &[(&str, f64)], rows: usize, work: impl FnOnce(&Workload) -> Result<T>) -> Result<T> {
    let factors = factors.iter().map(|&(name, spread)| Ok((builtin(name)?, spread))).collect::<Result<Vec<_>>>()?;
    with_windows_on(&factors, rows, work)
}

/// Like [`with_windows`], on any manifolds. Each problem lies around a random point, its anchor. If the manifold has a
/// standard origin, the solver moves all anchors there by isometries.
pub fn with_windows_on<T>(
    factors: &[(Arc<dyn Manifold>, f64)],
    rows: usize,
    work: impl FnOnce(&Workload) -> Result<T>,
) -> Result<T> {
    // `working` gives the isometric form of the space in which the solvers fit curves.
    let space = Space::of(&factors.iter().map(|(manifold, _)| manifold.clone()).collect::<Vec<_>>())?.working();
    let spreads: Vec<f64> = factors.iter().map(|(_, spread)| *spread).collect();
    // A spread is a factor's standard deviation from `factors`, and its weight is `1 / spread²`. `per_coordinate`
    // repeats each factor's number for all its tangent components.
    let weights = crate::prior::weights(&spreads);
    let units = space.per_coordinate(&spreads);
    let control_points = 4;
    let observed_times = &WINDOW_TIMES[..3];

    // The positions have covariance `L Lᵀ`. They equal `X b` for the Bernstein design matrix `X` and the control points
    // `b`, so `b` has the precision `Xᵀ (L Lᵀ)⁻¹ X`.
    let loadings = Matrix::from_row_slice(4, 4, &LOADINGS);
    let design = Matrix::from_fn(WINDOW_TIMES.len(), control_points, |time_index, i| {
        bernstein(control_points, WINDOW_TIMES[time_index])[i]
    });
    let precision = design.transpose() * linalg::inverse(&(&loadings * loadings.transpose())) * &design;
    // The coordinates are independent, and each has this precision times its weight.
    let penalty = precision.kronecker(&Matrix::from_diagonal(&space.per_coordinate(&weights).into())) * LAMBDA;

    let mut problem = Problem::new(&space, &weights, control_points, observed_times.len());
    // The anchors scatter, with a standard deviation of 0.3, around the first of the manifold's own test points.
    let centre = space.read(&space.manifold().awkward_points()[0])?;
    let anchors = space.points_around(&centre, &Random::new(1).normals(rows * space.dimension, 0.3));
    problem.anchor_at(anchors.chunks_exact(space.size));

    let mut random = Random::new(0);
    for _ in 0..rows {
        // The observations are relative to the last one, so only the velocity and its earlier change are drawn.
        let draws: Vec<[f64; 2]> = units.iter().map(|unit| [unit * random.normal(), unit * random.normal()]).collect();
        // The observations are normal coordinates around the anchor, for one time after another.
        let mut observations = Vec::new();
        for time_index in 0..observed_times.len() {
            for [velocity, change] in &draws {
                observations.push(loadings[(time_index, 0)] * velocity + loadings[(time_index, 1)] * change);
            }
        }
        problem.observe(observed_times, &observations);

        // In a real forecast each row has its own prior mean. A random steady motion stands in for it.
        let steady_velocity: Vec<f64> = units.iter().map(|unit| 0.3 * unit * random.normal()).collect();
        for steps in [-2.0, -1.0, 0.0, 1.0] {
            problem.means.extend(linalg::scaled(&steady_velocity, steps));
        }
        problem.system_of_row.push(0);
    }
    // A system holds the matrices of the normal equations in flat space. All rows have the same times and the same
    // penalty, so they share system 0. The zeros stand for three observations with no missing value.
    problem.systems.push(problem.new_system(observed_times, &vec![0.0; 3 * space.dimension], Some(&penalty)));
    work(&Workload(problem))
}

/// Calls `work` with `rows` fits of six control points to whole Atlantic tracks, in order of length.
pub fn with_tracks<T>(rows: usize, work: impl FnOnce(&Workload) -> Result<T>) -> Result<T> {
    let control_points = 6;
    let max_observations = usize::MAX;
    let data = storms::atlantic(1980..=2024)?;
    let space = &data.schema.space;
    // Part 0 of the space is the position. The wind speed is left out.
    let tracks: Vec<Samples> = data
        .series
        .iter()
        .filter(|series| series.len() >= control_points)
        .map(|series| whole(space, series, max_observations).of_part(&space.parts[0]))
        .collect();
    let mut chosen: Vec<&Samples> = tracks.iter().cycle().take(rows).collect();
    chosen.sort_by_key(|track| track.times.len());
    // `only(0)` is the first factor, the position, as a space of its own.
    let position_space = space.working().only(0);
    let (problem, _) = curve_fitting::problem(&position_space, &chosen, control_points);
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
                // The objective is evaluated once at the start, and once in each iteration.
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

    /// Calls `work` with the problems in the memory layout that the kernels take. Each problem's starting point is
    /// included, and is its solution with the curvature ignored.
    pub fn with_packed<T>(&self, work: impl FnOnce(&georidge_kernels::PackedProblem) -> T) -> T {
        crate::solve::engines::fused::with_packed(&self.0, &self.0.flat_solutions(0..self.rows()), Device::Cpu, work)
    }
}

#[cfg(feature = "gpu")]
impl Workload<'_> {
    /// Solves all of them on one adapter, and returns the seconds that it took.
    pub fn time_on(&self, gpu: &georidge_kernels::gpu::Gpu) -> Result<f64> {
        let start = Instant::now();
        // A GPU gets a looser tolerance and its own limit on iterations.
        let is_on_gpu = true;
        crate::solve::engines::gpu::solve_on(gpu, &self.0, SolverOptions::default().stopping(is_on_gpu))?;
        Ok(start.elapsed().as_secs_f64())
    }
}
