//! The two forecasts that need no model.

use crate::data::Timeline;
use crate::manifold::Pair;
use crate::setting::Setting;
use crate::util::linalg::{Panel, Selection, are_within};

/// Persistence repeats the last observation. Drift continues the geodesic from one step before
/// it or, where there is no such point, from the latest earlier observation. Without one it is persistence.
pub(crate) struct Baselines<'a> {
    setting: &'a Setting,
    lasts: &'a Panel,
    velocities: Panel,
}

impl<'a> Baselines<'a> {
    pub fn new(setting: &'a Setting, timeline: &'a Timeline) -> Self {
        let (space, lasts) = (setting.space(), &timeline.points);
        let (rows, earlier) = timeline.points_at(space, -setting.step);
        let back = space.panel_coordinates(&lasts.select(&Selection::new(&rows)), &earlier);
        let mut velocities = Panel::from_fn(space.dimension, timeline.len(), |_, _| f64::NAN);
        for k in 0..space.dimension {
            let velocities = velocities.column_mut(k);
            rows.iter().zip(back.column(k)).for_each(|(&row, back)| velocities[row] = -back);
        }
        for factor in 0..space.factors.len() {
            continue_from_latest(setting, timeline, factor, &mut velocities);
        }
        Self { setting, lasts, velocities }
    }

    /// The forecasts of persistence and of drift `ticks` after the cutoffs, and their errors with a column per quantity.
    pub fn score(&self, rows: &[usize], ticks: i128, truths: &Panel) -> ([Panel; 2], [Panel; 2]) {
        let (space, lead) = (self.setting.space(), ticks as f64 / self.setting.step as f64);
        let rows = Selection::new(rows);
        let (lasts, mut steps) = (self.lasts.select(&rows), self.velocities.select(&rows));
        (0..space.dimension).for_each(|k| steps.column_mut(k).iter_mut().for_each(|entry| *entry *= lead));
        let persistence = space.panel_distances(&lasts, truths);
        // From the truth: far out, a drifted covariance is too ill-conditioned to measure from.
        let drifted = space.panel_points(&lasts, &steps);
        let mut drift = space.panel_distances(truths, &drifted);
        for part in 0..space.parts.len() {
            if are_within(drift.column(part), f64::MAX) {
                continue;
            }
            for (case, (error, still)) in drift.column_mut(part).iter_mut().zip(persistence.column(part)).enumerate() {
                if !error.is_finite() && still.is_finite() {
                    // Beyond the range of f64, the length travelled stands in for the distance.
                    let step: Vec<f64> = steps.row(case).collect();
                    *error = space.lengths(&step).nth(part).unwrap_or(0.0).hypot(*still);
                }
            }
        }
        ([lasts, drifted], [persistence, drift].map(|errors| space.pooled(errors)))
    }
}

/// Gives a factor's unknown velocities their value from its latest earlier observation, or else 0.
fn continue_from_latest(setting: &Setting, timeline: &Timeline, factor: usize, velocities: &mut Panel) {
    let (space, own) = (setting.space(), &setting.space().factors[factor]);
    let (mut pairs, mut rates): (Vec<Pair>, Vec<(usize, f64)>) = Default::default();
    for (row, cutoff) in timeline.cutoffs.iter().enumerate() {
        if !velocities.column(own.tangent.start)[row].is_nan() {
            continue;
        }
        own.tangent.clone().for_each(|k| velocities.column_mut(k)[row] = 0.0);
        let point = |index: usize| &cutoff.series.point(space, index)[own.point.clone()];
        if !point(cutoff.index)[0].is_nan()
            && let Some(earlier) = (0..cutoff.index).rfind(|&index| !point(index)[0].is_nan())
        {
            pairs.push((point(cutoff.index), point(earlier)));
            rates.push((row, setting.step as f64 / (cutoff.series.times[earlier] - cutoff.time()) as f64));
        }
    }
    for ((row, rate), back) in
        rates.into_iter().zip(space.only(factor).coordinates(&pairs).chunks_exact(own.tangent.len()))
    {
        own.tangent.clone().zip(back).for_each(|(k, back)| velocities.column_mut(k)[row] = rate * back);
    }
}
