//! Finds the observations that stand for an age before each cutoff.

use crate::data::{Cutoff, Shifted, Stretch, Timeline};
use crate::setting::Setting;
use crate::solve::Samples;
use crate::util::linalg::Panel;

/// An observation within one step in so many of an age stands for it alone, since clocks jitter.
const JITTER: i128 = 100;

/// How long before the cutoff an age is, and how far from there its observation may be.
fn ticks_and_reach(step: i128, age: f64) -> (i128, i128) {
    if age < 1.0 {
        ((age * step as f64) as i128, (age * step as f64 / 3.0) as i128)
    } else {
        (age as i128 * step, step / 2)
    }
}

/// The observation nearest to `age`, with its true age.
fn picker<'a>(setting: &Setting, age: f64) -> impl Fn(&Cutoff<'a>) -> Option<(usize, f64)> {
    let (step, (ticks, reach)) = (setting.step, ticks_and_reach(setting.step, age));
    move |cutoff| {
        let index = cutoff.nearest_before(ticks, reach)?;
        let elapsed = cutoff.time() - cutoff.series.times[index];
        Some((index, if elapsed == ticks { age } else { elapsed as f64 / step as f64 }))
    }
}

/// A row whose age lies `share` of the way from its picked observation to a later one.
pub(super) struct Between<'a> {
    pub row: usize,
    pub later: &'a [f64],
    pub share: f64,
}

/// Every row's observation for one age; NaN where there is none.
pub(super) struct Lookback<'a> {
    pub points: Panel,
    pub true_ages: Vec<f64>,
    /// Whether all true ages are exact.
    pub punctual: bool,
    pub between: Vec<Between<'a>>,
}

impl<'a> Lookback<'a> {
    pub fn new(setting: &Setting, timeline: &Timeline<'a>, age: f64, longest_gap: Option<f64>) -> Self {
        let Shifted { points, stretches } = timeline.shifted(-ticks_and_reach(setting.step, age).0);
        let mut lookback = Self { points, true_ages: vec![age; timeline.len()], punctual: true, between: Vec::new() };
        for Stretch { found, beyond, searchable } in stretches {
            // An age within the last step is never another row, even if it rounds to no ticks.
            let (beyond, searchable) = match age < 1.0 {
                true => (found.start.min(beyond.start)..found.end.max(beyond.end), true),
                false => (beyond, searchable),
            };
            lookback.true_ages[beyond.clone()].fill(f64::NAN);
            (0..setting.space().size).for_each(|k| lookback.points.column_mut(k)[beyond.clone()].fill(f64::NAN));
            for row in if searchable { beyond } else { 0..0 } {
                lookback.search(setting, row, &timeline.cutoffs[row], age, longest_gap);
            }
        }
        lookback
    }

    fn search(&mut self, setting: &Setting, row: usize, cutoff: &Cutoff<'a>, age: f64, longest_gap: Option<f64>) {
        let (space, step, series) = (setting.space(), setting.step, cutoff.series);
        let time = cutoff.time() - ticks_and_reach(step, age).0;
        let later = series.times[..cutoff.index].partition_point(|&found| found < time);
        if let Some((earlier, longest_gap)) = later.checked_sub(1).zip(longest_gap) {
            let (before, after) = (time - series.times[earlier], series.times[later] - time);
            if before.min(after) * JITTER > step && (before + after) as f64 <= longest_gap * step as f64 {
                self.points.set_row(row, series.point(space, earlier));
                self.true_ages[row] = age;
                let share = before as f64 / (before + after) as f64;
                return self.between.push(Between { row, later: series.point(space, later), share });
            }
        }
        // Any earlier observation says more about the last step than none, as drift knows.
        let latest = || {
            let (spacing, longest_gap) = (cutoff.spacing()? as f64 / step as f64, longest_gap?);
            let first = if later == 0 { 0 } else { cutoff.index - 1 };
            (age <= 1.0 && spacing <= longest_gap)
                .then(|| (first, (cutoff.time() - series.times[first]) as f64 / step as f64))
        };
        if let Some((index, true_age)) = picker(setting, age)(cutoff).or_else(latest) {
            self.points.set_row(row, series.point(space, index));
            self.true_ages[row] = true_age;
            self.punctual &= true_age == age;
        }
    }
}

/// A cutoff's window as points, at times in steps from the cutoff.
pub(crate) fn window_samples<'a>(setting: &Setting, cutoff: &Cutoff<'a>, lag: usize) -> Samples<'a> {
    let picks = (1..=lag).rev().filter_map(|age| picker(setting, age as f64)(cutoff)).chain([(cutoff.index, 0.0)]);
    let (times, points) = picks.map(|(index, age)| (-age, cutoff.series.point(setting.space(), index))).unzip();
    Samples::new(times, points)
}
