//! The prior precision `S` of a window's control points, and the grouping of forecasts that can share it.
//!
//! A *window* is a short Bézier curve. Its *nodes* are the positions at the last few steps, at the *cutoff* (the
//! last observation), and one step ahead (the *end*). The nodes are jointly Gaussian given the *context*, which is
//! all the other features. A *row* is one forecast, and the curve has one parameter value (*time*) per observation.

use super::curve::WindowCurve;
use crate::legacy::features::{Conditional, Encoder, FeatureLayout, Features, Pattern, mark_changes};
use crate::legacy::predict::Linearisation;
use crate::manifold::Space;
use crate::util::linalg;
use crate::util::linalg::{Matrix, Panel};
use std::collections::HashMap;

/// The times are rounded to multiples of `1 / TIME_RESOLUTION`. Rows whose rounded times agree can share the solver's
/// preconditioner.
const TIME_RESOLUTION: f64 = 1024.0;

/// Rows with the same missing features and the same rounded times.
pub(super) struct RowGroup {
    /// An index into [`Features::gaps`], which lists the patterns of missing features.
    pub gaps: usize,
    pub rounded_times: Vec<i32>,
}

/// The nearest integer to `time · TIME_RESOLUTION`. A cast is much faster than `round` but truncates towards 0, so
/// the time, which is at least −1, is shifted by 1 first.
fn rounded(time: f64) -> i32 {
    ((time + 1.0) * TIME_RESOLUTION + 0.5) as i32 - TIME_RESOLUTION as i32
}

impl RowGroup {
    /// The groups among the rows, and the index of each row's group. `times` has a column (slot) for each observed
    /// node.
    pub fn groups(features: &Features, times: &Panel) -> (Vec<Self>, Vec<usize>) {
        // Neighbouring rows are mostly in the same group, so a group is looked up only where something changes.
        let mut changed: Vec<bool> = (0..times.rows()).map(|row| row == 0).collect();
        mark_changes(&mut changed, &features.gaps_of_row);
        for slot in 0..times.width() {
            mark_changes(&mut changed, times.column(slot));
        }

        let mut groups = Vec::new();
        let mut positions = HashMap::new();
        let mut group_of_row = Vec::with_capacity(changed.len());
        let mut position = 0;
        for (row, changed) in changed.into_iter().enumerate() {
            if changed {
                let gaps = features.gaps_of_row[row];
                let rounded_times: Vec<i32> = times.row(row).map(rounded).collect();
                position = *positions.entry((gaps, rounded_times.clone())).or_insert_with(|| {
                    groups.push(Self { gaps, rounded_times });
                    groups.len() - 1
                });
            }
            group_of_row.push(position);
        }
        (groups, group_of_row)
    }

    /// The curve parameters that represent the group. A node's nominal time is the one it has under regular sampling.
    /// That exact time is used if it rounds to the group's time, and the rounded time is used otherwise.
    pub fn times(&self, curve: &WindowCurve) -> Vec<f64> {
        let time = |(slot, &rounded_time): (usize, &i32)| {
            // `curve.time` takes a number of steps before the cutoff. Slot 0 is the oldest node, `lag` steps back.
            let nominal = curve.time((curve.lag - slot) as f64);
            if rounded(nominal) == rounded_time { nominal } else { f64::from(rounded_time) / TIME_RESOLUTION }
        };
        self.rounded_times.iter().enumerate().map(time).collect()
    }
}

/// Marks the features that the prior conditions on: those that are `known` and belong to the context. The context
/// comes first among the features, and the past nodes begin at `layout.first_node`.
pub(super) fn known_context(known: &[bool], layout: &FeatureLayout) -> Pattern {
    known.iter().enumerate().map(|(k, &known)| known && k < layout.first_node).collect()
}

/// The covariance of a window's nodes, as displacements from the cutoff. `uncertain` is the conditional distribution
/// of the features that are not known. `linearisation` gives the end as a linear function of the features, plus
/// noise.
pub(super) fn node_covariance(
    space: &Space,
    encoder: &Encoder,
    layout: &FeatureLayout,
    uncertain: &Conditional,
    linearisation: &Linearisation,
) -> Matrix {
    let dimension = space.dimension;
    let past_coordinates = layout.size - layout.first_node;
    // The coordinates of the end come after those of the past nodes and of the cutoff.
    let end = past_coordinates + dimension;

    // The linear map from the uncertain features to the nodes.
    let mut to_nodes = Matrix::zeros(end + dimension, uncertain.unknown.len());
    for (column, &feature) in uncertain.unknown.iter().enumerate() {
        // A past node is itself a feature. Features are standardised, and `scale` restores the data's unit.
        if feature >= layout.first_node {
            to_nodes[(feature - layout.first_node, column)] = encoder.distribution.scale(feature);
        }
        to_nodes.view_mut((end, column), (dimension, 1)).copy_from(&linearisation.slopes.column(feature));
    }
    let mut covariance = &to_nodes * &uncertain.covariance * to_nodes.transpose();
    let mut end_block = covariance.view_mut((end, end), (dimension, dimension));
    end_block += &linearisation.noise;
    covariance
}

/// The precision `S` of the control points, for windows in which these features are known.
pub(super) fn precision(
    features: &Features,
    curve: &WindowCurve,
    known: &[bool],
    linearisation: &Linearisation,
) -> Matrix {
    // The prior conditions on the known context only, so the past nodes count as uncertain even if observed.
    let Features { space, encoder, layout, .. } = features;
    let uncertain = encoder.distribution.given(&known_context(known, layout));
    let mut nodes = node_covariance(space, encoder, layout, &uncertain, linearisation);

    // Displacements are measured from the cutoff, so its own variance is 0 and `nodes` is singular. The cutoff is
    // always observed, so in flat space any variance for it gives the same solution. The square of a typical step
    // (the spread) keeps `S` well conditioned.
    for (k, spread) in (curve.lag * space.dimension..).zip(space.per_coordinate(&encoder.spreads)) {
        nodes[(k, k)] += spread * spread;
    }
    linalg::inverse(&curve.control_covariance(&nodes))
}
