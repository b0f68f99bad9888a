//! Formats a backtest's scores, and its best and worst forecasts, for the tables and charts of a report.

use super::budget::{clipped, rounded};
use crate::Time;
use crate::data::{Dataset, Table, Value, short};
use crate::forecast::Extreme;
use serde_json::json;

/// A page shows at most this many rows of the table of scores.
const MOST_ROWS: usize = 600;
/// The HTML table shows at most this many columns.
const MOST_COLUMNS: usize = 18;

pub(super) fn headings(scores: &Table) -> Vec<String> {
    scores.columns().take(MOST_COLUMNS).map(|name| name.replace('_', " ")).collect()
}

/// The scores as text, for the HTML table.
pub(super) fn text_rows(scores: &Table) -> Vec<Vec<String>> {
    let text = |value: &Value| match value {
        Value::Number(number) => short(*number),
        other => clipped(&other.to_string()),
    };
    scores.rows().take(MOST_ROWS).map(|row| row.iter().take(MOST_COLUMNS).map(text).collect()).collect()
}

/// The scores as JSON objects, for the charts. Counts and radii are not drawn, so they are left out.
pub(super) fn chart_rows(scores: &Table) -> Vec<serde_json::Value> {
    let field = |(name, value): (&str, &Value)| match value {
        Value::Text(text) => Some((name.to_owned(), json!(clipped(text)))),
        Value::Number(number) if !name.starts_with("mean_radius") => Some((name.to_owned(), json!(rounded(*number)))),
        _ => None,
    };
    scores.rows().take(MOST_ROWS).map(|row| scores.columns().zip(row).filter_map(field).collect()).collect()
}

/// The id, starting time and errors of one of the best or worst forecasts. The errors are multiplied by `to_page_unit`,
/// which converts them from the backtest's unit to the unit that the page shows.
pub(super) fn extreme_row(extreme: &Extreme, data: &Dataset, to_page_unit: f64) -> Vec<String> {
    let clock = data.schema.clock;
    let start = match data.series.iter().find(|series| *series.id == extreme.id) {
        Some(series) => series.shown(clock, extreme.cutoff),
        None => Time::on(clock, extreme.cutoff),
    };
    let mut row = vec![clipped(&extreme.id), start.to_string()];
    row.extend(extreme.errors.map(|error| short(error * to_page_unit)));
    row
}
