//! Symmetric positive definite matrices with the log-Euclidean metric (Arsigny, Fillard, Pennec and Ayache 2007).
//!
//! `dist(X, Y) = |log X − log Y|` in the Frobenius norm. A point is stored as the upper triangle of its matrix
//! logarithm, where the geometry is Euclidean. Singular matrices are infinitely far away, and are refused.

use super::euclidean::flat_geometry;
use super::spd::{self, from_triangle, read_matrix, triangle};
use crate::manifold::{Batch, InvalidPoint, Kind, Manifold, Tensor, ops};
use crate::util::linalg::{Matrix, dot, spectral};

/// The manifold of matrices with this many rows.
pub(crate) struct LogSpd(pub usize);

/// The factor by which the entry `(i, j)` is multiplied when it is stored. An off-diagonal entry occurs twice in the
/// matrix, so the factor √2 makes the dot product of stored points equal to the Frobenius product.
pub(crate) fn weight((i, j): (usize, usize)) -> f64 {
    if i == j { 1.0 } else { std::f64::consts::SQRT_2 }
}

/// The matrix logarithm that a point stores.
pub(crate) fn logarithm(size: usize, point: &[f64]) -> Matrix {
    from_triangle(size, triangle(size).zip(point).map(|(cell, entry)| entry / weight(cell)))
}

/// A cheap sufficient condition for the matrix of a point to be valid. The bounds on the log-eigenvalues ensure that no
/// eigenvalue overflows, and that the ratio of the smallest to the largest stays above the 1e-14 at which
/// [`read_matrix`] refuses a matrix as singular.
pub(crate) fn is_moderate(size: usize, point: &[f64]) -> bool {
    let trace: f64 = triangle(size).zip(point).filter(|((i, j), _)| i == j).map(|(_, entry)| entry).sum();
    // The mean of the log-eigenvalues, and the sum of their squared deviations from it.
    let mean = trace / size as f64;
    let squared_deviations = dot(point, point) - mean * trace;
    mean.abs() < 100.0 && squared_deviations < 400.0
}

impl Manifold for LogSpd {
    fn name(&self) -> String {
        "spd-log".into()
    }

    fn dimension(&self) -> usize {
        self.0 * (self.0 + 1) / 2
    }

    fn read(&self, values: &[f64], point: &mut [f64]) -> Result<(), InvalidPoint> {
        let logarithm = spectral(&read_matrix(self.0, values)?, f64::ln);
        for (cell, entry) in triangle(self.0).zip(point) {
            *entry = logarithm[cell] * weight(cell);
        }
        Ok(())
    }

    fn write(&self, point: &[f64], values: &mut [f64]) {
        let matrix = spectral(&logarithm(self.0, point), f64::exp);
        for (cell, value) in triangle(self.0).zip(values) {
            *value = matrix[cell];
        }
    }

    // Defines `exp`, `log`, parallel transport and the frame as those of Euclidean space.
    flat_geometry!();

    fn has_continuous_frame(&self) -> bool {
        true
    }

    fn awkward_points(&self) -> Vec<Vec<f64>> {
        spd::awkward_points(self.0)
    }

    fn invalid_points(&self) -> Vec<Vec<f64>> {
        spd::invalid_points(self.0)
    }

    fn kind(&self) -> Option<Kind> {
        Some(Kind::LogSpd(self.0))
    }
}
