//! Joins the rows of parsed chunks into whole series.
//!
//! Most archives list one series after another, so a series is whole as soon as the next begins, and memory stays
//! small. If the rows of a series resume later, the caller starts again with all rows going through an external sort.
//!
//! A chunk is a stretch of one input that has been parsed. It holds its observations, its ids joined in one string, and
//! a list of events. An event is either a run of observations of one series, or a remark such as a bad row. Times are
//! counted in ticks, and `UNIT` ticks make one unit of time.

pub(crate) mod batches;
pub(crate) mod continuity;
pub(crate) mod duplicate_ids;
pub(crate) mod sorter;
pub(crate) mod summary;

use super::formats::rows::IdScope;
use super::parsing::chunk::{Chunk, Event, Remark};
use super::warning_log::WarningLog;
use super::{Input, Reader};
use crate::data::{Observations, UNIT};
use crate::message::SKIP_BAD_ROWS;
use crate::util::random::fingerprint;
use crate::{Error, Result};
use compact_str::CompactString;
use duplicate_ids::DuplicateIds;
use foldhash::fast::RandomState;
use indexmap::IndexMap;
use sorter::{RUN_BYTES, Sorter};
use std::collections::{HashSet, VecDeque};
use std::ops::Range;

/// Sorted series are taken from the sorter about this many rows at a time.
const MERGED_ROWS: usize = 1 << 15;

/// How the rows of a series are brought together.
enum Grouping {
    /// A series ends where the next begins.
    AsGiven {
        /// The id of the series that is being read, and its rows so far.
        current: Option<(String, Observations)>,
        /// A hash of each id so far, to notice a series that comes back.
        seen_ids: HashSet<u64>,
    },
    /// All rows go to the sorter, and no series is complete until the last input has ended.
    Sorted {
        sorter: Sorter,
        /// The number of rows so far for each id. The index of an id in this map identifies its series in the sorter.
        row_counts: IndexMap<CompactString, usize, RandomState>,
        /// The index in `row_counts` of the series that the last row belonged to.
        current: usize,
    },
}

pub(crate) struct Assembly<'a> {
    reader: &'a Reader,
    inputs: &'a [Input],
    grouping: Grouping,
    /// The number of rows of the current series so far. It is used with [`Grouping::AsGiven`].
    current_row_count: usize,
    duplicate_ids: DuplicateIds,
    /// The file, study or period within which the next id is unique, if the format reuses ids. The string cites the
    /// line of that id, for a warning.
    next_scope: Option<(IdScope, String)>,
    /// The index of the input that the last row came from.
    current_input: Option<usize>,
    /// The line number of the first empty row since the last row that was not empty.
    blank_line: Option<u64>,
    /// Series that have all their rows, and wait to be handed out.
    whole_series: VecDeque<(String, Observations)>,
    /// How many series have been taken from the sorter; `None` until the rows have ended.
    taken_from_sorter: Option<usize>,
    pub log: WarningLog,
}

impl<'a> Assembly<'a> {
    pub fn new(reader: &'a Reader, inputs: &'a [Input], are_grouped: bool) -> Self {
        let grouping = if are_grouped {
            Grouping::AsGiven { current: None, seen_ids: HashSet::new() }
        } else {
            let sorter = Sorter::new(if reader.keeps_all { usize::MAX } else { RUN_BYTES });
            Grouping::Sorted { sorter, row_counts: IndexMap::default(), current: 0 }
        };
        Self {
            reader,
            inputs,
            grouping,
            current_row_count: 0,
            duplicate_ids: DuplicateIds::default(),
            next_scope: None,
            current_input: None,
            blank_line: None,
            whole_series: VecDeque::new(),
            taken_from_sorter: None,
            log: WarningLog::default(),
        }
    }

    /// Adds the next chunk's rows. Returns false if a series has come back, so that the rows are not grouped after all.
    pub fn add_chunk(&mut self, chunk: Chunk) -> Result<bool> {
        let Chunk { input_index, events, ids, mut observations, are_numbered, log, failure, .. } = chunk;
        let mut series_indices = self.look_up_series(&events, &ids).into_iter();
        let mut remaining_ids = ids.as_str();
        let mut next_row = 0;
        for event in events {
            let (id_length, count) = match event {
                Event::Rows { id_length, count } => (id_length, count as usize),
                Event::Remark(remark) => {
                    self.handle_remark(*remark, input_index)?;
                    continue;
                }
            };
            self.warn_of_blank_line(input_index);
            // A run with an `id_length` takes that many bytes of `ids` as its id. Any other continues the current
            // series.
            if let Some(length) = id_length {
                let (id, rest) = remaining_ids.split_at(length as usize);
                remaining_ids = rest;
                let series_index = series_indices.next().flatten();
                let is_still_grouped = match self.next_scope.take() {
                    None => self.enter_series(id, series_index),
                    Some((scope, place)) => {
                        let distinct_id = self.distinct_id(id, scope, &place, input_index);
                        // The id may have gained a suffix, so the index that was looked up for it does not apply.
                        self.enter_series(&distinct_id, None)
                    }
                };
                if !is_still_grouped {
                    return Ok(false);
                }
            }
            let first_row_number = self.count_rows(count);
            let rows = next_row..next_row + count;
            if are_numbered {
                // Without a time column, a row's time is its number in its series.
                for (number, time) in (first_row_number..).zip(&mut observations.times[rows.clone()]) {
                    *time = number as i128 * UNIT;
                }
            }
            self.add_rows(&observations, rows);
            next_row += count;
        }
        self.log.merge(log);
        if let Grouping::Sorted { sorter, .. } = &mut self.grouping {
            sorter.spill_if_full()?;
        }
        // An error that ended the parsing comes after the chunk's events. `at` puts the input's name before it.
        match failure {
            Some(failure) => Err(failure.at(&self.inputs[input_index].name)),
            None => Ok(true),
        }
    }

    /// For each id of a chunk, the index of its series in the sorter, or `None` for a new id. The result is empty if no
    /// sorter is used. Doing all lookups in one tight loop lets the processor overlap their cache misses.
    fn look_up_series(&self, events: &[Event], mut ids: &str) -> Vec<Option<usize>> {
        let Grouping::Sorted { row_counts, .. } = &self.grouping else { return Vec::new() };
        let mut numbers = Vec::with_capacity(events.len());
        let mut likely_next = 0;
        for event in events {
            if let Event::Rows { id_length: Some(length), .. } = event {
                let (id, rest) = ids.split_at(*length as usize);
                ids = rest;
                // A table in order of time often lists its series in the same order at every time.
                let is_as_expected = row_counts.get_index(likely_next).is_some_and(|(known, _)| known == id);
                let number = if is_as_expected { Some(likely_next) } else { row_counts.get_index_of(id) };
                likely_next = number.map_or(0, |number| number + 1);
                numbers.push(number);
            }
        }
        numbers
    }

    fn handle_remark(&mut self, remark: Remark, input_index: usize) -> Result<()> {
        let name = &self.inputs[input_index].name;
        match remark {
            Remark::IdScope(scope, place) => self.next_scope = Some((scope, place)),
            Remark::Blank(line) => {
                if self.current_input == Some(input_index) {
                    self.blank_line.get_or_insert(line);
                }
            }
            Remark::Note(note) => self.log.add(|| format!("{name}: {note}")),
            Remark::Gap => {
                self.warn_of_blank_line(input_index);
                // A row whose values are all missing gives no observation, but it takes up a row number.
                self.count_rows(1);
            }
            Remark::RowError { message, is_numbered } if self.reader.skip_bad_rows => {
                self.warn_of_blank_line(input_index);
                // A skipped row takes up a row number too, unless its id could not be read.
                self.count_rows(usize::from(is_numbered));
                self.log.count("bad rows skipped");
                self.log.add(|| format!("{name}: {message}"));
            }
            Remark::RowError { message, .. } => {
                return Err(Error::data(format!("{message} ({SKIP_BAD_ROWS} skips such rows)")).at(name));
            }
        }
        Ok(())
    }

    /// The id, with a suffix if a different series in an earlier file, study or period has the same id.
    fn distinct_id(&mut self, id: &str, scope: IdScope, place: &str, input_index: usize) -> String {
        let input = &self.inputs[input_index];
        let mut id = id.to_owned();
        if let Some(warning) = self.duplicate_ids.distinguish(&mut id, scope, &input.default_id) {
            self.log.add(|| format!("{}: {place}: {warning}", input.name));
        }
        id
    }

    /// Warns if an empty row came before the current row, and after another row of the same input. Without a time
    /// column, the user may have meant it as a missing observation. This is called at every row that is not empty.
    #[inline]
    fn warn_of_blank_line(&mut self, input_index: usize) {
        let is_same_input = self.current_input == Some(input_index);
        self.current_input = Some(input_index);
        if let Some(line) = self.blank_line.take()
            && is_same_input
        {
            let name = &self.inputs[input_index].name;
            self.log
                .add(|| format!("{name}: line {line}: an empty row takes up no time; write NA in it if it is a gap"));
        }
    }

    /// Makes a series the current one. Returns false if it has already been handed out as whole.
    fn enter_series(&mut self, id: &str, known_index: Option<usize>) -> bool {
        match &mut self.grouping {
            Grouping::AsGiven { current: Some((current_id, _)), .. } if current_id == id => true,
            Grouping::AsGiven { current, seen_ids } => {
                if let Some(previous) = current.replace((id.into(), Observations::default())) {
                    self.whole_series.push_back(previous);
                }
                self.current_row_count = 0;
                // `fingerprint` is a hash, here with the seed 0. `insert` returns false if the id was seen before.
                seen_ids.insert(fingerprint(id, 0))
            }
            Grouping::Sorted { row_counts, current, .. } => {
                *current = match known_index.or_else(|| row_counts.get_index_of(id)) {
                    Some(number) => number,
                    None => row_counts.insert_full(id.into(), 0).0,
                };
                true
            }
        }
    }

    /// Adds `rows` to the current series' row count, and returns the count before that. This is the row number of the
    /// first new row, counted from 0.
    fn count_rows(&mut self, rows: usize) -> usize {
        let count = match &mut self.grouping {
            // A bad row may come before any id, and there is then no series to count it for.
            Grouping::Sorted { row_counts, current, .. } if !row_counts.is_empty() => &mut row_counts[*current],
            _ => &mut self.current_row_count,
        };
        let first = *count;
        *count += rows;
        first
    }

    fn add_rows(&mut self, observations: &Observations, rows: Range<usize>) {
        match &mut self.grouping {
            Grouping::AsGiven { current, .. } => {
                let (_, series) = current.as_mut().expect("an id comes before any observation");
                series.extend(observations, rows);
            }
            Grouping::Sorted { sorter, current, .. } => {
                for row in rows {
                    sorter.push(*current, observations, row);
                }
            }
        }
    }

    /// Called when the rows have ended, which makes every series whole.
    pub fn finish(&mut self) {
        if self.taken_from_sorter.is_some() {
            return;
        }
        self.taken_from_sorter = Some(0);
        match &mut self.grouping {
            Grouping::AsGiven { current, .. } => self.whole_series.extend(current.take()),
            Grouping::Sorted { sorter, .. } => sorter.finish(),
        }
    }

    /// The next series that has all its rows, with its id. Series come in order of first appearance.
    pub fn next_whole(&mut self) -> Result<Option<(String, Observations)>> {
        if self.whole_series.is_empty()
            && let Grouping::Sorted { sorter, row_counts, .. } = &mut self.grouping
            && let Some(taken) = &mut self.taken_from_sorter
        {
            let mut ids = Vec::new();
            let mut counts = Vec::new();
            let mut total = 0;
            for (id, &count) in &row_counts[*taken..] {
                if total >= MERGED_ROWS {
                    break;
                }
                ids.push(id.to_string());
                counts.push(count);
                // A series without rows counts as one row, so that the number of series taken at once is bounded too.
                total += count.max(1);
            }
            self.whole_series.extend(ids.into_iter().zip(sorter.take(*taken, &counts)?));
            *taken += counts.len();
        }
        Ok(self.whole_series.pop_front())
    }
}
