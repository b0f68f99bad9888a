//! Finds the id and time columns: as given, by name unless the content shows that wrong, or by content.

mod id;
mod time;
mod tracks;

use super::Conventions;
use super::Reader;
use super::columns::{Columns, normalised};
use super::held::Held;
use super::rows::{Cells, Header, Rows};
use super::time_columns::TimeSource;
use super::values::Values;
use crate::data::{Clock, Schema};
use crate::error::quoted;
use crate::{Error, Result};
use id::IdChoice;
use time::Candidate;
use tracks::Tracks;

/// The rows that a first look takes, and a closer one.
const FIRST_ROWS: usize = 2000;
const MOST_ROWS: usize = 100_000;
const MOST_CELLS: usize = 1 << 20;
/// A column of a usual name is overruled if another reading explains this share of the rows better.
const GROSS_SHARE: f64 = 0.2;
/// A time is no rival if its tracks take steps so many times as long as another's.
const GROSS_RATIO: f64 = 3.0;

pub(super) struct Keys {
    pub id: Option<usize>,
    pub time: Option<TimeSource>,
    /// Whether the content chose them, rather than a name.
    pub is_id_found: bool,
    pub is_time_found: bool,
    row_counter: Option<usize>,
    pub warnings: Vec<String>,
    /// Whether more rows could change the choice.
    is_tentative: bool,
    /// Columns that could still turn out to be the id, though they have had one value so far.
    constant: Vec<usize>,
}

/// What the choice rests on.
struct Search<'a> {
    reader: &'a Reader,
    schema: &'a Schema,
    values: &'a Values,
    preview: &'a Held,
    table: Columns<'a>,
    is_only_input: bool,
}

/// A time, or none, with the id that suits it best.
struct Reading {
    time: Option<Candidate>,
    id: IdChoice,
}

impl Keys {
    /// Moves as many `rows` into `preview` as the choice needs.
    pub fn find(
        reader: &Reader,
        schema: &Schema,
        values: &Values,
        preview: &mut Held,
        rows: &mut dyn Rows,
        is_only_input: bool,
    ) -> Result<Self> {
        let choose = |preview: &Held| {
            Search { reader, schema, values, preview, table: Columns::new(preview.header()), is_only_input }.choose()
        };
        let most = MOST_CELLS / preview.header().names.len().max(1);
        preview.extend(rows, FIRST_ROWS.min(most));
        let first = choose(preview);
        if preview.is_whole || first.as_ref().is_ok_and(|keys| !keys.is_tentative) {
            return first;
        }
        preview.extend(rows, MOST_ROWS.min(most) - preview.len());
        let keys = choose(preview)?;
        if keys.id.is_none() && extend_to_change(preview, rows, &keys.constant) { choose(preview) } else { Ok(keys) }
    }

    pub fn remember(&self, header: &Header, conventions: &mut Conventions) {
        let name = |column: usize| header.names[column].clone();
        if self.is_id_found {
            conventions.found_id = self.id.map(name);
        }
        if self.is_time_found {
            conventions.found_time = self.time.as_ref().map(|time| time.name(header));
        }
        conventions.row_counter = self.row_counter.map(name).or(conventions.row_counter.take());
    }
}

/// Reads on until one of the `constant` columns changes, and adds the rows around that. Returns whether one did.
fn extend_to_change(preview: &mut Held, rows: &mut dyn Rows, constant: &[usize]) -> bool {
    let mut before = Held::new(preview.header().clone());
    while !constant.is_empty() && !preview.is_whole {
        let mut block = Held::new(preview.header().clone());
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
        Ok(Reading { id: self.choose_id(&tracks, time.as_ref().map(|time| &time.source))?, time })
    }

    /// A model without a calendar cannot use dates, and one that learnt on plain numbers keeps to them.
    fn can_use(&self, candidate: &Candidate) -> bool {
        match self.reader.model.as_ref().map(|model| model.clock) {
            None => true,
            Some(Clock::Numbers) => false,
            Some(clock) => clock.matches(candidate.clock),
        }
    }

    fn choose(&self) -> Result<Keys> {
        let gross = GROSS_SHARE * self.preview.len() as f64;
        let named = self.named_time()?;
        let (is_given, has_name) = (self.given_time()?.is_some(), named.is_some());
        if self.schema.space.factors.is_empty() {
            // Without values there are no tracks to judge by.
            let id = IdChoice { column: self.named_id()?.0, ..IdChoice::default() };
            return Ok(self.keys(Reading { time: named, id }, false));
        }
        let is_unreadable = named.as_ref().is_some_and(|time| !time.is_readable());
        // An ambiguous id is no error yet, since another time may resolve it.
        let by_name = self.reading(named);
        let is_sound = by_name.as_ref().is_ok_and(|reading| reading.id.clashes as f64 <= gross) && !is_unreadable;
        if is_given || (has_name && is_sound) {
            return Ok(self.keys(by_name?, false));
        }

        let mut rivals = Vec::new();
        for candidate in self.times_by_content()?.into_iter().filter(|candidate| self.can_use(candidate)) {
            let is_named =
                |reading: &Reading| reading.time.as_ref().is_some_and(|time| time.source == candidate.source);
            if !by_name.as_ref().is_ok_and(is_named) {
                rivals.push(self.reading(Some(candidate))?);
            }
        }
        rivals.retain(|rival| rival.id.advances);
        let shortest = rivals.iter().filter_map(|rival| rival.id.jump).fold(f64::INFINITY, f64::min);
        rivals.retain(|rival| rival.id.jump.is_none_or(|jump| jump <= GROSS_RATIO * shortest));
        let least = rivals.iter().map(|rival| rival.id.disorder).fold(f64::INFINITY, f64::min);
        rivals.retain(|rival| rival.id.disorder <= least + gross);
        let holds =
            has_name && !is_unreadable && by_name.as_ref().is_ok_and(|named| named.id.disorder <= least + gross);
        match self.one_time(if holds { Vec::new() } else { rivals })? {
            Some(reading) => Ok(self.keys(reading, true)),
            None => Ok(self.keys(by_name?, false)),
        }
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

    fn keys(&self, Reading { time, id }: Reading, is_time_found: bool) -> Keys {
        let mut warnings = id.warnings;
        if time.is_none() {
            let unused = self.could_be_time(id.column).map(|column| quoted(self.name(column)));
            warnings.extend(unused.map(|name| {
                format!("the rows are numbered from 0, though the column {name} could be the time; --time chooses it")
            }));
        }
        let found_time = time.as_ref().filter(|_| is_time_found).map(|time| ("time", time.source.name(self.header())));
        let found_id = id.column.filter(|_| id.is_found).map(|column| ("id", self.name(column).to_owned()));
        for (key, name) in found_id.into_iter().chain(found_time).filter(|_| self.reader.model.is_some()) {
            warnings.push(format!(
                "the {key} is taken from {}, which is not where the model had it; --{key} names another column",
                quoted(&name)
            ));
        }
        let is_suggestive =
            |column: usize| self.is_free(column) && ["name", "year"].contains(&normalised(self.name(column)).as_str());
        if id.column.is_none()
            && time.is_none()
            && warnings.is_empty()
            && (0..self.header().names.len()).any(is_suggestive)
        {
            warnings.push("no column is plainly an id or a time, so this is one series in order of rows; --id and --time name them".into());
        }
        Keys {
            id: id.column,
            time: time.map(|time| time.source),
            is_id_found: id.is_found,
            is_time_found,
            row_counter: id.row_counter,
            warnings,
            is_tentative: id.is_tentative,
            constant: id.constant,
        }
    }
}
