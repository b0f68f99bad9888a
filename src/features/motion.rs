//! How each series has moved up to its cutoff: its mean velocity since each age.

use super::{FittedCurves, Memory};
use crate::data::Timeline;
use crate::manifold::{Part, Space};
use crate::setting::Setting;
use crate::util::linalg::{Panel, are_within, leverage_weights};

/// In spreads. It keeps logarithms finite for a series at rest.
const REST: f64 = 0.01;

/// Panels have a row per cutoff.
pub(crate) struct Motion {
    /// Where forecasts start: the last observation, or the end of a curve that was fitted.
    pub origins: Panel,
    /// The mean velocity since each age. One that is unknown is predicted from its neighbour.
    pub velocities: Vec<Panel>,
    /// How many of them are recent.
    pub recent: usize,
    last_step: usize,
    /// A column per part: the share of the ages that are unknown.
    pub missing: Panel,
    /// A column per part: the log of the latest speed, in spreads.
    pub log_speeds: Panel,
    /// A column per part: the log of how far the recent velocities are from the latest, in spreads.
    pub log_changes: Panel,
}

/// `−Log_origin y(cutoff − age) / age` for each age; NaN where it is unknown. Fitted rows are read from their curves.
pub(super) fn mean_velocities(
    setting: &Setting,
    timeline: &Timeline,
    memory: &Memory,
    origins: &Panel,
    fits: &[FittedCurves],
) -> Vec<Panel> {
    let mut velocities = Vec::new();
    for &age in &memory.ages {
        let mut velocity = memory.displacements(setting, timeline, origins, age);
        for fit in fits {
            fit.replace_displacements(setting.space(), origins, age, &mut velocity);
        }
        velocity.scale(-age.recip());
        velocities.push(velocity);
    }
    velocities
}

/// For each age but the first, the least-squares slope of a part's velocity on that of the age before.
/// It is 1 for a steady motion, and less for a series that returns to a level.
pub(super) fn age_slopes(part: &Part, velocities: &[Panel]) -> Vec<f64> {
    let mut slopes = Vec::new();
    for pair in velocities.windows(2) {
        let products = pair[0].row_products(&pair[1], part.tangent.clone());
        let squares = pair[0].row_products(&pair[0], part.tangent.clone());
        let leverage = leverage_weights(&pair[0].row_lengths(part.tangent.clone()));
        let mut cross = 0.0;
        let mut gram = 0.0;
        for row in (0..products.len()).filter(|&row| products[row].is_finite()) {
            cross += leverage[row] * products[row];
            gram += leverage[row] * squares[row];
        }
        slopes.push(if (cross / gram).is_finite() { (cross / gram).clamp(0.0, 1.0) } else { 1.0 });
    }
    slopes
}

impl Motion {
    /// From the [`mean_velocities`], with each part's [`age_slopes`] to fill their gaps.
    pub(super) fn new(
        space: &Space,
        memory: &Memory,
        spreads: &[f64],
        age_slopes: &[Vec<f64>],
        origins: Panel,
        mut velocities: Vec<Panel>,
    ) -> Self {
        let missing = fill_gaps(space, memory, age_slopes, &mut velocities);
        let last_step = memory.last_step();
        let latest = &velocities[last_step];
        let rest = [Panel::zeros(space.dimension, origins.rows())];
        let log_speeds = log_distances(space, spreads, latest, &rest);
        let log_changes = log_distances(space, spreads, latest, &velocities[..memory.recent()]);
        Self { origins, velocities, recent: memory.recent(), last_step, missing, log_speeds, log_changes }
    }

    pub fn rows(&self) -> usize {
        self.origins.rows()
    }

    /// The velocity over the last step, which drift continues.
    pub fn latest(&self) -> &Panel {
        &self.velocities[self.last_step]
    }

    /// Whether anything is known of how a row's part moves.
    pub fn has_history(&self, row: usize, part: usize) -> bool {
        self.missing.column(part)[row] < 1.0
    }
}

/// Predicts each unknown velocity from the next younger one. The first takes the value of the youngest that is known.
/// A part that is unknown for longer than the longest gap has no history, and is at rest.
/// Returns the share of the ages that each part lacks.
fn fill_gaps(space: &Space, memory: &Memory, age_slopes: &[Vec<f64>], velocities: &mut [Panel]) -> Panel {
    let rows = velocities[0].rows();
    let bridged = memory.ages.partition_point(|&age| age <= memory.longest_gap);
    let mut missing = Panel::zeros(space.parts.len(), rows);
    for (index, part) in space.parts.iter().enumerate() {
        let first = part.tangent.start;
        if velocities.iter().all(|velocity| are_within(velocity.column(first), f64::MAX)) {
            continue;
        }
        let counts = missing.column_mut(index);
        for velocity in velocities.iter() {
            for (count, entry) in counts.iter_mut().zip(velocity.column(first)) {
                *count += f64::from(entry.is_nan());
            }
        }
        for (row, count) in counts.iter_mut().enumerate() {
            *count /= velocities.len() as f64;
            match velocities[..bridged].iter().position(|velocity| !velocity.column(first)[row].is_nan()) {
                Some(0) => {}
                Some(youngest) => {
                    for k in part.tangent.clone() {
                        velocities[0].column_mut(k)[row] = velocities[youngest].column(k)[row];
                    }
                }
                None => {
                    *count = 1.0;
                    for velocity in velocities.iter_mut() {
                        part.tangent.clone().for_each(|k| velocity.column_mut(k)[row] = 0.0);
                    }
                }
            }
        }
        for age in 1..velocities.len() {
            let (younger, older) = velocities.split_at_mut(age);
            let slope = age_slopes[index][age - 1];
            for k in part.tangent.clone() {
                for (entry, &previous) in older[0].column_mut(k).iter_mut().zip(younger[age - 1].column(k)) {
                    *entry = if entry.is_nan() { slope * previous } else { *entry };
                }
            }
        }
    }
    missing
}

/// Per part, the log of the root mean square distance from `velocity` to the `others`, in spreads.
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
            let relative = (*square / unit + REST * REST).min(f32::MAX.into());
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
    fn a_short_history_is_continued_by_the_slopes_and_none_gives_rest() {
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
