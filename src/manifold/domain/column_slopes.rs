//! The chain rule from a point's column values to its internal coordinates.
//!
//! A user's objective sees a point as a file holds it, such as latitude and longitude, and gives its
//! gradient `g` with respect to those columns. The minimisers need the gradient with respect to the coordinates
//! that the geometry uses, such as a unit vector. The conversion is `Jᵀ g`, for the Jacobian `J` of
//! [`Manifold::write`].

use crate::manifold::kinds::rotation::Form;
use crate::manifold::kinds::spd::{from_triangle, triangle};
use crate::manifold::kinds::spd_log::{logarithm, weight};
use crate::manifold::{Kind, Manifold};
use crate::util::linalg::{Matrix, dot, eigen, inverse};
use nalgebra::DVector;

/// Converts `column_gradient`, the gradient at `point` with respect to the columns, and writes the gradient with
/// respect to the coordinates to `gradient`. `manifold` must be built in, and must not be a product.
pub(crate) fn gradient_in_coordinates(
    manifold: &dyn Manifold,
    point: &[f64],
    column_gradient: &[f64],
    gradient: &mut [f64],
) {
    match manifold.kind() {
        Some(Kind::Earth) => gradient.copy_from_slice(&through_degrees(point, column_gradient)),
        Some(Kind::Spd(size)) => gradient.copy_from_slice(matrix_gradient(size, column_gradient).as_slice()),
        Some(Kind::LogSpd(size)) => gradient.copy_from_slice(&through_exponential(size, point, column_gradient)),
        Some(Kind::Simplex(_)) => {
            // The columns are shares that sum to 1, and each coordinate is the square root of its share.
            for ((derivative, root), share_derivative) in gradient.iter_mut().zip(point).zip(column_gradient) {
                *derivative = 2.0 * root * share_derivative;
            }
        }
        Some(Kind::Angle { radians }) => {
            // `to_degrees` multiplies by 180 / π, which turns a derivative per degree into a derivative per radian.
            let per_radian = if radians { column_gradient[0] } else { column_gradient[0].to_degrees() };
            // The point is `(cos θ, sin θ)`, so `θ` grows along the unit vector `(−sin θ, cos θ)`.
            gradient.copy_from_slice(&[-point[1] * per_radian, point[0] * per_radian]);
        }
        Some(Kind::Rotation(Form::Euler(_) | Form::Vector)) => {
            gradient.copy_from_slice(&through_chart(manifold, point, column_gradient));
        }
        _ => gradient.copy_from_slice(column_gradient),
    }
}

/// Converts the gradient for Euler angles and rotation vectors, which are charts of the unit quaternions.
///
/// The Jacobian `D` of the quaternion with respect to the columns comes from central differences. By the chain rule,
/// the gradient `s` with respect to the quaternion satisfies `Dᵀ s = g`. The result is the solution that is tangent to
/// the unit quaternions, `s = D (DᵀD)⁻¹ g`.
fn through_chart(manifold: &dyn Manifold, point: &[f64], column_gradient: &[f64]) -> Vec<f64> {
    const DIFFERENCE_STEP: f64 = 1e-5;
    let mut values = vec![0.0; column_gradient.len()];
    manifold.write(point, &mut values);
    let quaternion_after = |column: usize, change: f64| {
        let mut values = values.clone();
        let mut moved = vec![0.0; point.len()];
        values[column] += change;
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
    (&jacobian * inverse(&jacobian.tr_mul(&jacobian)) * DVector::from_column_slice(column_gradient)).data.into()
}

/// Converts the gradient for latitude and longitude in degrees, whose coordinates are a unit vector.
fn through_degrees(point: &[f64], per_degree: &[f64]) -> [f64; 3] {
    let (x, y, z) = (point[0], point[1], point[2]);
    let axis_distance = x.hypot(y);
    // The cosine and the sine of the longitude. The distance from the polar axis is the cosine of the latitude.
    let (cosine, sine) = (x / axis_distance, y / axis_distance);
    // `to_degrees` multiplies by 180 / π, which turns a derivative per degree into a derivative per radian.
    let north = per_degree[0].to_degrees();
    // A radian of longitude is an arc of length `axis_distance`.
    let east = per_degree[1].to_degrees() / axis_distance;
    [-north * z * cosine - east * sine, -north * z * sine + east * cosine, north * axis_distance]
}

/// Converts a gradient with respect to the upper triangle of a symmetric matrix into the gradient with respect to all
/// entries. A value off the diagonal stands for two entries, and each gets half of its derivative.
fn matrix_gradient(size: usize, triangle_gradient: &[f64]) -> Matrix {
    from_triangle(
        size,
        triangle(size)
            .zip(triangle_gradient)
            .map(|((i, j), derivative)| if i == j { *derivative } else { 0.5 * derivative }),
    )
}

/// Converts the gradient for an SPD matrix that is stored as its logarithm. The derivative of the matrix exponential is
/// the Daleckii-Krein formula: in the eigenbasis, multiply each entry by a divided difference of `exp`.
fn through_exponential(size: usize, point: &[f64], triangle_gradient: &[f64]) -> Vec<f64> {
    let (values, vectors) = eigen(&logarithm(size, point));
    let divided_differences = Matrix::from_fn(size, size, |i, j| match values[i] - values[j] {
        0.0 => values[j].exp(),
        gap => values[j].exp() * gap.exp_m1() / gap,
    });
    let rotated = vectors.tr_mul(&matrix_gradient(size, triangle_gradient)) * &vectors;
    let gradient = &vectors * rotated.component_mul(&divided_differences) * vectors.transpose();
    // A stored coordinate is an entry of the logarithm times `weight`, which is √2 off the diagonal. It moves two
    // entries by 1 / √2 each, so its derivative has the factor √2 as well.
    triangle(size).map(|cell| gradient[cell] * weight(cell)).collect()
}
