//! The trait that every predictor implements, and what it is asked and answers.

use super::autoregression::Autoregression;
use super::baseline::Baseline;
use super::gaussian::Gaussian;
use super::network::{Networks, SharedNetworks};
use super::{Prediction, Request};
use crate::Result;
use crate::legacy::features::{Features, Layout};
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

    /// Whether it gives the whole motion and replaces the earlier predictors, rather than adding to them.
    pub fn stands_alone(&self) -> bool {
        matches!(self, Self::Autoregression(_) | Self::Gaussian(_))
    }

    pub fn is_network(&self) -> bool {
        matches!(self, Self::Networks(_) | Self::SharedNetworks(_))
    }
}

/// Predicts the displacement from the cutoff to the truth, divided by the lead, in the anchor's frame.
pub(crate) trait Predictor: Send + Sync {
    /// What `inspect` calls it.
    fn name(&self) -> String;

    /// What must be familiar for it to count. Elsewhere it fades out, and leaves the earlier predictors.
    fn reliance(&self) -> Reliance {
        Reliance::Everything
    }

    /// One prediction per request, whose leads are among those that it learnt. A row's result
    /// must not depend on the other rows. Scales may be left out, and are not read unless wanted.
    fn predict(&self, features: &Features, requests: &[Request], with_scales: bool) -> Vec<Prediction>;

    /// Fails unless its numbers fit such a model, so that a damaged file cannot make
    /// [`predict`](Self::predict) panic. It also runs after training. `crate::data::stored` has the checks.
    fn check(&self, shape: &Shape) -> Result<()>;

    /// Few predictors need this. It shapes the prior's precision `S`, which matters only where
    /// the fitted curve leaves the observations.
    fn linearisation(&self, _lead: usize) -> Option<Linearisation> {
        None
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Reliance {
    Nothing,
    /// The speed, and how it changes.
    Motion,
    /// The place and all other context too.
    Everything,
}

/// The sizes of a model.
pub(crate) struct Shape<'a> {
    pub space: &'a Space,
    pub layout: &'a Layout,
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
