//! Reads the fixes (reports of position and intensity) of a storm in progress from a forecast deck, which is a text
//! file of the Automated Tropical Cyclone Forecasting system, ATCF.
//!
//! Every six hours a block of lines, called a cycle, is added to the deck. Each line names its "technique", which is
//! usually a forecast method. But the lines of the technique `CARQ` are observations: they give the fix at the cycle's
//! own time, and revise the fixes of the day before. The technique `BEST` marks a deck of another kind, a best track.

use super::atcf;
use super::row_buffer::RowBuffer;
use super::rows::{Header, NextRow, RowError, Rows};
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
    /// The parser of best tracks, whose lines have the same layout.
    deck: atcf::Parser,
    /// Cycles after this time are ignored.
    until: Option<i128>,
}

impl storm::Parser for Parser {
    const FORMAT: &'static str = "an ATCF forecast deck";

    fn line(&mut self, fields: &[&str], fix: &mut Fix) -> Result<Option<NextRow>, RowError> {
        if fields.get(atcf::TECHNIQUE).is_some_and(|technique| *technique != "CARQ") {
            return Ok(None);
        }
        // Fields 6 and 7, counted from 0, are the latitude and longitude. An unknown position is left empty, or written
        // as 0 with or without a hemisphere letter. Such a line is skipped.
        if fields
            .get(6..8)
            .is_some_and(|position| position.iter().all(|text| ["", "0", "0N", "0E", "0W"].contains(text)))
        {
            return Ok(None);
        }
        // The field that holds the minutes in a best track has another meaning here.
        let minutes = "0";
        self.deck.read(fields, minutes, fix)?;
        // Field 5 is the lead: the hours from the cycle to the fix. It is negative for a revision of an earlier fix.
        let hours: i16 = fields[5]
            .parse()
            .map_err(|_| (None, format!("the lead {} is not a number of hours", quoted(fields[5]))))?;
        // The time written in the line is that of the cycle. Times are in nanoseconds, and `UNIT` is one second.
        fix.cycle = fix.time;
        fix.time += i128::from(hours) * 3600 * UNIT;
        let is_known = hours <= 0 && self.until.is_none_or(|until| fix.cycle <= until);
        Ok(is_known.then_some(NextRow::Row))
    }
}

/// Each fix as it was last revised, in the cycles up to `until`.
pub(crate) fn read(text: Text, until: Option<Time>) -> Result<RowBuffer> {
    // The first technique and its line number are kept for the error below, in case the deck holds no fix.
    let first_line = text.head().split(|&byte| byte == b'\n').enumerate().find(|(_, line)| recognises(line));
    let first_technique =
        first_line.map(|(index, line)| (index + 1, quoted(storm::fields(&decode(line).0)[atcf::TECHNIQUE])));
    // A limit that is a plain number cannot be compared with the dates of the cycles.
    let until = until.filter(|until| until.is_date).map(|until| until.ticks);
    let mut rows = storm::StormRows::new(text, Parser { deck: atcf::Parser::default(), until });
    let mut buffer = RowBuffer::new(Header { is_revised: true, ..storm::header(<Parser as storm::Parser>::FORMAT) });

    // Maps a storm's id and a time to the latest revision of that fix, with its line number.
    let mut latest: BTreeMap<(String, i128), (u64, Fix)> = BTreeMap::new();
    loop {
        match rows.advance()? {
            NextRow::End => break,
            NextRow::Row => {
                let mut fix = rows.fix.clone();
                let key = (fix.id.clone(), fix.time);
                if let Some((_, earlier)) = latest.get(&key) {
                    if fix.cycle < earlier.cycle {
                        continue;
                    }
                    // A value that the revision lacks, usually the pressure, is kept from the earlier report.
                    for (number, earlier_number) in fix.numbers.iter_mut().zip(earlier.numbers) {
                        if number.is_nan() {
                            *number = earlier_number;
                        }
                    }
                }
                latest.insert(key, (rows.line, fix));
            }
            // A bad line is stored too, so that it is reported when the buffer is read.
            remark => buffer.remark(rows.line, remark),
        }
    }
    // The id is still empty only if no CARQ line was ever read into `rows.fix`.
    if rows.fix.id.is_empty()
        && let Some((line, technique)) = first_technique
    {
        return Err(Error::data(format!(
            "line {line}: the technique is {technique}, and no line is of BEST or CARQ, which hold the fixes"
        )));
    }
    for (line, fix) in latest.values() {
        buffer.push(*line, (0..storm::COLUMNS.len()).map(|column| fix.cell(column)));
    }
    Ok(buffer)
}
