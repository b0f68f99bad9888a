//! Splits a table's first rows into tracks by some label, and measures how smooth the tracks are.
//!
//! A *fix* is a row with a time and a place. A *step* joins neighbouring fixes of a track, and a *jump* is a step far
//! longer than the track's others. A *label* is a row's value in a column that might be the series' id, and the fixes
//! with one label form a track. The id and the time are chosen by comparing the steps and jumps that different columns
//! give. The *preview* is the table's first rows.

use super::KeyFinder;
use super::time::TimeCandidate;
use crate::manifold::Kind;
use crate::util::statistics::{mean, quantile};
use std::collections::HashMap;
use std::hash::Hash;

/// A row's place is its point on the first manifold of the product space. At most this many coordinates are used.
const PLACE_VALUES: usize = 8;
/// A step is a jump if it is more than this multiple of the track's [`long_step`].
pub(crate) const JUMP_RATIO: f64 = 4.0;

/// The fixes among the table's first rows, before they are split. A [`Partition`] assigns them to tracks.
pub(super) struct Tracks {
    /// The fixes, in the order of their rows.
    fixes: Vec<Fix>,
    /// Indices of the fixes in order of time.
    by_time: Vec<usize>,
}

struct Fix {
    row: usize,
    time: i128,
    place: Vec<f64>,
}

/// The fixes split into tracks.
pub(super) struct Partition {
    /// The track of each fix; `None` where the label is missing.
    labels: Vec<Option<usize>>,
    tracks: Vec<Track>,
    /// The lengths of the steps within tracks, where time advances.
    steps: Vec<f64>,
    /// The number of fixes that are at the same time as the previous fix of their track.
    pub repeats: usize,
    /// The number of those repeats that are at a different place.
    pub clashes: usize,
}

#[derive(Clone, Default)]
struct Track {
    /// The first and last times, if there is a step.
    span: Option<(i128, i128)>,
    /// The [`long_step`] of this track's steps.
    long_step: f64,
}

/// A cut is a step of a coarse partition whose two fixes are in different tracks of a finer partition. These are the
/// numbers of cuts that are jumps, and that are not.
#[derive(Default)]
pub(super) struct Cuts {
    pub at_jumps: usize,
    pub on_smooth_path: usize,
}

/// The 95th percentile of the step lengths. If that is 0, because the track is nearly always at rest, it is the mean of
/// the positive lengths instead.
pub(crate) fn long_step(steps: &[f64]) -> f64 {
    match quantile(steps.iter().copied(), 0.95) {
        Some(length) if length > 0.0 => length,
        _ => mean(steps.iter().copied().filter(|&step| step > 0.0)).unwrap_or(0.0),
    }
}

pub(crate) fn distance(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| (a - b) * (a - b)).sum::<f64>().sqrt()
}

/// A row's place, in coordinates whose Euclidean distance is small between near points.
fn place_of(finder: &KeyFinder, row: usize) -> Option<Vec<f64>> {
    let factor = &finder.schema.space.factors[0];
    // `factor.values` is the range of the first manifold's numbers in a row. `in_preview` parses them, and gives `None`
    // if any is missing or unreadable.
    let used_values = factor.values.start..factor.values.end.min(factor.values.start + PLACE_VALUES);
    let mut values = finder.values.in_preview(finder.preview, row, used_values)?;
    match factor.kind {
        // A GPS receiver that has no signal reports latitude 0 and longitude 0.
        Some(Kind::Earth) if values == [0.0, 0.0] => None,
        Some(Kind::Earth) => {
            // Latitude and longitude become a unit vector, which has no discontinuity at longitude 180°.
            let mut point = vec![0.0; 3];
            factor.definition.notation.to_manifold(&mut values);
            factor.manifold.read(&values, &mut point).ok()?;
            Some(point)
        }
        // The quaternions q and −q are the same rotation, so signs are dropped.
        Some(Kind::Rotation(_)) if values.len() == 4 => Some(values.into_iter().map(f64::abs).collect()),
        // Only the position of a pose is used.
        Some(Kind::Pose) => Some(values[..3].to_vec()),
        _ => Some(values),
    }
}

impl Tracks {
    /// Without readable times, the rows keep their order.
    pub fn new(finder: &KeyFinder, time: Option<&TimeCandidate>) -> Self {
        let time = time.filter(|time| time.is_readable());
        let mut fixes = Vec::new();
        for row in 0..finder.preview.len() {
            let ticks = time.map_or(Some(row as i128), |time| time.ticks[row]);
            if let (Some(time), Some(place)) = (ticks, place_of(finder, row)) {
                fixes.push(Fix { row, time, place });
            }
        }
        let mut by_time: Vec<usize> = (0..fixes.len()).collect();
        by_time.sort_by_key(|&index| fixes[index].time);
        Self { fixes, by_time }
    }

    pub fn len(&self) -> usize {
        self.fixes.len()
    }

    fn distance(&self, first: usize, second: usize) -> f64 {
        distance(&self.fixes[first].place, &self.fixes[second].place)
    }

    /// Goes through the fixes in `order`, and pairs each with the previous fix of the same label.
    fn neighbours(&self, order: impl Iterator<Item = usize>, labels: &[Option<usize>]) -> Vec<(usize, usize)> {
        // Labels are numbered from 0, and there are no more labels than fixes.
        let mut latest_of_label = vec![None; labels.len()];
        let mut pairs = Vec::new();
        for index in order {
            if let Some(label) = labels[index]
                && let Some(before) = latest_of_label[label].replace(index)
            {
                pairs.push((before, index));
            }
        }
        pairs
    }

    fn neighbours_in_time(&self, labels: &[Option<usize>]) -> Vec<(usize, usize)> {
        self.neighbours(self.by_time.iter().copied(), labels)
    }

    /// A track for each label that `label_of_row` gives to rows of the preview.
    pub fn split_by<Label: Hash + Eq>(&self, label_of_row: impl Fn(usize) -> Option<Label>) -> Partition {
        self.partition(self.fixes.iter().map(|fix| label_of_row(fix.row)))
    }

    /// A track for each pair of a track of `first` and a track of `second`.
    pub fn intersection(&self, first: &Partition, second: &Partition) -> Partition {
        self.partition(first.labels.iter().zip(&second.labels).map(|(first, second)| first.zip(*second)))
    }

    fn partition<Label: Hash + Eq>(&self, labels: impl Iterator<Item = Option<Label>>) -> Partition {
        let mut numbers = HashMap::new();
        let mut number_of = |label: Label| {
            let next = numbers.len();
            *numbers.entry(label).or_insert(next)
        };
        let labels: Vec<Option<usize>> = labels.map(|label| label.map(&mut number_of)).collect();

        let mut tracks = vec![Track::default(); numbers.len()];
        let mut steps_of_track = vec![Vec::new(); numbers.len()];
        let mut repeats = 0;
        let mut clashes = 0;
        for (before, after) in self.neighbours_in_time(&labels) {
            let step = self.distance(before, after);
            let (start, end) = (self.fixes[before].time, self.fixes[after].time);
            if start == end {
                repeats += 1;
                clashes += usize::from(step > 0.0);
            } else if let Some(label) = labels[after] {
                steps_of_track[label].push(step);
                // The first step sets the start of the span, and every step moves its end.
                tracks[label].span.get_or_insert((start, end)).1 = end;
            }
        }
        for (track, steps) in tracks.iter_mut().zip(&steps_of_track) {
            track.long_step = long_step(steps);
        }
        Partition { labels, tracks, steps: steps_of_track.concat(), repeats, clashes }
    }

    /// How often the label of `other` changes along the tracks of `partition`.
    pub fn changes(&self, partition: &Partition, other: &Partition) -> usize {
        let pairs = self.neighbours_in_time(&partition.labels);
        pairs.into_iter().filter(|&(before, after)| other.tracks_apart(before, after).is_some()).count()
    }

    /// Counts the [`Cuts`] that `finer` makes in the tracks of `coarser`. A cut is a jump if it is far longer than the
    /// long steps of both finer tracks that meet there. If `clashes_are_jumps`, a cut between different places at the
    /// same time is a jump however short it is.
    pub fn cuts(&self, coarser: &Partition, finer: &Partition, clashes_are_jumps: bool) -> Cuts {
        let mut cuts = Cuts::default();
        for (before, after) in self.neighbours_in_time(&coarser.labels) {
            let Some((first, second)) = finer.tracks_apart(before, after) else { continue };
            let step = self.distance(before, after);
            if clashes_are_jumps && step > 0.0 && self.fixes[before].time == self.fixes[after].time {
                cuts.at_jumps += 1;
                continue;
            }
            let long_step = first.long_step.max(second.long_step);
            let overlap = first.span.zip(second.span).is_some_and(|(a, b)| a.0 < b.1 && b.0 < a.1);
            // If neither track ever moves, the step between them is a jump only if they overlap in time. Otherwise they
            // may be one object whose position is updated less often than rows are logged.
            if step > JUMP_RATIO * long_step && (long_step > 0.0 || overlap) {
                cuts.at_jumps += 1;
            } else {
                cuts.on_smooth_path += 1;
            }
        }
        cuts
    }

    /// The mean step within the tracks of `partition`, if their fixes are taken in order of rows.
    pub fn mean_step_by_rows(&self, partition: &Partition) -> Option<f64> {
        let pairs = self.neighbours(0..self.len(), &partition.labels);
        mean(pairs.into_iter().map(|(before, after)| self.distance(before, after)))
    }

    /// Whether all fixes together look like one continuous path. The 90th percentile of the distance between neighbours
    /// in time must be at most half the median distance between fixes that are half the sample apart.
    pub fn is_one_path(&self) -> bool {
        let half = self.len() / 2;
        let near = quantile(self.by_time.windows(2).map(|pair| self.distance(pair[0], pair[1])), 0.9);
        let far = quantile((0..half).map(|k| self.distance(self.by_time[k], self.by_time[k + half])), 0.5);
        near.zip(far).is_some_and(|(near, far)| 2.0 * near <= far)
    }
}

impl Partition {
    /// The tracks of two fixes, if they have different ones.
    fn tracks_apart(&self, first: usize, second: usize) -> Option<(&Track, &Track)> {
        let (first, second) = self.labels[first].zip(self.labels[second])?;
        (first != second).then(|| (&self.tracks[first], &self.tracks[second]))
    }

    pub fn count(&self) -> usize {
        self.tracks.len()
    }

    pub fn unlabelled(&self) -> usize {
        self.labels.iter().filter(|label| label.is_none()).count()
    }

    /// Whether time advances within any track.
    pub fn advances(&self) -> bool {
        !self.steps.is_empty()
    }

    /// Whether time advances, and at least half of the fixes follow an earlier fix of their track. This is false for a
    /// label that just numbers the rows, since each track then has one fix.
    pub fn has_lasting_tracks(&self) -> bool {
        self.advances() && 2 * (self.steps.len() + self.repeats) >= self.labels.len()
    }

    pub fn mean_step(&self) -> Option<f64> {
        mean(self.steps.iter().copied())
    }

    pub fn long_step(&self) -> Option<f64> {
        self.has_lasting_tracks().then(|| long_step(&self.steps))
    }
}
