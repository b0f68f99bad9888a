//! Rows of numbers kept by columns, so that work on all the rows vectorises.

use crate::lanes::{Lanes, MOST_LANES};
use pulp::{Arch, Simd, WithSimd};
use std::ops::Range;

/// Rows that are filled together, so that their sources stay in the cache.
const ROWS_AT_ONCE: usize = 128;
/// Shorter runs of rows are quicker to move one number at a time.
const SHORTEST_COPY: usize = 8;

/// Columns are padded to whole blocks of lanes. An odd number of blocks keeps the columns in different sets of the cache.
fn stride_for(rows: usize) -> usize {
    (rows.div_ceil(MOST_LANES) | 1) * MOST_LANES
}

/// Runs a loop with this processor's widest instructions. The closure must be `inline(always)`.
#[inline(always)]
pub fn vectorised<T>(work: impl FnOnce() -> T) -> T {
    Arch::new().dispatch(work)
}

/// Some rows, as runs of consecutive ones.
pub struct Selection<'a> {
    rows: &'a [usize],
    runs: Vec<Range<usize>>,
}

impl<'a> Selection<'a> {
    /// These rows, in this order.
    pub fn new(rows: &'a [usize]) -> Self {
        Self { rows, runs: rows.chunk_by(|a, b| a + 1 == *b).map(|run| run[0]..run[0] + run.len()).collect() }
    }

    /// Appends the selected rows of a matrix that is stored by rows.
    pub fn append(&self, target: &mut Vec<f64>, matrix: &[f64], width: usize) {
        if width == 1 && self.runs.len() * SHORTEST_COPY > self.rows.len() {
            return target.extend(self.rows.iter().map(|&row| matrix[row]));
        }
        target.reserve(self.rows.len() * width);
        self.runs.iter().for_each(|run| target.extend_from_slice(&matrix[run.start * width..run.end * width]));
    }
}

/// A matrix with a few columns and many rows.
#[derive(Clone, Default)]
pub struct Panel {
    width: usize,
    rows: usize,
    stride: usize,
    numbers: Vec<f64>,
}

impl Panel {
    /// All zeros.
    pub fn zeros(width: usize, rows: usize) -> Self {
        let stride = stride_for(rows);
        Self { width, rows, stride, numbers: vec![0.0; width * stride] }
    }

    /// The panel with `entry(row, column)` everywhere.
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

    /// The inverse of [`by_rows`](Self::by_rows), for a width above 0.
    pub fn of_numbers(width: usize, numbers: &[f64]) -> Self {
        Self::from_fn(width, numbers.len() / width, |row, k| numbers[row * width + k])
    }

    /// The columns of one or more panels with equally many rows, side by side.
    pub fn joined(panels: &[&Self]) -> Self {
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
        numbers.iter().enumerate().for_each(|(k, &number)| self.numbers[k * self.stride + row] = number);
    }

    /// The panel whose row `r` is row `r + by` of this one. Rows that have no such source are meaningless.
    pub fn shifted(&self, by: isize) -> Self {
        let (size, mut numbers) = (self.numbers.len(), Vec::with_capacity(self.numbers.len()));
        let (head, tail) = self.numbers.split_at(by.rem_euclid(size.max(1) as isize) as usize);
        numbers.extend_from_slice(tail);
        numbers.extend_from_slice(head);
        Self { numbers, ..*self }
    }

    /// Some of the columns.
    pub fn columns(&self, columns: Range<usize>) -> Self {
        let numbers = self.numbers[columns.start * self.stride..columns.end * self.stride].to_vec();
        Self { width: columns.len(), numbers, ..*self }
    }

    /// Multiplies every number.
    pub fn scale(&mut self, factor: f64) {
        self.numbers.iter_mut().for_each(|number| *number *= factor);
    }

    /// Adds a multiple of a panel of the same size.
    pub fn add(&mut self, factor: f64, other: &Self) {
        assert_eq!((self.width, self.rows), (other.width, other.rows));
        for (number, other) in self.numbers.iter_mut().zip(&other.numbers) {
            *number += factor * other;
        }
    }

    /// Each row's dot product, over some columns, with the same row of another panel.
    pub fn row_products(&self, other: &Self, columns: Range<usize>) -> Vec<f64> {
        let mut products = vec![0.0; self.rows];
        for k in columns {
            for ((product, a), b) in products.iter_mut().zip(self.column(k)).zip(other.column(k)) {
                *product += a * b;
            }
        }
        products
    }

    /// Each row's length over some columns.
    pub fn row_lengths(&self, columns: Range<usize>) -> Vec<f64> {
        self.row_products(self, columns).into_iter().map(f64::sqrt).collect()
    }

    /// Some of the rows.
    pub fn select(&self, rows: &Selection) -> Self {
        self.select_from(0..self.width, rows)
    }

    /// Some of the rows, of some of the columns.
    pub fn select_from(&self, columns: impl ExactSizeIterator<Item = usize>, selection: &Selection) -> Self {
        let (width, rows) = (columns.len(), selection.rows.len());
        let (stride, mut numbers) = (stride_for(rows), Vec::with_capacity(width * stride_for(rows)));
        for k in columns {
            selection.append(&mut numbers, self.column(k), 1);
            numbers.resize(numbers.len() + stride - rows, 0.0);
        }
        Self { width, rows, stride, numbers }
    }

    /// The numbers, one row after another.
    pub fn by_rows(&self) -> Vec<f64> {
        let mut numbers = vec![0.0; self.width * self.rows];
        for (block, target) in numbers.chunks_mut(ROWS_AT_ONCE * self.width.max(1)).enumerate() {
            for k in 0..self.width {
                let column = &self.column(k)[block * ROWS_AT_ONCE..];
                target.chunks_exact_mut(self.width).zip(column).for_each(|(row, &number)| row[k] = number);
            }
        }
        numbers
    }

    /// `matrix × row` for every row. The matrix has `outputs` rows, and is stored by columns.
    pub fn times(&self, matrix: &[f64], outputs: usize) -> Self {
        Arch::new().dispatch(Product { inputs: self, matrix, outputs })
    }

    /// Each row's distance, in some columns, from the nearest of some points that come one after another.
    pub fn nearest(&self, columns: Range<usize>, points: &[f64]) -> Vec<f64> {
        Arch::new().dispatch(Nearest { rows: self, columns, points })
    }

    /// The rows from `first` on, of `N` columns from `column` on.
    #[inline(always)]
    pub(crate) fn load<S: Simd, const N: usize>(&self, simd: S, column: usize, first: usize) -> [Lanes<S>; N] {
        let mut values = [Lanes::zero(simd); N];
        for (k, value) in values.iter_mut().enumerate() {
            *value = Lanes::load(simd, &self.numbers[(column + k) * self.stride + first..]);
        }
        values
    }

    /// The same for as many columns as there are `values`.
    #[inline(always)]
    pub(crate) fn load_into<S: Simd>(&self, column: usize, first: usize, values: &mut [Lanes<S>]) {
        for (k, value) in values.iter_mut().enumerate() {
            value.reload(&self.numbers[(column + k) * self.stride + first..]);
        }
    }

    #[inline(always)]
    pub(crate) fn store<S: Simd>(&mut self, column: usize, first: usize, values: &[Lanes<S>]) {
        for (k, value) in values.iter().enumerate() {
            value.store(&mut self.numbers[(column + k) * self.stride + first..]);
        }
    }
}

struct Product<'a> {
    inputs: &'a Panel,
    matrix: &'a [f64],
    outputs: usize,
}

impl WithSimd for Product<'_> {
    type Output = Panel;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> Panel {
        const SUMS: usize = 3;
        let Self { inputs, matrix, outputs } = self;
        let (mut product, zero) = (Panel::zeros(outputs, inputs.rows), Lanes::zero(simd));
        for output in (0..outputs).step_by(SUMS) {
            let count = SUMS.min(outputs - output);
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

struct Nearest<'a> {
    rows: &'a Panel,
    columns: Range<usize>,
    points: &'a [f64],
}

impl WithSimd for Nearest<'_> {
    type Output = Vec<f64>;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> Vec<f64> {
        let (Self { rows, columns, points }, zero) = (self, Lanes::zero(simd));
        let (mut own, mut distances) = (vec![zero; columns.len()], vec![0.0; rows.stride]);
        for first in (0..rows.rows).step_by(Lanes::<S>::COUNT) {
            rows.load_into(columns.start, first, &mut own);
            let mut least = zero + f64::INFINITY;
            for point in points.chunks_exact(own.len()) {
                let mut square = zero;
                for (&entry, &other) in own.iter().zip(point) {
                    square = (entry - other).mul_add(entry - other, square);
                }
                least = square.at_most(least).select(square, least);
            }
            least.sqrt().store(&mut distances[first..]);
        }
        distances.truncate(rows.rows);
        distances
    }
}
