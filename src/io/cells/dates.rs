//! Times as people write them.

use super::numbers::plain_number;
use crate::data::DecimalMark;
use crate::data::{Clock, DAY, MAX_TICKS, Time, UNIT, parse_ticks, rescaled};
use crate::data::{DateOrder, TimeUnit};
use crate::error::quoted;
use crate::io::input::text::decode;
use jiff::civil;
use jiff::tz::{Offset, TimeZone};
use std::borrow::Cow;

const MONTHS: [&str; 12] = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
];
const WEEKDAYS: [&str; 7] = ["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"];
/// Hours east of UTC. Names that several zones share, such as CST and IST, are left out.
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

/// What has been settled about one file's times.
#[derive(Clone, Copy)]
pub(crate) struct TimeStyle {
    pub order: Option<DateOrder>,
    pub unit: Option<TimeUnit>,
    pub mark: DecimalMark,
    /// Whether digits such as 2021082912 are dates.
    pub compact: bool,
    /// What other numbers are, without a unit.
    pub clock: Clock,
}

impl TimeUnit {
    pub(crate) fn of_ticks(ticks: i64) -> Option<Self> {
        let units = [Self::Nanoseconds, Self::Microseconds, Self::Milliseconds, Self::Seconds];
        (0..).zip(units).find(|&(power, _)| 1000i64.pow(power) == ticks).map(|(_, unit)| unit)
    }
}

impl TimeStyle {
    pub fn of_number(&self, ticks: i128) -> Result<(i128, Clock), String> {
        let since_1970 = match self.unit {
            None | Some(TimeUnit::Number) if self.compact => {
                compact(&(ticks / UNIT).to_string()).filter(|_| ticks % UNIT == 0)
            }
            None | Some(TimeUnit::Number) if self.clock.unit() == UNIT => return Ok((ticks, self.clock)),
            None | Some(TimeUnit::Number) => {
                let ticks =
                    Some(rescaled(ticks, self.clock.unit(), UNIT)).filter(|ticks| ticks.abs() <= MAX_TICKS / UNIT);
                return ticks.map(|ticks| (ticks, self.clock)).ok_or_else(|| "the time is too large".into());
            }
            Some(unit @ (TimeUnit::HoursMinutes | TimeUnit::HoursMinutesSeconds)) => {
                let digits = if unit == TimeUnit::HoursMinutes { ticks.saturating_mul(100) } else { ticks };
                let refusal = || format!("{} is not a time of day as {unit}", Time::on(Clock::Numbers, ticks));
                return time_of_digits(digits).map(|elapsed| (elapsed, Clock::Seconds)).ok_or_else(refusal);
            }
            Some(TimeUnit::Seconds) => Some(ticks),
            Some(TimeUnit::Milliseconds) => Some(ticks / 1000),
            Some(TimeUnit::Microseconds) => Some(ticks / 1_000_000),
            Some(TimeUnit::Nanoseconds) => Some(ticks / UNIT),
            // Fractions of a day carry rounding, so these are taken to the second.
            Some(TimeUnit::Spreadsheet) => Some((ticks * 86_400 + UNIT / 2).div_euclid(UNIT) * UNIT - 25_569 * DAY),
        };
        let valid = since_1970.filter(|&ticks| Time::on(Clock::Dates, ticks).year().is_some());
        valid.map(|ticks| (ticks, Clock::Dates)).ok_or_else(|| {
            format!("{} is not a date; --time-unit says what the numbers count", Time::on(Clock::Numbers, ticks))
        })
    }

    #[inline]
    pub fn parse(&self, text: &[u8]) -> Result<(i128, Clock), String> {
        if text.get(4) == Some(&b'-')
            && let Some(ticks) = Time::parse_iso(text)
        {
            return Ok((ticks, Clock::Dates));
        }
        self.parse_other(text)
    }

    #[inline(never)]
    fn parse_other(&self, text: &[u8]) -> Result<(i128, Clock), String> {
        if let Some(ticks) = parse_ticks(text).filter(|_| self.mark == DecimalMark::Point) {
            return self.of_number(ticks);
        }
        let text = decode(text).0;
        let text = text.trim().trim_start_matches('\'');
        if let Some(ticks) = plain_number(text, self.mark).and_then(|digits| parse_ticks(digits.as_bytes())) {
            return self.of_number(ticks);
        }
        if let Some(elapsed) = clock_time(text) {
            return Ok((elapsed, Clock::Seconds));
        }
        let ticks = Time::parse_iso(text.as_bytes()).or_else(|| written(text, self.order));
        ticks.map(|ticks| (ticks, Clock::Dates)).ok_or_else(|| match readings(text) {
            [false, false] => {
                format!("{} is not a date, a time or a number; 2021-08-29 12:00+02:00 is one that works", quoted(text))
            }
            _ => format!(
                "{} does not fit the order of day and month in the other rows; --date-order dmy or mdy sets it",
                quoted(text)
            ),
        })
    }
}

/// The ticks since midnight of a number like 183005.5, itself in ticks.
pub(crate) fn time_of_digits(digits: i128) -> Option<i128> {
    let hours = digits / (10_000 * UNIT);
    let minutes = digits / (100 * UNIT) % 100;
    let seconds = digits % (100 * UNIT);
    let is_valid = digits >= 0 && hours <= 24 && minutes < 60 && seconds < 60 * UNIT;
    is_valid.then(|| (hours * 3600 + minutes * 60) * UNIT + seconds)
}

/// The instant at which a zone's clocks show `local`, which counts as if it were UTC.
pub(crate) fn from_local(local: i128, zone: &TimeZone) -> Option<i128> {
    let shown = Offset::UTC.to_datetime(jiff::Timestamp::from_nanosecond(local).ok()?);
    Some(zone.to_timestamp(shown).ok()?.as_nanosecond())
}

/// `YYYYMMDD`, with hours, minutes and seconds as far as they go.
pub(crate) fn compact(digits: &str) -> Option<i128> {
    let shaped = matches!(digits.len(), 8 | 10 | 12 | 14)
        && digits.bytes().all(|byte| byte.is_ascii_digit())
        && ("1700".."2200").contains(&&digits[..4]);
    shaped.then(|| Time::parse_iso(format!("{}T{:0<6}", &digits[..8], &digits[8..]).as_bytes()))?
}

/// Whether a date reads with the day first, and with the month first.
pub(crate) fn readings(text: &str) -> [bool; 2] {
    [DateOrder::DayFirst, DateOrder::MonthFirst].map(|order| written(text, Some(order)).is_some())
}

/// Whether the two orders give different dates.
pub(crate) fn is_ambiguous(text: &str) -> bool {
    readings(text) == [true, true] && written(text, None).is_none()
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
    let half = ["am", "pm"].iter().position(|suffix| lower.ends_with(suffix));
    let digits = lower[..lower.len() - 2 * usize::from(half.is_some())].trim();
    let (hour, rest) = digits.split_once(':').or(half.map(|_| (digits, "00")))?;
    let hour: u8 = hour.parse().ok().filter(|hour| half.is_none() || (1..=12).contains(hour))?;
    let hour = half.map_or(hour, |half| hour % 12 + 12 * half as u8);
    let within_hour: civil::Time = format!("00:{rest}")
        .parse()
        .ok()
        .filter(|_| rest.bytes().all(|byte| byte.is_ascii_digit() || b":.,".contains(&byte)))?;
    Some(i128::from(hour) * 3600 * UNIT + within_hour.duration_since(civil::Time::midnight()).as_nanos())
        .filter(|&ticks| ticks <= DAY)
}

/// Moves a time of day that comes first, as in `2:57 PM EDT, 12-Sep-2015`, behind its date.
fn with_date_first(text: &str) -> Option<String> {
    let (clock, _) = text.split_once(' ').filter(|(first, _)| clock_time(first.trim_end_matches(',')).is_some())?;
    let mut end = clock.len();
    for word in text[end + 1..].split(' ') {
        let bare = word.trim_end_matches(',');
        if !is_zone(bare) && !["am", "pm", "a.m.", "p.m."].contains(&bare.to_ascii_lowercase().as_str()) {
            break;
        }
        end += 1 + word.len();
    }
    Some(format!("{} {}", text[end..].trim(), text[..end].trim_end_matches(',')))
}

/// Brings `Aug 29 6 AM`, `06:00 29-Aug-2021` and ctime's `Sun Aug 29 06:00:00 UTC 2021` into the order that
/// [`written`] reads.
fn in_usual_order(text: &str) -> Cow<'_, str> {
    if let Some(reordered) = with_date_first(text) {
        return reordered.into();
    }
    let Some(colon) = text.find(':') else {
        let lower = text.to_ascii_lowercase();
        let hour_end = ["am", "pm", "a.m.", "p.m."]
            .iter()
            .filter_map(|word| lower.rfind(word))
            .map(|start| text[..start].trim_end().len());
        return match hour_end.into_iter().find(|&end| text[..end].ends_with(|c: char| c.is_ascii_digit())) {
            Some(end) => format!("{}:00{}", &text[..end], &text[end..]).into(),
            None => text.into(),
        };
    };
    let is_year = |word: &str| word.len() == 4 && word.bytes().all(|byte| byte.is_ascii_digit());
    match text[..colon].rsplit_once(' ').zip(text[colon..].rsplit_once(' ')) {
        Some(((date, hour), (rest, year))) if is_year(year) => format!("{date} {year} {hour}{rest}").into(),
        _ => text.into(),
    }
}

/// Whether a written time names its own zone, so that no other can be added to it.
pub(crate) fn has_zone(text: &str) -> bool {
    let with_zone = format!("{} UTC", in_usual_order(text));
    readings(&with_zone) == [false, false]
}

/// A date, then perhaps a clock time, then perhaps a zone.
fn written(text: &str, order: Option<DateOrder>) -> Option<i128> {
    let text = &*in_usual_order(text);
    let start =
        text.find(':').map_or(text.len(), |colon| text[..colon].trim_end_matches(|c: char| c.is_ascii_digit()).len());
    let (date, rest) = text.split_at(start);
    let after_digits = rest.trim_start_matches(|c: char| c.is_ascii_digit() || ":.,".contains(c)).trim_start();
    let meridiem = ["am", "pm", "a.m.", "p.m."]
        .into_iter()
        .find(|word| after_digits.get(..word.len()).is_some_and(|start| start.eq_ignore_ascii_case(word)));
    let (clock, zone_name) = rest.split_at(rest.len() - after_digits.len() + meridiem.map_or(0, str::len));
    let time = if rest.is_empty() { 0 } else { clock_time(clock.trim())? };
    let date = calendar_date(
        date.strip_suffix('T').filter(|date| date.ends_with(|c: char| c.is_ascii_digit())).unwrap_or(date),
        order,
    )?;
    let local =
        date.to_datetime(civil::Time::midnight()).checked_add(jiff::SignedDuration::from_nanos(time as i64)).ok()?;
    Some(zone(zone_name.trim())?.to_timestamp(local).ok()?.as_nanosecond())
}

pub(crate) fn zone(name: &str) -> Option<TimeZone> {
    // Go follows an offset with the zone's name, which adds nothing.
    let is_name = |word: &str| word.bytes().all(|byte| byte.is_ascii_uppercase());
    let name = name
        .split_once(' ')
        .filter(|(offset, word)| offset.starts_with(['+', '-']) && is_name(word))
        .map_or(name, |(offset, _)| offset);
    let (word, shift) = name.split_at(name.find(['+', '-']).filter(|_| !name.contains('/')).unwrap_or(name.len()));
    let Some(&(_, hours)) = ZONES.iter().find(|(known, _)| known.eq_ignore_ascii_case(word.trim())) else {
        return name.contains('/').then(|| TimeZone::get(name.trim_matches(['[', ']'])).ok())?;
    };
    let Some(digits) = shift.get(1..).map(|digits| digits.replace(':', "")) else {
        return Some(TimeZone::fixed(Offset::from_hours(hours).ok()?));
    };
    let number = i32::from(digits.parse::<u16>().ok().filter(|_| hours == 0)?);
    let minutes = if digits.len() <= 2 { number * 60 } else { number / 100 * 60 + number % 100 };
    Some(TimeZone::fixed(Offset::from_seconds(if shift.starts_with('-') { -60 } else { 60 } * minutes).ok()?))
}

/// `2021-241`, `2021-W34-7`, `2021Q3` or `Q3 2021`, in lower case. A week or a quarter is its first day.
fn numbered_date(text: &str) -> Option<civil::Date> {
    let text = match text.split_at_checked(2) {
        Some((quarter, year)) if quarter.starts_with('q') => Cow::from(format!("{}{quarter}", year.get(1..)?)),
        _ => text.into(),
    };
    let (year, rest) = text.split_at_checked(4).filter(|(year, _)| year.bytes().all(|byte| byte.is_ascii_digit()))?;
    let (year, is_separated) = (year.parse().ok()?, rest.starts_with(['-', '/']));
    let digit = |digit: u8| digit.is_ascii_digit().then(|| (digit - b'0') as i8);
    match *rest.strip_prefix(['-', '/', ' ']).unwrap_or(rest).as_bytes() {
        [b'q', quarter @ b'1'..=b'4'] => civil::Date::new(year, 3 * digit(quarter)? - 2, 1).ok(),
        [b'w', tens, ones, ref day @ ..] => {
            let day = match *day {
                [] => 1,
                [day] | [b'-', day] => digit(day)?,
                _ => return None,
            };
            let weekday = civil::Weekday::from_monday_one_offset(day).ok()?;
            Some(civil::ISOWeekDate::new(year, 10 * digit(tens)? + digit(ones)?, weekday).ok()?.date())
        }
        [_, _, _] if is_separated && rest[1..].bytes().all(|byte| byte.is_ascii_digit()) => {
            civil::Date::new(year, 1, 1).ok()?.with().day_of_year(rest[1..].parse().ok()?).build().ok()
        }
        _ => None,
    }
}

fn calendar_date(text: &str, order: Option<DateOrder>) -> Option<civil::Date> {
    let lower = text.to_ascii_lowercase();
    if let Some(date) = numbered_date(lower.trim()) {
        return Some(date);
    }
    let abbreviates =
        |names: &[&str], word: &str| names.iter().position(|name| word.len() >= 3 && name.starts_with(word));
    let words = lower
        .split([' ', '/', '-', '.', ',', '\u{A0}', '\u{202F}'])
        .filter(|word| !word.is_empty() && *word != "at" && abbreviates(&WEEKDAYS, word).is_none());
    let (names, numbers): (Vec<&str>, Vec<&str>) = words.partition(|word| abbreviates(&MONTHS, word).is_some());
    let named = names.first().and_then(|name| abbreviates(&MONTHS, name)).map(|month| (month + 1).to_string());
    let (year, month, day) = match (named.as_deref(), &numbers[..]) {
        _ if names.len() > 1 => return None,
        (Some(month), &[year, day]) if year.len() == 4 => (year, month, day),
        (Some(month), &[year]) if year.len() == 4 => (year, month, "1"),
        (None, &[month, year]) if year.len() == 4 && month.len() <= 2 && lower.contains('/') => (year, month, "1"),
        (Some(month), &[day, year]) => (year, month, day.trim_end_matches(['s', 't', 'n', 'd', 'r', 'h'])),
        (None, &[digits]) if compact(digits).is_some() && digits.len() == 8 => {
            (&digits[..4], &digits[4..6], &digits[6..])
        }
        (None, &[year, month])
            if year.len() == 4 && month.len() <= 2 && lower.contains('-') && !lower.starts_with('-') =>
        {
            (year, month, "1")
        }
        (None, &[year, month, day]) if year.len() == 4 => (year, month, day),
        // Dots are written only where the day comes first.
        (None, &[a, b, year]) => match order.or((lower.contains('.') || a == b).then_some(DateOrder::DayFirst))? {
            DateOrder::DayFirst => (year, b, a),
            DateOrder::MonthFirst => (year, a, b),
            DateOrder::YearFirst => (a, b, year),
        },
        _ => return None,
    };
    let year = match (year.len(), year.parse::<i16>().ok()?) {
        (4, year) => year,
        // As spreadsheets and POSIX do.
        (2, year) => year + if year < 69 { 2000 } else { 1900 },
        _ => return None,
    };
    civil::Date::new(year, month.parse().ok()?, day.parse().ok()?).ok()
}
