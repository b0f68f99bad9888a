//! Recognises the training data, so that a backtest on them is not taken for an honest one.

use crate::data::{Dataset, Series};
use crate::manifold::Space;
use crate::util::random::fingerprint;
use crate::util::thinning::evenly_spaced;
use serde::{Deserialize, Serialize};

const MOST_SERIES: usize = 256;
const PER_SERIES: usize = 16;

/// Some observations of the training data: the fingerprint of an id, a time, and that of the point then.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Witnesses(Vec<(u64, i128, u64)>);

/// In 32 bits, so that a point is the same after a journey through text.
fn point_print(space: &Space, series: &Series, index: usize) -> u64 {
    let rounded: Vec<f32> = series.point(space, index).iter().map(|&entry| entry as f32).collect();
    fingerprint(&format!("{rounded:?}"), 0)
}

impl Witnesses {
    pub fn of(data: &Dataset) -> Self {
        let (chosen, mut all) = (evenly_spaced(data.series.iter().collect(), MOST_SERIES), Vec::new());
        let per_series = (MOST_SERIES / chosen.len().max(1)).min(PER_SERIES);
        for series in chosen {
            // Never the first, which many series share, nor the last, where a test may begin.
            for index in (1..=per_series).map(|k| k * series.len() / (per_series + 1)) {
                if index > 0 && index + 1 < series.len() {
                    let print = point_print(&data.schema.space, series, index);
                    all.push((fingerprint(&series.id, 0), series.times[index], print));
                }
            }
        }
        all.sort_unstable();
        Self(all)
    }

    /// Whether one of them is among a series' observations from `first` on.
    pub fn are_in(&self, space: &Space, series: &Series, first: usize) -> bool {
        let id = fingerprint(&series.id, 0);
        let mut own = self.0[self.0.partition_point(|witness| witness.0 < id)..].iter().take_while(|own| own.0 == id);
        own.any(|(_, time, print)| {
            series
                .times
                .binary_search(time)
                .is_ok_and(|index| index >= first && point_print(space, series, index) == *print)
        })
    }
}
