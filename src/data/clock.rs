//! What a series' times mean.

use super::DAY;
use super::time::{SPAN_UNITS, SpanUnit, UNIT, decimal};
use serde::{Deserialize, Serialize};

/// Ticks are nanoseconds on every clock but `Numbers`, where they are billionths of its own unit.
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

/// `ticks × numerator / denominator`, where the plain product would overflow.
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

    /// The ticks in a bare number.
    pub fn unit(self) -> i128 {
        if let Self::Counts { unit, .. } = self { unit.into() } else { UNIT }
    }

    pub fn is_valid(self) -> bool {
        SPAN_UNITS.iter().any(|known| known.ticks == self.unit())
    }

    /// Whether the ticks of both can be compared as they are.
    pub fn matches(self, other: Self) -> bool {
        match (self, other) {
            (Self::Dates, other) | (other, Self::Dates) => other.is_dated(),
            (Self::Numbers, other) | (other, Self::Numbers) => other.unit() == UNIT,
            _ => true,
        }
    }

    /// A duration in the unit that a person would choose. Days are for more than a week, or where the `step` is in days.
    pub fn friendly_span(self, ticks: i128, step: i128) -> String {
        if self == Self::Numbers {
            return decimal(ticks);
        }
        let suits = |unit: &&SpanUnit| match unit.ticks {
            DAY => ticks % DAY == 0 && (ticks > 7 * DAY || step % DAY == 0),
            ..=UNIT => ticks >= unit.ticks,
            _ => ticks % unit.ticks == 0,
        };
        let [_weeks, units @ .., nanoseconds] = &SPAN_UNITS;
        let unit = units.iter().find(suits).unwrap_or(nanoseconds);
        format!("{}{}", decimal(rescaled(ticks, UNIT, unit.ticks)), unit.symbol)
    }

    /// A duration as programs get it: in the time column's own unit, or else in hours, minutes or seconds.
    pub fn span_text(self, ticks: i128) -> String {
        match (self, SPAN_UNITS[2..4].iter().find(|unit| ticks % unit.ticks == 0)) {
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
