//! Parses times as people write them: ISO 8601, dates with names of months, `8/29/2021 6:00 PM`, and plain numbers.
//!
//! A result is in ticks: nanoseconds since 1970 for a date, and billionths of the unit for a number. `UNIT` is 10⁹
//! ticks. A time of day alone is in nanoseconds since midnight. A [`Clock`] beside a result says which kind of time it
//! is.

use super::calendar::calendar_date;
use super::numbers::plain_number;
use crate::data::{Clock, DAY, DateOrder, DecimalMark, MAX_TICKS, Time, TimeUnit, UNIT, parse_ticks, rescaled};
use crate::error::quoted;
use crate::io::input::text::decode;
use crate::message::{DATE_ORDER, TIME_UNIT};
use jiff::civil;
use jiff::tz::{Offset, TimeZone};
use std::borrow::Cow;

/// The days from a spreadsheet's day 0, which is 30 December 1899, to 1 January 1970.
const SPREADSHEET_DAYS_TO_1970: i128 = 25_569;
const MERIDIEMS: [&str; 4] = ["am", "pm", "a.m.", "p.m."];
/// Abbreviations of time zones, each with its offset in hours east of UTC. Names that several zones share, such as CST
/// and IST, are left out. The empty name stands for a time without a zone, or with only an offset.
const ZONES: [(&str, i8); 18] = [
    ("", 0),
    ("Z", 0),
    ("UTC", 0),
    ("GMT", 0),
    ("WET", 0),
    ("WEST", 1),
    ("CET", 1),
    ("CEST", 2),
    ("EET", 2),
    ("EEST", 3),
    ("JST", 9),
    ("EDT", -4),
    ("EST", -5),
    ("CDT", -5),
    ("MDT", -6),
    ("MST", -7),
    ("PDT", -7),
    ("PST", -8),
];

/// How one file writes its times.
#[derive(Clone, Copy)]
pub(crate) struct TimeStyle {
    /// The order of day, month and year in a date like 03/04/2021, if it is known.
    pub order: Option<DateOrder>,
    /// What a numeric time stands for, if that is known: for example milliseconds since 1970, or a time of day as
    /// `hhmm`.
    pub unit: Option<TimeUnit>,
    pub mark: DecimalMark,
    /// Whether a run of digits such as 2021082912 is a date, here 12:00 on 29 August 2021.
    pub compact: bool,
    /// The kind of time that a number has when it is read neither as a date nor as a time of day.
    pub clock: Clock,
}

impl TimeUnit {
    /// The unit that is this many nanoseconds long.
    pub(crate) fn of_ticks(ticks: i64) -> Option<Self> {
        match ticks {
            1 => Some(Self::Nanoseconds),
            1000 => Some(Self::Microseconds),
            1_000_000 => Some(Self::Milliseconds),
            1_000_000_000 => Some(Self::Seconds),
            _ => None,
        }
    }
}

impl TimeStyle {
    /// Interprets a number in the time column as a time. The argument `ticks` is that number times 10⁹.
    pub fn of_number(&self, ticks: i128) -> Result<(i128, Clock), String> {
        // The number as the file gave it, for messages.
        let number = Time::on(Clock::Numbers, ticks);
        let since_1970 = match self.unit.unwrap_or(TimeUnit::Number) {
            // Compact dates are whole numbers, so a number with a fraction is refused.
            TimeUnit::Number if self.compact && ticks % UNIT == 0 => compact(&(ticks / UNIT).to_string()),
            TimeUnit::Number if self.compact => None,
            TimeUnit::Number if self.clock.unit() == UNIT => return Ok((ticks, self.clock)),
            TimeUnit::Number => {
                // The number counts the clock's unit, such as milliseconds, so convert it to nanoseconds. The limit
                // keeps it far from overflow.
                let ticks = rescaled(ticks, self.clock.unit(), UNIT);
                if ticks.abs() > MAX_TICKS / UNIT {
                    return Err("the time is too large".into());
                }
                return Ok((ticks, self.clock));
            }
            unit @ (TimeUnit::HoursMinutes | TimeUnit::HoursMinutesSeconds) => {
                // Multiplying `hhmm` by 100 appends 00 seconds.
                let hhmmss = if unit == TimeUnit::HoursMinutes { ticks.saturating_mul(100) } else { ticks };
                return match time_of_digits(hhmmss) {
                    Some(since_midnight) => Ok((since_midnight, Clock::Seconds)),
                    None => Err(format!("{number} is not a time of day as {unit}")),
                };
            }
            TimeUnit::Seconds => Some(ticks),
            TimeUnit::Milliseconds => Some(ticks / 1000),
            TimeUnit::Microseconds => Some(ticks / 1_000_000),
            TimeUnit::Nanoseconds => Some(ticks / UNIT),
            TimeUnit::Spreadsheet => {
                // A fraction of a day in decimals is seldom exact, so the time is rounded to the nearest second.
                let seconds = (ticks * 86_400 + UNIT / 2).div_euclid(UNIT);
                Some(seconds * UNIT - SPREADSHEET_DAYS_TO_1970 * DAY)
            }
        };
        match since_1970 {
            // `year` is `None` beyond the range of the calendar.
            Some(ticks) if Time::on(Clock::Dates, ticks).year().is_some() => Ok((ticks, Clock::Dates)),
            _ => Err(format!("{number} is not a date; {TIME_UNIT} says what the numbers count")),
        }
    }

    #[inline]
    pub fn parse(&self, text: &[u8]) -> Result<(i128, Clock), String> {
        // A fast path for ISO 8601, which has a hyphen after the year.
        if text.get(4) == Some(&b'-')
            && let Some(ticks) = Time::parse_iso(text)
        {
            return Ok((ticks, Clock::Dates));
        }
        self.parse_other(text)
    }

    #[inline(never)]
    fn parse_other(&self, text: &[u8]) -> Result<(i128, Clock), String> {
        // `parse_ticks` reads a decimal number with a point, and returns it times 10⁹. With a decimal comma, a point
        // would separate thousands instead.
        if self.mark == DecimalMark::Point
            && let Some(ticks) = parse_ticks(text)
        {
            return self.of_number(ticks);
        }
        // `decode` reads the bytes as UTF-8, or failing that as Windows-1252.
        let text = decode(text).0;
        // Spreadsheets mark a cell as text with a leading apostrophe.
        let text = text.trim().trim_start_matches('\'');
        // `plain_number` removes thousands separators, and makes the decimal mark a point.
        if let Some(ticks) = plain_number(text, self.mark).and_then(|digits| parse_ticks(digits.as_bytes())) {
            return self.of_number(ticks);
        }
        if let Some(elapsed) = clock_time(text) {
            return Ok((elapsed, Clock::Seconds));
        }
        let ticks = Time::parse_iso(text.as_bytes()).or_else(|| parse_written(text, self.order));
        ticks.map(|ticks| (ticks, Clock::Dates)).ok_or_else(|| match readings(text) {
            // The text is a date neither with the day first nor with the month first.
            [false, false] => {
                format!("{} is not a date, a time or a number; 2021-08-29 12:00+02:00 is one that works", quoted(text))
            }
            _ => format!(
                "{} does not fit the order of day and month in the other rows; {} or mdy sets it",
                quoted(text),
                DATE_ORDER.with("dmy")
            ),
        })
    }
}

/// Reads a number as `hhmmss`, so that 183005.5 is 18:30:05.5, and returns the ticks since midnight. `digits` is that
/// number times 10⁹.
pub(crate) fn time_of_digits(digits: i128) -> Option<i128> {
    let hours = digits / (10_000 * UNIT);
    let minutes = digits / (100 * UNIT) % 100;
    let seconds = digits % (100 * UNIT);
    let is_valid = (0..=240_000 * UNIT).contains(&digits) && minutes < 60 && seconds < 60 * UNIT;
    is_valid.then(|| (hours * 3600 + minutes * 60) * UNIT + seconds)
}

/// Converts a local time in `zone` to ticks since 1970 in UTC. `local` is what the local date and time would give if
/// they were read as UTC.
pub(crate) fn from_local(local: i128, zone: &TimeZone) -> Option<i128> {
    let shown = Offset::UTC.to_datetime(jiff::Timestamp::from_nanosecond(local).ok()?);
    Some(zone.to_timestamp(shown).ok()?.as_nanosecond())
}

/// Parses `YYYYMMDD`, which may go on with hours, minutes and seconds.
pub(crate) fn compact(digits: &str) -> Option<i128> {
    if !matches!(digits.len(), 8 | 10 | 12 | 14) || !is_digits(digits) {
        return None;
    }
    let (date, time) = digits.split_at(8);
    // Digits with an implausible year are more likely to be a plain number.
    if !(1700..2200).contains(&date[..4].parse::<u16>().ok()?) {
        return None;
    }
    // The time of day is padded with zeros to `hhmmss`.
    Time::parse_iso(format!("{date}T{time:0<6}").as_bytes())
}

pub(super) fn is_digits(text: &str) -> bool {
    text.bytes().all(|byte| byte.is_ascii_digit())
}

/// Whether the text is a valid date if the day comes first, and whether it is one if the month comes first.
pub(crate) fn readings(text: &str) -> [bool; 2] {
    [DateOrder::DayFirst, DateOrder::MonthFirst].map(|order| parse_written(text, Some(order)).is_some())
}

/// Whether the text is a valid date both with the day first and with the month first, and nothing in it settles the
/// order.
pub(crate) fn is_ambiguous(text: &str) -> bool {
    readings(text) == [true, true] && parse_written(text, None).is_none()
}

pub(crate) fn is_date(text: &str) -> bool {
    Time::parse_iso(text.as_bytes()).is_some() || compact(text).is_some() || readings(text).contains(&true)
}

pub(crate) fn looks_like_time(text: &str) -> bool {
    clock_time(text).is_some() || is_date(text)
}

pub(crate) fn is_zone(name: &str) -> bool {
    !name.is_empty() && zone(name).is_some()
}

/// The ticks since midnight of `6:00`, `06:00:30.5`, `6:00 PM`, `6 AM` or `24:00`.
pub(crate) fn clock_time(text: &str) -> Option<i128> {
    let lower = text.to_ascii_lowercase().replace("a.m.", "am").replace("p.m.", "pm");
    let (digits, is_afternoon) = match (lower.strip_suffix("am"), lower.strip_suffix("pm")) {
        (Some(digits), _) => (digits.trim(), Some(false)),
        (_, Some(digits)) => (digits.trim(), Some(true)),
        _ => (lower.trim(), None),
    };
    let (hour, minutes_and_seconds) = match digits.split_once(':') {
        Some(halves) => halves,
        None if is_afternoon.is_some() => (digits, "00"),
        None => return None,
    };
    let mut hour: u8 = hour.parse().ok()?;
    if let Some(is_afternoon) = is_afternoon {
        if !(1..=12).contains(&hour) {
            return None;
        }
        hour = hour % 12 + if is_afternoon { 12 } else { 0 };
    }
    if !minutes_and_seconds.chars().all(is_clock_character) {
        return None;
    }
    // jiff parses the minutes and seconds under the hour 00, because it would refuse the hour 24.
    let within_hour: civil::Time = format!("00:{minutes_and_seconds}").parse().ok()?;
    let ticks = i128::from(hour) * 3600 * UNIT + within_hour.duration_since(civil::Time::midnight()).as_nanos();
    (ticks <= DAY).then_some(ticks)
}

fn is_clock_character(letter: char) -> bool {
    letter.is_ascii_digit() || ":.,".contains(letter)
}

/// Moves a time of day that comes first, as in `2:57 PM EDT, 12-Sep-2015`, behind its date.
fn with_date_first(text: &str) -> Option<String> {
    let (clock, _) = text.split_once(' ').filter(|(first, _)| clock_time(first.trim_end_matches(',')).is_some())?;
    let mut end = clock.len();
    for word in text[end + 1..].split(' ') {
        let bare = word.trim_end_matches(',');
        if !is_zone(bare) && !MERIDIEMS.contains(&bare.to_ascii_lowercase().as_str()) {
            break;
        }
        end += 1 + word.len();
    }
    Some(format!("{} {}", text[end..].trim(), text[..end].trim_end_matches(',')))
}

/// Gives a bare hour its minutes, so that `Aug 29 6 AM` becomes `Aug 29 6:00 AM`.
fn with_minutes(text: &str) -> Option<String> {
    let lower = text.to_ascii_lowercase();
    for meridiem in MERIDIEMS {
        let Some(start) = lower.rfind(meridiem) else { continue };
        let up_to_hour = text[..start].trim_end();
        if up_to_hour.ends_with(|letter: char| letter.is_ascii_digit()) {
            return Some(format!("{up_to_hour}:00{}", &text[up_to_hour.len()..]));
        }
    }
    None
}

/// Moves the year of ctime's `Sun Aug 29 06:00:00 UTC 2021` in front of the time of day.
fn with_year_in_date(text: &str) -> Option<String> {
    let (before_colon, from_colon) = text.split_at(text.find(':')?);
    let (date, hour) = before_colon.rsplit_once(' ')?;
    let (rest_of_time, year) = from_colon.rsplit_once(' ')?;
    (year.len() == 4 && is_digits(year)).then(|| format!("{date} {year} {hour}{rest_of_time}"))
}

/// Rewrites a time as a date, then a time of day with its colon, then any zone.
fn in_usual_order(text: &str) -> Cow<'_, str> {
    let rewritten =
        with_date_first(text).or_else(|| if text.contains(':') { with_year_in_date(text) } else { with_minutes(text) });
    rewritten.map_or(text.into(), Cow::from)
}

/// Whether a valid date and time names its own zone. The test appends "UTC": a text that already has a zone then has
/// two, and no longer parses.
pub(crate) fn has_zone(text: &str) -> bool {
    let with_added_zone = format!("{} UTC", in_usual_order(text));
    readings(&with_added_zone) == [false, false]
}

/// Parses a date, then perhaps a time of day, then perhaps a zone. Without a zone the time is UTC.
fn parse_written(text: &str, order: Option<DateOrder>) -> Option<i128> {
    let text = &*in_usual_order(text);
    let is_digit = |letter: char| letter.is_ascii_digit();
    // The time of day starts with the digits before the first colon.
    let date_length = match text.find(':') {
        Some(colon) => text[..colon].trim_end_matches(is_digit).len(),
        None => text.len(),
    };
    let (mut date, time_and_zone) = text.split_at(date_length);
    // Drop the `T` that ISO 8601 puts between the date and the time.
    if let Some(before_t) = date.strip_suffix('T')
        && before_t.ends_with(is_digit)
    {
        date = before_t;
    }

    let mut zone_name = time_and_zone.trim_start_matches(is_clock_character).trim_start();
    let starts_zone_name =
        |word: &&str| zone_name.get(..word.len()).is_some_and(|start| start.eq_ignore_ascii_case(word));
    // A meridiem (AM or PM) belongs to the time of day, not to the zone's name.
    if let Some(meridiem) = MERIDIEMS.into_iter().find(starts_zone_name) {
        zone_name = &zone_name[meridiem.len()..];
    }
    let time_of_day = &time_and_zone[..time_and_zone.len() - zone_name.len()];
    let since_midnight = if time_and_zone.is_empty() { 0 } else { clock_time(time_of_day.trim())? };

    let midnight = calendar_date(date, order)?.to_datetime(civil::Time::midnight());
    let local = midnight.checked_add(jiff::SignedDuration::from_nanos(since_midnight as i64)).ok()?;
    Some(zone(zone_name.trim())?.to_timestamp(local).ok()?.as_nanosecond())
}

/// Parses `Europe/Paris`, `EDT`, `+02:00` or `UTC+5:30`. An empty name is UTC.
pub(crate) fn zone(mut name: &str) -> Option<TimeZone> {
    // The Go language follows an offset with the zone's abbreviation, as in "+0200 CEST", which adds nothing.
    if let Some((offset, abbreviation)) = name.split_once(' ')
        && offset.starts_with(['+', '-'])
        && abbreviation.bytes().all(|byte| byte.is_ascii_uppercase())
    {
        name = offset;
    }
    if name.contains('/') {
        return TimeZone::get(name.trim_matches(['[', ']'])).ok();
    }
    let (abbreviation, offset) = name.split_at(name.find(['+', '-']).unwrap_or(name.len()));
    let &(_, hours) = ZONES.iter().find(|(known, _)| known.eq_ignore_ascii_case(abbreviation.trim()))?;
    if offset.is_empty() {
        return Some(TimeZone::fixed(Offset::from_hours(hours).ok()?));
    }
    // Only UTC may be followed by an offset.
    if hours != 0 {
        return None;
    }
    let digits = offset[1..].replace(':', "");
    let number = i32::from(digits.parse::<u16>().ok()?);
    // One or two digits are hours, and more digits are `hhmm`.
    let minutes = if digits.len() <= 2 { number * 60 } else { number / 100 * 60 + number % 100 };
    let sign = if offset.starts_with('-') { -1 } else { 1 };
    Some(TimeZone::fixed(Offset::from_seconds(sign * 60 * minutes).ok()?))
}
