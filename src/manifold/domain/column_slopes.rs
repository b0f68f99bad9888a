//! Turns a gradient by a point's column values into one by its coordinates.

use crate::manifold::kinds::rotation::Form;
use crate::manifold::kinds::spd::{from_triangle, triangle};
use crate::manifold::kinds::spd_log::{logarithm, weight};
use crate::manifold::{Kind, Manifold};
use crate::util::linalg::{Matrix, dot, eigen, inverse};
use nalgebra::DVector;

/// The chain rule through [`Manifold::write`] at one point, for a built-in kind that is no product.
pub(crate) fn slopes_by_coordinates(manifold: &dyn Manifold, point: &[f64], by_columns: &[f64], slopes: &mut [f64]) {
    match manifold.kind() {
        Some(Kind::Earth) => slopes.copy_from_slice(&through_degrees(point, by_columns)),
        Some(Kind::Spd(size)) => slopes.copy_from_slice(by_entries(size, by_columns).as_slice()),
        Some(Kind::LogSpd(size)) => slopes.copy_from_slice(&through_exponential(size, point, by_columns)),
        Some(Kind::Simplex(_)) => {
            for ((slope, root), by_share) in slopes.iter_mut().zip(point).zip(by_columns) {
                *slope = 2.0 * root * by_share;
            }
        }
        Some(Kind::Angle { radians }) => {
            let by_radians = if radians { by_columns[0] } else { by_columns[0].to_degrees() };
            slopes.copy_from_slice(&[-point[1] * by_radians, point[0] * by_radians]);
        }
        Some(Kind::Rotation(Form::Euler(_) | Form::Vector)) => {
            slopes.copy_from_slice(&through_chart(manifold, point, by_columns));
        }
        _ => slopes.copy_from_slice(by_columns),
    }
}

/// For columns that are a chart of unit quaternions: the tangent whose product with each column's
/// direction is that column's slope.
fn through_chart(manifold: &dyn Manifold, point: &[f64], by_columns: &[f64]) -> Vec<f64> {
    const NUDGE: f64 = 1e-5;
    let mut values = vec![0.0; by_columns.len()];
    manifold.write(point, &mut values);
    let nudged = |column: usize, by: f64| {
        let (mut values, mut moved) = (values.clone(), vec![0.0; point.len()]);
        values[column] += by;
        manifold.read(&values, &mut moved).expect("a chart takes any values");
        DVector::from_vec(moved)
    };
    // A quaternion may be the negative of the one that its values give.
    let sign = dot(point, nudged(0, 0.0).as_slice()).signum();
    let direction = |column: usize| (nudged(column, NUDGE) - nudged(column, -NUDGE)) * sign / (2.0 * NUDGE);
    let directions = Matrix::from_columns(&Vec::from_iter((0..values.len()).map(direction)));
    (&directions * inverse(&directions.tr_mul(&directions)) * DVector::from_column_slice(by_columns)).data.into()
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
