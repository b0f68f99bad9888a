//! L-BFGS on a block, preconditioned by the flat Hessian, with every decision per lane.

use super::block::Block;
use super::matrices::Matrices;
use crate::lanes::{Lanes, Mask, add_scaled, dot};
use crate::{Outcome, PackedProblem, Stop, Stopping};
use pulp::Simd;

const MEMORY: usize = 10;
const SUFFICIENT_DECREASE: f64 = 1e-4;
/// Changes of F below this share are rounding; there the slope judges a step.
const ROUNDING: f64 = 1e-10;
const SHORTENING: f64 = 0.25;
/// While each step is under this share of the one before, the flat Hessian is nearly exact. The next step is
/// then foreseen, from the slowest shrinking so far, instead of being evaluated.
const RAPID: f64 = 0.05;

/// After this many steps, a block in which few lanes still move may give them up.
const STRAGGLING_STEPS: usize = 32;
const STRAGGLING_SHARE: usize = 8;

pub(super) struct Minimiser<S: Simd> {
    pub v: Vec<Lanes<S>>,
    pub gradient: Vec<Lanes<S>>,
    direction: Vec<Lanes<S>>,
    trial: Vec<Lanes<S>>,
    trial_gradient: Vec<Lanes<S>>,
    steps: Vec<Lanes<S>>,
    changes: Vec<Lanes<S>>,
    /// `1 / (step · change)`, or 0 for a pair that must be ignored.
    reciprocals: [Lanes<S>; MEMORY],
    shares: [Lanes<S>; MEMORY],
    /// `√w` per unknown, and its reciprocal.
    scales: Vec<(f64, f64)>,
}

impl<S: Simd> Minimiser<S> {
    #[inline(always)]
    pub fn new(zero: Lanes<S>, problem: &PackedProblem) -> Self {
        let size = problem.unknowns();
        let per_point: Vec<(f64, f64)> = (problem.parts.iter())
            .flat_map(|c| std::iter::repeat_n((c.weight.sqrt(), c.weight.sqrt().recip()), c.geometry.dimension()))
            .collect();
        Self {
            v: vec![zero; size],
            gradient: vec![zero; size],
            direction: vec![zero; size],
            trial: vec![zero; size],
            trial_gradient: vec![zero; size],
            steps: vec![zero; MEMORY * size],
            changes: vec![zero; MEMORY * size],
            reciprocals: [zero; MEMORY],
            shares: [zero; MEMORY],
            scales: per_point.repeat(problem.control_points),
        }
    }

    /// The two-loop recursion over the pairs of the `taken` steps so far.
    #[inline(always)]
    fn choose_direction(&mut self, matrices: &Matrices<S>, taken: usize) {
        let size = self.v.len();
        let remembered = taken.saturating_sub(MEMORY)..taken;
        let (shares, rest) = (&mut self.shares, &mut self.trial);
        for (entry, &slope) in rest.iter_mut().zip(&self.gradient) {
            *entry = slope * -0.5;
        }
        for pair in remembered.clone().rev() {
            let pair = pair % MEMORY;
            shares[pair] = self.reciprocals[pair] * dot(&self.steps[pair * size..][..size], rest);
            add_scaled(rest, -shares[pair], &self.changes[pair * size..]);
        }
        matrices.precondition(&mut self.direction, rest);
        for pair in remembered {
            let pair = pair % MEMORY;
            let back = self.reciprocals[pair] * dot(&self.changes[pair * size..][..size], &self.direction);
            add_scaled(&mut self.direction, shares[pair] - back, &self.steps[pair * size..]);
        }
    }

    /// Moves the accepted lanes to their trial, and remembers that step as `pair`.
    #[inline(always)]
    fn advance(&mut self, accepted: Mask<S>, pair: usize) {
        let (size, zero) = (self.v.len(), self.v[0].constant(0.0));
        let (steps, changes) = (&mut self.steps[pair * size..][..size], &mut self.changes[pair * size..][..size]);
        let (trial, trial_gradient) = (&self.trial[..size], &self.trial_gradient[..size]);
        let (v, gradient, mut curvature) = (&mut self.v[..size], &mut self.gradient[..size], zero);
        for k in 0..size {
            let (moved, slope) = (accepted.select(trial[k], v[k]), accepted.select(trial_gradient[k], gradient[k]));
            let (step, change) = (moved - v[k], (slope - gradient[k]) * 0.5);
            (steps[k], changes[k], v[k], gradient[k]) = (step, change, moved, slope);
            curvature = step.mul_add(change, curvature);
        }
        self.reciprocals[pair] = curvature.above(f64::MIN_POSITIVE).select(zero.constant(1.0) / curvature, zero);
    }

    /// Minimises from `self.v`. With `drops_stragglers`, a few slow lanes may end before their steps run out.
    #[inline(always)]
    pub fn run(&mut self, block: &mut Block<S>, stopping: Stopping, drops_stragglers: bool) -> Outcomes<S> {
        let zero = self.v[0].constant(0.0);
        let one = zero + 1.0;
        let mut value = zero;
        let mut length = one;
        let mut iterations = zero;
        let mut active = one.above(0.0);
        let mut sound = active;
        let (mut previous, mut shrinking) = (zero, zero);

        // Pass 0 evaluates the start, so that the objective is inlined only once.
        for taken in 0..=stopping.iterations {
            let trial_value = block.evaluate(if taken == 0 { &self.v } else { &self.trial }, &mut self.trial_gradient);
            if taken == 0 {
                value = trial_value;
                std::mem::swap(&mut self.gradient, &mut self.trial_gradient);
                sound = (value + dot(&self.gradient, &self.gradient)).is_finite();
                active = sound;
            } else {
                let slope = dot(&self.gradient, &self.direction);
                let trial_slope = dot(&self.trial_gradient, &self.direction);
                let decreased = trial_value.at_most(value + length * slope * SUFFICIENT_DECREASE);
                let level =
                    trial_value.at_most(value + (value + 1.0) * ROUNDING).and(trial_slope.at_most(slope * -0.9));
                let accepted = active.and(decreased.or(level)).and(trial_slope.is_finite());
                self.advance(accepted, (taken - 1) % MEMORY);
                value = accepted.select(trial_value, value);
                length = accepted.select(one, length * SHORTENING);
                iterations += active.select(one, zero);
                previous = accepted.select(previous, zero);
            }

            self.choose_direction(&block.matrices, taken);
            let (mut longest, reach) = (zero, self.v.iter().zip(&self.direction).zip(&self.scales));
            for (trial, ((&v, &direction), &(scale, _))) in self.trial.iter_mut().zip(reach) {
                longest = longest.max(direction.abs() * scale);
                *trial = active.select(length.mul_add(direction, v), v);
            }
            active = active.and(longest.at_most(zero + stopping.tolerance).not());
            if taken > 0 {
                shrinking = shrinking.max(previous.above(0.0).select(longest / previous, one));
            }
            let is_rapid = shrinking.above(0.0).and(shrinking.at_most(zero + RAPID));
            let is_last = active.and(is_rapid).and((longest * shrinking).at_most(zero + stopping.tolerance));
            if is_last.any() {
                for (v, &trial) in self.v.iter_mut().zip(&self.trial) {
                    *v = is_last.select(trial, *v);
                }
            }
            (active, previous) = (active.and(is_last.not()), (one.at_most(length)).select(longest, zero));
            if !active.any() {
                break;
            }
            if drops_stragglers && taken >= STRAGGLING_STEPS {
                let flags = active.select(one, zero);
                let moving = (0..Lanes::<S>::COUNT).filter(|&lane| flags.get(lane) > 0.0).count();
                if moving * STRAGGLING_SHARE <= Lanes::<S>::COUNT {
                    break;
                }
            }
        }

        let mut square = zero;
        for (&slope, &(_, reciprocal)) in self.gradient.iter().zip(&self.scales) {
            let scaled = slope * reciprocal;
            square = scaled.mul_add(scaled, square);
        }
        let (sound, active) = (sound.select(one, zero), active.select(one, zero));
        Outcomes { sound, active, iterations, gradient_norm: square.sqrt() }
    }
}

/// How each lane ended. The flags are 1 or 0.
pub(super) struct Outcomes<S: Simd> {
    sound: Lanes<S>,
    active: Lanes<S>,
    iterations: Lanes<S>,
    gradient_norm: Lanes<S>,
}

impl<S: Simd> Outcomes<S> {
    #[inline(always)]
    pub fn get(&self, lane: usize) -> Outcome {
        let stop = match (self.sound.get(lane) > 0.0, self.active.get(lane) > 0.0) {
            (false, _) => Stop::Failed,
            (true, true) => Stop::IterationLimit,
            (true, false) => Stop::Converged,
        };
        Outcome { stop, iterations: self.iterations.get(lane) as u32, gradient_norm: self.gradient_norm.get(lane) }
    }
}
