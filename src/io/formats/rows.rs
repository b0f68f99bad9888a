//! What every format is turned into: named columns, and rows of cells.

use crate::Result;
use crate::data::{Clock, Time};
use crate::error::quoted;
use crate::io::binding::columns::bracketed;
use crate::io::input::text::decode;
use std::fmt;

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Cell<'a> {
    Missing,
    /// Trimmed and not empty.
    Text(&'a [u8]),
    Number(f64),
    Integer(i64),
    Ticks(i128, Clock),
    /// Binary data that are no text, such as a geometry.
    Bytes(&'a [u8]),
    /// x and y.
    Point([f64; 2]),
    /// A value of this type, which nothing can be made of.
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

    /// Its finite number under either decimal mark, for a first look.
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

    /// Why a cell of its type is not `what`.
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
    /// As messages call it.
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
    /// Whether places are rows rather than lines.
    pub binary: bool,
    /// Whether the format says that winds are in knots, or positions in metres.
    pub known_units: bool,
    /// A semicolon suggests decimal commas.
    pub delimiter: u8,
    /// The column that whole positions are read from.
    pub position: Option<usize>,
    /// Columns of points that are not in degrees.
    pub projected: Vec<usize>,
    /// Whether its ids mean nothing in other inputs.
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

/// What tells a row's series from another with the same id.
pub(crate) enum Mark {
    Input,
    Study(String),
    /// A fix is of another storm if it is further than this from all of the first's.
    Fix {
        time: i128,
        longest_silence: i128,
    },
}

/// The column to blame, if there is one, and why.
pub(crate) type Refusal = (Option<usize>, String);

pub(crate) enum Advance {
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

/// An input at one of its rows.
pub(crate) trait Rows: Cells + Send {
    /// An error means that nothing more can be read.
    fn advance(&mut self) -> Result<Advance>;

    fn mark(&self) -> Option<Mark> {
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
                Ok(Advance::Row) => return true,
                Ok(Advance::End) | Err(_) => return false,
                Ok(_) => {}
            }
        }
    }
}

/// `line 7, column "lat"`
pub(crate) fn place(rows: &dyn Cells, column: Option<usize>) -> String {
    let column = column.map(|column| format!(", column {}", quoted(&rows.header().names[column]))).unwrap_or_default();
    format!("{} {}{column}", if rows.header().binary { "row" } else { "line" }, rows.line())
}

/// A cell that a later message may cite.
pub(crate) struct Sighting {
    place: String,
    pub text: String,
}

impl Sighting {
    pub fn of(rows: &dyn Cells, column: usize) -> Self {
        Self { place: place(rows, Some(column)), text: rows.cell(column).text() }
    }
}

impl fmt::Display for Sighting {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        write!(out, "{}: {}", self.place, quoted(&self.text))
    }
}
