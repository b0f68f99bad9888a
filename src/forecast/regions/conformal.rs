//! Split conformal prediction: the quantiles of held-out errors that set the radii of prediction regions.
//!
//! The nonconformity score of a validation case is a ratio: its error divided by the predicted scale of that error.
//! With `n` independent cases, the quantile for coverage `p` is the ratio of rank `⌈(n + 1) p⌉`.

use crate::Result;
use crate::data::stored::require;
use serde::{Deserialize, Serialize};

/// The most order statistics that are stored. They resolve a level to a quarter of a percent.
const KEPT: usize = 400;
/// The same for a model that forecasts many quantities. They resolve a level to one percent.
const KEPT_COARSE: usize = 100;
/// Keeps a rounding error from pushing a whole rank up to the next one.
const RANK_TOLERANCE: f64 = 1e-9;
/// A model file that claims this many cases is damaged.
const TOO_MANY_CASES: usize = 1 << 40;

/// The empirical distribution of the ratios, for one quantity at one number of steps ahead.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Quantiles {
    cases: usize,
    /// The effective sample size: the number of cases that do not overlap in time.
    /// It is `None` in format version 1, which treats all cases as independent.
    independent: Option<usize>,
    /// Evenly spaced order statistics, in rising order: entry `j` of `m` has rank `⌈(j + 1) cases / m⌉`.
    ratios: Vec<f64>,
}

/// At most `most` entries of `sorted` at evenly spaced ranks, ending with the largest.
fn order_statistics(sorted: &[f64], most: usize) -> Vec<f64> {
    let kept = sorted.len().min(most);
    (1..=kept).map(|j| sorted[(j * sorted.len()).div_ceil(kept) - 1]).collect()
}

impl Quantiles {
    pub fn new(mut ratios: Vec<f64>, independent: usize) -> Self {
        ratios.retain(|ratio| ratio.is_finite());
        ratios.sort_by(f64::total_cmp);
        let cases = ratios.len();
        Self { cases, independent: Some(independent.min(cases)), ratios: order_statistics(&ratios, KEPT) }
    }

    /// Keeps fewer order statistics, to make a model smaller.
    #[must_use]
    pub fn coarse(self) -> Self {
        Self { ratios: order_statistics(&self.ratios, KEPT_COARSE), ..self }
    }

    pub fn is_empty(&self) -> bool {
        self.cases == 0
    }

    /// The conformal quantile for a coverage of `percent`, or NaN if there are too few cases for that coverage.
    ///
    /// Cases that overlap in time are correlated. So the finite-sample correction, the 1 in `⌈(n + 1) p⌉`, is raised to
    /// the number of cases per independent case.
    pub fn at(&self, percent: f64) -> f64 {
        let rank_with = |correction: f64| {
            let rank = (self.cases as f64 + correction) * percent / 100.0;
            ((rank - RANK_TOLERANCE).ceil() as usize).max(1)
        };
        if rank_with(1.0) > self.cases {
            return f64::NAN;
        }

        let correction = self.independent.map_or(1.0, |independent| self.cases as f64 / independent.max(1) as f64);
        let rank = rank_with(correction).min(self.cases);
        let stored_rank = (rank * self.ratios.len()).div_ceil(self.cases);
        self.ratios[stored_rank - 1]
    }

    /// Validates quantiles that were read from a file.
    pub fn check(&self) -> Result<()> {
        let has_valid_size = self.cases < TOO_MANY_CASES
            && [KEPT, KEPT_COARSE].iter().any(|&kept| self.ratios.len() == self.cases.min(kept));
        let has_valid_ratios = self.ratios.is_sorted() && self.ratios.iter().all(|&ratio| ratio >= 0.0);
        require(has_valid_size && has_valid_ratios, "calibration")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn overlapping_cases_raise_the_rank_as_far_as_there_are_cases() {
        let at = |independent: usize, percent: f64| {
            Quantiles::new((1..=100).map(f64::from).collect(), independent).at(percent)
        };
        assert_eq!([at(100, 80.0), at(10, 80.0), at(10, 95.0)], [81.0, 88.0, 100.0]);
        assert!(at(100, 99.5).is_nan());
    }
}
