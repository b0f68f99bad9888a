//! Where an input's times are, and in what form: one column, or a date and a time of day.

use super::Reader;
use super::cells::dates::{self, DateOrder, TimeStyle};
use super::cells::numbers::DecimalMark;
use super::columns::{self, Columns, bracketed, normalised};
use super::rows::{Cell, Header, Refusal, Rows, Sighting};
use crate::data::{Clock, DAY, Time, UNIT};
use crate::error::quoted;
use crate::{Error, Result};

/// How numbers in a column of clock times are written.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Digits {
    /// `6`, `18.5`
    Hours,
    /// `0600`, `1830`
    Minutes,
    /// `060000`
    Seconds,
}

pub(super) struct TimeColumns {
    pub column: Option<usize>,
    clock: Option<(usize, Digits)>,
    /// The zone that the header gives to times without one.
    zone: Option<String>,
    style: TimeStyle,
}

/// What the first rows show of the times.
pub(super) struct TimeSurvey {
    found: TimeColumns,
    /// Beside a column "time": the column "date", until the first row decides between them.
    date: Option<usize>,
    /// pandas' unnamed index, which is the time if it holds dates.
    index: Option<usize>,
    ambiguous: Option<Sighting>,
    short_year: Option<Sighting>,
    previous_clock: Option<i128>,
    midnight: Option<Sighting>,
}

impl TimeSurvey {
    pub fn new(
        reader: &Reader,
        remembered: Option<&str>,
        header: &Header,
        is_free: impl Fn(&usize) -> bool,
    ) -> Result<Self> {
        let table = Columns::new(header);
        // A capital T is as likely to be a temperature.
        let column = table.key(reader.time.as_deref(), remembered, columns::TIME, |column| {
            is_free(column) && header.names[*column] != "T"
        })?;
        let is_called_time = column.is_some_and(|column| normalised(&header.names[column]) == "time");
        let index = header
            .names
            .iter()
            .enumerate()
            .position(|(k, name)| (k == 0 && name.is_empty()) || name == "__index_level_0__");
        let zone =
            column.map(|column| bracketed(&header.names[column])).filter(|name| dates::is_zone(name)).map(String::from);
        let style = TimeStyle {
            order: reader.date_order,
            unit: reader.time_unit,
            mark: DecimalMark::Point,
            compact: reader.time_unit.is_none(),
        };
        Ok(Self {
            found: TimeColumns { column, clock: None, zone, style },
            date: table.usual(&["date"])?.filter(|_| is_called_time),
            index: index.filter(|_| column.is_none()),
            ambiguous: None,
            short_year: None,
            previous_clock: None,
            midnight: None,
        })
    }

    pub fn column(&self) -> Option<usize> {
        self.found.column
    }

    pub fn is_open(&self) -> bool {
        self.found.style.order.is_none() && self.ambiguous.is_some()
    }

    /// `continues` says whether the row is of the same series as the one before.
    pub fn observe(&mut self, rows: &dyn Rows, continues: bool) {
        let is_date = |column: usize| dates::is_date(&rows.cell(column).text());
        if let Some(index) = self.index.take() {
            self.found.column = is_date(index).then_some(index);
        }
        if let Some((date, time)) = self
            .date
            .take()
            .zip(self.found.column)
            .filter(|&(date, time)| !is_date(time) && !matches!(rows.cell(date), Cell::Missing))
        {
            let has_own_clock = matches!(rows.cell(date), Cell::Text(text) if text.contains(&b':'))
                && !rows.cell(date).text().contains("00:00:00");
            let is_clock =
                rows.cell(time).text().parse::<f64>().ok().is_none_or(|number| (0.0..=240_000.0).contains(&number));
            if has_own_clock || is_clock {
                (self.found.column, self.found.clock) = (Some(date), (!has_own_clock).then_some((time, Digits::Hours)));
            }
        }
        if let Some((column, digits)) = &mut self.found.clock {
            let text = rows.cell(*column).text();
            let seen = match text.bytes().all(|byte| byte.is_ascii_digit()).then_some(text.len()) {
                Some(5..) => Digits::Seconds,
                Some(length) if length > 2 || text.parse().is_ok_and(|number: u8| number > 24) => Digits::Minutes,
                _ => Digits::Hours,
            };
            *digits = if seen > *digits { seen } else { *digits };
        }

        let Some(column) = self.found.column else { return };
        let (text, style) = (rows.cell(column).text(), &mut self.found.style);
        style.compact &= text.is_empty() || dates::compact(&text).is_some();
        let clock = dates::clock_time(&text).filter(|_| text.contains(':'));
        if continues && clock.zip(self.previous_clock).is_some_and(|(now, before)| now < before - DAY / 2) {
            self.midnight.get_or_insert(Sighting::of(rows, column));
        }
        self.previous_clock = clock;
        if style.order.is_none() && text.as_bytes().get(4) != Some(&b'-') {
            match dates::readings(&text) {
                [true, false] => style.order = Some(DateOrder::DayFirst),
                [false, true] => style.order = Some(DateOrder::MonthFirst),
                _ if dates::is_ambiguous(&text) => _ = self.ambiguous.get_or_insert(Sighting::of(rows, column)),
                _ => {}
            }
        }
        if self.short_year.is_none()
            && !text.as_bytes().windows(4).any(|four| four.iter().all(u8::is_ascii_digit))
            && dates::is_date(&text)
        {
            self.short_year = Some(Sighting::of(rows, column));
        }
    }

    /// The columns, and a warning if their reading rests on a convention.
    pub fn finish(mut self, mark: DecimalMark) -> Result<(TimeColumns, Option<String>)> {
        if let Some(sighting) = self.ambiguous.as_ref().filter(|_| self.is_open()) {
            let advice =
                "it could have the day or the month first, and no row tells; give --date-order dmy or --date-order mdy";
            return Err(Error::data(format!("{sighting} is ambiguous: {advice}")));
        }
        if let Some(sighting) = self.midnight {
            return Err(Error::data(format!(
                "{sighting} is past midnight, and there is no date to say which day it is; add a column \"date\""
            )));
        }
        self.found.style.mark = mark;
        let warning = self.short_year.and_then(|sighting| {
            let time = Time::on(Clock::Dates, self.found.style.parse(sighting.text.as_bytes()).ok()?.0);
            Some(format!("{sighting} is read as {time}; two-digit years are 1969 to 2068, and come last unless --date-order is ymd"))
        });
        Ok((self.found, warning))
    }
}

impl TimeColumns {
    /// The row's time, or `None` if the input has no time column.
    pub fn read(&self, rows: &dyn Rows) -> Result<Option<(i128, Clock)>, Refusal> {
        let Some(column) = self.column else { return Ok(None) };
        let style = &self.style;
        let found = match rows.cell(column) {
            Cell::Missing => Err("the time is missing".into()),
            Cell::Ticks(ticks, clock) => Ok((ticks, clock)),
            Cell::Text(text) if self.zone.is_some() && self.clock.is_none() => self.in_zone(&Cell::Text(text).text()),
            Cell::Text(text) => style.parse(text),
            Cell::Integer(number) => style.of_number(i128::from(number) * UNIT),
            Cell::Number(number) => Time::from_number(number)
                .map_err(|error| error.to_string())
                .and_then(|time| style.of_number(time.ticks)),
        };
        let (ticks, clock) = found.map_err(|reason| (Some(column), reason))?;
        let Some((clock_column, digits)) = self.clock else { return Ok(Some((ticks, clock))) };
        if clock != Clock::Dates || ticks % DAY != 0 {
            return Err((
                Some(column),
                format!(
                    "{} is not a plain date, though the time of day has its own column",
                    quoted(&rows.cell(column).text())
                ),
            ));
        }
        let text = rows.cell(clock_column).text();
        let spelt = match (text.replace(',', ".").parse::<f64>(), digits) {
            (Ok(hours @ 0.0..=24.0), Digits::Hours) => {
                let seconds = (hours * 3600.0).round() as u32;
                format!("{}:{:02}:{:02}", seconds / 3600, seconds / 60 % 60, seconds % 60)
            }
            (Ok(number @ 0.0..), Digits::Minutes) if number.fract() == 0.0 => {
                format!("{}:{:02}", number as u32 / 100, number as u32 % 100)
            }
            (Ok(number @ 0.0..), Digits::Seconds) => {
                format!("{}:{:02}:{:09.6}", number as u32 / 10_000, number as u32 / 100 % 100, number % 100.0)
            }
            _ => text.clone(),
        };
        let date = Time::on(clock, ticks).to_string();
        let joined = self
            .in_zone(&format!("{} {spelt}", date.split('T').next().unwrap_or_default()))
            .ok()
            .filter(|_| spelt.contains(':'));
        joined.map(Some).ok_or_else(|| {
            (
                Some(clock_column),
                format!(
                    "{} is not a time of day to go with the date; rename one column if they are unrelated",
                    quoted(&text)
                ),
            )
        })
    }

    fn in_zone(&self, text: &str) -> Result<(i128, Clock), String> {
        let zoned = self.zone.as_ref().and_then(|zone| self.style.parse(format!("{text} {zone}").as_bytes()).ok());
        zoned.map_or_else(|| self.style.parse(text.as_bytes()), Ok)
    }
}
