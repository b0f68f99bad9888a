//! Features that are not positions: the series' age, the season and hour, the spacing and the covariates.

use super::{History, Layout};
use crate::data::DAY;
use crate::util::linalg::Panel;
use georidge_kernels::earth::sin_cos_degrees;

const DAYS_PER_YEAR: f64 = 365.2425;
/// Ticks are shifted by so many bits, about a millisecond, since i64 converts much faster than i128.
const DROPPED_BITS: u32 = 20;

/// Writes them into `features`. A series older than `oldest` steps counts as that old.
pub(super) fn write_context(history: &History, layout: &Layout, oldest: f64, features: &mut Panel) {
    let cutoffs = &*history.timeline.cutoffs;
    if !layout.age.is_empty() {
        for row in 0..cutoffs.len() {
            let age = 1.0 + history.series_age(row).min(oldest);
            features.column_mut(layout.age.start)[row] = age.ln();
            features.column_mut(layout.age.start + 1)[row] = age.recip();
        }
    }
    for (cycle, days_per_turn) in [(&layout.season, DAYS_PER_YEAR), (&layout.time_of_day, 1.0)] {
        for (row, cutoff) in cutoffs.iter().enumerate().filter(|_| !cycle.is_empty()) {
            let days = (cutoff.time() >> DROPPED_BITS) as i64 as f64 * (f64::from(1 << DROPPED_BITS) / DAY as f64);
            let (sine, cosine) = sin_cos_degrees(days * (360.0 / days_per_turn));
            features.column_mut(cycle.start)[row] = sine;
            features.column_mut(cycle.start + 1)[row] = cosine;
        }
    }
    for k in layout.spacing.clone() {
        for (entry, cutoff) in features.column_mut(k).iter_mut().zip(cutoffs) {
            *entry = cutoff.spacing().map_or(f64::NAN, |ticks| (ticks as f64 / history.setting.step as f64).ln());
        }
    }
    let count = layout.covariates.len();
    for (covariate, k) in layout.covariates.clone().enumerate() {
        for (entry, cutoff) in features.column_mut(k).iter_mut().zip(cutoffs) {
            *entry = cutoff.series.covariates[cutoff.index * count + covariate];
        }
    }
}
