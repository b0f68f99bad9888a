//! One pass over all inputs, handing out whole series in batches.

use super::binding::Binding;
use super::columns::Columns;
use super::rows::{Advance, Refusal, Rows, place};
use super::{Input, Reader};
use crate::data::{Clock, Dataset, Origin, Pending, Row, Schema, Series, Time, UNIT};
use crate::error::quoted;
use crate::manifold::{Kind, Space};
use crate::random::fingerprint;
use crate::{Error, Result, Runtime, limits};
use std::collections::{HashMap, HashSet};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

/// Coordinates per batch when streaming.
const BATCH_NUMBERS: usize = 1 << 18;
const WARNINGS_SHOWN: usize = 20;

pub(super) enum Step {
    Batch(Dataset),
    /// A series came back after others, so the batches so far were incomplete.
    Ungrouped,
    End,
}

/// Warnings wait for the end of a pass, since an ungrouped pass is abandoned.
#[derive(Default)]
struct Notes {
    shown: Vec<String>,
    hidden: usize,
    skipped: usize,
    outliers: usize,
    guessed_encoding: bool,
}

impl Notes {
    fn add(&mut self, note: impl FnOnce() -> String) {
        if self.shown.len() < WARNINGS_SHOWN { self.shown.push(note()) } else { self.hidden += 1 }
    }
}

struct Open {
    rows: Box<dyn Rows>,
    binding: Binding,
    started: bool,
    /// An empty row since the last full one, which matters where rows are numbered.
    blank: Option<u64>,
}

pub(super) struct Archive<'a> {
    reader: &'a Reader,
    inputs: &'a [Input],
    input_names: Arc<[String]>,
    runtime: &'a Runtime,
    /// Whether a series ends where the next begins. Otherwise all stay open to the end.
    streaming: bool,
    opened: usize,
    open: Option<Open>,
    bytes_read: Arc<AtomicU64>,
    schema: Option<Schema>,
    clock: Option<Clock>,
    id: String,
    row: Row,
    /// Open series, each with the rows that it has had; `current` is the last row's.
    pending: Vec<(Pending, i128)>,
    current: usize,
    positions: HashMap<String, usize>,
    closed: HashSet<u64>,
    ready: Vec<Series>,
    ready_numbers: usize,
    notes: Notes,
    /// The first and last times of all series, and how many were selected.
    span: Option<(i128, i128)>,
    selected: usize,
}

impl<'a> Archive<'a> {
    pub fn new(reader: &'a Reader, inputs: &'a [Input], streaming: bool, runtime: &'a Runtime) -> Self {
        let (opened, open, bytes_read, schema, clock, id, row, pending, current) = Default::default();
        let (positions, closed, ready, ready_numbers, notes, span, selected) = Default::default();
        Self {
            reader,
            inputs,
            input_names: inputs.iter().map(|input| input.name.clone()).collect(),
            runtime,
            streaming,
            opened,
            open,
            bytes_read,
            schema,
            clock,
            id,
            row,
            pending,
            current,
            positions,
            closed,
            ready,
            ready_numbers,
            notes,
            span,
            selected,
        }
    }

    fn open_next(&mut self) -> Result<Open> {
        let (reader, input) = (self.reader, &self.inputs[self.opened]);
        let rows = input.open(reader, self.bytes_read.clone())?;
        let schema = match self.schema.take() {
            Some(schema) => schema,
            None => first_schema(reader, &Columns::new(rows.header()))?,
        };
        let mut preview = input.open(reader, Arc::default())?;
        let binding = Binding::new(reader, self.schema.insert(schema), preview.as_mut())?;
        binding.warnings.iter().for_each(|warning| self.notes.add(|| format!("{}: {warning}", input.name)));
        self.id.clone_from(&input.default_id);
        Ok(Open { rows, binding, blank: None, started: false })
    }

    pub fn next(&mut self) -> Result<Step> {
        let total_bytes = self.inputs.iter().map(|input| input.bytes).sum();
        while self.ready_numbers < BATCH_NUMBERS && (self.open.is_some() || self.opened < self.inputs.len()) {
            let mut open = match self.open.take() {
                Some(open) => open,
                None => {
                    let open = self.open_next().map_err(|error| error.at(&self.inputs[self.opened].name))?;
                    self.opened += 1;
                    open
                }
            };
            match self.read_some(&mut open).map_err(|error| error.at(&self.inputs[self.opened - 1].name))? {
                Some(Step::Ungrouped) => return Ok(Step::Ungrouped),
                Some(_) => {}
                None => self.open = Some(open),
            }
            self.runtime.progress("read", self.bytes_read.load(Ordering::Relaxed), total_bytes)?;
        }
        if self.open.is_none() && self.opened == self.inputs.len() {
            std::mem::take(&mut self.pending).into_iter().try_for_each(|(pending, _)| self.close(pending))?;
        }
        self.ready_numbers = 0;
        match (&self.schema, self.clock) {
            (Some(schema), Some(clock)) if !self.ready.is_empty() => Ok(Step::Batch(Dataset {
                schema: Arc::new(Schema { clock, ..schema.clone() }),
                series: std::mem::take(&mut self.ready),
            })),
            _ => Ok(Step::End),
        }
    }

    /// Reads a run of rows. `None` means that the input has more.
    fn read_some(&mut self, open: &mut Open) -> Result<Option<Step>> {
        for _ in 0..4096 {
            let taken = match open.rows.advance()? {
                Advance::End => return Ok(Some(Step::End)),
                Advance::Note(note) => {
                    self.notes.add(|| {
                        format!("{}: {}: {note}", self.inputs[self.opened - 1].name, place(open.rows.as_ref(), None))
                    });
                    continue;
                }
                Advance::Bad(column, reason) => {
                    // A skipped row still takes up its row number.
                    self.pending.get_mut(self.current).into_iter().for_each(|(_, count)| *count += 1);
                    Err((column, reason))
                }
                Advance::Blank => {
                    open.blank =
                        open.blank.or((open.started && open.binding.times.column.is_none()).then(|| open.rows.line()));
                    continue;
                }
                Advance::Row if open.binding.is_hidden(open.rows.as_ref()) => {
                    self.notes.outliers += 1;
                    continue;
                }
                Advance::Row if open.binding.repeats_id(open.rows.as_ref()) => self.take_row(open),
                Advance::Row => match open.binding.id(open.rows.as_ref(), &mut self.id) {
                    Ok(_) if !self.enter_series()? => return Ok(Some(Step::Ungrouped)),
                    Ok(guessed) => {
                        self.notes.guessed_encoding |= guessed;
                        self.take_row(open)
                    }
                    Err(refusal) => Err(refusal),
                },
            };
            open.started = true;
            if let Some(line) = open.blank.take() {
                let name = &self.inputs[self.opened - 1].name;
                self.notes.add(|| {
                    format!("{name}: line {line}: an empty row takes up no time; write NA in it if it is a gap")
                });
            }
            if let Err((column, reason)) = taken {
                let place = place(open.rows.as_ref(), column);
                if !self.reader.skip_bad_rows {
                    return Err(Error::data(format!("{place}: {reason} (--skip-bad-rows skips such rows)")));
                }
                self.notes.skipped += 1;
                self.notes.add(|| format!("{}: {place}: {reason}", self.inputs[self.opened - 1].name));
            }
        }
        Ok(None)
    }

    /// Makes the row's series the current one. False if streaming has already closed it.
    fn enter_series(&mut self) -> Result<bool> {
        if self.pending.get(self.current).is_some_and(|(pending, _)| *pending.series.id == *self.id) {
            return Ok(true);
        }
        if self.streaming {
            if !self.closed.insert(fingerprint(&self.id, 0)) {
                return Ok(false);
            }
            if let Some((pending, count)) = self.pending.last_mut() {
                *count = 0;
                let done = pending.restart(&self.id);
                return self.close(done).map(|()| true);
            }
        } else if let Some(&position) = self.positions.get(&self.id) {
            self.current = position;
            return Ok(true);
        } else {
            self.positions.insert(self.id.clone(), self.pending.len());
        }
        self.current = self.pending.len();
        self.pending.push((Pending::new(&self.id, self.input_names.clone()), 0));
        Ok(true)
    }

    fn take_row(&mut self, Open { rows, binding, .. }: &mut Open) -> Result<(), Refusal> {
        let (Some(schema), (pending, count)) = (&self.schema, &mut self.pending[self.current]) else { return Ok(()) };
        *count += 1;
        if !binding.read(self.reader, schema, rows.as_ref(), &mut self.row)? {
            return Ok(());
        }
        let (ticks, clock) = match binding.times.read(rows.as_ref())? {
            Some((ticks, Clock::Numbers))
                if schema.space.factors[0].kind == Some(Kind::Pose) && rows.header().known_units =>
            {
                (ticks, Clock::Seconds)
            }
            found => found.unwrap_or(((*count - 1) * UNIT, Clock::Numbers)),
        };
        let expected = *self.clock.get_or_insert(clock);
        if !clock.matches(expected) {
            return Err((
                binding.times.column,
                format!("the earlier times are {}, and {} is not one", expected.describe(), Time::on(clock, ticks)),
            ));
        }
        self.row.time = ticks;
        self.row.origin = Origin { input: self.opened as u32 - 1, is_line: !rows.header().binary, number: rows.line() };
        pending.push(&self.row);
        Ok(())
    }

    fn close(&mut self, pending: Pending) -> Result<()> {
        let Some(clock) = self.clock.filter(|_| pending.series.len() > 0) else {
            self.notes.add(|| format!("{} has no row with values, and is left out", quoted(&pending.series.id)));
            return Ok(());
        };
        let (inputs, mut conflicts) = (self.inputs, Vec::new());
        let series = pending.finish(|_, time, kept, dropped| conflicts.push((time, kept, dropped)));
        let (first, last) = (series.times[0], series.times[series.len() - 1]);
        self.span = Some(self.span.map_or((first, last), |span| (span.0.min(first), span.1.max(last))));
        let Some(series) = self.reader.select(series, clock)? else { return Ok(()) };
        for (time, kept, dropped) in conflicts {
            let at = |Origin { input, number: line, .. }: Origin| {
                if input == kept.input {
                    format!("line {line}")
                } else {
                    format!("line {line} of {}", inputs[input as usize].name)
                }
            };
            let (name, id, time) = (&inputs[kept.input as usize].name, quoted(&series.id), Time::on(clock, time));
            self.notes.add(|| {
                format!(
                    "{name}: {} and {} give {id} different values at {time}; the first is kept",
                    at(kept),
                    at(dropped)
                )
            });
        }
        self.selected += 1;
        self.ready_numbers += series.points.len();
        self.ready.push(series);
        Ok(())
    }

    /// Gives the pass's warnings, and fails if it selected nothing.
    pub fn finish(self) -> Result<()> {
        let Notes { shown, hidden, skipped, outliers, guessed_encoding } = self.notes;
        let counts = [
            (hidden, "more warnings are not shown"),
            (skipped, "bad rows skipped"),
            (outliers, "fixes are left out that Movebank marks as not visible, or gives to no animal"),
        ];
        shown
            .into_iter()
            .chain(counts.into_iter().filter(|(count, _)| *count > 0).map(|(count, what)| format!("{count} {what}")))
            .for_each(|note| self.runtime.warn(note));
        if guessed_encoding {
            self.runtime
                .warn("some ids are not UTF-8 and were read as Windows-1252; --encoding names another code page");
        }
        let names =
            if let [only] = self.inputs { only.name.clone() } else { format!("the {} inputs", self.inputs.len()) };
        match (self.selected, self.span.zip(self.clock)) {
            _ if self.reader.allow_empty => Ok(()),
            (0, None) => Err(Error::data("there are no observations").at(names)),
            (0, Some(((first, last), clock))) => {
                let (first, last) = (Time::on(clock, first), Time::on(clock, last));
                Err(Error::data(format!(
                    "no series is selected by {}; the data run from {first} to {last}",
                    self.reader.selection()
                ))
                .at(names))
            }
            _ => Ok(()),
        }
    }
}

/// The model's schema, or one from the options and the first input's columns.
fn first_schema(reader: &Reader, columns: &Columns) -> Result<Schema> {
    if let Some(schema) = &reader.model {
        return Ok(Schema::clone(schema));
    }
    let factors = if reader.factors.is_empty() { columns.implied_factors()? } else { reader.factors.clone() };
    let factors = factors.iter().map(|factor| columns.resolve(factor)).collect::<Result<Vec<_>>>()?;
    let covariates = columns.expand(&reader.covariates)?;
    limits::at_most("the number of covariates", covariates.len(), limits::COVARIATES)?;
    Ok(Schema {
        space: Space::new(&factors)?,
        clock: Clock::Numbers,
        covariates,
        id_column: reader.id.clone(),
        time_column: reader.time.clone(),
    })
}
