//! The memory of L-BFGS (Nocedal 1980): its latest steps, and the change of gradient that each made.

use crate::util::linalg::{add_scaled, dot};
use std::collections::VecDeque;

const MEMORY: usize = 10;

pub(crate) struct Secant {
    pub step: Vec<f64>,
    pub change: Vec<f64>,
    /// `step · change`, which is positive.
    pub curvature: f64,
}

/// Oldest first.
#[derive(Default)]
pub(crate) struct Secants(VecDeque<Secant>);

impl Secants {
    /// Remembers a pair if the objective bends upwards along it, and says whether it does.
    pub fn push(&mut self, step: Vec<f64>, change: Vec<f64>) -> bool {
        let curvature = dot(&step, &change);
        if curvature > 0.0 {
            if self.0.len() == MEMORY {
                self.0.pop_front();
            }
            self.0.push_back(Secant { step, change, curvature });
        }
        curvature > 0.0
    }

    pub fn clear(&mut self) {
        self.0.clear();
    }

    pub fn latest(&self) -> Option<&Secant> {
        self.0.back()
    }

    /// Multiplies `vector` by the estimate of the inverse Hessian, by the two-loop recursion.
    /// `precondition` multiplies by the estimate that it starts from.
    pub fn apply_inverse(&self, vector: &mut [f64], precondition: impl FnOnce(&mut [f64])) {
        let mut shares = [0.0; MEMORY];
        for (secant, share) in self.0.iter().zip(&mut shares).rev() {
            *share = dot(&secant.step, vector) / secant.curvature;
            add_scaled(vector, -*share, &secant.change);
        }
        precondition(vector);
        for (secant, share) in self.0.iter().zip(shares) {
            add_scaled(vector, share - dot(&secant.change, vector) / secant.curvature, &secant.step);
        }
    }
}
