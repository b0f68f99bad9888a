//! Lists the columns that could hold a table's time: by their names, and by what their cells look like.
//!
//! A time may be one column of dates or of counts since 1970, a date beside a time of day, or a year, a month and so
//! on. Each candidate comes with the times that it gives the first rows, so that the caller can compare them.
//!
//! Times are in ticks, of which `UNIT` make a second. The preview is the table's first rows. In a [`TimeSource`],
//! `clock` is the column of the time of day; elsewhere a [`Clock`] is the kind of a time: a date, seconds or a number.

use super::KeyFinder;
use crate::data::{Clock, DAY, UNIT};
use crate::io::binding::columns;
use crate::io::binding::columns::{normalised, words};
use crate::io::binding::time_columns::TimeSource;
use crate::io::binding::time_sniffer::TimeSniffer;
use crate::io::cells::{dates, units};
use crate::io::formats::rows::Cell;
use crate::message::TIME;
use crate::{Error, Result};

/// What a column holds is judged from this many of its first filled cells.
const SAMPLE: usize = 30;
/// The fraction of those cells that must pass a test for the column to pass it.
const AGREEING: f64 = 0.8;
/// The form of a candidate's times is inferred from this many rows.
const SNIFFED_ROWS: usize = 900;

const YEAR: &[&str] = &["year", "yr", "yyyy", "yy"];
const MONTH: &[&str] = &["month", "mon", "mo", "mm"];
const DAY_OF_MONTH: &[&str] = &["day", "dd", "dy", "dayofmonth"];
const DAY_OF_YEAR: &[&str] = &["doy", "dayofyear", "yday", "jday", "julianday"];
const HOUR: &[&str] = &["hour", "hr", "hh", "hhmm", "hhmmss", "hourutc", "utchour", "timeofday"];
const MINUTE: &[&str] = &["minute", "min", "mn", "mi", "mm"];
const SECOND: &[&str] = &["second", "sec", "ss"];
/// Words in a name that make a column of numbers a time.
const TIME_WORDS: [&str; 9] = ["time", "timestamp", "stamp", "ts", "t", "epoch", "unix", "utc", "elapsed"];
/// Words that suggest a time, but too weakly to act on.
const SUGGESTIVE_WORDS: [&str; 12] =
    ["year", "month", "week", "day", "days", "date", "age", "period", "frame", "step", "sec", "seconds"];

pub(crate) fn is_part_of_time(name: &str) -> bool {
    [YEAR, MONTH, DAY_OF_MONTH, DAY_OF_YEAR, HOUR, MINUTE, SECOND]
        .iter()
        .any(|names| names.contains(&normalised(name).as_str()))
}

/// Whether a cell is a number from 0 to 240000, which is 24:00:00 written as `hhmmss`.
fn could_be_time_of_day(cell: Cell) -> bool {
    matches!(cell.number(), Some(0.0..=240_000.0))
}

/// Some columns that could be the time.
pub(super) struct TimeCandidate {
    pub source: TimeSource,
    /// The time of each row of the preview, if it could be read.
    pub ticks: Vec<Option<i128>>,
    pub clock: Clock,
    /// Whether it is used only if there is no other candidate. An example is a column of numbers that are large enough
    /// to be Unix times, but whose name does not suggest a time.
    pub is_weak: bool,
}

impl TimeCandidate {
    /// Whether at least half of the rows have a time.
    pub fn is_readable(&self) -> bool {
        2 * self.ticks.iter().flatten().count() >= self.ticks.len()
    }

    fn is_whole_days(&self) -> bool {
        self.clock == Clock::Dates && self.ticks.iter().flatten().all(|ticks| ticks % DAY == 0)
    }

    fn first_time(&self) -> Option<i128> {
        self.ticks.iter().flatten().next().copied()
    }
}

impl KeyFinder<'_> {
    /// Whether most of the column's first cells pass the `test`.
    fn mostly(&self, column: usize, test: impl Fn(Cell) -> bool) -> bool {
        let sample: Vec<Cell> = self.preview.filled(column).take(SAMPLE).collect();
        let passing = sample.iter().filter(|&&cell| test(cell)).count();
        !sample.is_empty() && passing as f64 >= AGREEING * sample.len() as f64
    }

    pub(super) fn holds_dates(&self, column: usize) -> bool {
        self.mostly(column, |cell| match cell {
            Cell::Ticks(_, clock) => clock == Clock::Dates,
            Cell::Text(_) | Cell::Integer(_) => dates::is_date(&cell.text()),
            _ => false,
        })
    }

    /// Whether it holds texts like `18:30`.
    pub(super) fn holds_clock_times(&self, column: usize) -> bool {
        self.mostly(column, |cell| match cell {
            Cell::Text(text) => text.contains(&b':') && dates::clock_time(&cell.text()).is_some(),
            _ => false,
        })
    }

    /// Whether it holds durations of less than a day.
    fn holds_time_since_midnight(&self, column: usize) -> bool {
        self.mostly(column, |cell| matches!(cell, Cell::Ticks(0..DAY, Clock::Seconds)))
    }

    fn name_has_word(&self, column: usize, listed: &[&str]) -> bool {
        // A capital T is as likely to be a temperature.
        self.name(column) != "T" && words(self.name(column)).iter().any(|word| listed.contains(&word.as_str()))
    }

    /// The columns that hold no factor or covariate.
    fn free_columns(&self) -> impl Iterator<Item = usize> {
        (0..self.header().names.len()).filter(|&column| self.is_free(column))
    }

    fn is_called(&self, column: usize, names: &[&str]) -> bool {
        names.contains(&normalised(self.name(column)).as_str())
    }

    fn column_called(&self, names: &[&str]) -> Option<usize> {
        self.free_columns().find(|&column| self.is_called(column, names))
    }

    /// Reads the preview's times from `source`.
    fn candidate(&self, source: TimeSource) -> TimeCandidate {
        let mut sniffer = TimeSniffer::new(self.reader, self.schema, source.clone(), self.header());
        for row in 0..self.preview.len().min(SNIFFED_ROWS) {
            // The series are not known yet.
            let continues_series = false;
            sniffer.observe(&self.preview.row(row), continues_series);
        }
        // The decimal mark is not settled yet, so each time is tried with a decimal point and then with a comma.
        let ways_to_read = sniffer.tentative();
        let mut ticks = Vec::new();
        let mut first_clock = None;
        for row in 0..self.preview.len() {
            let time = ways_to_read.iter().find_map(|columns| columns.read(&self.preview.row(row)).ok());
            ticks.push(time.map(|(ticks, _)| ticks));
            first_clock = first_clock.or(time.map(|(_, clock)| clock));
        }
        TimeCandidate { source, ticks, clock: first_clock.unwrap_or(Clock::Numbers), is_weak: false }
    }

    /// The columns in a list such as `date,hour` or `year,month,day`, if the table has them all. The list goes from the
    /// longest unit to the shortest.
    fn listed(&self, list: &str) -> Result<Option<TimeSource>> {
        if !list.contains(',') || self.table.has_exactly(list) {
            return Ok(self.table.find(list)?.map(TimeSource::of));
        }
        let mut columns = Vec::new();
        for name in list.split(',') {
            let Some(column) = self.table.find(name.trim())? else { return Ok(None) };
            columns.push(column);
        }
        if columns.len() == 2 && self.holds_dates(columns[1]) && !self.holds_dates(columns[0]) {
            // The time of day is named before its date.
            columns.reverse();
        }

        // The first column holds either dates or years. A year is followed by a month and a day, or by a day of the
        // year. Any further columns are the time of day, the minute and the second.
        let mut source = TimeSource::of(columns[0]);
        let mut rest = columns[1..].iter().copied().peekable();
        let starts_with_year = !self.holds_dates(columns[0]);
        if starts_with_year {
            source.month = rest.next_if(|&column| !self.is_called(column, DAY_OF_YEAR));
            source.day = rest.next();
        }
        source.clock = rest.next();
        source.minute = rest.next();
        source.second = rest.next();
        Ok(Some(source))
    }

    /// The columns that the user names, which must exist, or else those that a model remembers, if they do.
    pub(super) fn given_time(&self) -> Result<Option<TimeSource>> {
        if let Some(list) = &self.reader.time {
            let source = self.listed(list)?;
            if source.is_none() {
                for name in list.split(',') {
                    self.table.require(name.trim())?;
                }
            }
            return Ok(source);
        }
        // A model remembers the columns that were named in training, or else those that were found from the cells.
        for list in self.schema.time_column.iter().chain(&self.schema.conventions.found_time) {
            if let Some(source) = self.listed(list)? {
                return Ok(Some(source));
            }
        }
        Ok(None)
    }

    /// The time that is given, or else the column with a usual name.
    pub(super) fn named_time(&self) -> Result<Option<TimeCandidate>> {
        let mut source = self.given_time()?;
        if source.is_none() {
            // A capital T is as likely to be a temperature.
            let is_acceptable = |column: usize| self.is_free(column) && self.name(column) != "T";
            let usual = self.table.first_usual(columns::TIME, is_acceptable)?;
            source = usual.or_else(|| self.dated_index()).map(TimeSource::of);
        }
        match source {
            Some(source) => Ok(Some(self.candidate(self.with_its_date(source)?))),
            None => Ok(None),
        }
    }

    /// pandas' unnamed index, if it holds dates.
    fn dated_index(&self) -> Option<usize> {
        let is_index =
            |&column: &usize| (column == 0 && self.name(0).is_empty()) || self.name(column) == "__index_level_0__";
        (0..self.header().names.len()).find(is_index).filter(|&column| self.holds_dates(column))
    }

    /// Adds the columns of the date, if `source` is one column that holds only the time of day.
    fn with_its_date(&self, source: TimeSource) -> Result<TimeSource> {
        let time = source.main;
        if source != TimeSource::of(time) || self.preview.len() == 0 || self.holds_dates(time) {
            return Ok(source);
        }
        let is_called_time = self.is_called(time, &["time"]);
        if let Some(date) = self.table.usual(&["date"])?
            && is_called_time
            && !self.preview.at(0, date).is_missing()
        {
            let first_date = self.preview.at(0, date);
            let text = first_date.text();
            // If the column "date" already has a time of day other than midnight, the column "time" is not needed.
            let date_is_whole_time =
                matches!(first_date, Cell::Text(_)) && text.contains(':') && !text.contains("00:00:00");
            if date_is_whole_time {
                return Ok(TimeSource::of(date));
            }
            let first_time = self.preview.at(0, time);
            if first_time.number().is_none() || could_be_time_of_day(first_time) {
                return Ok(TimeSource { clock: Some(time), ..TimeSource::of(date) });
            }
        }

        // Without a column "date", plain numbers are taken for times of day only beside a year and a day.
        let is_clock = self.holds_clock_times(time) || self.holds_time_since_midnight(time);
        let may_be_digits =
            is_called_time && self.column_called(YEAR).is_some() && self.mostly(time, could_be_time_of_day);
        if !is_clock && !may_be_digits {
            return Ok(source);
        }
        // `can_use` checks that a date is the kind of time that the model has, if there is a model.
        let mut dates = self.dates();
        dates.retain(|date| date.is_whole_days() && self.can_use(date) && (is_clock || date.source.day.is_some()));
        match &dates[..] {
            [] => Ok(source),
            [date] => Ok(TimeSource { clock: Some(time), ..date.source.clone() }),
            [first, second, ..] => Err(Error::data(format!(
                "the date of the times of day could be in \"{}\" or \"{}\"; choose with {}",
                first.source.name(self.header()),
                second.source.name(self.header()),
                TIME.with("DATE,TIME")
            ))),
        }
    }

    /// The candidates for a date: each column of dates, and a column of years joined to those of the month and day.
    fn dates(&self) -> Vec<TimeCandidate> {
        let mut sources: Vec<TimeSource> =
            self.free_columns().filter(|&column| self.holds_dates(column)).map(TimeSource::of).collect();
        if let Some(year) = self.column_called(YEAR) {
            let month = self.column_called(MONTH);
            let day = self.column_called(DAY_OF_MONTH);
            let day_of_year = self.column_called(DAY_OF_YEAR);
            if month.is_some() && (day.is_some() || day_of_year.is_none()) {
                sources.push(TimeSource { month, day, ..TimeSource::of(year) });
            } else if day_of_year.is_some() {
                sources.push(TimeSource { day: day_of_year, ..TimeSource::of(year) });
            }
        }
        sources.into_iter().map(|source| self.candidate(source)).filter(TimeCandidate::is_readable).collect()
    }

    /// The column of minutes that goes with a column of `hours`. `mm` is the month unless it follows the hours.
    fn minutes_of(&self, hours: usize, date: &TimeSource) -> Option<usize> {
        if self.holds_clock_times(hours) {
            return None;
        }
        let after_hours = self.free_columns().find(|&column| column > hours && self.is_called(column, MINUTE));
        after_hours.filter(|&column| Some(column) != date.month).or_else(|| self.column_called(&["minute"]))
    }

    /// The date joined to each column of times of day, or the date alone if there is none.
    fn with_times_of_day(&self, date: TimeCandidate) -> Vec<TimeCandidate> {
        if !date.is_whole_days() {
            return vec![date];
        }
        let mut joined = Vec::new();
        for column in self.free_columns() {
            let is_time_of_day = self.holds_clock_times(column)
                || (self.holds_time_since_midnight(column) && self.name_has_word(column, &TIME_WORDS))
                || self.is_called(column, HOUR)
                || (date.source.month.is_some() && self.is_called(column, &["time"]));
            if is_time_of_day {
                let minute = self.minutes_of(column, &date.source);
                let second = if minute.is_some() { self.column_called(SECOND) } else { None };
                joined.push(self.candidate(TimeSource { clock: Some(column), minute, second, ..date.source.clone() }));
            }
        }
        joined.retain(TimeCandidate::is_readable);
        if joined.is_empty() { vec![date] } else { joined }
    }

    /// The column as a time, in two cases: its numbers are large enough to be Unix times; or its name suggests a time,
    /// and it holds durations or its header gives a unit of time.
    fn numeric_time(&self, column: usize) -> Option<TimeCandidate> {
        let first = self.preview.filled(column).next()?;
        let is_named_as_time = self.name_has_word(column, &TIME_WORDS);
        let is_time = if let Cell::Ticks(_, clock) = first {
            clock == Clock::Seconds && is_named_as_time
        } else if self.name_has_word(column, &["id", "mmsi"]) || self.holds_dates(column) {
            false
        } else if units::of_epoch(first.number()?).is_some() {
            // `of_epoch` found the number to be of a plausible size for a Unix time. In seconds, such a time has nine
            // digits before 2001, but so has a ship's MMSI number. So nine digits count only under a time's name.
            is_named_as_time || first.number()? >= 1e9
        } else {
            is_named_as_time && units::of_column(self.header(), column).is_some()
        };
        if !is_time {
            return None;
        }
        let candidate = TimeCandidate { is_weak: !is_named_as_time, ..self.candidate(TimeSource::of(column)) };
        candidate.is_readable().then_some(candidate)
    }

    /// Every time that the cells could hold, whatever its name.
    pub(super) fn times_by_content(&self) -> Result<Vec<TimeCandidate>> {
        let mut candidates = Vec::new();
        for date in self.dates() {
            candidates.extend(self.with_times_of_day(date));
        }
        candidates.extend(self.free_columns().filter_map(|column| self.numeric_time(column)));
        let id_columns = self.named_id()?.columns;
        candidates.retain(|time| !id_columns.contains(&time.source.main));

        // If some candidate surely gives calendar dates, the others are judged against it. Those without a calendar,
        // such as elapsed seconds, become weak. Those that start within a year of it are confirmed.
        let sure = candidates.iter().filter(|time| time.clock.is_dated() && !time.is_weak);
        let sure_dates: Vec<i128> = sure.filter_map(TimeCandidate::first_time).collect();
        if !sure_dates.is_empty() {
            let is_near_dates = |ticks: i128| sure_dates.iter().any(|date| (date - ticks).abs() < 366 * DAY);
            for time in &mut candidates {
                if !time.clock.is_dated() {
                    time.is_weak = true;
                } else if time.first_time().is_some_and(is_near_dates) {
                    time.is_weak = false;
                }
            }
        }
        Ok(candidates)
    }

    /// If two candidates are one time in two forms, whether the second is the better form. `None` if they really
    /// differ.
    pub(super) fn prefers_second(&self, first: &TimeCandidate, second: &TimeCandidate) -> Option<bool> {
        let pairs: Vec<(i128, i128)> = first.ticks.iter().zip(&second.ticks).filter_map(|(a, b)| a.zip(*b)).collect();
        if pairs.iter().all(|(a, b)| a == b) {
            return Some(second.clock == Clock::Dates && first.clock != Clock::Dates);
        }
        // If one is the other rounded to seconds or days, the finer is better.
        for unit in [UNIT, DAY] {
            let is_rounded = |coarse: i128, fine: i128| coarse % unit == 0 && (coarse - fine).abs() < unit;
            if pairs.iter().all(|&(a, b)| is_rounded(b, a)) {
                return Some(false);
            }
            if pairs.iter().all(|&(a, b)| is_rounded(a, b)) {
                return Some(true);
            }
        }
        // Time zones differ from UTC by multiples of 900 seconds, up to 14 hours. If the candidates differ in that way,
        // the one whose name says UTC is better.
        let differs_as_zones =
            |&(a, b): &(i128, i128)| (a - b).abs() <= 14 * 3600 * UNIT && (a / UNIT - b / UNIT) % 900 == 0;
        let (first_score, second_score) = (self.utc_score(first), self.utc_score(second));
        if pairs.iter().all(differs_as_zones) && first_score != second_score {
            return Some(second_score > first_score);
        }
        None
    }

    /// 1 if the name says that the time is in UTC, −1 if it says that it is local, and otherwise 0.
    fn utc_score(&self, time: &TimeCandidate) -> i32 {
        let says = |words: &[&str]| time.source.columns().any(|column| self.name_has_word(column, words));
        i32::from(says(&["utc", "gmt", "epoch", "unix"])) - i32::from(says(&["local"]))
    }

    /// A column that was not taken as the time, though it may be one, for a warning.
    pub(super) fn could_be_time(&self, id_columns: &[usize]) -> Option<usize> {
        let mostly_rises = |column: usize| {
            let numbers: Vec<f64> = self.preview.filled(column).filter_map(Cell::number).collect();
            let rises = numbers.windows(2).filter(|pair| pair[0] < pair[1]).count();
            let falls = numbers.windows(2).filter(|pair| pair[0] > pair[1]).count();
            rises > 3 * falls
        };
        let has_suggestive_name =
            |column: usize| self.name_has_word(column, &TIME_WORDS) || self.name_has_word(column, &SUGGESTIVE_WORDS);
        self.free_columns().filter(|column| !id_columns.contains(column)).find(|&column| {
            self.holds_dates(column)
                || self.holds_clock_times(column)
                || self.numeric_time(column).is_some()
                || (has_suggestive_name(column) && mostly_rises(column))
        })
    }
}
