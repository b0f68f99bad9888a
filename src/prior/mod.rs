//! Gaussian priors for the ridge regression of Bézier curves, and what the forecasters that use them share.
//!
//! The space is a product of manifolds called parts. A part's spread is the typical distance between consecutive
//! observations in the training data, and serves as the unit of its distances. A cutoff is the observation that a
//! forecast starts from.

pub(crate) mod covariance;
pub(crate) mod curves;
pub(crate) mod trajectory;

use crate::Result;
use crate::data::stored::require;
use crate::manifold::{Pair, Space};
use crate::solve::Outcome;
use crate::util::linalg::Panel;

/// The largest ridge parameter. Beyond it the data no longer count, and the normal equations lose their precision.
pub(crate) const LARGEST_LAMBDA: f64 = 1e12;

/// Forecasts that all look equally far ahead. Each field has one row or entry for each cutoff.
pub(crate) struct LeadForecasts {
    /// The forecast points. A part is NaN if it is missing at the cutoff, or if its forecast is not a valid point.
    pub points: Panel,
    /// The expected size of each forecast's error, with a column per part. Calibration later finds the multiplier that
    /// turns it into the radius of a prediction region.
    pub scales: Option<Panel>,
    /// How the solver ended for each forecast.
    pub outcomes: Vec<Outcome>,
    /// How much the situation at each cutoff resembles the training data: 1 if fully, and 0 if the model must
    /// extrapolate.
    pub familiarity: Vec<f64>,
    /// Whether the observations were judged noisy. The forecast then starts from a smoothed estimate of the position,
    /// rather than from the last observation.
    pub noisy: Vec<bool>,
}

/// The weight `1 / spread²` of each part's squared distances.
pub(crate) fn weights(spreads: &[f64]) -> Vec<f64> {
    spreads.iter().map(|spread| spread.powi(-2)).collect()
}

/// Error scales for a forecaster that has no model of its errors: the spreads, in every row.
pub(crate) fn plain_scales(spreads: &[f64], rows: usize) -> Option<Panel> {
    Some(Panel::from_fn(spreads.len(), rows, |_, part| spreads[part]))
}

/// Moves each `last` observation `x` a fraction α of the way to its `fitted` point `p`: `exp_x(α log_x p)`. Each part
/// has its own α.
pub(crate) fn averaged(space: &Space, last: &[&[f64]], fitted: &[f64], alphas: &[f64]) -> Vec<f64> {
    let alphas = space.per_coordinate(alphas);
    let pairs: Vec<Pair> = last.iter().copied().zip(fitted.chunks_exact(space.size)).collect();
    let mut steps = space.coordinates(&pairs);
    for (entry, alpha) in steps.iter_mut().zip(alphas.iter().cycle()) {
        *entry *= alpha;
    }
    let moves: Vec<Pair> = last.iter().copied().zip(steps.chunks_exact(space.dimension)).collect();
    space.points(&moves)
}

/// Validates the ridge parameter λ, and the fractions α of [`averaged`], after they were read from a model file.
pub(crate) fn require_tuning(space: &Space, lambda: f64, alphas: &[f64]) -> Result<()> {
    require((0.0..=LARGEST_LAMBDA).contains(&lambda), "lambda")?;
    require(alphas.len() == space.parts.len() && alphas.iter().all(|alpha| (0.0..=1.0).contains(alpha)), "alpha")
}
