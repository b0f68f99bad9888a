//! Calendar months. A model with a calendar step sees time stretched so that all months are equally long.

use super::{DAY, Dataset, Schema, Series, UNIT};
use jiff::tz::Offset;
use jiff::{Timestamp, civil};
use std::collections::BTreeMap;
use std::sync::Arc;

/// The mean Gregorian month, with which stretched times keep their season.
pub(crate) const MONTH: i128 = 2_629_746 * UNIT;
/// No run of whole months differs by more than this from as many mean ones.
pub(crate) const MONTH_SLACK: i128 = 5 * DAY;
const SHORTEST_MONTH: i128 = 28 * DAY;
/// Data are monthly if this share of their spacings is whole months.
const MONTHLY_SHARE: f64 = 0.8;

/// The start of a month, counted from January 1970.
fn month_start(month: i128) -> Option<i128> {
    let date =
        civil::Date::new((1970 + month.div_euclid(12)).try_into().ok()?, month.rem_euclid(12) as i8 + 1, 1).ok()?;
    Some(Offset::UTC.to_timestamp(date.into()).ok()?.as_nanosecond())
}

struct Month {
    /// From January 1970.
    number: i128,
    start: i128,
    length: i128,
}

impl Month {
    /// Beyond the calendar's years, months are mean ones.
    fn numbered(number: i128) -> Self {
        match month_start(number).zip(month_start(number + 1)) {
            Some((start, end)) => Self { number, start, length: end - start },
            None => Self { number, start: number * MONTH, length: MONTH },
        }
    }

    fn around(time: i128) -> Self {
        let date = Timestamp::from_nanosecond(time).map(|instant| Offset::UTC.to_datetime(instant));
        Self::numbered(date.map_or(time.div_euclid(MONTH), |date| {
            12 * (i128::from(date.year()) - 1970) + i128::from(date.month()) - 1
        }))
    }
}

/// The same day and hour so many months later, or that month's last day.
pub(crate) fn months_later(time: i128, months: i128) -> i128 {
    let month = Month::around(time);
    let (later, elapsed) = (Month::numbered(month.number + months), time - month.start);
    later.start + elapsed.min(later.length - DAY + elapsed % DAY)
}

/// The moment in each month at which a series is observed, from the month's start or, if negative, back from its end.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct DayOfMonth(i128);

impl DayOfMonth {
    /// The one that most of the times have, or else the month's start.
    fn of(times: &[i128]) -> Self {
        let mut counts: BTreeMap<i128, usize> = BTreeMap::new();
        let mut count = |offset: i128| *counts.entry(offset).or_default() += 1;
        for &time in times {
            let month = Month::around(time);
            let elapsed = time - month.start;
            if elapsed >= SHORTEST_MONTH - DAY {
                count(elapsed - month.length);
            }
            // The last day of February also stands for the 29th and the 30th. The 31st is always a month's end.
            let is_last_day = elapsed >= month.length - DAY;
            let later_days = if is_last_day { 2 } else { 0 };
            for offset in (0..=later_days).map(|days| elapsed + days * DAY).filter(|&offset| offset < 30 * DAY) {
                count(offset);
            }
        }
        let commonest = counts.into_iter().rev().max_by_key(|&(_, count)| count);
        Self(commonest.filter(|(_, count)| 2 * count > times.len()).map_or(0, |(offset, _)| offset))
    }

    /// Its time in a month counted from January 1970. A month that lacks the day has it on its last.
    fn in_month(self, number: i128) -> i128 {
        let month = Month::numbered(number);
        month.start + self.0.min(month.length - DAY + self.0.rem_euclid(DAY))
    }

    /// Makes this day of each month a multiple of [`MONTH`], and is linear in between.
    pub fn stretch(self, time: i128) -> i128 {
        let mut number = Month::around(time).number + 1;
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
        // Squeezing a long month must not make two times one.
        (1..times.len()).for_each(|k| times[k] = times[k].max(times[k - 1] + 1));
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

    /// The usual spacing in months, if nearly all spacings are whole months. An hour's leeway allows for summer time.
    pub(crate) fn usual_months(&self) -> Option<i128> {
        let (mut counts, mut total) = (BTreeMap::<i128, usize>::new(), 0);
        for series in &self.series {
            let day = DayOfMonth::of(&series.times);
            for pair in series.times.windows(2) {
                let spacing = day.stretch(pair[1]) - day.stretch(pair[0]);
                let months = (spacing + MONTH / 2) / MONTH;
                if months > 0 && (spacing - months * MONTH).abs() <= DAY / 20 {
                    *counts.entry(months).or_default() += 1;
                }
                total += 1;
            }
        }
        let is_monthly = counts.values().sum::<usize>() as f64 >= MONTHLY_SHARE * f64::from(total);
        counts.into_iter().rev().max_by_key(|&(_, count)| count).map(|(months, _)| months).filter(|_| is_monthly)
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
