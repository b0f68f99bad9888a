//! Validates rows of values, given in any order, and groups them by id into the series of a dataset.
//!
//! A factor is one manifold of the product space, together with its columns. A row's values are the numbers in those
//! columns, such as a latitude and a longitude. Its point is the coordinates that are stored for them.

use super::{Clock, Dataset, Observations, Origin, Schema, Time};
use crate::error::quoted;
use crate::manifold::{Factor, InvalidPoint, Kind, Space};
use crate::util::limits;
use crate::{Error, Result};
use indexmap::IndexMap;
use std::sync::Arc;

/// One validated observation.
#[derive(Default)]
pub(crate) struct Row {
    /// In ticks, the integer unit in which times are stored.
    pub time: i128,
    pub point: Vec<f64>,
    pub covariates: Vec<f64>,
    /// For storm tracks only: whether the storm is tropical at this time. It is `None` if the input has no column for
    /// the storm's status, and `Some(None)` if it has one but this row's cell does not tell.
    pub tropical: Option<Option<bool>>,
    /// Where in the input the row was read, for messages.
    pub origin: Origin,
}

impl Row {
    /// Sets the point from the column `values`, in which NaN marks a missing value. Returns whether at least one factor
    /// is present. An error comes with the index of the offending value.
    pub fn read(&mut self, space: &Space, values: &[f64]) -> Result<bool, (usize, InvalidPoint)> {
        self.point.resize(space.size, 0.0);
        let mut has_any_factor = false;
        for factor in &space.factors {
            // `factor.values` and `factor.point` are this factor's ranges in the values and in the point.
            let factor_values = &values[factor.values.clone()];
            let point = &mut self.point[factor.point.clone()];
            // Pairs an error with its column's index in the whole row, rather than within this factor. An error that
            // names no column is attributed to the factor's first.
            let locate = |invalid: InvalidPoint| {
                let column = invalid.column().unwrap_or(0).min(factor_values.len() - 1);
                (factor.values.start + column, invalid)
            };
            if let Some(column) = factor_values.iter().position(|value| value.abs() > limits::MAGNITUDE) {
                let reason = format!("{:e} is beyond the limit of 1e100", factor_values[column]);
                return Err(locate(InvalidPoint::new(reason).in_column(column)));
            }

            if let Some(column) = factor_values.iter().position(|value| value.is_nan()) {
                // A partly missing Euclidean factor counts as missing. On any other manifold it is an error.
                let is_euclidean = matches!(factor.kind, Some(Kind::Euclidean(_)));
                if !is_euclidean && !factor_values.iter().all(|value| value.is_nan()) {
                    let reason =
                        format!("the value is missing, though others of {} are there", factor.definition.label);
                    return Err(locate(InvalidPoint::new(reason).in_column(column)));
                }
                point.fill(f64::NAN);
            } else if factor.definition.notation.changes_unit() {
                // The user's values are in another unit or scale than the manifold expects.
                let mut converted = factor_values.to_vec();
                factor.definition.notation.to_manifold(&mut converted);
                factor.manifold.read(&converted, point).map_err(locate)?;
            } else {
                factor.manifold.read(factor_values, point).map_err(locate)?;
            }
            has_any_factor |= !point[0].is_nan();
        }
        Ok(has_any_factor)
    }
}

/// Builds a [`Dataset`] from rows in memory, in any order.
///
/// ```
/// use georidge::{DatasetBuilder, Time};
///
/// let mut builder = DatasetBuilder::new(&["earth=lat,lon".parse()?], &["pressure"])?;
/// builder.push("ida", Time::from(0), &[27.6, -88.0, 950.0])?;
/// builder.push("ida", Time::from(1), &[28.5, -89.6, f64::NAN])?;
/// assert_eq!(builder.build()?.observations(), 2);
/// # Ok::<(), georidge::Error>(())
/// ```
pub struct DatasetBuilder {
    schema: Schema,
    /// The rows so far, by the id of their series.
    pending: IndexMap<String, Observations>,
    /// A buffer that is reused for each row. Its origin counts the rows.
    row: Row,
}

impl DatasetBuilder {
    /// A builder for rows that hold the factors' columns and then the covariates.
    pub fn new(factors: &[Factor], covariates: &[&str]) -> Result<Self> {
        limits::at_most("the number of covariates", covariates.len(), limits::COVARIATES)?;
        let covariates = covariates.iter().map(|&name| name.to_owned()).collect();
        let schema = Schema::new(Space::new(factors)?, covariates);
        Ok(Self { schema, pending: IndexMap::new(), row: Row::default() })
    }

    /// Adds an observation. NaN marks a missing factor or covariate. A row in which every factor is missing is skipped.
    pub fn push(&mut self, id: &str, time: Time, values: &[f64]) -> Result<()> {
        self.row.origin.number += 1;
        let place = format!("row {}", self.row.origin.number);
        let space = &self.schema.space;
        // The number of values that belong to the factors. The covariates follow them.
        let width = space.width();
        let needed = width + self.schema.covariates.len();
        if values.len() != needed {
            return Err(Error::data(format!("{} values are given and {needed} needed", values.len())).at(place));
        }
        // The first row that is kept decides whether the times are dates or plain numbers.
        let clock = if time.is_date { Clock::Dates } else { Clock::Numbers };
        if !self.pending.is_empty() && clock != self.schema.clock {
            return Err(Error::data("dates and plain numbers are mixed as times").at(place));
        }
        if values[width..].iter().any(|value| value.abs() > limits::MAGNITUDE) {
            return Err(Error::data("a covariate is beyond the limit of 1e100").at(place));
        }
        let refuse = |(column, invalid): (usize, InvalidPoint)| {
            Error::data(invalid).at(format!("{place}, column {}", quoted(space.columns()[column])))
        };
        let has_any_factor = self.row.read(space, values).map_err(refuse)?;
        if !has_any_factor {
            return Ok(());
        }

        self.schema.clock = clock;
        self.row.time = time.ticks;
        self.row.covariates = values[width..].to_vec();
        self.pending.entry(id.to_owned()).or_default().push(&self.row);
        Ok(())
    }

    /// The dataset. An exact repeat of a row is dropped; different values at one time are an error.
    pub fn build(self) -> Result<Dataset> {
        let mut first_conflict = None;
        let finish = |(id, observations): (String, Observations)| {
            let no_file_names = Arc::default();
            // `into_series` sorts the rows by time. It calls the closure with the origins of each two rows that have
            // the same time but different values.
            observations.into_series(&id, no_file_names, |_time, kept: Origin, later: Origin| {
                let (kept, later) = (kept.number, later.number);
                first_conflict.get_or_insert(format!(
                    "rows {kept} and {later} give {} different values at one time",
                    quoted(&id)
                ));
            })
        };
        let series = self.pending.into_iter().map(finish).collect();
        match first_conflict {
            Some(conflict) => Err(Error::data(conflict)),
            None => Ok(Dataset { schema: Arc::new(self.schema), series }),
        }
    }
}
