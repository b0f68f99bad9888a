//! Looks up lagged values in series that may be irregularly sampled.
//!
//! For each *cutoff* (the last observation before a forecast) it finds the value at an *age*, a number of steps
//! earlier: by linear interpolation across a short gap, or else from the nearest observation. Each cutoff has one
//! *row*. An age is either a whole number or less than 1. Times are integer *ticks*, and `step` is the number of ticks
//! in a step.

use crate::data::{Cutoff, Shifted, ShiftedRun, Timeline};
use crate::setting::Setting;
use crate::solve::Samples;
use crate::util::linalg::Panel;

/// An observation within `step / JITTER` of the wanted time is used without interpolation, since clocks jitter.
const JITTER: i128 = 100;

/// Converts an age to ticks, and gives the tolerance: how many ticks an observation may be from that age and still
/// stand for it. The tolerance is half a step, or a third of the age for an age below one step.
fn ticks_and_tolerance(step: i128, age: f64) -> (i128, i128) {
    if age < 1.0 {
        ((age * step as f64) as i128, (age * step as f64 / 3.0) as i128)
    } else {
        (age as i128 * step, step / 2)
    }
}

/// The index and the true age of the observation nearest to `age`, if any is within the tolerance.
fn nearest(cutoff: &Cutoff, step: i128, age: f64) -> Option<(usize, f64)> {
    let (ticks, tolerance) = ticks_and_tolerance(step, age);
    let index = cutoff.nearest_before(ticks, tolerance)?;
    let elapsed = cutoff.time() - cutoff.series.times[index];
    // An exact match returns `age` itself, since callers compare the two ages for equality.
    Some((index, if elapsed == ticks { age } else { elapsed as f64 / step as f64 }))
}

/// A pending interpolation for one row. [`Lookback::points`] holds the observation before the wanted time, and
/// `later` is the one after it. The wanted value lies the fraction `share` of the way from the first to the second.
pub(super) struct Interpolation<'a> {
    pub row: usize,
    pub later: &'a [f64],
    pub share: f64,
}

/// Every row's observation for one age; NaN where there is none.
pub(super) struct Lookback<'a> {
    pub points: Panel,
    /// For each row, the age of the observation that was found. An interpolated row has the wanted age.
    pub true_ages: Vec<f64>,
    /// Whether every observation that was found is at exactly the wanted age.
    pub all_on_time: bool,
    /// The rows whose value the caller must still interpolate.
    pub between: Vec<Interpolation<'a>>,
}

impl<'a> Lookback<'a> {
    /// `longest_gap` is the longest time between observations, in steps, that is interpolated. If it is `None`, nothing
    /// is interpolated.
    pub fn new(setting: &Setting, timeline: &Timeline<'a>, age: f64, longest_gap: Option<f64>) -> Self {
        // Under regular sampling, the lagged values are the same column shifted by some rows. For each run of rows,
        // `found` are the rows that the shift resolves and `beyond` are the others. Those are searched one by one, if
        // `searchable` says that a search could find anything.
        let Shifted { points, stretches } = timeline.shifted(-ticks_and_tolerance(setting.step, age).0);
        let mut lookback =
            Self { points, true_ages: vec![age; timeline.len()], all_on_time: true, between: Vec::new() };
        for ShiftedRun { found, beyond, searchable } in stretches {
            // The shift cannot find an age of less than a step, so all rows of the run are searched then. The two
            // ranges together make up the run.
            let is_fractional = age < 1.0;
            let unresolved =
                if is_fractional { found.start.min(beyond.start)..found.end.max(beyond.end) } else { beyond };
            lookback.true_ages[unresolved.clone()].fill(f64::NAN);
            for k in 0..setting.space().size {
                lookback.points.column_mut(k)[unresolved.clone()].fill(f64::NAN);
            }
            if !searchable && !is_fractional {
                continue;
            }
            for row in unresolved {
                lookback.search(setting, row, &timeline.cutoffs[row], age, longest_gap);
            }
        }
        lookback
    }

    /// Finds the value at `age` for one row, by a search through the times of its series.
    fn search(&mut self, setting: &Setting, row: usize, cutoff: &Cutoff<'a>, age: f64, longest_gap: Option<f64>) {
        let space = setting.space();
        let step = setting.step;
        let series = cutoff.series;
        let time = cutoff.time() - ticks_and_tolerance(step, age).0;
        // The first observation at or after the wanted time. If it has the index 0, there is none before that time to
        // interpolate from.
        let later = series.times[..cutoff.index].partition_point(|&found| found < time);

        if let Some(longest_gap) = longest_gap
            && later > 0
        {
            let earlier = later - 1;
            let before = time - series.times[earlier];
            let after = series.times[later] - time;
            let is_near_observation = before.min(after) * JITTER <= step;
            let is_short_gap = (before + after) as f64 <= longest_gap * step as f64;
            if is_short_gap && !is_near_observation {
                self.points.set_row(row, series.point(space, earlier));
                self.true_ages[row] = age;
                let share = before as f64 / (before + after) as f64;
                self.between.push(Interpolation { row, later: series.point(space, later), share });
                return;
            }
        }

        // If no observation is within the tolerance and the age is at most one step, the observation before the cutoff
        // is used at its true age. It still gives a velocity, which is better than none. `spacing` is the time from
        // that observation to the cutoff, and must not exceed `longest_gap`.
        let fallback = || {
            let spacing = cutoff.spacing()? as f64 / step as f64;
            let is_usable = age <= 1.0 && spacing <= longest_gap?;
            if !is_usable {
                return None;
            }
            // If the series began after the wanted time, its first observation is the nearest.
            let index = if later == 0 { 0 } else { cutoff.index - 1 };
            Some((index, (cutoff.time() - series.times[index]) as f64 / step as f64))
        };
        if let Some((index, true_age)) = nearest(cutoff, step, age).or_else(fallback) {
            self.points.set_row(row, series.point(space, index));
            self.true_ages[row] = true_age;
            self.all_on_time &= true_age == age;
        }
    }
}

/// The observations nearest to the ages from `lag` down to 0, with their times in steps relative to the cutoff.
pub(crate) fn window_samples<'a>(setting: &Setting, cutoff: &Cutoff<'a>, lag: usize) -> Samples<'a> {
    let earlier = (1..=lag).rev().filter_map(|age| nearest(cutoff, setting.step, age as f64));
    let picks = earlier.chain([(cutoff.index, 0.0)]);
    let (times, points) = picks.map(|(index, age)| (-age, cutoff.series.point(setting.space(), index))).unzip();
    Samples::new(times, points)
}
