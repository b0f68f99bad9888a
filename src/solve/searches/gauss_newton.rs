//! The Levenberg-Marquardt method (damped Gauss-Newton) for a batch of nonlinear least-squares problems.
//!
//! With the residuals `r` and their Jacobian `J`, a step `d` solves `(JᵀJ + μ D) d = −Jᵀr`. The diagonal matrix `D`
//! follows the diagonal of `JᵀJ`, so the scaling of the unknowns does not matter (Moré 1978). The damping μ follows the
//! gain ratio, which is the actual decrease of the sum of squares over the predicted decrease (Nielsen 1999).
//!
//! Each problem is called a row of the batch. All rows are evaluated together, but each has its own damping and stops
//! alone.

use crate::solve::{Outcome, Status};
use crate::util::linalg;
use crate::util::linalg::{Matrix, dot};
use crate::{Result, Runtime};

/// The initial μ.
const FIRST_DAMPING: f64 = 1e-6;
/// The lower bound of μ, which keeps singular normal equations solvable.
const LEAST_DAMPING: f64 = 1e-12;
/// A row gives up when μ exceeds this.
const MOST_DAMPING: f64 = 1e12;
/// After an accepted step, each entry of `D` is at least this fraction of its previous value. Otherwise an unknown
/// whose column of `J` briefly vanishes would be undamped.
const SCALE_DECAY: f64 = 0.25;
/// A step is accepted if its gain ratio exceeds this.
const LEAST_GAIN_RATIO: f64 = 1e-4;
/// The gradient has stagnated if its squared norm, scaled by `D⁻¹`, keeps more than this fraction over a step.
const STAGNATION: f64 = 0.8;

/// The Gauss-Newton model of the sum of squares around one point.
pub(crate) struct Linearisation {
    /// The sum of squares.
    pub value: f64,
    /// `Jᵀr`, which is half the gradient, as one column.
    pub gradient: Matrix,
    /// `JᵀJ`, the matrix of the normal equations.
    pub normal: Matrix,
    /// The absolute rounding error of `value`.
    pub rounding: f64,
}

impl Linearisation {
    fn is_finite(&self) -> bool {
        // An infinite or NaN term makes the whole sum infinite or NaN.
        (self.value + self.gradient.sum() + self.normal.trace()).is_finite()
    }

    /// The gain, that is, the decrease of the value, that the model predicts for `step`.
    fn predicted_gain(&self, step: &Matrix) -> f64 {
        -2.0 * self.gradient.dot(step) - step.dot(&(&self.normal * step))
    }
}

/// A batch of least-squares problems. `points` and `steps` hold one vector after another, one for each row that is
/// still being solved.
pub(crate) trait SumOfSquares {
    /// The model of each of `rows` around its point.
    fn linearise(&self, points: &[f64], rows: &[usize]) -> Result<Vec<Linearisation>>;

    /// The points that the steps lead to.
    fn moved(&self, points: &[f64], steps: &[f64]) -> Result<Vec<f64>>;

    /// Whether `step` from `point`, with the predicted decrease `gain`, is small enough to count as convergence. `here`
    /// is the model around `point`.
    fn is_negligible(&self, row: usize, point: &[f64], here: &Linearisation, step: &[f64], gain: f64) -> bool;
}

/// Where the search of one row ended. `outcome.gradient_norm` is the norm of the full gradient `2 Jᵀr`.
pub(crate) struct RowResult {
    pub point: Vec<f64>,
    pub value: f64,
    /// `Jᵀr`
    pub gradient: Vec<f64>,
    pub outcome: Outcome,
}

/// The state of one row.
struct LevenbergMarquardt {
    row: usize,
    point: Vec<f64>,
    /// The model around `point`.
    here: Linearisation,
    /// The diagonal of `D`.
    scales: Vec<f64>,
    /// μ
    damping: f64,
    /// The factor on μ if the next step is rejected: Nielsen's ν.
    damping_growth: f64,
    /// The planned step `d`, as one column.
    step: Matrix,
    /// This is `IterationLimit` while the search is running, since that is the result if it is cut short.
    status: Status,
    iterations: u32,
}

impl LevenbergMarquardt {
    fn new(row: usize, point: &[f64], here: Linearisation) -> Self {
        Self {
            row,
            point: point.to_vec(),
            scales: here.normal.diagonal().as_slice().to_vec(),
            damping: FIRST_DAMPING,
            damping_growth: 2.0,
            step: Matrix::zeros(0, 0),
            status: if here.is_finite() { Status::IterationLimit } else { Status::Failed },
            iterations: 0,
            here,
        }
    }

    fn damped_step(&self, damping: f64) -> Matrix {
        let mut damped = self.here.normal.clone();
        for (k, &scale) in self.scales.iter().enumerate() {
            // A zero column of J has a zero gradient too, so any positive entry leaves its unknown in place.
            damped[(k, k)] += if scale > 0.0 { damping * scale } else { 1.0 };
        }
        -linalg::solve(&damped, &self.here.gradient)
    }

    /// Computes the next step, and returns whether the search continues.
    fn plan_step(&mut self, problem: &dyn SumOfSquares) -> bool {
        if self.status != Status::IterationLimit {
            return false;
        }
        self.step = self.damped_step(self.damping);
        let is_negligible = |step: &Matrix| {
            problem.is_negligible(self.row, &self.point, &self.here, step.as_slice(), self.here.predicted_gain(step))
        };
        // Damping alone can make a step short, so the almost undamped step must be negligible too.
        if is_negligible(&self.step) && is_negligible(&self.damped_step(LEAST_DAMPING)) {
            self.status = Status::Converged;
        }
        self.status != Status::Converged && self.damping <= MOST_DAMPING
    }

    /// `Σ g_i² / D_i` for `g = Jᵀr`, which is the sum of the decreases that a Newton step in each single unknown would
    /// give.
    fn scaled_squared_gradient(&self, at: &Linearisation) -> f64 {
        let terms = at.gradient.iter().zip(&self.scales).filter(|(_, scale)| **scale > 0.0);
        terms.map(|(entry, scale)| entry * entry / scale).sum()
    }

    /// Accepts or rejects the planned step, and updates the damping. The step leads to `point`, and `there` is the
    /// model around that point.
    fn accept_or_reject(&mut self, point: &[f64], there: Linearisation) {
        self.iterations += 1;
        let mut gain = self.here.value - there.value;
        let rounding = self.here.rounding;
        if gain.abs() <= rounding {
            let squared_gradient = self.scaled_squared_gradient(&self.here);
            if squared_gradient <= rounding && self.scaled_squared_gradient(&there) > STAGNATION * squared_gradient {
                // Neither the value nor the gradient improves. Stop, or a noisy Jacobian would propose steps for ever.
                self.status = Status::Converged;
                return;
            }
            // The difference of the values is only rounding error. So estimate the decrease by integrating the gradient
            // along the step, with the trapezoidal rule. Each `gradient` is half the true one, so their sum is the mean
            // of the two ends.
            gain = -dot((&self.here.gradient + &there.gradient).as_slice(), self.step.as_slice());
        }

        let ratio = gain / self.here.predicted_gain(&self.step);
        if !(there.is_finite() && ratio > LEAST_GAIN_RATIO) {
            self.damping *= self.damping_growth;
            self.damping_growth *= 2.0;
            return;
        }

        // The factor is about 2 for a ratio near 0, is 1 for the ratio ½, and falls to its floor as the ratio nears 1.
        let nielsen_factor = (1.0 - (2.0 * ratio - 1.0).powi(3)).max(0.1);
        self.damping = (self.damping * nielsen_factor).max(LEAST_DAMPING);
        self.damping_growth = 2.0;
        for (scale, &entry) in self.scales.iter_mut().zip(there.normal.diagonal().iter()) {
            *scale = entry.max(SCALE_DECAY * *scale);
        }
        self.point.copy_from_slice(point);
        self.here = there;
    }

    fn into_result(self) -> RowResult {
        let gradient_norm = 2.0 * self.here.gradient.norm();
        RowResult {
            point: self.point,
            value: self.here.value,
            gradient: self.here.gradient.as_slice().to_vec(),
            outcome: Outcome { status: self.status, iterations: self.iterations, gradient_norm },
        }
    }
}

/// Minimises each of `rows` from its point in `starts`, with at most `iterations` trial steps.
pub(crate) fn minimise(
    problem: &dyn SumOfSquares,
    starts: &[f64],
    rows: &[usize],
    iterations: usize,
    runtime: &Runtime,
) -> Result<Vec<RowResult>> {
    let size = starts.len() / rows.len();
    let mut searches = Vec::new();
    for ((&row, start), here) in rows.iter().zip(starts.chunks_exact(size)).zip(problem.linearise(starts, rows)?) {
        searches.push(LevenbergMarquardt::new(row, start, here));
    }

    let mut active: Vec<&mut LevenbergMarquardt> = searches.iter_mut().collect();
    loop {
        active.retain_mut(|search| search.plan_step(problem) && (search.iterations as usize) < iterations);
        if active.is_empty() {
            break;
        }
        // This fails if the work has been cancelled.
        runtime.proceed()?;
        let rows: Vec<usize> = active.iter().map(|search| search.row).collect();
        let points: Vec<f64> = active.iter().flat_map(|search| &search.point).copied().collect();
        let steps: Vec<f64> = active.iter().flat_map(|search| search.step.iter()).copied().collect();

        let trials = problem.moved(&points, &steps)?;
        let found = problem.linearise(&trials, &rows)?;
        for ((search, point), there) in active.iter_mut().zip(trials.chunks_exact(size)).zip(found) {
            search.accept_or_reject(point, there);
        }
    }
    Ok(searches.into_iter().map(LevenbergMarquardt::into_result).collect())
}
