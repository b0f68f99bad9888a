//! One problem's Riemannian L-BFGS search. It proposes a step, and is told the value and gradient where that leads.
//!
//! Secants from earlier points are used as they are, and the direction is projected on the tangent space. When the
//! steps have become short, and now and then before, a [`Survey`] either confirms the point or rescales the variables.

use super::function::epsilon_of;
use super::survey::{Site, Survey};
use crate::manifold::Domain;
use crate::solve::{Outcome, Secants, Status, acceptable};
use crate::util::limits;
use crate::util::linalg::{are_within, difference, dot, norm, scaled};
use georidge_kernels::Stopping;

/// Without any secant, a step is twice as long as the last, and the first counts from this length.
const FIRST_STRIDE: f64 = 0.15;
/// Secants of a nearly flat objective can point very far, so a step above 1 grows at most this much.
const MOST_GROWTH: f64 = 8.0;
/// A refused step shrinks to between these shares of itself.
const SHORTENING: [f64; 2] = [0.01, 0.4];
/// After this many refusals in a row, the direction is given up.
const MOST_REFUSALS: usize = 30;
/// A search is surveyed after 60 steps, and whenever their number has doubled.
const FIRST_SURVEY: u32 = 60;
/// Variables are rescaled if their curvatures differ by more than this. A survey's own scatter is less.
const BAD_SCALING: f64 = 1e4;
/// Changes of the value below 500 units in its last place are rounding; there the slope judges a step.
const UNITS_OF_ROUNDING: f64 = 500.0;

/// What all searches of a batch share.
pub(super) struct Rules<'a> {
    pub domain: &'a Domain,
    /// For each entry of a step.
    pub is_flat: Vec<bool>,
    pub stopping: Stopping,
}

/// A point that was evaluated. Its gradient is written as a step.
#[derive(Clone, Copy)]
pub(super) struct Trial<'a> {
    pub point: &'a [f64],
    pub value: f64,
    pub gradient: &'a [f64],
    /// The slopes by the coordinates, which show the objective's precision.
    pub slopes: &'a [f64],
}

/// Why a point is surveyed.
#[derive(Clone, Copy, PartialEq)]
enum Occasion {
    ShortStep,
    NoStepHelps,
    Routine,
}

enum Phase {
    Descent,
    Survey(Survey, Occasion),
    Done,
}

pub(super) struct Search {
    pub point: Vec<f64>,
    pub value: f64,
    pub outcome: Outcome,
    phase: Phase,
    gradient: Vec<f64>,
    direction: Vec<f64>,
    /// The share of the direction that is tried next, and how often it has been shortened.
    length: f64,
    refusals: usize,
    secants: Secants,
    /// The diagonal of the inverse Hessian that the secants start from, up to a factor.
    scaling: Vec<f64>,
    /// The length of the last step: in the norm of the scaling, and relative to the point.
    stride: f64,
    relative_stride: f64,
    /// For each entry of a step, the largest magnitude that the point has had there.
    reach: Vec<f64>,
    /// A step below this calls for a survey.
    short_step: f64,
    next_survey: u32,
    /// The value at the last survey, and whether that found the point stationary.
    last_survey: (f64, bool),
    epsilon: f64,
    /// From the value and the slope at the start. Near the minimum the objective's terms may cancel.
    size_of_terms: f64,
    /// Whether a trial since the last full step lay beyond the manifold's range.
    has_left_range: bool,
}

impl Search {
    pub fn new(start: Trial, rules: &Rules) -> Self {
        let slope = norm(start.gradient);
        let mut search = Self {
            point: start.point.to_vec(),
            value: start.value,
            outcome: Outcome { status: Status::IterationLimit, iterations: 0, gradient_norm: slope },
            phase: Phase::Descent,
            gradient: start.gradient.to_vec(),
            direction: Vec::new(),
            length: 1.0,
            refusals: 0,
            secants: Secants::default(),
            scaling: vec![1.0; start.gradient.len()],
            stride: FIRST_STRIDE,
            relative_stride: FIRST_STRIDE,
            reach: rules.domain.magnitudes(start.point),
            short_step: rules.stopping.tolerance,
            next_survey: FIRST_SURVEY,
            last_survey: (f64::INFINITY, false),
            epsilon: epsilon_of(start.slopes),
            size_of_terms: start.value.abs() + slope,
            has_left_range: false,
        };
        if !(start.value + slope).is_finite() {
            search.outcome = Outcome::FAILED;
            search.phase = Phase::Done;
        } else {
            search.choose_direction();
            // A slope that is mere rounding would lead away from a saddle or a maximum, by chance.
            if slope > 0.0 && slope <= 5.0 * f64::EPSILON * norm(start.slopes) {
                search.begin_survey(Occasion::ShortStep, rules);
            }
        }
        search
    }

    /// The next step to try, before it is projected; `None` once the search has ended.
    pub fn proposal(&self, rules: &Rules) -> Option<Vec<f64>> {
        match &self.phase {
            Phase::Survey(survey, _) => Some(survey.probe()),
            Phase::Descent if (self.outcome.iterations as usize) < rules.stopping.iterations => {
                Some(scaled(&self.direction, self.length))
            }
            _ => None,
        }
    }

    /// Moves on from the `trial` to which the projected `step` led.
    pub fn advance(&mut self, step: &[f64], trial: Trial, rules: &Rules) {
        self.epsilon = self.epsilon.min(epsilon_of(trial.slopes));
        match std::mem::replace(&mut self.phase, Phase::Descent) {
            Phase::Survey(survey, occasion) => self.continue_survey(survey, occasion, step, trial, rules),
            _ => self.descend(step, trial, rules),
        }
    }

    fn end(&mut self, status: Status) {
        self.outcome.status = status;
        self.phase = Phase::Done;
    }

    fn descend(&mut self, step: &[f64], trial: Trial, rules: &Rules) {
        self.outcome.iterations += 1;
        let (slope, trial_slope) = (dot(&self.gradient, step), dot(trial.gradient, step));
        let rounding = (UNITS_OF_ROUNDING * self.epsilon).min(1e-5) * (self.value.abs() + self.size_of_terms);
        let has_moved = trial.point != self.point;
        if !(has_moved
            && trial.value.is_finite()
            && acceptable((self.value, slope), 1.0, (trial.value, trial_slope), rounding))
        {
            self.has_left_range |= !are_within(trial.point, f64::MAX);
            self.refusals += 1;
            if !has_moved || self.refusals == MOST_REFUSALS {
                return self.begin_survey(Occasion::NoStepHelps, rules);
            }
            // Where the slope would vanish if it were linear.
            let share = slope / (slope - trial_slope);
            self.length *= if share > 0.0 { share.clamp(SHORTENING[0], SHORTENING[1]) } else { 0.25 };
            return;
        }
        if !are_within(trial.point, limits::MAGNITUDE) {
            return self.end(Status::Failed);
        }

        self.has_left_range &= self.refusals > 0;
        self.stride = step.iter().zip(&self.scaling).map(|(step, scale)| step * step / scale).sum::<f64>().sqrt();
        self.relative_stride = self.relative_length(step);
        if !self.secants.push(step.to_vec(), difference(trial.gradient, &self.gradient)) {
            // Where the objective bends down, old secants would keep the steps short.
            self.secants.clear();
        }
        self.point.copy_from_slice(trial.point);
        self.gradient.copy_from_slice(trial.gradient);
        self.value = trial.value;
        self.outcome.gradient_norm = norm(trial.gradient);
        for (reach, magnitude) in self.reach.iter_mut().zip(rules.domain.magnitudes(trial.point)) {
            *reach = reach.max(magnitude);
        }

        self.choose_direction();
        if matches!(self.phase, Phase::Done) {
            return;
        }
        if self.secants.latest().is_some() && are_within(&self.direction, self.short_step) {
            self.begin_survey(Occasion::ShortStep, rules);
        } else if self.outcome.iterations >= self.next_survey {
            self.next_survey *= 2;
            self.begin_survey(Occasion::Routine, rules);
        }
    }

    /// The length of a step, with coordinates above 1 as their own unit.
    fn relative_length(&self, step: &[f64]) -> f64 {
        step.iter().zip(&self.reach).map(|(step, reach)| (step / reach.max(1.0)).powi(2)).sum::<f64>().sqrt()
    }

    /// A gradient of exactly 0 ends the search.
    fn choose_direction(&mut self) {
        if self.gradient.iter().all(|&slope| slope == 0.0) {
            return self.end(Status::Converged);
        }
        let scaled_square =
            |vector: &[f64]| vector.iter().zip(&self.scaling).map(|(x, scale)| x * scale * x).sum::<f64>();
        let factor = match self.secants.latest() {
            Some(secant) => secant.curvature / scaled_square(&secant.change),
            None => 2.0 * self.stride / scaled_square(&self.gradient).sqrt(),
        };
        self.direction = scaled(&self.gradient, -1.0);
        self.secants.apply_inverse(&mut self.direction, |vector| {
            vector.iter_mut().zip(&self.scaling).for_each(|(entry, scale)| *entry *= factor * scale);
        });
        self.length = ((MOST_GROWTH * self.relative_stride).max(1.0) / self.relative_length(&self.direction)).min(1.0);
        self.refusals = 0;
    }

    fn site<'a>(&'a self, rules: &'a Rules) -> Site<'a> {
        Site {
            value: self.value,
            gradient: &self.gradient,
            magnitudes: rules.domain.magnitudes(&self.point),
            reach: &self.reach,
            is_flat: &rules.is_flat,
            epsilon: self.epsilon,
            tolerance: rules.stopping.tolerance,
        }
    }

    fn begin_survey(&mut self, occasion: Occasion, rules: &Rules) {
        self.phase = Phase::Survey(Survey::new(&self.site(rules)), occasion);
    }

    fn continue_survey(&mut self, mut survey: Survey, occasion: Occasion, step: &[f64], trial: Trial, rules: &Rules) {
        let site = self.site(rules);
        survey.record(&site, step, &difference(trial.gradient, &self.gradient));
        let is_certain = survey.is_stationary(&site, f64::EPSILON);
        if !is_certain && !survey.is_over() {
            self.phase = Phase::Survey(survey, occasion);
            return;
        }
        let is_stationary = survey.is_stationary(&site, self.epsilon);
        let (last_value, was_stationary) = std::mem::replace(&mut self.last_survey, (self.value, is_stationary));
        // In f32, the rounding of stiff variables can hide all that a weak one would gain. So rescaling gets a try.
        let is_rescaled = !is_certain && survey.inverse_diagonal().is_some_and(|diagonal| self.rescale(diagonal));
        if is_stationary && (was_stationary || !is_rescaled) {
            // A search that still takes long steps may yet reach the tolerance, so it goes on once.
            if occasion != Occasion::Routine || was_stationary {
                self.end(Status::Converged);
            }
            return;
        }
        if !is_stationary && occasion == Occasion::NoStepHelps && self.value >= last_value {
            return self.end(if self.has_left_range { Status::Failed } else { Status::IterationLimit });
        }
        if occasion == Occasion::ShortStep {
            self.short_step *= 0.03;
        }
        if is_rescaled || occasion == Occasion::NoStepHelps {
            self.secants.clear();
            self.choose_direction();
        }
    }

    /// Takes an estimate of the inverse Hessian's diagonal if it is far from the present one, and says whether it did.
    fn rescale(&mut self, diagonal: Vec<f64>) -> bool {
        let ratios = || diagonal.iter().zip(&self.scaling).map(|(new, old)| new / old);
        if ratios().fold(0.0, f64::max) <= BAD_SCALING * ratios().fold(f64::INFINITY, f64::min) {
            return false;
        }
        // The next step is Newton's for that diagonal, which is too large by up to the number of variables.
        let square: f64 = self.gradient.iter().zip(&diagonal).map(|(slope, scale)| slope * scale * slope).sum();
        self.stride = 0.5 * square.sqrt() / diagonal.len() as f64;
        self.scaling = diagonal;
        true
    }
}
