//! The table that every input format is turned into: a [`Header`], and [`Rows`] of [`Cell`]s that are read one at a
//! time.

use crate::Result;
use crate::data::{Clock, Time};
use crate::error::quoted;
use crate::io::binding::columns::bracketed;
use crate::io::input::text::decode;
use std::fmt;

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Cell<'a> {
    Missing,
    /// Bytes of text, trimmed and not empty.
    Text(&'a [u8]),
    Number(f64),
    Integer(i64),
    /// A time that the format has already parsed, as a count of ticks. A tick is a billionth of a second, or of the
    /// column's own unit if the times are plain numbers. The [`Clock`] says which kind of time it is.
    Ticks(i128, Clock),
    /// Binary data that are no text, such as a geometry.
    Bytes(&'a [u8]),
    /// The coordinates `[x, y]` of a point geometry.
    Point([f64; 2]),
    /// A value that cannot be read, with the name of its type.
    Unreadable(&'a str),
}

impl<'a> Cell<'a> {
    pub fn of_text(text: &'a [u8]) -> Self {
        match text.trim_ascii() {
            [] => Self::Missing,
            text => Self::Text(text),
        }
    }

    pub fn text(self) -> String {
        match self {
            Self::Missing => String::new(),
            Self::Text(text) => decode(text).0.trim().to_owned(),
            Self::Number(number) => number.to_string(),
            Self::Integer(number) => number.to_string(),
            // A time is written as its clock requires, for example as a date.
            Self::Ticks(ticks, clock) => Time::on(clock, ticks).to_string(),
            Self::Bytes(bytes) => bytes.iter().map(|byte| format!("{byte:02x}")).collect(),
            Self::Point([x, y]) => format!("POINT ({x} {y})"),
            Self::Unreadable(kind) => kind.into(),
        }
    }

    pub fn is_missing(self) -> bool {
        matches!(self, Self::Missing) || matches!(self, Self::Number(number) if number.is_nan())
    }

    /// The cell as a finite number, with either a decimal point or a decimal comma. This lenient reading serves to
    /// guess what a column holds; the values of a series are parsed more strictly.
    pub fn number(self) -> Option<f64> {
        let number = match self {
            Self::Number(number) => Some(number),
            Self::Integer(number) => Some(number as f64),
            Self::Text(text) => {
                fast_float2::parse(text).ok().or_else(|| decode(text).0.replacen(',', ".", 1).parse().ok())
            }
            _ => None,
        };
        number.filter(|number: &f64| number.is_finite())
    }

    /// The reason for refusing a cell whose type cannot be `what`, such as "a number".
    #[cold]
    pub fn mistaken_for(self, what: &str) -> String {
        match self {
            Self::Ticks(..) => format!("this is a time, not {what}"),
            Self::Point(_) => format!("this is a point, not {what}"),
            Self::Unreadable(kind) => format!("values of type {kind} cannot be read as {what}"),
            _ => format!("this is binary data, not {what}"),
        }
    }
}

/// The names of a table's columns, and what else the format says about the table. Columns are indexed from 0.
#[derive(Clone, Default)]
pub(crate) struct Header {
    /// The format's name in messages.
    pub format: &'static str,
    pub names: Vec<String>,
    /// The unit or time zone of each column, from a row of units or from the file's metadata. The vector is empty if
    /// the input has neither.
    pub units: Vec<String>,
    /// If several rows of the header name the columns, these are the cells of the last such row: `x` for a column that
    /// has `nose` above `x`. The vector is empty if one row names the columns.
    pub short_names: Vec<String>,
    /// The column that holds the series' ids, if the format prescribes one.
    pub id: Option<usize>,
    /// The columns whose [`Cell::Ticks`] need no time zone, so that a zone given by the user is not applied to them. In
    /// a Parquet file or a data frame, these are all columns except those of timestamps without a zone.
    pub zoned: Vec<usize>,
    /// Whether the table is a sheet of an Excel workbook.
    pub is_workbook: bool,
    /// Whether the format is binary. Messages then cite a place as "row 7" rather than "line 7".
    pub binary: bool,
    /// Whether the format prescribes its units: knots and hectopascals in storm archives, and metres and seconds in
    /// files of poses.
    pub known_units: bool,
    /// The delimiter of a text table. A semicolon suggests decimal commas.
    pub delimiter: u8,
    /// The column in which one cell holds both coordinates of a position, such as `POINT (2.5 48.5)`, if there is one.
    pub position: Option<usize>,
    /// The columns of point geometries whose coordinates are not longitude and latitude in degrees from Greenwich.
    pub projected: Vec<usize>,
    /// Whether the ids are unique only within this input, as the names of GPX tracks are.
    pub has_own_ids: bool,
    /// Whether later lines of the file correct positions that earlier lines reported, as in a storm's forecast file.
    pub is_revised: bool,
    /// Warnings about anything that was guessed or skipped when the input was opened.
    pub warnings: Vec<String>,
}

impl Header {
    /// What the header says of a column besides its name, such as a unit or a time zone. This is the text in brackets
    /// in the name, as in `speed (kt)`, or else the column's entry in `units`. It is empty if there is neither.
    pub fn annotation(&self, column: usize) -> &str {
        match bracketed(&self.names[column]) {
            "" => self.units.get(column).map_or("", |unit| unit.trim_matches(['(', ')', '[', ']', ' '])),
            annotation => annotation,
        }
    }
}

/// The scope within which a row's id is unique. The same id in another scope is another series.
pub(crate) enum IdScope {
    /// The id is unique within its input file.
    Input,
    /// The id is unique within the animal-tracking study of this name.
    Study(String),
    /// The row is a storm's position report (a "fix") at `time`, in an archive that gives old ids to new storms. It
    /// belongs to an earlier storm with the same id only if `time` is within `longest_silence` of the period in which
    /// that storm was reported. Both fields are in nanoseconds.
    Fix { time: i128, longest_silence: i128 },
}

/// Why a row cannot be read: the column to blame, if there is one, and the reason.
pub(crate) type RowError = (Option<usize>, String);

/// What came next in an input.
pub(crate) enum NextRow {
    Row,
    /// A row that cannot be read, the column to blame if there is one, and why.
    Bad(Option<usize>, String),
    /// Something to tell the user about this line. There is no row.
    Note(String),
    /// A row of empty cells.
    Blank,
    End,
}

/// One row.
pub(crate) trait Cells {
    fn header(&self) -> &Header;

    fn cell(&self, column: usize) -> Cell<'_>;

    /// The number of the row's line in its file, or of the row itself in a binary format, counted from 1.
    fn line(&self) -> u64;
}

/// A cursor over the rows of an input. Its [`Cells`] are those of the current row.
pub(crate) trait Rows: Cells + Send {
    /// Moves to the next row. An error means that nothing more can be read.
    fn advance(&mut self) -> Result<NextRow>;

    /// The scope of the current row's id, if the format uses ids more than once.
    fn id_scope(&self) -> Option<IdScope> {
        None
    }

    /// Detaches the next block of rows, as a cursor that another thread can read.
    ///
    /// Returns `None` if no block can be detached. The caller must then read any remaining rows with `advance`.
    fn split_off(&mut self) -> Option<Box<dyn Rows>> {
        None
    }

    /// Moves to the next readable row, and returns false if there is none. This serves to preview an input, so it
    /// ignores errors; they are reported when the input is read in full.
    fn skip_to_row(&mut self) -> bool {
        loop {
            match self.advance() {
                Ok(NextRow::Row) => return true,
                Ok(NextRow::End) | Err(_) => return false,
                Ok(_) => {}
            }
        }
    }
}

/// Where the current row is, for a message: `line 7, column "lat"`.
pub(crate) fn place(rows: &dyn Cells, column: Option<usize>) -> String {
    let column = column.map(|column| format!(", column {}", quoted(&rows.header().names[column]))).unwrap_or_default();
    format!("{} {}{column}", if rows.header().binary { "row" } else { "line" }, rows.line())
}

/// A cell with its place, kept for a later message.
pub(crate) struct CitedCell {
    place: String,
    pub text: String,
}

impl CitedCell {
    pub fn of(rows: &dyn Cells, column: usize) -> Self {
        Self { place: place(rows, Some(column)), text: rows.cell(column).text() }
    }
}

impl fmt::Display for CitedCell {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        write!(out, "{}: {}", self.place, quoted(&self.text))
    }
}
