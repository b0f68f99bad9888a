//! The public [`Forecast`]: forecasts from the last observation of each series, in parallel chunks of series.
//!
//! That observation is the *cutoff*. A *factor* is a group of columns, such as a position, and a *level* is the nominal
//! coverage of a prediction region. Radii are given by *quantity*, which is a factor or a piece of one, such as the
//! rotation of a pose. The public documentation and the labels call those factors too.

use super::query::{Query, query_setters};
use super::row::{ForecastRow, RowLabels};
use super::stale::fill_stale_factors;
use super::table::push_origin;
use super::{CutoffsAtLead, Forecasts, ModelRun};
use crate::data::{Cutoff, Dataset, Series, Table, Value};
use crate::error::quoted;
use crate::forecast::{Horizon, Horizons, Model, Tally};
use crate::solve::Status;
use crate::{Result, Runtime};
use rayon::prelude::*;
use std::sync::Arc;

/// Forecasts from the last observation of each series.
///
/// ```
/// use georidge::{Forecast, Runtime, Trainer, storms};
///
/// let runtime = Runtime::new();
/// let model = Trainer::new().horizon("24h".parse()?).train(&storms::atlantic(2020..=2020)?, &runtime)?;
/// let rows = Forecast::new(["12h", "24h"])?.levels([80.0]).run(&model, &storms::atlantic(2021..=2021)?, &runtime)?;
/// assert_eq!(rows.text(0, "horizon"), Some("12h"));
/// assert!(rows.number(0, "earth_radius") > Some(0.0));
/// # Ok::<(), georidge::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Forecast {
    pub(crate) query: Query,
}

impl Forecast {
    /// Forecasts at these horizons, such as `12h` or a bare number in the time column's unit.
    pub fn new(horizons: impl IntoIterator<Item = impl AsRef<str>>) -> Result<Self> {
        Ok(Self { query: Query::new(horizons)? })
    }

    query_setters!();

    /// One row per series and horizon: `id`, `cutoff`, `horizon`, `time`, the values, `status`,
    /// `<factor>_radius` for each level, and `note`.
    ///
    /// If a factor is missing from a series' last row, it is forecast from the last row in which it was observed.
    pub fn run(&self, model: &Model, data: &Dataset, runtime: &Runtime) -> Result<Table> {
        let (table, tally) = self.run_with_tally(model, data, runtime)?;
        tally.warn(runtime);
        Ok(table)
    }

    /// The same forecasts as from [`run`](Self::run), in the same order, as typed values.
    pub fn rows(&self, model: &Model, data: &Dataset, runtime: &Runtime) -> Result<Vec<ForecastRow>> {
        // `accept` converts the data's times to the model's unit. The horizons refer to the times as they were read, so
        // `resolve` takes the clock (the kind of times) of the original data.
        let accepted = model.accept(data, runtime)?;
        let horizons = self.query.resolve(model, data.schema.clock)?;
        let (chunks, tally) = self.map_chunks(model, &accepted, &horizons, runtime, |rows, _| rows)?;
        tally.warn(runtime);
        Ok(chunks.into_iter().flatten().collect())
    }

    /// As [`run`](Self::run), but returns the warnings as a tally, so that a caller with many batches can warn once.
    pub(crate) fn run_with_tally(&self, model: &Model, data: &Dataset, runtime: &Runtime) -> Result<(Table, Tally)> {
        let accepted = model.accept(data, runtime)?;
        let horizons = self.query.resolve(model, data.schema.clock)?;
        let with_truths_and_errors = false;
        let empty_table = || self.query.empty_table(model, accepted.schema.clock, with_truths_and_errors);

        let (chunks, tally) = self.map_chunks(model, &accepted, &horizons, runtime, |rows, cutoffs| {
            let mut table = empty_table();
            for (index, row) in rows.into_iter().enumerate() {
                table.push(row.into_entries());
                // A map needs the position that each forecast starts from. Each cutoff has a row per horizon.
                push_origin(&mut table, model.setting.space(), &cutoffs[index / self.query.horizons.len()]);
            }
            table
        })?;

        let mut table = empty_table();
        for chunk in chunks {
            table.append(chunk);
        }
        Ok((table, tally))
    }

    /// Forecasts chunks of series in parallel, and passes each chunk's rows and last observations to `convert`.
    fn map_chunks<T: Send>(
        &self,
        model: &Model,
        data: &Dataset,
        horizons: &Horizons,
        runtime: &Runtime,
        convert: impl Fn(Vec<ForecastRow>, &[Cutoff]) -> T + Sync,
    ) -> Result<(Vec<T>, Tally)> {
        let cutoffs: Vec<Cutoff> =
            data.series.iter().map(|series| Cutoff { series, index: series.len() - 1 }).collect();
        // The chunks are cut so that each horizon has one duration throughout a chunk, although a horizon such as one
        // month depends on its start. So the first cutoff of a chunk gives the horizons for all.
        let mut remaining = data.series.as_slice();
        let mut chunks = Vec::new();
        for cutoffs in horizons.chunks(&cutoffs, model.chunk_rows(self.query.horizons.len(), runtime)) {
            let series = remaining.split_off(..cutoffs.len()).expect("there is one cutoff per series");
            chunks.push((series, cutoffs));
        }

        let forecast_chunk = |&(series, cutoffs): &(&[Series], &[Cutoff])| {
            let run = ModelRun::new(model, series, &self.query, runtime);
            let (rows, tally) = self.rows_of_chunk(&run, data, cutoffs, &horizons.at(&cutoffs[0]))?;
            Ok((convert(rows, cutoffs), tally))
        };
        let results: Vec<(T, Tally)> = runtime.install(|| chunks.par_iter().map(forecast_chunk).collect())?;

        let mut outputs = Vec::new();
        let mut tally = Tally::default();
        tally.horizon_warning.clone_from(&horizons.warning);
        for (output, chunk_tally) in results {
            outputs.push(output);
            tally.merge(chunk_tally);
        }
        Ok((outputs, tally))
    }

    /// The rows by series, then by horizon. `cutoffs` holds the last observation of each series.
    fn rows_of_chunk(
        &self,
        run: &ModelRun,
        data: &Dataset,
        cutoffs: &[Cutoff],
        horizons: &[Horizon],
    ) -> Result<(Vec<ForecastRow>, Tally)> {
        // `lead` is the horizon in units of the model's step. Every cutoff is forecast at every horizon.
        let wanted: Vec<CutoffsAtLead> =
            horizons.iter().map(|horizon| CutoffsAtLead::at(horizon.lead, (0..cutoffs.len()).collect())).collect();
        let mut by_horizon = run.forecasts(&run.model.setting.timeline(cutoffs), &wanted)?;
        // Factors that are missing at a cutoff are forecast from their own last observations.
        fill_stale_factors(run, cutoffs, horizons, &mut by_horizon)?;

        let mut tally = run.tally();
        for forecasts in &by_horizon {
            tally.count(&forecasts.notes);
        }

        let clock = data.schema.clock;
        let labels = self.labels(run.model);
        let units = self.query.units(run.model);
        let mut rows = Vec::with_capacity(cutoffs.len() * horizons.len());
        for (row, cutoff) in cutoffs.iter().enumerate() {
            let series = cutoff.series;
            for ((horizon, labels), forecasts) in horizons.iter().zip(&labels).zip(&by_horizon) {
                let outcome = forecasts.outcomes[row];
                // There is a complaint if the solver failed or did not converge.
                if let Some(complaint) = outcome.complaint() {
                    let id = quoted(&series.id);
                    run.runtime.warn(format!("the forecast of {id} at {} {complaint}", labels.horizon));
                }
                let point: Vec<f64> = forecasts.points.row(row).collect();
                // Both `shown` methods convert from the internal form to the notation of the user's input.
                rows.push(ForecastRow {
                    id: series.id.clone(),
                    cutoff: series.shown(clock, cutoff.time()),
                    time: series.shown(clock, cutoff.time() + horizon.ticks),
                    values: data.schema.space.shown(&point),
                    radii: radii_in_units(run, forecasts, row, &units),
                    status: outcome.status,
                    notes: forecasts.notes[row],
                    labels: Arc::clone(labels),
                });
            }
        }
        Ok((rows, tally))
    }

    /// The labels for the rows of each horizon.
    fn labels(&self, model: &Model) -> Vec<Arc<RowLabels>> {
        let statuses = [Status::Converged, Status::IterationLimit, Status::Failed];
        let mut labels = Vec::new();
        for horizon in &self.query.horizons {
            labels.push(Arc::new(RowLabels {
                horizon: horizon.clone(),
                // A quantity consists of one or more manifolds, and is named after the `first` of them.
                factors: model.setting.space().quantities().map(|quantity| quantity.first.name.clone()).collect(),
                levels: self.query.levels.clone(),
                horizon_entry: Value::from(horizon.to_string().as_str()),
                status_entries: statuses.map(|status| Value::from(status.name())),
            }));
        }
        labels
    }
}

/// The radii of one row's prediction regions, by forecast quantity and then by level. `units` holds the name of each
/// quantity's unit and the multiplier that converts to it. A radius is NaN if the point forecast is missing.
fn radii_in_units(run: &ModelRun, forecasts: &Forecasts, row: usize, units: &[(String, f64)]) -> Vec<f64> {
    let levels = run.levels.len();
    let mut radii = Vec::with_capacity(units.len() * levels);
    if levels == 0 {
        return radii;
    }
    for (index, (quantity, (_, unit_length))) in run.model.setting.space().quantities().zip(units).enumerate() {
        // A missing quantity is NaN in all its coordinates, so it is enough to test the first.
        let is_missing = forecasts.points.column(quantity.first.point.start)[row].is_nan();
        let first = (row * units.len() + index) * levels;
        for level in 0..levels {
            radii.push(if is_missing { f64::NAN } else { forecasts.radii[first + level] * unit_length });
        }
    }
    radii
}
