//! The window forecaster's predictors. They form a [`Chain`], in which each replaces those before it or
//! learns what they left unexplained, as far as the case is familiar to it.

mod autoregression;
mod baseline;
mod by_lead;
mod chain;
mod gaussian;
mod lesson;
mod network;
mod predictor;
mod regression;
mod shared_slopes;

pub(crate) use crate::predict::{Prediction, Request, Targets};
pub(crate) use chain::Chain;
pub(crate) use lesson::Lesson;
pub(crate) use predictor::{AnyPredictor, Linearisation, Reliance};
