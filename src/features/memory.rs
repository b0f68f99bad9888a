//! The lags of the autoregression, and the lagged values of a series on a manifold.
//!
//! A lag is called an *age*, and counts steps back from the *cutoff*, the observation that a forecast starts from.
//! The lagged value is the displacement `Log_origin y(cutoff − age)`, interpolated linearly between observations. Here
//! `y` is the series, and the *origin* is the point that the forecast starts from, usually `y(cutoff)`. A `Timeline`
//! lists the cutoffs, and a `Panel` is a table. Both have one *row* for each cutoff.

use crate::Result;
use crate::data::stored::require;
use crate::data::{Series, Timeline};
use crate::setting::Setting;
use crate::util::linalg::{Panel, Selection};
use crate::util::statistics::quantile;
use serde::{Deserialize, Serialize};

/// The candidate ages, in steps. They grow by about √2, so that few coefficients cover a long history.
const AGES: [f64; 20] = [
    0.25, 0.5, 1.0, 2.0, 3.0, 4.0, 6.0, 8.0, 12.0, 16.0, 24.0, 32.0, 48.0, 64.0, 96.0, 128.0, 192.0, 256.0, 384.0,
    512.0,
];
/// The ages up to this one are *recent*.
const RECENT_STEPS: f64 = 8.0;
/// An age is used if at least this share of the training observations has a history of that length.
const SHARE_WITH_HISTORY: f64 = 0.25;
/// A gap is interpolated if it is no longer than the larger of two limits: `BRIDGED_STEPS` steps, and
/// `BRIDGED_SPACINGS` times the 95% quantile of the times between observations.
const BRIDGED_STEPS: f64 = 8.0;
const BRIDGED_SPACINGS: f64 = 3.0;

/// Which ages the linear predictors use: none, the recent ones or all.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Lookback {
    None,
    Recent,
    Long,
}

/// How a model looks into the past. Ages and gaps are in steps.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Memory {
    /// In increasing order. The age of one step is always included.
    pub ages: Vec<f64>,
    pub lookback: Lookback,
    /// Between two observations further apart than this, the series is unknown.
    pub longest_gap: f64,
}

/// A row whose lagged time, `cutoff − age`, has no observation, so that its value is interpolated or extrapolated.
struct Bracketed<'a> {
    row: usize,
    /// The later of the two observations.
    later: &'a [f64],
    /// The weights of the logarithms of the earlier and the later observation.
    weights: [f64; 2],
}

impl Memory {
    /// Every age that the spacing and the length of these series support.
    pub fn new(setting: &Setting, series: &[Series]) -> Self {
        let mut spacings = Vec::new();
        let mut histories = Vec::new();
        for series in series {
            spacings.extend(series.times.windows(2).map(|pair| setting.steps(pair[1] - pair[0])));
            histories.extend(series.times.iter().map(|time| setting.steps(time - series.times[0])));
        }
        let usual_spacing = quantile(spacings.iter().copied(), 0.5).unwrap_or(1.0);
        let long_spacing = quantile(spacings, 0.95).unwrap_or(1.0);
        let oldest_usable_age = quantile(histories, 1.0 - SHARE_WITH_HISTORY).unwrap_or(1.0);

        // An age below one step adds information only if the observations are about that close together.
        let is_supported = |age: f64| {
            if age < 1.0 { usual_spacing < 1.5 * age } else { age == 1.0 || age <= oldest_usable_age }
        };
        Self {
            ages: AGES.into_iter().filter(|&age| is_supported(age)).collect(),
            lookback: Lookback::Long,
            longest_gap: BRIDGED_STEPS.max(BRIDGED_SPACINGS * long_spacing),
        }
    }

    /// Drops the ages that `lookback` excludes.
    /// The recent ages always stay, since other features need them: the speed, the direction of travel, and the inputs
    /// of the neural networks.
    pub fn limited_to(&self, lookback: Lookback) -> Self {
        let count = if lookback == Lookback::Long { self.ages.len() } else { self.recent() };
        Self { ages: self.ages[..count].to_vec(), lookback, longest_gap: self.longest_gap }
    }

    /// The ages to which the linear predictors give a coefficient. With `Lookback::None` there are none, although
    /// `ages` still holds the recent ones for other features.
    pub fn weighed_ages(&self) -> &[f64] {
        if self.lookback == Lookback::None { &[] } else { &self.ages }
    }

    /// How many of the ages are recent.
    pub fn recent(&self) -> usize {
        self.ages.partition_point(|&age| age <= RECENT_STEPS)
    }

    /// The index `i` at which `ages[i]` is 1.
    pub fn last_step(&self) -> usize {
        self.ages.partition_point(|&age| age < 1.0)
    }

    /// `Log_origin y(cutoff − age)` for each row, in the origin's frame; NaN where that is unknown.
    ///
    /// Between two observations the logarithms are interpolated. For an age of at most one step, a lagged time that
    /// lies before the series, or in too long a gap, is extrapolated backwards at constant velocity.
    pub fn displacements(&self, setting: &Setting, timeline: &Timeline, origins: &Panel, age: f64) -> Panel {
        let space = setting.space();
        // Times are integers, counted in ticks. Ages from 1 up are whole numbers, so they convert exactly.
        let ticks = if age < 1.0 { ((age * setting.step as f64) as i128).max(1) } else { age as i128 * setting.step };
        let longest_gap = (self.longest_gap * setting.step as f64) as i128;

        // For evenly spaced observations, the lagged points are the timeline's own points, some rows earlier. In each
        // run of consecutive rows (a stretch), that shift finds nothing for the rows in `beyond`. The loop looks those
        // rows up in their series.
        let mut shifted = timeline.shifted(-ticks);
        let mut bracketed = Vec::new();
        for stretch in &shifted.stretches {
            for k in 0..space.size {
                shifted.points.column_mut(k)[stretch.beyond.clone()].fill(f64::NAN);
            }
            // A stretch is not searchable if its lagged times lie before the start of its series.
            if !stretch.searchable {
                continue;
            }
            for row in stretch.beyond.clone() {
                let cutoff = &timeline.cutoffs[row];
                let times = &cutoff.series.times[..=cutoff.index];
                let time = cutoff.time() - ticks;
                let later = times.partition_point(|&observed| observed < time);
                if times[later] == time {
                    shifted.points.set_row(row, cutoff.series.point(space, later));
                    continue;
                }
                let (earlier, weights) = if later > 0 && times[later] - times[later - 1] <= longest_gap {
                    // Interpolate between the observations on either side.
                    let share = (time - times[later - 1]) as f64 / (times[later] - times[later - 1]) as f64;
                    (later - 1, [1.0 - share, share])
                } else if age <= 1.0 && later < cutoff.index {
                    // Extrapolate backwards from the first observation after the lagged time.
                    let extension = ticks as f64 / (cutoff.time() - times[later]) as f64;
                    (later, [extension, 0.0])
                } else {
                    continue;
                };
                shifted.points.set_row(row, cutoff.series.point(space, earlier));
                bracketed.push(Bracketed { row, later: cutoff.series.point(space, later), weights });
            }
        }
        // `panel_coordinates` takes the logarithm of each row's point at that row's origin.
        let mut displacements = space.panel_coordinates(origins, &shifted.points);
        interpolate(setting, origins, &bracketed, &mut displacements);
        displacements
    }

    pub fn check(&self) -> Result<()> {
        let are_known = self.ages.iter().all(|age| AGES.contains(age));
        let are_rising = self.ages.is_sorted_by(|a, b| a < b);
        require(are_known && are_rising && self.ages.contains(&1.0) && self.longest_gap >= 0.0, "memory")
    }
}

/// Completes the interpolation. On entry, each bracketed row of `displacements` holds the logarithm of its earlier
/// observation; on return, the weighted sum of the earlier and the later logarithm.
fn interpolate(setting: &Setting, origins: &Panel, bracketed: &[Bracketed], displacements: &mut Panel) {
    let space = setting.space();
    let rows: Vec<usize> = bracketed.iter().map(|bracket| bracket.row).collect();
    let points = Panel::from_fn(space.size, rows.len(), |case, k| bracketed[case].later[k]);
    let later = space.panel_coordinates(&origins.select(&Selection::new(&rows)), &points);
    for k in 0..space.dimension {
        let column = displacements.column_mut(k);
        for (bracket, later) in bracketed.iter().zip(later.column(k)) {
            column[bracket.row] = bracket.weights[0] * column[bracket.row] + bracket.weights[1] * later;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{Fixture, assert_close};

    fn displacements(rows: &[(f64, f64)], age: f64) -> Vec<f64> {
        let fixture = Fixture::timed(rows);
        let timeline = fixture.timeline();
        let memory = Memory { ages: vec![1.0], lookback: Lookback::Long, longest_gap: 3.0 };
        memory.displacements(&fixture.setting, &timeline, &timeline.points, age).column(0).to_vec()
    }

    #[test]
    fn an_age_is_interpolated_across_short_gaps_only() {
        // Rows are (time, value). The gap from 0 to 4 is over the limit of 3. Two steps before 6.5, the interpolated
        // value is 41, and 41 − 45 = −4.
        let rows = [(0.0, 0.0), (4.0, 40.0), (6.5, 45.0)];
        assert_close(&displacements(&rows, 2.0), &[f64::NAN, f64::NAN, -4.0], 1e-9);
        assert_close(&displacements(&rows, 4.0), &[f64::NAN, -40.0, f64::NAN], 1e-9);
    }

    #[test]
    fn a_series_younger_than_a_step_is_continued_backwards() {
        // A rise of 1 in a quarter step is a rise of 4 in a whole step.
        assert_close(&displacements(&[(0.0, 0.0), (0.25, 1.0)], 1.0), &[f64::NAN, -4.0], 1e-9);
    }
}
