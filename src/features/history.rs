//! The observations before some cutoffs, in coordinates.

use super::layout::has_plain_place;
use super::{Anchoring, Layout, Recipe};
use crate::data::{Cutoff, Shifted, Stretch, Timeline};
use crate::linalg::{Panel, add_scaled, are_within, mean};
use crate::setting::Setting;
use crate::solve::least_squares::Samples;

/// The past of some cutoffs at chosen ages. Each age takes the observation nearest to it.
pub(crate) struct History<'a> {
    pub setting: &'a Setting,
    pub timeline: Timeline<'a>,
    pub centre: &'a [f64],
    pub anchoring: Anchoring,
    /// Where coordinates are taken. A missing factor is at the centre.
    pub anchors: Panel,
    /// The last observation's coordinates; NaN for a missing factor.
    pub last: Panel,
    /// Its coordinates around the centre, if any part needs them.
    around_centre: Panel,
    pasts: Vec<Past>,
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

/// How long before the cutoff an age is, and how far from there its observation may be.
fn ticks_and_reach(step: i128, age: f64) -> (i128, i128) {
    if age < 1.0 {
        ((age * step as f64) as i128, (age * step as f64 / 3.0) as i128)
    } else {
        (age as i128 * step, step / 2)
    }
}

/// The observation that stands for `age`, with its true age.
fn picker<'a>(setting: &Setting, age: f64) -> impl Fn(&Cutoff<'a>) -> Option<(usize, f64)> {
    let (step, (ticks, reach)) = (setting.step, ticks_and_reach(setting.step, age));
    move |cutoff| {
        let index = cutoff.nearest_before(ticks, reach)?;
        let elapsed = cutoff.time() - cutoff.series.times[index];
        Some((index, if elapsed == ticks { age } else { elapsed as f64 / step as f64 }))
    }
}

/// Every row's observation for an age, its true age, and whether those are all exact.
fn look_back(setting: &Setting, timeline: &Timeline, age: f64) -> (Panel, Vec<f64>, bool) {
    let (space, picker) = (setting.space(), picker(setting, age));
    let Shifted { mut points, stretches } = timeline.shifted(-ticks_and_reach(setting.step, age).0);
    let (mut true_ages, mut punctual) = (vec![age; timeline.len()], true);
    for Stretch { found, beyond, searchable } in stretches {
        // An age within the last step is never another row, even if it rounds to no ticks.
        let (beyond, searchable) = match age < 1.0 {
            true => (found.start.min(beyond.start)..found.end.max(beyond.end), true),
            false => (beyond, searchable),
        };
        true_ages[beyond.clone()].fill(f64::NAN);
        (0..space.size).for_each(|k| points.column_mut(k)[beyond.clone()].fill(f64::NAN));
        for row in if searchable { beyond } else { 0..0 } {
            if let Some((index, true_age)) = picker(&timeline.cutoffs[row]) {
                points.set_row(row, timeline.cutoffs[row].series.point(space, index));
                true_ages[row] = true_age;
                punctual &= true_age == age;
            }
        }
    }
    (points, true_ages, punctual)
}

/// A cutoff's window as points, at times in steps from the cutoff.
pub(crate) fn window_samples<'a>(setting: &Setting, cutoff: &Cutoff<'a>, lag: usize) -> Samples<'a> {
    let picks = (1..=lag).rev().filter_map(|age| picker(setting, age as f64)(cutoff)).chain([(cutoff.index, 0.0)]);
    let (times, points) = picks.map(|(index, age)| (-age, cutoff.series.point(setting.space(), index))).unzip();
    Samples { times, points }
}

impl<'a> History<'a> {
    /// Looks up `ages`, for recipes with the anchoring of `recipe` and no more of the place.
    pub fn new(
        setting: &'a Setting,
        timeline: Timeline<'a>,
        centre: &'a [f64],
        recipe: &Recipe,
        ages: Vec<f64>,
    ) -> Self {
        let (space, rows, points) = (setting.space(), timeline.len(), &*timeline.points);
        let Recipe { anchoring, place, .. } = *recipe;
        let centres = || Panel::from_fn(space.size, rows, |_, k| centre[k]);
        let needs_centre = |part| !has_plain_place(part) && space.factors[part.factor].manifold.place_matters();
        let around_centre = match anchoring == Anchoring::Absolute || (place && space.parts.iter().any(needs_centre)) {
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
            let (picked, true_ages, punctual) = look_back(setting, &timeline, age);
            let mut displacements = space.panel_coordinates(&anchors, &picked);
            moved.iter().for_each(|&k| add_scaled(displacements.column_mut(k), -1.0, last.column(k)));
            Past { age, true_ages, punctual, displacements }
        };
        let pasts = ages.into_iter().map(past).collect();
        Self { setting, timeline, centre, anchoring, anchors, last, around_centre, pasts }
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

    /// The share of rows that have an observation for this age.
    pub fn coverage(&self, age: f64) -> f64 {
        mean(self.past(age).true_ages.iter().map(|true_age| f64::from(!true_age.is_nan()))).unwrap_or(0.0)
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

    pub(super) fn write_displacements(&self, layout: &Layout, features: &mut Panel) {
        for block in &layout.blocks {
            for past in block.ages.iter().map(|&age| self.past(age)) {
                past.add_to(features, block.first, (block.ages.len() as f64).recip());
            }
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
                *sum += share * self.age / true_age * displacement;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use crate::features::Recipe;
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
}
