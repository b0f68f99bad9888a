//! The kinds of time axis that a dataset can have, and how durations on each are printed.
//!
//! Times are stored as integer ticks. A tick is a nanosecond, or a billionth of the data's unit if that is unknown. So
//! `UNIT`, which is 10⁹ ticks, is one second or one such unknown unit.

use super::DAY;
use super::time::{SPAN_UNITS, SpanUnit, UNIT, decimal};
use serde::{Deserialize, Serialize};

/// What a dataset's times mean.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Clock {
    /// Instants, counted from 1970 in UTC.
    Dates,
    /// Seconds since the start of a recording, without a date.
    Seconds,
    /// Numbers in a unit that the file does not state.
    Numbers,
    /// Numbers in a known unit that is `unit` ticks long, such as milliseconds. Results are written in the same unit.
    /// `since_1970` says whether 0 is the start of 1970 rather than the start of a recording.
    Counts { unit: i64, since_1970: bool },
}

/// `ticks × numerator / denominator`, rounded, and computed so that the intermediate product does not overflow.
pub(crate) fn rescaled(ticks: i128, numerator: i128, denominator: i128) -> i128 {
    // Division truncates towards zero, so half the denominator is added with the sign of `ticks` to round.
    let remainder = (ticks % denominator * numerator + ticks.signum() * denominator / 2) / denominator;
    (ticks / denominator).saturating_mul(numerator).saturating_add(remainder)
}

impl Clock {
    /// What the times are, for messages: for example "dates" or "milliseconds since 1970".
    pub fn describe(self) -> String {
        match self {
            Self::Dates => "dates".into(),
            Self::Seconds => "seconds".into(),
            Self::Numbers => "plain numbers".into(),
            Self::Counts { unit, since_1970 } => {
                let name =
                    SPAN_UNITS.iter().find(|known| known.ticks == unit.into()).map_or("ticks", |known| known.plural);
                format!("{name}{}", if since_1970 { " since 1970" } else { "" })
            }
        }
    }

    /// Whether the ticks count from 1970, so that a time has a calendar date and a time of day.
    pub fn is_dated(self) -> bool {
        matches!(self, Self::Dates | Self::Counts { since_1970: true, .. })
    }

    /// The ticks in one unit of the time column.
    pub fn unit(self) -> i128 {
        if let Self::Counts { unit, .. } = self { unit.into() } else { UNIT }
    }

    /// Whether the clock's unit is one of the known units of time. In a damaged model file it may not be.
    pub fn is_valid(self) -> bool {
        SPAN_UNITS.iter().any(|known| known.ticks == self.unit())
    }

    /// Whether the ticks of two clocks can be compared without conversion.
    pub fn matches(self, other: Self) -> bool {
        match (self, other) {
            // Dates can be compared only with times that count from 1970.
            (Self::Dates, other) | (other, Self::Dates) => other.is_dated(),
            // A plain number has `UNIT` ticks per unit, so the other clock's unit must have as many.
            (Self::Numbers, other) | (other, Self::Numbers) => other.unit() == UNIT,
            // The remaining clocks all store nanoseconds.
            _ => true,
        }
    }

    /// Prints a duration in the unit that a person would choose: `120h` for five days of six-hourly data, but `5d` if
    /// the sampling `step` is whole days.
    pub fn friendly_span(self, ticks: i128, step: i128) -> String {
        if self == Self::Numbers {
            // `decimal` prints `ticks / UNIT`, without trailing zeros.
            return decimal(ticks);
        }
        // The first unit that suits is used, from days down to microseconds. Days suit a whole number of days that is
        // over a week, or any whole number if the step is whole days too.
        let suits = |unit: &&SpanUnit| match unit.ticks {
            DAY => ticks % DAY == 0 && (ticks > 7 * DAY || step % DAY == 0),
            // Seconds and smaller units may have decimals, while hours and minutes must be whole.
            ..=UNIT => ticks >= unit.ticks,
            _ => ticks % unit.ticks == 0,
        };
        // `SPAN_UNITS` lists the units of time from weeks down to nanoseconds.
        let [_weeks, units @ .., nanoseconds] = &SPAN_UNITS;
        let unit = units.iter().find(suits).unwrap_or(nanoseconds);
        format!("{}{}", decimal(rescaled(ticks, UNIT, unit.ticks)), unit.symbol)
    }

    /// Prints a duration for machine-readable output: in the time column's own unit if that column holds numbers, and
    /// otherwise in seconds. For dates, whole hours or minutes are preferred.
    pub fn span_text(self, ticks: i128) -> String {
        let [_weeks, _days, hours, minutes, ..] = &SPAN_UNITS;
        let whole_unit = [hours, minutes].into_iter().find(|unit| ticks % unit.ticks == 0);
        match (self, whole_unit) {
            (Self::Numbers | Self::Counts { .. }, _) => decimal(rescaled(ticks, UNIT, self.unit())),
            (Self::Dates, Some(unit)) => format!("{}{}", ticks / unit.ticks, unit.symbol),
            _ => format!("{}s", decimal(ticks)),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn durations_are_printed_in_the_unit_that_a_person_would_choose() {
        let nanoseconds = Clock::Counts { unit: 1, since_1970: true };
        for (clock, ticks, step, expected) in [
            (nanoseconds, 50_000_000, 50_000_000, "50ms"),
            (Clock::Seconds, 33_330_000, 33_330_000, "33.33ms"),
            (Clock::Seconds, 90 * UNIT, UNIT, "90s"),
            (Clock::Dates, 140 * DAY, 7 * DAY, "140d"),
            (Clock::Dates, DAY, DAY, "1d"),
            (Clock::Dates, 5 * DAY, DAY / 4, "120h"),
            (Clock::Dates, 600 * UNIT, UNIT, "10min"),
            (Clock::Numbers, 120 * UNIT, UNIT, "120"),
        ] {
            assert_eq!(clock.friendly_span(ticks, step), expected);
        }
    }
}
