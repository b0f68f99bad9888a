//! One self-contained HTML page about a backtest, a forecast or a smoothing.
//!
//! This module prepares the data as JSON, and the scripts in `page` draw them. A *view* is a stretch of one series, and
//! a *figure* is one picture in a view, such as a map.

mod budget;
mod figures;
mod page;
mod smoothing;
mod tables;
mod views;

pub(crate) use smoothing::SmoothingReport;

use crate::data::Dataset;
use crate::error::quoted;
use crate::forecast::{Extreme, Query};
use crate::manifold::Kind;
use crate::util::whole_file::WholeFile;
use crate::{Backtest, Error, Forecast, Model, Result, Runtime, Scores};
use budget::{clipped, sampled};
use figures::Figures;
use page::Page;
use serde_json::json;
use std::path::Path;
use views::Views;

/// Distances on Earth are shown in metres if a series typically travels less than this within the longest horizon.
const SHORT_TRAVEL_KM: f64 = 5.0;

/// A page with scores, the best and worst cases, and series with their forecasts. It needs no
/// network, and stays under 5 MB however large the data are.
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
    /// The scores and the backtest that gave them; `None` in a report on forecasts.
    scores: Option<(&'a Scores, &'a Backtest)>,
    /// The ids of the series that are shown first.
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

    /// The backtest's worst and best forecasts.
    fn extremes(&self) -> Vec<&'a Extreme> {
        match self.scores {
            Some((scores, _)) => scores.worst.iter().chain(&scores.best).collect(),
            None => Vec::new(),
        }
    }

    /// Drops the series that the page will not show. It keeps those that were asked for, those with the best and worst
    /// forecasts, and a sample of the others. Applying this after each batch bounds the memory that is needed to read a
    /// large data set.
    #[must_use]
    pub fn keep(&self, data: Dataset) -> Dataset {
        let extremes = self.extremes();
        sampled(data, |id| self.wanted.iter().any(|wanted| wanted == id) || extremes.iter().any(|case| case.id == id))
    }

    /// Writes the page; the file appears whole or not at all.
    pub fn save(&self, path: impl AsRef<Path>, data: &Dataset, runtime: &Runtime) -> Result<()> {
        WholeFile::write(path.as_ref(), self.html(data, runtime)?.as_bytes())
    }

    /// The page, showing series from `data`.
    pub fn html(&self, data: &Dataset, runtime: &Runtime) -> Result<String> {
        // The user's durations refer to the times as they were read. So they are converted before `accept`, below, puts
        // the data on the model's time axis.
        let horizons = self.query.resolve(self.model, data.schema.clock)?;
        // The longest gap between observations across which a true value is interpolated. A report on forecasts has no
        // true values to interpolate.
        let longest_gap = match self.scores {
            Some((_, backtest)) => backtest.protocol.gap_ticks(self.model, data.schema.clock)?,
            None => 0,
        };
        let data = &*self.model.accept(data, runtime)?;
        require_series(data, &self.wanted)?;
        let data = self.keep(data.clone());

        let space = self.model.setting.space();
        let clock = data.schema.clock;
        // A horizon such as one month varies in duration. `longest` lists every horizon at its greatest duration, in
        // ticks (the integer unit of time).
        let longest_horizon = horizons.longest.iter().map(|horizon| horizon.ticks).max().unwrap_or(0);
        let figures = Figures::new(space, self.units(longest_horizon), clock, longest_horizon);
        let views = runtime.install(|| Views::new(self, &figures, clock, &horizons, longest_gap, runtime).of(&data))?;

        let [step, horizon] = self.model.friendly_spans();
        let summary = format!("{} · step {step} · leads up to {horizon}", clipped(&space.briefly()));
        let mut page = Page { title: "Forecast", summary, ..Page::default() };
        let mut chart_rows = None;
        if let Some((scores, backtest)) = self.scores {
            let table = scores.table();
            page.title = "Backtest";
            page.score_columns = tables::headings(&table);
            page.score_rows = tables::text_rows(&table);
            chart_rows = Some(tables::chart_rows(&table));

            // The best and worst forecasts are listed with their errors in the first forecast quantity. Those errors
            // are in the query's unit, such as km, and must be converted to the page's unit, which may be m.
            let (page_unit, to_page_unit) = &figures.units[0];
            let (_, to_query_unit) = self.query.units(self.model)[0];
            let row = |extreme: &Extreme| tables::extreme_row(extreme, &data, to_page_unit / to_query_unit);
            // The backtest picked those forecasts at the horizon in the middle of its list.
            let horizon = &self.query.horizons[backtest.middle_horizon()];
            page.case_title = format!("{} at {horizon}, in {page_unit}", clipped(&space.parts[0].name));
            page.best = scores.best.iter().map(row).collect();
            page.worst = scores.worst.iter().map(row).collect();
        }
        page.html(&json!({
            "scores": chart_rows,
            "levels": self.query.levels,
            "layout": figures.layout(),
            "views": views,
        }))
    }

    /// For each forecast quantity, the name of its unit and the multiplier that converts a geodesic distance to it.
    /// These are the query's units, but with metres in place of kilometres for series that travel only a short way.
    fn units(&self, longest_horizon: i128) -> Vec<(String, f64)> {
        let setting = &self.model.setting;
        let steps = (longest_horizon / setting.step).max(1) as f64;
        let mut units = self.query.units(self.model);
        for (quantity, (unit, length)) in setting.space().quantities().zip(&mut units) {
            // `spreads` holds the root mean square step per coordinate in training, for each manifold of the space. A
            // quantity consists of one or more manifolds. `first` is the first of them, and `parts.start` is its index.
            let typical_step = self.model.spreads()[quantity.parts.start] * *length;
            if quantity.first.kind == Some(Kind::Earth) && unit == "km" && typical_step * steps < SHORT_TRAVEL_KM {
                *unit = "m".into();
                *length *= 1000.0;
            }
        }
        units
    }
}

/// Fails unless the data have a series for each wanted id.
fn require_series(data: &Dataset, wanted: &[String]) -> Result<()> {
    for id in wanted {
        if !data.ids().any(|known| known == id) {
            return Err(Error::data(format!("there is no series {} to show in the report", quoted(id))));
        }
    }
    Ok(())
}
