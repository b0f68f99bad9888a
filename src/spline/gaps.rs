//! Damps the velocities at a gap's ends, so that the curve invents no excursion across it.
//!
//! A cubic spline keeps its velocity for ever. In a correlated random walk the velocity fades at a rate β (Johnson et
//! al. 2008), and its bridge across a gap of length h leaves the chord by only `tanh(u) / u` as much, for `u = βh / 4`.
//! Each interval keeps that share of the difference between its end velocities and its chord's, so it stays cubic.
//!
//! Time counts in median spacings, and only what an interval has beyond one spacing counts as its gap.

use super::flat::{Smoothed, Track};
use crate::util::linalg::{difference, norm};

/// The rates that are tried. The last gives straight lines.
const RATES: [f64; 8] = [0.0, 0.1, 0.3, 1.0, 3.0, 10.0, 30.0, 1e3];
/// The lengths of the runs of observations that cross-validation hides. Three times as many are kept between them.
const HIDDEN_RUNS: [usize; 5] = [1, 2, 4, 8, 16];
/// A rate must lower the error by this share against a smaller one.
const LEAST_GAIN: f64 = 0.005;
/// A shorter interval is only jitter of the clock.
const SHORTEST_GAP: f64 = 1.5;

/// The share that an interval keeps, in a walk whose velocity fades at `rate`.
pub(super) fn fading_share(rate: f64, length: f64) -> f64 {
    let u = rate * (length - 1.0) / 4.0;
    if u > 0.0 { u.tanh() / u } else { 1.0 }
}

/// An interval's mean velocity, and how its two end velocities differ from that.
struct Interval {
    length: f64,
    chord: Vec<f64>,
    start_excess: Vec<f64>,
    end_excess: Vec<f64>,
}

impl Interval {
    fn new(track: &Track, smoothed: &Smoothed, first: usize) -> Self {
        let dimension = track.dimension();
        let position = |knot: usize| &smoothed.positions[knot * dimension..][..dimension];
        let velocity = |knot: usize| &smoothed.velocities[knot * dimension..][..dimension];
        let length = track.times[first + 1] - track.times[first];
        let mut chord = difference(position(first + 1), position(first));
        chord.iter_mut().for_each(|entry| *entry /= length);
        Self {
            length,
            start_excess: difference(velocity(first), &chord),
            end_excess: difference(velocity(first + 1), &chord),
            chord,
        }
    }

    /// The largest share with which the curve does not run past its end and back up, as it would across a pause.
    ///
    /// That is Fritsch and Carlson's limit of three times the chord's speed, for what both ends have in common. Where
    /// the ends differ, the path really turns, and gets that much more room.
    fn monotone_share(&self) -> f64 {
        let sum: Vec<f64> = self.start_excess.iter().zip(&self.end_excess).map(|(start, end)| start + end).collect();
        let common = norm(&sum) / 2.0;
        let room = 2.0 * norm(&self.chord) + norm(&difference(&self.start_excess, &self.end_excess)) / 2.0;
        if self.length > SHORTEST_GAP && common > room { room / common } else { 1.0 }
    }

    fn share(&self, rate: f64) -> f64 {
        fading_share(rate, self.length).min(self.monotone_share())
    }

    /// How far the curve is from `offset`, a displacement from the interval's start, at a `fraction` of its length.
    fn error(&self, share: f64, fraction: f64, offset: &[f64]) -> f64 {
        let bulge = share * fraction * (1.0 - fraction);
        let mut square = 0.0;
        for (k, target) in offset.iter().enumerate() {
            let excess = (1.0 - fraction) * self.start_excess[k] - fraction * self.end_excess[k];
            square += (self.length * (fraction * self.chord[k] + bulge * excess) - target).powi(2);
        }
        square.sqrt()
    }
}

/// The share of each interval of a smoothed track.
pub(super) fn shares(track: &Track, smoothed: &Smoothed, rate: f64) -> Vec<f64> {
    let share = |first: usize| {
        let is_usual = track.times[first + 1] - track.times[first] <= 1.0;
        if is_usual { 1.0 } else { Interval::new(track, smoothed, first).share(rate) }
    };
    (0..track.times.len() - 1).map(share).collect()
}

/// The rate with which runs of hidden observations are predicted best, in gaps up to the length of the tracks' own.
pub(super) fn choose_rate(tracks: &[Track], penalty: f64) -> f64 {
    let intervals = tracks.iter().flat_map(|track| track.times.windows(2));
    let longest = intervals.map(|pair| pair[1] - pair[0]).fold(0.0, f64::max);
    let mut scores = [0.0; RATES.len()];
    for run in HIDDEN_RUNS.into_iter().filter(|&run| SHORTEST_GAP * (run as f64) < longest) {
        let mut errors = [0.0; RATES.len()];
        for track in tracks {
            add_errors(track, penalty, run, &mut errors);
        }
        // Each length counts alike, though longer gaps have larger errors.
        let straight = errors[RATES.len() - 1];
        if straight > 0.0 {
            scores.iter_mut().zip(errors).for_each(|(score, error)| *score += error / straight);
        }
    }
    let mut best = 0;
    for rival in 1..RATES.len() {
        if scores[rival] < (1.0 - LEAST_GAIN) * scores[best] {
            best = rival;
        }
    }
    RATES[best]
}

/// Hides runs of observations, and adds each rate's distances from them.
fn add_errors(track: &Track, penalty: f64, run: usize, errors: &mut [f64; RATES.len()]) {
    let (count, dimension) = (track.times.len(), track.dimension());
    let kept: Vec<usize> = (0..count).filter(|index| index % (4 * run) < 3 * run).collect();
    if kept.len() < 2 {
        return;
    }
    let excerpt = track.select(&kept);
    let thinned = excerpt.track();
    let smoothed = thinned.smooth(penalty);

    for (first, ends) in kept.windows(2).enumerate().filter(|(_, ends)| ends[1] > ends[0] + 1) {
        let interval = Interval::new(&thinned, &smoothed, first);
        let shares = RATES.map(|rate| interval.share(rate));
        for hidden in ends[0] + 1..ends[1] {
            let fraction = (track.times[hidden] - thinned.times[first]) / interval.length;
            let offset = difference(track.position(hidden), &smoothed.positions[first * dimension..][..dimension]);
            for (error, share) in errors.iter_mut().zip(shares) {
                *error += track.weights[hidden].sqrt() * interval.error(share, fraction, &offset);
            }
        }
    }
}
