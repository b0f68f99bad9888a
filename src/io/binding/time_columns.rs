//! Reads the time of a row, from one column or from a date and a time of day in several.
//!
//! A time is a count of ticks. A tick is a billionth of a second, or of the column's own unit if the times are plain
//! numbers, and a [`Clock`] says which. `UNIT` is the 10⁹ ticks in a second or unit, and `DAY` is the ticks in a day.

use crate::data::{Clock, DAY, Time, TimeUnit, UNIT};
use crate::error::quoted;
use crate::io::cells::dates::{self, TimeStyle};
use crate::io::formats::rows::{Cell, Cells, Header, RowError};
use crate::message::TIME;
use jiff::tz::TimeZone;

/// The columns of a time.
#[derive(Clone, PartialEq)]
pub(crate) struct TimeSource {
    /// The column of the complete time. If the time is spread over several columns, it is that of the date or the year.
    pub main: usize,
    pub month: Option<usize>,
    /// The day of the month, or of the year if there is no month.
    pub day: Option<usize>,
    /// The column of the time of day, or of the hour if the minutes have their own column. It is unrelated to
    /// [`Clock`].
    pub clock: Option<usize>,
    pub minute: Option<usize>,
    pub second: Option<usize>,
}

impl TimeSource {
    /// A time that is all in one column.
    pub fn of(main: usize) -> Self {
        Self { main, month: None, day: None, clock: None, minute: None, second: None }
    }

    pub fn columns(&self) -> impl Iterator<Item = usize> {
        [Some(self.main), self.month, self.day, self.clock, self.minute, self.second].into_iter().flatten()
    }

    /// The names of the columns, joined by commas as `--time` takes them.
    pub fn name(&self, header: &Header) -> String {
        self.columns().map(|column| header.names[column].as_str()).collect::<Vec<_>>().join(",")
    }
}

/// How a time of day is written as a number. The forms are ordered by the size of their numbers, so the form of a
/// column is the maximum of the forms of its cells.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Digits {
    /// `0.75`, as spreadsheets keep 18:00
    FractionOfDay,
    /// `6`, `18.5`
    Hours,
    /// `hhmm`, as in `0600` or `1830`
    Minutes,
    /// `hhmmss`, as in `060000`
    Seconds,
}

/// The columns of a time, and how they are written.
#[derive(Clone)]
pub(crate) struct TimeColumns {
    pub source: TimeSource,
    pub(super) digits: Digits,
    /// The time zone that the user or the header gives, for times that do not state their own.
    pub(super) zone: Option<TimeZone>,
    /// How the main column is parsed: the order of day and month, the unit of numbers, and so on.
    pub(super) style: TimeStyle,
}

impl TimeColumns {
    #[inline(always)]
    pub fn read(&self, row: &dyn Cells) -> Result<(i128, Clock), RowError> {
        let main = self.source.main;
        let (mut ticks, clock) = self.read_main(row).map_err(|reason| (Some(main), reason))?;
        if let Some(column) = self.source.clock {
            if clock != Clock::Dates || ticks % DAY != 0 {
                let text = quoted(&row.cell(main).text());
                let reason = format!("{text} is not a plain date, though the time of day has its own column");
                return Err((Some(main), reason));
            }
            ticks = self.add_time_of_day(row, ticks, column)?;
        }
        if let Some(zone) = &self.zone
            && clock == Clock::Dates
            && self.is_local(row)
        {
            let out_of_range = || (Some(main), "the time is out of range in its zone".to_owned());
            ticks = dates::from_local(ticks, zone).ok_or_else(out_of_range)?;
        }
        Ok((ticks, clock))
    }

    fn has_date_in_parts(&self) -> bool {
        self.source.month.is_some() || self.source.day.is_some()
    }

    /// The whole time, or the date if the time of day has its own column.
    #[inline(always)]
    fn read_main(&self, row: &dyn Cells) -> Result<(i128, Clock), String> {
        match row.cell(self.source.main) {
            Cell::Missing => Err("the time is missing".into()),
            _ if self.has_date_in_parts() => self.date_of_parts(row),
            Cell::Ticks(ticks, clock) => Ok((ticks, clock)),
            Cell::Text(text) => self.style.parse(text),
            // `of_number` takes the number times `UNIT`, and applies the column's unit of time, if it has one.
            Cell::Integer(number) => self.style.of_number(i128::from(number) * UNIT),
            Cell::Number(number) => {
                let time = Time::from_number(number).map_err(|error| error.to_string())?;
                self.style.of_number(time.ticks)
            }
            other => Err(other.mistaken_for("a time")),
        }
    }

    /// Whether the row's time is a local time, to which `self.zone` applies. That is so if it has a time of day and
    /// states no zone itself. A date without a time stays as it is, and Unix times are always in UTC.
    #[cold]
    fn is_local(&self, row: &dyn Cells) -> bool {
        if let Some(column) = self.source.clock {
            let text = row.cell(column).text();
            // `has_zone` expects a date before the time of day, and any date will do.
            return !text.contains(':') || !dates::has_zone(&format!("2000-01-01 {text}"));
        }
        if self.has_date_in_parts() {
            return false;
        }
        match row.cell(self.source.main) {
            Cell::Ticks(..) => !row.header().zoned.contains(&self.source.main),
            cell if cell.number().is_some() => {
                // A compact date is written as digits alone, such as 2021030418 for 18:00 on 4 March 2021.
                let has_hour = self.style.compact && cell.text().len() > "YYYYMMDD".len();
                // A spreadsheet's date is a count of days in local time.
                has_hour || self.style.unit == Some(TimeUnit::Spreadsheet)
            }
            cell => !dates::has_zone(&cell.text()),
        }
    }

    /// Joins a year with its month and day, or with its day of the year.
    fn date_of_parts(&self, row: &dyn Cells) -> Result<(i128, Clock), String> {
        // A month may be a number such as 8.0, or a name.
        let text_of = |column: usize| match row.cell(column).number() {
            Some(number) => number.to_string(),
            None => row.cell(column).text(),
        };
        let year = text_of(self.source.main);
        let day = self.source.day.map(text_of);
        let date = match self.source.month {
            Some(month) => format!("{year}-{}-{}", text_of(month), day.as_deref().unwrap_or("1")),
            None => format!("{year}-{:0>3}", day.unwrap_or_default()),
        };
        // The parts of the date come first among the columns, and there are at most three.
        let has_all_parts = self.source.columns().take(3).all(|column| !row.cell(column).is_missing());
        match self.style.parse(date.as_bytes()) {
            Ok((ticks, Clock::Dates)) if year.len() == 4 && has_all_parts => Ok((ticks, Clock::Dates)),
            _ => Err(format!("with its month and day this is {}, which is not a date", quoted(&date))),
        }
    }

    /// Converts a time of day that is written as a number to text of the form `H:MM` or `H:MM:SS`.
    fn with_colons(&self, number: f64) -> Option<String> {
        let whole = number as u32;
        match self.digits {
            Digits::Hours if (0.0..=24.0).contains(&number) => {
                let seconds = (number * 3600.0).round() as u32;
                Some(format!("{}:{:02}:{:02}", seconds / 3600, seconds / 60 % 60, seconds % 60))
            }
            Digits::Minutes if number >= 0.0 && number.fract() == 0.0 => {
                Some(format!("{}:{:02}", whole / 100, whole % 100))
            }
            Digits::Seconds if number >= 0.0 => {
                Some(format!("{}:{:02}:{:09.6}", whole / 10_000, whole / 100 % 100, number % 100.0))
            }
            _ => None,
        }
    }

    /// Adds to `midnight` the time of day in `column`, and any minutes and seconds that have their own columns.
    fn add_time_of_day(&self, row: &dyn Cells, midnight: i128, column: usize) -> Result<i128, RowError> {
        let cell = row.cell(column);
        // A duration that the format has already parsed is the time since midnight.
        if let Cell::Ticks(elapsed, Clock::Seconds) = cell {
            return Ok(midnight + elapsed);
        }
        if let (Digits::FractionOfDay, Some(fraction @ 0.0..1.0)) = (self.digits, cell.number()) {
            // A fraction of a day has rounding error, so the time is rounded to the millisecond.
            let milliseconds = (fraction * 86_400_000.0).round() as i128;
            return Ok(midnight + milliseconds * (UNIT / 1000));
        }

        // The time of day may include a zone or "PM", so it is appended to the date, and the two are parsed together.
        let time_of_day = cell.number().and_then(|number| self.with_colons(number)).unwrap_or_else(|| cell.text());
        let midnight_text = Time::on(Clock::Dates, midnight).to_string();
        let date = midnight_text.split('T').next().unwrap_or_default();
        let is_time_of_day = time_of_day.contains(':') || dates::clock_time(&time_of_day).is_some();
        let (Ok((mut ticks, _)), true) = (self.style.parse(format!("{date} {time_of_day}").as_bytes()), is_time_of_day)
        else {
            let reason = format!(
                "{} is not a time of day to go with the date; {TIME} names the columns of the time, if these are unrelated",
                quoted(&cell.text())
            );
            return Err((Some(column), reason));
        };

        for (column, seconds_in_unit) in [(self.source.minute, 60.0), (self.source.second, 1.0)] {
            let Some(column) = column else { continue };
            // Counts below 61 are allowed because of leap seconds.
            let Some(count @ 0.0..61.0) = row.cell(column).number() else {
                return Err((Some(column), format!("{} is not from 0 to 60", quoted(&row.cell(column).text()))));
            };
            ticks += (count * seconds_in_unit * UNIT as f64).round() as i128;
        }
        Ok(ticks)
    }
}
