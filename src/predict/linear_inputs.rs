//! The inputs of the regressions that have a full matrix of slopes.

use crate::features::{Encoder, Features};
use crate::setting::Setting;
use crate::util::linalg::{Panel, add_scaled};

/// The most velocity coordinates.
const MOST_VELOCITY_INPUTS: usize = 240;
/// In steps. Older velocities are left to the autoregression.
const OLDEST_AGE: f64 = 16.0;

fn ages(setting: &Setting, encoder: &Encoder) -> usize {
    let young = encoder.memory.weighed_ages().partition_point(|&age| age <= OLDEST_AGE);
    young.min(MOST_VELOCITY_INPUTS / setting.space().dimension)
}

/// A constant, the youngest velocity, and each older one's difference from the one before, in spreads.
pub(super) fn motion(features: &Features) -> Panel {
    let spreads = features.setting.space().per_coordinate(&features.encoder.spreads);
    let velocities = &features.motion.velocities[..ages(features.setting, features.encoder)];
    let mut inputs = Panel::zeros(1 + velocities.len() * spreads.len(), features.rows());
    inputs.column_mut(0).fill(1.0);
    for (age, velocity) in velocities.iter().enumerate() {
        for (k, spread) in spreads.iter().enumerate() {
            let column = inputs.column_mut(1 + age * spreads.len() + k);
            add_scaled(column, spread.recip(), velocity.column(k));
            if age > 0 {
                add_scaled(column, -spread.recip(), velocities[age - 1].column(k));
            }
        }
    }
    inputs
}

pub(super) fn motion_width(setting: &Setting, encoder: &Encoder) -> usize {
    1 + ages(setting, encoder) * setting.space().dimension
}

/// The motion, the places, the season, and the covariates' innovations.
pub(super) fn situation(features: &Features, innovations: Option<&Panel>) -> Panel {
    let motion = motion(features);
    let mut inputs = vec![&motion];
    inputs.extend(features.surroundings().map(|context| &context.values));
    inputs.extend(innovations);
    Panel::joined(&inputs)
}

pub(super) fn situation_width(setting: &Setting, encoder: &Encoder) -> usize {
    motion_width(setting, encoder) + encoder.contexts.iter().map(|context| context.width(setting)).sum::<usize>()
}
