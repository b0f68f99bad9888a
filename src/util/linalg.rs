//! Small dense linear algebra on the host.

use nalgebra::{DMatrix, DVector};

pub(crate) use georidge_kernels::{Panel, Selection};

pub(crate) type Matrix = DMatrix<f64>;

/// Eigenvalues, largest first, and their eigenvectors as columns. NaN if the input is not finite.
pub(crate) fn eigen(symmetric: &Matrix) -> (Vec<f64>, Matrix) {
    let size = symmetric.nrows();
    let finite = size > 0 && symmetric.iter().all(|x| x.is_finite());
    let Some(found) = finite.then(|| symmetric.clone().try_symmetric_eigen(f64::EPSILON, 100 * size)).flatten() else {
        return (vec![f64::NAN; size], Matrix::from_element(size, size, f64::NAN));
    };
    let mut order: Vec<usize> = (0..size).collect();
    order.sort_by(|&a, &b| found.eigenvalues[b].total_cmp(&found.eigenvalues[a]));
    (order.iter().map(|&k| found.eigenvalues[k]).collect(), found.eigenvectors.select_columns(&order))
}

/// The matrix with the same eigenvectors and `function` of the eigenvalues.
pub(crate) fn spectral(symmetric: &Matrix, function: impl Fn(f64) -> f64) -> Matrix {
    let (values, vectors) = eigen(symmetric);
    let mapped = DVector::from_iterator(values.len(), values.into_iter().map(function));
    symmetrised(&vectors * Matrix::from_diagonal(&mapped) * vectors.transpose())
}

pub(crate) fn symmetrised(matrix: Matrix) -> Matrix {
    (&matrix + matrix.transpose()) * 0.5
}

/// The inverse of a positive semidefinite matrix.
///
/// Directions that rounding cannot tell from zero are raised to that level, relative to the
/// diagonal, so the answer does not depend on units.
pub(crate) fn inverse(matrix: &Matrix) -> Matrix {
    if let Some(factor) = matrix.clone().cholesky()
        && (0..matrix.nrows()).all(|k| factor.l_dirty()[(k, k)].powi(2) > 1e-13 * matrix[(k, k)])
    {
        return symmetrised(factor.inverse());
    }
    let scale = |k: usize| if matrix[(k, k)] > 0.0 { matrix[(k, k)].sqrt().recip() } else { 1.0 };
    let scales = Matrix::from_fn(matrix.nrows(), matrix.nrows(), |i, k| scale(i) * scale(k));
    spectral(&matrix.component_mul(&scales), |value| value.max(1e-13).recip()).component_mul(&scales)
}

/// `matrix⁻¹ right`, for a positive semidefinite matrix. Where rounding defeats Cholesky's factorisation, [`inverse`] serves.
pub(crate) fn solve(matrix: &Matrix, right: &Matrix) -> Matrix {
    match matrix.clone().cholesky() {
        Some(factor) => factor.solve(right),
        None => inverse(matrix) * right,
    }
}

pub(crate) fn block(matrix: &Matrix, rows: &[usize], columns: &[usize]) -> Matrix {
    Matrix::from_fn(rows.len(), columns.len(), |i, k| matrix[(rows[i], columns[k])])
}

pub(crate) fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(x, y)| x * y).sum()
}

pub(crate) fn norm(vector: &[f64]) -> f64 {
    dot(vector, vector).sqrt()
}

/// `target += scale × vector`
#[inline]
pub(crate) fn add_scaled(target: &mut [f64], scale: f64, vector: &[f64]) {
    /// Shorter loops do not repay the choice of instructions.
    const LONG: usize = 64;
    #[inline(always)]
    fn add(target: &mut [f64], scale: f64, vector: &[f64]) {
        for (entry, x) in target.iter_mut().zip(vector) {
            *entry += scale * x;
        }
    }
    if target.len() < LONG {
        return add(target, scale, vector);
    }
    georidge_kernels::vectorised(
        #[inline(always)]
        || add(target, scale, vector),
    );
}

/// `target += scale × matrix × vector`, for a matrix stored by columns.
pub(crate) fn add_product(target: &mut [f64], scale: f64, matrix: &[f64], vector: &[f64]) {
    for (column, x) in matrix.chunks_exact(target.len()).zip(vector) {
        add_scaled(target, scale * x, column);
    }
}

pub(crate) fn difference(a: &[f64], b: &[f64]) -> Vec<f64> {
    a.iter().zip(b).map(|(x, y)| x - y).collect()
}

pub(crate) fn scaled(vector: &[f64], scale: f64) -> Vec<f64> {
    vector.iter().map(|x| x * scale).collect()
}

/// Some rows of a matrix that is stored by rows.
pub(crate) fn select_rows(matrix: &[f64], width: usize, rows: &Selection) -> Vec<f64> {
    let mut selected = Vec::new();
    rows.append(&mut selected, matrix, width);
    selected
}

/// Whether no number is NaN or larger than `bound`. It has no early exit, so that it vectorises.
pub(crate) fn are_within(numbers: &[f64], bound: f64) -> bool {
    numbers.iter().fold(true, |all, x| all & (x.abs() <= bound))
}

/// The mean of the values that are not NaN, if there are any.
pub(crate) fn mean(values: impl IntoIterator<Item = f64>) -> Option<f64> {
    let known = values.into_iter().filter(|x| !x.is_nan());
    let (sum, count) = known.fold((0.0, 0usize), |(sum, count), x| (sum + x, count + 1));
    (count > 0).then(|| sum / count as f64)
}

/// The value below which so large a share of those that are not NaN lie, if there are any.
pub(crate) fn quantile(values: impl IntoIterator<Item = f64>, share: f64) -> Option<f64> {
    let mut known: Vec<f64> = values.into_iter().filter(|x| !x.is_nan()).collect();
    let rank = ((share * known.len() as f64) as usize).min(known.len().checked_sub(1)?);
    Some(*known.select_nth_unstable_by(rank, f64::total_cmp).1)
}

/// The larger of two errors, where NaN is worst.
pub(crate) fn worse(a: f64, b: f64) -> f64 {
    if a.is_nan() || b.is_nan() { f64::INFINITY } else { a.max(b) }
}

/// How much each case counts, from the length of its regressors. One far beyond the others loses
/// weight, so that a wrong fix that the screen missed cannot set the slopes.
pub(crate) fn leverage_weights(lengths: &[f64]) -> Vec<f64> {
    /// A case counts fully while its regressors are at most twice as long as 97% of all.
    const LEVERAGE_FACTOR: f64 = 2.0;
    const LEVERAGE_QUANTILE: f64 = 0.97;
    let usual = LEVERAGE_FACTOR * quantile(lengths.iter().copied(), LEVERAGE_QUANTILE).unwrap_or(0.0);
    lengths.iter().map(|&length| if length > usual && usual > 0.0 { (usual / length).powi(2) } else { 1.0 }).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn equations_are_solved_where_choleskys_factorisation_fails() {
        let singular = Matrix::from_element(2, 2, 4.0);
        assert!(singular.clone().cholesky().is_none());
        let right = Matrix::from_element(2, 1, 8.0);
        assert!((&singular * solve(&singular, &right) - right).norm() < 0.01);
    }
}
