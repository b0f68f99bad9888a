//! The interface of the window forecaster's predictors, and the enum by which a model file stores them.
//!
//! A predictor maps features to the *motion* at a *lead* (a number of steps ahead): the displacement from the last
//! observation to the truth, divided by the lead. It may also give *scales*, the sizes of error to expect.

use super::autoregression::Autoregression;
use super::baseline::Baseline;
use super::gaussian::Gaussian;
use super::network::{Networks, SharedNetworks};
use super::{Prediction, Request};
use crate::Result;
use crate::legacy::features::{FeatureLayout, Features};
use crate::manifold::Space;
use crate::util::linalg::Matrix;
use serde::{Deserialize, Serialize};

/// A predictor of any kind. A model file names it by its type, in snake case.
#[derive(Clone, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum AnyPredictor {
    Baseline(Box<Baseline>),
    Autoregression(Box<Autoregression>),
    Gaussian(Box<Gaussian>),
    Networks(Box<Networks>),
    SharedNetworks(Box<SharedNetworks>),
}

impl AnyPredictor {
    pub fn get(&self) -> &dyn Predictor {
        match self {
            Self::Baseline(predictor) => predictor.as_ref(),
            Self::Autoregression(predictor) => predictor.as_ref(),
            Self::Gaussian(predictor) => predictor.as_ref(),
            Self::Networks(predictor) => predictor.as_ref(),
            Self::SharedNetworks(predictor) => predictor.as_ref(),
        }
    }

    /// Whether it gives the whole motion and replaces the earlier predictors, rather than adding to them. A model
    /// applies its predictors in sequence. The baseline comes first, so it has nothing to replace.
    pub fn stands_alone(&self) -> bool {
        matches!(self, Self::Autoregression(_) | Self::Gaussian(_))
    }

    pub fn is_network(&self) -> bool {
        matches!(self, Self::Networks(_) | Self::SharedNetworks(_))
    }
}

/// A fitted model of the motion, in tangent coordinates.
pub(crate) trait Predictor: Send + Sync {
    /// Its name in the output of the `inspect` command.
    fn name(&self) -> String;

    /// Which features it depends on. Where those leave their training range, it fades out in favour of the earlier
    /// predictors.
    fn reliance(&self) -> Reliance {
        Reliance::Everything
    }

    /// One prediction per request. A request names some rows of the features, each of which stands for one forecast,
    /// and a lead that the predictor was trained for. A row's result must not depend on the other rows. Scales are
    /// optional, and are ignored unless `with_scales` is set.
    fn predict(&self, features: &Features, requests: &[Request], with_scales: bool) -> Vec<Prediction>;

    /// Fails unless its parameters are valid for a model of this shape, so that a damaged file cannot make
    /// [`predict`](Self::predict) panic.
    fn check(&self, shape: &ModelShape) -> Result<()>;

    /// The predictor as a linear function plus Gaussian noise, if it has that form. The forecaster fits a short curve
    /// to the last observations, and derives the prior precision of that curve from this form.
    fn linearisation(&self, _lead: usize) -> Option<Linearisation> {
        None
    }
}

/// The features that must lie within their training range for a predictor to be used.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Reliance {
    /// No features: the predictor is always used.
    Nothing,
    /// The speed, and how it changes.
    Motion,
    /// The speed and how it changes, and also the location, the season and the covariates.
    Everything,
}

/// The dimensions that a stored predictor's parameters must match.
pub(crate) struct ModelShape<'a> {
    pub space: &'a Space,
    /// Which columns of the feature matrix hold which features.
    pub layout: &'a FeatureLayout,
    /// The longest lead.
    pub leads: usize,
}

/// The motion at one lead as a linear function of the standardised features, plus noise.
pub(crate) struct Linearisation {
    /// `dimension × features`
    pub slopes: Matrix,
    /// The covariance that the features do not explain.
    pub noise: Matrix,
}
