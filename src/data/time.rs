//! Parses and prints times, which are stored in fixed point so that no input loses precision.
//!
//! A time is a 128-bit count of ticks. A tick is a nanosecond, or a billionth of the unit of a plain number.

use super::clock::{Clock, rescaled};
use crate::error::quoted;
use crate::{Error, Result};
use jiff::Timestamp;
use std::fmt;
use std::str::FromStr;

/// Ticks in a second, or in one unit of a plain number.
pub(crate) const UNIT: i128 = 1_000_000_000;
pub(crate) const DAY: i128 = 86_400 * UNIT;
/// The largest magnitude of a time. It leaves room to add and multiply times without overflow.
pub(crate) const MAX_TICKS: i128 = 10i128.pow(32);

/// A fixed unit of time.
pub(super) struct SpanUnit {
    pub symbol: &'static str,
    pub plural: &'static str,
    pub ticks: i128,
}

/// The units in which a duration can be given, from the longest to the shortest.
pub(super) const SPAN_UNITS: [SpanUnit; 8] = [
    SpanUnit { symbol: "w", plural: "weeks", ticks: 7 * DAY },
    SpanUnit { symbol: "d", plural: "days", ticks: DAY },
    SpanUnit { symbol: "h", plural: "hours", ticks: 3600 * UNIT },
    SpanUnit { symbol: "min", plural: "minutes", ticks: 60 * UNIT },
    SpanUnit { symbol: "s", plural: "seconds", ticks: UNIT },
    SpanUnit { symbol: "ms", plural: "milliseconds", ticks: 1_000_000 },
    SpanUnit { symbol: "us", plural: "microseconds", ticks: 1000 },
    SpanUnit { symbol: "ns", plural: "nanoseconds", ticks: 1 },
];

/// Parses a decimal number to the nearest tick. Going through a float would keep only 16 of its digits.
pub(crate) fn parse_ticks(text: &[u8]) -> Option<i128> {
    let (negative, text) = match text {
        [b'-', rest @ ..] => (true, rest),
        [b'+', rest @ ..] | rest => (false, rest),
    };
    let (digits, exponent) = match text.iter().position(|byte| matches!(byte, b'e' | b'E')) {
        Some(mark) => (&text[..mark], i32::from(str::from_utf8(&text[mark + 1..]).ok()?.parse::<i16>().ok()?)),
        None => (text, 0),
    };

    // The result is `mantissa × 10^shift` ticks. The shift starts 9 above the exponent, since a unit has 10⁹ ticks.
    let mut mantissa = 0i128;
    let mut shift = exponent + 9;
    let mut past_point = false;
    let mut has_digits = false;
    for &byte in digits {
        match byte {
            b'.' if !past_point => past_point = true,
            b'0'..=b'9' if mantissa < MAX_TICKS => {
                mantissa = mantissa * 10 + i128::from(byte - b'0');
                has_digits = true;
                shift -= i32::from(past_point);
            }
            // The mantissa is full, so further digits only change the magnitude.
            b'0'..=b'9' => shift += i32::from(!past_point),
            _ => return None,
        }
    }
    let ticks = match 10i128.checked_pow(shift.unsigned_abs()) {
        Some(scale) if shift >= 0 => mantissa.checked_mul(scale)?,
        Some(scale) => (mantissa + scale / 2) / scale,
        // The power of ten has overflowed. Dividing by it gives 0, and multiplying by it is out of range.
        None if shift < 0 => 0,
        None => return None,
    };
    if !has_digits || ticks > MAX_TICKS {
        return None;
    }
    Some(if negative { -ticks } else { ticks })
}

/// A fast path for the commonest layout, `2021-08-29T12:00:00Z`. The seconds and the `Z` are optional, and the `T` may
/// be a space.
#[inline]
fn parse_common_iso(text: &[u8]) -> Option<i128> {
    let ([_, _, _, _, b'-', _, _, b'-', _, _, b'T' | b' ', _, _, b':', _, _], rest) = text.split_first_chunk()? else {
        return None;
    };
    #[inline(always)]
    fn two_digits(text: &[u8], at: usize) -> Option<i8> {
        // A byte below `0` wraps round to a large number, so one comparison tests for a digit.
        let (tens, ones) = (text[at].wrapping_sub(b'0'), text[at + 1].wrapping_sub(b'0'));
        if tens < 10 && ones < 10 { Some((10 * tens + ones) as i8) } else { None }
    }
    let second = match rest {
        [] | [b'Z'] => 0,
        // The seconds start at byte 17 of the whole text.
        [b':', _, _] | [b':', _, _, b'Z'] => two_digits(text, 17)?,
        _ => return None,
    };
    let year = 100 * i16::from(two_digits(text, 0)?) + i16::from(two_digits(text, 2)?);
    let (month, day) = (two_digits(text, 5)?, two_digits(text, 8)?);
    let (hour, minute) = (two_digits(text, 11)?, two_digits(text, 14)?);
    let civil = jiff::civil::DateTime::new(year, month, day, hour, minute, second, 0).ok()?;
    Some(i128::from(jiff::tz::Offset::UTC.to_timestamp(civil).ok()?.as_second()) * UNIT)
}

/// Prints ticks as a decimal number of units, without trailing zeros.
pub(super) fn decimal(ticks: i128) -> String {
    let text = format!("{}{}.{:09}", if ticks < 0 { "-" } else { "" }, ticks.abs() / UNIT, ticks.abs() % UNIT);
    text.trim_end_matches('0').trim_end_matches('.').to_owned()
}

/// A date, or a plain number such as a step or seconds since a recording began.
///
/// ```
/// use georidge::Time;
///
/// let landfall: Time = "2021-08-29T16:55Z".parse()?;
/// assert_eq!(landfall.to_string(), "2021-08-29T16:55:00Z");
/// assert_eq!(Time::from(12).to_string(), "12");
/// # Ok::<(), georidge::Error>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Time {
    pub(crate) ticks: i128,
    pub(crate) is_date: bool,
}

impl Time {
    /// The instant this many nanoseconds after the start of 1970, UTC.
    pub fn from_unix_nanoseconds(nanoseconds: i64) -> Self {
        Self { ticks: nanoseconds.into(), is_date: true }
    }

    /// A plain number, kept to nine decimals.
    pub fn from_number(number: f64) -> Result<Self> {
        // `zmij` prints the shortest decimal that identifies the float, so 0.1 becomes exactly 10⁸ ticks.
        match parse_ticks(zmij::Buffer::new().format(number).as_bytes()) {
            Some(ticks) => Ok(Self { ticks, is_date: false }),
            None => Err(Error::data(format!("{number} is not a usable time"))),
        }
    }

    /// The number itself, or for a date its seconds since 1970.
    pub fn as_number(self) -> f64 {
        // The whole units are converted apart from the fraction, so that a large whole number stays exact.
        (self.ticks / UNIT) as f64 + (self.ticks % UNIT) as f64 / 1e9
    }

    /// Converts a time that a dataset stores as `ticks` to the time that results show. The dataset's `clock` says what
    /// its times are. If they count a known unit, such as milliseconds, the result is a plain number in that unit.
    pub(crate) fn on(clock: Clock, ticks: i128) -> Self {
        // `Counts` is such a clock, `unit()` is its unit in ticks, and `rescaled(a, b, c)` is `a × b / c`, rounded.
        let ticks = if let Clock::Counts { .. } = clock { rescaled(ticks, UNIT, clock.unit()) } else { ticks };
        Self { ticks, is_date: clock == Clock::Dates }
    }

    /// Whether this time can be compared with the times of a dataset that has this clock. A date needs a clock that
    /// counts from 1970. A plain number suits every clock except one whose times are written as dates.
    pub(crate) fn suits(self, clock: Clock) -> bool {
        if self.is_date { clock.is_dated() } else { clock != Clock::Dates }
    }

    /// The inverse of [`on`](Self::on).
    pub(crate) fn ticks_on(self, clock: Clock) -> i128 {
        if self.is_date { self.ticks } else { rescaled(self.ticks, clock.unit(), UNIT) }
    }

    pub(crate) fn year(self) -> Option<i32> {
        if !self.is_date {
            return None;
        }
        let instant = Timestamp::from_nanosecond(self.ticks).ok()?;
        Some(jiff::tz::Offset::UTC.to_datetime(instant).year().into())
    }

    /// An ISO 8601 date or instant. Without a zone it is UTC.
    #[inline]
    pub(crate) fn parse_iso(text: &[u8]) -> Option<i128> {
        parse_common_iso(text).or_else(|| Self::parse_any_iso(text))
    }

    fn parse_any_iso(text: &[u8]) -> Option<i128> {
        let pieces = jiff::fmt::temporal::DateTimeParser::new().parse_pieces(text).ok()?;
        let civil = pieces.date().to_datetime(pieces.time().unwrap_or_default());
        // A named zone, as in `[Europe/Paris]`, is used only if the text has no numeric offset.
        let instant = match (pieces.to_numeric_offset(), pieces.time_zone_annotation()) {
            (None, Some(_)) => pieces.to_time_zone().ok()??.to_timestamp(civil),
            (offset, _) => offset.unwrap_or(jiff::tz::Offset::UTC).to_timestamp(civil),
        };
        instant.ok().map(Timestamp::as_nanosecond)
    }
}

impl From<i64> for Time {
    fn from(number: i64) -> Self {
        Self { ticks: i128::from(number) * UNIT, is_date: false }
    }
}

impl FromStr for Time {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let bytes = text.trim().as_bytes();
        // Numbers are tried first, so 20210829 is a number and not a date.
        if let Some(ticks) = parse_ticks(bytes) {
            return Ok(Self { ticks, is_date: false });
        }
        if let Some(ticks) = Self::parse_iso(bytes) {
            return Ok(Self { ticks, is_date: true });
        }
        Err(Error::usage(format!(
            "{} is neither a number nor a date like 2021-08-29 or 2021-08-29T12:00Z",
            quoted(text)
        )))
    }
}

impl fmt::Display for Time {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        match Timestamp::from_nanosecond(self.ticks) {
            Ok(instant) if self.is_date => instant.fmt(out),
            // A date beyond the calendar's range is printed as its seconds since 1970.
            _ => out.write_str(&decimal(self.ticks)),
        }
    }
}
