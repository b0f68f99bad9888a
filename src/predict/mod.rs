//! The predictors, which map the features of a cutoff (the observation that a forecast starts from) to the expected
//! motion and the scale of its error.
//!
//! A *lead* is a number of steps ahead, and *motion* is the displacement from the forecast's origin to the truth,
//! divided by the lead. Each lead is predicted directly, so errors do not compound. [`Predictors`] says how the
//! predictors combine.

mod autoregression;
mod combination;
mod covariates;
mod error_scale;
pub(crate) mod irls;
mod knots;
mod least_distance;
mod linear_inputs;
pub(crate) mod mean_correction;
pub(crate) mod network;
mod regression;
mod training_set;

pub(crate) use combination::{Additions, Predictors};
pub(crate) use error_scale::{log_error_fit, scale_from_log};
pub(crate) use knots::Knots;
pub(crate) use mean_correction::{Means, has_mean};
pub(crate) use training_set::{Budget, Targets, TrainingSet};

use crate::util::linalg::Panel;

/// Asks for a forecast `lead` steps ahead from the cutoffs in some `rows` of the features.
#[derive(Clone)]
pub(crate) struct Request {
    pub lead: usize,
    pub rows: Vec<usize>,
}

/// The answer to a [`Request`]. Both matrices have one row for each entry of the request's `rows`.
pub(crate) struct Prediction {
    /// A column per tangent coordinate.
    pub motion: Panel,
    /// The size of error to expect, up to a constant factor that is calibrated later. It has a column for each
    /// component (part) of the manifold, and is `None` if no scales were computed.
    pub scales: Option<Panel>,
}
