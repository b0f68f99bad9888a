//! The online speed filter: a state machine that reads one track in order of time and classifies its jumps.
//!
//! A *track* is one group of columns of one series, with a speed limit for each of its *parts* (such as the position
//! and the rotation of a pose). A step is a *jump* if it is above that limit and also much faster than the track's
//! recent steps. A jump opens an *excursion*. What follows decides:
//!
//! - If the track jumps back, the observations of the excursion are outliers ("strays").
//! - If it keeps the velocity of the jump, that is a change point.
//! - If it stays away, that is a level shift.
//!
//! A *step* is the movement between consecutive observations, and a *suspect* is an observation that a jump leads to.
//! An *index* counts only the track's own observations, and a *row* counts all observations of the series.

use super::factor::FactorScreen;
use super::track::Track;
use super::verdicts::{ChangePoint, Stray, Suspect, Verdicts};
use crate::util::linalg::{Panel, add_scaled};
use crate::util::statistics::quantile;
use std::ops::Range;

/// An excursion of more observations than this is a level shift.
const LONGEST_EXCURSION: usize = 4;
/// A track may be faster than the training data. So a speed above the learnt limit is still plausible if it is within a
/// local limit: `RECENT_FACTOR` times the `RECENT_QUANTILE` of the track's last `RECENT_STEPS` speeds. The quantile is
/// low, since each stray causes two fast steps.
const RECENT_FACTOR: f64 = 5.0;
const RECENT_QUANTILE: f64 = 0.3;
const RECENT_STEPS: usize = 9;
/// The local limit applies only after this many steps. With fewer, the fast steps of a stray could determine it.
const FEWEST_RECENT_STEPS: usize = 5;
/// An observation agrees with an expected point if their distance is at most this fraction of the length of the step to
/// that observation.
const AGREEMENT: f64 = 0.5;

impl FactorScreen {
    /// The verdicts on each track.
    pub fn verdicts(&self, tracks: &[Track]) -> Vec<Verdicts> {
        let speeds = self.speeds(tracks);
        let mut all = Vec::with_capacity(tracks.len());
        let mut offset = 0;
        for track in tracks {
            all.push(Scan { screen: self, track, speeds: &speeds, offset }.verdicts());
            offset += track.len();
        }
        all
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Step {
    Plausible,
    /// Above the limit, but with about the same velocity as the step before it.
    NewVelocity,
    Jump,
}

/// The observations since a jump, while it is undecided whether the jump was real.
#[derive(Clone, Copy)]
struct Excursion {
    /// The index of the observation that the track jumped to.
    start: usize,
    /// Whether the observations all hold one value, as from a sensor that lost its target. Such an excursion may be
    /// longer than `LONGEST_EXCURSION`.
    is_repeated: bool,
}

/// The scan of one track.
struct Scan<'a> {
    screen: &'a FactorScreen,
    track: &'a Track<'a>,
    /// The speeds of several tracks, with a column per part.
    speeds: &'a Panel,
    /// The row of `speeds` at which this track begins.
    offset: usize,
}

impl Scan<'_> {
    fn verdicts(&self) -> Verdicts {
        let mut verdicts = Verdicts::default();
        let breaks_limit = |part: usize| self.speeds(part).iter().any(|&speed| self.screen.exceeds_limit(part, speed));
        if !self.parts().any(breaks_limit) {
            return verdicts;
        }

        let rows = &self.track.rows;
        let factor = self.screen.factor;
        let mut open: Option<Excursion> = None;
        for index in 1..rows.len() {
            let step = self.classify_step(index);
            // An open excursion is settled first. Unless the step returns from it, a jump then opens or joins one.
            if let Some(excursion) = open.take() {
                if step == Step::Jump && self.returns(excursion, index) {
                    self.rule_out(excursion, index, &mut verdicts);
                    continue;
                }
                open = self.follow(excursion, index, step, &mut verdicts);
            }
            if step == Step::Jump {
                // `suspects_repeats` says whether a repeated value suggests a stuck sensor in this kind of track.
                let excursion =
                    open.get_or_insert(Excursion { start: index, is_repeated: self.screen.suspects_repeats() });
                verdicts.suspects.push(Suspect { row: rows[index], factor, excursion_start: rows[excursion.start] });
            }
        }
        verdicts
    }

    /// The verdict that the observation at `index` is a stray, which became known at the index `now`.
    fn stray(&self, index: usize, now: usize) -> Stray {
        Stray { row: self.track.rows[index], factor: self.screen.factor, known_at: self.track.rows[now] }
    }

    /// Marks as strays the observations of an excursion from which the track returned at `index`.
    fn rule_out(&self, excursion: Excursion, index: usize, verdicts: &mut Verdicts) {
        verdicts.strays.extend((excursion.start..index).map(|earlier| self.stray(earlier, index)));

        // A change point that was confirmed during the excursion is refuted too, so it is accepted only up to this row.
        if let Some(change) = verdicts.change_points.last_mut()
            && change.believed.start > self.track.rows[excursion.start]
        {
            change.believed.end = self.track.rows[index];
        }
    }

    /// Handles a step that does not return from an excursion. The result is the excursion if it is still undecided.
    fn follow(&self, excursion: Excursion, index: usize, step: Step, verdicts: &mut Verdicts) -> Option<Excursion> {
        let rows = &self.track.rows;
        let start = excursion.start;
        // Only one observation precedes such an excursion, so that observation may itself be the stray.
        let began_with_first_step = start == 1;
        if step == Step::NewVelocity && index == start + 1 && !began_with_first_step {
            // The change point is accepted from this row on, with no end so far.
            let believed = rows[index]..usize::MAX;
            verdicts.change_points.push(ChangePoint { row: rows[start - 1], factor: self.screen.factor, believed });
        }

        if excursion.is_repeated && self.track.point(index) == self.track.point(start) {
            Some(excursion)
        } else if began_with_first_step && step == Step::Plausible {
            // Two observations agree with each other and not with the first one, so the first is the stray.
            verdicts.strays.push(self.stray(0, index));
            None
        } else if began_with_first_step && step == Step::NewVelocity {
            // The track has been fast from its start.
            None
        } else if index - start >= LONGEST_EXCURSION {
            verdicts.level_shifts += 1;
            None
        } else {
            Some(Excursion { start, is_repeated: false })
        }
    }

    fn parts(&self) -> Range<usize> {
        0..self.screen.limits.len()
    }

    /// One part's speed in the step to each observation of the track.
    fn speeds(&self, part: usize) -> &[f64] {
        &self.speeds.column(part)[self.offset..][..self.track.len()]
    }

    /// Whether a speed is within the learnt limit, or within the local limit at `index`.
    fn is_plausible(&self, part: usize, speed: f64, index: usize) -> bool {
        if !self.screen.exceeds_limit(part, speed) {
            return true;
        }
        // No step leads to the observation 0, so the speeds start at the index 1.
        let recent = &self.speeds(part)[index.saturating_sub(RECENT_STEPS).max(1)..index];
        recent.len() >= FEWEST_RECENT_STEPS
            && quantile(recent.iter().copied(), RECENT_QUANTILE).is_some_and(|usual| speed <= RECENT_FACTOR * usual)
    }

    fn jumps(&self, part: usize, index: usize) -> bool {
        !self.is_plausible(part, self.speeds(part)[index], index)
    }

    fn classify_step(&self, index: usize) -> Step {
        // `recognises_runs` is false for older model files, whose screen knows no change points.
        if !self.parts().any(|part| self.jumps(part, index)) {
            Step::Plausible
        } else if self.screen.recognises_runs && index >= 2 && self.keeps_velocity(index) {
            Step::NewVelocity
        } else {
            Step::Jump
        }
    }

    /// Whether each part that jumps to `index` lands near the extrapolation of its previous step.
    ///
    /// The steps are compared as tangent vectors, since the extrapolation of a huge step could wrap round a sphere.
    fn keeps_velocity(&self, index: usize) -> bool {
        let space = &self.screen.space;
        let track = self.track;
        let middle = index - 1;
        let pairs = [(track.point(middle), track.point(index)), (track.point(middle), track.point(middle - 1))];
        // `coordinates` gives `log_x(y)` for each pair `(x, y)`.
        let logarithms = space.coordinates(&pairs);
        let (forward, backward) = logarithms.split_at(space.dimension);

        // At constant velocity, forward + time_ratio × backward = 0.
        let time_ratio = track.ticks_between(middle, index) as f64 / track.ticks_between(middle - 1, middle) as f64;
        let mut residual = forward.to_vec();
        add_scaled(&mut residual, time_ratio, backward);

        let step_lengths: Vec<f64> = space.lengths(forward).collect();
        let misses: Vec<f64> = space.lengths(&residual).collect();
        self.parts().all(|part| !self.jumps(part, index) || misses[part] <= AGREEMENT * step_lengths[part])
    }

    /// Whether the observation at `index` continues from "home", the last observation before the excursion.
    fn returns(&self, excursion: Excursion, index: usize) -> bool {
        let home = excursion.start - 1;
        let pairs = [home, index - 1].map(|from| (self.track.point(from), self.track.point(index)));
        let distances = self.screen.space.distances(&pairs);
        let (from_home, from_excursion) = distances.split_at(self.screen.limits.len());

        // The true track may move far while the sensor repeats one value. After such a run, the observation need only
        // be at least as near to home as to the repeated value.
        let is_repeated_run = excursion.is_repeated && index - excursion.start > 1;
        let tolerance = if is_repeated_run { 1.0 } else { AGREEMENT };
        self.parts().all(|part| {
            let speed = self.screen.speed(from_home[part], self.track.ticks_between(home, index));
            let is_nearer_home = from_home[part] <= tolerance * from_excursion[part];
            self.is_plausible(part, speed, index) && (is_nearer_home || !self.jumps(part, index))
        })
    }
}
