//! Iterated one-step forecasts by ridge regression of Bézier curves (Nava-Yazdani, arXiv:2411.18339).
//!
//! The prior is learnt from curves that were fitted to whole training series. A forecast fits a curve to the history up
//! to its cutoff, the observation that it starts from, and evaluates the curve one step later. The forecast lies a
//! fraction α of the way from the last point to that prediction. It joins the history, and the fit is repeated until
//! the lead, the wanted number of steps ahead, is reached.
//!
//! A step is the data's sampling interval. The space is a product of manifolds called parts, such as a position and a
//! wind speed.

use super::curves::CurveGaussian;
use super::{LeadForecasts, averaged, plain_scales, require_tuning};
use crate::curve_fitting::Fits;
use crate::data::stored::{require, require_spreads};
use crate::data::{Cutoff, Series};
use crate::manifold::{Pair, Space};
use crate::message::PRIOR;
use crate::predict::Request;
use crate::setting::Setting;
use crate::solve::{Outcome, Samples, Status};
use crate::util::{limits, linalg, thinning};
use crate::{Covariance, Error, Result, Runtime};
use serde::{Deserialize, Serialize};

/// The most observations that one forecast or one training fit uses. Earlier forecasts in a history do not count.
const LONGEST_HISTORY: usize = 256;
/// The most steps of history before the cutoff that a model may ask for.
pub(crate) const MAX_LAG: usize = LONGEST_HISTORY - 1;
/// A training curve is dropped if, in some part, its [extent](TrainingCurve::extents) exceeds the median extent of all
/// curves by this factor.
const OUTLIER_RATIO: f64 = 8.0;
/// If the median extent is at most this, it is only rounding error, and no curve is dropped.
const NEGLIGIBLE_DISTANCE: f64 = 1e-12;
/// The slack, in steps, that keeps rounding from dropping an observation exactly `lag` steps old.
const LAG_SLACK: f64 = 0.01;

/// The hyperparameters.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct TrajectoryDesign {
    pub control_points: usize,
    /// How many steps a fit looks back from the latest point of its history. `None` looks back to the series' start,
    /// within [`LONGEST_HISTORY`] observations.
    pub lag: Option<usize>,
    /// The curve's parameter runs from 0 at a series' start to 1 after this many steps, or at the forecast's time if
    /// that is later. It is not used if λ is 0.
    pub duration: f64,
    /// The estimator of the prior's covariance.
    pub covariance: Covariance,
    /// The ridge parameter λ, the weight of the prior.
    pub lambda: f64,
    /// A fraction α for each part. A one-step forecast lies this fraction of the way from the last point to the curve's
    /// prediction.
    pub alphas: Vec<f64>,
}

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct TrajectoryPrior {
    pub design: TrajectoryDesign,
    /// For each part, the typical distance between consecutive observations. It is the unit of that part's distances.
    pub spreads: Vec<f64>,
    /// The Gaussian prior on the control points.
    pub curves: CurveGaussian,
}

/// A series with its times rescaled to run from 0 to 1, and thinned to at most `max_observations`.
pub(crate) fn whole<'a>(space: &Space, series: &'a Series, max_observations: usize) -> Samples<'a> {
    // `scattered` cuts the indices into equal strata, and draws one from each with a fixed seed.
    on_unit_clock(space, series, &thinning::scattered((0..series.len()).collect(), max_observations))
}

/// The observations with the indices `rows`, with their times rescaled to run from 0 to 1. A single one gets time 0.
pub(crate) fn on_unit_clock<'a>(space: &Space, series: &'a Series, rows: &[usize]) -> Samples<'a> {
    let (Some(&first), Some(&last)) = (rows.first(), rows.last()) else { return Samples::default() };
    let (first, last) = (series.times[first], series.times[last]);
    Samples::new(
        rows.iter().map(|&k| (series.times[k] - first) as f64 / (last - first).max(1) as f64).collect(),
        rows.iter().map(|&k| series.point(space, k)).collect(),
    )
}

/// A curve that was fitted to a whole training series.
struct TrainingCurve {
    control_points: Vec<f64>,
    /// For each part, the largest distance of a control point from the series' middle observation.
    extents: Vec<f64>,
}

/// The control points of the training curves, without fits that are incomplete, unconverged or outlying.
pub(crate) fn training_curves(
    setting: &Setting,
    series: &[Series],
    control_points: usize,
    runtime: &Runtime,
) -> Result<Vec<Vec<f64>>> {
    // `working` is the isometric copy of the data's space in which curves are fitted.
    let space = &setting.working;
    let samples: Vec<Samples> =
        series.iter().filter(|series| series.len() > 1).map(|series| whole(space, series, LONGEST_HISTORY)).collect();
    let fits = Fits::new(space, &samples, control_points, &setting.solver, runtime)?;
    // Statuses are ordered from best to worst. L-BFGS must converge. Steepest descent nearly always ends at its
    // iteration limit, so with it only a failed fit is dropped.
    let worst_accepted =
        if setting.solver.solver == crate::Solver::Lbfgs { Status::Converged } else { Status::IterationLimit };

    let parts = space.parts.len();
    let mut curves = Vec::new();
    for (k, samples) in samples.iter().enumerate().filter(|(k, _)| fits.outcome(*k).status <= worst_accepted) {
        let curve = fits.control_points(k, control_points);
        let middle = space.middle(&samples.points);
        let pairs: Vec<Pair> = curve.chunks_exact(space.size).map(|point| (middle.as_slice(), point)).collect();
        // There is one distance for each control point and part. It is not finite if the series lacks that part, and
        // such an incomplete fit is dropped.
        let distances = space.distances(&pairs);
        if distances.iter().all(|distance| distance.is_finite()) {
            let extent = |part: usize| distances.iter().skip(part).step_by(parts).copied().fold(0.0, f64::max);
            curves.push(TrainingCurve { control_points: curve, extents: (0..parts).map(extent).collect() });
        }
    }

    // Drop the outlying curves, one part at a time.
    for part in 0..parts {
        let mut extents: Vec<f64> = curves.iter().map(|curve| curve.extents[part]).collect();
        extents.sort_by(f64::total_cmp);
        if let Some(&median) = extents.get(extents.len() / 2)
            && median > NEGLIGIBLE_DISTANCE
        {
            curves.retain(|curve| curve.extents[part] <= OUTLIER_RATIO * median);
        }
    }
    if curves.len() < 2 {
        return Err(Error::data(format!(
            "the trajectory prior needs at least 2 series with a converged fit of every factor, and has {}; \
         add series or use {}",
            curves.len(),
            PRIOR.with("window")
        )));
    }
    Ok(curves.into_iter().map(|curve| curve.control_points).collect())
}

/// Extrapolates each history by one step along its least-squares curve, without a prior. Times are in steps.
pub(crate) fn extrapolate(
    setting: &Setting,
    mut histories: Vec<Samples>,
    control_points: usize,
    runtime: &Runtime,
) -> Result<(Vec<f64>, Vec<Outcome>)> {
    for history in &mut histories {
        // Rescale the times so that the first is 0, and one step after the last is 1.
        let (first, last) = (history.times[0], history.times[history.times.len() - 1]);
        for time in &mut history.times {
            *time = (*time - first) / (last + 1.0 - first);
        }
    }
    let fits = Fits::new(&setting.working, &histories, control_points, &setting.solver, runtime)?;
    Ok((fits.at(&vec![1.0; histories.len()]), (0..histories.len()).map(|k| fits.outcome(k)).collect()))
}

impl TrajectoryPrior {
    /// The points that the next fit uses: the observations up to the cutoff, then the `forecasts` that were made from
    /// it so far. Their times are in steps since the series' start.
    fn history<'a>(&self, setting: &Setting, cutoff: &Cutoff<'a>, forecasts: &'a [f64]) -> Samples<'a> {
        let series = cutoff.series;
        let space = setting.space();
        let elapsed = |k: usize| (series.times[k] - series.times[0]) as f64 / setting.step as f64;
        let at_cutoff = elapsed(cutoff.index);
        let forecasts = forecasts.chunks_exact(space.size);
        let earliest = self.design.lag.map_or(0.0, |lag| at_cutoff + forecasts.len() as f64 - lag as f64 - LAG_SLACK);

        // Both iterators run backwards in time, so that collecting can stop at the first point before `earliest`.
        let predicted = forecasts.enumerate().rev().map(|(k, point)| (at_cutoff + (k + 1) as f64, point));
        let observed = (0..=cutoff.index).rev().take(LONGEST_HISTORY).map(|k| (elapsed(k), series.point(space, k)));
        let mut history = Samples::default();
        for (time, point) in predicted.chain(observed).take_while(|(time, _)| *time >= earliest) {
            history.times.push(time);
            history.points.push(point);
        }
        history.times.reverse();
        history.points.reverse();
        history
    }

    /// Fits a curve to each history, and evaluates it one step after the history's end.
    fn predict_next(
        &self,
        setting: &Setting,
        mut histories: Vec<Samples>,
        runtime: &Runtime,
    ) -> Result<(Vec<f64>, Vec<Outcome>)> {
        let space = &setting.working;
        let design = &self.design;
        if design.lambda == 0.0 {
            return extrapolate(setting, histories, design.control_points, runtime);
        }
        let mut targets = Vec::new();
        for history in &mut histories {
            let target = history.times[history.times.len() - 1] + 1.0;
            // A series that outlasts the usual duration is rescaled, so that the curve's time never passes 1.
            let duration = design.duration.max(target);
            for time in &mut history.times {
                *time /= duration;
            }
            targets.push(target / duration);
        }
        let solution =
            self.curves.solution(space, design.lambda, &self.spreads, &histories, &setting.solver, runtime)?;
        Ok((self.curves.points_at(space, &solution, &targets), solution.outcomes))
    }

    /// The forecasts for each request. A request holds a lead, and in `rows` the indices of the cutoffs to forecast
    /// from.
    pub fn answers(
        &self,
        setting: &Setting,
        cutoffs: &[Cutoff],
        requests: &[Request],
        runtime: &Runtime,
    ) -> Result<Vec<LeadForecasts>> {
        let space = &setting.working;
        let size = space.size;
        // The longest lead that is requested from each cutoff.
        let mut leads = vec![0; cutoffs.len()];
        for request in requests {
            for &row in &request.rows {
                leads[row] = request.lead.max(leads[row]);
            }
        }

        // The forecasts from cutoff `row` are stored at `offsets[row]..offsets[row + 1]`, one for each step ahead.
        let mut offsets = vec![0];
        for lead in &leads {
            offsets.push(offsets[offsets.len() - 1] + lead);
        }
        let mut paths = vec![0.0; offsets[cutoffs.len()] * size];
        let mut outcomes = vec![Outcome::EXACT; offsets[cutoffs.len()]];

        for steps_done in 0..leads.iter().copied().max().unwrap_or(0) {
            let rows: Vec<usize> = (0..cutoffs.len()).filter(|&row| leads[row] > steps_done).collect();
            let history =
                |&row: &usize| self.history(setting, &cutoffs[row], &paths[offsets[row] * size..][..steps_done * size]);
            let histories: Vec<Samples> = rows.iter().map(history).collect();
            let last: Vec<&[f64]> = histories.iter().map(|history| history.points[history.points.len() - 1]).collect();
            let (fitted, solved) = self.predict_next(setting, histories, runtime)?;
            let points = averaged(space, &last, &fitted, &self.design.alphas);
            for ((&row, point), outcome) in rows.iter().zip(points.chunks_exact(size)).zip(solved) {
                let place = offsets[row] + steps_done;
                paths[place * size..][..size].copy_from_slice(point);
                // A forecast rests on the steps before it. `and` combines the solver's outcomes by keeping the worse
                // status, count of iterations and gradient norm.
                outcomes[place] = if steps_done == 0 { outcome } else { outcomes[place - 1].and(outcome) };
            }
        }

        let answer = |request: &Request| LeadForecasts {
            // The panel has a row for each `case`, a cutoff of the request, and a column for each coordinate `k`.
            points: linalg::Panel::from_fn(size, request.rows.len(), |case, k| {
                paths[(offsets[request.rows[case]] + request.lead - 1) * size + k]
            }),
            // A familiarity of 1 says that the situation fully resembles the training data, and `noisy` marks a
            // forecast from smoothed observations. This forecaster judges neither. It has no model of its errors
            // either, so their expected sizes, the `scales`, are just the spreads.
            familiarity: vec![1.0; request.rows.len()],
            noisy: vec![false; request.rows.len()],
            scales: plain_scales(&self.spreads, request.rows.len()),
            outcomes: request.rows.iter().map(|&row| outcomes[offsets[row] + request.lead - 1]).collect(),
        };
        Ok(requests.iter().map(answer).collect())
    }

    /// Validates a prior that was read from a model file.
    pub fn check(&self, setting: &Setting) -> Result<()> {
        let design = &self.design;
        limits::curve(design.control_points, setting.working.dimension)?;
        // `require` fails unless the condition holds, and its text names the field in the message. `require_tuning`
        // checks the ranges of λ and the fractions α.
        require(design.duration >= 1.0 && design.lag.is_none_or(|lag| lag < LONGEST_HISTORY), "clock or lag")?;
        require_tuning(&setting.working, design.lambda, &design.alphas)?;
        require_spreads(&setting.working, &self.spreads)?;
        self.curves.check(&setting.working, design.control_points)
    }
}
