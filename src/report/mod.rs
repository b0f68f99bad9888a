//! One self-contained HTML page about a backtest, a forecast or a smoothing.

mod figures;
mod page;
mod smoothing;
mod views;

pub(crate) use smoothing::SmoothingReport;

use crate::data::{Dataset, Table, Value, short};
use crate::forecast::{Extreme, Query};
use crate::manifold::Kind;
use crate::util::random::fingerprint;
use crate::util::whole_file::WholeFile;
use crate::{Backtest, Error, Forecast, Model, Result, Runtime, Scores, Time};
use figures::Figures;
use page::Page;
use serde_json::json;
use std::path::Path;
use views::Views;

/// Series that are shown without being asked for or being among the best or worst.
const SAMPLED: usize = 30;
/// With the coastlines and the tables, the page stays under 5 MB.
const VIEW_BYTES: usize = 3_000_000;
const TABLE_ROWS: usize = 600;
const TABLE_COLUMNS: usize = 18;
/// Distances on Earth are in metres if a series usually goes fewer kilometres than this by the longest horizon.
const NEARBY: f64 = 5.0;

/// A page with scores, the best and worst cases, and series with their forecasts. It needs no
/// network, and stays under 5 MB for any archive.
///
/// ```
/// use georidge::{Backtest, Report, Runtime, Trainer, storms};
///
/// let (runtime, season) = (Runtime::new(), storms::atlantic(2021..=2021)?);
/// let model = Trainer::new().horizon("24h".parse()?).train(&storms::atlantic(2020..=2020)?, &runtime)?;
/// let backtest = Backtest::new(["12h", "24h"])?;
/// let scores = backtest.run(&model, &season, &runtime)?;
/// let html = Report::of_backtest(&model, &backtest, &scores).html(&season, &runtime)?;
/// assert!(html.starts_with("<!doctype html>"));
/// # Ok::<(), georidge::Error>(())
/// ```
pub struct Report<'a> {
    model: &'a Model,
    query: &'a Query,
    /// With the horizon of its best and worst cases.
    scores: Option<(&'a Scores, &'a Backtest)>,
    wanted: Vec<String>,
}

impl<'a> Report<'a> {
    /// A report on the scores that `backtest` gave.
    pub fn of_backtest(model: &'a Model, backtest: &'a Backtest, scores: &'a Scores) -> Self {
        Self { model, query: &backtest.query, scores: Some((scores, backtest)), wanted: Vec::new() }
    }

    /// A report on forecasts from the end of each series.
    pub fn of_forecast(model: &'a Model, forecast: &'a Forecast) -> Self {
        Self { model, query: &forecast.query, scores: None, wanted: Vec::new() }
    }

    /// Shows these series first.
    #[must_use]
    pub fn series(self, ids: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self { wanted: ids.into_iter().map(Into::into).collect(), ..self }
    }

    fn extremes(&self) -> impl Iterator<Item = &'a Extreme> {
        self.scores.into_iter().flat_map(|(scores, _)| scores.worst.iter().chain(&scores.best))
    }

    /// Drops the series that the page will not show, for reading an archive in bounded memory.
    #[must_use]
    pub fn keep(&self, data: Dataset) -> Dataset {
        sampled(data, |id| self.wanted.iter().any(|wanted| wanted == id) || self.extremes().any(|case| case.id == id))
    }

    /// Writes the page; the file appears whole or not at all.
    pub fn save(&self, path: impl AsRef<Path>, data: &Dataset, runtime: &Runtime) -> Result<()> {
        WholeFile::write(path.as_ref(), self.html(data, runtime)?.as_bytes())
    }

    /// The page, showing series from `data`.
    pub fn html(&self, data: &Dataset, runtime: &Runtime) -> Result<String> {
        let horizons = self.query.resolve(self.model, data.schema.clock)?;
        let longest_gap = match self.scores {
            Some((_, backtest)) => backtest.protocol.gap_ticks(self.model, data.schema.clock)?,
            None => 0,
        };
        let data = &*self.model.accept(data, runtime)?;
        require_series(data, &self.wanted)?;
        let (data, space) = (self.keep(data.clone()), self.model.setting.space());
        let longest = horizons.longest.iter().map(|horizon| horizon.ticks).max().unwrap_or(0);
        let figures = Figures::new(space, self.units(longest), data.schema.clock, longest);
        let views = runtime
            .install(|| Views::new(self, &figures, data.schema.clock, &horizons, longest_gap, runtime).of(&data))?;
        let [step, horizon] = self.model.friendly_spans();
        let summary = format!("{} · step {step} · leads up to {horizon}", clipped(&space.briefly()));
        let mut page = Page { title: "Forecast", summary, ..Page::default() };
        let table = self.scores.map(|(scores, _)| scores.table());
        if let Some(((scores, backtest), table)) = self.scores.zip(table.as_ref()) {
            let horizon = backtest.middle_horizon();
            let (unit, length) = &figures.units[0];
            let rescaling = length / self.query.units(self.model)[0].1;
            page = Page {
                title: "Backtest",
                score_columns: table.columns().take(TABLE_COLUMNS).map(|name| name.replace('_', " ")).collect(),
                score_rows: text_rows(table),
                case_title: format!("{} at {}, in {unit}", clipped(&space.parts[0].name), self.query.horizons[horizon]),
                best: scores.best.iter().map(|case| case_row(case, &data, rescaling)).collect(),
                worst: scores.worst.iter().map(|case| case_row(case, &data, rescaling)).collect(),
                ..page
            };
        }
        let scores = table.as_ref().map(chart_rows);
        page.html(&json!({"scores": scores, "levels": self.query.levels, "layout": figures.layout(), "views": views}))
    }

    /// The query's units, but metres for short ways on Earth.
    fn units(&self, longest: i128) -> Vec<(String, f64)> {
        let (setting, mut units) = (&self.model.setting, self.query.units(self.model));
        for (quantity, (unit, length)) in setting.space().quantities().zip(&mut units) {
            let way = self.model.spreads()[quantity.parts.start] * *length * (longest / setting.step).max(1) as f64;
            if quantity.first.kind == Some(Kind::Earth) && unit == "km" && way < NEARBY {
                (*unit, *length) = ("m".into(), 1000.0 * *length);
            }
        }
        units
    }
}

/// A fixed sample of the series, and those that are named.
fn sampled(mut data: Dataset, is_named: impl Fn(&str) -> bool) -> Dataset {
    let mut lots: Vec<u64> = data.ids().map(|id| fingerprint(id, 0)).collect();
    lots.sort_unstable();
    let last = lots.get(SAMPLED - 1).copied().unwrap_or(u64::MAX);
    data.series.retain(|series| fingerprint(&series.id, 0) <= last || is_named(&series.id));
    data
}

fn require_series(data: &Dataset, wanted: &[String]) -> Result<()> {
    match wanted.iter().find(|id| data.ids().all(|known| known != *id)) {
        Some(id) => Err(Error::data(format!("there is no series {} to show in the report", crate::error::quoted(id)))),
        None => Ok(()),
    }
}

/// The first views, as many as the page has room for.
fn within_budget(all: impl Iterator<Item = Result<serde_json::Value>>) -> Result<Vec<serde_json::Value>> {
    let mut bytes = 0;
    let fits = |view: &Result<serde_json::Value>| {
        bytes += view.as_ref().map_or(0, |view| view.to_string().len());
        bytes <= VIEW_BYTES
    };
    all.take_while(fits).collect()
}

/// Nine digits are more than a picture shows.
fn rounded(number: f64) -> f64 {
    format!("{number:.8e}").parse().unwrap_or(f64::NAN)
}

fn case_row(case: &Extreme, data: &Dataset, rescaling: f64) -> Vec<String> {
    let (clock, series) = (data.schema.clock, data.series.iter().find(|series| *series.id == case.id));
    let cutoff = series.map_or(Time::on(clock, case.cutoff), |series| series.shown(clock, case.cutoff));
    [clipped(&case.id), cutoff.to_string()]
        .into_iter()
        .chain(case.errors.map(|error| short(error * rescaling)))
        .collect()
}

/// Users' text, cut to a length that a page can hold many of.
fn clipped(text: &str) -> String {
    text.char_indices().nth(80).map_or_else(|| text.to_owned(), |(end, _)| format!("{}…", &text[..end]))
}

fn text_rows(table: &Table) -> Vec<Vec<String>> {
    let text =
        |value: &Value| if let Value::Number(number) = value { short(*number) } else { clipped(&value.to_string()) };
    table.rows().take(TABLE_ROWS).map(|row| row.iter().take(TABLE_COLUMNS).map(text).collect()).collect()
}

fn chart_rows(table: &Table) -> Vec<serde_json::Value> {
    let cell = |(name, value): (&str, &Value)| match value {
        Value::Text(text) => Some((name.to_owned(), json!(clipped(text)))),
        Value::Number(number) if !name.starts_with("mean_radius") => Some((name.to_owned(), json!(rounded(*number)))),
        _ => None,
    };
    table.rows().take(TABLE_ROWS).map(|row| table.columns().zip(row).filter_map(cell).collect()).collect()
}
