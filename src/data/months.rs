//! Calendar months as a regular time step.
//!
//! Monthly data are unevenly spaced. So time is warped piecewise linearly ("stretched") until all months are equally
//! long, and the rest of the program sees a regular clock. Times count in ticks, which are nanoseconds since 1970.

use super::{DAY, Dataset, Schema, Series, UNIT};
use jiff::tz::Offset;
use jiff::{Timestamp, civil};
use std::collections::BTreeMap;
use std::sync::Arc;

/// The mean Gregorian month. With this length, stretched times stay in their season.
pub(crate) const MONTH: i128 = 2_629_746 * UNIT;
/// The most by which `n` consecutive calendar months differ from `n` mean months, for any `n`.
pub(crate) const MONTH_SLACK: i128 = 5 * DAY;
const SHORTEST_MONTH: i128 = 28 * DAY;
/// Data are monthly if this share of their spacings is whole months.
const MONTHLY_SHARE: f64 = 0.8;
/// How far a spacing may be from whole months. A little over an hour allows for daylight saving time.
const MONTHLY_TOLERANCE: i128 = DAY / 20;

/// The start of a month, counted from January 1970.
fn month_start(month: i128) -> Option<i128> {
    let year = (1970 + month.div_euclid(12)).try_into().ok()?;
    let date = civil::Date::new(year, month.rem_euclid(12) as i8 + 1, 1).ok()?;
    Some(Offset::UTC.to_timestamp(date.into()).ok()?.as_nanosecond())
}

struct Month {
    /// From January 1970.
    number: i128,
    start: i128,
    length: i128,
}

impl Month {
    /// Outside the years that the calendar supports, every month has the mean length.
    fn numbered(number: i128) -> Self {
        match month_start(number).zip(month_start(number + 1)) {
            Some((start, end)) => Self { number, start, length: end - start },
            None => Self { number, start: number * MONTH, length: MONTH },
        }
    }

    fn containing(time: i128) -> Self {
        let Ok(instant) = Timestamp::from_nanosecond(time) else { return Self::numbered(time.div_euclid(MONTH)) };
        let date = Offset::UTC.to_datetime(instant);
        Self::numbered(12 * (i128::from(date.year()) - 1970) + i128::from(date.month()) - 1)
    }
}

/// Adds calendar months to a time. If the resulting month lacks that day, its last day is used.
pub(crate) fn months_later(time: i128, months: i128) -> i128 {
    let month = Month::containing(time);
    let elapsed = time - month.start;
    let later = Month::numbered(month.number + months);
    let same_hour_on_last_day = later.length - DAY + elapsed % DAY;
    later.start + elapsed.min(same_hour_on_last_day)
}

/// The key with the highest count, and that count. A tie goes to the smallest key.
fn mode(counts: BTreeMap<i128, usize>) -> Option<(i128, usize)> {
    counts.into_iter().rev().max_by_key(|&(_, count)| count)
}

/// The moment in each month at which a series is observed, from the month's start or, if negative, back from its end.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct DayOfMonth(i128);

impl DayOfMonth {
    /// The moment that more than half of the `times` share, or else the month's start.
    fn of(times: &[i128]) -> Self {
        let mut counts: BTreeMap<i128, usize> = BTreeMap::new();
        let mut count = |offset: i128| *counts.entry(offset).or_default() += 1;
        for &time in times {
            let month = Month::containing(time);
            let elapsed = time - month.start;
            // From the 28th on, a time may also be meant relative to the month's end.
            if elapsed >= SHORTEST_MONTH - DAY {
                count(elapsed - month.length);
            }
            // A series that is observed on the 29th or 30th falls on the last day in February, so a last day also votes
            // for the two days after it. The 31st gets no votes, since counting from the month's end covers it.
            let is_last_day = elapsed >= month.length - DAY;
            let later_days = if is_last_day { 2 } else { 0 };
            for offset in (0..=later_days).map(|days| elapsed + days * DAY).filter(|&offset| offset < 30 * DAY) {
                count(offset);
            }
        }
        match mode(counts) {
            Some((offset, count)) if 2 * count > times.len() => Self(offset),
            _ => Self(0),
        }
    }

    /// The time of this moment in the month `number`, counted from January 1970. A month that lacks the day uses its
    /// last.
    fn in_month(self, number: i128) -> i128 {
        let month = Month::numbered(number);
        let same_hour_on_last_day = month.length - DAY + self.0.rem_euclid(DAY);
        // Negative offsets count back from the start of month `number`, which is the end of the month before.
        month.start + self.0.min(same_hour_on_last_day)
    }

    /// Makes this day of each month a multiple of [`MONTH`], and is linear in between.
    pub fn stretch(self, time: i128) -> i128 {
        let mut number = Month::containing(time).number + 1;
        while self.in_month(number) > time {
            number -= 1;
        }
        let start = self.in_month(number);
        let length = self.in_month(number + 1) - start;
        number * MONTH + (time - start) * MONTH / length
    }

    /// The inverse of [`stretch`](Self::stretch), to the microsecond.
    pub fn unstretch(self, stretched: i128) -> i128 {
        let number = stretched.div_euclid(MONTH);
        let start = self.in_month(number);
        let elapsed = stretched.rem_euclid(MONTH) * (self.in_month(number + 1) - start) / MONTH;
        start + (elapsed + 500) / 1000 * 1000
    }
}

impl Series {
    fn in_months(&self) -> Self {
        let day = DayOfMonth::of(&self.times);
        let mut times: Vec<i128> = self.times.iter().map(|&time| day.stretch(time)).collect();
        // Compressing a long month could round two times to the same tick, and times must strictly increase.
        for k in 1..times.len() {
            times[k] = times[k].max(times[k - 1] + 1);
        }
        Self { times, day_of_month: Some(day), ..self.clone() }
    }
}

impl Dataset {
    /// The same data with stretched times.
    pub(crate) fn in_months(&self) -> Self {
        Self {
            schema: Arc::new(Schema { in_months: true, ..Schema::clone(&self.schema) }),
            series: self.series.iter().map(Series::in_months).collect(),
        }
    }

    /// The most common spacing in months, if nearly all spacings are whole months.
    pub(crate) fn usual_months(&self) -> Option<i128> {
        let mut counts: BTreeMap<i128, usize> = BTreeMap::new();
        let mut total = 0;
        for series in &self.series {
            let day = DayOfMonth::of(&series.times);
            for pair in series.times.windows(2) {
                let spacing = day.stretch(pair[1]) - day.stretch(pair[0]);
                let months = (spacing + MONTH / 2) / MONTH;
                if months > 0 && (spacing - months * MONTH).abs() <= MONTHLY_TOLERANCE {
                    *counts.entry(months).or_default() += 1;
                }
                total += 1;
            }
        }
        let is_monthly = counts.values().sum::<usize>() as f64 >= MONTHLY_SHARE * f64::from(total);
        let (months, _) = mode(counts)?;
        if is_monthly { Some(months) } else { None }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Time;

    fn ticks(date: &str) -> i128 {
        Time::parse_iso(date.as_bytes()).unwrap()
    }

    #[test]
    fn a_month_after_a_months_last_day_is_the_next_ones_last() {
        let day = DayOfMonth::of(&["2023-11-30", "2023-12-31", "2024-01-31"].map(ticks));
        assert_eq!(day.unstretch(day.stretch(ticks("2024-01-31")) + MONTH), ticks("2024-02-29"));
        assert_eq!(day.unstretch(day.stretch(ticks("1961-07-04T12:30:01"))), ticks("1961-07-04T12:30:01"));
        assert_eq!(months_later(ticks("2023-01-31T06:00"), 1), ticks("2023-02-28T06:00"));
    }

    #[test]
    fn no_run_of_months_strays_beyond_the_slack() {
        let drifts: Vec<i128> = (-800..1500).map(|month| month_start(month).unwrap() - month * MONTH).collect();
        assert!(drifts.iter().max().unwrap() - drifts.iter().min().unwrap() <= MONTH_SLACK);
    }
}
