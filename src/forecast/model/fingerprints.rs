//! Fingerprints of a sample of the training data, by which a backtest detects that it scores in-sample (data leakage).

use crate::data::{Dataset, Series};
use crate::manifold::Space;
use crate::util::random::fingerprint;
use crate::util::thinning::evenly_spaced;
use serde::{Deserialize, Serialize};

/// At most this many observations are sampled in all.
const MOST_FINGERPRINTS: usize = 256;
/// At most this many observations are sampled from one series.
const MOST_PER_SERIES: usize = 16;

/// The sorted fingerprints of some training observations. Each is `(hash of the series' id, time, hash of the point)`.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct TrainingFingerprints(Vec<(u64, i128, u64)>);

/// The point is rounded to `f32`, so that its hash survives being written as text and read again.
fn point_hash(space: &Space, series: &Series, index: usize) -> u64 {
    let rounded: Vec<f32> = series.point(space, index).iter().map(|&entry| entry as f32).collect();
    fingerprint(&format!("{rounded:?}"), 0)
}

impl TrainingFingerprints {
    pub fn of(data: &Dataset) -> Self {
        let sampled_series = evenly_spaced(data.series.iter().collect(), MOST_FINGERPRINTS);
        let per_series = (MOST_FINGERPRINTS / sampled_series.len().max(1)).min(MOST_PER_SERIES);

        let mut fingerprints = Vec::new();
        for series in sampled_series {
            for k in 1..=per_series {
                let index = k * series.len() / (per_series + 1);
                // The two ends of a series are left out, since a match there does not show leakage. Many series start
                // from the same point, and test data may begin with the last observation of the training data.
                if index > 0 && index + 1 < series.len() {
                    let point = point_hash(&data.schema.space, series, index);
                    fingerprints.push((fingerprint(&series.id, 0), series.times[index], point));
                }
            }
        }
        fingerprints.sort_unstable();
        Self(fingerprints)
    }

    /// Whether any fingerprint matches an observation of `series` at or after the index `first`.
    pub fn match_any(&self, space: &Space, series: &Series, first: usize) -> bool {
        let series_id = fingerprint(&series.id, 0);
        let start = self.0.partition_point(|&(id, _, _)| id < series_id);
        let end = self.0.partition_point(|&(id, _, _)| id <= series_id).max(start);
        self.0[start..end].iter().any(|(_, time, point)| match series.times.binary_search(time) {
            Ok(index) => index >= first && point_hash(space, series, index) == *point,
            Err(_) => false,
        })
    }
}
