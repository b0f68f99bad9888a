//! Parses a calendar date without a time of day: `29 Aug 2021`, `8/29/2021`, `2021-241`, `2021-W34-7` or `2021Q3`.

use super::dates::{compact, is_digits};
use crate::data::DateOrder;
use jiff::civil::{Date, ISOWeekDate, Weekday};

const MONTHS: [&str; 12] = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
];
const WEEKDAYS: [&str; 7] = ["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"];

/// Parses a date. `order` gives the order of day, month and year in an ambiguous date like 03/04/2021, which is refused
/// without it unless it is written with dots. A text that names only a month, a quarter or a week gives the first day
/// of that period.
pub(super) fn calendar_date(text: &str, order: Option<DateOrder>) -> Option<Date> {
    let lower = text.to_ascii_lowercase();
    numbered_period(lower.trim()).or_else(|| year_month_day(&lower, order))
}

/// Parses a year with a quarter (`2021q3`), an ISO week (`2021-w34-7`) or a day of the year (`2021-241`). The text must
/// be in lower case.
fn numbered_period(text: &str) -> Option<Date> {
    // "q3 2021" becomes "2021q3".
    let text = match text.split_at_checked(2) {
        Some((quarter, year)) if quarter.starts_with('q') => format!("{}{quarter}", year.get(1..)?),
        _ => text.to_owned(),
    };
    let (year, after_year) = text.split_at_checked(4)?;
    if !is_digits(year) {
        return None;
    }
    let year = year.parse().ok()?;
    let period = after_year.strip_prefix(['-', '/', ' ']).unwrap_or(after_year);
    let digit = |byte: u8| byte.is_ascii_digit().then(|| (byte - b'0') as i8);

    match *period.as_bytes() {
        // Quarter `q` starts in month `3q − 2`.
        [b'q', quarter @ b'1'..=b'4'] => Date::new(year, 3 * digit(quarter)? - 2, 1).ok(),
        [b'w', tens, ones, ref weekday @ ..] => {
            let weekday = match *weekday {
                // A week without a weekday starts on Monday.
                [] => 1,
                [day] | [b'-', day] => digit(day)?,
                _ => return None,
            };
            let week = 10 * digit(tens)? + digit(ones)?;
            Some(ISOWeekDate::new(year, week, Weekday::from_monday_one_offset(weekday).ok()?).ok()?.date())
        }
        // Three digits after a hyphen or a slash are a day of the year.
        [_, _, _] if after_year.starts_with(['-', '/']) && is_digits(period) => {
            Date::new(year, 1, 1).ok()?.with().day_of_year(period.parse().ok()?).build().ok()
        }
        _ => None,
    }
}

/// The index of the first of `names` that starts with `word`. The word must have at least three letters.
fn position_of_name(word: &str, names: &[&str]) -> Option<usize> {
    if word.len() < 3 { None } else { names.iter().position(|name| name.starts_with(word)) }
}

/// Parses a date whose month is a name or a number. The text must be in lower case.
fn year_month_day(text: &str, order: Option<DateOrder>) -> Option<Date> {
    let mut named_months = Vec::new();
    let mut numbers = Vec::new();
    // The last two separators are no-break spaces. Weekdays, and the "at" before a time of day, are skipped.
    for word in text.split([' ', '/', '-', '.', ',', '\u{A0}', '\u{202F}']) {
        if word.is_empty() || word == "at" || position_of_name(word, &WEEKDAYS).is_some() {
            continue;
        }
        match position_of_name(word, &MONTHS) {
            // The month's number is kept as text, so that it is parsed below like the other numbers.
            Some(position) => named_months.push((position + 1).to_string()),
            None => numbers.push(word),
        }
    }
    let [year, month, day] = match &named_months[..] {
        [] => order_numbers(text, &numbers, order)?,
        [month] => match numbers[..] {
            [year, day] if year.len() == 4 => [year, month, day],
            [year] if year.len() == 4 => [year, month, "1"],
            // The day may be like "1st" or "4th".
            [day, year] => [year, month, day.trim_end_matches(['s', 't', 'n', 'd', 'r', 'h'])],
            _ => return None,
        },
        _ => return None,
    };
    let year = match (year.len(), year.parse::<i16>().ok()?) {
        (4, year) => year,
        // As in POSIX, the two-digit years 00 to 68 are 2000 to 2068, and 69 to 99 are 1969 to 1999.
        (2, year @ ..69) => 2000 + year,
        (2, year) => 1900 + year,
        _ => return None,
    };
    Date::new(year, month.parse().ok()?, day.parse().ok()?).ok()
}

/// The year, month and day among the `numbers` of a date's `text`.
fn order_numbers<'a>(text: &str, numbers: &[&'a str], order: Option<DateOrder>) -> Option<[&'a str; 3]> {
    match *numbers {
        // A single number may be YYYYMMDD. `compact` checks that it is a valid date from 1700 to 2199.
        [digits] if digits.len() == 8 && compact(digits).is_some() => Some([&digits[..4], &digits[4..6], &digits[6..]]),
        // Two numbers are a month only as `8/2021` or `2021-08`. The separator tells them from a decimal such as
        // 2021.08, and a leading hyphen is a minus sign.
        [month, year] if year.len() == 4 && month.len() <= 2 && text.contains('/') => Some([year, month, "1"]),
        [year, month] if year.len() == 4 && month.len() <= 2 && text.contains('-') && !text.starts_with('-') => {
            Some([year, month, "1"])
        }
        [year, month, day] if year.len() == 4 => Some([year, month, day]),
        [first, second, third] => {
            // If no order is given, a date with dots, such as 03.04.2021, has the day first. In 05/05/2021 the order
            // does not matter.
            let is_plainly_day_first = text.contains('.') || first == second;
            match order {
                Some(DateOrder::DayFirst) => Some([third, second, first]),
                Some(DateOrder::MonthFirst) => Some([third, first, second]),
                Some(DateOrder::YearFirst) => Some([first, second, third]),
                None if is_plainly_day_first => Some([third, second, first]),
                None => None,
            }
        }
        _ => None,
    }
}
