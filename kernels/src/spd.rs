//! Distance, logarithm and exponential of symmetric positive definite matrices under the affine-invariant metric,
//! vectorised over the rows of a [`Panel`] (a table stored by columns, here with one matrix per row).
//!
//! ```text
//! dist(X, Y) = ‖log(X^-½ Y X^-½)‖,    E = log(X^-½ Y X^-½),    Y = X^½ exp(E) X^½
//! ```
//!
//! The symmetric matrix `E` stands for the tangent vector `X^½ E X^½` at `X`.

use crate::Panel;
use crate::earth::Formula;
use crate::lanes::{Lanes, MOST_LANES};
use crate::square::{Squares, add_components, of_components};
use pulp::{Arch, Simd, WithSimd};
use rayon::prelude::*;

/// The work in one parallel task, where a row with matrices of size n counts as n³.
const WORK_PER_TASK: usize = 1 << 19;

/// Applies a formula to every row, for `size × size` matrices. `Formula::Distance` gives `dist(X, Y)`,
/// `Formula::Coordinates` gives the components of the logarithm `E`, and `Formula::Point` gives the exponential `Y`.
///
/// `first` holds the base points `X`, and `second` the points `Y` or the components of `E`. Each of `first`, `second`
/// and `result` is a panel with the index of the first column to use.
///
/// A point takes `size²` columns, one for each entry of its matrix. The components of a tangent vector are the upper
/// triangle of `E`, with the entries off the diagonal multiplied by √2.
pub fn apply(
    formula: Formula,
    size: usize,
    first: (&Panel, usize),
    second: (&Panel, usize),
    result: (&mut Panel, usize),
) {
    let (result, result_column) = result;
    let rows = result.rows();
    // `MOST_LANES` is a multiple of every instruction set's lane count, so each task starts at a whole SIMD vector.
    let rows_per_task = (WORK_PER_TASK / size.pow(3)).max(1).next_multiple_of(MOST_LANES);
    let starts: Vec<usize> = (0..rows).step_by(rows_per_task).collect();
    let task = |&start: &usize| {
        Arch::new().dispatch(Apply { formula, size, first, second, rows: start..rows.min(start + rows_per_task) })
    };
    let outputs: Vec<Panel> = starts.par_iter().map(task).collect();
    for (&start, output) in starts.iter().zip(outputs) {
        for k in 0..output.width() {
            result.column_mut(result_column + k)[start..][..output.rows()].copy_from_slice(output.column(k));
        }
    }
}

/// One task of `apply`, in the form that the SIMD library pulp dispatches to an instruction set.
struct Apply<'a> {
    formula: Formula,
    size: usize,
    first: (&'a Panel, usize),
    second: (&'a Panel, usize),
    rows: std::ops::Range<usize>,
}

impl WithSimd for Apply<'_> {
    type Output = Panel;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> Panel {
        let size = self.size;
        let zero = Lanes::zero(simd);
        let entries = size * size;
        let components = size * (size + 1) / 2;
        let (argument_width, result_width) = match self.formula {
            Formula::Distance => (entries, 1),
            Formula::Coordinates => (entries, components),
            Formula::Point => (components, entries),
        };
        let mut result = Panel::zeros(result_width, self.rows.len());
        let mut squares = Squares::new(zero, size);
        // Each entry of these matrices is a `Lanes`, which holds one number from each of `COUNT` rows of the panel.
        // `base` is the base point X, and `other` is the second argument. `eigen(M, values, axes)` destroys M, and
        // writes its eigenvalues and eigenvectors. `compose` rebuilds a matrix from those two, and `congruence(result,
        // A, M)` writes `A M Aᵀ`.
        let [mut base, mut other, mut outer, mut axes, mut work] = std::array::from_fn(|_| squares.matrix());
        let mut values = squares.vector();
        let (base_points, base_column) = self.first;
        let (arguments, argument_column) = self.second;
        for row in self.rows.clone().step_by(Lanes::<S>::COUNT) {
            base_points.load_into(base_column, row, &mut base);
            arguments.load_into(argument_column, row, &mut other[..argument_width]);

            // Each formula leaves its result in `work`.
            match self.formula {
                Formula::Distance => {
                    // With X = L Lᵀ, the matrix L⁻¹ Y L⁻ᵀ has the eigenvalues of X^-½ Y X^-½. `outer` becomes L⁻¹.
                    // L itself is not needed, so it goes into the storage of `axes`.
                    let lower = &mut axes;
                    squares.cholesky(&base, lower, &mut outer);
                    squares.congruence(&mut work, &outer, &other);
                    let no_eigenvectors = &mut [];
                    squares.eigen(&mut work, &mut values, no_eigenvectors);
                    let mut sum = zero;
                    let mut difference = zero;
                    for value in &values {
                        let log = value.ln();
                        sum = log.mul_add(log, sum);
                    }
                    for (&a, &b) in base.iter().zip(&other) {
                        difference += (a - b).abs();
                    }
                    // Equal points get a distance of exactly 0, whatever the rounding errors in `sum`.
                    work[0] = difference.at_most(zero).select(zero, sum.sqrt());
                }
                Formula::Coordinates => {
                    // `outer` becomes X^-½, and `other` the logarithm E.
                    squares.eigen(&mut base, &mut values, &mut axes);
                    for value in &mut values {
                        *value = (zero + 1.0) / value.sqrt();
                    }
                    squares.compose(&mut outer, &axes, &values);
                    squares.congruence(&mut work, &outer, &other);
                    squares.eigen(&mut work, &mut values, &mut axes);
                    for value in &mut values {
                        *value = value.ln();
                    }
                    squares.compose(&mut other, &axes, &values);
                    // `add_components` adds the components of E to `work`, which must therefore start at 0.
                    work.fill(zero);
                    add_components(size, &mut work, &other);
                }
                Formula::Point => {
                    // `outer` becomes X^½, and `other` the exponential of E.
                    squares.eigen(&mut base, &mut values, &mut axes);
                    for value in &mut values {
                        *value = value.sqrt();
                    }
                    squares.compose(&mut outer, &axes, &values);
                    // `work` becomes the matrix E whose components are in `other`.
                    of_components(size, &mut work, &other);
                    squares.eigen(&mut work, &mut values, &mut axes);
                    for value in &mut values {
                        *value = value.exp();
                    }
                    squares.compose(&mut other, &axes, &values);
                    squares.congruence(&mut work, &outer, &other);
                }
            }
            result.store(0, row - self.rows.start, &work[..result_width]);
        }
        result
    }
}
