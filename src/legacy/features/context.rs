//! The calendar and covariate features: the time since a series began, Fourier terms for the day of the year and
//! the time of day, the log of the last sampling interval, and the covariates.

use super::{FeatureLayout, History};
use crate::data::DAY;
use crate::util::linalg::Panel;
use georidge_kernels::earth::sin_cos_degrees;

const DAYS_PER_YEAR: f64 = 365.2425;
/// Times are counted in nanoseconds (*ticks*) as i128. Dropping this many low bits leaves a resolution of about a
/// millisecond, and lets them fit an i64, which converts to f64 much faster.
const DROPPED_BITS: u32 = 20;

/// Writes the calendar and covariate features into their columns of `features`, which has a row per cutoff (the last
/// observation before a forecast). The time since a series began, its *age*, is capped at `oldest` steps.
pub(super) fn write_context(history: &History, layout: &FeatureLayout, oldest: f64, features: &mut Panel) {
    let cutoffs = &*history.timeline.cutoffs;
    if !layout.age.is_empty() {
        for row in 0..cutoffs.len() {
            let age = 1.0 + history.series_age(row).min(oldest);
            features.column_mut(layout.age.start)[row] = age.ln();
            features.column_mut(layout.age.start + 1)[row] = age.recip();
        }
    }
    for (cycle, period_in_days) in [(&layout.season, DAYS_PER_YEAR), (&layout.time_of_day, 1.0)] {
        if cycle.is_empty() {
            continue;
        }
        let days_per_coarse_tick = f64::from(1 << DROPPED_BITS) / DAY as f64;
        for (row, cutoff) in cutoffs.iter().enumerate() {
            let coarse_ticks = (cutoff.time() >> DROPPED_BITS) as i64;
            let days = coarse_ticks as f64 * days_per_coarse_tick;
            let (sine, cosine) = sin_cos_degrees(days * (360.0 / period_in_days));
            features.column_mut(cycle.start)[row] = sine;
            features.column_mut(cycle.start + 1)[row] = cosine;
        }
    }
    if !layout.spacing.is_empty() {
        let k = layout.spacing.start;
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
