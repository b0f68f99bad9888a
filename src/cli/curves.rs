//! Curves and splines on plain arrays, for the Python package. Arrays are laid out as in [`arrays`](super::arrays).

use super::arrays::Geometry;
use crate::curve::{Curve, FitGradient, Regression, Samples, de_casteljau};
use crate::manifold::tensors::backend::Backend;
use crate::manifold::{Batch, ops};
use crate::solve::bezier;
use crate::{Error, Result, Runtime};

/// Fails unless every time is a number.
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

    /// Backpropagates through a curve fit: the vector-Jacobian product of the fitted curve's `values` at `times`.
    /// `components` holds the incoming gradient at each of those points, in its orthonormal frame.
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
        let slopes = Backend::cpu().upload(manifold.dimension(), components);
        // To first order, the function is the inner product of its gradients with the curve's moves.
        let linearised = |control_points: &[Batch]| {
            // Adding zeros broadcasts each control point to a column per time.
            let zeros = Backend::cpu().tensor(vec![0.0; times.len()], [1, times.len()]);
            let repeated: Vec<Batch> = control_points.iter().map(|point| point.clone() + zeros.clone()).collect();
            let on_curve = de_casteljau(manifold.as_ref(), &repeated, Backend::cpu().upload(1, times));
            let moves = manifold.components(points.clone(), manifold.log(points.clone(), on_curve));
            ops::dot(moves, slopes.clone()).sum_dim(1)
        };
        let mut found =
            regression.gradients(std::slice::from_ref(samples), linearised, &Runtime::new())?.swap_remove(0);
        if let Some((prior, _)) = &regression.prior {
            // Express the gradient of the prior's mean in the frames of its points as the user sees them.
            let mean = prior.mean();
            let components = mean.space.as_written(&mean.space, &mean.points, &found.prior_mean.concat());
            found.prior_mean = components.chunks_exact(mean.space.dimension).map(<[f64]>::to_vec).collect();
        }
        Ok(found)
    }
}
