//! The chain rule from a point's column values to its internal coordinates.
//!
//! A user's objective sees a point as a file holds it, such as latitude and longitude, and gives its partial
//! derivatives (*slopes*) with respect to those columns. The minimisers need them with respect to the coordinates
//! that the geometry uses, such as a unit vector. The conversion is `Jᵀ g`, for the Jacobian `J` of
//! [`Manifold::write`].

use crate::manifold::kinds::rotation::Form;
use crate::manifold::kinds::spd::{from_triangle, triangle};
use crate::manifold::kinds::spd_log::{logarithm, weight};
use crate::manifold::{Kind, Manifold};
use crate::util::linalg::{Matrix, dot, eigen, inverse};
use nalgebra::DVector;

/// Converts the gradient `by_columns` at one point into `slopes`, for a built-in manifold that is not a product.
pub(crate) fn slopes_by_coordinates(manifold: &dyn Manifold, point: &[f64], by_columns: &[f64], slopes: &mut [f64]) {
    match manifold.kind() {
        Some(Kind::Earth) => slopes.copy_from_slice(&through_degrees(point, by_columns)),
        Some(Kind::Spd(size)) => slopes.copy_from_slice(by_entries(size, by_columns).as_slice()),
        Some(Kind::LogSpd(size)) => slopes.copy_from_slice(&through_exponential(size, point, by_columns)),
        Some(Kind::Simplex(_)) => {
            // A share is the square of its coordinate.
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

/// For Euler angles and rotation vectors, which are charts of the unit quaternions.
///
/// The Jacobian `D` of the quaternion with respect to the columns comes from central differences. The result is
/// the tangent vector `s = D (DᵀD)⁻¹ g`, which solves `Dᵀ s = g`.
fn through_chart(manifold: &dyn Manifold, point: &[f64], by_columns: &[f64]) -> Vec<f64> {
    const DIFFERENCE_STEP: f64 = 1e-5;
    let mut values = vec![0.0; by_columns.len()];
    manifold.write(point, &mut values);
    let quaternion_after = |column: usize, by: f64| {
        let mut values = values.clone();
        let mut moved = vec![0.0; point.len()];
        values[column] += by;
        manifold.read(&values, &mut moved).expect("a chart takes any values");
        DVector::from_vec(moved)
    };
    // `q` and `−q` are the same rotation, and reading the values back may give either.
    let sign = dot(point, quaternion_after(0, 0.0).as_slice()).signum();
    let derivative = |column: usize| {
        (quaternion_after(column, DIFFERENCE_STEP) - quaternion_after(column, -DIFFERENCE_STEP)) * sign
            / (2.0 * DIFFERENCE_STEP)
    };
    let jacobian = Matrix::from_columns(&Vec::from_iter((0..values.len()).map(derivative)));
    (&jacobian * inverse(&jacobian.tr_mul(&jacobian)) * DVector::from_column_slice(by_columns)).data.into()
}

/// For latitude and longitude in degrees, whose coordinates are a unit vector.
fn through_degrees(point: &[f64], by_degrees: &[f64]) -> [f64; 3] {
    let (x, y, z) = (point[0], point[1], point[2]);
    let axis_distance = x.hypot(y);
    let (cosine, sine) = (x / axis_distance, y / axis_distance);
    // A slope per degree becomes a slope per radian on multiplying by 180 / π.
    let north = by_degrees[0].to_degrees();
    let east = by_degrees[1].to_degrees() / axis_distance;
    [-north * z * cosine - east * sine, -north * z * sine + east * cosine, north * axis_distance]
}

/// For the upper triangle of a symmetric matrix. A value off the diagonal stands for two entries, which get half
/// of its slope each.
fn by_entries(size: usize, by_triangle: &[f64]) -> Matrix {
    from_triangle(
        size,
        triangle(size).zip(by_triangle).map(|((i, j), slope)| if i == j { *slope } else { 0.5 * slope }),
    )
}

/// For an SPD matrix that is stored as its logarithm. The derivative of the matrix exponential is the
/// Daleckii-Krein formula: in the eigenbasis, multiply each entry by a divided difference of `exp`.
fn through_exponential(size: usize, point: &[f64], by_triangle: &[f64]) -> Vec<f64> {
    let (values, vectors) = eigen(&logarithm(size, point));
    let divided_differences = Matrix::from_fn(size, size, |i, j| match values[i] - values[j] {
        0.0 => values[j].exp(),
        gap => values[j].exp() * gap.exp_m1() / gap,
    });
    let rotated = vectors.tr_mul(&by_entries(size, by_triangle)) * &vectors;
    let slopes = &vectors * rotated.component_mul(&divided_differences) * vectors.transpose();
    triangle(size).map(|cell| slopes[cell] * weight(cell)).collect()
}
