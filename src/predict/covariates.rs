//! What the covariates add to the autoregression.
//!
//! Each is replaced by its innovation: what the motion and the covariates before it do not foretell.
//! A missing one then has an innovation of 0, and the forecast is the one that could be made without it.
//! The place has no part in this, so a covariate keeps its worth where the place is new.

use super::regression::Regression;
use super::{Knots, Targets, TrainingSet, linear_inputs};
use crate::Result;
use crate::data::stored::{require, require_numbers, require_positive};
use crate::features::{Encoder, Features};
use crate::setting::Setting;
use crate::util::linalg;
use crate::util::linalg::{Matrix, Panel};
use serde::{Deserialize, Serialize};

/// In the covariate's standard deviations. A smaller innovation is not scaled up any further.
const LEAST_INNOVATION: f64 = 0.01;

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Covariates {
    expectations: Vec<Expectation>,
    regression: Regression,
}

/// One covariate's least-squares fit on the linear motion and the earlier innovations.
#[derive(Clone, Serialize, Deserialize)]
struct Expectation {
    slopes: Vec<f64>,
    /// Of its residuals.
    deviation: f64,
}

impl Expectation {
    fn learn(known: &Panel, values: &[f64], trust: &[f64]) -> Self {
        let rows: Vec<usize> = (0..values.len()).filter(|&row| trust[row] == 1.0).collect();
        let regressors = Matrix::from_fn(known.width(), rows.len(), |k, case| known.column(k)[rows[case]]);
        let observed = Matrix::from_fn(rows.len(), 1, |case, _| values[rows[case]]);
        // A ridge penalty of 1 keeps a covariate with few values from being fitted exactly.
        let gram = &regressors * regressors.transpose() + Matrix::identity(known.width(), known.width());
        let slopes = linalg::inverse(&gram) * (&regressors * &observed);
        let residuals = observed - regressors.tr_mul(&slopes);
        let deviation = (residuals.norm_squared() / rows.len().max(1) as f64).sqrt().max(LEAST_INNOVATION);
        Self { slopes: slopes.data.into(), deviation }
    }

    /// `values` have been multiplied by their `trust`, and so is the result.
    fn innovations(&self, known: &Panel, values: &[f64], trust: &[f64]) -> Panel {
        let expected = known.times(&self.slopes, 1);
        Panel::from_fn(1, values.len(), |row, _| (values[row] - trust[row] * expected.column(0)[row]) / self.deviation)
    }
}

impl Covariates {
    /// `residuals` are the autoregression's, per knot.
    pub fn learn(set: &TrainingSet, residuals: &[Targets]) -> Result<Self> {
        let mut known = linear_inputs::motion(set.features);
        let first = known.width();
        let mut expectations = Vec::new();
        for covariate in set.features.covariates() {
            let expectation = Expectation::learn(&known, covariate.values.column(0), &covariate.trust);
            known = Panel::joined(&[
                &known,
                &expectation.innovations(&known, covariate.values.column(0), &covariate.trust),
            ]);
            expectations.push(expectation);
        }
        let regression = Regression::learn(set, &known.columns(first..known.width()), residuals)?;
        Ok(Self { expectations, regression })
    }

    /// A column per covariate.
    pub fn innovations(&self, features: &Features) -> Panel {
        let mut known = linear_inputs::motion(features);
        let first = known.width();
        for (covariate, expectation) in features.covariates().zip(&self.expectations) {
            known = Panel::joined(&[
                &known,
                &expectation.innovations(&known, covariate.values.column(0), &covariate.trust),
            ]);
        }
        known.columns(first..known.width())
    }

    /// The motion of every row.
    pub fn predict(&self, innovations: &Panel, knots: &Knots, lead: usize) -> Panel {
        self.regression.predict(innovations, knots, lead)
    }

    /// Widens each part's scales by what the covariates that a row lacks would have explained.
    pub fn widen(&self, features: &Features, knots: &Knots, lead: usize, scales: &mut Panel) {
        let space = features.setting.space();
        let slopes = self.regression.slopes(knots, lead);
        for (covariate, slopes) in features.covariates().zip(slopes.chunks_exact(space.dimension)) {
            for (part, explained) in space.lengths(slopes).enumerate() {
                for (scale, trust) in scales.column_mut(part).iter_mut().zip(&covariate.trust) {
                    *scale = scale.hypot((1.0 - trust) * explained);
                }
            }
        }
    }

    pub fn check(&self, setting: &Setting, encoder: &Encoder, knots: &Knots) -> Result<()> {
        let count = encoder.contexts.iter().filter(|context| context.source.is_covariate()).count();
        require(self.expectations.len() == count, "covariate")?;
        for (number, expectation) in self.expectations.iter().enumerate() {
            require_numbers(&expectation.slopes, linear_inputs::motion_width(setting, encoder) + number, "covariate")?;
            require_positive(&[expectation.deviation], 1, "covariate")?;
        }
        self.regression.check(knots, setting.space().dimension, count)
    }
}
