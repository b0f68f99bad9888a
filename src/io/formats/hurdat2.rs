//! The National Hurricane Center's HURDAT2: a header per storm, then the rows that it promises.
//!
//! Rows have 20 or 21 values, with or without a last comma; only the first eight are used.

use super::storm::{self, Fix, LATITUDE, LONGITUDE, PRESSURE, WIND, degrees, is_digits, measurement};
use crate::io::rows::{Advance, Refusal};
use crate::io::text::decode;

const FEWEST_VALUES: usize = 20;

/// `AL092021, IDA, 40,`
fn header<'a>(fields: &[&'a str]) -> Option<(&'a str, usize)> {
    let [id, _name, count, rest @ ..] = fields else { return None };
    let (basin, number) = id.split_at_checked(2)?;
    let shaped = basin.bytes().all(|byte| byte.is_ascii_uppercase())
        && is_digits(number, 6)
        && rest.iter().all(|field| field.is_empty());
    Some((*id, count.parse().ok().filter(|_| shaped)?))
}

pub(in crate::io) fn recognises(line: &[u8]) -> bool {
    let line = decode(line).0;
    let fields = storm::fields(&line);
    // A table of ids, times and counts has the same shape, but a storm's name is a word.
    header(&fields).is_some() && fields[1].starts_with(|letter: char| letter.is_ascii_uppercase())
}

#[derive(Default)]
pub(in crate::io) struct Parser {
    storm: String,
    promised: usize,
    found: usize,
}

impl storm::Parser for Parser {
    fn line(&mut self, fields: &[&str], fix: &mut Fix) -> Result<Option<Advance>, Refusal> {
        if let Some((id, promised)) = header(fields) {
            let complaint = self.end();
            *self = Self { storm: id.into(), promised, found: 0 };
            return complaint.map_or(Ok(None), |reason| Err((None, reason)));
        }
        if self.storm.is_empty() {
            // A title may stand above the first storm, but no data.
            return if is_digits(fields[0], 8) {
                Err((None, "this row comes before any storm's header".into()))
            } else {
                Ok(None)
            };
        }
        self.found += 1;
        if self.found > self.promised {
            return Err((None, format!("storm {} promises {} rows, but more follow", self.storm, self.promised)));
        }
        // Published files have lost commas, as in "63.3N    7.5E".
        if fields.iter().take(8).any(|field| field.contains(' ')) {
            return Ok(Some(Advance::Note(format!("a comma is missing, so this row of {} is skipped", self.storm))));
        }
        if fields.iter().map(|field| field.split_whitespace().count().max(1)).sum::<usize>() < FEWEST_VALUES
            || fields.len() < 8
        {
            let (storm, promised, found) = (&self.storm, self.promised, self.found - 1);
            return Err((
                None,
                format!(
                    "the row is cut off: it has {} values of 20 or 21; storm {storm} promises {promised} rows, and {found} are found before it",
                    fields.len()
                ),
            ));
        }
        fix.time = storm::time(fields[0], &format!("{:0>4}", fields[1]))?;
        fix.numbers = [
            degrees(fields[4], LATITUDE, 1.0)?,
            degrees(fields[5], LONGITUDE, 1.0)?,
            measurement(fields.get(6), WIND, 0..=300)?,
            measurement(fields.get(7), PRESSURE, 1..=1100)?,
        ];
        fix.id.clone_from(&self.storm);
        fields[3].clone_into(&mut fix.status);
        Ok(Some(Advance::Row))
    }

    fn end(&mut self) -> Option<String> {
        let Self { storm, promised, found } = std::mem::take(self);
        (found < promised)
            .then(|| format!("storm {storm} is cut off: its header promises {promised} rows, and {found} are found"))
    }
}
