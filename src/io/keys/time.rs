//! The columns that could hold the time.

use super::Search;
use crate::Result;
use crate::data::{Clock, DAY, UNIT};
use crate::io::binding::columns;
use crate::io::binding::columns::{normalised, words};
use crate::io::binding::time_columns::{TimeSource, TimeSurvey};
use crate::io::cells::{dates, units};
use crate::io::formats::rows::Cell;

/// The cells that tell what a column holds, and the share of them that must agree.
const SAMPLE: usize = 30;
const AGREEING: f64 = 0.8;

const YEAR: &[&str] = &["year", "yr", "yyyy", "yy"];
const MONTH: &[&str] = &["month", "mon", "mo", "mm"];
const DAY_OF_MONTH: &[&str] = &["day", "dd", "dy", "dayofmonth"];
const DAY_OF_YEAR: &[&str] = &["doy", "dayofyear", "yday", "jday", "julianday"];
const HOUR: &[&str] = &["hour", "hr", "hh", "hhmm", "hhmmss", "hourutc", "utchour", "timeofday"];
const MINUTE: &[&str] = &["minute", "min", "mn", "mi", "mm"];
const SECOND: &[&str] = &["second", "sec", "ss"];
const TELLING_WORDS: [&str; 9] = ["time", "timestamp", "stamp", "ts", "t", "epoch", "unix", "utc", "elapsed"];
/// Words that suggest a time, but too weakly to act on.
const SUGGESTIVE_WORDS: [&str; 12] =
    ["year", "month", "week", "day", "days", "date", "age", "period", "frame", "step", "sec", "seconds"];

pub(crate) fn is_part_of_time(name: &str) -> bool {
    [YEAR, MONTH, DAY_OF_MONTH, DAY_OF_YEAR, HOUR, MINUTE, SECOND]
        .iter()
        .any(|names| names.contains(&normalised(name).as_str()))
}

fn is_within_day(cell: Cell) -> bool {
    cell.number().is_some_and(|number| (0.0..=240_000.0).contains(&number))
}

pub(super) struct Candidate {
    pub source: TimeSource,
    /// Per row of the preview.
    pub ticks: Vec<Option<i128>>,
    pub clock: Clock,
    /// Whether it serves only for want of a better one.
    pub is_weak: bool,
}

impl Candidate {
    pub fn is_readable(&self) -> bool {
        2 * self.ticks.iter().flatten().count() >= self.ticks.len()
    }

    fn is_whole_days(&self) -> bool {
        self.clock == Clock::Dates && self.ticks.iter().flatten().all(|ticks| ticks % DAY == 0)
    }
}

impl Search<'_> {
    fn mostly(&self, column: usize, holds: impl Fn(Cell) -> bool) -> bool {
        let sample: Vec<Cell> = self.preview.filled(column).take(SAMPLE).collect();
        !sample.is_empty()
            && sample.iter().filter(|&&cell| holds(cell)).count() as f64 >= AGREEING * sample.len() as f64
    }

    pub(super) fn holds_dates(&self, column: usize) -> bool {
        self.mostly(column, |cell| match cell {
            Cell::Ticks(_, clock) => clock == Clock::Dates,
            Cell::Text(_) | Cell::Integer(_) => dates::is_date(&cell.text()),
            _ => false,
        })
    }

    pub(super) fn holds_clock_times(&self, column: usize) -> bool {
        self.mostly(column, |cell| {
            matches!(cell, Cell::Text(text) if text.contains(&b':')) && dates::clock_time(&cell.text()).is_some()
        })
    }

    /// Whether it holds durations of less than a day.
    fn holds_time_since_midnight(&self, column: usize) -> bool {
        self.mostly(column, |cell| matches!(cell, Cell::Ticks(0..DAY, Clock::Seconds)))
    }

    fn says(&self, column: usize, telling: &[&str]) -> bool {
        // A capital T is as likely to be a temperature.
        self.name(column) != "T" && words(self.name(column)).iter().any(|word| telling.contains(&word.as_str()))
    }

    fn free_columns(&self) -> impl Iterator<Item = usize> {
        (0..self.header().names.len()).filter(|&column| self.is_free(column))
    }

    fn is_called(&self, column: usize, names: &[&str]) -> bool {
        names.contains(&normalised(self.name(column)).as_str())
    }

    fn called(&self, names: &[&str], after: Option<usize>) -> Option<usize> {
        self.free_columns().find(|&column| Some(column) > after && self.is_called(column, names))
    }

    fn candidate(&self, source: TimeSource) -> Candidate {
        let mut survey = TimeSurvey::new(self.reader, self.schema, source.clone(), self.header());
        (0..self.preview.len().min(SAMPLE * SAMPLE)).for_each(|row| survey.observe(&self.preview.row(row), false));
        let readings = survey.tentative();
        let read = |row: usize| readings.iter().find_map(|columns| columns.read(&self.preview.row(row)).ok());
        let times: Vec<Option<(i128, Clock)>> = (0..self.preview.len()).map(read).collect();
        Candidate {
            source,
            ticks: times.iter().map(|time| time.map(|(ticks, _)| ticks)).collect(),
            clock: times.iter().flatten().next().map_or(Clock::Numbers, |&(_, clock)| clock),
            is_weak: false,
        }
    }

    /// One column, or several joined by commas, from the longest unit to the shortest.
    fn listed(&self, list: &str) -> Result<Option<TimeSource>> {
        if !list.contains(',') || self.header().names.iter().any(|name| name == list) {
            return Ok(self.table.find(list)?.map(TimeSource::of));
        }
        let Some(mut columns) =
            list.split(',').map(|name| self.table.find(name.trim())).collect::<Result<Option<Vec<usize>>>>()?
        else {
            return Ok(None);
        };
        if columns.len() == 2 && self.holds_dates(columns[1]) && !self.holds_dates(columns[0]) {
            // The time of day is named before its date.
            columns.reverse();
        }
        let (mut source, mut rest) = (TimeSource::of(columns[0]), columns[1..].iter().copied().peekable());
        if !self.holds_dates(columns[0]) {
            source.month = rest.next_if(|&column| !self.is_called(column, DAY_OF_YEAR));
            source.day = rest.next();
        }
        (source.clock, source.minute, source.second) = (rest.next(), rest.next(), rest.next());
        Ok(Some(source))
    }

    /// The columns that the user or a model names.
    pub(super) fn given_time(&self) -> Result<Option<TimeSource>> {
        if let Some(list) = &self.reader.time {
            let first_absent = list.split(',').map(str::trim).find_map(|name| self.table.require(name).err());
            return self.listed(list)?.map(Some).map_or_else(|| first_absent.map_or(Ok(None), Err), Ok);
        }
        let remembered = self.schema.time_column.iter().chain(&self.schema.conventions.found_time);
        remembered.filter_map(|list| self.listed(list).transpose()).next().transpose()
    }

    /// The time that names alone point to.
    pub(super) fn named_time(&self) -> Result<Option<Candidate>> {
        let usual = || self.table.first_usual(columns::TIME, |column| self.is_free(column) && self.name(column) != "T");
        let source = match self.given_time()? {
            Some(source) => Some(source),
            None => usual()?.or_else(|| self.dated_index()).map(TimeSource::of),
        };
        source.map(|source| Ok(self.candidate(self.with_its_date(source)?))).transpose()
    }

    /// pandas' unnamed index, if it holds dates.
    fn dated_index(&self) -> Option<usize> {
        let is_index =
            |&column: &usize| (column == 0 && self.name(0).is_empty()) || self.name(column) == "__index_level_0__";
        (0..self.header().names.len()).find(is_index).filter(|&column| self.holds_dates(column))
    }

    /// A column "time" may hold only the time of day, beside a date.
    fn with_its_date(&self, source: TimeSource) -> Result<TimeSource> {
        let time = source.main;
        if source != TimeSource::of(time) || self.preview.len() == 0 || self.holds_dates(time) {
            return Ok(source);
        }
        let date = self.table.usual(&["date"])?.filter(|_| self.is_called(time, &["time"]));
        if let Some(date) = date.filter(|&date| !self.preview.at(0, date).is_missing()) {
            let text = self.preview.at(0, date).text();
            if matches!(self.preview.at(0, date), Cell::Text(_)) && text.contains(':') && !text.contains("00:00:00") {
                return Ok(TimeSource::of(date));
            }
            if self.preview.at(0, time).number().is_none() || is_within_day(self.preview.at(0, time)) {
                return Ok(TimeSource { clock: Some(time), ..TimeSource::of(date) });
            }
        }
        // A number is taken for a time of day only beside a year and a day.
        let is_clock = self.holds_clock_times(time) || self.holds_time_since_midnight(time);
        let may_be_digits =
            self.is_called(time, &["time"]) && self.called(YEAR, None).is_some() && self.mostly(time, is_within_day);
        if !is_clock && !may_be_digits {
            return Ok(source);
        }
        let suits =
            |date: &Candidate| date.is_whole_days() && self.can_use(date) && (is_clock || date.source.day.is_some());
        let dates = self.dates().into_iter().filter(suits);
        match &dates.collect::<Vec<_>>()[..] {
            [] => Ok(source),
            [date] => Ok(TimeSource { clock: Some(time), ..date.source.clone() }),
            [first, second, ..] => Err(crate::Error::data(format!(
                "the date of the times of day could be in \"{}\" or \"{}\"; choose with --time DATE,TIME",
                first.source.name(self.header()),
                second.source.name(self.header())
            ))),
        }
    }

    /// The columns of dates, and the year with its month or day.
    fn dates(&self) -> Vec<Candidate> {
        let mut sources: Vec<TimeSource> =
            self.free_columns().filter(|&column| self.holds_dates(column)).map(TimeSource::of).collect();
        if let Some(year) = self.called(YEAR, None) {
            let month = self.called(MONTH, None);
            match (month, self.called(DAY_OF_MONTH, None), self.called(DAY_OF_YEAR, None)) {
                (Some(_), day @ Some(_), _) | (Some(_), day @ None, None) => {
                    sources.push(TimeSource { month, day, ..TimeSource::of(year) })
                }
                (_, _, day @ Some(_)) => sources.push(TimeSource { day, ..TimeSource::of(year) }),
                _ => {}
            }
        }
        sources.into_iter().map(|source| self.candidate(source)).filter(Candidate::is_readable).collect()
    }

    /// A date joined to each time of day, or alone if there is none.
    fn with_clock_times(&self, date: Candidate) -> Vec<Candidate> {
        let is_clock = |&column: &usize| {
            self.holds_clock_times(column)
                || (self.holds_time_since_midnight(column) && self.says(column, &TELLING_WORDS))
                || self.is_called(column, HOUR)
                || (date.source.month.is_some() && self.is_called(column, &["time"]))
        };
        let join = |clock: usize| {
            let minute = self
                .called(MINUTE, Some(clock))
                .filter(|&minute| Some(minute) != date.source.month && !self.holds_clock_times(clock));
            let minute = minute.or_else(|| self.called(&MINUTE[..1], None).filter(|_| !self.holds_clock_times(clock)));
            self.candidate(TimeSource {
                clock: Some(clock),
                minute,
                second: minute.and(self.called(SECOND, None)),
                ..date.source.clone()
            })
        };
        let clocks = self.free_columns().filter(|_| date.is_whole_days()).filter(is_clock);
        let joined: Vec<Candidate> = clocks.map(join).filter(Candidate::is_readable).collect();
        if joined.is_empty() { vec![date] } else { joined }
    }

    /// Numbers that count from 1970, or whose header names them a time with a unit; and durations.
    fn counts(&self, column: usize) -> Option<Candidate> {
        let (first, is_telling) = (self.preview.filled(column).next()?, self.says(column, &TELLING_WORDS));
        let is_time = match first {
            Cell::Ticks(_, clock) => clock == Clock::Seconds && is_telling,
            _ if self.says(column, &["id", "mmsi"]) || self.holds_dates(column) => false,
            // Nine digits are as likely a ship's number as a time before 2001.
            _ if units::of_epoch(first.number()?).is_some() => is_telling || first.number()? >= 1e9,
            _ => is_telling && units::of_column(self.header(), column).is_some(),
        };
        is_time
            .then(|| Candidate { is_weak: !is_telling, ..self.candidate(TimeSource::of(column)) })
            .filter(Candidate::is_readable)
    }

    pub(super) fn times_by_content(&self) -> Result<Vec<Candidate>> {
        let id = self.named_id()?.columns;
        let dates = self.dates().into_iter().flat_map(|date| self.with_clock_times(date));
        let counts = self.free_columns().filter_map(|column| self.counts(column));
        let mut all: Vec<Candidate> = dates.chain(counts).filter(|time| !id.contains(&time.source.main)).collect();
        let first_tick = |time: &Candidate| time.ticks.iter().flatten().next().copied();
        let dated: Vec<i128> =
            all.iter().filter(|time| time.clock.is_dated() && !time.is_weak).filter_map(first_tick).collect();
        for time in all.iter_mut().filter(|_| !dated.is_empty()) {
            // Numbers that fall within a year of some dates are no coincidence.
            let is_near = first_tick(time).is_some_and(|own| dated.iter().any(|date| (date - own).abs() < 366 * DAY));
            time.is_weak = !time.clock.is_dated() || (time.is_weak && !is_near);
        }
        Ok(all)
    }

    /// Which of two times to take if they say the same, and `None` if they do not.
    pub(super) fn prefers_second(&self, first: &Candidate, second: &Candidate) -> Option<bool> {
        let pairs = || first.ticks.iter().zip(&second.ticks).filter_map(|(a, b)| a.zip(*b));
        // One may be the other cut to whole seconds or days.
        let is_cut = |coarse: i128, fine: i128, unit: i128| coarse % unit == 0 && (coarse - fine).abs() < unit;
        for unit in [1, UNIT, DAY] {
            if pairs().all(|(a, b)| is_cut(b, a, unit)) {
                return Some(unit == 1 && second.clock == Clock::Dates && first.clock != Clock::Dates);
            }
            if pairs().all(|(a, b)| is_cut(a, b, unit)) {
                return Some(true);
            }
        }
        let is_zone_apart = pairs().all(|(a, b)| (a - b).abs() <= 14 * 3600 * UNIT && (a / UNIT - b / UNIT) % 900 == 0);
        let universality = |time: &Candidate| {
            let says = |words: &[&str]| i32::from(time.source.columns().any(|column| self.says(column, words)));
            says(&["utc", "gmt", "epoch", "unix"]) - says(&["local"])
        };
        (is_zone_apart && universality(first) != universality(second))
            .then(|| universality(second) > universality(first))
    }

    /// A column that was not taken as the time, though it may be one.
    pub(super) fn could_be_time(&self, id_columns: &[usize]) -> Option<usize> {
        let mostly_rises = |column: usize| {
            let numbers: Vec<f64> = self.preview.filled(column).filter_map(Cell::number).collect();
            let rises = numbers.windows(2).filter(|pair| pair[0] < pair[1]).count();
            let falls = numbers.windows(2).filter(|pair| pair[0] > pair[1]).count();
            rises > 3 * falls
        };
        let is_suggestive = |column: usize| self.says(column, &TELLING_WORDS) || self.says(column, &SUGGESTIVE_WORDS);
        let is_epoch = |column: usize| self.counts(column).is_some();
        self.free_columns().filter(|column| !id_columns.contains(column)).find(|&column| {
            self.holds_dates(column)
                || self.holds_clock_times(column)
                || is_epoch(column)
                || (is_suggestive(column) && mostly_rises(column))
        })
    }
}
