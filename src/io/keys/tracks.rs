//! Splits a table's first rows into tracks by some label, and measures how smooth the tracks are.
//!
//! A *fix* is a row with a time and a place. A *step* joins neighbouring fixes of a track, and a *jump* is a step far longer
//! than the track's others. The choice of the id and the time compares these counts between labels.

use super::KeyFinder;
use super::time::TimeCandidate;
use crate::manifold::Kind;
use crate::util::statistics::{mean, quantile};
use std::collections::HashMap;
use std::hash::Hash;

/// A row's place is given by at most this many of the first factor's values.
const PLACE_VALUES: usize = 8;
/// A jump is this many times as long as a track's long step.
pub(crate) const JUMP_RATIO: f64 = 4.0;

/// The rows that have a time and a place.
pub(super) struct Tracks {
    /// In order of rows.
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
    /// How many fixes are at the same time as the one before in their track, and how many of those are at another place.
    pub repeats: usize,
    pub clashes: usize,
}

#[derive(Clone, Default)]
struct Track {
    /// The first and last times, if there is a step.
    span: Option<(i128, i128)>,
    long_step: f64,
}

/// How a finer partition cuts the tracks of a coarser one.
#[derive(Default)]
pub(super) struct Cuts {
    pub at_jumps: usize,
    pub on_smooth_path: usize,
}

/// The length that 95% of the steps stay within. Where nearly all are at rest, the few moves set it.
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
fn place_of(search: &KeyFinder, row: usize) -> Option<Vec<f64>> {
    let factor = &search.schema.space.factors[0];
    let shown = factor.values.start..factor.values.end.min(factor.values.start + PLACE_VALUES);
    let mut values = search.values.in_preview(search.preview, row, shown)?;
    match factor.kind {
        // A receiver without a fix reports 0, 0.
        Some(Kind::Earth) if values == [0.0, 0.0] => None,
        Some(Kind::Earth) => {
            let mut point = vec![0.0; 3];
            factor.definition.notation.to_manifold(&mut values);
            factor.manifold.read(&values, &mut point).ok()?;
            Some(point)
        }
        // A quaternion may change its sign.
        Some(Kind::Rotation(_)) if values.len() == 4 => Some(values.into_iter().map(f64::abs).collect()),
        Some(Kind::Pose) => Some(values[..3].to_vec()),
        _ => Some(values),
    }
}

impl Tracks {
    /// Without readable times, the rows keep their order.
    pub fn new(search: &KeyFinder, time: Option<&TimeCandidate>) -> Self {
        let time = time.filter(|time| time.is_readable());
        let mut fixes = Vec::new();
        for row in 0..search.preview.len() {
            let ticks = time.map_or(Some(row as i128), |time| time.ticks[row]);
            if let (Some(time), Some(place)) = (ticks, place_of(search, row)) {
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

    /// Judges each place at which `finer` cuts a track of `coarser`, by the steps of the two tracks that meet there.
    /// If `clashes_are_jumps`, two places at one time are a jump however near they are.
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
            // Two tracks that never move are a jump only if they exist at once. One after the other, they are how
            // a slow receiver looks in a fast log.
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

    /// Whether neighbours in time are far nearer to each other than rows in general are.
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

    /// Whether most fixes have an earlier one in their track, as they do not under a counter of rows.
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
