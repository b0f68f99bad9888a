//! Infers how an input writes its times, from its header and its first rows.
//!
//! The questions are the order of day and month, the unit of numeric times, the form of a time of day, and the zone.
//! What the user says comes first, then what the file shows, then what a model remembers of its training file.
//!
//! Times are counted in ticks. `UNIT` ticks make a second, or one unit of a time that is a plain number. In a
//! `TimeSource`, `main` is the column of the whole time or of the date, and `clock` is the column of the time of day.
//! The type `Clock` is unrelated: it is the kind of the times, such as dates or plain numbers.

use super::columns::normalised;
use super::time_columns::{Digits, TimeColumns, TimeSource};
use crate::data::{Clock, Conventions, DAY, DateOrder, DecimalMark, Schema, Time, TimeUnit, UNIT};
use crate::io::Reader;
use crate::io::cells::dates::{self, TimeStyle};
use crate::io::cells::units;
use crate::io::formats::rows::{Cell, Cells, CitedCell, Header};
use crate::io::keys::is_part_of_time;
use crate::manifold::Kind;
use crate::message::{DATE_ORDER, TIME_UNIT, TIME_ZONE};
use crate::util::statistics::quantile;
use crate::{Error, Result};
use jiff::tz::TimeZone;

/// The unit of numeric times is inferred from their magnitude, in a sample of this size.
const SAMPLED_NUMBERS: usize = 500;

/// What the rows so far show of the times.
pub(crate) struct TimeSniffer {
    columns: TimeColumns,
    /// The unit that the header gives the times, as its length in ticks.
    header_unit: Option<i64>,
    /// The unit that was given for the times when the model was trained, or that the user gives now.
    remembered_unit: Option<TimeUnit>,
    /// Whether the format says that numeric times are seconds, as pose files do.
    format_has_seconds: bool,
    /// The first times that are numbers, at most [`SAMPLED_NUMBERS`] of them.
    numbers: Vec<f64>,
    /// The previous row's time in ticks since midnight, if it was a time of day without a date.
    previous_time_of_day: Option<i128>,
    /// The first date that could have the day or the month first.
    ambiguous_date: Option<CitedCell>,
    /// The first date with a year of two digits.
    short_year: Option<CitedCell>,
    /// In a file without dates, the first time of day that is over 12 hours earlier than the previous one of its
    /// series. The series has then presumably run past midnight.
    past_midnight: Option<CitedCell>,
    /// The first time of day that is a number between 0 and 1.
    fraction: Option<CitedCell>,
    warnings: Vec<String>,
}

/// The zone for times that do not state their own; `None` means UTC. `annotations` are what the header says of the
/// time's columns besides their names, such as `UTC` in `time (UTC)`.
fn choose_zone(reader: &Reader, schema: &Schema, annotations: &[&str], warnings: &mut Vec<String>) -> Option<TimeZone> {
    let in_header = annotations.iter().copied().find(|annotation| dates::is_zone(annotation));
    let chosen = reader.time_zone.as_deref().or(in_header).or(schema.conventions.time_zone.as_deref());
    let Some(chosen) = chosen else {
        if let Some(name) = annotations.iter().find(|annotation| looks_like_zone(annotation)) {
            warnings.push(format!(
                "the header's zone {name} has several meanings or none that is known, so the times are read as UTC; \
                 give {TIME_ZONE}, such as America/Chicago or -06:00"
            ));
        }
        return None;
    };
    if let Some(in_header) = in_header
        && dates::zone(chosen) != dates::zone(in_header)
    {
        warnings.push(format!("the times are read in {chosen}, though the header says {in_header}"));
    }
    dates::zone(chosen).filter(|zone| *zone != TimeZone::UTC)
}

/// Whether a word is like `CST` or `AEDT`.
fn looks_like_zone(word: &str) -> bool {
    (2..=5).contains(&word.len()) && word.ends_with('T') && word.bytes().all(|byte| byte.is_ascii_uppercase())
}

/// Whether numbers have more regular steps when they are read as `hhmmss`, in which 100100 follows 100059.
fn look_like_clock_digits(numbers: &[f64]) -> bool {
    let mut as_written = Vec::new();
    let mut as_clock = Vec::new();
    for number in numbers {
        let ticks = (number * 1e3).round() as i128 * (UNIT / 1000);
        let Some(since_midnight) = dates::time_of_digits(ticks) else { return false };
        as_written.push(ticks);
        as_clock.push(since_midnight);
    }
    let equal_steps = |times: &[i128]| times.windows(3).filter(|t| t[1] - t[0] == t[2] - t[1]).count();
    // One extra pair of equal steps could be chance, so at least two are required.
    equal_steps(&as_clock) > equal_steps(&as_written) + 1
}

/// The first of the forms (fraction of a day, hours, `hhmm`, `hhmmss`) that this time of day could be written in.
fn form_of(cell: Cell) -> Digits {
    let text = cell.text();
    let is_integer = text.bytes().all(|byte| byte.is_ascii_digit());
    if is_integer && text.len() > "hhmm".len() {
        Digits::Seconds
    } else if is_integer && (text.len() > "hh".len() || cell.number().is_some_and(|number| number > 24.0)) {
        Digits::Minutes
    } else if text.is_empty() || matches!(cell.number(), Some(0.0..1.0)) {
        Digits::FractionOfDay
    } else {
        Digits::Hours
    }
}

impl TimeSniffer {
    pub fn new(reader: &Reader, schema: &Schema, source: TimeSource, header: &Header) -> Self {
        let mut warnings = Vec::new();
        let annotations: Vec<&str> = source.columns().map(|column| header.annotation(column)).collect();
        let zone = choose_zone(reader, schema, &annotations, &mut warnings);

        // `digits` is how a time of day is written as a number. It starts at the smallest form that is possible, and
        // `observe` raises it to the largest form that any row needs.
        let mut digits = Digits::Hours;
        let mut unit = reader.time_unit;
        // This is false only for a saved model that was trained without regard to the header's annotations.
        if schema.conventions.applies_annotations {
            let says_hours =
                |column: usize| units::of_column(header, column).is_some() || is_part_of_time(&header.names[column]);
            if source.minute.is_none() && source.clock.is_some_and(|column| !says_hours(column)) {
                digits = Digits::FractionOfDay;
            }
            unit = unit.or(match normalised(header.annotation(source.main)).as_str() {
                "hhmm" => Some(TimeUnit::HoursMinutes),
                "hhmmss" => Some(TimeUnit::HoursMinutesSeconds),
                _ => None,
            });
        }

        let remembered_unit = schema.conventions.time_unit;
        let style = TimeStyle {
            order: reader.date_order,
            unit,
            mark: DecimalMark::Point,
            // Assume dates written as digits alone, such as 20210304, until a row contradicts that.
            compact: reader.time_unit.is_none() && remembered_unit != Some(TimeUnit::Number),
            clock: Clock::Numbers,
        };
        let holds_poses = schema.space.factors.first().is_some_and(|factor| factor.kind == Some(Kind::Pose));
        Self {
            header_unit: units::of_column(header, source.main),
            columns: TimeColumns { source, digits, zone, style },
            remembered_unit,
            format_has_seconds: holds_poses && header.known_units,
            numbers: Vec::new(),
            previous_time_of_day: None,
            ambiguous_date: None,
            short_year: None,
            past_midnight: None,
            fraction: None,
            warnings,
        }
    }

    /// Whether the order of day and month is still open, or the times of day so far are all below 1. Those could be
    /// fractions of a day, or hours just after midnight.
    pub fn needs_more_rows(&self) -> bool {
        let is_order_open = self.columns.style.order.is_none() && self.ambiguous_date.is_some();
        is_order_open || (self.columns.digits == Digits::FractionOfDay && self.fraction.is_some())
    }

    /// `continues_series` says whether the row is of the same series as the one before.
    pub fn observe(&mut self, row: &dyn Cells, continues_series: bool) {
        let TimeSource { main, clock, minute, .. } = self.columns.source;
        if let (Some(column), None) = (clock, minute) {
            self.columns.digits = self.columns.digits.max(form_of(row.cell(column)));
            if row.cell(column).number().is_some_and(|number| 0.0 < number && number < 1.0) {
                self.fraction.get_or_insert_with(|| CitedCell::of(row, column));
            }
        }

        let cell = row.cell(main);
        if self.numbers.len() < SAMPLED_NUMBERS {
            self.numbers.extend(cell.number());
        }
        if matches!(cell, Cell::Ticks(..)) {
            return;
        }
        let text = cell.text();
        if !text.is_empty() && dates::compact(&text).is_none() {
            self.columns.style.compact = false;
        }

        let time_of_day = if text.contains(':') { dates::clock_time(&text) } else { None };
        if let (Some(now), Some(before)) = (time_of_day, self.previous_time_of_day)
            && continues_series
            && now < before - DAY / 2
        {
            self.past_midnight.get_or_insert_with(|| CitedCell::of(row, main));
        }
        self.previous_time_of_day = time_of_day;
        self.observe_date(row, &text);
    }

    fn observe_date(&mut self, row: &dyn Cells, text: &str) {
        let column = self.columns.source.main;
        let order = &mut self.columns.style.order;
        // A date such as 2021-03-04 says nothing of the order. Another date settles it if only one order gives a valid
        // date, as with 25/03/2021.
        let is_iso = text.as_bytes().get(4) == Some(&b'-');
        if order.is_none() && !is_iso {
            let [reads_day_first, reads_month_first] = dates::readings(text);
            if reads_day_first != reads_month_first {
                *order = Some(if reads_day_first { DateOrder::DayFirst } else { DateOrder::MonthFirst });
            } else if dates::is_ambiguous(text) {
                self.ambiguous_date.get_or_insert_with(|| CitedCell::of(row, column));
            }
        }
        let has_long_year = text.as_bytes().windows(4).any(|four| four.iter().all(u8::is_ascii_digit));
        if self.short_year.is_none() && !has_long_year && dates::is_date(text) {
            self.short_year = Some(CitedCell::of(row, column));
        }
    }

    /// The time's columns with their format, once the unit of numeric times has been decided.
    fn settled(&self, mark: DecimalMark) -> TimeColumns {
        let mut columns = self.columns.clone();
        // Fractions of a day are ruled out if no time of day was strictly between 0 and 1.
        if self.fraction.is_none() {
            columns.digits = columns.digits.max(Digits::Hours);
        }
        let style = &mut columns.style;
        style.mark = mark;

        // If the median is a plausible Unix time, its magnitude shows the unit: seconds, milliseconds and so on.
        let unit_by_size = quantile(self.numbers.iter().copied(), 0.5).and_then(units::of_epoch);
        let mut file_unit = self.header_unit.or(unit_by_size);
        // If the model was trained on numeric times that were converted to dates, these are converted too. The unit
        // that this file shows takes precedence over that of the training file.
        if style.unit.is_none() && !style.compact {
            style.unit = match self.remembered_unit {
                None | Some(TimeUnit::Number) => self.remembered_unit,
                Some(remembered) => file_unit.and_then(TimeUnit::of_ticks).or(Some(remembered)),
            };
        }
        // `style.unit` says how numbers are converted to dates or times of day. Without it they stay numbers, and
        // `file_unit` gives their unit.
        if style.unit.is_some() {
            file_unit = None;
        }
        style.clock = match file_unit {
            None if self.format_has_seconds => Clock::Seconds,
            None => Clock::Numbers,
            Some(unit) if self.format_has_seconds && i128::from(unit) == UNIT => Clock::Seconds,
            Some(unit) => Clock::Counts { unit, since_1970: unit_by_size == Some(unit) },
        };
        columns
    }

    /// Two provisional ways to read the times: with a decimal point, and with a decimal comma. An ambiguous date is
    /// taken as day first. That guess is safe, since they serve only to put the first rows in order.
    pub fn tentative(mut self) -> [TimeColumns; 2] {
        self.columns.style.order.get_or_insert(DateOrder::DayFirst);
        [DecimalMark::Point, DecimalMark::Comma].map(|mark| self.settled(mark))
    }

    pub fn finish(
        mut self,
        mark: DecimalMark,
        conventions: &Conventions,
        warnings: &mut Vec<String>,
    ) -> Result<TimeColumns> {
        // No row can show that a date such as 21/03/04 has its year first, so a model that was trained so decides.
        let is_year_first = conventions.date_order == Some(DateOrder::YearFirst) && self.short_year.is_some();
        if self.columns.style.order.is_none() || is_year_first {
            self.columns.style.order = conventions.date_order;
        }
        if let (None, Some(date)) = (self.columns.style.order, &self.ambiguous_date) {
            return Err(Error::data(format!(
                "{date} is ambiguous: it could have the day or the month first, and no row tells; give {} or {}",
                DATE_ORDER.with("dmy"),
                DATE_ORDER.with("mdy")
            )));
        }
        if let Some(time) = self.past_midnight {
            return Err(Error::data(format!(
                "{time} is past midnight, and there is no date to say which day it is; add a column \"date\""
            )));
        }

        let columns = self.settled(mark);
        let style = &columns.style;
        warnings.append(&mut self.warnings);
        if let (Digits::FractionOfDay, Some(fraction)) = (columns.digits, &self.fraction) {
            warnings.push(format!(
                "{fraction} is read as a fraction of a day, since no time of day reaches 1; \
                 if it counts hours, add (h) to the column's name"
            ));
        }
        if style.unit.is_none() && style.clock == Clock::Numbers && look_like_clock_digits(&self.numbers) {
            let [hhmmss, hhmm, number] = ["hhmmss", "hhmm", "number"].map(|unit| TIME_UNIT.with(unit));
            warnings.push(format!(
                "the times are read as plain numbers, though they look like the digits of a clock, which skip from \
                 59 to 100; give {hhmmss} or {hhmm}, or else {number}"
            ));
        }
        if let Some(date) = self.short_year
            && let Ok((ticks, _)) = style.parse(date.text.as_bytes())
        {
            warnings.push(format!(
                "{date} is read as {}; two-digit years are 1969 to 2068, and come last unless {DATE_ORDER} is ymd",
                Time::on(Clock::Dates, ticks)
            ));
        }
        Ok(columns)
    }
}
