//! The layout of a backtest's running sums.
//!
//! All sums are kept in one flat `[f64]`, so that merging and resampling are plain vector additions. That slice has one
//! *cell* for each horizon and forecast quantity (such as a position or a wind speed). A cell holds, in this order:
//!
//! | Entries | Sum |
//! |---|---|
//! | 1 | the number of scored cases |
//! | 3 | the errors of the model, persistence and drift |
//! | 1 | the number of failed forecasts |
//! | 1 per level | the number of cases that the prediction region covered |
//! | 1 per level | the radii of the regions |
//! | 0 or 1 | the errors of the exponentially weighted moving average (EWMA) |
//! | 0 or 2 per method | Stein's loss and the Frobenius error, if any quantity is a covariance matrix |
//!
//! A *case* is a forecast whose true value is known. If the model fails on a case, that case is not scored for any
//! method. A *level* is the nominal coverage of a prediction region, such as 80%. An argument named `level` is an index
//! into the list of levels.

use super::matrix_losses::NAMES as MATRIX_LOSSES;
use crate::util::macros::named_enum;

named_enum! {
    /// A way of forecasting that a backtest scores.
    Method, "method" {
        /// The trained model.
        Ridge = "ridge",
        /// Repeats the last observation.
        Persistence = "persistence",
        /// Continues the last step at constant velocity.
        Drift = "drift",
        /// An exponentially weighted mean of the past, if [`Backtest::ewma`](crate::Backtest::ewma) asks for it.
        Ewma = "ewma",
    }
}

impl Method {
    /// The methods that every backtest scores.
    pub(crate) const STANDARD: [Self; 3] = [Self::Ridge, Self::Persistence, Self::Drift];
}

/// Says where each sum is within a cell. The constants, and the methods named after a sum, give indices into the cell.
#[derive(Clone, Copy)]
pub(crate) struct CellLayout {
    /// The number of levels of prediction regions.
    pub levels: usize,
    pub has_ewma: bool,
    pub has_matrix_losses: bool,
}

impl CellLayout {
    pub const CASES: usize = 0;
    const FIRST_ERROR: usize = 1;
    pub const FAILED: usize = Self::FIRST_ERROR + Method::STANDARD.len();
    const FIRST_COVERED: usize = Self::FAILED + 1;

    pub fn methods(self) -> &'static [Method] {
        if self.has_ewma {
            &[Method::Ridge, Method::Persistence, Method::Drift, Method::Ewma]
        } else {
            &Method::STANDARD
        }
    }

    pub fn covered(self, level: usize) -> usize {
        Self::FIRST_COVERED + level
    }

    pub fn radius(self, level: usize) -> usize {
        Self::FIRST_COVERED + self.levels + level
    }

    /// The index that follows the coverage counts and the radii.
    fn end_of_regions(self) -> usize {
        Self::FIRST_COVERED + 2 * self.levels
    }

    pub fn error(self, method: Method) -> usize {
        match method {
            // The EWMA is optional, so its sum comes after all those that every cell has.
            Method::Ewma => self.end_of_regions(),
            _ => Self::FIRST_ERROR + method as usize,
        }
    }

    pub fn size_without_matrix_losses(self) -> usize {
        self.end_of_regions() + usize::from(self.has_ewma)
    }

    /// The index of a method's sum of Stein's loss. Its sum of Frobenius errors is the next entry.
    pub fn first_matrix_loss(self, method: Method) -> usize {
        self.size_without_matrix_losses() + method as usize * MATRIX_LOSSES.len()
    }

    pub fn size(self) -> usize {
        let losses = if self.has_matrix_losses { MATRIX_LOSSES.len() * self.methods().len() } else { 0 };
        self.size_without_matrix_losses() + losses
    }

    /// Cell number `index` of the flat `sums`.
    pub fn cell(self, sums: &[f64], index: usize) -> CellSums<'_> {
        CellSums { layout: self, sums: &sums[index * self.size()..][..self.size()] }
    }

    pub fn cells(self, sums: &[f64]) -> impl Iterator<Item = CellSums<'_>> {
        sums.chunks_exact(self.size()).map(move |sums| CellSums { layout: self, sums })
    }
}

/// The statistics of one cell. Means are NaN if it has no case.
#[derive(Clone, Copy)]
pub(crate) struct CellSums<'a> {
    layout: CellLayout,
    sums: &'a [f64],
}

impl CellSums<'_> {
    pub fn cases(self) -> f64 {
        self.sums[CellLayout::CASES]
    }

    pub fn failed(self) -> f64 {
        self.sums[CellLayout::FAILED]
    }

    fn total_error(self, method: Method) -> f64 {
        self.sums[self.layout.error(method)]
    }

    pub fn mean_error(self, method: Method) -> f64 {
        self.total_error(method) / self.cases()
    }

    /// `1 − error of the method / error of the baseline`, where the baseline is the better of persistence and drift.
    pub fn skill(self, method: Method) -> f64 {
        let baseline = self.total_error(Method::Persistence).min(self.total_error(Method::Drift));
        1.0 - self.total_error(method) / baseline
    }

    pub fn coverage(self, level: usize) -> f64 {
        self.sums[self.layout.covered(level)] / self.cases()
    }

    pub fn mean_radius(self, level: usize) -> f64 {
        self.sums[self.layout.radius(level)] / self.cases()
    }

    /// The mean of Stein's loss and the mean Frobenius error.
    pub fn mean_matrix_losses(self, method: Method) -> [f64; 2] {
        let first = self.layout.first_matrix_loss(method);
        std::array::from_fn(|loss| self.sums[first + loss] / self.cases())
    }
}
