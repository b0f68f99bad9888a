//! What followed each training window: the one place where a prior looks past a cutoff.

use super::design::Anchoring;
use super::history::History;
use super::learn::Windows;
use crate::linalg::{Selection, dot, norm, scaled};
use crate::manifold::{Kind, Part};
use std::f64::consts::{PI, TAU};

/// Whether the part's geodesics close after a length of 2π.
fn is_periodic(part: &&Part) -> bool {
    matches!(part.kind, Some(Kind::Earth | Kind::Sphere(_) | Kind::Rotation { .. }))
}

/// Adds to a logarithm the whole turns that bring it nearest to `expected`.
fn unwrap(log: &mut [f64], expected: &[f64]) {
    let (length, reach) = (norm(log), norm(expected));
    let along = dot(log, expected) / reach;
    let signed = length.copysign(along);
    let turns = ((reach - signed) / TAU).round();
    if turns >= 1.0 {
        // Near a conjugate point the logarithm's direction is noise, and every direction serves.
        let direction =
            if along.abs() > 0.95 * length { scaled(log, signed.recip()) } else { scaled(expected, reach.recip()) };
        log.copy_from_slice(&scaled(&direction, signed + turns * TAU));
    }
}

impl History<'_> {
    /// Those rows that have a truth at `lead`, and the truths' coordinates.
    fn futures(&self, lead: usize) -> (Vec<usize>, Vec<f64>) {
        let (rows, truths) = self.setting.truths(&self.timeline, lead);
        let coordinates = self.setting.space().panel_coordinates(&self.anchors.select(&Selection::new(&rows)), &truths);
        (rows, coordinates.by_rows())
    }

    /// The largest angle that a periodic part turns in one step; 0 if coordinates do not follow the series.
    pub fn fastest_turn(&self) -> f64 {
        let space = self.setting.space();
        let periodic = || space.parts.iter().filter(is_periodic);
        if self.anchoring != Anchoring::Anchored || periodic().next().is_none() {
            return 0.0;
        }
        let steps = self.futures(1).1;
        let turns = steps
            .chunks_exact(space.dimension)
            .flat_map(|step| periodic().map(|part| norm(&step[part.tangent.clone()])));
        turns.fold(0.0, f64::max)
    }
}

impl Windows<'_> {
    /// Those rows that have a truth at `lead`, and the displacement per step that leads to it.
    ///
    /// If a series could pass half a turn by then, its pace halfway there tells how often it did.
    pub(super) fn targets(&self, lead: usize) -> (Vec<usize>, Vec<f64>) {
        let (space, (rows, mut targets)) = (self.history.setting.space(), self.history.futures(lead));
        let halfway = (lead > 1 && self.fastest_turn * lead as f64 > PI).then(|| self.targets(lead.div_ceil(2)));
        for (&row, target) in rows.iter().zip(targets.chunks_exact_mut(space.dimension)) {
            if let Some((rows, paces)) = &halfway
                && let Ok(case) = rows.binary_search(&row)
            {
                for part in space.parts.iter().filter(is_periodic) {
                    let pace = &paces[case * space.dimension..][part.tangent.clone()];
                    unwrap(&mut target[part.tangent.clone()], &scaled(pace, lead as f64));
                }
            }
            for (entry, last) in target.iter_mut().zip(self.history.last.row(row)) {
                *entry = (*entry - last) / lead as f64;
            }
        }
        (rows, targets)
    }
}
