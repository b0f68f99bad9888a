//! Adds the columns that Hive partitioning keeps in a Parquet file's path, such as `id` in
//! `archive/id=ida/part-0.parquet`.

use super::rows::{Cell, Cells, Header, NextRow, Rows};
use crate::Result;
use std::path::Path;

/// What Hive writes in a path for a missing value.
const NULL: &str = "__HIVE_DEFAULT_PARTITION__";

struct Partitioned {
    rows: Box<dyn Rows>,
    header: Header,
    /// The text of each added column, which is the same in every row.
    values: Vec<Vec<u8>>,
}

fn percent_decoded(text: &str) -> Vec<u8> {
    let mut pieces = text.split('%');
    let mut bytes = pieces.next().unwrap_or_default().as_bytes().to_vec();
    for piece in pieces {
        match piece.get(..2).and_then(|digits| u8::from_str_radix(digits, 16).ok()) {
            Some(byte) => bytes.extend([&[byte], &piece.as_bytes()[2..]].concat()),
            None => bytes.extend([b"%", piece.as_bytes()].concat()),
        }
    }
    bytes
}

/// Adds a column for each `name=value` folder directly above the file.
pub(crate) fn with_path_columns(rows: Box<dyn Rows>, path: &Path) -> Box<dyn Rows> {
    let mut header = rows.header().clone();
    let mut values = Vec::new();
    for folder in path.iter().rev().skip(1) {
        let Some((name, value)) = folder.to_str().and_then(|folder| folder.split_once('=')) else { break };
        if !header.names.iter().any(|known| known == name) {
            header.names.push(name.into());
            values.push(if value == NULL { Vec::new() } else { percent_decoded(value) });
        }
    }
    if values.is_empty() { rows } else { Box::new(Partitioned { rows, header, values }) }
}

impl Cells for Partitioned {
    fn header(&self) -> &Header {
        &self.header
    }

    fn cell(&self, column: usize) -> Cell<'_> {
        match column.checked_sub(self.rows.header().names.len()) {
            Some(extra) => Cell::of_text(&self.values[extra]),
            None => self.rows.cell(column),
        }
    }

    fn line(&self) -> u64 {
        self.rows.line()
    }
}

impl Rows for Partitioned {
    fn advance(&mut self) -> Result<NextRow> {
        self.rows.advance()
    }
}
