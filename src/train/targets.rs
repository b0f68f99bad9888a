//! What followed each training window: the one place where learning looks past a cutoff.

use super::split::Window;
use crate::data::Timeline;
use crate::manifold::{Kind, Part};
use crate::predict::Targets;
use crate::setting::Setting;
use crate::util::linalg::{Panel, Selection, dot, norm, scaled};
use crate::util::memo::Memo;
use std::f64::consts::{PI, TAU};
use std::sync::Arc;

/// A logarithm whose cosine with the expected motion is below this lies near a conjugate point.
/// Its direction is then noise, and every direction serves.
const ALIGNED: f64 = 0.95;
/// 128 MB of targets are kept, since each predictor and each unwrapping asks for them again.
const KEPT_NUMBERS: usize = 1 << 24;

/// Whether the part's geodesics close after a length of 2π.
fn is_periodic(part: &&Part) -> bool {
    matches!(part.kind, Some(Kind::Earth | Kind::Sphere(_) | Kind::Angle { .. } | Kind::Rotation(_)))
}

/// Adds to a logarithm the whole turns that bring it nearest to `expected`.
fn unwrap(log: &mut [f64], expected: &[f64]) {
    let (length, reach) = (norm(log), norm(expected));
    let along = dot(log, expected) / reach;
    let signed = length.copysign(along);
    let turns = ((reach - signed) / TAU).round();
    if turns >= 1.0 {
        let direction =
            if along.abs() > ALIGNED * length { scaled(log, signed.recip()) } else { scaled(expected, reach.recip()) };
        log.copy_from_slice(&scaled(&direction, signed + turns * TAU));
    }
}

/// The targets of some windows.
pub(crate) struct Futures<'a> {
    setting: &'a Setting,
    /// Of the windows' cutoffs.
    timeline: &'a Timeline<'a>,
    windows: &'a [Window<'a>],
    /// Where each row's coordinates are taken.
    origins: &'a Panel,
    /// The largest angle that a periodic part turns in one step; 0 if coordinates do not follow the series.
    fastest_turn: f64,
    known: Memo<usize, Targets, KEPT_NUMBERS>,
}

impl<'a> Futures<'a> {
    /// In coordinates at each cutoff.
    pub fn new(setting: &'a Setting, timeline: &'a Timeline<'a>, windows: &'a [Window<'a>]) -> Self {
        let mut futures = Self::around(setting, timeline, windows, &timeline.points);
        let steps = futures.targets(1);
        for part in setting.space().parts.iter().filter(is_periodic) {
            futures.fastest_turn = steps.lengths(part).into_iter().fold(futures.fastest_turn, f64::max);
        }
        futures
    }

    /// In coordinates at other points, which no turn is counted from.
    pub fn around(
        setting: &'a Setting,
        timeline: &'a Timeline<'a>,
        windows: &'a [Window<'a>],
        origins: &'a Panel,
    ) -> Self {
        Self { setting, timeline, windows, origins, fastest_turn: 0.0, known: Memo::default() }
    }

    pub fn targets(&self, lead: usize) -> Arc<Targets> {
        let space = self.setting.space();
        self.known.get(lead, self.windows.len() * (space.dimension + 1), || {
            let (rows, mut motions) = self.displacements(lead);
            // If a series could pass half a turn by then, its pace halfway there tells how often it did.
            if lead > 1 && self.fastest_turn * lead as f64 > PI {
                self.add_whole_turns(lead, &rows, &mut motions);
            }
            motions.scale((lead as f64).recip());
            Targets { lead, rows, motions }
        })
    }

    /// Unwraps the `displacements` of some rows by the pace at half the lead.
    fn add_whole_turns(&self, lead: usize, rows: &[usize], displacements: &mut Panel) {
        let halfway = self.targets(lead.div_ceil(2));
        let earlier_cases = halfway.cases_at(rows);
        for part in self.setting.space().parts.iter().filter(is_periodic) {
            let lengths = displacements.row_lengths(part.tangent.clone());
            let paces = halfway.lengths(part);
            for (case, earlier) in earlier_cases.iter().enumerate() {
                // The logarithm is the nearest already unless it is half a turn from the expected one.
                let Some(earlier) = earlier.filter(|&earlier| lengths[case] + paces[earlier] * lead as f64 >= PI)
                else {
                    continue;
                };
                let expected: Vec<f64> = halfway.motions.row(earlier).map(|pace| pace * lead as f64).collect();
                let mut log: Vec<f64> = displacements.row(case).collect();
                unwrap(&mut log[part.tangent.clone()], &expected[part.tangent.clone()]);
                displacements.set_row(case, &log);
            }
        }
    }

    /// Those rows that have room and a truth at `lead`, and the truths' coordinates.
    fn displacements(&self, lead: usize) -> (Vec<usize>, Panel) {
        let (rows, truths) = self.setting.truths(self.timeline, lead);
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
        for (angle, expected) in [(1.0, 1.2), (4.0, 3.8), (7.0, 7.5)] {
            let mut log = [0.0, (angle + PI) % TAU - PI];
            unwrap(&mut log, &[0.0, expected]);
            assert_close(&log, &[0.0, angle], 1e-12);
        }
    }
}
