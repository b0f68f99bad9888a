//! L-BFGS with a backtracking Armijo line search (Nocedal and Wright, *Numerical Optimization*, chapter 7), on a block
//! of independent problems, one per SIMD lane.
//!
//! The initial inverse Hessian is that of the *flat* problem, in which the manifold is replaced by its tangent space.
//! The objective `F` is that of a ridge regression with design matrix `X`, weights `W` and penalty matrix `P`. The
//! two-loop recursion works on `F / 2`, whose flat Hessian is `XᵀWX + P`.
//!
//! A `Lanes` holds one number per lane. Every decision is a `Mask`, with one boolean per lane, so no lane's result
//! depends on another's. `mask.select(a, b)` is a where the mask holds and b elsewhere.

use super::block::Block;
use super::matrices::Matrices;
use crate::lanes::{Lanes, Mask, add_scaled, dot};
use crate::{Outcome, PackedProblem, Stop, Stopping};
use pulp::Simd;

/// The number of correction pairs `(s, y)` that are remembered.
const MEMORY: usize = 10;
/// The constant `c₁` of the Armijo condition.
const SUFFICIENT_DECREASE: f64 = 1e-4;
/// A relative change of F below this may be rounding error, so the directional derivative judges such a step.
const ROUNDING_TOLERANCE: f64 = 1e-10;
/// A rejected step is shortened by this factor.
const BACKTRACKING_FACTOR: f64 = 0.25;
/// Convergence counts as fast while no step is longer than this fraction of the step before it. The largest such ratio
/// then predicts the length of later steps. Once it predicts that the step after next is within the tolerance, the next
/// step is the last, and is taken without evaluating F.
const FAST_CONTRACTION: f64 = 0.05;

/// A *straggler* is a lane that is still active after this many steps.
const STRAGGLING_STEPS: usize = 32;
/// A block may be stopped early once the stragglers fill at most `1 / LANES_PER_STRAGGLER` of its lanes.
const LANES_PER_STRAGGLER: usize = 8;

/// The factors `√w` and `1 / √w` that make an unknown and its partial derivative dimensionless. The unknown belongs to
/// one factor of the product manifold, and `w` is the weight of that factor's squared distances in F.
#[derive(Clone, Copy)]
struct Scale {
    root_weight: f64,
    inverse_root_weight: f64,
}

pub(super) struct Minimiser<S: Simd> {
    /// The current iterate.
    pub v: Vec<Lanes<S>>,
    pub gradient: Vec<Lanes<S>>,
    direction: Vec<Lanes<S>>,
    /// The point that the line search tries next.
    trial: Vec<Lanes<S>>,
    trial_gradient: Vec<Lanes<S>>,
    /// A ring buffer of the last steps `s`.
    steps: Vec<Lanes<S>>,
    /// A ring buffer of the changes `y` in the gradient of `F / 2`.
    gradient_changes: Vec<Lanes<S>>,
    /// `1 / (s · y)` for each pair, or 0 for a pair that must be ignored.
    rho: [Lanes<S>; MEMORY],
    /// The coefficients of the first loop of the recursion.
    alpha: [Lanes<S>; MEMORY],
    /// One scale for each unknown.
    scales: Vec<Scale>,
}

impl<S: Simd> Minimiser<S> {
    #[inline(always)]
    pub fn new(zero: Lanes<S>, problem: &PackedProblem) -> Self {
        let size = problem.unknowns();
        let mut per_point = Vec::new();
        for part in problem.parts {
            let root_weight = part.weight.sqrt();
            let scale = Scale { root_weight, inverse_root_weight: root_weight.recip() };
            per_point.extend(std::iter::repeat_n(scale, part.geometry.dimension()));
        }
        Self {
            v: vec![zero; size],
            gradient: vec![zero; size],
            direction: vec![zero; size],
            trial: vec![zero; size],
            trial_gradient: vec![zero; size],
            steps: vec![zero; MEMORY * size],
            gradient_changes: vec![zero; MEMORY * size],
            rho: [zero; MEMORY],
            alpha: [zero; MEMORY],
            scales: per_point.repeat(problem.control_points),
        }
    }

    /// Sets `direction` by the two-loop recursion, after `taken` trial steps, whether accepted or not.
    #[inline(always)]
    fn choose_direction(&mut self, matrices: &Matrices<S>, taken: usize) {
        let size = self.v.len();
        let remembered = taken.saturating_sub(MEMORY)..taken;
        let alpha = &mut self.alpha;
        // The trial point is not needed now, so its storage holds the recursion's vector.
        let q = &mut self.trial;
        // The recursion starts from the negative gradient of `F / 2`, so its result is already a descent direction.
        for (entry, &partial) in q.iter_mut().zip(&self.gradient) {
            *entry = partial * -0.5;
        }
        for pair in remembered.clone().rev() {
            let pair = pair % MEMORY;
            alpha[pair] = self.rho[pair] * dot(&self.steps[pair * size..][..size], q);
            add_scaled(q, -alpha[pair], &self.gradient_changes[pair * size..]);
        }
        // `direction = (XᵀWX + P)⁻¹ q`
        matrices.precondition(&mut self.direction, q);
        for pair in remembered {
            let pair = pair % MEMORY;
            let beta = self.rho[pair] * dot(&self.gradient_changes[pair * size..][..size], &self.direction);
            add_scaled(&mut self.direction, alpha[pair] - beta, &self.steps[pair * size..]);
        }
    }

    /// Moves the accepted lanes to their trial point, and stores the step at position `pair` of the ring buffers.
    #[inline(always)]
    fn advance(&mut self, accepted: Mask<S>, pair: usize) {
        let size = self.v.len();
        let zero = self.v[0].constant(0.0);
        let steps = &mut self.steps[pair * size..][..size];
        let gradient_changes = &mut self.gradient_changes[pair * size..][..size];
        let trial = &self.trial[..size];
        let trial_gradient = &self.trial_gradient[..size];
        let v = &mut self.v[..size];
        let gradient = &mut self.gradient[..size];
        let mut curvature = zero;
        for k in 0..size {
            let new_v = accepted.select(trial[k], v[k]);
            let new_gradient = accepted.select(trial_gradient[k], gradient[k]);
            let step = new_v - v[k];
            let change = (new_gradient - gradient[k]) * 0.5;
            steps[k] = step;
            gradient_changes[k] = change;
            v[k] = new_v;
            gradient[k] = new_gradient;
            curvature = step.mul_add(change, curvature);
        }
        // Only a pair with s · y > 0 keeps the inverse Hessian positive definite. A rejected lane has s = 0, so its
        // pair is ignored too. The bound also keeps the reciprocal finite.
        self.rho[pair] = curvature.above(f64::MIN_POSITIVE).select(zero.constant(1.0) / curvature, zero);
    }

    /// Minimises from `self.v`. With `drops_stragglers`, the last few active lanes may be stopped before the iteration
    /// limit, so that the caller can solve them again in a fuller block.
    #[inline(always)]
    pub fn run(&mut self, block: &mut Block<S>, stopping: Stopping, drops_stragglers: bool) -> Outcomes<S> {
        let zero = self.v[0].constant(0.0);
        let one = zero + 1.0;
        let mut value = zero;
        // The fraction of `direction` that the next trial takes. It is 1 unless the line search is backtracking.
        let mut step_length = one;
        let mut iterations = zero;
        // The lanes that are still iterating. `1 > 0` holds in all of them.
        let mut active = one.above(0.0);
        let mut has_finite_start = active;
        // The norm of the previous step if it was accepted at full length, and 0 otherwise.
        let mut previous_norm = zero;
        // The largest ratio so far of a step's norm to that of the step before.
        let mut contraction = zero;

        // The pass with `taken == 0` only evaluates the starting point. It is part of the loop so that the objective
        // has one call site, and is inlined only once.
        for taken in 0..=stopping.iterations {
            // `evaluate` returns F and writes its gradient.
            let trial_value = block.evaluate(if taken == 0 { &self.v } else { &self.trial }, &mut self.trial_gradient);
            if taken == 0 {
                value = trial_value;
                std::mem::swap(&mut self.gradient, &mut self.trial_gradient);
                has_finite_start = (value + dot(&self.gradient, &self.gradient)).is_finite();
                active = has_finite_start;
            } else {
                // The slopes are the directional derivatives of F along `direction`, at the iterate and at the trial.
                let slope = dot(&self.gradient, &self.direction);
                let trial_slope = dot(&self.trial_gradient, &self.direction);
                let meets_armijo = trial_value.at_most(value + step_length * slope * SUFFICIENT_DECREASE);

                // Where rounding hides the decrease, it is judged from the slopes instead, as in the approximate Wolfe
                // conditions of Hager and Zhang (2005).
                // Adding 1 to `value` keeps the allowance for rounding positive where F is near 0.
                let has_not_risen = trial_value.at_most(value + (value + 1.0) * ROUNDING_TOLERANCE);
                // The factor 0.9 bounds how steeply F may rise at the trial point, relative to its fall at the iterate.
                let approximate_wolfe = has_not_risen.and(trial_slope.at_most(slope * -0.9));
                let accepted = active.and(meets_armijo.or(approximate_wolfe)).and(trial_slope.is_finite());
                self.advance(accepted, (taken - 1) % MEMORY);
                value = accepted.select(trial_value, value);
                step_length = accepted.select(one, step_length * BACKTRACKING_FACTOR);
                iterations += active.select(one, zero);
                previous_norm = accepted.select(previous_norm, zero);
            }

            // Propose the next trial point. `step_norm` is the scaled maximum norm of the full step `direction`, before
            // any shortening. A lane has converged if that norm is within the tolerance.
            self.choose_direction(&block.matrices, taken);
            let mut step_norm = zero;
            let unknowns = self.v.iter().zip(&self.direction).zip(&self.scales);
            for (trial, ((&v, &direction), scale)) in self.trial.iter_mut().zip(unknowns) {
                step_norm = step_norm.max(direction.abs() * scale.root_weight);
                *trial = active.select(step_length.mul_add(direction, v), v);
            }
            active = active.and(step_norm.at_most(zero + stopping.tolerance).not());

            // Lanes that converge fast take their last step without evaluating it.
            if taken > 0 {
                // A step that was rejected or shortened counts as a ratio of 1, which rules out fast convergence.
                contraction = contraction.max(previous_norm.above(0.0).select(step_norm / previous_norm, one));
            }
            // `contraction` is 0 until a first ratio has been measured.
            let is_rapid = contraction.above(0.0).and(contraction.at_most(zero + FAST_CONTRACTION));
            let is_last = active.and(is_rapid).and((step_norm * contraction).at_most(zero + stopping.tolerance));
            if is_last.any() {
                for (v, &trial) in self.v.iter_mut().zip(&self.trial) {
                    *v = is_last.select(trial, *v);
                }
            }
            active = active.and(is_last.not());
            let is_full_step = one.at_most(step_length);
            previous_norm = is_full_step.select(step_norm, zero);
            if !active.any() {
                break;
            }
            if drops_stragglers && taken >= STRAGGLING_STEPS {
                let flags = active.select(one, zero);
                let moving = (0..Lanes::<S>::COUNT).filter(|&lane| flags.get(lane) > 0.0).count();
                if moving * LANES_PER_STRAGGLER <= Lanes::<S>::COUNT {
                    break;
                }
            }
        }

        // The reported gradient norm is the Euclidean norm of the dimensionless partial derivatives.
        let mut square = zero;
        for (&partial, scale) in self.gradient.iter().zip(&self.scales) {
            let scaled = partial * scale.inverse_root_weight;
            square = scaled.mul_add(scaled, square);
        }
        let has_finite_start = has_finite_start.select(one, zero);
        let active = active.select(one, zero);
        Outcomes { has_finite_start, active, iterations, gradient_norm: square.sqrt() }
    }
}

/// How each lane ended. The flags are 1 or 0.
pub(super) struct Outcomes<S: Simd> {
    has_finite_start: Lanes<S>,
    active: Lanes<S>,
    iterations: Lanes<S>,
    gradient_norm: Lanes<S>,
}

impl<S: Simd> Outcomes<S> {
    #[inline(always)]
    pub fn get(&self, lane: usize) -> Outcome {
        let stop = match (self.has_finite_start.get(lane) > 0.0, self.active.get(lane) > 0.0) {
            (false, _) => Stop::Failed,
            // A straggler that was stopped early also ends here. The caller knows it by its number of iterations.
            (true, true) => Stop::IterationLimit,
            (true, false) => Stop::Converged,
        };
        Outcome { stop, iterations: self.iterations.get(lane) as u32, gradient_norm: self.gradient_norm.get(lane) }
    }
}
