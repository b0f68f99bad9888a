//! Ridge regression of the motion on any inputs, with a full matrix of slopes and a cross-validated penalty.

use super::least_distance::{LeastDistance, NormalEquations, case_lengths};
use super::{Knots, Targets, TrainingSet};
use crate::Result;
use crate::data::stored::{require, require_numbers};
use crate::manifold::Space;
use crate::util::linalg::{Matrix, Panel, Selection, leverage_weights, mean};
use crate::util::thinning::scattered;
use ndarray::Array2;
use rayon::prelude::*;
use serde::{Deserialize, Serialize};
use std::ops::Range;

/// Per case, for inputs of variance 1: from slopes of nearly 0 to plain least squares, which keeps a straight line exact.
const PENALTIES: [f64; 9] = [1e3, 3.0, 0.5, 0.1, 0.02, 2e-3, 1e-4, 1e-6, 1e-9];
/// The penalty of the fit whose residuals give the weights for cross-validation.
const PILOT_PENALTY: f64 = 0.02;
/// Runs of consecutive cases, each of which is predicted from the others.
const FOLDS: usize = 5;
/// Once the loss is this share above the least so far, weaker penalties are not tried.
const OVERFITTED: f64 = 1e-3;
/// Each part that is fitted separately costs as much as all of them together.
const MOST_SEPARATE_PARTS: usize = 4;

/// For each knot, `dimension × inputs` slopes by columns.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Regression(Vec<Vec<f64>>);

impl Regression {
    /// `inputs` has a row for each row of the features, and `residuals` are given per knot.
    pub fn learn(set: &TrainingSet, inputs: &Panel, residuals: &[Targets]) -> Result<Self> {
        let space = set.features.setting.space();
        let spreads = space.per_coordinate(&set.features.encoder.spreads);
        let rows = scattered((0..inputs.rows()).collect(), set.budget.linear_rows);
        let sample = inputs.select(&Selection::new(&rows));
        let centring = centring(&sample);
        let centred = sample.times(centring.transpose().as_slice(), inputs.width());
        let regressors = Array2::from_shape_fn((rows.len(), inputs.width()), |(row, k)| centred.column(k)[row]);
        let leverage = leverage_weights(&case_lengths(&regressors, 1));

        let fit_knot = |targets: &Targets| {
            let cases = targets.cases_at(&rows);
            let mut slopes = Matrix::zeros(space.dimension, inputs.width());
            for columns in groups(space) {
                set.runtime.proceed()?;
                let motions = Array2::from_shape_fn((rows.len(), columns.len()), |(row, axis)| match cases[row] {
                    Some(case) => targets.motions.column(columns.start + axis)[case] / spreads[columns.start + axis],
                    None => f64::NAN,
                });
                let zero = Matrix::zeros(inputs.width(), columns.len());
                let found = &centring * fit(&LeastDistance::new(&regressors, motions, &leverage), &zero);
                for (k, of_coordinate) in columns.zip(found.column_iter()) {
                    slopes.row_mut(k).tr_copy_from(&(of_coordinate * spreads[k]));
                }
            }
            Ok(slopes.data.into())
        };
        residuals.par_iter().map(fit_knot).collect::<Result<_>>().map(Self)
    }

    /// `dimension × inputs`, by columns.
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

/// The coordinates that share their weights and penalty: each part's, or all of them if the parts are many.
fn groups(space: &Space) -> Vec<Range<usize>> {
    if space.parts.len() > MOST_SEPARATE_PARTS {
        return std::iter::once(0..space.dimension).collect();
    }
    space.parts.iter().map(|part| part.tangent.clone()).collect()
}

/// If the first input is a constant, a row times this matrix has the other inputs' means taken off.
/// The constant grows, so that the penalty all but spares it.
fn centring(inputs: &Panel) -> Matrix {
    let mut matrix = Matrix::identity(inputs.width(), inputs.width());
    if inputs.column(0).iter().all(|&entry| entry == 1.0) {
        matrix[(0, 0)] = 3.0;
        for k in 1..inputs.width() {
            matrix[(0, k)] = -mean(inputs.column(k).iter().copied()).unwrap_or(0.0);
        }
    }
    matrix
}

/// The slopes under the penalty with the least cross-validated distance.
fn fit(problem: &LeastDistance, zero: &Matrix) -> Matrix {
    let solved = |weights: &[f64], penalty: f64| {
        let total = weights.iter().sum::<f64>().max(1.0);
        problem.normal_equations(weights, 0..problem.cases()).solve(penalty * total, zero)
    };
    // Reweighting moves slowly from slopes of 0, so it starts from least squares.
    let pilot = solved(problem.case_weights(), PILOT_PENALTY);
    let weights = problem.reweight(&pilot).0;
    let total = weights.iter().sum::<f64>().max(1.0);
    let fold = |number: usize| number * problem.cases() / FOLDS..(number + 1) * problem.cases() / FOLDS;
    let folds: Vec<NormalEquations> =
        (0..FOLDS).map(|number| problem.normal_equations(&weights, fold(number))).collect();
    let all = NormalEquations {
        gram: folds.iter().map(|fold| &fold.gram).sum(),
        cross: folds.iter().map(|fold| &fold.cross).sum(),
    };
    let others: Vec<NormalEquations> = folds
        .iter()
        .map(|fold| NormalEquations { gram: &all.gram - &fold.gram, cross: &all.cross - &fold.cross })
        .collect();

    let mut best = PENALTIES[0];
    let mut least_loss = f64::INFINITY;
    for penalty in PENALTIES {
        let loss: f64 =
            (0..FOLDS).map(|number| problem.loss(&others[number].solve(penalty * total, zero), fold(number))).sum();
        // A weaker penalty must win by more than rounding, or a change of unit could change the choice.
        if loss < least_loss * (1.0 - 1e-6) {
            best = penalty;
            least_loss = loss;
        } else if loss > least_loss * (1.0 + OVERFITTED) {
            break;
        }
    }
    solved(&problem.reweight(&all.solve(best * total, zero)).0, best)
}
