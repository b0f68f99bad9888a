//! Reads CSV and other delimited text as rows, with the `csv` crate.
//!
//! Around that parser it passes over comments and repeated headers, rejoins a date and a time that were split at a
//! space, and notices a quote that was never closed. It can split off pieces of whole lines for other threads to parse.
//! A record is what the parser reads at once: one line, or several if a quoted field contains line ends. A row is a
//! record that holds data.

use super::dialect::{Dialect, HeaderRows, is_value};
use super::header_rows::ColumnNames;
use super::rows::{Cell, Cells, Header, NextRow, Rows};
use crate::io::Reader;
use crate::io::binding::columns::normalised;
use crate::io::cells::dates;
use crate::io::input::text::{BUFFER_BYTES, Text, decode};
use crate::util::limits;
use crate::{Error, Result};
use csv::ByteRecord;
use std::io::Read;
use std::sync::Arc;

/// The size of the pieces that are split off for other threads.
const PIECE_BYTES: usize = 1 << 19;
const BYTE_ORDER_MARK: &[u8] = "\u{FEFF}".as_bytes();

pub(crate) struct Delimited {
    pub header: Header,
    /// Whether the names come from the file rather than being column numbers.
    pub named: bool,
    /// Whether the header is written as a comment, as in `# time x y`.
    pub commented_header: bool,
    /// The rows of the header as they are written. Files that were concatenated repeat them.
    header_lines: Arc<[Vec<String>]>,
    reader: csv::Reader<Text>,
    record: ByteRecord,
    /// Scratch space for rebuilding `record`.
    spare: ByteRecord,
    /// The fewest fields that a row may have. Unnamed columns at the end of the header need no field.
    needed: usize,
    /// The number of lines in the file before the first line that `reader` sees.
    preamble: u64,
    /// The line on which the current record starts, counted from 1.
    line: u64,
    /// Whether the first row after the header has been read. Only that row can be a row of units.
    started: bool,
    /// Whether `advance` has returned a note about the current record, and must return the record itself next.
    is_record_pending: bool,
    /// True until `reader` first reads. After that it has text in its own buffer, so no piece can be split off.
    can_split: bool,
}

fn parser(text: Text, delimiter: u8) -> csv::Reader<Text> {
    let mut builder = csv::ReaderBuilder::new();
    builder.has_headers(false).flexible(true).delimiter(delimiter).buffer_capacity(BUFFER_BYTES).from_reader(text)
}

/// Whether every line closes its quotes, so that each line end is the end of a row.
fn has_whole_rows(lines: &[u8]) -> bool {
    let has_even_quotes = |line: &[u8]| line.iter().filter(|&&byte| byte == b'"').count() % 2 == 0;
    memchr::memchr(b'"', lines).is_none() || lines.split(|&byte| byte == b'\n').all(has_even_quotes)
}

impl Delimited {
    pub fn open(mut text: Text, reader: &Reader) -> Result<Self> {
        let widest = text
            .head()
            .split(|&byte| byte == b'\n')
            .take(4)
            .map(|line| line.iter().filter(|byte| b",;\t|".contains(byte)).count())
            .max();
        let check_width =
            |columns: usize| limits::at_most("the number of columns", columns, limits::COLUMNS).map_err(Error::data);
        // Refuse an absurd width before inferring the dialect. `widest` counts all possible delimiters in a line, and
        // is halved because half of them may be decimal commas.
        check_width(widest.unwrap_or(0) / 2)?;
        // The user's count of header rows comes first, and then the count that a model remembers from its training.
        let header_rows = match (reader.header_rows, reader.remembered().and_then(|known| known.header_rows)) {
            (Some(count), _) => HeaderRows::Given(count),
            (None, Some(count)) => HeaderRows::Remembered(count),
            (None, None) => HeaderRows::Unknown,
        };
        let Dialect { delimiter, preamble, columns, header_lines, commented, width, warning } =
            Dialect::of(text.head(), header_rows);
        let named = columns.is_some();
        let numbered =
            || ColumnNames { names: (1..=width).map(|number| number.to_string()).collect(), ..Default::default() };
        let ColumnNames { names, units, short_names } = columns.unwrap_or_else(numbered);
        check_width(names.len())?;

        let skipped: usize = text.head().split_inclusive(|&byte| byte == b'\n').take(preamble).map(<[u8]>::len).sum();
        std::io::copy(&mut text.by_ref().take(skipped as u64), &mut std::io::sink())?;
        text.tabs_as_spaces = delimiter == b' ';
        Ok(Self {
            needed: names.iter().rposition(|name| !name.is_empty()).map_or(0, |last| last + 1),
            header: Header {
                // These names mark the storm archive IBTrACS, whose winds and pressures are in knots and hectopascals.
                known_units: names.iter().any(|name| matches!(normalised(name).as_str(), "usawind" | "wmowind")),
                names,
                units,
                short_names,
                warnings: Vec::from_iter(warning),
                delimiter,
                format: if delimiter == b',' { "CSV" } else { "delimited text" },
                ..Header::default()
            },
            named,
            commented_header: commented,
            header_lines: header_lines.into(),
            is_record_pending: false,
            reader: parser(text, delimiter),
            record: ByteRecord::new(),
            spare: ByteRecord::new(),
            preamble: preamble as u64,
            line: 0,
            started: false,
            can_split: true,
        })
    }

    /// Rebuilds a record that is delimited by spaces. Empty fields are dropped, so that a run of spaces is one
    /// delimiter. While the record has more fields than the header, a time of day such as `18:30` is joined to the date
    /// before it, or else to the date after it.
    fn rejoin_spaced_fields(&mut self) {
        let mut surplus =
            self.record.iter().filter(|field| !field.is_empty()).count().saturating_sub(self.header.names.len());
        let is_clock = |field: &[u8]| field.contains(&b':');
        let is_date = |field: &[u8]| dates::is_date(&decode(field).0);
        self.spare.clear();
        let mut fields = self.record.iter().filter(|field| !field.is_empty());
        while let Some(field) = fields.next() {
            let mut ahead = fields.clone().skip(1);
            // A time of day joins the field before it, unless that is no date and a date follows the time.
            let is_joined_to = |next: &&[u8]| {
                if is_clock(next) {
                    is_date(field) || !ahead.next().is_some_and(is_date)
                } else {
                    is_clock(field) && is_date(next)
                }
            };
            let next = if surplus > 0 { fields.clone().next() } else { None };
            match next.filter(is_joined_to) {
                Some(next) => {
                    self.spare.push_field(&[field, b" ", next].concat());
                    fields.next();
                    surplus -= 1;
                }
                None => self.spare.push_field(field),
            }
        }
        std::mem::swap(&mut self.record, &mut self.spare);
    }

    /// Removes byte-order marks, which stand in mid-text where files were concatenated. The parser does not recognise a
    /// quote after such a mark, so the field's quotes are removed here too.
    #[cold]
    fn drop_byte_order_mark(&mut self) {
        self.spare.clear();
        for field in &self.record {
            match field.strip_prefix(BYTE_ORDER_MARK) {
                Some([b'"', inner @ .., b'"'] | inner) => self.spare.push_field(inner),
                None => self.spare.push_field(field),
            }
        }
        std::mem::swap(&mut self.record, &mut self.spare);
    }

    /// Whether any field of the record is a number or a time.
    fn has_values(&self) -> bool {
        self.record.iter().any(|field| is_value(decode(field).0.trim().trim_matches('"')))
    }

    /// Peeks at the first row, and returns its numbers. The result is empty if any field is not a number.
    pub fn first_numbers(&self) -> Vec<f64> {
        let mut lines = self.reader.get_ref().head().split(|&byte| byte == b'\n').skip(self.preamble as usize);
        let first = lines.find(|line| !line.trim_ascii().is_empty() && !line.starts_with(b"#")).unwrap_or_default();
        let is_delimiter = |&byte: &u8| byte == self.header.delimiter || byte.is_ascii_whitespace() || byte == b'"';
        let fields = first.split(is_delimiter).filter(|field| !field.is_empty());
        fields.map(|field| Cell::Text(field).number()).collect::<Option<_>>().unwrap_or_default()
    }

    fn is_blank(&self) -> bool {
        // DOS ends a file with the byte 0x1A.
        self.record.iter().all(|field| matches!(field.trim_ascii(), [] | [0x1A]))
    }

    fn repeats_header(&self) -> bool {
        let repeats = |line: &Vec<String>| {
            self.record.iter().zip(line).all(|(field, name)| field.trim_ascii() == name.as_bytes())
        };
        self.header_lines.iter().any(repeats)
    }

    /// Whether the record is a comment. A row of data may start with `#` too, if its id is like `#7` or is quoted like
    /// `"# 7"`. `quotes` is the number of quote characters that the parser removed from the record.
    fn is_comment(&self, quotes: usize) -> bool {
        let first = self.record.get(0).unwrap_or_default().trim_ascii();
        match first {
            // `#`, `# …` and `##…` start a comment, unless the record is a complete row whose quotes were removed.
            [b'#'] | [b'#', b' ' | b'#', ..] => quotes == 0 || first.contains(&b'"') || !self.is_whole_row(),
            // `#7` is an id if the record holds a number or a time, and the delimiter is not a space.
            [b'#', ..] => self.header.delimiter == b' ' || !self.has_values(),
            _ => false,
        }
    }

    /// Whether the record looks like a complete row of data. With spaces as delimiters, that cannot be told from prose.
    fn is_whole_row(&self) -> bool {
        self.header.delimiter != b' ' && self.record.len() == self.header.names.len() && self.has_values()
    }

    /// How many quotes the parser took off the record: the bytes read since `start`, less the record's own bytes,
    /// its delimiters and its line ends.
    fn quotes_removed(&self, start: &csv::Position) -> usize {
        let end = self.reader.position();
        let inner_line_ends = memchr::memchr_iter(b'\n', self.record.as_slice()).count();
        let outer_line_ends = ((end.line() - start.line()) as usize).saturating_sub(inner_line_ends);
        let unquoted_bytes = self.record.as_slice().len() + self.record.len() - 1 + outer_line_ends;
        ((end.byte() - start.byte()) as usize).saturating_sub(unquoted_bytes)
    }

    /// Whether the record's quotes pair up, and leave it as wide as the table.
    fn is_properly_quoted(&self, start: &csv::Position) -> bool {
        let quotes = self.quotes_removed(start) + memchr::memchr_iter(b'"', self.record.as_slice()).count();
        let runs_to_end_of_file = self.record.as_slice().ends_with(b"\n");
        quotes.is_multiple_of(2) && !runs_to_end_of_file && self.record.len() == self.header.names.len()
    }

    /// Whether a quoted field contains lines that look like rows of the table, as it does if a closing quote is
    /// missing. Such a line has enough fields, and has a number, a time or nothing wherever this record has a number or
    /// a time.
    fn has_swallowed_rows(&self) -> bool {
        let holds_value = |field: &[u8]| is_value(decode(field).0.trim().trim_matches('"'));
        let columns_with_values =
            || self.record.iter().enumerate().filter(|(_, field)| holds_value(field)).map(|(column, _)| column);
        let is_row = |line: &[u8]| {
            let fields: Vec<&[u8]> = line.split(|&byte| byte == self.header.delimiter).collect();
            fields.len() >= self.needed.max(2)
                && fields.iter().any(|field| holds_value(field))
                && columns_with_values()
                    .all(|column| fields.get(column).is_some_and(|field| field.is_empty() || holds_value(field)))
        };
        self.record.iter().any(|field| field.split(|&byte| byte == b'\n').skip(1).any(is_row))
    }
}

impl Cells for Delimited {
    fn header(&self) -> &Header {
        &self.header
    }

    fn cell(&self, column: usize) -> Cell<'_> {
        match self.record.get(column).unwrap_or_default() {
            // After a space, the parser does not see a quote as one.
            [b' ', b'"', inner @ .., b'"'] => Cell::of_text(inner),
            field => Cell::of_text(field),
        }
    }

    fn line(&self) -> u64 {
        self.line
    }
}

impl Rows for Delimited {
    fn split_off(&mut self) -> Option<Box<dyn Rows>> {
        if !self.can_split {
            return None;
        }
        let text = self.reader.get_mut().take_lines(PIECE_BYTES, has_whole_rows)?;
        let lines = memchr::memchr_iter(b'\n', text.head()).count() as u64;
        let header = self.header.clone();
        let reader = parser(text, self.header.delimiter);
        let piece = Self {
            header,
            reader,
            header_lines: self.header_lines.clone(),
            record: ByteRecord::new(),
            spare: ByteRecord::new(),
            ..*self
        };
        // The piece's lines now come before any that `self.reader` will see, and include the first row.
        self.preamble += lines;
        self.started = true;
        Some(Box::new(piece))
    }

    fn advance(&mut self) -> Result<NextRow> {
        self.can_split = false;
        if std::mem::take(&mut self.is_record_pending) {
            return Ok(NextRow::Row);
        }
        loop {
            self.reader.get_mut().finish_record();
            let position = self.reader.position().clone();
            let start = self.preamble + position.line();
            let outcome = self.reader.read_byte_record(&mut self.record);
            if !outcome.map_err(|error| Error::data(format!("line {start}: {error}")))? {
                return Ok(NextRow::End);
            }
            // The parser passes over empty lines, so a record's first line is counted back from its last.
            self.line = self.preamble + self.reader.position().line() - 1;
            let spans_lines = self.line > start;
            if spans_lines {
                self.line = (self.line - memchr::memchr_iter(b'\n', self.record.as_slice()).count() as u64).max(start);
            }
            if self.record.as_slice().starts_with(BYTE_ORDER_MARK) {
                self.drop_byte_order_mark();
            }
            if self.header.delimiter == b' ' {
                self.rejoin_spaced_fields();
            }
            if spans_lines && self.has_swallowed_rows() {
                // If the quotes are in order, the field is probably a real text of several lines, and gets only a note.
                if !self.is_properly_quoted(&position) {
                    let line = self.line;
                    return Err(Error::data(format!(
                        "line {line}: a quote is not closed, and takes in the rows after it"
                    )));
                }
                self.started = true;
                self.is_record_pending = true;
                return Ok(NextRow::Note(
                    "a quoted text holds lines that look like rows; they are read as text".into(),
                ));
            }
            if self.is_blank() {
                return Ok(NextRow::Blank);
            }
            if self.repeats_header() {
                continue;
            }
            if self.record.as_slice().trim_ascii_start().starts_with(b"#")
                && self.is_comment(self.quotes_removed(&position))
            {
                if self.is_whole_row() {
                    return Ok(NextRow::Note(
                        "this row starts with # and is left out as a comment; if that is an id, quote it".into(),
                    ));
                }
                continue;
            }
            let is_first_row = !self.started;
            self.started = true;
            if is_first_row && self.named && self.record.len() > 1 && !self.has_values() {
                return Ok(NextRow::Note("this row holds no numbers, and is skipped as a row of units".into()));
            }
            let found = self.record.len();
            let expected = self.header.names.len();
            if found < self.needed
                || (found > expected && self.record.iter().skip(expected).any(|field| !field.trim_ascii().is_empty()))
            {
                let hint = if self.record.as_slice().contains(&b'\n') { "; a quote is not closed" } else { "" };
                return Ok(NextRow::Bad(None, format!("the row has {found} fields, not {expected}{hint}")));
            }
            return Ok(NextRow::Row);
        }
    }
}
