//! The unit of numeric times, from their header or their size.

use crate::data::UNIT;
use crate::io::binding::columns::words;
use crate::io::formats::rows::Header;
use std::ops::Range;

const SECOND: i64 = UNIT as i64;
const SPELLINGS: [(i64, &[&str]); 7] = [
    (1, &["ns", "nsec", "nanos", "nanoseconds"]),
    (1000, &["us", "µs", "μs", "usec", "micros", "microseconds"]),
    (1_000_000, &["ms", "msec", "millis", "milliseconds"]),
    (SECOND, &["s", "sec", "secs", "seconds"]),
    (60 * SECOND, &["min", "mins", "minutes"]),
    (3600 * SECOND, &["h", "hr", "hrs", "hours"]),
    (86_400 * SECOND, &["d", "days"]),
];
/// From 1979 to 2103. Smaller numbers more often count from a recording's own start.
const EPOCH_SECONDS: Range<f64> = 3e8..4.2e9;

/// The ticks in the unit that a column's annotation gives, as in `time [ms]`, or that its name ends with, as in
/// `elapsed_seconds`. Only an annotation may be singular, since `hour` and `julian_day` name parts of a date.
pub(crate) fn of_column(header: &Header, column: usize) -> Option<i64> {
    let ticks_in = |word: &str| SPELLINGS.iter().find(|(_, spellings)| spellings.contains(&word)).map(|unit| unit.0);
    let annotation = header.annotation(column).to_lowercase();
    let words = words(&header.names[column]);
    let last_word = words.last().filter(|last| words.len() > 1 || last.len() > 3);
    ticks_in(&annotation)
        .or_else(|| ticks_in(&format!("{annotation}s")).filter(|_| annotation.len() > 2))
        .or_else(|| ticks_in(last_word?))
}

/// The ticks in the unit in which a number is a plausible time since 1970.
pub(crate) fn of_epoch(number: f64) -> Option<i64> {
    SPELLINGS[..4].iter().map(|&(ticks, _)| ticks).find(|&ticks| EPOCH_SECONDS.contains(&(number * ticks as f64 / 1e9)))
}
