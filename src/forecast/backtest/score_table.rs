//! The table of a backtest's scores.

use super::matrix_losses::NAMES as MATRIX_LOSSES;
use super::score_row::ScoreRow;
use crate::data::{Column, Table, Value};
use crate::forecast::Scores;

impl Scores {
    /// One row per method, factor (such as a position) and horizon. [`ScoreRow`] explains each statistic.
    ///
    /// The first columns are `method`, `factor`, `horizon`, `cases`, `mean_error`, `unit` and `skill`. Then come
    /// `coverage` and `mean_radius` for each level of the prediction regions, and `skill_low` and `skill_high`, which
    /// are the ends of a 95% bootstrap interval. Next are `failed` and `median_error`, which is accurate to 1%. If a
    /// factor is a covariance matrix, the means `stein_loss` and `frobenius_error` follow. The last column is
    /// `skipped`.
    pub fn table(&self) -> Table {
        let mut table = Table::new(self.columns());
        for row in self.rows() {
            table.push(self.entries(&row));
        }
        table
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
        if self.layout().has_matrix_losses {
            columns.extend(MATRIX_LOSSES.map(Column::number));
        }
        columns.push(Column::count("skipped"));
        columns
    }

    /// The entries of one row, in the order of the columns.
    fn entries(&self, row: &ScoreRow) -> Vec<Value> {
        let number = |number: Option<f64>| number.map_or(Value::Missing, Value::Number);
        let mut entries = vec![
            Value::from(row.method().name()),
            Value::from(row.factor()),
            Value::from(row.horizon().to_string().as_str()),
            Value::Count(row.cases()),
            number(row.mean_error()),
            Value::from(row.unit()),
            number(row.skill()),
        ];
        entries.extend(row.coverages.iter().copied().map(Value::from));
        entries.extend(row.mean_radii.iter().copied().map(Value::from));
        entries.extend(row.skill_interval.map(Value::from));
        entries.extend([Value::Count(row.failed()), number(row.median_error())]);
        if self.layout().has_matrix_losses {
            entries.extend([number(row.stein_loss()), number(row.frobenius_error())]);
        }
        entries.push(row.skipped().map_or(Value::Missing, Value::Count));
        entries
    }
}
