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

use crate::Result;
use crate::Runtime;
use crate::data::Cutoff;
use crate::data::stored::require;
use crate::legacy::features::{Encoder, History, Pattern, Recipe, window_samples};
use crate::legacy::predict::{Linearisation, Prediction, Request};
use crate::prior::{Answer, averaged, plain_scales, require_tuning, trajectory::extrapolate};
use crate::setting::Setting;
use crate::solve::{Outcome, System};
use crate::util::limits;
use crate::util::linalg::{Matrix, Panel, Selection, add_scaled};
use crate::util::memo::Memo;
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

    /// Without a window, the prior's mean is the geodesic that leaves the cutoff with the predicted motion.
    /// That passes through the only observation, so it is the minimiser whatever `S` is, and no matrix is needed.
    pub fn follow(&self, history: &History, request: &Request, prediction: Prediction) -> Answer {
        let (space, rows) = (history.setting.space(), Selection::new(&request.rows));
        let mut ends = history.last.select(&rows);
        for (k, alpha) in space.per_coordinate(&self.alphas).into_iter().enumerate() {
            add_scaled(ends.column_mut(k), alpha * request.lead as f64, prediction.motion.column(k));
        }
        Answer {
            points: space.panel_points(&history.anchors.select(&rows), &ends),
            scales: prediction.scales,
            outcomes: vec![Outcome::EXACT; request.rows.len()],
            familiarity: vec![1.0; request.rows.len()],
            noisy: vec![false; request.rows.len()],
        }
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
                noisy: vec![false; request.rows.len()],
                scales: plain_scales(&encoder.spreads, request.rows.len()),
                outcomes: request.rows.iter().map(|&row| outcomes[row]).collect(),
            }
        };
        Ok(requests.iter().map(answer).collect())
    }

    pub fn check(&self, setting: &Setting, recipe: &Recipe) -> Result<()> {
        require((2..=recipe.lag + 2).contains(&self.control_points), "window")?;
        match recipe.by_part {
            true => require(self.lambda > 0.0, "lambda")?,
            false => limits::curve(self.control_points, setting.working.dimension)?,
        }
        require_tuning(setting.space(), self.lambda, &self.alphas)
    }
}
