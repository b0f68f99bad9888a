//! Least-squares regression of Bézier curves on a manifold, without a prior, and its R².
//!
//! A fit minimises the misfit `H = Σ_j w_j dist²(y_j, p(t_j))` of the curve `p` to the observations `y_j`, which have
//! the times `t_j` and the weights `w_j`. Each part, that is, each factor of the product manifold, is fitted
//! separately. A part is flat if it is Euclidean, and curved otherwise.

pub(crate) mod winding;

use crate::manifold::{Cloud, Pair, Part, Space};
use crate::solve::bezier::{evaluate, raise_degree};
use crate::solve::{Outcome, Problem, Samples, Solver, SolverOptions, Status};
use crate::util::linalg::{dot, norm};
use crate::{Result, Runtime};
use rayon::prelude::*;
use std::collections::BTreeMap;

/// The solver minimises H times this factor, which serves only to tighten the tolerance. The solver multiplies a step
/// by the square root of the factor, so on the CPU it stops when `√OBJECTIVE_SCALE × step ≤ 1e-7`, that is, at steps of
/// 1e-8. On a curved part the unit is the radian. On a flat part it is the series' root mean square displacement, by
/// which [`problem`] divides the data.
const OBJECTIVE_SCALE: f64 = 100.0;
/// Roughly the most observations in one batch of fits.
const OBSERVATIONS_PER_BATCH: usize = 1 << 18;
/// The number of Fréchet means that one parallel task computes.
const MEANS_PER_TASK: usize = 256;
/// On a curved part, a squared distance below this is rounding error.
const SQUARED_ROUNDING: f64 = 1e-26;
/// A fit from a second start replaces the first only if it lowers the misfit by this fraction.
const LEAST_IMPROVEMENT: f64 = 1e-6;

/// The curve of one part of one series.
#[derive(Clone)]
pub(crate) struct Fitted {
    /// The control points, one after another. A series with fewer observations than the requested number of control
    /// points gets one control point per observation. The vector is empty if there are no observations or the fit
    /// failed.
    pub control_points: Vec<f64>,
    /// H, or infinity if there is no curve.
    pub misfit: f64,
    pub outcome: Outcome,
}

impl Fitted {
    /// The result for a part that was never observed. It has no curve, but does not count as a failure.
    const UNOBSERVED: Self = Self { control_points: Vec::new(), misfit: f64::INFINITY, outcome: Outcome::EXACT };
    /// The result of a solve that failed.
    const FAILED: Self = Self { control_points: Vec::new(), misfit: f64::INFINITY, outcome: Outcome::FAILED };

    /// The result of a solve. `value` is the solver's objective, which includes the factor [`OBJECTIVE_SCALE`].
    pub(crate) fn new(control_points: &[f64], value: f64, outcome: Outcome) -> Self {
        if outcome.status == Status::Failed || !norm(control_points).is_finite() {
            return Self::FAILED;
        }
        Self { control_points: control_points.to_vec(), misfit: value / OBJECTIVE_SCALE, outcome }
    }
}

/// Fits of many series, part by part: without a prior, the parts do not affect each other.
pub(crate) struct Fits {
    /// Each part as a space of its own.
    spaces: Vec<Space>,
    /// `curves[part][series]` is the fit of one part of one series.
    pub curves: Vec<Vec<Fitted>>,
}

impl<'a> Samples<'a> {
    pub fn new(times: Vec<f64>, points: Vec<&'a [f64]>) -> Self {
        Self { times, points, weights: Vec::new() }
    }

    /// The observations in which `part` is not missing, with only that part's coordinates.
    pub fn of_part(&self, part: &Part) -> Self {
        let observed = || (0..self.times.len()).filter(|&k| !self.points[k][part.point.start].is_nan());
        Self {
            times: observed().map(|k| self.times[k]).collect(),
            points: observed().map(|k| &self.points[k][part.point.clone()]).collect(),
            // An empty list of weights means that all are 1, and it stays empty.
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
        // Curves are fitted in an isometric copy of the space that has one factor for each part. `only` takes one such
        // factor as a space of its own.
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
        // `and` keeps the worse of two outcomes, and `EXACT` is the best possible one.
        self.curves.iter().fold(Outcome::EXACT, |all, curves| all.and(curves[series].outcome))
    }

    /// A series' curve with exactly `count` control points, by degree elevation where the fit has fewer. The
    /// coordinates of a part without a fit are NaN.
    pub fn control_points(&self, series: usize, count: usize) -> Vec<f64> {
        let elevated = |(space, curves): (&Space, &Vec<Fitted>)| {
            raise_degree(space, control_points_or_nan(space, &curves[series]), count)
        };
        self.join_parts(self.spaces.iter().zip(&self.curves).map(elevated).collect())
    }

    /// Evaluates the curve of series `k` at `times[k]`, for every series.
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

    /// R² = `1 − H / G` of each series in part number `index`. The total sum of squares G is taken about the Fréchet
    /// mean. `series` must hold only the coordinates of that `part`.
    ///
    /// A constant series is fitted exactly and scores 1. A series without a fit scores NaN.
    pub fn r_squared(&self, index: usize, part: &Part, series: &[Samples]) -> Vec<f64> {
        let space = Space::alone(part);
        let curves = &self.curves[index];
        let fitted: Vec<usize> = (0..series.len()).filter(|&k| !curves[k].control_points.is_empty()).collect();
        let cloud = |&k: &usize| Cloud { points: series[k].points.clone(), weights: series[k].weights.clone() };
        let total_squares_of = |chunk: &[usize]| {
            let clouds: Vec<_> = chunk.iter().map(cloud).collect();
            // This returns the Fréchet mean of each set of weighted points, and the sum of squares about it.
            let (_, total_squares) = space.weighted_means(&clouds);
            total_squares
        };
        let totals: Vec<f64> = fitted.par_chunks(MEANS_PER_TASK).flat_map_iter(total_squares_of).collect();

        let mut scores = vec![f64::NAN; series.len()];
        for (&k, total) in fitted.iter().zip(totals) {
            // A flat part has arbitrary units, so there only a total of exactly 0 marks a constant series.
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

/// Assembles points (or vectors) of a product manifold. `by_part[i]` lists the points of part `i`, each of which has
/// `sizes[i]` coordinates.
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
    let mut fits = vec![Fitted::UNOBSERVED; series.len()];

    // The series of a batch have the same number of control points. They are padded to the same length, so only series
    // whose lengths are within a factor of 2 are grouped together.
    let mut groups: BTreeMap<(usize, u32), Vec<usize>> = BTreeMap::new();
    for (k, samples) in series.iter().enumerate() {
        let length = samples.times.len();
        if length > 0 {
            groups.entry((control_points.min(length), length.ilog2())).or_default().push(k);
        }
    }
    let mut batches: Vec<(usize, &[usize])> = Vec::new();
    for (&(count, log2_length), members) in &mut groups {
        // Sorting puts series of similar length in the same batch, which saves padding.
        members.sort_by_key(|&k| series[k].times.len());
        let batch_size = (OBSERVATIONS_PER_BATCH >> log2_length).max(1);
        batches.extend(members.chunks(batch_size).map(|members| (count, members)));
    }

    let fit_batch = |&(count, members): &(usize, &[usize])| {
        let batch: Vec<&Samples> = members.iter().map(|&k| &series[k]).collect();
        solve_batch(space, &batch, count, solver_options, runtime)
    };
    // `with_max_len(1)` makes each batch a parallel task of its own.
    let fitted: Vec<Vec<Fitted>> = batches.par_iter().with_max_len(1).map(fit_batch).collect::<Result<_>>()?;
    for (&k, fit) in batches.iter().flat_map(|(_, members)| *members).zip(fitted.into_iter().flatten()) {
        fits[k] = fit;
    }
    Ok(fits)
}

/// Poses the fits of `series` with `count` control points, in normal coordinates around each series' [`anchor`].
///
/// On a flat part, each series is divided by its root mean square displacement from the anchor. That divisor is the
/// series' scale, and the scales are returned with the problem. The scale is 1 on a curved part, and for a constant
/// series. `space` must have a single part.
pub(crate) fn problem<'a>(space: &'a Space, series: &[&Samples], count: usize) -> (Problem<'a>, Vec<f64>) {
    let dimension = space.dimension;
    let longest = series.iter().map(|samples| samples.times.len()).max().unwrap_or(0);
    let part_weights = &[OBJECTIVE_SCALE];
    let mut problem = Problem::new(space, part_weights, count, longest);
    problem.anchor_at(series.iter().map(|samples| anchor(samples)));
    let pairs: Vec<Pair> =
        series.iter().flat_map(|samples| samples.points.iter().map(|&point| (anchor(samples), point))).collect();
    // `coordinates` takes the logarithm of each point at its anchor, and `points` is the inverse map.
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

        // The solver takes the control points of a prior mean curve. There is no penalty here, so they do not affect
        // the minimum, but steepest descent starts from them. Space them evenly from the first observation to the last.
        let first = &observations[..dimension];
        let last = &observations[observations.len() - dimension..];
        let intervals = (count - 1).max(1) as f64;
        for i in 0..count {
            problem.means.extend(first.iter().zip(last).map(|(a, b)| a + (b - a) * i as f64 / intervals));
        }
    }
    let penalty = None;
    problem.add_rows(series.iter().copied(), &coordinates, penalty);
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
    // Undo the division of each series by its scale.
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

    // A series that winds around the manifold is fitted again from a second start, and the better fit is kept. A curve
    // with one control point is a constant, and cannot follow the winding. Only the default solver does this. Steepest
    // descent is meant to reproduce a published method, so it gets no such help.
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
