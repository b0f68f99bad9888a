//! Rows in memory: the first of an input, or all of a format that cannot stream.

use super::rows::{Advance, Cell, Cells, Header, Mark, Rows};
use crate::Result;
use std::ops::Range;

enum Kept {
    Text(Range<usize>),
    Bytes(Range<usize>),
    Unreadable(Range<usize>),
    Plain(Cell<'static>),
}

pub(crate) struct RowBuffer {
    header: Header,
    bytes: Vec<u8>,
    cells: Vec<Kept>,
    lines: Vec<u64>,
    /// Notes and bad rows with their lines, which are handed out before the rows.
    remarks: std::collections::VecDeque<(u64, Advance)>,
    line: u64,
    /// One past the current row.
    next: usize,
    /// Whether the input has no more rows.
    pub is_whole: bool,
}

impl RowBuffer {
    pub fn new(header: Header) -> Self {
        let (bytes, cells, lines, remarks) = Default::default();
        Self { header, bytes, cells, lines, remarks, line: 0, next: 0, is_whole: false }
    }

    pub fn len(&self) -> usize {
        self.lines.len()
    }

    pub fn push<'a>(&mut self, line: u64, cells: impl IntoIterator<Item = Cell<'a>>) {
        for cell in cells {
            let mut keep = |bytes: &[u8]| {
                self.bytes.extend_from_slice(bytes);
                self.bytes.len() - bytes.len()..self.bytes.len()
            };
            self.cells.push(match cell {
                Cell::Text(text) => Kept::Text(keep(text)),
                Cell::Bytes(bytes) => Kept::Bytes(keep(bytes)),
                Cell::Unreadable(kind) => Kept::Unreadable(keep(kind.as_bytes())),
                Cell::Missing => Kept::Plain(Cell::Missing),
                Cell::Number(number) => Kept::Plain(Cell::Number(number)),
                Cell::Integer(number) => Kept::Plain(Cell::Integer(number)),
                Cell::Ticks(ticks, clock) => Kept::Plain(Cell::Ticks(ticks, clock)),
                Cell::Point(point) => Kept::Plain(Cell::Point(point)),
            });
        }
        self.lines.push(line);
    }

    fn push_current(&mut self, rows: &dyn Cells) {
        self.push(rows.line(), (0..self.header.names.len()).map(|column| rows.cell(column)));
    }

    pub fn remark(&mut self, line: u64, remark: Advance) {
        self.remarks.push_back((line, remark));
    }

    pub fn append(&mut self, other: &Self) {
        (0..other.len()).for_each(|row| self.push_current(&other.row(row)));
    }

    /// Takes up to `count` more rows.
    pub fn extend(&mut self, rows: &mut dyn Rows, count: usize) {
        for _ in 0..count {
            self.is_whole = self.is_whole || !rows.skip_to_row();
            if self.is_whole {
                return;
            }
            self.push_current(rows);
        }
    }

    pub fn at(&self, row: usize, column: usize) -> Cell<'_> {
        match &self.cells[row * self.header.names.len() + column] {
            Kept::Text(range) => Cell::Text(&self.bytes[range.clone()]),
            Kept::Bytes(range) => Cell::Bytes(&self.bytes[range.clone()]),
            Kept::Unreadable(range) => {
                Cell::Unreadable(str::from_utf8(&self.bytes[range.clone()]).expect("it was kept from a str"))
            }
            Kept::Plain(cell) => *cell,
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
    fn advance(&mut self) -> Result<Advance> {
        if let Some((line, remark)) = self.remarks.pop_front() {
            self.line = line;
            return Ok(remark);
        }
        let Some(&line) = self.lines.get(self.next) else { return Ok(Advance::End) };
        (self.line, self.next) = (line, self.next + 1);
        Ok(Advance::Row)
    }

    fn mark(&self) -> Option<Mark> {
        self.header.has_own_ids.then_some(Mark::Input)
    }
}
