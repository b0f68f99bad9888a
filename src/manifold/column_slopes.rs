//! Turns a gradient by a point's column values into one by its coordinates.

use super::spd::{from_triangle, triangle};
use super::spd_log::{logarithm, weight};
use super::{Kind, Space};
use crate::linalg::{Matrix, eigen};

impl Space {
    /// The chain rule through [`Space::write`], for the factors that [`builtin`](super::builtin) gives.
    pub fn slopes_by_coordinates(&self, point: &[f64], by_columns: &[f64]) -> Vec<f64> {
        let mut slopes = Vec::with_capacity(self.size);
        for factor in &self.factors {
            let (point, by_columns) = (&point[factor.point.clone()], &by_columns[factor.values.clone()]);
            match factor.kind {
                Some(Kind::Earth) => slopes.extend(through_degrees(point, by_columns)),
                Some(Kind::Spd(size)) => slopes.extend(by_entries(size, by_columns).iter()),
                Some(Kind::LogSpd(size)) => slopes.extend(through_exponential(size, point, by_columns)),
                Some(Kind::Simplex(_)) => slopes.extend(point.iter().zip(by_columns).map(|(x, slope)| 2.0 * x * slope)),
                _ => slopes.extend(by_columns),
            }
        }
        slopes
    }
}

fn through_degrees(point: &[f64], by_degrees: &[f64]) -> [f64; 3] {
    let (x, y, z, axis_distance) = (point[0], point[1], point[2], point[0].hypot(point[1]));
    let (cosine, sine) = (x / axis_distance, y / axis_distance);
    let (north, east) = (by_degrees[0].to_degrees(), by_degrees[1].to_degrees() / axis_distance);
    [-north * z * cosine - east * sine, -north * z * sine + east * cosine, north * axis_distance]
}

/// A column off the diagonal stands for two entries, which share its slope.
fn by_entries(size: usize, by_triangle: &[f64]) -> Matrix {
    from_triangle(
        size,
        triangle(size).zip(by_triangle).map(|((i, j), slope)| if i == j { *slope } else { 0.5 * slope }),
    )
}

/// The Daleckii-Krein formula for the matrix exponential.
fn through_exponential(size: usize, point: &[f64], by_triangle: &[f64]) -> Vec<f64> {
    let (values, vectors) = eigen(&logarithm(size, point));
    let divided = Matrix::from_fn(size, size, |i, j| match values[i] - values[j] {
        0.0 => values[j].exp(),
        gap => values[j].exp() * gap.exp_m1() / gap,
    });
    let rotated = vectors.tr_mul(&by_entries(size, by_triangle)) * &vectors;
    let slopes = &vectors * rotated.component_mul(&divided) * vectors.transpose();
    triangle(size).map(|cell| slopes[cell] * weight(cell)).collect()
}
