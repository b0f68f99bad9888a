//! ATCF forecast decks, for a storm in progress. Each cycle's CARQ lines give the present fix, and revise those of the day before.

use super::atcf;
use super::row_buffer::RowBuffer;
use super::rows::{Advance, Header, Refusal, Rows};
use super::storm::{self, Fix};
use crate::data::{Time, UNIT};
use crate::error::quoted;
use crate::io::input::text::{Text, decode};
use crate::{Error, Result};
use std::collections::BTreeMap;

pub(crate) fn recognises(line: &[u8]) -> bool {
    atcf::recognises(line) && storm::fields(&decode(line).0)[atcf::TECHNIQUE] != "BEST"
}

/// Reads the CARQ lines, and passes over the forecasts.
struct Parser {
    deck: atcf::Parser,
    until: Option<i128>,
}

impl storm::Parser for Parser {
    const FORMAT: &'static str = "an ATCF forecast deck";

    fn line(&mut self, fields: &[&str], fix: &mut Fix) -> Result<Option<Advance>, Refusal> {
        if fields.get(atcf::TECHNIQUE).is_some_and(|technique| *technique != "CARQ") {
            return Ok(None);
        }
        // A fix that is not known is written as 0, with or without hemispheres.
        if fields
            .get(6..8)
            .is_some_and(|position| position.iter().all(|text| ["", "0", "0N", "0E", "0W"].contains(text)))
        {
            return Ok(None);
        }
        // In place of the minutes stands the technique's number.
        self.deck.read(fields, "0", fix)?;
        let hours: i16 = fields[5]
            .parse()
            .map_err(|_| (None, format!("the lead {} is not a number of hours", quoted(fields[5]))))?;
        fix.cycle = fix.time;
        fix.time += i128::from(hours) * 3600 * UNIT;
        let is_known = hours <= 0 && self.until.is_none_or(|until| fix.cycle <= until);
        Ok(is_known.then_some(Advance::Row))
    }
}

/// The latest word on each time, as of `until`.
pub(crate) fn read(text: Text, until: Option<Time>) -> Result<RowBuffer> {
    let first = text.head().split(|&byte| byte == b'\n').enumerate().find(|(_, line)| recognises(line));
    let first = first.map(|(number, line)| (number + 1, quoted(storm::fields(&decode(line).0)[atcf::TECHNIQUE])));
    let until = until.filter(|until| until.is_date).map(|until| until.ticks);
    let mut rows = storm::StormRows::new(text, Parser { deck: atcf::Parser::default(), until });
    let mut held = RowBuffer::new(Header { is_revised: true, ..storm::header(<Parser as storm::Parser>::FORMAT) });
    let mut latest: BTreeMap<(String, i128), (u64, Fix)> = BTreeMap::new();
    loop {
        match rows.advance()? {
            Advance::End => break,
            Advance::Row => {
                let (line, known) = latest.entry((rows.fix.id.clone(), rows.fix.time)).or_insert((0, rows.fix.clone()));
                if rows.fix.cycle >= known.cycle {
                    // A revision gives no pressure, and leaves the earlier one standing.
                    let numbers = std::array::from_fn(|k| {
                        if rows.fix.numbers[k].is_nan() { known.numbers[k] } else { rows.fix.numbers[k] }
                    });
                    (*line, *known) = (rows.line, Fix { numbers, ..rows.fix.clone() });
                }
            }
            remark => held.remark(rows.line, remark),
        }
    }
    if let Some((line, technique)) = first.filter(|_| rows.fix.id.is_empty()) {
        return Err(Error::data(format!(
            "line {line}: the technique is {technique}, and no line is of BEST or CARQ, which hold the fixes"
        )));
    }
    latest.values().for_each(|(line, fix)| held.push(*line, (0..storm::COLUMNS.len()).map(|column| fix.cell(column))));
    Ok(held)
}
