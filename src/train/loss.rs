//! A candidate model's validation loss, and a paired test of whether one candidate beats another.
//!
//! The loss is the error relative to the better naive baseline (persistence or drift). It is kept as sums over blocks
//! of forecasts, so that a difference between two losses has a cluster-robust standard error.

use super::evidence::BLOCKS;
use crate::forecast::Trial;

/// The number of standard errors by which a rival must usually win.
pub(crate) const EVIDENCE: f64 = 1.0;
/// A *gain* is a reduction of the loss. However significant a gain is, it counts as a win only if it exceeds both the
/// share `LEAST_SHARE` of the winner's loss and the absolute amount `LEAST_GAIN`.
const LEAST_SHARE: f64 = 1e-3;
const LEAST_GAIN: f64 = 1e-9;

/// The loss of one quantity (a component of the data, such as a storm's position or its wind speed), summed within
/// blocks in two ways.
#[derive(Clone, Copy, Default)]
pub(super) struct Blocks {
    /// Each block holds consecutive forecasts, taking one series after another.
    pub by_series: [f64; BLOCKS],
    /// Each block is a period of time across all series. Equal to `by_series` unless the series share a clock.
    pub by_date: [f64; BLOCKS],
}

/// For each quantity, the error relative to the better baseline, averaged over the forecast horizons.
#[derive(Clone)]
pub(crate) struct Loss(pub(super) Vec<Blocks>);

impl Loss {
    /// The mean over the quantities, where 1 is as good as the better baseline. A failed forecast makes it infinite.
    pub fn total(&self) -> f64 {
        let total = self.0.iter().flat_map(|blocks| blocks.by_series).sum::<f64>() / self.0.len() as f64;
        if total.is_nan() { f64::INFINITY } else { total }
    }

    /// The loss of one quantity alone.
    pub fn quantity(&self, quantity: usize) -> Self {
        Self(vec![self.0[quantity]])
    }

    /// The standard error of the gain over `other`. The gain is a sum over blocks that are taken as independent, so its
    /// variance is estimated by the sum of their squared deviations. `sums` selects the way of blocking.
    fn standard_error(&self, other: &Self, sums: fn(&Blocks) -> &[f64; BLOCKS]) -> f64 {
        let mean_gain_per_block = (other.total() - self.total()) / BLOCKS as f64;
        let gain_in = |block: usize| {
            let gains = self.0.iter().zip(&other.0).map(|(ours, theirs)| sums(theirs)[block] - sums(ours)[block]);
            gains.sum::<f64>() / self.0.len() as f64
        };
        (0..BLOCKS).map(|block| (gain_in(block) - mean_gain_per_block).powi(2)).sum::<f64>().sqrt()
    }

    /// Whether the gain over `other` exceeds the minimum that `LEAST_SHARE` and `LEAST_GAIN` set, and also exceeds
    /// `standard_errors` standard errors under both ways of blocking.
    pub fn beats(&self, other: &Self, standard_errors: f64) -> bool {
        let gain = other.total() - self.total();
        let by_series = self.standard_error(other, |blocks| &blocks.by_series);
        let by_date = self.standard_error(other, |blocks| &blocks.by_date);
        let margin = (standard_errors * by_series.max(by_date)).max(LEAST_SHARE * self.total()).max(LEAST_GAIN);
        // An infinite gain means that only `other` has failed. That is a win, whatever the standard errors are.
        gain == f64::INFINITY || gain > margin
    }

    /// Whether this loss is lower than `other` by the given share of `other`, without any test of significance.
    pub fn gains(&self, other: &Self, share: f64) -> bool {
        self.total() < (1.0 - share) * other.total()
    }

    /// The entry for this loss in the model's list of candidates. `lambda` is the candidate's ridge parameter.
    pub fn trial(&self, candidate: &str, lambda: Option<f64>) -> Trial {
        let error = Some(self.total()).filter(|error| error.is_finite());
        Trial { candidate: candidate.into(), lambda, alpha: None, error }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The loss of one quantity that is spread evenly over the blocks.
    fn even(total: f64) -> Loss {
        let sums = [total / BLOCKS as f64; BLOCKS];
        Loss(vec![Blocks { by_series: sums, by_date: sums }])
    }

    #[test]
    fn the_total_is_the_mean_over_quantities() {
        let loss = Loss([even(0.5).0, even(1.0).0].concat());
        assert_eq!([loss.total(), loss.quantity(0).total(), loss.quantity(1).total()], [0.75, 0.5, 1.0]);
    }

    #[test]
    fn a_gain_is_measured_in_standard_errors_of_its_blocks() {
        // The 16 blocks gain 1 ± 2 each. So the gain is 16, with a standard error of √(16 × 2²) = 8.
        let sums = std::array::from_fn(|block| if block % 2 == 0 { 1.0 } else { 5.0 });
        let rival = Loss(vec![Blocks { by_series: sums, by_date: sums }]);
        assert!(rival.beats(&even(64.0), 1.99));
        assert!(!rival.beats(&even(64.0), 2.01));
    }

    #[test]
    fn a_certain_gain_must_still_be_a_thousandth_of_the_loss() {
        assert!(even(0.998).beats(&even(1.0), EVIDENCE));
        assert!(!even(0.9995).beats(&even(1.0), 0.0));
        assert!(!even(0.0).beats(&even(1e-12), 0.0));
    }

    #[test]
    fn a_relative_gain_is_a_share_of_the_other_loss() {
        assert!(even(1.5).gains(&even(2.0), 0.24));
        assert!(!even(1.5).gains(&even(2.0), 0.26));
    }

    #[test]
    fn a_failed_candidate_never_wins_and_is_listed_without_an_error() {
        let failed = even(f64::NAN);
        assert!(!failed.beats(&even(1.0), 0.0) && !failed.beats(&failed, 0.0));
        assert_eq!(failed.trial("failed", None).error, None);
    }

    #[test]
    fn a_steady_gain_wins_and_the_same_gain_from_luck_does_not() {
        let loss = |by_series, by_date| Loss(vec![Blocks { by_series, by_date }]);
        let reference = loss([1.0; BLOCKS], [1.0; BLOCKS]);
        // Both gain 0.05 per block on average, but `uneven` gains 0.5 and loses 0.4 in turn.
        let steady = [0.95; BLOCKS];
        let uneven = std::array::from_fn(|block| if block % 2 == 0 { 0.5 } else { 1.4 });
        assert!(loss(steady, steady).beats(&reference, EVIDENCE));
        for lucky in [loss(uneven, steady), loss(steady, uneven)] {
            assert!(!lucky.beats(&reference, EVIDENCE) && lucky.beats(&reference, 0.0));
        }
        assert!(reference.beats(&loss([f64::NAN; BLOCKS], [f64::NAN; BLOCKS]), EVIDENCE));
    }
}
