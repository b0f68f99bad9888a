//! How much independent evidence some held-out cases hold.

use crate::data::Cutoff;
use crate::util::linalg::quantile;

/// Cases are summed in 16 blocks, which count as independent.
pub(super) const BLOCKS: usize = 16;

/// The block of each time, if blocks are spans of time with about equally many of them.
pub(super) fn blocks_by_date(times: &[i128]) -> Vec<usize> {
    let mut sorted = times.to_vec();
    sorted.sort_unstable();
    times.iter().map(|time| sorted.partition_point(|other| other < time) * BLOCKS / times.len()).collect()
}

/// The most cases of this `span` that share no time within a series. Each series' cutoffs are together and rising.
pub(super) fn count_disjoint<'a>(cutoffs: impl Iterator<Item = &'a Cutoff<'a>>, span: i128) -> usize {
    let mut count = 0;
    let mut last: Option<&Cutoff> = None;
    for cutoff in cutoffs {
        if last.is_none_or(|last| !std::ptr::eq(last.series, cutoff.series) || cutoff.time() >= last.time() + span) {
            count += 1;
            last = Some(cutoff);
        }
    }
    count
}

/// The effective sample size of errors at these times, where series may err together (Kish 1965).
///
/// It is the number of independent cases for which the share of errors above the median would vary as
/// much as it does between blocks of time.
pub(super) fn effective_size_by_date(times: &[i128], errors: &[f64]) -> usize {
    let Some(median) = quantile(errors.iter().copied(), 0.5) else { return 0 };
    let count = errors.len() as f64;
    let share = errors.iter().filter(|&&error| error > median).count() as f64 / count;
    let mut excesses = [0.0; BLOCKS];
    for (block, &error) in blocks_by_date(times).into_iter().zip(errors) {
        excesses[block] += f64::from(error > median) - share;
    }
    let variance = excesses.iter().map(|excess| (excess / count).powi(2)).sum::<f64>();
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
    fn cases_that_overlap_count_once_and_other_series_apart() {
        let fixture = Fixture::flat(vec![vec![0.0; 25], vec![0.0; 3]]);
        let cutoffs: Vec<Cutoff> = fixture.data.series.iter().flat_map(|series| series.cutoffs(UNIT)).collect();
        assert_eq!([1, 10].map(|lead| count_disjoint(cutoffs.iter(), lead * UNIT)), [28, 4]);
    }

    #[test]
    fn copies_of_one_series_count_as_one_and_independent_series_in_full() {
        let mut random = Random::new(0);
        let times: Vec<i128> = (0..30).flat_map(|_| 0..100).collect();
        let independent: Vec<f64> = times.iter().map(|_| random.normal()).collect();
        let copies = independent[..100].repeat(30);
        // A variance from 16 blocks is within a factor of 2.5.
        assert!((40..=250).contains(&effective_size_by_date(&times, &copies)));
        assert!((1200..=3000).contains(&effective_size_by_date(&times, &independent)));
    }
}
