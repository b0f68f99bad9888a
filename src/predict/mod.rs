//! Predictors: features in, expected motion and its scale out. Nothing here knows of files,
//! engines or validation.
//!
//! A model's predictors form a [`Chain`]. Each learns what those before it left unexplained, and
//! their motions add up.
//!
//! To add one, write a file with a type that implements [`Predictor`](predictor::Predictor), and
//! name it in the two lists below. Training then tries it, models store it, and `inspect` shows it.

mod gaussian;
mod network;

// In the order in which they learn.
registry::register! {
    gaussian::Gaussian,
    network::Networks,
}

mod chain;
mod lesson;
mod predictor;
mod registry;
mod regression;

pub(crate) use chain::Chain;
pub(crate) use lesson::{Care, Lesson, Targets};
pub(crate) use predictor::{Linearisation, Prediction, Prospect, Request};
