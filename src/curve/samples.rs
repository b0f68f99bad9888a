//! The weighted observations that a curve is fitted to, and their validation.

use crate::manifold::Space;
use crate::{Error, Result};

/// Observations `y` at times `t`. A Bézier curve is parametrised by times from 0 to 1, while a spline takes any times.
#[derive(Clone, Debug)]
pub struct Samples {
    pub(crate) times: Vec<f64>,
    pub(crate) values: Vec<Vec<f64>>,
    pub(crate) weights: Vec<f64>,
}

impl Samples {
    /// From pairs of a time and a point. A point is given as its column values, such as a latitude and a longitude.
    pub fn new(observations: impl IntoIterator<Item = (f64, Vec<f64>)>) -> Self {
        let (times, values): (Vec<f64>, _) = observations.into_iter().unzip();
        Self { weights: vec![1.0; times.len()], times, values }
    }

    /// Sets the weight that multiplies each observation's squared distance. A weight of 0 leaves the observation out.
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

    /// Converts the samples to the form that the solvers take. `points` is the result of [`points`](Self::points), and
    /// `weights` is used in place of the stored weights. Observations of weight 0 are dropped. If all remaining weights
    /// are 1, the result's list of weights is empty.
    pub(super) fn borrowed<'a>(&self, space: &Space, points: &'a [f64], weights: &[f64]) -> crate::solve::Samples<'a> {
        let kept = || (0..weights.len()).filter(|&k| weights[k] > 0.0);
        let is_weighted = kept().any(|k| weights[k] != 1.0);
        crate::solve::Samples {
            times: kept().map(|k| self.times[k]).collect(),
            points: kept().map(|k| &points[k * space.size..][..space.size]).collect(),
            weights: if is_weighted { kept().map(|k| weights[k]).collect() } else { Vec::new() },
        }
    }
}
