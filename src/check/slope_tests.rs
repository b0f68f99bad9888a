//! Tests a gradient along random directions, by central differences and by the Taylor remainder test.
//!
//! The step sizes are fixed, which suits the library's own objectives because they are well scaled. A `Precision` holds
//! the tolerances and the Taylor steps for f64 or f32.

use super::probes::{Precision, SHORTEST_GRADIENT};
use crate::data::findings::Recorder;
use crate::util::linalg::{dot, norm, scaled};
use crate::util::random::Random;
use crate::util::statistics::worse;

/// The number of random directions at each point.
const DIRECTIONS: usize = 5;
/// How far the observed order of a Taylor remainder may fall below 2.
pub(super) const TAYLOR_TOLERANCE: f64 = 0.25;

/// Maps offsets from the test points to the function's values there. With `n` test points, offset `k` is from point
/// `k % n`.
pub(super) type Nearby<'a> = &'a dyn Fn(&[f64]) -> Vec<f64>;

/// A gradient at each test point, with random unit directions to test it along.
///
/// A line is one point with one direction. With `n` points, line `d × n + p` is direction `d` at point `p`.
pub(super) struct SlopeTests<'a> {
    /// The name of the gradient in the report.
    name: &'a str,
    /// The gradient at each test point, one after another.
    gradients: &'a [f64],
    /// The name of each point in the report.
    places: &'a [String],
    /// The unit direction of each line.
    directions: Vec<f64>,
}

/// What the gradient says about one line.
struct Claim {
    /// The directional derivative.
    slope: f64,
    gradient_norm: f64,
}

impl<'a> SlopeTests<'a> {
    pub fn new(name: &'a str, gradients: &'a [f64], places: &'a [String], random: &mut Random) -> Self {
        let size = gradients.len() / places.len();
        let direction = |_| {
            let direction = random.normals(size, 1.0);
            scaled(&direction, norm(&direction).recip())
        };
        Self { name, gradients, places, directions: (0..DIRECTIONS * places.len()).flat_map(direction).collect() }
    }

    fn claims(&self) -> Vec<Claim> {
        let size = self.gradients.len() / self.places.len();
        let lines = self.directions.chunks_exact(size).zip(self.gradients.chunks_exact(size).cycle());
        lines
            .map(|(direction, gradient)| Claim { slope: dot(direction, gradient), gradient_norm: norm(gradient) })
            .collect()
    }

    /// The function's values, indexed by step and then by line.
    fn along(&self, function: Nearby, steps: &[f64]) -> Vec<Vec<f64>> {
        let offsets: Vec<f64> = steps.iter().flat_map(|&step| scaled(&self.directions, step)).collect();
        function(&offsets).chunks_exact(DIRECTIONS * self.places.len()).map(<[f64]>::to_vec).collect()
    }

    /// Compares the directional derivatives with central differences of `exact`, which must compute in f64.
    pub fn against_differences(&self, exact: Nearby, precision: Precision, recorder: &mut Recorder) {
        const STEP: f64 = 1e-5;
        let values = self.along(exact, &[STEP, -STEP]);
        let (ahead, behind) = (&values[0], &values[1]);
        let errors = self.claims().into_iter().enumerate().map(|(line, claim)| {
            let central_difference = (ahead[line] - behind[line]) / (2.0 * STEP);
            // The floor on the norm keeps a gradient near 0 from magnifying the error. The recorder drops the sign.
            (central_difference - claim.slope) / claim.gradient_norm.max(SHORTEST_GRADIENT)
        });
        // There is an error for each line. The recorder cycles through the places, which matches the order of the
        // lines.
        recorder.record(&format!("{} vs central differences", self.name), precision.differences, errors, self.places);
    }

    /// The Taylor remainder test: if the gradient is right, `|f(h) − f(0) − h f'|` falls like h².
    ///
    /// Three steps give two observed orders, and a line's shortfall is how far the lower one is below 2. The error at a
    /// point is the median shortfall over its directions, so that one unlucky direction cannot fail the test.
    pub fn taylor(&self, function: Nearby, precision: Precision, recorder: &mut Recorder) {
        let steps = precision.taylor_steps;
        let values = self.along(function, &[0.0, steps[0], steps[1], steps[2]]);
        let (at_centre, at_step) = (&values[0], &values[1..]);
        let claims = self.claims();

        let shortfall = |line: usize| {
            let remainder = |i: usize| (at_step[i][line] - at_centre[line] - steps[i] * claims[line].slope).abs();
            let rounding = precision.rounding * (at_centre[line].abs() + claims[line].gradient_norm);
            // How far the order observed between steps `i` and `i + 1` is below 2.
            let shortfall_after = |i: usize| {
                // A remainder at the level of rounding error has no order, and shows nothing wrong.
                if remainder(i + 1) <= rounding {
                    return 0.0;
                }
                let order = (remainder(i) / remainder(i + 1)).ln() / (steps[i] / steps[i + 1]).ln();
                2.0 - order
            };
            // `worse` is a maximum that counts NaN as infinite.
            worse(worse(shortfall_after(0), shortfall_after(1)), 0.0)
        };
        let median = |place: usize| {
            let mut shortfalls: Vec<f64> =
                (0..DIRECTIONS).map(|direction| shortfall(direction * self.places.len() + place)).collect();
            shortfalls.sort_by(f64::total_cmp);
            shortfalls[DIRECTIONS / 2]
        };
        recorder.record(
            &format!("{} Taylor slope", self.name),
            TAYLOR_TOLERANCE,
            (0..self.places.len()).map(median),
            self.places,
        );
    }
}
