//! Bounds the data that training looks at, so that every series has its say.
//!
//! Long series lose every second stretch, again and again, down to a common cap. Only if one
//! stretch of each is still too much are whole series drawn by lot. The sample of joined samples
//! is the sample of the whole, so an archive can be sampled as it streams.

use super::Trainer;
use crate::data::{Clock, Dataset, Series, Span};

/// Long enough that the history and horizon lost at each end are a small share of a stretch.
const SHORTEST_STRETCH: usize = 4096;
/// A stretch also spans so many horizons, and so many steps.
const HORIZONS_PER_STRETCH: i128 = 8;
const STEPS_PER_STRETCH: i128 = 512;

/// The rows in one stretch of a series. Only its first rows decide, and those are always kept.
pub(super) fn stretch_rows(options: &Trainer, clock: Clock, series: &Series) -> usize {
    if series.len() <= SHORTEST_STRETCH {
        return SHORTEST_STRETCH;
    }
    let mut spacings: Vec<i128> = series.times[..SHORTEST_STRETCH].windows(2).map(|pair| pair[1] - pair[0]).collect();
    let spacing = *spacings.select_nth_unstable(SHORTEST_STRETCH / 2).1;
    // A span that does not fit the clock is refused when training begins.
    let ticks = |span: &Option<Span>| span.as_ref().and_then(|span| span.ticks_on(clock).ok()).unwrap_or(0);
    let span = (HORIZONS_PER_STRETCH * ticks(&options.horizon)).max(STEPS_PER_STRETCH * ticks(&options.step));
    ((span / spacing).min(u32::MAX.into()) as usize).max(SHORTEST_STRETCH)
}

/// A series' rows, and the rows in each of its stretches.
#[derive(Clone, Copy)]
struct Extent {
    rows: usize,
    stretch: usize,
}

impl Extent {
    /// One stretch in so many is kept, to leave at most `cap`, which is a power of 2.
    fn stride(self, cap: usize) -> usize {
        self.rows.div_ceil(self.stretch).div_ceil(cap).next_power_of_two()
    }

    fn kept_rows(self, cap: usize) -> usize {
        let period = self.stride(cap) * self.stretch;
        self.rows / period * self.stretch + (self.rows % period).min(self.stretch)
    }
}

/// From `observations` rows to about twice as many, or all if there are fewer.
pub(super) fn stretches(options: &Trainer, mut data: Dataset, observations: usize) -> Dataset {
    let extent =
        |series: &Series| Extent { rows: series.len(), stretch: stretch_rows(options, data.schema.clock, series) };
    let extents: Vec<Extent> = data.series.iter().map(extent).collect();
    let is_enough = |&cap: &usize| extents.iter().map(|extent| extent.kept_rows(cap)).sum::<usize>() >= observations;
    let Some(cap) = (0..u32::BITS).map(|power| 1 << power).find(is_enough) else { return data };
    for (series, extent) in data.series.iter_mut().zip(extents).filter(|(_, extent)| extent.stride(cap) > 1) {
        let stride = extent.stride(cap);
        *series =
            series.filter(|index| (index / extent.stretch).is_multiple_of(stride)).expect("the first stretch is kept");
    }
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
