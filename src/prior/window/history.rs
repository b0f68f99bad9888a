//! What is known at a cutoff, in coordinates. Nothing here looks past the cutoff.

use super::design::{Anchoring, Design, Layout, has_plain_place};
use crate::data::{Cutoff, DAY, Shifted, Stretch, Timeline};
use crate::linalg::{Panel, add_scaled, are_within};
use crate::prior::Setting;
use crate::solve::least_squares::Samples;
use georidge_kernels::earth::sin_cos_degrees;
use std::borrow::Cow;

/// The past of some cutoffs at chosen ages. Each age takes the observation nearest to it.
pub(super) struct History<'a> {
    pub setting: &'a Setting,
    pub timeline: Cow<'a, Timeline<'a>>,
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
pub(super) struct Past {
    age: f64,
    pub true_ages: Vec<f64>,
    /// Whether every observation is at exactly that age.
    punctual: bool,
    /// Its coordinates less those of the last observation.
    displacements: Panel,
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
pub(super) fn window_samples<'a>(setting: &Setting, cutoff: &Cutoff<'a>, lag: usize) -> Samples<'a> {
    let picks = (1..=lag).rev().filter_map(|age| picker(setting, age as f64)(cutoff)).chain([(cutoff.index, 0.0)]);
    let (times, points) = picks.map(|(index, age)| (-age, cutoff.series.point(setting.space(), index))).unzip();
    Samples { times, points }
}

impl<'a> History<'a> {
    pub fn new(
        setting: &'a Setting,
        timeline: Cow<'a, Timeline<'a>>,
        centre: &'a [f64],
        (anchoring, place): (Anchoring, bool),
        ages: Vec<f64>,
    ) -> Self {
        let (space, rows, points) = (setting.space(), timeline.len(), &timeline.points);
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

    pub fn past(&self, age: f64) -> &Past {
        self.pasts.iter().find(|past| past.age == age).expect("a history holds every age of its designs")
    }

    /// Every row's situation in the data's own units, NaN where it is not known.
    pub fn situations(&self, layout: &Layout, oldest: f64) -> Panel {
        let space = self.setting.space();
        let mut situations = Panel::zeros(layout.size, self.timeline.len());
        for (part, place) in space.parts.iter().zip(&layout.places) {
            let (source, first) = match has_plain_place(part) {
                true => (&self.timeline.points, part.point.start),
                false => (&self.around_centre, part.tangent.start),
            };
            place
                .clone()
                .zip(first..)
                .for_each(|(k, own)| situations.column_mut(k).copy_from_slice(source.column(own)));
        }
        self.write_context(layout, oldest, &mut situations);
        for (first, ages) in &layout.motions {
            for past in ages.iter().map(|&age| self.past(age)) {
                // An observation off its nominal age is moved there along its own direction.
                let share = past.age / ages.len() as f64;
                if past.punctual {
                    let add = |k| {
                        add_scaled(situations.column_mut(first + k), share / past.age, past.displacements.column(k))
                    };
                    (0..space.dimension).for_each(add);
                    continue;
                }
                let shares: Vec<f64> = past.true_ages.iter().map(|true_age| share / true_age).collect();
                for k in 0..space.dimension {
                    let terms = shares.iter().zip(past.displacements.column(k));
                    let sums = situations.column_mut(first + k).iter_mut();
                    sums.zip(terms).for_each(|(sum, (share, displacement))| *sum += share * displacement);
                }
            }
        }
        situations
    }

    /// The series' age, the season and the covariates.
    fn write_context(&self, layout: &Layout, oldest: f64, situations: &mut Panel) {
        let cutoffs = &self.timeline.cutoffs;
        if !layout.age.is_empty() {
            let ages: Vec<f64> = (0..cutoffs.len()).map(|row| 1.0 + self.series_age(row).min(oldest)).collect();
            situations.column_mut(layout.age.start).iter_mut().zip(&ages).for_each(|(entry, age)| *entry = age.ln());
            situations
                .column_mut(layout.age.start + 1)
                .iter_mut()
                .zip(&ages)
                .for_each(|(entry, age)| *entry = age.recip());
        }
        for (row, cutoff) in cutoffs.iter().enumerate().filter(|_| !layout.season.is_empty()) {
            // Dates fit i64 seconds, and that conversion is much the faster.
            let days = (cutoff.time() >> 20) as i64 as f64 * (f64::from(1 << 20) / DAY as f64);
            let (sine, cosine) = sin_cos_degrees(days * (360.0 / 365.2425));
            situations.column_mut(layout.season.start)[row] = sine;
            situations.column_mut(layout.season.start + 1)[row] = cosine;
        }
        let count = layout.covariates.len();
        for (own, k) in layout.covariates.clone().enumerate() {
            let values = cutoffs.iter().map(|cutoff| cutoff.series.covariates[cutoff.index * count + own]);
            situations.column_mut(k).iter_mut().zip(values).for_each(|(entry, value)| *entry = value);
        }
    }

    /// The windows as the problem takes them: curve times, and coordinates with NaN for gaps.
    pub fn windows(&self, design: &Design) -> (Panel, Panel) {
        let (rows, slots, dimension) = (self.timeline.len(), design.lag + 1, self.last.width());
        let (mut times, mut observations) = (Panel::zeros(slots, rows), Panel::zeros(slots * dimension, rows));
        for k in 0..slots * dimension {
            observations.column_mut(k).copy_from_slice(self.last.column(k % dimension));
        }
        for slot in 0..design.lag {
            let past = self.past((design.lag - slot) as f64);
            for (time, &true_age) in times.column_mut(slot).iter_mut().zip(&past.true_ages) {
                *time = design.time(if true_age.is_nan() { past.age } else { true_age });
            }
            for k in 0..dimension {
                add_scaled(observations.column_mut(slot * dimension + k), 1.0, past.displacements.column(k));
            }
        }
        times.column_mut(design.lag).fill(design.time(0.0));
        (times, observations)
    }
}
