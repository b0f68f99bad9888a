//! A linear-Gaussian model of the motion (displacement per step) on all features, for each lead (number of steps
//! ahead):
//!
//! ```text
//! motion = intercept + slopes · features + noise,    noise ~ N(0, Σ)
//! ```
//!
//! The slopes come from a robust ridge regression for each component (*part*) of the manifold. The size of error to
//! expect (the *scale*) is log-linear in the *activity*, the logs of the speed and of the change of velocity.
//!
//! A *row* of the features stands for one forecast, and a *case* is a row whose true motion is known.

use super::by_lead::ByLead;
use super::predictor::{ModelShape, Predictor};
use super::regression::{PENALTIES, Regression};
use super::{ChainTrainingSet, Linearisation, Prediction, Request, Targets};
use crate::data::stored;
use crate::data::stored::{require_matrix, require_numbers, require_positive};
use crate::legacy::features::{Conditional, Features};
use crate::manifold::Part;
use crate::predict::{log_error_fit, scale_from_log};
use crate::prior::covariance::ledoit_wolf_weight;
use crate::util::linalg;
use crate::util::linalg::{Matrix, Panel, Selection};
use crate::{Covariance, Result};
use serde::{Deserialize, Serialize};

/// A ridge penalty that is negligible, but keeps the normal equations solvable.
const LEAST_PENALTY: f64 = 1e-10;
/// The cap on the Ledoit-Wolf shrinkage weight, which keeps the equivalent penalty `weight / (1 − weight)` finite.
const GREATEST_WEIGHT: f64 = 0.999;
/// Each diagonal entry of `Σ` is increased by this share of itself.
const NOISE_INFLATION: f64 = 0.01;
/// Each diagonal entry of `Σ` is also increased by this multiple of the squared typical step, so that `Σ` is
/// invertible even if a direction never varies.
const NOISE_FLOOR: f64 = 1e-6;

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Gaussian {
    leads: ByLead<LeadFit>,
}

#[derive(Clone, Serialize, Deserialize)]
struct LeadFit {
    intercept: Vec<f64>,
    /// `dimension × features`
    #[serde(with = "stored::matrix")]
    slopes: Matrix,
    /// The covariance `Σ`.
    #[serde(with = "stored::matrix")]
    noise: Matrix,
    /// For each part, the size of error to expect where the activity is 0.
    errors: Vec<f64>,
    /// `activity × parts`: the slopes of the log error.
    #[serde(with = "stored::matrix")]
    error_slopes: Matrix,
}

impl Gaussian {
    pub fn learn(set: &ChainTrainingSet) -> Result<Self> {
        let activity = set.features.activity();
        let penalties = penalties(set);
        let fit = |targets: &Targets| LeadFit::new(set.features, &activity, targets, &penalties);
        Ok(Self { leads: ByLead::learn(set, fit)? })
    }
}

impl Predictor for Gaussian {
    fn name(&self) -> String {
        "gaussian".into()
    }

    fn predict(&self, features: &Features, requests: &[Request], with_scales: bool) -> Vec<Prediction> {
        let activity = if with_scales { Some(features.activity()) } else { None };
        let predict = |request: &Request| {
            let fit = self.leads.at(request.lead);
            let rows = Selection::new(&request.rows);
            let mut motion = features.values.times(fit.slopes.as_slice(), fit.slopes.nrows()).select(&rows);
            for (k, intercept) in fit.intercept.iter().enumerate() {
                for entry in motion.column_mut(k) {
                    *entry += intercept;
                }
            }
            Prediction {
                motion,
                scales: activity.as_ref().map(|activity| fit.scales(features, activity).select(&rows)),
            }
        };
        requests.iter().map(predict).collect()
    }

    fn linearisation(&self, lead: usize) -> Option<Linearisation> {
        let fit = self.leads.at(lead);
        Some(Linearisation { slopes: fit.slopes.clone(), noise: fit.noise.clone() })
    }

    fn check(&self, &ModelShape { space, layout, leads }: &ModelShape) -> Result<()> {
        // A model that treats each part separately has no joint covariance of the features, which `widening` needs.
        stored::require(!layout.is_by_part, "regression")?;
        self.leads.check(leads, |fit| {
            require_numbers(&fit.intercept, space.dimension, "intercept")?;
            require_matrix(&fit.slopes, space.dimension, layout.size, "regression")?;
            require_matrix(&fit.noise, space.dimension, space.dimension, "covariance")?;
            require_positive(&fit.errors, space.parts.len(), "mean error")?;
            require_matrix(&fit.error_slopes, layout.activity_size(space), space.parts.len(), "error model")
        })
    }
}

/// The candidate ridge penalties for the chosen estimator of the features' covariance. `Pca` does not shrink, so it
/// gives a negligible penalty. `Loading` (diagonal loading) adds a multiple of the identity, which is chosen by
/// cross-validation. Ledoit-Wolf shrinkage is equivalent to a single penalty.
fn penalties(set: &ChainTrainingSet) -> Vec<f64> {
    match set.covariance {
        Covariance::Pca => vec![LEAST_PENALTY],
        Covariance::Loading => PENALTIES.to_vec(),
        Covariance::LedoitWolf => {
            let values = &set.features.values;
            let samples = Matrix::from_vec(values.width(), values.rows(), values.by_rows());
            // For standardised features with the covariance `C`, the shrunk covariance `(1 − weight) C + weight I` is
            // proportional to `C + penalty I`.
            let weight = ledoit_wolf_weight(&samples).clamp(LEAST_PENALTY, GREATEST_WEIGHT);
            vec![weight / (1.0 - weight)]
        }
    }
}

impl LeadFit {
    fn new(features: &Features, activity: &Panel, targets: &Targets, penalties: &[f64]) -> Self {
        let space = features.space;
        // A spread is the typical step of a part. A part with no cases keeps it as its size of error.
        let spreads = &features.encoder.spreads;
        let mut fit = Self {
            intercept: vec![0.0; space.dimension],
            slopes: Matrix::zeros(space.dimension, features.layout.size),
            noise: Matrix::zeros(0, 0),
            errors: spreads.clone(),
            error_slopes: Matrix::zeros(activity.width(), space.parts.len()),
        };

        // In this matrix `R`, each part's residuals are divided by the square root of its number of cases, so that
        // `R Rᵀ` is their covariance.
        let mut scaled_residuals = Matrix::zeros(space.dimension, targets.rows.len());
        for (index, part) in space.parts.iter().enumerate() {
            let cases = targets.cases_of(part);
            if cases.is_empty() {
                continue;
            }
            let part_fit = Regression::new(features, targets, part, &cases).fit(penalties);
            fit.intercept[part.tangent.clone()].copy_from_slice(&part_fit.intercept);
            fit.slopes.rows_mut(part.tangent.start, part.tangent.len()).copy_from(&part_fit.slopes);
            let root = (cases.len() as f64).sqrt();
            for (residual, &case) in part_fit.residuals.column_iter().zip(&cases) {
                scaled_residuals.view_mut((part.tangent.start, case), residual.shape()).copy_from(&(residual / root));
            }

            // Rows with no known past velocity are left out of the error model. Their larger errors are accounted for
            // by `Self::widening`.
            let mut rows = Vec::new();
            let mut errors = Vec::new();
            for (&case, residual) in cases.iter().zip(part_fit.residuals.column_iter()) {
                let row = targets.rows[case];
                if !features.velocities().lacks_history(row, index) {
                    rows.push(row);
                    errors.push(residual.norm());
                }
            }
            // The fitted scale is `error · exp(slopes · activity)`.
            let (error, slopes) = log_error_fit(&activity.select(&Selection::new(&rows)), &errors, spreads[index]);
            fit.error_slopes.column_mut(index).copy_from_slice(&slopes);
            fit.errors[index] = error;
        }
        fit.noise = &scaled_residuals * scaled_residuals.transpose();
        for (k, spread) in space.per_coordinate(spreads).into_iter().enumerate() {
            fit.noise[(k, k)] += NOISE_INFLATION * fit.noise[(k, k)] + NOISE_FLOOR * spread * spread;
        }
        fit
    }

    /// The error to expect for every row and part, given the row's activity and its missing features.
    fn scales(&self, features: &Features, activity: &Panel) -> Panel {
        let mut scales = activity.times(self.error_slopes.transpose().as_slice(), self.errors.len());
        for (index, part) in features.space.parts.iter().enumerate() {
            let column = scales.column_mut(index);
            // `column` holds log scales so far. Every row is in exactly one group of rows with the same missing
            // features, so this loop converts each entry once.
            for gaps in &features.gaps {
                let error = self.errors[index] * self.widening(part, &gaps.conditional);
                for &row in &gaps.rows {
                    column[row] = scale_from_log(error, column[row]);
                }
            }
        }
        scales
    }

    /// The factor by which a part's error grows when some features are imputed: `√(1 + tr(B C Bᵀ) / tr Σ)`. `B` holds
    /// the part's slopes on the imputed features, `C` is the conditional covariance of those features, and `Σ` is
    /// restricted to the part.
    fn widening(&self, part: &Part, gaps: &Conditional) -> f64 {
        let coordinates: Vec<usize> = part.tangent.clone().collect();
        let slopes = linalg::block(&self.slopes, &coordinates, &gaps.unknown);
        // `dot` is the Frobenius product, so this is `tr(B C Bᵀ)`. Only rounding can make it negative.
        let extra = (&slopes * &gaps.covariance).dot(&slopes);
        (1.0 + extra.max(0.0) / coordinates.iter().map(|&k| self.noise[(k, k)]).sum::<f64>()).sqrt()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::legacy::features::Recipe;
    use crate::testing::{Fixture, assert_close};

    #[test]
    fn an_autoregression_is_recovered_at_each_lead_and_a_gap_widens_its_scale() {
        Fixture::driven(20_000, 1.0, |step| 0.8 * step).with_chain_training_set(&Recipe::window(1), 2, |set| {
            let gaussian = Gaussian::learn(set).unwrap();
            let features = set.features;
            let requests = [1, 2].map(|lead| Request { lead, rows: (0..50).collect() });
            let predictions = gaussian.predict(features, &requests, true);
            // Each step is 0.8 times the step before, plus noise. So the slope is 0.8 for lead 1, and the mean of 0.8
            // and 0.8² for lead 2.
            let steps = features.velocity(&features.layout.blocks[0]);
            for (prediction, slope) in predictions.iter().zip([0.8, (0.8 + 0.64) / 2.0]) {
                assert_close(prediction.motion.column(0), &linalg::scaled(&steps.column(0)[..50], slope), 0.08);
            }
            // The first row has no step behind it, so its error is that of the stationary process, which is
            // `1 / √(1 − 0.8²)` times the error of a row with a known step.
            let scales = predictions[0].scales.as_ref().unwrap().column(0);
            assert_close(&[scales[0] / scales[9]], &[(1.0f64 - 0.64).sqrt().recip()], 0.1);
        });
    }
}
