//! The table of a backtest's scores.

use super::bootstrap::Bootstrap;
use super::matrix_losses::NAMES as MATRIX_LOSSES;
use super::medians::Histogram;
use super::scores::{DRIFT, FAILED, FIRST_LEVEL, METHODS, PERSISTENCE};
use crate::data::{Column, Table, Value};
use crate::forecast::Scores;

impl Scores {
    /// One row per method, factor and horizon: `method`, `factor`, `horizon`, `cases`,
    /// `mean_error`, `unit`, `skill`; `coverage` and `mean_radius` for each level; then
    /// `skill_low` and `skill_high`, a 95% bootstrap interval; `failed`; `median_error`, to 1%; if a
    /// factor is a covariance matrix, the means `stein_loss` and `frobenius_error`; and `skipped`.
    pub fn table(&self) -> Table {
        let mut table = Table::new(self.columns());
        let (total, bootstrap) = (self.total(), self.bootstrap());
        for (quantity, (name, _)) in self.labels.quantities.iter().enumerate() {
            for (horizon, label) in self.labels.horizons.iter().enumerate() {
                for (method, method_name) in self.labels.methods().enumerate() {
                    let keys = [method_name, name, label].map(Value::from);
                    table.push(keys.into_iter().chain(self.row(&total, &bootstrap, horizon, quantity, method)));
                }
            }
        }
        table
    }

    fn loss_names(&self) -> &'static [&'static str] {
        if self.labels.matrices.is_empty() { &[] } else { &MATRIX_LOSSES }
    }

    fn columns(&self) -> Vec<Column> {
        let mut columns: Vec<Column> = ["method", "factor", "horizon"].map(Column::text).into();
        columns.extend([Column::count("cases"), Column::number("mean_error"), Column::text("unit")]);
        columns.push(Column::number("skill"));
        for name in ["coverage", "mean_radius"] {
            columns.extend(self.labels.suffixes.iter().map(|suffix| Column::number(format!("{name}{suffix}"))));
        }
        columns.extend(["skill_low", "skill_high"].map(Column::number));
        columns.extend([Column::count("failed"), Column::number("median_error")]);
        columns.extend(self.loss_names().iter().map(|&name| Column::number(name)));
        columns.push(Column::count("skipped"));
        columns
    }

    /// From `cases` on.
    fn row(&self, total: &[f64], bootstrap: &Bootstrap, horizon: usize, quantity: usize, method: usize) -> Vec<Value> {
        let cell = horizon * self.labels.quantities.len() + quantity;
        let first = cell * self.cell_size();
        let sums = &total[first..][..self.cell_size()];
        let error = if method < METHODS.len() { 1 + method } else { self.first_extra() };
        let skill = |all: &[f64]| 1.0 - all[first + error] / all[first + PERSISTENCE].min(all[first + DRIFT]);
        let per_case = |sum: f64| Value::from(sum / sums[0]);
        let is_model = method == 0;

        let unit = self.labels.quantities[quantity].1.as_str();
        let mut row = vec![Value::Count(sums[0] as u64), per_case(sums[error]), unit.into(), skill(total).into()];
        for &sum in &sums[FIRST_LEVEL..self.first_extra()] {
            row.push(if is_model { per_case(sum) } else { Value::Missing });
        }
        row.extend(bootstrap.interval(skill).map(Value::from));
        row.push(Value::Count(if is_model { sums[FAILED] as u64 } else { 0 }));
        let histogram = self.histograms.get(cell * self.labels.methods().count() + method);
        row.push(histogram.map_or(f64::NAN, Histogram::median).into());
        let losses = self.loss_names().len();
        for &sum in &sums[self.first_loss() + method * losses..][..losses] {
            row.push(if self.labels.matrices.contains(&quantity) { per_case(sum) } else { Value::Missing });
        }
        row.push(self.skipped.get(cell).map_or(Value::Missing, |&count| Value::Count(count)));
        row
    }
}
