//! The weighted observations that a curve is fitted to, and their validation.

use crate::manifold::Space;
use crate::{Error, Result};

/// Observations `(t, y)`. A Bézier curve's clock runs from 0 to 1, and a spline takes any times.
#[derive(Clone, Debug)]
pub struct Samples {
    pub(crate) times: Vec<f64>,
    pub(crate) values: Vec<Vec<f64>>,
    pub(crate) weights: Vec<f64>,
}

impl Samples {
    /// From pairs of a time and a point's values.
    pub fn new(observations: impl IntoIterator<Item = (f64, Vec<f64>)>) -> Self {
        let (times, values): (Vec<f64>, _) = observations.into_iter().unzip();
        Self { weights: vec![1.0; times.len()], times, values }
    }

    /// A factor for each observation's squared distance; 0 leaves it out.
    #[must_use]
    pub fn weights(self, weights: impl IntoIterator<Item = f64>) -> Self {
        Self { weights: weights.into_iter().collect(), ..self }
    }

    /// Validates the samples, and converts their column values to points of `space`, one after another.
    pub(crate) fn points(&self, space: &Space) -> Result<Vec<f64>> {
        let Self { times, values, weights } = self;
        if times.is_empty() || !times.is_sorted_by(|a, b| a < b) || !times.iter().all(|time| time.is_finite()) {
            return Err(Error::data("samples need at least one observation, at finite and increasing times"));
        }
        if weights.len() != times.len() {
            return Err(Error::data(format!("there are {} weights for {} observations", weights.len(), times.len())));
        }
        let are_valid = weights.iter().all(|&weight| weight >= 0.0 && weight.is_finite());
        if !are_valid || weights.iter().all(|&weight| weight == 0.0) {
            return Err(Error::data("weights must be finite and not negative, and one must be positive"));
        }
        space.read_all(values, "observation")
    }

    /// The solvers' view of the observations whose entry in `weights` is positive. It has no weights if they are all 1.
    pub(super) fn borrowed<'a>(&self, space: &Space, points: &'a [f64], weights: &[f64]) -> crate::solve::Samples<'a> {
        let counted = || (0..weights.len()).filter(|&k| weights[k] > 0.0);
        let is_weighted = counted().any(|k| weights[k] != 1.0);
        crate::solve::Samples {
            times: counted().map(|k| self.times[k]).collect(),
            points: counted().map(|k| &points[k * space.size..][..space.size]).collect(),
            weights: if is_weighted { counted().map(|k| weights[k]).collect() } else { Vec::new() },
        }
    }
}
