//! Applies the outlier screen's verdicts to series without look-ahead bias.
//!
//! A forecast from a *cutoff* (an observation) may use only the verdicts reached by then. So the same series can have a
//! different cleaned history at each cutoff. A *stray* is a confirmed outlier, a *suspect* is an observation after a
//! jump that is still undecided, and a *factor* is a group of columns that is judged on its own.
//!
//! A *change point* is an abrupt change of velocity, after which earlier observations are of no use to a forecast. A
//! *row* is the index of an observation in its series.

use super::verdicts::{Suspect, Verdicts};
use super::{Response, StrayTally};
use crate::data::{Cutoff, Series};
use crate::manifold::Space;
use std::collections::HashMap;
use std::ops::Range;

/// A cleaned history reaches back at least `ROWS_KEPT` observations, and at least `STEPS_KEPT` of the model's time
/// steps. No forecast looks further back.
const ROWS_KEPT: usize = 256;
const STEPS_KEPT: i128 = 550;
/// A suspect can be replaced by extrapolating from the last two trusted observations. The extrapolation goes at most
/// this many times the distance between those two.
const LONGEST_EXTRAPOLATION: f64 = 3.0;

/// The verdicts on one series. Series without any verdict have no `Findings`.
struct Findings {
    verdicts: Verdicts,
    /// The rows at which a stray or a change point became known, in ascending order. Each revises the history.
    revisions: Vec<usize>,
}

/// Some series with their verdicts.
pub(crate) struct Screened<'a> {
    space: &'a Space,
    series: &'a [Series],
    /// Keyed by the memory address of the series, since a cutoff holds only a reference to its series.
    findings: HashMap<usize, Findings>,
    /// Whether strays are only reported, are dropped, or are dropped with a suspect cutoff being replaced as well.
    response: Response,
}

/// The cleaned histories of a list of cutoffs.
pub(crate) struct Histories<'a> {
    original_cutoffs: Vec<Cutoff<'a>>,
    /// Each cleaned copy of a series, with the range of the cutoffs that use it.
    copies: Vec<(Range<usize>, Series)>,
    /// An entry for each cutoff that is a suspect: its index in the list of cutoffs, and the length of its jump in each
    /// manifold of the product space. That length is the distance from the point that is extrapolated from before the
    /// jump.
    pub suspect_jumps: Vec<(usize, Vec<f64>)>,
}

impl Histories<'_> {
    /// The same cutoffs, pointing into the cleaned copies where there are any.
    pub fn cutoffs(&self) -> Vec<Cutoff<'_>> {
        let mut cutoffs = self.original_cutoffs.clone();
        for (range, series) in &self.copies {
            for cutoff in &mut cutoffs[range.clone()] {
                // A copy lacks some rows, so the cutoff is found again by its time.
                *cutoff = Cutoff { series, index: series.times.partition_point(|&time| time < cutoff.time()) };
            }
        }
        cutoffs
    }
}

fn address(series: &Series) -> usize {
    std::ptr::from_ref(series).addr()
}

/// Copies some rows of a series, with NaN wherever `is_masked(row, factor)`. Rows with nothing left are dropped.
pub(super) fn masked_copy(
    space: &Space,
    series: &Series,
    rows: impl Iterator<Item = usize>,
    is_masked: impl Fn(usize, usize) -> bool,
) -> Series {
    let is_kept = |row, factor| series.has_factor(space, row, factor) && !is_masked(row, factor);
    let rows: Vec<usize> = rows.filter(|&row| (0..space.factors.len()).any(|factor| is_kept(row, factor))).collect();

    let mut copy = series.select(&rows);
    for (&row, point) in rows.iter().zip(copy.points.chunks_exact_mut(space.size)) {
        for (index, factor) in space.factors.iter().enumerate() {
            if is_masked(row, index) {
                point[factor.point.clone()].fill(f64::NAN);
            }
        }
    }
    copy
}

impl Findings {
    fn new(verdicts: Verdicts) -> Self {
        let mut revisions: Vec<usize> = verdicts.strays.iter().map(|stray| stray.known_at).collect();
        revisions.extend(verdicts.change_points.iter().map(|change| change.believed.start));
        revisions.sort_unstable();
        Self { verdicts, revisions }
    }

    /// The number of revisions up to and including `row`.
    fn revisions_by(&self, row: usize) -> usize {
        self.revisions.partition_point(|&revision| revision <= row)
    }

    /// Whether one cleaned copy serves both rows: no revision lies between them, and neither is a suspect.
    fn share_history(&self, a: usize, b: usize) -> bool {
        self.revisions_by(a) == self.revisions_by(b)
            && self.verdicts.suspects_at(a).is_empty()
            && self.verdicts.suspects_at(b).is_empty()
    }
}

impl<'a> Screened<'a> {
    pub(super) fn new(space: &'a Space, series: &'a [Series], verdicts: Vec<Verdicts>, response: Response) -> Self {
        let mut findings = HashMap::new();
        for (series, verdicts) in series.iter().zip(verdicts) {
            if !verdicts.is_empty() {
                findings.insert(address(series), Findings::new(verdicts));
            }
        }
        Self { space, series, findings, response }
    }

    /// The series as they are, with no verdicts.
    pub fn unscreened(space: &'a Space, series: &'a [Series]) -> Self {
        Self::new(space, series, Vec::new(), Response::Report)
    }

    /// Whether strays are dropped, and not only reported.
    pub fn removes_strays(&self) -> bool {
        self.response != Response::Report
    }

    fn findings_on(&self, series: &Series) -> Option<&Findings> {
        self.findings.get(&address(series))
    }

    /// The rows that have a stray, in one of the screened series.
    pub fn stray_rows(&self, series: &Series) -> Vec<usize> {
        let Some(findings) = self.findings_on(series) else { return Vec::new() };
        let mut rows: Vec<usize> = findings.verdicts.strays.iter().map(|stray| stray.row).collect();
        rows.dedup();
        rows
    }

    pub fn tally(&self) -> StrayTally {
        let mut tally = StrayTally::default();
        for series in self.series {
            tally.add(series, &self.stray_rows(series));
        }
        tally
    }

    /// The series without their strays, for training. A suspect at the very end can never be decided, so it is
    /// dropped too.
    pub fn cleaned(&self) -> Vec<Series> {
        let clean = |series: &Series| {
            let Some(Findings { verdicts, .. }) = self.findings_on(series) else {
                return series.clone();
            };
            let is_masked = |row: usize, factor: usize| {
                let is_suspect = verdicts.suspects_at(row).iter().any(|suspect| suspect.factor == factor);
                let is_last = || !(row + 1..series.len()).any(|later| series.has_factor(self.space, later, factor));
                let end_of_series = usize::MAX;
                verdicts.is_ruled_out(row, factor, end_of_series) || (is_suspect && is_last())
            };
            masked_copy(self.space, series, 0..series.len(), is_masked)
        };
        self.series.iter().map(clean).collect()
    }

    /// The cleaned histories of cutoffs of the screened series; `None` if no series has any verdict. `step` is the
    /// duration of the model's time step.
    pub fn histories<'b>(&self, cutoffs: &[Cutoff<'b>], step: i128) -> Option<Histories<'b>> {
        if self.findings.is_empty() {
            return None;
        }
        let can_share_copy = |a: &Cutoff, b: &Cutoff| {
            std::ptr::eq(a.series, b.series)
                && a.index <= b.index
                && self.findings_on(a.series).is_none_or(|findings| findings.share_history(a.index, b.index))
        };

        let mut copies = Vec::new();
        let mut suspect_jumps = Vec::new();
        let mut end = 0;
        for group in cutoffs.chunk_by(can_share_copy) {
            let range = end..end + group.len();
            end = range.end;
            let cutoff = &group[0];
            let Some(findings) = self.findings_on(cutoff.series) else { continue };
            let verdicts = &findings.verdicts;

            // A cutoff that is a suspect is always alone in its group.
            let suspects = verdicts.suspects_at(cutoff.index);
            if !suspects.is_empty() {
                let expected = self.extrapolated_point(cutoff, verdicts, suspects);
                suspect_jumps.push((range.start, self.space.distances(&[(&expected, cutoff.point(self.space))])));
                if self.response == Response::DropSuspects {
                    let mut copy = self.trusted_history(group, verdicts, suspects, step);
                    let last_point_start = copy.points.len() - expected.len();
                    copy.points[last_point_start..].copy_from_slice(&expected);
                    copies.push((range, copy));
                    continue;
                }
            }
            // Before the first revision, the original series is already the cleaned history.
            if self.removes_strays() && findings.revisions_by(cutoff.index) > 0 {
                let no_suspects = &[];
                copies.push((range, self.trusted_history(group, verdicts, no_suspects, step)));
            }
        }
        Some(Histories { original_cutoffs: cutoffs.to_vec(), copies, suspect_jumps })
    }

    /// The cutoff's point, with each suspect factor replaced by a constant-velocity extrapolation from before its jump.
    fn extrapolated_point(&self, cutoff: &Cutoff, verdicts: &Verdicts, suspects: &[Suspect]) -> Vec<f64> {
        let space = self.space;
        let series = cutoff.series;
        let mut point = cutoff.point(space).to_vec();
        for &Suspect { factor, excursion_start, .. } in suspects {
            let is_trusted = |&row: &usize| {
                series.has_factor(space, row, factor) && !verdicts.is_ruled_out(row, factor, cutoff.index)
            };
            let mut trusted_rows = (0..excursion_start).rev().filter(is_trusted);
            let Some(last) = trusted_rows.next() else { continue };
            // With a single trusted observation, the velocity is 0. `max(1)` below then avoids a division by 0.
            let previous = trusted_rows.next().unwrap_or(last);

            let step_ticks = (series.times[last] - series.times[previous]).max(1);
            let steps = ((cutoff.time() - series.times[last]) as f64 / step_ticks as f64).min(LONGEST_EXTRAPOLATION);
            // The geodesic runs from `last` back to `previous`, so a negative parameter goes forward in time.
            let extrapolated =
                space.geodesics(&[(series.point(space, last), series.point(space, previous))], &[-steps]);

            let coordinates = space.factors[factor].point.clone();
            if extrapolated[coordinates.clone()].iter().all(|entry| entry.is_finite()) {
                point[coordinates.clone()].copy_from_slice(&extrapolated[coordinates]);
            }
        }
        point
    }

    /// A copy of the recent observations up to a group of cutoffs. It omits the strays known by then, everything before
    /// the latest change point, and the unconfirmed observations that led up to `suspects`.
    fn trusted_history(&self, group: &[Cutoff], verdicts: &Verdicts, suspects: &[Suspect], step: i128) -> Series {
        let space = self.space;
        let cutoff = &group[0];
        let series = cutoff.series;

        // A factor's history starts at its latest change point. If the factor is a suspect, only the change points that
        // were already accepted at the start of its undecided observations are considered.
        let segment_start = |factor: usize| {
            let suspect = suspects.iter().find(|suspect| suspect.factor == factor);
            verdicts.segment_start(factor, suspect.map_or(cutoff.index, |suspect| suspect.excursion_start))
        };
        let segment_starts: Vec<usize> = (0..space.factors.len()).map(segment_start).collect();
        let is_masked = |row: usize, factor: usize| {
            let leads_up_to =
                |suspect: &Suspect| suspect.factor == factor && (suspect.excursion_start..suspect.row).contains(&row);
            row < segment_starts[factor]
                || verdicts.is_ruled_out(row, factor, cutoff.index)
                || suspects.iter().any(leads_up_to)
        };

        let first_recent = series.times.partition_point(|&time| time < cutoff.time() - STEPS_KEPT * step);
        // One more row is kept, so that a value at the start of the recent period can be interpolated.
        let start = first_recent.saturating_sub(1).min(cutoff.index.saturating_sub(ROWS_KEPT));
        let end = group[group.len() - 1].index;

        // The oldest trusted row is kept as well, since forecasts use the time since the series began.
        let is_trusted = |&row: &usize| {
            (0..space.factors.len()).any(|factor| series.has_factor(space, row, factor) && !is_masked(row, factor))
        };
        let earliest = segment_starts.iter().copied().min().unwrap_or(0);
        let oldest_row = (earliest..start).find(is_trusted);
        masked_copy(space, series, oldest_row.into_iter().chain(start..=end), is_masked)
    }
}

#[cfg(test)]
mod tests {
    use crate::data::{Cutoff, UNIT};
    use crate::screen::Screen;
    use crate::testing::Fixture;

    /// Screens `values` with limits learnt from steps of 1, and passes the result to `work`.
    fn screened<T>(values: &[f64], work: impl FnOnce(&super::Screened, &crate::data::Series) -> T) -> T {
        let training = Fixture::flat(vec![(0..100).map(f64::from).collect()]);
        let test = Fixture::flat(vec![values.to_vec()]);
        let space = training.setting.space();
        let with_covariances = false;
        work(
            &Screen::learn(space, &training.data.series, with_covariances).screened(space, &test.data.series),
            &test.data.series[0],
        )
    }

    fn strays(values: &[f64]) -> Vec<usize> {
        screened(values, |screened, series| screened.stray_rows(series))
    }

    #[test]
    fn a_jump_that_returns_is_a_stray_and_a_lasting_jump_or_a_faster_series_is_not() {
        assert_eq!(strays(&[0.0, 1.0, 50.0, 3.0, 4.0, -90.0, -90.0, 7.0]), [2, 5, 6]);
        assert_eq!(strays(&[77.0, 1.0, 2.0, 3.0]), [0]);
        assert!(strays(&[0.0, 1.0, 2.0, 12.0, 13.0, 14.0, 15.0, 16.0, 17.0, 18.0]).is_empty());
        assert!(strays(&(0..30).map(|k| f64::from(10 * k)).collect::<Vec<_>>()).is_empty());
        assert!(strays(&[0.0, 10.0, 20.0, 21.0, 22.0]).is_empty());
    }

    #[test]
    fn a_change_point_cuts_off_the_history_until_the_series_jumps_back() {
        screened(&[0.0, 1.0, 2.0, 52.0, 102.0, 5.0], |screened, series| {
            let cutoffs: Vec<Cutoff> = series.cutoffs(UNIT).collect();
            let histories = screened.histories(&cutoffs, UNIT).unwrap();
            let past = |row: usize| histories.cutoffs()[row].series.points[..=histories.cutoffs()[row].index].to_vec();
            // At row 4, two steps of 50 show a new velocity that began at the value 2. At row 5 the series jumps back,
            // so 52 and 102 are strays and the earlier history is restored.
            assert_eq!([past(4), past(5)], [&[2.0, 52.0, 102.0][..], &[0.0, 1.0, 2.0, 5.0]]);
        });
    }

    #[test]
    fn a_cutoff_knows_only_the_verdicts_reached_by_then() {
        screened(&[0.0, 1.0, 2.0, 50.0, 51.0, 5.0], |screened, series| {
            let cutoffs: Vec<Cutoff> = series.cutoffs(UNIT).collect();
            let histories = screened.histories(&cutoffs, UNIT).unwrap();
            let past = |row: usize| histories.cutoffs()[row].series.points[..=histories.cutoffs()[row].index].to_vec();
            assert_eq!(
                [past(3), past(4), past(5)],
                [&[0.0, 1.0, 2.0, 3.0][..], &[0.0, 1.0, 2.0, 50.0, 51.0], &[0.0, 1.0, 2.0, 5.0]]
            );
            // At row 3, the suspect 50 is replaced by the extrapolated value 3, which is 47 away. At row 4 it is still
            // undecided and is kept. At row 5, both 50 and 51 are known to be strays.
            assert_eq!(histories.suspect_jumps, [(3, vec![47.0])]);
        });
    }
}
