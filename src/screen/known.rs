//! Series as they were known at each cutoff, after screening.

use super::scan::{Doubt, Verdicts};
use super::{Response, StrayTally};
use crate::data::{Cutoff, Series};
use crate::manifold::Space;
use std::collections::HashMap;
use std::ops::Range;

/// A copy keeps at least 256 rows and 550 steps before a cutoff, which is as far as a forecast and its region look back.
const ROWS_KEPT: usize = 256;
const STEPS_KEPT: i128 = 550;
/// A doubtful observation's stand-in continues the last step for at most three times its length.
const LONGEST_CONTINUATION: f64 = 3.0;

/// A series that has any verdict.
struct Troubled {
    verdicts: Verdicts,
    /// The rows at which the past came to look different, in rising order.
    revisions: Vec<usize>,
}

/// Some series with their verdicts.
pub(crate) struct Screened<'a> {
    space: &'a Space,
    all: &'a [Series],
    /// By the address of the series.
    troubled: HashMap<usize, Troubled>,
    response: Response,
}

/// Some cutoffs with only the observations that were believed at each.
pub(crate) struct Known<'a> {
    cutoffs: Vec<Cutoff<'a>>,
    /// The series that replace those of some cutoffs, with the positions of those.
    copies: Vec<(Range<usize>, Series)>,
    /// By position: per part, how far a doubtful last observation is from where the series was heading.
    pub doubts: Vec<(usize, Vec<f64>)>,
}

impl Known<'_> {
    pub fn cutoffs(&self) -> Vec<Cutoff<'_>> {
        let mut cutoffs = self.cutoffs.clone();
        for (positions, series) in &self.copies {
            for cutoff in &mut cutoffs[positions.clone()] {
                *cutoff = Cutoff { series, index: series.times.partition_point(|&time| time < cutoff.time()) };
            }
        }
        cutoffs
    }
}

fn address(series: &Series) -> usize {
    std::ptr::from_ref(series).addr()
}

/// Some rows of a series, with each factor missing where `is_left_out(row, factor)`. A row that keeps no factor goes.
pub(super) fn without(
    space: &Space,
    series: &Series,
    rows: impl Iterator<Item = usize>,
    is_left_out: impl Fn(usize, usize) -> bool,
) -> Series {
    let factors = 0..space.factors.len();
    let is_kept = |row, factor| series.has_factor(space, row, factor) && !is_left_out(row, factor);
    let rows: Vec<usize> = rows.filter(|&row| factors.clone().any(|factor| is_kept(row, factor))).collect();
    let mut kept = series.select(&rows);
    for (&row, point) in rows.iter().zip(kept.points.chunks_exact_mut(space.size)) {
        for factor in factors.clone().filter(|&factor| is_left_out(row, factor)) {
            point[space.factors[factor].point.clone()].fill(f64::NAN);
        }
    }
    kept
}

impl Verdicts {
    /// Whether an observation was known to be a stray by the row `now`.
    fn is_ruled_out(&self, row: usize, factor: usize, now: usize) -> bool {
        let found = self.strays.binary_search_by_key(&(row, factor), |stray| (stray.row, stray.factor));
        found.is_ok_and(|found| self.strays[found].known_at <= now)
    }

    /// The row at which a factor's motion began, as far as was known by the row `now`.
    fn motion_start(&self, factor: usize, now: usize) -> usize {
        let mut latest_first = self.restarts.iter().rev();
        latest_first
            .find(|restart| restart.factor == factor && restart.in_force.contains(&now))
            .map_or(0, |restart| restart.row)
    }

    fn doubts_at(&self, row: usize) -> &[Doubt] {
        let rest = &self.doubts[self.doubts.partition_point(|doubt| doubt.row < row)..];
        &rest[..rest.partition_point(|doubt| doubt.row == row)]
    }
}

impl Troubled {
    fn new(verdicts: Verdicts) -> Self {
        let mut revisions: Vec<usize> = verdicts.strays.iter().map(|stray| stray.known_at).collect();
        revisions.extend(verdicts.restarts.iter().map(|restart| restart.in_force.start));
        revisions.sort_unstable();
        Self { verdicts, revisions }
    }

    fn revisions_by(&self, row: usize) -> usize {
        self.revisions.partition_point(|&revision| revision <= row)
    }

    /// Whether the same past was believed at two rows, and neither was in doubt.
    fn see_same_past(&self, a: usize, b: usize) -> bool {
        self.revisions_by(a) == self.revisions_by(b)
            && [a, b].iter().all(|&row| self.verdicts.doubts_at(row).is_empty())
    }
}

impl<'a> Screened<'a> {
    pub(super) fn new(space: &'a Space, all: &'a [Series], verdicts: Vec<Verdicts>, response: Response) -> Self {
        let mut troubled = HashMap::new();
        for (series, verdicts) in all.iter().zip(verdicts) {
            if !verdicts.doubts.is_empty() {
                troubled.insert(address(series), Troubled::new(verdicts));
            }
        }
        Self { space, all, troubled, response }
    }

    /// Series in which nothing is screened.
    pub fn unscreened(space: &'a Space, all: &'a [Series]) -> Self {
        Self::new(space, all, Vec::new(), Response::Report)
    }

    /// Whether strays are left out, rather than only pointed out.
    pub fn acts(&self) -> bool {
        self.response != Response::Report
    }

    /// The rows of one of its series that have a stray.
    pub fn stray_rows(&self, series: &Series) -> Vec<usize> {
        let Some(troubled) = self.troubled.get(&address(series)) else { return Vec::new() };
        let mut rows: Vec<usize> = troubled.verdicts.strays.iter().map(|stray| stray.row).collect();
        rows.dedup();
        rows
    }

    pub fn tally(&self) -> StrayTally {
        let mut tally = StrayTally::default();
        for series in self.all {
            tally.add(series, &self.stray_rows(series));
        }
        tally
    }

    /// The series without their strays, for training. A factor's last observation that nothing
    /// confirms is no truth to learn from, so it goes too.
    pub fn cleaned(&self) -> Vec<Series> {
        let cleaned = |series: &Series| {
            let Some(Troubled { verdicts, .. }) = self.troubled.get(&address(series)) else {
                return series.clone();
            };
            let is_unconfirmed = |row: usize, factor: usize| {
                verdicts.doubts_at(row).iter().any(|doubt| doubt.factor == factor)
                    && !(row + 1..series.len()).any(|later| series.has_factor(self.space, later, factor))
            };
            let is_left_out =
                |row, factor| verdicts.is_ruled_out(row, factor, usize::MAX) || is_unconfirmed(row, factor);
            without(self.space, series, 0..series.len(), is_left_out)
        };
        self.all.iter().map(cleaned).collect()
    }

    /// `None` if screening says nothing about any of these cutoffs, which are of its own series.
    pub fn known<'b>(&self, cutoffs: &[Cutoff<'b>], step: i128) -> Option<Known<'b>> {
        if self.troubled.is_empty() {
            return None;
        }
        let mut known = Known { cutoffs: cutoffs.to_vec(), copies: Vec::new(), doubts: Vec::new() };
        let share_a_copy = |a: &Cutoff, b: &Cutoff| {
            std::ptr::eq(a.series, b.series)
                && a.index <= b.index
                && self.troubled.get(&address(a.series)).is_none_or(|troubled| troubled.see_same_past(a.index, b.index))
        };
        let mut end = 0;
        for group in cutoffs.chunk_by(share_a_copy) {
            let positions = end..end + group.len();
            end = positions.end;
            let cutoff = &group[0];
            let Some(troubled) = self.troubled.get(&address(cutoff.series)) else { continue };
            let verdicts = &troubled.verdicts;
            let doubts = verdicts.doubts_at(cutoff.index);
            if !doubts.is_empty() {
                let stand_in = self.stand_in(cutoff, verdicts, doubts);
                known.doubts.push((positions.start, self.space.distances(&[(&stand_in, cutoff.point(self.space))])));
                if self.response == Response::DropDoubtful {
                    let mut copy = self.believed(group, verdicts, doubts, step);
                    let last = copy.points.len() - stand_in.len();
                    copy.points[last..].copy_from_slice(&stand_in);
                    known.copies.push((positions, copy));
                    continue;
                }
            }
            if self.acts() && troubled.revisions_by(cutoff.index) > 0 {
                known.copies.push((positions, self.believed(group, verdicts, &[], step)));
            }
        }
        Some(known)
    }

    /// The cutoff's point, with each doubtful factor moved to where it was heading before its excursion.
    fn stand_in(&self, cutoff: &Cutoff, verdicts: &Verdicts, doubts: &[Doubt]) -> Vec<f64> {
        let (space, series) = (self.space, cutoff.series);
        let mut point = cutoff.point(space).to_vec();
        for &Doubt { factor, first, .. } in doubts {
            let is_believed = |&row: &usize| {
                series.has_factor(space, row, factor) && !verdicts.is_ruled_out(row, factor, cutoff.index)
            };
            let mut earlier = (0..first).rev().filter(is_believed);
            let Some(home) = earlier.next() else { continue };
            let before = earlier.next().unwrap_or(home);
            let last_step = (series.times[home] - series.times[before]).max(1);
            let length = ((cutoff.time() - series.times[home]) as f64 / last_step as f64).min(LONGEST_CONTINUATION);
            let continued = space.geodesics(&[(series.point(space, home), series.point(space, before))], &[-length]);
            let numbers = space.factors[factor].point.clone();
            if continued[numbers.clone()].iter().all(|entry| entry.is_finite()) {
                point[numbers.clone()].copy_from_slice(&continued[numbers]);
            }
        }
        point
    }

    /// The recent observations that were believed at a group of cutoffs, without the excursions that led to `doubts`.
    /// The first of all stays, since it gives the series' age.
    fn believed(&self, group: &[Cutoff], verdicts: &Verdicts, doubts: &[Doubt], step: i128) -> Series {
        let (space, cutoff, series) = (self.space, &group[0], group[0].series);
        // A motion that began within a doubted excursion is doubted with it.
        let motion_start = |factor: usize| {
            let doubt = doubts.iter().find(|doubt| doubt.factor == factor);
            verdicts.motion_start(factor, doubt.map_or(cutoff.index, |doubt| doubt.first))
        };
        let motion_starts: Vec<usize> = (0..space.factors.len()).map(motion_start).collect();
        let is_left_out = |row: usize, factor: usize| {
            row < motion_starts[factor]
                || verdicts.is_ruled_out(row, factor, cutoff.index)
                || doubts.iter().any(|doubt| doubt.factor == factor && (doubt.first..doubt.row).contains(&row))
        };
        let recent = series.times.partition_point(|&time| time < cutoff.time() - STEPS_KEPT * step);
        let start = recent.saturating_sub(1).min(cutoff.index.saturating_sub(ROWS_KEPT));
        let earliest = motion_starts.iter().copied().min().unwrap_or(0);
        let first = (earliest..start).find(|&row| {
            (0..space.factors.len()).any(|factor| series.has_factor(space, row, factor) && !is_left_out(row, factor))
        });
        without(space, series, first.into_iter().chain(start..=group[group.len() - 1].index), is_left_out)
    }
}

#[cfg(test)]
mod tests {
    use crate::data::{Cutoff, UNIT};
    use crate::screen::Screen;
    use crate::testing::Fixture;

    /// A screen for steps of 1, and what `work` makes of its verdicts on `values`.
    fn screened<T>(values: &[f64], work: impl FnOnce(&super::Screened, &crate::data::Series) -> T) -> T {
        let training = Fixture::flat(vec![(0..100).map(f64::from).collect()]);
        let test = Fixture::flat(vec![values.to_vec()]);
        let space = training.setting.space();
        work(
            &Screen::learn(space, &training.data.series, false).screened(space, &test.data.series),
            &test.data.series[0],
        )
    }

    fn strays(values: &[f64]) -> Vec<usize> {
        screened(values, |screened, series| screened.stray_rows(series))
    }

    #[test]
    fn an_excursion_is_ruled_out_and_a_lasting_jump_or_a_faster_series_is_not() {
        assert_eq!(strays(&[0.0, 1.0, 50.0, 3.0, 4.0, -90.0, -90.0, 7.0]), [2, 5, 6]);
        assert_eq!(strays(&[77.0, 1.0, 2.0, 3.0]), [0]);
        assert!(strays(&[0.0, 1.0, 2.0, 12.0, 13.0, 14.0, 15.0, 16.0, 17.0, 18.0]).is_empty());
        assert!(strays(&(0..30).map(|k| f64::from(10 * k)).collect::<Vec<_>>()).is_empty());
        assert!(strays(&[0.0, 10.0, 20.0, 21.0, 22.0]).is_empty());
    }

    #[test]
    fn a_new_motion_has_no_past_unless_it_turns_out_to_be_an_excursion() {
        screened(&[0.0, 1.0, 2.0, 52.0, 102.0, 5.0], |screened, series| {
            let cutoffs: Vec<Cutoff> = series.cutoffs(UNIT).collect();
            let known = screened.known(&cutoffs, UNIT).unwrap();
            let past = |row: usize| known.cutoffs()[row].series.points[..=known.cutoffs()[row].index].to_vec();
            assert_eq!([past(4), past(5)], [&[2.0, 52.0, 102.0][..], &[0.0, 1.0, 2.0, 5.0]]);
        });
    }

    #[test]
    fn a_cutoff_knows_only_the_verdicts_reached_by_then() {
        screened(&[0.0, 1.0, 2.0, 50.0, 51.0, 5.0], |screened, series| {
            let cutoffs: Vec<Cutoff> = series.cutoffs(UNIT).collect();
            let known = screened.known(&cutoffs, UNIT).unwrap();
            let past = |row: usize| known.cutoffs()[row].series.points[..=known.cutoffs()[row].index].to_vec();
            assert_eq!(
                [past(3), past(4), past(5)],
                [&[0.0, 1.0, 2.0, 3.0][..], &[0.0, 1.0, 2.0, 50.0, 51.0], &[0.0, 1.0, 2.0, 5.0]]
            );
            assert_eq!(known.doubts, [(3, vec![47.0])]);
        });
    }
}
