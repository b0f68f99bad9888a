//! Damped Gauss-Newton for a batch of least-squares problems: the method of Levenberg and Marquardt.
//!
//! A step solves `(JᵀJ + μ D) d = −Jᵀr`. `D` follows the diagonal of `JᵀJ`, so the scaling of the unknowns does not
//! matter (Moré 1978), and μ follows the gain ratio (Nielsen 1999). Rows are evaluated together and decide alone.

use crate::Result;
use crate::Runtime;
use crate::solve::{Outcome, Status};
use crate::util::linalg;
use crate::util::linalg::{Matrix, dot};

const FIRST_DAMPING: f64 = 1e-6;
/// Enough to keep singular equations solvable.
const LEAST_DAMPING: f64 = 1e-12;
/// A row whose damping has grown to this gives up.
const MOST_DAMPING: f64 = 1e12;
/// An entry of `D` falls to no less than this share of itself in a step, so that an unknown that has
/// briefly lost its effect does not run away.
const SCALE_DECAY: f64 = 0.25;
/// The least share of its predicted gain for which a step is taken.
const LEAST_GAIN_RATIO: f64 = 1e-4;
/// A step that leaves this share of the squared gradient has not improved it.
const STAGNATION: f64 = 0.8;

/// The sum of squares around one point.
pub(crate) struct Linearisation {
    pub value: f64,
    /// `Jᵀr`, which is half the gradient, as one column.
    pub gradient: Matrix,
    /// `JᵀJ`
    pub normal: Matrix,
    /// How much of the value may be rounding.
    pub rounding: f64,
}

impl Linearisation {
    fn is_finite(&self) -> bool {
        (self.value + self.gradient.sum() + self.normal.trace()).is_finite()
    }

    /// By how much the linear model says that a step lowers the value.
    fn predicted_gain(&self, step: &Matrix) -> f64 {
        -2.0 * self.gradient.dot(step) - step.dot(&(&self.normal * step))
    }
}

/// Points and steps are given one after another, for the problems that `rows` names.
pub(crate) trait SumOfSquares {
    fn linearise(&self, points: &[f64], rows: &[usize]) -> Result<Vec<Linearisation>>;

    fn moved(&self, points: &[f64], steps: &[f64]) -> Result<Vec<f64>>;

    /// Whether an undamped step from `point`, with its predicted gain, is too small to take.
    fn is_negligible(&self, row: usize, point: &[f64], here: &Linearisation, step: &[f64], gain: f64) -> bool;
}

/// Where one row ended. Its gradient norm is that of `2 Jᵀr`.
pub(crate) struct End {
    pub point: Vec<f64>,
    pub value: f64,
    /// `Jᵀr`
    pub gradient: Vec<f64>,
    pub outcome: Outcome,
}

struct Search {
    row: usize,
    point: Vec<f64>,
    here: Linearisation,
    /// `D`
    scales: Vec<f64>,
    /// μ, and what it is multiplied by if the next step is refused.
    damping: f64,
    growth: f64,
    step: Matrix,
    status: Status,
    iterations: u32,
}

impl Search {
    fn new(row: usize, point: &[f64], here: Linearisation) -> Self {
        Self {
            row,
            point: point.to_vec(),
            scales: here.normal.diagonal().as_slice().to_vec(),
            damping: FIRST_DAMPING,
            growth: 2.0,
            step: Matrix::zeros(0, 0),
            status: if here.is_finite() { Status::IterationLimit } else { Status::Failed },
            iterations: 0,
            here,
        }
    }

    fn damped_step(&self, damping: f64) -> Matrix {
        let mut damped = self.here.normal.clone();
        for (k, &scale) in self.scales.iter().enumerate() {
            // An unknown without any effect has no slope either, and stays.
            damped[(k, k)] += if scale > 0.0 { damping * scale } else { 1.0 };
        }
        -linalg::solve(&damped, &self.here.gradient)
    }

    /// Chooses the next step, and says whether there is one.
    fn plan(&mut self, problem: &dyn SumOfSquares) -> bool {
        if self.status != Status::IterationLimit {
            return false;
        }
        self.step = self.damped_step(self.damping);
        let is_negligible = |step: &Matrix| {
            problem.is_negligible(self.row, &self.point, &self.here, step.as_slice(), self.here.predicted_gain(step))
        };
        // A step may be short only because it is damped.
        if is_negligible(&self.step) && is_negligible(&self.damped_step(LEAST_DAMPING)) {
            self.status = Status::Converged;
        }
        self.status != Status::Converged && self.damping <= MOST_DAMPING
    }

    /// `Σ g_i² / D_i`: what Newton's steps in single unknowns would gain.
    fn squared_slope(&self, at: &Linearisation) -> f64 {
        let terms = at.gradient.iter().zip(&self.scales).filter(|(_, scale)| **scale > 0.0);
        terms.map(|(slope, scale)| slope * slope / scale).sum()
    }

    /// Takes or refuses the planned step, which leads to `point`.
    fn judge(&mut self, point: &[f64], there: Linearisation) {
        self.iterations += 1;
        let mut gain = self.here.value - there.value;
        let rounding = self.here.rounding;
        if gain.abs() <= rounding {
            let slope = self.squared_slope(&self.here);
            if slope <= rounding && self.squared_slope(&there) > STAGNATION * slope {
                // Neither the value nor the gradient improves any more. Noise in a Jacobian would otherwise lead on for ever.
                self.status = Status::Converged;
                return;
            }
            // The values cannot show so small a gain. The trapezoidal rule on the slopes can.
            gain = -dot((&self.here.gradient + &there.gradient).as_slice(), self.step.as_slice());
        }
        let ratio = gain / self.here.predicted_gain(&self.step);
        if !(there.is_finite() && ratio > LEAST_GAIN_RATIO) {
            self.damping *= self.growth;
            self.growth *= 2.0;
            return;
        }
        self.damping = (self.damping * (1.0 - (2.0 * ratio - 1.0).powi(3)).max(0.1)).max(LEAST_DAMPING);
        self.growth = 2.0;
        for (scale, &entry) in self.scales.iter_mut().zip(there.normal.diagonal().iter()) {
            *scale = entry.max(SCALE_DECAY * *scale);
        }
        self.point.copy_from_slice(point);
        self.here = there;
    }
}

/// From `starts`, which has a point for each of `rows`, in at most `iterations` trial steps each.
pub(crate) fn minimise(
    problem: &dyn SumOfSquares,
    starts: &[f64],
    rows: &[usize],
    iterations: usize,
    runtime: &Runtime,
) -> Result<Vec<End>> {
    let size = starts.len() / rows.len();
    let mut searches = Vec::new();
    for ((&row, start), here) in rows.iter().zip(starts.chunks_exact(size)).zip(problem.linearise(starts, rows)?) {
        searches.push(Search::new(row, start, here));
    }
    let mut active: Vec<&mut Search> = searches.iter_mut().collect();
    loop {
        active.retain_mut(|search| search.plan(problem) && (search.iterations as usize) < iterations);
        if active.is_empty() {
            break;
        }
        runtime.proceed()?;
        let rows: Vec<usize> = active.iter().map(|search| search.row).collect();
        let points: Vec<f64> = active.iter().flat_map(|search| &search.point).copied().collect();
        let steps: Vec<f64> = active.iter().flat_map(|search| search.step.iter()).copied().collect();
        let trials = problem.moved(&points, &steps)?;
        let found = problem.linearise(&trials, &rows)?;
        for ((search, point), there) in active.iter_mut().zip(trials.chunks_exact(size)).zip(found) {
            search.judge(point, there);
        }
    }
    let end = |Search { point, here, status, iterations, .. }: Search| End {
        point,
        value: here.value,
        gradient: here.gradient.as_slice().to_vec(),
        outcome: Outcome { status, iterations, gradient_norm: 2.0 * here.gradient.norm() },
    };
    Ok(searches.into_iter().map(end).collect())
}
