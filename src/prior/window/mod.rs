//! The window prior: a Gaussian over the control points of a short curve.
//!
//! A window holds the last `lag` steps and, at t = 1, the cutoff moved on by one step of the
//! motion. Its nodes are Gaussian given the context, and the motion follows them as the
//! predictors' linearisation says. So the flat solution is the predicted motion whenever the
//! curve passes through the observations.

mod curve;
mod posed;
mod systems;

pub(crate) use posed::Posed;

use super::{Answer, averaged, plain_scales, require_tuning, trajectory::extrapolate};
use crate::data::Cutoff;
use crate::features::{Encoder, Pattern, window_samples};
use crate::linalg::{Matrix, Panel};
use crate::memo::Memo;
use crate::predict::{Linearisation, Request};
use crate::setting::Setting;
use crate::solve::{Runtime, System};
use crate::stored::require;
use crate::{Result, limits};
use curve::WindowCurve;
use serde::{Deserialize, Serialize};
use std::sync::Arc;

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct WindowPrior {
    pub control_points: usize,
    pub lambda: f64,
    pub alphas: Vec<f64>,
    /// By lead, what is known, and rounded times. They hold for one encoder and one chain, so a
    /// prior is cloned before it serves others.
    #[serde(skip)]
    systems: Memo<(usize, Pattern, Vec<i32>), Arc<System>>,
}

impl WindowPrior {
    pub fn new(control_points: usize, lambda: f64, alphas: Vec<f64>) -> Self {
        Self { control_points, lambda, alphas, systems: Memo::default() }
    }

    /// The covariance of the control points before any context is known.
    pub fn control_covariance(&self, setting: &Setting, encoder: &Encoder, linearisation: &Linearisation) -> Matrix {
        let layout = encoder.layout(setting);
        let uncertain = encoder.distribution.given(&vec![false; layout.size]);
        let nodes = systems::node_covariance(setting.space(), encoder, &layout, &uncertain, linearisation);
        WindowCurve::new(encoder.recipe.lag, self.control_points).control_covariance(&nodes)
    }

    /// With λ = 0 the prior plays no part: the window's own curve is continued.
    pub fn extrapolate(
        &self,
        setting: &Setting,
        encoder: &Encoder,
        cutoffs: &[Cutoff],
        requests: &[Request],
        runtime: &Runtime,
    ) -> Result<Vec<Answer>> {
        let space = &setting.working;
        let windows = cutoffs.iter().map(|cutoff| window_samples(setting, cutoff, encoder.recipe.lag)).collect();
        let (next, outcomes) = extrapolate(setting, windows, self.control_points, runtime)?;
        let answer = |request: &Request| {
            let last: Vec<&[f64]> = request.rows.iter().map(|&row| cutoffs[row].point(space)).collect();
            let fitted: Vec<f64> =
                request.rows.iter().flat_map(|row| &next[row * space.size..][..space.size]).copied().collect();
            let stretches: Vec<f64> = self.alphas.iter().map(|alpha| alpha * request.lead as f64).collect();
            Answer {
                points: Panel::of_numbers(space.size, &averaged(space, &last, &fitted, &stretches)),
                familiarity: vec![1.0; request.rows.len()],
                scales: plain_scales(&encoder.spreads, request.rows.len()),
                outcomes: request.rows.iter().map(|&row| outcomes[row]).collect(),
            }
        };
        Ok(requests.iter().map(answer).collect())
    }

    pub fn check(&self, setting: &Setting, lag: usize) -> Result<()> {
        require((2..=lag + 2).contains(&self.control_points), "window")?;
        limits::curve(self.control_points, setting.working.dimension)?;
        require_tuning(setting.space(), self.lambda, &self.alphas)
    }
}
