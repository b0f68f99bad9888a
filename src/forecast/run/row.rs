//! One forecast as a typed value, and its conversion to a row of the table of forecasts.
//!
//! A *factor* is a group of columns, such as a position, and a *level* is the nominal coverage of a prediction region.
//! A factor with several errors, such as a pose with its position and its rotation, counts as several factors for the
//! radii.

use super::notes::{Note, Notes};
use crate::data::{Span, Time, Value};
use crate::solve::Status;
use std::sync::Arc;

/// The forecast of one series at one horizon, from [`Forecast::rows`](crate::Forecast::rows).
///
/// ```
/// use georidge::{Forecast, Runtime, Status, Trainer, storms};
///
/// let runtime = Runtime::new();
/// let model = Trainer::new().horizon("24h".parse()?).train(&storms::atlantic(2020..=2020)?, &runtime)?;
/// let rows = Forecast::new(["24h"])?.levels([80.0]).rows(&model, &storms::atlantic(2021..=2021)?, &runtime)?;
///
/// let first = &rows[0];
/// println!("{} is at {:?} on {}", first.id(), first.values(), first.time());
/// assert_eq!(first.horizon().to_string(), "24h");
/// assert_eq!(first.status(), Status::Converged);
/// assert!(first.radius("earth", 80.0) > Some(0.0));
/// assert_eq!(first.radius("earth", 95.0), None);
/// # Ok::<(), georidge::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct ForecastRow {
    pub(super) id: Arc<str>,
    pub(super) cutoff: Time,
    pub(super) time: Time,
    pub(super) values: Vec<f64>,
    /// The radii of the prediction regions, by factor and then by level.
    pub(super) radii: Vec<f64>,
    pub(super) status: Status,
    pub(super) notes: Notes,
    pub(super) labels: Arc<RowLabels>,
}

/// What the rows of one horizon share.
#[derive(Debug)]
pub(super) struct RowLabels {
    pub horizon: Span,
    /// The names of the factors that have radii, in the order of those radii.
    pub factors: Vec<String>,
    /// The levels, in percent.
    pub levels: Vec<f64>,
    /// The horizon as a table entry. It is made once, so that the rows share one copy of its text.
    pub horizon_entry: Value,
    /// The table entry for each variant of [`Status`], indexed by `status as usize`.
    pub status_entries: [Value; 3],
}

impl ForecastRow {
    /// The id of the series.
    pub fn id(&self) -> &str {
        &self.id
    }

    /// The time of the last observation, from which the forecast starts.
    pub fn cutoff(&self) -> Time {
        self.cutoff
    }

    /// How far ahead the forecast looks, as it was asked for.
    pub fn horizon(&self) -> &Span {
        &self.labels.horizon
    }

    /// The time that is forecast: the cutoff plus the horizon.
    pub fn time(&self) -> Time {
        self.time
    }

    /// The point forecast, with a value for each column of the model's [`factors`](crate::Model::factors).
    ///
    /// All values are NaN if the forecast failed. A factor's values are NaN if it has no recent enough observation.
    pub fn values(&self) -> &[f64] {
        &self.values
    }

    /// The radius of the prediction region that holds a factor's true value in `level` percent of forecasts.
    ///
    /// `factor` is the name in the table's column `<factor>_radius`, and the unit is the same as there. The result is
    /// `None` for an unknown factor, for a level that was not asked for, and where the factor has no forecast.
    pub fn radius(&self, factor: &str, level: f64) -> Option<f64> {
        let RowLabels { factors, levels, .. } = &*self.labels;
        let factor = factors.iter().position(|name| name == factor)?;
        let level = levels.iter().position(|&asked| asked == level)?;
        let radius = self.radii[factor * levels.len() + level];
        radius.is_finite().then_some(radius)
    }

    /// Whether the solver converged. A forecast that needed no solve counts as converged.
    pub fn status(&self) -> Status {
        self.status
    }

    /// The reasons, if any, to trust this forecast less than usual.
    pub fn notes(&self) -> impl Iterator<Item = Note> + use<> {
        self.notes.iter()
    }

    /// The entries of the row, in the order of the table's columns.
    pub(super) fn into_entries(self) -> impl Iterator<Item = Value> {
        let horizon = self.labels.horizon_entry.clone();
        let status = self.labels.status_entries[self.status as usize].clone();
        [Value::Text(self.id), Value::Time(self.cutoff), horizon, Value::Time(self.time)]
            .into_iter()
            .chain(self.values.into_iter().map(Value::from))
            .chain([status])
            .chain(self.radii.into_iter().map(Value::from))
            .chain([self.notes.value()])
    }
}
