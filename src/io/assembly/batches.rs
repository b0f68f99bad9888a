//! One pass over all inputs, handing out whole series in batches.

use super::Assembly;
use super::continuity::{Continuity, clock_warning};
use super::summary::Summary;
use crate::data::{Dataset, Observations, Origin, Schema, Series, Time};
use crate::error::quoted;
use crate::io::parsing::Chunks;
use crate::io::parsing::chunk::Chunk;
use crate::io::{Input, Reader};
use crate::{Error, Result, Runtime};
use std::sync::Arc;

/// Coordinates per batch when streaming.
const BATCH_NUMBERS: usize = 1 << 18;

/// The pairs of differing rows at one time that are named. Further ones are counted.
const NAMED_CONFLICTS: usize = 3;

pub(crate) enum Step {
    Batch(Dataset),
    /// A series came back after others, so the batches so far were incomplete.
    Ungrouped,
    End,
}

pub(crate) struct Batches<'a> {
    reader: &'a Reader,
    inputs: &'a [Input],
    input_names: Arc<[String]>,
    runtime: &'a Runtime,
    chunks: Chunks<'a>,
    /// Chunk, and still to be assembled.
    parsed: Vec<Chunk>,
    has_ended: bool,
    assembly: Assembly<'a>,
    summary: Summary,
    conflicts: usize,
    continuity: Continuity,
    /// The first and last times of all series.
    span: Option<(i128, i128)>,
}

impl<'a> Batches<'a> {
    /// If the rows `are_grouped`, a series ends where the next begins.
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
            summary: Summary::default(),
            conflicts: 0,
            continuity: Continuity::default(),
            span: None,
        }
    }

    pub fn next(&mut self) -> Result<Step> {
        let (mut series, mut numbers) = (Vec::new(), 0);
        while numbers < BATCH_NUMBERS {
            match self.assembly.next_whole()? {
                Some((id, observations)) => {
                    series.extend(self.close(&id, observations)?.inspect(|own| numbers += own.points.len()))
                }
                None if self.has_ended => break,
                None if self.read_on()? => {}
                None => return Ok(Step::Ungrouped),
            }
        }
        self.runtime.proceed()?;
        Ok(match (&self.chunks.schema, self.chunks.clock) {
            (Some(schema), Some(clock)) if !series.is_empty() => {
                Step::Batch(Dataset { schema: Arc::new(Schema { clock, ..schema.clone() }), series })
            }
            _ => Step::End,
        })
    }

    /// Assembles what was parsed, and parses more meanwhile. False if the rows are not grouped after all.
    fn read_on(&mut self) -> Result<bool> {
        let earlier = std::mem::take(&mut self.parsed);
        let assemble = || earlier.into_iter().map(|own| self.assembly.follow(own)).find(|own| !matches!(own, Ok(true)));
        let stop;
        (stop, self.parsed) = rayon::join(assemble, || self.chunks.next());
        if let Some(stop) = stop {
            return stop;
        }
        self.has_ended = self.parsed.is_empty();
        if self.has_ended {
            self.assembly.finish();
        }
        let total_bytes = self.inputs.iter().map(|input| input.bytes).sum();
        self.runtime.progress("read", self.chunks.bytes_read(), total_bytes).map(|()| true)
    }

    /// The series, if it has rows and is selected.
    fn close(&mut self, id: &str, observations: Observations) -> Result<Option<Series>> {
        let (inputs, notes, rows, mut conflicts) =
            (self.inputs, &mut self.assembly.notes, observations.len(), Vec::new());
        let Some((clock, schema)) = self.chunks.clock.zip(self.chunks.schema.as_ref()).filter(|_| rows > 0) else {
            notes.add(|| format!("{} has no row with values, and is left out", quoted(id)));
            return Ok(None);
        };
        let coordinates = &schema.space.factors[0].point;
        let clock_warning = clock_warning(id, &observations, coordinates, clock, inputs);
        let series = observations
            .into_series(id, self.input_names.clone(), |time, kept, dropped| conflicts.push((time, kept, dropped)));
        let (first, last) = (series.times[0], series.times[series.len() - 1]);
        self.span = Some(self.span.map_or((first, last), |span| (span.0.min(first), span.1.max(last))));
        let repeats = rows - series.len();
        let Some(series) = self.reader.select(series, clock)? else { return Ok(None) };
        self.summary.repeats += repeats;
        self.continuity.observe(&series, coordinates);
        if let Some(warning) = clock_warning {
            notes.add(|| warning);
        }
        for (time, kept, dropped) in conflicts {
            self.conflicts += 1;
            if self.conflicts > NAMED_CONFLICTS {
                notes.count(
                    "more rows differ from an earlier one of the same series and time, and are left out; if they are \
                     of other series, --id names the columns that tell them apart, and --time names a finer time",
                );
                continue;
            }
            let at = |Origin { input, number: line, .. }: Origin| {
                if input == kept.input {
                    format!("line {line}")
                } else {
                    format!("line {line} of {}", inputs[input as usize].name)
                }
            };
            let (name, id, time) = (&inputs[kept.input as usize].name, quoted(&series.id), Time::on(clock, time));
            notes.add(|| {
                format!(
                    "{name}: {} and {} give {id} different values at {time}; the first is kept",
                    at(kept),
                    at(dropped)
                )
            });
        }
        self.summary.count(&series);
        Ok(Some(series))
    }

    /// Gives the pass's warnings, and fails if it selected nothing.
    pub fn finish(mut self) -> Result<()> {
        let Chunks { schema, clock, formats, .. } = self.chunks;
        if let Some((schema, clock)) = schema.zip(clock)
            && (self.reader.announces || formats.has_guess)
            && self.summary.series > 0
        {
            let line = self.summary.line(&formats, &schema, clock);
            if formats.has_guess && self.runtime.caller == crate::message::Caller::Python {
                self.runtime.warn(format!("guessed the id or the time, and {line}; --id and --time name them"));
            } else {
                self.runtime.notify(&line);
            }
        }
        if let Some(clock) = clock {
            self.continuity.finish(clock, &formats.id_list.unwrap_or_default(), &mut self.assembly.notes);
        }
        self.assembly.notes.warn(self.runtime);
        let names =
            if let [only] = self.inputs { only.name.clone() } else { format!("the {} inputs", self.inputs.len()) };
        match (self.summary.series, self.span.zip(clock)) {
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
