//! The paper's three ways to make a sample covariance invertible.

use crate::util::linalg::{Matrix, eigen, spectral};
use crate::util::names::named_enum;

named_enum! {
    /// How a covariance is estimated from few curves.
    Covariance, "covariance estimator" {
        /// Keeps the principal components of positive variance. The others get the least
        /// variance that was kept, so no direction is left unconstrained.
        Pca = "pca",
        /// Adds a small multiple of the identity.
        Loading = "loading",
        /// Shrinks towards a multiple of the identity by Ledoit and Wolf's optimal weight.
        LedoitWolf = "ledoit-wolf",
    }
}

/// The share of the mean variance that loading adds.
const LOADING: f64 = 1e-3;
/// The variance, in squared spreads, of curves that are all the same.
const IDENTICAL: f64 = 1e-6;

/// The weight of the identity that minimises the expected squared error, for centred
/// samples in columns.
pub(crate) fn ledoit_wolf_weight(samples: &Matrix) -> f64 {
    let (size, count) = (samples.nrows() as f64, samples.ncols() as f64);
    let scatter = samples * samples.transpose() / count;
    let dispersion = scatter.norm_squared() - scatter.trace().powi(2) / size;
    let fourth_powers: f64 = samples.column_iter().map(|sample| sample.norm_squared().powi(2)).sum();
    let noise = (fourth_powers / count - scatter.norm_squared()) / count;
    if dispersion > 0.0 { (noise / dispersion).clamp(0.0, 1.0) } else { 1.0 }
}

impl Covariance {
    /// A positive definite covariance of centred samples in columns, whose rows share a unit.
    pub(crate) fn estimate(self, samples: &Matrix) -> Matrix {
        let size = samples.nrows();
        let sample = samples * samples.transpose() / (samples.ncols().max(2) - 1) as f64;
        let (identity, variance) = (Matrix::identity(size, size), sample.trace() / size as f64);
        if variance <= 1e-20 {
            return identity * IDENTICAL;
        }
        match self {
            Self::Pca => {
                let values = eigen(&sample).0;
                let least = values.iter().copied().filter(|&value| value > 1e-10 * values[0]).fold(values[0], f64::min);
                spectral(&sample, |value| value.max(least))
            }
            Self::Loading => sample + identity * (LOADING * variance),
            Self::LedoitWolf => {
                let weight = ledoit_wolf_weight(samples).max(1e-10);
                sample * (1.0 - weight) + identity * (weight * variance)
            }
        }
    }
}
