//! Evaluates Bézier curves, and differentiates through their fits, on plain arrays for the Python package.
//!
//! Arrays are row-major, with a row per point. A point is given by its *values*, the numbers in a data file's columns,
//! such as latitude and longitude. A tangent vector is given by its *components* in the orthonormal frame at its point.

use super::arrays::Geometry;
use crate::curve::{Curve, FitGradient, Regression, Samples, de_casteljau};
use crate::manifold::tensors::backend::Backend;
use crate::manifold::{Batch, ops};
use crate::solve::bezier;
use crate::{Error, Result, Runtime};

/// Fails unless every time is finite.
pub fn require_finite(times: &[f64]) -> Result<()> {
    match times.iter().position(|time| !time.is_finite()) {
        Some(row) => Err(Error::data(format!("time {row} is not finite"))),
        None => Ok(()),
    }
}

/// A curve's values at some times.
pub fn values_at(curve: &Curve, times: &[f64]) -> Vec<f64> {
    let curves: Vec<(&[f64], f64)> = times.iter().map(|&time| (curve.points.as_slice(), time)).collect();
    let points = bezier::evaluate(&curve.space, &curves);
    points.chunks_exact(curve.space.size).flat_map(|point| curve.space.write(point)).collect()
}

/// A curve's velocities at some times, as components in the orthonormal frame at each point.
pub fn velocities_at(curve: &Curve, times: &[f64]) -> Vec<f64> {
    curve.velocities(times)
}

impl Geometry {
    /// Observations with a weight each.
    pub fn samples(&self, times: &[f64], values: &[f64], weights: &[f64]) -> Samples {
        Samples::new(times.iter().copied().zip(self.rows(values))).weights(weights.iter().copied())
    }

    /// Backpropagates the gradient of the caller's loss through the fit of a curve to `samples`.
    ///
    /// The loss depends on the fitted curve's points `p_j` at `times`, which are given in `values`. `components` holds
    /// the gradient `g_j` of the loss with respect to each `p_j`. The result is the gradient of the loss with respect
    /// to the inputs of the fit: the observations, their weights, and any prior.
    pub fn through_fit(
        &self,
        regression: &Regression,
        samples: &Samples,
        times: &[f64],
        values: &[f64],
        components: &[f64],
    ) -> Result<FitGradient> {
        let manifold = self.manifold()?;
        let points = self.points(values, "point")?;
        let loss_gradients = Backend::cpu().upload(manifold.dimension(), components);
        // Up to a constant and to first order, the loss of a nearby curve `c` is `Σ_j ⟨g_j, Log_{p_j} c(t_j)⟩`.
        let linearised_loss = |control_points: &[Batch]| {
            // Adding zeros broadcasts each control point to a column per time.
            let zeros = Backend::cpu().tensor(vec![0.0; times.len()], [1, times.len()]);
            let repeated: Vec<Batch> = control_points.iter().map(|point| point.clone() + zeros.clone()).collect();
            let on_curve = de_casteljau(manifold.as_ref(), &repeated, Backend::cpu().upload(1, times));
            let displacements = manifold.components(points.clone(), manifold.log(points.clone(), on_curve));
            ops::dot(displacements, loss_gradients.clone()).sum_dim(1)
        };
        let mut gradient =
            regression.gradients(std::slice::from_ref(samples), linearised_loss, &Runtime::new())?.swap_remove(0);
        if let Some((prior, _)) = &regression.prior {
            // A rotation or a shape has several representatives, each with its own frame, and the user's values may
            // stand for another representative than the stored one. `as_written` converts the gradient with respect to
            // the prior's mean to the frames of the user's representatives.
            let mean = prior.mean();
            let components = mean.space.as_written(&mean.space, &mean.points, &gradient.prior_mean.concat());
            gradient.prior_mean = components.chunks_exact(mean.space.dimension).map(<[f64]>::to_vec).collect();
        }
        Ok(gradient)
    }
}
