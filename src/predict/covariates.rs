//! Ridge regression of the autoregression's residuals on the covariates.
//!
//! The covariates are first orthogonalised in turn, as by Gram-Schmidt. Each is replaced by its *innovation*: its
//! standardised residual from a regression on the past velocities and the earlier innovations. A missing covariate
//! gets an innovation of 0, which gives the forecast that could be made without it. The series' location is not a
//! regressor, so covariates still help at a location that training never saw.
//!
//! Slopes are fitted at a few leads, the *knots*, and interpolated between them.
//!
//! The *motion* is the displacement per step, a *lead* is a number of steps ahead, and a *part* is a component of the
//! manifold.

use super::regression::Regression;
use super::{Knots, Targets, TrainingSet, linear_inputs};
use crate::Result;
use crate::data::stored::{require, require_numbers, require_positive};
use crate::features::{Encoder, Features};
use crate::setting::Setting;
use crate::util::linalg;
use crate::util::linalg::{Matrix, Panel};
use serde::{Deserialize, Serialize};

/// The floor on the residual standard deviation by which an innovation is divided. Its unit is the standard deviation
/// of the covariate itself.
const LEAST_INNOVATION: f64 = 0.01;

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Covariates {
    /// One fit per covariate, which turns that covariate into its innovation.
    #[serde(rename = "expectations")]
    fits: Vec<CovariateFit>,
    /// The regression of the autoregression's residuals on the innovations.
    regression: Regression,
}

/// The regression of one covariate on the past velocities and the earlier innovations.
#[derive(Clone, Serialize, Deserialize)]
struct CovariateFit {
    slopes: Vec<f64>,
    /// The standard deviation of the residuals.
    deviation: f64,
}

impl CovariateFit {
    /// Regresses a covariate's `values` on the `regressors`. `trust` has a weight per row, from 1 where the covariate
    /// is known down to 0 where it is missing. Only the rows of weight 1 are fitted.
    fn learn(regressors: &Panel, values: &[f64], trust: &[f64]) -> Self {
        let rows: Vec<usize> = (0..values.len()).filter(|&row| trust[row] == 1.0).collect();
        let design = Matrix::from_fn(regressors.width(), rows.len(), |k, case| regressors.column(k)[rows[case]]);
        let observed = Matrix::from_fn(rows.len(), 1, |case, _| values[rows[case]]);

        // A ridge penalty of 1 keeps a covariate with few values from being fitted exactly.
        let gram = &design * design.transpose() + Matrix::identity(regressors.width(), regressors.width());
        let slopes = linalg::inverse(&gram) * (&design * &observed);
        let residuals = observed - design.tr_mul(&slopes);
        // If the covariate is never known there are no rows, and `max(1)` avoids 0 / 0.
        let deviation = (residuals.norm_squared() / rows.len().max(1) as f64).sqrt().max(LEAST_INNOVATION);
        Self { slopes: slopes.data.into(), deviation }
    }

    /// Each row's standardised residual, multiplied by its `trust`. The caller passes `values` that are already
    /// multiplied by `trust`, so only the fitted values are multiplied here.
    fn innovations(&self, regressors: &Panel, values: &[f64], trust: &[f64]) -> Panel {
        // The 1 is the number of columns of the product.
        let expected = regressors.times(&self.slopes, 1);
        Panel::from_fn(1, values.len(), |row, _| (values[row] - trust[row] * expected.column(0)[row]) / self.deviation)
    }
}

impl Covariates {
    /// Fits the model to the `residuals` of the autoregression, which are given for each knot. A row of the features
    /// stands for one forecast in the training data.
    pub fn learn(set: &TrainingSet, residuals: &[Targets]) -> Result<Self> {
        // The regressors begin as a constant and the past velocities. Each innovation is then appended to them.
        let mut regressors = linear_inputs::motion(set.features);
        let first_innovation = regressors.width();
        let mut fits = Vec::new();
        for covariate in set.features.covariates() {
            // A covariate is a single number, so it has only one column.
            let values = covariate.values.column(0);
            let fit = CovariateFit::learn(&regressors, values, &covariate.trust);
            let innovations = fit.innovations(&regressors, values, &covariate.trust);
            regressors = Panel::joined(&[&regressors, &innovations]);
            fits.push(fit);
        }

        let innovations = regressors.columns(first_innovation..regressors.width());
        let regression = Regression::learn(set, &innovations, residuals)?;
        Ok(Self { fits, regression })
    }

    /// The innovations of every row, with a column per covariate.
    pub fn innovations(&self, features: &Features) -> Panel {
        let mut regressors = linear_inputs::motion(features);
        let first_innovation = regressors.width();
        for (covariate, fit) in features.covariates().zip(&self.fits) {
            let innovations = fit.innovations(&regressors, covariate.values.column(0), &covariate.trust);
            regressors = Panel::joined(&[&regressors, &innovations]);
        }
        regressors.columns(first_innovation..regressors.width())
    }

    /// The covariates' contribution to the motion of every row.
    pub fn predict(&self, innovations: &Panel, knots: &Knots, lead: usize) -> Panel {
        self.regression.predict(innovations, knots, lead)
    }

    /// Widens the `scales` (the sizes of error to expect, with a column per part) of rows that lack covariates. Each
    /// squared scale grows by the variance that a missing covariate would have explained, times `(1 − trust)²`. An
    /// innovation has variance 1, so the variance that it explains in a part is the squared norm of its slopes on that
    /// part's coordinates.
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
        // The contexts are all the inputs other than past motion: the location, the season and the covariates.
        let count = encoder.contexts.iter().filter(|context| context.source.is_covariate()).count();
        require(self.fits.len() == count, "covariate")?;
        for (number, fit) in self.fits.iter().enumerate() {
            // Each fit also has a slope on the innovation of each of the `number` earlier covariates.
            require_numbers(&fit.slopes, linear_inputs::motion_width(setting, encoder) + number, "covariate")?;
            require_positive(&[fit.deviation], 1, "covariate")?;
        }
        self.regression.check(knots, setting.space().dimension, count)
    }
}
