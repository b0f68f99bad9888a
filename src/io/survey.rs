//! Reads ahead to settle an input's conventions. What stays ambiguous is an error.

use super::cells::numbers::{self, DecimalMark};
use super::rows::{Advance, Cell, Rows, Sighting};
use super::text::decode;
use super::time_columns::TimeSurvey;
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

/// Shows the first rows to `times`, and returns the decimal mark. `numeric` lists the columns
/// of numbers, and whether each is an angle.
pub(super) fn survey(
    rows: &mut dyn Rows,
    id: Option<usize>,
    numeric: &[(usize, bool)],
    given: Option<DecimalMark>,
    times: &mut TimeSurvey,
) -> Result<DecimalMark> {
    let mut marks = MarkSurvey { mark: given, ambiguous: None, marked: Vec::new(), whole: Vec::new() };
    let (mut seen, mut previous_id) = (0, None);
    while seen < ROWS || (marks.mark.is_none() && marks.ambiguous.is_some()) || times.is_open() {
        match rows.advance() {
            Ok(Advance::Row) => seen += 1,
            // The real reading will report a fault in its place.
            Ok(Advance::End) | Err(_) => break,
            Ok(_) => continue,
        }
        let own_id = id.map(|column| rows.cell(column).text());
        times.observe(rows, own_id == previous_id);
        previous_id = own_id;
        for (column, is_angle) in numeric.iter().copied().chain(times.column().map(|column| (column, false))) {
            if marks.mark.is_none() {
                marks.observe(rows, column, is_angle);
            }
        }
    }
    marks.finish(rows.header().delimiter == b';')
}
