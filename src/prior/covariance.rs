//! Three ways to make a sample covariance invertible: flooring its eigenvalues, diagonal loading, and the shrinkage of
//! Ledoit and Wolf (2004).

use crate::util::linalg::{Matrix, eigen, spectral};
use crate::util::macros::named_enum;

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

/// Diagonal loading adds this fraction of the mean variance to each diagonal entry.
const LOADING: f64 = 1e-3;
/// If the mean of the variances is at most this, the samples count as identical.
const NEGLIGIBLE_VARIANCE: f64 = 1e-20;
/// The variance that identical samples are given.
const FALLBACK_VARIANCE: f64 = 1e-6;
/// An eigenvalue below this fraction of the largest counts as zero.
const RANK_TOLERANCE: f64 = 1e-10;
/// The least shrinkage weight, which keeps the estimate positive definite.
const MIN_SHRINKAGE: f64 = 1e-10;

/// Ledoit and Wolf's shrinkage intensity: the weight of the target, a multiple of the identity, that minimises the
/// expected squared Frobenius error. Each column of `samples` is one centred sample.
pub(crate) fn ledoit_wolf_weight(samples: &Matrix) -> f64 {
    let size = samples.nrows() as f64;
    let count = samples.ncols() as f64;
    let sample_covariance = samples * samples.transpose() / count;
    let squared_distance_from_target = sample_covariance.norm_squared() - sample_covariance.trace().powi(2) / size;
    let fourth_powers: f64 = samples.column_iter().map(|sample| sample.norm_squared().powi(2)).sum();
    let estimation_error = (fourth_powers / count - sample_covariance.norm_squared()) / count;
    if squared_distance_from_target > 0.0 {
        (estimation_error / squared_distance_from_target).clamp(0.0, 1.0)
    } else {
        1.0
    }
}

impl Covariance {
    /// A positive definite estimate of the covariance. Each column of `samples` is one centred sample. All its
    /// coordinates must be in the same unit, since the estimators treat them alike.
    pub(crate) fn estimate(self, samples: &Matrix) -> Matrix {
        let size = samples.nrows();
        let covariance = samples * samples.transpose() / (samples.ncols().max(2) - 1) as f64;
        let identity = Matrix::identity(size, size);
        let mean_variance = covariance.trace() / size as f64;
        if mean_variance <= NEGLIGIBLE_VARIANCE {
            return identity * FALLBACK_VARIANCE;
        }
        match self {
            Self::Pca => {
                let (eigenvalues, _) = eigen(&covariance);
                let largest = eigenvalues[0];
                let positive = eigenvalues.iter().copied().filter(|&value| value > RANK_TOLERANCE * largest);
                let floor = positive.fold(largest, f64::min);
                spectral(&covariance, |value| value.max(floor))
            }
            Self::Loading => covariance + identity * (LOADING * mean_variance),
            Self::LedoitWolf => {
                let weight = ledoit_wolf_weight(samples).max(MIN_SHRINKAGE);
                covariance * (1.0 - weight) + identity * (weight * mean_variance)
            }
        }
    }
}
