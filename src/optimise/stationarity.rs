//! Tests whether a point is stationary, whatever the scaling of the variables, by estimating the Hessian's diagonal.
//!
//! A short L-BFGS step does not prove stationarity, because its secant pairs may have seen only the directions of high
//! curvature. So the test takes a few tiny steps `s` with random signs, called probes, and measures the change
//! `y = H s` of the gradient, where `H` is the Hessian. A curvature is a diagonal entry of `H`. If `H` is positive
//! semidefinite, then by the Cauchy-Schwarz inequality,
//!
//! ```text
//! H_ii ≥ y_i² / sᵀy
//! ```
//!
//! This lower bound on the curvature gives an upper bound on the Newton step in variable `i`, and on the decrease of
//! the objective that this step would bring. The bound is tight when variable `i` contributes a fair fraction of `sᵀy`.
//! So the entries of `s` are rescaled after each probe to contribute equally, as in the equilibration of Ruiz (2001).

use crate::util::random::Random;

/// The most probes in one test. This is enough to balance variables whose scales differ by a factor of 1e12.
const MOST_PROBES: u64 = 12;
/// The largest factor by which an entry of `s` grows or shrinks from one probe to the next.
const MOST_GROWTH: f64 = 1e3;
/// On a curved manifold, an entry of a probe is at most this fraction of its variable's magnitude.
const LONGEST_CURVED_PROBE: f64 = 1e-2;
/// A probe is discarded as too long if its energy (about `sᵀy`) exceeds [`StationarityTest::target_energy`] by this
/// factor.
const OVERSHOOT: f64 = 1e4;
/// The assumed rounding error of values and coordinates, relative to their size, in multiples of the machine epsilon.
const UNITS_OF_ROUNDING: f64 = 50.0;

/// The point under test. Each slice has one entry per variable.
pub(super) struct Candidate<'a> {
    pub value: f64,
    pub gradient: &'a [f64],
    /// The size, or magnitude, of each variable at this point. It is `|x|` in a Euclidean factor, and 1 or more in the
    /// others.
    pub magnitudes: Vec<f64>,
    /// The largest size that each variable has had during the search.
    pub largest_magnitudes: &'a [f64],
    /// Whether each variable belongs to a Euclidean factor.
    pub is_flat: &'a [bool],
    /// The machine epsilon of the objective.
    pub epsilon: f64,
    /// The tolerance on a step.
    pub tolerance: f64,
}

pub(super) struct StationarityTest {
    /// The size of each entry of the next probe.
    amplitudes: Vec<f64>,
    /// The lower bounds of the Hessian's diagonal.
    curvatures: Vec<f64>,
    /// The energy that the probes are scaled towards. A probe's energy is `Σ |s_i y_i|`, which stands in for `sᵀy`. It
    /// is 0 until a probe has set it.
    target_energy: f64,
    /// The number of probes so far, which also seeds the signs of the next one.
    probes: u64,
}

/// The smallest decrease of the objective that stands out from the rounding of its value and of the coordinates.
/// `curvatures` is the Hessian's diagonal, and `magnitudes` are the sizes of the variables.
pub(super) fn rounding_floor(
    value: f64,
    curvatures: impl Iterator<Item = f64>,
    magnitudes: &[f64],
    epsilon: f64,
) -> f64 {
    let relative_error = UNITS_OF_ROUNDING * epsilon;
    let of_coordinates: f64 =
        curvatures.zip(magnitudes).map(|(curvature, size)| curvature * (relative_error * size).powi(2)).sum();
    relative_error * value.abs() + of_coordinates
}

impl StationarityTest {
    pub fn new(candidate: &Candidate) -> Self {
        // This fraction of a variable's size is well above rounding, and still small enough for a quadratic model.
        let fraction = candidate.epsilon.powf(0.6);
        // A variable that has always been 0 has no size yet, and is assumed to be tiny.
        let amplitude = |&size: &f64| fraction * if size > 0.0 { size } else { fraction };
        let amplitudes: Vec<f64> = candidate.largest_magnitudes.iter().map(amplitude).collect();
        Self { curvatures: vec![0.0; amplitudes.len()], amplitudes, target_energy: 0.0, probes: 0 }
    }

    /// The next step to try.
    pub fn probe(&self) -> Vec<f64> {
        let mut random = Random::new(self.probes);
        self.amplitudes.iter().map(|&amplitude| if random.uniform() < 0.5 { amplitude } else { -amplitude }).collect()
    }

    pub fn is_over(&self) -> bool {
        self.probes == MOST_PROBES
    }

    /// Updates the curvature bounds and the amplitudes from the `change` of gradient over a probe's `step`.
    pub fn record(&mut self, candidate: &Candidate, step: &[f64], change: &[f64]) {
        self.probes += 1;
        // This is Σ |s_i y_i| in place of sᵀy. The bound still holds, and the sum stays positive at a saddle.
        let energy: f64 = step.iter().zip(change).map(|(step, change)| (step * change).abs()).sum();
        // The first finite energy sets the target, but no lower than the rounding error of the objective's value.
        if self.target_energy == 0.0 && energy.is_finite() {
            self.target_energy = energy.max(UNITS_OF_ROUNDING * candidate.epsilon * candidate.value.abs());
        }
        // The probe was too long, or left the region where the objective is defined. Shorten it and learn nothing.
        if energy.is_nan() || energy > OVERSHOOT * self.target_energy {
            for amplitude in &mut self.amplitudes {
                *amplitude /= MOST_GROWTH.sqrt();
            }
            return;
        }

        let variable_count = step.len() as f64;
        for (k, amplitude) in self.amplitudes.iter_mut().enumerate() {
            let curvature = &mut self.curvatures[k];
            if energy > 0.0 {
                *curvature = curvature.max(change[k] * (change[k] / energy));
            }
            // A variable that has shown no curvature yet is probed with a far longer step next time.
            let mut growth = MOST_GROWTH;
            if *curvature > 0.0 {
                // Move halfway, on a log scale, to the amplitude at which all variables would contribute equally.
                let balanced = (self.target_energy / *curvature).sqrt() / variable_count;
                growth = (balanced / *amplitude).sqrt().clamp(MOST_GROWTH.recip(), MOST_GROWTH);
            }
            *amplitude *= growth;
            if !candidate.is_flat[k] {
                *amplitude = amplitude.min(LONGEST_CURVED_PROBE * candidate.magnitudes[k]);
            }
        }
    }

    /// Whether the Newton step in each single variable is within the tolerance, or would gain no more than rounding
    /// error at the machine epsilon `epsilon`.
    pub fn is_stationary(&self, candidate: &Candidate, epsilon: f64) -> bool {
        // The curvature bounds can be too low by a factor of up to the number of variables, which makes the steps look
        // too long. So the tolerance is widened, the more so the more variables there are.
        let tolerance = 30.0 * (self.curvatures.len() as f64).sqrt() * candidate.tolerance;
        let floor = rounding_floor(candidate.value, self.curvatures.iter().copied(), &candidate.magnitudes, epsilon);
        (0..self.curvatures.len()).all(|k| {
            let derivative = candidate.gradient[k].abs();
            let mut step = derivative / self.curvatures[k];
            if !candidate.is_flat[k] {
                // If the objective ignores a direction, its derivative and curvature are both rounding error, and their
                // ratio can be huge. So on a curved manifold the step is capped at the magnitude of the point's
                // coordinates.
                step = step.min(candidate.magnitudes[k]);
            }
            // The tolerance is relative for a variable that has always been smaller than 1, and absolute otherwise.
            let is_short = step <= tolerance * candidate.largest_magnitudes[k].min(1.0);
            derivative == 0.0 || is_short || step * derivative <= floor
        })
    }

    /// An estimate of the inverse of the Hessian's diagonal, up to a factor, if any probe showed curvature.
    pub fn inverse_diagonal(&self) -> Option<Vec<f64>> {
        // A variable that showed no curvature is given the least positive one, so that its inverse is finite.
        let least = self.curvatures.iter().copied().filter(|&curvature| curvature > 0.0).reduce(f64::min)?;
        Some(self.curvatures.iter().map(|curvature| curvature.max(least).recip()).collect())
    }
}
