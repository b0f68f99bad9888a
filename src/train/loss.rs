//! A candidate's validation loss, and when one really beats another.

use super::evidence::BLOCKS;
use crate::forecast::Trial;

/// Standard errors by which a rival must win.
pub(crate) const EVIDENCE: f64 = 1.0;
/// A gain below this share, or this amount, is not worth a change, however sure it is.
const LEAST_SHARE: f64 = 1e-3;
const LEAST_GAIN: f64 = 1e-9;

/// One quantity's loss, in blocks that count as independent.
#[derive(Clone, Copy, Default)]
pub(super) struct Blocks {
    /// Runs of neighbouring cutoffs, one series after another.
    pub by_series: [f64; BLOCKS],
    /// Spans of time across all series, if they share a clock. Otherwise the same runs.
    pub by_date: [f64; BLOCKS],
}

/// Errors relative to the better baseline, averaged over leads, by quantity.
#[derive(Clone)]
pub(crate) struct Loss(pub(super) Vec<Blocks>);

impl Loss {
    /// 1 is as good as the better baseline. A failed forecast makes it infinite.
    pub fn total(&self) -> f64 {
        let total = self.0.iter().flat_map(|blocks| blocks.by_series).sum::<f64>() / self.0.len() as f64;
        if total.is_nan() { f64::INFINITY } else { total }
    }

    pub fn quantity(&self, quantity: usize) -> Self {
        Self(vec![self.0[quantity]])
    }

    /// By how much this is lower than `other`, and the standard error of that: the larger of those by series and by date.
    fn gain_over(&self, other: &Self) -> (f64, f64) {
        let gain = other.total() - self.total();
        let standard_error = |sums: fn(&Blocks) -> &[f64; BLOCKS]| {
            let gain_in = |block: usize| {
                let gains = self.0.iter().zip(&other.0).map(|(ours, theirs)| sums(theirs)[block] - sums(ours)[block]);
                gains.sum::<f64>() / self.0.len() as f64
            };
            (0..BLOCKS).map(|block| (gain_in(block) - gain / BLOCKS as f64).powi(2)).sum::<f64>().sqrt()
        };
        (gain, standard_error(|blocks| &blocks.by_series).max(standard_error(|blocks| &blocks.by_date)))
    }

    /// Whether this is lower than `other` by more than rounding and `standard_errors` standard errors.
    pub fn beats(&self, other: &Self, standard_errors: f64) -> bool {
        let (gain, error) = self.gain_over(other);
        gain == f64::INFINITY || gain > (standard_errors * error).max(LEAST_SHARE * self.total()).max(LEAST_GAIN)
    }

    /// Whether this is lower than `other` by at least this share, however sure that is.
    pub fn gains(&self, other: &Self, share: f64) -> bool {
        self.total() < (1.0 - share) * other.total()
    }

    pub fn trial(&self, candidate: &str, lambda: Option<f64>) -> Trial {
        let error = Some(self.total()).filter(|error| error.is_finite());
        Trial { candidate: candidate.into(), lambda, alpha: None, error }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_steady_gain_wins_and_the_same_gain_from_luck_does_not() {
        let loss = |by_series, by_date| Loss(vec![Blocks { by_series, by_date }]);
        let reference = loss([1.0; BLOCKS], [1.0; BLOCKS]);
        let steady = [0.95; BLOCKS];
        let uneven = std::array::from_fn(|block| if block % 2 == 0 { 0.5 } else { 1.4 });
        assert!(loss(steady, steady).beats(&reference, EVIDENCE));
        for lucky in [loss(uneven, steady), loss(steady, uneven)] {
            assert!(!lucky.beats(&reference, EVIDENCE) && lucky.beats(&reference, 0.0));
        }
        assert!(reference.beats(&loss([f64::NAN; BLOCKS], [f64::NAN; BLOCKS]), EVIDENCE));
    }
}
