//! A C¹ chain of cubic Bézier curves on one part, with a knot at each observation.
//!
//! A knot has a point and a velocity. The control points beside it lie a third of each neighbouring
//! interval along that velocity, so both curves leave it at the same speed.

use super::flat::Track;
use crate::linalg::{are_within, difference, scaled};
use crate::manifold::Space;
use crate::manifold::Unrolled;
use crate::solve::bezier;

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
}

impl Piece {
    /// Through its observations, and at rest at each.
    pub fn new(space: &Space, times: Vec<f64>, observations: Vec<f64>) -> Self {
        Self { velocities: vec![0.0; times.len() * space.dimension], times, knots: observations }
    }

    /// Smooths the print of the present knots, and moves them there. Returns whether they have settled.
    pub fn improve(&mut self, space: &Space, print: &Unrolled, weights: &[f64], penalty: f64) -> bool {
        let smoothed = Track { times: &self.times, weights, positions: &print.observations }.smooth(penalty);
        let moves = print.lifted(difference(&smoothed.positions, &print.knots));
        self.velocities = print.lifted(smoothed.velocities);

        let steps = difference(
            &print.observations[space.dimension..],
            &print.observations[..print.knots.len() - space.dimension],
        );
        let typical_step = steps.iter().map(|step| step.abs()).sum::<f64>() / steps.len() as f64;
        let extent = print.knots.iter().fold(1.0, |largest, x| x.abs().max(largest));
        let is_flat = space.parts[0].is_flat();
        // Settled knots stay, since their velocities are given in their frames.
        if !is_flat && are_within(&moves, SETTLED * typical_step + ROUNDING * extent) {
            return true;
        }
        self.knots = space.points(&space.zipped(&self.knots, &moves));
        space.settle_all(&mut self.knots);
        is_flat
    }

    pub fn is_finite(&self) -> bool {
        self.knots.iter().chain(&self.velocities).all(|x| x.is_finite())
    }

    /// The four control points of each of some intervals.
    pub fn control_points(&self, space: &Space, intervals: &[usize]) -> Vec<f64> {
        let (mut bases, mut steps) = (Vec::new(), Vec::new());
        for &interval in intervals {
            let third = (self.times[interval + 1] - self.times[interval]) / 3.0;
            for (knot, time) in [(interval, 0.0), (interval, third), (interval + 1, -third), (interval + 1, 0.0)] {
                bases.extend_from_slice(&self.knots[knot * space.size..][..space.size]);
                steps.extend(scaled(&self.velocities[knot * space.dimension..][..space.dimension], time));
            }
        }
        space.points(&space.zipped(&bases, &steps))
    }

    /// The points at some times within its span.
    pub fn at(&self, space: &Space, times: &[f64]) -> Vec<f64> {
        let knots: Vec<usize> = times.iter().map(|time| self.times.partition_point(|knot| knot <= time) - 1).collect();
        let mut points: Vec<f64> =
            knots.iter().flat_map(|knot| &self.knots[knot * space.size..][..space.size]).copied().collect();

        let between: Vec<usize> = (0..times.len()).filter(|&k| times[k] > self.times[knots[k]]).collect();
        let controls = self.control_points(space, &between.iter().map(|&k| knots[k]).collect::<Vec<_>>());
        let share = |&k: &usize| (times[k] - self.times[knots[k]]) / (self.times[knots[k] + 1] - self.times[knots[k]]);
        let curves: Vec<(&[f64], f64)> = controls.chunks_exact(4 * space.size).zip(between.iter().map(share)).collect();
        for (&k, point) in between.iter().zip(bezier::evaluate(space, &curves).chunks_exact(space.size)) {
            points[k * space.size..][..space.size].copy_from_slice(point);
        }
        points
    }
}
