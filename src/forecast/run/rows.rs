//! Forecasts from the end of each series.

use super::query::{Query, note_origin, query_setters};
use super::stale::fill_stale_factors;
use super::{Run, Wanted};
use crate::Runtime;
use crate::data::{Cutoff, Dataset, Series, Table, Value};
use crate::error::quoted;
use crate::forecast::{Forecaster, Horizon, Model, Tally};
use crate::solve::Status;
use crate::{Device, Result};
use rayon::prelude::*;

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
    /// Forecasts at these leads, such as `12h` or a bare number in the time column's unit.
    pub fn new(horizons: impl IntoIterator<Item = impl AsRef<str>>) -> Result<Self> {
        Ok(Self { query: Query::new(horizons)? })
    }

    query_setters!();

    /// One row per series and horizon: `id`, `cutoff`, `horizon`, `time`, the values, `status`,
    /// `<factor>_radius` for each level, and `note`.
    ///
    /// A factor that the last row lacks is forecast from its own last observation.
    pub fn run(&self, model: &Model, data: &Dataset, runtime: &Runtime) -> Result<Table> {
        let (table, tally) = self.run_with_tally(model, data, runtime)?;
        tally.warn(runtime);
        Ok(table)
    }

    /// For one batch of many, whose warnings are given together.
    pub(crate) fn run_with_tally(&self, model: &Model, data: &Dataset, runtime: &Runtime) -> Result<(Table, Tally)> {
        let (clock, data) = (data.schema.clock, &*model.accept(data, runtime)?);
        let horizons = self.query.resolve(model, clock)?;
        let cutoffs: Vec<Cutoff> =
            data.series.iter().map(|series| Cutoff { series, index: series.len() - 1 }).collect();
        let (mut rest, mut runs) = (data.series.as_slice(), Vec::new());
        for run in horizons.runs(&cutoffs, model.chunk_rows(self.query.horizons.len(), runtime)) {
            runs.push((rest.split_off(..run.len()).expect("the runs cover the series"), run));
        }
        let rows = |&(series, cutoffs): &(&[Series], &[Cutoff])| {
            self.rows(&Run::new(model, series, &self.query, runtime), data, cutoffs, &horizons.at(&cutoffs[0]))
        };
        let pieces: Vec<(Table, Tally)> = runtime.install(|| runs.par_iter().map(rows).collect())?;
        let (mut table, mut tally) = (self.query.empty_table(model, data.schema.clock, false), Tally::default());
        tally.remark = horizons.remark;
        for piece in pieces {
            table.append(piece.0);
            tally.merge(piece.1);
        }
        Ok((table, tally))
    }

    fn rows(&self, run: &Run, data: &Dataset, cutoffs: &[Cutoff], horizons: &[Horizon]) -> Result<(Table, Tally)> {
        let (model, runtime, mut tally) = (run.model, run.runtime, run.tally());
        let (space, levels) = (model.setting.space(), self.query.levels.len());
        let wanted: Vec<Wanted> =
            horizons.iter().map(|horizon| Wanted::at(horizon.lead, (0..cutoffs.len()).collect())).collect();
        let mut forecasts = run.forecasts(&model.setting.timeline(cutoffs), &wanted)?;
        fill_stale_factors(run, cutoffs, horizons, &mut forecasts)?;
        forecasts.iter().for_each(|forecasts| tally.count(&forecasts.notes));
        let labels: Vec<Value> = self.query.horizons.iter().map(|span| span.to_string().as_str().into()).collect();
        let statuses =
            [Status::Converged, Status::IterationLimit, Status::Failed].map(|status| Value::from(status.name()));
        let (units, quantities) = (self.query.units(model), space.quantities().collect::<Vec<_>>());

        let mut table = self.query.empty_table(model, data.schema.clock, false);
        for (row, cutoff) in cutoffs.iter().enumerate() {
            let time = |offset: i128| Value::Time(cutoff.series.shown(data.schema.clock, cutoff.time() + offset));
            for ((horizon, label), forecasts) in horizons.iter().zip(&labels).zip(&forecasts) {
                let (point, outcome) = (forecasts.points.row(row).collect::<Vec<_>>(), forecasts.outcomes[row]);
                if let Some(complaint) = outcome.complaint() {
                    runtime.warn(format!("the forecast of {} at {label} {complaint}", quoted(&cutoff.series.id)));
                }
                let radii = (0..quantities.len() * levels).map(|k| {
                    match point[quantities[k / levels].first.point.start].is_nan() {
                        true => Value::Missing,
                        false => (forecasts.radii[row * quantities.len() * levels + k] * units[k / levels].1).into(),
                    }
                });
                let lead = [Value::Text(cutoff.series.id.clone()), time(0), label.clone(), time(horizon.ticks)];
                let values = data.schema.space.shown(&point).into_iter().map(Value::from);
                table.push(
                    lead.into_iter()
                        .chain(values)
                        .chain([statuses[outcome.status as usize].clone()])
                        .chain(radii)
                        .chain([forecasts.notes[row].value()]),
                );
                note_origin(&mut table, space, cutoff);
            }
        }
        Ok((table, tally))
    }
}

impl Model {
    /// Cutoffs per piece of work: small enough for the cache on a CPU, large enough to fill a GPU.
    pub(crate) fn chunk_rows(&self, horizons: usize, runtime: &Runtime) -> usize {
        let numbers = match (runtime.device, &self.forecaster) {
            (Device::Cpu, _) => 3 << 13,
            // Most of its work stays on the host.
            (Device::Gpu, Forecaster::Direct(_)) => 1 << 16,
            (Device::Gpu, _) => 1 << 18,
        };
        // Even without a long curve, a row holds several velocities.
        let vectors = self.forecaster.control_points().max(4);
        (numbers / (vectors * self.setting.space().dimension) / (1 + horizons / 32)).max(64)
    }
}
