//! Least-squares regression of Bézier curves on a manifold, without a prior, and its R².
//!
//! A fit minimises the misfit `H = Σ_j w_j dist²(y_j, p(t_j))` of the curve `p` to the observations `y_j`. Each part,
//! that is, each factor of the product manifold, is fitted separately.

pub(crate) mod winding;

use crate::manifold::{Cloud, Pair, Part, Space};
use crate::solve::bezier::{evaluate, raise_degree};
use crate::solve::{Outcome, Problem, Samples, Solver, SolverOptions, Status};
use crate::util::linalg::{dot, norm};
use crate::{Result, Runtime};
use rayon::prelude::*;
use std::collections::BTreeMap;

/// The weight of the one part in a problem. It makes the solver's tolerance 1e-8 radians on a curved part, and 1e-8 of
/// the series' root mean square displacement on a flat part.
const WEIGHT: [f64; 1] = [100.0];
/// Roughly the most observations in one batch of fits.
const SLOTS_PER_PROBLEM: usize = 1 << 18;
/// The Fréchet means that one parallel task computes.
const MEANS_PER_TASK: usize = 256;
/// On a curved part, a squared distance below this is rounding error.
const SQUARED_ROUNDING: f64 = 1e-26;
/// A fit from a second start replaces the first only if it lowers the misfit by this fraction.
const LEAST_IMPROVEMENT: f64 = 1e-6;

/// The curve of one part of one series.
#[derive(Clone)]
pub(crate) struct Fitted {
    /// There are at most as many as observations. Empty if there are no observations or the fit failed.
    pub control_points: Vec<f64>,
    /// H, or infinity if there is no curve.
    pub misfit: f64,
    pub outcome: Outcome,
}

impl Fitted {
    fn none(outcome: Outcome) -> Self {
        Self { control_points: Vec::new(), misfit: f64::INFINITY, outcome }
    }

    /// The result of a solve. `value` is the solver's objective, which includes the factor [`WEIGHT`].
    pub(crate) fn new(control_points: &[f64], value: f64, outcome: Outcome) -> Self {
        if outcome.status == Status::Failed || !norm(control_points).is_finite() {
            return Self::none(Outcome::FAILED);
        }
        Self { control_points: control_points.to_vec(), misfit: value / WEIGHT[0], outcome }
    }
}

/// Fits of many series, part by part: without a prior, the parts do not affect each other.
pub(crate) struct Fits {
    /// Each part as a space of its own.
    spaces: Vec<Space>,
    /// By part, then by series.
    pub curves: Vec<Vec<Fitted>>,
}

impl<'a> Samples<'a> {
    pub fn new(times: Vec<f64>, points: Vec<&'a [f64]>) -> Self {
        Self { times, points, weights: Vec::new() }
    }

    /// The observations in which `part` is not missing, reduced to its coordinates.
    pub fn of_part(&self, part: &Part) -> Self {
        let observed = || (0..self.times.len()).filter(|&k| !self.points[k][part.point.start].is_nan());
        Self {
            times: observed().map(|k| self.times[k]).collect(),
            points: observed().map(|k| &self.points[k][part.point.clone()]).collect(),
            weights: observed().filter_map(|k| self.weights.get(k).copied()).collect(),
        }
    }
}

impl Fits {
    pub fn new(
        space: &Space,
        series: &[Samples],
        control_points: usize,
        solver_options: &SolverOptions,
        runtime: &Runtime,
    ) -> Result<Self> {
        let working = space.working();
        let spaces: Vec<Space> = (0..space.parts.len()).map(|part| working.only(part)).collect();
        let fit = |(part, part_space): (&Part, &Space)| {
            let series: Vec<Samples> = series.iter().map(|samples| samples.of_part(part)).collect();
            fit_part(part_space, &series, control_points, solver_options, runtime)
        };
        let curves = space.parts.par_iter().zip(&spaces).map(fit).collect::<Result<_>>()?;
        Ok(Self { spaces, curves })
    }

    /// The worst outcome of a series' observed parts.
    pub fn outcome(&self, series: usize) -> Outcome {
        self.curves.iter().fold(Outcome::EXACT, |all, curves| all.and(curves[series].outcome))
    }

    /// A series' curve with exactly `count` control points; NaN in parts without a fit.
    pub fn control_points(&self, series: usize, count: usize) -> Vec<f64> {
        let raised = |(space, curves): (&Space, &Vec<Fitted>)| {
            raise_degree(space, control_points_or_nan(space, &curves[series]), count)
        };
        self.join_parts(self.spaces.iter().zip(&self.curves).map(raised).collect())
    }

    /// Each series' curve at its time.
    pub fn at(&self, times: &[f64]) -> Vec<f64> {
        let points = |(space, curves): (&Space, &Vec<Fitted>)| {
            let curves: Vec<Vec<f64>> = curves.iter().map(|curve| control_points_or_nan(space, curve)).collect();
            let curves_and_times: Vec<_> = curves.iter().map(Vec::as_slice).zip(times.iter().copied()).collect();
            evaluate(space, &curves_and_times)
        };
        self.join_parts(self.spaces.iter().zip(&self.curves).map(points).collect())
    }

    fn join_parts(&self, by_part: Vec<Vec<f64>>) -> Vec<f64> {
        interleaved(self.spaces.iter().map(|space| space.size), by_part)
    }

    /// R² = `1 − H / G` of each series in part number `index`. The total sum of squares G is taken
    /// about the Fréchet mean.
    ///
    /// A constant series is fitted exactly and scores 1. A series without a fit scores NaN.
    pub fn r_squared(&self, index: usize, part: &Part, series: &[Samples]) -> Vec<f64> {
        let space = Space::alone(part);
        let curves = &self.curves[index];
        let fitted: Vec<usize> = (0..series.len()).filter(|&k| !curves[k].control_points.is_empty()).collect();
        let cloud = |&k: &usize| Cloud { points: series[k].points.clone(), weights: series[k].weights.clone() };
        let total_squares_of = |chunk: &[usize]| {
            let clouds: Vec<_> = chunk.iter().map(cloud).collect();
            let (_, total_squares) = space.weighted_means(&clouds);
            total_squares
        };
        let totals: Vec<f64> = fitted.par_chunks(MEANS_PER_TASK).flat_map_iter(total_squares_of).collect();

        let mut scores = vec![f64::NAN; series.len()];
        for (&k, total) in fitted.iter().zip(totals) {
            let rounding = if part.is_flat() { 0.0 } else { SQUARED_ROUNDING * series[k].times.len() as f64 };
            scores[k] = if total <= rounding { 1.0 } else { 1.0 - curves[k].misfit / total };
        }
        scores
    }
}

/// The curve's control points, or a single point of NaN if there is no curve.
fn control_points_or_nan(space: &Space, curve: &Fitted) -> Vec<f64> {
    if curve.control_points.is_empty() { vec![f64::NAN; space.size] } else { curve.control_points.clone() }
}

/// Assembles points (or vectors) of a product manifold. `by_part` has a list for each part, with
/// `sizes` numbers per point.
pub(crate) fn interleaved(sizes: impl IntoIterator<Item = usize>, by_part: Vec<Vec<f64>>) -> Vec<f64> {
    let lists: Vec<(&Vec<f64>, usize)> = by_part.iter().zip(sizes).collect();
    let count = lists.iter().map(|(points, size)| points.len() / size).min().unwrap_or(0);
    let mut joined = Vec::new();
    for k in 0..count {
        for &(points, size) in &lists {
            joined.extend_from_slice(&points[k * size..][..size]);
        }
    }
    joined
}

/// Fits every series in a space of one part.
fn fit_part(
    space: &Space,
    series: &[Samples],
    control_points: usize,
    solver_options: &SolverOptions,
    runtime: &Runtime,
) -> Result<Vec<Fitted>> {
    let mut fits = vec![Fitted::none(Outcome::EXACT); series.len()];

    // A batch holds series with the same number of control points and a length within a factor of 2, to limit padding.
    let mut groups: BTreeMap<(usize, u32), Vec<usize>> = BTreeMap::new();
    for (k, samples) in series.iter().enumerate() {
        let length = samples.times.len();
        if length > 0 {
            groups.entry((control_points.min(length), length.ilog2())).or_default().push(k);
        }
    }
    let mut batches: Vec<(usize, &[usize])> = Vec::new();
    for (&(count, log2_length), members) in &mut groups {
        members.sort_by_key(|&k| series[k].times.len());
        let batch_size = (SLOTS_PER_PROBLEM >> log2_length).max(1);
        batches.extend(members.chunks(batch_size).map(|members| (count, members)));
    }

    let fit_batch = |&(count, members): &(usize, &[usize])| {
        let batch: Vec<&Samples> = members.iter().map(|&k| &series[k]).collect();
        solve_batch(space, &batch, count, solver_options, runtime)
    };
    let fitted: Vec<Vec<Fitted>> = batches.par_iter().with_max_len(1).map(fit_batch).collect::<Result<_>>()?;
    for (&k, fit) in batches.iter().flat_map(|(_, members)| *members).zip(fitted.into_iter().flatten()) {
        fits[k] = fit;
    }
    Ok(fits)
}

/// Poses the fits of `series` with `count` control points, in normal coordinates around each series' [`anchor`].
///
/// A flat series is divided by its root mean square displacement. The divisors are returned with the problem.
pub(crate) fn problem<'a>(space: &'a Space, series: &[&Samples], count: usize) -> (Problem<'a>, Vec<f64>) {
    let dimension = space.dimension;
    let longest = series.iter().map(|samples| samples.times.len()).max().unwrap_or(0);
    let mut problem = Problem::new(space, &WEIGHT, count, longest);
    problem.anchor_at(series.iter().map(|samples| anchor(samples)));
    let pairs: Vec<Pair> =
        series.iter().flat_map(|samples| samples.points.iter().map(|&point| (anchor(samples), point))).collect();
    let mut coordinates = space.coordinates(&pairs);

    let mut rest = &mut coordinates[..];
    let mut scales = Vec::new();
    for samples in series {
        let observations;
        (observations, rest) = rest.split_at_mut(samples.times.len() * dimension);
        let root_mean_square = (dot(observations, observations) / samples.times.len() as f64).sqrt();
        let scale = if space.parts[0].is_flat() && root_mean_square > 0.0 { root_mean_square } else { 1.0 };
        for x in observations.iter_mut() {
            *x /= scale;
        }
        scales.push(scale);

        // Without a prior, the mean only sets the start of steepest descent: the line from the first point to the last.
        let first = &observations[..dimension];
        let last = &observations[observations.len() - dimension..];
        let intervals = (count - 1).max(1) as f64;
        for i in 0..count {
            problem.means.extend(first.iter().zip(last).map(|(a, b)| a + (b - a) * i as f64 / intervals));
        }
    }
    problem.add_rows(series.iter().copied(), &coordinates, None);
    (problem, scales)
}

/// The centre of a series' coordinates: its middle observation.
pub(crate) fn anchor<'a>(samples: &Samples<'a>) -> &'a [f64] {
    samples.points[samples.points.len() / 2]
}

/// Fits series of similar length, each with `count` control points.
fn solve_batch(
    space: &Space,
    series: &[&Samples],
    count: usize,
    solver_options: &SolverOptions,
    runtime: &Runtime,
) -> Result<Vec<Fitted>> {
    let (problem, scales) = problem(space, series, count);
    let mut solution = runtime.solve(&problem, solver_options)?;
    let mut values = runtime.misfits(&problem, &solution.unknowns)?;
    for ((v, value), scale) in solution.unknowns.chunks_exact_mut(problem.unknowns()).zip(&mut values).zip(scales) {
        for x in v {
            *x *= scale;
        }
        *value *= scale * scale;
    }

    let anchors = series.iter().flat_map(|samples| std::iter::repeat_n(anchor(samples), count));
    let points = space.points(&anchors.zip(solution.unknowns.chunks_exact(space.dimension)).collect::<Vec<_>>());
    let results = points.chunks_exact(count * space.size).zip(values).zip(solution.outcomes);
    let mut fits: Vec<Fitted> = results.map(|((points, value), outcome)| Fitted::new(points, value, outcome)).collect();

    // A series that winds around the manifold gets a second start. Steepest descent keeps its one published start.
    if solver_options.solver == Solver::Lbfgs && count > 1 {
        for (row, (fit, samples)) in fits.iter_mut().zip(series).enumerate() {
            if winding::winds(space, samples, problem.observations(row)) {
                let other = winding::fit(space, samples, count, solver_options, runtime)?;
                if other.misfit < (1.0 - LEAST_IMPROVEMENT) * fit.misfit {
                    *fit = other;
                }
            }
        }
    }
    Ok(fits)
}
