//! The window prior: a Gaussian over the control points `v` of a short Bézier curve `p`. A forecast minimises
//!
//! ```text
//! F_λ(v) = Σ_j dist²(y_j, p(t_j; v)) + λ (v − m)ᵀ S (v − m)
//! ```
//!
//! Here `y_j` is the observation at the curve's parameter `t_j`, and each component (*part*) of the manifold measures
//! distance in units of its typical step (*spread*). The curve (the *window*) spans the `lag` steps before the
//! *cutoff*, the last observation, and ends one step after it. The past positions are Gaussian given the other
//! features. The step after the cutoff is a linear regression on the features, plus noise. Together these two models
//! give the mean `m` and the precision `S`.
//!
//! A *lead* is a number of steps ahead, and the *motion* is the predicted displacement per step.

mod curve;
mod problems;
mod systems;

pub(crate) use problems::WindowProblems;

use crate::data::Cutoff;
use crate::data::stored::require;
use crate::legacy::features::{Encoder, History, Pattern, Recipe, window_samples};
use crate::legacy::predict::{Linearisation, Prediction, Request};
use crate::prior::{LeadForecasts, averaged, plain_scales, require_tuning, trajectory::extrapolate};
use crate::setting::Setting;
use crate::solve::{Outcome, System};
use crate::util::limits;
use crate::util::linalg::{Matrix, Panel, Selection, add_scaled};
use crate::util::memo::Memo;
use crate::{Result, Runtime};
use curve::WindowCurve;
use serde::{Deserialize, Serialize};
use std::sync::Arc;

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct WindowPrior {
    pub control_points: usize,
    pub lambda: f64,
    /// A factor α for each part. The forecast's displacement from the cutoff is `α × lead` times that of the curve's
    /// end.
    pub alphas: Vec<f64>,
    /// A cache of the solver's matrices, by lead, pattern of missing values and rounded times. It is valid for one
    /// encoder and one set of predictors only. A clone starts with an empty cache.
    #[serde(skip)]
    systems: Memo<(usize, Pattern, Vec<i32>), Arc<System>>,
}

impl WindowPrior {
    pub fn new(control_points: usize, lambda: f64, alphas: Vec<f64>) -> Self {
        Self { control_points, lambda, alphas, systems: Memo::default() }
    }

    /// The marginal covariance of the control points, with no feature known. `linearisation` is the regression for the
    /// step after the cutoff.
    pub fn control_covariance(&self, setting: &Setting, encoder: &Encoder, linearisation: &Linearisation) -> Matrix {
        let layout = encoder.layout(setting);
        let none_known = vec![false; layout.size];
        let uncertain = encoder.distribution.given(&none_known);
        // The nodes are the positions at the `lag` past steps, at the cutoff, and one step after it.
        let nodes = systems::node_covariance(setting.space(), encoder, &layout, &uncertain, linearisation);
        WindowCurve::new(encoder.recipe.lag, self.control_points).control_covariance(&nodes)
    }

    /// The forecast for a lag of 0, which needs no solve. The prior mean is the geodesic that leaves the cutoff
    /// with the predicted motion. It passes through the only observation, so it minimises `F_λ` for any `S`.
    pub fn follow(&self, history: &History, request: &Request, prediction: Prediction) -> LeadForecasts {
        let space = history.setting.space();
        let rows = Selection::new(&request.rows);
        // `last` holds each cutoff's tangent coordinates at its anchor, and `panel_points` is the exponential map
        // there.
        let mut ends = history.last.select(&rows);
        for (k, alpha) in space.per_coordinate(&self.alphas).into_iter().enumerate() {
            add_scaled(ends.column_mut(k), alpha * request.lead as f64, prediction.motion.column(k));
        }
        LeadForecasts {
            points: space.panel_points(&history.anchors.select(&rows), &ends),
            scales: prediction.scales,
            outcomes: vec![Outcome::EXACT; request.rows.len()],
            // The caller fills in the familiarity, which says how well the training data cover each forecast. This
            // forecaster never judges observations to be `noisy`.
            familiarity: vec![1.0; request.rows.len()],
            noisy: vec![false; request.rows.len()],
        }
    }

    /// The forecast for λ = 0, where the prior plays no part: the least-squares curve through the window is
    /// extrapolated.
    pub fn extrapolate(
        &self,
        setting: &Setting,
        encoder: &Encoder,
        cutoffs: &[Cutoff],
        requests: &[Request],
        runtime: &Runtime,
    ) -> Result<Vec<LeadForecasts>> {
        // `working` is an isometric copy of the manifold with one factor per part.
        let space = &setting.working;
        let windows = cutoffs.iter().map(|cutoff| window_samples(setting, cutoff, encoder.recipe.lag)).collect();
        // `next` holds each curve's point one step ahead, and `outcomes` says how the solver ended for each.
        let (next, outcomes) = extrapolate(setting, windows, self.control_points, runtime)?;
        let answer = |request: &Request| {
            let last: Vec<&[f64]> = request.rows.iter().map(|&row| cutoffs[row].point(space)).collect();
            let fitted: Vec<f64> =
                request.rows.iter().flat_map(|row| &next[row * space.size..][..space.size]).copied().collect();
            // `averaged` moves from the last observation towards the fitted point, by these multiples of the way.
            let factors: Vec<f64> = self.alphas.iter().map(|alpha| alpha * request.lead as f64).collect();
            LeadForecasts {
                points: Panel::of_numbers(space.size, &averaged(space, &last, &fitted, &factors)),
                familiarity: vec![1.0; request.rows.len()],
                noisy: vec![false; request.rows.len()],
                // With no model of the errors, the size of error to expect is each part's spread.
                scales: plain_scales(&encoder.spreads, request.rows.len()),
                outcomes: request.rows.iter().map(|&row| outcomes[row]).collect(),
            }
        };
        Ok(requests.iter().map(answer).collect())
    }

    pub fn check(&self, setting: &Setting, recipe: &Recipe) -> Result<()> {
        // A curve needs two control points to move, and cannot have more than its `lag + 2` nodes determine.
        require((2..=recipe.lag + 2).contains(&self.control_points), "window")?;
        // A model that treats each part separately fits no curve, so it cannot forecast with λ = 0. Any other model
        // must keep its curve within the solver's limit on size.
        if recipe.by_part {
            require(self.lambda > 0.0, "lambda")?;
        } else {
            limits::curve(self.control_points, setting.working.dimension)?;
        }
        // This validates λ and the factors α.
        require_tuning(setting.space(), self.lambda, &self.alphas)
    }
}
