//! The effective sample size of held-out forecast errors, which are not independent.
//!
//! Within a series, forecasts whose periods overlap have correlated errors, so only disjoint periods are counted.
//! Across series, common shocks correlate the errors of one date. Their design effect (Kish 1965) is estimated from
//! the variance between blocks of time.

use crate::data::Cutoff;
use crate::util::statistics::quantile;

/// The number of blocks into which errors are grouped. Different blocks are treated as independent.
pub(super) const BLOCKS: usize = 16;

/// Splits `times` at their quantiles into [`BLOCKS`] blocks, and returns the block of each. Equal times share a block.
pub(super) fn blocks_by_date(times: &[i128]) -> Vec<usize> {
    let mut sorted = times.to_vec();
    sorted.sort_unstable();
    let rank = |time: &i128| sorted.partition_point(|other| other < time);
    times.iter().map(|time| rank(time) * BLOCKS / times.len()).collect()
}

/// The largest number of forecast periods `[cutoff, cutoff + span)` that do not overlap within a series.
/// A cutoff is the observation that a forecast starts from. The cutoffs must be grouped by series, and in order of time
/// within each.
pub(super) fn count_disjoint<'a>(cutoffs: impl Iterator<Item = &'a Cutoff<'a>>, span: i128) -> usize {
    let mut count = 0;
    let mut last: Option<&Cutoff> = None;
    for cutoff in cutoffs {
        let overlaps =
            last.is_some_and(|last| std::ptr::eq(last.series, cutoff.series) && cutoff.time() < last.time() + span);
        if !overlaps {
            count += 1;
            last = Some(cutoff);
        }
    }
    count
}

/// The effective sample size `p (1 − p) / Var(p)`, capped at the number of errors. Here `p` is the share of errors
/// above their median, and `Var(p)` is the cluster-robust variance of that share, with blocks of time as clusters. For
/// `n` independent errors, `Var(p)` would be `p (1 − p) / n`. A share is used because the errors serve to estimate
/// quantiles.
pub(super) fn effective_size_by_date(times: &[i128], errors: &[f64]) -> usize {
    let Some(median) = quantile(errors.iter().copied(), 0.5) else { return 0 };
    let count = errors.len() as f64;
    let share = errors.iter().filter(|&&error| error > median).count() as f64 / count;
    let mut block_residuals = [0.0; BLOCKS];
    for (block, &error) in blocks_by_date(times).into_iter().zip(errors) {
        block_residuals[block] += f64::from(error > median) - share;
    }
    let variance = block_residuals.iter().map(|residual| (residual / count).powi(2)).sum::<f64>();
    // Every block has the same share, so nothing suggests that errors are correlated.
    if variance == 0.0 {
        return errors.len();
    }
    (share * (1.0 - share) / variance).min(count).ceil() as usize
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::data::UNIT;
    use crate::testing::Fixture;
    use crate::util::random::Random;

    #[test]
    fn overlapping_periods_count_once_within_each_series() {
        let fixture = Fixture::flat(vec![vec![0.0; 25], vec![0.0; 3]]);
        let cutoffs: Vec<Cutoff> = fixture.data.series.iter().flat_map(|series| series.cutoffs(UNIT)).collect();
        // Periods of 1 step give 25 + 3, and periods of 10 steps give ⌈25 / 10⌉ + ⌈3 / 10⌉.
        assert_eq!([1, 10].map(|lead| count_disjoint(cutoffs.iter(), lead * UNIT)), [28, 4]);
    }

    #[test]
    fn blocks_follow_the_order_of_time_and_keep_equal_times_together() {
        // 16 times, latest first, each seen in two series.
        let times: Vec<i128> = (0..16).rev().chain((0..16).rev()).collect();
        let expected: Vec<usize> = (0..16).rev().chain((0..16).rev()).collect();
        assert_eq!(blocks_by_date(&times), expected);
    }

    #[test]
    fn errors_that_are_alike_within_each_block_count_once_per_block() {
        // A quarter of the 16 blocks have large errors, so Var(p) = p (1 − p) / 16. All terms are exact in binary.
        let times: Vec<i128> = (0..128).collect();
        let errors: Vec<f64> = times.iter().map(|&time| if time < 32 { 2.0 } else { 1.0 }).collect();
        assert_eq!(effective_size_by_date(&times, &errors), 16);
    }

    #[test]
    fn errors_without_a_block_effect_count_in_full() {
        let times: Vec<i128> = (0..128).collect();
        let errors: Vec<f64> = times.iter().map(|&time| if time % 4 == 0 { 2.0 } else { 1.0 }).collect();
        assert_eq!(effective_size_by_date(&times, &errors), 128);
        assert_eq!(effective_size_by_date(&[], &[]), 0);
    }

    #[test]
    fn copies_of_one_series_count_as_one_and_independent_series_in_full() {
        let mut random = Random::new(0);
        let times: Vec<i128> = (0..30).flat_map(|_| 0..100).collect();
        let independent: Vec<f64> = times.iter().map(|_| random.normal()).collect();
        let copies = independent[..100].repeat(30);
        // The true sizes are 100 and 3000. A variance from only 16 blocks is rough, so allow a factor of 2.5.
        assert!((40..=250).contains(&effective_size_by_date(&times, &copies)));
        assert!((1200..=3000).contains(&effective_size_by_date(&times, &independent)));
    }
}
