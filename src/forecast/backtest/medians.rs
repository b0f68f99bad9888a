//! A mergeable histogram that gives the median of a stream of errors with a relative error below 1%.
//!
//! As in HdrHistogram, each *octave* (the range from one power of 2 to the next) is cut into bins of equal width.

use serde::{Deserialize, Serialize};

/// A number's bin is its floating-point exponent followed by this many leading bits of its mantissa. A bin's relative
/// width is then at most 1/64, so its midpoint is within 0.8% of every number in it.
const KEPT_BITS: u32 = 6;
const BINS_PER_OCTAVE: usize = 1 << KEPT_BITS;
const DROPPED_BITS: u32 = f64::MANTISSA_DIGITS - 1 - KEPT_BITS;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Histogram {
    /// The number of errors that are exactly 0. They belong to no bin.
    zeros: u64,
    /// The bin that `counts[0]` belongs to.
    first: usize,
    /// The number of errors in each bin, from the bin `first` upwards.
    counts: Vec<u64>,
}

impl Histogram {
    /// `error` must be finite and not negative.
    #[inline]
    pub fn add(&mut self, error: f64) {
        if error == 0.0 {
            self.zeros += 1;
        } else {
            // The bit patterns of positive floats rise with their values, so the bins are in ascending order.
            let bin = (error.to_bits() >> DROPPED_BITS) as usize;
            *self.count_mut(bin) += 1;
        }
    }

    #[inline]
    fn count_mut(&mut self, bin: usize) -> &mut u64 {
        // A bin below `first` wraps round to a huge index, so one comparison tests both ends.
        if bin.wrapping_sub(self.first) >= self.counts.len() {
            self.make_room(bin);
        }
        &mut self.counts[bin - self.first]
    }

    /// Extends `counts` to cover the whole octave that contains `bin`, so that it seldom has to grow.
    fn make_room(&mut self, bin: usize) {
        let octave_start = bin - bin % BINS_PER_OCTAVE;
        if self.counts.is_empty() {
            self.first = octave_start;
        }
        if octave_start < self.first {
            self.counts.splice(..0, std::iter::repeat_n(0, self.first - octave_start));
            self.first = octave_start;
        }
        let needed = octave_start + BINS_PER_OCTAVE - self.first;
        self.counts.resize(self.counts.len().max(needed), 0);
    }

    pub fn merge(&mut self, other: &Self) {
        self.zeros += other.zeros;
        for (bin, &count) in (other.first..).zip(&other.counts) {
            if count > 0 {
                *self.count_mut(bin) += count;
            }
        }
    }

    /// NaN if the histogram is empty.
    pub fn median(&self) -> f64 {
        let total = self.zeros + self.counts.iter().sum::<u64>();
        // These are the two middle ranks, counted from 0. They coincide if `total` is odd.
        (self.at_rank(total.saturating_sub(1) / 2) + self.at_rank(total / 2)) / 2.0
    }

    /// The midpoint of the bin that holds the `(rank + 1)`-th smallest error.
    fn at_rank(&self, rank: u64) -> f64 {
        let mut cumulative_count = self.zeros;
        if rank < cumulative_count {
            return 0.0;
        }
        for (bin, count) in (self.first as u64..).zip(&self.counts) {
            cumulative_count += count;
            if rank < cumulative_count {
                // The bin's lower edge has zeros in all the dropped bits. Setting the highest of them gives the
                // midpoint.
                let half_a_bin = 1 << (DROPPED_BITS - 1);
                return f64::from_bits((bin << DROPPED_BITS) | half_a_bin);
            }
        }
        f64::NAN
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::util::random::Random;

    #[test]
    fn merged_medians_are_within_a_percent_of_the_exact_median() {
        let mut random = Random::new(0);
        for count in [1, 2, 7, 1000] {
            // Every fifth error is 0. The others are log-normal, and spread over many octaves.
            let mut errors: Vec<f64> =
                (0..count).map(|k| if k % 5 == 4 { 0.0 } else { (9.0 * random.normal()).exp() }).collect();
            let mut halves = [Histogram::default(), Histogram::default()];
            for (k, &error) in errors.iter().enumerate() {
                halves[k % 2].add(error);
            }
            let [mut all, rest] = halves;
            all.merge(&rest);
            errors.sort_by(f64::total_cmp);
            assert!((all.median() / ((errors[(count - 1) / 2] + errors[count / 2]) / 2.0) - 1.0).abs() < 0.01);
        }
        assert!(Histogram::default().median().is_nan());
    }
}
