//! The secant pairs of L-BFGS, and its two-loop recursion (Nocedal 1980).
//!
//! A pair is a step `s` and the change `y` of the gradient over that step. The latest pairs define an approximation
//! of the inverse Hessian.

use crate::util::linalg::{add_scaled, dot};
use std::collections::VecDeque;

/// The most pairs that are kept.
const MEMORY: usize = 10;

pub(crate) struct Secant {
    /// `s`
    pub step: Vec<f64>,
    /// `y`
    pub change: Vec<f64>,
    /// `sᵀy`, which is positive.
    pub curvature: f64,
}

/// The latest pairs, oldest first.
#[derive(Default)]
pub(crate) struct Secants(VecDeque<Secant>);

impl Secants {
    /// Stores the pair if it meets the curvature condition `sᵀy > 0`, and returns whether it was stored.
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

    /// Multiplies `vector` by the approximate inverse Hessian, by the two-loop recursion.
    /// `precondition` multiplies a vector by the initial approximation H₀.
    pub fn apply_inverse(&self, vector: &mut [f64], precondition: impl FnOnce(&mut [f64])) {
        let mut alphas = [0.0; MEMORY];
        for (secant, alpha) in self.0.iter().zip(&mut alphas).rev() {
            *alpha = dot(&secant.step, vector) / secant.curvature;
            add_scaled(vector, -*alpha, &secant.change);
        }
        precondition(vector);
        for (secant, alpha) in self.0.iter().zip(alphas) {
            let beta = dot(&secant.change, vector) / secant.curvature;
            add_scaled(vector, alpha - beta, &secant.step);
        }
    }
}
