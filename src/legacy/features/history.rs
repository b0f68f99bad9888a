//! The observations before some cutoffs, in coordinates.

use super::layout::Source;
use super::lookback::{Between, Lookback};
use super::present::Present;
use super::{Anchoring, Layout, Recipe};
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
    pub timeline: Timeline<'a>,
    pub centre: &'a [f64],
    /// As in the recipe.
    pub longest_gap: Option<f64>,
    /// Where coordinates are taken. A missing factor is at the centre.
    pub anchors: Panel,
    /// The last observation's coordinates; NaN for a missing factor.
    pub last: Panel,
    /// Its coordinates around the centre, if any part needs them.
    around_centre: Panel,
    pasts: Vec<Past>,
    /// By span. They are fitted when they are first needed.
    presents: Mutex<BTreeMap<usize, Arc<Present>>>,
}

/// Every row's observation for one age; NaN where there is none.
struct Past {
    age: f64,
    true_ages: Vec<f64>,
    /// Whether every observation is at exactly that age.
    punctual: bool,
    /// Its coordinates less those of the last observation.
    displacements: Panel,
}

/// Every row's window: a slot per node from the oldest, then one for the cutoff.
pub(crate) struct Window {
    /// The true age of each slot's observation, or the nominal one if there is none.
    pub ages: Panel,
    /// `dimension` columns per slot; NaN for gaps.
    pub coordinates: Panel,
}

impl<'a> History<'a> {
    /// Looks up `ages`, for recipes with the anchoring and gaps of `recipe` and no more of the place.
    pub fn new(
        setting: &'a Setting,
        timeline: Timeline<'a>,
        centre: &'a [f64],
        recipe: &Recipe,
        ages: Vec<f64>,
    ) -> Self {
        let (space, rows, points) = (setting.space(), timeline.len(), &*timeline.points);
        let Recipe { anchoring, longest_gap, .. } = *recipe;
        let centres = || Panel::from_fn(space.size, rows, |_, k| centre[k]);
        let needs_centre = |part| !has_plain_place(part) && recipe.has_place(space, part);
        let around_centre = match anchoring == Anchoring::Absolute || space.parts.iter().any(needs_centre) {
            true => space.panel_coordinates(&centres(), points),
            false => Panel::default(),
        };
        let (anchors, last) = if anchoring == Anchoring::Absolute {
            (centres(), around_centre.clone())
        } else {
            let (mut anchors, mut last) = (points.clone(), Panel::zeros(space.dimension, rows));
            for factor in &space.factors {
                for (row, _) in points.column(factor.point.start).iter().enumerate().filter(|(_, x)| x.is_nan()) {
                    factor.point.clone().for_each(|k| anchors.column_mut(k)[row] = centre[k]);
                    factor.tangent.clone().for_each(|k| last.column_mut(k)[row] = f64::NAN);
                }
            }
            (anchors, last)
        };

        let moved: Vec<usize> = (0..space.dimension).filter(|&k| !are_within(last.column(k), 0.0)).collect();
        let past = |age: f64| {
            let Lookback { points, true_ages, punctual, between } = Lookback::new(setting, &timeline, age, longest_gap);
            let mut displacements = space.panel_coordinates(&anchors, &points);
            interpolate(setting, &anchors, &between, &mut displacements);
            moved.iter().for_each(|&k| add_scaled(displacements.column_mut(k), -1.0, last.column(k)));
            Past { age, true_ages, punctual, displacements }
        };
        let pasts = ages.into_iter().map(past).collect();
        Self { setting, timeline, centre, longest_gap, anchors, last, around_centre, pasts, presents: Mutex::default() }
    }

    /// The steps since a row's series began.
    pub fn series_age(&self, row: usize) -> f64 {
        let cutoff = &self.timeline.cutoffs[row];
        let elapsed = cutoff.time() - cutoff.series.times[0];
        if elapsed == cutoff.index as i128 * self.setting.step {
            cutoff.index as f64
        } else {
            elapsed as f64 / self.setting.step as f64
        }
    }

    fn past(&self, age: f64) -> &Past {
        self.pasts.iter().find(|past| past.age == age).expect("a history holds every age of its designs")
    }

    /// The fit of the last `span` steps. `spreads` must be the same in every call.
    pub(super) fn present(&self, span: usize, spreads: &[f64], runtime: &Runtime) -> Result<Arc<Present>> {
        let presents = || self.presents.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(known) = presents().get(&span) {
            return Ok(known.clone());
        }
        let present = Arc::new(Present::new(self, span as f64, spreads, runtime)?);
        presents().insert(span, present.clone());
        Ok(present)
    }

    pub(super) fn write_places(&self, layout: &Layout, features: &mut Panel) {
        for (part, place) in self.setting.space().parts.iter().zip(&layout.places) {
            let (source, first) = match has_plain_place(part) {
                true => (&*self.timeline.points, part.point.start),
                false => (&self.around_centre, part.tangent.start),
            };
            for (k, own) in place.clone().zip(first..) {
                features.column_mut(k).copy_from_slice(source.column(own));
            }
        }
    }

    /// `present` is needed if the layout has fitted blocks.
    pub(super) fn write_displacements(&self, layout: &Layout, present: Option<&Present>, features: &mut Panel) {
        for block in &layout.blocks {
            let present = || present.expect("a recipe with fitted blocks has a span");
            let (fitted, sign) = match &block.source {
                Source::FittedVelocity => (&present().velocities, -1.0),
                Source::FittedOffset => (&present().offsets, 1.0),
                Source::Observed(ages) => {
                    ages.iter()
                        .for_each(|&age| self.past(age).add_to(features, block.first, (ages.len() as f64).recip()));
                    continue;
                }
            };
            (0..fitted.width()).for_each(|k| add_scaled(features.column_mut(block.first + k), sign, fitted.column(k)));
        }
    }

    pub fn window(&self, lag: usize) -> Window {
        let (rows, slots, dimension) = (self.timeline.len(), lag + 1, self.last.width());
        let (mut ages, mut coordinates) = (Panel::zeros(slots, rows), Panel::zeros(slots * dimension, rows));
        for k in 0..slots * dimension {
            coordinates.column_mut(k).copy_from_slice(self.last.column(k % dimension));
        }
        for slot in 0..lag {
            let past = self.past((lag - slot) as f64);
            if self.longest_gap.is_some() {
                // A curve through uneven times can swing wildly, so the nodes are estimated at their own ages.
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
        Window { ages, coordinates }
    }
}

/// Moves the `coordinates` of some rows their share of the way to a later observation's.
fn interpolate(setting: &Setting, anchors: &Panel, between: &[Between], coordinates: &mut Panel) {
    let (space, rows) = (setting.space(), between.iter().map(|between| between.row).collect::<Vec<_>>());
    let points = Panel::from_fn(space.size, between.len(), |case, k| between[case].later[k]);
    let later = space.panel_coordinates(&anchors.select(&Selection::new(&rows)), &points);
    for k in 0..space.dimension {
        let column = coordinates.column_mut(k);
        for (Between { row, share, .. }, later) in between.iter().zip(later.column(k)) {
            column[*row] += share * (later - column[*row]);
        }
    }
}

impl Past {
    /// Adds a share of the displacements to the columns from `first` on. An observation off its
    /// nominal age is moved there along its own direction.
    fn add_to(&self, features: &mut Panel, first: usize, share: f64) {
        for k in 0..self.displacements.width() {
            let (sums, displacements) = (features.column_mut(first + k), self.displacements.column(k));
            if self.punctual {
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
            assert_close(&window.ages.row(2).collect::<Vec<_>>(), &[3.0, 2.0, 0.8, 0.0], 1e-9);
            assert_close(&window.coordinates.row(2).collect::<Vec<_>>(), &[-7.0, f64::NAN, -2.0, 0.0], 1e-9);
        });
    }

    #[test]
    fn nodes_are_interpolated_across_short_gaps_only() {
        let fixture = Fixture::timed(&[(0.0, 0.0), (4.0, 40.0), (6.5, 45.0)]);
        fixture.with_history(&Recipe { longest_gap: Some(3.0), ..Recipe::window(4) }, |history| {
            let coordinates: Vec<f64> = history.window(4).coordinates.row(2).collect();
            assert_close(&coordinates, &[f64::NAN, f64::NAN, -4.0, -2.0, 0.0], 1e-9);
        });
    }
}
