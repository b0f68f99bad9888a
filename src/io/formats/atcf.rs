//! ATCF best-track decks: `BASIN, CY, YYYYMMDDHH, MIN, TECH, TAU, LAT, LON, VMAX, MSLP, TY, …`
//!
//! A fix is repeated for each wind radius, and the storm's name changes along the deck.

use super::rows::{Advance, Refusal};
use super::storm::{self, Fix, LATITUDE, LONGITUDE, PRESSURE, WIND, degrees, is_digits, measurement};
use crate::data::DAY;
use crate::error::quoted;
use crate::io::input::text::decode;

/// A longer silence under one number means that another season's storm has begun.
const LONGEST_GAP: i128 = 90 * DAY;
/// Tests and disturbances under investigation get numbers from this on, many times a season.
const FIRST_REUSED_NUMBER: &str = "80";
const LONGEST_REUSED_GAP: i128 = 4 * DAY;
pub(super) const TECHNIQUE: usize = 4;

pub(crate) fn recognises(line: &[u8]) -> bool {
    matches!(storm::fields(&decode(line).0)[..], [basin, _, time, _, _, _, latitude, _, ..]
        if basin.len() == 2 && is_digits(time, 10) && latitude.ends_with(['N', 'S']))
}

#[derive(Default)]
pub(crate) struct Parser {
    number: String,
}

/// As in HURDAT2: basin, number and season. The southern season is named for the year it ends in, and
/// a busy basin's first storms may begin in the old year.
fn storm_id(basin: &str, number: &str, time: &str) -> String {
    let (year, month, number): (u32, &str, String) =
        (time[..4].parse().unwrap_or(0), &time[4..6], format!("{number:0>2}"));
    let is_next_season = match basin {
        "SH" | "SI" | "SP" => month >= "07",
        "AL" | "EP" | "WP" => month == "12" && number.as_str() <= "02",
        _ => false,
    };
    format!("{basin}{number}{}", year + u32::from(is_next_season))
}

impl storm::Parser for Parser {
    const FORMAT: &'static str = "an ATCF best-track deck";

    fn line(&mut self, fields: &[&str], fix: &mut Fix) -> Result<Option<Advance>, Refusal> {
        if let Some(technique) = fields.get(TECHNIQUE).filter(|technique| **technique != "BEST") {
            return Err((None, format!("the technique is {}, in a deck of BEST lines", quoted(technique))));
        }
        self.read(fields, fields.get(3).copied().unwrap_or_default(), fix).map(|()| Some(Advance::Row))
    }

    fn longest_silence(&self) -> Option<i128> {
        Some(if self.number.as_str() >= FIRST_REUSED_NUMBER && self.number.len() == 2 {
            LONGEST_REUSED_GAP
        } else {
            LONGEST_GAP
        })
    }
}

impl Parser {
    pub fn read(&mut self, fields: &[&str], minutes: &str, fix: &mut Fix) -> Result<(), Refusal> {
        let &[basin, number, time, _, _, _, latitude, longitude, ..] = fields else {
            return Err((None, format!("the row is cut off: it has {} values of at least 8", fields.len())));
        };
        let (date, hour) = time.split_at_checked(8).unwrap_or((time, ""));
        let ticks = storm::time(date, &format!("{hour}{minutes:0>2}"))?;
        let numbers = [
            degrees(latitude, LATITUDE, 10.0)?,
            degrees(longitude, LONGITUDE, 10.0)?,
            measurement(fields.get(8), WIND, 1..=300)?,
            measurement(fields.get(9), PRESSURE, 1..=1100)?,
        ];
        // A storm keeps its id when it crosses into another basin or year.
        let elapsed = ticks - fix.time;
        let continues = number == self.number
            && if fix.id.starts_with(basin) {
                elapsed.abs() <= LONGEST_GAP
            } else {
                (0..=DAY).contains(&elapsed) && is_near(&numbers, &fix.numbers)
            };
        if !continues {
            (fix.id, self.number) = (storm_id(basin, number, time), number.into());
        }
        (fix.time, fix.numbers) = (ticks, numbers);
        fields.get(10).copied().unwrap_or_default().clone_into(&mut fix.status);
        Ok(())
    }
}

fn is_near(a: &[f64; 4], b: &[f64; 4]) -> bool {
    (a[0] - b[0]).abs() < 10.0 && ((a[1] - b[1] + 180.0).rem_euclid(360.0) - 180.0).abs() < 10.0
}
