//! Fits a Bézier curve to the recent past of a noisy series, by ridge regression on the manifold:
//!
//! ```text
//! F_λ(b) = Σ_j dist²(y_j, p(t_j; b)) + λ vᵀ S v,    v_i = Log_y b_i at the last observation y
//! ```
//!
//! `S` is the precision of the control points of training's windows, and λ is the variance of the
//! series' noise. So in flat space the curve is the posterior mean. A window that moves more than
//! training's did has a wider prior, which divides λ. Predictors that learnt from clean data
//! multiply noise, and they read this curve in place of the observations.

use super::Memory;
use super::noise::noise_variances;
use crate::Result;
use crate::data::stored;
use crate::data::stored::{require_matrix, require_positive};
use crate::data::{Cutoff, Timeline};
use crate::manifold::{Pair, Part, Space};
use crate::setting::Effort;
use crate::setting::Setting;
use crate::solve::bezier::{bernstein, evaluate};
use crate::solve::{Outcome, Problem, System};
use crate::util::linalg;
use crate::util::linalg::{Matrix, Panel, Selection, quantile};
use crate::util::thinning::scattered;
use nalgebra::DVector;
use serde::{Deserialize, Serialize};
use std::collections::HashMap;
use std::sync::Arc;

pub(crate) const CONTROL_POINTS: usize = 6;
/// The steps that a curve covers.
const SPAN: usize = 10;
/// Denser observations than this are thinned, from the latest backwards.
const MOST_OBSERVATIONS: usize = 48;
/// The matrices of a fit grow with the square of the dimension, and larger parts are not fitted.
const LARGEST_PART: usize = 12;
/// The training windows that are enough to learn the prior.
const PRIOR_WINDOWS: usize = 3000;
/// A series is noisy if its noise variance is above this quantile of training's, times the margin.
const NOISE_QUANTILE: f64 = 0.99;
const NOISE_MARGIN: f64 = 2.0;
/// In spreads. Less noise than this, or less variation of a control point, is rounding.
const LEAST_DEVIATION: f64 = 1e-4;

/// What training learnt for each part; `None` where it is too large, or no series is long enough.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct RidgeFit(Vec<Option<CurvePrior>>);

#[derive(Clone, Serialize, Deserialize)]
struct CurvePrior {
    /// The noise variance above which a series is fitted.
    noise_limit: f64,
    /// The mean variance of a coordinate within a window.
    window_variance: f64,
    /// `S` for one coordinate. It is the same for all, and leaves the curve's place free.
    #[serde(with = "stored::matrix")]
    precision: Matrix,
}

/// The curves of one part, for those rows in which it is noisy.
pub(crate) struct FittedCurves {
    pub part: usize,
    pub rows: Vec<usize>,
    pub outcomes: Vec<Outcome>,
    /// The part as a space of its own.
    space: Space,
    /// One curve after another.
    control_points: Vec<f64>,
    posteriors: Vec<Posterior>,
}

/// How uncertain each coordinate of a fit is, in flat space.
struct Posterior {
    noise_variance: f64,
    /// `(XᵀX + λS)⁻¹`: the covariance of the control points, over the variance of the noise.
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
        let timeline = setting.timeline(&scattered(cutoffs.to_vec(), PRIOR_WINDOWS));
        let noise = noise_variances(setting, &timeline);
        let windows: Vec<Panel> =
            (1..=SPAN).map(|age| memory.displacements(setting, &timeline, &timeline.points, age as f64)).collect();
        let learn = |(index, part): (usize, &Part)| {
            let least_variance = (LEAST_DEVIATION * spreads[index]).powi(2);
            let usual_noise = quantile(noise.column(index).iter().copied(), NOISE_QUANTILE)?;
            let observed = complete_windows(part, &windows)?;
            Some(CurvePrior {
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
        effort: Effort,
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
                fits.push(prior.fit(setting, part, &windows, spreads[part], effort)?);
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

/// A row per age from 0, and a column for each coordinate of each window that has no gap.
/// `windows` has the displacements at each age from 1.
fn complete_windows(part: &Part, windows: &[Panel]) -> Option<Matrix> {
    let is_complete = |&row: &usize| windows.iter().all(|window| !window.column(part.tangent.start)[row].is_nan());
    let rows: Vec<usize> = (0..windows[0].rows()).filter(is_complete).collect();
    let size = part.tangent.len();
    if size > LARGEST_PART || rows.is_empty() {
        return None;
    }
    Some(Matrix::from_fn(SPAN + 1, rows.len() * size, |age, column| match age {
        0 => 0.0,
        _ => windows[age - 1].column(part.tangent.start + column % size)[rows[column / size]],
    }))
}

/// `S`, from the least-squares curves of some windows.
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

/// One part's recent observations before a cutoff, from the latest.
struct Window<'a> {
    row: usize,
    /// On the curve's clock.
    times: Vec<f64>,
    points: Vec<&'a [f64]>,
    /// Their coordinates at the latest, one after another.
    logs: Vec<f64>,
    noise_variance: f64,
}

impl<'a> Window<'a> {
    /// Without its logarithms.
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

    /// The mean variance of its coordinates.
    fn variance(&self) -> f64 {
        let count = self.times.len();
        Matrix::from_column_slice(self.logs.len() / count, count, &self.logs).column_variance().mean()
    }
}

impl CurvePrior {
    /// The windows of those rows whose λ is above the limit. `variances` has the noise of every row.
    fn noisy_windows<'a>(
        &self,
        setting: &Setting,
        timeline: &Timeline<'a>,
        part: usize,
        variances: &[f64],
    ) -> Vec<Window<'a>> {
        let lasts = timeline.points.column(setting.space().parts[part].point.start);
        let mut windows = Vec::new();
        let mut pairs: Vec<Pair> = Vec::new();
        for (row, &variance) in variances.iter().enumerate() {
            if variance > self.noise_limit && !lasts[row].is_nan() {
                let window = Window::new(setting, timeline, part, row, variance);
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

    /// The noise variance, over how much more the window moves than training's did.
    /// Without that, a series of the same kind but larger would pass for noise.
    fn lambda(&self, window: &Window) -> f64 {
        // Twice the noise is taken off, since its estimate is rough.
        let motion_variance = window.variance() - 2.0 * window.noise_variance;
        window.noise_variance / (motion_variance / self.window_variance).max(1.0)
    }

    fn fit(
        &self,
        setting: &Setting,
        part: usize,
        windows: &[Window],
        spread: f64,
        effort: Effort,
    ) -> Result<FittedCurves> {
        let space = setting.space().part(part);
        let working = setting.working.part(part);
        let weight = [spread.powi(-2)];
        let slots = windows.iter().map(|window| window.times.len()).max().unwrap_or(1);
        let mut problem = Problem::new(&working, &weight, CONTROL_POINTS, slots);
        problem.anchor_at(windows.iter().map(|window| window.points[0]));
        problem.means = vec![0.0; windows.len() * problem.unknowns()];

        let mut shared: HashMap<(i32, Vec<u64>), (u32, Arc<Matrix>)> = HashMap::new();
        let mut posteriors = Vec::new();
        for window in windows {
            problem.observe(&window.times, &window.logs);
            // λ is rounded to a grid, so that rows with the same times share their matrices.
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

        let (unknowns, outcomes) = if effort.flat {
            (problem.flat_solutions(0..windows.len()), vec![Outcome::EXACT; windows.len()])
        } else {
            let solution = effort.runtime.solve(&problem, &setting.solver)?;
            (solution.unknowns, solution.outcomes)
        };
        let anchors = windows.iter().flat_map(|window| [window.points[0]; CONTROL_POINTS]);
        let control_points = space.points(&anchors.zip(unknowns.chunks_exact(space.dimension)).collect::<Vec<_>>());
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
        let found = evaluate(&self.space, &curves.map(|curve| (curve, 1.0 - age / SPAN as f64)).collect::<Vec<_>>());
        for (row, point) in rows.zip(found.chunks_exact(self.space.size)) {
            for (k, &entry) in space.parts[self.part].point.clone().zip(point) {
                points.column_mut(k)[row] = entry;
            }
        }
    }

    /// Lets the fitted rows start from their curves' ends.
    pub(super) fn move_origins(&self, space: &Space, origins: &mut Panel) {
        self.write_points(space, 0.0, origins, self.rows.iter().copied());
    }

    /// Reads the fitted rows' displacements from their curves, if those reach the age and it is known.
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

    /// For each fitted row, the square of the mean error that noise adds to the forecast
    /// `y(0) + Σ_k gain_k (y(0) − y(age_k))`, and to the observation that it is compared with.
    pub fn squared_errors(&self, ages: &[f64], gains: &[f64]) -> Vec<f64> {
        let mut on_control_points = basis_at(0.0) * (1.0 + gains.iter().sum::<f64>());
        let mut on_observations = 1.0;
        for (&age, gain) in ages.iter().zip(gains) {
            if age <= SPAN as f64 {
                on_control_points -= basis_at(age) * *gain;
            } else {
                on_observations += gain * gain;
            }
        }
        // The square of the mean length of a standard normal vector, to 2%.
        let dimension = self.space.dimension as f64;
        let squared_length = dimension - 0.5 + 0.125 / dimension;
        let squared_error = |posterior: &Posterior| {
            let of_curve = on_control_points.dot(&(&*posterior.inverse * &on_control_points));
            squared_length * posterior.noise_variance * (of_curve.max(0.0) + on_observations)
        };
        self.posteriors.iter().map(squared_error).collect()
    }
}
