//! Widens or narrows prediction regions according to the model's recent errors on the same series.
//!
//! A *cutoff* is an observation that a forecast starts from, and a *quantity* is something that is forecast with an
//! error of its own, such as a position. At each cutoff, the recent one-step errors of a quantity are turned into
//! `e = ln(error / predicted scale + LOG_OFFSET)` and given exponentially decaying weights `w`. Their *excess* is
//! `Σ w (e − usual) / (Σ w + PRIOR_WEIGHT)`, where `usual` is the mean of `e` in validation.
//!
//! The radius is multiplied by `exp(slope × excess)`, with the exponent clamped. The slope is fitted in training, and
//! is blended with `FULL_SLOPE` for a forecast whose inputs are far from the training data.

use crate::data::stored::{require, require_numbers};
use crate::data::{Cutoff, Timeline};
use crate::forecast::Forecaster;
use crate::predict::Request;
use crate::setting::{ForecastOptions, Setting};
use crate::util::linalg::Panel;
use crate::{Result, Runtime};
use serde::{Deserialize, Serialize};
use std::collections::HashMap;

/// The average includes at most this many one-step errors.
const MOST_ERRORS: usize = 16;
/// An error's weight is multiplied by this for each newer error.
const DECAY: f64 = 0.92;
/// The weight of a pseudo-observation whose excess is 0. It shrinks the excess towards 0 when there are few errors.
const PRIOR_WEIGHT: f64 = 1.0;
/// Added to a standardised error, so that an error near 0 does not dominate the average of logarithms.
const LOG_OFFSET: f64 = 0.1;
/// The slope at which errors twice as large give regions twice as wide. It is above 1 because `LOG_OFFSET` and
/// `PRIOR_WEIGHT` both shrink the excess.
pub(crate) const FULL_SLOPE: f64 = 1.4;
/// The bound on the absolute logarithm of the multiplier.
const LARGEST_LOG_FACTOR: f64 = 3.0;
/// A model file with a slope above this in absolute value is refused as damaged.
const LARGEST_SLOPE: f64 = 10.0;

/// The moving averages, with a row per cutoff and a column per forecast quantity.
pub(crate) struct RecentErrors {
    /// The weighted sums of the log errors, `Σ w e`.
    sums: Panel,
    /// The total weights, `Σ w`.
    weights: Panel,
}

/// The recent cutoffs whose one-step errors are already known at `cutoff`, latest first. `step` is the duration of the
/// model's time step.
///
/// Time is divided into intervals `(k × step, (k + 1) × step]`, and only the last observation in each interval is used.
/// A backtest picks its cutoffs in the same way, so the lists for neighbouring cutoffs overlap, and the forecast from a
/// past cutoff can be shared between them.
fn verified_cutoffs<'a>(cutoff: &Cutoff<'a>, step: i128) -> Vec<Cutoff<'a>> {
    let series = cutoff.series;
    // This rounds a time up to a multiple of `step`.
    let interval_end = |time: i128| time + (-time).rem_euclid(step);
    let last_index_by = |limit: i128| series.times.partition_point(|&time| time <= limit).checked_sub(1);

    // A one-step error is known only once that step has passed.
    let mut latest = cutoff.time() - step;
    // The search goes back twice as many steps as there are errors to find, since some intervals may be empty.
    let earliest = latest - 2 * MOST_ERRORS as i128 * step;
    let mut cutoffs = Vec::with_capacity(MOST_ERRORS);
    while cutoffs.len() < MOST_ERRORS {
        let Some(mut index) = last_index_by(latest) else { break };
        let end = interval_end(series.times[index]);
        // `index + 1` exists, since the cutoff itself is later than this observation.
        let is_last_of_interval = interval_end(series.times[index + 1]) != end;
        if !is_last_of_interval {
            let Some(earlier) = last_index_by(end - step) else { break };
            index = earlier;
        }
        if series.times[index] < earliest {
            break;
        }
        cutoffs.push(Cutoff { series, index });
        // Times are integers, so the search continues strictly before this observation.
        latest = series.times[index] - 1;
    }
    cutoffs
}

impl RecentErrors {
    pub fn new(forecaster: &Forecaster, setting: &Setting, timeline: &Timeline, runtime: &Runtime) -> Result<Self> {
        // Each past cutoff is listed, and so forecast, only once. For each cutoff of the timeline, `histories` holds
        // the indices in `past_cutoffs` of the cutoffs before it, oldest first.
        let mut past_cutoffs = Vec::new();
        let mut index_of = HashMap::new();
        let mut histories: Vec<Vec<usize>> = Vec::new();
        for cutoff in timeline.cutoffs.iter() {
            let mut history = Vec::with_capacity(MOST_ERRORS);
            for past in verified_cutoffs(cutoff, setting.step).into_iter().rev() {
                let index = index_of.entry((std::ptr::from_ref(past.series), past.index)).or_insert_with(|| {
                    past_cutoffs.push(past);
                    past_cutoffs.len() - 1
                });
                history.push(*index);
            }
            histories.push(history);
        }
        let log_errors = log_standardised_errors(forecaster, setting, &setting.timeline(&past_cutoffs), runtime)?;

        let mut sums = Panel::zeros(log_errors.width(), timeline.len());
        let mut weights = sums.clone();
        for quantity in 0..log_errors.width() {
            for (row, history) in histories.iter().enumerate() {
                let mut average = LogErrorAverage::default();
                for &index in history {
                    average.update(log_errors.column(quantity)[index]);
                }
                sums.column_mut(quantity)[row] = average.sum;
                weights.column_mut(quantity)[row] = average.weight;
            }
        }
        Ok(Self { sums, weights })
    }

    pub fn at(&self, row: usize, quantity: usize) -> LogErrorAverage {
        LogErrorAverage { sum: self.sums.column(quantity)[row], weight: self.weights.column(quantity)[row] }
    }
}

/// One moving average of log errors, as a weighted sum and its total weight.
#[derive(Clone, Copy, Default)]
pub(crate) struct LogErrorAverage {
    pub sum: f64,
    pub weight: f64,
}

impl LogErrorAverage {
    /// Adds the newest log error, unless it is missing.
    fn update(&mut self, log_error: f64) {
        if log_error.is_finite() {
            self.sum = DECAY * self.sum + log_error;
            self.weight = DECAY * self.weight + 1.0;
        }
    }

    /// The average minus the `usual` log error, shrunk towards 0.
    pub fn excess(self, usual: f64) -> f64 {
        (self.sum - usual * self.weight) / (self.weight + PRIOR_WEIGHT)
    }
}

/// `ln(error / scale + LOG_OFFSET)` for the one-step forecast from each cutoff; NaN where the true value is unknown.
fn log_standardised_errors(
    forecaster: &Forecaster,
    setting: &Setting,
    timeline: &Timeline,
    runtime: &Runtime,
) -> Result<Panel> {
    let lead = 1;
    // `rows` lists the cutoffs whose value one step later is known, and `truths` holds those values.
    let (rows, truths) = setting.truths(timeline, lead);
    let requests = [Request { lead, rows }];
    // `flat` takes the closed-form solution of flat space without iterating, and `scales` asks for the error scales.
    let options = ForecastOptions { runtime, flat: true, scales: true };
    let answer = forecaster.answers(setting, timeline, &requests, options)?.remove(0);
    let errors = setting.space().errors(&truths, &answer.points);
    let scales = answer.scales.expect("scales were asked for");

    let mut log_errors = Panel::from_fn(errors.width(), timeline.len(), |_, _| f64::NAN);
    for quantity in 0..errors.width() {
        for (case, &row) in requests[0].rows.iter().enumerate() {
            let standardised = errors.column(quantity)[case] / scales.column(quantity)[case];
            log_errors.column_mut(quantity)[row] = (standardised + LOG_OFFSET).ln();
        }
    }
    Ok(log_errors)
}

/// The fitted regression of a forecast's log error on the excess of the recent errors.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Adaptation {
    /// For each quantity, the mean log standardised error in validation.
    pub usual: Vec<f64>,
    /// The regression slopes: `slopes[lead - 1][quantity]` is the slope for a forecast `lead` steps ahead.
    pub slopes: Vec<Vec<f64>>,
}

impl Adaptation {
    /// The multiplier of a radius, `lead` steps ahead.
    ///
    /// `familiarity` is 1 if the forecast's inputs resemble the training data, and falls to 0 as they get further from
    /// those data. The fitted slope is unreliable far from the data, so it is blended with `FULL_SLOPE`.
    pub fn factor(&self, lead: usize, quantity: usize, recent: LogErrorAverage, familiarity: f64) -> f64 {
        // Validation may have had no forecast at a long lead, and there is then no fitted slope.
        let fitted_slope = self.slopes.get(lead - 1).map_or(0.0, |slopes| slopes[quantity]);
        let slope = familiarity * fitted_slope + (1.0 - familiarity) * FULL_SLOPE;
        let log_factor = slope * recent.excess(self.usual[quantity]);
        log_factor.clamp(-LARGEST_LOG_FACTOR, LARGEST_LOG_FACTOR).exp()
    }

    /// Validates a regression that was read from a file.
    pub fn check(&self, quantities: usize) -> Result<()> {
        require_numbers(&self.usual, quantities, "adaptation")?;
        for slopes in &self.slopes {
            require(
                slopes.len() == quantities && slopes.iter().all(|slope| slope.abs() <= LARGEST_SLOPE),
                "adaptation",
            )?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::data::UNIT;
    use crate::testing::Fixture;

    #[test]
    fn only_cutoffs_whose_one_step_error_is_known_are_used() {
        let fixture = Fixture::timed(&[0.5, 1.0, 1.4, 1.9, 2.2, 2.6, 3.3].map(|time| (time, 0.0)));
        // With a step of 1 (`UNIT`), the errors known at the time 3.3 are those of forecasts from 2.3 or earlier. The
        // times 1.9 (index 3) and 1.0 (index 1) are the last of their intervals. The time 2.2 is not, since 2.6 follows
        // it.
        let cutoff = Cutoff { series: &fixture.data.series[0], index: 6 };
        assert_eq!(verified_cutoffs(&cutoff, UNIT).iter().map(|past| past.index).collect::<Vec<_>>(), [3, 1]);
    }
}
