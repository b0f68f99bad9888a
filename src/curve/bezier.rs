//! Bézier curves on manifolds: de Casteljau's algorithm with geodesics in place of lines, and measures of fit.
//!
//! `p(t; b)` is the curve with control points `b` at time `t`. Observations `y_i` have times `t_i` and weights `w_i`.
//! Users give and receive a point as its column values, such as a latitude and a longitude. `Space::read` converts
//! those to the stored coordinates, and `Space::write` converts back.

use super::{CurvePrior, Samples};
use crate::manifold::{Batch, Cloud, Manifold, Space};
use crate::solve::{Outcome, bezier};
use crate::util::limits;
use crate::util::linalg::{dot, norm};
use crate::{Result, Status, prior};
use std::sync::Arc;

/// Samples whose weighted variance is at most this count as constant.
const NEGLIGIBLE_VARIANCE: f64 = 1e-26;

/// Evaluates one curve per tensor column at a `time` of shape `[1, batch]` or `[1, 1]`, for use in objectives. It is
/// differentiable with respect to the control points and the time.
///
/// # Panics
///
/// If there is no control point, or if the shapes of the tensors do not agree.
pub fn de_casteljau(manifold: &dyn Manifold, control_points: &[Batch], time: Batch) -> Batch {
    let count = control_points.first().expect("a curve has a control point").dims()[1];
    bezier::de_casteljau(manifold, control_points.to_vec(), &time.expand([1, count]))
}

/// A Bézier curve `p(t; b)`, evaluated by de Casteljau's algorithm.
#[derive(Clone, Debug)]
pub struct Curve {
    pub(crate) space: Arc<Space>,
    /// The control points, one after another.
    pub(crate) points: Vec<f64>,
    /// How the solver ended, if the curve was fitted.
    pub(crate) outcome: Outcome,
}

impl Curve {
    /// The curve with these control points on the product of `factors`.
    pub fn new(factors: &[Arc<dyn Manifold>], control_points: &[Vec<f64>]) -> Result<Self> {
        let space = Space::of(factors)?;
        // Refuse a number of control points that is 0 or too large.
        limits::curve(control_points.len(), space.dimension)?;
        let points = control_points.iter().map(|values| space.read(values)).collect::<Result<Vec<_>>>()?.concat();
        // `EXACT` is the outcome of a result that needed no solver: converged after no iteration.
        Ok(Self { space: Arc::new(space), points, outcome: Outcome::EXACT })
    }

    /// Wraps a solver's result. If the solver failed or any number is not finite, the curve is marked as failed and all
    /// its control points are NaN.
    pub(super) fn solved(space: &Arc<Space>, points: Vec<f64>, outcome: Outcome) -> Self {
        if outcome.status == Status::Failed || !points.iter().all(|x| x.is_finite()) {
            return Self { space: space.clone(), points: vec![f64::NAN; points.len()], outcome: Outcome::FAILED };
        }
        Self { space: space.clone(), points, outcome }
    }

    /// The control points `b`; NaN after a failed fit.
    pub fn control_points(&self) -> Vec<Vec<f64>> {
        self.points.chunks_exact(self.space.size).map(|point| self.space.write(point)).collect()
    }

    /// The point `p(t; b)`, as the values that a table would hold for it, such as a latitude and a longitude.
    pub fn at(&self, time: f64) -> Vec<f64> {
        self.space.write(&bezier::evaluate(&self.space, &[(&self.points, time)]))
    }

    /// `dp/dt`, as components in the manifold's tangent frame at the point that [`at`](Self::at) returns. On Earth they
    /// are the eastward and northward components.
    pub fn velocity(&self, time: f64) -> Vec<f64> {
        self.velocities(&[time])
    }

    /// The velocity at each of `times`, one after another.
    pub(crate) fn velocities(&self, times: &[f64]) -> Vec<f64> {
        let curves: Vec<(&[f64], f64)> = times.iter().map(|&time| (self.points.as_slice(), time)).collect();
        let points = bezier::evaluate(&self.space, &curves);
        let velocities = bezier::velocities(&self.space, &curves);
        // Writing a point as values may pick another representative of it, such as the opposite quaternion. Express the
        // velocities in the frames of the points as they are written.
        self.space.as_written(&self.space, &points, &velocities)
    }

    /// The point a fraction α along the geodesic from the `last` observation `x` to the curve:
    /// `P_α(t; b, x) = exp_x(α log_x p(t; b))`.
    pub fn averaged(&self, time: f64, last: &[f64], alpha: f64) -> Result<Vec<f64>> {
        let fitted = bezier::evaluate(&self.space, &[(&self.points, time)]);
        let last = self.space.read(last)?;
        // `prior::averaged` takes a separate α for each part of the product manifold.
        let alphas = vec![alpha; self.space.parts.len()];
        Ok(self.space.write(&prior::averaged(&self.space, &[&last], &fitted, &alphas)))
    }

    /// The residual sum of squares `H(b) = Σ w_i dist²(y_i, p(t_i; b))`.
    pub fn misfit(&self, samples: &Samples) -> Result<f64> {
        // `samples.points` validates the samples, and converts their column values to stored coordinates.
        let squares: Vec<f64> = self.residuals(&samples.times, &samples.points(&self.space)?).map(|d| d * d).collect();
        Ok(dot(&squares, &samples.weights))
    }

    /// The distance from each of `points` to the curve's point at the corresponding time.
    pub(super) fn residuals(&self, times: &[f64], points: &[f64]) -> impl Iterator<Item = f64> + use<> {
        let curves: Vec<(&[f64], f64)> = times.iter().map(|&time| (self.points.as_slice(), time)).collect();
        let on_curve = bezier::evaluate(&self.space, &curves);
        let distances = self.space.distances(&self.space.zipped(&on_curve, points));
        // There is one distance for each part of the product manifold, and their norm is the distance in the product.
        distances.chunks_exact(self.space.parts.len()).map(norm).collect::<Vec<_>>().into_iter()
    }

    /// The ridge objective `F_λ(b)`: `H(b)` plus λ times the squared Mahalanobis distance of `b` from the prior.
    pub fn objective(&self, samples: &Samples, prior: &CurvePrior, lambda: f64) -> Result<f64> {
        Ok(self.misfit(samples)? + lambda * prior.mahalanobis_squared(self)?)
    }

    /// `R² = 1 − H / G`, where G is the sum of squares around the samples' Fréchet mean. Samples that never move give
    /// 1.
    pub fn r_squared(&self, samples: &Samples) -> Result<f64> {
        let points = samples.points(&self.space)?;
        // `borrowed` drops the observations of weight 0.
        let crate::solve::Samples { points, weights, .. } = samples.borrowed(&self.space, &points, &samples.weights);
        // The first result is the Fréchet mean. The second is each part's weighted sum of squares around it.
        let (_, squares_by_part) = self.space.weighted_means(&[Cloud { points, weights }]);
        let total_squares: f64 = squares_by_part.iter().sum();
        if total_squares <= NEGLIGIBLE_VARIANCE * samples.weights.iter().sum::<f64>() {
            return Ok(1.0);
        }
        Ok(1.0 - self.misfit(samples)? / total_squares)
    }

    /// Why the solver stopped.
    pub fn status(&self) -> Status {
        self.outcome.status
    }

    /// The norm of the objective's gradient where the solver stopped.
    pub fn gradient_norm(&self) -> f64 {
        self.outcome.gradient_norm
    }
}
