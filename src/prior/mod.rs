//! Gaussian priors for the ridge regression of Bézier curves, and what the forecasters that use them share.
//!
//! A part is a component of the space that is scaled on its own, and its spread is its typical step in the training
//! data. A cutoff is the observation that a forecast starts from.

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

/// The forecasts from some cutoffs for one lead time, a row for each.
pub(crate) struct LeadForecasts {
    /// NaN for a part that is missing at the cutoff, and for a point that is not valid.
    pub points: Panel,
    /// The expected size of the error, with a column per part. Calibration later finds the factor that turns it into a
    /// radius.
    pub scales: Option<Panel>,
    pub outcomes: Vec<Outcome>,
    /// How much each case resembles the training data, from 1 down to 0 for extrapolation.
    pub familiarity: Vec<f64>,
    /// Whether each forecast starts from a curve through noisy observations, rather than from the last observation.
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

/// Validates the λ and α of a model file.
pub(crate) fn require_tuning(space: &Space, lambda: f64, alphas: &[f64]) -> Result<()> {
    require((0.0..=LARGEST_LAMBDA).contains(&lambda), "lambda")?;
    require(alphas.len() == space.parts.len() && alphas.iter().all(|alpha| (0.0..=1.0).contains(alpha)), "alpha")
}
