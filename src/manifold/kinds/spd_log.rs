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

/// The scale of a stored entry. One off the diagonal stands for two, so √2 makes the dot product the Frobenius one.
pub(crate) fn weight((i, j): (usize, usize)) -> f64 {
    if i == j { 1.0 } else { std::f64::consts::SQRT_2 }
}

/// The matrix logarithm that a point stores.
pub(crate) fn logarithm(size: usize, point: &[f64]) -> Matrix {
    from_triangle(size, triangle(size).zip(point).map(|(cell, entry)| entry / weight(cell)))
}

/// A cheap sufficient test that a point's matrix is valid: its eigenvalues neither overflow, nor differ so much that
/// it would count as singular.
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
