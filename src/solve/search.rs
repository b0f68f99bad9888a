//! One row's L-BFGS search. It is told the value and gradient at each trial, and proposes the next.

use super::{Outcome, Status};
use crate::linalg::{add_product, add_scaled, dot, norm};

const MEMORY: usize = 10;
const SUFFICIENT_DECREASE: f64 = 1e-4;
/// Changes of F_λ below this share are rounding; there the slope judges a step.
const ROUNDING: f64 = 1e-10;
const SHORTENING: f64 = 0.25;
/// A search that has shortened its step to this share gives up.
const SHORTEST_STEP: f64 = 1e-20;
/// Without any secant, a step is so many times the last, and the first counts from this length.
const BLIND_GROWTH: f64 = 2.0;
const FIRST_STRIDE: f64 = 0.15;
/// Secants of a nearly flat objective can point very far, so a step above 1 grows at most this much.
const MOST_GROWTH: f64 = 8.0;

/// What a search knows of the objective's curvature.
#[derive(Clone, Copy)]
pub(super) enum Curvature<'a> {
    /// The inverse of half the flat Hessian of F_λ.
    Flat(&'a [f64]),
    /// Only what its steps show, for an objective whose values have this share of rounding.
    Unknown { rounding: f64 },
}

pub(super) struct Rules<'a> {
    pub curvature: Curvature<'a>,
    /// Each entry of a step counts this much against the tolerance.
    pub scales: &'a [f64],
    pub tolerance: f64,
}

/// A point that was evaluated.
pub(super) struct Evaluation<'a> {
    pub v: &'a [f64],
    pub value: f64,
    pub gradient: &'a [f64],
}

/// How much of a value of F_λ is rounding.
pub(super) fn rounding_of(value: f64) -> f64 {
    ROUNDING * (1.0 + value)
}

/// Whether a step of `length` is taken. The start and the trial are each a value and a slope along it.
pub(super) fn acceptable(start: (f64, f64), length: f64, trial: (f64, f64), rounding: f64) -> bool {
    let ((value, slope), (trial_value, trial_slope)) = (start, trial);
    let decreased = trial_value <= value + SUFFICIENT_DECREASE * length * slope;
    let level = trial_value <= value + rounding && trial_slope <= -0.9 * slope;
    trial_slope.is_finite() && (decreased || level)
}

pub(super) fn scaled_norm(gradient: &[f64], scales: &[f64]) -> f64 {
    gradient.iter().zip(scales).map(|(slope, scale)| (slope / scale).powi(2)).sum::<f64>().sqrt()
}

/// Its vectors are slices of arrays that all rows share.
pub(super) struct Search<'a> {
    pub v: &'a mut [f64],
    gradient: &'a mut [f64],
    direction: &'a mut [f64],
    pub value: f64,
    length: f64,
    /// The length of the last step taken.
    stride: f64,
    /// The gradient's norm at the start, which tells the size of the objective's terms.
    first_slope: f64,
    /// Oldest first: each step, then half the change of gradient that it made.
    pairs: Vec<f64>,
    /// Whether the value and gradient at `v` are known.
    is_evaluated: bool,
    /// Failed until a finite start has been found.
    pub outcome: Outcome,
}

impl<'a> Search<'a> {
    /// A search from each `size` numbers of `starts`. `storage` is twice as long, and zero.
    pub fn all(starts: &'a mut [f64], storage: &'a mut [f64], size: usize) -> Vec<Self> {
        let search = |(v, own): (&'a mut [f64], &'a mut [f64])| {
            let (gradient, direction) = own.split_at_mut(size);
            Self {
                v,
                gradient,
                direction,
                value: 0.0,
                length: 1.0,
                stride: FIRST_STRIDE,
                first_slope: 0.0,
                pairs: Vec::new(),
                is_evaluated: false,
                outcome: Outcome::FAILED,
            }
        };
        starts.chunks_exact_mut(size).zip(storage.chunks_exact_mut(2 * size)).map(search).collect()
    }

    /// The point to evaluate next.
    pub fn trial(&self) -> impl Iterator<Item = f64> {
        self.v.iter().zip(&*self.direction).map(|(v, direction)| v + self.length * direction)
    }

    /// Continues from the origin of a new chart.
    pub fn recentre(&mut self, keeps_secants: bool) {
        self.v.fill(0.0);
        self.direction.fill(0.0);
        self.is_evaluated = false;
        if !keeps_secants {
            self.pairs.clear();
        }
    }

    /// Moves on from a trial, and says whether the search continues.
    pub fn advance(&mut self, trial: Evaluation, rules: &Rules, scratch: &mut [f64]) -> bool {
        if !(if self.is_evaluated { self.judge(&trial, rules.curvature) } else { self.begin(&trial) }) {
            return self.length > SHORTEST_STEP;
        }
        self.v.copy_from_slice(trial.v);
        self.gradient.copy_from_slice(trial.gradient);
        (self.value, self.length) = (trial.value, 1.0);
        self.outcome.gradient_norm = scaled_norm(trial.gradient, rules.scales);
        self.choose_direction(rules.curvature, scratch);
        if self.has_converged(rules) {
            self.outcome.status = Status::Converged;
        }
        self.outcome.status != Status::Converged
    }

    /// Whether the search can start here.
    fn begin(&mut self, start: &Evaluation) -> bool {
        self.is_evaluated = (start.value + dot(start.gradient, start.gradient)).is_finite();
        if !self.is_evaluated {
            self.length = 0.0;
        } else if self.outcome.status == Status::Failed {
            (self.outcome.status, self.first_slope) = (Status::IterationLimit, norm(start.gradient));
        }
        self.is_evaluated
    }

    /// Takes or refuses the trial step, and says whether it was taken.
    fn judge(&mut self, trial: &Evaluation, curvature: Curvature) -> bool {
        let (size, slope, trial_slope) =
            (self.v.len(), dot(self.gradient, self.direction), dot(trial.gradient, self.direction));
        let rounding = match curvature {
            Curvature::Flat(_) => rounding_of(self.value),
            Curvature::Unknown { rounding } => rounding * (self.value.abs() + self.first_slope),
        };
        self.outcome.iterations += 1;
        if !acceptable((self.value, slope), self.length, (trial.value, trial_slope), rounding) {
            self.length *= SHORTENING;
            return false;
        }
        self.stride = self.length * norm(self.direction);
        if trial_slope > slope {
            self.pairs.drain(..if self.pairs.len() == 2 * MEMORY * size { 2 * size } else { 0 });
            self.pairs.reserve(2 * size);
            self.pairs.extend(trial.v.iter().zip(&*self.v).map(|(new, old)| new - old));
            self.pairs.extend(trial.gradient.iter().zip(&*self.gradient).map(|(new, old)| 0.5 * (new - old)));
        } else if matches!(curvature, Curvature::Unknown { .. }) {
            // Where the objective bends down, old secants would keep the steps short.
            self.pairs.clear();
        }
        true
    }

    fn has_converged(&self, rules: &Rules) -> bool {
        match rules.curvature {
            // A blind step says nothing of the distance to the minimum, but a start's slope may be mere rounding.
            Curvature::Unknown { rounding } if self.pairs.is_empty() => {
                let noise = if self.outcome.iterations == 0 { 0.01 * rounding * self.value.abs() } else { 0.0 };
                self.outcome.gradient_norm <= noise
            }
            _ => self.direction.iter().zip(rules.scales).all(|(step, scale)| (step * scale).abs() <= rules.tolerance),
        }
    }

    /// The two-loop recursion.
    fn choose_direction(&mut self, curvature: Curvature, rest: &mut [f64]) {
        let size = self.v.len();
        let pairs = || self.pairs.chunks_exact(2 * size).map(|pair| pair.split_at(size)).enumerate();
        rest.iter_mut().zip(&*self.gradient).for_each(|(entry, slope)| *entry = -0.5 * slope);
        let (mut shares, mut bends) = ([0.0; MEMORY], [0.0; MEMORY]);
        for (k, (step, change)) in pairs().rev() {
            bends[k] = dot(step, change);
            shares[k] = dot(step, rest) / bends[k];
            add_scaled(rest, -shares[k], change);
        }
        self.direction.fill(0.0);
        match (curvature, pairs().next_back()) {
            (Curvature::Flat(inverse), _) => add_product(self.direction, 1.0, inverse, rest),
            (_, Some((k, (_, change)))) => add_scaled(self.direction, bends[k] / dot(change, change), rest),
            (_, None) => add_scaled(self.direction, BLIND_GROWTH * self.stride / norm(rest), rest),
        }
        for (k, (step, change)) in pairs() {
            add_scaled(self.direction, shares[k] - dot(change, self.direction) / bends[k], step);
        }
        if matches!(curvature, Curvature::Unknown { .. }) {
            self.length = ((MOST_GROWTH * self.stride).max(1.0) / norm(self.direction)).min(1.0);
        }
    }
}
