//! The paper's prior: whole training trajectories, a fixed clock, and forecasts by iteration.

use super::curves::CurveGaussian;
use super::{Answer, averaged, plain_scales, require_tuning};
use crate::Runtime;
use crate::curve_fitting::Fits;
use crate::data::stored::{require, require_spreads};
use crate::data::{Cutoff, Series};
use crate::manifold::Pair;
use crate::predict::Request;
use crate::setting::Setting;
use crate::solve::Samples;
use crate::solve::{Outcome, Status};
use crate::util::{limits, linalg};
use crate::{Covariance, Error, Result};
use serde::{Deserialize, Serialize};

/// The most observations that one forecast or one training fit uses.
const LONGEST_HISTORY: usize = 256;
pub(crate) const MAX_LAG: usize = LONGEST_HISTORY - 1;
/// A fit is wild if its control points stray this many times further than the median fit's.
const WILD: f64 = 8.0;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct TrajectoryDesign {
    pub control_points: usize,
    /// Steps of history that a forecast sees; all of it if `None`.
    pub lag: Option<usize>,
    /// The steps after a series' start at which the clock reaches 1.
    pub duration: f64,
    pub covariance: Covariance,
    pub lambda: f64,
    pub alphas: Vec<f64>,
}

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct TrajectoryPrior {
    pub design: TrajectoryDesign,
    pub spreads: Vec<f64>,
    pub curves: CurveGaussian,
}

/// A whole series on its own clock, from 0 to 1.
pub(crate) fn whole<'a>(space: &crate::manifold::Space, series: &'a Series, most: usize) -> Samples<'a> {
    on_unit_clock(space, series, &crate::util::thinning::scattered((0..series.len()).collect(), most))
}

/// Some rows of a series, on a clock from 0 at the first of them to 1 at the last.
pub(crate) fn on_unit_clock<'a>(space: &crate::manifold::Space, series: &'a Series, rows: &[usize]) -> Samples<'a> {
    let (Some(&first), Some(&last)) = (rows.first(), rows.last()) else { return Samples::default() };
    let (first, last) = (series.times[first], series.times[last]);
    Samples::new(
        rows.iter().map(|&k| (series.times[k] - first) as f64 / (last - first).max(1) as f64).collect(),
        rows.iter().map(|&k| series.point(space, k)).collect(),
    )
}

/// The set B: control points of the series whose fits are complete, converged and not wild.
pub(crate) fn training_curves(
    setting: &Setting,
    series: &[Series],
    control_points: usize,
    runtime: &Runtime,
) -> Result<Vec<Vec<f64>>> {
    let space = &setting.working;
    let samples: Vec<Samples> =
        series.iter().filter(|series| series.len() > 1).map(|series| whole(space, series, LONGEST_HISTORY)).collect();
    let fits = Fits::new(space, &samples, control_points, &setting.solver, runtime)?;
    // Steepest descent nearly always ends at its limit, so there only failure disqualifies.
    let worst = if setting.solver.solver == crate::Solver::Lbfgs { Status::Converged } else { Status::IterationLimit };
    let mut curves = Vec::new();
    for (k, samples) in samples.iter().enumerate().filter(|(k, _)| fits.outcome(*k).status <= worst) {
        let (curve, middle) = (fits.control_points(k, control_points), space.middle(&samples.points));
        let pairs: Vec<Pair> = curve.chunks_exact(space.size).map(|point| (middle.as_slice(), point)).collect();
        let reach = space.distances(&pairs);
        if reach.iter().all(|distance| distance.is_finite()) {
            let parts = space.parts.len();
            curves.push((
                (0..parts)
                    .map(|part| reach.iter().skip(part).step_by(parts).copied().fold(0.0, f64::max))
                    .collect::<Vec<_>>(),
                curve,
            ));
        }
    }
    for part in 0..space.parts.len() {
        let mut reaches: Vec<f64> = curves.iter().map(|(reach, _)| reach[part]).collect();
        reaches.sort_by(f64::total_cmp);
        if let Some(&median) = reaches.get(reaches.len() / 2).filter(|&&median| median > 1e-12) {
            curves.retain(|(reach, _)| reach[part] <= WILD * median);
        }
    }
    if curves.len() < 2 {
        return Err(Error::data(format!(
            "the trajectory prior needs at least 2 series with a converged fit of every factor, and has {}; add series or use --prior window",
            curves.len()
        )));
    }
    Ok(curves.into_iter().map(|(_, curve)| curve).collect())
}

/// Where the least-squares curve through each history is one step after its end, without a
/// prior. Times are in steps.
pub(crate) fn extrapolate(
    setting: &Setting,
    mut histories: Vec<Samples>,
    control_points: usize,
    runtime: &Runtime,
) -> Result<(Vec<f64>, Vec<Outcome>)> {
    for history in &mut histories {
        let (first, last) = (history.times[0], history.times[history.times.len() - 1]);
        history.times.iter_mut().for_each(|time| *time = (*time - first) / (last + 1.0 - first));
    }
    let fits = Fits::new(&setting.working, &histories, control_points, &setting.solver, runtime)?;
    Ok((fits.at(&vec![1.0; histories.len()]), (0..histories.len()).map(|k| fits.outcome(k)).collect()))
}

impl TrajectoryPrior {
    /// A cutoff's observations and the forecasts made since, in steps from the series' start.
    fn history<'a>(&self, setting: &Setting, cutoff: &Cutoff<'a>, forecasts: &'a [f64]) -> Samples<'a> {
        let (series, space) = (cutoff.series, setting.space());
        let elapsed = |k: usize| (series.times[k] - series.times[0]) as f64 / setting.step as f64;
        let at_cutoff = elapsed(cutoff.index);
        let forecasts = forecasts.chunks_exact(space.size);
        let earliest = self.design.lag.map_or(0.0, |lag| at_cutoff + forecasts.len() as f64 - lag as f64 - 0.01);

        let latest_first = forecasts.enumerate().rev().map(|(k, point)| (at_cutoff + (k + 1) as f64, point));
        let observed = (0..=cutoff.index).rev().take(LONGEST_HISTORY).map(|k| (elapsed(k), series.point(space, k)));
        let mut history = Samples::default();
        for (time, point) in latest_first.chain(observed).take_while(|(time, _)| *time >= earliest) {
            history.times.push(time);
            history.points.push(point);
        }
        history.times.reverse();
        history.points.reverse();
        history
    }

    /// `p(t_{m+1}; b*)` for each history.
    fn next(
        &self,
        setting: &Setting,
        mut histories: Vec<Samples>,
        runtime: &Runtime,
    ) -> Result<(Vec<f64>, Vec<Outcome>)> {
        let (space, design) = (&setting.working, &self.design);
        if design.lambda == 0.0 {
            return extrapolate(setting, histories, design.control_points, runtime);
        }
        let mut targets = Vec::new();
        for history in &mut histories {
            let target = history.times[history.times.len() - 1] + 1.0;
            // The clock is stretched only when a series outlives it.
            let duration = design.duration.max(target);
            history.times.iter_mut().for_each(|time| *time /= duration);
            targets.push(target / duration);
        }
        let solution =
            self.curves.solution(space, (design.lambda, &self.spreads), &histories, &setting.solver, runtime)?;
        Ok((self.curves.points_at(space, &solution, &targets), solution.outcomes))
    }

    pub fn answers(
        &self,
        setting: &Setting,
        cutoffs: &[Cutoff],
        requests: &[Request],
        runtime: &Runtime,
    ) -> Result<Vec<Answer>> {
        let (space, size) = (&setting.working, setting.working.size);
        let mut leads = vec![0; cutoffs.len()];
        for request in requests {
            request.rows.iter().for_each(|&row| leads[row] = request.lead.max(leads[row]));
        }
        // Each row's forecasts follow each other, and so do their outcomes.
        let mut firsts = vec![0];
        for lead in &leads {
            firsts.push(firsts[firsts.len() - 1] + lead);
        }
        let mut paths = vec![0.0; firsts[cutoffs.len()] * size];
        let mut outcomes = vec![Outcome::EXACT; firsts[cutoffs.len()]];
        for made in 0..leads.iter().copied().max().unwrap_or(0) {
            let rows: Vec<usize> = (0..cutoffs.len()).filter(|&row| leads[row] > made).collect();
            let history =
                |&row: &usize| self.history(setting, &cutoffs[row], &paths[firsts[row] * size..][..made * size]);
            let histories: Vec<Samples> = rows.iter().map(history).collect();
            let last: Vec<&[f64]> = histories.iter().map(|history| history.points[history.points.len() - 1]).collect();
            let (fitted, solved) = self.next(setting, histories, runtime)?;
            let points = averaged(space, &last, &fitted, &self.design.alphas);
            for ((&row, point), outcome) in rows.iter().zip(points.chunks_exact(size)).zip(solved) {
                let place = firsts[row] + made;
                paths[place * size..][..size].copy_from_slice(point);
                outcomes[place] = if made == 0 { outcome } else { outcomes[place - 1].and(outcome) };
            }
        }
        let answer = |request: &Request| Answer {
            points: linalg::Panel::from_fn(size, request.rows.len(), |case, k| {
                paths[(firsts[request.rows[case]] + request.lead - 1) * size + k]
            }),
            familiarity: vec![1.0; request.rows.len()],
            noisy: vec![false; request.rows.len()],
            scales: plain_scales(&self.spreads, request.rows.len()),
            outcomes: request.rows.iter().map(|&row| outcomes[firsts[row] + request.lead - 1]).collect(),
        };
        Ok(requests.iter().map(answer).collect())
    }

    pub fn check(&self, setting: &Setting) -> Result<()> {
        let design = &self.design;
        limits::curve(design.control_points, setting.working.dimension)?;
        require(design.duration >= 1.0 && design.lag.is_none_or(|lag| lag < LONGEST_HISTORY), "clock or lag")?;
        require_tuning(&setting.working, design.lambda, &design.alphas)?;
        require_spreads(&setting.working, &self.spreads)?;
        self.curves.check(&setting.working, design.control_points)
    }
}
