//! Functions of symmetric matrices, with a derivative that is finite at repeated eigenvalues.
//!
//! The decomposition is never differentiated. `f(A)` is written as `f(A₀) + Df(A₀)[A − A₀]`,
//! where `A₀` is `A` outside the graph, and `Df` comes from divided differences of `f`
//! (the Daleckii-Krein formula).

use super::backend::download;
use super::backend::is_on_gpu;
use super::matrix::{Matrices, times, times_transposed, transposed_times};
use crate::manifold::ops::{by_precision, constant, fixed, identity};
use crate::manifold::{Batch, Tensor};
use crate::util::linalg::{Matrix, eigen};
use nalgebra::SMatrix;

pub(crate) struct Spectrum {
    matrices: Matrices,
    /// `[size, batch]`, outside the graph and in no particular order.
    pub values: Batch,
    vectors: Matrices,
}

/// A scalar function at the eigenvalues.
pub(crate) struct Function {
    pub values: Batch,
    pub slopes: Batch,
    /// Eigenvalues count as close relative to their size plus this.
    pub scale: f64,
}

impl Spectrum {
    pub fn of(matrices: Matrices) -> Self {
        let (values, vectors) =
            if is_on_gpu(&matrices) { on_device(fixed(&matrices)) } else { on_host(fixed(&matrices)) };
        Self { matrices, values, vectors }
    }

    /// The matrices with these eigenvalues, outside the graph.
    pub fn compose(&self, values: Batch) -> Matrices {
        times_transposed(&(self.vectors.clone() * values.unsqueeze_dim(0)), &self.vectors)
    }

    /// `A − A₀`: zero, but with the gradient of `A`.
    fn change(&self) -> Matrices {
        self.matrices.clone() - fixed(&self.matrices)
    }

    pub fn apply(&self, function: Function) -> Matrices {
        let result = self.compose(function.values.clone());
        if !self.matrices.is_tracked() {
            return result;
        }
        let across = |x: &Batch| (x.clone().unsqueeze_dim::<3>(1), x.clone().unsqueeze_dim::<3>(0));
        let ((a, b), (fa, fb), (sa, sb)) = (across(&self.values), across(&function.values), across(&function.slopes));
        let gap = a.clone() - b.clone();
        let closeness = by_precision(&gap, 5e-6, 4e-3);
        let close = gap.clone().abs().lower_equal((a.abs() + b.abs() + function.scale) * closeness);
        let divided = ((fa - fb) / gap.mask_fill(close.clone(), 1.0)).mask_where(close, (sa + sb) * 0.5);
        let rotated = transposed_times(&self.vectors, &times(&self.change(), &self.vectors));
        result + times_transposed(&times(&self.vectors, &(rotated * divided)), &self.vectors)
    }

    /// The trace of the function, `[1, batch]`.
    pub fn trace(&self, values: Batch, slopes: Batch) -> Batch {
        if !self.matrices.is_tracked() {
            return values.sum_dim(0);
        }
        values.sum_dim(0) + (self.compose(slopes) * self.change()).flatten::<2>(0, 1).sum_dim(0)
    }

    pub fn power(&self, exponent: Batch) -> Matrices {
        let (logs, plain) = (self.values.clone().log(), fixed(&exponent));
        let values = (logs.clone() * plain.clone()).exp();
        let slopes = values.clone() * plain.clone() / self.values.clone();
        let power = self.apply(Function { slopes, values: values.clone(), scale: 0.0 });
        if !exponent.is_tracked() {
            return power;
        }
        power + self.compose(values * logs) * (exponent - plain).unsqueeze_dim(0)
    }

    pub fn root(&self) -> Matrices {
        let values = self.values.clone().sqrt();
        self.apply(Function { slopes: values.clone().recip() * 0.5, values, scale: 0.0 })
    }

    pub fn inverse_root(&self) -> Matrices {
        let values = self.values.clone().sqrt().recip();
        self.apply(Function { slopes: values.clone() / self.values.clone() * -0.5, values, scale: 0.0 })
    }

    pub fn exp(&self) -> Matrices {
        let values = self.values.clone().exp();
        self.apply(Function { slopes: values.clone(), values, scale: 2.0 })
    }

    pub fn log(&self) -> Matrices {
        self.apply(Function { values: self.values.clone().log(), slopes: self.values.clone().recip(), scale: 0.0 })
    }
}

/// Decomposes one matrix, stored by columns, into `values` and in place into its eigenvectors.
fn decompose(entries: &mut [f64], values: &mut [f64]) {
    // Fixed sizes spare nalgebra its allocations.
    macro_rules! fixed_size {
        ($($size:literal),*) => {$(
            if values.len() == $size
                && entries.iter().all(|x| x.is_finite())
                && let Some(found) = SMatrix::<f64, $size, $size>::from_column_slice(entries).try_symmetric_eigen(f64::EPSILON, 500)
            {
                entries.copy_from_slice(found.eigenvectors.as_slice());
                return values.copy_from_slice(found.eigenvalues.as_slice());
            }
        )*};
    }
    fixed_size!(2, 3, 4, 5, 6);
    let found = eigen(&Matrix::from_column_slice(values.len(), values.len(), entries));
    values.copy_from_slice(&found.0);
    entries.copy_from_slice(found.1.as_slice());
}

fn on_host(matrices: Matrices) -> (Batch, Matrices) {
    let [size, _, count] = matrices.dims();
    let mut all_entries = download(matrices.clone());
    let mut all_values = vec![0.0; size * count];
    let (mut entries, mut values) = (vec![0.0; size * size], vec![0.0; size]);
    let cells: Vec<(usize, usize)> =
        (0..size).flat_map(|j| (0..size).map(move |i| (i * size + j, j * size + i))).collect();
    for column in 0..count {
        for &(cell, mirror) in &cells {
            entries[mirror] = 0.5 * (all_entries[cell * count + column] + all_entries[mirror * count + column]);
        }
        decompose(&mut entries, &mut values);
        for &(cell, mirror) in &cells {
            all_entries[cell * count + column] = entries[mirror];
        }
        for (k, &value) in values.iter().enumerate() {
            all_values[k * count + column] = value;
        }
    }
    (constant(all_values, [size, count], &matrices), constant(all_entries, [size, size, count], &matrices))
}

/// Jacobi rotations as tensor operations, so that the matrices stay on a GPU. Each round
/// rotates disjoint pairs of axes at once.
fn on_device(matrices: Matrices) -> (Batch, Matrices) {
    let [size, _, count] = matrices.dims();
    let unit = identity(size, &matrices);
    let magnitude = matrices.clone().abs().sum_dim(0).sum_dim(1) + 1e-30;
    let mut rest = matrices / magnitude.clone();
    let mut vectors = unit.clone().expand([size, size, count]);
    let rounds: Vec<Matrices> = (0..size).map(|round| pairing(size, round, &rest)).collect();
    let (rounds, sweeps) = if size <= 2 { (&rounds[size - 1..], 1) } else { (&rounds[..], 3 + size.ilog2()) };
    for oriented in (0..sweeps).flat_map(|_| rounds) {
        let pairs = oriented.clone().abs();
        let diagonal = (rest.clone() * unit.clone()).sum_dim(1);
        let coupling = ((rest.clone() + rest.clone().swap_dims(0, 1)) * pairs.clone()).sum_dim(1);
        let gap = (pairs.clone() * diagonal.clone().swap_dims(0, 1)).sum_dim(1) - diagonal;
        let tie_break = oriented.clone().sum_dim(1).expand([size, 1, count]);
        let side = gap.clone().sign().mask_where(gap.clone().equal_elem(0.0), tie_break);
        let tangent = side * coupling.clone() / (gap.clone().abs() + (gap.square() + coupling.square() + 1e-30).sqrt());
        let cosine = (tangent.clone().square() + 1.0).sqrt().recip();
        let rotation = (unit.clone() + pairs * tangent) * cosine;
        rest = transposed_times(&rotation, &times(&rest, &rotation));
        vectors = times(&vectors, &rotation);
    }
    ((rest * unit * magnitude).sum_dim(1).squeeze_dim(1), vectors)
}

/// +1 above and −1 below the diagonal where axes `i + j ≡ round`.
fn pairing(size: usize, round: usize, like: &Matrices) -> Tensor<3> {
    let entry = |k: usize| {
        let (i, j) = (k / size, k % size);
        if (i + j) % size == round { f64::from(j.cmp(&i) as i8) } else { 0.0 }
    };
    constant((0..size * size).map(entry).collect(), [size, size, 1], like)
}
