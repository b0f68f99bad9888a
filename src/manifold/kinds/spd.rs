//! Symmetric positive definite matrices with the affine-invariant metric `⟨U, V⟩ = tr(X⁻¹ U X⁻¹ V)` (Pennec, Fillard
//! and Ayache 2006).
//!
//! `exp_X V = X^½ exp(X^-½ V X^-½) X^½`, and `log_X Y` is the same with the matrix logarithm. The curvature is never
//! positive, so geodesics are unique. Singular matrices are infinitely far away, and are refused.
//!
//! In the formulas, `X` is the base point, `Y` is another point, and `U` and `V` are tangent vectors at `X`. A
//! `Spectrum` is an eigendecomposition, from which matrix functions are computed, and `sandwich(A, B)` is `A B A`.

use crate::manifold::ops::constant;
use crate::manifold::tensors::matrix::{Matrices, sandwich};
use crate::manifold::tensors::spectrum::Spectrum;
use crate::manifold::{Batch, InvalidPoint, Kind, Manifold, Tensor};
use crate::util::linalg::{Matrix, eigen};
use burn::tensor::{Int, TensorData};
use std::f64::consts::{FRAC_1_SQRT_2, SQRT_2};

/// The manifold of matrices with this many rows. A point holds all entries, and a file only the upper triangle.
pub(crate) struct Spd(pub usize);

/// The cells of the upper triangle, by rows.
pub(crate) fn triangle(size: usize) -> impl Iterator<Item = (usize, usize)> {
    (0..size).flat_map(move |i| (i..size).map(move |j| (i, j)))
}

/// The symmetric matrix whose upper triangle, by rows, holds `values`.
pub(crate) fn from_triangle(size: usize, values: impl IntoIterator<Item = f64>) -> Matrix {
    let mut matrix = Matrix::zeros(size, size);
    for ((i, j), value) in triangle(size).zip(values) {
        (matrix[(i, j)], matrix[(j, i)]) = (value, value);
    }
    matrix
}

/// The matrix with this upper triangle. It is refused unless its smallest eigenvalue is positive and above 1e-14 times
/// its largest.
pub(crate) fn read_matrix(size: usize, values: &[f64]) -> Result<Matrix, InvalidPoint> {
    let matrix = from_triangle(size, values.iter().copied());
    // A shortcut that needs no eigenvalues. If the trace is positive, and the matrix still has a Cholesky factor after
    // `2e-14 × trace` is subtracted from its diagonal, then every eigenvalue is above that margin. The trace is then at
    // least the largest eigenvalue, so the matrix passes.
    let margin = Matrix::identity(size, size) * (2e-14 * matrix.trace());
    if matrix.trace() > 0.0 && (&matrix - margin).cholesky().is_some() {
        return Ok(matrix);
    }
    let spectrum = eigen(&matrix).0;
    let (largest, smallest) = (spectrum[0], spectrum[size - 1]);
    if smallest > 1e-14 * largest && smallest > 0.0 {
        return Ok(matrix);
    }
    Err(InvalidPoint::new(format!(
        "the matrix is not positive definite: its smallest eigenvalue is {smallest:.3e} and its largest {largest:.3e}"
    )))
}

/// Linear shrinkage of an upper triangle towards the identity: `X ← (1 − share) X + share (tr X / size) I`.
pub(crate) fn shrink(size: usize, values: &mut [f64], share: f64) {
    let mean_variance = from_triangle(size, values.iter().copied()).trace() / size as f64;
    for ((i, j), value) in triangle(size).zip(values) {
        *value += share * (mean_variance * f64::from(i == j) - *value);
    }
}

/// Edge cases for the tests of the manifold's laws: the identity, and the identity with its first entry changed to
/// `1 + 1e-12` (a nearly repeated eigenvalue) or to 20.
pub(crate) fn awkward_points(size: usize) -> Vec<Vec<f64>> {
    let with_corner =
        // In the upper triangle, only the first entry has `j == 0`.
        |corner: f64| triangle(size).map(|(i, j)| if j == 0 { corner } else { f64::from(i == j) }).collect();
    [1.0, 1.0 + 1e-12, 20.0].map(with_corner).into()
}

pub(crate) fn invalid_points(size: usize) -> Vec<Vec<f64>> {
    [0.0, -1.0].map(|value| vec![value; size * (size + 1) / 2]).into()
}

impl Spd {
    fn matrices(&self, batch: Batch) -> Matrices {
        let count = batch.dims()[1];
        batch.reshape([self.0, self.0, count])
    }

    /// `X^½ f(X^-½ Y X^-½) X^½`, where `X` is `point`, `Y` is `other` and `f` is `function`.
    fn apply_whitened(&self, point: Batch, other: Batch, function: impl Fn(Spectrum) -> Matrices) -> Batch {
        let spectrum = Spectrum::of(self.matrices(point));
        let whitened = Spectrum::of(sandwich(&spectrum.inverse_root(), &self.matrices(other)));
        sandwich(&spectrum.root(), &function(whitened)).flatten(0, 1)
    }

    /// `X^-½ Y X^-½`
    fn whiten(&self, point: Batch, other: Batch) -> Matrices {
        sandwich(&Spectrum::of(self.matrices(point)).inverse_root(), &self.matrices(other))
    }
}

/// Selects rows of a batch and scales them. Each entry of `rows` is an index and a scale.
fn scaled_rows(batch: Batch, rows: Vec<(usize, f64)>) -> Batch {
    let (indices, scales): (Vec<i64>, Vec<f64>) = rows.iter().map(|&(row, scale)| (row as i64, scale)).unzip();
    let indices = Tensor::<1, Int>::from_data(TensorData::new(indices, [rows.len()]), &batch.device());
    let scales = constant(scales, [rows.len(), 1], &batch);
    batch.select(0, indices) * scales
}

impl Manifold for Spd {
    fn name(&self) -> String {
        "spd".into()
    }

    fn dimension(&self) -> usize {
        self.0 * (self.0 + 1) / 2
    }

    fn coordinates(&self) -> usize {
        self.0 * self.0
    }

    fn columns(&self) -> usize {
        self.dimension()
    }

    fn read(&self, values: &[f64], point: &mut [f64]) -> Result<(), InvalidPoint> {
        point.copy_from_slice(read_matrix(self.0, values)?.as_slice());
        Ok(())
    }

    fn write(&self, point: &[f64], values: &mut [f64]) {
        for ((i, j), value) in triangle(self.0).zip(values) {
            // Averaging with the transpose removes any asymmetry that rounding has left.
            *value = 0.5 * (point[i * self.0 + j] + point[j * self.0 + i]);
        }
    }

    fn exp(&self, point: Batch, tangent: Batch) -> Batch {
        self.apply_whitened(point, tangent, |spectrum| spectrum.exp())
    }

    fn log(&self, point: Batch, other: Batch) -> Batch {
        self.apply_whitened(point, other, |spectrum| spectrum.log())
    }

    fn geodesic(&self, point: Batch, other: Batch, time: Batch) -> Batch {
        self.apply_whitened(point, other, |spectrum| spectrum.power(time.clone()))
    }

    /// `E U Eᵀ` with `E = X^½ (X^-½ Y X^-½)^½ X^-½`.
    fn transport(&self, point: Batch, other: Batch, tangent: Batch) -> Batch {
        let whitened = self.whiten(point.clone(), tangent);
        self.apply_whitened(point, other, |spectrum| sandwich(&spectrum.root(), &whitened))
    }

    /// `tr(X⁻¹ U X⁻¹ V)`
    fn inner(&self, point: Batch, u: Batch, v: Batch) -> Batch {
        let whitener = Spectrum::of(self.matrices(point)).inverse_root();
        (sandwich(&whitener, &self.matrices(u)) * sandwich(&whitener, &self.matrices(v))).flatten::<2>(0, 1).sum_dim(0)
    }

    /// `Σ log² λ` over the eigenvalues of `X⁻¹ Y`.
    fn squared_distance(&self, point: Batch, other: Batch) -> Batch {
        let spectrum = Spectrum::of(self.whiten(point, other));
        let logs = spectrum.values.clone().log();
        // `trace` takes `log² λ` and its derivative with respect to `λ`.
        spectrum.trace(logs.clone().square(), logs * 2.0 / spectrum.values.clone())
    }

    /// The axes are `X^½ E X^½`, where `E` runs through the standard orthonormal basis of the symmetric matrices.
    fn frame(&self, point: Batch) -> Tensor<3> {
        let root = Spectrum::of(self.matrices(point)).root();
        let axis = |(i, j): (usize, usize)| {
            // `X^½ eᵢ eⱼᵀ X^½` is column `i` of the root times its row `j`. `E` is `eᵢ eᵢᵀ` on the diagonal, and
            // `(eᵢ eⱼᵀ + eⱼ eᵢᵀ) / √2` off it.
            let outer = root.clone().narrow(1, i, 1) * root.clone().narrow(0, j, 1);
            ((outer.clone() + outer.swap_dims(0, 1)) * if i == j { 0.5 } else { FRAC_1_SQRT_2 }).flatten::<2>(0, 1)
        };
        Tensor::stack(triangle(self.0).map(axis).collect(), 0)
    }

    /// `X^½ S X^½`, where `S` is the symmetric matrix of the components, divided by √2 off the diagonal.
    fn tangent(&self, point: Batch, components: Batch) -> Batch {
        // Numbering the upper triangle 0, 1, 2, … gives each entry of `S` the index of the component that it comes
        // from.
        let indices = from_triangle(self.0, (0..).map(f64::from));
        let mut sources = Vec::new();
        for i in 0..self.0 {
            for j in 0..self.0 {
                sources.push((indices[(i, j)] as usize, if i == j { 1.0 } else { FRAC_1_SQRT_2 }));
            }
        }
        let symmetric = scaled_rows(components, sources);
        sandwich(&Spectrum::of(self.matrices(point)).root(), &self.matrices(symmetric)).flatten(0, 1)
    }

    /// The upper triangle of `X^-½ V X^-½`, times √2 off the diagonal.
    fn components(&self, point: Batch, tangent: Batch) -> Batch {
        let source = |(i, j): (usize, usize)| (i * self.0 + j, if i == j { 1.0 } else { SQRT_2 });
        scaled_rows(self.whiten(point, tangent).flatten(0, 1), triangle(self.0).map(source).collect())
    }

    fn has_continuous_frame(&self) -> bool {
        true
    }

    fn awkward_points(&self) -> Vec<Vec<f64>> {
        awkward_points(self.0)
    }

    fn invalid_points(&self) -> Vec<Vec<f64>> {
        invalid_points(self.0)
    }

    fn kind(&self) -> Option<Kind> {
        Some(Kind::Spd(self.0))
    }
}
