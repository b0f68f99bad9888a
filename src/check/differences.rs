//! Estimates the derivative of a function of one variable, with an error bound, and tests a claimed derivative. The
//! function is another function restricted to a line through a point, the centre, which has the parameter 0. The
//! derivative there is also called the slope.
//!
//! No single step size suits every function: a long step has truncation error, and a short one has rounding error. So
//! central differences are taken at a geometric sequence of steps, and improved by Richardson extrapolation. An
//! estimate's error bound comes from its disagreement with the next estimate and from rounding, and the estimate with
//! the least bound is chosen (compare Ridders 1982).

/// The ratio of each step to the next.
const RATIO: f64 = 4.0;
/// Error estimates are multiplied by this factor, because two estimates may agree by luck.
const SAFETY_FACTOR: f64 = 30.0;

/// The step sizes, longest first, for a point whose coordinates have this `magnitude`. The shortest step is close to
/// the rounding error of the coordinates, but no shorter than 1e-12.
pub(super) fn steps(magnitude: f64) -> Vec<f64> {
    let shortest = (1e-15 * magnitude).max(1e-12);
    let steps = std::iter::successors(Some(magnitude.max(1.0) / RATIO), |step| Some(step / RATIO));
    steps.take_while(|&step| step >= shortest).collect()
}

/// The function at `+step` and at `−step`.
#[derive(Clone, Copy)]
pub(super) struct StepValues {
    pub step: f64,
    pub ahead: f64,
    pub behind: f64,
}

/// The finite differences of a function around 0.
pub(super) struct LineDifferences {
    /// The function at 0.
    value: f64,
    /// Longest step first.
    samples: Vec<StepValues>,
    /// The derivative by Richardson extrapolation, for each pair of neighbouring steps.
    estimates: Vec<f64>,
    /// The best estimate, or NaN if the function is undefined at every step.
    pub slope: f64,
    /// The error bound of `slope`.
    pub uncertainty: f64,
    /// The change of the derivative over a short step. It provides a scale where the derivative itself is 0.
    pub nearby_slope: f64,
    /// The error bound of one value of the function.
    noise: f64,
}

impl LineDifferences {
    /// `value` is the function at the centre, whose coordinates have the size `magnitude`. `epsilon` is the function's
    /// machine epsilon.
    pub fn new(value: f64, magnitude: f64, samples: Vec<StepValues>, epsilon: f64) -> Self {
        // If f(h) = f(−h) at every step, the function is symmetric and its derivative is 0. Otherwise, equal values at
        // one step mean that the difference was lost to rounding, and that step is ignored.
        // A step at which the function is undefined (NaN) does not count against symmetry.
        let is_symmetric =
            samples.iter().all(|sample| sample.ahead == sample.behind || (sample.ahead - sample.behind).is_nan());
        let central = |sample: &StepValues| {
            if sample.ahead == sample.behind && !is_symmetric {
                f64::NAN
            } else {
                (sample.ahead - sample.behind) / (2.0 * sample.step)
            }
        };
        // The error of a central difference is proportional to the squared step, so this weighting cancels it.
        let weight = RATIO * RATIO;
        let estimates: Vec<f64> =
            samples.windows(2).map(|pair| (weight * central(&pair[1]) - central(&pair[0])) / (weight - 1.0)).collect();

        let mut line = Self {
            value,
            samples,
            estimates,
            slope: f64::NAN,
            uncertainty: f64::INFINITY,
            nearby_slope: 0.0,
            noise: 0.0,
        };
        let mut curvature = 0.0;
        // `sample` is the shorter of the two steps behind `pair[0]`. A NaN bound fails the comparison and is skipped.
        for (pair, sample) in line.estimates.windows(2).zip(&line.samples[1..]) {
            // The error bound is the disagreement with the next estimate, plus the rounding of the difference quotient.
            let rounding = epsilon * sample.ahead.abs().max(sample.behind.abs()) / sample.step;
            let uncertainty = SAFETY_FACTOR * (pair[0] - pair[1]).abs() + rounding;
            if uncertainty < line.uncertainty {
                line.slope = pair[0];
                line.uncertainty = uncertainty;
                line.noise = uncertainty * sample.step;
                curvature = (sample.ahead - 2.0 * value + sample.behind).abs() / (sample.step * sample.step);
                // A tenth of the chosen step, but long enough to stand out from the rounding of the centre.
                let short_step = (0.1 * sample.step).max(epsilon.sqrt() * magnitude);
                line.nearby_slope = curvature * short_step;
            }
        }
        // Rounding the centre changes the derivative in proportion to the curvature.
        line.uncertainty += SAFETY_FACTOR * epsilon * magnitude * curvature;

        // If rounding has left no usable estimate, take the longest step h with f(h) = f(−h). The slope is then 0, with
        // the uncertainty `noise / h`.
        if line.slope.is_nan()
            && let Some(equal_sample) = line.samples.iter().find(|sample| sample.ahead == sample.behind)
        {
            // A value of exactly 0 may still have the rounding error of a term of size 1, as log(1 + exp(x)) has for
            // very negative x.
            let size_of_terms = if value == 0.0 { 1.0 } else { value.abs() };
            line.noise = SAFETY_FACTOR * epsilon * size_of_terms;
            line.slope = 0.0;
            line.uncertainty = line.noise / equal_sample.step;
            // `excess_error` compares a claim with the estimates, so this slope must be among them.
            line.estimates.push(0.0);
        }
        line
    }

    /// How far a claimed slope is from the nearest estimate, beyond the uncertainty.
    pub fn excess_error(&self, claim: f64) -> f64 {
        let nearest = self.estimates.iter().map(|estimate| (estimate - claim).abs()).fold(f64::INFINITY, f64::min);
        (nearest - self.uncertainty).max(0.0)
    }

    /// The Taylor remainder test: if the claimed derivative is right, `|f(h) − f(0) − h f'|` falls like h².
    ///
    /// Returns by how much the observed order of convergence is below 2. `allowed` is the error that the claimed
    /// derivative may have. The order is measured at the shortest steps whose remainder is well above both the noise
    /// and `h × allowed`. If there are too few such steps, the result is 0.
    pub fn taylor_shortfall(&self, claim: f64, allowed: f64) -> f64 {
        // The best of the orders between these steps counts, since a remainder can vanish by chance at one step.
        const STEPS_JUDGED: usize = 4;
        let remainder = |sample: &StepValues| (sample.ahead - self.value - sample.step * claim).abs();
        let is_visible =
            |sample: &&StepValues| remainder(sample) > 10.0 * (self.noise + sample.step * (allowed + self.uncertainty));
        let defined = self.samples.iter().filter(|sample| sample.ahead.is_finite());
        let remainders: Vec<f64> = defined.take_while(is_visible).map(remainder).collect();
        let Some(last) = remainders.last_chunk::<STEPS_JUDGED>() else { return 0.0 };
        let best_order = last.windows(2).map(|pair| (pair[0] / pair[1]).log(RATIO)).fold(f64::NEG_INFINITY, f64::max);
        (2.0 - best_order).max(0.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Samples `function` around the centre 0, in f64.
    fn line(function: impl Fn(f64) -> f64) -> LineDifferences {
        let sample = |step: f64| StepValues { step, ahead: function(step), behind: function(-step) };
        LineDifferences::new(function(0.0), 0.0, steps(1.0).into_iter().map(sample).collect(), f64::EPSILON)
    }

    #[test]
    fn the_true_slope_passes_at_any_scale_and_a_slightly_wrong_one_fails() {
        for frequency in [1e-3, 1.0, 1e6] {
            let (found, slope) = (line(|x| (frequency * x + 1.0).sin()), frequency * 1f64.cos());
            // A claim that is off by 1e-5 must show at least nine tenths of that error.
            assert!(
                found.excess_error(slope) < 1e-9 * slope && found.excess_error(slope * (1.0 + 1e-5)) > 9e-6 * slope
            );
            assert!(found.taylor_shortfall(slope, 1e-6 * slope) < 0.1);
        }
    }

    #[test]
    fn a_kink_passes_central_differences_and_fails_taylors_test() {
        // Every central difference of |x| is 0. The remainder |h| has order 1, which is 1 short of 2.
        let kink = line(f64::abs);
        assert!(kink.excess_error(0.0) == 0.0 && kink.taylor_shortfall(0.0, 0.0) > 0.9);
    }
}
