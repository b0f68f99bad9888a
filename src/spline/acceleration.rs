//! Anderson's acceleration of a fixed-point iteration (Walker and Ni 2011).
//!
//! An observation far from its knot pulls less than its print says, by `θ cot θ` on a sphere, so plain rounds creep there.

use crate::util::linalg;
use crate::util::linalg::{Matrix, add_scaled, difference, dot, norm};
use std::collections::VecDeque;

const MEMORY: usize = 8;

#[derive(Default)]
pub(super) struct Anderson {
    /// The last residual, and the step that was taken from it.
    last: Option<(Vec<f64>, Vec<f64>)>,
    /// For earlier rounds, the change of the residual, and that plus the step that caused it.
    history: VecDeque<(Vec<f64>, Vec<f64>)>,
}

impl Anderson {
    /// The step to take where a plain round would take `residual`.
    pub fn step(&mut self, residual: Vec<f64>) -> Vec<f64> {
        if let Some((last_residual, mut last_step)) = self.last.take() {
            let shrinking = norm(&residual) / norm(&last_residual);
            // Rapid rounds need no help, and after a bad step the history misleads.
            if shrinking > 1.0 || (shrinking < 0.3 && self.history.is_empty()) {
                self.history.clear();
            } else {
                let change = difference(&residual, &last_residual);
                add_scaled(&mut last_step, 1.0, &change);
                self.history.push_front((change, last_step));
                self.history.truncate(MEMORY);
            }
        }

        let mut step = residual.clone();
        if !self.history.is_empty() {
            let (history, count) = (&self.history, self.history.len());
            let mut gram = Matrix::from_fn(count, count, |i, k| dot(&history[i].0, &history[k].0));
            gram.set_diagonal(&(gram.diagonal() * (1.0 + 1e-8)));
            let shares = linalg::solve(&gram, &Matrix::from_fn(count, 1, |i, _| dot(&history[i].0, &residual)));
            for (share, (_, effect)) in shares.iter().zip(history) {
                add_scaled(&mut step, -share, effect);
            }
        }
        self.last = Some((residual, step.clone()));
        step
    }
}
