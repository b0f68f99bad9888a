//! A function along one line, at steps of all sizes, and what that says of a claimed slope.
//!
//! No one step suits every function: a long one errs by truncation and a short one by rounding. Central
//! differences at neighbouring steps show which are good, and how good (Ridders 1982).

/// Each step is a quarter of the one before.
const RATIO: f64 = 4.0;
/// A slope is uncertain by 30 times the least disagreement of neighbouring estimates, which may be small by luck.
const CAUTION: f64 = 30.0;

/// From a quarter of `magnitude`, or of 1, to where only rounding is left.
pub(super) fn steps(magnitude: f64) -> Vec<f64> {
    let shortest = (1e-15 * magnitude).max(1e-12);
    let steps = std::iter::successors(Some(magnitude.max(1.0) / RATIO), |step| Some(step / RATIO));
    steps.take_while(|&step| step >= shortest).collect()
}

/// The values at one step forwards and backwards.
#[derive(Clone, Copy)]
pub(super) struct Rung {
    pub step: f64,
    pub ahead: f64,
    pub behind: f64,
}

pub(super) struct Ladder {
    value: f64,
    /// From the longest step.
    rungs: Vec<Rung>,
    /// Richardson's extrapolation of the central differences of each two rungs.
    estimates: Vec<f64>,
    /// The best of them; NaN if the function is undefined all around.
    pub slope: f64,
    pub uncertainty: f64,
    /// The slope's change over a short step, which gives it a scale at a stationary point too.
    pub nearby_slope: f64,
    /// The uncertainty of a value.
    noise: f64,
}

impl Ladder {
    /// For a function that has this `value` at a centre of this `magnitude`, and is computed to a relative `epsilon`.
    pub fn new(value: f64, magnitude: f64, rungs: Vec<Rung>, epsilon: f64) -> Self {
        // Equal values mean that the step was lost to rounding, unless the function is symmetric.
        let is_symmetric = rungs.iter().all(|rung| rung.ahead == rung.behind || (rung.ahead - rung.behind).is_nan());
        let central = |rung: &Rung| {
            if rung.ahead == rung.behind && !is_symmetric {
                f64::NAN
            } else {
                (rung.ahead - rung.behind) / (2.0 * rung.step)
            }
        };
        let weight = RATIO * RATIO;
        let estimates: Vec<f64> =
            rungs.windows(2).map(|pair| (weight * central(&pair[1]) - central(&pair[0])) / (weight - 1.0)).collect();

        let mut ladder = Self {
            value,
            rungs,
            estimates,
            slope: f64::NAN,
            uncertainty: f64::INFINITY,
            nearby_slope: 0.0,
            noise: 0.0,
        };
        let mut curvature = 0.0;
        for (pair, rung) in ladder.estimates.windows(2).zip(&ladder.rungs[1..]) {
            let rounding = epsilon * rung.ahead.abs().max(rung.behind.abs()) / rung.step;
            let uncertainty = CAUTION * (pair[0] - pair[1]).abs() + rounding;
            if uncertainty < ladder.uncertainty {
                (ladder.slope, ladder.uncertainty, ladder.noise) = (pair[0], uncertainty, uncertainty * rung.step);
                curvature = (rung.ahead - 2.0 * value + rung.behind).abs() / (rung.step * rung.step);
                ladder.nearby_slope = curvature * (0.1 * rung.step).max(epsilon.sqrt() * magnitude);
            }
        }
        // The centre itself is rounded.
        ladder.uncertainty += CAUTION * epsilon * magnitude * curvature;
        if ladder.slope.is_nan() && ladder.rungs.iter().any(|rung| rung.ahead == rung.behind) {
            // It is level but for a few steps, so its slope is lost in the rounding of the longest that is level.
            let level = ladder.rungs.iter().find(|rung| rung.ahead == rung.behind).map_or(1.0, |rung| rung.step);
            // A value of 0 may be terms of size 1 that have cancelled, as in log(1 + exp(x)).
            ladder.noise = CAUTION * epsilon * if value == 0.0 { 1.0 } else { value.abs() };
            (ladder.slope, ladder.uncertainty) = (0.0, ladder.noise / level);
            ladder.estimates.push(0.0);
        }
        ladder
    }

    /// How far a claimed slope is from the nearest estimate, beyond the uncertainty.
    pub fn miss(&self, claim: f64) -> f64 {
        let nearest = self.estimates.iter().map(|estimate| (estimate - claim).abs()).fold(f64::INFINITY, f64::min);
        (nearest - self.uncertainty).max(0.0)
    }

    /// The remainder `|f(h) − f(0) − h f'|` must fall like h². This is by how much its log-log slope is below 2,
    /// at the shortest steps at which it is well above rounding and above an error of `allowed` in the slope.
    pub fn taylor_shortfall(&self, claim: f64, allowed: f64) -> f64 {
        const STEPS_JUDGED: usize = 4;
        let remainder = |rung: &Rung| (rung.ahead - self.value - rung.step * claim).abs();
        let is_visible =
            |rung: &&Rung| remainder(rung) > 10.0 * (self.noise + rung.step * (allowed + self.uncertainty));
        let defined = self.rungs.iter().filter(|rung| rung.ahead.is_finite());
        let remainders: Vec<f64> = defined.take_while(is_visible).map(remainder).collect();
        let Some(last) = remainders.last_chunk::<STEPS_JUDGED>() else { return 0.0 };
        let steepest = last.windows(2).map(|pair| (pair[0] / pair[1]).log(RATIO)).fold(f64::NEG_INFINITY, f64::max);
        (2.0 - steepest).max(0.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn ladder(function: impl Fn(f64) -> f64) -> Ladder {
        let rung = |step: f64| Rung { step, ahead: function(step), behind: function(-step) };
        Ladder::new(function(0.0), 0.0, steps(1.0).into_iter().map(rung).collect(), f64::EPSILON)
    }

    #[test]
    fn a_slope_is_found_at_any_scale_and_a_slightly_wrong_one_is_missed() {
        for frequency in [1e-3, 1.0, 1e6] {
            let (found, slope) = (ladder(|x| (frequency * x + 1.0).sin()), frequency * 1f64.cos());
            assert!(found.miss(slope) < 1e-9 * slope && found.miss(slope * (1.0 + 1e-5)) > 9e-6 * slope);
            assert!(found.taylor_shortfall(slope, 1e-6 * slope) < 0.1);
        }
    }

    #[test]
    fn a_kink_passes_central_differences_and_fails_taylors_test() {
        let kink = ladder(f64::abs);
        assert!(kink.miss(0.0) == 0.0 && kink.taylor_shortfall(0.0, 0.0) > 0.9);
    }
}
