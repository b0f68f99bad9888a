//! The default forecaster, which uses the direct multi-step strategy: each lead (number of steps ahead) is predicted
//! from the same features, without feeding forecasts back in.
//!
//! The predictors give a velocity `v`, which is the displacement up to the lead divided by the lead. The forecast is
//! `exp_x(lead · v)`, and it aims at the median of the future value. The origin `x` is the last observation or, where
//! the past is noisy, the end of a curve fitted to it by ridge regression.
//!
//! A *cutoff* is an observation that a forecast starts from. A [`Timeline`] has a row for each cutoff, and a
//! [`Request`] names a lead and the rows to forecast at that lead.

use crate::Result;
use crate::data::Timeline;
use crate::features::Encoder;
use crate::predict::{Means, Predictors, Request};
use crate::prior::LeadForecasts;
use crate::setting::{ForecastOptions, Setting};
use crate::solve::Outcome;
use crate::util::linalg::Selection;
use serde::{Deserialize, Serialize};

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Direct {
    /// Turns the past of a series into features.
    pub encoder: Encoder,
    /// The fitted maps from the features to the velocity and to the scale of the error.
    pub predictors: Predictors,
    /// The correction that turns a forecast of the median into one of the mean; `None` if the median is wanted. It is
    /// applied by the caller of `medians`.
    pub means: Option<Means>,
}

impl Direct {
    /// The median forecasts for each request. If `options.scales` is set, they come with the predicted scale of the
    /// error for each part (one manifold of the product space).
    pub fn medians(
        &self,
        setting: &Setting,
        timeline: &Timeline,
        requests: &[Request],
        options: ForecastOptions,
    ) -> Result<Vec<LeadForecasts>> {
        let features = self.encoder.features(setting, timeline, options)?;
        let predict = || Ok(self.predictors.predict(&features, requests, options.scales, options.runtime.device));
        let predictions = options.runtime.on_device(predict)?;

        // A curve is fitted only for the rows whose past is noisy. Those rows report how the solver of that fit ended,
        // and all other rows count as exact.
        let mut outcomes = vec![Outcome::EXACT; timeline.len()];
        let mut noisy = vec![false; timeline.len()];
        for fit in &features.fits {
            for (&row, &outcome) in fit.rows.iter().zip(&fit.outcomes) {
                // A row can be in several fits, and `and` keeps the worse of two outcomes.
                outcomes[row] = outcomes[row].and(outcome);
                noisy[row] = true;
            }
        }

        let mut answers = Vec::new();
        for (request, mut prediction) in requests.iter().zip(predictions) {
            // This returns an error if the run has been cancelled.
            options.runtime.proceed()?;
            let origins = features.motion.origins.select(&Selection::new(&request.rows));
            // `prediction.motion` holds `v`, and becomes `lead · v`.
            prediction.motion.scale(request.lead as f64);
            answers.push(LeadForecasts {
                // `panel_points` is the exponential map, applied to each row.
                points: setting.space().panel_points(&origins, &prediction.motion),
                scales: prediction.scales,
                outcomes: request.rows.iter().map(|&row| outcomes[row]).collect(),
                // Familiarity falls from 1 to 0 as a row's features get further from the training data.
                familiarity: request.rows.iter().map(|&row| features.familiarity[row]).collect(),
                noisy: request.rows.iter().map(|&row| noisy[row]).collect(),
            });
        }
        Ok(answers)
    }

    /// The names of the predictors, for display.
    pub fn describe_predictors(&self) -> Vec<String> {
        let mut names = Vec::new();
        if self.oldest_age() > 0.0 {
            names.push("autoregression".to_owned());
        }
        if self.predictors.has_regression() {
            names.push("regression".into());
        }
        let count = self.predictors.network_count();
        if count > 0 {
            names.push(format!("{count} networks"));
        }
        names
    }

    /// The kinds of exogenous input (place, season or covariate) that are used, for display.
    pub fn describe_context(&self) -> Vec<&'static str> {
        let mut names: Vec<&str> = self.encoder.contexts.iter().map(|context| context.source.name()).collect();
        // Consecutive inputs can be of one kind, as with several covariates, and that kind is named once.
        names.dedup();
        names
    }

    /// How many steps back the autoregression looks.
    pub fn oldest_age(&self) -> f64 {
        // An age is a number of steps before the cutoff. `weighed_ages` lists those that the linear predictors use.
        self.encoder.memory.weighed_ages().iter().copied().fold(0.0, f64::max)
    }

    /// Validates a forecaster that was read from a file.
    pub fn check(&self, setting: &Setting, leads: usize) -> Result<()> {
        self.encoder.check(setting)?;
        self.predictors.check(setting, &self.encoder, leads)
    }
}
