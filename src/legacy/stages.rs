//! The pipeline of the window forecaster, as a model file stores it.
//!
//! The encoder turns the history before each forecast origin into a *row* of features. The predictors map those to an
//! expected motion (displacement per step). That motion sets the prior of a ridge regression on the manifold, which
//! fits a short curve (the *window*) whose end gives the forecast. A request asks for some rows at one *lead*, a number
//! of steps ahead.

use super::features::Encoder;
use super::predict::{AnyPredictor, Chain, Reliance, Request};
use super::window::{WindowPrior, WindowProblems};
use crate::data::Timeline;
use crate::predict::Means;
use crate::prior::LeadForecasts;
use crate::setting::{ForecastOptions, Setting};
use crate::util::linalg::Matrix;
use crate::{Covariance, Result};
use serde::{Deserialize, Serialize};

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Stages {
    pub encoder: Encoder,
    pub predictors: Chain,
    /// The covariance estimator that set the ridge penalty of the predictors.
    pub covariance: Covariance,
    pub prior: WindowPrior,
    /// The bias correction from the median to the mean; `None` if forecasts aim at the median.
    #[serde(default)]
    pub means: Option<Means>,
}

impl Stages {
    /// The forecasts for each request, with the size of error to expect of each. They aim at the median, since the
    /// correction in `means` is not applied here.
    pub fn medians(
        &self,
        setting: &Setting,
        timeline: &Timeline,
        requests: &[Request],
        options: ForecastOptions,
    ) -> Result<Vec<LeadForecasts>> {
        // λ weighs the prior. If it is 0 the predictors play no part, and the least-squares curve is extrapolated.
        if self.prior.lambda == 0.0 {
            return self.prior.extrapolate(setting, &self.encoder, &timeline.cutoffs, requests, options.runtime);
        }
        // The `timeline` lists the forecast origins (cutoffs), and the history holds the observations before each.
        let history = self.encoder.history(setting, timeline);
        let mut features = self.encoder.features(&history, options.runtime)?;
        features.device = options.runtime.device;
        // `on_device` turns a failure of the GPU, on which the networks may run, into an error.
        let predictions =
            options.runtime.on_device(|| Ok(self.predictors.predict(&features, requests, options.scales)))?;

        // A model that treats each component of the manifold separately (`by_part`) has no window to fit.
        let mut problems = None;
        if !self.encoder.recipe.by_part {
            // A row's weight falls from 1 to 0 as any of its features leaves the range of the training data.
            let context_weights = self.predictors.trust(&features, Reliance::Everything);
            problems = Some(WindowProblems::new(&self.prior, &history, &features, &context_weights));
        }

        // Familiarity is reported with each forecast. Unlike the weights above, it tests only the features that the
        // predictors depend on.
        let familiarity = self.predictors.familiarity(&features);
        let mut answers = Vec::new();
        for (request, prediction) in requests.iter().zip(predictions) {
            // This fails if the user has cancelled the work.
            options.runtime.proceed()?;
            let mut answer = match &problems {
                Some(problems) => {
                    // The predictors as a linear function plus Gaussian noise, which gives the prior's covariance.
                    let linearisation = self.predictors.linearisation(setting, &self.encoder, request.lead);
                    problems.answer(request, prediction, &linearisation, options)?
                }
                // Without a window, the forecast follows the geodesic with the predicted motion.
                None => self.prior.follow(&history, request, prediction),
            };
            answer.familiarity = request.rows.iter().map(|&row| familiarity[row]).collect();
            answers.push(answer);
        }
        Ok(answers)
    }

    /// The prior covariance of the window's control points, for a forecast one step ahead; `None` for a model without
    /// a window.
    pub fn control_covariance(&self, setting: &Setting) -> Option<Matrix> {
        if self.encoder.recipe.by_part {
            return None;
        }
        let lead = 1;
        let linearisation = self.predictors.linearisation(setting, &self.encoder, lead);
        Some(self.prior.control_covariance(setting, &self.encoder, &linearisation))
    }

    /// The name that the `inspect` command gives the networks, if there are any.
    pub fn networks(&self) -> Option<String> {
        let link = self.predictors.links().iter().find(|link| link.predictor.is_network())?;
        Some(link.predictor.get().name())
    }

    /// Describes, in words for the user, the predictors that contribute to a forecast within the range of the
    /// training data.
    pub fn main_predictors(&self) -> Vec<&'static str> {
        let mut words = Vec::new();
        for link in self.predictors.links() {
            // A predictor that "stands alone" gives the whole motion, and replaces all earlier ones.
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

    /// The names of the features, other than past motion, that the predictors use.
    pub fn used_context(&self) -> Vec<&'static str> {
        let links = self.predictors.links();
        // The baseline and the autoregression use only past motion. The other predictors rely on `Everything`.
        let uses_context = links.iter().any(|link| link.predictor.get().reliance() == Reliance::Everything);
        if uses_context { self.encoder.recipe.context() } else { Vec::new() }
    }

    /// How many steps back the features reach.
    pub fn oldest_age(&self) -> f64 {
        self.encoder.recipe.ages().into_iter().fold(0.0, f64::max)
    }

    pub fn check(&self, setting: &Setting, leads: usize) -> Result<()> {
        self.encoder.check(setting)?;
        self.prior.check(setting, &self.encoder.recipe)?;
        self.predictors.check(setting, &self.encoder, leads)
    }
}
