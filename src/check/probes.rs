//! Points to check at, and the numerical tests of a gradient.

use crate::data::findings::Recorder;
use crate::manifold::{Manifold, Space};
use crate::util::linalg::{difference, dot, norm, scaled};
use crate::util::random::Random;
use crate::{Error, Result};

const DIRECTIONS: usize = 5;
/// A gradient shorter than this is compared absolutely.
const SHORTEST: f64 = 1e-3;

/// Tolerances and steps for f64 or f32.
#[derive(Clone, Copy)]
pub(super) struct Precision {
    pub agreement: f64,
    pub differences: f64,
    /// Large enough that the remainder stays above rounding, and small enough that a slightly
    /// wrong gradient shows.
    taylor_steps: [f64; 3],
}

impl Precision {
    pub const DOUBLE: Self = Self { agreement: 1e-9, differences: 1e-6, taylor_steps: [3e-4, 1e-4, 1e-5] };
    const SINGLE: Self = Self { agreement: 1e-4, differences: 1e-4, taylor_steps: [0.08, 0.04, 0.02] };

    pub fn of(gpu: bool) -> Self {
        if gpu { Self::SINGLE } else { Self::DOUBLE }
    }
}

/// A manifold's awkward values, or failing those, some that it accepts.
pub(super) fn examples(manifold: &dyn Manifold) -> Result<Vec<Vec<f64>>> {
    let size = manifold.columns();
    let guesses = [vec![1.0; size], vec![0.0; size], (0..size).map(|k| f64::from(k == 0)).collect()];
    let accepted =
        guesses.into_iter().find(|values| manifold.read(values, &mut vec![0.0; manifold.coordinates()]).is_ok());
    match manifold.awkward_points() {
        given if given.is_empty() => accepted
            .map(|values| vec![values])
            .ok_or_else(|| Error::usage(format!("{} must give a valid point in awkward_points", manifold.name()))),
        given => Ok(given),
    }
}

/// Points with a name each: the awkward ones first, then random ones.
pub(super) struct Probes {
    pub points: Vec<f64>,
    pub places: Vec<String>,
    pub awkward: usize,
}

impl Probes {
    pub fn new(space: &Space, count: usize, random: &mut Random) -> Result<Self> {
        let examples =
            space.factors.iter().map(|factor| examples(factor.manifold.as_ref())).collect::<Result<Vec<_>>>()?;
        let awkward = examples.iter().map(Vec::len).max().unwrap_or(0);
        let (mut points, mut places) = (Vec::new(), Vec::new());
        for k in 0..awkward {
            let values: Vec<f64> = examples.iter().flat_map(|own| own[k % own.len()].clone()).collect();
            points.extend(space.read(&values).map_err(|error| error.at(format!("awkward point {}", k + 1)))?);
            places.push(format!("awkward point {}", k + 1));
        }
        points.extend(space.points_around(&points[..space.size], &tangents(space, count, 0.8, random)));
        places.extend((1..=count).map(|k| format!("random point {k}")));
        Ok(Self { points, places, awkward })
    }
}

/// Components of random tangents, whose typical length in each part is `length`, and never twice that.
pub(super) fn tangents(space: &Space, count: usize, length: f64, random: &mut Random) -> Vec<f64> {
    let sizes = (0..count).flat_map(|_| &space.parts).map(|part| part.tangent.len());
    let tangent = |size: usize| {
        let direction = random.normals(size, 1.0);
        scaled(&direction, length * (0.5 + random.uniform()) / norm(&direction))
    };
    sizes.flat_map(tangent).collect()
}

/// Per row, the distance between two gradients over the length of the second.
pub(super) fn relative_errors(found: &[f64], expected: &[f64], rows: usize) -> Vec<f64> {
    let size = expected.len() / rows;
    found
        .chunks_exact(size)
        .zip(expected.chunks_exact(size))
        .map(|(a, b)| norm(&difference(a, b)) / norm(b).max(SHORTEST))
        .collect()
}

/// A function near some points. It takes rounds of one offset per point, and gives their values.
pub(super) type Nearby<'a> = &'a dyn Fn(&[f64]) -> Vec<f64>;

/// A gradient at each of some places, with random unit directions to test it along.
pub(super) struct Slopes<'a> {
    name: &'a str,
    gradients: &'a [f64],
    places: &'a [String],
    directions: Vec<f64>,
}

impl<'a> Slopes<'a> {
    pub fn new(name: &'a str, gradients: &'a [f64], places: &'a [String], random: &mut Random) -> Self {
        let size = gradients.len() / places.len();
        let direction = |_| {
            let direction = random.normals(size, 1.0);
            scaled(&direction, norm(&direction).recip())
        };
        Self { name, gradients, places, directions: (0..DIRECTIONS * places.len()).flat_map(direction).collect() }
    }

    /// For each direction and place, the claimed slope and the gradient's length.
    fn claims(&self) -> Vec<(f64, f64)> {
        let size = self.gradients.len() / self.places.len();
        self.directions
            .chunks_exact(size)
            .zip(self.gradients.chunks_exact(size).cycle())
            .map(|(direction, gradient)| (dot(direction, gradient), norm(gradient)))
            .collect()
    }

    /// The values at each step, by direction and place.
    fn along(&self, function: Nearby, steps: &[f64]) -> Vec<Vec<f64>> {
        let values = function(&steps.iter().flat_map(|&step| scaled(&self.directions, step)).collect::<Vec<_>>());
        values.chunks_exact(DIRECTIONS * self.places.len()).map(<[f64]>::to_vec).collect()
    }

    /// Compares with central differences of `exact`, which must be evaluated in f64.
    pub fn against_differences(&self, exact: Nearby, precision: Precision, recorder: &mut Recorder) {
        const STEP: f64 = 1e-5;
        let values = self.along(exact, &[STEP, -STEP]);
        let error = |(k, (slope, length)): (usize, (f64, f64))| {
            ((values[0][k] - values[1][k]) / (2.0 * STEP) - slope) / length.max(SHORTEST)
        };
        recorder.record(
            &format!("{} vs central differences", self.name),
            precision.differences,
            self.claims().into_iter().enumerate().map(error),
            self.places,
        );
    }

    /// The remainder `|f(h) − f(0) − h f'|` must fall like h². The error is by how much its
    /// log-log slope, in the median direction, is below 2.
    pub fn taylor(&self, function: Nearby, precision: Precision, recorder: &mut Recorder) {
        let [large, middle, small] = precision.taylor_steps;
        let (values, claims) = (self.along(function, &[0.0, large, middle, small]), self.claims());
        let shortfall = |k: usize| {
            let remainder =
                |step: usize| (values[step + 1][k] - values[0][k] - precision.taylor_steps[step] * claims[k].0).abs();
            let rounding = if precision.agreement > 1e-6 { 2e-6 } else { 1e-14 } * (values[0][k].abs() + claims[k].1);
            let slope = |step: usize| {
                (remainder(step) / remainder(step + 1)).ln()
                    / (precision.taylor_steps[step] / precision.taylor_steps[step + 1]).ln()
            };
            // A remainder at the level of rounding has no slope, and shows nothing wrong.
            let short = |step: usize| if remainder(step + 1) <= rounding { 0.0 } else { 2.0 - slope(step) };
            crate::util::linalg::worse(crate::util::linalg::worse(short(0), short(1)), 0.0)
        };
        let median = |place: usize| {
            let mut shortfalls: Vec<f64> =
                (0..DIRECTIONS).map(|direction| shortfall(direction * self.places.len() + place)).collect();
            shortfalls.sort_by(f64::total_cmp);
            shortfalls[DIRECTIONS / 2]
        };
        recorder.record(&format!("{} Taylor slope", self.name), 0.25, (0..self.places.len()).map(median), self.places);
    }
}

/// Per point, the share of an ambient vector that is not tangent, and its tangent components.
pub(super) fn tangency(manifold: &dyn Manifold, points: &[f64], vectors: &[f64]) -> (Vec<f64>, Vec<f64>) {
    use crate::manifold::tensors::backend::{Backend, download_columns};
    let size = manifold.coordinates();
    let (point, vector) = (Backend::cpu().upload(size, points), Backend::cpu().upload(size, vectors));
    let components = manifold.components(point.clone(), vector);
    let projected = download_columns(manifold.tangent(point, components.clone()));
    (relative_errors(&projected, vectors, points.len() / size), download_columns(components))
}
