//! The unit sphere Sⁿ with the round metric. Its formulas also serve rotations, shapes and the simplex.
//!
//! `exp_x v = cos|v| x + sin|v| v/|v|`, and distance is the angle between two points. Angles come from chords, never
//! from `acos`, which loses all its digits for close points. Between antipodes every great circle is shortest, and
//! the one along the first axis of the tangent frame is taken.
//!
//! In the formulas, `x` is the base point, `y` is the other point, and `v` is a tangent vector. The *frame* is the
//! orthonormal tangent basis that [`frame()`] defines. `norm` and `root` never return exactly 0, so dividing by them is
//! safe.

use crate::manifold::ops::{atan_ratio, atan2, by_precision, constant, dot, fixed, norm, root, sin_cos, where_below};
use crate::manifold::{Batch, InvalidPoint, Kind, Manifold, ROUNDING, Tensor, padded};
use crate::util::linalg;

/// Sⁿ in Rⁿ⁺¹.
pub(crate) struct Sphere(pub usize);

/// `cos|v| x + sin|v| v/|v|`
pub(crate) fn exp(point: Batch, tangent: Batch) -> Batch {
    let angle = norm(tangent.clone());
    let (sine, cosine) = sin_cos(angle.clone());
    point * cosine + tangent * (sine / angle)
}

/// The part of `other` orthogonal to `point`, stretched to the length of their angle.
pub(crate) fn log(point: Batch, other: Batch) -> Batch {
    let chord = other.clone() - point.clone();
    // Working from the chord `y − x` keeps the digits of close points. Since `|x| = 1`, `⟨x, y − x⟩ = cos θ − 1` for
    // their angle `θ`.
    let cosine_minus_one = dot(point.clone(), chord.clone());
    let across = chord - point.clone() * cosine_minus_one.clone();
    let sine = norm(across.clone());
    let angle = atan2(sine.clone(), cosine_minus_one + 1.0);
    // Between antipodes `across` vanishes, and the tie break supplies a direction. `fixed` detaches a tensor from
    // autodiff, since this test needs no gradient.
    match tie_break(&point, &norm(fixed(&point) + fixed(&other))) {
        Some(tie_break) => (across.clone() + tie_break.clone()) * (angle / norm(across + tie_break)),
        None => across * (angle / sine),
    }
}

/// The angle squared, exactly 0 for equal points.
pub(crate) fn squared_distance(point: Batch, other: Batch) -> Batch {
    let square = (other.clone() - point.clone()).square().sum_dim(0);
    let chord = root(square.clone());
    // The angle is `2 atan(|y − x| / |y + x|)`. Multiplying by `square / chord²` makes the result exactly 0 for equal
    // points, where `chord` is only nearly 0.
    square * (atan_ratio(chord.clone(), norm(other + point)) * 2.0 / chord).square()
}

/// Spherical linear interpolation, measured from the midpoint: `cos φ m + sin φ c`, where `m` and `c` are the unit
/// vectors along `x + y` and `y − x`, and `φ = (time − ½) × distance`.
pub(crate) fn geodesic(point: Batch, other: Batch, time: Batch) -> Batch {
    let mut middle = other.clone() + point.clone();
    let chord = other - point.clone();
    let mut middle_length = norm(middle.clone());
    let chord_length = norm(chord.clone());
    let half_angle = atan_ratio(chord_length.clone(), middle_length.clone());
    let (sine, cosine) = sin_cos(half_angle * (time * 2.0 - 1.0));
    // Between antipodes `x + y` vanishes, and the tie break supplies the midpoint.
    if let Some(tie_break) = tie_break(&point, &middle_length) {
        middle = middle + tie_break;
        middle_length = norm(middle.clone());
    }
    middle * (cosine / middle_length) + chord * (sine / chord_length)
}

/// Rotates the component of `tangent` in the plane of the geodesic, and leaves the orthogonal rest unchanged.
pub(crate) fn transport(point: Batch, other: Batch, tangent: Batch) -> Batch {
    let velocity = log(point.clone(), other);
    let angle = norm(velocity.clone());
    let (half_sine, half_cosine) = sin_cos(angle.clone() * 0.5);
    // With `θ` the angle and `e` the unit vector along `velocity`, the result is
    // `v − ⟨v, e⟩ (sin θ x + (1 − cos θ) e)`. It is written in half angles, to be accurate at small `θ`.
    let ratio = half_sine / angle;
    let along = dot(tangent.clone(), velocity.clone()) * ratio.clone() * 2.0;
    tangent - (point * half_cosine + velocity * ratio) * along
}

/// The direction to take between antipodes, where `sum_length = |x + y|` is nearly 0.
///
/// For each antipodal pair in the batch it is the first axis of the frame, and for the other pairs it is 0. The result
/// may be `None` if no pair is antipodal.
fn tie_break(point: &Batch, sum_length: &Batch) -> Option<Batch> {
    // `opposite` is 1 where the length is below the threshold, which is 1e-10 in f64 and 1e-5 in f32.
    let opposite = where_below(sum_length, by_precision(point, 1e-10, 1e-5))?;
    Some(first_axes(fixed(point), 1).squeeze_dim(0) * opposite)
}

/// The coordinate axes at (1, 0, …), parallel transported along the geodesic to `point`.
/// This frame is continuous on the circle. On higher spheres it jumps at (−1, 0, …).
pub(crate) fn frame(point: Batch) -> Tensor<3> {
    let dimension = point.dims()[0] - 1;
    first_axes(point, dimension)
}

/// The first `count` axes of the frame. For a point `(x₀, r)` and the direction `d = r / |r|`, axis `k` is
/// `(−rₖ, eₖ + (x₀ − 1) dₖ d)`, where `eₖ` is coordinate axis `k` of the space of `r`.
fn first_axes(point: Batch, count: usize) -> Tensor<3> {
    let dimension = point.dims()[0] - 1;
    let (first, rest) = (point.clone().narrow(0, 0, 1), point.narrow(0, 1, dimension));
    if dimension == 1 {
        return Tensor::cat(vec![-rest, first], 0).unsqueeze_dim(0);
    }
    let length = norm(rest.clone());
    // At (−1, 0, …) the direction `d` is rounding noise, which f32 and f64 would see differently. So it is set to 0
    // wherever `r` nearly vanishes.
    let direction = rest.clone() * length.clone().recip().mask_fill(length.lower_elem(1e-10), 0.0);
    let bend =
        (direction.clone().narrow(0, 0, count) * (first - 1.0)).unsqueeze_dim::<3>(1) * direction.unsqueeze_dim(0);
    let identity_rows = (0..count * dimension).map(|k| f64::from(k / dimension == k % dimension)).collect();
    let turned = bend + constant(identity_rows, [count, dimension, 1], &rest);
    Tensor::cat(vec![-rest.narrow(0, 0, count).unsqueeze_dim(1), turned], 1)
}

/// Scales `values` to unit length, or refuses them if their length is off by more than [`ROUNDING`]. `what` names them
/// in the message.
pub(crate) fn read_unit(what: &str, values: &[f64], point: &mut [f64]) -> Result<(), InvalidPoint> {
    let length = linalg::norm(values);
    if (length - 1.0).abs() > ROUNDING {
        return Err(InvalidPoint::new(format!(
            "the {what} has norm {length:.4}, which is {:.4} from 1 (at most {ROUNDING} passes as rounding)",
            (length - 1.0).abs()
        )));
    }
    for (entry, value) in point.iter_mut().zip(values) {
        *entry = value / length;
    }
    Ok(())
}

/// The [`Manifold`] methods of a sphere, shared by the manifolds that are stored as unit vectors.
/// `$radius` scales all lengths.
macro_rules! round_geometry {
    ($radius:expr) => {
        fn coordinates(&self) -> usize {
            self.dimension() + 1
        }

        fn exp(&self, point: Batch, tangent: Batch) -> Batch {
            $crate::manifold::kinds::sphere::exp(point, tangent)
        }

        fn log(&self, point: Batch, other: Batch) -> Batch {
            $crate::manifold::kinds::sphere::log(point, other)
        }

        fn inner(&self, _: Batch, u: Batch, v: Batch) -> Batch {
            $crate::manifold::ops::dot(u, v) * ($radius * $radius)
        }

        fn squared_distance(&self, point: Batch, other: Batch) -> Batch {
            $crate::manifold::kinds::sphere::squared_distance(point, other) * ($radius * $radius)
        }

        fn geodesic(&self, point: Batch, other: Batch, time: Batch) -> Batch {
            $crate::manifold::kinds::sphere::geodesic(point, other, time)
        }

        fn transport(&self, point: Batch, other: Batch, tangent: Batch) -> Batch {
            $crate::manifold::kinds::sphere::transport(point, other, tangent)
        }

        fn unit(&self) -> String {
            "rad".into()
        }
    };
}
pub(crate) use round_geometry;

impl Manifold for Sphere {
    fn name(&self) -> String {
        "sphere".into()
    }

    fn dimension(&self) -> usize {
        self.0
    }

    fn read(&self, values: &[f64], point: &mut [f64]) -> Result<(), InvalidPoint> {
        read_unit("vector", values, point)
    }

    round_geometry!(1.0);

    fn frame(&self, point: Batch) -> Tensor<3> {
        frame(point)
    }

    fn has_continuous_frame(&self) -> bool {
        self.0 == 1
    }

    /// Edge cases for the tests of the manifold's laws: the pole (1, 0, …), its antipode, a point very near that
    /// antipode, and a point on the equator.
    fn awkward_points(&self) -> Vec<Vec<f64>> {
        [[1.0, 0.0], [-1.0, 0.0], [-1.0, 1e-7], [0.0, 1.0]].map(|leading| padded(&leading, self.0 + 1)).into()
    }

    fn invalid_points(&self) -> Vec<Vec<f64>> {
        [0.0, 0.5].map(|length| padded(&[length], self.0 + 1)).into()
    }

    fn kind(&self) -> Option<Kind> {
        Some(Kind::Sphere(self.0))
    }
}
