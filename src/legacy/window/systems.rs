//! The prior precision `S` of a window's control points, and the grouping of forecasts that can share it.
//!
//! A *window* is a short Bézier curve. Its *nodes* are the positions at the last few steps, at the *cutoff* (the
//! last observation), and one step ahead (the *end*). The nodes are jointly Gaussian given the *context*, which is
//! all the other features.

use super::curve::WindowCurve;
use crate::legacy::features::{Conditional, Encoder, FeatureLayout, Features, Pattern, mark_changes};
use crate::legacy::predict::Linearisation;
use crate::manifold::Space;
use crate::util::linalg;
use crate::util::linalg::{Matrix, Panel};
use std::collections::HashMap;

/// Curve parameters are rounded to multiples of one over this. Rows that then agree share a preconditioner.
const TIME_RESOLUTION: f64 = 1024.0;

/// Rows with the same missing features and the same rounded times.
pub(super) struct RowGroup {
    /// An index into [`Features::gaps`].
    pub gaps: usize,
    pub rounded_times: Vec<i32>,
}

/// The nearest integer to `time · TIME_RESOLUTION`. A cast is much faster than `round` but truncates towards 0, so
/// the time, which is at least −1, is shifted by 1 first.
fn rounded(time: f64) -> i32 {
    ((time + 1.0) * TIME_RESOLUTION + 0.5) as i32 - TIME_RESOLUTION as i32
}

impl RowGroup {
    /// The groups among the rows, and each row's position in that list.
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

    /// The curve parameters that represent the group. Where a node's nominal time rounds to the group's, it is used
    /// exactly.
    pub fn times(&self, curve: &WindowCurve) -> Vec<f64> {
        let time = |(slot, &rounded_time): (usize, &i32)| {
            let nominal = curve.time((curve.lag - slot) as f64);
            if rounded(nominal) == rounded_time { nominal } else { f64::from(rounded_time) / TIME_RESOLUTION }
        };
        self.rounded_times.iter().enumerate().map(time).collect()
    }
}

/// What the prior conditions on: the known context, and none of the window's nodes.
pub(super) fn known_context(known: &[bool], layout: &FeatureLayout) -> Pattern {
    known.iter().enumerate().map(|(k, &known)| known && k < layout.first_node).collect()
}

/// The covariance of a window's nodes, as displacements from the cutoff, when the `uncertain` features are not
/// known.
pub(super) fn node_covariance(
    space: &Space,
    encoder: &Encoder,
    layout: &FeatureLayout,
    uncertain: &Conditional,
    linearisation: &Linearisation,
) -> Matrix {
    let dimension = space.dimension;
    let past_coordinates = layout.size - layout.first_node;
    // The rows of the end come after those of the past nodes and of the cutoff.
    let end = past_coordinates + dimension;

    // The linear map from the uncertain features to the nodes.
    let mut to_nodes = Matrix::zeros(end + dimension, uncertain.unknown.len());
    for (column, &feature) in uncertain.unknown.iter().enumerate() {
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
    let Features { space, encoder, layout, .. } = features;
    let uncertain = encoder.distribution.given(&known_context(known, layout));
    let mut nodes = node_covariance(space, encoder, layout, &uncertain, linearisation);

    // The cutoff has variance 0 so far. It is always observed, so any variance gives the same solution in flat
    // space, and the square of a typical step (the spread) keeps `S` well conditioned.
    for (k, spread) in (curve.lag * space.dimension..).zip(space.per_coordinate(&encoder.spreads)) {
        nodes[(k, k)] += spread * spread;
    }
    linalg::inverse(&curve.control_covariance(&nodes))
}
