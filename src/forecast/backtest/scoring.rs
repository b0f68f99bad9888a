//! Accumulates the errors, coverage and losses of one horizon's forecasts into a backtest's running sums.
//!
//! A *case* is a forecast whose true value is known. A *quantity*, such as a position or a wind speed, has one error
//! per case, and a *cell* holds the sums of one quantity at one horizon.
//!
//! The methods are the trained model (`Method::Ridge`) and its baselines: persistence, drift and, optionally, an
//! exponentially weighted moving average (EWMA).

use super::cells::{CellLayout, Method};
use super::extremes::Contender;
use super::matrix_losses;
use super::scores::Scores;
use crate::forecast::run::Forecasts;
use crate::manifold::{Part, Space};
use crate::util::linalg::{Panel, add_scaled};
use std::hint::select_unpredictable;
use std::ops::Range;

/// The cases of one horizon. Every `Panel` is a matrix with a row per case.
pub(crate) struct HorizonCases<'a> {
    /// The index of the horizon in the query.
    pub horizon: usize,
    /// The duration of the horizon, in the model's integer unit of time.
    pub ticks: i128,
    /// For each case, the index of the observation that it is forecast from, among all the starting observations that
    /// are scored together. These indices do not refer to the panels, which are indexed by case.
    pub rows: &'a [usize],
    pub truths: &'a Panel,
    pub forecasts: &'a Forecasts,
    /// The forecasts of the other methods, in the order of [`Method`].
    pub baselines: Vec<Panel>,
    /// The geodesic errors, by [`Method`], with a column per quantity.
    pub errors: Vec<Panel>,
    /// For each quantity, the multiplier that converts a geodesic distance to its unit.
    pub unit_lengths: &'a [f64],
}

/// A case counts if the model's forecast did not fail and the quantity was observed both at its start and at its end.
/// The error of persistence is NaN exactly when one of those observations is missing.
#[inline]
fn is_scored(model_error: f64, persistence_error: f64) -> bool {
    model_error.is_finite() && !persistence_error.is_nan()
}

impl HorizonCases<'_> {
    fn errors_of(&self, method: Method, quantity: usize) -> &[f64] {
        self.errors[method as usize].column(quantity)
    }

    /// One error, in the quantity's unit.
    pub fn error(&self, method: Method, quantity: usize, case: usize) -> f64 {
        self.errors_of(method, quantity)[case] * self.unit_lengths[quantity]
    }

    /// The radii of one case's prediction regions for one quantity, as geodesic distances. `levels` is the number of
    /// coverage levels, and there is one radius for each.
    pub fn radii(&self, quantity: usize, case: usize, levels: usize) -> &[f64] {
        &self.forecasts.radii[(case * self.unit_lengths.len() + quantity) * levels..][..levels]
    }

    /// Splits the cases into ranges of consecutive cases whose entries in `rows` have the same `key`.
    pub fn ranges_by<Key: PartialEq>(&self, key: impl Fn(usize) -> Key) -> Vec<Range<usize>> {
        let mut ranges = Vec::new();
        let mut start = 0;
        for rows in self.rows.chunk_by(|&a, &b| key(a) == key(b)) {
            ranges.push(start..start + rows.len());
            start += rows.len();
        }
        ranges
    }

    /// The cases with the model's least and greatest error in the first quantity; `None` if no case is scored.
    pub(super) fn best_and_worst(&self, cases: Range<usize>) -> Option<[Contender; 2]> {
        let first_quantity = 0;
        let model = self.errors_of(Method::Ridge, first_quantity);
        let persistence = self.errors_of(Method::Persistence, first_quantity);
        // Every scored error is finite and at least 0, so the first scored case replaces both initial values.
        let mut best = Contender { error: f64::INFINITY, case: 0 };
        let mut worst = Contender { error: -1.0, case: 0 };
        for case in cases {
            if is_scored(model[case], persistence[case]) {
                let current = Contender { error: model[case], case };
                // `select_unpredictable` is an `if` that avoids a branch, which the processor would often mispredict.
                best = select_unpredictable(current.error < best.error, current, best);
                worst = select_unpredictable(current.error > worst.error, current, worst);
            }
        }
        if best.error.is_infinite() {
            return None;
        }
        let to_unit = self.unit_lengths[first_quantity];
        Some([best, worst].map(|Contender { error, case }| Contender { error: error * to_unit, case }))
    }

    /// Adds every error to the histogram from which its median is read.
    pub fn add_to_histograms(&self, scores: &mut Scores) {
        for (quantity, to_unit) in self.unit_lengths.iter().enumerate() {
            let model = self.errors_of(Method::Ridge, quantity);
            let persistence = self.errors_of(Method::Persistence, quantity);
            for (errors, histogram) in self.errors.iter().zip(scores.histograms_mut(self.horizon, quantity)) {
                for ((error, model), &persistence) in errors.column(quantity).iter().zip(model).zip(persistence) {
                    if is_scored(model * to_unit, persistence) {
                        // A baseline's error can overflow, and a histogram takes only finite numbers.
                        histogram.add((error * to_unit).min(f64::MAX));
                    }
                }
            }
        }
    }

    /// Adds a range of cases to the sums in `cells`. That slice begins with this horizon's cells, one per quantity.
    pub fn add_to_cells(&self, space: &Space, cases: Range<usize>, layout: CellLayout, cells: &mut [f64]) {
        for (index, (quantity, cell)) in space.quantities().zip(cells.chunks_exact_mut(layout.size())).enumerate() {
            self.add_errors_and_coverage(cases.clone(), index, layout, cell);
            if layout.has_ewma || layout.has_matrix_losses {
                // A quantity consists of one or more manifolds. A covariance matrix is always alone in its quantity, so
                // only the `first` manifold is passed.
                self.add_optional_sums(space, cases.clone(), index, quantity.first, layout, cell);
            }
        }
    }

    fn add_errors_and_coverage(&self, cases: Range<usize>, quantity: usize, layout: CellLayout, cell: &mut [f64]) {
        let to_unit = self.unit_lengths[quantity];
        let [model, persistence, drift] =
            Method::STANDARD.map(|method| &self.errors_of(method, quantity)[cases.clone()]);

        // A cell begins with the number of cases and the summed errors of the three methods. These four sums are
        // accumulated in a local array, which can stay in registers, and are added to the cell at the end.
        let mut leading_sums = [0.0; 1 + Method::STANDARD.len()];
        for k in 0..cases.len() {
            // An observation is missing, so the case is neither scored nor counted as a failure.
            if persistence[k].is_nan() {
                continue;
            }
            let model_error = model[k] * to_unit;
            if !model_error.is_finite() {
                cell[CellLayout::FAILED] += 1.0;
                continue;
            }
            add_scaled(&mut leading_sums, 1.0, &[1.0, model_error, persistence[k] * to_unit, drift[k] * to_unit]);
            for (level, radius) in self.radii(quantity, cases.start + k, layout.levels).iter().enumerate() {
                cell[layout.covered(level)] += f64::from(model_error <= radius * to_unit);
                cell[layout.radius(level)] += radius * to_unit;
            }
        }
        add_scaled(cell, 1.0, &leading_sums);
    }

    /// Adds the errors of the EWMA baseline if there is one, and the matrix losses if `part` is a covariance matrix.
    fn add_optional_sums(
        &self,
        space: &Space,
        cases: Range<usize>,
        quantity: usize,
        part: &Part,
        layout: CellLayout,
        cell: &mut [f64],
    ) {
        for case in cases {
            if !is_scored(self.error(Method::Ridge, quantity, case), self.error(Method::Persistence, quantity, case)) {
                continue;
            }
            if layout.has_ewma {
                cell[layout.error(Method::Ewma)] += self.error(Method::Ewma, quantity, case);
            }

            let Some(truth) = matrix_losses::matrix(space, part, self.truths, case) else { continue };
            let points_by_method = std::iter::once(&self.forecasts.points).chain(&self.baselines);
            for (&method, points) in layout.methods().iter().zip(points_by_method) {
                if let Some(forecast) = matrix_losses::matrix(space, part, points, case) {
                    let losses = matrix_losses::losses(forecast, &truth);
                    add_scaled(&mut cell[layout.first_matrix_loss(method)..][..losses.len()], 1.0, &losses);
                }
            }
        }
    }
}
