//! Checks the gradient of a function of a fitted curve with respect to the inputs of the fit.
//!
//! Each input is perturbed in a few random directions, and the curve is fitted again. The central differences of those
//! fits are compared with the gradient from implicit differentiation.

use super::Gradcheck;
use crate::curve::{Curve, CurvePrior, Regression, Samples};
use crate::data::findings::{Findings, Recorder};
use crate::manifold::Batch;
use crate::util::linalg::{dot, norm, scaled};
use crate::util::random::Random;
use crate::{Result, Runtime};
use std::slice;

/// The number of random directions for each input.
const DIRECTIONS: usize = 3;
/// The size of a perturbation: a distance for points, and a relative change for the weights and the prior's strength λ.
const STEP: f64 = 1e-4;
/// The relative error that a gradient may have.
const TOLERANCE: f64 = 1e-5;
/// An error is divided by the gradient's norm, or by this fraction of the function's value if that is larger.
const GRADIENT_NORM_FLOOR: f64 = 1e-4;

/// Applies a perturbation to one input, and returns the changed regression and samples.
type Perturb<'a> = &'a dyn Fn(&[f64]) -> Result<(Regression, Samples)>;

impl Gradcheck {
    /// Checks [`Regression::gradients`] of `function` on one series. `function` takes the control points of the fitted
    /// curve. The gradients are with respect to the observations and their weights and, under a prior, also with
    /// respect to λ and the prior's mean.
    pub fn fit(
        &self,
        regression: &Regression,
        samples: &Samples,
        function: impl Fn(&[Batch]) -> Batch,
        runtime: &Runtime,
    ) -> Result<Findings> {
        let differentiate = |regression: &Regression, samples: &Samples| {
            regression.gradients(slice::from_ref(samples), &function, runtime).map(|mut found| found.swap_remove(0))
        };
        let space = &regression.space;
        let found = differentiate(regression, samples)?;
        let mut recorder = Recorder::new(space.manifold().name());
        let mut random = Random::new(self.seed);
        // Records the error of `gradient` along each random direction. `input` names, for the report, what the gradient
        // is taken with respect to.
        let mut compare = |input: &str, gradient: Vec<f64>, perturb: Perturb| -> Result<()> {
            for number in 1..=DIRECTIONS {
                let direction = random.normals(gradient.len(), 1.0);
                let direction = scaled(&direction, norm(&direction).recip());
                let value = |step: f64| {
                    let (regression, samples) = perturb(&scaled(&direction, step))?;
                    differentiate(&regression, &samples).map(|found| found.value)
                };
                let slope = (value(STEP)? - value(-STEP)?) / (2.0 * STEP);
                // The last bound avoids a division by 0 where both the gradient and the value vanish.
                let size = norm(&gradient).max(GRADIENT_NORM_FLOOR * found.value.abs()).max(f64::MIN_POSITIVE);
                let check = format!("gradient by {input} vs central differences of fits");
                let error = (slope - dot(&gradient, &direction)) / size;
                recorder.record(&check, TOLERANCE, [error], &[format!("direction {number}")]);
            }
            Ok(())
        };

        let points = samples.points(space)?;
        compare("the observations", found.observations.concat(), &|steps| {
            // Move each point along its step by the exponential map. `write` converts it back to the user's form.
            let moved = space.points(&space.zipped(&points, steps));
            let values = moved.chunks_exact(space.size).map(|point| space.write(point)).collect();
            Ok((regression.clone(), Samples { values, ..samples.clone() }))
        })?;

        // By the chain rule, the derivative with respect to a relative change of x is x times ∂/∂x. `found.weights` and
        // `found.lambda` are the derivatives ∂/∂x.
        let relative_weight_gradient =
            found.weights.iter().zip(&samples.weights).map(|(derivative, weight)| derivative * weight);
        compare("the weights", relative_weight_gradient.collect(), &|changes| {
            let weights = samples.weights.iter().zip(changes).map(|(weight, change)| weight * (1.0 + change));
            Ok((regression.clone(), samples.clone().weights(weights)))
        })?;

        if let Some((prior, lambda)) = &regression.prior {
            let with_prior =
                |prior: &CurvePrior, lambda: f64| (regression.clone().prior(prior, lambda), samples.clone());
            compare("λ", vec![found.lambda * lambda], &|change| Ok(with_prior(prior, lambda * (1.0 + change[0]))))?;
            let mean = prior.mean();
            compare("the prior's mean", found.prior_mean.concat(), &|steps| {
                let moved = Curve { points: space.points(&space.zipped(&mean.points, steps)), ..mean.clone() };
                // Only the control points of the mean curve move. The prior keeps its precision matrix.
                Ok(with_prior(&CurvePrior::new(&moved, &prior.precision())?, *lambda))
            })?;
        }
        Ok(recorder.findings)
    }
}
