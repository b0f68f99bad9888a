//! Parses one chunk of an input's rows into numbers.
//!
//! Chunks need nothing of each other, so all cores parse at once. Whatever depends on earlier rows, such as a row's
//! number in its series, is left to the later step that assembles chunks into series. For that step, a chunk lists what
//! it met as [`Event`]s.

use crate::Error;
use crate::data::{Clock, Observations, Origin, Row, Schema, Time};
use crate::io::binding::Binding;
use crate::io::formats::rows::{Cell, IdScope, NextRow, RowError, Rows, place};
use crate::io::warning_log::WarningLog;
use crate::io::{Input, Reader};
use crate::message::{TIME, TIME_UNIT};

/// A chunk reserves room for this many coordinates, so that most chunks never need to grow their buffers.
const RESERVED_COORDINATES: usize = 1 << 16;

/// Something that a chunk held.
pub(crate) enum Event {
    /// A run of `count` consecutive observations of one series. If `id_length` is given, the series' id is the next
    /// `id_length` bytes of [`Chunk::ids`]. Otherwise the observations continue the current series.
    Rows {
        id_length: Option<u32>,
        count: u32,
    },
    Remark(Box<Remark>),
}

/// An event that most inputs have few of.
pub(crate) enum Remark {
    /// The file, study or period within which the next id is unique. The string cites the line of that id.
    IdScope(IdScope, String),
    /// A row in which every factor of the point is missing. A factor is one manifold of the product space.
    Gap,
    /// The line of an empty row, in an input without times.
    Blank(u64),
    /// A warning about a row.
    Note(String),
    /// A row that could not be read. In an input without times, a row's time is its number in its series, and
    /// `is_numbered` says whether this row takes up such a number. It is false if the row's id is what failed.
    RowError { message: String, is_numbered: bool },
}

/// What every chunk of one input is parsed with.
#[derive(Clone, Copy)]
pub(crate) struct ParseContext<'a> {
    pub reader: &'a Reader,
    pub schema: &'a Schema,
    /// Says which columns hold the id, the time and the values, and how they are written.
    pub binding: &'a Binding,
    pub input: &'a Input,
    pub input_index: usize,
    /// The kind of the times in earlier chunks, such as dates or plain numbers. All times must be of one kind.
    pub clock: Option<Clock>,
}

#[derive(Default)]
pub(crate) struct Chunk {
    pub input_index: usize,
    pub events: Vec<Event>,
    /// The ids of the events, one after another.
    pub ids: String,
    pub observations: Observations,
    /// Whether the input has no times, so that the assembly must number the rows.
    pub are_numbered: bool,
    pub clock: Option<Clock>,
    pub log: WarningLog,
    /// The error that ended the reading, if one did. It comes after all the events.
    pub failure: Option<Error>,
    /// Whether the rows have ended.
    pub is_last: bool,
}

/// The cell of the last row's id, so that a run of rows with one id is decoded once.
enum LastId {
    Unknown,
    Text(Vec<u8>),
    Integer(i64),
    /// The input has no id column.
    Absent,
}

impl LastId {
    /// Remembers `cell`, and returns whether the last row had the same.
    #[inline]
    fn repeats(&mut self, cell: Option<Cell>) -> bool {
        match (cell, &mut *self) {
            (None, Self::Absent) => return true,
            (Some(Cell::Text(text)), Self::Text(last)) if text == *last => return true,
            (Some(Cell::Integer(number)), Self::Integer(last)) if number == *last => return true,
            (Some(Cell::Text(text)), Self::Text(last)) => text.clone_into(last),
            (Some(Cell::Text(text)), _) => *self = Self::Text(text.into()),
            (Some(Cell::Integer(number)), _) => *self = Self::Integer(number),
            (Some(_), _) => *self = Self::Unknown,
            (None, _) => *self = Self::Absent,
        }
        false
    }
}

struct ChunkParser<'a> {
    context: ParseContext<'a>,
    chunk: Chunk,
    last_id: LastId,
    /// Scratch space for one row, as numbers and as an observation.
    numbers: Vec<f64>,
    row: Row,
}

impl Chunk {
    /// Parses the next rows, at most `most_rows` of them.
    pub fn read(rows: &mut dyn Rows, most_rows: usize, context: ParseContext) -> Self {
        let are_numbered = context.binding.times.is_none();
        let point_size = context.schema.space.size;
        let chunk = Self {
            input_index: context.input_index,
            clock: context.clock,
            // The pair gives the numbers of coordinates and of covariates to reserve for each row.
            observations: Observations::with_room(RESERVED_COORDINATES / point_size, (point_size, 0)),
            are_numbered,
            ..Self::default()
        };
        let mut parser =
            ChunkParser { context, chunk, last_id: LastId::Unknown, numbers: Vec::new(), row: Row::default() };
        for _ in 0..most_rows {
            match rows.advance() {
                Ok(NextRow::Row) => parser.take(rows),
                Ok(NextRow::Bad(column, reason)) => {
                    let is_numbered = true;
                    parser.refuse(rows, (column, reason), is_numbered);
                }
                Ok(NextRow::Note(note)) => parser.remark(Remark::Note(format!("{}: {note}", place(rows, None)))),
                Ok(NextRow::Blank) if are_numbered => parser.remark(Remark::Blank(rows.line())),
                Ok(NextRow::Blank) => {}
                Ok(NextRow::End) => return Self { is_last: true, ..parser.chunk },
                Err(failure) => return Self { failure: Some(failure), is_last: true, ..parser.chunk },
            }
        }
        parser.chunk
    }
}

impl ChunkParser<'_> {
    #[cold]
    fn remark(&mut self, remark: Remark) {
        self.chunk.events.push(Event::Remark(Box::new(remark)));
    }

    #[cold]
    fn refuse(&mut self, rows: &dyn Rows, (column, reason): RowError, is_numbered: bool) {
        self.remark(Remark::RowError { message: format!("{}: {reason}", place(rows, column)), is_numbered });
    }

    #[inline]
    fn take(&mut self, rows: &dyn Rows) {
        // The archive's own flags may exclude the row, as an outlier for example. Such rows are counted for a warning.
        if let Some(objection) = self.context.binding.flags.objection(rows) {
            return self.chunk.log.count(objection);
        }
        if let Err(refusal) = self.take_id(rows) {
            let is_numbered = false;
            return self.refuse(rows, refusal, is_numbered);
        }
        if let Err(refusal) = self.take_observation(rows) {
            let is_numbered = true;
            self.refuse(rows, refusal, is_numbered);
        }
    }

    /// Starts a new run of rows, unless the row plainly has the same id as the one before.
    fn take_id(&mut self, rows: &dyn Rows) -> Result<(), RowError> {
        let ParseContext { binding, input, .. } = self.context;
        let id = &binding.keys.id;
        let cell = id.columns.first().map(|&column| rows.cell(column));
        // Some formats reuse ids, and the scope is then the file, study or period within which this id is unique. It
        // may change while the id's cell stays the same, so a row with a scope always starts a new run.
        let scope = if cell.is_some() { rows.id_scope().or_else(|| binding.flags.study(rows)) } else { None };
        if id.columns.len() <= 1 && self.last_id.repeats(cell) && scope.is_none() {
            return Ok(());
        }

        let start = self.chunk.ids.len();
        if let Err(refusal) = id.write(rows, &input.default_id, &mut self.chunk.ids, &mut self.chunk.log) {
            // Remove any part of the id that was written before the error.
            self.chunk.ids.truncate(start);
            return Err(refusal);
        }
        if let Some(scope) = scope {
            self.remark(Remark::IdScope(scope, place(rows, None)));
        }
        let id_length = (self.chunk.ids.len() - start) as u32;
        // The run starts empty, and `take_observation` adds to its count.
        self.chunk.events.push(Event::Rows { id_length: Some(id_length), count: 0 });
        Ok(())
    }

    fn take_observation(&mut self, rows: &dyn Rows) -> Result<(), RowError> {
        let ParseContext { binding, input_index, .. } = self.context;
        // `read` fills `self.row` except for its time, and returns false if every factor is missing.
        if !binding.read(&self.context, rows, &mut self.numbers, &mut self.row, &mut self.chunk.log)? {
            self.remark(Remark::Gap);
            return Ok(());
        }
        let (ticks, clock) = match &binding.times {
            Some(times) => times.read(rows)?,
            // The assembly replaces this time by the row's number in its series.
            None => (0, Clock::Numbers),
        };
        let expected = *self.chunk.clock.get_or_insert(clock);
        if !clock.matches(expected) {
            let reason = format!(
                "the earlier times are {}, and {} is not one; {TIME} and {TIME_UNIT} say how times are read",
                expected.describe(),
                Time::on(clock, ticks)
            );
            return Err((binding.times.as_ref().map(|times| times.source.main), reason));
        }
        self.row.time = ticks;
        self.row.origin = Origin { input: input_index as u32, is_line: !rows.header().binary, number: rows.line() };
        self.chunk.observations.push(&self.row);
        match self.chunk.events.last_mut() {
            Some(Event::Rows { count, .. }) => *count += 1,
            _ => self.chunk.events.push(Event::Rows { id_length: None, count: 1 }),
        }
        Ok(())
    }
}
