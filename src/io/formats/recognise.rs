//! Recognises a format by its content, and opens it.

use super::delimited::Delimited;
use super::rows::Rows;
use super::storm::StormRows;
use super::{atcf, forecast_deck, gpx, hurdat2, jma, poses, unread, xml};
use crate::io::Reader;
use crate::io::input::text::{Decoded, Text};
use crate::{Error, Result};

/// `default_id` names a series that has no id of its own.
pub(crate) fn open_text(decoded: Decoded, reader: &Reader, default_id: &str) -> Result<Box<dyn Rows>> {
    unread::check(&decoded.start)?;
    if xml::recognises(&decoded.start) {
        return Ok(Box::new(gpx::read(decoded.into_utf8(), default_id)?));
    }
    let text = Text::open(decoded)?;
    let lines = || text.head().split(|&byte| byte == b'\n').filter(|line| !line.trim_ascii().is_empty());
    if lines().next().is_none() {
        return Err(Error::data("the file is empty"));
    }
    // Text has no zero bytes.
    if text.head().iter().take(4096).any(|&byte| byte == 0) {
        return Err(Error::data("this is not text, Parquet, a workbook or a zip archive"));
    }
    unread::check_lines(lines().take(5))?;
    if lines().take(5).any(hurdat2::recognises) {
        return Ok(Box::new(StormRows::new(text, hurdat2::Parser::default())));
    }
    if lines().take(5).any(jma::recognises) {
        return Ok(Box::new(StormRows::new(text, jma::Parser::default())));
    }
    // HURDAT2 and JMA, above, and ATCF are formats of storm tracks. An ATCF file is called a deck.
    let first_of_deck = lines().take(5).find(|line| atcf::recognises(line));
    let is_forecast_deck = first_of_deck.is_some_and(forecast_deck::recognises);
    match first_of_deck {
        Some(_) if is_forecast_deck => Ok(Box::new(forecast_deck::read(text, reader.until)?)),
        Some(_) => Ok(Box::new(StormRows::new(text, atcf::Parser::default()))),
        None => open_table(Delimited::open(text, reader)?, reader),
    }
}

/// Opens a delimited table, as a file of poses if it looks like one. If the user refers to its columns by number, it is
/// left as it is, since a file of poses gets new names for its columns.
pub(crate) fn open_table(table: Delimited, reader: &Reader) -> Result<Box<dyn Rows>> {
    if reader.names_columns_by_number() { Ok(Box::new(table)) } else { poses::adapt(table, reader) }
}
