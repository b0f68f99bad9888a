//! Calendar months as a regular time step.
//!
//! Monthly data are unevenly spaced. So time is warped piecewise linearly ("stretched") until all months are equally
//! long, and the rest of the program sees a regular clock. Times count in ticks, which are nanoseconds since 1970.

use super::{DAY, Dataset, Schema, Series, UNIT};
use jiff::tz::Offset;
use jiff::{Timestamp, civil};
use std::collections::BTreeMap;
use std::sync::Arc;

/// The mean length of a Gregorian month (`UNIT` is one second), which every month has after stretching. Because it is
/// the mean, stretched times do not drift away from the calendar over the years.
pub(crate) const MONTH: i128 = 2_629_746 * UNIT;
/// The most by which `n` consecutive calendar months differ from `n` mean months, for any `n`.
pub(crate) const MONTH_SLACK: i128 = 5 * DAY;
const SHORTEST_MONTH: i128 = 28 * DAY;
/// Data count as monthly if at least this share of the times between observations are whole numbers of months.
const MONTHLY_SHARE: f64 = 0.8;
/// How far a spacing may be from whole months. A little over an hour allows for daylight saving time.
const MONTHLY_TOLERANCE: i128 = DAY / 20;

/// The time at which a month starts. Month 0 is January 1970.
fn month_start(month: i128) -> Option<i128> {
    let year = (1970 + month.div_euclid(12)).try_into().ok()?;
    let date = civil::Date::new(year, month.rem_euclid(12) as i8 + 1, 1).ok()?;
    Some(Offset::UTC.to_timestamp(date.into()).ok()?.as_nanosecond())
}

/// A calendar month in UTC, with its start and its length in ticks.
struct Month {
    /// The number of months since January 1970.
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
    // `max_by_key` returns the last maximum, so the keys are visited in falling order.
    counts.into_iter().rev().max_by_key(|&(_, count)| count)
}

/// The moment in each month at which a series is observed, as an offset in ticks from the start of a month. A negative
/// offset reaches back into the month before: minus one day is that month's last day, whatever its length.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct DayOfMonth(i128);

impl DayOfMonth {
    /// Each time votes for the offsets that could describe it. The result is the offset with the most votes if more
    /// than half of the `times` voted for it, and otherwise 0.
    fn of(times: &[i128]) -> Self {
        let mut counts: BTreeMap<i128, usize> = BTreeMap::new();
        let mut vote = |offset: i128| *counts.entry(offset).or_default() += 1;
        for &time in times {
            let month = Month::containing(time);
            let elapsed = time - month.start;
            // From the 28th on, a time may also be meant relative to the month's end.
            if elapsed >= SHORTEST_MONTH - DAY {
                vote(elapsed - month.length);
            }
            // A series that is observed on the 29th or 30th of each month has its February observation on that month's
            // last day. So the last day of a month also votes for the two days that would follow it. The 31st gets no
            // votes, since the offset of minus one day describes it.
            let is_last_day = elapsed >= month.length - DAY;
            let later_days = if is_last_day { 2 } else { 0 };
            for offset in (0..=later_days).map(|days| elapsed + days * DAY).filter(|&offset| offset < 30 * DAY) {
                vote(offset);
            }
        }
        match mode(counts) {
            Some((offset, count)) if 2 * count > times.len() => Self(offset),
            _ => Self(0),
        }
    }

    /// The time at this offset from the start of the month `number`, where month 0 is January 1970. If the month is too
    /// short for the offset, its last day is used.
    fn in_month(self, number: i128) -> i128 {
        let month = Month::numbered(number);
        let same_hour_on_last_day = month.length - DAY + self.0.rem_euclid(DAY);
        // Negative offsets count back from the start of month `number`, which is the end of the month before.
        month.start + self.0.min(same_hour_on_last_day)
    }

    /// Maps the time `in_month(n)` to `n × MONTH` for every month `n`, and interpolates linearly between those times.
    pub fn stretch(self, time: i128) -> i128 {
        // Find the last month whose `in_month` is not after `time`. With a negative offset, that can be the month after
        // the one that contains `time`.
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
        // Round to a whole microsecond, to remove the truncation errors of the integer divisions.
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

    /// The most common spacing between observations, in months, if at least `MONTHLY_SHARE` of the spacings are whole
    /// months.
    pub(crate) fn usual_months(&self) -> Option<i128> {
        let mut counts: BTreeMap<i128, usize> = BTreeMap::new();
        let mut total = 0;
        for series in &self.series {
            let day = DayOfMonth::of(&series.times);
            for pair in series.times.windows(2) {
                let spacing = day.stretch(pair[1]) - day.stretch(pair[0]);
                // Round the spacing to the nearest whole number of months.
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
    fn adding_a_month_to_a_month_end_gives_the_next_month_end() {
        let day = DayOfMonth::of(&["2023-11-30", "2023-12-31", "2024-01-31"].map(ticks));
        assert_eq!(day.unstretch(day.stretch(ticks("2024-01-31")) + MONTH), ticks("2024-02-29"));
        assert_eq!(day.unstretch(day.stretch(ticks("1961-07-04T12:30:01"))), ticks("1961-07-04T12:30:01"));
        assert_eq!(months_later(ticks("2023-01-31T06:00"), 1), ticks("2023-02-28T06:00"));
    }

    #[test]
    fn calendar_months_stay_within_the_slack_of_mean_months() {
        // The months from 1903 to 2094.
        let drifts: Vec<i128> = (-800..1500).map(|month| month_start(month).unwrap() - month * MONTH).collect();
        assert!(drifts.iter().max().unwrap() - drifts.iter().min().unwrap() <= MONTH_SLACK);
    }
}
