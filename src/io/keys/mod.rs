//! Finds a table's keys: the columns of its series' id and of its time.
//!
//! Columns that the user or a model names are taken as they are. A usual name such as `timestamp` stands unless the
//! first rows show it wrong. Otherwise each possible time is tried with the id that suits it, and the pair that gives
//! the smoothest tracks wins. If two such pairs remain, the user is asked.
//!
//! The preview is the table's first rows. A *track* is the path through the rows that share an id, in order of time. A
//! *repeat* is a row at the same time as the previous row of its track.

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
use crate::data::{Clock, Conventions, Schema};
use crate::error::quoted;
use crate::message::{ID, TIME};
use crate::{Error, Result};
use id::IdChoice;
use id_source::IdSource;
use time::TimeCandidate;
use tracks::{Partition, Tracks};

pub(super) use time::is_part_of_time;
pub(super) use tracks::{JUMP_RATIO, distance, long_step};

/// The preview starts with this many rows. If they leave doubt, it grows up to a limit of rows or of cells.
const FIRST_ROWS: usize = 2000;
const MOST_ROWS: usize = 100_000;
const MOST_CELLS: usize = 1 << 20;
/// The fraction of the rows that counts as strong evidence. For example, a column with a usual name is overruled only
/// if it gives repeats or jumps in about this fraction of the rows, or more.
const GROSS_SHARE: f64 = 0.2;
/// A candidate for the time is dropped if its tracks' long steps (their 95th percentile) are more than this multiple of
/// the best candidate's.
const GROSS_RATIO: f64 = 3.0;

pub(crate) struct Keys {
    pub id: IdSource,
    pub time: Option<TimeSource>,
    /// Whether the id column was guessed from the cells rather than from a name.
    pub is_id_found: bool,
    /// Whether the time columns were guessed from the cells rather than from a name.
    pub is_time_found: bool,
    /// A column that is named like an id, but was rejected because its value changes in every row.
    row_counter: Option<usize>,
    pub warnings: Vec<String>,
    /// Whether more rows could change the choice.
    is_tentative: bool,
    /// The columns that have had one value so far, and could prove to be the id if later rows have another.
    constant_columns: Vec<usize>,
}

/// Chooses the keys from a preview of the rows.
struct KeyFinder<'a> {
    reader: &'a Reader,
    schema: &'a Schema,
    /// The columns of the points' coordinates and of the covariates, and how they are parsed.
    values: &'a Values,
    preview: &'a RowBuffer,
    table: Columns<'a>,
    is_only_input: bool,
}

/// One way to read the table: a candidate for the time (or none), the id that suits it, and the resulting tracks.
struct KeyReading {
    time: Option<TimeCandidate>,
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
    /// Chooses the id and the time from `preview`. If that leaves doubt, more of `rows` are first added to the preview.
    pub fn find(
        reader: &Reader,
        schema: &Schema,
        values: &Values,
        preview: &mut RowBuffer,
        rows: &mut dyn Rows,
        is_only_input: bool,
    ) -> Result<Self> {
        let choose = |preview: &RowBuffer| {
            KeyFinder { reader, schema, values, preview, table: Columns::new(preview.header()), is_only_input }.choose()
        };
        let first = choose(preview);
        if preview.is_whole || first.as_ref().is_ok_and(|keys| !keys.is_tentative) {
            return first;
        }
        preview.extend(rows, most_rows(preview.header()) - preview.len());
        let keys = choose(preview)?;
        // If there is still no id, the first series may simply be longer than the preview.
        if keys.id.columns.is_empty() && extend_to_change(preview, rows, &keys.constant_columns) {
            choose(preview)
        } else {
            Ok(keys)
        }
    }

    /// Records what the content showed, so that later inputs and a saved model use the same columns.
    pub fn remember(&self, header: &Header, conventions: &mut Conventions) {
        if self.is_id_found {
            conventions.found_id = self.id.names(header).pop();
        }
        if self.is_time_found {
            conventions.found_time = self.time.as_ref().map(|time| time.name(header));
        }
        if let Some(column) = self.row_counter {
            conventions.row_counter = Some(header.names[column].clone());
        }
    }
}

/// Reads on until one of the `constant` columns changes, as an id does after a very long first series.
/// If one does, adds the rows around the change to the preview, and returns true.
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
            // The change may be at the end of the block, so as many rows again are read after it.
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

impl KeyFinder<'_> {
    fn header(&self) -> &Header {
        self.preview.header()
    }

    fn name(&self, column: usize) -> &str {
        &self.header().names[column]
    }

    /// Whether the column is available as a key, because it holds no coordinate of a point and no covariate.
    fn is_free(&self, column: usize) -> bool {
        !self.values.uses(column)
    }

    /// Chooses the id that suits this time. Fails, with a question for the user, if the id is ambiguous.
    fn reading(&self, time: Option<TimeCandidate>) -> Result<KeyReading> {
        let tracks = Tracks::new(self, time.as_ref());
        let (id, tracks) = self.choose_id(&tracks, time.as_ref().map(|time| &time.source))?;
        Ok(KeyReading { time, id, tracks })
    }

    /// Whether a time that was guessed from the cells is of the same kind as the model's times, if there is a model. A
    /// model whose times were plain numbers accepts no guessed time.
    fn can_use(&self, candidate: &TimeCandidate) -> bool {
        match self.reader.model.as_ref().map(|model| model.clock) {
            None => true,
            Some(Clock::Numbers) => false,
            Some(clock) => clock.matches(candidate.clock),
        }
    }

    /// The id that is given or has a usual name, without any check of the tracks.
    fn named_id(&self) -> Result<IdSource> {
        match self.given_id()? {
            Some(source) => Ok(source),
            None => Ok(IdSource::of(self.usual_id()?)),
        }
    }

    /// Chooses the time and the id. A time that the user or a model names always stands. A time with a usual name
    /// stands unless it is unreadable, or another time gives far fewer repeats.
    fn choose(&self) -> Result<Keys> {
        let named = self.named_time()?;
        if self.schema.space.factors.is_empty() {
            // Without values there are no tracks to judge by.
            let is_time_found = false;
            return Ok(self.keys(named, IdChoice { source: self.named_id()?, ..IdChoice::default() }, is_time_found));
        }
        let tolerated_repeats = (GROSS_SHARE * self.preview.len() as f64) as usize;
        let is_readable = named.as_ref().is_some_and(TimeCandidate::is_readable);
        let named_source = named.as_ref().map(|time| time.source.clone());
        let by_name = self.reading(named);
        let named_repeats = match &by_name {
            Ok(reading) if is_readable => Some(reading.tracks.repeats),
            Err(question) if is_readable => return Err(question.clone()),
            // No usual name gives a readable time. An ambiguous id is no error yet, since another time may settle it.
            _ => None,
        };

        if self.given_time()?.is_none() && named_repeats.is_none_or(|repeats| repeats > tolerated_repeats) {
            let rivals = self.rivals(named_source.as_ref(), tolerated_repeats)?;
            let is_better = |rival: &KeyReading| {
                named_repeats.is_none_or(|repeats| rival.tracks.repeats + tolerated_repeats < repeats)
            };
            if rivals.iter().any(is_better)
                && let Some(reading) = self.one_time(rivals)?
            {
                let is_time_found = true;
                return Ok(self.keys(reading.time, reading.id, is_time_found));
            }
        }
        let reading = by_name?;
        let is_time_found = false;
        Ok(self.keys(reading.time, reading.id, is_time_found))
    }

    /// A reading for each candidate time other than the `named` one. A reading is dropped if it has over
    /// `tolerated_repeats` more repeats than the best, or much longer steps.
    fn rivals(&self, named: Option<&TimeSource>, tolerated_repeats: usize) -> Result<Vec<KeyReading>> {
        let mut rivals = Vec::new();
        for candidate in self.times_by_content()? {
            if self.can_use(&candidate) && Some(&candidate.source) != named {
                rivals.push(self.reading(Some(candidate))?);
            }
        }
        // Time must advance within the tracks, unless the table is a snapshot with one row for each series.
        let is_snapshot = |tracks: &Partition| tracks.count() >= self.preview.len();
        rivals.retain(|rival| rival.tracks.advances() || is_snapshot(&rival.tracks));
        let fewest_repeats = rivals.iter().map(|rival| rival.tracks.repeats).min().unwrap_or(0);
        rivals.retain(|rival| rival.tracks.repeats <= fewest_repeats + tolerated_repeats);
        if rivals.iter().any(|rival| rival.tracks.advances()) {
            rivals.retain(|rival| rival.tracks.advances());
        }
        let shortest = rivals.iter().filter_map(|rival| rival.tracks.long_step()).fold(f64::INFINITY, f64::min);
        rivals.retain(|rival| rival.tracks.long_step().is_none_or(|step| step <= GROSS_RATIO * shortest));
        Ok(rivals)
    }

    /// The best of some readings. They must all give the same time in different forms, such as a date and a Unix time;
    /// otherwise the user is asked to choose. A weak candidate is a doubtful one, such as large numbers under a name
    /// that does not suggest a time. It counts only if all candidates are weak.
    fn one_time(&self, mut readings: Vec<KeyReading>) -> Result<Option<KeyReading>> {
        let is_strong = |reading: &KeyReading| reading.time.as_ref().is_some_and(|time| !time.is_weak);
        if readings.iter().any(is_strong) {
            readings.retain(is_strong);
        }
        let mut readings = readings.into_iter();
        let Some(mut best) = readings.next() else { return Ok(None) };
        for reading in readings {
            let (Some(best_time), Some(time)) = (&best.time, &reading.time) else { continue };
            match self.prefers_second(best_time, time) {
                Some(true) => best = reading,
                Some(false) => {}
                None => {
                    let [first, second] = [best_time, time].map(|time| quoted(&time.source.name(self.header())));
                    return Err(Error::data(format!("the time could be {first} or {second}; choose with {TIME}")));
                }
            }
        }
        Ok(Some(best))
    }

    /// The choice, with warnings about anything that it leaves in doubt.
    fn keys(&self, time: Option<TimeCandidate>, id: IdChoice, is_time_found: bool) -> Keys {
        let mut warnings = id.warnings;
        if time.is_none()
            && let Some(column) = self.could_be_time(&id.source.columns)
        {
            let name = quoted(self.name(column));
            warnings.push(format!(
                "the rows are numbered from 0, though the column {name} could be the time; {TIME} chooses it"
            ));
        }
        if self.reader.model.is_some() {
            let unlike_model = "which is not where the model had it";
            if id.is_guessed && !id.source.columns.is_empty() {
                let name = quoted(&id.source.list(self.header()));
                warnings.push(format!("the id is taken from {name}, {unlike_model}; {ID} names another column"));
            }
            if is_time_found && let Some(time) = &time {
                let name = quoted(&time.source.name(self.header()));
                warnings.push(format!("the time is taken from {name}, {unlike_model}; {TIME} names another column"));
            }
        }
        let has_no_keys = id.source.columns.is_empty() && self.reader.id.is_none() && time.is_none();
        let suggests_series =
            |column: usize| self.is_free(column) && ["name", "year"].contains(&normalised(self.name(column)).as_str());
        if has_no_keys && warnings.is_empty() && (0..self.header().names.len()).any(suggests_series) {
            warnings.push(format!(
                "no column is plainly an id or a time, so this is one series in order of rows; {ID} and {TIME} name them"
            ));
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
