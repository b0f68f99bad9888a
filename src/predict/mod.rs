//! Predictors: features in, expected motion and its scale out. Nothing here knows of files,
//! engines or validation.
//!
//! A model's predictors form a [`Chain`]. Each learns what those before it left unexplained, and
//! their motions add up.
//!
//! To add one, write a file with a type that implements [`Predictor`](predictor::Predictor), and
//! name it in the two lists below. Training then tries it, unless `--richness gaussian` is given, and
//! keeps it if it wins; the Gaussian already fits every linear function of the features. A model file
//! names a predictor by its type, so a new one after a release needs a new format version.

mod gaussian;
mod network;

// The basic ones learn first, and then the others, each in this order.
registry::register! {
    gaussian::Gaussian,
    network::Networks,
}

mod by_lead;
mod chain;
mod lesson;
mod predictor;
mod registry;
mod regression;

pub(crate) use chain::Chain;
pub(crate) use lesson::{Care, Lesson, Targets};
pub(crate) use predictor::{Linearisation, Prediction, Prospect, Request};
