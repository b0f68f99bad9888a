//! Makes one pass over all inputs, and hands out their series in batches of bounded size.
//!
//! Each series is sorted by time, cleared of repeated times, cut to the user's selection, and checked for times
//! that jump, as those of a clock that was reset do.

use super::Assembly;
use super::continuity::{Continuity, clock_warning};
use super::summary::ReadSummary;
use crate::data::{Dataset, Observations, Origin, Schema, Series, Time};
use crate::error::quoted;
use crate::io::parsing::Chunks;
use crate::io::parsing::chunk::Chunk;
use crate::io::{Input, Reader};
use crate::message::{Caller, ID, TIME};
use crate::{Error, Result, Runtime};
use std::sync::{Arc, LazyLock};

/// A batch ends once the points of its series have this many coordinates in total.
const BATCH_COORDINATES: usize = 1 << 18;

/// A conflict is a pair of rows that give one series different values at the same time. This many conflicts get a
/// warning each, and further ones are only counted.
const NAMED_CONFLICTS: usize = 3;

pub(crate) enum NextBatch {
    Batch(Dataset),
    /// The rows of a series resumed after those of other series, so the batches so far may have been incomplete.
    Ungrouped,
    End,
}

pub(crate) struct Batches<'a> {
    reader: &'a Reader,
    inputs: &'a [Input],
    input_names: Arc<[String]>,
    runtime: &'a Runtime,
    chunks: Chunks<'a>,
    /// Chunks that are parsed, and still to be assembled. A chunk is a stretch of rows of one input.
    parsed: Vec<Chunk>,
    has_ended: bool,
    /// Joins the rows of the chunks into whole series, and holds the log of warnings.
    assembly: Assembly<'a>,
    summary: ReadSummary,
    /// The number of conflicts so far.
    conflicts: usize,
    /// Collects evidence of wrong times and ids, for warnings.
    continuity: Continuity,
    /// The earliest and the latest time over all series, including those that the user's selection leaves out.
    span: Option<(i128, i128)>,
}

impl<'a> Batches<'a> {
    /// `are_grouped` says to assume that the rows of each series are consecutive, so that a series ends where the next
    /// begins. Otherwise the rows are first sorted by series.
    pub fn new(reader: &'a Reader, inputs: &'a [Input], are_grouped: bool, runtime: &'a Runtime) -> Self {
        Self {
            reader,
            inputs,
            input_names: inputs.iter().map(|input| input.name.clone()).collect(),
            runtime,
            chunks: Chunks::new(reader, inputs),
            parsed: Vec::new(),
            has_ended: false,
            assembly: Assembly::new(reader, inputs, are_grouped),
            summary: ReadSummary::default(),
            conflicts: 0,
            continuity: Continuity::default(),
            span: None,
        }
    }

    pub fn next(&mut self) -> Result<NextBatch> {
        let mut series = Vec::new();
        let mut coordinate_count = 0;
        while coordinate_count < BATCH_COORDINATES {
            if let Some((id, observations)) = self.assembly.next_whole()? {
                if let Some(finished) = self.finish_series(&id, observations)? {
                    coordinate_count += finished.points.len();
                    series.push(finished);
                }
            } else if self.has_ended {
                break;
            } else if !self.read_on()? {
                return Ok(NextBatch::Ungrouped);
            }
        }
        // This fails if the user has cancelled the work.
        self.runtime.proceed()?;
        // The clock is the kind of the times, such as dates or plain numbers. It and the schema are known once a row
        // has been read.
        Ok(match (&self.chunks.schema, self.chunks.clock) {
            (Some(schema), Some(clock)) if !series.is_empty() => {
                NextBatch::Batch(Dataset { schema: Arc::new(Schema { clock, ..schema.clone() }), series })
            }
            _ => NextBatch::End,
        })
    }

    /// Assembles the parsed chunks while the next ones are parsed. Returns false if the rows are not grouped after all.
    fn read_on(&mut self) -> Result<bool> {
        let earlier = std::mem::take(&mut self.parsed);
        let assemble = || -> Result<bool> {
            for chunk in earlier {
                if !self.assembly.add_chunk(chunk)? {
                    return Ok(false);
                }
            }
            Ok(true)
        };
        let (are_grouped, parsed) = rayon::join(assemble, || self.chunks.next());
        self.parsed = parsed;
        if !are_grouped? {
            return Ok(false);
        }
        self.has_ended = self.parsed.is_empty();
        if self.has_ended {
            self.assembly.finish();
        }
        let total_bytes = self.inputs.iter().map(|input| input.bytes).sum();
        self.runtime.progress("read", self.chunks.bytes_read(), total_bytes)?;
        Ok(true)
    }

    /// Turns all rows of one id into a series. Returns `None` if there are no rows, or the user's selection leaves
    /// none.
    fn finish_series(&mut self, id: &str, observations: Observations) -> Result<Option<Series>> {
        let row_count = observations.len();
        let (Some(clock), Some(schema), 1..) = (self.chunks.clock, &self.chunks.schema, row_count) else {
            self.assembly.log.add(|| format!("{} has no row with values, and is left out", quoted(id)));
            return Ok(None);
        };
        // Jumps in a path are measured in the coordinates of the first factor of the product manifold.
        // `point` is that factor's range among the coordinates of a point.
        let coordinates = schema.space.factors[0].point.clone();
        // This check needs the rows in the order of the file, so it comes before `into_series` sorts them by time.
        let clock_warning = clock_warning(id, &observations, &coordinates, clock, self.inputs);

        let mut conflicts = Vec::new();
        let note_conflict = |time, kept, dropped| conflicts.push((time, kept, dropped));
        let series = observations.into_series(id, self.input_names.clone(), note_conflict);
        let repeats = row_count - series.len();
        let (first, last) = (series.times[0], series.times[series.len() - 1]);
        let (earliest, latest) = self.span.unwrap_or((first, last));
        self.span = Some((earliest.min(first), latest.max(last)));

        let Some(series) = self.reader.select(series, clock)? else { return Ok(None) };
        self.summary.repeats += repeats;
        self.summary.count(&series);
        self.continuity.observe(&series, &coordinates);
        if let Some(warning) = clock_warning {
            self.assembly.log.add(|| warning);
        }
        for (time, kept, dropped) in conflicts {
            self.warn_of_conflict(id, Time::on(clock, time), kept, dropped);
        }
        Ok(Some(series))
    }

    fn warn_of_conflict(&mut self, id: &str, time: Time, kept: Origin, dropped: Origin) {
        static FURTHER_CONFLICTS: LazyLock<String> = LazyLock::new(|| {
            format!(
                "more rows differ from an earlier one of the same series and time, and are left out; if they are \
                 of other series, {ID} names the columns that tell them apart, and {TIME} names a finer time"
            )
        });
        self.conflicts += 1;
        if self.conflicts > NAMED_CONFLICTS {
            return self.assembly.log.count(&FURTHER_CONFLICTS);
        }
        let name = &self.inputs[kept.input as usize].name;
        let mut lines = format!("line {} and line {}", kept.number, dropped.number);
        if dropped.input != kept.input {
            lines += &format!(" of {}", self.inputs[dropped.input as usize].name);
        }
        let id = quoted(id);
        self.assembly.log.add(|| format!("{name}: {lines} give {id} different values at {time}; the first is kept"));
    }

    /// Says how the inputs were read, gives the warnings, and fails if no series was selected.
    pub fn finish(mut self) -> Result<()> {
        // `formats` describes how the inputs were read. `has_guess` says that an id or time column was chosen from its
        // cells rather than its name, and `announces` asks for the description even without a guess.
        let Chunks { schema, clock, formats, .. } = self.chunks;
        if let (Some(schema), Some(clock)) = (schema, clock)
            && (self.reader.announces || formats.has_guess)
            && self.summary.series > 0
        {
            let line = self.summary.line(&formats, &schema, clock);
            // In Python a notice only goes to the log, where it is easily missed, so a guess is reported as a warning.
            if formats.has_guess && self.runtime.caller == Caller::Python {
                self.runtime.warn(format!("guessed the id or the time, and {line}; {ID} and {TIME} name them"));
            } else {
                self.runtime.notify(&line);
            }
        }
        if let Some(clock) = clock {
            self.continuity.finish(clock, &formats.id_list.unwrap_or_default(), &mut self.assembly.log);
        }
        self.assembly.log.warn(self.runtime);
        if self.summary.series > 0 || self.reader.allow_empty {
            return Ok(());
        }

        let cause = match (self.span, clock) {
            (Some((first, last)), Some(clock)) => format!(
                "no series is selected by {}; the data run from {} to {}",
                self.reader.selection(),
                Time::on(clock, first),
                Time::on(clock, last)
            ),
            _ => "there are no observations".into(),
        };
        let place = match self.inputs {
            [only] => only.name.clone(),
            all => format!("the {} inputs", all.len()),
        };
        Err(Error::data(cause).at(place))
    }
}
