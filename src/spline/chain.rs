//! A cubic Hermite spline on a manifold, stored as knots and evaluated as a chain of cubic Bézier curves.
//!
//! A knot is the spline's point at the time of an observation, and the spline also stores its velocity `v` there. In an
//! interval of length `h`, the inner control points are `exp(h v / 3)` from the first knot and `exp(−h v / 3)` from the
//! second. So the curve is C¹, except at the ends of a [gap](super::gaps) in the data. There the velocities are damped:
//! pulled towards the velocity of the chord, the geodesic between the two knots.
//!
//! A point has `space.size` numbers, and a tangent vector has `space.dimension`.

use super::acceleration::Anderson;
use super::band;
use super::flat::{FlatSpline, Posterior};
use crate::manifold::{Pair, Space, Unrolled};
use crate::solve::bezier;
use crate::util::linalg::{add_scaled, are_within, difference, scaled};

/// The knots have converged once they move less than this fraction of a typical step between observations.
const STEP_TOLERANCE: f64 = 1e-7;
/// This fraction of the whole path's extent is added to the tolerance, to allow for rounding.
const ROUNDING_TOLERANCE: f64 = 1e-12;

/// The spline through one run of observations that has no long gap.
#[derive(Clone, Debug)]
pub(super) struct Chain {
    pub times: Vec<f64>,
    /// The point at each time, one after another.
    pub knots: Vec<f64>,
    /// The velocity at each knot, as components in the tangent frame there.
    velocities: Vec<f64>,
    /// For each interval, a factor `d` from 0 to 1. At both ends the curve has the velocity `d v + (1 − d) c`, where
    /// `c` is the chord's velocity. Empty if nothing is damped.
    pub damping_factors: Vec<f64>,
    /// The posterior covariance at each knot. Empty if no credible band is wanted.
    pub posteriors: Vec<Posterior>,
}

impl Chain {
    /// The starting guess, which passes through the observations with zero velocity.
    pub fn new(space: &Space, times: Vec<f64>, observations: Vec<f64>) -> Self {
        let velocities = vec![0.0; times.len() * space.dimension];
        Self { velocities, times, knots: observations, damping_factors: Vec::new(), posteriors: Vec::new() }
    }

    /// One fixed-point iteration, which returns whether the knots have converged. `unrolled` is the current curve with
    /// its observations, developed into flat space, and `spline` was fitted to those flat observations. The knots move
    /// towards that spline. If the manifold is itself flat, one iteration is exact.
    pub fn improve(
        &mut self,
        space: &Space,
        unrolled: &Unrolled,
        spline: &FlatSpline,
        anderson: &mut Anderson,
    ) -> bool {
        // The residual of the fixed-point iteration is the move from each knot to the new spline, in flat space.
        let residual = difference(&spline.positions, &unrolled.knots);
        // `lifted` maps vectors of the flat space back to the tangent spaces at the knots.
        self.velocities = unrolled.lifted(spline.velocities.clone());

        let dimension = space.dimension;
        let observations = &unrolled.observations;
        let steps = difference(&observations[dimension..], &observations[..observations.len() - dimension]);
        let typical_step = steps.iter().map(|step| step.abs()).sum::<f64>() / steps.len() as f64;
        // The extent is the largest flat coordinate of any knot, but at least 1.
        let extent = unrolled.knots.iter().fold(1.0, |largest, x| x.abs().max(largest));
        // A chain's space has a single part.
        let is_flat = space.parts[0].is_flat();
        // Converged knots must not move again, because the velocities are expressed in their frames.
        if !is_flat && are_within(&residual, STEP_TOLERANCE * typical_step + ROUNDING_TOLERANCE * extent) {
            return true;
        }
        // Anderson acceleration combines the residual with those of earlier iterations, to converge faster.
        let moves = unrolled.lifted(anderson.step(residual));
        // `points` takes the exponential of each move at its knot. `settle_all` projects the results onto the manifold,
        // to remove rounding errors.
        self.knots = space.points(&space.zipped(&self.knots, &moves));
        space.settle_all(&mut self.knots);
        is_flat
    }

    pub fn is_finite(&self) -> bool {
        self.knots.iter().chain(&self.velocities).all(|x| x.is_finite())
    }

    fn knot(&self, space: &Space, knot: usize) -> &[f64] {
        &self.knots[knot * space.size..][..space.size]
    }

    fn velocity(&self, space: &Space, knot: usize) -> &[f64] {
        &self.velocities[knot * space.dimension..][..space.dimension]
    }

    /// The four control points of each of the `intervals`.
    pub fn control_points(&self, space: &Space, intervals: &[usize]) -> Vec<f64> {
        let damping = |interval: usize| self.damping_factors.get(interval).copied().unwrap_or(1.0);

        // A damped interval blends each end's velocity with the chord, as seen from that end.
        let mut ends: Vec<Pair> = Vec::new();
        for &interval in intervals.iter().filter(|&&interval| damping(interval) < 1.0) {
            let (start, end) = (self.knot(space, interval), self.knot(space, interval + 1));
            ends.extend([(start, end), (end, start)]);
        }
        let chords = space.coordinates(&ends); // The logarithm of each pair's second point at its first.
        let mut chords = chords.chunks_exact(space.dimension);

        // Each control point is the exponential of a step from a knot. In a damped interval, each of the two inner
        // control points takes the next entry of `chords`.
        let mut base_points = Vec::new();
        let mut steps = Vec::new();
        for &interval in intervals {
            let third = (self.times[interval + 1] - self.times[interval]) / 3.0;
            for (knot, time_offset) in [(interval, 0.0), (interval, third), (interval + 1, -third), (interval + 1, 0.0)]
            {
                let mut step = scaled(self.velocity(space, knot), damping(interval) * time_offset);
                if damping(interval) < 1.0 && time_offset != 0.0 {
                    add_scaled(&mut step, (1.0 - damping(interval)) / 3.0, chords.next().unwrap_or_default());
                }
                base_points.extend_from_slice(self.knot(space, knot));
                steps.extend(step);
            }
        }
        space.points(&space.zipped(&base_points, &steps))
    }

    /// The last knot at or before `time`, and the fraction of the following interval that has passed.
    fn locate(&self, time: f64) -> (usize, f64) {
        let knot = self.times.partition_point(|&knot| knot <= time) - 1;
        match self.times.get(knot + 1) {
            Some(next) => (knot, (time - self.times[knot]) / (next - self.times[knot])),
            None => (knot, 0.0),
        }
    }

    /// Gives `width` numbers for each time. If a time falls on a knot, they come from `at_knot`. All other times are
    /// handled by one call of `on_curves`, which receives two lists: the interval that holds each time, and that
    /// interval's control points with the fraction of it that has passed.
    fn evaluate<'a>(
        &self,
        space: &Space,
        times: &[f64],
        width: usize,
        at_knot: impl Fn(usize) -> &'a [f64],
        on_curves: impl Fn(&[usize], &[(&[f64], f64)]) -> Vec<f64>,
    ) -> Vec<f64> {
        let mut numbers = Vec::with_capacity(times.len() * width);
        let mut rows = Vec::new();
        let mut intervals = Vec::new();
        let mut fractions = Vec::new();
        for (row, &time) in times.iter().enumerate() {
            let (knot, fraction) = self.locate(time);
            // For a time between two knots this is a placeholder, which is overwritten below.
            numbers.extend_from_slice(at_knot(knot));
            if fraction > 0.0 {
                rows.push(row);
                intervals.push(knot);
                fractions.push(fraction);
            }
        }

        let controls = self.control_points(space, &intervals);
        let curves: Vec<(&[f64], f64)> = controls.chunks_exact(4 * space.size).zip(fractions).collect();
        for (row, found) in rows.into_iter().zip(on_curves(&intervals, &curves).chunks_exact(width)) {
            numbers[row * width..][..width].copy_from_slice(found);
        }
        numbers
    }

    /// The points at `times`, which must lie within the chain.
    pub fn at(&self, space: &Space, times: &[f64]) -> Vec<f64> {
        self.evaluate(
            space,
            times,
            space.size,
            |knot| self.knot(space, knot),
            |_, curves| bezier::evaluate(space, curves),
        )
    }

    /// The velocities at `times`, as components in the tangent frames there. At a knot the velocity is undamped, even
    /// beside a gap. A chain of one observation gives NaN.
    pub fn velocities(&self, space: &Space, times: &[f64]) -> Vec<f64> {
        if self.times.len() == 1 {
            return vec![f64::NAN; times.len() * space.dimension];
        }
        let on_curves = |intervals: &[usize], curves: &[(&[f64], f64)]| {
            let mut velocities = bezier::velocities(space, curves);
            for (velocity, &interval) in velocities.chunks_exact_mut(space.dimension).zip(intervals) {
                // A Bézier curve's parameter runs from 0 to 1 over its interval, so convert to the chain's time.
                let per_time = (self.times[interval + 1] - self.times[interval]).recip();
                for component in velocity {
                    *component *= per_time;
                }
            }
            velocities
        };
        self.evaluate(space, times, space.dimension, |knot| self.velocity(space, knot), on_curves)
    }

    /// The posterior variance of each coordinate at `time`, or NaN if no posteriors were kept. `rate` is the rate at
    /// which the velocity decays across a gap.
    pub fn variance(&self, time: f64, rate: f64) -> f64 {
        let (knot, fraction) = self.locate(time);
        match self.posteriors.get(knot..).unwrap_or_default() {
            [] => f64::NAN,
            // `m11` is the variance of the position, which rounding could make slightly negative.
            [last] => last.covariance.m11.max(0.0),
            [start, end, ..] => band::variance(start, end, self.times[knot + 1] - self.times[knot], fraction, rate),
        }
    }
}
