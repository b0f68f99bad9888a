//! Symmetric positive definite matrices with the log-Euclidean metric.
//!
//! A point is stored as its matrix logarithm, where the space is flat.

use super::euclidean::flat_geometry;
use super::spd::{self, from_triangle, read_matrix, triangle};
use crate::manifold::{Batch, InvalidPoint, Kind, Manifold, Tensor, ops};
use crate::util::linalg::{Matrix, spectral};

/// The size of the matrices.
pub(crate) struct LogSpd(pub usize);

/// An entry off the diagonal stands for two.
pub(crate) fn weight((i, j): (usize, usize)) -> f64 {
    if i == j { 1.0 } else { std::f64::consts::SQRT_2 }
}

/// The symmetric matrix that a point stands for.
pub(crate) fn logarithm(size: usize, point: &[f64]) -> Matrix {
    from_triangle(size, triangle(size).zip(point).map(|(cell, entry)| entry / weight(cell)))
}

/// Whether a point's eigenvalues are so near to each other and to 1 that its matrix is surely a valid one.
pub(crate) fn is_moderate(size: usize, point: &[f64]) -> bool {
    let trace: f64 = triangle(size).zip(point).filter(|((i, j), _)| i == j).map(|(_, entry)| entry).sum();
    let level = trace / size as f64;
    level.abs() < 100.0 && crate::util::linalg::dot(point, point) - level * trace < 400.0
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
        triangle(self.0).zip(point).for_each(|(cell, entry)| *entry = logarithm[cell] * weight(cell));
        Ok(())
    }

    fn write(&self, point: &[f64], values: &mut [f64]) {
        let matrix = spectral(&logarithm(self.0, point), f64::exp);
        triangle(self.0).zip(values).for_each(|(cell, value)| *value = matrix[cell]);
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
