//! Checks gradients through a fit against central differences of whole fits.

use super::Gradcheck;
use crate::curve::{Curve, CurvePrior, Regression, Samples};
use crate::data::findings::{Findings, Recorder};
use crate::manifold::Batch;
use crate::util::linalg::{dot, norm, scaled};
use crate::util::random::Random;
use crate::{Result, Runtime};
use std::slice;

const DIRECTIONS: usize = 3;
/// A distance for points, and a share for weights and λ.
const STEP: f64 = 1e-4;
const TOLERANCE: f64 = 1e-5;
/// A gradient below this share of the function's value is compared with that.
const SHORTEST: f64 = 1e-4;

/// A regression and its samples, after one of their inputs has changed by some numbers.
type Change<'a> = &'a dyn Fn(&[f64]) -> Result<(Regression, Samples)>;

impl Gradcheck {
    /// Checks [`Regression::gradients`] of `function` on one series: by its observations and weights
    /// and, under a prior, by λ and the prior's mean.
    pub fn fit(
        &self,
        regression: &Regression,
        samples: &Samples,
        function: impl Fn(&[Batch]) -> Batch,
        runtime: &Runtime,
    ) -> Result<Findings> {
        let through = |regression: &Regression, samples: &Samples| {
            regression.gradients(slice::from_ref(samples), &function, runtime).map(|mut found| found.swap_remove(0))
        };
        let (space, found) = (&regression.space, through(regression, samples)?);
        let (mut recorder, mut random) = (Recorder::new(space.manifold().name()), Random::new(self.seed));
        let mut compare = |input: &str, gradient: Vec<f64>, change: Change| -> Result<()> {
            for number in 1..=DIRECTIONS {
                let direction = random.normals(gradient.len(), 1.0);
                let direction = scaled(&direction, norm(&direction).recip());
                let value = |step: f64| {
                    let (regression, samples) = change(&scaled(&direction, step))?;
                    through(&regression, &samples).map(|found| found.value)
                };
                let slope = (value(STEP)? - value(-STEP)?) / (2.0 * STEP);
                let size = norm(&gradient).max(SHORTEST * found.value.abs()).max(f64::MIN_POSITIVE);
                let check = format!("gradient by {input} vs central differences of fits");
                recorder.record(
                    &check,
                    TOLERANCE,
                    [(slope - dot(&gradient, &direction)) / size],
                    &[format!("direction {number}")],
                );
            }
            Ok(())
        };

        let points = samples.points(space)?;
        compare("the observations", found.observations.concat(), &|steps| {
            let moved = space.points(&space.zipped(&points, steps));
            let values = moved.chunks_exact(space.size).map(|point| space.write(point)).collect();
            Ok((regression.clone(), Samples { values, ..samples.clone() }))
        })?;
        let by_shares = found.weights.iter().zip(&samples.weights).map(|(slope, weight)| slope * weight);
        compare("the weights", by_shares.collect(), &|shares| {
            let weights = samples.weights.iter().zip(shares).map(|(weight, share)| weight * (1.0 + share));
            Ok((regression.clone(), samples.clone().weights(weights)))
        })?;
        if let Some((prior, lambda)) = &regression.prior {
            let under = |prior: &CurvePrior, lambda: f64| (regression.clone().prior(prior, lambda), samples.clone());
            compare("λ", vec![found.lambda * lambda], &|share| Ok(under(prior, lambda * (1.0 + share[0]))))?;
            let mean = prior.mean();
            compare("the prior's mean", found.prior_mean.concat(), &|steps| {
                let moved = Curve { points: space.points(&space.zipped(&mean.points, steps)), ..mean.clone() };
                Ok(under(&CurvePrior::new(&moved, &prior.precision())?, *lambda))
            })?;
        }
        Ok(recorder.findings)
    }
}
