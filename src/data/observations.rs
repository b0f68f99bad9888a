//! Rows as they were read, which may be out of order or repeated.

use super::{Origin, Row, Series};
use std::ops::Range;
use std::sync::Arc;

/// The columns are as in a [`Series`].
#[derive(Default)]
pub(crate) struct Observations {
    pub times: Vec<i128>,
    pub points: Vec<f64>,
    pub covariates: Vec<f64>,
    pub tropical: Vec<Option<bool>>,
    pub origins: Vec<Origin>,
    /// The numbers in a point, and the covariates of a row.
    pub widths: (usize, usize),
}

impl Observations {
    pub fn len(&self) -> usize {
        self.times.len()
    }

    pub fn with_room(rows: usize, widths: (usize, usize)) -> Self {
        let (times, points, origins) =
            (Vec::with_capacity(rows), Vec::with_capacity(rows * widths.0), Vec::with_capacity(rows));
        Self { times, points, origins, widths, ..Self::default() }
    }

    #[inline(always)]
    pub fn push(&mut self, row: &Row) {
        self.widths = (row.point.len(), row.covariates.len());
        self.times.push(row.time);
        row.point.iter().for_each(|&entry| self.points.push(entry));
        row.covariates.iter().for_each(|&entry| self.covariates.push(entry));
        self.tropical.extend(row.tropical);
        self.origins.push(row.origin);
    }

    /// One row's point and covariates.
    #[inline]
    pub fn numbers(&self, index: usize) -> (&[f64], &[f64]) {
        let (size, extra) = self.widths;
        (&self.points[index * size..][..size], &self.covariates[index * extra..][..extra])
    }

    /// Adds some of another's rows.
    pub fn extend(&mut self, other: &Self, rows: Range<usize>) {
        let (size, extra) = other.widths;
        self.widths = other.widths;
        self.times.extend_from_slice(&other.times[rows.clone()]);
        self.points.extend_from_slice(&other.points[rows.start * size..rows.end * size]);
        self.covariates.extend_from_slice(&other.covariates[rows.start * extra..rows.end * extra]);
        self.tropical.extend_from_slice(other.tropical.get(rows.clone()).unwrap_or_default());
        self.origins.extend_from_slice(&other.origins[rows]);
    }

    /// Sorts by time and keeps the first row of each. `conflict` hears of the time, and of a kept and a
    /// dropped row that differ.
    pub fn into_series(
        mut self,
        id: &str,
        inputs: Arc<[String]>,
        mut conflict: impl FnMut(i128, Origin, Origin),
    ) -> Series {
        if self.tropical.len() != self.len() {
            self.tropical.clear();
        }
        let order = (!self.times.is_sorted_by(|a, b| a < b)).then(|| {
            let mut order: Vec<usize> = (0..self.len()).collect();
            order.sort_by_key(|&k| self.times[k]);
            order.dedup_by(|&mut later, &mut kept| {
                let is_repeated = self.times[later] == self.times[kept];
                if is_repeated && !self.are_same(later, kept) {
                    conflict(self.times[kept], self.origins[kept], self.origins[later]);
                }
                is_repeated
            });
            order
        });
        let Self { times, points, covariates, tropical, origins, .. } = self;
        let series = Series { id: id.into(), times, points, covariates, tropical, origins, inputs, day_of_month: None };
        order.map(|order| series.select(&order)).unwrap_or(series)
    }

    fn are_same(&self, first: usize, second: usize) -> bool {
        let [first, second] =
            [first, second].map(|index| self.numbers(index)).map(|(point, more)| point.iter().chain(more));
        first.zip(second).all(|(x, y)| x == y || (x.is_nan() && y.is_nan()))
    }
}
