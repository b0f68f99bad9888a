//! Linear regression with the least sum of distances, by iteratively reweighted least squares.
//!
//! Forecasts are scored by distance, not by its square. So the fit aims at the geometric median,
//! and a few sharp turns cannot set the slopes.

use crate::util::linalg;
use crate::util::linalg::Matrix;
use ndarray::{Array2, ArrayView2, s};
use std::ops::Range;

/// Distances below this share of their mean count as squared.
const SOFTENING: f64 = 0.1;

/// A case has the same number of consecutive rows in both arrays, and its distance is taken over all of them.
pub(super) struct LeastDistance<'a> {
    regressors: ArrayView2<'a, f64>,
    targets: Array2<f64>,
    rows_per_case: usize,
    /// By leverage; 0 for a case whose target is unknown.
    case_weights: Vec<f64>,
}

/// `XᵀWX` and `XᵀWY`.
pub(super) struct NormalEquations {
    pub gram: Matrix,
    pub cross: Matrix,
}

/// The length of each case's rows together.
pub(super) fn case_lengths(rows: &Array2<f64>, rows_per_case: usize) -> Vec<f64> {
    let numbers = rows.as_standard_layout();
    let numbers = numbers.as_slice().expect("the layout is standard");
    numbers.chunks_exact(rows_per_case * rows.ncols()).map(linalg::norm).collect()
}

fn to_matrix(array: &Array2<f64>) -> Matrix {
    Matrix::from_fn(array.nrows(), array.ncols(), |i, k| array[(i, k)])
}

impl<'a> LeastDistance<'a> {
    /// `targets` are NaN where they are unknown, and `leverage` has a weight per case.
    pub fn new(regressors: &'a Array2<f64>, mut targets: Array2<f64>, leverage: &[f64]) -> Self {
        let rows_per_case = (regressors.nrows() / leverage.len().max(1)).max(1);
        let mut case_weights = leverage.to_vec();
        for (case, weight) in case_weights.iter_mut().enumerate() {
            if targets.row(case * rows_per_case).iter().all(|target| target.is_nan()) {
                *weight = 0.0;
            }
        }
        targets.mapv_inplace(|target| if target.is_nan() { 0.0 } else { target });
        Self { regressors: regressors.view(), targets, rows_per_case, case_weights }
    }

    pub fn cases(&self) -> usize {
        self.case_weights.len()
    }

    pub fn case_weights(&self) -> &[f64] {
        &self.case_weights
    }

    fn rows(&self, cases: &Range<usize>) -> Range<usize> {
        cases.start * self.rows_per_case..cases.end * self.rows_per_case
    }

    /// `slopes` has a row per regressor and a column per column of the targets.
    fn distances(&self, slopes: &Matrix, cases: &Range<usize>) -> Vec<f64> {
        let rows = self.rows(cases);
        let regressors = self.regressors.slice(s![rows.clone(), ..]);
        let slopes = Array2::from_shape_fn(slopes.shape(), |cell| slopes[cell]);
        // With few columns, a product for each is quicker than the packing that a matrix product needs.
        let mut misses = Array2::zeros((rows.len(), slopes.ncols()));
        if slopes.ncols() > 3 {
            misses = regressors.dot(&slopes);
        } else {
            for (mut column, slopes) in misses.columns_mut().into_iter().zip(slopes.columns()) {
                column.assign(&regressors.dot(&slopes.to_owned()));
            }
        }
        misses -= &self.targets.slice(s![rows, ..]);
        case_lengths(&misses, self.rows_per_case)
    }

    /// The summed distance of some cases from a fit.
    pub fn loss(&self, slopes: &Matrix, cases: Range<usize>) -> f64 {
        linalg::dot(&self.distances(slopes, &cases), &self.case_weights[cases])
    }

    /// Each case's weight in the next round, which is about 1 at the mean distance from `slopes`; and that mean.
    pub fn reweight(&self, slopes: &Matrix) -> (Vec<f64>, f64) {
        let distances = self.distances(slopes, &(0..self.cases()));
        let mean = linalg::dot(&distances, &self.case_weights) / self.case_weights.iter().sum::<f64>();
        // Rounding is all that remains of an exact fit, and must not choose the weights.
        let mean = if mean > 1e-6 { mean } else { 1e-6 };
        let weight =
            |(distance, weight): (&f64, &f64)| weight / ((distance / mean).powi(2) + SOFTENING * SOFTENING).sqrt();
        (distances.iter().zip(&self.case_weights).map(weight).collect(), mean)
    }

    pub fn normal_equations(&self, weights: &[f64], cases: Range<usize>) -> NormalEquations {
        let rows = self.rows(&cases);
        let regressors = self.regressors.slice(s![rows.clone(), ..]);
        let mut weighted = regressors.to_owned();
        for (mut row, number) in weighted.rows_mut().into_iter().zip(rows.clone()) {
            row *= weights[number / self.rows_per_case];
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
        let penalised = &self.gram + Matrix::identity(self.gram.nrows(), self.gram.nrows()) * penalty;
        let pull = &self.cross - &self.gram * centre;
        centre + linalg::solve(&penalised, &pull)
    }
}
