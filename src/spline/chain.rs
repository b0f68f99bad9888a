//! A cubic Hermite spline on a manifold, stored as knots and evaluated as a chain of cubic Bézier curves.
//!
//! A knot is the spline's point and velocity at the time of an observation. The control points beside it lie a third of
//! each neighbouring interval along that velocity. So the curve is C¹, except beside a damped [gap](super::gaps).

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
    pub knots: Vec<f64>,
    /// The velocity at each knot, as components in the tangent frame there.
    velocities: Vec<f64>,
    /// For each interval, the factor on its end velocities' deviation from the chord. Empty if nothing is damped.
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

    /// One fixed-point iteration: moves the knots towards `spline`, which was fitted to the curve `unrolled` into flat
    /// space. Returns whether they have converged. In flat space one iteration is exact.
    pub fn improve(
        &mut self,
        space: &Space,
        unrolled: &Unrolled,
        spline: &FlatSpline,
        anderson: &mut Anderson,
    ) -> bool {
        let residual = difference(&spline.positions, &unrolled.knots);
        self.velocities = unrolled.lifted(spline.velocities.clone());

        let dimension = space.dimension;
        let observations = &unrolled.observations;
        let steps = difference(&observations[dimension..], &observations[..observations.len() - dimension]);
        let typical_step = steps.iter().map(|step| step.abs()).sum::<f64>() / steps.len() as f64;
        let extent = unrolled.knots.iter().fold(1.0, |largest, x| x.abs().max(largest));
        let is_flat = space.parts[0].is_flat();
        // Converged knots must not move again, because the velocities are expressed in their frames.
        if !is_flat && are_within(&residual, STEP_TOLERANCE * typical_step + ROUNDING_TOLERANCE * extent) {
            return true;
        }
        let moves = unrolled.lifted(anderson.step(residual));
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
        let chords = space.coordinates(&ends);
        let mut chords = chords.chunks_exact(space.dimension);

        // Each control point is a step from a knot. The two inner control points use up the two chords of a damped
        // interval.
        let mut bases = Vec::new();
        let mut steps = Vec::new();
        for &interval in intervals {
            let third = (self.times[interval + 1] - self.times[interval]) / 3.0;
            for (knot, time) in [(interval, 0.0), (interval, third), (interval + 1, -third), (interval + 1, 0.0)] {
                let mut step = scaled(self.velocity(space, knot), damping(interval) * time);
                if damping(interval) < 1.0 && time != 0.0 {
                    add_scaled(&mut step, (1.0 - damping(interval)) / 3.0, chords.next().unwrap_or_default());
                }
                bases.extend_from_slice(self.knot(space, knot));
                steps.extend(step);
            }
        }
        space.points(&space.zipped(&bases, &steps))
    }

    /// The last knot at or before `time`, and the fraction of the following interval that has passed.
    fn locate(&self, time: f64) -> (usize, f64) {
        let knot = self.times.partition_point(|&knot| knot <= time) - 1;
        match self.times.get(knot + 1) {
            Some(next) => (knot, (time - self.times[knot]) / (next - self.times[knot])),
            None => (knot, 0.0),
        }
    }

    /// Gives `width` numbers for each time: from `at_knot` if the time falls on a knot, and otherwise from `on_curves`.
    /// `on_curves` is called once, with the intervals of all such times, and their control points and fractions.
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
                let per_time = (self.times[interval + 1] - self.times[interval]).recip();
                for component in velocity {
                    *component *= per_time;
                }
            }
            velocities
        };
        self.evaluate(space, times, space.dimension, |knot| self.velocity(space, knot), on_curves)
    }

    /// The posterior variance at `time`, for a velocity that decays across gaps at `rate`.
    pub fn variance(&self, time: f64, rate: f64) -> f64 {
        let (knot, fraction) = self.locate(time);
        match self.posteriors.get(knot..).unwrap_or_default() {
            [] => f64::NAN,
            [last] => last.covariance.m11.max(0.0),
            [start, end, ..] => band::variance(start, end, self.times[knot + 1] - self.times[knot], fraction, rate),
        }
    }
}
