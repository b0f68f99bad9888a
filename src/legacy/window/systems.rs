//! The matrices of a forecast's problem, which windows with the same gaps and times share.

use super::curve::WindowCurve;
use crate::legacy::features::{Conditional, Encoder, Features, Layout, Pattern, mark_changes};
use crate::legacy::predict::Linearisation;
use crate::manifold::Space;
use crate::util::linalg;
use crate::util::linalg::{Matrix, Panel};
use std::collections::HashMap;

/// Times that differ by less than one over this, on the curve's clock, share a preconditioner.
const TIME_RESOLUTION: f64 = 1024.0;

/// Rows with the same gaps and nearly the same times.
pub(super) struct Alike {
    /// A position in the features' gaps.
    pub gaps: usize,
    pub rounded_times: Vec<i32>,
}

/// Adding first makes the cast, which is much faster than `round`, right for times down to −1.
fn rounded(time: f64) -> i32 {
    ((time + 1.0) * TIME_RESOLUTION + 0.5) as i32 - TIME_RESOLUTION as i32
}

impl Alike {
    /// The groups among the rows, and each row's position in that list.
    pub fn groups(features: &Features, times: &Panel) -> (Vec<Self>, Vec<usize>) {
        let mut changed: Vec<bool> = (0..times.rows()).map(|row| row == 0).collect();
        mark_changes(&mut changed, &features.gaps_of_row);
        (0..times.width()).for_each(|slot| mark_changes(&mut changed, times.column(slot)));

        let (mut groups, mut positions) = (Vec::new(), HashMap::new());
        let (mut group_of_row, mut position) = (Vec::with_capacity(changed.len()), 0);
        for (row, changed) in changed.into_iter().enumerate() {
            if changed {
                let (gaps, rounded_times) =
                    (features.gaps_of_row[row], times.row(row).map(rounded).collect::<Vec<_>>());
                position = *positions.entry((gaps, rounded_times.clone())).or_insert_with(|| {
                    groups.push(Self { gaps, rounded_times });
                    groups.len() - 1
                });
            }
            group_of_row.push(position);
        }
        (groups, group_of_row)
    }

    /// The times that stand for the group's: a node's own wherever they round to that.
    pub fn times(&self, curve: &WindowCurve) -> Vec<f64> {
        let time = |(slot, &own): (usize, &i32)| {
            let nominal = curve.time((curve.lag - slot) as f64);
            if rounded(nominal) == own { nominal } else { f64::from(own) / TIME_RESOLUTION }
        };
        self.rounded_times.iter().enumerate().map(time).collect()
    }
}

/// What the prior conditions on: the known context, and none of the window's nodes.
pub(super) fn known_context(known: &[bool], layout: &Layout) -> Pattern {
    known.iter().enumerate().map(|(k, &known)| known && k < layout.first_node).collect()
}

/// The covariance of a window's nodes, relative to the cutoff, when these features are uncertain.
pub(super) fn node_covariance(
    space: &Space,
    encoder: &Encoder,
    layout: &Layout,
    uncertain: &Conditional,
    linearisation: &Linearisation,
) -> Matrix {
    let (dimension, end) = (space.dimension, layout.size - layout.first_node + space.dimension);
    let mut to_nodes = Matrix::zeros(end + dimension, uncertain.unknown.len());
    for (column, &feature) in uncertain.unknown.iter().enumerate() {
        if feature >= layout.first_node {
            to_nodes[(feature - layout.first_node, column)] = encoder.distribution.scale(feature);
        }
        to_nodes.view_mut((end, column), (dimension, 1)).copy_from(&linearisation.slopes.column(feature));
    }
    let mut covariance = &to_nodes * &uncertain.covariance * to_nodes.transpose();
    let mut of_end = covariance.view_mut((end, end), (dimension, dimension));
    of_end += &linearisation.noise;
    covariance
}

/// `S`, for windows in which these features are known.
pub(super) fn precision(
    features: &Features,
    curve: &WindowCurve,
    known: &[bool],
    linearisation: &Linearisation,
) -> Matrix {
    let Features { space, encoder, layout, .. } = features;
    let uncertain = encoder.distribution.given(&known_context(known, layout));
    let mut nodes = node_covariance(space, encoder, layout, &uncertain, linearisation);
    // The cutoff is always observed, so any variance for it gives the same flat solution.
    // One spread keeps S well conditioned.
    for (k, spread) in (curve.lag * space.dimension..).zip(space.per_coordinate(&encoder.spreads)) {
        nodes[(k, k)] += spread * spread;
    }
    linalg::inverse(&curve.control_covariance(&nodes))
}
