//! What a model remembers about its training: the size of the data, the candidates compared, and the validation errors.

use super::fingerprints::TrainingFingerprints;
use serde::{Deserialize, Serialize};

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Provenance {
    /// The number of series in the training data.
    pub series: usize,
    /// The number of observations in the training data.
    pub observations: usize,
    /// A description of the validation scheme.
    pub validation: String,
    pub seed: u64,
    pub trials: Vec<Trial>,
    /// The validation errors of the chosen forecaster. Empty if the model's file has format version 1.
    #[serde(default)]
    pub held_out: Vec<HeldOut>,
    /// Fingerprints of the training data. Empty if the model's file has format version 1.
    #[serde(default)]
    pub witnesses: TrainingFingerprints,
    /// A description of the data on which the prediction regions were last recalibrated, if they ever were.
    #[serde(default)]
    pub recalibration: Option<String>,
}

/// A candidate forecaster and its validation error.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Trial {
    pub candidate: String,
    /// The ridge penalty λ, if the candidate has one.
    pub lambda: Option<f64>,
    /// The multiplier α of the predicted step, if the candidate comes from the grid search over λ and α.
    pub alpha: Option<f64>,
    /// The error relative to the better of two baselines: persistence (repeating the last observation) and drift
    /// (continuing at constant velocity).
    pub error: Option<f64>,
}

/// The mean validation errors of one forecast quantity, such as a position or a wind speed.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct HeldOut {
    /// The number of steps ahead.
    pub lead: usize,
    /// The index of the quantity.
    pub quantity: usize,
    /// The number of forecasts that the means are taken over.
    pub cases: usize,
    /// The mean geodesic errors of the forecaster, persistence and drift.
    pub errors: [f64; 3],
}
