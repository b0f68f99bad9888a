//! The findings of the outlier screen on one series.
//!
//! Each finding is about one *row* (the index of an observation) and one *factor* (a group of columns that is judged on
//! its own). It also says at which row it became known, so that a forecast can ignore what was found only later.

use std::ops::Range;

/// An outlier: an observation that the series jumps to implausibly fast, and that later observations contradict.
#[derive(Clone)]
pub(super) struct Stray {
    pub row: usize,
    pub factor: usize,
    /// The later row at which the observation was recognised as an outlier.
    pub known_at: usize,
}

/// An observation that was reached by an implausible jump. Later rows decide whether it is an outlier.
#[derive(Clone)]
pub(super) struct Suspect {
    pub row: usize,
    pub factor: usize,
    /// The first row of the excursion that this observation belongs to. An excursion is the stretch of observations
    /// since a jump, while it is undecided whether that jump was real.
    pub excursion_start: usize,
}

/// An abrupt change of velocity, after which the observations before `row` are of no use to a forecast.
#[derive(Clone)]
pub(super) struct ChangePoint {
    pub row: usize,
    pub factor: usize,
    /// The rows at which the change point is accepted. The range starts at the row that confirmed the change. It ends
    /// at the row that refuted it, or at `usize::MAX` if no row did.
    pub believed: Range<usize>,
}

/// All findings on one series. Strays and suspects are sorted by row, and then by factor.
#[derive(Clone, Default)]
pub(super) struct Verdicts {
    pub strays: Vec<Stray>,
    pub suspects: Vec<Suspect>,
    /// The change points of each factor are in order of time.
    pub change_points: Vec<ChangePoint>,
    /// The number of jumps that turned out to be lasting level shifts.
    pub level_shifts: usize,
}

impl Verdicts {
    /// Whether there are no findings. Strays, change points and level shifts all begin with a jump, which is recorded
    /// as a suspect, so it is enough to look for suspects.
    pub fn is_empty(&self) -> bool {
        self.suspects.is_empty()
    }

    /// Adds the verdicts on another factor of the same series.
    pub fn merge(&mut self, other: Self) {
        if other.is_empty() {
            return;
        }
        self.strays.extend(other.strays);
        self.strays.sort_by_key(|stray| (stray.row, stray.factor));
        self.suspects.extend(other.suspects);
        self.suspects.sort_by_key(|suspect| (suspect.row, suspect.factor));
        self.change_points.extend(other.change_points);
        self.level_shifts += other.level_shifts;
    }

    /// Whether an observation was known to be a stray by the row `now`.
    pub fn is_ruled_out(&self, row: usize, factor: usize, now: usize) -> bool {
        let found = self.strays.binary_search_by_key(&(row, factor), |stray| (stray.row, stray.factor));
        found.is_ok_and(|index| self.strays[index].known_at <= now)
    }

    /// The row of the factor's latest change point among those accepted at the row `now`, or 0 if there is none. A
    /// forecast from `now` uses the factor's history from that row on.
    pub fn segment_start(&self, factor: usize, now: usize) -> usize {
        let latest =
            self.change_points.iter().rfind(|change| change.factor == factor && change.believed.contains(&now));
        latest.map_or(0, |change| change.row)
    }

    pub fn suspects_at(&self, row: usize) -> &[Suspect] {
        let start = self.suspects.partition_point(|suspect| suspect.row < row);
        let end = self.suspects.partition_point(|suspect| suspect.row <= row);
        &self.suspects[start..end]
    }
}
