//! The ways in which a model gets from cutoffs to forecasts.

use crate::Result;
use crate::data::Timeline;
use crate::forecast::Direct;
use crate::legacy::Stages;
use crate::predict::Means;
use crate::predict::Request;
use crate::prior::Answer;
use crate::prior::trajectory::TrajectoryPrior;
use crate::setting::Effort;
use crate::setting::Setting;
use crate::util::linalg::Matrix;
use serde::{Deserialize, Serialize};

#[derive(Clone, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Forecaster {
    /// The default, from format version 3 on.
    Direct(Box<Direct>),
    Window(Box<Stages>),
    Trajectory(Box<TrajectoryPrior>),
}

impl From<Direct> for Forecaster {
    fn from(direct: Direct) -> Self {
        Self::Direct(Box::new(direct))
    }
}

impl From<Stages> for Forecaster {
    fn from(stages: Stages) -> Self {
        Self::Window(Box::new(stages))
    }
}

impl Forecaster {
    /// Their scales have a column per quantity.
    pub fn answers(
        &self,
        setting: &Setting,
        timeline: &Timeline,
        requests: &[Request],
        effort: Effort,
    ) -> Result<Vec<Answer>> {
        let effort = Effort { scales: effort.scales || self.means().is_some(), ..effort };
        let mut answers = match self {
            Self::Direct(direct) => direct.medians(setting, timeline, requests, effort)?,
            Self::Window(stages) => stages.medians(setting, timeline, requests, effort)?,
            Self::Trajectory(prior) => prior.answers(setting, &timeline.cutoffs, requests, effort.runtime)?,
        };
        for (answer, request) in answers.iter_mut().zip(requests) {
            if let (Some(means), Some(scales)) = (self.means(), &answer.scales) {
                means.apply(setting.space(), request.lead, &mut answer.points, scales);
            }
            setting.space().settle_panel(&mut answer.points);
            answer.scales = answer.scales.take().map(|scales| setting.space().pooled(scales));
        }
        Ok(answers)
    }

    /// `None` if forecasts aim at the median.
    pub fn means(&self) -> Option<&Means> {
        match self {
            Self::Direct(direct) => direct.means.as_ref(),
            Self::Window(stages) => stages.means.as_ref(),
            Self::Trajectory(_) => None,
        }
    }

    /// Of the curve that every forecast is read from. A direct one lies on a geodesic, which has two.
    pub fn control_points(&self) -> usize {
        match self {
            Self::Direct(_) => 2,
            Self::Window(stages) => stages.prior.control_points,
            Self::Trajectory(prior) => prior.design.control_points,
        }
    }

    /// Whether forecasts from many earlier cutoffs are cheap, as they are when no solve is needed.
    pub fn can_keep_record(&self) -> bool {
        match self {
            Self::Direct(_) => true,
            Self::Window(stages) => stages.prior.lambda > 0.0,
            Self::Trajectory(_) => false,
        }
    }

    pub fn spreads(&self) -> &[f64] {
        match self {
            Self::Direct(direct) => &direct.encoder.spreads,
            Self::Window(stages) => &stages.encoder.spreads,
            Self::Trajectory(prior) => &prior.spreads,
        }
    }

    /// The covariance of all parts' control points together, if the prior has one.
    pub fn control_covariance(&self, setting: &Setting) -> Option<Matrix> {
        match self {
            Self::Direct(_) => None,
            Self::Window(stages) => stages.control_covariance(setting),
            Self::Trajectory(prior) => Some(prior.curves.covariance()),
        }
    }

    /// Checks a forecaster from a file before anything is indexed or allocated by its sizes.
    pub fn check(&self, setting: &Setting, leads: usize) -> Result<()> {
        if let Some(means) = self.means() {
            means.check(setting.space(), leads)?;
        }
        match self {
            Self::Direct(direct) => direct.check(setting, leads),
            Self::Window(stages) => stages.check(setting, leads),
            Self::Trajectory(prior) => prior.check(setting),
        }
    }
}
