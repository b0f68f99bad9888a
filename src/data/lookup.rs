//! Looks up observations by time with binary search, and infers the data's sampling step.
//!
//! A cutoff is an observation that a forecast starts from. Times count in ticks, the integer unit of the data's clock.

use super::Series;
use crate::manifold::Space;
use crate::util::thinning::evenly_spaced;

/// A spacing is the time between consecutive observations. Clocks jitter, so two spacings count as equal if they differ
/// by at most `spacing / JITTER_DIVISOR`, which is 1%.
const JITTER_DIVISOR: i128 = 100;
/// The step is inferred from at most this many spacings.
const MAX_SPACINGS: usize = 100_000;

/// An observation from which a forecast is made.
#[derive(Clone, Copy)]
pub(crate) struct Cutoff<'a> {
    pub series: &'a Series,
    pub index: usize,
}

impl Series {
    /// The last observation in each time interval `((k − 1) × step, k × step]`, for all integers `k`.
    pub fn cutoffs(&self, step: i128) -> impl Iterator<Item = Cutoff<'_>> {
        let mut interval_end = i128::MIN;
        let is_last = move |&index: &usize| {
            let time = self.times[index];
            if time > interval_end {
                // Round `time` up to a multiple of the step. In regular data it already is the next multiple, and that
                // case avoids the slow 128-bit division.
                let is_next_multiple = time - step == interval_end;
                interval_end = if is_next_multiple { time } else { time + (-time).rem_euclid(step) };
            }
            self.times.get(index + 1).is_none_or(|&next| next > interval_end)
        };
        (0..self.len()).filter(is_last).map(|index| Cutoff { series: self, index })
    }

    #[inline]
    pub fn point(&self, space: &Space, index: usize) -> &[f64] {
        &self.points[index * space.size..][..space.size]
    }

    /// Whether one factor of the product manifold was observed in the row `index`. A missing factor is stored as NaN.
    #[inline]
    pub fn has_factor(&self, space: &Space, index: usize, factor: usize) -> bool {
        // All coordinates of a missing factor are NaN, so it is enough to test the first.
        !self.points[index * space.size + space.factors[factor].point.start].is_nan()
    }
}

impl<'a> Cutoff<'a> {
    pub fn time(&self) -> i128 {
        self.series.times[self.index]
    }

    pub fn point(&self, space: &Space) -> &'a [f64] {
        self.series.point(space, self.index)
    }

    /// The time since the observation before, if there is one.
    pub fn spacing(&self) -> Option<i128> {
        self.index.checked_sub(1).map(|earlier| self.time() - self.series.times[earlier])
    }

    /// Among the observations before the cutoff, finds the one nearest to the time `cutoff − age`. Returns its index if
    /// it lies within `tolerance` of that time.
    pub fn nearest_before(&self, age: i128, tolerance: i128) -> Option<usize> {
        let times = &self.series.times;
        let time = self.time() - age;
        // Even the first observation is too late to match.
        if time + tolerance < times[0] {
            return None;
        }
        let later = times.partition_point(|&found| found < time);
        // The candidates are the observation on each side of `time`, but never the cutoff or a later one.
        let neighbours = later.saturating_sub(1)..self.index.min(later + 1);
        // The range is half open, so that an observation midway between two requested times is matched to only one of
        // them. With a tolerance of 0, `max(1)` still admits an exact match.
        let allowed_errors = -tolerance..tolerance.max(1);
        neighbours.filter(|&k| allowed_errors.contains(&(times[k] - time))).min_by_key(|&k| (times[k] - time).abs())
    }

    /// The indices of the observations just before and after the time `cutoff + offset`, if the series covers that
    /// time. The two are equal if an observation falls exactly on it.
    pub fn around(&self, offset: i128) -> Option<(usize, usize)> {
        let times = &self.series.times;
        let time = self.time() + offset;
        if time < times[0] || time > times[times.len() - 1] {
            return None;
        }
        let later = times.partition_point(|&found| found < time);
        Some(if times[later] == time { (later, later) } else { (later - 1, later) })
    }

    /// Like [`around`](Self::around), but only if the two observations are at most `longest_gap` apart.
    pub fn bracket_within(&self, offset: i128, longest_gap: i128) -> Option<(usize, usize)> {
        let times = &self.series.times;
        self.around(offset).filter(|&(earlier, later)| times[later] - times[earlier] <= longest_gap)
    }

    /// Like [`around`](Self::around), but only if the two observations are at most a step apart.
    pub fn bracket(&self, offset: i128, step: i128) -> Option<(usize, usize)> {
        self.bracket_within(offset, usual_gap(step))
    }
}

/// The longest spacing that still counts as one step, allowing for jitter.
pub(crate) fn usual_gap(step: i128) -> i128 {
    step + step / JITTER_DIVISOR
}

/// The modal spacing between observations, allowing for jitter; the median spacing if there is no clear mode. Unless
/// the mode is exact, the result is rounded to four significant digits. `None` if no series has two observations.
pub(crate) fn usual_step(series: &[Series]) -> Option<i128> {
    let mut spacings: Vec<i128> =
        series.iter().flat_map(|series| series.times.windows(2).map(|pair| pair[1] - pair[0])).collect();
    spacings.sort_unstable();
    let spacings = evenly_spaced(spacings, MAX_SPACINGS);

    // The mode is the largest cluster of nearly equal spacings. A tie goes to the shorter spacing, because the search
    // runs backwards and `max_by_key` returns the last maximum.
    let cluster_from = |first: usize| {
        let shortest = spacings[first];
        let end = spacings.partition_point(|&other| (other - shortest) * JITTER_DIVISOR <= shortest);
        &spacings[first..end]
    };
    let mode = (0..spacings.len()).rev().map(cluster_from).max_by_key(|cluster| cluster.len())?;
    // The mode is clear if it holds at least a tenth of all spacings.
    let is_clear = mode.len() * 10 >= spacings.len();

    // The clock is free of jitter if at least nine tenths of the mode's spacings are exactly equal.
    let middle = mode[mode.len() / 2];
    let exact_matches = mode.iter().filter(|&&spacing| spacing == middle).count();
    let is_free_of_jitter = exact_matches * 10 >= mode.len() * 9;
    if is_clear && is_free_of_jitter {
        return Some(middle);
    }

    let estimate = if is_clear {
        mode.iter().map(|&spacing| spacing as f64).sum::<f64>() / mode.len() as f64
    } else {
        spacings[spacings.len() / 2] as f64
    };
    // Rounding to four significant digits recovers the nominal step of a jittering clock.
    let rounding_unit = 10i128.pow((estimate as i128).max(1).ilog10().saturating_sub(3));
    Some(((estimate / rounding_unit as f64).round() as i128 * rounding_unit).max(1))
}
