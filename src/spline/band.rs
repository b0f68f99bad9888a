//! How sure a spline is: the posterior of the path whose acceleration is white noise (Wahba 1983).

use super::flat::{Posterior, Smoothed, Track};
use super::gaps::fading_share;
use nalgebra::Vector2;
use statrs::distribution::{ContinuousCDF, FisherSnedecor};

/// Beyond these degrees of freedom, an estimated scale is as good as known.
const MOST_FREEDOM: f64 = 1e4;

/// An estimate of the variance that acceleration builds up in unit time, which is the posterior's unit.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Scale {
    squares: f64,
    freedom: f64,
}

impl Scale {
    /// Under a penalty λ the noise is λ times this variance, and the residuals show it. An interpolant has only its
    /// innovations to go by.
    pub fn add(&mut self, track: &Track, smoothed: &Smoothed, penalty: f64) {
        let (count, dimension) = (track.times.len() as f64, track.dimension() as f64);
        if penalty > 0.0 {
            self.squares += track.weighted_squares(smoothed) / penalty;
            self.freedom += (count - smoothed.leverage) * dimension;
        } else {
            self.squares += smoothed.innovation_squares;
            self.freedom += (count - 2.0) * dimension;
        }
    }

    /// The squared radius that holds the truth with this `probability`, where the posterior's variance is 1. It is NaN
    /// if the observations are too few to show a scale.
    pub fn squared_radius(&self, dimension: usize, probability: f64) -> f64 {
        match FisherSnedecor::new(dimension as f64, self.freedom.min(MOST_FREEDOM)) {
            Ok(ratio) if self.freedom >= 0.5 => {
                dimension as f64 * ratio.inverse_cdf(probability) * self.squares / self.freedom
            }
            _ => f64::NAN,
        }
    }
}

/// The variance of each coordinate at a `fraction` of the interval between two knots, with the velocity fading at `rate`.
pub(super) fn variance(start: &Posterior, end: &Posterior, length: f64, fraction: f64, rate: f64) -> f64 {
    // The curve is linear in its knots: the chord, and a share of Hermite's cubic beyond that.
    let spread = fraction * (1.0 - fraction);
    let bulge = fading_share(rate, length) * spread;
    let on_end_position = fraction + bulge * (2.0 * fraction - 1.0);
    let on_start = Vector2::new(1.0 - on_end_position, bulge * length * (1.0 - fraction));
    let on_end = Vector2::new(on_end_position, -bulge * length * fraction);
    let from_knots = on_start.dot(&(start.covariance * on_start))
        + 2.0 * on_start.dot(&(start.with_next * on_end))
        + on_end.dot(&(end.covariance * on_end));

    // Between known knots the path still wanders: with the cube of time, or once its velocity has faded, as Brownian motion.
    let mut wandering = (length * spread).powi(3) / 3.0;
    if rate > 0.0 && length > 1.0 {
        // The observations cannot show a velocity that fades within one spacing.
        let faded_rate = rate.min(1.0) * (length - 1.0) / length;
        wandering = wandering.min(length * spread / (faded_rate * faded_rate));
    }
    from_knots.max(0.0) + wandering
}
