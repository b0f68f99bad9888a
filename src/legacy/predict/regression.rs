//! The regression of one part's motion on the features.
//!
//! It is shrunk towards the rule that treats all directions alike (a number per past
//! displacement), which few series can already pin down. Reweighting aims it at the geometric
//! median, because forecasts are scored by distance, not by its square.

use super::Targets;
use crate::legacy::features::Features;
use crate::manifold::Part;
use crate::util::linalg;
use crate::util::linalg::{Matrix, leverage_weights};
use crate::util::thinning::scattered;
use ndarray::{Array1, Array2, ArrayView2, Axis, s};
use std::ops::Range;

const FOLDS: usize = 5;
/// More rounds than this no longer change the error.
const REWEIGHTINGS: usize = 4;
/// The root mean square miss over the mean one. It is 1.25 for a normal law, and about 2 for ships.
const HEAVY_TAILS: f64 = 1.5;
/// About so many cases are enough to compare amounts of shrinkage.
const SCORED_CASES: usize = 2000;
/// Errors below this share of the mean error count as squared.
const SOFTENING: f64 = 0.2;
/// Below this error the fit is exact, and its weights would underflow.
const EXACT: f64 = 1e-125;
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
        slopes += linalg::solve(&loaded, &(across - within * &slopes));
        let intercept = means.rows(inputs, outputs).transpose() - means.rows(0, inputs).transpose() * &slopes;
        Matrix::from_fn(1 + inputs, outputs, |i, k| if i == 0 { intercept[k] } else { slopes[(i - 1, k)] })
    }

    /// The matrix that takes a case's row to its miss.
    fn miss_map(&self, coefficients: &Matrix) -> Matrix {
        let first = 1 + self.inputs;
        Matrix::from_fn(self.rows.ncols(), self.outputs(), |i, k| {
            if i < first { -coefficients[(i, k)] } else { f64::from(i - first == k) }
        })
    }

    /// The misses of some `rows`, `cases × outputs`.
    fn misses(&self, rows: ArrayView2<f64>, coefficients: &Matrix) -> Array2<f64> {
        let map = self.miss_map(coefficients);
        rows.dot(&Array2::from_shape_fn(map.shape(), |cell| map[cell]))
    }

    /// The rows, each times the root of its trust and of the inverse of its miss.
    fn reweighted(&self, coefficients: &Matrix, trusts: &Array1<f64>) -> Array2<f64> {
        let distances = lengths(self.misses(self.rows.view(), coefficients).view());
        let soft = SOFTENING * (&distances * trusts).sum() / trusts.sum();
        let weights = distances.mapv(|distance| if soft > EXACT { soft / distance.hypot(soft) } else { 1.0 }) * trusts;
        &self.rows * &weights.mapv(f64::sqrt).insert_axis(Axis(1))
    }

    /// The cases of one fold.
    fn run(&self, fold: usize) -> Range<usize> {
        fold * self.rows.nrows() / FOLDS..(fold + 1) * self.rows.nrows() / FOLDS
    }

    fn sums_of_folds(&self, weighted: &Array2<f64>) -> Vec<Matrix> {
        (0..FOLDS).map(|fold| gram(weighted.slice(s![self.run(fold), ..]))).collect()
    }

    /// The shrinkage with the least `error`, which is given a fold and the coefficients of the others.
    fn cross_validate(&self, folds: &[Matrix], loadings: &[f64], error: impl Fn(usize, &Matrix) -> f64) -> Shrinkage {
        let (total, mut best) = (sum(folds), (Shrinkage { loading: loadings[0], isotropic: false }, f64::INFINITY));
        for &loading in loadings.iter().filter(|_| self.rows.nrows() >= FOLDS) {
            for shrinkage in [true, false].map(|isotropic| Shrinkage { loading, isotropic }) {
                let error: f64 =
                    (0..FOLDS).map(|fold| error(fold, &self.solve(&(&total - &folds[fold]), shrinkage))).sum();
                if error < best.1 * (1.0 - TIE) {
                    best = (shrinkage, error);
                }
            }
        }
        best.0
    }

    /// Squared errors choose best where tails are light, and need only the sums.
    fn by_squares(&self, folds: &[Matrix], loadings: &[f64]) -> Shrinkage {
        self.cross_validate(folds, loadings, |fold, coefficients| {
            let map = self.miss_map(coefficients);
            (&folds[fold] * &map).dot(&map).max(0.0)
        })
    }

    /// With heavy tails a few sharp turns would make that choice, so distances do. Returns the
    /// shrinkage and its first coefficients.
    fn by_distances(&self, total: &Matrix, trusts: &Array1<f64>, loadings: &[f64]) -> (Shrinkage, Matrix) {
        let pilot = Shrinkage { loading: LOADINGS[0], isotropic: true };
        let coefficients = self.refined(self.solve(total, pilot), pilot, trusts);
        let folds = self.sums_of_folds(&self.reweighted(&coefficients, trusts));
        let sample = |fold: usize| {
            let cases = scattered(self.run(fold).collect(), SCORED_CASES / FOLDS);
            (self.rows.select(Axis(0), &cases), trusts.select(Axis(0), &cases))
        };
        let samples: Vec<_> = (0..FOLDS).map(sample).collect();
        let distances = |fold: usize, coefficients: &Matrix| {
            lengths(self.misses(samples[fold].0.view(), coefficients).view()).dot(&samples[fold].1)
        };
        let shrinkage = self.cross_validate(&folds, loadings, distances);
        (shrinkage, self.solve(&sum(&folds), shrinkage))
    }

    /// Moves the coefficients towards those of the least mean distance.
    fn refined(&self, coefficients: Matrix, shrinkage: Shrinkage, trusts: &Array1<f64>) -> Matrix {
        (0..REWEIGHTINGS).fold(coefficients, |coefficients, _| {
            self.solve(&gram(self.reweighted(&coefficients, trusts).view()), shrinkage)
        })
    }

    /// The fit under the best of `loadings`.
    pub fn fit(&self, loadings: &[f64]) -> Regressed {
        let trusts = Array1::from(leverage_weights(&lengths(self.rows.slice(s![.., 1..=self.inputs])).to_vec()));
        let folds = self.sums_of_folds(&(&self.rows * &trusts.mapv(f64::sqrt).insert_axis(Axis(1))));
        let mut shrinkage = self.by_squares(&folds, loadings);
        let mut coefficients = self.solve(&sum(&folds), shrinkage);
        let distances = lengths(self.misses(self.rows.view(), &coefficients).view());
        if (distances.dot(&distances) * distances.len() as f64).sqrt() > HEAVY_TAILS * distances.sum() {
            (shrinkage, coefficients) = self.by_distances(&sum(&folds), &trusts, loadings);
        }
        let coefficients = self.refined(coefficients, shrinkage, &trusts);
        let misses = self.misses(self.rows.view(), &coefficients);
        Regressed {
            intercept: coefficients.row(0).iter().copied().collect(),
            slopes: coefficients.rows(1, self.inputs).transpose(),
            misses: Matrix::from_fn(misses.ncols(), misses.nrows(), |k, case| misses[(case, k)]),
        }
    }
}

fn sum(matrices: &[Matrix]) -> Matrix {
    matrices[1..].iter().fold(matrices[0].clone(), |sum, next| sum + next)
}

fn lengths(rows: ArrayView2<f64>) -> Array1<f64> {
    rows.map_axis(Axis(1), |row| row.dot(&row).sqrt())
}
