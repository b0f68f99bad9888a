//! The priors: each gives the `m` and `S` of a forecast's problem, and reads the forecast from its
//! solution. Nothing here knows how a prediction was made.

pub(crate) mod covariance;
pub(crate) mod curves;
pub(crate) mod trajectory;

use crate::Result;
use crate::data::stored::require;
use crate::manifold::Space;
use crate::solve::Outcome;
use crate::util::linalg::Panel;

/// Beyond this the prior is all that counts, and the problem's matrices lose their digits.
pub(crate) const LARGEST_LAMBDA: f64 = 1e12;

/// The forecasts for a request's rows. A part that is missing at the cutoff is NaN, and so is a
/// point that is not valid.
pub(crate) struct Answer {
    pub points: Panel,
    /// A column per part: how large an error to expect, up to a factor that calibration finds.
    pub scales: Option<Panel>,
    pub outcomes: Vec<Outcome>,
    /// Per row, from 1 for a case like those of training down to 0.
    pub familiarity: Vec<f64>,
    /// Per row, whether it starts from a curve that was fitted to noisy observations.
    pub noisy: Vec<bool>,
}

/// The weight `w` of each part's squared distances.
pub(crate) fn weights(spreads: &[f64]) -> Vec<f64> {
    spreads.iter().map(|spread| spread.powi(-2)).collect()
}

/// Scales for a forecast that has nothing better than the spreads.
pub(crate) fn plain_scales(spreads: &[f64], rows: usize) -> Option<Panel> {
    Some(Panel::from_fn(spreads.len(), rows, |_, part| spreads[part]))
}

/// The paper's P_α for each pair `(x, p)`: `exp_x(α log_x p)`, with an α per part.
pub(crate) fn averaged(space: &Space, last: &[&[f64]], fitted: &[f64], alphas: &[f64]) -> Vec<f64> {
    let alphas = space.per_coordinate(alphas);
    let mut steps = space.coordinates(&last.iter().copied().zip(fitted.chunks_exact(space.size)).collect::<Vec<_>>());
    steps.iter_mut().zip(alphas.iter().cycle()).for_each(|(entry, alpha)| *entry *= alpha);
    space.points(&last.iter().copied().zip(steps.chunks_exact(space.dimension)).collect::<Vec<_>>())
}

/// Checks the numbers that both priors have.
pub(crate) fn require_tuning(space: &Space, lambda: f64, alphas: &[f64]) -> Result<()> {
    require((0.0..=LARGEST_LAMBDA).contains(&lambda), "lambda")?;
    require(alphas.len() == space.parts.len() && alphas.iter().all(|alpha| (0.0..=1.0).contains(alpha)), "alpha")
}
