//! Small dense linear algebra in f64 on the CPU: symmetric eigendecompositions, positive semidefinite systems, and
//! vector operations on slices.

use nalgebra::{DMatrix, DVector};

pub(crate) use georidge_kernels::{Panel, Selection};

pub(crate) type Matrix = DMatrix<f64>;

/// Eigenvalues, largest first, and their eigenvectors as columns. All are NaN if the input is not finite, or if the
/// iteration does not converge.
pub(crate) fn eigen(symmetric: &Matrix) -> (Vec<f64>, Matrix) {
    let size = symmetric.nrows();
    let is_valid = size > 0 && symmetric.iter().all(|x| x.is_finite());
    let decomposition = if is_valid { symmetric.clone().try_symmetric_eigen(f64::EPSILON, 100 * size) } else { None };
    let Some(decomposition) = decomposition else {
        return (vec![f64::NAN; size], Matrix::from_element(size, size, f64::NAN));
    };
    let mut order: Vec<usize> = (0..size).collect();
    order.sort_by(|&a, &b| decomposition.eigenvalues[b].total_cmp(&decomposition.eigenvalues[a]));
    (order.iter().map(|&k| decomposition.eigenvalues[k]).collect(), decomposition.eigenvectors.select_columns(&order))
}

/// The matrix function `V f(Λ) Vᵀ` of a symmetric matrix `V Λ Vᵀ`.
pub(crate) fn spectral(symmetric: &Matrix, function: impl Fn(f64) -> f64) -> Matrix {
    let (values, vectors) = eigen(symmetric);
    let mapped = DVector::from_iterator(values.len(), values.into_iter().map(function));
    symmetrised(&vectors * Matrix::from_diagonal(&mapped) * vectors.transpose())
}

pub(crate) fn symmetrised(matrix: Matrix) -> Matrix {
    (&matrix + matrix.transpose()) * 0.5
}

/// The inverse of a positive semidefinite matrix, by Cholesky factorisation where that is accurate.
///
/// A singular or nearly singular matrix gets a regularised inverse. It is scaled to a unit diagonal, any eigenvalue
/// below a small floor is replaced by that floor, and the scaling is undone after inverting. The scaling makes the
/// result independent of the variables' units.
pub(crate) fn inverse(matrix: &Matrix) -> Matrix {
    /// A pivot or an eigenvalue below this, relative to the diagonal, is lost in rounding.
    const FLOOR: f64 = 1e-13;
    // The pivots are the squared diagonal entries of the Cholesky factor. `l_dirty` reads that factor without copying
    // it.
    if let Some(factor) = matrix.clone().cholesky()
        && (0..matrix.nrows()).all(|k| factor.l_dirty()[(k, k)].powi(2) > FLOOR * matrix[(k, k)])
    {
        return symmetrised(factor.inverse());
    }
    // A zero on the diagonal cannot be scaled to 1, and is left as it is.
    let scale = |k: usize| if matrix[(k, k)] > 0.0 { matrix[(k, k)].sqrt().recip() } else { 1.0 };
    let scales = Matrix::from_fn(matrix.nrows(), matrix.nrows(), |i, k| scale(i) * scale(k));
    spectral(&matrix.component_mul(&scales), |value| value.max(FLOOR).recip()).component_mul(&scales)
}

/// `matrix⁻¹ right`, for a positive semidefinite matrix. If Cholesky factorisation fails, it uses [`inverse`].
pub(crate) fn solve(matrix: &Matrix, right: &Matrix) -> Matrix {
    match matrix.clone().cholesky() {
        Some(factor) => factor.solve(right),
        None => inverse(matrix) * right,
    }
}

/// The submatrix with these rows and columns.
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
    /// From this length on, it pays to select the processor's widest vector instructions at run time.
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
    // `vectorised` compiles the closure once for each instruction set, which reaches the loop only if it is inlined.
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

/// The selected `rows` of a matrix that has `width` columns and is stored by rows. A `Selection` is a list of row
/// indices.
pub(crate) fn select_rows(matrix: &[f64], width: usize, rows: &Selection) -> Vec<f64> {
    let mut selected = Vec::new();
    // This copies the selected rows of `matrix` to the end of `selected`.
    rows.append(&mut selected, matrix, width);
    selected
}

/// Whether every number is at most `bound` in absolute value. NaN fails the test. The loop has no early exit, so that
/// it vectorises.
pub(crate) fn are_within(numbers: &[f64], bound: f64) -> bool {
    numbers.iter().fold(true, |all, x| all & (x.abs() <= bound))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn equations_are_solved_where_choleskys_factorisation_fails() {
        let singular = Matrix::from_element(2, 2, 4.0);
        assert!(singular.clone().cholesky().is_none());
        let right = Matrix::from_element(2, 1, 8.0);
        // The system is singular but consistent. The tolerance is loose, because the floor on the eigenvalues magnifies
        // rounding errors.
        assert!((&singular * solve(&singular, &right) - right).norm() < 0.01);
    }
}
