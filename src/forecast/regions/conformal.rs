//! Split conformal prediction: the quantiles of held-out errors that set the radii of prediction regions.
//!
//! A *case* is a validation forecast whose true value is known. Its nonconformity score is its error divided by the
//! predicted scale of that error, and the code calls it a *ratio*. With `n` independent cases, the quantile for
//! coverage `p` is the `k`-th smallest score, where `k = ⌈(n + 1) p⌉`. [`Quantiles::at`] takes a larger `k` if the
//! cases overlap in time.

use crate::Result;
use crate::data::stored::require;
use serde::{Deserialize, Serialize};

/// At most this many order statistics are stored. Neighbouring ones then differ in coverage by 0.25 percentage points.
const MOST_STORED: usize = 400;
/// [`Quantiles::coarse`] keeps at most this many order statistics, which are 1 percentage point of coverage apart.
const MOST_STORED_COARSE: usize = 100;
/// Subtracted before rounding up, so that an integer computed as 81.00000000000001 gives the rank 81 and not 82.
const RANK_TOLERANCE: f64 = 1e-9;
/// A model file that claims this many cases or more is refused as damaged.
const TOO_MANY_CASES: usize = 1 << 40;

/// The empirical distribution of the scores, for one forecast quantity (such as a position) at one number of steps
/// ahead.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Quantiles {
    /// The number `n` of cases with a finite score.
    cases: usize,
    /// The effective sample size: the number of cases that do not overlap in time. Model files of format version 1 do
    /// not store it. It is then `None`, and all cases count as independent.
    independent: Option<usize>,
    /// Some of the scores (error / predicted scale), in ascending order. If `m` of the `n` scores are stored, the entry
    /// at index `j` is the `⌈(j + 1) n / m⌉`-th smallest score.
    ratios: Vec<f64>,
}

/// Picks up to `max_count` entries of `sorted` at evenly spaced ranks. The last entry is always picked.
fn order_statistics(sorted: &[f64], max_count: usize) -> Vec<f64> {
    let kept = sorted.len().min(max_count);
    (1..=kept).map(|j| sorted[(j * sorted.len()).div_ceil(kept) - 1]).collect()
}

impl Quantiles {
    /// `ratios` holds the score of each case, and `independent` is the effective sample size.
    pub fn new(mut ratios: Vec<f64>, independent: usize) -> Self {
        ratios.retain(|ratio| ratio.is_finite());
        ratios.sort_by(f64::total_cmp);
        let cases = ratios.len();
        Self { cases, independent: Some(independent.min(cases)), ratios: order_statistics(&ratios, MOST_STORED) }
    }

    /// Keeps fewer order statistics, to make a model smaller.
    #[must_use]
    pub fn coarse(self) -> Self {
        Self { ratios: order_statistics(&self.ratios, MOST_STORED_COARSE), ..self }
    }

    pub fn is_empty(&self) -> bool {
        self.cases == 0
    }

    /// The conformal quantile for the coverage `p = percent / 100`. It is NaN if `⌈(n + 1) p⌉ > n`, since there are
    /// then too few cases for that coverage.
    ///
    /// Cases that overlap in time are correlated, so the finite-sample correction must be larger than 1. The quantile
    /// is the `k`-th smallest score with `k = min(n, ⌈(n + n / n_eff) p⌉)`, where `n_eff` is the effective sample size.
    pub fn at(&self, percent: f64) -> f64 {
        let rank_with = |correction: f64| {
            let rank = (self.cases as f64 + correction) * percent / 100.0;
            ((rank - RANK_TOLERANCE).ceil() as usize).max(1)
        };
        // Only the correction for independent cases decides whether there are too few. If the larger correction takes
        // the rank beyond `n`, the largest score is used.
        if rank_with(1.0) > self.cases {
            return f64::NAN;
        }

        let correction = self.independent.map_or(1.0, |independent| self.cases as f64 / independent.max(1) as f64);
        let rank = rank_with(correction).min(self.cases);
        // If the score of this rank is not stored, the next larger stored score is taken.
        let stored_rank = (rank * self.ratios.len()).div_ceil(self.cases);
        self.ratios[stored_rank - 1]
    }

    /// Validates quantiles that were read from a file.
    pub fn check(&self) -> Result<()> {
        // The number of stored scores must be what either `new` or `coarse` leaves.
        let has_valid_size = self.cases < TOO_MANY_CASES
            && [MOST_STORED, MOST_STORED_COARSE].iter().any(|&kept| self.ratios.len() == self.cases.min(kept));
        let has_valid_ratios = self.ratios.is_sorted() && self.ratios.iter().all(|&ratio| ratio >= 0.0);
        require(has_valid_size && has_valid_ratios, "calibration")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn overlapping_cases_increase_the_rank_up_to_the_sample_size() {
        let at = |independent: usize, percent: f64| {
            Quantiles::new((1..=100).map(f64::from).collect(), independent).at(percent)
        };
        // The scores are 1 to 100, so each equals its rank: ⌈101 × 0.8⌉ = 81, ⌈110 × 0.8⌉ = 88, and ⌈110 × 0.95⌉ = 105,
        // which is capped at 100.
        assert_eq!([at(100, 80.0), at(10, 80.0), at(10, 95.0)], [81.0, 88.0, 100.0]);
        // ⌈101 × 0.995⌉ = 101 exceeds the number of cases.
        assert!(at(100, 99.5).is_nan());
    }
}
