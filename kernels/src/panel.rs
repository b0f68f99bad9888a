//! [`Panel`], a tall matrix of f64 in column-major order (a structure of arrays), so that an operation on all its rows
//! vectorises.

use crate::lanes::{Lanes, MOST_LANES};
use pulp::{Arch, Simd, WithSimd};
use std::ops::Range;

/// The number of rows that are converted at once between row-major and column-major order. It is small enough that
/// these rows of the row-major matrix stay in the cache while every column is visited.
const ROWS_AT_ONCE: usize = 128;
/// The selected entries of a single column are copied as slices if their runs of consecutive rows have at least this
/// average length. For shorter runs, copying single numbers is faster.
const SHORTEST_COPY: usize = 8;

/// The distance in memory between the starts of two columns.
///
/// Columns are padded to a multiple of `MOST_LANES` numbers, the widest SIMD load, so a load or store may run past the
/// last row. `| 1` makes that multiple odd, which keeps different columns in different cache sets.
fn stride_for(rows: usize) -> usize {
    (rows.div_ceil(MOST_LANES) | 1) * MOST_LANES
}

/// Runs a loop with this processor's widest SIMD instructions. The closure must be `inline(always)`, because the
/// library pulp enables those instructions only for code that is inlined into its dispatcher.
#[inline(always)]
pub fn vectorised<T>(work: impl FnOnce() -> T) -> T {
    Arch::new().dispatch(work)
}

/// A list of row indices, grouped into runs of consecutive rows for fast copying.
pub struct Selection<'a> {
    rows: &'a [usize],
    runs: Vec<Range<usize>>,
}

impl<'a> Selection<'a> {
    /// These rows, in this order.
    pub fn new(rows: &'a [usize]) -> Self {
        let consecutive = rows.chunk_by(|a, b| a + 1 == *b);
        let runs = consecutive.map(|run| run[0]..run[0] + run.len()).collect();
        Self { rows, runs }
    }

    /// Appends the selected rows of a matrix that is stored by rows.
    pub fn append(&self, target: &mut Vec<f64>, matrix: &[f64], width: usize) {
        let has_short_runs = self.runs.len() * SHORTEST_COPY > self.rows.len();
        if width == 1 && has_short_runs {
            target.extend(self.rows.iter().map(|&row| matrix[row]));
            return;
        }
        target.reserve(self.rows.len() * width);
        for run in &self.runs {
            target.extend_from_slice(&matrix[run.start * width..run.end * width]);
        }
    }
}

/// A matrix with a few columns and many rows.
#[derive(Clone, Default)]
pub struct Panel {
    width: usize,
    rows: usize,
    /// The distance in `numbers` between the starts of two columns, which includes the padding.
    stride: usize,
    numbers: Vec<f64>,
}

impl Panel {
    /// All zeros.
    pub fn zeros(width: usize, rows: usize) -> Self {
        let stride = stride_for(rows);
        Self { width, rows, stride, numbers: vec![0.0; width * stride] }
    }

    /// The panel whose entries are `entry(row, column)`.
    #[inline]
    pub fn from_fn(width: usize, rows: usize, entry: impl Fn(usize, usize) -> f64) -> Self {
        let mut panel = Self::zeros(width, rows);
        for first in (0..rows).step_by(ROWS_AT_ONCE) {
            let block = first..rows.min(first + ROWS_AT_ONCE);
            for k in 0..width {
                for (row, number) in block.clone().zip(&mut panel.column_mut(k)[block.clone()]) {
                    *number = entry(row, k);
                }
            }
        }
        panel
    }

    /// The panel with these `numbers` in row-major order. `width` must be above 0.
    pub fn of_numbers(width: usize, numbers: &[f64]) -> Self {
        Self::from_fn(width, numbers.len() / width, |row, k| numbers[row * width + k])
    }

    /// The columns of one or more panels with equally many rows, side by side.
    pub fn joined(panels: &[&Self]) -> Self {
        // Panels with equally many rows have the same stride, so their buffers can be concatenated.
        let numbers = panels.iter().map(|panel| panel.numbers.as_slice()).collect::<Vec<_>>().concat();
        Self { width: panels.iter().map(|panel| panel.width).sum(), numbers, ..*panels[0] }
    }

    /// The number of columns.
    #[inline]
    pub fn width(&self) -> usize {
        self.width
    }

    /// The number of rows.
    #[inline]
    pub fn rows(&self) -> usize {
        self.rows
    }

    /// One column.
    #[inline]
    pub fn column(&self, k: usize) -> &[f64] {
        &self.numbers[k * self.stride..][..self.rows]
    }

    /// One column, to change.
    #[inline]
    pub fn column_mut(&mut self, k: usize) -> &mut [f64] {
        &mut self.numbers[k * self.stride..][..self.rows]
    }

    /// One row.
    #[inline]
    pub fn row(&self, row: usize) -> impl Iterator<Item = f64> + Clone {
        (0..self.width).map(move |k| self.numbers[k * self.stride + row])
    }

    /// Replaces one row.
    #[inline]
    pub fn set_row(&mut self, row: usize, numbers: &[f64]) {
        for (k, &number) in numbers.iter().enumerate() {
            self.numbers[k * self.stride + row] = number;
        }
    }

    /// The panel whose row `r` is row `r + by` of this one. Where `r + by` is out of range, the row is unspecified.
    pub fn shifted(&self, by: isize) -> Self {
        // Rotating the whole buffer shifts every column at once. What spills over from a neighbouring column or from
        // the padding lands only in the unspecified rows.
        let size = self.numbers.len();
        let rotation = by.rem_euclid(size.max(1) as isize) as usize;
        let (head, tail) = self.numbers.split_at(rotation);
        let mut numbers = Vec::with_capacity(size);
        numbers.extend_from_slice(tail);
        numbers.extend_from_slice(head);
        Self { numbers, ..*self }
    }

    /// A copy of a range of columns.
    pub fn columns(&self, columns: Range<usize>) -> Self {
        let numbers = self.numbers[columns.start * self.stride..columns.end * self.stride].to_vec();
        Self { width: columns.len(), numbers, ..*self }
    }

    /// Multiplies every number.
    pub fn scale(&mut self, factor: f64) {
        for number in &mut self.numbers {
            *number *= factor;
        }
    }

    /// `self += factor × other`, for a panel of the same size.
    pub fn add(&mut self, factor: f64, other: &Self) {
        assert_eq!((self.width, self.rows), (other.width, other.rows));
        for (number, other) in self.numbers.iter_mut().zip(&other.numbers) {
            *number += factor * other;
        }
    }

    /// Each row's dot product with the same row of `other`, restricted to `columns`.
    pub fn row_products(&self, other: &Self, columns: Range<usize>) -> Vec<f64> {
        let mut products = vec![0.0; self.rows];
        for k in columns {
            for ((product, a), b) in products.iter_mut().zip(self.column(k)).zip(other.column(k)) {
                *product += a * b;
            }
        }
        products
    }

    /// Each row's Euclidean norm, restricted to `columns`.
    pub fn row_lengths(&self, columns: Range<usize>) -> Vec<f64> {
        self.row_products(self, columns).into_iter().map(f64::sqrt).collect()
    }

    /// A copy of the selected rows.
    pub fn select(&self, rows: &Selection) -> Self {
        self.select_from(0..self.width, rows)
    }

    /// A copy of the selected rows, restricted to `columns`.
    pub fn select_from(&self, columns: impl ExactSizeIterator<Item = usize>, selection: &Selection) -> Self {
        let width = columns.len();
        let rows = selection.rows.len();
        let stride = stride_for(rows);
        let mut numbers = Vec::with_capacity(width * stride);
        for k in columns {
            // A column is a matrix of width 1. It is followed by its padding.
            selection.append(&mut numbers, self.column(k), 1);
            numbers.resize(numbers.len() + stride - rows, 0.0);
        }
        Self { width, rows, stride, numbers }
    }

    /// The numbers in row-major order.
    pub fn by_rows(&self) -> Vec<f64> {
        let mut numbers = vec![0.0; self.width * self.rows];
        for (block, target) in numbers.chunks_mut(ROWS_AT_ONCE * self.width.max(1)).enumerate() {
            for k in 0..self.width {
                let column = &self.column(k)[block * ROWS_AT_ONCE..];
                for (row, &number) in target.chunks_exact_mut(self.width).zip(column) {
                    row[k] = number;
                }
            }
        }
        numbers
    }

    /// The panel of the products `matrix × x`, where `x` is each row of this panel, taken as a vector. `matrix` is
    /// `outputs × width`, and is stored by columns.
    pub fn times(&self, matrix: &[f64], outputs: usize) -> Self {
        Arch::new().dispatch(Product { inputs: self, matrix, outputs })
    }

    /// For each row, the Euclidean distance from its entries in `columns` to the nearest of the `points`. `points` is a
    /// row-major matrix with `columns.len()` numbers per point.
    pub fn nearest(&self, columns: Range<usize>, points: &[f64]) -> Vec<f64> {
        Arch::new().dispatch(Nearest { rows: self, columns, points })
    }

    /// Loads `N` columns, starting at `column`, as one SIMD vector each. Lane `i` gets the entry in row `first + i`.
    #[inline(always)]
    pub(crate) fn load<S: Simd, const N: usize>(&self, simd: S, column: usize, first: usize) -> [Lanes<S>; N] {
        let mut values = [Lanes::zero(simd); N];
        for (k, value) in values.iter_mut().enumerate() {
            *value = Lanes::load(simd, &self.numbers[(column + k) * self.stride + first..]);
        }
        values
    }

    /// As [`load`](Self::load), for `values.len()` columns.
    #[inline(always)]
    pub(crate) fn load_into<S: Simd>(&self, column: usize, first: usize, values: &mut [Lanes<S>]) {
        for (k, value) in values.iter_mut().enumerate() {
            value.reload(&self.numbers[(column + k) * self.stride + first..]);
        }
    }

    /// The inverse of [`load_into`](Self::load_into).
    #[inline(always)]
    pub(crate) fn store<S: Simd>(&mut self, column: usize, first: usize, values: &[Lanes<S>]) {
        for (k, value) in values.iter().enumerate() {
            value.store(&mut self.numbers[(column + k) * self.stride + first..]);
        }
    }
}

/// The work of [`Panel::times`], in the form that pulp dispatches to an instruction set.
struct Product<'a> {
    inputs: &'a Panel,
    matrix: &'a [f64],
    outputs: usize,
}

impl WithSimd for Product<'_> {
    type Output = Panel;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> Panel {
        /// The outputs that are computed at once, so that they share each load of an input.
        const SUMS: usize = 3;
        let Self { inputs, matrix, outputs } = self;
        let mut product = Panel::zeros(outputs, inputs.rows);
        let zero = Lanes::zero(simd);
        for output in (0..outputs).step_by(SUMS) {
            let count = SUMS.min(outputs - output);

            // For each input, its coefficients in these outputs, padded with zeros.
            let factors: Vec<[f64; SUMS]> = (matrix.chunks_exact(outputs))
                .map(|column| std::array::from_fn(|k| if k < count { column[output + k] } else { 0.0 }))
                .collect();
            for first in (0..inputs.rows).step_by(Lanes::<S>::COUNT) {
                let mut sums = [zero; SUMS];
                for (factors, column) in factors.iter().zip(inputs.numbers.chunks_exact(inputs.stride)) {
                    let input = Lanes::load(simd, &column[first..]);
                    for k in 0..SUMS {
                        sums[k] = input.mul_add(zero.constant(factors[k]), sums[k]);
                    }
                }
                product.store(output, first, &sums[..count]);
            }
        }
        product
    }
}

/// The work of [`Panel::nearest`], in the form that pulp dispatches to an instruction set.
struct Nearest<'a> {
    rows: &'a Panel,
    columns: Range<usize>,
    points: &'a [f64],
}

impl WithSimd for Nearest<'_> {
    type Output = Vec<f64>;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> Vec<f64> {
        let Self { rows, columns, points } = self;
        let zero = Lanes::zero(simd);
        let mut coordinates = vec![zero; columns.len()];
        // The last SIMD store may run past the last row, so the distances are padded like a column.
        let mut distances = vec![0.0; rows.stride];
        for first in (0..rows.rows).step_by(Lanes::<S>::COUNT) {
            rows.load_into(columns.start, first, &mut coordinates);
            let mut least = zero + f64::INFINITY;
            for point in points.chunks_exact(coordinates.len()) {
                let mut square = zero;
                for (&entry, &other) in coordinates.iter().zip(point) {
                    square = (entry - other).mul_add(entry - other, square);
                }
                // The minimum in each lane. A NaN fails the comparison, and is ignored.
                least = square.at_most(least).select(square, least);
            }
            least.sqrt().store(&mut distances[first..]);
        }
        distances.truncate(rows.rows);
        distances
    }
}
