//! The two forecasts that need no model.

use crate::data::Timeline;
use crate::linalg::{Panel, Selection, are_within};
use crate::setting::Setting;

/// Persistence repeats the last observation. Drift continues the geodesic from one step before
/// it, and is persistence where there is no such point.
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
        let mut velocities = Panel::zeros(space.dimension, timeline.len());
        for k in 0..space.dimension {
            let velocities = velocities.column_mut(k);
            for (&row, back) in rows.iter().zip(back.column(k)).filter(|(_, back)| !back.is_nan()) {
                velocities[row] = -back;
            }
        }
        Self { setting, lasts, velocities }
    }

    /// The errors of persistence and of drift `ticks` after the cutoffs, with a column per part.
    pub fn errors(&self, rows: &[usize], ticks: i128, truths: &Panel) -> [Panel; 2] {
        let (space, lead) = (self.setting.space(), ticks as f64 / self.setting.step as f64);
        let rows = Selection::new(rows);
        let (lasts, mut steps) = (self.lasts.select(&rows), self.velocities.select(&rows));
        (0..space.dimension).for_each(|k| steps.column_mut(k).iter_mut().for_each(|entry| *entry *= lead));
        let persistence = space.panel_distances(&lasts, truths);
        // From the truth: far out, a drifted covariance is too ill-conditioned to measure from.
        let mut drift = space.panel_distances(truths, &space.panel_points(&lasts, &steps));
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
        [persistence, drift]
    }
}
