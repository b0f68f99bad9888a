//! Scales regions by how wrong the model has lately been on the same series.

use crate::data::stored::{require, require_numbers};
use crate::data::{Cutoff, Timeline};
use crate::forecast::Forecaster;
use crate::predict::Request;
use crate::setting::Effort;
use crate::setting::Setting;
use crate::util::linalg::Panel;
use crate::{Result, Runtime};
use serde::{Deserialize, Serialize};
use std::collections::HashMap;

/// The one-step forecasts that are looked back on, and the share of its weight that each keeps per step.
const REMEMBERED: usize = 16;
const DECAY: f64 = 0.92;
/// A short record is diluted with this much weight of ordinary errors.
const ORDINARY_WEIGHT: f64 = 1.0;
/// Added to an error, in scales, so that a lucky hit does not dominate its logarithm.
const LUCKY_HIT: f64 = 0.1;
/// Errors twice as large give regions twice as wide at this slope, which is above 1 since
/// `LUCKY_HIT` and `ORDINARY_WEIGHT` both dilute a record.
pub(crate) const FULL_SLOPE: f64 = 1.4;
/// The log of the most that a record may scale a region.
const LARGEST_LOG_FACTOR: f64 = 3.0;

/// The recent one-step errors over their scales: a row per cutoff, and a column per quantity.
pub(crate) struct Record {
    /// The weighted sums of their logarithms.
    sums: Panel,
    weights: Panel,
}

/// The latest cutoffs whose truth a step later is known at `cutoff`, latest first.
fn settled_before<'a>(cutoff: &Cutoff<'a>, step: i128) -> impl Iterator<Item = Cutoff<'a>> + use<'a> {
    let (series, mut latest) = (cutoff.series, cutoff.time() - step);
    let earliest = latest - 2 * REMEMBERED as i128 * step;
    let next = move || {
        // The backtest's own cutoffs, so that neighbouring rows share them.
        let interval_end = |time: i128| time + (-time).rem_euclid(step);
        let mut index = series.times.partition_point(|&time| time <= latest).checked_sub(1)?;
        if interval_end(series.times[index]) == interval_end(series.times[index + 1]) {
            let start = interval_end(series.times[index]) - step;
            index = series.times.partition_point(|&time| time <= start).checked_sub(1)?;
        }
        latest = series.times[index] - 1;
        (series.times[index] >= earliest).then_some(Cutoff { series, index })
    };
    std::iter::from_fn(next).take(REMEMBERED)
}

impl Record {
    pub fn new(forecaster: &Forecaster, setting: &Setting, timeline: &Timeline, runtime: &Runtime) -> Result<Self> {
        let (mut earlier, mut positions) = (Vec::new(), HashMap::new());
        let mut remembered: Vec<Vec<usize>> = Vec::new();
        for cutoff in timeline.cutoffs.iter() {
            let mut own: Vec<Cutoff> = settled_before(cutoff, setting.step).collect();
            own.reverse();
            let position = |past: Cutoff<'_>| {
                *positions.entry((std::ptr::from_ref(cutoff.series), past.index)).or_insert_with(|| {
                    earlier.push(Cutoff { series: cutoff.series, index: past.index });
                    earlier.len() - 1
                })
            };
            remembered.push(own.into_iter().map(position).collect());
        }
        let logs = log_ratios(forecaster, setting, &setting.timeline(&earlier), runtime)?;

        let empty = Panel::zeros(logs.width(), timeline.len());
        let mut record = Self { sums: empty.clone(), weights: empty };
        for quantity in 0..logs.width() {
            for (row, positions) in remembered.iter().enumerate() {
                let (mut sum, mut weight) = (0.0, 0.0);
                for log in
                    positions.iter().map(|&position| logs.column(quantity)[position]).filter(|log| log.is_finite())
                {
                    (sum, weight) = (DECAY * sum + log, DECAY * weight + 1.0);
                }
                (record.sums.column_mut(quantity)[row], record.weights.column_mut(quantity)[row]) = (sum, weight);
            }
        }
        Ok(record)
    }

    pub fn at(&self, row: usize, quantity: usize) -> Lately {
        Lately { sum: self.sums.column(quantity)[row], weight: self.weights.column(quantity)[row] }
    }
}

/// The record of one cutoff and quantity.
#[derive(Clone, Copy, Default)]
pub(crate) struct Lately {
    pub sum: f64,
    pub weight: f64,
}

impl Lately {
    /// By how much its errors were above the `usual` logarithm.
    pub fn excess(self, usual: f64) -> f64 {
        (self.sum - usual * self.weight) / (self.weight + ORDINARY_WEIGHT)
    }
}

/// The log of each cutoff's one-step error over its scale; NaN without a truth.
fn log_ratios(forecaster: &Forecaster, setting: &Setting, timeline: &Timeline, runtime: &Runtime) -> Result<Panel> {
    let (rows, truths) = setting.truths(timeline, 1);
    let request = [Request { lead: 1, rows }];
    let answer =
        forecaster.answers(setting, timeline, &request, Effort { runtime, flat: true, scales: true })?.remove(0);
    let (errors, scales) =
        (setting.space().errors(&truths, &answer.points), answer.scales.expect("scales were asked for"));
    let mut logs = Panel::from_fn(errors.width(), timeline.len(), |_, _| f64::NAN);
    for quantity in 0..errors.width() {
        for (case, &row) in request[0].rows.iter().enumerate() {
            logs.column_mut(quantity)[row] =
                (errors.column(quantity)[case] / scales.column(quantity)[case] + LUCKY_HIT).ln();
        }
    }
    Ok(logs)
}

/// How far a record foretells the error to come.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Adaptation {
    /// Per quantity, the mean logarithm of a record's errors.
    pub usual: Vec<f64>,
    /// By lead from 1, then by quantity: the slope of the log error on the record's excess.
    pub slopes: Vec<Vec<f64>>,
}

impl Adaptation {
    /// What a scale is multiplied by. Training says little of the errors in an unfamiliar case,
    /// so there the record counts in full.
    pub fn factor(&self, lead: usize, quantity: usize, lately: Lately, familiarity: f64) -> f64 {
        let learnt = self.slopes.get(lead - 1).map_or(0.0, |slopes| slopes[quantity]);
        let slope = familiarity * learnt + (1.0 - familiarity) * FULL_SLOPE;
        (slope * lately.excess(self.usual[quantity])).clamp(-LARGEST_LOG_FACTOR, LARGEST_LOG_FACTOR).exp()
    }

    pub fn check(&self, quantities: usize) -> Result<()> {
        require_numbers(&self.usual, quantities, "adaptation")?;
        require(
            self.slopes
                .iter()
                .all(|slopes| slopes.len() == quantities && slopes.iter().all(|slope| slope.abs() <= 10.0)),
            "adaptation",
        )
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
        assert_eq!(settled_before(&cutoff, UNIT).map(|past| past.index).collect::<Vec<_>>(), [3, 1]);
    }
}
