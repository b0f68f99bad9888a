//! The window prior: a Gaussian over the control points of short curves, one per lead.
//!
//! A window holds the last `lag` steps and, at t = 1, the point 1/lead of the way to the truth.
//! Its Gaussian is stored in two pieces: one for the *situation* (context and history), shared
//! by all leads, and per lead a regression of that last point on the situation. Conditioning on
//! the known context gives the `m` and `S` of a forecast's problem.

mod correction;
mod design;
mod gaussian;
mod history;
mod learn;
mod network;
mod predict;
mod regression;
mod situations;
mod systems;
mod targets;

pub use design::Anchoring;

pub(crate) use correction::{Budget, Correction};
pub(crate) use design::{Design, MAX_LAG, MAX_MEMORY};
pub(crate) use learn::Windows;

use super::{Setting, require, require_numbers, require_points, require_tuning};
use crate::Result;
use gaussian::Gaussian;
use serde::{Deserialize, Serialize};

/// What the situation says about the window's last point at one lead.
#[derive(Clone, Serialize, Deserialize)]
struct Lead {
    intercept: Vec<f64>,
    /// `dimension × situation`, by columns.
    slopes: Vec<f64>,
    /// The covariance that the situation does not explain.
    noise: Vec<f64>,
    /// Per part, the mean error in training.
    errors: Vec<f64>,
    /// Per part, the slopes of the log error on the history's agitation.
    error_slopes: Vec<f64>,
}

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct WindowPrior {
    pub design: Design,
    pub spreads: Vec<f64>,
    /// The middle of the training data.
    centre: Vec<f64>,
    /// The greatest age in training, in steps. Older series count as this old.
    oldest: f64,
    situation: Gaussian,
    leads: Vec<Lead>,
    pub correction: Option<Correction>,
    #[serde(skip)]
    cache: systems::Cache,
}

impl WindowPrior {
    pub fn leads(&self) -> usize {
        self.leads.len()
    }

    pub fn check(&self, setting: &Setting, leads: usize) -> Result<()> {
        let space = setting.space();
        let (dimension, parts) = (space.dimension, space.parts.len());
        self.design.check(setting)?;
        require_tuning(space, self.design.lambda, &self.design.alphas, &self.spreads)?;
        require_points(space, &self.centre, 1, "centre")?;
        require(self.oldest >= 0.0 && self.leads.len() == leads, "age or horizon")?;
        let layout = self.design.layout(setting);
        self.situation.check(layout.size)?;
        for lead in &self.leads {
            require_numbers(&lead.intercept, dimension, "intercept")?;
            require_numbers(&lead.slopes, dimension * layout.size, "regression")?;
            require_numbers(&lead.noise, dimension * dimension, "covariance")?;
            require_numbers(&lead.error_slopes, parts * layout.agitation_size(space), "error model")?;
            require(lead.errors.len() == parts && lead.errors.iter().all(|&error| error > 0.0), "mean error")?;
        }
        self.correction.as_ref().map_or(Ok(()), |correction| correction.check(setting, &layout, leads))
    }
}
