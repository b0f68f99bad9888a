//! The regression targets of training: `Log_origin y(cutoff + lead) / lead`, the mean velocity from an observation
//! (the *cutoff*) to the truth `lead` steps later. Here `y` is the series, and the origin is usually `y(cutoff)`. This
//! is the only place where the predictors' training looks ahead.
//!
//! On a circle, a sphere or the rotations, the logarithm wraps around after half a turn. Targets are therefore phase
//! unwrapped: whole turns are added to come nearest to the *expected* displacement, which extrapolates the target at
//! half the lead. A *part* is a component of the product manifold.

use super::split::TrainingWindow;
use crate::data::Timeline;
use crate::manifold::{Kind, Part};
use crate::predict::Targets;
use crate::setting::Setting;
use crate::util::linalg::{Panel, Selection, dot, norm, scaled};
use crate::util::memo::Memo;
use std::f64::consts::{PI, TAU};
use std::sync::Arc;

/// A logarithm keeps its axis if the absolute cosine of its angle with the expected displacement exceeds this.
/// A lower cosine means that the truth lies near a conjugate point, where that axis is mostly noise.
const ALIGNED: f64 = 0.95;
/// The size of the cache of targets, in numbers (128 MB). The cache pays because each predictor and each unwrapping
/// asks for the same targets again.
const KEPT_NUMBERS: usize = 1 << 24;

/// Whether the part's geodesics close after a length of 2π.
fn is_periodic(part: &&Part) -> bool {
    matches!(part.kind, Some(Kind::Earth | Kind::Sphere(_) | Kind::Angle { .. } | Kind::Rotation(_)))
}

/// Adds to a logarithm the whole turns that bring it nearest to `expected`.
fn unwrap(log: &mut [f64], expected: &[f64]) {
    let length = norm(log);
    let expected_length = norm(expected);
    // `along` is the component of `log` in the expected direction. The length of `log` gets the sign of that component,
    // so that it can be compared with the expected length.
    let along = dot(log, expected) / expected_length;
    let signed_length = length.copysign(along);
    let turns = ((expected_length - signed_length) / TAU).round();
    // A logarithm is at most half a turn long, so turns never have to be taken away.
    if turns >= 1.0 {
        let direction = if along.abs() > ALIGNED * length {
            scaled(log, signed_length.recip())
        } else {
            scaled(expected, expected_length.recip())
        };
        log.copy_from_slice(&scaled(&direction, signed_length + turns * TAU));
    }
}

/// Computes and caches the targets of some training examples (*windows*). A *row* is the index of a window. Only some
/// rows have a truth at a given lead, and a *case* is an index into the list of those rows.
pub(crate) struct TargetCache<'a> {
    setting: &'a Setting,
    /// A row for each window's cutoff.
    timeline: &'a Timeline<'a>,
    windows: &'a [TrainingWindow<'a>],
    /// The base point of each row's logarithm.
    origins: &'a Panel,
    /// The largest angle that a periodic part covers in one step, over all windows. A value of 0 disables unwrapping.
    fastest_turn: f64,
    cache: Memo<usize, Targets, KEPT_NUMBERS>,
}

impl<'a> TargetCache<'a> {
    /// Targets in normal coordinates at each cutoff, with unwrapping.
    pub fn new(setting: &'a Setting, timeline: &'a Timeline<'a>, windows: &'a [TrainingWindow<'a>]) -> Self {
        let mut target_cache = Self::around(setting, timeline, windows, &timeline.points);
        let one_step_targets = target_cache.targets(1);
        for part in setting.space().parts.iter().filter(is_periodic) {
            target_cache.fastest_turn =
                one_step_targets.lengths(part).into_iter().fold(target_cache.fastest_turn, f64::max);
        }
        target_cache
    }

    /// Targets in normal coordinates at the given `origins`, without unwrapping.
    pub fn around(
        setting: &'a Setting,
        timeline: &'a Timeline<'a>,
        windows: &'a [TrainingWindow<'a>],
        origins: &'a Panel,
    ) -> Self {
        Self { setting, timeline, windows, origins, fastest_turn: 0.0, cache: Memo::default() }
    }

    /// The targets at `lead`. Their `motions` are the mean velocities, one for each case.
    pub fn targets(&self, lead: usize) -> Arc<Targets> {
        let space = self.setting.space();
        // Each row stores its velocity and its index.
        let numbers_stored = self.windows.len() * (space.dimension + 1);
        self.cache.get(lead, numbers_stored, || {
            // `motions` holds displacements until it is divided by the lead.
            let (rows, mut motions) = self.displacements(lead);
            // Unwrapping is needed only if some series could pass half a turn within this lead.
            if lead > 1 && self.fastest_turn * lead as f64 > PI {
                self.add_whole_turns(lead, &rows, &mut motions);
            }
            motions.scale((lead as f64).recip());
            Targets { lead, rows, motions }
        })
    }

    /// Unwraps the `displacements` of some rows, guided by their targets at half the lead.
    fn add_whole_turns(&self, lead: usize, rows: &[usize], displacements: &mut Panel) {
        let halfway = self.targets(lead.div_ceil(2));
        // For each row, the index of its target in `halfway`, if it has one.
        let halfway_cases = halfway.cases_at(rows);
        for part in self.setting.space().parts.iter().filter(is_periodic) {
            let lengths = displacements.row_lengths(part.tangent.clone());
            let speeds = halfway.lengths(part);
            for (case, halfway_case) in halfway_cases.iter().enumerate() {
                let Some(halfway_case) = *halfway_case else { continue };
                // The sum of the two lengths bounds the distance between the logarithm and the expected displacement.
                // If that distance is under half a turn, nothing needs unwrapping.
                let may_wrap = lengths[case] + speeds[halfway_case] * lead as f64 >= PI;
                if !may_wrap {
                    continue;
                }
                let expected: Vec<f64> =
                    halfway.motions.row(halfway_case).map(|velocity| velocity * lead as f64).collect();
                let mut log: Vec<f64> = displacements.row(case).collect();
                unwrap(&mut log[part.tangent.clone()], &expected[part.tangent.clone()]);
                displacements.set_row(case, &log);
            }
        }
    }

    /// The rows whose truth at `lead` is observed and clear of held-out data, and the coordinates of those truths.
    fn displacements(&self, lead: usize) -> (Vec<usize>, Panel) {
        let (rows, truths) = self.setting.truths(self.timeline, lead);
        // `room` is how far a window may look ahead before it meets held-out data.
        let has_room = |&case: &usize| self.windows[rows[case]].room >= self.setting.step * lead as i128;
        let cases: Vec<usize> = (0..rows.len()).filter(has_room).collect();
        let rows: Vec<usize> = cases.iter().map(|&case| rows[case]).collect();
        let origins = self.origins.select(&Selection::new(&rows));
        (rows, self.setting.space().panel_coordinates(&origins, &truths.select(&Selection::new(&cases))))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::assert_close;

    #[test]
    fn a_logarithm_takes_the_whole_turns_that_continue_the_motion() {
        // Each true angle is wrapped into [−π, π), and must be recovered from a rough guess.
        for (angle, expected) in [(1.0, 1.2), (4.0, 3.8), (7.0, 7.5)] {
            let mut log = [0.0, (angle + PI) % TAU - PI];
            unwrap(&mut log, &[0.0, expected]);
            assert_close(&log, &[0.0, angle], 1e-12);
        }
    }
}
