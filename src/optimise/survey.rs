//! Confirms that a point is stationary, whatever the scaling of the variables.
//!
//! A short L-BFGS step does not show that: its secants may have seen only the stiff directions. So we take a few
//! tiny random steps `s`, and see the change `y` of the gradient. By the Cauchy-Schwarz inequality,
//!
//! ```text
//! H_ii ≥ y_i² / sᵀy
//! ```
//!
//! bounds the Hessian's diagonal from below, and so bounds from above what moving one variable could gain. A bound
//! is tight once its variable has its share of `sᵀy`. So the steps' entries are equilibrated as we go (Ruiz 2001).

use crate::util::random::Random;

/// Enough for scales that differ by 1e12.
const MOST_PROBES: u64 = 12;
/// The most that an entry of the probes grows or shrinks from one to the next.
const MOST_GROWTH: f64 = 1e3;
/// On a curved factor, a probe stays below this share of the point's magnitude.
const LONGEST_CURVED_PROBE: f64 = 1e-2;
/// A probe whose `sᵀy` is this many times its aim has left the neighbourhood.
const OVERSHOOT: f64 = 1e4;
/// Values and coordinates are trusted to 50 units in their last place.
const UNITS_OF_ROUNDING: f64 = 50.0;

/// What is known at the point, with an entry for each entry of a step.
pub(super) struct Site<'a> {
    pub value: f64,
    pub gradient: &'a [f64],
    /// The size of the coordinates, here and at their largest so far.
    pub magnitudes: Vec<f64>,
    pub reach: &'a [f64],
    pub is_flat: &'a [bool],
    pub epsilon: f64,
    pub tolerance: f64,
}

pub(super) struct Survey {
    /// The size of each entry of the next probe.
    amplitudes: Vec<f64>,
    /// The lower bounds of the Hessian's diagonal.
    curvatures: Vec<f64>,
    /// The `sᵀy` that probes aim at; 0 until one has shown any.
    aim: f64,
    probes: u64,
}

/// The least gain that values and coordinates of this precision can show.
pub(super) fn rounding_floor(
    value: f64,
    curvatures: impl Iterator<Item = f64>,
    magnitudes: &[f64],
    epsilon: f64,
) -> f64 {
    let share = UNITS_OF_ROUNDING * epsilon;
    let of_coordinates: f64 =
        curvatures.zip(magnitudes).map(|(curvature, size)| curvature * (share * size).powi(2)).sum();
    share * value.abs() + of_coordinates
}

impl Survey {
    pub fn new(site: &Site) -> Self {
        // Well above rounding, and well within any neighbourhood. A variable that has never left 0 has no scale yet.
        let share = site.epsilon.powf(0.6);
        let amplitudes: Vec<f64> =
            site.reach.iter().map(|&reach| share * if reach > 0.0 { reach } else { share }).collect();
        Self { curvatures: vec![0.0; amplitudes.len()], amplitudes, aim: 0.0, probes: 0 }
    }

    pub fn probe(&self) -> Vec<f64> {
        let mut random = Random::new(self.probes);
        self.amplitudes.iter().map(|&amplitude| if random.uniform() < 0.5 { amplitude } else { -amplitude }).collect()
    }

    pub fn is_over(&self) -> bool {
        self.probes == MOST_PROBES
    }

    /// Learns from the `change` of gradient that a probe's `step` made.
    pub fn record(&mut self, site: &Site, step: &[f64], change: &[f64]) {
        self.probes += 1;
        // With absolute terms the bound still holds, and it serves at a saddle too.
        let energy: f64 = step.iter().zip(change).map(|(step, change)| (step * change).abs()).sum();
        if self.aim == 0.0 && energy.is_finite() {
            self.aim = energy.max(UNITS_OF_ROUNDING * site.epsilon * site.value.abs());
        }
        if energy.is_nan() || energy > OVERSHOOT * self.aim {
            self.amplitudes.iter_mut().for_each(|amplitude| *amplitude /= MOST_GROWTH.sqrt());
            return;
        }
        let count = step.len() as f64;
        for (k, amplitude) in self.amplitudes.iter_mut().enumerate() {
            let curvature = &mut self.curvatures[k];
            if energy > 0.0 {
                *curvature = curvature.max(change[k] * (change[k] / energy));
            }
            let mut growth = MOST_GROWTH;
            if *curvature > 0.0 {
                let balanced = (self.aim / *curvature).sqrt() / count;
                growth = (balanced / *amplitude).sqrt().clamp(MOST_GROWTH.recip(), MOST_GROWTH);
            }
            *amplitude *= growth;
            if !site.is_flat[k] {
                *amplitude = amplitude.min(LONGEST_CURVED_PROBE * site.magnitudes[k]);
            }
        }
    }

    /// Whether each variable's Newton step is within the tolerance, or would gain only a relative `epsilon`'s rounding.
    pub fn is_stationary(&self, site: &Site, epsilon: f64) -> bool {
        // The bounds are too low by a factor of up to the number of variables.
        let tolerance = 30.0 * (self.curvatures.len() as f64).sqrt() * site.tolerance;
        let floor = rounding_floor(site.value, self.curvatures.iter().copied(), &site.magnitudes, epsilon);
        (0..self.curvatures.len()).all(|k| {
            let slope = site.gradient[k].abs();
            let mut step = slope / self.curvatures[k];
            if !site.is_flat[k] {
                // A direction in which nothing changes has a slope and a curvature of mere rounding.
                step = step.min(site.magnitudes[k]);
            }
            slope == 0.0 || step <= tolerance * site.reach[k].min(1.0) || step * slope <= floor
        })
    }

    /// An estimate of the inverse of the Hessian's diagonal, up to a factor, if any probe showed curvature.
    pub fn inverse_diagonal(&self) -> Option<Vec<f64>> {
        let least = self.curvatures.iter().copied().filter(|&curvature| curvature > 0.0).reduce(f64::min)?;
        Some(self.curvatures.iter().map(|curvature| curvature.max(least).recip()).collect())
    }
}
