//! Predictors: features in, expected motion and the scale of its error out. Nothing here knows of
//! files, engines or validation.
//!
//! *Motion* is the displacement from the origin to the truth, divided by the lead. Each lead is
//! predicted directly, so errors do not compound. [`Predictors`] says how the parts combine.

mod autoregression;
mod combination;
mod covariates;
mod error_scale;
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
pub(crate) use training_set::{Budget, Targets, TrainingSet};

use crate::util::linalg::Panel;

/// The cutoffs, by position, that want a forecast `lead` steps ahead.
#[derive(Clone)]
pub(crate) struct Request {
    pub lead: usize,
    pub rows: Vec<usize>,
}

/// A row for each of a request's rows.
pub(crate) struct Prediction {
    /// A column per tangent coordinate.
    pub motion: Panel,
    /// A column per part: how large an error to expect, up to a factor that calibration finds.
    pub scales: Option<Panel>,
}
pub(crate) use mean_correction::{Means, has_mean};
