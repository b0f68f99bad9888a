//! Damps a spline's velocities at the ends of a gap in the data, so that the curve invents no excursion across the gap.
//!
//! The model is a correlated random walk, whose velocity decays at a rate β (Johnson et al. 2008). Across a gap of
//! length h, its mean path deviates from the chord (the straight line across the gap) `tanh(u) / u` times as much as a
//! cubic spline does, with `u = βh / 4`. This damping factor multiplies the difference between each end velocity and
//! the chord's velocity, so the curve stays cubic. β is chosen by block cross-validation.
//!
//! The unit of time is the median spacing between observations. An interval of length 1 therefore misses no data, and
//! an interval of length `l` has a gap of `h = l − 1`.

use super::flat::{FlatSeries, FlatSpline};
use crate::util::linalg::{difference, norm};

/// The candidate decay rates β. The last is so large that gaps are bridged by practically straight lines.
const RATES: [f64; 8] = [0.0, 0.1, 0.3, 1.0, 3.0, 10.0, 30.0, 1e3];
/// The lengths of the held-out blocks of observations. Three times as many observations are kept between blocks.
const BLOCK_LENGTHS: [usize; 5] = [1, 2, 4, 8, 16];
/// A faster rate is preferred only if it lowers the error by this fraction.
const LEAST_GAIN: f64 = 0.005;
/// An interval up to this length may come from jitter of the clock. It is still damped by the decay, but it neither
/// triggers cross-validation nor is checked for overshoot.
const SHORTEST_GAP: f64 = 1.5;

/// The damping factor `tanh(u) / u` of an interval, for a velocity that decays at `rate`.
pub(super) fn decay_factor(rate: f64, length: f64) -> f64 {
    let u = rate * (length - 1.0) / 4.0;
    // The factor tends to 1 as `u` tends to 0. An interval shorter than 1 gives `u ≤ 0`, and is not damped either.
    if u > 0.0 { u.tanh() / u } else { 1.0 }
}

/// The spline between two consecutive knots. A knot is the spline's position and velocity at an observation's time.
struct Interval {
    length: f64,
    /// The chord's velocity, which is the mean velocity over the interval.
    chord: Vec<f64>,
    /// The velocity at the start, minus the chord's velocity.
    start_excess: Vec<f64>,
    /// The velocity at the end, minus the chord's velocity.
    end_excess: Vec<f64>,
}

impl Interval {
    fn new(series: &FlatSeries, spline: &FlatSpline, first: usize) -> Self {
        let dimension = series.dimension();
        let position = |knot: usize| &spline.positions[knot * dimension..][..dimension];
        let velocity = |knot: usize| &spline.velocities[knot * dimension..][..dimension];
        let length = series.times[first + 1] - series.times[first];
        let mut chord = difference(position(first + 1), position(first));
        for entry in &mut chord {
            *entry /= length;
        }
        Self {
            length,
            start_excess: difference(velocity(first), &chord),
            end_excess: difference(velocity(first + 1), &chord),
            chord,
        }
    }

    /// The largest damping factor that keeps the curve from overshooting, as it would across a pause in the motion.
    ///
    /// By Fritsch and Carlson's condition, a cubic is monotone if its end speeds are at most three times the chord's
    /// speed. An excess velocity may thus be twice the chord's speed. This limit is applied to the mean of the two
    /// excesses. If the excesses differ, the path really turns, so half their difference is added to the limit.
    fn monotone_factor(&self) -> f64 {
        let sum: Vec<f64> = self.start_excess.iter().zip(&self.end_excess).map(|(start, end)| start + end).collect();
        let mean_excess = norm(&sum) / 2.0;
        let limit = 2.0 * norm(&self.chord) + norm(&difference(&self.start_excess, &self.end_excess)) / 2.0;
        if self.length > SHORTEST_GAP && mean_excess > limit { limit / mean_excess } else { 1.0 }
    }

    /// The damping factor that is applied: the decay's factor, or a smaller one if the curve would overshoot.
    fn factor(&self, rate: f64) -> f64 {
        decay_factor(rate, self.length).min(self.monotone_factor())
    }

    /// The distance between an observation and the curve, damped by `factor`, at a `fraction` of the interval. `offset`
    /// is the observation minus the curve's position at the start of the interval.
    fn error(&self, factor: f64, fraction: f64, offset: &[f64]) -> f64 {
        // At the fraction `s`, a cubic Hermite curve deviates from its chord by `length × s (1 − s) × excess`.
        let damped_parabola = factor * fraction * (1.0 - fraction);
        let mut square = 0.0;
        for (k, target) in offset.iter().enumerate() {
            let excess = (1.0 - fraction) * self.start_excess[k] - fraction * self.end_excess[k];
            square += (self.length * (fraction * self.chord[k] + damped_parabola * excess) - target).powi(2);
        }
        square.sqrt()
    }
}

/// The damping factor of each interval of a spline.
pub(super) fn damping_factors(series: &FlatSeries, spline: &FlatSpline, rate: f64) -> Vec<f64> {
    let factor = |first: usize| {
        let has_no_gap = series.times[first + 1] - series.times[first] <= 1.0;
        if has_no_gap { 1.0 } else { Interval::new(series, spline, first).factor(rate) }
    };
    (0..series.times.len() - 1).map(factor).collect()
}

/// The decay rate that best predicts held-out blocks of observations. A block length is tried only if the data have a
/// real gap that is comparably long.
pub(super) fn choose_rate(all_series: &[FlatSeries], penalty: f64) -> f64 {
    let intervals = all_series.iter().flat_map(|series| series.times.windows(2));
    let longest = intervals.map(|pair| pair[1] - pair[0]).fold(0.0, f64::max);
    let mut scores = [0.0; RATES.len()];
    for block_length in BLOCK_LENGTHS.into_iter().filter(|&length| SHORTEST_GAP * (length as f64) < longest) {
        let mut errors = [0.0; RATES.len()];
        for series in all_series {
            add_errors(series, penalty, block_length, &mut errors);
        }
        // Errors relative to straight lines give each block length equal weight.
        let straight_line_error = errors[RATES.len() - 1];
        // If straight lines are exact, or nothing was held out, this block length gives no evidence.
        if straight_line_error > 0.0 {
            for (score, error) in scores.iter_mut().zip(errors) {
                *score += error / straight_line_error;
            }
        }
    }
    let mut best = 0;
    for candidate in 1..RATES.len() {
        if scores[candidate] < (1.0 - LEAST_GAIN) * scores[best] {
            best = candidate;
        }
    }
    RATES[best]
}

/// Holds out every fourth block of `block_length` observations, and fits a spline to the rest. For each candidate rate,
/// it adds the weighted distances of the held-out observations from the damped curve to that rate's entry in `errors`.
fn add_errors(series: &FlatSeries, penalty: f64, block_length: usize, errors: &mut [f64; RATES.len()]) {
    let count = series.times.len();
    let dimension = series.dimension();
    let kept: Vec<usize> = (0..count).filter(|index| index % (4 * block_length) < 3 * block_length).collect();
    // A spline needs at least two observations.
    if kept.len() < 2 {
        return;
    }
    let subset = series.select(&kept);
    let thinned = subset.series();
    let spline = thinned.smooth(penalty);

    // Visit each two consecutive kept observations that have a held-out block between them.
    for (first, ends) in kept.windows(2).enumerate().filter(|(_, ends)| ends[1] > ends[0] + 1) {
        let interval = Interval::new(&thinned, &spline, first);
        let damping_factors = RATES.map(|rate| interval.factor(rate));
        for held_out in ends[0] + 1..ends[1] {
            let fraction = (series.times[held_out] - thinned.times[first]) / interval.length;
            let offset = difference(series.position(held_out), &spline.positions[first * dimension..][..dimension]);
            for (error, factor) in errors.iter_mut().zip(damping_factors) {
                // A weight is an inverse variance, so its square root puts all distances on one scale.
                *error += series.weights[held_out].sqrt() * interval.error(factor, fraction, &offset);
            }
        }
    }
}
