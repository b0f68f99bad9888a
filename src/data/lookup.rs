//! Finding observations by time: the step, cutoffs, and their neighbours.

use super::Series;
use crate::manifold::Space;
use crate::util::thinning::evenly_spaced;

/// Clocks jitter, so spacings within this share of each other count as one.
const JITTER: i128 = 100;

/// An observation from which a forecast is made.
#[derive(Clone, Copy)]
pub(crate) struct Cutoff<'a> {
    pub series: &'a Series,
    pub index: usize,
}

impl Series {
    /// The last observation in each interval `((k − 1) step, k step]`.
    pub fn cutoffs(&self, step: i128) -> impl Iterator<Item = Cutoff<'_>> {
        let mut end = i128::MIN;
        let is_last = move |&index: &usize| {
            let time = self.times[index];
            if time > end {
                end = if time - step == end { time } else { time + (-time).rem_euclid(step) };
            }
            self.times.get(index + 1).is_none_or(|&next| next > end)
        };
        (0..self.len()).filter(is_last).map(|index| Cutoff { series: self, index })
    }

    #[inline]
    pub fn point(&self, space: &Space, index: usize) -> &[f64] {
        &self.points[index * space.size..][..space.size]
    }

    /// Whether a factor was observed in a row.
    #[inline]
    pub fn has_factor(&self, space: &Space, index: usize, factor: usize) -> bool {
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

    /// The earlier observation nearest to `age` before the cutoff, if one is within `reach` of that.
    pub fn nearest_before(&self, age: i128, reach: i128) -> Option<usize> {
        let (times, time) = (&self.series.times, self.time() - age);
        if time + reach < times[0] {
            return None;
        }
        let later = times.partition_point(|&found| found < time);
        // The interval is half open, so that no observation serves two neighbouring ages.
        let candidates = (later.saturating_sub(1)..self.index.min(later + 1))
            .filter(|&k| (-reach..reach.max(1)).contains(&(times[k] - time)));
        candidates.min_by_key(|&k| (times[k] - time).abs())
    }

    /// The observations around `offset` from the cutoff, if the series covers that time. One at just that time is given twice.
    pub fn around(&self, offset: i128) -> Option<(usize, usize)> {
        let (times, time) = (&self.series.times, self.time() + offset);
        if time < times[0] || time > times[times.len() - 1] {
            return None;
        }
        let later = times.partition_point(|&found| found < time);
        Some(if times[later] == time { (later, later) } else { (later - 1, later) })
    }

    /// The same, if they are at most `longest_gap` apart.
    pub fn bracket_within(&self, offset: i128, longest_gap: i128) -> Option<(usize, usize)> {
        let times = &self.series.times;
        self.around(offset).filter(|&(earlier, later)| times[later] - times[earlier] <= longest_gap)
    }

    /// The same, if they are at most a step apart.
    pub fn bracket(&self, offset: i128, step: i128) -> Option<(usize, usize)> {
        self.bracket_within(offset, usual_gap(step))
    }
}

/// A step, and what a clock may jitter.
pub(crate) fn usual_gap(step: i128) -> i128 {
    step + step / JITTER
}

/// The most common spacing; the median one if no spacing is common.
pub(crate) fn usual_step(series: &[Series]) -> Option<i128> {
    let mut spacings: Vec<i128> =
        series.iter().flat_map(|series| series.times.windows(2).map(|pair| pair[1] - pair[0])).collect();
    spacings.sort_unstable();
    let spacings = evenly_spaced(spacings, 100_000);
    let cluster = |first: usize| {
        &spacings[first..spacings.partition_point(|&other| (other - spacings[first]) * JITTER <= spacings[first])]
    };
    let common = (0..spacings.len()).rev().map(cluster).max_by_key(|cluster| cluster.len())?;
    let middle = common[common.len() / 2];
    if common.len() * 10 >= spacings.len()
        && common.iter().filter(|&&spacing| spacing == middle).count() * 10 >= common.len() * 9
    {
        return Some(middle);
    }
    let estimate = match common.len() * 10 >= spacings.len() {
        true => common.iter().map(|&spacing| spacing as f64).sum::<f64>() / common.len() as f64,
        false => spacings[spacings.len() / 2] as f64,
    };
    // Four digits recover the nominal rate of a jittering clock.
    let unit = 10i128.pow((estimate as i128).max(1).ilog10().saturating_sub(3));
    Some(((estimate / unit as f64).round() as i128 * unit).max(1))
}
