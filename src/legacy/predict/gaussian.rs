//! A linear regression of the motion on all features, with Gaussian noise, for each lead.

use super::by_lead::ByLead;
use super::predictor::{Predictor, Shape};
use super::regression::{LOADINGS, Regression};
use super::{Lesson, Linearisation, Prediction, Request, Targets};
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

/// As good as no shrinkage, yet the normal equations stay solvable.
const LEAST_LOADING: f64 = 1e-10;
/// Keeps Ledoit and Wolf's loading, `weight / (1 − weight)`, finite.
const GREATEST_WEIGHT: f64 = 0.999;
/// The noise's variances grow by this share, and by this many squared spreads. A direction that
/// never varies is then tight rather than free.
const NOISE_LOADING: f64 = 0.01;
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
    #[serde(with = "stored::matrix")]
    noise: Matrix,
    /// Per part, the error at an activity of 0.
    errors: Vec<f64>,
    /// `activity × parts`: the slopes of the log error.
    #[serde(with = "stored::matrix")]
    error_slopes: Matrix,
}

impl Gaussian {
    pub fn learn(lesson: &Lesson) -> Result<Self> {
        let (activity, loadings) = (lesson.features.activity(), loadings(lesson));
        Ok(Self {
            leads: ByLead::learn(lesson, |targets| LeadFit::new(lesson.features, &activity, targets, &loadings))?,
        })
    }
}

impl Predictor for Gaussian {
    fn name(&self) -> String {
        "gaussian".into()
    }

    fn predict(&self, features: &Features, requests: &[Request], with_scales: bool) -> Vec<Prediction> {
        let activity = with_scales.then(|| features.activity());
        let predict = |request: &Request| {
            let (fit, rows) = (self.leads.at(request.lead), Selection::new(&request.rows));
            let mut motion = features.values.times(fit.slopes.as_slice(), fit.slopes.nrows()).select(&rows);
            for (k, intercept) in fit.intercept.iter().enumerate() {
                motion.column_mut(k).iter_mut().for_each(|entry| *entry += intercept);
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

    fn check(&self, &Shape { space, layout, leads }: &Shape) -> Result<()> {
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

/// The amounts of shrinkage that the estimator allows.
fn loadings(lesson: &Lesson) -> Vec<f64> {
    match lesson.covariance {
        Covariance::Pca => vec![LEAST_LOADING],
        Covariance::Loading => LOADINGS.to_vec(),
        Covariance::LedoitWolf => {
            let values = &lesson.features.values;
            let samples = Matrix::from_vec(values.width(), values.rows(), values.by_rows());
            let weight = ledoit_wolf_weight(&samples).clamp(LEAST_LOADING, GREATEST_WEIGHT);
            vec![weight / (1.0 - weight)]
        }
    }
}

impl LeadFit {
    fn new(features: &Features, activity: &Panel, targets: &Targets, loadings: &[f64]) -> Self {
        let (space, spreads) = (features.space, &features.encoder.spreads);
        let mut fit = Self {
            intercept: vec![0.0; space.dimension],
            slopes: Matrix::zeros(space.dimension, features.layout.size),
            noise: Matrix::zeros(0, 0),
            errors: spreads.clone(),
            error_slopes: Matrix::zeros(activity.width(), space.parts.len()),
        };
        // Each is divided by the root of its part's number of cases.
        let mut scaled_misses = Matrix::zeros(space.dimension, targets.rows.len());
        for (index, part) in space.parts.iter().enumerate() {
            let cases = targets.cases_of(part);
            if cases.is_empty() {
                continue;
            }
            let regressed = Regression::new(features, targets, part, &cases).fit(loadings);
            fit.intercept[part.tangent.clone()].copy_from_slice(&regressed.intercept);
            fit.slopes.rows_mut(part.tangent.start, part.tangent.len()).copy_from(&regressed.slopes);
            let root = (cases.len() as f64).sqrt();
            for (miss, &case) in regressed.misses.column_iter().zip(&cases) {
                scaled_misses.view_mut((part.tangent.start, case), miss.shape()).copy_from(&(miss / root));
            }

            // Errors without any history are of another size, which the widening for gaps gives.
            let sized =
                cases.iter().zip(regressed.misses.column_iter()).map(|(&case, miss)| (targets.rows[case], miss.norm()));
            let (rows, sizes): (Vec<usize>, Vec<f64>) =
                sized.filter(|&(row, _)| !features.velocities().is_blind(row, index)).unzip();
            let (error, slopes) = log_error_fit(&activity.select(&Selection::new(&rows)), &sizes, spreads[index]);
            fit.error_slopes.column_mut(index).copy_from_slice(&slopes);
            fit.errors[index] = error;
        }
        fit.noise = &scaled_misses * scaled_misses.transpose();
        for (k, spread) in space.per_coordinate(spreads).into_iter().enumerate() {
            fit.noise[(k, k)] += NOISE_LOADING * fit.noise[(k, k)] + NOISE_FLOOR * spread * spread;
        }
        fit
    }

    /// Every row's mean error, scaled for its activity and its gaps.
    fn scales(&self, features: &Features, activity: &Panel) -> Panel {
        let mut scales = activity.times(self.error_slopes.transpose().as_slice(), self.errors.len());
        for (index, part) in features.space.parts.iter().enumerate() {
            let column = scales.column_mut(index);
            for gaps in &features.gaps {
                let error = self.errors[index] * self.widening(part, &gaps.conditional);
                for &row in &gaps.rows {
                    column[row] = scale_from_log(error, column[row]);
                }
            }
        }
        scales
    }

    /// By what factor a part's error grows when these features are unknown.
    fn widening(&self, part: &Part, gaps: &Conditional) -> f64 {
        let coordinates: Vec<usize> = part.tangent.clone().collect();
        let slopes = linalg::block(&self.slopes, &coordinates, &gaps.unknown);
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
        Fixture::driven(20_000, 1.0, |step| 0.8 * step).with_lesson(&Recipe::window(1), 2, |lesson| {
            let (gaussian, features) = (Gaussian::learn(lesson).unwrap(), lesson.features);
            let requests = [1, 2].map(|lead| Request { lead, rows: (0..50).collect() });
            let predictions = gaussian.predict(features, &requests, true);
            let steps = features.velocity(&features.layout.blocks[0]);
            for (prediction, share) in predictions.iter().zip([0.8, (0.8 + 0.64) / 2.0]) {
                assert_close(prediction.motion.column(0), &linalg::scaled(&steps.column(0)[..50], share), 0.08);
            }
            // The first row has no step behind it, so its error is that of the stationary process.
            let scales = predictions[0].scales.as_ref().unwrap().column(0);
            assert_close(&[scales[0] / scales[9]], &[(1.0f64 - 0.64).sqrt().recip()], 0.1);
        });
    }
}
