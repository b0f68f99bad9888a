//! The window forecaster: features, predictors, and the window prior's problem.

use super::features::Encoder;
use super::predict::{AnyPredictor, Chain, Reliance, Request};
use super::window::{Posed, WindowPrior};
use crate::data::Timeline;
use crate::predict::Means;
use crate::prior::Answer;
use crate::setting::Effort;
use crate::setting::Setting;
use crate::util::linalg::Matrix;
use crate::{Covariance, Result};
use serde::{Deserialize, Serialize};

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Stages {
    pub encoder: Encoder,
    pub predictors: Chain,
    /// The estimator that the predictors learnt with.
    pub covariance: Covariance,
    pub prior: WindowPrior,
    /// `None` if forecasts aim at the median.
    #[serde(default)]
    pub means: Option<Means>,
}

impl Stages {
    /// The answers before any move to the mean, with a scale per part.
    pub fn medians(
        &self,
        setting: &Setting,
        timeline: &Timeline,
        requests: &[Request],
        effort: Effort,
    ) -> Result<Vec<Answer>> {
        if self.prior.lambda == 0.0 {
            return self.prior.extrapolate(setting, &self.encoder, &timeline.cutoffs, requests, effort.runtime);
        }
        let history = self.encoder.history(setting, timeline);
        let mut features = self.encoder.features(&history, effort.runtime)?;
        features.device = effort.runtime.device;
        let predictions =
            effort.runtime.on_device(|| Ok(self.predictors.predict(&features, requests, effort.scales)))?;
        let pose =
            || Posed::new(&self.prior, &history, &features, &self.predictors.trust(&features, Reliance::Everything));
        let posed = (!self.encoder.recipe.by_part).then(pose);
        let familiarity = self.predictors.familiarity(&features);
        let answer = |(request, prediction): (&Request, _)| {
            effort.runtime.proceed()?;
            let linearisation = || self.predictors.linearisation(setting, &self.encoder, request.lead);
            let answer = match &posed {
                Some(posed) => posed.answer(request, prediction, &linearisation(), effort)?,
                None => self.prior.follow(&history, request, prediction),
            };
            Ok(Answer { familiarity: request.rows.iter().map(|&row| familiarity[row]).collect(), ..answer })
        };
        requests.iter().zip(predictions).map(answer).collect()
    }

    /// The covariance of the control points at a lead of one step. A model by part has none.
    pub fn control_covariance(&self, setting: &Setting) -> Option<Matrix> {
        if self.encoder.recipe.by_part {
            return None;
        }
        let linearisation = self.predictors.linearisation(setting, &self.encoder, 1);
        Some(self.prior.control_covariance(setting, &self.encoder, &linearisation))
    }

    /// Its networks as `inspect` names them, if it has any.
    pub fn networks(&self) -> Option<String> {
        let link = self.predictors.links().iter().find(|link| link.predictor.is_network())?;
        Some(link.predictor.get().name())
    }

    /// The predictors that make a familiar forecast, in a sentence's words.
    pub fn main_predictors(&self) -> Vec<&'static str> {
        let mut words = Vec::new();
        for link in self.predictors.links() {
            if link.predictor.stands_alone() {
                words.clear();
            }
            words.push(match link.predictor {
                AnyPredictor::Baseline(_) => "the better of drift and persistence",
                AnyPredictor::Autoregression(_) => "an autoregression",
                AnyPredictor::Gaussian(_) => "a regression",
                AnyPredictor::Networks(_) | AnyPredictor::SharedNetworks(_) => "networks",
            });
        }
        words
    }

    /// The kinds of context that its predictors use.
    pub fn used_context(&self) -> Vec<&'static str> {
        let links = self.predictors.links();
        let uses_context = links.iter().any(|link| link.predictor.get().reliance() == Reliance::Everything);
        if uses_context { self.encoder.recipe.context() } else { Vec::new() }
    }

    /// In steps.
    pub fn oldest_age(&self) -> f64 {
        self.encoder.recipe.ages().into_iter().fold(0.0, f64::max)
    }

    pub fn check(&self, setting: &Setting, leads: usize) -> Result<()> {
        self.encoder.check(setting)?;
        self.prior.check(setting, &self.encoder.recipe)?;
        self.predictors.check(setting, &self.encoder, leads)
    }
}
