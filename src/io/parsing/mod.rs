//! Opens the inputs one after another, and parses their rows in chunks.
//!
//! Delimited text is cut at line ends, and its chunks are parsed on all cores at once. Other formats are read in order.

pub(crate) mod chunk;

use super::assembly::summary::InputDescriptions;
use super::binding::Binding;
use super::formats::rows::Rows;
use super::warning_log::WarningLog;
use super::{Input, Reader};
use crate::Result;
use crate::data::{Clock, Schema};
use chunk::{Chunk, ParseContext};
use rayon::prelude::*;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

/// A format that cannot be split is read this many rows at a time.
const ROWS_AT_ONCE: usize = 8192;
/// This many chunks per thread are parsed in one call, which is enough to keep the threads busy.
const CHUNKS_PER_THREAD: usize = 4;
/// The limit on the chunks of one call, which bounds the memory on a machine with many cores.
const MOST_CHUNKS: usize = 64;

struct OpenInput {
    rows: Box<dyn Rows>,
    /// Says which columns hold the id, the time and the values, and how they are written.
    binding: Binding,
}

pub(crate) struct Chunks<'a> {
    reader: &'a Reader,
    inputs: &'a [Input],
    /// How many inputs have been opened so far.
    opened: usize,
    open: Option<OpenInput>,
    bytes_read: Arc<AtomicU64>,
    /// The columns and factors, once the first input has shown them.
    pub schema: Option<Schema>,
    /// The clock is the kind of the very first time, such as a date or a plain number. All later times must be of this
    /// kind.
    pub clock: Option<Clock>,
    /// How the inputs were read, for a message to the user.
    pub formats: InputDescriptions,
}

impl<'a> Chunks<'a> {
    pub fn new(reader: &'a Reader, inputs: &'a [Input]) -> Self {
        Self {
            reader,
            inputs,
            opened: 0,
            open: None,
            bytes_read: Arc::default(),
            schema: None,
            clock: None,
            formats: InputDescriptions::default(),
        }
    }

    pub fn bytes_read(&self) -> u64 {
        self.bytes_read.load(Ordering::Relaxed)
    }

    /// The next chunks in order; none at the end of the last input.
    pub fn next(&mut self) -> Vec<Chunk> {
        let (Some(OpenInput { rows, binding }), Some(schema)) = (&mut self.open, &self.schema) else {
            return if self.opened < self.inputs.len() { vec![self.open_next()] } else { Vec::new() };
        };
        let input_index = self.opened - 1;
        let input = &self.inputs[input_index];
        let context = ParseContext { reader: self.reader, schema, binding, input, input_index, clock: self.clock };

        // The first chunk is parsed alone, since the others need to know its clock.
        let wanted = match self.clock {
            None => 1,
            Some(_) => (CHUNKS_PER_THREAD * rayon::current_num_threads()).min(MOST_CHUNKS),
        };
        // `split_off` detaches the next lines as a piece that another thread can parse into one chunk. If it detaches
        // none, the rows are read in order.
        let pieces: Vec<Box<dyn Rows>> = std::iter::from_fn(|| rows.split_off()).take(wanted).collect();
        let chunks: Vec<Chunk> = if pieces.is_empty() {
            let chunk = Chunk::read(rows.as_mut(), ROWS_AT_ONCE, context);
            if chunk.is_last {
                self.open = None;
            }
            vec![chunk]
        } else {
            pieces.into_par_iter().map(|mut piece| Chunk::read(piece.as_mut(), usize::MAX, context)).collect()
        };
        // A chunk starts with the known clock, or else takes that of its first time.
        self.clock = chunks[0].clock;
        chunks
    }

    /// Opens the next input. Returns a chunk without rows, which carries any warnings or error from opening it.
    fn open_next(&mut self) -> Chunk {
        let input_index = self.opened;
        self.opened += 1;
        let mut log = WarningLog::default();
        let failure = self.open(&self.inputs[input_index], &mut log).err();
        Chunk { input_index, log, failure, clock: self.clock, ..Chunk::default() }
    }

    fn open(&mut self, input: &Input, log: &mut WarningLog) -> Result<()> {
        if input.is_one_of_many && input.is_empty(self.reader)? {
            log.add(|| format!("{}: the file is empty, and is passed over", input.name));
            return Ok(());
        }
        let rows = input.open(self.reader, self.bytes_read.clone())?;
        // The schema is made from the header of the first input that is not empty.
        let is_first = self.schema.is_none();
        let schema = match &mut self.schema {
            Some(schema) => schema,
            unknown => unknown.insert(self.reader.schema(rows.header())?),
        };
        // Record the first input in which later lines correct earlier observations, as a storm's forecast file does.
        if rows.header().is_revised {
            schema.revised_input.get_or_insert_with(|| input.name.clone());
        }
        let binding = Binding::new(self.reader, schema, input, is_first)?;
        for warning in &binding.warnings {
            log.add(|| format!("{}: {warning}", input.name));
        }
        self.formats.add(&binding, rows.header());
        self.open = Some(OpenInput { rows, binding });
        Ok(())
    }
}
