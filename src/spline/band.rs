//! Bayesian credible bands for a smoothing spline (Wahba 1983).
//!
//! The prior is a path whose acceleration is white noise of variance σ², the process variance. With the spline's
//! roughness penalty λ, the observation noise then has variance λσ². Posterior variances are given in units of σ². The
//! unit of time is the median spacing between observations.
//!
//! A knot is the spline's position and velocity at the time of an observation. An interval longer than 1 contains a gap
//! in the data. Across a gap the velocity is modelled as decaying, which pulls the curve towards the chord, the
//! straight line between the two knots.

use super::flat::{FlatSeries, FlatSpline, Posterior};
use super::gaps::decay_factor;
use nalgebra::Vector2;
use statrs::distribution::{ContinuousCDF, FisherSnedecor};

/// The denominator degrees of freedom of the F distribution are capped at this, where σ² is as good as known.
const MAX_DEGREES_OF_FREEDOM: f64 = 1e4;

/// The estimate of σ², as a sum of squares and its degrees of freedom.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct ProcessVariance {
    sum_of_squares: f64,
    degrees_of_freedom: f64,
}

impl ProcessVariance {
    /// Pools one fitted series into the estimate. An interpolant has no residuals, so the Kalman filter's innovations
    /// are used instead.
    pub fn add(&mut self, series: &FlatSeries, spline: &FlatSpline, penalty: f64) {
        let count = series.times.len() as f64;
        let dimension = series.dimension() as f64;
        if penalty > 0.0 {
            self.sum_of_squares += series.weighted_squares(spline) / penalty;
            self.degrees_of_freedom += (count - spline.hat_trace) * dimension;
        } else {
            self.sum_of_squares += spline.innovation_squares;
            self.degrees_of_freedom += (count - 2.0) * dimension;
        }
    }

    /// Multiplied by a posterior variance, this gives the squared radius of the ball that holds the true curve with
    /// this `probability`. It comes from the F distribution, and is NaN if there are too few observations to estimate
    /// σ².
    pub fn squared_radius(&self, dimension: usize, probability: f64) -> f64 {
        match FisherSnedecor::new(dimension as f64, self.degrees_of_freedom.min(MAX_DEGREES_OF_FREEDOM)) {
            Ok(distribution) if self.degrees_of_freedom >= 0.5 => {
                dimension as f64 * distribution.inverse_cdf(probability) * self.sum_of_squares / self.degrees_of_freedom
            }
            _ => f64::NAN,
        }
    }
}

/// The posterior variance of each coordinate at a `fraction` of the interval between two knots, which lasts `length`.
/// Across a gap, the velocity decays at `rate`.
pub(super) fn variance(start: &Posterior, end: &Posterior, length: f64, fraction: f64, rate: f64) -> f64 {
    // The curve is a linear combination of both knots' positions and velocities: cubic Hermite interpolation, with its
    // deviation from the chord damped.
    let parabola = fraction * (1.0 - fraction);
    let damped_parabola = decay_factor(rate, length) * parabola;
    let end_position_weight = fraction + damped_parabola * (2.0 * fraction - 1.0);
    let start_weights = Vector2::new(1.0 - end_position_weight, damped_parabola * length * (1.0 - fraction));
    let end_weights = Vector2::new(end_position_weight, -damped_parabola * length * fraction);
    let from_knots = start_weights.dot(&(start.covariance * start_weights))
        + 2.0 * start_weights.dot(&(start.cross_covariance * end_weights))
        + end_weights.dot(&(end.covariance * end_weights));

    // Given both knots, the path between them is a bridge of integrated Brownian motion. Once the velocity has decayed,
    // it is a Brownian bridge, whose variance grows more slowly.
    let mut bridge_variance = (length * parabola).powi(3) / 3.0;
    if rate > 0.0 && length > 1.0 {
        // The data cannot resolve a decay faster than one spacing, so the rate is capped at 1. The velocity decays only
        // during the gap, which is `length − 1` of the interval.
        let effective_rate = rate.min(1.0) * (length - 1.0) / length;
        bridge_variance = bridge_variance.min(length * parabola / (effective_rate * effective_rate));
    }
    from_knots.max(0.0) + bridge_variance
}
