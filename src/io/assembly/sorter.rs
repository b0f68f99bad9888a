//! Brings the rows of each series together in bounded memory, by an external merge sort.
//!
//! Rows are kept as records of fixed width. When memory is full, they are sorted by series and written to a temporary
//! file as one run. At the end, each series is read from every run in turn, which keeps its rows in order of arrival.
//! The series are divided among a few shards, and each shard does this with its own file and runs.

use crate::data::{Observations, Origin};
use crate::util::whole_file::temporary_failure;
use crate::{Error, Result};
use rayon::prelude::*;
use std::collections::VecDeque;
use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::ops::Range;

/// The rows that are sorted at once take about this many bytes, and so do the buffers of the merge.
pub(crate) const RUN_BYTES: usize = 16 << 20;
/// Series are distributed in turn among this many shards, which are written and merged in parallel.
const SHARDS: usize = 4;
/// The smallest read buffer that a run gets during the merge.
const LEAST_BUFFER_BYTES: usize = 4096;
/// A run is written to its file in blocks of about this size.
const WRITE_BYTES: usize = 1 << 18;

/// The byte offset of each field in a record. `INPUT`, `LINE` and `IS_LINE` hold the row's [`Origin`], which is its
/// place in the input files. `NUMBERS` holds the point's coordinates and then the covariates.
const SERIES: usize = 0;
const TIME: usize = 4;
const INPUT: usize = 20;
const LINE: usize = 24;
const IS_LINE: usize = 32;
const TROPICAL: usize = 33;
const NUMBERS: usize = 34;
/// Storm data may say in each row whether the storm is tropical. In order, these values mean that the input has no such
/// column, that the row does not say, that the storm is not tropical, and that it is. A record's `TROPICAL` field is an
/// index into this array.
const STATUSES: [Option<Option<bool>>; 4] = [None, Some(None), Some(Some(false)), Some(Some(true))];

fn field<const N: usize>(record: &[u8], start: usize) -> [u8; N] {
    *record[start..].first_chunk().expect("a record holds all its fields")
}

fn series_of(record: &[u8]) -> usize {
    u32::from_ne_bytes(field(record, SERIES)) as usize
}

/// Records in order of series, and within one in order of arrival.
struct SortedRun {
    /// The range of the temporary file that belongs to this run and is still to be read.
    unread: Range<u64>,
    buffer: Vec<u8>,
    /// The number of bytes at the start of the buffer that have been decoded.
    taken: usize,
}

pub(crate) struct Sorter {
    /// The rows in memory are written out once they take this many bytes.
    run_bytes: usize,
    shards: Box<[Shard; SHARDS]>,
}

/// Holds one in every `SHARDS` series. Series `s` has the index `s / SHARDS` in shard `s % SHARDS`.
#[derive(Default)]
struct Shard {
    /// The number of coordinates in a point, and the number of covariates in a row.
    widths: (usize, usize),
    /// The size of one record.
    record_bytes: usize,
    /// The records that are not yet in a run.
    records: Vec<u8>,
    /// The index of the series that each of those records belongs to.
    series: Vec<u32>,
    /// The file has no name, so it is gone however the process ends.
    file: Option<File>,
    runs: Vec<SortedRun>,
}

fn sorting_failure(error: io::Error) -> Error {
    temporary_failure(error).at("sorting rows that are not grouped by series")
}

impl Sorter {
    pub fn new(run_bytes: usize) -> Self {
        Self { run_bytes, shards: Default::default() }
    }

    /// Adds row `index` of `observations` to the series with this number.
    #[inline]
    pub fn push(&mut self, series: usize, observations: &Observations, index: usize) {
        self.shards[series % SHARDS].push(series / SHARDS, observations, index);
    }

    /// Writes the rows in memory to the files, if they are enough for a run.
    pub fn spill_if_full(&mut self) -> Result<()> {
        if self.shards.iter().map(|shard| shard.records.len()).sum::<usize>() < self.run_bytes {
            return Ok(());
        }
        let filled = self.shards.par_iter_mut().filter(|shard| !shard.records.is_empty());
        filled.try_for_each(Shard::spill).map_err(sorting_failure)
    }

    /// Called after the last row. The last run stays in memory, so a small input needs no file.
    pub fn finish(&mut self) {
        self.shards.par_iter_mut().for_each(Shard::finish);
    }

    /// The rows of the series `first`, `first + 1`, …, with one series for each entry of `row_counts`. The counts serve
    /// only to reserve memory. Each series must be asked for once, in rising order.
    pub fn take(&mut self, first: usize, row_counts: &[usize]) -> Result<Vec<Observations>> {
        let wanted = first..first + row_counts.len();
        let buffer_bytes = self.run_bytes / SHARDS;
        let take_from_shard = |(shard_number, shard): (usize, &mut Shard)| {
            let in_shard = wanted.clone().filter(|series| series % SHARDS == shard_number);
            in_shard.map(|series| shard.take(series / SHARDS, row_counts[series - first], buffer_bytes)).collect()
        };
        let by_shard: io::Result<Vec<VecDeque<Observations>>> =
            self.shards.par_iter_mut().enumerate().map(take_from_shard).collect();
        let mut by_shard = by_shard.map_err(sorting_failure)?;
        Ok(wanted.filter_map(|series| by_shard[series % SHARDS].pop_front()).collect())
    }
}

impl Shard {
    #[inline]
    fn push(&mut self, series: usize, observations: &Observations, index: usize) {
        let (point, covariates) = observations.numbers(index);
        let origin = observations.origins[index];
        self.widths = observations.widths;
        self.record_bytes = NUMBERS + size_of_val(point) + size_of_val(covariates);
        let status = observations.tropical.get(index).copied();
        // `head` is the part of the record before its numbers.
        let mut head = [0; NUMBERS];
        head[SERIES..TIME].copy_from_slice(&(series as u32).to_ne_bytes());
        head[TIME..INPUT].copy_from_slice(&observations.times[index].to_ne_bytes());
        head[INPUT..LINE].copy_from_slice(&origin.input.to_ne_bytes());
        head[LINE..IS_LINE].copy_from_slice(&origin.number.to_ne_bytes());
        head[IS_LINE] = origin.is_line.into();
        head[TROPICAL] = STATUSES.iter().position(|&known| known == status).unwrap_or(0) as u8;
        self.records.extend_from_slice(&head);
        for numbers in [point, covariates] {
            self.records.extend_from_slice(bytemuck::cast_slice(numbers));
        }
        self.series.push(series as u32);
    }

    /// The positions of the records in memory, in order of series, by a stable counting sort.
    fn order(&self) -> Vec<usize> {
        // `starts[s + 1]` first counts the records of series `s`. After the cumulative sum, `starts[s]` is the position
        // of the first record of series `s` in the result.
        let mut starts = vec![0u32; self.series.iter().max().map_or(0, |&last| last as usize + 2)];
        for &series in &self.series {
            starts[series as usize + 1] += 1;
        }
        for series in 1..starts.len() {
            starts[series] += starts[series - 1];
        }
        let mut order = vec![0; self.series.len()];
        for (position, &series) in self.series.iter().enumerate() {
            order[starts[series as usize] as usize] = position;
            starts[series as usize] += 1;
        }
        order
    }

    /// Copies the records at `positions` into `target`.
    fn gather(&self, positions: &[usize], target: &mut Vec<u8>) {
        target.clear();
        for position in positions {
            target.extend_from_slice(&self.records[position * self.record_bytes..][..self.record_bytes]);
        }
    }

    /// Sorts the records in memory, and appends them to the shard's file as a new run.
    fn spill(&mut self) -> io::Result<()> {
        let mut file = match self.file.take() {
            Some(file) => file,
            None => tempfile::tempfile()?,
        };
        let mut bytes = Vec::new();
        let start = file.stream_position()?;
        for positions in self.order().chunks(WRITE_BYTES.div_ceil(self.record_bytes)) {
            self.gather(positions, &mut bytes);
            file.write_all(&bytes)?;
        }
        self.runs.push(SortedRun { unread: start..file.stream_position()?, buffer: Vec::new(), taken: 0 });
        self.file = Some(file);
        self.records.clear();
        self.series.clear();
        Ok(())
    }

    fn finish(&mut self) {
        let mut buffer = Vec::new();
        self.gather(&self.order(), &mut buffer);
        self.records = Vec::new();
        self.series = Vec::new();
        self.runs.push(SortedRun { unread: 0..0, buffer, taken: 0 });
    }

    /// Reads one series from the front of every run. The runs' buffers together take about `total_buffer_bytes`.
    fn take(&mut self, series: usize, expected_rows: usize, total_buffer_bytes: usize) -> io::Result<Observations> {
        // A shard that never got a row has `record_bytes` = 0, and the rounding below needs a positive size.
        let record_bytes = self.record_bytes.max(1);
        let buffer_bytes =
            (total_buffer_bytes / self.runs.len()).max(LEAST_BUFFER_BYTES).next_multiple_of(record_bytes);
        let mut observations = Observations::with_room(expected_rows, self.widths);
        for run in &mut self.runs {
            loop {
                if run.taken == run.buffer.len()
                    && let Some(file) = &mut self.file
                {
                    run.refill(file, buffer_bytes)?;
                }
                match run.buffer.get(run.taken..run.taken + record_bytes) {
                    Some(record) if series_of(record) == series => decode(record, &mut observations),
                    _ => break,
                }
                run.taken += record_bytes;
            }
        }
        Ok(observations)
    }
}

impl SortedRun {
    /// Replaces the buffer by the run's next bytes in the file, at most `most` of them, if any remain.
    fn refill(&mut self, file: &mut File, most: usize) -> io::Result<()> {
        if !self.unread.is_empty() {
            self.buffer.resize(most.min((self.unread.end - self.unread.start) as usize), 0);
            file.seek(SeekFrom::Start(self.unread.start))?;
            file.read_exact(&mut self.buffer)?;
            self.taken = 0;
            self.unread.start += self.buffer.len() as u64;
        }
        Ok(())
    }
}

fn decode(record: &[u8], observations: &mut Observations) {
    let (point, covariates) = record[NUMBERS..].as_chunks::<8>().0.split_at(observations.widths.0);
    observations.times.push(i128::from_ne_bytes(field(record, TIME)));
    observations.points.extend(point.iter().map(|&bytes| f64::from_ne_bytes(bytes)));
    observations.covariates.extend(covariates.iter().map(|&bytes| f64::from_ne_bytes(bytes)));
    // `extend` adds nothing for `None`, which means that the input has no status column.
    observations.tropical.extend(STATUSES[usize::from(record[TROPICAL])]);
    observations.origins.push(Origin {
        input: u32::from_ne_bytes(field(record, INPUT)),
        is_line: record[IS_LINE] != 0,
        number: u64::from_ne_bytes(field(record, LINE)),
    });
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::data::Row;
    use crate::util::random::Random;

    #[test]
    fn each_series_gets_its_own_rows_in_order_from_any_number_of_runs() {
        let (mut random, mut all) = (Random::new(0), Observations::default());
        // Each row goes to one of the series 0, 3, …, 57, so that the series between them have no rows.
        let owners: Vec<usize> = (0..3000).map(|_| 3 * random.below(20)).collect();
        for k in 0..3000 {
            let origin = Origin { input: 7, is_line: k % 2 == 0, number: k };
            let (point, covariates, tropical) = (vec![k as f64, 0.5], vec![-(k as f64)], STATUSES[1 + k as usize % 3]);
            // The shift makes the times need more than 64 bits.
            all.push(&Row { time: -(i128::from(k) << 70), point, covariates, tropical, origin });
        }
        for run_bytes in [1, 9000, 50_000, usize::MAX] {
            let mut sorter = Sorter::new(run_bytes);
            for (index, &series) in owners.iter().enumerate() {
                sorter.push(series, &all, index);
                sorter.spill_if_full().unwrap();
            }
            sorter.finish();
            // Take the series 0 to 62, seven at a time, without reserving memory.
            let taken: Vec<_> = (0..63).step_by(7).flat_map(|first| sorter.take(first, &[0; 7]).unwrap()).collect();
            assert_eq!(taken.len(), 63);
            for (series, found) in taken.iter().enumerate() {
                let expected = (0..3000).filter(|&index| owners[index] == series);
                let row = |of: &Observations, k: usize| {
                    let Origin { input, is_line, number } = of.origins[k];
                    format!("{:?}", (of.times[k], of.numbers(k), of.tropical[k], input, is_line, number))
                };
                assert!((0..found.len()).map(|k| row(found, k)).eq(expected.map(|index| row(&all, index))));
            }
        }
    }
}
