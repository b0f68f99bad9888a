//! The lagged observations of a batch of series, in tangent coordinates.
//!
//! Each row belongs to a *cutoff*, the last observation before a forecast. An *age* is a number of steps before the
//! cutoff, and the *anchor* is the point in whose tangent space a row's coordinates are taken. A *factor* is one
//! manifold of the product, and can be missing from a row as a whole.

use super::current_state::CurrentState;
use super::layout::BlockSource;
use super::lookback::{Interpolation, Lookback};
use super::{Anchoring, FeatureLayout, Recipe};
use crate::data::Timeline;
use crate::features::has_plain_place;
use crate::setting::Setting;
use crate::util::linalg::{Panel, Selection, add_scaled, are_within};
use crate::{Result, Runtime};
use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, PoisonError};

/// The past of some cutoffs at chosen ages.
pub(crate) struct History<'a> {
    pub setting: &'a Setting,
    /// The cutoffs and their points.
    pub timeline: Timeline<'a>,
    /// A point in the middle of the training data.
    pub centre: &'a [f64],
    /// The longest time between two observations, in steps, across which values are interpolated. If it is `None`,
    /// nothing is interpolated and each age takes the nearest observation.
    pub longest_gap: Option<f64>,
    /// Each row's anchor. It is the row's last observation, unless the anchoring is absolute or the factor is
    /// missing; then it is `centre`.
    pub anchors: Panel,
    /// The last observation's coordinates; NaN for a missing factor.
    pub last: Panel,
    /// The last observation's coordinates in the tangent space at `centre`; empty if neither the anchoring nor a
    /// location feature needs them.
    around_centre: Panel,
    lags: Vec<LaggedValues>,
    /// A cache of smoothed current positions and velocities. The key is the number of past steps that were smoothed.
    states: Mutex<BTreeMap<usize, Arc<CurrentState>>>,
}

/// Every row's observation for one age; NaN where there is none.
struct LaggedValues {
    /// The nominal age: the one that was asked for.
    age: f64,
    /// For each row, the age of the observation that was found, which may differ from `age` under irregular sampling.
    true_ages: Vec<f64>,
    /// Whether every observation that was found has exactly the nominal age.
    all_on_time: bool,
    /// The observation's coordinates minus those of the last observation.
    displacements: Panel,
}

/// The observations to which the forecaster fits a short curve for each row. There is one *slot* for each nominal age
/// from `lag` down to 0, which holds an observation or is empty.
pub(crate) struct WindowObservations {
    /// The true age of each slot's observation, or the nominal one if there is none.
    pub ages: Panel,
    /// `dimension` columns per slot; NaN for an empty slot.
    pub coordinates: Panel,
}

impl<'a> History<'a> {
    /// Looks up the observations at `ages`. The `recipe` gives the anchoring and the longest gap, and says whether
    /// location is a feature.
    pub fn new(
        setting: &'a Setting,
        timeline: Timeline<'a>,
        centre: &'a [f64],
        recipe: &Recipe,
        ages: Vec<f64>,
    ) -> Self {
        let space = setting.space();
        let rows = timeline.len();
        let points = &*timeline.points;
        let Recipe { anchoring, longest_gap, .. } = *recipe;
        let centres = || Panel::from_fn(space.size, rows, |_, k| centre[k]);
        // A part (a component of the manifold) with a "plain place" uses its point's own numbers as its location
        // feature. Any other part uses tangent coordinates at the centre.
        let needs_centre = |part| !has_plain_place(part) && recipe.has_place(space, part);
        let around_centre = if anchoring == Anchoring::Absolute || space.parts.iter().any(needs_centre) {
            space.panel_coordinates(&centres(), points)
        } else {
            Panel::default()
        };
        // With absolute anchoring, every row is anchored at the centre. Otherwise a row is anchored at its last
        // observation, whose coordinates are then 0.
        let (anchors, last) = if anchoring == Anchoring::Absolute {
            (centres(), around_centre.clone())
        } else {
            let mut anchors = points.clone();
            let mut last = Panel::zeros(space.dimension, rows);
            for factor in &space.factors {
                for (row, entry) in points.column(factor.point.start).iter().enumerate() {
                    if !entry.is_nan() {
                        continue;
                    }
                    for k in factor.point.clone() {
                        anchors.column_mut(k)[row] = centre[k];
                    }
                    for k in factor.tangent.clone() {
                        last.column_mut(k)[row] = f64::NAN;
                    }
                }
            }
            (anchors, last)
        };

        // Where the last observation is the anchor, its coordinates are 0 and need not be subtracted.
        let is_all_zero = |k: usize| are_within(last.column(k), 0.0);
        let nonzero: Vec<usize> = (0..space.dimension).filter(|&k| !is_all_zero(k)).collect();
        let past = |age: f64| {
            // `between` lists the rows whose age falls between two observations. For those rows, `points` holds the
            // earlier of the two.
            let Lookback { points, true_ages, all_on_time, between } =
                Lookback::new(setting, &timeline, age, longest_gap);
            let mut displacements = space.panel_coordinates(&anchors, &points);
            interpolate(setting, &anchors, &between, &mut displacements);
            for &k in &nonzero {
                add_scaled(displacements.column_mut(k), -1.0, last.column(k));
            }
            LaggedValues { age, true_ages, all_on_time, displacements }
        };
        let lags = ages.into_iter().map(past).collect();
        Self { setting, timeline, centre, longest_gap, anchors, last, around_centre, lags, states: Mutex::default() }
    }

    /// The steps since a row's series began.
    pub fn series_age(&self, row: usize) -> f64 {
        let cutoff = &self.timeline.cutoffs[row];
        let elapsed = cutoff.time() - cutoff.series.times[0];
        // Times are 128-bit integers, and `setting.step` is one step in their unit. Under regular sampling the cutoff's
        // index is the answer, which avoids a slow conversion.
        if elapsed == cutoff.index as i128 * self.setting.step {
            cutoff.index as f64
        } else {
            elapsed as f64 / self.setting.step as f64
        }
    }

    fn past(&self, age: f64) -> &LaggedValues {
        self.lags.iter().find(|past| past.age == age).expect("a history holds every age of its designs")
    }

    /// The position and velocity fitted to the last `span` steps. The result is cached by `span` alone, so
    /// `spreads` (the typical steps) must be the same in every call.
    pub(super) fn current_state(&self, span: usize, spreads: &[f64], runtime: &Runtime) -> Result<Arc<CurrentState>> {
        // The lock is not held during the fit. A poisoned lock is safe to use, since the map holds only finished fits.
        let states = || self.states.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(known) = states().get(&span) {
            return Ok(known.clone());
        }
        let state = Arc::new(CurrentState::new(self, span as f64, spreads, runtime)?);
        states().insert(span, state.clone());
        Ok(state)
    }

    /// Writes the location features: the point's own numbers where those are suitable, or else its coordinates
    /// around the centre.
    pub(super) fn write_places(&self, layout: &FeatureLayout, features: &mut Panel) {
        for (part, place) in self.setting.space().parts.iter().zip(&layout.places) {
            let (source, first) = if has_plain_place(part) {
                (&*self.timeline.points, part.point.start)
            } else {
                (&self.around_centre, part.tangent.start)
            };
            for (k, source_column) in place.clone().zip(first..) {
                features.column_mut(k).copy_from_slice(source.column(source_column));
            }
        }
    }

    /// Writes the displacement features. Each *block* of columns holds one displacement, which is either observed or
    /// taken from the smoothed `state`. `state` may be `None` only if all blocks are observed.
    pub(super) fn write_displacements(
        &self,
        layout: &FeatureLayout,
        state: Option<&CurrentState>,
        features: &mut Panel,
    ) {
        for block in &layout.blocks {
            let state = || state.expect("a recipe with fitted blocks has a span");
            // Displacements point back in time, so the velocity is negated.
            let (fitted, sign) = match &block.source {
                BlockSource::FittedVelocity => (&state().velocities, -1.0),
                BlockSource::FittedOffset => (&state().offsets, 1.0),
                BlockSource::Observed(ages) => {
                    // An observed block is the mean of the displacements at its ages.
                    let share = (ages.len() as f64).recip();
                    for &age in ages {
                        self.past(age).add_to(features, block.first, share);
                    }
                    continue;
                }
            };
            for k in 0..fitted.width() {
                add_scaled(features.column_mut(block.first + k), sign, fitted.column(k));
            }
        }
    }

    /// Every row's observations at the ages from `lag` down to 0.
    pub fn window(&self, lag: usize) -> WindowObservations {
        let rows = self.timeline.len();
        let slots = lag + 1;
        let dimension = self.last.width();
        let mut ages = Panel::zeros(slots, rows);
        let mut coordinates = Panel::zeros(slots * dimension, rows);

        // Every slot starts at the last observation, and gets its displacement added.
        for k in 0..slots * dimension {
            coordinates.column_mut(k).copy_from_slice(self.last.column(k % dimension));
        }
        for slot in 0..lag {
            let past = self.past((lag - slot) as f64);
            if self.longest_gap.is_some() {
                // A model that interpolates (`longest_gap` is set) rescales each displacement to its nominal age, since
                // a curve through uneven times can swing wildly. Any other model keeps the true ages.
                ages.column_mut(slot).fill(past.age);
                past.add_to(&mut coordinates, slot * dimension, 1.0);
                continue;
            }
            for (age, &true_age) in ages.column_mut(slot).iter_mut().zip(&past.true_ages) {
                *age = if true_age.is_nan() { past.age } else { true_age };
            }
            for k in 0..dimension {
                add_scaled(coordinates.column_mut(slot * dimension + k), 1.0, past.displacements.column(k));
            }
        }
        WindowObservations { ages, coordinates }
    }
}

/// Interpolates linearly, in the rows that `between` names, from `coordinates` towards a later observation.
fn interpolate(setting: &Setting, anchors: &Panel, between: &[Interpolation], coordinates: &mut Panel) {
    let space = setting.space();
    let rows: Vec<usize> = between.iter().map(|between| between.row).collect();
    let points = Panel::from_fn(space.size, between.len(), |case, k| between[case].later[k]);
    let later = space.panel_coordinates(&anchors.select(&Selection::new(&rows)), &points);
    for k in 0..space.dimension {
        let column = coordinates.column_mut(k);
        for (Interpolation { row, share, .. }, later) in between.iter().zip(later.column(k)) {
            column[*row] += share * (later - column[*row]);
        }
    }
}

impl LaggedValues {
    /// Adds `share` times the displacements to the columns from `first` on. A displacement observed at another age
    /// than the nominal one is rescaled, as if the velocity were constant.
    fn add_to(&self, features: &mut Panel, first: usize, share: f64) {
        for k in 0..self.displacements.width() {
            let sums = features.column_mut(first + k);
            let displacements = self.displacements.column(k);
            if self.all_on_time {
                add_scaled(sums, share, displacements);
                continue;
            }
            for ((sum, displacement), true_age) in sums.iter_mut().zip(displacements).zip(&self.true_ages) {
                *sum += share * (self.age / true_age) * displacement;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use crate::legacy::features::Recipe;
    use crate::testing::{Fixture, assert_close};

    #[test]
    fn a_node_takes_the_nearest_observation_at_its_true_age_or_none() {
        let fixture = Fixture::timed(&[(0.0, 0.0), (2.2, 5.0), (3.0, 7.0)]);
        fixture.with_history(&Recipe::window(3), |history| {
            let window = history.window(3);
            // The cutoff is at time 3, with the value 7. No observation is within half a step of age 2, and the one
            // at time 2.2 stands for age 1.
            assert_close(&window.ages.row(2).collect::<Vec<_>>(), &[3.0, 2.0, 0.8, 0.0], 1e-9);
            assert_close(&window.coordinates.row(2).collect::<Vec<_>>(), &[-7.0, f64::NAN, -2.0, 0.0], 1e-9);
        });
    }

    #[test]
    fn nodes_are_interpolated_across_short_gaps_only() {
        let fixture = Fixture::timed(&[(0.0, 0.0), (4.0, 40.0), (6.5, 45.0)]);
        fixture.with_history(&Recipe { longest_gap: Some(3.0), ..Recipe::window(4) }, |history| {
            // The cutoff is at time 6.5. Ages 4 and 3 fall in the gap of 4 steps, which is too long. Ages 2 and 1
            // fall in the gap of 2.5 steps, over which the series rises by 2 per step.
            let coordinates: Vec<f64> = history.window(4).coordinates.row(2).collect();
            assert_close(&coordinates, &[f64::NAN, f64::NAN, -4.0, -2.0, 0.0], 1e-9);
        });
    }
}
