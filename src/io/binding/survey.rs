//! Reads ahead to settle an input's conventions. What stays ambiguous is an error.

use super::time_columns::{TimeColumns, TimeSurvey};
use super::values::Values;
use crate::data::Conventions;
use crate::data::DecimalMark;
use crate::data::Schema;
use crate::io::Reader;
use crate::io::cells::numbers;
use crate::io::formats::rows::{Cell, Header, Rows, Sighting};
use crate::io::input::text::decode;
use crate::io::keys::Keys;
use crate::{Error, Result};

/// Rows that are enough, unless they are ambiguous.
const ROWS: usize = 500;

/// What the first rows show of the decimal mark.
struct MarkSurvey {
    mark: Option<DecimalMark>,
    /// The first number like `1,234`, or like `1.234` among semicolons.
    ambiguous: Option<Sighting>,
    /// Columns with such a number, and columns with a whole number.
    marked: Vec<usize>,
    whole: Vec<usize>,
}

impl MarkSurvey {
    fn observe(&mut self, rows: &dyn Rows, column: usize, is_angle: bool) {
        let Cell::Text(text) = rows.cell(column) else { return };
        let (comma, point) = (text.contains(&b','), text.contains(&b'.'));
        let note = |columns: &mut Vec<usize>| columns.extend((!columns.contains(&column)).then_some(column));
        match numbers::readings(&decode(text).0) {
            [true, false] => self.mark = Some(DecimalMark::Point),
            [false, true] => self.mark = Some(DecimalMark::Comma),
            // No angle is in the thousands.
            [true, true] if is_angle && (comma || point) => {
                self.mark = Some(if comma { DecimalMark::Comma } else { DecimalMark::Point })
            }
            [true, true] if comma || (point && rows.header().delimiter == b';') => {
                self.ambiguous.get_or_insert_with(|| Sighting::of(rows, column));
                note(&mut self.marked);
            }
            [true, true] if !point => note(&mut self.whole),
            _ => {}
        }
    }

    fn finish(self, semicolons: bool) -> Result<DecimalMark> {
        // Among semicolons a comma is decimal, and so is a point if every number in its column has one.
        let beside_whole_numbers = self.marked.iter().any(|column| self.whole.contains(column));
        match (self.mark, self.ambiguous) {
            (Some(mark), _) => Ok(mark),
            (None, None) => Ok(if semicolons { DecimalMark::Comma } else { DecimalMark::Point }),
            (None, Some(sighting)) if semicolons && sighting.text.contains(',') => Ok(DecimalMark::Comma),
            (None, Some(_)) if semicolons && !beside_whole_numbers => Ok(DecimalMark::Point),
            (None, Some(sighting)) => Err(Error::data(format!(
                "{sighting} could have decimals or grouped thousands, and no row tells; give --decimal comma or --decimal point"
            ))),
        }
    }
}

/// What the first rows show of how numbers and times are written.
pub(crate) struct Survey {
    id_columns: Vec<usize>,
    /// The columns of numbers, and whether each is an angle.
    numeric: Vec<(usize, bool)>,
    marks: MarkSurvey,
    times: Option<TimeSurvey>,
    has_semicolons: bool,
}

impl Survey {
    pub fn new(reader: &Reader, schema: &Schema, keys: &Keys, values: &Values, header: &Header) -> Self {
        let of_values = values.sources.iter().filter_map(|source| Some((source.column?, source.hemispheres.is_some())));
        Self {
            id_columns: keys.id.columns.clone(),
            numeric: of_values.chain(keys.time.iter().map(|time| (time.main, false))).collect(),
            marks: MarkSurvey { mark: reader.decimal, ambiguous: None, marked: Vec::new(), whole: Vec::new() },
            times: keys.time.clone().map(|source| TimeSurvey::new(reader, schema, source, header)),
            has_semicolons: header.delimiter == b';',
        }
    }

    /// Whether something is still ambiguous.
    pub fn is_open(&self) -> bool {
        (self.marks.mark.is_none() && self.marks.ambiguous.is_some())
            || self.times.as_ref().is_some_and(TimeSurvey::is_open)
    }

    pub fn read(&mut self, rows: &mut dyn Rows) {
        let (mut seen, mut previous_id) = (0, Vec::new());
        while (seen < ROWS || self.is_open()) && rows.skip_to_row() {
            let own_id: Vec<String> = self.id_columns.iter().map(|&column| rows.cell(column).text()).collect();
            self.times.iter_mut().for_each(|times| times.observe(rows, seen > 0 && own_id == previous_id));
            (seen, previous_id) = (seen + 1, own_id);
            for &(column, is_angle) in &self.numeric {
                if self.marks.mark.is_none() {
                    self.marks.observe(rows, column, is_angle);
                }
            }
        }
    }

    pub fn finish(
        mut self,
        conventions: &Conventions,
        warnings: &mut Vec<String>,
    ) -> Result<(DecimalMark, Option<TimeColumns>)> {
        self.marks.mark = self.marks.mark.or(conventions.decimal.filter(|_| self.marks.ambiguous.is_some()));
        let mark = self.marks.finish(self.has_semicolons)?;
        Ok((mark, self.times.map(|times| times.finish(mark, conventions, warnings)).transpose()?))
    }
}
