//! Robust multivariate ridge regression of the motion (displacement per step) on any inputs.
//!
//! It minimises the sum of distances by reweighted least squares, and chooses the penalty by blocked
//! cross-validation. There is one matrix of slopes for each *knot*, a lead at which the predictors are fitted.
//! The targets are what earlier predictors leave of the motion. They are measured in *spreads*, the typical step of
//! each component (*part*) of the manifold. A *lead* is a number of steps ahead, and a *case* is one sampled row of the
//! inputs, which stands for one forecast.

use super::least_distance::{LeastDistance, NormalEquations, case_lengths};
use super::{Knots, Targets, TrainingSet};
use crate::Result;
use crate::data::stored::{require, require_numbers};
use crate::manifold::Space;
use crate::util::linalg::{Matrix, Panel, Selection};
use crate::util::statistics::{leverage_weights, mean};
use crate::util::thinning::scattered;
use ndarray::Array2;
use rayon::prelude::*;
use serde::{Deserialize, Serialize};
use std::ops::Range;

/// The candidate ridge penalties, for inputs of variance 1. Each is multiplied by the sum of the case weights. The
/// first gives slopes of nearly 0. The last is nearly least squares, so an exact linear relation stays exact.
const PENALTIES: [f64; 9] = [1e3, 3.0, 0.5, 0.1, 0.02, 2e-3, 1e-4, 1e-6, 1e-9];
/// The penalty of the fit whose residuals give the weights for cross-validation.
const PILOT_PENALTY: f64 = 0.02;
/// The number of folds. Each is a run of consecutive cases.
const FOLDS: usize = 5;
/// Penalties are tried from strong to weak. The search stops once the cross-validated loss exceeds the least loss so
/// far by this share.
const OVERFITTED: f64 = 1e-3;
/// If the manifold has more parts than this, they are fitted in one joint regression. Fitting a single part costs as
/// much as fitting all of them together.
const MOST_SEPARATE_PARTS: usize = 4;
/// A weaker penalty is chosen only if it lowers the loss by this share. Otherwise rounding errors, which vary with
/// the data's unit, could decide the choice.
const TIE: f64 = 1e-6;
/// The constant input is multiplied by this factor, which divides the penalty on the intercept by the factor squared.
const INTERCEPT_GAIN: f64 = 3.0;

/// For each knot, the `dimension × inputs` matrix of slopes, in column-major order.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Regression(Vec<Vec<f64>>);

impl Regression {
    /// `inputs` has a row for each row of the features, and `residuals` are given per knot.
    pub fn learn(set: &TrainingSet, inputs: &Panel, residuals: &[Targets]) -> Result<Self> {
        let space = set.features.setting.space();
        let spreads = space.per_coordinate(&set.features.encoder.spreads);
        // Fit to a stratified sample of the rows, within the budget.
        let rows = scattered((0..inputs.rows()).collect(), set.budget.linear_rows);
        let sample = inputs.select(&Selection::new(&rows));
        let centring = centring(&sample);
        let centred = sample.times(centring.transpose().as_slice(), inputs.width());
        let regressors = Array2::from_shape_fn((rows.len(), inputs.width()), |(row, k)| centred.column(k)[row]);
        let rows_per_case = 1;
        // A case whose regressors have an unusually large norm gets a weight below 1, which bounds its leverage.
        let case_weights = leverage_weights(&case_lengths(&regressors, rows_per_case));

        let fit_knot = |targets: &Targets| {
            // `cases` holds the index of each case's target, if it has one. A target of NaN gets no weight in the fit.
            let cases = targets.cases_at(&rows);
            let mut slopes = Matrix::zeros(space.dimension, inputs.width());
            for columns in groups(space) {
                // This fails if the user has cancelled the training.
                set.runtime.proceed()?;
                let motions = Array2::from_shape_fn((rows.len(), columns.len()), |(row, axis)| match cases[row] {
                    Some(case) => targets.motions.column(columns.start + axis)[case] / spreads[columns.start + axis],
                    None => f64::NAN,
                });
                let problem = LeastDistance::new(&regressors, motions, &case_weights);
                let centred_slopes = cross_validated_fit(&problem, &Matrix::zeros(inputs.width(), columns.len()));

                // Undo the centring of the inputs and the scaling of the targets.
                let group_slopes = &centring * centred_slopes;
                for (k, coordinate_slopes) in columns.zip(group_slopes.column_iter()) {
                    slopes.row_mut(k).tr_copy_from(&(coordinate_slopes * spreads[k]));
                }
            }
            Ok(slopes.data.into())
        };
        residuals.par_iter().map(fit_knot).collect::<Result<_>>().map(Self)
    }

    /// The `dimension × inputs` matrix of slopes at a lead (a number of steps ahead), in column-major order.
    pub fn slopes(&self, knots: &Knots, lead: usize) -> Vec<f64> {
        knots.interpolate(lead, &self.0)
    }

    /// The motion of every row.
    pub fn predict(&self, inputs: &Panel, knots: &Knots, lead: usize) -> Panel {
        let slopes = self.slopes(knots, lead);
        inputs.times(&slopes, slopes.len() / inputs.width())
    }

    pub fn check(&self, knots: &Knots, dimension: usize, inputs: usize) -> Result<()> {
        require(self.0.len() == knots.leads().len() && inputs > 0, "regression")?;
        self.0.iter().try_for_each(|slopes| require_numbers(slopes, dimension * inputs, "regression"))
    }
}

/// Splits the tangent coordinates into groups, each of which is one regression with its own weights and penalty.
/// There is a group per part, or a single group if the parts are many.
fn groups(space: &Space) -> Vec<Range<usize>> {
    if space.parts.len() > MOST_SEPARATE_PARTS {
        return std::iter::once(0..space.dimension).collect();
    }
    space.parts.iter().map(|part| part.tangent.clone()).collect()
}

/// The matrix that centres a row of inputs, by subtracting multiples of the constant first input. It also multiplies
/// that constant by `INTERCEPT_GAIN`. It is the identity if the first input is not the constant 1.
fn centring(inputs: &Panel) -> Matrix {
    let mut matrix = Matrix::identity(inputs.width(), inputs.width());
    if inputs.column(0).iter().all(|&entry| entry == 1.0) {
        matrix[(0, 0)] = INTERCEPT_GAIN;
        for k in 1..inputs.width() {
            matrix[(0, k)] = -mean(inputs.column(k).iter().copied()).unwrap_or(0.0);
        }
    }
    matrix
}

/// The slopes under the penalty with the least cross-validated distance. `zero` is the matrix that the penalty
/// shrinks towards: all zeros, in the shape of the slopes.
fn cross_validated_fit(problem: &LeastDistance, zero: &Matrix) -> Matrix {
    // The floor of 1 keeps the penalty positive even if no target is known.
    let total_weight = |weights: &[f64]| weights.iter().sum::<f64>().max(1.0);

    // Reweighting moves slowly from slopes of 0, so it starts from least squares.
    let least_squares = problem.normal_equations(problem.case_weights(), 0..problem.cases());
    let pilot = least_squares.solve(PILOT_PENALTY * total_weight(problem.case_weights()), zero);
    let weights = problem.reweight(&pilot).weights;
    let total = total_weight(&weights);

    // The weights stay fixed during cross-validation, so the normal equations are sums over the folds. A fold is left
    // out by subtracting its terms.
    let fold = |number: usize| number * problem.cases() / FOLDS..(number + 1) * problem.cases() / FOLDS;
    let folds: Vec<NormalEquations> =
        (0..FOLDS).map(|number| problem.normal_equations(&weights, fold(number))).collect();
    let all = NormalEquations {
        gram: folds.iter().map(|fold| &fold.gram).sum(),
        cross: folds.iter().map(|fold| &fold.cross).sum(),
    };
    let without_fold: Vec<NormalEquations> = folds
        .iter()
        .map(|fold| NormalEquations { gram: &all.gram - &fold.gram, cross: &all.cross - &fold.cross })
        .collect();

    let mut best = PENALTIES[0];
    let mut least_loss = f64::INFINITY;
    for penalty in PENALTIES {
        let loss: f64 = (0..FOLDS)
            .map(|number| problem.loss(&without_fold[number].solve(penalty * total, zero), fold(number)))
            .sum();
        if loss < least_loss * (1.0 - TIE) {
            best = penalty;
            least_loss = loss;
        } else if loss > least_loss * (1.0 + OVERFITTED) {
            break;
        }
    }

    // Fit all cases under the chosen penalty, and then update the weights once.
    let start = all.solve(best * total, zero);
    let rounds = 1;
    problem.refine(start, rounds, zero, |round| best * total_weight(&round.weights))
}
