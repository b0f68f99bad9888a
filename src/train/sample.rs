//! Subsamples the training data to a bounded size, while keeping every series represented.
//!
//! Each series is cut into *stretches* of consecutive rows, and every 2ᵏ-th stretch is kept (systematic sampling), so
//! that no series has more stretches than a common cap. If one stretch of each series is still too much, whole series
//! are drawn at random. Sampling the union of samples gives the same result as sampling all the data, so a large
//! archive can be sampled as it streams.

use super::Trainer;
use crate::data::{Clock, Dataset, Series, Span};

/// The fewest rows in a stretch. The first rows of a stretch lack a past and its last rows lack a future, but in a long
/// stretch such rows are a small share.
const SHORTEST_STRETCH: usize = 4096;
/// A stretch also covers at least this many forecast horizons, and this many forecast steps, if the user gave them.
const HORIZONS_PER_STRETCH: i128 = 8;
const STEPS_PER_STRETCH: i128 = 512;

/// The number of rows in one stretch of a series. The result depends only on the first rows, which sampling always
/// keeps, so it stays the same when a sample is sampled again.
pub(super) fn stretch_rows(options: &Trainer, clock: Clock, series: &Series) -> usize {
    if series.len() <= SHORTEST_STRETCH {
        return SHORTEST_STRETCH;
    }
    let mut spacings: Vec<i128> = series.times[..SHORTEST_STRETCH].windows(2).map(|pair| pair[1] - pair[0]).collect();
    let (_, &mut median_spacing, _) = spacings.select_nth_unstable(SHORTEST_STRETCH / 2);
    // The horizon and the step are converted to ticks, the unit of `series.times`. One that is not given counts as 0.
    // So does one whose unit does not suit the data, since training refuses it later.
    let ticks = |span: &Option<Span>| span.as_ref().and_then(|span| span.ticks_on(clock).ok()).unwrap_or(0);
    let span = (HORIZONS_PER_STRETCH * ticks(&options.horizon)).max(STEPS_PER_STRETCH * ticks(&options.step));
    // The limit keeps later products of row counts from overflowing.
    let rows = (span / median_spacing).min(u32::MAX.into()) as usize;
    rows.max(SHORTEST_STRETCH)
}

/// The number of rows in a series, and in each of its stretches.
#[derive(Clone, Copy)]
struct Extent {
    rows: usize,
    stretch: usize,
}

impl Extent {
    /// The *stride* is the smallest power of 2 such that keeping every stride-th stretch leaves at most `cap`
    /// stretches. With powers of 2, a sparser sample is always a subset of a denser one.
    fn stride(self, cap: usize) -> usize {
        self.rows.div_ceil(self.stretch).div_ceil(cap).next_power_of_two()
    }

    /// The number of rows that are kept. The series repeats a period of one kept stretch and `stride − 1` dropped ones.
    fn kept_rows(self, cap: usize) -> usize {
        let period = self.stride(cap) * self.stretch;
        self.rows / period * self.stretch + (self.rows % period).min(self.stretch)
    }
}

/// Samples between `observations` rows and about twice that number. Smaller data are kept whole.
pub(super) fn stretches(options: &Trainer, mut data: Dataset, observations: usize) -> Dataset {
    let extent =
        |series: &Series| Extent { rows: series.len(), stretch: stretch_rows(options, data.schema.clock, series) };
    let extents: Vec<Extent> = data.series.iter().map(extent).collect();

    // The cap is the smallest power of 2 that keeps enough rows. If there is none, the data have too few rows to need
    // sampling.
    let is_enough = |&cap: &usize| extents.iter().map(|extent| extent.kept_rows(cap)).sum::<usize>() >= observations;
    let Some(cap) = (0..u32::BITS).map(|power| 1 << power).find(is_enough) else { return data };

    for (series, extent) in data.series.iter_mut().zip(extents) {
        let stride = extent.stride(cap);
        if stride > 1 {
            let is_kept = |index: usize| (index / extent.stretch).is_multiple_of(stride);
            *series = series.filter(is_kept).expect("the first stretch is kept");
        }
    }
    // Even one stretch of each series may be too much, so then whole series are drawn at random.
    if cap == 1 { data.sample(observations, options.seed) } else { data }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::Fixture;

    fn sample(data: Dataset) -> Dataset {
        stretches(&Trainer::new(), data, 30_000)
    }

    #[test]
    fn the_stride_is_the_smallest_power_of_two_that_meets_the_cap() {
        // Eight stretches of 10 rows, and a ninth of 5.
        let extent = Extent { rows: 85, stretch: 10 };
        assert_eq!([1, 2, 4, 8, 16].map(|cap| extent.stride(cap)), [16, 8, 4, 2, 1]);
        assert_eq!([1, 2, 4, 8, 16].map(|cap| extent.kept_rows(cap)), [10, 15, 25, 45, 85]);
    }

    #[test]
    fn a_stretch_covers_eight_horizons_and_512_steps() {
        let data = Fixture::flat(vec![vec![0.0; 5000]]).data;
        let rows = |options: Trainer| stretch_rows(&options, data.schema.clock, &data.series[0]);
        // The shortest stretch, then 8 × 1000 rows, then 512 × 10 rows.
        assert_eq!(rows(Trainer::new()), 4096);
        assert_eq!(rows(Trainer::new().horizon("1000".parse().unwrap())), 8000);
        assert_eq!(rows(Trainer::new().step("10".parse().unwrap())), 5120);
    }

    #[test]
    fn data_within_the_limit_are_kept_whole() {
        assert_eq!(sample(Fixture::flat(vec![vec![0.0; 9000], vec![0.0; 7]]).data).observations(), 9007);
    }

    #[test]
    fn every_long_series_gives_stretches_from_its_whole_length() {
        let kept = sample(Fixture::flat(vec![vec![0.0; 100_000]; 3]).data);
        assert!((30_000..=60_000).contains(&kept.observations()) && kept.len() == 3);
        for series in &kept.series {
            assert!(series.times[series.len() - 1] > 70_000 * crate::data::UNIT);
        }
    }

    #[test]
    fn the_sample_of_joined_samples_is_that_of_the_whole() {
        let times = |data: Dataset| data.series.into_iter().map(|series| (series.id, series.times)).collect::<Vec<_>>();
        for lengths in [vec![90_000, 50, 41_000, 9000, 70_001], vec![9000; 20]] {
            let all = Fixture::flat(lengths.iter().map(|&rows| vec![0.0; rows]).collect()).data;
            let mut streamed = all.filter(|_, _| false);
            for next in 0..all.len() {
                streamed.append(all.filter(|position, _| position == next)).unwrap();
                streamed = sample(streamed);
            }
            assert!(times(streamed) == times(sample(all)));
        }
    }
}
