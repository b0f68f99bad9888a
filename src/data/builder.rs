//! Turns rows in any order into series.

use super::{Clock, Dataset, Observations, Origin, Schema, Time};
use crate::error::quoted;
use crate::manifold::{Factor, InvalidPoint, Kind, Space};
use crate::util::limits;
use crate::{Error, Result};
use indexmap::IndexMap;
use std::sync::Arc;

/// One observation, checked.
#[derive(Default)]
pub(crate) struct Row {
    pub time: i128,
    pub point: Vec<f64>,
    pub covariates: Vec<f64>,
    /// `None` without a column for it, and `Some(None)` if that does not say.
    pub tropical: Option<Option<bool>>,
    pub origin: Origin,
}

impl Row {
    /// Sets the point from `values`, where NaN is missing. Returns whether any factor is there.
    /// A refusal's column counts among all the values.
    pub fn read(&mut self, space: &Space, values: &[f64]) -> Result<bool, (usize, InvalidPoint)> {
        self.point.resize(space.size, 0.0);
        let mut any = false;
        for factor in &space.factors {
            let (own, point) = (&values[factor.values.clone()], &mut self.point[factor.point.clone()]);
            let blame = |refusal: InvalidPoint| {
                (factor.values.start + refusal.column().unwrap_or(0).min(own.len() - 1), refusal)
            };
            if let Some(column) = own.iter().position(|value| value.abs() > limits::MAGNITUDE) {
                return Err(blame(
                    InvalidPoint::new(format!("{:e} is beyond the limit of 1e100", own[column])).in_column(column),
                ));
            }
            match own.iter().position(|value| value.is_nan()) {
                None if factor.definition.notation.changes_unit() => {
                    let mut converted = own.to_vec();
                    factor.definition.notation.to_manifold(&mut converted);
                    factor.manifold.read(&converted, point).map_err(blame)?
                }
                None => factor.manifold.read(own, point).map_err(blame)?,
                Some(_)
                    if matches!(factor.kind, Some(Kind::Euclidean(_))) || own.iter().all(|value| value.is_nan()) =>
                {
                    point.fill(f64::NAN)
                }
                Some(column) => {
                    let reason =
                        format!("the value is missing, though others of {} are there", factor.definition.label);
                    return Err(blame(InvalidPoint::new(reason).in_column(column)));
                }
            }
            any |= !point[0].is_nan();
        }
        Ok(any)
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
    pending: IndexMap<String, Observations>,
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

    /// Adds an observation. NaN marks a missing factor or covariate.
    pub fn push(&mut self, id: &str, time: Time, values: &[f64]) -> Result<()> {
        self.row.origin.number += 1;
        let place = format!("row {}", self.row.origin.number);
        let (space, width) = (&self.schema.space, self.schema.space.width());
        if values.len() != width + self.schema.covariates.len() {
            return Err(Error::data(format!(
                "{} values are given and {} needed",
                values.len(),
                width + self.schema.covariates.len()
            ))
            .at(place));
        }
        let clock = if time.is_date { Clock::Dates } else { Clock::Numbers };
        if !self.pending.is_empty() && clock != self.schema.clock {
            return Err(Error::data("dates and plain numbers are mixed as times").at(place));
        }
        if values[width..].iter().any(|value| value.abs() > limits::MAGNITUDE) {
            return Err(Error::data("a covariate is beyond the limit of 1e100").at(place));
        }
        let refuse = |(column, refusal): (usize, InvalidPoint)| {
            Error::data(refusal).at(format!("{place}, column {}", quoted(space.columns()[column])))
        };
        if !self.row.read(space, values).map_err(refuse)? {
            return Ok(());
        }
        (self.schema.clock, self.row.time, self.row.covariates) = (clock, time.ticks, values[width..].to_vec());
        self.pending.entry(id.to_owned()).or_default().push(&self.row);
        Ok(())
    }

    /// The dataset. An exact repeat of a row is dropped; different values at one time are an error.
    pub fn build(self) -> Result<Dataset> {
        let mut complaint = None;
        let finish = |(id, observations): (String, Observations)| {
            observations.into_series(&id, Arc::default(), |_, kept: Origin, later: Origin| {
                let (kept, later) = (kept.number, later.number);
                complaint.get_or_insert(format!(
                    "rows {kept} and {later} give {} different values at one time",
                    quoted(&id)
                ));
            })
        };
        let series = self.pending.into_iter().map(finish).collect();
        complaint.map_or(Ok(Dataset { schema: Arc::new(self.schema), series }), |complaint| Err(Error::data(complaint)))
    }
}
