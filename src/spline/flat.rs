//! The cubic smoothing spline in flat space, which minimises `Σ w |y − x(t)|² + λ ∫ |x''|²`.
//!
//! It is the best estimate of a path whose acceleration is white noise, so a Kalman filter and a
//! backward sweep find it in linear time. Unlike the usual band matrix, they stay exact from
//! λ = 0 to the straight line, and for times that nearly coincide.

use nalgebra::{Matrix2, Vector2};

/// At least two observations.
#[derive(Clone, Copy)]
pub(super) struct Track<'a> {
    pub times: &'a [f64],
    pub weights: &'a [f64],
    /// One observation after another.
    pub positions: &'a [f64],
}

/// Some of a track's observations.
pub(super) struct Excerpt {
    times: Vec<f64>,
    weights: Vec<f64>,
    positions: Vec<f64>,
}

impl Excerpt {
    pub fn track(&self) -> Track<'_> {
        Track { times: &self.times, weights: &self.weights, positions: &self.positions }
    }
}

/// A spline's knots, laid out like its track's positions, and what judges its penalty.
#[derive(Default)]
pub(super) struct Smoothed {
    pub positions: Vec<f64>,
    pub velocities: Vec<f64>,
    /// The sum of squares of the filter's innovations, each over its variance.
    pub innovation_squares: f64,
    pub log_variances: f64,
    /// The trace of the hat matrix.
    pub leverage: f64,
}

/// The covariance of one coordinate's position and velocity at a knot, given all observations.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Posterior {
    pub covariance: Matrix2<f64>,
    /// With those at the next knot.
    pub with_next: Matrix2<f64>,
}

/// What the filter knows after an observation. It does not depend on the positions.
struct Belief {
    /// Of position and velocity.
    covariance: Matrix2<f64>,
    /// Kept apart, since it cancels in the entries.
    determinant: f64,
}

/// How one observation after the second enters.
struct Gains {
    forward: Vector2<f64>,
    variance: f64,
    /// Takes a correction of its prediction back to the knot before.
    backward: Matrix2<f64>,
    /// The covariance of the knot before, were this one known.
    left_open: Matrix2<f64>,
}

/// What the forward filter leaves for the backward sweep.
struct Filtered {
    gains: Vec<Gains>,
    /// How the first observation corrects the second knot, once that is carried back.
    first_gain: Vector2<f64>,
    last_covariance: Matrix2<f64>,
}

fn coasting(time: f64) -> Matrix2<f64> {
    Matrix2::new(1.0, time, 0.0, 1.0)
}

/// The covariance that white acceleration builds up.
fn wandering(time: f64) -> Matrix2<f64> {
    Matrix2::new(time.powi(3) / 3.0, time * time / 2.0, time * time / 2.0, time)
}

impl Belief {
    /// At the second observation, from the first two alone.
    fn first(time: f64, noises: [f64; 2]) -> Self {
        let [before, own] = noises;
        let of_velocity = (before + own) / (time * time) + time / 3.0;
        Self {
            covariance: Matrix2::new(own, own / time, own / time, of_velocity),
            determinant: own * (before / (time * time) + time / 3.0),
        }
    }

    /// Takes in an observation `time` later.
    fn advance(&mut self, time: f64, noise: f64) -> Gains {
        let (known, added) = (self.covariance, wandering(time));
        let ahead = coasting(time) * known * coasting(time).transpose() + added;
        let determinant =
            self.determinant + time * (known.m11 + time * (known.m12 + time * (known.m22 / 3.0 + time / 12.0)));
        let variance = ahead.m11 + noise;
        let (kept, of_velocity) = (noise / variance, (ahead.m22 * noise + determinant) / variance);
        self.covariance = Matrix2::new(ahead.m11 * kept, ahead.m12 * kept, ahead.m12 * kept, of_velocity);
        self.determinant = determinant * kept;

        let inverse = Matrix2::new(ahead.m22, -ahead.m12, -ahead.m12, ahead.m11) / determinant;
        let backward = coasting(-time) * (Matrix2::identity() - added * inverse);
        let left_open = backward * added * coasting(-time).transpose();
        Gains { forward: ahead.column(0) / variance, variance, backward, left_open }
    }
}

impl Track<'_> {
    pub fn dimension(&self) -> usize {
        self.positions.len() / self.times.len()
    }

    pub fn position(&self, index: usize) -> &[f64] {
        &self.positions[index * self.dimension()..][..self.dimension()]
    }

    pub fn select(&self, indices: &[usize]) -> Excerpt {
        Excerpt {
            times: indices.iter().map(|&index| self.times[index]).collect(),
            weights: indices.iter().map(|&index| self.weights[index]).collect(),
            positions: indices.iter().flat_map(|&index| self.position(index)).copied().collect(),
        }
    }

    /// The time from the observation before.
    fn spacing(&self, index: usize) -> f64 {
        self.times[index] - self.times[index - 1]
    }

    fn filter(&self, penalty: f64) -> Filtered {
        let noise = |index: usize| penalty / self.weights[index];
        let mut belief = Belief::first(self.spacing(1), [noise(0), noise(1)]);
        let gains = (2..self.times.len()).map(|index| belief.advance(self.spacing(index), noise(index))).collect();
        let back = wandering(self.spacing(1));
        let first_gain = Vector2::new(back.m11, -back.m12) / (back.m11 + noise(0));
        Filtered { gains, first_gain, last_covariance: belief.covariance }
    }

    pub fn smooth(&self, penalty: f64) -> Smoothed {
        let (count, dimension) = (self.times.len(), self.dimension());
        let noise = |index: usize| penalty / self.weights[index];
        let filtered = self.filter(penalty);
        let Filtered { gains, first_gain, .. } = &filtered;

        let mut leverage = 0.0;
        self.sweep_back(&filtered, |knot, posterior| {
            leverage += if penalty > 0.0 { (posterior.covariance.m11 / noise(knot)).clamp(0.0, 1.0) } else { 1.0 };
        });
        let mut smoothed = Smoothed {
            positions: vec![0.0; self.positions.len()],
            velocities: vec![0.0; self.positions.len()],
            innovation_squares: 0.0,
            log_variances: gains.iter().map(|gains| gains.variance.ln()).sum(),
            leverage,
        };
        let mut knots = vec![Vector2::zeros(); count];
        for k in 0..dimension {
            let observed = |index: usize| self.positions[index * dimension + k];
            knots[1] = Vector2::new(observed(1), (observed(1) - observed(0)) / self.spacing(1));
            for (index, gains) in (2..).zip(gains) {
                let ahead = coasting(self.spacing(index)) * knots[index - 1];
                knots[index] = ahead + gains.forward * (observed(index) - ahead.x);
                smoothed.innovation_squares += (observed(index) - ahead.x).powi(2) / gains.variance;
            }
            for (index, gains) in (2..count).zip(gains).rev() {
                let correction = knots[index] - coasting(self.spacing(index)) * knots[index - 1];
                knots[index - 1] += gains.backward * correction;
            }
            let behind = coasting(-self.spacing(1)) * knots[1];
            knots[0] = behind + first_gain * (observed(0) - behind.x);
            for (index, knot) in knots.iter().enumerate() {
                smoothed.positions[index * dimension + k] = knot.x;
                smoothed.velocities[index * dimension + k] = knot.y;
            }
        }
        smoothed
    }

    /// The backward sweep of Rauch, Tung and Striebel. It gives `visit` each knot's posterior, from the last.
    fn sweep_back(&self, filtered: &Filtered, mut visit: impl FnMut(usize, Posterior)) {
        let mut covariance = filtered.last_covariance;
        visit(self.times.len() - 1, Posterior { covariance, with_next: Matrix2::zeros() });
        let mut step_back = |knot: usize, backward: Matrix2<f64>, left_open: Matrix2<f64>| {
            let with_next = backward * covariance;
            covariance = left_open + with_next * backward.transpose();
            visit(knot, Posterior { covariance, with_next });
        };
        for (knot, gains) in (1..self.times.len() - 1).zip(&filtered.gains).rev() {
            step_back(knot, gains.backward, gains.left_open);
        }
        let back = coasting(-self.spacing(1));
        let correction = Matrix2::new(1.0 - filtered.first_gain.x, 0.0, -filtered.first_gain.y, 1.0);
        step_back(0, correction * back, correction * back * wandering(self.spacing(1)) * back.transpose());
    }

    pub fn posteriors(&self, penalty: f64) -> Vec<Posterior> {
        let mut posteriors = vec![Posterior::default(); self.times.len()];
        self.sweep_back(&self.filter(penalty), |knot, posterior| posteriors[knot] = posterior);
        posteriors
    }

    /// `Σ w |y − x(t)|²`
    pub fn weighted_squares(&self, smoothed: &Smoothed) -> f64 {
        self.residuals(smoothed).zip(self.weights).map(|(residual, weight)| weight * residual * residual).sum()
    }

    /// The distance of each observation from its knot.
    pub fn residuals<'a>(&'a self, smoothed: &'a Smoothed) -> impl Iterator<Item = f64> + 'a {
        let pairs =
            self.positions.chunks_exact(self.dimension()).zip(smoothed.positions.chunks_exact(self.dimension()));
        pairs.map(|(observed, knot)| observed.iter().zip(knot).map(|(a, b)| (a - b) * (a - b)).sum::<f64>().sqrt())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::assert_close;
    use crate::util::linalg::Matrix;
    use crate::util::random::Random;

    /// Reinsch's `(W + λ Q R⁻¹ Qᵀ)⁻¹ W`.
    fn hat_matrix(times: &[f64], weights: &[f64], penalty: f64) -> Matrix {
        let (count, h) = (times.len(), |k: usize| times[k + 1] - times[k]);
        let q = Matrix::from_fn(count, count - 2, |i, j| match i.wrapping_sub(j) {
            0 => 1.0 / h(j),
            1 => -1.0 / h(j) - 1.0 / h(j + 1),
            2 => 1.0 / h(j + 1),
            _ => 0.0,
        });
        let r = Matrix::from_fn(count - 2, count - 2, |i, j| match i.abs_diff(j) {
            0 => (h(i) + h(i + 1)) / 3.0,
            1 => h(i.max(j)) / 6.0,
            _ => 0.0,
        });
        let w = Matrix::from_diagonal(&weights.to_vec().into());
        (&w + &q * r.try_inverse().unwrap() * q.transpose() * penalty).try_inverse().unwrap() * w
    }

    #[test]
    fn it_is_reinschs_spline_for_any_times_weights_and_penalty() {
        let mut random = Random::new(0);
        for (count, penalty) in [(3, 1.0), (4, 0.0), (9, 0.01), (12, 3.0), (12, 1e4)] {
            let times: Vec<f64> = (0..count).map(|k| k as f64 + 0.8 * random.uniform()).collect();
            let (weights, positions) =
                ((0..count).map(|_| 0.2 + random.uniform()).collect::<Vec<_>>(), random.normals(count, 1.0));
            let (found, hat) = (
                Track { times: &times, weights: &weights, positions: &positions }.smooth(penalty),
                hat_matrix(&times, &weights, penalty),
            );
            assert_close(&found.positions, (&hat * Matrix::from_vec(count, 1, positions)).as_slice(), 1e-8);
            assert_close(&[found.leverage], &[hat.trace()], 1e-8);
        }
    }

    #[test]
    fn the_variance_between_knots_is_that_of_a_knot_there_without_weight() {
        let times = [0.0, 1.0, 2.5, 6.0, 7.0, 8.0];
        let weights = [1.0, 2.0, 0.5, 1.0, 3.0, 1.0];
        let knots = Track { times: &times, weights: &weights, positions: &[0.0; 6] }.posteriors(0.7);
        for (interval, fraction) in [(0, 0.5), (2, 0.2), (4, 0.9)] {
            let length = times[interval + 1] - times[interval];
            let (mut times, mut weights) = (times.to_vec(), weights.to_vec());
            times.insert(interval + 1, times[interval] + fraction * length);
            weights.insert(interval + 1, 1e-7);
            // The posterior covariance is λ times the hat matrix over the weights.
            let expected = 0.7 * hat_matrix(&times, &weights, 0.7)[(interval + 1, interval + 1)] / 1e-7;
            let found = super::super::band::variance(&knots[interval], &knots[interval + 1], length, fraction, 0.0);
            assert_close(&[found], &[expected], 1e-5);
        }
    }

    #[test]
    fn a_line_survives_times_that_nearly_coincide() {
        let times = [0.0, 1e-8, 1.0, 2.0, 2.0 + 1e-8, 3.0];
        for penalty in [0.0, 1.0, 1e12] {
            let found =
                Track { times: &times, weights: &[1.0; 6], positions: &times.map(|time| 2.0 * time) }.smooth(penalty);
            assert_close(&found.velocities, &[2.0; 6], 1e-6);
        }
    }
}
