//! The naive baselines, persistence and drift, on a manifold.
//!
//! Both start from a *cutoff*, the last observation `y`. Persistence forecasts `y` itself. Drift continues at constant
//! velocity: `h` steps ahead it forecasts `exp_y(−h log_y(x))`, where `x` is the point one step before `y`. If there is
//! no such point, the velocity is taken from the latest earlier observation.
//!
//! The space is a product. A *factor* is a group of columns that is observed or missing as a whole, such as a pose, and
//! its *parts* are its manifolds, such as a translation and a rotation. Errors are reported by *quantity*, which is one
//! part, or several rotations whose errors are averaged. A [`Panel`] is a matrix with a row per point or vector. Times
//! are integers, counted in *ticks*.

use crate::data::Timeline;
use crate::manifold::Pair;
use crate::setting::Setting;
use crate::util::linalg::{Panel, Selection, are_within};

/// The baselines for some cutoffs. Both panels have a row per cutoff.
pub(crate) struct Baselines<'a> {
    setting: &'a Setting,
    last_points: &'a Panel,
    /// The velocity `−log_y(x)` at each last point `y`, in tangent coordinates. Its unit of time is one step.
    velocities: Panel,
}

impl<'a> Baselines<'a> {
    pub fn new(setting: &'a Setting, timeline: &'a Timeline) -> Self {
        let space = setting.space();
        let last_points = &timeline.points;
        // `rows` lists the cutoffs that have a point `x` one step earlier, and `backward_steps` holds their `log_y(x)`.
        let (rows, previous_points) = timeline.points_at(space, -setting.step);
        let backward_steps = space.panel_coordinates(&last_points.select(&Selection::new(&rows)), &previous_points);

        // NaN marks the velocities that are still unknown, which `fill_missing_velocities` supplies below.
        let mut velocities = Panel::from_fn(space.dimension, timeline.len(), |_, _| f64::NAN);
        for k in 0..space.dimension {
            let velocities = velocities.column_mut(k);
            for (&row, backward) in rows.iter().zip(backward_steps.column(k)) {
                velocities[row] = -backward;
            }
        }
        for factor in 0..space.factors.len() {
            fill_missing_velocities(setting, timeline, factor, &mut velocities);
        }
        Self { setting, last_points, velocities }
    }

    /// Forecasts `ticks` ahead from the cutoffs in `rows`, and measures the distances to `truths`.
    ///
    /// Returns the forecasts and then the errors, each as `[persistence, drift]`.
    pub fn score(&self, rows: &[usize], ticks: i128, truths: &Panel) -> ([Panel; 2], [Panel; 2]) {
        let space = self.setting.space();
        let steps_ahead = ticks as f64 / self.setting.step as f64;
        let rows = Selection::new(rows);

        let last_points = self.last_points.select(&rows);
        let persistence_errors = space.panel_distances(&last_points, truths);

        let mut displacements = self.velocities.select(&rows);
        for k in 0..space.dimension {
            for entry in displacements.column_mut(k) {
                *entry *= steps_ahead;
            }
        }
        // `panel_points` is the exponential map, applied to each row.
        let drifted = space.panel_points(&last_points, &displacements);
        // The distance is computed with the true point as its base point. A covariance matrix that has drifted far can
        // be too ill-conditioned to serve as the base point.
        let mut drift_errors = space.panel_distances(truths, &drifted);

        // Where drift overflows f64, its error is estimated as √(displacement² + error of persistence²), as if the
        // displacement were at a right angle to the true movement.
        for part in 0..space.parts.len() {
            let are_all_finite = are_within(drift_errors.column(part), f64::MAX);
            if are_all_finite {
                continue;
            }
            let errors = drift_errors.column_mut(part).iter_mut().zip(persistence_errors.column(part));
            for (case, (drift_error, &persistence_error)) in errors.enumerate() {
                if !drift_error.is_finite() && persistence_error.is_finite() {
                    let displacement: Vec<f64> = displacements.row(case).collect();
                    let length = space.lengths(&displacement).nth(part).unwrap_or(0.0);
                    *drift_error = length.hypot(persistence_error);
                }
            }
        }
        // `pooled` averages the errors of those parts that are reported as one quantity.
        ([last_points, drifted], [persistence_errors, drift_errors].map(|errors| space.pooled(errors)))
    }
}

/// Fills in one factor's velocity at the cutoffs that have no point one step earlier. The velocity is then taken from
/// the factor's latest observation before the cutoff. If there is none, the velocity is 0 and drift equals persistence.
fn fill_missing_velocities(setting: &Setting, timeline: &Timeline, factor_index: usize, velocities: &mut Panel) {
    let space = setting.space();
    let factor = &space.factors[factor_index];

    // Each pair is `(y, x)`: the point at a cutoff, and the latest point observed before it.
    let mut pairs: Vec<Pair> = Vec::new();
    // For each pair, the row of its cutoff and `−step / elapsed time`, which turns `log_y(x)` into a velocity.
    let mut scalings: Vec<(usize, f64)> = Vec::new();
    for (row, cutoff) in timeline.cutoffs.iter().enumerate() {
        // `factor.tangent` and `factor.point` are the factor's ranges of coordinates in a tangent vector and in a
        // point. A missing factor is NaN in all its coordinates, so it is enough to test the first.
        if !velocities.column(factor.tangent.start)[row].is_nan() {
            continue;
        }
        for k in factor.tangent.clone() {
            velocities.column_mut(k)[row] = 0.0;
        }
        let point = |index: usize| &cutoff.series.point(space, index)[factor.point.clone()];
        let is_observed = |index: usize| !point(index)[0].is_nan();
        if is_observed(cutoff.index)
            && let Some(earlier) = (0..cutoff.index).rfind(|&index| is_observed(index))
        {
            pairs.push((point(cutoff.index), point(earlier)));
            scalings.push((row, setting.step as f64 / (cutoff.series.times[earlier] - cutoff.time()) as f64));
        }
    }

    // `only` is the space of this factor alone, and `coordinates` gives `log_y(x)` for each pair.
    let logarithms = space.only(factor_index).coordinates(&pairs);
    for ((row, multiplier), logarithm) in scalings.into_iter().zip(logarithms.chunks_exact(factor.tangent.len())) {
        for (k, entry) in factor.tangent.clone().zip(logarithm) {
            velocities.column_mut(k)[row] = multiplier * entry;
        }
    }
}
