//! Learns how long a plausible step is, from data that may have strays themselves.

use super::scan::Judge;
use super::track::Track;
use crate::util::linalg::quantile;
use std::collections::{HashMap, HashSet};
use std::hash::{DefaultHasher, Hasher};
use std::ops::Range;

/// A first limit is 3 times the 98% quantile of the paces, which strays do not reach.
const BULK_FACTOR: f64 = 3.0;
const BULK_SHARE: f64 = 0.98;
/// It is raised to 1.5 times the 99.9% quantile of the paces that it leaves, for data whose real tails are long.
const TAIL_FACTOR: f64 = 1.5;
const TAIL_SHARE: f64 = 0.999;
/// In a short series, the bulk leaves out the steps to and from two strays, though at most a quarter of all.
const STRAY_STEPS: f64 = 4.5;
const LEAST_BULK_SHARE: f64 = 0.75;
/// Only one side speaks against a first or last observation, so its step must be 10 times the one beside it.
const END_LEAP: f64 = 10.0;

/// Values that may stand for "no observation", such as 0, 0, by their hashes. Each occurs more than
/// once, and somewhere a track makes a detour to it.
struct Sentinels(HashSet<u64>);

fn hash(point: &[f64]) -> u64 {
    let mut hasher = DefaultHasher::new();
    for entry in point {
        // Adding 0 turns −0 into 0.
        hasher.write_u64((entry + 0.0).to_bits());
    }
    hasher.finish()
}

impl Sentinels {
    fn find(judge: &Judge, tracks: &[Track]) -> Self {
        if !judge.suspects_repeats() {
            return Self(HashSet::new());
        }
        let mut counts: HashMap<u64, usize> = HashMap::new();
        let mut inner_runs = Vec::new();
        for track in tracks {
            for run in track.runs() {
                let value = hash(track.point(run.start));
                *counts.entry(value).or_default() += run.len();
                if run.start > 0 && run.end < track.len() {
                    inner_runs.push((value, [run.start - 1, run.start, run.end].map(|position| track.point(position))));
                }
            }
        }
        inner_runs.retain(|(value, _)| counts[value] > 1);

        let distances = |from: usize, to: usize| {
            let pairs: Vec<_> = inner_runs.iter().map(|(_, points)| (points[from], points[to])).collect();
            judge.space.distances(&pairs)
        };
        let (there, back, across) = (distances(0, 1), distances(1, 2), distances(0, 2));
        let detours = (0..across.len()).filter(|&k| 2.0 * across[k] < there[k].max(back[k]));
        Self(detours.map(|k| inner_runs[k / judge.space.parts.len()].0).collect())
    }

    fn contains(&self, point: &[f64]) -> bool {
        !self.0.is_empty() && self.0.contains(&hash(point))
    }
}

impl Judge {
    pub fn learn_limits(&mut self, tracks: &[Track]) {
        self.set_limits(tracks, BULK_SHARE, &Sentinels::find(self, tracks));
    }

    fn set_limits(&mut self, tracks: &[Track], bulk_share: f64, sentinels: &Sentinels) {
        let bulk = self.pace_quantiles(tracks, bulk_share, sentinels);
        self.limits = bulk.iter().map(|pace| pace.map(|pace| BULK_FACTOR * pace)).collect();

        let mut cleaned = tracks.to_vec();
        for (track, verdicts) in cleaned.iter_mut().zip(self.verdicts(tracks)) {
            if verdicts.doubts.last().is_some_and(|doubt| track.rows.last() == Some(&doubt.row)) {
                track.rows.pop();
            }
            track.rows.retain(|row| verdicts.strays.binary_search_by_key(row, |stray| stray.row).is_err());
        }
        let tail = self.pace_quantiles(&cleaned, TAIL_SHARE, sentinels);
        for (limit, pace) in self.limits.iter_mut().zip(tail) {
            *limit = limit.map(|limit| limit.max(TAIL_FACTOR * pace.unwrap_or(0.0)));
        }
    }

    /// Per part, a quantile of the paces; `None` if it never moves.
    fn pace_quantiles(&self, tracks: &[Track], share: f64, sentinels: &Sentinels) -> Vec<Option<f64>> {
        let paces = self.paces(tracks);
        let points = tracks.iter().flat_map(|track| (0..track.len()).map(|position| track.point(position)));
        let is_sentinel: Vec<bool> = points.map(|point| sentinels.contains(point)).collect();
        let of_part = |part: usize| {
            let paces = paces.column(part);
            // Rest says nothing of how far a series goes when it moves.
            let moves = || (1..paces.len()).filter(|&row| paces[row] > 0.0);
            let of_all = quantile(moves().map(|row| paces[row]), share)?;
            // Steps to and from sentinels can be too many for any quantile to pass over.
            let ordinary = moves().filter(|&row| !is_sentinel[row - 1] && !is_sentinel[row]);
            Some(quantile(ordinary.map(|row| paces[row]), share).map_or(of_all, |pace| pace.min(of_all)))
        };
        (0..paces.width()).map(of_part).collect()
    }

    /// The rows of a track's strays, by limits from the track itself.
    pub fn strays_in_hindsight(mut self, track: Track) -> Vec<usize> {
        let bulk_share = (1.0 - STRAY_STEPS / track.len() as f64).clamp(LEAST_BULK_SHARE, BULK_SHARE);
        let sentinels = Sentinels::find(&self, std::slice::from_ref(&track));
        self.set_limits(std::slice::from_ref(&track), bulk_share, &sentinels);

        let inner = self.without_sentinel_ends(&track, &sentinels);
        let mut strays = [&track.rows[..inner.start], &track.rows[inner.end..]].concat();
        let mut rest = [track];
        rest[0].rows = rest[0].rows[inner].to_vec();

        let (verdicts, paces, rows) = (self.verdicts(&rest).remove(0), self.paces(&rest), &rest[0].rows);
        let leaps = |step: usize, beside: usize| {
            (0..paces.width()).any(|part| paces.column(part)[step] > END_LEAP * paces.column(part)[beside])
        };
        strays.extend(verdicts.strays.iter().map(|stray| stray.row).filter(|&row| row != rows[0] || leaps(1, 2)));
        if let Some(doubt) = verdicts.doubts.last()
            && rows.last() == Some(&doubt.first)
            && leaps(rows.len() - 1, rows.len() - 2)
        {
            strays.push(doubt.row);
        }
        strays
    }

    /// A track's positions, less a run of a sentinel at either end that a jump parts from the rest.
    fn without_sentinel_ends(&self, track: &Track, sentinels: &Sentinels) -> Range<usize> {
        let mut inner = 0..track.len();
        if sentinels.0.is_empty() {
            return inner;
        }
        let paces = self.paces(std::slice::from_ref(track));
        let jumps = |step: usize| (0..paces.width()).any(|part| self.exceeds_limit(part, paces.column(part)[step]));
        if let [first, _, .., last] = track.runs().as_slice() {
            if sentinels.contains(track.point(first.start)) && jumps(first.end) {
                inner.start = first.end;
            }
            if sentinels.contains(track.point(last.start)) && jumps(last.start) {
                inner.end = last.start;
            }
        }
        inner
    }
}
