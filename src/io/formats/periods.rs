//! Converts pandas' periods, such as months or weeks, to the times at which they start.
//!
//! Arrow stores a period as an integer that counts periods from about 1 January 1970. Times are in ticks, which are
//! nanoseconds: `UNIT` ticks make a second.

use crate::data::{DAY, UNIT, months_later};
use arrow_schema::Field;

const WEEKDAYS: [&str; 7] = ["MON", "TUE", "WED", "THU", "FRI", "SAT", "SUN"];
const MONTHS: [&str; 12] = ["JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC"];

/// Period number `n` starts `n × length + offset` months, or ticks, after the start of 1970.
#[derive(Clone, Copy)]
pub(super) enum Frequency {
    Months { length: i128, offset: i128 },
    Ticks { length: i128, offset: i128 },
    Unknown,
}

impl Frequency {
    /// `None` for a column of anything but periods.
    pub fn of(field: &Field) -> Option<Self> {
        let metadata = field.metadata();
        metadata.get("ARROW:extension:name").filter(|name| *name == "pandas.period")?;
        let settings: serde_json::Value = serde_json::from_str(metadata.get("ARROW:extension:metadata")?).ok()?;
        // A multiple does not change the numbering: periods of `2M` are still numbered in months.
        let code = settings["freq"].as_str()?.trim_start_matches(|letter: char| letter.is_ascii_digit());
        // A suffix, as in `Y-JUN` or `W-FRI`, names the month that ends the year or the day that ends the week. The
        // default is December or Sunday.
        let (unit, end) = code.split_once('-').unwrap_or((code, ""));
        let position_in =
            |names: &[&str]| names.iter().position(|name| *name == end).unwrap_or(names.len() - 1) as i128;
        let ticks = |length: i128| Self::Ticks { length, offset: 0 };
        Some(match unit {
            // December has the index 11, so a year that ends in December has the offset 0.
            "Y" | "A" => Self::Months { length: 12, offset: position_in(&MONTHS) - 11 },
            "Q" => Self::Months { length: 3, offset: position_in(&MONTHS) - 11 },
            "M" => Self::Months { length: 1, offset: 0 },
            // For weeks that end on a Sunday, week 0 starts on Monday 22 December 1969, which is 10 days before 1970.
            // Weeks that end on Monday to Saturday start 1 to 6 days later.
            "W" => Self::Ticks { length: 7 * DAY, offset: ((position_in(&WEEKDAYS) + 1) % 7 - 10) * DAY },
            "D" => ticks(DAY),
            "h" | "H" => ticks(3600 * UNIT),
            "min" | "T" => ticks(60 * UNIT),
            "s" | "S" => ticks(UNIT),
            "ms" | "L" => ticks(1_000_000),
            "us" | "U" => ticks(1000),
            "ns" | "N" => ticks(1),
            _ => Self::Unknown,
        })
    }

    /// The start of a period, in ticks since 1970.
    pub fn start(self, number: i64) -> Option<i128> {
        match self {
            Self::Months { length, offset } => Some(months_later(0, i128::from(number) * length + offset)),
            Self::Ticks { length, offset } => Some(i128::from(number) * length + offset),
            Self::Unknown => None,
        }
    }
}
