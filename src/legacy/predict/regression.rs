//! Robust multivariate ridge regression of motion on features.
//!
//! Motion is displacement per step. Each *part*, or component of the manifold, has a regression of its own.
//!
//! Forecasts are scored by distance, so the fit minimises the sum of distances, by iteratively reweighted least
//! squares. Among the features are *blocks*, each of which holds the coordinates of one past displacement. The slopes
//! are shrunk either towards 0 or towards an *isotropic* fit, which has one scalar slope per block and needs little
//! data. Cross-validation, on folds of consecutive cases, chooses between the two and chooses the penalty.
//!
//! A *case* is one forecast of the training data. Its *inputs* `x` are the features, and its *outputs* `y`, or target,
//! are the coordinates of the part's true motion.

use super::Targets;
use crate::legacy::features::Features;
use crate::manifold::Part;
use crate::predict::irls::irls;
use crate::util::linalg;
use crate::util::linalg::Matrix;
use crate::util::statistics::leverage_weights;
use crate::util::thinning::scattered;
use ndarray::{Array1, Array2, ArrayView2, Axis, s};
use std::ops::Range;

const FOLDS: usize = 5;
/// The rounds of reweighting. Further rounds no longer change the forecast error.
const REWEIGHTINGS: usize = 4;
/// Residuals count as heavy-tailed if their root mean square is over this multiple of their mean length. The ratio
/// is 1.25 for a normal variable, and about 2 for heavy-tailed data such as ship tracks.
const HEAVY_TAILS: f64 = 1.5;
/// The most cases on which cross-validation computes distances.
const SCORED_CASES: usize = 2000;
/// Below this share of the mean distance the loss is quadratic, which keeps the weights finite.
const SOFTENING: f64 = 0.2;
/// If the softening distance (`SOFTENING` times the mean distance) is below this, the fit counts as exact. The cases
/// are then not reweighted by distance, since the computation could underflow.
const EXACT: f64 = 1e-125;
/// Keeps the isotropic fit solvable when two blocks are the same.
const ISOTROPIC_PENALTY: f64 = 1e-8;
/// A later candidate is chosen only if it lowers the error by this share. Otherwise rounding errors, which vary with
/// the data's unit, could decide the choice.
const TIE: f64 = 1e-6;
/// The candidate ridge penalties, for features of variance 1: from full shrinkage to plain least squares.
pub(super) const PENALTIES: [f64; 9] = [1e3, 10.0, 2.0, 0.5, 0.1, 0.02, 3e-3, 1e-4, 1e-7];

pub(super) struct Regression {
    /// A row per case: a 1, the features, and the part's target.
    rows: Array2<f64>,
    /// The number of features.
    inputs: usize,
    /// Where this part's coordinates start among the features, once for each past displacement.
    blocks: Vec<usize>,
}

pub(super) struct RegressionFit {
    pub intercept: Vec<f64>,
    /// `outputs × inputs`
    pub slopes: Matrix,
    /// `outputs × cases`
    pub residuals: Matrix,
}

#[derive(Clone, Copy)]
struct Shrinkage {
    penalty: f64,
    /// Whether the slopes are shrunk towards the isotropic fit, rather than towards 0.
    isotropic: bool,
}

fn gram(rows: ArrayView2<f64>) -> Matrix {
    let sums = rows.t().dot(&rows);
    Matrix::from_fn(sums.nrows(), sums.ncols(), |i, k| sums[(i, k)])
}

impl Regression {
    /// Sets up the regression on some `cases` of the targets. The part's motion must be known in each.
    pub fn new(features: &Features, targets: &Targets, part: &Part, cases: &[usize]) -> Self {
        let inputs = features.layout.size;
        let mut rows = Array2::ones((cases.len(), 1 + inputs + part.tangent.len()));
        for (mut row, &case) in rows.rows_mut().into_iter().zip(cases) {
            // `case` indexes the targets, and `targets.rows` gives the matching row of the features.
            let target = part.tangent.clone().map(|k| targets.motions.column(k)[case]);
            let numbers = features.values.row(targets.rows[case]).chain(target);
            for (entry, number) in row.iter_mut().skip(1).zip(numbers) {
                *entry = number;
            }
        }
        Self { rows, inputs, blocks: features.layout.blocks.iter().map(|block| block.of(part).start).collect() }
    }

    fn outputs(&self) -> usize {
        self.rows.ncols() - 1 - self.inputs
    }

    /// The ridge coefficients, from the weighted Gram matrix `sums` of the rows. The result has a column per output,
    /// with the intercept above the slopes.
    fn solve(&self, sums: &Matrix, shrinkage: Shrinkage) -> Matrix {
        let inputs = self.inputs;
        let outputs = self.outputs();
        // The first entry of every row is 1, so `sums[(0, 0)]` is the total weight, and the rest of the first column
        // holds the weighted sums.
        let means = sums.view((1, 0), (inputs + outputs, 1)) / sums[(0, 0)];
        let covariance =
            sums.view((1, 1), (inputs + outputs, inputs + outputs)) / sums[(0, 0)] - &means * means.transpose();
        let input_covariance = covariance.view((0, 0), (inputs, inputs));
        let cross = covariance.view((0, inputs), (inputs, outputs));

        // Start at the shrinkage target, and add the ridge fit of its residuals.
        let mut slopes = if shrinkage.isotropic && !self.blocks.is_empty() {
            self.isotropic_slopes(&covariance)
        } else {
            Matrix::zeros(inputs, outputs)
        };
        let penalised = input_covariance + Matrix::identity(inputs, inputs) * shrinkage.penalty;
        slopes += linalg::solve(&penalised, &(cross - input_covariance * &slopes));
        let intercept = means.rows(inputs, outputs).transpose() - means.rows(0, inputs).transpose() * &slopes;
        Matrix::from_fn(1 + inputs, outputs, |i, k| if i == 0 { intercept[k] } else { slopes[(i - 1, k)] })
    }

    /// The least-squares slopes if each output coordinate depends only on the same coordinate of each block, and
    /// all coordinates share their slopes. `covariance` is that of the features and the targets together.
    fn isotropic_slopes(&self, covariance: &Matrix) -> Matrix {
        let outputs = self.outputs();
        let count = self.blocks.len();
        // The covariance of two vectors, averaged over their coordinates. They start at indices `a` and `b`, and the
        // target starts at `self.inputs`.
        let pooled =
            |a: usize, b: usize| (0..outputs).map(|k| covariance[(a + k, b + k)]).sum::<f64>() / outputs as f64;
        let normal = Matrix::from_fn(count, count, |a, b| {
            pooled(self.blocks[a], self.blocks[b]) + if a == b { ISOTROPIC_PENALTY } else { 0.0 }
        });
        let cross = Matrix::from_fn(count, 1, |a, _| pooled(self.blocks[a], self.inputs));
        let block_slopes = linalg::inverse(&normal) * cross;

        let mut slopes = Matrix::zeros(self.inputs, outputs);
        for (&first, &slope) in self.blocks.iter().zip(block_slopes.iter()) {
            for k in 0..outputs {
                slopes[(first + k, k)] = slope;
            }
        }
        slopes
    }

    /// The matrix `[−coefficients; I]`, which maps a row `[1, x, y]` to its residual.
    fn residual_map(&self, coefficients: &Matrix) -> Matrix {
        let first = 1 + self.inputs;
        Matrix::from_fn(self.rows.ncols(), self.outputs(), |i, k| {
            if i < first { -coefficients[(i, k)] } else { f64::from(i - first == k) }
        })
    }

    /// The residuals of some `rows`, `cases × outputs`.
    fn residuals(&self, rows: ArrayView2<f64>, coefficients: &Matrix) -> Array2<f64> {
        let map = self.residual_map(coefficients);
        rows.dot(&Array2::from_shape_fn(map.shape(), |cell| map[cell]))
    }

    /// The rows, each multiplied by the square root of its weight in the next round. That weight is proportional to
    /// the case's entry of `case_weights` divided by its smoothed distance from the fit.
    fn reweighted(&self, coefficients: &Matrix, case_weights: &Array1<f64>) -> Array2<f64> {
        let distances = lengths(self.residuals(self.rows.view(), coefficients).view());
        let softening = SOFTENING * (&distances * case_weights).sum() / case_weights.sum();
        let weights = distances
            .mapv(|distance| if softening > EXACT { softening / distance.hypot(softening) } else { 1.0 })
            * case_weights;
        &self.rows * &weights.mapv(f64::sqrt).insert_axis(Axis(1))
    }

    /// The cases of one fold.
    fn fold_cases(&self, fold: usize) -> Range<usize> {
        fold * self.rows.nrows() / FOLDS..(fold + 1) * self.rows.nrows() / FOLDS
    }

    /// The Gram matrix of each fold.
    fn sums_of_folds(&self, weighted: &Array2<f64>) -> Vec<Matrix> {
        (0..FOLDS).map(|fold| gram(weighted.slice(s![self.fold_cases(fold), ..]))).collect()
    }

    /// The shrinkage with the least cross-validated error. `folds` are the Gram matrices of the folds, and
    /// `error(fold, coefficients)` scores one fold under coefficients that were fitted without it.
    fn cross_validate(&self, folds: &[Matrix], penalties: &[f64], error: impl Fn(usize, &Matrix) -> f64) -> Shrinkage {
        let mut best = Shrinkage { penalty: penalties[0], isotropic: false };
        // With fewer cases than folds there is nothing to validate on, so the first (strongest) penalty is used.
        if self.rows.nrows() < FOLDS {
            return best;
        }

        let total = sum(folds);
        let mut least_error = f64::INFINITY;
        for &penalty in penalties {
            for isotropic in [true, false] {
                let shrinkage = Shrinkage { penalty, isotropic };
                let fold_error = |fold: usize| error(fold, &self.solve(&(&total - &folds[fold]), shrinkage));
                let total_error: f64 = (0..FOLDS).map(fold_error).sum();
                if total_error < least_error * (1.0 - TIE) {
                    best = shrinkage;
                    least_error = total_error;
                }
            }
        }
        best
    }

    /// Cross-validates by squared error, which suits light tails and needs only the Gram matrices.
    fn by_squares(&self, folds: &[Matrix], penalties: &[f64]) -> Shrinkage {
        self.cross_validate(folds, penalties, |fold, coefficients| {
            let map = self.residual_map(coefficients);
            // With the fold's Gram matrix `G` and the residual map `M`, the sum of squares is `tr(Mᵀ G M)`. Only
            // rounding can make it negative.
            (&folds[fold] * &map).dot(&map).max(0.0)
        })
    }

    /// Cross-validates by distance, since under heavy tails a few outliers would decide the squared error. Returns
    /// the shrinkage, and coefficients from which to start reweighting.
    fn by_distances(&self, total: &Matrix, case_weights: &Array1<f64>, penalties: &[f64]) -> (Shrinkage, Matrix) {
        // The weights come from a pilot fit that is almost purely isotropic. It has few parameters, so it hardly
        // overfits the cases that are later held out.
        let pilot = Shrinkage { penalty: PENALTIES[0], isotropic: true };
        let coefficients = self.refined(self.solve(total, pilot), pilot, case_weights);
        let folds = self.sums_of_folds(&self.reweighted(&coefficients, case_weights));
        let sample = |fold: usize| {
            // Each fold is scored on a stratified sample of its cases.
            let cases = scattered(self.fold_cases(fold).collect(), SCORED_CASES / FOLDS);
            (self.rows.select(Axis(0), &cases), case_weights.select(Axis(0), &cases))
        };
        let samples: Vec<_> = (0..FOLDS).map(sample).collect();
        let distances = |fold: usize, coefficients: &Matrix| {
            let (rows, weights) = &samples[fold];
            lengths(self.residuals(rows.view(), coefficients).view()).dot(weights)
        };
        let shrinkage = self.cross_validate(&folds, penalties, distances);
        (shrinkage, self.solve(&sum(&folds), shrinkage))
    }

    /// Moves the coefficients towards those of the least mean distance.
    fn refined(&self, coefficients: Matrix, shrinkage: Shrinkage, case_weights: &Array1<f64>) -> Matrix {
        let reweight = |coefficients: &Matrix| self.reweighted(coefficients, case_weights);
        let solve = |weighted: Array2<f64>| self.solve(&gram(weighted.view()), shrinkage);
        irls(coefficients, REWEIGHTINGS, reweight, solve)
    }

    /// The fit under the best of `penalties`.
    pub fn fit(&self, penalties: &[f64]) -> RegressionFit {
        let feature_norms = lengths(self.rows.slice(s![.., 1..=self.inputs]));
        // Cases of high leverage get a weight below 1.
        let case_weights = Array1::from(leverage_weights(&feature_norms.to_vec()));
        // Rows that are multiplied by the roots of the weights have the weighted Gram matrix.
        let root_weights = case_weights.mapv(f64::sqrt).insert_axis(Axis(1));
        let folds = self.sums_of_folds(&(&self.rows * &root_weights));

        let mut shrinkage = self.by_squares(&folds, penalties);
        let mut coefficients = self.solve(&sum(&folds), shrinkage);
        let distances = lengths(self.residuals(self.rows.view(), &coefficients).view());

        // This tests `root mean square > HEAVY_TAILS · mean`, with both sides multiplied by the number of cases.
        let has_heavy_tails =
            (distances.dot(&distances) * distances.len() as f64).sqrt() > HEAVY_TAILS * distances.sum();
        if has_heavy_tails {
            (shrinkage, coefficients) = self.by_distances(&sum(&folds), &case_weights, penalties);
        }
        let coefficients = self.refined(coefficients, shrinkage, &case_weights);
        let residuals = self.residuals(self.rows.view(), &coefficients);
        RegressionFit {
            intercept: coefficients.row(0).iter().copied().collect(),
            slopes: coefficients.rows(1, self.inputs).transpose(),
            residuals: Matrix::from_fn(residuals.ncols(), residuals.nrows(), |k, case| residuals[(case, k)]),
        }
    }
}

fn sum(matrices: &[Matrix]) -> Matrix {
    matrices[1..].iter().fold(matrices[0].clone(), |sum, next| sum + next)
}

/// The Euclidean norm of each row.
fn lengths(rows: ArrayView2<f64>) -> Array1<f64> {
    rows.map_axis(Axis(1), |row| row.dot(&row).sqrt())
}
