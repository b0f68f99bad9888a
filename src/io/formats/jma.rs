//! The best tracks of the Japan Meteorological Agency: a header per storm, then the rows that it promises.
//!
//! A row is `yymmddhh 002 grade lat lon pressure wind …`, where `002` is a fixed marker and the grade is the storm's
//! class. The position is in tenths of degrees north and east. Winds are ten-minute means, and are given only from 1977
//! on and at storm strength.

use super::rows::{NextRow, RowError};
use super::storm::{self, Fix, LATITUDE, LONGITUDE, PRESSURE, PromisedRows, WIND, is_digits, measurement};
use crate::io::input::text::decode;

/// The archive begins in 1951, so a two-digit year below 51 is in the 21st century.
const FIRST_YEAR: &str = "51";

/// The id and the number of rows in a header such as `66666 1501  032 0001 1501 0 6 MEKKHALA 20150217`
fn header<'a>(words: &[&'a str]) -> Option<(&'a str, usize)> {
    let ["66666", id, count, ..] = words else { return None };
    if is_digits(id, 4) { Some((*id, count.parse().ok()?)) } else { None }
}

pub(crate) fn recognises(line: &[u8]) -> bool {
    header(&decode(line).0.split_whitespace().collect::<Vec<_>>()).is_some()
}

/// The parser's only state is the current storm's id, the number of rows that its header promises, and the number found
/// so far.
#[derive(Default)]
pub(crate) struct Parser(PromisedRows);

impl storm::Parser for Parser {
    const FORMAT: &'static str = "JMA best tracks";

    fn line(&mut self, fields: &[&str], fix: &mut Fix) -> Result<Option<NextRow>, RowError> {
        // The caller splits lines at commas. This format has none, so the first field is the whole line.
        let words: Vec<&str> = fields[0].split_whitespace().collect();
        if let Some((id, promised)) = header(&words) {
            // A header starts a new storm, and gives no row. `renew` fails if the previous storm had too few rows.
            return self.0.renew(id, promised).map(|()| None);
        }
        // A title above the first header belongs to no storm. `count_row` is false for it, and counts any other line.
        if !self.0.count_row(words.first().copied().unwrap_or_default())? {
            return Ok(None);
        }
        let &[time, "002", grade, latitude, longitude, pressure, ..] = &words[..] else {
            // The error names no column (`None`), since the whole row is at fault.
            return Err((None, "the row is cut off, or is not like 15011300 002 2 087 1429 1006".into()));
        };
        let (date, hour) = time.split_at_checked(6).unwrap_or((time, ""));
        let century = if date < FIRST_YEAR { "20" } else { "19" };
        fix.time = storm::time(&format!("{century}{date}"), &format!("{hour}00"))?;
        // `measurement` parses an integer, and gives NaN if it is outside the given range. `column` is the column that
        // an error would cite. A position is not limited here.
        let tenths = |text: &str, column: usize| {
            measurement(Some(&text), column, i32::MIN..=i32::MAX).map(|tenths| tenths / 10.0)
        };
        // A wind (knots) or pressure (hPa) outside its range counts as missing. A row without a wind may have the flag
        // `#` as its seventh word.
        fix.numbers = [
            tenths(latitude, LATITUDE)?,
            tenths(longitude, LONGITUDE)?,
            measurement(words.get(6).filter(|word| **word != "#"), WIND, 1..=300)?,
            measurement(Some(&pressure), PRESSURE, 1..=1100)?,
        ];
        fix.id.clone_from(&self.0.storm);
        // JMA's grades are translated to the usual status codes: tropical depression, tropical storm, typhoon and
        // extratropical cyclone.
        let status = match grade {
            "2" => "TD",
            "3" | "4" | "9" => "TS",
            "5" => "TY",
            "6" => "EX",
            _ => "",
        };
        status.clone_into(&mut fix.status);
        Ok(Some(NextRow::Row))
    }

    fn end(&mut self) -> Option<String> {
        self.0.shortfall()
    }
}
