//! The cubic smoothing spline in flat space, which minimises `Σ w |y − x(t)|² + λ ∫ |x''|²`.
//!
//! The observations `y` have times `t` and weights `w`, and λ is the penalty. The spline `x` is the posterior mean of a
//! state-space model whose state is position and velocity, whose acceleration is unit white noise, and whose
//! observations have variance `λ / w`. A Kalman filter and a Rauch–Tung–Striebel (RTS) smoother find it in linear time.
//! Unlike Reinsch's banded system, they stay accurate from λ = 0 to the straight line, and for times that nearly
//! coincide. A knot is the state at the time of an observation.

use nalgebra::{Matrix2, Vector2};

/// Weighted observations in flat space. There are at least two.
#[derive(Clone, Copy)]
pub(super) struct FlatSeries<'a> {
    pub times: &'a [f64],
    pub weights: &'a [f64],
    /// The coordinates of one observation after another.
    pub positions: &'a [f64],
}

/// A copy of some observations of a [`FlatSeries`].
pub(super) struct OwnedSeries {
    times: Vec<f64>,
    weights: Vec<f64>,
    positions: Vec<f64>,
}

impl OwnedSeries {
    pub fn series(&self) -> FlatSeries<'_> {
        FlatSeries { times: &self.times, weights: &self.weights, positions: &self.positions }
    }
}

/// A fitted spline's knots, and the statistics for choosing its penalty. `positions` and `velocities` hold the
/// coordinates of one knot after another.
#[derive(Default)]
pub(super) struct FlatSpline {
    pub positions: Vec<f64>,
    pub velocities: Vec<f64>,
    /// The sum of the squared innovations (the filter's one-step prediction errors), each divided by its variance. It
    /// runs over all coordinates.
    pub innovation_squares: f64,
    /// The sum of the logarithms of the innovations' variances, for one coordinate. All coordinates have the same.
    pub log_variances: f64,
    /// The trace of the hat matrix.
    pub hat_trace: f64,
}

/// The covariance of one coordinate's position and velocity at a knot, given all observations.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Posterior {
    pub covariance: Matrix2<f64>,
    /// The covariance between this knot's state and the next knot's. It is zero at the last knot.
    pub cross_covariance: Matrix2<f64>,
}

/// The filter's uncertainty after an observation. It does not depend on the positions, so all coordinates share it.
struct FilterCovariance {
    covariance: Matrix2<f64>,
    /// Updated separately, because computing it from the entries suffers cancellation.
    determinant: f64,
}

/// The filter's and the smoother's gains for one observation, from the third on.
struct Gains {
    /// The Kalman gain, which turns an innovation into a correction of position and velocity.
    forward: Vector2<f64>,
    /// The variance of the innovation.
    variance: f64,
    /// The RTS gain, which carries a correction of this knot back to the previous knot.
    backward: Matrix2<f64>,
    /// The covariance of the previous knot, given this knot.
    conditional_covariance: Matrix2<f64>,
}

/// What the forward filter leaves for the backward smoother.
struct Filtered {
    gains: Vec<Gains>,
    /// The Kalman gain of the first observation. The filter starts at the second knot, so the first knot is predicted
    /// backwards from the second, and then updated with this gain.
    first_gain: Vector2<f64>,
    /// The filter's covariance at the last knot, where the smoother starts.
    last_covariance: Matrix2<f64>,
}

/// The state's transition matrix, for motion at constant velocity during `time`.
fn transition(time: f64) -> Matrix2<f64> {
    Matrix2::new(1.0, time, 0.0, 1.0)
}

/// The covariance that the white-noise acceleration adds to the state during `time`.
fn process_noise(time: f64) -> Matrix2<f64> {
    Matrix2::new(time.powi(3) / 3.0, time * time / 2.0, time * time / 2.0, time)
}

impl FilterCovariance {
    /// The exact diffuse initialisation: the covariance at the second observation, from the first two alone. They are
    /// `time` apart, and `noises` holds their variances.
    fn first(time: f64, noises: [f64; 2]) -> Self {
        let [first, second] = noises;
        let velocity_variance = (first + second) / (time * time) + time / 3.0;
        Self {
            covariance: Matrix2::new(second, second / time, second / time, velocity_variance),
            determinant: second * (first / (time * time) + time / 3.0),
        }
    }

    /// Predicts `time` ahead, and updates with an observation whose variance is `noise`.
    fn advance(&mut self, time: f64, noise: f64) -> Gains {
        let filtered = self.covariance;
        let added = process_noise(time);
        let predicted = transition(time) * filtered * transition(time).transpose() + added;
        // The determinant of `predicted`, expanded so that no subtraction is needed.
        let determinant = self.determinant
            + time * (filtered.m11 + time * (filtered.m12 + time * (filtered.m22 / 3.0 + time / 12.0)));

        // `m11` is the position's variance, `m22` the velocity's, and `m12` their covariance.
        let variance = predicted.m11 + noise;
        let shrinkage = noise / variance;
        let cross = predicted.m12 * shrinkage;
        let velocity_variance = (predicted.m22 * noise + determinant) / variance;
        self.covariance = Matrix2::new(predicted.m11 * shrinkage, cross, cross, velocity_variance);
        self.determinant = determinant * shrinkage;

        // The RTS gain is `F⁻¹ (I − Q P⁻¹)`, for the transition F, process noise Q and predicted covariance P.
        let inverse = Matrix2::new(predicted.m22, -predicted.m12, -predicted.m12, predicted.m11) / determinant;
        let backward = transition(-time) * (Matrix2::identity() - added * inverse);
        let conditional_covariance = backward * added * transition(-time).transpose();
        Gains { forward: predicted.column(0) / variance, variance, backward, conditional_covariance }
    }
}

impl FlatSeries<'_> {
    pub fn dimension(&self) -> usize {
        self.positions.len() / self.times.len()
    }

    pub fn position(&self, index: usize) -> &[f64] {
        &self.positions[index * self.dimension()..][..self.dimension()]
    }

    pub fn select(&self, indices: &[usize]) -> OwnedSeries {
        OwnedSeries {
            times: indices.iter().map(|&index| self.times[index]).collect(),
            weights: indices.iter().map(|&index| self.weights[index]).collect(),
            positions: indices.iter().flat_map(|&index| self.position(index)).copied().collect(),
        }
    }

    /// The time between the observations `index − 1` and `index`.
    fn spacing(&self, index: usize) -> f64 {
        self.times[index] - self.times[index - 1]
    }

    fn filter(&self, penalty: f64) -> Filtered {
        let noise = |index: usize| penalty / self.weights[index];
        let mut state = FilterCovariance::first(self.spacing(1), [noise(0), noise(1)]);
        let gains = (2..self.times.len()).map(|index| state.advance(self.spacing(index), noise(index))).collect();
        let added = process_noise(self.spacing(1));
        // Predicting backwards in time reverses the sign of the covariance between position and velocity.
        let first_gain = Vector2::new(added.m11, -added.m12) / (added.m11 + noise(0));
        Filtered { gains, first_gain, last_covariance: state.covariance }
    }

    /// The smoothing spline with λ = `penalty`.
    pub fn smooth(&self, penalty: f64) -> FlatSpline {
        let count = self.times.len();
        let dimension = self.dimension();
        let noise = |index: usize| penalty / self.weights[index];
        let filtered = self.filter(penalty);
        let Filtered { gains, first_gain, .. } = &filtered;

        // An observation's leverage is its posterior variance over its noise variance.
        let mut hat_trace = 0.0;
        self.smooth_covariances(&filtered, |knot, posterior| {
            // With λ = 0 the spline interpolates, and every leverage is 1.
            hat_trace += if penalty > 0.0 { (posterior.covariance.m11 / noise(knot)).clamp(0.0, 1.0) } else { 1.0 };
        });
        let mut spline = FlatSpline {
            positions: vec![0.0; self.positions.len()],
            velocities: vec![0.0; self.positions.len()],
            innovation_squares: 0.0,
            log_variances: gains.iter().map(|gains| gains.variance.ln()).sum(),
            hat_trace,
        };
        let mut knots = vec![Vector2::zeros(); count];
        for coordinate in 0..dimension {
            let observed = |index: usize| self.positions[index * dimension + coordinate];

            // Filter forwards. The fields `.x` and `.y` are nalgebra's names for a state's two entries, which are the
            // position and the velocity.
            knots[1] = Vector2::new(observed(1), (observed(1) - observed(0)) / self.spacing(1));
            for (index, gains) in (2..).zip(gains) {
                let predicted = transition(self.spacing(index)) * knots[index - 1];
                knots[index] = predicted + gains.forward * (observed(index) - predicted.x);
                spline.innovation_squares += (observed(index) - predicted.x).powi(2) / gains.variance;
            }

            // Smooth backwards.
            for (index, gains) in (2..count).zip(gains).rev() {
                let correction = knots[index] - transition(self.spacing(index)) * knots[index - 1];
                knots[index - 1] += gains.backward * correction;
            }
            let predicted_first = transition(-self.spacing(1)) * knots[1];
            knots[0] = predicted_first + first_gain * (observed(0) - predicted_first.x);
            for (index, knot) in knots.iter().enumerate() {
                spline.positions[index * dimension + coordinate] = knot.x;
                spline.velocities[index * dimension + coordinate] = knot.y;
            }
        }
        spline
    }

    /// The RTS recursion for the covariances. It calls `visit` with each knot's posterior, from the last to the first.
    fn smooth_covariances(&self, filtered: &Filtered, mut visit: impl FnMut(usize, Posterior)) {
        let mut covariance = filtered.last_covariance;
        visit(self.times.len() - 1, Posterior { covariance, cross_covariance: Matrix2::zeros() });
        let mut step_back = |knot: usize, backward: Matrix2<f64>, conditional_covariance: Matrix2<f64>| {
            let cross_covariance = backward * covariance;
            covariance = conditional_covariance + cross_covariance * backward.transpose();
            visit(knot, Posterior { covariance, cross_covariance });
        };
        // `gains[0]` belongs to observation 2, and its backward gain leads to knot 1.
        for (knot, gains) in (1..self.times.len() - 1).zip(&filtered.gains).rev() {
            step_back(knot, gains.backward, gains.conditional_covariance);
        }

        // The first knot is predicted backwards from the second, and then updated with the first observation.
        let back = transition(-self.spacing(1));
        let correction = Matrix2::new(1.0 - filtered.first_gain.x, 0.0, -filtered.first_gain.y, 1.0);
        step_back(0, correction * back, correction * back * process_noise(self.spacing(1)) * back.transpose());
    }

    pub fn posteriors(&self, penalty: f64) -> Vec<Posterior> {
        let mut posteriors = vec![Posterior::default(); self.times.len()];
        self.smooth_covariances(&self.filter(penalty), |knot, posterior| posteriors[knot] = posterior);
        posteriors
    }

    /// `Σ w |y − x(t)|²`
    pub fn weighted_squares(&self, spline: &FlatSpline) -> f64 {
        self.residuals(spline).zip(self.weights).map(|(residual, weight)| weight * residual * residual).sum()
    }

    /// The distance of each observation from its knot.
    pub fn residuals<'a>(&'a self, spline: &'a FlatSpline) -> impl Iterator<Item = f64> + 'a {
        let pairs = self.positions.chunks_exact(self.dimension()).zip(spline.positions.chunks_exact(self.dimension()));
        pairs.map(|(observed, knot)| observed.iter().zip(knot).map(|(a, b)| (a - b) * (a - b)).sum::<f64>().sqrt())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::assert_close;
    use crate::util::linalg::Matrix;
    use crate::util::random::Random;

    /// The hat matrix in Reinsch's form, `(W + λ Q R⁻¹ Qᵀ)⁻¹ W`. W holds the weights, Q takes second divided
    /// differences, and R is tridiagonal.
    fn hat_matrix(times: &[f64], weights: &[f64], penalty: f64) -> Matrix {
        let count = times.len();
        let h = |k: usize| times[k + 1] - times[k];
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
            let weights: Vec<f64> = (0..count).map(|_| 0.2 + random.uniform()).collect();
            let positions = random.normals(count, 1.0);
            let found = FlatSeries { times: &times, weights: &weights, positions: &positions }.smooth(penalty);
            let hat = hat_matrix(&times, &weights, penalty);
            assert_close(&found.positions, (&hat * Matrix::from_vec(count, 1, positions)).as_slice(), 1e-8);
            assert_close(&[found.hat_trace], &[hat.trace()], 1e-8);
        }
    }

    #[test]
    fn the_variance_between_knots_matches_an_added_observation_of_negligible_weight() {
        let times = [0.0, 1.0, 2.5, 6.0, 7.0, 8.0];
        let weights = [1.0, 2.0, 0.5, 1.0, 3.0, 1.0];
        let penalty = 0.7;
        let negligible_weight = 1e-7;
        let knots = FlatSeries { times: &times, weights: &weights, positions: &[0.0; 6] }.posteriors(penalty);
        for (interval, fraction) in [(0, 0.5), (2, 0.2), (4, 0.9)] {
            let length = times[interval + 1] - times[interval];
            let mut times = times.to_vec();
            let mut weights = weights.to_vec();
            times.insert(interval + 1, times[interval] + fraction * length);
            weights.insert(interval + 1, negligible_weight);
            // The posterior variance at observation i is `λ H_ii / w_i`, where H is the hat matrix.
            let expected =
                penalty * hat_matrix(&times, &weights, penalty)[(interval + 1, interval + 1)] / negligible_weight;
            let decay_rate = 0.0;
            let found =
                super::super::band::variance(&knots[interval], &knots[interval + 1], length, fraction, decay_rate);
            assert_close(&[found], &[expected], 1e-5);
        }
    }

    #[test]
    fn a_line_survives_times_that_nearly_coincide() {
        let times = [0.0, 1e-8, 1.0, 2.0, 2.0 + 1e-8, 3.0];
        for penalty in [0.0, 1.0, 1e12] {
            let found = FlatSeries { times: &times, weights: &[1.0; 6], positions: &times.map(|time| 2.0 * time) }
                .smooth(penalty);
            assert_close(&found.velocities, &[2.0; 6], 1e-6);
        }
    }
}
