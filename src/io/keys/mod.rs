//! Finds the id and time columns: as given, by name unless the content shows that wrong, or by content.

mod id;
mod id_columns;
pub(crate) mod id_source;
pub(crate) mod key_table;
mod time;
mod tracks;

use super::Reader;
use super::binding::columns::{Columns, normalised};
use super::binding::time_columns::TimeSource;
use super::binding::values::Values;
use super::formats::row_buffer::RowBuffer;
use super::formats::rows::{Cells, Header, Rows};
use crate::data::Conventions;
use crate::data::{Clock, Schema};
use crate::error::quoted;
use crate::{Error, Result};
use id::IdChoice;
use id_source::IdSource;
use time::Candidate;
use tracks::{Partition, Tracks};

pub(super) use time::is_part_of_time;
pub(super) use tracks::{JUMP_RATIO, distance, long_step};

/// The rows that a first look takes, and a closer one.
const FIRST_ROWS: usize = 2000;
const MOST_ROWS: usize = 100_000;
const MOST_CELLS: usize = 1 << 20;
/// A column of a usual name is overruled only if it fails on this share of the rows.
const GROSS_SHARE: f64 = 0.2;
/// A time is no rival if its tracks take steps this many times as long as another's.
const GROSS_RATIO: f64 = 3.0;

pub(crate) struct Keys {
    pub id: IdSource,
    pub time: Option<TimeSource>,
    /// Whether the content chose them, rather than a name.
    pub is_id_found: bool,
    pub is_time_found: bool,
    row_counter: Option<usize>,
    pub warnings: Vec<String>,
    /// Whether more rows could change the choice.
    is_tentative: bool,
    /// Columns that could still turn out to be the id, though they have had one value so far.
    constant_columns: Vec<usize>,
}

/// What the choice rests on.
struct Search<'a> {
    reader: &'a Reader,
    schema: &'a Schema,
    values: &'a Values,
    preview: &'a RowBuffer,
    table: Columns<'a>,
    is_only_input: bool,
}

/// A time, or none, with the id that suits it and the tracks that they give.
struct Reading {
    time: Option<Candidate>,
    id: IdChoice,
    tracks: Partition,
}

/// The first rows of an input.
pub(super) fn preview(rows: &mut dyn Rows) -> RowBuffer {
    let mut preview = RowBuffer::new(rows.header().clone());
    preview.extend(rows, FIRST_ROWS.min(most_rows(preview.header())));
    preview
}

fn most_rows(header: &Header) -> usize {
    MOST_ROWS.min(MOST_CELLS / header.names.len().max(1))
}

impl Keys {
    /// Moves as many more `rows` into `preview` as the choice needs.
    pub fn find(
        reader: &Reader,
        schema: &Schema,
        values: &Values,
        preview: &mut RowBuffer,
        rows: &mut dyn Rows,
        is_only_input: bool,
    ) -> Result<Self> {
        let choose = |preview: &RowBuffer| {
            Search { reader, schema, values, preview, table: Columns::new(preview.header()), is_only_input }.choose()
        };
        let first = choose(preview);
        if preview.is_whole || first.as_ref().is_ok_and(|keys| !keys.is_tentative) {
            return first;
        }
        preview.extend(rows, most_rows(preview.header()) - preview.len());
        let keys = choose(preview)?;
        if keys.id.columns.is_empty() && extend_to_change(preview, rows, &keys.constant_columns) {
            choose(preview)
        } else {
            Ok(keys)
        }
    }

    pub fn remember(&self, header: &Header, conventions: &mut Conventions) {
        let name = |column: usize| header.names[column].clone();
        if self.is_id_found {
            conventions.found_id = self.id.names(header).pop();
        }
        if self.is_time_found {
            conventions.found_time = self.time.as_ref().map(|time| time.name(header));
        }
        conventions.row_counter = self.row_counter.map(name).or(conventions.row_counter.take());
    }
}

/// Reads on until one of the `constant` columns changes, and adds the rows around that. Returns whether one did.
fn extend_to_change(preview: &mut RowBuffer, rows: &mut dyn Rows, constant: &[usize]) -> bool {
    let mut before = RowBuffer::new(preview.header().clone());
    while !constant.is_empty() && !preview.is_whole {
        let mut block = RowBuffer::new(preview.header().clone());
        block.extend(rows, FIRST_ROWS.min(preview.len()));
        let differs = |&column: &usize| {
            let first = preview.filled(column).next();
            block.filled(column).any(|cell| Some(cell) != first)
        };
        if constant.iter().any(differs) {
            block.extend(rows, block.len());
            preview.append(&before);
            preview.append(&block);
            return true;
        }
        if block.is_whole {
            break;
        }
        before = block;
    }
    false
}

impl Search<'_> {
    fn header(&self) -> &Header {
        self.preview.header()
    }

    fn name(&self, column: usize) -> &str {
        &self.header().names[column]
    }

    fn is_free(&self, column: usize) -> bool {
        !self.values.uses(column)
    }

    fn reading(&self, time: Option<Candidate>) -> Result<Reading> {
        let tracks = Tracks::new(self, time.as_ref());
        let (id, tracks) = self.choose_id(&tracks, time.as_ref().map(|time| &time.source))?;
        Ok(Reading { time, id, tracks })
    }

    /// A model without a calendar cannot use dates, and one that learnt on plain numbers keeps to them.
    fn can_use(&self, candidate: &Candidate) -> bool {
        match self.reader.model.as_ref().map(|model| model.clock) {
            None => true,
            Some(Clock::Numbers) => false,
            Some(clock) => clock.matches(candidate.clock),
        }
    }

    /// The id that names alone point to.
    fn named_id(&self) -> Result<IdSource> {
        self.given_id()?.map_or_else(|| self.usual_id().map(IdSource::of), Ok)
    }

    /// A time of a usual name stands, unless it is unreadable or many rows share it and another time parts them.
    fn choose(&self) -> Result<Keys> {
        let named = self.named_time()?;
        if self.schema.space.factors.is_empty() {
            // Without values there are no tracks to judge by.
            return Ok(self.keys(named, IdChoice { source: self.named_id()?, ..IdChoice::default() }, false));
        }
        let gross = (GROSS_SHARE * self.preview.len() as f64) as usize;
        let is_readable = named.as_ref().is_some_and(Candidate::is_readable);
        let named_source = named.as_ref().map(|time| time.source.clone());
        let by_name = self.reading(named);
        let named_repeats = match &by_name {
            Ok(reading) if is_readable => Some(reading.tracks.repeats),
            Err(question) if is_readable => return Err(question.clone()),
            // Without a time, an ambiguous id is no error yet.
            _ => None,
        };

        if self.given_time()?.is_none() && named_repeats.is_none_or(|repeats| repeats > gross) {
            let rivals = self.rivals(named_source.as_ref(), gross)?;
            let is_better =
                |rival: &Reading| named_repeats.is_none_or(|repeats| rival.tracks.repeats + gross < repeats);
            if rivals.iter().any(is_better)
                && let Some(reading) = self.one_time(rivals)?
            {
                return Ok(self.keys(reading.time, reading.id, true));
            }
        }
        let reading = by_name?;
        Ok(self.keys(reading.time, reading.id, false))
    }

    /// The readings by other times than the `named` one, but for those whose tracks are grossly worse than another's.
    fn rivals(&self, named: Option<&TimeSource>, gross_repeats: usize) -> Result<Vec<Reading>> {
        let mut rivals = Vec::new();
        for candidate in self.times_by_content()? {
            if self.can_use(&candidate) && Some(&candidate.source) != named {
                rivals.push(self.reading(Some(candidate))?);
            }
        }
        let is_snapshot = |tracks: &Partition| tracks.count() >= self.preview.len();
        rivals.retain(|rival| rival.tracks.advances() || is_snapshot(&rival.tracks));
        let fewest_repeats = rivals.iter().map(|rival| rival.tracks.repeats).min().unwrap_or(0);
        rivals.retain(|rival| rival.tracks.repeats <= fewest_repeats + gross_repeats);
        if rivals.iter().any(|rival| rival.tracks.advances()) {
            rivals.retain(|rival| rival.tracks.advances());
        }
        let shortest = rivals.iter().filter_map(|rival| rival.tracks.long_step()).fold(f64::INFINITY, f64::min);
        rivals.retain(|rival| rival.tracks.long_step().is_none_or(|step| step <= GROSS_RATIO * shortest));
        Ok(rivals)
    }

    /// The best of some readings whose times all say the same.
    fn one_time(&self, mut readings: Vec<Reading>) -> Result<Option<Reading>> {
        if readings.iter().any(|reading| reading.time.as_ref().is_some_and(|time| !time.is_weak)) {
            readings.retain(|reading| reading.time.as_ref().is_some_and(|time| !time.is_weak));
        }
        let mut best: Option<Reading> = None;
        for reading in readings {
            let (Some(ours), Some(theirs)) = (best.as_ref().and_then(|best| best.time.as_ref()), &reading.time) else {
                best = Some(reading);
                continue;
            };
            match self.prefers_second(ours, theirs) {
                Some(true) => best = Some(reading),
                Some(false) => {}
                None => {
                    let [ours, theirs] = [ours, theirs].map(|time| quoted(&time.source.name(self.header())));
                    return Err(Error::data(format!("the time could be {ours} or {theirs}; choose with --time")));
                }
            }
        }
        Ok(best)
    }

    fn keys(&self, time: Option<Candidate>, id: IdChoice, is_time_found: bool) -> Keys {
        let mut warnings = id.warnings;
        if time.is_none() {
            let unused = self.could_be_time(&id.source.columns).map(|column| quoted(self.name(column)));
            warnings.extend(unused.map(|name| {
                format!("the rows are numbered from 0, though the column {name} could be the time; --time chooses it")
            }));
        }
        let found_time = time.as_ref().filter(|_| is_time_found).map(|time| ("time", time.source.name(self.header())));
        let found_id = id.source.names(self.header()).pop().filter(|_| id.is_guessed).map(|name| ("id", name));
        for (key, name) in found_id.into_iter().chain(found_time).filter(|_| self.reader.model.is_some()) {
            warnings.push(format!(
                "the {key} is taken from {}, which is not where the model had it; --{key} names another column",
                quoted(&name)
            ));
        }
        let is_suggestive =
            |column: usize| self.is_free(column) && ["name", "year"].contains(&normalised(self.name(column)).as_str());
        if id.source.columns.is_empty()
            && self.reader.id.is_none()
            && time.is_none()
            && warnings.is_empty()
            && (0..self.header().names.len()).any(is_suggestive)
        {
            warnings.push("no column is plainly an id or a time, so this is one series in order of rows; --id and --time name them".into());
        }
        Keys {
            id: id.source,
            time: time.map(|time| time.source),
            is_id_found: id.is_guessed,
            is_time_found,
            row_counter: id.row_counter,
            warnings,
            is_tentative: id.is_tentative,
            constant_columns: id.constant_columns,
        }
    }
}
