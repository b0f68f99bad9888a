//! Reads one series in order of time, and judges each improbable step by what follows it.

use super::Screen;
use crate::data::Series;
use crate::linalg::{Panel, quantile};
use crate::manifold::Space;

/// A jump is real once the series has stayed away for more than so many observations.
const LONGEST_EXCURSION: usize = 4;
/// A series that is faster than training's has its own limit: so many times the pace that this
/// share of so many of its last steps stayed below. The share is low, since each stray makes two long steps.
const OWN_LIMIT: f64 = 5.0;
const OWN_SHARE: f64 = 0.3;
const OWN_STEPS: usize = 9;
/// It needs so many steps for that, or a stray would set its own limit.
const FEWEST_OWN_STEPS: usize = 5;
/// A series has come back if it is this much nearer to where it left than to where it went.
const RETURN_SHARE: f64 = 0.5;

pub(super) struct Stray {
    pub index: usize,
    /// The observation that ruled it out.
    pub known_at: usize,
}

/// An observation that was part of an excursion when it was made.
pub(super) struct Away {
    pub index: usize,
    /// Where the excursion began.
    pub first: usize,
    /// Whether nothing before it made it plausible.
    pub is_doubtful: bool,
}

/// Each list is in order of index.
#[derive(Default)]
pub(super) struct Verdicts {
    pub strays: Vec<Stray>,
    pub aways: Vec<Away>,
    pub real_jumps: usize,
}

/// The series' own `paces` begin at the row `first`.
pub(super) fn scan(screen: &Screen, space: &Space, series: &Series, paces: &Panel, first: usize) -> Verdicts {
    let judge = Judge { screen, space, series, paces, first };
    let (mut verdicts, mut excursion) = (Verdicts::default(), None::<usize>);
    let is_within = |(part, limit): (usize, &Option<f64>)| {
        limit.is_none_or(|limit| !paces.column(part)[first..][..series.len()].iter().any(|&pace| pace > limit))
    };
    if screen.limits.iter().enumerate().all(is_within) {
        return verdicts;
    }
    for index in 1..series.len() {
        let is_doubtful = !judge.follows(index);
        if let Some(start) = excursion {
            if is_doubtful && judge.returns(start - 1, index) {
                verdicts.strays.extend((start..index).map(|stray| Stray { index: stray, known_at: index }));
                excursion = None;
                continue;
            }
            // Nothing vouches for a first observation, so two that agree outvote it.
            if start == 1 && !is_doubtful {
                verdicts.strays.push(Stray { index: 0, known_at: index });
                excursion = None;
            } else if index - start >= LONGEST_EXCURSION {
                verdicts.real_jumps += 1;
                excursion = None;
            }
        }
        if is_doubtful || excursion.is_some() {
            verdicts.aways.push(Away { index, first: *excursion.get_or_insert(index), is_doubtful });
        }
    }
    verdicts
}

struct Judge<'a> {
    screen: &'a Screen,
    space: &'a Space,
    series: &'a Series,
    paces: &'a Panel,
    first: usize,
}

impl Judge<'_> {
    /// Whether a part could have kept this pace on its way to the observation at `index`.
    fn is_plausible(&self, part: usize, pace: f64, index: usize) -> bool {
        if !self.screen.limits[part].is_some_and(|limit| pace > limit) {
            return true;
        }
        let recent = &self.paces.column(part)[self.first..][index.saturating_sub(OWN_STEPS).max(1)..index];
        recent.len() >= FEWEST_OWN_STEPS
            && quantile(recent.iter().copied(), OWN_SHARE).is_some_and(|own| pace <= OWN_LIMIT * own)
    }

    /// Whether an observation is within reach of the one before.
    fn follows(&self, index: usize) -> bool {
        (0..self.space.parts.len())
            .all(|part| self.is_plausible(part, self.paces.column(part)[self.first + index], index))
    }

    /// Whether an observation continues from `home`, and not from the excursion since.
    fn returns(&self, home: usize, index: usize) -> bool {
        let (space, series) = (self.space, self.series);
        let distances =
            space.distances(&[home, index - 1].map(|from| (series.point(space, from), series.point(space, index))));
        let (from_home, from_away) = distances.split_at(space.parts.len());
        (0..space.parts.len()).all(|part| {
            let has_jumped = !self.is_plausible(part, self.paces.column(part)[self.first + index], index);
            self.is_plausible(part, self.screen.pace(from_home[part], series.times[index] - series.times[home]), index)
                && !(has_jumped && from_home[part] > RETURN_SHARE * from_away[part])
        })
    }
}
