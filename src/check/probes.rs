//! Test points, tolerances and error measures that the checks of manifolds and gradients share.
//!
//! The test points are random ones and "awkward" ones: the edge cases that a manifold lists for itself, such as poles.

use crate::manifold::tensors::backend::{Backend, download_columns};
use crate::manifold::{Manifold, Space};
use crate::util::linalg::{difference, norm, scaled};
use crate::util::random::Random;
use crate::{Error, Result};

/// The error of a gradient is divided by the gradient's norm, or by this floor if the norm is smaller.
pub(super) const SHORTEST_GRADIENT: f64 = 1e-3;

/// Tolerances and steps for f64 (double precision) or f32 (single precision).
#[derive(Clone, Copy)]
pub(super) struct Precision {
    /// The relative tolerance between two methods that differ only by rounding, such as autodiff and an analytic
    /// gradient.
    pub agreement: f64,
    /// The relative tolerance against finite differences.
    pub differences: f64,
    /// The steps of the Taylor remainder test: long enough that the remainder stays above rounding error, and short
    /// enough that a slightly wrong gradient shows.
    pub taylor_steps: [f64; 3],
    /// The relative rounding error of a function's value.
    pub rounding: f64,
}

impl Precision {
    pub const DOUBLE: Self =
        Self { agreement: 1e-9, differences: 1e-6, taylor_steps: [3e-4, 1e-4, 1e-5], rounding: 1e-14 };
    const SINGLE: Self = Self { agreement: 1e-4, differences: 1e-4, taylor_steps: [0.08, 0.04, 0.02], rounding: 2e-6 };

    pub fn of(is_single: bool) -> Self {
        if is_single { Self::SINGLE } else { Self::DOUBLE }
    }
}

/// A manifold's awkward points. If it lists none, the first valid point among a few simple guesses. Each point is given
/// as the user writes it, with `manifold.columns()` values.
pub(super) fn examples(manifold: &dyn Manifold) -> Result<Vec<Vec<f64>>> {
    let size = manifold.columns();
    let guesses = [vec![1.0; size], vec![0.0; size], (0..size).map(|k| f64::from(k == 0)).collect()];
    // The guesses are all ones, all zeros, and the first unit vector. `read` refuses a point off the manifold.
    let accepted =
        guesses.into_iter().find(|values| manifold.read(values, &mut vec![0.0; manifold.coordinates()]).is_ok());
    let awkward = manifold.awkward_points();
    if !awkward.is_empty() {
        return Ok(awkward);
    }
    match accepted {
        Some(values) => Ok(vec![values]),
        None => Err(Error::usage(format!("{} must give a valid point in awkward_points", manifold.name()))),
    }
}

/// Test points: the awkward ones first, and then random ones.
pub(super) struct Probes {
    /// The ambient coordinates of the points, one after another.
    pub points: Vec<f64>,
    /// The name of each point in a report.
    pub places: Vec<String>,
    /// The number of awkward points.
    pub awkward: usize,
}

impl Probes {
    /// The awkward points, and `count` random points around the first of them.
    ///
    /// Awkward point `k` of a product combines awkward point `k` of every factor. A factor with fewer of them repeats
    /// them.
    pub fn new(space: &Space, count: usize, random: &mut Random) -> Result<Self> {
        let examples =
            space.factors.iter().map(|factor| examples(factor.manifold.as_ref())).collect::<Result<Vec<_>>>()?;
        let awkward = examples.iter().map(Vec::len).max().unwrap_or(0);
        let mut points = Vec::new();
        let mut places = Vec::new();
        for k in 0..awkward {
            let values: Vec<f64> =
                examples.iter().flat_map(|of_factor| of_factor[k % of_factor.len()].clone()).collect();
            // `read` converts the values to coordinates, and `at` adds the point's name to an error.
            points.extend(space.read(&values).map_err(|error| error.at(format!("awkward point {}", k + 1)))?);
            places.push(format!("awkward point {}", k + 1));
        }
        let typical_distance = 0.8;
        // `points_around` is the exponential map, here at the first awkward point.
        points.extend(space.points_around(&points[..space.size], &tangents(space, count, typical_distance, random)));
        places.extend((1..=count).map(|k| format!("random point {k}")));
        Ok(Self { points, places, awkward })
    }
}

/// `count` random tangent vectors, as components in orthonormal frames. In each part of the product manifold (a factor,
/// or a component of one that is treated on its own), the length is uniform between 0.5 and 1.5 times `length`.
pub(super) fn tangents(space: &Space, count: usize, length: f64, random: &mut Random) -> Vec<f64> {
    let sizes = (0..count).flat_map(|_| &space.parts).map(|part| part.tangent.len());
    let tangent = |size: usize| {
        let direction = random.normals(size, 1.0);
        scaled(&direction, length * (0.5 + random.uniform()) / norm(&direction))
    };
    sizes.flat_map(tangent).collect()
}

/// The relative error of each of `rows` gradients, which are given one after another.
pub(super) fn relative_errors(found: &[f64], expected: &[f64], rows: usize) -> Vec<f64> {
    let size = expected.len() / rows;
    found
        .chunks_exact(size)
        .zip(expected.chunks_exact(size))
        .map(|(a, b)| norm(&difference(a, b)) / norm(b).max(SHORTEST_GRADIENT))
        .collect()
}

/// Projects each ambient vector on the tangent space at its point. Returns the relative size of the normal component
/// that each projection removes, and the components of the projections in orthonormal frames.
pub(super) fn tangency(manifold: &dyn Manifold, points: &[f64], vectors: &[f64]) -> (Vec<f64>, Vec<f64>) {
    let size = manifold.coordinates();
    let point = Backend::cpu().upload(size, points);
    let vector = Backend::cpu().upload(size, vectors);
    let components = manifold.components(point.clone(), vector);
    let projected = download_columns(manifold.tangent(point, components.clone()));
    (relative_errors(&projected, vectors, points.len() / size), download_columns(components))
}
