//! The regression of one part's motion on the features.
//!
//! It is shrunk towards the rule that treats all directions alike (a number per past
//! displacement), which few series can already pin down. Reweighting aims it at the geometric
//! median, because forecasts are scored by distance, not by its square.

use super::Targets;
use crate::features::Features;
use crate::linalg::{self, Matrix};
use crate::manifold::Part;
use ndarray::{Array2, ArrayView2, Axis, s};

const FOLDS: usize = 5;
/// More rounds than this no longer change the error.
const REWEIGHTINGS: usize = 4;
/// Errors below this share of the mean error count as squared.
const SOFTENING: f64 = 0.2;
/// Below this squared error the fit is exact, and its weights would underflow.
const EXACT: f64 = 1e-250;
/// Keeps the isotropic rule solvable when two blocks are the same.
const ISOTROPIC_LOADING: f64 = 1e-8;
/// A weaker shrinkage must win by this share, or rounding and units could change the choice.
const TIE: f64 = 1e-6;
/// From slopes of nearly 0 to plain least squares, for features of variance 1.
pub(super) const LOADINGS: [f64; 9] = [1e3, 10.0, 2.0, 0.5, 0.1, 0.02, 3e-3, 1e-4, 1e-7];

pub(super) struct Regression {
    /// A row per case: a 1, the features, and the part's target.
    rows: Array2<f64>,
    inputs: usize,
    /// Where the part's coordinates begin in each block of displacements.
    blocks: Vec<usize>,
}

pub(super) struct Regressed {
    pub intercept: Vec<f64>,
    /// `outputs × inputs`
    pub slopes: Matrix,
    /// `outputs × cases`
    pub misses: Matrix,
}

#[derive(Clone, Copy)]
struct Shrinkage {
    loading: f64,
    isotropic: bool,
}

fn gram(rows: ArrayView2<f64>) -> Matrix {
    let sums = rows.t().dot(&rows);
    Matrix::from_fn(sums.nrows(), sums.ncols(), |i, k| sums[(i, k)])
}

impl Regression {
    /// For those `cases` of the targets in which the part is known.
    pub fn new(features: &Features, targets: &Targets, part: &Part, cases: &[usize]) -> Self {
        let inputs = features.layout.size;
        let mut rows = Array2::ones((cases.len(), 1 + inputs + part.tangent.len()));
        for (mut row, &case) in rows.rows_mut().into_iter().zip(cases) {
            let target = part.tangent.clone().map(|k| targets.motions.column(k)[case]);
            let numbers = features.values.row(targets.rows[case]).chain(target);
            row.iter_mut().skip(1).zip(numbers).for_each(|(entry, number)| *entry = number);
        }
        Self { rows, inputs, blocks: features.layout.blocks.iter().map(|block| block.of(part).start).collect() }
    }

    fn outputs(&self) -> usize {
        self.rows.ncols() - 1 - self.inputs
    }

    /// Coefficients, `(1 + inputs) × outputs`, from sums of products.
    fn solve(&self, sums: &Matrix, shrinkage: Shrinkage) -> Matrix {
        let (inputs, outputs) = (self.inputs, self.outputs());
        let means = sums.view((1, 0), (inputs + outputs, 1)) / sums[(0, 0)];
        let moments =
            sums.view((1, 1), (inputs + outputs, inputs + outputs)) / sums[(0, 0)] - &means * means.transpose();
        let (within, across) = (moments.view((0, 0), (inputs, inputs)), moments.view((0, inputs), (inputs, outputs)));

        let mut slopes = Matrix::zeros(inputs, outputs);
        if shrinkage.isotropic && !self.blocks.is_empty() {
            let count = self.blocks.len();
            let pooled =
                |a: usize, b: usize| (0..outputs).map(|k| moments[(a + k, b + k)]).sum::<f64>() / outputs as f64;
            let normal = Matrix::from_fn(count, count, |a, b| {
                pooled(self.blocks[a], self.blocks[b]) + if a == b { ISOTROPIC_LOADING } else { 0.0 }
            });
            let shares = linalg::inverse(&normal) * Matrix::from_fn(count, 1, |a, _| pooled(self.blocks[a], inputs));
            for (&first, &share) in self.blocks.iter().zip(shares.iter()) {
                (0..outputs).for_each(|k| slopes[(first + k, k)] = share);
            }
        }
        let loaded = within + Matrix::identity(inputs, inputs) * shrinkage.loading;
        if let Some(factor) = loaded.cholesky() {
            slopes += factor.solve(&(across - within * &slopes));
        }
        let intercept = means.rows(inputs, outputs).transpose() - means.rows(0, inputs).transpose() * &slopes;
        Matrix::from_fn(1 + inputs, outputs, |i, k| if i == 0 { intercept[k] } else { slopes[(i - 1, k)] })
    }

    /// The matrix that takes a case's row to its residual.
    fn residual_map(&self, coefficients: &Matrix) -> Matrix {
        let first = 1 + self.inputs;
        Matrix::from_fn(self.rows.ncols(), self.outputs(), |i, k| {
            if i < first { -coefficients[(i, k)] } else { f64::from(i - first == k) }
        })
    }

    /// The shrinkage with the least error on runs of cases that were left out.
    fn cross_validate(&self, loadings: &[f64]) -> Shrinkage {
        let count = self.rows.nrows();
        if count < FOLDS {
            return Shrinkage { loading: loadings[0], isotropic: false };
        }
        let folds: Vec<Matrix> =
            (0..FOLDS).map(|k| gram(self.rows.slice(s![k * count / FOLDS..(k + 1) * count / FOLDS, ..]))).collect();
        let total = folds[1..].iter().fold(folds[0].clone(), |sum, fold| sum + fold);
        let error = |shrinkage: Shrinkage| -> f64 {
            let left_out = |fold: &Matrix| {
                let map = self.residual_map(&self.solve(&(&total - fold), shrinkage));
                (fold * &map).dot(&map).max(0.0)
            };
            folds.iter().map(left_out).sum()
        };
        let candidates =
            loadings.iter().flat_map(|&loading| [true, false].map(|isotropic| Shrinkage { loading, isotropic }));
        let better =
            |best: (Shrinkage, f64), next: (Shrinkage, f64)| if next.1 < best.1 * (1.0 - TIE) { next } else { best };
        candidates
            .map(|shrinkage| (shrinkage, error(shrinkage)))
            .fold((Shrinkage { loading: loadings[0], isotropic: false }, f64::INFINITY), better)
            .0
    }

    fn residuals(&self, coefficients: &Matrix) -> Array2<f64> {
        let map = self.residual_map(coefficients);
        self.rows.dot(&Array2::from_shape_fn(map.shape(), |cell| map[cell]))
    }

    /// The fit under the best of `loadings`.
    pub fn fit(&self, loadings: &[f64]) -> Regressed {
        let shrinkage = self.cross_validate(loadings);
        let mut coefficients = self.solve(&gram(self.rows.view()), shrinkage);
        for _ in 0..REWEIGHTINGS {
            let squares = self.residuals(&coefficients).map_axis(Axis(1), |residual| residual.dot(&residual));
            let floor = (SOFTENING * squares.mapv(f64::sqrt).mean().unwrap_or(0.0)).powi(2);
            if floor < EXACT {
                break;
            }
            let roots = squares.mapv(|square| (floor / (square + floor)).sqrt().sqrt()).insert_axis(Axis(1));
            coefficients = self.solve(&gram((&self.rows * &roots).view()), shrinkage);
        }
        let residuals = self.residuals(&coefficients);
        Regressed {
            intercept: coefficients.row(0).iter().copied().collect(),
            slopes: coefficients.rows(1, self.inputs).transpose(),
            misses: Matrix::from_fn(residuals.ncols(), residuals.nrows(), |k, case| residuals[(case, k)]),
        }
    }
}
