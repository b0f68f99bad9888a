//! Where an input's ids are: in one column or several, perhaps with the name of the file.

use crate::Result;
use crate::io::binding::columns::Columns;
use crate::io::formats::rows::{Cell, Cells, Header, RowError};
use crate::io::input::text::decode;
use crate::io::warning_log::WarningLog;
use crate::message::ENCODING;

/// Stands between the parts of an id, as in `game1/7`.
const SEPARATOR: char = '/';

/// The columns whose cells make up a row's id. If there are none, each file is one series.
#[derive(Clone, Default)]
pub(crate) struct IdSource {
    /// Whether different files reuse the same ids. The file's name is then put in front of each id.
    pub per_file: bool,
    pub columns: Vec<usize>,
}

impl IdSource {
    pub fn of(column: Option<usize>) -> Self {
        Self { per_file: false, columns: Vec::from_iter(column) }
    }

    /// Parses the option `--id`: a column `A`, several columns `A,B`, `file,A` for ids that are unique only within a
    /// file, or `none`. If the table has a column called `file`, `none` or `A,B`, the text means that column.
    pub fn named(list: &str, table: &Columns) -> Result<Self> {
        if !list.contains(',') || table.has_exactly(list) {
            let is_keyword = matches!(list, "none" | "file") && table.find(list)?.is_none();
            return Ok(Self::of(if is_keyword { None } else { Some(table.require(list)?) }));
        }
        let mut source = Self::default();
        for name in list.split(',').map(str::trim) {
            if name == "file" && table.find(name)?.is_none() {
                source.per_file = true;
            } else {
                source.columns.push(table.require(name)?);
            }
        }
        Ok(source)
    }

    /// The names of the columns.
    pub fn names(&self, header: &Header) -> Vec<String> {
        self.columns.iter().map(|&column| header.names[column].clone()).collect()
    }

    /// The text of the option `--id` that selects these columns. It is empty if each file is one series.
    pub fn list(&self, header: &Header) -> String {
        let prefix = if self.per_file { "file," } else { "" };
        format!("{prefix}{}", self.names(header).join(","))
    }

    /// Appends a row's id to `ids`. `file_id` stands for the file: it is the whole id if there are no id columns, and
    /// the first part of the id if `per_file` is set.
    pub fn write(
        &self,
        row: &dyn Cells,
        file_id: &str,
        ids: &mut String,
        log: &mut WarningLog,
    ) -> Result<(), RowError> {
        if let (false, [column]) = (self.per_file, &self.columns[..]) {
            return write_cell(row, *column, ids, log);
        }
        let has_file_id = self.per_file || self.columns.is_empty();
        if has_file_id {
            ids.push_str(file_id);
        }
        for (position, &column) in self.columns.iter().enumerate() {
            let mut part = String::new();
            write_cell(row, column, &mut part, log)?;
            if has_file_id || position > 0 {
                ids.push(SEPARATOR);
            }
            // Escaping keeps the parts (`a`, `b/c`) from giving the same id as the parts (`a/b`, `c`).
            ids.push_str(&part.replace('\\', "\\\\").replace(SEPARATOR, "\\/"));
        }
        Ok(())
    }
}

fn write_cell(row: &dyn Cells, column: usize, ids: &mut String, log: &mut WarningLog) -> Result<(), RowError> {
    match row.cell(column) {
        Cell::Text(bytes) => {
            let (text, is_guessed) = decode(bytes);
            if is_guessed {
                log.count(&format!(
                    "ids are not UTF-8 and were read as Windows-1252; {ENCODING} names another code page"
                ));
            }
            let mut text = text.trim();
            if row.header().is_workbook {
                // The reader of workbooks appends `e0` to numbers with a fraction, and this removes it.
                text = crate::io::formats::xlsx::as_shown(text);
            }
            // When georidge writes text, it puts a protective prefix before an id that a spreadsheet would run as a
            // formula. `unguarded` removes that prefix, so that such a file reads back with the same ids.
            ids.push_str(if row.header().binary { text } else { crate::io::write::unguarded(text) });
        }
        cell @ (Cell::Unreadable(_) | Cell::Point(_)) => return Err((Some(column), cell.mistaken_for("an id"))),
        cell if cell.is_missing() => return Err((Some(column), "the id is empty".into())),
        cell => ids.push_str(&cell.text()),
    }
    Ok(())
}
