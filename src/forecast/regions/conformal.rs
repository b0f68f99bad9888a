//! Split conformal calibration: the radius that held a share of unseen errors.

use crate::Result;
use crate::data::stored::require;
use serde::{Deserialize, Serialize};

/// Enough ranks to read a level to a quarter of a percent.
const KEPT: usize = 400;
/// To one percent, for a model with many quantities.
const KEPT_OF_MANY: usize = 100;

/// Errors over the prior's own scale, on validation cases of one lead and quantity.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Quantiles {
    cases: usize,
    /// How many of them do not overlap in time. Format version 1 counted all as independent.
    independent: Option<usize>,
    /// In rising order: entry `j` of `m` has rank `⌈(j + 1) cases / m⌉`.
    ratios: Vec<f64>,
}

impl Quantiles {
    pub fn new(mut ratios: Vec<f64>, independent: usize) -> Self {
        ratios.retain(|ratio| ratio.is_finite());
        ratios.sort_by(f64::total_cmp);
        let (cases, kept) = (ratios.len(), ratios.len().min(KEPT));
        Self {
            cases,
            independent: Some(independent.min(cases)),
            ratios: (1..=kept).map(|j| ratios[(j * cases).div_ceil(kept) - 1]).collect(),
        }
    }

    /// Keeps fewer ranks, to make a model smaller.
    #[must_use]
    pub fn coarse(self) -> Self {
        let (before, kept) = (self.ratios.len(), self.ratios.len().min(KEPT_OF_MANY));
        Self { ratios: (1..=kept).map(|j| self.ratios[(j * before).div_ceil(kept) - 1]).collect(), ..self }
    }

    pub fn is_empty(&self) -> bool {
        self.cases == 0
    }

    /// The ratio that holds so many percent of new errors, or NaN if there are too few cases to have one.
    ///
    /// A new error is one more among those seen, so the rank is `⌈(cases + 1) level⌉`. Cases that
    /// overlap err together, so that one counts for as many cases as each independent one does.
    pub fn at(&self, percent: f64) -> f64 {
        let rank = |newcomer: f64| (((self.cases as f64 + newcomer) * percent / 100.0 - 1e-9).ceil() as usize).max(1);
        if rank(1.0) > self.cases {
            return f64::NAN;
        }
        let overlap = self.independent.map_or(1.0, |independent| self.cases as f64 / independent.max(1) as f64);
        self.ratios[(rank(overlap).min(self.cases) * self.ratios.len()).div_ceil(self.cases) - 1]
    }

    pub fn check(&self) -> Result<()> {
        let sized =
            self.cases < 1 << 40 && [KEPT, KEPT_OF_MANY].iter().any(|&kept| self.ratios.len() == self.cases.min(kept));
        require(sized && self.ratios.is_sorted() && self.ratios.iter().all(|&ratio| ratio >= 0.0), "calibration")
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
