//! Fits a Bézier curve to the recent past of a noisy series, by ridge regression on the manifold:
//!
//! ```text
//! F_λ(b) = Σ_j dist²(y_j, p(t_j; b)) + λ vᵀ S v,    v_i = Log_y b_i at the last observation y
//! ```
//!
//! The `y_j` are the observations in a *window* of the last few steps, at times `t_j` in [0, 1], and `p(t; b)` is the
//! curve with control points `b`. `S` is the prior precision of the control points, estimated from curves through the
//! training data. Below, `X` is the design matrix, with the Bernstein polynomials at `t_j` in row `j`.
//!
//! The ridge parameter is `λ = σ² / c`, rounded to a grid. Here σ² is the variance of the series' noise, and `c ≥ 1`
//! widens the prior for a window that varies more than the training windows. In flat space the curve is thus the
//! posterior mean under the prior precision `S / c`.
//! with the Bernstein polynomials at `t_j` in row `j`.
//!
//! Predictors that were trained on clean data amplify noise, so they read this curve in place of the observations.
//!
//! A window ends at a *cutoff*, the observation that a forecast starts from, and an *age* counts steps back from there.
//! Each *part* (a component of the product manifold) is fitted separately, and a part's *spread* is its typical step. A
//! `Timeline` lists the cutoffs, and a `Panel` is a table. Both have one *row* for each cutoff.

use super::Memory;
use super::noise::noise_variances;
use crate::Result;
use crate::data::stored::{require_matrix, require_positive};
use crate::data::{Cutoff, Timeline, stored};
use crate::manifold::{Pair, Part, Space};
use crate::setting::{ForecastOptions, Setting};
use crate::solve::bezier::{bernstein, evaluate};
use crate::solve::{Outcome, Problem, System};
use crate::util::linalg;
use crate::util::linalg::{Matrix, Panel, Selection};
use crate::util::statistics::quantile;
use crate::util::thinning::scattered;
use nalgebra::DVector;
use serde::{Deserialize, Serialize};
use std::collections::HashMap;
use std::sync::Arc;

pub(crate) const CONTROL_POINTS: usize = 6;
/// The length of a window, in steps.
const SPAN: usize = 10;
/// The most observations in a window. A window with more is thinned, always keeping the latest.
const MOST_OBSERVATIONS: usize = 48;
/// The largest dimension of a part that is fitted. The matrices of a fit grow with its square.
const LARGEST_PART: usize = 12;
/// The most training windows from which the prior is estimated.
const PRIOR_WINDOWS: usize = 3000;
/// The noise limit is `NOISE_MARGIN` times this quantile of the noise variances in the training data.
const NOISE_QUANTILE: f64 = 0.99;
const NOISE_MARGIN: f64 = 2.0;
/// A floor on the standard deviations of the noise and of the control points, in spreads. Anything less is rounding.
const LEAST_DEVIATION: f64 = 1e-4;

/// The prior of each part; `None` where the part is too large, or no series is long enough.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct RidgeFit(Vec<Option<DenoisingPrior>>);

#[derive(Clone, Serialize, Deserialize)]
struct DenoisingPrior {
    /// A window is *noisy*, and is fitted, if its λ exceeds this limit. λ is the noise variance rescaled to a window
    /// that varies no more than those in training, so it can be compared with their noise variances.
    noise_limit: f64,
    /// The variance of a coordinate within a window, averaged over the training windows.
    window_variance: f64,
    /// `S` for a single tangent coordinate; every coordinate has the same matrix. It does not penalise a translation of
    /// the whole curve.
    #[serde(with = "stored::matrix")]
    precision: Matrix,
}

/// The curves of one part, for those rows in which it is noisy.
pub(crate) struct FittedCurves {
    pub part: usize,
    pub rows: Vec<usize>,
    /// How the solver ended, for each of the `rows`.
    pub outcomes: Vec<Outcome>,
    /// The part as a space of its own.
    space: Space,
    /// The control points of the curve of each of the `rows`, concatenated.
    control_points: Vec<f64>,
    posteriors: Vec<Posterior>,
}

/// The posterior covariance of one coordinate of a fit's control points in flat space, as a product of two factors.
struct Posterior {
    noise_variance: f64,
    /// `(XᵀX + λS)⁻¹`: the covariance of the control points, divided by the variance of the noise.
    inverse: Arc<Matrix>,
}

/// The Bernstein weights of the control points at an age. The cutoff is at t = 1.
fn basis_at(age: f64) -> DVector<f64> {
    bernstein(CONTROL_POINTS, 1.0 - age / SPAN as f64).into()
}

impl RidgeFit {
    pub fn learn(setting: &Setting, cutoffs: &[Cutoff], memory: &Memory, spreads: &[f64]) -> Self {
        let parts = &setting.space().parts;
        if parts.iter().all(|part| part.tangent.len() > LARGEST_PART) {
            return Self(vec![None; parts.len()]);
        }
        // `scattered` draws a stratified random sample.
        let timeline = setting.timeline(&scattered(cutoffs.to_vec(), PRIOR_WINDOWS));
        let noise = noise_variances(setting, &timeline);
        // A displacement is `Log_y` of the series' point at that age, and is NaN where the series has a gap.
        let displacements_by_age: Vec<Panel> =
            (1..=SPAN).map(|age| memory.displacements(setting, &timeline, &timeline.points, age as f64)).collect();
        let learn = |(index, part): (usize, &Part)| {
            let least_variance = (LEAST_DEVIATION * spreads[index]).powi(2);
            let usual_noise = quantile(noise.column(index).iter().copied(), NOISE_QUANTILE)?;
            let observed = complete_windows(part, &displacements_by_age)?;
            Some(DenoisingPrior {
                noise_limit: (NOISE_MARGIN * usual_noise).max(least_variance),
                window_variance: observed.row_variance().mean().max(least_variance),
                precision: control_precision(&observed, least_variance),
            })
        };
        Self(parts.iter().enumerate().map(learn).collect())
    }

    pub fn is_active(&self) -> bool {
        self.0.iter().any(Option::is_some)
    }

    /// Fits each part in those rows that are noisier than the training data.
    pub fn fit(
        &self,
        setting: &Setting,
        timeline: &Timeline,
        spreads: &[f64],
        options: ForecastOptions,
    ) -> Result<Vec<FittedCurves>> {
        let mut fits = Vec::new();
        if !self.is_active() {
            return Ok(fits);
        }
        let noise = noise_variances(setting, timeline);
        for (part, prior) in self.0.iter().enumerate() {
            let Some(prior) = prior else { continue };
            let windows = prior.noisy_windows(setting, timeline, part, noise.column(part));
            if !windows.is_empty() {
                fits.push(prior.fit(setting, part, &windows, spreads[part], options)?);
            }
        }
        Ok(fits)
    }

    pub fn check(&self, space: &Space) -> Result<()> {
        stored::require(self.0.len() == space.parts.len(), "ridge fit")?;
        for (prior, part) in self.0.iter().zip(&space.parts) {
            let Some(prior) = prior else { continue };
            stored::require(part.tangent.len() <= LARGEST_PART, "ridge fit")?;
            require_positive(&[prior.noise_limit, prior.window_variance], 2, "noise limit")?;
            require_matrix(&prior.precision, CONTROL_POINTS, CONTROL_POINTS, "ridge fit")?;
        }
        Ok(())
    }
}

/// The windows without gaps as one matrix, with a row per age from 0 and a column per window and coordinate.
/// `by_age[k]` holds the displacements at age `k + 1`. `None` if the part is too large or every window has a gap.
fn complete_windows(part: &Part, by_age: &[Panel]) -> Option<Matrix> {
    let is_complete = |&row: &usize| by_age.iter().all(|panel| !panel.column(part.tangent.start)[row].is_nan());
    let rows: Vec<usize> = (0..by_age[0].rows()).filter(is_complete).collect();
    let size = part.tangent.len();
    if size > LARGEST_PART || rows.is_empty() {
        return None;
    }
    Some(Matrix::from_fn(SPAN + 1, rows.len() * size, |age, column| {
        let row = rows[column / size];
        let coordinate = part.tangent.start + column % size;
        if age == 0 { 0.0 } else { by_age[age - 1].column(coordinate)[row] }
    }))
}

/// Estimates `S`. A least-squares curve is fitted to each column of `observed`, and `S` is the precision that the
/// second moments of their control points imply.
fn control_precision(observed: &Matrix, least_variance: f64) -> Matrix {
    let basis = Matrix::from_columns(&(0..=SPAN).map(|age| basis_at(age as f64)).collect::<Vec<_>>());
    let control_points = linalg::inverse(&(&basis * basis.transpose())) * basis * observed;

    // Only the offsets from the last control point have a prior.
    let mut to_offsets = Matrix::identity(CONTROL_POINTS - 1, CONTROL_POINTS);
    to_offsets.column_mut(CONTROL_POINTS - 1).fill(-1.0);
    let offsets = &to_offsets * control_points;
    let floor = Matrix::identity(CONTROL_POINTS - 1, CONTROL_POINTS - 1) * least_variance;
    let covariance = &offsets * offsets.transpose() / offsets.ncols() as f64 + floor;
    linalg::symmetrised(to_offsets.transpose() * linalg::inverse(&covariance) * to_offsets)
}

/// One part's window of observations up to a cutoff, the latest first.
struct RecentPast<'a> {
    row: usize,
    /// The curve's parameter at each observation, from 1 at the cutoff down to 0.
    times: Vec<f64>,
    points: Vec<&'a [f64]>,
    /// `Log_y y_j` for each point `y_j`, concatenated, where `y` is the latest point.
    logs: Vec<f64>,
    noise_variance: f64,
}

impl<'a> RecentPast<'a> {
    /// Leaves `logs` empty, since the caller computes them for all windows in one batch.
    fn new(setting: &Setting, timeline: &Timeline<'a>, part: usize, row: usize, noise_variance: f64) -> Self {
        let space = setting.space();
        let cutoff = timeline.cutoffs[row];
        let mut observations = Vec::new();
        for index in (0..=cutoff.index).rev() {
            let age = setting.steps(cutoff.time() - cutoff.series.times[index]);
            if age > SPAN as f64 {
                break;
            }
            let point = &cutoff.series.point(space, index)[space.parts[part].point.clone()];
            if !point[0].is_nan() {
                observations.push((1.0 - age / SPAN as f64, point));
            }
        }
        let stride = observations.len().div_ceil(MOST_OBSERVATIONS);
        let (times, points) = observations.into_iter().step_by(stride).unzip();
        Self { row, times, points, logs: Vec::new(), noise_variance }
    }

    /// The variance of `logs` within the window, averaged over the coordinates.
    fn variance(&self) -> f64 {
        let count = self.times.len();
        Matrix::from_column_slice(self.logs.len() / count, count, &self.logs).column_variance().mean()
    }
}

impl DenoisingPrior {
    /// The windows whose λ is above `noise_limit`. `variances` has the noise variance σ² of every row.
    fn noisy_windows<'a>(
        &self,
        setting: &Setting,
        timeline: &Timeline<'a>,
        part: usize,
        variances: &[f64],
    ) -> Vec<RecentPast<'a>> {
        let latest_values = timeline.points.column(setting.space().parts[part].point.start);
        let mut windows = Vec::new();
        let mut pairs: Vec<Pair> = Vec::new();
        for (row, &variance) in variances.iter().enumerate() {
            // λ is never above σ², so this cheap test rules out most rows before their windows are built. A part that
            // is missing at the cutoff has no point `y` to fit around.
            if variance > self.noise_limit && !latest_values[row].is_nan() {
                let window = RecentPast::new(setting, timeline, part, row, variance);
                pairs.extend(window.points.iter().map(|&point| (window.points[0], point)));
                windows.push(window);
            }
        }
        if windows.is_empty() {
            return windows;
        }
        let space = setting.space().part(part);
        let mut logs = space.coordinates(&pairs).into_iter();
        for window in &mut windows {
            window.logs = logs.by_ref().take(window.times.len() * space.dimension).collect();
        }
        windows.retain(|window| self.lambda(window) > self.noise_limit);
        windows
    }

    /// The ridge parameter `λ = σ² / c`, where `c = max(1, signal variance of this window / window_variance)`.
    ///
    /// Scaling a series up multiplies σ² and the signal variance alike. Dividing by `c` cancels that factor, so that a
    /// large copy of a clean series does not count as noisy.
    fn lambda(&self, window: &RecentPast) -> f64 {
        // The signal variance is the total variance minus σ². The estimate of σ² is rough, so it is subtracted twice,
        // lest noise be taken for signal.
        let signal_variance = window.variance() - 2.0 * window.noise_variance;
        window.noise_variance / (signal_variance / self.window_variance).max(1.0)
    }

    fn fit(
        &self,
        setting: &Setting,
        part: usize,
        windows: &[RecentPast],
        spread: f64,
        options: ForecastOptions,
    ) -> Result<FittedCurves> {
        let space = setting.space().part(part);
        // The solver works in `working`, an isometric copy of the part's space.
        let working = setting.working.part(part);
        // The objective is divided by the squared spread, so that it has no unit.
        let weight = [spread.powi(-2)];
        let most_observations = windows.iter().map(|window| window.times.len()).max().unwrap_or(1);
        let mut problem = Problem::new(&working, &weight, CONTROL_POINTS, most_observations);
        // The unknowns are the tangent vectors `v` at each window's latest point, and their prior mean is 0.
        problem.anchor_at(windows.iter().map(|window| window.points[0]));
        problem.means = vec![0.0; windows.len() * problem.unknowns()];

        // The key is a rounded λ with the observation times. The value is an index into `problem.systems`, with the
        // matrix `(XᵀX + λS)⁻¹`.
        let mut shared: HashMap<(i32, Vec<u64>), (u32, Arc<Matrix>)> = HashMap::new();
        let mut posteriors = Vec::new();
        for window in windows {
            problem.observe(&window.times, &window.logs);
            // λ is rounded to `noise_limit` times a power of 2, so that rows with the same times share their matrices.
            let doublings = (self.lambda(window) / self.noise_limit).log2().round() as i32;
            let key = (doublings, window.times.iter().map(|time| time.to_bits()).collect());
            let (system, inverse) = shared.entry(key).or_insert_with(|| {
                let lambda = self.noise_limit * 2f64.powi(doublings);
                let (system, inverse) = self.system(&window.times, lambda, weight[0], space.dimension);
                problem.systems.push(Arc::new(system));
                (problem.systems.len() as u32 - 1, Arc::new(inverse))
            });
            problem.system_of_row.push(*system);
            posteriors.push(Posterior { noise_variance: window.noise_variance, inverse: inverse.clone() });
        }

        let (unknowns, outcomes) = if options.flat {
            (problem.flat_solutions(0..windows.len()), vec![Outcome::EXACT; windows.len()])
        } else {
            let solution = options.runtime.solve(&problem, &setting.solver)?;
            (solution.unknowns, solution.outcomes)
        };
        let anchors = windows.iter().flat_map(|window| [window.points[0]; CONTROL_POINTS]);
        let offsets: Vec<_> = anchors.zip(unknowns.chunks_exact(space.dimension)).collect();
        let control_points = space.points(&offsets);
        let rows = windows.iter().map(|window| window.row).collect();
        Ok(FittedCurves { part, rows, outcomes, space, control_points, posteriors })
    }

    /// The solver's matrices for `weight × F_λ` with observations at these times, and `(XᵀX + λS)⁻¹`.
    fn system(&self, times: &[f64], lambda: f64, weight: f64, dimension: usize) -> (System, Matrix) {
        let weights = times.iter().flat_map(|&time| bernstein(CONTROL_POINTS, time));
        let basis = Matrix::from_iterator(CONTROL_POINTS, times.len(), weights);
        let penalty = &self.precision * lambda;
        let inverse = linalg::inverse(&(&basis * basis.transpose() + &penalty));
        let identity = Matrix::identity(dimension, dimension);
        let system = System {
            penalty: (penalty.kronecker(&identity) * weight).data.into(),
            inverse: (inverse.kronecker(&identity) / weight).data.into(),
        };
        (system, inverse)
    }
}

impl FittedCurves {
    /// Writes each curve's point at an age into the part's columns of a panel, in the given rows.
    fn write_points(&self, space: &Space, age: f64, points: &mut Panel, rows: impl Iterator<Item = usize>) {
        let curves = self.control_points.chunks_exact(CONTROL_POINTS * self.space.size);
        let time = 1.0 - age / SPAN as f64;
        let found = evaluate(&self.space, &curves.map(|curve| (curve, time)).collect::<Vec<_>>());
        for (row, point) in rows.zip(found.chunks_exact(self.space.size)) {
            for (k, &entry) in space.parts[self.part].point.clone().zip(point) {
                points.column_mut(k)[row] = entry;
            }
        }
    }

    /// Moves the starting point of each fitted row's forecast from its last observation to the end of its curve.
    pub(super) fn move_origins(&self, space: &Space, origins: &mut Panel) {
        self.write_points(space, 0.0, origins, self.rows.iter().copied());
    }

    /// Replaces the fitted rows' displacements at `age` by those of their curves. Missing displacements stay missing,
    /// and ages beyond the curves are left alone.
    pub(super) fn replace_displacements(&self, space: &Space, origins: &Panel, age: f64, displacements: &mut Panel) {
        if age > SPAN as f64 {
            return;
        }
        let origins = origins.select(&Selection::new(&self.rows));
        let mut points = origins.clone();
        self.write_points(space, age, &mut points, 0..self.rows.len());
        let fitted = space.panel_coordinates(&origins, &points);
        for k in space.parts[self.part].tangent.clone() {
            let column = displacements.column_mut(k);
            for (&row, &entry) in self.rows.iter().zip(fitted.column(k)) {
                if !column[row].is_nan() {
                    column[row] = entry;
                }
            }
        }
    }

    /// How much the noise adds to the error of a forecast, for each fitted row.
    ///
    /// The autoregression forecasts `z(0) + Σ_k gains[k] (z(0) − z(ages[k]))`, so a *gain* is the coefficient of one
    /// past displacement. Here `z(age)` is the fitted curve at that age, or the raw observation if the age is beyond
    /// the window. Let `e` be the difference between forecast and truth that noise alone causes.
    ///
    /// The result is `(E |e|)²` rather than `E |e|²`, because the caller adds it to the square of an error scale, and
    /// such a scale estimates a mean distance.
    pub fn squared_errors(&self, ages: &[f64], gains: &[f64]) -> Vec<f64> {
        // The forecast is linear in the control points, and in the raw observations that are older than the curve.
        let mut control_point_weights = basis_at(0.0) * (1.0 + gains.iter().sum::<f64>());
        // The sum of the squared weights of raw observations starts at 1, for the noise in the truth itself.
        let mut squared_raw_weights = 1.0;
        for (&age, gain) in ages.iter().zip(gains) {
            if age <= SPAN as f64 {
                control_point_weights -= basis_at(age) * *gain;
            } else {
                squared_raw_weights += gain * gain;
            }
        }
        // `(E |u|)² ≈ d − 1/2 + 1/(8d)` for a standard normal vector `u` in `d` dimensions, to within 2%.
        let dimension = self.space.dimension as f64;
        let squared_length = dimension - 0.5 + 0.125 / dimension;
        let squared_error = |posterior: &Posterior| {
            let curve_variance = control_point_weights.dot(&(&*posterior.inverse * &control_point_weights));
            squared_length * posterior.noise_variance * (curve_variance.max(0.0) + squared_raw_weights)
        };
        self.posteriors.iter().map(squared_error).collect()
    }
}
