//! The window forecaster's predictors, which map features to the expected motion (displacement per step).
//!
//! They form a [`Chain`], from the simplest to the most flexible. Each either replaces the earlier predictors or
//! learns their residuals, and fades out where a case lies outside the range of the training data.

mod autoregression;
mod baseline;
mod by_lead;
mod chain;
mod gaussian;
mod network;
mod predictor;
mod regression;
mod shared_slopes;
mod training_set;

pub(crate) use crate::predict::{Prediction, Request, Targets};
pub(crate) use chain::Chain;
pub(crate) use predictor::{AnyPredictor, Linearisation, Reliance};
pub(crate) use training_set::ChainTrainingSet;
