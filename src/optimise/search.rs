//! Riemannian L-BFGS with a backtracking line search, for one problem.
//!
//! The search works by reverse communication: it proposes a step, and the caller supplies the value and gradient at the
//! end of that step. Old secant pairs are reused without vector transport, and the caller projects each proposal on the
//! tangent space. A variable is one entry of a step. Its magnitude is the size of the coordinate that it changes: `|x|`
//! in a Euclidean factor, and 1 or more in the others.
//!
//! When the steps become short, and at intervals before that, a [`StationarityTest`] estimates the Hessian's diagonal.
//! The estimate either confirms convergence or becomes a diagonal preconditioner.

use super::function::epsilon_of;
use super::stationarity::{Candidate, StationarityTest};
use crate::manifold::Domain;
use crate::solve::{LinePoint, Outcome, Secants, Status, is_acceptable};
use crate::util::limits;
use crate::util::linalg::{are_within, difference, dot, norm, scaled};
use georidge_kernels::Stopping;

/// While there are no secant pairs, each proposed step is twice as long as the previous step. The first step has no
/// previous one, so this length stands in for it.
const INITIAL_STEP_NORM: f64 = 0.15;
/// On a plateau, L-BFGS can propose huge steps. So a step's [relative length](RiemannianLbfgs::relative_length) is
/// capped at this multiple of the previous step's, or at 1 if that is larger.
const MOST_GROWTH: f64 = 8.0;
/// The bounds of the factor by which backtracking shortens a rejected step.
const LEAST_BACKTRACKING_FACTOR: f64 = 0.01;
const MOST_BACKTRACKING_FACTOR: f64 = 0.4;
/// The backtracking factor where interpolating the slope gives no positive step length.
const DEFAULT_BACKTRACKING_FACTOR: f64 = 0.25;
/// The line search fails after this many rejections in a row.
const MOST_REJECTIONS: usize = 30;
/// Stationarity is tested after this many iterations, and then whenever their number has doubled.
const FIRST_ROUTINE_TEST: u32 = 60;
/// A proposed step below a threshold starts a stationarity test. If the search then goes on, the threshold is
/// multiplied by this factor.
const SHORT_STEP_TIGHTENING: f64 = 0.03;
/// The preconditioner is replaced if it has the ratio of two variables' curvatures wrong by more than this factor. A
/// smaller disagreement may be only the noise of the estimates.
const BAD_SCALING: f64 = 1e4;
/// A relative change of the objective below this multiple of the machine epsilon counts as rounding error.
const UNITS_OF_ROUNDING: f64 = 500.0;
/// The upper bound of that relative change, which takes effect in f32.
const MOST_RELATIVE_ROUNDING: f64 = 1e-5;

/// What all searches of a batch share.
pub(super) struct SearchOptions<'a> {
    /// The product of manifolds that is searched.
    pub domain: &'a Domain,
    /// Whether each variable belongs to a Euclidean factor.
    pub is_flat: Vec<bool>,
    pub stopping: Stopping,
}

/// A point with the objective's value and derivatives.
#[derive(Clone, Copy)]
pub(super) struct TrialPoint<'a> {
    pub point: &'a [f64],
    pub value: f64,
    /// The Riemannian gradient, in the same coordinates as a step.
    pub gradient: &'a [f64],
    /// The partial derivatives with respect to the ambient coordinates. If f32 can represent them all exactly, the
    /// objective is taken to compute in f32.
    pub ambient_gradient: &'a [f64],
}

/// Why stationarity is being tested.
#[derive(Clone, Copy, PartialEq)]
enum TestReason {
    ShortStep,
    LineSearchFailed,
    Routine,
}

enum Phase {
    Descent,
    Testing(StationarityTest, TestReason),
    Done,
}

pub(super) struct RiemannianLbfgs {
    pub point: Vec<f64>,
    pub value: f64,
    pub outcome: Outcome,
    phase: Phase,
    gradient: Vec<f64>,
    direction: Vec<f64>,
    /// The step length of the next trial, as a multiple of `direction`.
    length: f64,
    /// The number of rejected trials along this direction.
    rejections: usize,
    secants: Secants,
    /// The diagonal of the initial inverse Hessian of L-BFGS, up to a factor.
    preconditioner: Vec<f64>,
    /// The length of the last step, in the preconditioner's norm.
    last_step_norm: f64,
    /// The [relative length](Self::relative_length) of the last step.
    last_relative_length: f64,
    /// The largest magnitude that each variable has had.
    largest_magnitudes: Vec<f64>,
    /// A proposed step whose entries are all within this bound starts a stationarity test.
    short_step_threshold: f64,
    /// The iteration at which stationarity is next tested even if the steps are not short.
    next_routine_test: u32,
    /// The objective's value at the previous stationarity test.
    value_at_last_test: f64,
    /// Whether the previous stationarity test found its point stationary.
    passed_last_test: bool,
    /// The machine epsilon of the objective, as far as its derivatives have revealed it.
    epsilon: f64,
    /// The typical size of the terms that the objective adds up, guessed from the value and gradient at the start.
    /// Where the terms cancel, the rounding error is proportional to this size and not to the value.
    size_of_terms: f64,
    /// Whether a trial point has had a coordinate that is not finite, by overflow or by leaving the manifold's range,
    /// since the last step that needed no backtracking.
    has_left_range: bool,
}

impl RiemannianLbfgs {
    pub fn new(start: TrialPoint, options: &SearchOptions) -> Self {
        let gradient_norm = norm(start.gradient);
        let mut search = Self {
            point: start.point.to_vec(),
            value: start.value,
            // The status stays `IterationLimit` while the search runs, since that is the result if it is cut short.
            outcome: Outcome { status: Status::IterationLimit, iterations: 0, gradient_norm },
            phase: Phase::Descent,
            gradient: start.gradient.to_vec(),
            direction: Vec::new(),
            length: 1.0,
            rejections: 0,
            secants: Secants::default(),
            preconditioner: vec![1.0; start.gradient.len()],
            last_step_norm: INITIAL_STEP_NORM,
            last_relative_length: INITIAL_STEP_NORM,
            largest_magnitudes: options.domain.magnitudes(start.point),
            short_step_threshold: options.stopping.tolerance,
            next_routine_test: FIRST_ROUTINE_TEST,
            value_at_last_test: f64::INFINITY,
            passed_last_test: false,
            epsilon: epsilon_of(start.ambient_gradient),
            size_of_terms: start.value.abs() + gradient_norm,
            has_left_range: false,
        };
        if !(start.value + gradient_norm).is_finite() {
            search.outcome = Outcome::FAILED;
            search.phase = Phase::Done;
        } else {
            search.choose_direction();
            // The Riemannian gradient may be only the rounding error of projecting the ambient gradient. Then test for
            // stationarity first, because a step from a saddle would go in an arbitrary direction.
            if gradient_norm > 0.0 && gradient_norm <= 5.0 * f64::EPSILON * norm(start.ambient_gradient) {
                search.begin_test(TestReason::ShortStep, options);
            }
        }
        search
    }

    /// The next step to try, before it is projected; `None` once the search has ended.
    pub fn proposal(&self, options: &SearchOptions) -> Option<Vec<f64>> {
        match &self.phase {
            Phase::Testing(test, _) => Some(test.probe()),
            Phase::Descent if (self.outcome.iterations as usize) < options.stopping.iterations => {
                Some(scaled(&self.direction, self.length))
            }
            _ => None,
        }
    }

    /// Takes the evaluation at the end of `step`, which is the last proposal after projection.
    pub fn advance(&mut self, step: &[f64], trial: TrialPoint, options: &SearchOptions) {
        // `epsilon_of` guesses f32 if all the numbers are exact in f32. One counterexample proves f64 for good.
        self.epsilon = self.epsilon.min(epsilon_of(trial.ambient_gradient));
        match std::mem::replace(&mut self.phase, Phase::Descent) {
            Phase::Testing(test, reason) => self.continue_test(test, reason, step, trial, options),
            _ => self.descend(step, trial, options),
        }
    }

    fn end(&mut self, status: Status) {
        self.outcome.status = status;
        self.phase = Phase::Done;
    }

    fn descend(&mut self, step: &[f64], trial: TrialPoint, options: &SearchOptions) {
        self.outcome.iterations += 1;
        let here = LinePoint { value: self.value, slope: dot(&self.gradient, step) };
        let there = LinePoint { value: trial.value, slope: dot(trial.gradient, step) };
        let rounding =
            (UNITS_OF_ROUNDING * self.epsilon).min(MOST_RELATIVE_ROUNDING) * (self.value.abs() + self.size_of_terms);
        // A step can be so short that rounding leaves the point as it was. Shortening it further would not help.
        let has_moved = trial.point != self.point;
        // The slopes are taken along the whole step, so its length on that line is 1.
        let step_length = 1.0;
        let is_accepted = has_moved && trial.value.is_finite() && is_acceptable(here, step_length, there, rounding);
        if !is_accepted {
            let is_finite = trial.point.iter().all(|coordinate| coordinate.is_finite());
            self.has_left_range |= !is_finite;
            self.rejections += 1;
            if !has_moved || self.rejections == MOST_REJECTIONS {
                return self.begin_test(TestReason::LineSearchFailed, options);
            }
            // The secant method: shorten the step to where the linearly interpolated slope is 0.
            let root = here.slope / (here.slope - there.slope);
            self.length *= if root > 0.0 {
                root.clamp(LEAST_BACKTRACKING_FACTOR, MOST_BACKTRACKING_FACTOR)
            } else {
                DEFAULT_BACKTRACKING_FACTOR
            };
            return;
        }
        // A coordinate beyond the library's limit means that the search is diverging.
        if !are_within(trial.point, limits::MAGNITUDE) {
            return self.end(Status::Failed);
        }

        if self.rejections == 0 {
            self.has_left_range = false;
        }
        self.last_step_norm =
            step.iter().zip(&self.preconditioner).map(|(step, scale)| step * step / scale).sum::<f64>().sqrt();
        self.last_relative_length = self.relative_length(step);
        // `push` refuses a pair, and returns false, unless sᵀy > 0 for the step s and the change y of the gradient.
        if !self.secants.push(step.to_vec(), difference(trial.gradient, &self.gradient)) {
            // The curvature is not positive here, so the old pairs would keep the steps too short.
            self.secants.clear();
        }
        self.point.copy_from_slice(trial.point);
        self.gradient.copy_from_slice(trial.gradient);
        self.value = trial.value;
        self.outcome.gradient_norm = norm(trial.gradient);
        for (largest, magnitude) in self.largest_magnitudes.iter_mut().zip(options.domain.magnitudes(trial.point)) {
            *largest = largest.max(magnitude);
        }

        self.choose_direction();
        if matches!(self.phase, Phase::Done) {
            return;
        }
        // Without a secant pair the direction's length is only a guess, so a short one says nothing about convergence.
        if self.secants.latest().is_some() && are_within(&self.direction, self.short_step_threshold) {
            self.begin_test(TestReason::ShortStep, options);
        } else if self.outcome.iterations >= self.next_routine_test {
            self.next_routine_test *= 2;
            self.begin_test(TestReason::Routine, options);
        }
    }

    /// The length of a step after each entry is divided by its variable's largest magnitude, where that exceeds 1.
    fn relative_length(&self, step: &[f64]) -> f64 {
        step.iter()
            .zip(&self.largest_magnitudes)
            .map(|(step, largest)| (step / largest.max(1.0)).powi(2))
            .sum::<f64>()
            .sqrt()
    }

    /// Computes the L-BFGS direction and its first step length. A gradient of exactly 0 ends the search.
    fn choose_direction(&mut self) {
        if self.gradient.iter().all(|&entry| entry == 0.0) {
            return self.end(Status::Converged);
        }
        let scaled_square =
            |vector: &[f64]| vector.iter().zip(&self.preconditioner).map(|(x, scale)| x * scale * x).sum::<f64>();
        // The usual scale sᵀy / yᵀH₀y of the initial inverse Hessian. Without a secant pair, choose the scale that
        // makes this step twice as long as the last.
        let factor = match self.secants.latest() {
            Some(secant) => secant.curvature / scaled_square(&secant.change),
            None => 2.0 * self.last_step_norm / scaled_square(&self.gradient).sqrt(),
        };
        self.direction = scaled(&self.gradient, -1.0);
        self.secants.apply_inverse(&mut self.direction, |vector| {
            for (entry, scale) in vector.iter_mut().zip(&self.preconditioner) {
                *entry *= factor * scale;
            }
        });

        let longest = (MOST_GROWTH * self.last_relative_length).max(1.0);
        self.length = (longest / self.relative_length(&self.direction)).min(1.0);
        self.rejections = 0;
    }

    fn candidate<'a>(&'a self, options: &'a SearchOptions) -> Candidate<'a> {
        Candidate {
            value: self.value,
            gradient: &self.gradient,
            magnitudes: options.domain.magnitudes(&self.point),
            largest_magnitudes: &self.largest_magnitudes,
            is_flat: &options.is_flat,
            epsilon: self.epsilon,
            tolerance: options.stopping.tolerance,
        }
    }

    fn begin_test(&mut self, reason: TestReason, options: &SearchOptions) {
        self.phase = Phase::Testing(StationarityTest::new(&self.candidate(options)), reason);
    }

    /// Gives the test the result of its latest probing step, and acts on the verdict once there is one.
    fn continue_test(
        &mut self,
        mut test: StationarityTest,
        reason: TestReason,
        step: &[f64],
        trial: TrialPoint,
        options: &SearchOptions,
    ) {
        let candidate = self.candidate(options);
        test.record(&candidate, step, &difference(trial.gradient, &self.gradient));
        // Passing at f64's epsilon is the strictest verdict, and ends the probing early. Otherwise all probes are used.
        let is_stationary_in_f64 = test.is_stationary(&candidate, f64::EPSILON);
        if !is_stationary_in_f64 && !test.is_over() {
            self.phase = Phase::Testing(test, reason);
            return;
        }

        let is_stationary = test.is_stationary(&candidate, self.epsilon);
        let last_value = std::mem::replace(&mut self.value_at_last_test, self.value);
        let was_stationary = std::mem::replace(&mut self.passed_last_test, is_stationary);

        // In f32, the rounding error of strongly curved variables can hide the whole gain from a weakly curved
        // variable. So unless the point is stationary to f64's precision, try a better preconditioner before stopping.
        let mut is_rescaled = false;
        if !is_stationary_in_f64 && let Some(diagonal) = test.inverse_diagonal() {
            is_rescaled = self.rescale(diagonal);
        }

        // A stationary point is accepted, unless this is its first pass and there is a new preconditioner to try.
        if is_stationary && (was_stationary || !is_rescaled) {
            // At a routine test the steps are still long and may yet improve the point, so the point must pass twice.
            if reason != TestReason::Routine || was_stationary {
                self.end(Status::Converged);
            }
            return;
        }
        // Give up if the line search has failed and the value has not fallen since the previous test.
        if !is_stationary && reason == TestReason::LineSearchFailed && self.value >= last_value {
            return self.end(if self.has_left_range { Status::Failed } else { Status::IterationLimit });
        }
        if reason == TestReason::ShortStep {
            self.short_step_threshold *= SHORT_STEP_TIGHTENING;
        }
        if is_rescaled || reason == TestReason::LineSearchFailed {
            self.secants.clear();
            self.choose_direction();
        }
    }

    /// Adopts `diagonal` as the preconditioner if it differs much from the present one, and returns whether it did.
    fn rescale(&mut self, diagonal: Vec<f64>) -> bool {
        let ratios = || diagonal.iter().zip(&self.preconditioner).map(|(new, old)| new / old);
        let largest_ratio = ratios().fold(0.0, f64::max);
        let smallest_ratio = ratios().fold(f64::INFINITY, f64::min);
        if largest_ratio <= BAD_SCALING * smallest_ratio {
            return false;
        }
        // The next step will have twice the length `last_step_norm`. Set that length so that the step is the Newton
        // step for this diagonal, divided by the number of variables. The division is needed because `diagonal` can
        // overestimate the inverse curvatures by that factor.
        let square: f64 = self.gradient.iter().zip(&diagonal).map(|(entry, scale)| entry * scale * entry).sum();
        self.last_step_norm = 0.5 * square.sqrt() / diagonal.len() as f64;
        self.preconditioner = diagonal;
        true
    }
}
