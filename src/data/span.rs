//! Parses durations as users type them, and converts them to ticks, the integer unit of a dataset's clock.
//!
//! A tick is a nanosecond, or a billionth of the time column's unit if that is unknown. `UNIT` is 10⁹ ticks. A clock
//! says what a dataset's times are: dates, counts of a known unit, or plain numbers.

use super::clock::rescaled;
use super::months::{MONTH, MONTH_SLACK};
use super::time::{MAX_TICKS, SPAN_UNITS};
use super::{Clock, DAY, Schema, UNIT, parse_ticks};
use crate::error::quoted;
use crate::message::TIME_UNIT;
use crate::{Error, Result};
use std::fmt;
use std::str::FromStr;

/// The longest calendar duration in months, which is 10,000 years.
const MAX_MONTHS: i128 = 120_000;

/// A positive duration: `6h`, `0.1s`, `1d`, `3mo`, or a bare number in the time column's own unit.
///
/// The fixed units are `w`, `d`, `h`, `min`, `s`, `ms`, `us` and `ns`. Whole numbers of `mo` and `y`
/// follow the calendar. It prints as it was typed.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Span {
    text: String,
    /// The duration in nanoseconds, with months at their mean length. For a bare number, it is that number times 10⁹.
    ticks: i128,
    measure: Measure,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Measure {
    /// A number without a unit.
    Bare,
    /// A unit of fixed length, which has this many ticks.
    Fixed(i128),
    /// Calendar months or years.
    Months,
}

impl Span {
    /// The duration in ticks of `clock`, with months at their mean length. Fails if its unit makes no sense on that
    /// clock.
    pub(crate) fn ticks_on(&self, clock: Clock) -> Result<i128> {
        let reason = match (clock, self.measure) {
            (Clock::Dates, Measure::Bare) => format!("the times are dates, so {self} needs a unit, as in {self}h"),
            // A bare number counts the time column's units: `rescaled(a, b, c)` is `a × b / c`, rounded. The result is
            // at least one tick, so that the duration stays positive.
            (_, Measure::Bare) => return Ok(rescaled(self.ticks, clock.unit(), UNIT).clamp(1, MAX_TICKS)),
            // If the data's times are plain numbers, a duration in seconds is accepted, and `unit_warning` reports that
            // they were taken as seconds. Any other unit is refused.
            (Clock::Numbers, measure) if measure != Measure::Fixed(UNIT) => {
                format!("the times are plain numbers, so give {self} as a bare number in their unit")
            }
            (_, Measure::Months) if !clock.is_dated() => {
                format!("the times are {}, which have no calendar for {self}", clock.describe())
            }
            _ => return Ok(self.ticks),
        };
        Err(Error::usage(reason))
    }

    /// An upper bound on the duration in ticks, whenever it starts. The number of ticks can vary in two cases. Calendar
    /// months differ in length on an ordinary clock. And if the schema is `in_months`, time was warped to make all
    /// months equally long, so a fixed duration covers more ticks in a short month.
    pub(crate) fn most_ticks(&self, schema: &Schema) -> Result<i128> {
        let ticks = self.ticks_on(schema.clock)?;
        // `MONTH_SLACK` is the most by which any run of calendar months differs from as many mean months. For short
        // durations, the longest month (31 days) or the shortest (28 days) gives a tighter bound.
        Ok(match (self.months(), schema.in_months) {
            (Some(months), false) => (ticks + MONTH_SLACK).min(months * 31 * DAY),
            (None, true) => (ticks + MONTH_SLACK).min(rescaled(ticks, MONTH, 28 * DAY)),
            _ => ticks,
        })
    }

    pub(crate) fn is_bare(&self) -> bool {
        self.measure == Measure::Bare
    }

    /// The number of calendar months, if the duration was given in months or years.
    pub(crate) fn months(&self) -> Option<i128> {
        if self.measure == Measure::Months { Some(self.ticks / MONTH) } else { None }
    }

    /// A warning, if one of the spans has a unit and the clock has none.
    pub(crate) fn unit_warning<'a>(spans: impl IntoIterator<Item = &'a Self>, clock: Clock) -> Option<String> {
        let span = spans.into_iter().find(|span| clock == Clock::Numbers && !span.is_bare())?;
        Some(format!(
            "the times are numbers of unknown unit, and are taken as seconds for {span}; \
             give a bare number in their own unit, or {TIME_UNIT}"
        ))
    }
}

impl FromStr for Span {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let text = text.trim();
        let number = text.trim_end_matches(char::is_alphabetic);
        let (unit, measure) = match text[number.len()..].to_lowercase().as_str() {
            "" => (Some(UNIT), Measure::Bare),
            "mo" => (Some(MONTH), Measure::Months),
            "y" => (Some(12 * MONTH), Measure::Months),
            symbol => {
                let unit = SPAN_UNITS.iter().find(|known| known.symbol == symbol).map(|known| known.ticks);
                (unit, Measure::Fixed(unit.unwrap_or(0)))
            }
        };
        // `parse_ticks` gives the number times `UNIT`. An unknown symbol has no `unit`, which gives `None` here.
        let ticks = parse_ticks(number.trim().as_bytes()).and_then(|ticks| Some(ticks.checked_mul(unit?)? / UNIT));
        match ticks.filter(|&ticks| ticks > 0) {
            // `MONTH` is the mean length of a month in ticks.
            Some(ticks) if measure == Measure::Months && (ticks % MONTH != 0 || ticks / MONTH > MAX_MONTHS) => {
                Err(Error::usage(format!("{} is not a whole number of months, up to {MAX_MONTHS}", quoted(text))))
            }
            Some(ticks) => Ok(Self { text: text.into(), ticks, measure }),
            None => Err(Error::usage(format!(
                "{} is not a positive duration like 6h, 0.1s, 30min, 1d, 3mo or a bare number",
                quoted(text)
            ))),
        }
    }
}

impl fmt::Display for Span {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.write_str(&self.text)
    }
}
