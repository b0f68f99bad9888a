//! A table of results with named, typed columns, and its display as aligned text.

use super::{Clock, Time};
use std::fmt;
use std::sync::Arc;

/// One cell of a [`Table`].
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Value {
    /// No value.
    Missing,
    /// Text, such as an id.
    Text(Arc<str>),
    /// A finite number.
    Number(f64),
    /// A count.
    Count(u64),
    /// Yes or no.
    Flag(bool),
    /// A date or a plain time.
    Time(Time),
    /// Points, each as its column values.
    Points(Vec<Vec<f64>>),
}

impl From<f64> for Value {
    /// Anything that is not finite is missing.
    fn from(number: f64) -> Self {
        if number.is_finite() { Self::Number(number) } else { Self::Missing }
    }
}

impl From<&str> for Value {
    fn from(text: &str) -> Self {
        Self::Text(text.into())
    }
}

impl fmt::Display for Value {
    /// In full precision.
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Missing => Ok(()),
            Self::Text(text) => out.write_str(text),
            Self::Number(number) => out.write_str(zmij::Buffer::new().format(*number)),
            Self::Count(count) => count.fmt(out),
            Self::Flag(flag) => flag.fmt(out),
            Self::Time(time) => time.fmt(out),
            Self::Points(points) => out.write_str(&serde_json::to_string(points).map_err(|_| fmt::Error)?),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum ColumnKind {
    Text,
    Number,
    Count,
    Flag,
    Time(Clock),
    /// Seconds since the start of a recording. Typed formats store them as durations, so that no nanosecond is rounded
    /// away.
    Elapsed,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Column {
    pub name: String,
    pub kind: ColumnKind,
}

impl Column {
    pub fn new(name: impl Into<String>, kind: ColumnKind) -> Self {
        Self { name: name.into(), kind }
    }

    pub fn text(name: impl Into<String>) -> Self {
        Self::new(name, ColumnKind::Text)
    }

    pub fn number(name: impl Into<String>) -> Self {
        Self::new(name, ColumnKind::Number)
    }

    pub fn count(name: impl Into<String>) -> Self {
        Self::new(name, ColumnKind::Count)
    }
}

/// Rows of results, whose columns depend on what produced them. It prints aligned and rounded, for reading;
/// a [`Writer`](crate::Writer) keeps full precision.
#[derive(Clone, Debug, PartialEq)]
pub struct Table {
    pub(crate) columns: Vec<Column>,
    /// The cells of one row after another.
    cells: Vec<Value>,
    pub(crate) geography: Option<Geography>,
}

/// What a map needs to know about a table of forecasts on Earth: which columns hold the positions and the radii, and
/// where each forecast starts.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Geography {
    /// The index of the latitude's column. The longitude's is the next.
    pub latitude: usize,
    /// The unit of the latitude and longitude.
    pub unit: crate::manifold::AngleUnit,
    /// For each prediction region, its coverage in percent and the index of the column that holds its radius.
    pub radii: Vec<(f64, usize)>,
    /// The length of one radian of a great circle, in the unit of the radii. This is the Earth's radius in that unit.
    pub radian: f64,
    /// For each row, the latitude and longitude that the forecast starts from.
    pub origins: Vec<[f64; 2]>,
}

impl Table {
    /// An empty table. If a column's name repeats an earlier one, it gets the suffix `_2`, because some output formats
    /// would drop a duplicate.
    pub(crate) fn new(mut columns: Vec<Column>) -> Self {
        for k in 1..columns.len() {
            while columns[..k].iter().any(|earlier| earlier.name == columns[k].name) {
                columns[k].name.push_str("_2");
            }
        }
        Self { columns, cells: Vec::new(), geography: None }
    }

    pub(crate) fn push(&mut self, row: impl IntoIterator<Item = Value>) {
        self.cells.extend(row);
        debug_assert!(self.cells.len().is_multiple_of(self.columns.len()));
    }

    /// Rounds some columns to 12 decimals, to hide the rounding errors of converting values to a manifold and back.
    pub(crate) fn tidy(&mut self, columns: std::ops::Range<usize>) {
        for row in self.cells.chunks_exact_mut(self.columns.len()) {
            for cell in &mut row[columns.clone()] {
                if let Value::Number(number) = cell {
                    // Adding zero turns −0 into 0.
                    *number = (*number * 1e12).round() / 1e12 + 0.0;
                }
            }
        }
    }

    pub(crate) fn append(&mut self, other: Self) {
        self.cells.extend(other.cells);
        if let (Some(ours), Some(theirs)) = (&mut self.geography, other.geography) {
            ours.origins.extend(theirs.origins);
        }
    }

    /// Appends `later` to `earlier`, or returns `later` alone if there is no earlier table.
    pub(crate) fn joined(earlier: Option<Self>, later: Self) -> Self {
        let Some(mut all) = earlier else { return later };
        all.append(later);
        all
    }

    /// The number of rows.
    pub fn len(&self) -> usize {
        self.cells.len() / self.columns.len()
    }

    /// Whether there is no row.
    pub fn is_empty(&self) -> bool {
        self.cells.is_empty()
    }

    /// The names of the columns.
    pub fn columns(&self) -> impl Iterator<Item = &str> {
        self.columns.iter().map(|column| column.name.as_str())
    }

    /// The rows, each with a value per column.
    pub fn rows(&self) -> impl ExactSizeIterator<Item = &[Value]> {
        self.cells.chunks_exact(self.columns.len())
    }

    /// The cell in a row and a named column.
    pub fn get(&self, row: usize, column: &str) -> Option<&Value> {
        self.rows().nth(row)?.get(self.columns().position(|name| name == column)?)
    }

    /// The cell as a number, if it is a number or a count.
    pub fn number(&self, row: usize, column: &str) -> Option<f64> {
        match *self.get(row, column)? {
            Value::Number(number) => Some(number),
            Value::Count(count) => Some(count as f64),
            _ => None,
        }
    }

    /// The cell as text, if it is text.
    pub fn text(&self, row: usize, column: &str) -> Option<&str> {
        match self.get(row, column)? {
            Value::Text(text) => Some(text),
            _ => None,
        }
    }
}

/// Formats a number with about five significant digits, or in scientific notation with three if it is very large or
/// small.
pub(crate) fn short(number: f64) -> String {
    if number != 0.0 && !(1e-4..1e9).contains(&number.abs()) {
        return format!("{number:.2e}");
    }
    let decimals = (4.0 - number.abs().log10().floor()).clamp(0.0, 7.0) as usize;
    let text = format!("{number:.decimals$}");
    if decimals == 0 { text } else { text.trim_end_matches('0').trim_end_matches('.').to_owned() }
}

/// The widest that a column is padded to. A longer cell overflows its column, instead of widening every row.
const WIDEST: usize = 44;

/// Replaces control characters, which must not reach a terminal from a user's text.
fn printable(text: &str) -> String {
    text.replace(char::is_control, "\u{FFFD}")
}

fn point_text(values: &[f64]) -> String {
    let numbers: Vec<String> = values.iter().map(|&x| short(x)).collect();
    format!("({})", numbers.join(", "))
}

fn cell_text(value: &Value) -> String {
    match value {
        Value::Number(number) => short(*number),
        Value::Points(points) => points.iter().map(|point| point_text(point)).collect::<Vec<_>>().join(" "),
        other => printable(&other.to_string()),
    }
}

impl fmt::Display for Table {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let mut lines: Vec<Vec<String>> = vec![self.columns().map(printable).collect()];
        for row in self.rows() {
            lines.push(row.iter().map(cell_text).collect());
        }
        let width = |k: usize| lines.iter().map(|line| line[k].chars().count()).max().unwrap_or(0).min(WIDEST);
        let widths: Vec<usize> = (0..self.columns.len()).map(width).collect();

        for line in &lines {
            let mut padded = Vec::new();
            for ((text, &width), column) in line.iter().zip(&widths).zip(&self.columns) {
                let is_numeric = matches!(column.kind, ColumnKind::Number | ColumnKind::Count);
                padded.push(if is_numeric { format!("{text:>width$}") } else { format!("{text:<width$}") });
            }
            writeln!(out, "{}", padded.join("  ").trim_end())?;
        }
        Ok(())
    }
}
