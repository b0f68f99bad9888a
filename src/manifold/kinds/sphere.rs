//! The unit sphere, whose formulas also serve rotations, shapes and shares.
//!
//! Angles come from chords, never from `acos`, which has no digits left for close points.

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

/// The part of `other` orthogonal to `point`, stretched to their angle. At an antipode, every
/// direction is shortest and the frame's first is taken.
pub(crate) fn log(point: Batch, other: Batch) -> Batch {
    let chord = other.clone() - point.clone();
    let sag = dot(point.clone(), chord.clone());
    let across = chord - point.clone() * sag.clone();
    let sine = norm(across.clone());
    let angle = atan2(sine.clone(), sag + 1.0);
    match detour(&point, &norm(fixed(&point) + fixed(&other))) {
        Some(detour) => (across.clone() + detour.clone()) * (angle / norm(across + detour)),
        None => across * (angle / sine),
    }
}

/// The angle squared, exactly 0 for equal points.
pub(crate) fn squared_distance(point: Batch, other: Batch) -> Batch {
    let square = (other.clone() - point.clone()).square().sum_dim(0);
    let chord = root(square.clone());
    square * (atan_ratio(chord.clone(), norm(other + point)) * 2.0 / chord).square()
}

/// A turn away from the midpoint, along the chord.
pub(crate) fn geodesic(point: Batch, other: Batch, time: Batch) -> Batch {
    let (mut middle, chord) = (other.clone() + point.clone(), other - point.clone());
    let (mut middle_length, chord_length) = (norm(middle.clone()), norm(chord.clone()));
    let (sine, cosine) = sin_cos(atan_ratio(chord_length.clone(), middle_length.clone()) * (time * 2.0 - 1.0));
    if let Some(detour) = detour(&point, &middle_length) {
        middle = middle + detour;
        middle_length = norm(middle.clone());
    }
    middle * (cosine / middle_length) + chord * (sine / chord_length)
}

/// Turns the part of `tangent` along the geodesic, and leaves the rest.
pub(crate) fn transport(point: Batch, other: Batch, tangent: Batch) -> Batch {
    let velocity = log(point.clone(), other);
    let angle = norm(velocity.clone());
    let (half_sine, half_cosine) = sin_cos(angle.clone() * 0.5);
    let ratio = half_sine / angle;
    let along = dot(tangent.clone(), velocity.clone()) * ratio.clone() * 2.0;
    tangent - (point * half_cosine + velocity * ratio) * along
}

/// A unit tangent in the columns where `|point + other|` shows an antipode, and 0 elsewhere.
fn detour(point: &Batch, sum_length: &Batch) -> Option<Batch> {
    let opposite = where_below(sum_length, by_precision(point, 1e-10, 1e-5))?;
    Some(first_axes(fixed(point), 1).squeeze_dim(0) * opposite)
}

/// The axes at (1, 0, …), carried along the geodesic to `point`. On the circle both ways round
/// give the anticlockwise tangent; on higher spheres they disagree at (−1, 0, …).
pub(crate) fn frame(point: Batch) -> Tensor<3> {
    let dimension = point.dims()[0] - 1;
    first_axes(point, dimension)
}

/// The first `count` axes of the frame.
fn first_axes(point: Batch, count: usize) -> Tensor<3> {
    let dimension = point.dims()[0] - 1;
    let (first, rest) = (point.clone().narrow(0, 0, 1), point.narrow(0, 1, dimension));
    if dimension == 1 {
        return Tensor::cat(vec![-rest, first], 0).unsqueeze_dim(0);
    }
    let length = norm(rest.clone());
    // At the opposite pole the heading is rounding noise, which f32 and f64 would see differently.
    let heading = rest.clone() * length.clone().recip().mask_fill(length.lower_elem(1e-10), 0.0);
    let bend = (heading.clone().narrow(0, 0, count) * (first - 1.0)).unsqueeze_dim::<3>(1) * heading.unsqueeze_dim(0);
    let units = (0..count * dimension).map(|k| f64::from(k / dimension == k % dimension)).collect();
    let turned = bend + constant(units, [count, dimension, 1], &rest);
    Tensor::cat(vec![-rest.narrow(0, 0, count).unsqueeze_dim(1), turned], 1)
}

/// Scales nearly unit `values` to unit length.
pub(crate) fn read_unit(what: &str, values: &[f64], point: &mut [f64]) -> Result<(), InvalidPoint> {
    let length = linalg::norm(values);
    if (length - 1.0).abs() > ROUNDING {
        return Err(InvalidPoint::new(format!(
            "the {what} has norm {length:.4}, which is {:.4} from 1 (at most {ROUNDING} passes as rounding)",
            (length - 1.0).abs()
        )));
    }
    point.iter_mut().zip(values).for_each(|(entry, value)| *entry = value / length);
    Ok(())
}

/// The geometry of unit vectors, for every manifold made of them. `$radius` scales lengths.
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

    fn awkward_points(&self) -> Vec<Vec<f64>> {
        [[1.0, 0.0], [-1.0, 0.0], [-1.0, 1e-7], [0.0, 1.0]].map(|lead| padded(&lead, self.0 + 1)).into()
    }

    fn invalid_points(&self) -> Vec<Vec<f64>> {
        [0.0, 0.5].map(|length| padded(&[length], self.0 + 1)).into()
    }

    fn kind(&self) -> Option<Kind> {
        Some(Kind::Sphere(self.0))
    }
}
