//! Opens the inputs one after another, and parses several chunks at a time.

pub(crate) mod chunk;

use super::assembly::summary::Formats;
use super::binding::Binding;
use super::formats::rows::Rows;
use super::notes::Notes;
use super::{Input, Reader};
use crate::Result;
use crate::data::{Clock, Schema};
use chunk::{Chunk, Rules};
use rayon::prelude::*;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

/// A format that cannot be split is read so many rows at a time.
const ROWS_AT_ONCE: usize = 8192;
/// Enough to keep the threads busy, and few enough to bound the memory on a large machine.
const CHUNKS_PER_THREAD: usize = 4;
const MOST_CHUNKS: usize = 64;

struct Open {
    rows: Box<dyn Rows>,
    binding: Binding,
}

pub(crate) struct Chunks<'a> {
    reader: &'a Reader,
    inputs: &'a [Input],
    /// How many inputs have been opened.
    opened: usize,
    open: Option<Open>,
    bytes_read: Arc<AtomicU64>,
    pub schema: Option<Schema>,
    pub clock: Option<Clock>,
    pub formats: Formats,
}

impl<'a> Chunks<'a> {
    pub fn new(reader: &'a Reader, inputs: &'a [Input]) -> Self {
        let (opened, open, bytes_read, schema, clock, formats) = Default::default();
        Self { reader, inputs, opened, open, bytes_read, schema, clock, formats }
    }

    pub fn bytes_read(&self) -> u64 {
        self.bytes_read.load(Ordering::Relaxed)
    }

    /// The next chunks in order; none at the end.
    pub fn next(&mut self) -> Vec<Chunk> {
        let (Some(open), Some(schema)) = (&mut self.open, &self.schema) else {
            return Vec::from_iter((self.opened < self.inputs.len()).then(|| self.open_next()));
        };
        let (Open { rows, binding }, position) = (open, self.opened - 1);
        let rules =
            Rules { reader: self.reader, schema, binding, input: &self.inputs[position], position, clock: self.clock };
        // Each chunk must know the clock of the very first time.
        let count = self.clock.map_or(1, |_| (CHUNKS_PER_THREAD * rayon::current_num_threads()).min(MOST_CHUNKS));
        let pieces: Vec<Box<dyn Rows>> = std::iter::from_fn(|| rows.split_off()).take(count).collect();
        let parsed: Vec<Chunk> = match pieces.is_empty() {
            false => pieces.into_par_iter().map(|mut piece| Chunk::read(piece.as_mut(), usize::MAX, rules)).collect(),
            true => {
                let parsed = Chunk::read(rows.as_mut(), ROWS_AT_ONCE, rules);
                self.open.take_if(|_| parsed.is_last);
                vec![parsed]
            }
        };
        self.clock = parsed[0].clock;
        parsed
    }

    /// A chunk without rows, which says what came of opening.
    fn open_next(&mut self) -> Chunk {
        let (position, mut notes) = (self.opened, Notes::default());
        self.opened += 1;
        let failure = self.open(&self.inputs[position], &mut notes).err();
        Chunk { position, notes, failure, clock: self.clock, ..Chunk::default() }
    }

    fn open(&mut self, input: &Input, notes: &mut Notes) -> Result<()> {
        if input.is_one_of_many && input.is_empty(self.reader)? {
            notes.add(|| format!("{}: the file is empty, and is passed over", input.name));
            return Ok(());
        }
        let rows = input.open(self.reader, self.bytes_read.clone())?;
        let is_first = self.schema.is_none();
        let schema = match self.schema.take() {
            Some(schema) => self.schema.insert(schema),
            None => self.schema.insert(self.reader.schema(rows.header())?),
        };
        if rows.header().is_revised {
            schema.revised_input.get_or_insert_with(|| input.name.clone());
        }
        let binding = Binding::new(self.reader, schema, input, is_first)?;
        binding.warnings.iter().for_each(|warning| notes.add(|| format!("{}: {warning}", input.name)));
        self.formats.add(&binding, rows.header());
        self.open = Some(Open { rows, binding });
        Ok(())
    }
}
