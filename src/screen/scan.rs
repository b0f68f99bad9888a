//! Reads one track in order of time, and judges each improbable step by what follows it.

use super::track::Track;
use crate::manifold::Space;
use crate::util::linalg::{Panel, add_scaled, quantile};
use std::ops::Range;

/// A jump is real once the track has stayed away for more than four observations.
const LONGEST_EXCURSION: usize = 4;
/// A track that is faster than training's may go at 5 times the 30% quantile of its last nine paces.
/// The quantile is low, since each stray makes two long steps.
const RECENT_FACTOR: f64 = 5.0;
const RECENT_SHARE: f64 = 0.3;
const RECENT_STEPS: usize = 9;
/// With fewer steps than this, a stray would set that limit itself.
const FEWEST_RECENT_STEPS: usize = 5;
/// An observation agrees with a point if it is within this share of its step's length from it.
const AGREEMENT: f64 = 0.5;

#[derive(Clone)]
pub(super) struct Stray {
    pub row: usize,
    pub factor: usize,
    /// The row that ruled it out.
    pub known_at: usize,
}

/// An observation that nothing before it made plausible.
#[derive(Clone)]
pub(super) struct Doubt {
    pub row: usize,
    pub factor: usize,
    /// The row at which its excursion began.
    pub first: usize,
}

/// A new motion, of which the observations before `row` say nothing.
#[derive(Clone)]
pub(super) struct Restart {
    pub row: usize,
    pub factor: usize,
    /// From the row that confirmed it, until any row that showed it to be an excursion after all.
    pub in_force: Range<usize>,
}

/// Strays and doubts are in order of row, and then of factor.
#[derive(Clone, Default)]
pub(super) struct Verdicts {
    pub strays: Vec<Stray>,
    pub doubts: Vec<Doubt>,
    pub restarts: Vec<Restart>,
    pub real_jumps: usize,
}

impl Verdicts {
    pub fn merge(&mut self, other: Self) {
        if other.doubts.is_empty() {
            return;
        }
        self.strays.extend(other.strays);
        self.strays.sort_by_key(|stray| (stray.row, stray.factor));
        self.doubts.extend(other.doubts);
        self.doubts.sort_by_key(|doubt| (doubt.row, doubt.factor));
        self.restarts.extend(other.restarts);
        self.real_jumps += other.real_jumps;
    }
}

/// The screen of one factor.
pub(super) struct Judge {
    pub factor: usize,
    /// The factor alone.
    pub space: Space,
    /// These three are as in the [`Screen`](super::Screen).
    pub limits: Vec<Option<f64>>,
    pub spacing: f64,
    pub judges_runs: bool,
}

impl Judge {
    pub fn without_limits(space: &Space, factor: usize, spacing: f64) -> Self {
        let space = space.only(factor);
        Self { factor, limits: vec![None; space.parts.len()], space, spacing, judges_runs: true }
    }

    /// Whether an exactly repeated value is suspect. In a single column it is often real, as the zeros of an on/off series are.
    pub fn suspects_repeats(&self) -> bool {
        self.judges_runs && self.space.width() >= 2
    }

    pub fn exceeds_limit(&self, part: usize, pace: f64) -> bool {
        self.limits[part].is_some_and(|limit| pace > limit)
    }

    /// A distance covered in `ticks`, as it compares with a limit.
    fn pace(&self, distance: f64, ticks: i128) -> f64 {
        distance / (ticks as f64 / self.spacing).max(1.0)
    }

    /// The pace of the step to each observation, one track after another, with a column per part. It is NaN at a track's first.
    pub fn paces(&self, tracks: &[Track]) -> Panel {
        let points = Track::points(tracks, self.space.size);
        let mut paces = self.space.panel_distances(&points.shifted(-1), &points);
        let usual_ticks = self.spacing as i128;
        for part in 0..self.space.parts.len() {
            let mut column = paces.column_mut(part).iter_mut();
            for track in tracks {
                for (position, pace) in (0..track.len()).zip(&mut column) {
                    if position == 0 {
                        *pace = f64::NAN;
                    } else if track.ticks_between(position - 1, position) > usual_ticks {
                        *pace = self.pace(*pace, track.ticks_between(position - 1, position));
                    }
                }
            }
        }
        paces
    }

    /// One for each track.
    pub fn verdicts(&self, tracks: &[Track]) -> Vec<Verdicts> {
        let paces = self.paces(tracks);
        let mut all = Vec::with_capacity(tracks.len());
        let mut offset = 0;
        for track in tracks {
            all.push(Scan { judge: self, track, paces: &paces, offset }.verdicts());
            offset += track.len();
        }
        all
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Step {
    Plausible,
    /// Too long, but in line with the step before it.
    NewMotion,
    Jump,
}

/// The observations since a jump, while it is open whether that was real.
#[derive(Clone, Copy)]
struct Excursion {
    start: usize,
    /// Whether all of them hold one value, as a lost keypoint does. Then it may last any time.
    is_repeated: bool,
}

struct Scan<'a> {
    judge: &'a Judge,
    track: &'a Track<'a>,
    paces: &'a Panel,
    /// The row of `paces` at which this track's begin.
    offset: usize,
}

impl Scan<'_> {
    fn verdicts(&self) -> Verdicts {
        let mut verdicts = Verdicts::default();
        if !self.parts().any(|part| self.paces(part).iter().any(|&pace| self.judge.exceeds_limit(part, pace))) {
            return verdicts;
        }
        let (rows, factor) = (&self.track.rows, self.judge.factor);
        let mut open: Option<Excursion> = None;
        for position in 1..rows.len() {
            let step = self.step(position);
            let stray = |earlier: usize| Stray { row: rows[earlier], factor, known_at: rows[position] };
            if let Some(excursion) = open.take() {
                let start = excursion.start;
                let is_repeated = excursion.is_repeated && self.track.point(position) == self.track.point(start);
                if step == Step::NewMotion && position == start + 1 && start > 1 {
                    verdicts.restarts.push(Restart {
                        row: rows[start - 1],
                        factor,
                        in_force: rows[position]..usize::MAX,
                    });
                }
                if step == Step::Jump && self.returns(excursion, position) {
                    verdicts.strays.extend((start..position).map(stray));
                    if let Some(restart) = verdicts.restarts.last_mut()
                        && restart.in_force.start > rows[start]
                    {
                        restart.in_force.end = rows[position];
                    }
                    continue;
                } else if is_repeated {
                    open = Some(excursion);
                } else if start == 1 && step == Step::Plausible {
                    // Nothing vouches for a first observation, so two that agree outvote it.
                    verdicts.strays.push(stray(0));
                } else if start == 1 && step == Step::NewMotion {
                    // The track has been fast from its start.
                } else if position - start >= LONGEST_EXCURSION {
                    verdicts.real_jumps += 1;
                } else {
                    open = Some(Excursion { start, is_repeated: false });
                }
            }
            if step == Step::Jump {
                let new = Excursion { start: position, is_repeated: self.judge.suspects_repeats() };
                verdicts.doubts.push(Doubt { row: rows[position], factor, first: rows[open.get_or_insert(new).start] });
            }
        }
        verdicts
    }

    fn parts(&self) -> Range<usize> {
        0..self.judge.limits.len()
    }

    fn paces(&self, part: usize) -> &[f64] {
        &self.paces.column(part)[self.offset..][..self.track.len()]
    }

    /// Whether a part could have kept this pace on its way to the observation at `position`.
    fn is_plausible(&self, part: usize, pace: f64, position: usize) -> bool {
        if !self.judge.exceeds_limit(part, pace) {
            return true;
        }
        let recent = &self.paces(part)[position.saturating_sub(RECENT_STEPS).max(1)..position];
        recent.len() >= FEWEST_RECENT_STEPS
            && quantile(recent.iter().copied(), RECENT_SHARE).is_some_and(|usual| pace <= RECENT_FACTOR * usual)
    }

    fn jumps(&self, part: usize, position: usize) -> bool {
        !self.is_plausible(part, self.paces(part)[position], position)
    }

    fn step(&self, position: usize) -> Step {
        if !self.parts().any(|part| self.jumps(part, position)) {
            Step::Plausible
        } else if self.judge.judges_runs && position >= 2 && self.keeps_velocity(position) {
            Step::NewMotion
        } else {
            Step::Jump
        }
    }

    /// Whether each part that jumps to `position` goes about where its last step was heading.
    ///
    /// The steps are compared as tangents, since a wild step that is continued may come round the globe.
    fn keeps_velocity(&self, position: usize) -> bool {
        let (space, track, middle) = (&self.judge.space, self.track, position - 1);
        let mut step = space.coordinates(&[position, middle - 1].map(|end| (track.point(middle), track.point(end))));
        let back = step.split_off(space.dimension);
        let lengths: Vec<f64> = space.lengths(&step).collect();
        let ratio = track.ticks_between(middle, position) as f64 / track.ticks_between(middle - 1, middle) as f64;
        let mut miss = step;
        add_scaled(&mut miss, ratio, &back);
        space
            .lengths(&miss)
            .enumerate()
            .all(|(part, miss)| !self.jumps(part, position) || miss <= AGREEMENT * lengths[part])
    }

    /// Whether an observation continues from before an excursion, and not from the excursion.
    fn returns(&self, excursion: Excursion, position: usize) -> bool {
        let home = excursion.start - 1;
        let pairs = [home, position - 1].map(|from| (self.track.point(from), self.track.point(position)));
        let distances = self.judge.space.distances(&pairs);
        let (from_home, from_excursion) = distances.split_at(self.judge.limits.len());
        // The track may go far during a long run, so it need only be nearer to where it left.
        let share = if excursion.is_repeated && position - excursion.start > 1 { 1.0 } else { AGREEMENT };
        self.parts().all(|part| {
            let pace = self.judge.pace(from_home[part], self.track.ticks_between(home, position));
            let is_nearer_home = from_home[part] <= share * from_excursion[part];
            self.is_plausible(part, pace, position) && (is_nearer_home || !self.jumps(part, position))
        })
    }
}
