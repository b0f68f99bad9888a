//! A chain of cubic Bézier curves on one part, with a knot at each observation.
//!
//! A knot has a point and a velocity. The control points beside it lie a third of each neighbouring
//! interval along that velocity, so both curves leave it at the same speed, unless one bridges a [gap](super::gaps).

use super::acceleration::Anderson;
use super::band;
use super::flat::{Posterior, Smoothed};
use crate::manifold::{Pair, Space, Unrolled};
use crate::solve::bezier;
use crate::util::linalg::{add_scaled, are_within, difference, scaled};

/// The knots have settled once they move less than this share of a typical step.
const SETTLED: f64 = 1e-7;
/// Or less than this share of the whole path's extent, which is rounding.
const ROUNDING: f64 = 1e-12;

#[derive(Clone, Debug)]
pub(super) struct Piece {
    pub times: Vec<f64>,
    pub knots: Vec<f64>,
    /// As components in each knot's frame.
    velocities: Vec<f64>,
    /// Per interval, how much it keeps of what its end velocities have beyond its chord's. Empty if all keep all.
    pub shares: Vec<f64>,
    /// Per knot; empty if no band is wanted.
    pub posteriors: Vec<Posterior>,
}

impl Piece {
    /// Through its observations, and at rest at each.
    pub fn new(space: &Space, times: Vec<f64>, observations: Vec<f64>) -> Self {
        let velocities = vec![0.0; times.len() * space.dimension];
        Self { velocities, times, knots: observations, shares: Vec::new(), posteriors: Vec::new() }
    }

    /// Moves the knots towards the spline of their print. Returns whether they have settled.
    pub fn improve(&mut self, space: &Space, print: &Unrolled, smoothed: &Smoothed, anderson: &mut Anderson) -> bool {
        let residual = difference(&smoothed.positions, &print.knots);
        self.velocities = print.lifted(smoothed.velocities.clone());

        let steps = difference(
            &print.observations[space.dimension..],
            &print.observations[..print.knots.len() - space.dimension],
        );
        let typical_step = steps.iter().map(|step| step.abs()).sum::<f64>() / steps.len() as f64;
        let extent = print.knots.iter().fold(1.0, |largest, x| x.abs().max(largest));
        let is_flat = space.parts[0].is_flat();
        // Settled knots stay, since their velocities are given in their frames.
        if !is_flat && are_within(&residual, SETTLED * typical_step + ROUNDING * extent) {
            return true;
        }
        let moves = print.lifted(anderson.step(residual));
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

    /// The four control points of each of some intervals.
    pub fn control_points(&self, space: &Space, intervals: &[usize]) -> Vec<f64> {
        let share = |interval: usize| self.shares.get(interval).copied().unwrap_or(1.0);
        let mut ends: Vec<Pair> = Vec::new();
        for &interval in intervals.iter().filter(|&&interval| share(interval) < 1.0) {
            let (start, end) = (self.knot(space, interval), self.knot(space, interval + 1));
            ends.extend([(start, end), (end, start)]);
        }
        let chords = space.coordinates(&ends);
        let mut chords = chords.chunks_exact(space.dimension);

        let mut bases = Vec::new();
        let mut steps = Vec::new();
        for &interval in intervals {
            let third = (self.times[interval + 1] - self.times[interval]) / 3.0;
            for (knot, time) in [(interval, 0.0), (interval, third), (interval + 1, -third), (interval + 1, 0.0)] {
                let mut step = scaled(self.velocity(space, knot), share(interval) * time);
                if share(interval) < 1.0 && time != 0.0 {
                    add_scaled(&mut step, (1.0 - share(interval)) / 3.0, chords.next().unwrap_or_default());
                }
                bases.extend_from_slice(self.knot(space, knot));
                steps.extend(step);
            }
        }
        space.points(&space.zipped(&bases, &steps))
    }

    /// For a time within its span, the last knot up to then, and the fraction of the next interval that has passed.
    fn locate(&self, time: f64) -> (usize, f64) {
        let knot = self.times.partition_point(|&knot| knot <= time) - 1;
        match self.times.get(knot + 1) {
            Some(next) => (knot, (time - self.times[knot]) / (next - self.times[knot])),
            None => (knot, 0.0),
        }
    }

    /// `at_knot` for the times that fall on knots, and `on_curves` for the others, with `width` numbers each.
    fn read<'a>(
        &self,
        space: &Space,
        times: &[f64],
        width: usize,
        at_knot: impl Fn(usize) -> &'a [f64],
        on_curves: impl Fn(&[usize], &[(&[f64], f64)]) -> Vec<f64>,
    ) -> Vec<f64> {
        let mut numbers = Vec::with_capacity(times.len() * width);
        let (mut rows, mut intervals, mut fractions) = (Vec::new(), Vec::new(), Vec::new());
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

    /// The points at some times within its span.
    pub fn at(&self, space: &Space, times: &[f64]) -> Vec<f64> {
        self.read(space, times, space.size, |knot| self.knot(space, knot), |_, curves| bezier::evaluate(space, curves))
    }

    /// The velocities at some times within its span, as components at its points there. At a knot it is the knot's
    /// own, even beside a gap. A lone observation has none.
    pub fn velocities(&self, space: &Space, times: &[f64]) -> Vec<f64> {
        if self.times.len() == 1 {
            return vec![f64::NAN; times.len() * space.dimension];
        }
        let on_curves = |intervals: &[usize], curves: &[(&[f64], f64)]| {
            let mut velocities = bezier::velocities(space, curves);
            for (velocity, &interval) in velocities.chunks_exact_mut(space.dimension).zip(intervals) {
                let per_time = (self.times[interval + 1] - self.times[interval]).recip();
                velocity.iter_mut().for_each(|component| *component *= per_time);
            }
            velocities
        };
        self.read(space, times, space.dimension, |knot| self.velocity(space, knot), on_curves)
    }

    /// The posterior's variance at a time within its span, with the velocity fading at `rate`.
    pub fn variance(&self, time: f64, rate: f64) -> f64 {
        let (knot, fraction) = self.locate(time);
        match self.posteriors.get(knot..).unwrap_or_default() {
            [] => f64::NAN,
            [last] => last.covariance.m11.max(0.0),
            [start, end, ..] => band::variance(start, end, self.times[knot + 1] - self.times[knot], fraction, rate),
        }
    }
}
