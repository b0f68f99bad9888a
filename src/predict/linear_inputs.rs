//! The design matrices of the ridge regressions, with a row per forecast origin.
//!
//! The velocity at an *age* is the mean velocity over that many past steps. Velocities are divided by the *spread*,
//! the size of a typical step.

use crate::features::{Encoder, Features};
use crate::setting::Setting;
use crate::util::linalg::{Panel, add_scaled};

/// The most columns that the velocities may take, over all ages.
const MOST_VELOCITY_INPUTS: usize = 240;
/// The oldest age that is used, in steps. Older velocities are left to the autoregression.
const OLDEST_AGE: f64 = 16.0;

/// How many ages are used, starting from the smallest. `weighed_ages` lists, in increasing order, the ages that are
/// available to linear predictors.
fn age_count(setting: &Setting, encoder: &Encoder) -> usize {
    let young = encoder.memory.weighed_ages().partition_point(|&age| age <= OLDEST_AGE);
    young.min(MOST_VELOCITY_INPUTS / setting.space().dimension)
}

/// The regressors that describe past motion. With the velocities `v₁, v₂, …` in order of increasing age, the columns
/// are the constant 1 and then `v₁, v₂ − v₁, v₃ − v₂, …`, each divided by the spread.
pub(super) fn motion(features: &Features) -> Panel {
    let spreads = features.setting.space().per_coordinate(&features.encoder.spreads);
    let velocities = &features.motion.velocities[..age_count(features.setting, features.encoder)];
    let mut inputs = Panel::zeros(1 + velocities.len() * spreads.len(), features.rows());
    inputs.column_mut(0).fill(1.0);
    for (age_index, velocity) in velocities.iter().enumerate() {
        for (k, spread) in spreads.iter().enumerate() {
            let column = inputs.column_mut(1 + age_index * spreads.len() + k);
            add_scaled(column, spread.recip(), velocity.column(k));
            if age_index > 0 {
                add_scaled(column, -spread.recip(), velocities[age_index - 1].column(k));
            }
        }
    }
    inputs
}

/// The number of columns of [`motion`].
pub(super) fn motion_width(setting: &Setting, encoder: &Encoder) -> usize {
    1 + age_count(setting, encoder) * setting.space().dimension
}

/// All regressors: the columns of [`motion`], the location, the season, and the covariates' innovations (their
/// residuals given the velocities).
pub(super) fn situation(features: &Features, innovations: Option<&Panel>) -> Panel {
    let motion = motion(features);
    let mut inputs = vec![&motion];
    inputs.extend(features.surroundings().map(|context| &context.values));
    if let Some(innovations) = innovations {
        inputs.push(innovations);
    }
    Panel::joined(&inputs)
}

/// The number of columns of [`situation`].
pub(super) fn situation_width(setting: &Setting, encoder: &Encoder) -> usize {
    motion_width(setting, encoder) + encoder.contexts.iter().map(|context| context.width(setting)).sum::<usize>()
}
