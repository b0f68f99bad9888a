//! The regressors of the autoregression: each series' mean velocity over several lags.
//!
//! ```text
//! v_age = −Log_origin y(cutoff − age) / age
//! ```
//!
//! Here `y` is the series, the *cutoff* is the time of the last observation that a forecast may use, and an *age* is a
//! lag in steps. The *origin* is the point that the forecast starts from. It is `y(cutoff)`, unless the series is
//! noisy: then a smooth curve has been fitted to its recent past, and that curve takes the place of `y`.
//!
//! A missing velocity is imputed by regression on the velocity at the next smaller age. Speeds are measured per *part*
//! (a component of the product manifold) in *spreads* (that part's typical step).

use super::{FittedCurves, Memory};
use crate::data::Timeline;
use crate::manifold::{Part, Space};
use crate::setting::Setting;
use crate::util::linalg::{Panel, are_within};
use crate::util::statistics::leverage_weights;

/// A floor on speeds, in spreads, which keeps their logarithms finite for a series at rest.
const LEAST_SPEED: f64 = 0.01;

/// The velocities before some cutoffs. Panels have a row per cutoff.
pub(crate) struct Motion {
    /// Where forecasts start: the last observation, or the end of a curve that was fitted.
    pub origins: Panel,
    /// `v_age` for each age in increasing order, with missing values imputed.
    pub velocities: Vec<Panel>,
    /// The number of small ages, as [`Memory::recent`] gives it. `velocities[..recent]` are the *recent* velocities.
    pub recent: usize,
    /// `velocities[last_step]` is `v_1`, the *latest* velocity. It need not come first, since ages can be below 1.
    last_step: usize,
    /// A column per part: the share of the velocities that were missing before imputation. It is set to 1 if the part
    /// has no history, as `has_history` defines it.
    pub missing: Panel,
    /// A column per part: the log of the latest speed, in spreads.
    pub log_speeds: Panel,
    /// A column per part: the log of the root mean square distance between the recent velocities and the latest
    /// velocity, in spreads.
    pub log_changes: Panel,
}

/// `v_age` for each age; NaN where it is unknown. `fits` holds the smooth curves of the noisy rows, whose past points
/// are taken from those curves instead of the observations.
pub(super) fn mean_velocities(
    setting: &Setting,
    timeline: &Timeline,
    memory: &Memory,
    origins: &Panel,
    fits: &[FittedCurves],
) -> Vec<Panel> {
    let mut velocities = Vec::new();
    for &age in &memory.ages {
        // This is `Log_origin y(cutoff − age)` at first, and becomes a velocity when it is scaled below.
        let mut velocity = memory.displacements(setting, timeline, origins, age);
        for fit in fits {
            fit.replace_displacements(setting.space(), origins, age, &mut velocity);
        }
        velocity.scale(-age.recip());
        velocities.push(velocity);
    }
    velocities
}

/// For each `i`, the slope of the regression `velocities[i + 1] ≈ slope × velocities[i]` in one part.
/// It is clamped to [0, 1]. The least squares are weighted to bound each row's leverage.
///
/// A slope is 1 for a steady motion, and less for a mean-reverting series.
pub(super) fn age_slopes(part: &Part, velocities: &[Panel]) -> Vec<f64> {
    let mut slopes = Vec::new();
    for pair in velocities.windows(2) {
        let products = pair[0].row_products(&pair[1], part.tangent.clone());
        let squares = pair[0].row_products(&pair[0], part.tangent.clone());
        // A weight is 1, except that it is smaller for a row with an extreme speed.
        let weights = leverage_weights(&pair[0].row_lengths(part.tangent.clone()));
        let mut sum_of_products = 0.0;
        let mut sum_of_squares = 0.0;
        for row in (0..products.len()).filter(|&row| products[row].is_finite()) {
            sum_of_products += weights[row] * products[row];
            sum_of_squares += weights[row] * squares[row];
        }
        let slope = sum_of_products / sum_of_squares;
        // Without usable rows the slope is 0 / 0, and the motion is then taken to be steady.
        slopes.push(if slope.is_finite() { slope.clamp(0.0, 1.0) } else { 1.0 });
    }
    slopes
}

impl Motion {
    /// Takes the result of [`mean_velocities`], and imputes its missing entries with each part's [`age_slopes`].
    pub(super) fn new(
        space: &Space,
        memory: &Memory,
        spreads: &[f64],
        age_slopes: &[Vec<f64>],
        origins: Panel,
        mut velocities: Vec<Panel>,
    ) -> Self {
        let missing = impute_velocities(space, memory, age_slopes, &mut velocities);
        let last_step = memory.last_step();
        let latest = &velocities[last_step];
        let zero_velocity = [Panel::zeros(space.dimension, origins.rows())];
        let log_speeds = log_distances(space, spreads, latest, &zero_velocity);
        let log_changes = log_distances(space, spreads, latest, &velocities[..memory.recent()]);
        Self { origins, velocities, recent: memory.recent(), last_step, missing, log_speeds, log_changes }
    }

    pub fn rows(&self) -> usize {
        self.origins.rows()
    }

    /// The velocity over the last step, which the drift baseline extrapolates.
    pub fn latest(&self) -> &Panel {
        &self.velocities[self.last_step]
    }

    /// Whether some velocity of this row and part was known before imputation, at an age of at most
    /// `Memory::longest_gap`. That is the longest gap across which a series is interpolated.
    pub fn has_history(&self, row: usize, part: usize) -> bool {
        self.missing.column(part)[row] < 1.0
    }
}

/// Imputes each missing velocity as a slope times the velocity at the next smaller age.
/// Returns the share of the ages that were missing, with a column per part.
fn impute_velocities(space: &Space, memory: &Memory, age_slopes: &[Vec<f64>], velocities: &mut [Panel]) -> Panel {
    let rows = velocities[0].rows();
    // The number of ages that are no longer than the longest gap across which a series is interpolated.
    let ages_within_gap = memory.ages.partition_point(|&age| age <= memory.longest_gap);
    let mut missing = Panel::zeros(space.parts.len(), rows);
    for (index, part) in space.parts.iter().enumerate() {
        // A part is missing as a whole, so its first coordinate tells whether it is known.
        let first = part.tangent.start;
        let is_all_finite = |numbers: &[f64]| are_within(numbers, f64::MAX);
        let is_complete = velocities.iter().all(|velocity| is_all_finite(velocity.column(first)));
        if is_complete {
            continue;
        }
        let missing_shares = missing.column_mut(index);
        for velocity in velocities.iter() {
            for (sum, entry) in missing_shares.iter_mut().zip(velocity.column(first)) {
                *sum += f64::from(entry.is_nan());
            }
        }
        for share in missing_shares.iter_mut() {
            *share /= velocities.len() as f64;
        }

        // The smallest age has no smaller age to be imputed from, so it copies the first velocity that is known.
        for (row, missing_share) in missing_shares.iter_mut().enumerate() {
            match velocities[..ages_within_gap].iter().position(|velocity| !velocity.column(first)[row].is_nan()) {
                Some(0) => {}
                Some(first_known) => {
                    for k in part.tangent.clone() {
                        velocities[0].column_mut(k)[row] = velocities[first_known].column(k)[row];
                    }
                }
                None => {
                    // Nothing is known within the longest gap, so the part has no history and is taken to be at rest.
                    *missing_share = 1.0;
                    for velocity in velocities.iter_mut() {
                        for k in part.tangent.clone() {
                            velocity.column_mut(k)[row] = 0.0;
                        }
                    }
                }
            }
        }

        for age_index in 1..velocities.len() {
            let (younger, older) = velocities.split_at_mut(age_index);
            let slope = age_slopes[index][age_index - 1];
            for k in part.tangent.clone() {
                for (entry, &previous) in older[0].column_mut(k).iter_mut().zip(younger[age_index - 1].column(k)) {
                    *entry = if entry.is_nan() { slope * previous } else { *entry };
                }
            }
        }
    }
    missing
}

/// Per part, the log of the root mean square distance from `velocity` to the `others`, in spreads. The mean is over the
/// `others` and the part's coordinates.
fn log_distances(space: &Space, spreads: &[f64], velocity: &Panel, others: &[Panel]) -> Panel {
    let mut logs = Panel::zeros(space.parts.len(), velocity.rows());
    for (index, part) in space.parts.iter().enumerate() {
        let squares = logs.column_mut(index);
        for other in others {
            for k in part.tangent.clone() {
                for ((square, a), b) in squares.iter_mut().zip(velocity.column(k)).zip(other.column(k)) {
                    *square += (a - b) * (a - b);
                }
            }
        }
        let unit = spreads[index].powi(2) * (part.tangent.len() * others.len()) as f64;
        for square in squares {
            // The cap keeps the number finite when it is converted to single precision.
            let relative = (*square / unit + LEAST_SPEED * LEAST_SPEED).min(f32::MAX.into());
            // Half the log of a mean square is the log of its root. Single precision is enough for a feature.
            *square = 0.5 * f64::from((relative as f32).ln());
        }
    }
    logs
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::features::Lookback;
    use crate::testing::{Fixture, assert_close};

    #[test]
    fn missing_velocities_are_imputed_and_are_zero_without_any_history() {
        // Row 0 has no past, so it is at rest. Row 2 has v_1 = 9 − 6 and v_2 = (9 − 5) / 2, and its v_3 is imputed as
        // 0.5 × v_2.
        let fixture = Fixture::flat(vec![vec![5.0, 6.0, 9.0, 9.0]]);
        let memory = Memory { ages: vec![1.0, 2.0, 3.0], lookback: Lookback::Long, longest_gap: 8.0 };
        let timeline = fixture.timeline();
        let origins = Panel::clone(&timeline.points);
        let velocities = mean_velocities(&fixture.setting, &timeline, &memory, &origins, &[]);
        let motion = Motion::new(fixture.setting.space(), &memory, &[1.0], &[vec![1.0, 0.5]], origins, velocities);
        let of_row = |row: usize| motion.velocities.iter().map(|velocity| velocity.column(0)[row]).collect::<Vec<_>>();
        assert_close(&[of_row(0), of_row(2)].concat(), &[0.0, 0.0, 0.0, 3.0, 2.0, 1.0], 1e-9);
        assert_close(motion.missing.column(0), &[1.0, 2.0 / 3.0, 1.0 / 3.0, 0.0], 1e-12);
    }
}
