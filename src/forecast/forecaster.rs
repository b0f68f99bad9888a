//! The two ways in which a model gets from cutoffs to forecasts.

use crate::data::Timeline;
use crate::features::Encoder;
use crate::linalg::Matrix;
use crate::predict::{Chain, Request};
use crate::prior::trajectory::TrajectoryPrior;
use crate::prior::window::{Posed, WindowPrior};
use crate::prior::{Answer, Effort};
use crate::setting::Setting;
use crate::{Covariance, Result};
use serde::{Deserialize, Serialize};

#[derive(Clone, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Forecaster {
    Window(Box<Stages>),
    Trajectory(Box<TrajectoryPrior>),
}

/// The default forecaster: features, predictors, and the window prior's problem.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Stages {
    pub encoder: Encoder,
    pub predictors: Chain,
    /// The estimator that the predictors learnt with.
    pub covariance: Covariance,
    pub prior: WindowPrior,
}

impl Stages {
    fn answers(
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
        let features = self.encoder.features(&history, effort.runtime)?;
        let predictions = self.predictors.predict(&features, requests, effort.scales);
        let posed = Posed::new(&self.prior, &history, &features);
        let familiarity = self.predictors.familiarity(&features);
        let answer = |(request, prediction): (&Request, _)| {
            let linearisation = self.predictors.linearisation(setting, &self.encoder, request.lead);
            let answer = posed.answer(request, prediction, &linearisation, effort)?;
            Ok(Answer { familiarity: request.rows.iter().map(|&row| familiarity[row]).collect(), ..answer })
        };
        requests.iter().zip(predictions).map(answer).collect()
    }
}

impl From<Stages> for Forecaster {
    fn from(stages: Stages) -> Self {
        Self::Window(Box::new(stages))
    }
}

impl Forecaster {
    pub fn answers(
        &self,
        setting: &Setting,
        timeline: &Timeline,
        requests: &[Request],
        effort: Effort,
    ) -> Result<Vec<Answer>> {
        let mut answers = match self {
            Self::Window(stages) => stages.answers(setting, timeline, requests, effort)?,
            Self::Trajectory(prior) => prior.answers(setting, &timeline.cutoffs, requests, effort.runtime)?,
        };
        answers.iter_mut().for_each(|answer| setting.space().settle_panel(&mut answer.points));
        Ok(answers)
    }

    pub fn control_points(&self) -> usize {
        match self {
            Self::Window(stages) => stages.prior.control_points,
            Self::Trajectory(prior) => prior.design.control_points,
        }
    }

    /// Whether forecasts from many earlier cutoffs are cheap, as they are when no solve is needed.
    pub fn can_keep_record(&self) -> bool {
        matches!(self, Self::Window(stages) if stages.prior.lambda > 0.0)
    }

    pub fn spreads(&self) -> &[f64] {
        match self {
            Self::Window(stages) => &stages.encoder.spreads,
            Self::Trajectory(prior) => &prior.spreads,
        }
    }

    /// The covariance of the control points; for windows, at a lead of one step.
    pub fn control_covariance(&self, setting: &Setting) -> Matrix {
        match self {
            Self::Window(stages) => {
                let linearisation = stages.predictors.linearisation(setting, &stages.encoder, 1);
                stages.prior.control_covariance(setting, &stages.encoder, &linearisation)
            }
            Self::Trajectory(prior) => prior.curves.covariance(),
        }
    }

    /// Checks a forecaster from a file before anything is indexed or allocated by its sizes.
    pub fn check(&self, setting: &Setting, leads: usize) -> Result<()> {
        match self {
            Self::Window(stages) => {
                stages.encoder.check(setting)?;
                stages.prior.check(setting, stages.encoder.recipe.lag)?;
                stages.predictors.check(setting, &stages.encoder, leads)
            }
            Self::Trajectory(prior) => prior.check(setting),
        }
    }
}
