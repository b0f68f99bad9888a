//! Parses the National Hurricane Center's HURDAT2. Each storm has a header with its number of rows, and then those
//! rows.
//!
//! A row has 20 or 21 values between commas, and perhaps a comma at its end. Only the first eight values are used. They
//! are the date, the time, a marker of events such as landfall, the status, the latitude, the longitude, the wind and
//! the pressure. A field is the text between two commas, which is one value unless a comma was lost.

use super::rows::{NextRow, RowError};
use super::storm::{self, Fix, LATITUDE, LONGITUDE, PRESSURE, PromisedRows, WIND, degrees, is_digits, measurement};
use crate::io::input::text::decode;

const FEWEST_VALUES: usize = 20;

/// The id and the number of rows in a header such as `AL092021, IDA, 40,`.
fn header<'a>(fields: &[&'a str]) -> Option<(&'a str, usize)> {
    let [id, _name, count, rest @ ..] = fields else { return None };
    let (basin, number) = id.split_at_checked(2)?;
    let shaped = basin.bytes().all(|byte| byte.is_ascii_uppercase())
        && is_digits(number, 6)
        && rest.iter().all(|field| field.is_empty());
    if shaped { Some((*id, count.parse().ok()?)) } else { None }
}

pub(crate) fn recognises(line: &[u8]) -> bool {
    let line = decode(line).0;
    let fields = storm::fields(&line);
    // A line of an ordinary CSV file, such as `AB123456, 1200, 40`, could pass for a header too. So the second field
    // must also start with a capital letter, as a storm's name does.
    header(&fields).is_some() && fields[1].starts_with(|letter: char| letter.is_ascii_uppercase())
}

/// The parser's only state is the current storm's id, the number of rows that its header promises, and the number found
/// so far.
#[derive(Default)]
pub(crate) struct Parser(PromisedRows);

impl storm::Parser for Parser {
    const FORMAT: &'static str = "HURDAT2";

    fn line(&mut self, fields: &[&str], fix: &mut Fix) -> Result<Option<NextRow>, RowError> {
        if let Some((id, promised)) = header(fields) {
            // A header starts a new storm, and gives no row. `renew` fails if the previous storm had too few rows.
            return self.0.renew(id, promised).map(|()| None);
        }
        // `count_row` counts the line as a row of the current storm. It returns false for a title above the first
        // header, and such a line is skipped.
        if !self.0.count_row(fields[0])? {
            return Ok(None);
        }
        // Published files have two kinds of typing error: a lost comma, as in "63.3N    7.5E", and a lost hemisphere
        // letter (N, S, E or W). If either is among the eight used values, the row is skipped with a note to the user.
        let skipped = |lost: &str| {
            Ok(Some(NextRow::Note(format!("a {lost} is missing, so this row of {} is skipped", self.0.storm))))
        };
        if fields.iter().take(8).any(|field| field.contains(' ')) {
            return skipped("comma");
        }
        // A lost comma after the first eight values is harmless. It leaves two values in one field, so values are
        // counted by words, and such a row does not seem to be cut off. An empty field counts as one value.
        let value_count: usize = fields.iter().map(|field| field.split_whitespace().count().max(1)).sum();
        if value_count < FEWEST_VALUES || fields.len() < 8 {
            // `found` already includes this row. The error names no column (`None`), since the whole row is at fault.
            let (storm, promised, found) = (&self.0.storm, self.0.promised, self.0.found - 1);
            return Err((
                None,
                format!(
                    "the row is cut off: it has {} values of 20 or 21; storm {storm} promises {promised} rows, and {found} are found before it",
                    fields.len()
                ),
            ));
        }
        // A latitude or longitude that parses as a plain number has lost its letter.
        if fields[4..6].iter().any(|field| field.parse::<f64>().is_ok()) {
            return skipped("hemisphere");
        }
        fix.time = storm::time(fields[0], &format!("{:0>4}", fields[1]))?;
        // The last argument of `degrees` is the number of the file's units in a degree, and this format writes plain
        // degrees. `measurement` gives NaN, meaning missing, for a wind (knots) or pressure (hPa) outside the given
        // range. The constants in capitals are the columns that an error would cite.
        fix.numbers = [
            degrees(fields[4], LATITUDE, 1.0)?,
            degrees(fields[5], LONGITUDE, 1.0)?,
            measurement(fields.get(6), WIND, 0..=300)?,
            measurement(fields.get(7), PRESSURE, 1..=1100)?,
        ];
        fix.id.clone_from(&self.0.storm);
        fields[3].clone_into(&mut fix.status);
        Ok(Some(NextRow::Row))
    }

    fn end(&mut self) -> Option<String> {
        self.0.shortfall()
    }
}
