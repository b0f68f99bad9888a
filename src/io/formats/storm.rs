//! What the storm formats HURDAT2, ATCF and JMA share.
//!
//! Each supplies a [`Parser`] that turns one line into a fix, which is a storm's position and intensity at one time.
//! [`StormRows`] presents those fixes as a table.

use super::rows::{Cell, Cells, Header, IdScope, NextRow, RowError, Rows};
use crate::data::{Clock, Time};
use crate::error::quoted;
use crate::io::input::text::{BUFFER_BYTES, Text, decode};
use crate::{Error, Result};
use std::io::{BufRead, BufReader};
use std::ops::RangeInclusive;

/// The columns of the table that every storm format gives. The constants below are indices into it.
pub(crate) const COLUMNS: [&str; 7] = ["id", "time", "lat", "lon", "wind", "pressure", "status"];
pub(crate) const TIME: usize = 1;
pub(crate) const LATITUDE: usize = 2;
pub(crate) const LONGITUDE: usize = 3;
pub(crate) const WIND: usize = 4;
pub(crate) const PRESSURE: usize = 5;

/// One position of a storm. Missing numbers are NaN.
#[derive(Clone, Default)]
pub(crate) struct Fix {
    pub id: String,
    /// In nanoseconds since 1970.
    pub time: i128,
    /// Latitude, longitude, wind in knots, pressure in hectopascals.
    pub numbers: [f64; 4],
    /// The code of the storm's type, such as `TS` for a tropical storm.
    pub status: String,
    /// The time at which this fix was issued. It is set only for ATCF's forecast files, which revise earlier fixes.
    pub cycle: i128,
}

impl Fix {
    pub fn cell(&self, column: usize) -> Cell<'_> {
        match column {
            0 => Cell::of_text(self.id.as_bytes()),
            TIME => Cell::Ticks(self.time, Clock::Dates),
            LATITUDE..=PRESSURE => Cell::Number(self.numbers[column - LATITUDE]),
            _ => Cell::of_text(self.status.as_bytes()),
        }
    }
}

pub(crate) trait Parser: Send + 'static {
    const FORMAT: &'static str;

    /// Reads a line's trimmed fields into `fix`. Returns `NextRow::Row` if `fix` is now a new fix, a note if the line
    /// is skipped with a warning, and `None` if it is skipped silently. An error holds the column to blame, if there is
    /// one, and the reason.
    fn line(&mut self, fields: &[&str], fix: &mut Fix) -> Result<Option<NextRow>, RowError>;

    /// For a format that gives old ids to new storms, the longest time for which one storm may go unreported. A fix
    /// after a longer gap belongs to a new storm.
    fn longest_silence(&self) -> Option<i128> {
        None
    }

    /// Called at the end of the file. Returns an error message if the last storm is incomplete.
    fn end(&mut self) -> Option<String> {
        None
    }
}

pub(crate) struct StormRows<P> {
    header: Header,
    text: BufReader<Text>,
    parser: P,
    buffer: Vec<u8>,
    pub line: u64,
    pub fix: Fix,
}

/// The table's header. Column 0 is the id, and the format prescribes the units: knots and hectopascals.
pub(crate) fn header(format: &'static str) -> Header {
    Header { format, names: COLUMNS.map(String::from).into(), id: Some(0), known_units: true, ..Header::default() }
}

impl<P: Parser> StormRows<P> {
    pub fn new(text: Text, parser: P) -> Self {
        let text = BufReader::with_capacity(BUFFER_BYTES, text);
        Self { header: header(P::FORMAT), text, parser, buffer: Vec::new(), line: 0, fix: Fix::default() }
    }
}

/// In HURDAT2 and JMA, each storm starts with a header line that promises its number of rows. This checks that number,
/// which shows a file that was cut off.
#[derive(Default)]
pub(crate) struct PromisedRows {
    pub storm: String,
    pub promised: usize,
    pub found: usize,
}

impl PromisedRows {
    /// Starts counting for the next storm. Fails if the previous storm had fewer rows than it promised.
    pub fn renew(&mut self, storm: &str, promised: usize) -> Result<(), RowError> {
        let shortfall = self.shortfall();
        *self = Self { storm: storm.into(), promised, found: 0 };
        shortfall.map_or(Ok(()), |reason| Err((None, reason)))
    }

    /// Counts a line whose first field is `first`, and returns whether it is a row of a storm. Before the first storm's
    /// header, a line is skipped as a title, unless it starts with an eight-digit date, which is an error.
    pub fn count_row(&mut self, first: &str) -> Result<bool, RowError> {
        if self.storm.is_empty() {
            return if is_digits(first, 8) {
                Err((None, "this row comes before any storm's header".into()))
            } else {
                Ok(false)
            };
        }
        self.found += 1;
        if self.found > self.promised {
            return Err((None, format!("storm {} promises {} rows, but more follow", self.storm, self.promised)));
        }
        Ok(true)
    }

    /// Ends the current storm, and returns an error message if it had fewer rows than it promised.
    pub fn shortfall(&mut self) -> Option<String> {
        let Self { storm, promised, found } = std::mem::take(self);
        (found < promised)
            .then(|| format!("storm {storm} is cut off: its header promises {promised} rows, and {found} are found"))
    }
}

/// A line's fields, without the quotes that a spreadsheet may have added.
pub(crate) fn fields(line: &str) -> Vec<&str> {
    line.split(',').map(|field| field.trim().trim_matches('"').trim()).collect()
}

impl<P: Parser> Cells for StormRows<P> {
    fn header(&self) -> &Header {
        &self.header
    }

    fn cell(&self, column: usize) -> Cell<'_> {
        self.fix.cell(column)
    }

    fn line(&self) -> u64 {
        self.line
    }
}

impl<P: Parser> Rows for StormRows<P> {
    fn id_scope(&self) -> Option<IdScope> {
        self.parser.longest_silence().map(|longest_silence| IdScope::Fix { time: self.fix.time, longest_silence })
    }

    fn advance(&mut self) -> Result<NextRow> {
        loop {
            self.buffer.clear();
            // This restarts the count of bytes towards the limit on the length of a line.
            self.text.get_mut().finish_record();
            let outcome = self.text.read_until(b'\n', &mut self.buffer);
            let length = outcome.map_err(|error| Error::data(format!("line {}: {error}", self.line + 1)))?;
            if length == 0 {
                return Ok(self.parser.end().map_or(NextRow::End, |reason| NextRow::Bad(None, reason)));
            }
            self.line += 1;
            let line = decode(&self.buffer).0;
            let fields = fields(&line);
            // DOS ends a file with the byte 0x1A.
            if fields.iter().all(|field| field.is_empty() || *field == "\x1A") || fields[0].starts_with('#') {
                continue;
            }
            match self.parser.line(&fields, &mut self.fix) {
                Ok(None) => {}
                Ok(Some(advance)) => return Ok(advance),
                Err((column, reason)) => return Ok(NextRow::Bad(column, reason)),
            }
        }
    }
}

pub(crate) fn is_digits(text: &str, count: usize) -> bool {
    text.len() == count && text.bytes().all(|byte| byte.is_ascii_digit())
}

/// Parses `YYYYMMDD` and `hhmm`, in UTC.
pub(crate) fn time(date: &str, clock: &str) -> Result<i128, RowError> {
    match Time::parse_iso(format!("{date}T{clock}").as_bytes()) {
        Some(ticks) if is_digits(date, 8) && is_digits(clock, 4) => Ok(ticks),
        _ => Err((Some(TIME), format!("{} is not a date and time", quoted(&format!("{date} {clock}"))))),
    }
}

/// Parses a number and its hemisphere, such as `251N`, in which `per_degree` units make a degree.
pub(crate) fn degrees(text: &str, column: usize, per_degree: f64) -> Result<f64, RowError> {
    let [positive, negative] = if column == LATITUDE { ['N', 'S'] } else { ['E', 'W'] };
    for (letter, sign) in [(positive, 1.0), (negative, -1.0)] {
        if let Some(digits) = text.strip_suffix(letter)
            && let Ok(number) = digits.trim().parse::<f64>()
            && number.is_finite()
        {
            return Ok(sign * number / per_degree);
        }
    }
    Err((Some(column), format!("{} is not a number followed by {positive} or {negative}", quoted(text))))
}

/// Parses an integer, such as a wind or a pressure. The result is NaN if the text is absent, or if the number is
/// outside `plausible`, since the formats write "unknown" as a number such as −999. `column` is cited in an error.
pub(crate) fn measurement(text: Option<&&str>, column: usize, plausible: RangeInclusive<i32>) -> Result<f64, RowError> {
    let Some(text) = text.filter(|text| !text.is_empty()) else { return Ok(f64::NAN) };
    let value: i32 = text.parse().map_err(|_| (Some(column), format!("{} is not a whole number", quoted(text))))?;
    Ok(if plausible.contains(&value) { value.into() } else { f64::NAN })
}
