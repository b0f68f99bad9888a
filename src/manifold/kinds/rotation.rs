//! The rotation group SO(3) with the bi-invariant metric, in which distance is the angle of rotation.
//!
//! A point is a unit quaternion with its scalar first, and `q` and `−q` are the same rotation. For two points, the
//! second takes the sign that brings it nearer to the first, and the formulas are then those of a [`sphere`] of radius
//! 2. The singular case is a half turn between them, where both signs are equally near. The second point then keeps the
//! sign that it was given with.

use super::euler::Sequence;
use super::sphere;
use crate::manifold::ops::{dot, fixed};
use crate::manifold::{Batch, InvalidPoint, Kind, Manifold, ROUNDING, Tensor};
use nalgebra::{Matrix3, Quaternion, Rotation3, UnitQuaternion};

/// How a file holds a rotation.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Form {
    Quaternion,
    /// Nine entries, by rows.
    Matrix,
    Euler(Sequence),
    /// The axis times the angle in radians.
    Vector,
}

pub(crate) struct Rotation(pub Form);

/// SO(3), read and written as quaternions.
pub(crate) const QUATERNIONS: Rotation = Rotation(Form::Quaternion);

/// The quaternion of a rotation vector.
fn from_vector(vector: &[f64]) -> [f64; 4] {
    let angle = crate::util::linalg::norm(vector);
    let (sine, cosine) = (0.5 * angle).sin_cos();
    // The limit of `sin(angle / 2) / angle` at 0 is ½.
    let shrink = if angle == 0.0 { 0.5 } else { sine / angle };
    [cosine, vector[0] * shrink, vector[1] * shrink, vector[2] * shrink]
}

/// Hamilton's product, grouped so that a quaternion times its conjugate has a vector part of exactly 0.
fn product([w, x, y, z]: [f64; 4], [a, b, c, d]: [f64; 4]) -> [f64; 4] {
    [
        w * a - x * b - y * c - z * d,
        (w * b + x * a) + (y * d - z * c),
        (w * c + y * a) + (z * b - x * d),
        (w * d + z * a) + (x * c - y * b),
    ]
}

/// The logarithm map: the rotation vector that takes the first rotation to `other`, in the first one's body axes.
pub(crate) fn between([w, x, y, z]: [f64; 4], other: [f64; 4]) -> [f64; 3] {
    to_vector(&product([w, -x, -y, -z], other))
}

/// The exponential map: `rotation` turned by a rotation `vector` in its body axes. It is the inverse of [`between`].
pub(crate) fn turned(rotation: [f64; 4], vector: [f64; 3]) -> [f64; 4] {
    product(rotation, from_vector(&vector))
}

/// The shortest rotation vector of a quaternion.
fn to_vector(q: &[f64]) -> [f64; 3] {
    let sine = crate::util::linalg::norm(&q[1..]);
    let stretch = if sine == 0.0 { 0.0 } else { 2.0 * sine.atan2(q[0].abs()) / sine };
    // `q` and `−q` are the same rotation. The one with a positive scalar part has an angle of at most π.
    [q[1], q[2], q[3]].map(|entry| entry * stretch.copysign(q[0]))
}

/// The quaternion of a rotation matrix given by rows.
pub(crate) fn from_matrix(entries: &[f64]) -> Result<[f64; 4], InvalidPoint> {
    let matrix = Matrix3::from_row_slice(entries);
    let defect = (matrix.transpose() * matrix - Matrix3::identity()).amax();
    // `ROUNDING` is the relative error allowed in the length of a column. Its square has twice that error.
    if defect.is_nan() || defect > 2.0 * ROUNDING {
        return Err(InvalidPoint::new(format!("the matrix is not a rotation: RᵀR is {defect:.4} from the identity")));
    }
    if matrix.determinant() < 0.0 {
        return Err(InvalidPoint::new("the matrix is a reflection: its determinant is -1, not 1"));
    }
    let quaternion = UnitQuaternion::from_rotation_matrix(&Rotation3::from_matrix_unchecked(matrix)).normalize();
    Ok([quaternion.w, quaternion.i, quaternion.j, quaternion.k])
}

/// The rotation matrix of a quaternion, by rows. `q` is not normalised, so every entry is a quadratic form in `q`.
pub(crate) fn to_matrix(q: &[f64]) -> [f64; 9] {
    let matrix = UnitQuaternion::new_unchecked(Quaternion::new(q[0], q[1], q[2], q[3])).to_rotation_matrix();
    std::array::from_fn(|k| matrix[(k / 3, k % 3)])
}

/// The 9 × 16 matrix, by rows, that takes `q qᵀ` to the rotation matrix `R(q)`.
///
/// `R` is quadratic in `q`, so by polarisation the coefficient of `q_a q_b` is `R((e_a + e_b)/2) − R((e_a − e_b)/2)`.
pub(crate) fn quadratic_form() -> Vec<f64> {
    let matrix_at = |a: usize, b: usize, sign: f64| {
        let mut q = [0.0; 4];
        q[a] += 0.5;
        q[b] += 0.5 * sign;
        to_matrix(&q)
    };
    let mut coefficients = Vec::with_capacity(9 * 16);
    for entry in 0..9 {
        for a in 0..4 {
            for b in 0..4 {
                coefficients.push(matrix_at(a, b, 1.0)[entry] - matrix_at(a, b, -1.0)[entry]);
            }
        }
    }
    coefficients
}

/// −1 where the negative of `other` is nearer to `point`, and 1 elsewhere.
fn nearer_sign(point: &Batch, other: &Batch) -> Batch {
    // `fixed` detaches a tensor from autodiff, since a sign has no gradient.
    let alignment = dot(fixed(point), fixed(other));
    alignment.ones_like().mask_fill(alignment.lower_elem(0.0), -1.0)
}

/// Whichever of `other` and `−other` is nearer to `point`.
fn nearer(point: &Batch, other: Batch) -> Batch {
    let sign = nearer_sign(point, &other);
    other * sign
}

impl Manifold for Rotation {
    fn name(&self) -> String {
        match self.0 {
            Form::Quaternion | Form::Matrix => "so3",
            Form::Euler(_) => "euler",
            Form::Vector => "rotvec",
        }
        .into()
    }

    fn dimension(&self) -> usize {
        3
    }

    fn coordinates(&self) -> usize {
        4
    }

    fn columns(&self) -> usize {
        match self.0 {
            Form::Quaternion => 4,
            Form::Matrix => 9,
            Form::Euler(_) | Form::Vector => 3,
        }
    }

    fn read(&self, values: &[f64], point: &mut [f64]) -> Result<(), InvalidPoint> {
        point.copy_from_slice(&match self.0 {
            Form::Quaternion => return sphere::read_unit("quaternion", values, point),
            Form::Matrix => from_matrix(values)?,
            Form::Euler(sequence) => sequence.quaternion([values[0], values[1], values[2]]),
            Form::Vector => from_vector(values),
        });
        Ok(())
    }

    fn write(&self, point: &[f64], values: &mut [f64]) {
        match self.0 {
            Form::Quaternion => values.copy_from_slice(point),
            Form::Matrix => values.copy_from_slice(&to_matrix(point)),
            Form::Euler(sequence) => values.copy_from_slice(&sequence.degrees(point)),
            Form::Vector => values.copy_from_slice(&to_vector(point)),
        }
    }

    fn exp(&self, point: Batch, tangent: Batch) -> Batch {
        sphere::exp(point, tangent)
    }

    fn log(&self, point: Batch, other: Batch) -> Batch {
        sphere::log(point.clone(), nearer(&point, other))
    }

    fn inner(&self, _: Batch, u: Batch, v: Batch) -> Batch {
        // The factor 4 is the square of the radius 2.
        dot(u, v) * 4.0
    }

    fn squared_distance(&self, point: Batch, other: Batch) -> Batch {
        sphere::squared_distance(point.clone(), nearer(&point, other)) * 4.0
    }

    fn geodesic(&self, point: Batch, other: Batch, time: Batch) -> Batch {
        sphere::geodesic(point.clone(), nearer(&point, other), time)
    }

    fn transport(&self, point: Batch, other: Batch, tangent: Batch) -> Batch {
        let sign = nearer_sign(&point, &other);
        // A vector transported to `−other` is negated, to give the same tangent vector at `other`.
        sphere::transport(point, other * sign.clone(), tangent) * sign
    }

    /// Unit angular velocities about the body's own axes: `q i / 2`, `q j / 2`, `q k / 2`.
    fn frame(&self, point: Batch) -> Tensor<3> {
        let [w, x, y, z] = [0, 1, 2, 3].map(|k| point.clone().narrow(0, k, 1) * 0.5);
        let axes = [
            vec![-x.clone(), w.clone(), z.clone(), -y.clone()],
            vec![-y.clone(), -z.clone(), w.clone(), x.clone()],
            vec![-z, y, -x, w],
        ];
        Tensor::stack(axes.map(|axis| Tensor::cat(axis, 0)).into(), 0)
    }

    fn unit(&self) -> String {
        "rad".into()
    }

    /// The reference orientation is arbitrary, so a forecast may depend only on how a series turns.
    fn place_matters(&self) -> bool {
        false
    }

    fn has_continuous_frame(&self) -> bool {
        true
    }

    /// Edge cases for the tests of the manifold's laws: the identity with both signs, a half turn, and a tiny rotation.
    fn awkward_points(&self) -> Vec<Vec<f64>> {
        let root_half = 0.5f64.sqrt();
        let quaternions =
            [[1.0, 0.0, 0.0, 0.0], [-1.0, 0.0, 0.0, 0.0], [0.0, 0.0, root_half, root_half], [1.0, 1e-6, 0.0, 0.0]];
        let written = |quaternion: [f64; 4]| {
            let mut values = vec![0.0; self.columns()];
            self.write(&quaternion, &mut values);
            values
        };
        quaternions.map(written).into()
    }

    /// The zero matrix and a reflection, or two quaternions that are not of unit length.
    fn invalid_points(&self) -> Vec<Vec<f64>> {
        match self.0 {
            Form::Matrix => vec![vec![0.0; 9], vec![-1.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 1.0]],
            Form::Quaternion => vec![vec![0.0; 4], vec![0.5, 0.0, 0.0, 0.0]],
            Form::Euler(_) | Form::Vector => Vec::new(),
        }
    }

    fn kind(&self) -> Option<Kind> {
        Some(Kind::Rotation(self.0))
    }
}
