//! A candidate's validation loss, and when one really beats another.

use crate::forecast::Trial;

/// Runs of neighbouring cutoffs, whose losses count as independent.
pub(crate) const BLOCKS: usize = 16;
/// Standard errors by which a rival must win.
pub(crate) const EVIDENCE: f64 = 1.0;
/// A gain below this share, or this amount, is not worth a change, however sure it is.
const LEAST_SHARE: f64 = 1e-3;
const LEAST_GAIN: f64 = 1e-9;

/// Errors relative to the better baseline, averaged over leads: by quantity, then by block.
#[derive(Clone)]
pub(crate) struct Loss(pub Vec<[f64; BLOCKS]>);

impl Loss {
    /// 1 is as good as the better baseline. A failed forecast makes it infinite.
    pub fn total(&self) -> f64 {
        let total = self.0.iter().flatten().sum::<f64>() / self.0.len() as f64;
        if total.is_nan() { f64::INFINITY } else { total }
    }

    pub fn quantity(&self, quantity: usize) -> Self {
        Self(vec![self.0[quantity]])
    }

    /// By how much this is lower than `other`, and the standard error of that.
    fn gain_over(&self, other: &Self) -> (f64, f64) {
        let gain = other.total() - self.total();
        let gain_in = |block: usize| {
            self.0.iter().zip(&other.0).map(|(ours, theirs)| theirs[block] - ours[block]).sum::<f64>()
                / self.0.len() as f64
        };
        (gain, (0..BLOCKS).map(|block| (gain_in(block) - gain / BLOCKS as f64).powi(2)).sum::<f64>().sqrt())
    }

    /// Whether this is lower than `other` by more than rounding and so many standard errors.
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
        let reference = Loss(vec![[1.0; BLOCKS]]);
        let lucky = Loss(vec![std::array::from_fn(|block| if block % 2 == 0 { 0.5 } else { 1.4 })]);
        assert!(Loss(vec![[0.95; BLOCKS]]).beats(&reference, EVIDENCE));
        assert!(!lucky.beats(&reference, EVIDENCE) && lucky.beats(&reference, 0.0));
        assert!(reference.beats(&Loss(vec![[f64::NAN; BLOCKS]]), EVIDENCE));
    }
}
