//! Follows the parsed chunks in order, and joins their rows into series.

pub(crate) mod batches;
pub(crate) mod continuity;
pub(crate) mod duplicate_ids;
pub(crate) mod sorter;
pub(crate) mod summary;

use super::formats::rows::Mark;
use super::notes::Notes;
use super::parsing::chunk::{Chunk, Event, Remark};
use super::{Input, Reader};
use crate::data::{Observations, UNIT};
use crate::util::random::fingerprint;
use crate::{Error, Result};
use compact_str::CompactString;
use duplicate_ids::DuplicateIds;
use foldhash::fast::RandomState;
use indexmap::IndexMap;
use sorter::{RUN_BYTES, Sorter};
use std::collections::{HashSet, VecDeque};
use std::ops::Range;

/// Sorted series are merged about so many rows at a time.
const MERGED_ROWS: usize = 1 << 15;

/// How the rows of a series come to be together.
enum Grouping {
    /// A series ends where the next begins.
    AsGiven { current: Option<(String, Observations)>, closed: HashSet<u64> },
    /// All stay open to the end. Each id has the rows that it has had, and `current` is the last row's.
    Sorted { sorter: Sorter, ids: IndexMap<CompactString, usize, RandomState>, current: usize },
}

pub(super) struct Assembly<'a> {
    reader: &'a Reader,
    inputs: &'a [Input],
    grouping: Grouping,
    /// The rows that the current series has had, if they are as given.
    count: usize,
    namesakes: DuplicateIds,
    /// That of the next id, and its place.
    mark: Option<(Mark, String)>,
    /// The position of the input whose rows have begun.
    started: Option<usize>,
    /// An empty row since the last full one.
    blank: Option<u64>,
    whole: VecDeque<(String, Observations)>,
    /// Once the rows have ended: how many of the sorted series have been handed out.
    merged: Option<usize>,
    pub notes: Notes,
}

impl<'a> Assembly<'a> {
    pub fn new(reader: &'a Reader, inputs: &'a [Input], are_grouped: bool) -> Self {
        let grouping = match are_grouped {
            true => Grouping::AsGiven { current: None, closed: HashSet::new() },
            false => {
                let sorter = Sorter::new(if reader.keeps_all { usize::MAX } else { RUN_BYTES });
                Grouping::Sorted { sorter, ids: Default::default(), current: 0 }
            }
        };
        let (count, namesakes, mark, started, blank, whole, merged, notes) = Default::default();
        Self { reader, inputs, grouping, count, namesakes, mark, started, blank, whole, merged, notes }
    }

    /// False if a series has come back after others, so that the rows are not grouped after all.
    pub fn follow(&mut self, parsed: Chunk) -> Result<bool> {
        let Chunk { position, events, ids, mut observations, are_numbered, notes, failure, .. } = parsed;
        let mut numbers = self.known_numbers(&events, &ids).into_iter();
        let (mut ids, mut next) = (ids.as_str(), 0);
        for event in events {
            let (id_length, count) = match event {
                Event::Rows { id_length, count } => (id_length, count as usize),
                Event::Remark(remark) => {
                    self.hear(*remark, position)?;
                    continue;
                }
            };
            self.note_blank(position);
            if let Some(length) = id_length {
                let id;
                (id, ids) = ids.split_at(length as usize);
                let distinct = if self.mark.is_some() { self.distinguished(id, position) } else { None };
                let known = numbers.next().flatten().filter(|_| distinct.is_none());
                if !self.enter(distinct.as_deref().unwrap_or(id), known) {
                    return Ok(false);
                }
            }
            let (first, rows) = (self.number(count), next..next + count);
            if are_numbered {
                (first..).zip(&mut observations.times[rows.clone()]).for_each(|(own, time)| *time = own as i128 * UNIT);
            }
            self.add(&observations, rows);
            next += count;
        }
        self.notes.merge(notes);
        if let Grouping::Sorted { sorter, .. } = &mut self.grouping {
            sorter.relieve()?;
        }
        failure.map_or(Ok(true), |failure| Err(failure.at(&self.inputs[position].name)))
    }

    /// The number of each of a chunk's ids, if the series are sorted and it has been seen. Looked up in one
    /// go, the ids wait for memory together.
    fn known_numbers(&self, events: &[Event], mut names: &str) -> Vec<Option<usize>> {
        let Grouping::Sorted { ids, .. } = &self.grouping else { return Vec::new() };
        let mut numbers = Vec::with_capacity(events.len());
        for event in events {
            if let Event::Rows { id_length: Some(length), .. } = event {
                let id;
                (id, names) = names.split_at(*length as usize);
                // Tables in order of time often list the same series again and again.
                let guess = numbers.last().copied().flatten().map_or(0, |last: usize| last + 1);
                let is_guessed = ids.get_index(guess).is_some_and(|(own, _)| own == id);
                numbers.push(if is_guessed { Some(guess) } else { ids.get_index_of(id) });
            }
        }
        numbers
    }

    fn hear(&mut self, remark: Remark, position: usize) -> Result<()> {
        let name = &self.inputs[position].name;
        match remark {
            Remark::Mark(mark, place) => self.mark = Some((mark, place)),
            Remark::Blank(line) => self.blank = self.blank.or((self.started == Some(position)).then_some(line)),
            Remark::Note(note) => self.notes.add(|| format!("{name}: {note}")),
            Remark::Gap => {
                self.note_blank(position);
                self.number(1);
            }
            Remark::Refusal { message, is_numbered } if self.reader.skip_bad_rows => {
                self.note_blank(position);
                self.number(is_numbered.into());
                self.notes.count("bad rows skipped");
                self.notes.add(|| format!("{name}: {message}"));
            }
            Remark::Refusal { message, .. } => {
                return Err(Error::data(format!("{message} (--skip-bad-rows skips such rows)")).at(name));
            }
        }
        Ok(())
    }

    /// An id as its mark tells it from its namesakes.
    fn distinguished(&mut self, id: &str, position: usize) -> Option<String> {
        let ((mark, place), input, mut id) = (self.mark.take()?, &self.inputs[position], id.to_owned());
        if let Some(warning) = self.namesakes.distinguish(&mut id, mark, &input.default_id) {
            self.notes.add(|| format!("{}: {place}: {warning}", input.name));
        }
        Some(id)
    }

    /// A full row has come.
    #[inline]
    fn note_blank(&mut self, position: usize) {
        let is_same_input = self.started.replace(position) == Some(position);
        if let Some(line) = self.blank.take().filter(|_| is_same_input) {
            let name = &self.inputs[position].name;
            self.notes
                .add(|| format!("{name}: line {line}: an empty row takes up no time; write NA in it if it is a gap"));
        }
    }

    /// Makes a series the current one. False if it has been closed.
    fn enter(&mut self, id: &str, known: Option<usize>) -> bool {
        match &mut self.grouping {
            Grouping::AsGiven { current: Some((own, _)), .. } if own == id => {}
            Grouping::AsGiven { current, closed } => {
                self.whole.extend(current.replace((id.into(), Observations::default())));
                self.count = 0;
                return closed.insert(fingerprint(id, 0));
            }
            Grouping::Sorted { ids, current, .. } => {
                *current = known.or_else(|| ids.get_index_of(id)).unwrap_or_else(|| ids.insert_full(id.into(), 0).0);
            }
        }
        true
    }

    /// Counts so many more rows of the current series, and returns the number of the first.
    fn number(&mut self, rows: usize) -> usize {
        let count = match &mut self.grouping {
            Grouping::Sorted { ids, current, .. } if !ids.is_empty() => &mut ids[*current],
            _ => &mut self.count,
        };
        std::mem::replace(count, *count + rows)
    }

    fn add(&mut self, observations: &Observations, rows: Range<usize>) {
        match &mut self.grouping {
            Grouping::AsGiven { current, .. } => {
                current.as_mut().expect("an id comes before any observation").1.extend(observations, rows);
            }
            Grouping::Sorted { sorter, current, .. } => {
                rows.for_each(|index| sorter.push(*current, observations, index))
            }
        }
    }

    /// The rows have ended.
    pub fn finish(&mut self) {
        match &mut self.grouping {
            Grouping::AsGiven { current, .. } => self.whole.extend(current.take()),
            Grouping::Sorted { sorter, .. } if self.merged.is_none() => sorter.finish(),
            Grouping::Sorted { .. } => {}
        }
        self.merged.get_or_insert(0);
    }

    /// The next series that has all its rows, with its id. They come in order of first appearance.
    pub fn next_whole(&mut self) -> Result<Option<(String, Observations)>> {
        if let (Grouping::Sorted { sorter, ids, .. }, Some(merged)) = (&mut self.grouping, &mut self.merged)
            && self.whole.is_empty()
        {
            let (mut total, rest) = (0, &ids[*merged..]);
            let has_room = |rows: &usize| {
                total += rows.max(&1);
                total - rows.max(&1) < MERGED_ROWS
            };
            let rows: Vec<usize> = rest.values().copied().take_while(has_room).collect();
            self.whole.extend(rest.keys().map(ToString::to_string).zip(sorter.take(*merged, &rows)?));
            *merged += rows.len();
        }
        Ok(self.whole.pop_front())
    }
}
