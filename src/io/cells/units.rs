//! Finds the unit of numeric times, from their column's header or from their magnitude. A unit is returned as its
//! length in ticks, which are nanoseconds.

use crate::data::UNIT;
use crate::io::binding::columns::words;
use crate::io::formats::rows::Header;
use std::ops::Range;

const SECOND: i64 = UNIT as i64;
/// The length of each unit, with the words for it. The two spellings `µs` differ: one has the micro sign, the other a
/// Greek mu.
const SPELLINGS: [(i64, &[&str]); 7] = [
    (1, &["ns", "nsec", "nanos", "nanoseconds"]),
    (1000, &["us", "µs", "μs", "usec", "micros", "microseconds"]),
    (1_000_000, &["ms", "msec", "millis", "milliseconds"]),
    (SECOND, &["s", "sec", "secs", "seconds"]),
    (60 * SECOND, &["min", "mins", "minutes"]),
    (3600 * SECOND, &["h", "hr", "hrs", "hours"]),
    (86_400 * SECOND, &["d", "days"]),
];
/// The seconds since 1970 that are plausible as dates, from 1979 to 2103. A smaller number more often counts from the
/// start of a recording.
const EPOCH_SECONDS: Range<f64> = 3e8..4.2e9;

fn ticks_in(word: &str) -> Option<i64> {
    SPELLINGS.iter().find(|(_, spellings)| spellings.contains(&word)).map(|&(ticks, _)| ticks)
}

/// The unit that a column's annotation gives, as in `time [ms]`, or that its name ends with, as in `elapsed_seconds`.
pub(crate) fn of_column(header: &Header, column: usize) -> Option<i64> {
    let annotation = header.annotation(column).to_lowercase();
    if let Some(ticks) = ticks_in(&annotation) {
        return Some(ticks);
    }
    // An annotation may be singular, as in `time (millisecond)`. A column's name must be plural, because a column
    // called `hour` usually holds the hour of a date, not a count of hours.
    if annotation.len() > 2
        && let Some(ticks) = ticks_in(&format!("{annotation}s"))
    {
        return Some(ticks);
    }
    match &words(&header.names[column])[..] {
        // A short name on its own, such as `s` or `min`, may mean anything.
        [only] if only.len() <= 3 => None,
        words => ticks_in(words.last()?),
    }
}

/// The unit, among ns, µs, ms and s, that makes `number` a plausible time since 1970.
pub(crate) fn of_epoch(number: f64) -> Option<i64> {
    [1, 1000, 1_000_000, SECOND].into_iter().find(|&ticks| EPOCH_SECONDS.contains(&(number * ticks as f64 / 1e9)))
}
