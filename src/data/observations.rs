//! A columnar buffer for rows as they are read, which sorts and deduplicates them into a series.

use super::{Origin, Row, Series};
use std::ops::Range;
use std::sync::Arc;

/// Rows that may be out of order or repeated. The columns are those of a [`Series`].
#[derive(Default)]
pub(crate) struct Observations {
    /// In ticks, the integer unit of the data's clock.
    pub times: Vec<i128>,
    pub points: Vec<f64>,
    pub covariates: Vec<f64>,
    /// For storm tracks only: whether the storm is tropical in each row. Rows from an input without that column add no
    /// entry.
    pub tropical: Vec<Option<bool>>,
    /// The input and the line or row from which each row was read.
    pub origins: Vec<Origin>,
    /// How many numbers each row has in `points`, and how many in `covariates`.
    pub widths: (usize, usize),
}

impl Observations {
    pub fn len(&self) -> usize {
        self.times.len()
    }

    /// An empty buffer with capacity for the times, points and origins of `rows` rows.
    pub fn with_room(rows: usize, widths: (usize, usize)) -> Self {
        Self {
            times: Vec::with_capacity(rows),
            points: Vec::with_capacity(rows * widths.0),
            origins: Vec::with_capacity(rows),
            widths,
            ..Self::default()
        }
    }

    #[inline(always)]
    pub fn push(&mut self, row: &Row) {
        self.widths = (row.point.len(), row.covariates.len());
        self.times.push(row.time);
        // A row has so few numbers that pushing them one by one is faster than `extend_from_slice`.
        for &entry in &row.point {
            self.points.push(entry);
        }
        for &entry in &row.covariates {
            self.covariates.push(entry);
        }
        // The outer `Option` says whether the input has that column, and the inner one whether this row's cell tells.
        if let Some(tropical) = row.tropical {
            self.tropical.push(tropical);
        }
        self.origins.push(row.origin);
    }

    /// One row's point and covariates.
    #[inline]
    pub fn numbers(&self, index: usize) -> (&[f64], &[f64]) {
        let (point_width, covariate_width) = self.widths;
        (
            &self.points[index * point_width..][..point_width],
            &self.covariates[index * covariate_width..][..covariate_width],
        )
    }

    /// Appends a range of rows from `other`.
    pub fn extend(&mut self, other: &Self, rows: Range<usize>) {
        let (point_width, covariate_width) = other.widths;
        self.widths = other.widths;
        self.times.extend_from_slice(&other.times[rows.clone()]);
        self.points.extend_from_slice(&other.points[rows.start * point_width..rows.end * point_width]);
        self.covariates.extend_from_slice(&other.covariates[rows.start * covariate_width..rows.end * covariate_width]);
        // `other.tropical` may lack these rows, and nothing is added then.
        self.tropical.extend_from_slice(other.tropical.get(rows.clone()).unwrap_or_default());
        self.origins.extend_from_slice(&other.origins[rows]);
    }

    /// Sorts the rows by time, and keeps the first row at each time. If a dropped row has other values than the kept
    /// one, this calls `conflict` with the time and with the origins of the kept row and the dropped row. `inputs`
    /// holds the names of the files that the origins refer to.
    pub fn into_series(
        mut self,
        id: &str,
        inputs: Arc<[String]>,
        conflict: impl FnMut(i128, Origin, Origin),
    ) -> Series {
        // If only some rows have an entry in `tropical`, the entries cannot be matched to their rows.
        if self.tropical.len() != self.len() {
            self.tropical.clear();
        }
        let is_in_order = self.times.is_sorted_by(|a, b| a < b);
        let order = if is_in_order { None } else { Some(self.sorted_unique_rows(conflict)) };

        let Self { times, points, covariates, tropical, origins, .. } = self;
        // `day_of_month` is set only later, if the times are warped for a monthly step.
        let series = Series { id: id.into(), times, points, covariates, tropical, origins, inputs, day_of_month: None };
        match order {
            Some(order) => series.select(&order),
            None => series,
        }
    }

    /// The index of the first row at each time, in order of time.
    fn sorted_unique_rows(&self, mut conflict: impl FnMut(i128, Origin, Origin)) -> Vec<usize> {
        let mut order: Vec<usize> = (0..self.len()).collect();
        // The sort is stable, so the row that was read first is the one that is kept.
        order.sort_by_key(|&k| self.times[k]);
        order.dedup_by(|&mut later, &mut kept| {
            let is_repeated = self.times[later] == self.times[kept];
            if is_repeated && !self.have_same_values(later, kept) {
                conflict(self.times[kept], self.origins[kept], self.origins[later]);
            }
            is_repeated
        });
        order
    }

    fn have_same_values(&self, first: usize, second: usize) -> bool {
        let values = |index: usize| {
            let (point, covariates) = self.numbers(index);
            point.iter().chain(covariates)
        };
        values(first).zip(values(second)).all(|(x, y)| x == y || (x.is_nan() && y.is_nan()))
    }
}
