//! A chunk of an input, turned into numbers. Chunks need nothing of each other, so all cores parse at once.

use crate::Error;
use crate::data::{Clock, Observations, Origin, Row, Schema, Time};
use crate::io::binding::Binding;
use crate::io::formats::rows::{Advance, Cell, Mark, Refusal, Rows, place};
use crate::io::notes::Notes;
use crate::io::{Input, Reader};

/// Room for so many coordinates spares most chunks from growing their buffers.
const USUAL_NUMBERS: usize = 1 << 16;

/// What an input held, in order.
pub(crate) enum Event {
    /// So many observations, of the series with the next id if that has a length, or else of the current one.
    Rows {
        id_length: Option<u32>,
        count: u32,
    },
    Remark(Box<Remark>),
}

/// An event that most inputs have few of.
pub(crate) enum Remark {
    /// What tells the next id's series from its namesakes, and where the row is.
    Mark(Mark, String),
    /// A row without any value.
    Gap,
    /// An empty line, where rows are numbered.
    Blank(u64),
    Note(String),
    /// Where a row could not be read, and why. It still takes up a row number if it is of a known series.
    Refusal {
        message: String,
        is_numbered: bool,
    },
}

/// What every chunk of one input is parsed with.
#[derive(Clone, Copy)]
pub(crate) struct Rules<'a> {
    pub reader: &'a Reader,
    pub schema: &'a Schema,
    pub binding: &'a Binding,
    pub input: &'a Input,
    /// Its position among the inputs.
    pub position: usize,
    /// That of the earlier times.
    pub clock: Option<Clock>,
}

#[derive(Default)]
pub(crate) struct Chunk {
    pub position: usize,
    pub events: Vec<Event>,
    /// One after another.
    pub ids: String,
    /// Their times are 0 if rows are numbered.
    pub observations: Observations,
    pub are_numbered: bool,
    pub clock: Option<Clock>,
    pub notes: Notes,
    /// Why nothing more could be read after the events.
    pub failure: Option<Error>,
    /// Whether the rows have ended.
    pub is_last: bool,
}

/// How the last id was spelt, so that a run of one id is decoded once.
#[derive(Default)]
enum Spelling {
    #[default]
    Unknown,
    Text(Vec<u8>),
    Integer(i64),
    /// There is no column.
    Absent,
}

struct Parser<'a> {
    rules: Rules<'a>,
    parsed: Chunk,
    last_id: Spelling,
    numbers: Vec<f64>,
    row: Row,
}

impl Chunk {
    /// Reads at most so many rows.
    pub fn read(rows: &mut dyn Rows, most: usize, rules: Rules) -> Self {
        let are_numbered = rules.binding.times.is_none();
        let (size, Rules { position, clock, .. }) = (rules.schema.space.size, rules);
        let observations = Observations::with_room(USUAL_NUMBERS / size, (size, 0));
        let parsed = Self { position, clock, observations, are_numbered, ..Self::default() };
        let mut parser = Parser { rules, parsed, last_id: Spelling::Unknown, numbers: Vec::new(), row: Row::default() };
        for _ in 0..most {
            match rows.advance() {
                Ok(Advance::Row) => parser.take(rows),
                Ok(Advance::Bad(column, reason)) => parser.refuse(rows, (column, reason), true),
                Ok(Advance::Note(note)) => parser.remark(Remark::Note(format!("{}: {note}", place(rows, None)))),
                Ok(Advance::Blank) if are_numbered => parser.remark(Remark::Blank(rows.line())),
                Ok(Advance::Blank) => {}
                end => return Self { failure: end.err(), is_last: true, ..parser.parsed },
            }
        }
        parser.parsed
    }
}

impl Parser<'_> {
    #[cold]
    fn remark(&mut self, remark: Remark) {
        self.parsed.events.push(Event::Remark(Box::new(remark)));
    }

    #[cold]
    fn refuse(&mut self, rows: &dyn Rows, (column, reason): Refusal, is_numbered: bool) {
        self.remark(Remark::Refusal { message: format!("{}: {reason}", place(rows, column)), is_numbered });
    }

    #[inline]
    fn take(&mut self, rows: &dyn Rows) {
        if let Some(objection) = self.rules.binding.marks.objection(rows) {
            return self.parsed.notes.count(objection);
        }
        if let Err(refusal) = self.take_id(rows) {
            return self.refuse(rows, refusal, false);
        }
        if let Err(refusal) = self.take_observation(rows) {
            self.refuse(rows, refusal, true);
        }
    }

    fn take_id(&mut self, rows: &dyn Rows) -> Result<(), Refusal> {
        let (Rules { binding, input, .. }, start) = (self.rules, self.parsed.ids.len());
        let id = &binding.keys.id;
        let cell = id.columns.first().map(|&column| rows.cell(column));
        let mark = if cell.is_some() { rows.mark().or_else(|| binding.marks.study(rows)) } else { None };
        match (cell, &mut self.last_id) {
            // One cell does not show that a key of several columns is the same.
            _ if id.columns.len() > 1 => {}
            (None, Spelling::Absent) => return Ok(()),
            (Some(Cell::Text(text)), Spelling::Text(last)) if mark.is_none() && text == *last => return Ok(()),
            (Some(Cell::Integer(number)), Spelling::Integer(last)) if mark.is_none() && number == *last => {
                return Ok(());
            }
            (Some(Cell::Text(text)), Spelling::Text(last)) => text.clone_into(last),
            (Some(Cell::Text(text)), last) => *last = Spelling::Text(text.into()),
            (Some(Cell::Integer(number)), last) => *last = Spelling::Integer(number),
            (None, last) => *last = Spelling::Absent,
            (Some(_), last) => *last = Spelling::Unknown,
        }
        if let Err(refusal) = id.write(rows, &input.default_id, &mut self.parsed.ids, &mut self.parsed.notes) {
            self.parsed.ids.truncate(start);
            return Err(refusal);
        }
        if let Some(mark) = mark {
            self.remark(Remark::Mark(mark, place(rows, None)));
        }
        self.parsed.events.push(Event::Rows { id_length: Some((self.parsed.ids.len() - start) as u32), count: 0 });
        Ok(())
    }

    fn take_observation(&mut self, rows: &dyn Rows) -> Result<(), Refusal> {
        let Rules { binding, position, .. } = self.rules;
        if !binding.read(&self.rules, rows, &mut self.numbers, &mut self.row, &mut self.parsed.notes)? {
            self.remark(Remark::Gap);
            return Ok(());
        }
        let (ticks, clock) = binding.times.as_ref().map_or(Ok((0, Clock::Numbers)), |times| times.read(rows))?;
        let expected = *self.parsed.clock.get_or_insert(clock);
        if !clock.matches(expected) {
            let reason = format!(
                "the earlier times are {}, and {} is not one; --time and --time-unit say how times are read",
                expected.describe(),
                Time::on(clock, ticks)
            );
            return Err((binding.times.as_ref().map(|times| times.source.main), reason));
        }
        self.row.time = ticks;
        self.row.origin = Origin { input: position as u32, is_line: !rows.header().binary, number: rows.line() };
        self.parsed.observations.push(&self.row);
        match self.parsed.events.last_mut() {
            Some(Event::Rows { count, .. }) => *count += 1,
            _ => self.parsed.events.push(Event::Rows { id_length: None, count: 1 }),
        }
        Ok(())
    }
}
