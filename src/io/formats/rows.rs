//! The table that every input format is turned into: a [`Header`], and [`Rows`] of [`Cell`]s that are read one at a time.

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
    /// A time that the format has already parsed, in billionths of its clock's unit.
    Ticks(i128, Clock),
    /// Binary data that are no text, such as a geometry.
    Bytes(&'a [u8]),
    /// x and y.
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
            Self::Ticks(ticks, clock) => Time::on(clock, ticks).to_string(),
            Self::Bytes(bytes) => bytes.iter().map(|byte| format!("{byte:02x}")).collect(),
            Self::Point([x, y]) => format!("POINT ({x} {y})"),
            Self::Unreadable(kind) => kind.into(),
        }
    }

    pub fn is_missing(self) -> bool {
        matches!(self, Self::Missing) || matches!(self, Self::Number(number) if number.is_nan())
    }

    /// The cell as a finite number under either decimal mark. This is for guessing; the real parsing is stricter.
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

#[derive(Clone, Default)]
pub(crate) struct Header {
    /// The format's name in messages.
    pub format: &'static str,
    pub names: Vec<String>,
    /// Per column, what a row of units or metadata says; empty if there is neither.
    pub units: Vec<String>,
    /// Per column, its cell in the last row of a header of several rows; empty for other headers.
    pub short_names: Vec<String>,
    /// The column that the format itself makes the id.
    pub id: Option<usize>,
    /// Columns of dates and instants whose type leaves no zone to choose.
    pub zoned: Vec<usize>,
    pub is_workbook: bool,
    /// Whether the format is binary, so that messages count rows rather than lines.
    pub binary: bool,
    /// Whether the format says that winds are in knots, or positions in metres.
    pub known_units: bool,
    /// The delimiter of a text table. A semicolon suggests decimal commas.
    pub delimiter: u8,
    /// The column that whole positions are read from.
    pub position: Option<usize>,
    /// Columns of points that are not in degrees.
    pub projected: Vec<usize>,
    /// Whether the ids are unique only within this input, as the names of GPX tracks are.
    pub has_own_ids: bool,
    /// Whether later lines revise earlier fixes.
    pub is_revised: bool,
    /// What was guessed or passed over in opening it.
    pub warnings: Vec<String>,
}

impl Header {
    /// What is said of a column besides its name, such as a unit or a zone: in brackets, or else among the units.
    pub fn annotation(&self, column: usize) -> &str {
        match bracketed(&self.names[column]) {
            "" => self.units.get(column).map_or("", |unit| unit.trim_matches(['(', ')', '[', ']', ' '])),
            annotation => annotation,
        }
    }
}

/// The scope within which a row's id is unique. The same id in another scope is another series.
pub(crate) enum IdScope {
    Input,
    Study(String),
    /// A storm's fix at `time`. If no fix of that id is within `longest_silence`, the number has been used again.
    Fix {
        time: i128,
        longest_silence: i128,
    },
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

    /// The next rows as a piece that another thread can read. After `None`, `advance` has the rest.
    fn split_off(&mut self) -> Option<Box<dyn Rows>> {
        None
    }

    /// Moves to the next good row, if there is one. This is for reading ahead, and leaves faults to the real reading.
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
