//! The median of many errors, to under 1%, from counts that stream and merge.

use serde::{Deserialize, Serialize};

/// A number's bin is its exponent and so many leading bits. Bins are then at most 1/64 wide,
/// and their middle is within 0.8% of all in them.
const KEPT_BITS: u32 = 6;
const DROPPED_BITS: u32 = f64::MANTISSA_DIGITS - 1 - KEPT_BITS;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Histogram {
    zeros: u64,
    /// The bin of the first count.
    first: usize,
    counts: Vec<u64>,
}

impl Histogram {
    /// For a finite error that is not negative.
    #[inline]
    pub fn add(&mut self, error: f64) {
        if error == 0.0 { self.zeros += 1 } else { *self.bin((error.to_bits() >> DROPPED_BITS) as usize) += 1 }
    }

    #[inline]
    fn bin(&mut self, bin: usize) -> &mut u64 {
        if bin.wrapping_sub(self.first) >= self.counts.len() {
            self.make_room(bin);
        }
        &mut self.counts[bin - self.first]
    }

    /// It grows by whole octaves, so seldom.
    fn make_room(&mut self, bin: usize) {
        let octave = bin >> KEPT_BITS << KEPT_BITS;
        if self.counts.is_empty() {
            self.first = octave;
        }
        self.counts.splice(..0, std::iter::repeat_n(0, self.first.saturating_sub(octave)));
        self.first = self.first.min(octave);
        self.counts.resize(self.counts.len().max(octave + (1 << KEPT_BITS) - self.first), 0);
    }

    pub fn merge(&mut self, other: &Self) {
        self.zeros += other.zeros;
        for (bin, count) in (other.first..).zip(&other.counts).filter(|(_, count)| **count > 0) {
            *self.bin(bin) += count;
        }
    }

    /// NaN without any error.
    pub fn median(&self) -> f64 {
        let total = self.zeros + self.counts.iter().sum::<u64>();
        (self.at_rank(total.saturating_sub(1) / 2) + self.at_rank(total / 2)) / 2.0
    }

    fn at_rank(&self, rank: u64) -> f64 {
        let mut below = self.zeros;
        if rank < below {
            return 0.0;
        }
        for (bin, count) in (self.first as u64..).zip(&self.counts) {
            below += count;
            if rank < below {
                return f64::from_bits(bin << DROPPED_BITS | 1 << (DROPPED_BITS - 1));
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
    fn merged_medians_are_within_a_percent_of_the_sorted_middle() {
        let mut random = Random::new(0);
        for count in [1, 2, 7, 1000] {
            let mut errors: Vec<f64> =
                (0..count).map(|k| if k % 5 == 4 { 0.0 } else { (9.0 * random.normal()).exp() }).collect();
            let mut halves = [Histogram::default(), Histogram::default()];
            errors.iter().enumerate().for_each(|(k, &error)| halves[k % 2].add(error));
            let [mut all, rest] = halves;
            all.merge(&rest);
            errors.sort_by(f64::total_cmp);
            assert!((all.median() / ((errors[(count - 1) / 2] + errors[count / 2]) / 2.0) - 1.0).abs() < 0.01);
        }
        assert!(Histogram::default().median().is_nan());
    }
}
