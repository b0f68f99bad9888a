//! The kinds of time axis that a dataset can have, and how durations on each are printed.
//!
//! Times are stored as integer ticks. A tick is a nanosecond, or a billionth of the data's unit if that is unknown.

use super::DAY;
use super::time::{SPAN_UNITS, SpanUnit, UNIT, decimal};
use serde::{Deserialize, Serialize};

/// What a dataset's times mean.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Clock {
    /// Instants, counted from 1970 in UTC.
    Dates,
    /// Seconds from a recording's own zero.
    Seconds,
    /// Numbers in a unit that the file does not state.
    Numbers,
    /// Numbers that each count `unit` ticks, and are written back in that unit.
    Counts { unit: i64, since_1970: bool },
}

/// `ticks × numerator / denominator`, rounded, and computed so that the intermediate product does not overflow.
pub(crate) fn rescaled(ticks: i128, numerator: i128, denominator: i128) -> i128 {
    let remainder = (ticks % denominator * numerator + ticks.signum() * denominator / 2) / denominator;
    (ticks / denominator).saturating_mul(numerator).saturating_add(remainder)
}

impl Clock {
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

    /// Whether its ticks count from 1970, so that they have a season and an hour.
    pub fn is_dated(self) -> bool {
        matches!(self, Self::Dates | Self::Counts { since_1970: true, .. })
    }

    /// The ticks in one unit of the time column.
    pub fn unit(self) -> i128 {
        if let Self::Counts { unit, .. } = self { unit.into() } else { UNIT }
    }

    /// Whether the unit is a known one, which a damaged model file might violate.
    pub fn is_valid(self) -> bool {
        SPAN_UNITS.iter().any(|known| known.ticks == self.unit())
    }

    /// Whether the ticks of two clocks can be compared without conversion.
    pub fn matches(self, other: Self) -> bool {
        match (self, other) {
            (Self::Dates, other) | (other, Self::Dates) => other.is_dated(),
            (Self::Numbers, other) | (other, Self::Numbers) => other.unit() == UNIT,
            _ => true,
        }
    }

    /// Prints a duration in the unit that a person would choose: `120h` for five days of six-hourly data, but `5d` if
    /// the sampling `step` is whole days.
    pub fn friendly_span(self, ticks: i128, step: i128) -> String {
        if self == Self::Numbers {
            return decimal(ticks);
        }
        let suits = |unit: &&SpanUnit| match unit.ticks {
            DAY => ticks % DAY == 0 && (ticks > 7 * DAY || step % DAY == 0),
            // Seconds and smaller units may have decimals, while hours and minutes must be whole.
            ..=UNIT => ticks >= unit.ticks,
            _ => ticks % unit.ticks == 0,
        };
        let [_weeks, units @ .., nanoseconds] = &SPAN_UNITS;
        let unit = units.iter().find(suits).unwrap_or(nanoseconds);
        format!("{}{}", decimal(rescaled(ticks, UNIT, unit.ticks)), unit.symbol)
    }

    /// Prints a duration for machine-readable output: in the time column's own unit, or else in hours, minutes or
    /// seconds.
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
    fn people_get_durations_in_their_own_units() {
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
