//! Reads a sheet of an Excel workbook. A sheet becomes delimited text, so that titles, headers and units are found as
//! in any table.

use super::xml::Xml;
use super::zip::{self, Member};
use crate::error::{quoted, suggestion};
use crate::message::SHEET;
use crate::util::limits;
use crate::{Error, Result};
use calamine::{DataRef, Reader, SheetVisible, Xlsx};
use quick_xml::events::Event;
use std::collections::BTreeMap;
use std::fs::File;
use std::io::BufReader;
use std::panic::{AssertUnwindSafe, catch_unwind};

/// The most rows that Excel allows in a sheet.
const MOST_ROWS: usize = 1 << 20;

/// This suffix is added to every number that is not an integer. Otherwise the parser of delimited text could take the
/// point in 1.234 for a separator of thousands.
const EXPONENT: &str = "e0";
/// The text given to a cell whose formula has no stored result. It causes an error only if the cell is read as a number
/// or a time, and the error then quotes this advice.
const UNCALCULATED: &str = "a formula with no value; save the file in a spreadsheet";

type Workbook = Xlsx<BufReader<File>>;

pub(crate) struct Sheet {
    /// A line for each row, so that lines are numbered as the rows are.
    pub text: Vec<u8>,
    pub warning: Option<String>,
}

pub(crate) fn is_workbook(members: &[Member]) -> bool {
    members.iter().any(|member| member.name == "xl/workbook.xml")
}

fn damaged(cause: impl std::fmt::Display) -> Error {
    Error::data(format!("the workbook cannot be read: {cause}"))
}

/// Checks the size and nesting depth of the workbook's XML. The `calamine` crate, which parses it, sets no limits.
fn check_limits(members: &[Member]) -> Result<()> {
    zip::require_size(members, limits::XML_BYTES)?;
    for member in members {
        // Every member is read to its end, which checks its size and checksum. Only XML members are parsed.
        let is_xml = [".xml", ".rels"].iter().any(|ending| member.name.to_lowercase().ends_with(ending));
        let check = |bytes: &mut dyn std::io::Read| {
            // An XML file in the workbook may be in UTF-16, as those of Excel's Power Query are.
            let decoded = encoding_rs_io::DecodeReaderBytesBuilder::new().utf8_passthru(true).build(bytes);
            let mut xml = Xml::new(decoded);
            let mut buffer = Vec::new();
            // Reading the events is the check, since `Xml` fails at its limits.
            while is_xml && xml.next(&mut buffer)? != Event::Eof {}
            Ok(())
        };
        member.read(check).map_err(|error| error.at(quoted(&member.name)))?;
    }
    Ok(())
}

/// A cell's text without the [`EXPONENT`] that this module adds to numbers.
pub(crate) fn as_shown(text: &str) -> &str {
    text.strip_suffix(EXPONENT).filter(|number| number.contains('.') && number.parse::<f64>().is_ok()).unwrap_or(text)
}

fn text(value: &DataRef) -> String {
    match value {
        DataRef::Empty => String::new(),
        DataRef::Int(number) => number.to_string(),
        DataRef::Float(number) if number.fract() != 0.0 => format!("{number}{EXPONENT}"),
        DataRef::Float(number) => number.to_string(),
        DataRef::String(text) | DataRef::DateTimeIso(text) | DataRef::DurationIso(text) => text.clone(),
        DataRef::SharedString(text) => (*text).into(),
        DataRef::Bool(flag) => flag.to_string(),
        DataRef::Error(error) => error.to_string(),
        DataRef::DateTime(time) if time.is_duration() => {
            // Excel counts days. A duration is written in seconds, rounded to the millisecond.
            format!("{:e}", (time.as_f64() * 86_400_000.0).round() / 1000.0)
        }
        DataRef::DateTime(time) => {
            let (year, month, day, hour, minute, second, milliseconds) = time.to_ymd_hms_milli();
            // A value below one day is a time of day without a date.
            let date = if time.as_f64() < 1.0 { String::new() } else { format!("{year:04}-{month:02}-{day:02} ") };
            let fraction = if milliseconds == 0 { String::new() } else { format!(".{milliseconds:03}") };
            format!("{date}{hour:02}:{minute:02}:{second:02}{fraction}")
        }
    }
}

/// The cells of a sheet that are not empty.
#[derive(Default)]
struct SheetCells {
    /// For each row, a map from the index of a column to the cell's text, quoted as in CSV.
    rows: Vec<BTreeMap<usize, String>>,
    /// The total length of those texts.
    bytes: u64,
}

impl SheetCells {
    fn read(workbook: &mut Workbook, sheet: &str) -> Result<Self> {
        let mut grid = Self::default();
        let mut cells = workbook.worksheet_cells_reader(sheet).map_err(damaged)?;
        while let Some(cell) = cells.next_cell_with_formula_metadata().map_err(damaged)? {
            let is_uncalculated = cell.formula.is_some() && cell.value == DataRef::Empty;
            let text = if is_uncalculated { UNCALCULATED.into() } else { text(&cell.value) };
            if !text.trim().is_empty() {
                // Tabs and line ends in a cell become spaces, since they will separate the cells and rows of the text.
                let quoted = format!("\"{}\"", text.replace(char::is_control, " ").replace('"', "\"\""));
                grid.put(cell.pos.0 as usize, cell.pos.1 as usize, quoted)?;
            }
        }
        drop(cells);

        // A cell that is merged over several rows, such as a series' id, holds for each of them.
        for merged in workbook.merge_cells_by_sheet_name(sheet).map_err(damaged)? {
            let (first_row, column) = (merged.start.0 as usize, merged.start.1 as usize);
            let Some(text) = grid.rows.get(first_row).and_then(|row| row.get(&column)).cloned() else { continue };
            for row in first_row + 1..grid.rows.len().min(merged.end.0 as usize + 1) {
                grid.put(row, column, text.clone())?;
            }
        }
        Ok(grid)
    }

    fn put(&mut self, row: usize, column: usize, text: String) -> Result<()> {
        limits::at_most("the number of rows", row + 1, MOST_ROWS).map_err(Error::data)?;
        limits::at_most("the number of columns", column + 1, limits::COLUMNS).map_err(Error::data)?;
        self.bytes += text.len() as u64;
        if self.bytes > limits::XML_BYTES {
            return Err(Error::data(super::xml::too_large()));
        }
        self.rows.resize(self.rows.len().max(row + 1), BTreeMap::new());
        self.rows[row].insert(column, text);
        Ok(())
    }

    /// The rows as lines of equally many fields between tabs.
    fn into_text(self) -> Result<String> {
        let width = self.rows.iter().filter_map(|row| row.keys().last()).max().map_or(0, |last| last + 1);
        // Even an empty cell takes one byte, so a few cells that are far apart could otherwise fill the memory.
        if (self.rows.len() * width) as u64 > limits::XML_BYTES {
            return Err(Error::data(super::xml::too_large()));
        }
        let mut text = String::new();
        for row in self.rows {
            for column in 0..width {
                text.push_str(row.get(&column).map_or("", String::as_str));
                text.push(if column + 1 < width { '\t' } else { '\n' });
            }
        }
        Ok(text)
    }
}

fn first_sheet(file: File, wanted: Option<&str>) -> Result<Sheet> {
    let mut workbook: Workbook = Xlsx::new(BufReader::new(file)).map_err(damaged)?;
    let is_candidate = |sheet: &&calamine::Sheet| {
        sheet.typ == calamine::SheetType::WorkSheet && (wanted.is_some() || sheet.visible == SheetVisible::Visible)
    };
    let names: Vec<String> =
        workbook.sheets_metadata().iter().filter(is_candidate).map(|sheet| sheet.name.clone()).collect();
    if let Some(wanted) = wanted.filter(|wanted| !names.iter().any(|name| name == wanted)) {
        return Err(Error::data(format!("there is no sheet {}{}", quoted(wanted), suggestion(wanted, &names))));
    }
    for name in names.iter().filter(|name| wanted.is_none_or(|wanted| wanted == *name)) {
        let grid = SheetCells::read(&mut workbook, name)?;
        if grid.rows.is_empty() {
            continue;
        }
        let has_more = wanted.is_none() && Some(name) != names.last();
        return Ok(Sheet {
            text: grid.into_text()?.into_bytes(),
            warning: has_more
                .then(|| format!("of its {} sheets only {} is read; {SHEET} chooses", names.len(), quoted(name))),
        });
    }
    Ok(Sheet { text: Vec::new(), warning: None })
}

/// The sheet that is wanted, or else the first that is visible and not empty.
pub(crate) fn read(file: File, members: &[Member], wanted: Option<&str>) -> Result<Sheet> {
    check_limits(members)?;
    // A panic of `calamine` on a damaged file is turned into an error.
    catch_unwind(AssertUnwindSafe(|| first_sheet(file, wanted))).map_err(|_| damaged("its parts are inconsistent"))?
}
