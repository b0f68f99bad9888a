//! A log-linear model of heteroscedasticity, which says how large an error to expect:
//!
//! ```text
//! scale = base · exp(slopes · [log speed, log change of velocity, share of history missing])
//! ```
//!
//! It is fitted by ridge regression on the log errors, for each component (*part*) of the manifold and each *knot*. A
//! knot is a *lead* (a number of steps ahead) at which the predictors are fitted, and other leads are interpolated. An
//! *error* is the length of a residual of the predicted displacement per step.

use super::{Knots, Targets, TrainingSet};
use crate::Result;
use crate::data::stored::{require, require_numbers, require_positive};
use crate::features::Features;
use crate::util::linalg;
use crate::util::linalg::{Matrix, Panel, Selection};
use crate::util::statistics;
use crate::util::thinning::scattered;
use nalgebra::DVector;
use serde::{Deserialize, Serialize};

/// The response of the regression is `ln(error / mean error + LOG_OFFSET)`. The offset keeps errors near 0 from
/// dominating the fit.
const LOG_OFFSET: f64 = 0.2;
/// The ridge penalty on the slopes.
const PENALTY: f64 = 30.0;
/// The bound on `|ln(scale / base)|`.
const LARGEST_LOG_SCALE: f64 = 5.0;
/// The log speed, the log change of velocity, and the share of the history that is missing.
const REGRESSORS: usize = 3;

/// Every field is indexed by knot, then by part.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct ErrorScale {
    /// The `base` of the formula above: the scale where all regressors are 0.
    bases: Vec<Vec<f64>>,
    /// The [`REGRESSORS`] slopes of each part, one part after another.
    slopes: Vec<Vec<f64>>,
    /// The scale for a series with no known past velocity. It is the mean length of the true motion (displacement per
    /// step), which is the error of predicting no motion.
    without_history: Vec<Vec<f64>>,
}

/// `base · exp(log)`, with the exponent bounded.
pub(crate) fn scale_from_log(base: f64, log: f64) -> f64 {
    base * log.clamp(-LARGEST_LOG_SCALE, LARGEST_LOG_SCALE).exp()
}

/// Fits the model to `errors`, and returns the base and the slopes for [`scale_from_log`]. `spread`, the size of a
/// typical step, stands in for the mean error if there are no errors.
pub(crate) fn log_error_fit(regressors: &Panel, errors: &[f64], spread: f64) -> (f64, Vec<f64>) {
    let size = regressors.width();
    // This mean has a positive floor, so it is safe to divide by.
    let mean_error = Targets::mean_of_lengths(errors.iter().copied(), spread);
    let design =
        Matrix::from_fn(size + 1, errors.len(), |k, case| if k < size { regressors.column(k)[case] } else { 1.0 });
    let logs = DVector::from_iterator(errors.len(), errors.iter().map(|error| (error / mean_error + LOG_OFFSET).ln()));

    // The intercept comes last, and is not penalised.
    let mut gram = &design * design.transpose();
    for k in 0..size {
        gram[(k, k)] += PENALTY;
    }
    let slopes = (linalg::inverse(&gram) * (design * logs)).as_slice()[..size].to_vec();

    // An intercept fitted to logarithms is biased, so the base is set to make the mean scale equal the mean error.
    let fitted = regressors.times(&slopes, 1);
    let unit_base = 1.0;
    let factors = fitted.column(0).iter().map(|&log| scale_from_log(unit_base, log));
    let mean_factor = statistics::mean(factors).unwrap_or(1.0);
    (mean_error / mean_factor, slopes)
}

/// The three regressors of one part, for every row of the features. A row stands for one forecast.
fn regressors(features: &Features, part: usize) -> Panel {
    let motion = &features.motion;
    let columns = [&motion.log_speeds, &motion.log_changes, &motion.missing].map(|panel| panel.columns(part..part + 1));
    Panel::joined(&columns.each_ref())
}

impl ErrorScale {
    /// `residuals` are given per knot.
    pub fn learn(set: &TrainingSet, residuals: &[Targets]) -> Self {
        let features = set.features;
        let space = features.setting.space();
        let mut scale = Self { bases: Vec::new(), slopes: Vec::new(), without_history: Vec::new() };
        for at_knot in residuals {
            let mut bases = Vec::new();
            let mut slopes = Vec::new();
            for (index, part) in space.parts.iter().enumerate() {
                // A case is an index into the residuals, and `at_knot.rows` gives its row of the features. Only the
                // cases with a known residual and an observed past velocity are fitted.
                let mut cases = at_knot.cases_of(part);
                cases.retain(|&case| features.motion.has_history(at_knot.rows[case], index));
                // Fit to a stratified sample of the cases, within the budget.
                let cases = scattered(cases, set.budget.linear_rows);
                let rows: Vec<usize> = cases.iter().map(|&case| at_knot.rows[case]).collect();
                let lengths = at_knot.lengths(part);
                let errors: Vec<f64> = cases.iter().map(|&case| lengths[case]).collect();
                let regressors = regressors(features, index).select(&Selection::new(&rows));
                let (base, part_slopes) = log_error_fit(&regressors, &errors, features.encoder.spreads[index]);
                bases.push(base);
                slopes.extend(part_slopes);
            }
            scale.bases.push(bases);
            scale.slopes.push(slopes);
            // `set.targets` gives the true motions, from which no prediction has been subtracted.
            scale.without_history.push((set.targets)(at_knot.lead).mean_lengths(space, &features.encoder.spreads));
        }
        scale
    }

    /// The scales, with a row for every row of the features and a column per part.
    pub fn predict(&self, features: &Features, knots: &Knots, lead: usize) -> Panel {
        let bases = knots.interpolate(lead, &self.bases);
        let slopes = knots.interpolate(lead, &self.slopes);
        let without_history = knots.interpolate(lead, &self.without_history);
        let mut scales = Panel::zeros(bases.len(), features.rows());
        for (part, slopes) in slopes.chunks_exact(REGRESSORS).enumerate() {
            let logs = regressors(features, part).times(slopes, 1);
            for (row, scale) in scales.column_mut(part).iter_mut().enumerate() {
                *scale = if features.motion.has_history(row, part) {
                    scale_from_log(bases[part], logs.column(0)[row])
                } else {
                    without_history[part]
                };
            }
        }
        scales
    }

    pub fn check(&self, knots: &Knots, parts: usize) -> Result<()> {
        let count = knots.leads().len();
        require(
            [&self.bases, &self.slopes, &self.without_history].iter().all(|all| all.len() == count),
            "error model",
        )?;
        for errors in self.bases.iter().chain(&self.without_history) {
            require_positive(errors, parts, "mean error")?;
        }
        self.slopes.iter().try_for_each(|slopes| require_numbers(slopes, parts * REGRESSORS, "error model"))
    }
}
