//! Eigendecompositions of batches of small symmetric matrices.
//!
//! On the CPU, nalgebra decomposes one matrix at a time. On a GPU, the cyclic Jacobi method runs as tensor
//! operations, so that the matrices never leave the device.

use super::backend::{download, is_on_gpu};
use super::matrix::{Matrices, times, transposed_times};
use crate::manifold::Batch;
use crate::manifold::ops::{constant, identity};
use crate::util::linalg::{Matrix, eigen};
use nalgebra::SMatrix;

/// The eigenvalues, `[size, batch]` and in no particular order, and the eigenvectors as columns. `Matrices` has the
/// shape `[rows, columns, batch]`.
pub(super) fn eigendecomposition(matrices: Matrices) -> (Batch, Matrices) {
    if is_on_gpu(&matrices) { by_jacobi_rotations(matrices) } else { by_nalgebra(matrices) }
}

fn by_nalgebra(matrices: Matrices) -> (Batch, Matrices) {
    let [size, _, count] = matrices.dims();
    let mut all_entries = download(matrices.clone());
    let mut all_values = vec![0.0; size * count];
    // `all_entries` and `all_values` cover the whole batch, and the eigenvectors overwrite `all_entries`. `entries` and
    // `values` hold one matrix at a time.
    let mut entries = vec![0.0; size * size];
    let mut values = vec![0.0; size];
    // Each entry's position when stored by rows, as in the tensor, and by columns, as in nalgebra.
    let positions: Vec<(usize, usize)> =
        (0..size).flat_map(|j| (0..size).map(move |i| (i * size + j, j * size + i))).collect();

    for matrix in 0..count {
        // Averaging with the transpose removes any asymmetry that rounding has left.
        for &(by_rows, by_columns) in &positions {
            entries[by_columns] =
                0.5 * (all_entries[by_rows * count + matrix] + all_entries[by_columns * count + matrix]);
        }
        decompose_in_place(&mut entries, &mut values);
        for &(by_rows, by_columns) in &positions {
            all_entries[by_rows * count + matrix] = entries[by_columns];
        }
        for (k, &value) in values.iter().enumerate() {
            all_values[k * count + matrix] = value;
        }
    }
    // `constant` makes a tensor with the device and the precision of `matrices`.
    (constant(all_values, [size, count], &matrices), constant(all_entries, [size, size, count], &matrices))
}

/// Replaces one matrix, stored by columns, with its eigenvectors, and writes its eigenvalues to `values`.
fn decompose_in_place(entries: &mut [f64], values: &mut [f64]) {
    const MAX_ITERATIONS: usize = 500;
    // With a size that is known at compile time, nalgebra does not allocate.
    macro_rules! return_if_size_is {
        ($($size:literal),*) => {$(
            if values.len() == $size
                && entries.iter().all(|x| x.is_finite())
                && let Some(found) = SMatrix::<f64, $size, $size>::from_column_slice(entries)
                    .try_symmetric_eigen(f64::EPSILON, MAX_ITERATIONS)
            {
                entries.copy_from_slice(found.eigenvectors.as_slice());
                values.copy_from_slice(found.eigenvalues.as_slice());
                return;
            }
        )*};
    }
    return_if_size_is!(2, 3, 4, 5, 6);

    // Other sizes come here, and so do matrices that failed above. `eigen` gives NaN if it fails too.
    let (eigenvalues, eigenvectors) = eigen(&Matrix::from_column_slice(values.len(), values.len(), entries));
    values.copy_from_slice(&eigenvalues);
    entries.copy_from_slice(eigenvectors.as_slice());
}

/// The Jacobi method in round-robin order. A round rotates disjoint pairs of axes at once, and a sweep of `size`
/// rounds visits every pair. The number of sweeps is fixed, because a test of convergence would stall the GPU.
fn by_jacobi_rotations(matrices: Matrices) -> (Batch, Matrices) {
    let [size, _, count] = matrices.dims();
    let identities = identity(size, &matrices);
    // Each matrix is divided by the sum of its absolute entries, so that the squares in `jacobi_rotation` stay within
    // the range of f32. The 1e-30 avoids 0 / 0 for a zero matrix.
    let magnitude = matrices.clone().abs().sum_dim(0).sum_dim(1) + 1e-30;
    let mut rotated = matrices / magnitude.clone();
    let mut vectors = identities.clone().expand([size, size, count]);

    // Each round is a matrix of signs that marks its pairs of axes.
    let rounds: Vec<Matrices> = (0..size).map(|round| pairing(size, round, &rotated)).collect();
    // A 2 × 2 matrix is diagonalised by one rotation, which is that of the last round. For larger matrices the number
    // of sweeps grows with the logarithm of the size.
    let (rounds, sweeps) = if size <= 2 { (&rounds[size - 1..], 1) } else { (&rounds[..], 3 + size.ilog2()) };
    for _ in 0..sweeps {
        for signed_pairs in rounds {
            let rotation = jacobi_rotation(&rotated, signed_pairs, &identities);
            rotated = transposed_times(&rotation, &times(&rotated, &rotation));
            vectors = times(&vectors, &rotation);
        }
    }
    let values = (rotated * identities * magnitude).sum_dim(1).squeeze_dim(1);
    (values, vectors)
}

/// The rotation that zeroes `aᵢⱼ` for each pair of a [`pairing`]. `identities` holds the identity matrix.
///
/// With `gap = aⱼⱼ − aᵢᵢ` and `coupling = 2 aᵢⱼ`, the smaller of the two angles that do so has
/// `tan θ = sign(gap) coupling / (|gap| + √(gap² + coupling²))`.
fn jacobi_rotation(matrices: &Matrices, signed_pairs: &Matrices, identities: &Matrices) -> Matrices {
    let [size, _, count] = matrices.dims();
    let pairs = signed_pairs.clone().abs();
    let diagonal = (matrices.clone() * identities.clone()).sum_dim(1);
    let coupling = ((matrices.clone() + matrices.clone().swap_dims(0, 1)) * pairs.clone()).sum_dim(1);
    let gap = (pairs.clone() * diagonal.clone().swap_dims(0, 1)).sum_dim(1) - diagonal;

    // Row `i` holds the quantities of the pair that contains axis `i`. The two rows of a pair need opposite signs, so
    // where the gap is zero they take the signs of the pairing.
    let tie_break = signed_pairs.clone().sum_dim(1).expand([size, 1, count]);
    let sign = gap.clone().sign().mask_where(gap.clone().equal_elem(0.0), tie_break);
    // An axis without a partner has a gap and a coupling of 0. The 1e-30 then gives the angle 0, and not 0 / 0.
    let tan_angle = sign * coupling.clone() / (gap.clone().abs() + (gap.square() + coupling.square() + 1e-30).sqrt());
    let cosine = (tan_angle.clone().square() + 1.0).sqrt().recip();
    (identities.clone() + pairs * tan_angle) * cosine
}

/// Marks the pairs of axes with `i + j ≡ round (mod size)`: +1 above the diagonal, −1 below it, and 0 elsewhere.
fn pairing(size: usize, round: usize, like: &Matrices) -> Matrices {
    let entry = |k: usize| {
        let (i, j) = (k / size, k % size);
        if (i + j) % size == round { f64::from(j.cmp(&i) as i8) } else { 0.0 }
    };
    constant((0..size * size).map(entry).collect(), [size, size, 1], like)
}
