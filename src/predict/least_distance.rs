//! Multivariate least-absolute-deviations regression with a ridge penalty, by iteratively reweighted least squares.
//!
//! Forecasts are scored by distance, not by its square, so the slopes `B` minimise `Σ wᵢ ‖yᵢ − Xᵢ B‖` over the cases
//! `i`, plus a penalty proportional to `‖B − centre‖²`. Case `i` has the targets `yᵢ`, the regressors `Xᵢ` and a fixed
//! weight `wᵢ`, and the caller chooses the `centre`. The distance is smoothed near 0. The fit aims at the geometric
//! median, so a few outliers cannot set the slopes.

use super::irls::irls;
use crate::util::linalg;
use crate::util::linalg::Matrix;
use ndarray::{Array2, ArrayView2, s};
use std::ops::Range;

/// Below this share of the mean distance the loss is quadratic, which keeps the weights finite.
const SOFTENING: f64 = 0.1;
/// The floor on the mean distance. An exact fit leaves only rounding errors, which must not set the weights.
const LEAST_MEAN_DISTANCE: f64 = 1e-6;
/// If the targets have at most this many columns, one matrix-vector product per column is quicker than a single
/// matrix product, which first copies its operands into blocks.
const FEW_COLUMNS: usize = 3;

/// A regression problem. Each case takes `rows_per_case` consecutive rows of the regressors and the targets, and
/// its distance is the norm of the residuals in all those rows.
pub(super) struct LeastDistance<'a> {
    regressors: ArrayView2<'a, f64>,
    targets: Array2<f64>,
    rows_per_case: usize,
    /// The fixed weights `wᵢ`. A weight is less than 1 for a case of high leverage, and 0 if the target is unknown.
    case_weights: Vec<f64>,
}

/// The weights for one round of least squares.
pub(super) struct Reweighting {
    /// For each case, `wᵢ / √((distance / mean_distance)² + SOFTENING²)`.
    pub weights: Vec<f64>,
    /// The mean distance of the cases from the previous fit, weighted by `wᵢ`.
    pub mean_distance: f64,
}

/// `gram` is `XᵀWX`, and `cross` is `XᵀWY`. `X` and `Y` stack the regressors and the targets of the cases, and the
/// diagonal matrix `W` gives each row the weight of its case.
pub(super) struct NormalEquations {
    pub gram: Matrix,
    pub cross: Matrix,
}

/// The Frobenius norm of each case's rows.
pub(super) fn case_lengths(rows: &Array2<f64>, rows_per_case: usize) -> Vec<f64> {
    let numbers = rows.as_standard_layout();
    let numbers = numbers.as_slice().expect("the layout is standard");
    numbers.chunks_exact(rows_per_case * rows.ncols()).map(linalg::norm).collect()
}

fn to_matrix(array: &Array2<f64>) -> Matrix {
    Matrix::from_fn(array.nrows(), array.ncols(), |i, k| array[(i, k)])
}

impl<'a> LeastDistance<'a> {
    /// `targets` are NaN where they are unknown, and `leverage_weights` holds the weight `wᵢ` of each case.
    pub fn new(regressors: &'a Array2<f64>, mut targets: Array2<f64>, leverage_weights: &[f64]) -> Self {
        // The two `max(1)` prevent a division by 0 if there are no cases.
        let rows_per_case = (regressors.nrows() / leverage_weights.len().max(1)).max(1);
        let mut case_weights = leverage_weights.to_vec();
        for (case, weight) in case_weights.iter_mut().enumerate() {
            // Only a case's first row is tested, since the rows of a case are known or unknown together.
            if targets.row(case * rows_per_case).iter().all(|target| target.is_nan()) {
                *weight = 0.0;
            }
        }
        // A weight of 0 would not cancel a NaN in the sums, so unknown targets are replaced by 0.
        targets.mapv_inplace(|target| if target.is_nan() { 0.0 } else { target });
        Self { regressors: regressors.view(), targets, rows_per_case, case_weights }
    }

    pub fn cases(&self) -> usize {
        self.case_weights.len()
    }

    pub fn case_weights(&self) -> &[f64] {
        &self.case_weights
    }

    /// The rows of the regressors and the targets that belong to these cases.
    fn rows(&self, cases: &Range<usize>) -> Range<usize> {
        cases.start * self.rows_per_case..cases.end * self.rows_per_case
    }

    /// The distance of each case from the fit. `slopes` has a row per regressor and a column per column of the
    /// targets.
    fn distances(&self, slopes: &Matrix, cases: &Range<usize>) -> Vec<f64> {
        let rows = self.rows(cases);
        let regressors = self.regressors.slice(s![rows.clone(), ..]);
        let slopes = Array2::from_shape_fn(slopes.shape(), |cell| slopes[cell]);

        let mut residuals = Array2::zeros((rows.len(), slopes.ncols()));
        if slopes.ncols() > FEW_COLUMNS {
            residuals = regressors.dot(&slopes);
        } else {
            for (mut column, slopes) in residuals.columns_mut().into_iter().zip(slopes.columns()) {
                column.assign(&regressors.dot(&slopes.to_owned()));
            }
        }
        residuals -= &self.targets.slice(s![rows, ..]);
        case_lengths(&residuals, self.rows_per_case)
    }

    /// The weighted sum of the distances of some cases from a fit.
    pub fn loss(&self, slopes: &Matrix, cases: Range<usize>) -> f64 {
        linalg::dot(&self.distances(slopes, &cases), &self.case_weights[cases])
    }

    /// The weights that follow from the residuals of `slopes`.
    pub fn reweight(&self, slopes: &Matrix) -> Reweighting {
        let distances = self.distances(slopes, &(0..self.cases()));
        let mean = linalg::dot(&distances, &self.case_weights) / self.case_weights.iter().sum::<f64>();
        let mean_distance = mean.max(LEAST_MEAN_DISTANCE);

        let mut weights = self.case_weights.clone();
        for (weight, distance) in weights.iter_mut().zip(distances) {
            *weight /= ((distance / mean_distance).powi(2) + SOFTENING * SOFTENING).sqrt();
        }
        Reweighting { weights, mean_distance }
    }

    /// Improves the slopes `start` by `rounds` rounds of reweighting.
    /// `penalty` gives each round's ridge penalty, which shrinks the slopes towards `centre`.
    pub fn refine(
        &self,
        start: Matrix,
        rounds: usize,
        centre: &Matrix,
        penalty: impl Fn(&Reweighting) -> f64,
    ) -> Matrix {
        let solve =
            |round: Reweighting| self.normal_equations(&round.weights, 0..self.cases()).solve(penalty(&round), centre);
        irls(start, rounds, |slopes| self.reweight(slopes), solve)
    }

    /// The normal equations of some `cases`. `weights` has an entry for every case of the problem.
    pub fn normal_equations(&self, weights: &[f64], cases: Range<usize>) -> NormalEquations {
        let rows = self.rows(&cases);
        let regressors = self.regressors.slice(s![rows.clone(), ..]);
        let mut weighted = regressors.to_owned();
        for (mut row, row_index) in weighted.rows_mut().into_iter().zip(rows.clone()) {
            row *= weights[row_index / self.rows_per_case];
        }
        NormalEquations {
            gram: to_matrix(&weighted.t().dot(&regressors)),
            cross: to_matrix(&weighted.t().dot(&self.targets.slice(s![rows, ..]))),
        }
    }
}

impl NormalEquations {
    /// The slopes under a ridge penalty that pulls them towards `centre`.
    pub fn solve(&self, penalty: f64, centre: &Matrix) -> Matrix {
        // This is ordinary ridge regression for the difference between the slopes and `centre`.
        let penalised = &self.gram + Matrix::identity(self.gram.nrows(), self.gram.nrows()) * penalty;
        let right_side = &self.cross - &self.gram * centre;
        centre + linalg::solve(&penalised, &right_side)
    }
}
