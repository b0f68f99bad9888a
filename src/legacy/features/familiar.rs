//! How far a case is from the training data, in what a model really uses.

use super::{Features, Layout};
use crate::Result;
use crate::data::stored::require;
use crate::features::{Territory, fade};
use crate::manifold::Space;
use crate::util::linalg::{Panel, quantile};
use serde::{Deserialize, Serialize};
use std::ops::Range;

/// The share of training speeds that may lie beyond each end of their usual range.
const TAIL: f64 = 0.001;
/// From wholly familiar to wholly strange, as the log of a multiple of the usual range's end:
/// 1.5 to 3 times as fast for the context's predictors, and 3 to 6 times for the motion's.
const FAST_RAMP: Range<f64> = 0.4..1.1;
const VERY_FAST_RAMP: Range<f64> = 1.1..1.8;
const SLOW_RAMP: Range<f64> = 1.0..2.0;

/// Per row, from 1 for a case like those of training down to 0.
pub(crate) struct Familiarity {
    /// Of all features together.
    pub context: Vec<f64>,
    /// Of the motion alone, for predictors that scale with it.
    pub motion: Vec<f64>,
}

impl Familiarity {
    pub fn complete(rows: usize) -> Self {
        Self { context: vec![1.0; rows], motion: vec![1.0; rows] }
    }
}

/// The ends of a part's usual log speed, and the upper end of its log change.
#[derive(Clone, Serialize, Deserialize)]
struct Pace {
    slowest: f64,
    fastest: f64,
    roughest: f64,
}

/// The extent of the training data.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Familiar {
    /// One for each of the layout's surroundings.
    territories: Vec<Territory>,
    paces: Vec<Pace>,
}

impl Layout {
    /// The runs of context in which a case can be new. Age is capped, and spacing is only a detail of the motion.
    /// Among the places of many parts, some are always new.
    fn surroundings(&self) -> Vec<Range<usize>> {
        let cycles = [self.season.clone(), self.time_of_day.clone()];
        let all = self
            .places
            .iter()
            .filter(|_| !self.is_by_part)
            .cloned()
            .chain(cycles)
            .chain(self.covariates.clone().map(|k| k..k + 1));
        all.filter(|run| !run.is_empty()).collect()
    }
}

impl Familiar {
    pub fn learn(features: &Features) -> Self {
        let velocities = features.velocities();
        let pace = |part: usize| {
            let rows = || (0..features.rows()).filter(move |&row| !velocities.is_blind(row, part));
            let at =
                |logs: &Panel, share: f64| quantile(rows().map(|row| logs.column(part)[row]), share).unwrap_or(0.0);
            Pace {
                slowest: at(&velocities.log_speeds, TAIL),
                fastest: at(&velocities.log_speeds, 1.0 - TAIL),
                roughest: at(&velocities.log_changes, 1.0 - TAIL),
            }
        };
        let territory = |run: Range<usize>| Territory::learn(&features.values.columns(run));
        Self {
            territories: features.layout.surroundings().into_iter().map(territory).collect(),
            paces: (0..features.space.parts.len()).map(pace).collect(),
        }
    }

    /// Gives the usual speeds this much more room on both sides, as a logarithm.
    pub fn widen_paces(&mut self, room: f64) {
        for pace in &mut self.paces {
            *pace = Pace { slowest: pace.slowest - room, fastest: pace.fastest + room, roughest: pace.roughest + room };
        }
    }

    pub fn of(&self, features: &Features) -> Familiarity {
        let (velocities, mut familiarity) = (features.velocities(), Familiarity::complete(features.rows()));
        for (territory, run) in self.territories.iter().zip(features.layout.surroundings()) {
            for (row, of_run) in territory.familiarity(&features.values.columns(run.clone())).into_iter().enumerate() {
                if features.is_known(row, run.start) {
                    familiarity.context[row] *= of_run;
                }
            }
        }
        let mut odd_shares = vec![0.0; features.rows()];
        for (part, pace) in self.paces.iter().enumerate() {
            for row in (0..features.rows()).filter(|&row| !velocities.is_blind(row, part)) {
                let (speed, change) =
                    (velocities.log_speeds.column(part)[row], velocities.log_changes.column(part)[row]);
                let excess = (speed - pace.fastest).max(change - pace.roughest);
                let (ordinary, not_too_fast) =
                    (fade(excess, FAST_RAMP) * fade(pace.slowest - speed, SLOW_RAMP), fade(excess, VERY_FAST_RAMP));
                // One odd part among many says little of the others.
                if features.layout.is_by_part {
                    odd_shares[row] += (1.0 - ordinary) / self.paces.len() as f64;
                    familiarity.motion[row] -= (1.0 - not_too_fast) / self.paces.len() as f64;
                } else {
                    familiarity.context[row] *= ordinary;
                    familiarity.motion[row] *= not_too_fast;
                }
            }
        }
        familiarity.context.iter_mut().zip(odd_shares).for_each(|(context, odd)| *context *= 1.0 - odd);
        familiarity
    }

    pub fn check(&self, space: &Space, layout: &Layout) -> Result<()> {
        let surroundings = layout.surroundings();
        require(
            self.territories.len() == surroundings.len() && self.paces.len() == space.parts.len(),
            "familiar range",
        )?;
        self.territories.iter().zip(surroundings).try_for_each(|(territory, run)| territory.check(run.len()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::legacy::features::Recipe;
    use crate::testing::Fixture;

    #[test]
    fn a_new_place_or_speed_fades_out_smoothly() {
        let swing = |centre: f64, pace: f64| (0..200).map(|k| centre + (pace * f64::from(k)).sin()).collect::<Vec<_>>();
        let recipe = Recipe { place: true, ..Recipe::window(2) };
        Fixture::flat(vec![swing(0.0, 0.1)]).with_features(&recipe, |training| {
            let least = |values: Vec<f64>| {
                let fixture = Fixture::flat(vec![values]);
                fixture.with_history(&recipe, |history| {
                    let features = training.encoder.features(history, &crate::Runtime::new()).unwrap();
                    let Familiarity { context, motion } = features.familiarity();
                    [context, motion].map(|shares| shares.iter().copied().fold(1.0, f64::min))
                })
            };
            assert_eq!(
                [least(swing(0.0, 0.11)), least(swing(9.0, 0.1)), least(swing(0.0, 1.0))],
                [[1.0, 1.0], [0.0, 1.0], [0.0, 0.0]]
            );
            assert!((0.01..0.99).contains(&least(swing(0.3, 0.1))[0]));
        });
    }
}
