//! The three kinds of point forecaster that a model can hold, behind one interface.
//!
//! Each takes a [`Timeline`] of cutoffs (the observations that forecasts start from) and some [`Request`]s, which name
//! a number of steps ahead and the cutoffs to use. For each request it returns a [`LeadForecasts`]: the forecast
//! points, and the predicted scales of their errors.

use crate::Result;
use crate::data::Timeline;
use crate::forecast::Direct;
use crate::legacy::Stages;
use crate::predict::{Means, Request};
use crate::prior::LeadForecasts;
use crate::prior::trajectory::TrajectoryPrior;
use crate::setting::{ForecastOptions, Setting};
use crate::util::linalg::Matrix;
use serde::{Deserialize, Serialize};

#[derive(Clone, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Forecaster {
    /// Predicts each number of steps ahead directly from features of the past. It is the default.
    Direct(Box<Direct>),
    /// Fits a Bézier curve to a window of recent observations, by ridge regression towards a predicted curve. Its
    /// `Stages` compute the features, predict the motion from them, and fit the curve.
    Window(Box<Stages>),
    /// Fits a Bézier curve to the series, by ridge regression towards the mean of whole training trajectories.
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
    /// The forecasts for each request. Their error scales have a column for each forecast quantity, such as a position
    /// or a wind speed.
    pub fn answers(
        &self,
        setting: &Setting,
        timeline: &Timeline,
        requests: &[Request],
        options: ForecastOptions,
    ) -> Result<Vec<LeadForecasts>> {
        // `options.scales` asks for the error scales, which the correction from the median to the mean needs too.
        let options = ForecastOptions { scales: options.scales || self.means().is_some(), ..options };
        let mut answers = match self {
            Self::Direct(direct) => direct.medians(setting, timeline, requests, options)?,
            Self::Window(stages) => stages.medians(setting, timeline, requests, options)?,
            Self::Trajectory(prior) => prior.answers(setting, &timeline.cutoffs, requests, options.runtime)?,
        };
        for (answer, request) in answers.iter_mut().zip(requests) {
            if let (Some(means), Some(scales)) = (self.means(), &answer.scales) {
                means.apply(setting.space(), request.lead, &mut answer.points, scales);
            }
            // `settle_panel` projects the points back onto the manifold. The scales have a column for each manifold of
            // the product space so far, and `pooled` averages the columns that belong to one quantity.
            setting.space().settle_panel(&mut answer.points);
            answer.scales = answer.scales.take().map(|scales| setting.space().pooled(scales));
        }
        Ok(answers)
    }

    /// The correction that turns a forecast of the median into one of the mean; `None` if the median is wanted.
    pub fn means(&self) -> Option<&Means> {
        match self {
            Self::Direct(direct) => direct.means.as_ref(),
            Self::Window(stages) => stages.means.as_ref(),
            Self::Trajectory(_) => None,
        }
    }

    /// The number of control points of the curve that forecasts lie on. A direct forecast lies on a geodesic, which has
    /// two.
    pub fn control_points(&self) -> usize {
        match self {
            Self::Direct(_) => 2,
            Self::Window(stages) => stages.prior.control_points,
            Self::Trajectory(prior) => prior.design.control_points,
        }
    }

    /// Whether it is cheap to repeat the recent one-step forecasts of a series, in order to measure their errors. It is
    /// cheap if those forecasts need no iterative solver.
    pub fn has_cheap_recent_errors(&self) -> bool {
        match self {
            Self::Direct(_) => true,
            // `lambda` is the ridge penalty. At 0 there is no prior, and the curve is fitted to the data alone.
            Self::Window(stages) => stages.prior.lambda > 0.0,
            Self::Trajectory(_) => false,
        }
    }

    /// For each part (one manifold of the product space), the root mean square of a tangent coordinate of the one-step
    /// displacements in the training data.
    pub fn spreads(&self) -> &[f64] {
        match self {
            Self::Direct(direct) => &direct.encoder.spreads,
            Self::Window(stages) => &stages.encoder.spreads,
            Self::Trajectory(prior) => &prior.spreads,
        }
    }

    /// The prior's joint covariance of all control points, if the forecaster has such a prior.
    pub fn control_covariance(&self, setting: &Setting) -> Option<Matrix> {
        match self {
            Self::Direct(_) => None,
            Self::Window(stages) => stages.control_covariance(setting),
            Self::Trajectory(prior) => Some(prior.curves.covariance()),
        }
    }

    /// Checks a forecaster from a file before anything is indexed or allocated by its sizes. `leads` is the model's
    /// longest horizon, in steps.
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
