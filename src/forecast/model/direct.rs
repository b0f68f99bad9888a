//! The default forecaster: a ridge fit where the past is noisy, and then a direct prediction of each lead.

use crate::Result;
use crate::data::Timeline;
use crate::features::Encoder;
use crate::predict::Means;
use crate::predict::{Predictors, Request};
use crate::prior::Answer;
use crate::setting::Effort;
use crate::setting::Setting;
use crate::solve::Outcome;
use crate::util::linalg::Selection;
use serde::{Deserialize, Serialize};

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Direct {
    pub encoder: Encoder,
    pub predictors: Predictors,
    /// `None` if forecasts aim at the median.
    pub means: Option<Means>,
}

impl Direct {
    /// The answers before any move to the mean, with a scale per part.
    pub fn medians(
        &self,
        setting: &Setting,
        timeline: &Timeline,
        requests: &[Request],
        effort: Effort,
    ) -> Result<Vec<Answer>> {
        let features = self.encoder.features(setting, timeline, effort)?;
        let predict = || Ok(self.predictors.predict(&features, requests, effort.scales, effort.runtime.device));
        let predictions = effort.runtime.on_device(predict)?;

        let mut outcomes = vec![Outcome::EXACT; timeline.len()];
        let mut noisy = vec![false; timeline.len()];
        for fit in &features.fits {
            for (&row, &outcome) in fit.rows.iter().zip(&fit.outcomes) {
                outcomes[row] = outcomes[row].and(outcome);
                noisy[row] = true;
            }
        }

        let mut answers = Vec::new();
        for (request, mut prediction) in requests.iter().zip(predictions) {
            effort.runtime.proceed()?;
            let origins = features.motion.origins.select(&Selection::new(&request.rows));
            prediction.motion.scale(request.lead as f64);
            answers.push(Answer {
                points: setting.space().panel_points(&origins, &prediction.motion),
                scales: prediction.scales,
                outcomes: request.rows.iter().map(|&row| outcomes[row]).collect(),
                familiarity: request.rows.iter().map(|&row| features.familiarity[row]).collect(),
                noisy: request.rows.iter().map(|&row| noisy[row]).collect(),
            });
        }
        Ok(answers)
    }

    /// Its predictors in the user's words.
    pub fn describe_predictors(&self) -> Vec<String> {
        let mut names = Vec::new();
        if self.oldest_age() > 0.0 {
            names.push("autoregression".to_owned());
        }
        if self.predictors.has_regression() {
            names.push("regression".into());
        }
        if let count @ 1.. = self.predictors.network_count() {
            names.push(format!("{count} networks"));
        }
        names
    }

    /// The kinds of context that it uses, in the user's words.
    pub fn describe_context(&self) -> Vec<&'static str> {
        let mut names: Vec<&str> = self.encoder.contexts.iter().map(|context| context.source.name()).collect();
        names.dedup();
        names
    }

    /// In steps.
    pub fn oldest_age(&self) -> f64 {
        self.encoder.memory.weighed_ages().iter().copied().fold(0.0, f64::max)
    }

    pub fn check(&self, setting: &Setting, leads: usize) -> Result<()> {
        self.encoder.check(setting)?;
        self.predictors.check(setting, &self.encoder, leads)
    }
}
