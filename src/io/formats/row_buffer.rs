//! Rows held in memory: a preview of an input's first rows, or all rows of a format that cannot be streamed.

use super::rows::{Cell, Cells, Header, IdScope, NextRow, Rows};
use crate::Result;
use std::collections::VecDeque;
use std::ops::Range;

/// A [`Cell`] without its borrow. The ranges are into the buffer's `bytes`.
enum StoredCell {
    Text(Range<usize>),
    Bytes(Range<usize>),
    Unreadable(Range<usize>),
    /// A cell that borrows nothing.
    Plain(Cell<'static>),
}

pub(crate) struct RowBuffer {
    header: Header,
    bytes: Vec<u8>,
    /// All cells, row after row.
    cells: Vec<StoredCell>,
    /// The line of each row in its file.
    lines: Vec<u64>,
    /// The remarks, each with its line. A remark is a warning or a row that could not be read. `advance` hands out all
    /// remarks before the first row.
    remarks: VecDeque<(u64, NextRow)>,
    /// The line of the current row or remark.
    line: u64,
    /// The index of the row after the current one.
    next: usize,
    /// Whether `extend` has reached the end of the input.
    pub is_whole: bool,
}

impl RowBuffer {
    pub fn new(header: Header) -> Self {
        Self {
            header,
            bytes: Vec::new(),
            cells: Vec::new(),
            lines: Vec::new(),
            remarks: VecDeque::new(),
            line: 0,
            next: 0,
            is_whole: false,
        }
    }

    pub fn len(&self) -> usize {
        self.lines.len()
    }

    pub fn push<'a>(&mut self, line: u64, cells: impl IntoIterator<Item = Cell<'a>>) {
        for cell in cells {
            let mut keep = |bytes: &[u8]| {
                let start = self.bytes.len();
                self.bytes.extend_from_slice(bytes);
                start..self.bytes.len()
            };
            self.cells.push(match cell {
                Cell::Text(text) => StoredCell::Text(keep(text)),
                Cell::Bytes(bytes) => StoredCell::Bytes(keep(bytes)),
                Cell::Unreadable(kind) => StoredCell::Unreadable(keep(kind.as_bytes())),
                Cell::Missing => StoredCell::Plain(Cell::Missing),
                Cell::Number(number) => StoredCell::Plain(Cell::Number(number)),
                Cell::Integer(number) => StoredCell::Plain(Cell::Integer(number)),
                Cell::Ticks(ticks, clock) => StoredCell::Plain(Cell::Ticks(ticks, clock)),
                Cell::Point(point) => StoredCell::Plain(Cell::Point(point)),
            });
        }
        self.lines.push(line);
    }

    fn push_current(&mut self, rows: &dyn Cells) {
        self.push(rows.line(), (0..self.header.names.len()).map(|column| rows.cell(column)));
    }

    pub fn remark(&mut self, line: u64, remark: NextRow) {
        self.remarks.push_back((line, remark));
    }

    pub fn append(&mut self, other: &Self) {
        for row in 0..other.len() {
            self.push_current(&other.row(row));
        }
    }

    /// Copies up to `count` more rows from `rows`, skipping any that cannot be read.
    pub fn extend(&mut self, rows: &mut dyn Rows, count: usize) {
        for _ in 0..count {
            if self.is_whole || !rows.skip_to_row() {
                self.is_whole = true;
                return;
            }
            self.push_current(rows);
        }
    }

    pub fn at(&self, row: usize, column: usize) -> Cell<'_> {
        match &self.cells[row * self.header.names.len() + column] {
            StoredCell::Text(range) => Cell::Text(&self.bytes[range.clone()]),
            StoredCell::Bytes(range) => Cell::Bytes(&self.bytes[range.clone()]),
            StoredCell::Unreadable(range) => {
                Cell::Unreadable(str::from_utf8(&self.bytes[range.clone()]).expect("it was kept from a str"))
            }
            StoredCell::Plain(cell) => *cell,
        }
    }

    pub fn row(&self, row: usize) -> impl Cells {
        BufferedRow { held: self, row }
    }

    /// A column's cells that are not missing.
    pub fn filled(&self, column: usize) -> impl Iterator<Item = Cell<'_>> {
        (0..self.len()).map(move |row| self.at(row, column)).filter(|cell| !cell.is_missing())
    }

    /// Starts again from the first row.
    pub fn rewound(&mut self) -> &mut Self {
        self.next = 0;
        self
    }
}

struct BufferedRow<'a> {
    held: &'a RowBuffer,
    row: usize,
}

impl Cells for BufferedRow<'_> {
    fn header(&self) -> &Header {
        &self.held.header
    }

    fn cell(&self, column: usize) -> Cell<'_> {
        self.held.at(self.row, column)
    }

    fn line(&self) -> u64 {
        self.held.lines[self.row]
    }
}

impl Cells for RowBuffer {
    fn header(&self) -> &Header {
        &self.header
    }

    fn cell(&self, column: usize) -> Cell<'_> {
        self.at(self.next - 1, column)
    }

    fn line(&self) -> u64 {
        self.line
    }
}

impl Rows for RowBuffer {
    fn advance(&mut self) -> Result<NextRow> {
        if let Some((line, remark)) = self.remarks.pop_front() {
            self.line = line;
            return Ok(remark);
        }
        let Some(&line) = self.lines.get(self.next) else { return Ok(NextRow::End) };
        self.line = line;
        self.next += 1;
        Ok(NextRow::Row)
    }

    /// If the ids are unique only within this input, the same id in another input is another series.
    fn id_scope(&self) -> Option<IdScope> {
        self.header.has_own_ids.then_some(IdScope::Input)
    }
}
