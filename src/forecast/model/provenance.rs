//! What a model remembers about its training: the size of the data, the candidates compared, and the validation errors.

use super::fingerprints::TrainingFingerprints;
use serde::{Deserialize, Serialize};

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Provenance {
    pub series: usize,
    pub observations: usize,
    /// A description of the validation scheme.
    pub validation: String,
    pub seed: u64,
    pub trials: Vec<Trial>,
    /// Empty in format version 1.
    #[serde(default)]
    pub held_out: Vec<HeldOut>,
    /// Fingerprints of the training data. Empty in format version 1.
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
    /// The ridge penalty, if the candidate has one.
    pub lambda: Option<f64>,
    /// The factor on the predicted step, if the candidate is a point of the grid search over λ and α.
    pub alpha: Option<f64>,
    /// The error relative to the better of persistence and drift.
    pub error: Option<f64>,
}

/// The mean validation errors of one forecast quantity, such as a position or a wind speed.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct HeldOut {
    /// The number of steps ahead.
    pub lead: usize,
    pub quantity: usize,
    pub cases: usize,
    /// The mean geodesic errors of the forecaster, persistence and drift.
    pub errors: [f64; 3],
}
