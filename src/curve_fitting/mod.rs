//! Curves that minimise H alone (λ = 0), and their R².

pub(crate) mod winding;

use crate::Result;
use crate::Runtime;
use crate::manifold::{Cloud, Pair, Part, Space};
use crate::solve::bezier::{evaluate, raise_degree};
use crate::solve::{Outcome, Problem, Samples, Solver, SolverOptions, Status};
use crate::util::linalg::{dot, norm};
use rayon::prelude::*;
use std::collections::BTreeMap;

/// Makes the solver's tolerance 1e-8 of a radian, or of a flat series' spread.
const WEIGHT: [f64; 1] = [100.0];
const SLOTS_PER_PROBLEM: usize = 1 << 18;
const MEANS_PER_TASK: usize = 256;

/// The curve of one part of one series.
#[derive(Clone)]
pub(crate) struct Fitted {
    /// As many as the observations determine; none if there are none or the fit failed.
    pub control_points: Vec<f64>,
    /// H; infinite without a curve.
    pub misfit: f64,
    pub outcome: Outcome,
}

impl Fitted {
    fn none(outcome: Outcome) -> Self {
        Self { control_points: Vec::new(), misfit: f64::INFINITY, outcome }
    }

    /// From the end of a solve, which has failed if its numbers are not finite. `value` is that of [`problem`].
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

    /// The observations that have this part, cut down to it.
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
        let fit = |(part, own): (&Part, &Space)| {
            let series: Vec<Samples> = series.iter().map(|samples| samples.of_part(part)).collect();
            fit_part(own, &series, control_points, solver_options, runtime)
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
            raise_degree(space, self.or_missing(space, &curves[series]), count)
        };
        interleaved(
            self.spaces.iter().map(|space| space.size),
            self.spaces.iter().zip(&self.curves).map(raised).collect(),
        )
    }

    /// Each series' curve at its time.
    pub fn at(&self, times: &[f64]) -> Vec<f64> {
        let points = |(space, curves): (&Space, &Vec<Fitted>)| {
            let curves: Vec<Vec<f64>> = curves.iter().map(|curve| self.or_missing(space, curve)).collect();
            evaluate(space, &curves.iter().map(Vec::as_slice).zip(times.iter().copied()).collect::<Vec<_>>())
        };
        interleaved(
            self.spaces.iter().map(|space| space.size),
            self.spaces.iter().zip(&self.curves).map(points).collect(),
        )
    }

    fn or_missing(&self, space: &Space, curve: &Fitted) -> Vec<f64> {
        if curve.control_points.is_empty() { vec![f64::NAN; space.size] } else { curve.control_points.clone() }
    }

    /// `1 − H / G` of one part of each series, where G is the least H of a constant.
    /// A series that never moves is fitted exactly and scores 1. Without a fit it is NaN.
    pub fn r_squared(&self, index: usize, part: &Part, series: &[Samples]) -> Vec<f64> {
        let (space, curves) = (Space::alone(part), &self.curves[index]);
        let fitted: Vec<usize> = (0..series.len()).filter(|&k| !curves[k].control_points.is_empty()).collect();
        let cloud = |&k: &usize| Cloud { points: series[k].points.clone(), weights: series[k].weights.clone() };
        let spreads_of = |fitted: &[usize]| space.weighted_means(&fitted.iter().map(cloud).collect::<Vec<_>>()).1;
        let spreads: Vec<f64> = fitted.par_chunks(MEANS_PER_TASK).flat_map_iter(spreads_of).collect();
        let mut scores = vec![f64::NAN; series.len()];
        for (&k, spread) in fitted.iter().zip(spreads) {
            let rounding = if part.is_flat() { 0.0 } else { 1e-26 * series[k].times.len() as f64 };
            scores[k] = if spread <= rounding { 1.0 } else { 1.0 - curves[k].misfit / spread };
        }
        scores
    }
}

/// Joins one list of points or vectors for each part, of these `sizes`, into one list of whole ones.
pub(crate) fn interleaved(sizes: impl IntoIterator<Item = usize>, by_part: Vec<Vec<f64>>) -> Vec<f64> {
    let lists: Vec<(&Vec<f64>, usize)> = by_part.iter().zip(sizes).collect();
    let count = lists.iter().map(|(points, size)| points.len() / size).min().unwrap_or(0);
    (0..count)
        .flat_map(|k| lists.iter().flat_map(move |&(points, size)| &points[k * size..][..size]))
        .copied()
        .collect()
}

fn fit_part(
    space: &Space,
    series: &[Samples],
    control_points: usize,
    solver_options: &SolverOptions,
    runtime: &Runtime,
) -> Result<Vec<Fitted>> {
    let mut fits = vec![Fitted::none(Outcome::EXACT); series.len()];
    // Series of like length share a problem, so that little of it is padding.
    let mut groups: BTreeMap<(usize, u32), Vec<usize>> = BTreeMap::new();
    for (k, samples) in series.iter().enumerate().filter(|(_, samples)| !samples.times.is_empty()) {
        groups.entry((control_points.min(samples.times.len()), samples.times.len().ilog2())).or_default().push(k);
    }
    let mut batches: Vec<(usize, &[usize])> = Vec::new();
    for (&(count, length), members) in &mut groups {
        members.sort_by_key(|&k| series[k].times.len());
        batches.extend(members.chunks((SLOTS_PER_PROBLEM >> length).max(1)).map(|members| (count, members)));
    }
    let fit_batch = |&(count, members): &(usize, &[usize])| {
        let alike: Vec<&Samples> = members.iter().map(|&k| &series[k]).collect();
        fit_alike(space, &alike, count, solver_options, runtime)
    };
    let fitted: Vec<Vec<Fitted>> = batches.par_iter().with_max_len(1).map(fit_batch).collect::<Result<_>>()?;
    for (&k, fit) in batches.iter().flat_map(|(_, members)| *members).zip(fitted.into_iter().flatten()) {
        fits[k] = fit;
    }
    Ok(fits)
}

/// The problem of fitting series, each around its middle point, and the scale of each row.
pub(crate) fn problem<'a>(space: &'a Space, series: &[&Samples], count: usize) -> (Problem<'a>, Vec<f64>) {
    let dimension = space.dimension;
    let mut problem =
        Problem::new(space, &WEIGHT, count, series.iter().map(|samples| samples.times.len()).max().unwrap_or(0));
    problem.anchor_at(series.iter().map(|samples| anchor(samples)));
    let pairs: Vec<Pair> =
        series.iter().flat_map(|samples| samples.points.iter().map(|&point| (anchor(samples), point))).collect();
    let mut coordinates = space.coordinates(&pairs);
    let mut rest = &mut coordinates[..];
    let mut scales = Vec::new();
    for samples in series {
        let observations;
        (observations, rest) = rest.split_at_mut(samples.times.len() * dimension);
        let spread = (dot(observations, observations) / samples.times.len() as f64).sqrt();
        let scale = if space.parts[0].is_flat() && spread > 0.0 { spread } else { 1.0 };
        observations.iter_mut().for_each(|x| *x /= scale);
        scales.push(scale);
        // With no prior, the mean is only where descent starts: the paper's straight line.
        let (first, last) = (&observations[..dimension], &observations[observations.len() - dimension..]);
        let along =
            |i: usize| first.iter().zip(last).map(move |(a, b)| a + (b - a) * i as f64 / (count - 1).max(1) as f64);
        problem.means.extend((0..count).flat_map(along));
    }
    problem.add_rows(series.iter().copied(), &coordinates, None);
    (problem, scales)
}

pub(crate) fn anchor<'a>(samples: &Samples<'a>) -> &'a [f64] {
    samples.points[samples.points.len() / 2]
}

fn fit_alike(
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
        v.iter_mut().for_each(|x| *x *= scale);
        *value *= scale * scale;
    }
    let anchors = series.iter().flat_map(|samples| std::iter::repeat_n(anchor(samples), count));
    let points = space.points(&anchors.zip(solution.unknowns.chunks_exact(space.dimension)).collect::<Vec<_>>());
    let ends = points.chunks_exact(count * space.size).zip(values).zip(solution.outcomes);
    let mut fits: Vec<Fitted> = ends.map(|((points, value), outcome)| Fitted::new(points, value, outcome)).collect();
    // Steepest descent is the paper's, from the paper's start.
    if solver_options.solver == Solver::Lbfgs && count > 1 {
        for (row, (fit, samples)) in fits.iter_mut().zip(series).enumerate() {
            if winding::winds(space, samples, problem.observations(row)) {
                let other = winding::fit(space, samples, count, solver_options, runtime)?;
                // Where both have found one minimum, the first stays.
                if other.misfit < (1.0 - 1e-6) * fit.misfit {
                    *fit = other;
                }
            }
        }
    }
    Ok(fits)
}
