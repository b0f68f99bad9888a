//! Parses the best-track decks of ATCF, the Automated Tropical Cyclone Forecasting system:
//! `BASIN, CY, YYYYMMDDHH, MIN, TECH, TAU, LAT, LON, VMAX, MSLP, TY, …`
//!
//! A deck is a text file of fixes, which are reports of a storm's position and intensity at one time. The best track is
//! the official record of those. The fields above are the ocean basin, the storm's number, the time and its minutes,
//! the technique (`BEST`, or a forecast method), the forecast lead, the position, the wind, the pressure and the
//! status.
//!
//! A fix may be repeated on several lines, and the storm's name changes along the deck, so it cannot serve as the id.

use super::rows::{NextRow, RowError};
use super::storm::{self, Fix, LATITUDE, LONGITUDE, PRESSURE, WIND, degrees, is_digits, measurement};
use crate::data::DAY;
use crate::error::quoted;
use crate::io::input::text::decode;

/// A longer gap between fixes with one storm number means that another season's storm has begun.
const LONGEST_GAP: i128 = 90 * DAY;
/// Storm numbers from 80 up denote tests and disturbances under investigation, and are reused many times a season.
/// Numbers are compared as text, which gives their numerical order if both have two digits.
const FIRST_REUSED_NUMBER: &str = "80";
/// Takes the place of [`LONGEST_GAP`] for those reused numbers.
const LONGEST_REUSED_GAP: i128 = 4 * DAY;
/// The index of the field `TECH`.
pub(super) const TECHNIQUE: usize = 4;

pub(crate) fn recognises(line: &[u8]) -> bool {
    matches!(storm::fields(&decode(line).0)[..], [basin, _, time, _, _, _, latitude, _, ..]
        if basin.len() == 2 && is_digits(time, 10) && latitude.ends_with(['N', 'S']))
}

#[derive(Default)]
pub(crate) struct Parser {
    /// The storm number of the last line.
    number: String,
}

/// An id in the style of the US National Hurricane Center: basin, number and season, such as `AL092021`.
fn storm_id(basin: &str, number: &str, time: &str) -> String {
    let year: u32 = time[..4].parse().unwrap_or(0);
    let month = &time[4..6];
    let number = format!("{number:0>2}");
    // A season in the southern hemisphere runs from July to June, and is named for the year in which it ends. In the
    // north, a storm numbered 01 or 02 in December is an early storm of the next year's season.
    let is_next_season = match basin {
        "SH" | "SI" | "SP" => month >= "07",
        "AL" | "EP" | "WP" => month == "12" && number.as_str() <= "02",
        _ => false,
    };
    format!("{basin}{number}{}", year + u32::from(is_next_season))
}

impl storm::Parser for Parser {
    const FORMAT: &'static str = "an ATCF best-track deck";

    fn line(&mut self, fields: &[&str], fix: &mut Fix) -> Result<Option<NextRow>, RowError> {
        if let Some(technique) = fields.get(TECHNIQUE).filter(|technique| **technique != "BEST") {
            // The error names no column (`None`), since the technique is not among the columns that are passed on.
            return Err((None, format!("the technique is {}, in a deck of BEST lines", quoted(technique))));
        }
        let minutes = fields.get(3).copied().unwrap_or_default();
        self.read(fields, minutes, fix)?;
        Ok(Some(NextRow::Row))
    }

    /// The longest gap between two fixes of one storm. After a longer gap, the caller takes the same id for a new
    /// storm.
    fn longest_silence(&self) -> Option<i128> {
        Some(if self.number.as_str() >= FIRST_REUSED_NUMBER && self.number.len() == 2 {
            LONGEST_REUSED_GAP
        } else {
            LONGEST_GAP
        })
    }
}

impl Parser {
    /// Reads a line into `fix`, which still holds the fix of the line before. `minutes` is passed separately, because a
    /// deck of forecasts uses the field `MIN` for something else.
    pub fn read(&mut self, fields: &[&str], minutes: &str, fix: &mut Fix) -> Result<(), RowError> {
        let &[basin, number, time, _, _, _, latitude, longitude, ..] = fields else {
            return Err((None, format!("the row is cut off: it has {} values of at least 8", fields.len())));
        };
        let (date, hour) = time.split_at_checked(8).unwrap_or((time, ""));
        let ticks = storm::time(date, &format!("{hour}{minutes:0>2}"))?;
        // Positions are in tenths of a degree. A wind (knots) or pressure (hPa) outside its range counts as missing.
        // The constants in capitals are the columns that an error would cite.
        let numbers = [
            degrees(latitude, LATITUDE, 10.0)?,
            degrees(longitude, LONGITUDE, 10.0)?,
            measurement(fields.get(8), WIND, 1..=300)?,
            measurement(fields.get(9), PRESSURE, 1..=1100)?,
        ];
        // A storm keeps its id when it crosses into another basin or year. So a new id is made only if the storm number
        // changes, or if this fix cannot follow the last one. An id starts with the storm's first basin. In any other
        // basin, the fix must be nearby and at most a day later.
        let elapsed = ticks - fix.time;
        let follows_last_fix = if fix.id.starts_with(basin) {
            elapsed.abs() <= LONGEST_GAP
        } else {
            (0..=DAY).contains(&elapsed) && is_near(&numbers, &fix.numbers)
        };
        if number != self.number || !follows_last_fix {
            fix.id = storm_id(basin, number, time);
            self.number = number.into();
        }
        fix.time = ticks;
        fix.numbers = numbers;
        fields.get(10).copied().unwrap_or_default().clone_into(&mut fix.status);
        Ok(())
    }
}

/// Whether two fixes are within 10° in latitude and in longitude.
fn is_near([latitude, longitude, ..]: &[f64; 4], [other_latitude, other_longitude, ..]: &[f64; 4]) -> bool {
    let east = (longitude - other_longitude + 180.0).rem_euclid(360.0) - 180.0;
    (latitude - other_latitude).abs() < 10.0 && east.abs() < 10.0
}
