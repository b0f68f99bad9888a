//! Anderson acceleration of a fixed-point iteration `x ← g(x)` (Walker and Ni 2011).
//!
//! The plain step is the residual `f = g(x) − x`. The accelerated step is `f − (ΔX + ΔF) γ`, where the columns of ΔX
//! and ΔF are recent steps and changes of the residual, and γ minimises `|f − ΔF γ|`. Splines need this because their
//! plain iteration converges slowly on a curved manifold when observations lie far from the curve.

use crate::util::linalg;
use crate::util::linalg::{Matrix, add_scaled, difference, dot, norm};
use std::collections::VecDeque;

/// The most past iterations that are combined.
const MEMORY: usize = 8;
/// Acceleration does not start while `|new residual| / |last residual|` is below this, since plain steps then converge
/// fast enough.
const FAST_CONTRACTION: f64 = 0.3;
/// The diagonal of the normal equations is multiplied by `1 + RIDGE`, which keeps them solvable.
const RIDGE: f64 = 1e-8;

struct Iteration {
    residual: Vec<f64>,
    step: Vec<f64>,
}

/// The difference between two consecutive iterations.
struct Secant {
    /// A column of ΔF.
    residual_change: Vec<f64>,
    /// A column of ΔX + ΔF, which is the change in `g(x)`.
    image_change: Vec<f64>,
}

#[derive(Default)]
pub(super) struct Anderson {
    last: Option<Iteration>,
    /// The newest comes first.
    history: VecDeque<Secant>,
}

impl Anderson {
    /// The step to take from a point with this `residual`.
    pub fn step(&mut self, residual: Vec<f64>) -> Vec<f64> {
        if let Some(last) = self.last.take() {
            let contraction = norm(&residual) / norm(&last.residual);
            let has_grown = contraction > 1.0;
            let is_fast_unaided = contraction < FAST_CONTRACTION && self.history.is_empty();
            if has_grown || is_fast_unaided {
                self.history.clear();
            } else {
                let residual_change = difference(&residual, &last.residual);
                let mut image_change = last.step;
                add_scaled(&mut image_change, 1.0, &residual_change);
                self.history.push_front(Secant { residual_change, image_change });
                self.history.truncate(MEMORY);
            }
        }

        let mut step = residual.clone();
        if !self.history.is_empty() {
            for (coefficient, secant) in self.coefficients(&residual).iter().zip(&self.history) {
                add_scaled(&mut step, -coefficient, &secant.image_change);
            }
        }
        self.last = Some(Iteration { residual, step: step.clone() });
        step
    }

    /// γ, from the normal equations.
    fn coefficients(&self, residual: &[f64]) -> Matrix {
        let count = self.history.len();
        let change = |i: usize| &self.history[i].residual_change;
        let mut gram = Matrix::from_fn(count, count, |i, k| dot(change(i), change(k)));
        gram.set_diagonal(&(gram.diagonal() * (1.0 + RIDGE)));
        linalg::solve(&gram, &Matrix::from_fn(count, 1, |i, _| dot(change(i), residual)))
    }
}
