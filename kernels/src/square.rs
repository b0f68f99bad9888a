//! Dense linear algebra on small square matrices: products, the Cholesky factorisation, and the cyclic Jacobi method
//! for symmetric eigenproblems.
//!
//! Matrices are stored by rows. Every entry is a [`Lanes`], so each call works on one matrix per SIMD lane.
//! `x.constant(c)` is c in every lane, and `mask.select(a, b)` is a where the mask holds and b elsewhere.
//!
//! `x.out_of_line(closure)` runs the closure as a separately compiled function. In both `constant` and `out_of_line`,
//! `x` only supplies the SIMD instruction set.

use crate::lanes::Lanes;
use pulp::Simd;

/// The limit on Jacobi sweeps. The method converges quadratically, and needs about ten at most.
const MOST_SWEEPS: usize = 40;
/// An off-diagonal entry counts as 0 if `|a_pq| ≤ NEGLIGIBLE × (|a_pp| + |a_qq|)`. Rotating it away would change the
/// diagonal by less than rounding does.
const NEGLIGIBLE: f64 = 2e-17;

// The const arguments of `product`: how it reads each of its two factors, and what is known of its result.
const AS_IS: bool = false;
const TRANSPOSED: bool = true;
const GENERAL_RESULT: bool = false;
const SYMMETRIC_RESULT: bool = true;

/// Operations on `size × size` matrices, with their scratch space. They are not inlined, to keep the code small.
pub(crate) struct Squares<S: Simd> {
    pub size: usize,
    scratch: Vec<Lanes<S>>,
}

impl<S: Simd> Squares<S> {
    pub fn new(zero: Lanes<S>, size: usize) -> Self {
        Self { size, scratch: vec![zero; size * size] }
    }

    /// Allocates a matrix, with unspecified entries.
    pub fn matrix(&self) -> Vec<Lanes<S>> {
        self.scratch.clone()
    }

    /// Allocates a vector, with unspecified entries.
    pub fn vector(&self) -> Vec<Lanes<S>> {
        self.scratch[..self.size].to_vec()
    }

    /// `result = outer × middle × outerᵀ`, for a symmetric `middle`.
    pub fn congruence(&mut self, result: &mut [Lanes<S>], outer: &[Lanes<S>], middle: &[Lanes<S>]) {
        // `middle` is symmetric, so this product is `outer × middle`.
        multiply_by_transpose(self.size, &mut self.scratch, outer, middle);
        product::<S, AS_IS, TRANSPOSED, SYMMETRIC_RESULT>(self.size, result, &self.scratch, outer);
    }

    /// `result = outerᵀ × middle × outer`, for a symmetric `middle`.
    pub fn transposed_congruence(&mut self, result: &mut [Lanes<S>], outer: &[Lanes<S>], middle: &[Lanes<S>]) {
        multiply(self.size, &mut self.scratch, middle, outer);
        product::<S, TRANSPOSED, AS_IS, SYMMETRIC_RESULT>(self.size, result, outer, &self.scratch);
    }

    /// Rebuilds a symmetric matrix from its eigendecomposition: `result = Σ_k values[k] a_k a_kᵀ`, where the
    /// eigenvector `a_k` is row `k` of `axes`.
    pub fn compose(&mut self, result: &mut [Lanes<S>], axes: &[Lanes<S>], values: &[Lanes<S>]) {
        let size = self.size;
        let scratch = &mut self.scratch;
        values[0].out_of_line(
            #[inline(always)]
            || {
                for ((scaled, axis), &value) in scratch.chunks_exact_mut(size).zip(axes.chunks_exact(size)).zip(values)
                {
                    for (scaled, &entry) in scaled.iter_mut().zip(axis) {
                        *scaled = entry * value;
                    }
                }
            },
        );
        product::<S, TRANSPOSED, AS_IS, SYMMETRIC_RESULT>(size, result, axes, scratch);
    }

    /// Factors `matrix = lower × lowerᵀ`, and writes `inverse = lower⁻¹`. Gives NaN unless `matrix` is positive
    /// definite.
    pub fn cholesky(&self, matrix: &[Lanes<S>], lower: &mut [Lanes<S>], inverse: &mut [Lanes<S>]) {
        let size = self.size;
        matrix[0].out_of_line(
            #[inline(always)]
            || {
                let zero = matrix[0].constant(0.0);
                for i in 0..size {
                    for j in 0..=i {
                        let mut rest = matrix[i * size + j];
                        for k in 0..j {
                            rest = (-lower[i * size + k]).mul_add(lower[j * size + k], rest);
                        }
                        // For j < i, the diagonal of `inverse` already holds the reciprocal of the pivot.
                        lower[i * size + j] = if j < i { rest * inverse[j * size + j] } else { rest.sqrt() };
                    }

                    // Row i of the inverse, by forward substitution. The loop also clears column i of both results
                    // above the diagonal.
                    let inverse_pivot = (zero + 1.0) / lower[i * size + i];
                    for j in 0..i {
                        let mut sum = zero;
                        for k in j..i {
                            sum = lower[i * size + k].mul_add(inverse[k * size + j], sum);
                        }
                        inverse[i * size + j] = -sum * inverse_pivot;
                        (lower[j * size + i], inverse[j * size + i]) = (zero, zero);
                    }
                    inverse[i * size + i] = inverse_pivot;
                }
            },
        );
    }

    /// Writes the eigenvalues of a symmetric `matrix` to `values`, in no particular order, and overwrites `matrix`.
    ///
    /// The eigenvectors become the rows of `axes`, which may be empty if they are not wanted. No lane's result depends
    /// on another's.
    pub fn eigen(&self, matrix: &mut [Lanes<S>], values: &mut [Lanes<S>], axes: &mut [Lanes<S>]) {
        let size = self.size;
        matrix[0].out_of_line(
            #[inline(always)]
            || {
                let zero = matrix[0].constant(0.0);
                axes.fill(zero);
                for k in 0..size {
                    values[k] = matrix[k * size + k];
                    if let Some(entry) = axes.get_mut(k * size + k) {
                        *entry = zero + 1.0;
                    }
                }
                for _ in 0..MOST_SWEEPS {
                    let mut has_rotated = false;

                    // Visit the pairs p < q < size in the order of p + q, which runs from 1 to 2 size − 3. Pairs with
                    // the same sum share no index, so the processor can overlap their square roots.
                    for sum in 1..(2 * size).saturating_sub(2) {
                        for p in (sum + 1).saturating_sub(size)..sum.div_ceil(2) {
                            has_rotated |= jacobi_rotation(size, matrix, values, axes, p, sum - p);
                        }
                    }
                    if !has_rotated {
                        break;
                    }
                }
            },
        );
    }
}

/// `result = a × b`
#[inline(always)]
pub(crate) fn multiply<S: Simd>(size: usize, result: &mut [Lanes<S>], a: &[Lanes<S>], b: &[Lanes<S>]) {
    product::<S, AS_IS, AS_IS, GENERAL_RESULT>(size, result, a, b);
}

/// `result = a × bᵀ`
#[inline(always)]
pub(crate) fn multiply_by_transpose<S: Simd>(size: usize, result: &mut [Lanes<S>], a: &[Lanes<S>], b: &[Lanes<S>]) {
    product::<S, AS_IS, TRANSPOSED, GENERAL_RESULT>(size, result, a, b);
}

/// `result = a × aᵀ`
#[inline(always)]
pub(crate) fn gram<S: Simd>(size: usize, result: &mut [Lanes<S>], a: &[Lanes<S>]) {
    product::<S, AS_IS, TRANSPOSED, SYMMETRIC_RESULT>(size, result, a, a);
}

/// `result = a × b`, with either factor optionally transposed. If the result is known to be `SYMMETRIC`, only its
/// upper triangle is computed, and then mirrored.
fn product<S: Simd, const TRANSPOSE_A: bool, const TRANSPOSE_B: bool, const SYMMETRIC: bool>(
    size: usize,
    result: &mut [Lanes<S>],
    a: &[Lanes<S>],
    b: &[Lanes<S>],
) {
    a[0].out_of_line(
        #[inline(always)]
        || {
            let result = &mut result[..size * size];
            let a = &a[..size * size];
            let b = &b[..size * size];
            for i in 0..size {
                // Two columns at a time share their loads of `a`. An odd last column is computed twice.
                let first_column = if SYMMETRIC { i } else { 0 };
                for j in (first_column..size).step_by(2) {
                    let columns = [j, (j + 1).min(size - 1)];
                    let mut sums = [a[0].constant(0.0); 2];
                    for k in 0..size {
                        let left = a[if TRANSPOSE_A { k * size + i } else { i * size + k }];
                        for (sum, j) in sums.iter_mut().zip(columns) {
                            *sum = left.mul_add(b[if TRANSPOSE_B { j * size + k } else { k * size + j }], *sum);
                        }
                    }
                    for (sum, j) in sums.into_iter().zip(columns) {
                        result[i * size + j] = sum;
                        if SYMMETRIC {
                            result[j * size + i] = sum;
                        }
                    }
                }
            }
        },
    );
}

/// Rotates in the plane of the coordinates `p < q`, so that entry `(p, q)` vanishes. Only the upper triangle of
/// `matrix` is kept up to date, and its diagonal is held in `diagonal`. The rows of `axes` accumulate the rotations.
/// Returns whether any lane needed the rotation.
#[inline(always)]
fn jacobi_rotation<S: Simd>(
    size: usize,
    matrix: &mut [Lanes<S>],
    diagonal: &mut [Lanes<S>],
    axes: &mut [Lanes<S>],
    p: usize,
    q: usize,
) -> bool {
    let off_diagonal = matrix[p * size + q];
    let gap = diagonal[q] - diagonal[p];
    let zero = off_diagonal.constant(0.0);
    let is_needed = (off_diagonal.abs() - (diagonal[p].abs() + diagonal[q].abs()) * NEGLIGIBLE).above(0.0);
    // The entry becomes 0 in every lane: either it is negligible, or the rotation below removes it.
    matrix[p * size + q] = zero;
    if !is_needed.any() {
        return false;
    }

    // The rotation's tangent is the smaller root of t² + t × gap / off_diagonal = 1, in a form without cancellation.
    let twice = off_diagonal + off_diagonal;
    let denominator = gap.abs() + gap.mul_add(gap, twice * twice).sqrt();
    let tangent = is_needed.select((-gap).above(0.0).select(-twice, twice) / denominator, zero);
    let cosine = (zero + 1.0) / tangent.mul_add(tangent, zero + 1.0).sqrt();
    let sine = tangent * cosine;
    diagonal[p] = (-tangent).mul_add(off_diagonal, diagonal[p]);
    diagonal[q] = tangent.mul_add(off_diagonal, diagonal[q]);
    // Rotate the entries (k, p) and (k, q) for every other k. The three loops differ in which of those entries must be
    // transposed to lie in the upper triangle.
    for k in 0..p {
        rotate_pair(matrix, k * size + p, k * size + q, cosine, sine);
    }
    for k in p + 1..q {
        rotate_pair(matrix, p * size + k, k * size + q, cosine, sine);
    }
    for k in q + 1..size {
        rotate_pair(matrix, p * size + k, q * size + k, cosine, sine);
    }
    // This loop is empty if no eigenvectors are wanted.
    for k in 0..size.min(axes.len()) {
        rotate_pair(axes, p * size + k, q * size + k, cosine, sine);
    }
    true
}

/// Applies a plane rotation to two entries.
#[inline(always)]
fn rotate_pair<S: Simd>(entries: &mut [Lanes<S>], first: usize, second: usize, cosine: Lanes<S>, sine: Lanes<S>) {
    let a = entries[first];
    let b = entries[second];
    entries[first] = (-sine).mul_add(b, cosine * a);
    entries[second] = sine.mul_add(a, cosine * b);
}

/// Writes the symmetric matrix with these orthonormal components. They are its upper triangle by rows, with the entries
/// off the diagonal multiplied by √2.
#[inline(always)]
pub(crate) fn of_components<S: Simd>(size: usize, matrix: &mut [Lanes<S>], components: &[Lanes<S>]) {
    let mut next = 0;
    for i in 0..size {
        for j in i..size {
            let entry = if i == j { components[next] } else { components[next] * std::f64::consts::FRAC_1_SQRT_2 };
            matrix[i * size + j] = entry;
            matrix[j * size + i] = entry;
            next += 1;
        }
    }
}

/// Adds the components of a symmetric `matrix`, as defined at [`of_components`], to `components`.
#[inline(always)]
pub(crate) fn add_components<S: Simd>(size: usize, components: &mut [Lanes<S>], matrix: &[Lanes<S>]) {
    let mut next = 0;
    for i in 0..size {
        for j in i..size {
            components[next] += matrix[i * size + j] * if i == j { 1.0 } else { std::f64::consts::SQRT_2 };
            next += 1;
        }
    }
}
