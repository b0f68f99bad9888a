//! Adds the cases of one horizon to a backtest's sums.

use super::matrix_losses;
use super::scores::{FAILED, FIRST_LEVEL, METHODS, Scores};
use crate::forecast::run::Forecasts;
use crate::manifold::{Part, Space};
use crate::util::linalg::{Panel, add_scaled};
use std::hint::select_unpredictable;
use std::ops::Range;

/// The cases of one horizon among some cutoffs.
pub(crate) struct Cases<'a> {
    /// Its position in the query, and its ticks.
    pub horizon: usize,
    pub ticks: i128,
    pub rows: &'a [usize],
    pub truths: &'a Panel,
    pub forecasts: &'a Forecasts,
    /// The forecasts of the methods after the first.
    pub baselines: Vec<Panel>,
    /// By method, with a column per quantity.
    pub errors: Vec<Panel>,
    /// Per quantity, the length in its unit of a geodesic of length 1.
    pub lengths: &'a [f64],
}

impl Cases<'_> {
    /// The longest runs of cases whose rows have the same `key`.
    pub fn runs<Key: PartialEq>(&self, key: impl Fn(usize) -> Key) -> Vec<Range<usize>> {
        let mut runs = Vec::new();
        let mut start = 0;
        for rows in self.rows.chunk_by(|&a, &b| key(a) == key(b)) {
            runs.push(start..start + rows.len());
            start += rows.len();
        }
        runs
    }

    /// Among some cases, those with the least and the greatest error in the first quantity.
    pub fn best_and_worst(&self, run: Range<usize>) -> Option<[usize; 2]> {
        let [ridge, persistence] = [0, 1].map(|method| self.errors[method].column(0));
        let (mut least, mut greatest) = ((f64::INFINITY, 0), (-1.0, 0));
        for case in run.filter(|&case| ridge[case].is_finite() && !persistence[case].is_nan()) {
            least = select_unpredictable(ridge[case] < least.0, (ridge[case], case), least);
            greatest = select_unpredictable(ridge[case] > greatest.0, (ridge[case], case), greatest);
        }
        least.0.is_finite().then_some([least.1, greatest.1])
    }

    pub fn add_to_medians(&self, scores: &mut Scores) {
        for (quantity, length) in self.lengths.iter().enumerate() {
            let [ridge, persistence] = [0, 1].map(|method| self.errors[method].column(quantity));
            for (errors, histogram) in self.errors.iter().zip(scores.histograms(self.horizon, quantity)) {
                for ((error, ridge), persistence) in errors.column(quantity).iter().zip(ridge).zip(persistence) {
                    if (ridge * length).is_finite() && !persistence.is_nan() {
                        histogram.add((error * length).min(f64::MAX));
                    }
                }
            }
        }
    }

    /// Adds a run of the cases to the cells of this horizon, one per quantity.
    pub fn add_to_cells(&self, space: &Space, run: Range<usize>, scores: &Scores, cells: &mut [f64]) {
        for ((index, quantity), cell) in space.quantities().enumerate().zip(cells.chunks_exact_mut(scores.cell_size()))
        {
            self.add_to_cell(run.clone(), index, scores.level_count(), cell);
            if scores.cell_size() > scores.first_extra() {
                self.add_extras(space, run.clone(), (index, quantity.first), &mut cell[scores.first_extra()..]);
            }
        }
    }

    fn add_to_cell(&self, run: Range<usize>, quantity: usize, levels: usize, cell: &mut [f64]) {
        let length = self.lengths[quantity];
        let [ridge, persistence, drift] = [0, 1, 2].map(|method| &self.errors[method].column(quantity)[run.clone()]);
        let mut sums = [0.0; 1 + METHODS.len()];
        // Persistence is NaN exactly when the factor is missing at either end.
        for k in (0..run.len()).filter(|&k| !persistence[k].is_nan()) {
            if !(ridge[k] * length).is_finite() {
                cell[FAILED] += 1.0;
                continue;
            }
            add_scaled(&mut sums, 1.0, &[1.0, ridge[k] * length, persistence[k] * length, drift[k] * length]);
            for level in 0..levels {
                let radius = self.forecasts.radii[((run.start + k) * self.lengths.len() + quantity) * levels + level];
                cell[FIRST_LEVEL + level] += f64::from(ridge[k] * length <= radius * length);
                cell[FIRST_LEVEL + levels + level] += radius * length;
            }
        }
        add_scaled(cell, 1.0, &sums);
    }

    /// The errors of any further method, then each method's matrix losses.
    fn add_extras(&self, space: &Space, run: Range<usize>, (quantity, part): (usize, &Part), extras: &mut [f64]) {
        let error = |method: usize, case: usize| self.errors[method].column(quantity)[case] * self.lengths[quantity];
        let (further, losses) = extras.split_at_mut(self.errors.len() - METHODS.len());
        for case in run.filter(|&case| error(0, case).is_finite() && !error(1, case).is_nan()) {
            (METHODS.len()..).zip(&mut *further).for_each(|(method, sum)| *sum += error(method, case));
            let Some(truth) = matrix_losses::matrix(space, part, self.truths, case) else { continue };
            let methods = [&self.forecasts.points].into_iter().chain(&self.baselines);
            for (forecast, sums) in methods
                .filter_map(|points| matrix_losses::matrix(space, part, points, case))
                .zip(losses.chunks_exact_mut(2))
            {
                add_scaled(sums, 1.0, &matrix_losses::losses(forecast, &truth));
            }
        }
    }
}
