//! Infers how an input writes its numbers and times, from its first rows.
//!
//! `1,234` may have a decimal comma or grouped thousands, and `03/04/2021` may have the day or the month first. Rows
//! are read until one settles the question. If none does, that is an error which names the option to give.

use super::time_columns::TimeColumns;
use super::time_sniffer::TimeSniffer;
use super::values::Values;
use crate::data::{Conventions, DecimalMark, Schema};
use crate::io::Reader;
use crate::io::cells::numbers;
use crate::io::formats::rows::{Cell, CitedCell, Header, Rows};
use crate::io::input::text::decode;
use crate::io::keys::Keys;
use crate::message::DECIMAL;
use crate::{Error, Result};
use std::collections::HashSet;

/// This many rows are enough, unless they leave something ambiguous.
const ENOUGH_ROWS: usize = 500;

/// The evidence so far on whether the decimal mark is a point or a comma.
struct DecimalMarkSniffer {
    /// The mark, once the user or a row has settled it.
    mark: Option<DecimalMark>,
    /// The first number whose mark could be decimal or could group thousands. That is one like `1,234`, or, in a file
    /// delimited by semicolons, also one like `1.234`.
    ambiguous: Option<CitedCell>,
    /// The columns that hold such a number.
    columns_with_ambiguous: HashSet<usize>,
    /// The columns that hold a number with neither a point nor a comma.
    columns_with_integers: HashSet<usize>,
}

impl DecimalMarkSniffer {
    fn observe(&mut self, rows: &dyn Rows, column: usize, is_coordinate: bool) {
        let Cell::Text(text) = rows.cell(column) else { return };
        let has_comma = text.contains(&b',');
        let has_point = text.contains(&b'.');
        // Whether the text is a valid number if the decimal mark is a point, and if it is a comma.
        let [reads_with_point, reads_with_comma] = numbers::readings(&decode(text).0);
        if reads_with_point != reads_with_comma {
            self.mark = Some(if reads_with_point { DecimalMark::Point } else { DecimalMark::Comma });
        } else if !reads_with_point {
            // It is no number at all, and the main pass over the input reports that.
        } else if !has_comma && !has_point {
            self.columns_with_integers.insert(column);
        } else if is_coordinate {
            // A latitude or longitude is never in the thousands, so its mark is the decimal one.
            self.mark = Some(if has_comma { DecimalMark::Comma } else { DecimalMark::Point });
        } else if has_comma || rows.header().delimiter == b';' {
            self.ambiguous.get_or_insert_with(|| CitedCell::of(rows, column));
            self.columns_with_ambiguous.insert(column);
        }
    }

    fn finish(self, has_semicolons: bool) -> Result<DecimalMark> {
        if let Some(mark) = self.mark {
            return Ok(mark);
        }
        let Some(ambiguous) = self.ambiguous else {
            return Ok(if has_semicolons { DecimalMark::Comma } else { DecimalMark::Point });
        };
        // Semicolons are the usual delimiter in countries that write a decimal comma, so such a file's `1,234` is taken
        // to have one.
        if has_semicolons && ambiguous.text.contains(',') {
            return Ok(DecimalMark::Comma);
        }
        // Here the ambiguous number is like `1.234`. If the `.` grouped thousands, its column would probably also hold
        // numbers below 1000, which have no `.`. If no such column does, the `.` is a decimal point.
        if has_semicolons && self.columns_with_ambiguous.is_disjoint(&self.columns_with_integers) {
            return Ok(DecimalMark::Point);
        }
        Err(Error::data(format!(
            "{ambiguous} could have decimals or grouped thousands, and no row tells; give {} or {}",
            DECIMAL.with("comma"),
            DECIMAL.with("point")
        )))
    }
}

/// What the rows so far show of how numbers and times are written.
pub(crate) struct Sniffer {
    id_columns: Vec<usize>,
    /// Each column of numbers, and whether it is a latitude or longitude.
    numeric_columns: Vec<(usize, bool)>,
    decimal_mark: DecimalMarkSniffer,
    times: Option<TimeSniffer>,
    has_semicolons: bool,
}

impl Sniffer {
    pub fn new(reader: &Reader, schema: &Schema, keys: &Keys, values: &Values, header: &Header) -> Self {
        let mut numeric_columns = Vec::new();
        for source in &values.sources {
            if let Some(column) = source.column {
                // Only a latitude or a longitude has hemisphere letters.
                let is_coordinate = source.hemispheres.is_some();
                numeric_columns.push((column, is_coordinate));
            }
        }
        if let Some(time) = &keys.time {
            let is_coordinate = false;
            // The time's main column may hold numbers too, such as seconds with a fraction.
            numeric_columns.push((time.main, is_coordinate));
        }
        Self {
            id_columns: keys.id.columns.clone(),
            numeric_columns,
            decimal_mark: DecimalMarkSniffer {
                mark: reader.decimal,
                ambiguous: None,
                columns_with_ambiguous: HashSet::new(),
                columns_with_integers: HashSet::new(),
            },
            times: keys.time.clone().map(|source| TimeSniffer::new(reader, schema, source, header)),
            has_semicolons: header.delimiter == b';',
        }
    }

    pub fn needs_more_rows(&self) -> bool {
        let is_mark_ambiguous = self.decimal_mark.mark.is_none() && self.decimal_mark.ambiguous.is_some();
        is_mark_ambiguous || self.times.as_ref().is_some_and(TimeSniffer::needs_more_rows)
    }

    pub fn read(&mut self, rows: &mut dyn Rows) {
        let mut rows_seen = 0;
        let mut previous_id = None;
        while (rows_seen < ENOUGH_ROWS || self.needs_more_rows()) && rows.skip_to_row() {
            let id: Vec<String> = self.id_columns.iter().map(|&column| rows.cell(column).text()).collect();
            if let Some(times) = &mut self.times {
                let continues_series = previous_id.as_ref() == Some(&id);
                times.observe(rows, continues_series);
            }
            for &(column, is_coordinate) in &self.numeric_columns {
                if self.decimal_mark.mark.is_none() {
                    self.decimal_mark.observe(rows, column, is_coordinate);
                }
            }
            rows_seen += 1;
            previous_id = Some(id);
        }
    }

    /// What the rows leave ambiguous is settled by the `conventions` of a model's training file, if there are any.
    pub fn finish(
        mut self,
        conventions: &Conventions,
        warnings: &mut Vec<String>,
    ) -> Result<(DecimalMark, Option<TimeColumns>)> {
        if self.decimal_mark.mark.is_none() && self.decimal_mark.ambiguous.is_some() {
            self.decimal_mark.mark = conventions.decimal;
        }
        let mark = self.decimal_mark.finish(self.has_semicolons)?;
        let times = match self.times {
            Some(times) => Some(times.finish(mark, conventions, warnings)?),
            None => None,
        };
        Ok((mark, times))
    }
}
