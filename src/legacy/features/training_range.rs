//! Detects extrapolation, by comparing a case with the range of the training data.
//!
//! A *case* is one row of the features, from which one forecast is made. Its *familiarity* is a weight that falls
//! smoothly from 1 inside the training range to 0 well outside it. It covers the location, season and covariates, and
//! the speed and change of velocity of each component (*part*) of the manifold.

use super::{FeatureLayout, Features};
use crate::Result;
use crate::data::stored::require;
use crate::features::{TrainingSupport, fade};
use crate::manifold::Space;
use crate::util::linalg::Panel;
use crate::util::statistics::quantile;
use serde::{Deserialize, Serialize};
use std::ops::Range;

/// The share of training speeds that may lie beyond each end of their usual range.
const TAIL: f64 = 0.001;
/// A *ramp* is an interval over which familiarity falls from 1 to 0. It applies to the amount by which a log speed,
/// or a log change of velocity, lies outside its usual range. This ramp is for predictors that use all features, and
/// runs from 1.5 to 3 times the fastest usual speed (`e^0.4` to `e^1.1`).
const FAST_RAMP: Range<f64> = 0.4..1.1;
/// The ramp for predictors that are linear in the velocities, which extrapolate better. It runs from 3 to 6 times the
/// fastest usual speed.
const VERY_FAST_RAMP: Range<f64> = 1.1..1.8;
/// The ramp for speeds below the usual range. It applies only to predictors that use all features.
const SLOW_RAMP: Range<f64> = 1.0..2.0;

/// Two familiarities for each row, each from 1 for a case like those of training down to 0.
pub(crate) struct Familiarity {
    /// The familiarity of all features together: location, season, covariates and speed.
    pub context: Vec<f64>,
    /// The familiarity of the speed and the change of velocity alone, for predictors that are linear in the
    /// velocities.
    pub motion: Vec<f64>,
}

impl Familiarity {
    /// Every row is fully familiar.
    pub fn complete(rows: usize) -> Self {
        Self { context: vec![1.0; rows], motion: vec![1.0; rows] }
    }
}

/// A part's usual range of log speeds, and the upper end (`roughest`) of its usual log changes of velocity.
#[derive(Clone, Serialize, Deserialize)]
struct SpeedRange {
    slowest: f64,
    fastest: f64,
    roughest: f64,
}

/// The extent of the training data.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct TrainingRange {
    /// The region that the training data cover, for each group of columns in `FeatureLayout::surroundings`.
    #[serde(rename = "territories")]
    supports: Vec<TrainingSupport>,
    /// One per part.
    #[serde(rename = "paces")]
    speeds: Vec<SpeedRange>,
}

impl FeatureLayout {
    /// The groups of columns that are tested for extrapolation: locations, cycles and covariates.
    fn surroundings(&self) -> Vec<Range<usize>> {
        let mut groups = Vec::new();
        // A model that treats each part separately has many parts, and at any time some of them are at a new
        // location. So its locations are not tested.
        if !self.is_by_part {
            groups.extend(self.places.iter().cloned());
        }
        groups.push(self.season.clone());
        groups.push(self.time_of_day.clone());
        groups.extend(self.covariates.clone().map(|k| k..k + 1));
        groups.retain(|columns| !columns.is_empty());
        groups
    }
}

impl TrainingRange {
    pub fn learn(features: &Features) -> Self {
        let velocities = features.velocities();
        let range = |part: usize| {
            // A row that lacks history has no observed past velocity, so its speed means nothing.
            let rows = || (0..features.rows()).filter(move |&row| !velocities.lacks_history(row, part));
            let at =
                |logs: &Panel, share: f64| quantile(rows().map(|row| logs.column(part)[row]), share).unwrap_or(0.0);
            SpeedRange {
                slowest: at(&velocities.log_speeds, TAIL),
                fastest: at(&velocities.log_speeds, 1.0 - TAIL),
                roughest: at(&velocities.log_changes, 1.0 - TAIL),
            }
        };
        let support = |columns: Range<usize>| TrainingSupport::learn(&features.values.columns(columns));
        Self {
            supports: features.layout.surroundings().into_iter().map(support).collect(),
            speeds: (0..features.space.parts.len()).map(range).collect(),
        }
    }

    /// Widens each range of log speeds by `margin` at both ends, and adds `margin` to the bound on the log changes.
    pub fn widen_speeds(&mut self, margin: f64) {
        for range in &mut self.speeds {
            *range = SpeedRange {
                slowest: range.slowest - margin,
                fastest: range.fastest + margin,
                roughest: range.roughest + margin,
            };
        }
    }

    /// The familiarity of every row.
    pub fn of(&self, features: &Features) -> Familiarity {
        let velocities = features.velocities();
        let mut familiarity = Familiarity::complete(features.rows());
        for (support, columns) in self.supports.iter().zip(features.layout.surroundings()) {
            let weights = support.familiarity(&features.values.columns(columns.clone()));
            for (row, weight) in weights.into_iter().enumerate() {
                // An imputed value says nothing about extrapolation, so only observed values count.
                if features.is_known(row, columns.start) {
                    familiarity.context[row] *= weight;
                }
            }
        }

        // Then the speeds. A part can be too fast, too slow, or change its velocity too abruptly.
        // `unusual_shares` is used only if the parts are modelled separately, and stays 0 otherwise.
        let mut unusual_shares = vec![0.0; features.rows()];
        for (part, range) in self.speeds.iter().enumerate() {
            for row in (0..features.rows()).filter(|&row| !velocities.lacks_history(row, part)) {
                let speed = velocities.log_speeds.column(part)[row];
                let change = velocities.log_changes.column(part)[row];
                let excess = (speed - range.fastest).max(change - range.roughest);
                // `fade` is 1 up to the start of a ramp, and falls smoothly to 0 at its end.
                let ordinary = fade(excess, FAST_RAMP) * fade(range.slowest - speed, SLOW_RAMP);
                let not_too_fast = fade(excess, VERY_FAST_RAMP);

                // A model that treats each part separately has many parts, and one unusual part says little about the
                // others. So their familiarities are averaged, where other models multiply them.
                if features.layout.is_by_part {
                    unusual_shares[row] += (1.0 - ordinary) / self.speeds.len() as f64;
                    familiarity.motion[row] -= (1.0 - not_too_fast) / self.speeds.len() as f64;
                } else {
                    familiarity.context[row] *= ordinary;
                    familiarity.motion[row] *= not_too_fast;
                }
            }
        }
        for (context, unusual) in familiarity.context.iter_mut().zip(unusual_shares) {
            *context *= 1.0 - unusual;
        }
        familiarity
    }

    pub fn check(&self, space: &Space, layout: &FeatureLayout) -> Result<()> {
        let surroundings = layout.surroundings();
        require(self.supports.len() == surroundings.len() && self.speeds.len() == space.parts.len(), "familiar range")?;
        self.supports.iter().zip(surroundings).try_for_each(|(support, columns)| support.check(columns.len()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::legacy::features::Recipe;
    use crate::testing::Fixture;

    #[test]
    fn a_new_place_or_speed_fades_out_smoothly() {
        let sine_wave = |centre: f64, frequency: f64| {
            (0..200).map(|k| centre + (frequency * f64::from(k)).sin()).collect::<Vec<_>>()
        };
        let recipe = Recipe { place: true, ..Recipe::window(2) };
        Fixture::flat(vec![sine_wave(0.0, 0.1)]).with_features(&recipe, |training| {
            // The least familiarity over the rows of a series, as `[context, motion]`.
            let least = |values: Vec<f64>| {
                let fixture = Fixture::flat(vec![values]);
                fixture.with_history(&recipe, |history| {
                    let features = training.encoder.features(history, &crate::Runtime::new()).unwrap();
                    let Familiarity { context, motion } = features.familiarity();
                    [context, motion].map(|shares| shares.iter().copied().fold(1.0, f64::min))
                })
            };
            // A slightly faster wave is familiar, a distant one only in its motion, and a much faster one not at all.
            assert_eq!(
                [least(sine_wave(0.0, 0.11)), least(sine_wave(9.0, 0.1)), least(sine_wave(0.0, 1.0))],
                [[1.0, 1.0], [0.0, 1.0], [0.0, 0.0]]
            );
            assert!((0.01..0.99).contains(&least(sine_wave(0.3, 0.1))[0]));
        });
    }
}
