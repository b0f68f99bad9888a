//! Estimates the speed limits of the outlier screen robustly, from data that may hold outliers ("strays") themselves.
//!
//! The first limit is a multiple of the *bulk quantile* of the speeds, which is low enough that rare strays do not
//! affect it. The strays found with that limit are removed, and the limit is increased if the remaining speeds have a
//! long tail.
//!
//! A *track* is one group of columns of one series. Each of its *parts*, such as a position or a rotation, has a limit.
//! A *step* is the movement between consecutive observations, and a *jump* is a step above the limit. A *speed* is the
//! length of a step, scaled down if the step took longer than usual. A *row* is the index of an observation in its
//! series.

use super::factor::FactorScreen;
use super::track::Track;
use crate::util::statistics::quantile;
use std::collections::{HashMap, HashSet};
use std::hash::{DefaultHasher, Hasher};
use std::ops::Range;

/// The first limit is `BULK_FACTOR` times this quantile of the speeds.
const BULK_QUANTILE: f64 = 0.98;
const BULK_FACTOR: f64 = 3.0;
/// The final limit is at least `TAIL_FACTOR` times this quantile of the speeds without strays.
const TAIL_QUANTILE: f64 = 0.999;
const TAIL_FACTOR: f64 = 1.5;
/// In a short track, the bulk quantile is lowered so that this many steps lie above it. Two strays cause four fast
/// steps, one to and one from each, and the extra half step is a margin.
const STRAY_STEPS: f64 = 4.5;
/// The bulk quantile is never lowered below this.
const LEAST_BULK_QUANTILE: f64 = 0.75;
/// The first or last observation of a track has only one neighbour. It counts as a stray only if the step between them
/// is more than this many times as fast as the adjacent step.
const END_RATIO: f64 = 10.0;

/// The hashes of sentinel values, such as the position (0, 0), that probably stand for "no observation".
///
/// A value counts as a sentinel if it occurs more than once and some track makes a detour to it: the step to it or from
/// it is more than twice as long as the direct distance between the observations on both sides.
struct Sentinels(HashSet<u64>);

/// A run of equal values within a track, with the observations just before and just after the run.
struct Visit<'a> {
    value_hash: u64,
    before: &'a [f64],
    value: &'a [f64],
    after: &'a [f64],
}

fn hash(point: &[f64]) -> u64 {
    let mut hasher = DefaultHasher::new();
    for entry in point {
        // Adding 0 turns −0 into 0.
        hasher.write_u64((entry + 0.0).to_bits());
    }
    hasher.finish()
}

impl Sentinels {
    fn find(screen: &FactorScreen, tracks: &[Track]) -> Self {
        // In a single column, repeated values are often real, so no sentinels are sought there.
        if !screen.suspects_repeats() {
            return Self(HashSet::new());
        }
        let mut counts: HashMap<u64, usize> = HashMap::new();
        let mut visits = Vec::new();
        for track in tracks {
            for run in track.runs() {
                let value = track.point(run.start);
                let value_hash = hash(value);
                *counts.entry(value_hash).or_default() += run.len();
                if run.start > 0 && run.end < track.len() {
                    visits.push(Visit {
                        value_hash,
                        before: track.point(run.start - 1),
                        value,
                        after: track.point(run.end),
                    });
                }
            }
        }
        visits.retain(|visit| counts[&visit.value_hash] > 1);

        // Each list has a distance for every visit and part.
        let space = &screen.space;
        let outward = space.distances(&Vec::from_iter(visits.iter().map(|visit| (visit.before, visit.value))));
        let homeward = space.distances(&Vec::from_iter(visits.iter().map(|visit| (visit.value, visit.after))));
        let direct = space.distances(&Vec::from_iter(visits.iter().map(|visit| (visit.before, visit.after))));

        let mut sentinels = HashSet::new();
        for (k, direct) in direct.iter().enumerate() {
            let is_detour = outward[k].max(homeward[k]) > 2.0 * direct;
            if is_detour {
                sentinels.insert(visits[k / space.parts.len()].value_hash);
            }
        }
        Self(sentinels)
    }

    fn contains(&self, point: &[f64]) -> bool {
        !self.0.is_empty() && self.0.contains(&hash(point))
    }
}

impl FactorScreen {
    pub fn learn_limits(&mut self, tracks: &[Track]) {
        self.set_limits(tracks, BULK_QUANTILE, &Sentinels::find(self, tracks));
    }

    fn set_limits(&mut self, tracks: &[Track], bulk_quantile: f64, sentinels: &Sentinels) {
        let bulk = self.speed_quantiles(tracks, bulk_quantile, sentinels);
        self.limits = bulk.iter().map(|speed| speed.map(|speed| BULK_FACTOR * speed)).collect();

        let mut cleaned = tracks.to_vec();
        for (track, verdicts) in cleaned.iter_mut().zip(self.verdicts(tracks)) {
            // A suspect is an observation that follows a jump. At the end of a track, it may be an undetected stray.
            let ends_in_jump = verdicts.suspects.last().is_some_and(|suspect| track.rows.last() == Some(&suspect.row));
            if ends_in_jump {
                track.rows.pop();
            }
            track.rows.retain(|row| verdicts.strays.binary_search_by_key(row, |stray| stray.row).is_err());
        }

        let tail = self.speed_quantiles(&cleaned, TAIL_QUANTILE, sentinels);
        for (limit, tail_speed) in self.limits.iter_mut().zip(tail) {
            if let Some(limit) = limit {
                *limit = limit.max(TAIL_FACTOR * tail_speed.unwrap_or(0.0));
            }
        }
    }

    /// For each part, the `level`-quantile of its nonzero speeds; `None` if the part never moves.
    fn speed_quantiles(&self, tracks: &[Track], level: f64, sentinels: &Sentinels) -> Vec<Option<f64>> {
        let speeds = self.speeds(tracks);
        let points = tracks.iter().flat_map(|track| (0..track.len()).map(|position| track.point(position)));
        let is_sentinel: Vec<bool> = points.map(|point| sentinels.contains(point)).collect();
        let quantile_of_part = |part: usize| {
            let speeds = speeds.column(part);
            // Standing still says nothing about how fast a series goes when it moves. Here `row` indexes `speeds`,
            // which lists the tracks one after another. The first speed of each track is NaN, and fails the test too.
            let moving_rows = || (1..speeds.len()).filter(|&row| speeds[row] > 0.0);
            let with_sentinels = quantile(moving_rows().map(|row| speeds[row]), level)?;

            // Steps to and from sentinels can be frequent enough to inflate the quantile.
            let ordinary_rows = moving_rows().filter(|&row| !is_sentinel[row - 1] && !is_sentinel[row]);
            match quantile(ordinary_rows.map(|row| speeds[row]), level) {
                Some(without_sentinels) => Some(without_sentinels.min(with_sentinels)),
                None => Some(with_sentinels),
            }
        };
        (0..speeds.width()).map(quantile_of_part).collect()
    }

    /// The rows of a track's strays, found offline with limits that are learnt from the track itself.
    pub fn strays_in_hindsight(mut self, mut track: Track) -> Vec<usize> {
        let bulk_quantile = (1.0 - STRAY_STEPS / track.len() as f64).clamp(LEAST_BULK_QUANTILE, BULK_QUANTILE);
        let sentinels = Sentinels::find(&self, std::slice::from_ref(&track));
        self.set_limits(std::slice::from_ref(&track), bulk_quantile, &sentinels);

        // Sentinels at either end are strays, and only the observations between them are searched for further strays.
        let inner = self.without_sentinel_ends(&track, &sentinels);
        let mut strays = [&track.rows[..inner.start], &track.rows[inner.end..]].concat();
        track.rows = track.rows[inner].to_vec();
        // There is one track, and so one set of verdicts.
        let verdicts = self.verdicts(std::slice::from_ref(&track)).remove(0);

        let rows = &track.rows;
        let speeds = self.speeds(std::slice::from_ref(&track));
        // Step `k` is the step from observation `k − 1` to observation `k`, so the first two steps are 1 and 2.
        let is_much_faster = |step: usize, adjacent: usize| {
            (0..speeds.width()).any(|part| speeds.column(part)[step] > END_RATIO * speeds.column(part)[adjacent])
        };
        for stray in &verdicts.strays {
            let is_first = stray.row == rows[0];
            if !is_first || is_much_faster(1, 2) {
                strays.push(stray.row);
            }
        }

        // If the track jumps to its last observation, nothing shows whether it would jump back. So the size of the jump
        // decides. `excursion_start` is the row at which the undecided observations begin, so the test requires that
        // the last observation is the only one.
        if let Some(suspect) = verdicts.suspects.last()
            && rows.last() == Some(&suspect.excursion_start)
            && is_much_faster(rows.len() - 1, rows.len() - 2)
        {
            strays.push(suspect.row);
        }
        strays
    }

    /// The range of a track's observations that remains after trimming both ends. An end is trimmed if it is a run of a
    /// sentinel value, and a jump separates that run from the rest of the track.
    fn without_sentinel_ends(&self, track: &Track, sentinels: &Sentinels) -> Range<usize> {
        let mut inner = 0..track.len();
        if sentinels.0.is_empty() {
            return inner;
        }
        let speeds = self.speeds(std::slice::from_ref(track));
        let jumps = |step: usize| (0..speeds.width()).any(|part| self.exceeds_limit(part, speeds.column(part)[step]));
        // With fewer than three runs of equal values, there is no rest of the track between the two ends.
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
