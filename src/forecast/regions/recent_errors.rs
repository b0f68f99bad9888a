//! Widens or narrows prediction regions according to the model's recent errors on the same series.
//!
//! At each cutoff (the observation that a forecast starts from), take the exponentially weighted moving average of the
//! log standardised one-step errors, `ln(error / predicted scale + offset)`. The radius is multiplied by
//! `exp(slope × excess)`, where the excess is that average minus its usual value, and the slope is fitted in training.

use crate::data::stored::{require, require_numbers};
use crate::data::{Cutoff, Timeline};
use crate::forecast::Forecaster;
use crate::predict::Request;
use crate::setting::{ForecastOptions, Setting};
use crate::util::linalg::Panel;
use crate::{Result, Runtime};
use serde::{Deserialize, Serialize};
use std::collections::HashMap;

/// The most one-step errors in the average.
const MOST_ERRORS: usize = 16;
/// An error's weight is multiplied by this for each newer error.
const DECAY: f64 = 0.92;
/// The weight of a prior excess of 0, which shrinks an average of few errors.
const PRIOR_WEIGHT: f64 = 1.0;
/// Added to a standardised error, so that an error near 0 does not dominate the average of logarithms.
const LOG_OFFSET: f64 = 0.1;
/// The slope at which errors twice as large give regions twice as wide. It is above 1 because `LOG_OFFSET` and
/// `PRIOR_WEIGHT` both shrink the excess.
pub(crate) const FULL_SLOPE: f64 = 1.4;
/// The bound on the absolute logarithm of the multiplier.
const LARGEST_LOG_FACTOR: f64 = 3.0;
/// A model file with a steeper slope is damaged.
const LARGEST_SLOPE: f64 = 10.0;

/// The moving averages, with a row per cutoff and a column per forecast quantity.
pub(crate) struct RecentErrors {
    sums: Panel,
    weights: Panel,
}

/// The recent cutoffs whose one-step errors are already known at `cutoff`, latest first.
///
/// Time is divided into intervals of one step, and only the last observation of each counts. A backtest picks its
/// cutoffs in the same way, so neighbouring cutoffs share most of these forecasts.
fn verified_cutoffs<'a>(cutoff: &Cutoff<'a>, step: i128) -> Vec<Cutoff<'a>> {
    let series = cutoff.series;
    let interval_end = |time: i128| time + (-time).rem_euclid(step);
    let last_index_by = |limit: i128| series.times.partition_point(|&time| time <= limit).checked_sub(1);

    let mut latest = cutoff.time() - step;
    let earliest = latest - 2 * MOST_ERRORS as i128 * step;
    let mut cutoffs = Vec::with_capacity(MOST_ERRORS);
    while cutoffs.len() < MOST_ERRORS {
        let Some(mut index) = last_index_by(latest) else { break };
        let end = interval_end(series.times[index]);
        let is_last_of_interval = interval_end(series.times[index + 1]) != end;
        if !is_last_of_interval {
            let Some(earlier) = last_index_by(end - step) else { break };
            index = earlier;
        }
        if series.times[index] < earliest {
            break;
        }
        cutoffs.push(Cutoff { series, index });
        latest = series.times[index] - 1;
    }
    cutoffs
}

impl RecentErrors {
    pub fn new(forecaster: &Forecaster, setting: &Setting, timeline: &Timeline, runtime: &Runtime) -> Result<Self> {
        // Each past cutoff is forecast once. `histories` lists, for each row, its indices in `past_cutoffs`, oldest
        // first.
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
    let (rows, truths) = setting.truths(timeline, 1);
    let requests = [Request { lead: 1, rows }];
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
    /// By number of steps ahead (from 1), then by quantity.
    pub slopes: Vec<Vec<f64>>,
}

impl Adaptation {
    /// The multiplier of a radius, `lead` steps ahead.
    ///
    /// `familiarity` falls from 1 to 0 as a situation gets further from the training data. The fitted slope says little
    /// there, so the slope moves to `FULL_SLOPE`.
    pub fn factor(&self, lead: usize, quantity: usize, recent: LogErrorAverage, familiarity: f64) -> f64 {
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
    fn only_cutoffs_whose_truth_has_come_are_remembered() {
        let fixture = Fixture::timed(&[0.5, 1.0, 1.4, 1.9, 2.2, 2.6, 3.3].map(|time| (time, 0.0)));
        let cutoff = Cutoff { series: &fixture.data.series[0], index: 6 };
        assert_eq!(verified_cutoffs(&cutoff, UNIT).iter().map(|past| past.index).collect::<Vec<_>>(), [3, 1]);
    }
}
