//! Where an input's times are, and in what form: one column, or a date and a time of day in several.

use super::columns::normalised;
use crate::data::Conventions;
use crate::data::DecimalMark;
use crate::data::{Clock, DAY, Schema, Time, UNIT};
use crate::data::{DateOrder, TimeUnit};
use crate::error::quoted;
use crate::io::Reader;
use crate::io::cells::dates;
use crate::io::cells::dates::TimeStyle;
use crate::io::cells::units;
use crate::io::formats::rows::{Cell, Cells, Header, Refusal, Sighting};
use crate::manifold::Kind;
use crate::util::linalg::quantile;
use crate::{Error, Result};
use jiff::tz::TimeZone;

/// The numbers whose size is looked at.
const NUMBERS: usize = 500;

/// The columns of a time.
#[derive(Clone, PartialEq)]
pub(crate) struct TimeSource {
    /// The whole time, its date, or its year.
    pub main: usize,
    pub month: Option<usize>,
    /// Of the month if there is one, or else of the year.
    pub day: Option<usize>,
    /// The time of day, or its hour.
    pub clock: Option<usize>,
    pub minute: Option<usize>,
    pub second: Option<usize>,
}

impl TimeSource {
    pub fn of(main: usize) -> Self {
        Self { main, month: None, day: None, clock: None, minute: None, second: None }
    }

    pub fn columns(&self) -> impl Iterator<Item = usize> {
        [Some(self.main), self.month, self.day, self.clock, self.minute, self.second].into_iter().flatten()
    }

    /// As `--time` takes it.
    pub fn name(&self, header: &Header) -> String {
        self.columns().map(|column| header.names[column].as_str()).collect::<Vec<_>>().join(",")
    }
}

/// How numbers in a column of clock times are written.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Digits {
    /// `0.75`, as spreadsheets keep 18:00
    FractionOfDay,
    /// `6`, `18.5`
    Hours,
    /// `0600`, `1830`
    Minutes,
    /// `060000`
    Seconds,
}

#[derive(Clone)]
pub(crate) struct TimeColumns {
    pub source: TimeSource,
    digits: Digits,
    /// The zone that the user or the header gives to times without one.
    zone: Option<TimeZone>,
    style: TimeStyle,
}

/// What the first rows show of the times.
pub(crate) struct TimeSurvey {
    found: TimeColumns,
    stated_unit: Option<i64>,
    remembered_unit: Option<TimeUnit>,
    /// Whether the format says that numbers are seconds.
    counts_seconds: bool,
    numbers: Vec<f64>,
    ambiguous: Option<Sighting>,
    short_year: Option<Sighting>,
    previous_clock: Option<i128>,
    midnight: Option<Sighting>,
    /// The first time of day between 0 and 1.
    fraction: Option<Sighting>,
    warnings: Vec<String>,
}

/// The zone of times that name none: the user's, or else the header's, or else the one that a model remembers.
fn zone_of(
    reader: &Reader,
    schema: &Schema,
    source: &TimeSource,
    header: &Header,
    warnings: &mut Vec<String>,
) -> Option<TimeZone> {
    let annotations = || source.columns().map(|column| header.annotation(column));
    let stated = annotations().find(|annotation| dates::is_zone(annotation));
    let chosen = reader.time_zone.as_deref().or(stated).or(schema.conventions.time_zone.as_deref());

    let is_abbreviation = |word: &&str| {
        (2..=5).contains(&word.len()) && word.ends_with('T') && word.bytes().all(|byte| byte.is_ascii_uppercase())
    };
    match (chosen, stated) {
        (Some(chosen), Some(stated)) if dates::zone(chosen) != dates::zone(stated) => {
            warnings.push(format!("the times are read in {chosen}, though the header says {stated}"))
        }
        (None, _) => warnings.extend(annotations().find(is_abbreviation).map(|name| {
            format!(
                "the header's zone {name} has several meanings or none that is known, so the times are read as UTC; \
                 give --time-zone, such as America/Chicago or -06:00"
            )
        })),
        _ => {}
    }
    chosen.and_then(dates::zone).filter(|zone| *zone != TimeZone::UTC)
}

/// Whether numbers have more regular steps if their last four digits are minutes and seconds, as from 100059 to 100100.
fn look_like_clock_digits(numbers: &[f64]) -> bool {
    let as_written: Vec<i128> = numbers.iter().map(|number| (number * 1e3).round() as i128 * (UNIT / 1000)).collect();
    let Some(as_clock) = as_written.iter().map(|&digits| dates::time_of_digits(digits)).collect::<Option<Vec<_>>>()
    else {
        return false;
    };
    let regular_steps =
        |times: &[i128]| times.windows(3).filter(|three| three[1] - three[0] == three[2] - three[1]).count();
    regular_steps(&as_clock) > regular_steps(&as_written) + 1
}

impl TimeSurvey {
    pub fn new(reader: &Reader, schema: &Schema, source: TimeSource, header: &Header) -> Self {
        let mut warnings = Vec::new();
        let zone = zone_of(reader, schema, &source, header, &mut warnings);
        let remembered_unit = schema.conventions.time_unit;
        let stated_digits = match normalised(header.annotation(source.main)).as_str() {
            _ if reader.model.is_some() && !schema.conventions.applies_annotations => None,
            "hhmm" => Some(TimeUnit::HoursMinutes),
            "hhmmss" => Some(TimeUnit::HoursMinutesSeconds),
            _ => None,
        };
        let is_in_hours = |column: usize| {
            units::of_column(header, column).is_some() || crate::io::keys::is_part_of_time(&header.names[column])
        };
        let may_be_fraction =
            schema.conventions.applies_annotations && source.minute.is_none() && !source.clock.is_none_or(is_in_hours);
        let digits = if may_be_fraction { Digits::FractionOfDay } else { Digits::Hours };
        let style = TimeStyle {
            order: reader.date_order,
            unit: reader.time_unit.or(stated_digits),
            mark: DecimalMark::Point,
            compact: reader.time_unit.is_none() && remembered_unit != Some(TimeUnit::Number),
            clock: Clock::Numbers,
        };
        Self {
            stated_unit: units::of_column(header, source.main),
            found: TimeColumns { source, digits, zone, style },
            remembered_unit,
            counts_seconds: schema.space.factors.first().is_some_and(|factor| factor.kind == Some(Kind::Pose))
                && header.known_units,
            numbers: Vec::new(),
            ambiguous: None,
            short_year: None,
            previous_clock: None,
            midnight: None,
            fraction: None,
            warnings,
        }
    }

    /// Whether more rows are needed to tell the order of day and month, or fractions of a day from hours.
    pub fn is_open(&self) -> bool {
        self.is_order_open() || (self.found.digits == Digits::FractionOfDay && self.fraction.is_some())
    }

    fn is_order_open(&self) -> bool {
        self.found.style.order.is_none() && self.ambiguous.is_some()
    }

    /// `continues` says whether the row is of the same series as the one before.
    pub fn observe(&mut self, row: &dyn Cells, continues: bool) {
        let TimeColumns { source, digits, style, .. } = &mut self.found;
        if let Some(column) = source.clock.filter(|_| source.minute.is_none()) {
            let text = row.cell(column).text();
            let below_one = row.cell(column).number().filter(|number| (0.0..1.0).contains(number));
            if below_one.is_some_and(|number| number > 0.0) {
                self.fraction.get_or_insert_with(|| Sighting::of(row, column));
            }
            *digits = (*digits).max(match text.bytes().all(|byte| byte.is_ascii_digit()).then_some(text.len()) {
                Some(5..) => Digits::Seconds,
                Some(length) if length > 2 || text.parse().is_ok_and(|number: u8| number > 24) => Digits::Minutes,
                _ if below_one.is_some() || text.is_empty() => Digits::FractionOfDay,
                _ => Digits::Hours,
            });
        }
        let (column, cell) = (source.main, row.cell(source.main));
        if self.numbers.len() < NUMBERS {
            self.numbers.extend(cell.number());
        }
        if matches!(cell, Cell::Ticks(..)) {
            return;
        }
        let text = cell.text();
        style.compact &= text.is_empty() || dates::compact(&text).is_some();
        let clock = dates::clock_time(&text).filter(|_| text.contains(':'));
        if continues && clock.zip(self.previous_clock).is_some_and(|(now, before)| now < before - DAY / 2) {
            self.midnight.get_or_insert(Sighting::of(row, column));
        }
        self.previous_clock = clock;
        if style.order.is_none() && text.as_bytes().get(4) != Some(&b'-') {
            match dates::readings(&text) {
                [true, false] => style.order = Some(DateOrder::DayFirst),
                [false, true] => style.order = Some(DateOrder::MonthFirst),
                _ if dates::is_ambiguous(&text) => _ = self.ambiguous.get_or_insert(Sighting::of(row, column)),
                _ => {}
            }
        }
        if self.short_year.is_none()
            && !text.as_bytes().windows(4).any(|four| four.iter().all(u8::is_ascii_digit))
            && dates::is_date(&text)
        {
            self.short_year = Some(Sighting::of(row, column));
        }
    }

    /// The columns with the unit of their numbers settled. What the file shows outranks what a model remembers.
    fn with_unit(&self, mark: DecimalMark) -> TimeColumns {
        let mut found = self.found.clone();
        let style = &mut found.style;
        style.mark = mark;
        if self.fraction.is_none() {
            found.digits = found.digits.max(Digits::Hours);
        }
        let by_size = quantile(self.numbers.iter().copied(), 0.5).and_then(units::of_epoch);
        let unit = self.stated_unit.or(by_size);
        if style.unit.is_none() && !style.compact {
            style.unit = self.remembered_unit.map(|remembered| match remembered {
                TimeUnit::Number => remembered,
                _ => unit.and_then(TimeUnit::of_ticks).unwrap_or(remembered),
            });
        }
        style.clock = match unit.filter(|_| style.unit.is_none()) {
            unit if self.counts_seconds && unit.is_none_or(|unit| i128::from(unit) == UNIT) => Clock::Seconds,
            Some(unit) => Clock::Counts { unit, since_1970: by_size == Some(unit) },
            None => Clock::Numbers,
        };
        found
    }

    /// A reading for each decimal mark, good enough to order the rows by.
    pub fn tentative(mut self) -> [TimeColumns; 2] {
        self.found.style.order.get_or_insert(DateOrder::DayFirst);
        [DecimalMark::Point, DecimalMark::Comma].map(|mark| self.with_unit(mark))
    }

    pub fn finish(
        mut self,
        mark: DecimalMark,
        conventions: &Conventions,
        warnings: &mut Vec<String>,
    ) -> Result<TimeColumns> {
        let is_year_first = conventions.date_order == Some(DateOrder::YearFirst) && self.short_year.is_some();
        if self.found.style.order.is_none() || is_year_first {
            self.found.style.order = conventions.date_order;
        }
        if let Some(sighting) = self.ambiguous.as_ref().filter(|_| self.is_order_open()) {
            let advice =
                "it could have the day or the month first, and no row tells; give --date-order dmy or --date-order mdy";
            return Err(Error::data(format!("{sighting} is ambiguous: {advice}")));
        }
        if let Some(sighting) = self.midnight {
            return Err(Error::data(format!(
                "{sighting} is past midnight, and there is no date to say which day it is; add a column \"date\""
            )));
        }
        let found = self.with_unit(mark);
        warnings.append(&mut self.warnings);
        if let Some(sighting) = self.fraction.filter(|_| found.digits == Digits::FractionOfDay) {
            warnings.push(format!(
                "{sighting} is read as a fraction of a day, since no time of day reaches 1; \
                 if it counts hours, add (h) to the column's name"
            ));
        }
        if found.style.unit.is_none() && found.style.clock == Clock::Numbers && look_like_clock_digits(&self.numbers) {
            warnings.push(
                "the times are read as plain numbers, though they look like the digits of a clock, which skip from \
                 59 to 100; give --time-unit hhmmss or --time-unit hhmm, or else --time-unit number"
                    .into(),
            );
        }
        warnings.extend(self.short_year.and_then(|sighting| {
            let time = Time::on(Clock::Dates, found.style.parse(sighting.text.as_bytes()).ok()?.0);
            Some(format!("{sighting} is read as {time}; two-digit years are 1969 to 2068, and come last unless --date-order is ymd"))
        }));
        Ok(found)
    }
}

impl TimeColumns {
    #[inline(always)]
    pub fn read(&self, row: &dyn Cells) -> Result<(i128, Clock), Refusal> {
        let (source, style) = (&self.source, &self.style);
        let found = match row.cell(source.main) {
            Cell::Missing => Err("the time is missing".into()),
            _ if source.month.or(source.day).is_some() => self.date_of_parts(row),
            Cell::Ticks(ticks, clock) => Ok((ticks, clock)),
            Cell::Text(text) => style.parse(text),
            Cell::Integer(number) => style.of_number(i128::from(number) * UNIT),
            Cell::Number(number) => Time::from_number(number)
                .map_err(|error| error.to_string())
                .and_then(|time| style.of_number(time.ticks)),
            other => Err(other.mistaken_for("a time")),
        };
        let time = found.map_err(|reason| (Some(source.main), reason))?;
        let time = source.clock.map_or(Ok(time), |clock| self.with_time_of_day(row, time, clock))?;
        match &self.zone {
            Some(zone) if time.1 == Clock::Dates && self.is_local(row) => {
                let out_of_range = || (Some(source.main), "the time is out of range in its zone".to_owned());
                Ok((dates::from_local(time.0, zone).ok_or_else(out_of_range)?, Clock::Dates))
            }
            _ => Ok(time),
        }
    }

    /// Whether a row has a time of day that names no zone. A bare date has none, and counts since 1970 are in UTC.
    #[cold]
    fn is_local(&self, row: &dyn Cells) -> bool {
        let main = self.source.main;
        if let Some(column) = self.source.clock {
            let text = row.cell(column).text();
            return !text.contains(':') || !dates::has_zone(&format!("2000-01-01 {text}"));
        }
        match row.cell(main) {
            _ if self.source.month.or(self.source.day).is_some() => false,
            Cell::Ticks(..) => !row.header().zoned.contains(&main),
            cell if cell.number().is_some() => {
                (self.style.compact && cell.text().len() > 8) || self.style.unit == Some(TimeUnit::Spreadsheet)
            }
            cell => !dates::has_zone(&cell.text()),
        }
    }

    fn date_of_parts(&self, row: &dyn Cells) -> Result<(i128, Clock), String> {
        let text = |column: usize| {
            row.cell(column).number().map_or_else(|| row.cell(column).text(), |number| number.to_string())
        };
        let TimeSource { main, month, day, .. } = self.source;
        let date = match (month, day) {
            (Some(month), day) => format!("{}-{}-{}", text(main), text(month), day.map_or("1".into(), text)),
            (None, day) => format!("{}-{:0>3}", text(main), day.map(text).unwrap_or_default()),
        };
        let is_whole =
            text(main).len() == 4 && self.source.columns().take(3).all(|column| !row.cell(column).is_missing());
        let ticks = self.style.parse(date.as_bytes()).ok().filter(|&(_, clock)| is_whole && clock == Clock::Dates);
        ticks.ok_or_else(|| format!("with its month and day this is {}, which is not a date", quoted(&date)))
    }

    fn with_time_of_day(
        &self,
        row: &dyn Cells,
        (date, clock): (i128, Clock),
        column: usize,
    ) -> Result<(i128, Clock), Refusal> {
        if clock != Clock::Dates || date % DAY != 0 {
            let text = quoted(&row.cell(self.source.main).text());
            return Err((
                Some(self.source.main),
                format!("{text} is not a plain date, though the time of day has its own column"),
            ));
        }
        if let Cell::Ticks(elapsed, Clock::Seconds) = row.cell(column) {
            return Ok((date + elapsed, clock));
        }
        let text = row.cell(column).text();
        let spelt = match (row.cell(column).number(), self.digits) {
            // A fraction carries rounding, so it is taken to the millisecond.
            (Some(fraction @ 0.0..1.0), Digits::FractionOfDay) => {
                return Ok((date + (fraction * 86_400_000.0).round() as i128 * (UNIT / 1000), clock));
            }
            (Some(hours @ 0.0..=24.0), Digits::Hours) => {
                let seconds = (hours * 3600.0).round() as u32;
                format!("{}:{:02}:{:02}", seconds / 3600, seconds / 60 % 60, seconds % 60)
            }
            (Some(number @ 0.0..), Digits::Minutes) if number.fract() == 0.0 => {
                format!("{}:{:02}", number as u32 / 100, number as u32 % 100)
            }
            (Some(number @ 0.0..), Digits::Seconds) => {
                format!("{}:{:02}:{:09.6}", number as u32 / 10_000, number as u32 / 100 % 100, number % 100.0)
            }
            _ => text.clone(),
        };
        let date = Time::on(clock, date).to_string();
        let joined =
            self.style.parse(format!("{} {spelt}", date.split('T').next().unwrap_or_default()).as_bytes()).ok();
        let Some((mut ticks, _)) = joined.filter(|_| spelt.contains(':') || dates::clock_time(&spelt).is_some()) else {
            let advice = "--time names the columns of the time, if these are unrelated";
            return Err((
                Some(column),
                format!("{} is not a time of day to go with the date; {advice}", quoted(&text)),
            ));
        };
        for (column, seconds) in [(self.source.minute, 60.0), (self.source.second, 1.0)] {
            let Some(column) = column else { continue };
            let count = row.cell(column).number().filter(|count| (0.0..61.0).contains(count));
            let count = count
                .ok_or_else(|| (Some(column), format!("{} is not from 0 to 60", quoted(&row.cell(column).text()))))?;
            ticks += (count * seconds * UNIT as f64).round() as i128;
        }
        Ok((ticks, clock))
    }
}
