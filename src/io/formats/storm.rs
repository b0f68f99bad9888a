//! What the storm formats share: a line of comma-separated fields becomes a fix.

use crate::data::{Clock, Time};
use crate::error::quoted;
use crate::io::rows::{Advance, Cell, Header, Refusal, Rows};
use crate::io::text::{BUFFER_BYTES, Text, decode};
use crate::{Error, Result};
use std::io::{BufRead, BufReader};
use std::ops::RangeInclusive;

const COLUMNS: [&str; 7] = ["id", "time", "lat", "lon", "wind", "pressure", "status"];
pub(in crate::io) const TIME: usize = 1;
pub(in crate::io) const LATITUDE: usize = 2;
pub(in crate::io) const LONGITUDE: usize = 3;
pub(in crate::io) const WIND: usize = 4;
pub(in crate::io) const PRESSURE: usize = 5;

/// One position of a storm. Missing numbers are NaN.
#[derive(Default)]
pub(in crate::io) struct Fix {
    pub id: String,
    pub time: i128,
    /// Latitude, longitude, wind in knots, pressure in hectopascals.
    pub numbers: [f64; 4],
    pub status: String,
}

pub(in crate::io) trait Parser: Send + 'static {
    /// Reads a line's trimmed fields into `fix`. `None` is a line that holds no new fix.
    fn line(&mut self, fields: &[&str], fix: &mut Fix) -> Result<Option<Advance>, Refusal>;

    /// What is wrong with ending here, if anything.
    fn end(&mut self) -> Option<String> {
        None
    }
}

struct StormRows<P> {
    header: Header,
    text: BufReader<Text>,
    parser: P,
    buffer: Vec<u8>,
    line: u64,
    fix: Fix,
}

pub(in crate::io) fn rows(text: Text, parser: impl Parser) -> Box<dyn Rows> {
    let header = Header { names: COLUMNS.map(String::from).into(), known_units: true, ..Header::default() };
    Box::new(StormRows {
        header,
        text: BufReader::with_capacity(BUFFER_BYTES, text),
        parser,
        buffer: Vec::new(),
        line: 0,
        fix: Fix::default(),
    })
}

/// A line's fields, without the quotes that a spreadsheet may have added.
pub(in crate::io) fn fields(line: &str) -> Vec<&str> {
    line.split(',').map(|field| field.trim().trim_matches('"').trim()).collect()
}

impl<P: Parser> Rows for StormRows<P> {
    fn header(&self) -> &Header {
        &self.header
    }

    fn advance(&mut self) -> Result<Advance> {
        loop {
            self.buffer.clear();
            self.text.get_mut().finish_record();
            if self
                .text
                .read_until(b'\n', &mut self.buffer)
                .map_err(|error| Error::data(format!("line {}: {error}", self.line + 1)))?
                == 0
            {
                return Ok(self.parser.end().map_or(Advance::End, |reason| Advance::Bad(None, reason)));
            }
            self.line += 1;
            let line = decode(&self.buffer).0;
            let fields = fields(&line);
            if fields.iter().all(|field| field.is_empty() || *field == "\x1A") || fields[0].starts_with('#') {
                continue;
            }
            match self.parser.line(&fields, &mut self.fix) {
                Ok(None) => {}
                Ok(Some(advance)) => return Ok(advance),
                Err((column, reason)) => return Ok(Advance::Bad(column, reason)),
            }
        }
    }

    fn cell(&self, column: usize) -> Cell<'_> {
        match column {
            0 => Cell::of_text(self.fix.id.as_bytes()),
            TIME => Cell::Ticks(self.fix.time, Clock::Dates),
            LATITUDE..=PRESSURE => Cell::Number(self.fix.numbers[column - LATITUDE]),
            _ => Cell::of_text(self.fix.status.as_bytes()),
        }
    }

    fn line(&self) -> u64 {
        self.line
    }
}

pub(in crate::io) fn is_digits(text: &str, count: usize) -> bool {
    text.len() == count && text.bytes().all(|byte| byte.is_ascii_digit())
}

/// `YYYYMMDD` and `hhmm`, in UTC.
pub(in crate::io) fn time(date: &str, clock: &str) -> Result<i128, Refusal> {
    let ticks =
        Time::parse_iso(format!("{date}T{clock}").as_bytes()).filter(|_| is_digits(date, 8) && is_digits(clock, 4));
    ticks.ok_or_else(|| (Some(TIME), format!("{} is not a date and time", quoted(&format!("{date} {clock}")))))
}

/// A number followed by its hemisphere, divided by `per_degree`.
pub(in crate::io) fn degrees(text: &str, column: usize, per_degree: f64) -> Result<f64, Refusal> {
    let [positive, negative] = if column == LATITUDE { ['N', 'S'] } else { ['E', 'W'] };
    let signed = |letter: char, sign: f64| {
        Some(sign * text.strip_suffix(letter)?.trim().parse::<f64>().ok().filter(|x| x.is_finite())? / per_degree)
    };
    (signed(positive, 1.0).or_else(|| signed(negative, -1.0)))
        .ok_or_else(|| (Some(column), format!("{} is not a number followed by {positive} or {negative}", quoted(text))))
}

/// A whole number; NaN if it is blank or outside `plausible`, as the codes for "unknown" are.
pub(in crate::io) fn measurement(
    text: Option<&&str>,
    column: usize,
    plausible: RangeInclusive<i32>,
) -> Result<f64, Refusal> {
    match text.filter(|text| !text.is_empty()).map(|text| (text, text.parse::<i32>())) {
        Some((text, Err(_))) => Err((Some(column), format!("{} is not a whole number", quoted(text)))),
        Some((_, Ok(value))) if plausible.contains(&value) => Ok(value.into()),
        _ => Ok(f64::NAN),
    }
}
