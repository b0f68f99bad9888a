//! A dataset in memory: a collection of time series whose points lie in one product of manifolds.

use super::months::DayOfMonth;
use super::{Clock, Column, ColumnKind, Schema, Table, Time, Value};
use crate::manifold::Factor;
use crate::util::random::fingerprint;
use crate::{Error, Result};
use std::fmt;
use std::sync::Arc;

/// Where an observation came from.
#[derive(Clone, Copy, Default)]
pub(crate) struct Origin {
    /// The index of the input, such as a file.
    pub input: u32,
    /// Whether `number` counts the lines of a text file, rather than the rows of a table such as a Parquet file.
    pub is_line: bool,
    /// The number of the line or row in that input.
    pub number: u64,
}

/// Observations in order of strictly increasing time. There is at least one.
#[derive(Clone, Default)]
pub(crate) struct Series {
    pub id: Arc<str>,
    /// In ticks: nanoseconds, or billionths of the time column's unit if that is unknown.
    pub times: Vec<i128>,
    /// One point after another.
    pub points: Vec<f64>,
    /// The covariates of one observation after another, with NaN where one is missing.
    pub covariates: Vec<f64>,
    /// For storm tracks only: whether the storm is tropical or subtropical at each time, where that is known. Empty if
    /// the input has no column for the storm's status.
    pub tropical: Vec<Option<bool>>,
    /// Where each observation came from.
    pub origins: Vec<Origin>,
    /// The names of the inputs, indexed by [`Origin::input`]. Empty for rows from memory.
    pub inputs: Arc<[String]>,
    /// For monthly data, time is warped ("stretched") until all months are equally long. This is then the day of the
    /// month on which the series is observed, which is needed to undo the warp. Otherwise it is `None`.
    pub day_of_month: Option<DayOfMonth>,
}

impl Series {
    pub fn len(&self) -> usize {
        self.times.len()
    }

    /// The observations whose index satisfies `keep`; `None` if there are none.
    pub fn filter(&self, keep: impl Fn(usize) -> bool) -> Option<Self> {
        let kept: Vec<usize> = (0..self.len()).filter(|&index| keep(index)).collect();
        if kept.is_empty() { None } else { Some(self.select(&kept)) }
    }

    /// The observations at some indices, in that order.
    pub fn select(&self, indices: &[usize]) -> Self {
        fn rows<T: Copy>(table: &[T], count: usize, indices: &[usize]) -> Vec<T> {
            // `table` holds equally many entries for each of the `count` observations. An empty one stays empty.
            let width = table.len() / count;
            indices.iter().flat_map(|index| &table[index * width..][..width]).copied().collect()
        }
        Self {
            id: self.id.clone(),
            times: rows(&self.times, self.len(), indices),
            points: rows(&self.points, self.len(), indices),
            covariates: rows(&self.covariates, self.len(), indices),
            tropical: rows(&self.tropical, self.len(), indices),
            origins: rows(&self.origins, self.len(), indices),
            inputs: self.inputs.clone(),
            day_of_month: self.day_of_month,
        }
    }

    /// Converts a time on this series' axis to the time that results show, undoing any stretching of months.
    pub fn shown(&self, clock: Clock, ticks: i128) -> Time {
        Time::on(clock, self.day_of_month.map_or(ticks, |day| day.unstretch(ticks)))
    }

    /// Where an observation was read, for messages: `ships.csv: line 7`.
    pub fn place(&self, index: usize) -> String {
        let Origin { input, is_line, number } = self.origins[index];
        let input = self.inputs.get(input as usize).map(|name| format!("{name}: ")).unwrap_or_default();
        format!("{input}{} {number}", if is_line { "line" } else { "row" })
    }
}

/// Series on one space, from a [`Reader`](crate::Reader) or a [`DatasetBuilder`](super::DatasetBuilder).
#[derive(Clone)]
pub struct Dataset {
    pub(crate) schema: Arc<Schema>,
    pub(crate) series: Vec<Series>,
}

impl Dataset {
    /// The number of series.
    pub fn len(&self) -> usize {
        self.series.len()
    }

    /// Whether there is no series.
    pub fn is_empty(&self) -> bool {
        self.series.is_empty()
    }

    /// The number of observations in all series.
    pub fn observations(&self) -> usize {
        self.series.iter().map(Series::len).sum()
    }

    /// The series' ids, in order of first appearance.
    pub fn ids(&self) -> impl Iterator<Item = &str> {
        self.series.iter().map(|series| &*series.id)
    }

    /// The factors of the space.
    pub fn factors(&self) -> Vec<Factor> {
        self.schema.space.definitions()
    }

    /// The series for which `keep(index, id)` is true, where `index` counts the series from 0.
    #[must_use]
    pub fn filter(&self, mut keep: impl FnMut(usize, &str) -> bool) -> Self {
        let kept = self.series.iter().enumerate().filter(|(index, series)| keep(*index, &series.id));
        Self { schema: self.schema.clone(), series: kept.map(|(_, series)| series.clone()).collect() }
    }

    /// Adds the series of another dataset on the same space, whose ids must be new.
    pub fn append(&mut self, other: Self) -> Result<()> {
        let (ours, theirs) = (&self.schema, &other.schema);
        // A factor of covariance matrices may store its entries divided by scales, so those must agree too.
        if !ours.space.matches(&theirs.space)
            || !ours.space.has_scales_of(&theirs.space)
            || !ours.clock.matches(theirs.clock)
            || ours.covariates != theirs.covariates
        {
            return Err(Error::data("the datasets differ in their factors, covariates or kind of time"));
        }
        // `revised_input` names an input whose earlier observations were revised with hindsight, which would bias a
        // backtest. If either dataset has one, the joined dataset must record it.
        if ours.revised_input.is_none() && theirs.revised_input.is_some() {
            Arc::make_mut(&mut self.schema).revised_input.clone_from(&theirs.revised_input);
        }
        self.series.extend(other.series);
        Ok(())
    }

    /// Appends `later` to `earlier`, or returns `later` alone if there is no earlier dataset.
    pub(crate) fn joined(earlier: Option<Self>, later: Self) -> Result<Self> {
        let Some(mut all) = earlier else { return Ok(later) };
        all.append(later)?;
        Ok(all)
    }

    /// Splits the dataset into consecutive batches of whole series. A batch ends once its total `size` reaches `limit`.
    pub(crate) fn split_by_size(self, limit: usize, size: impl Fn(&Series) -> usize) -> Vec<Self> {
        let mut batches = Vec::new();
        let mut batch = Vec::new();
        let mut total = 0;
        for series in self.series {
            total += size(&series);
            batch.push(series);
            if total >= limit {
                batches.push(std::mem::take(&mut batch));
                total = 0;
            }
        }
        if !batch.is_empty() {
            batches.push(batch);
        }
        batches.into_iter().map(|series| Self { schema: self.schema.clone(), series }).collect()
    }

    /// Keeps a random set of whole series with about `observations` observations in total, or all if there are fewer.
    ///
    /// It keeps the series whose ids have the smallest hashes under `seed`. So sampling several batches, joining the
    /// results and sampling again gives the same set as sampling all the data at once.
    #[must_use]
    pub fn sample(mut self, observations: usize, seed: u64) -> Self {
        let hash = |series: &Series| fingerprint(&series.id, seed);
        let mut by_hash: Vec<(u64, usize)> = self.series.iter().map(|series| (hash(series), series.len())).collect();
        by_hash.sort_unstable();

        let mut total = 0;
        for (threshold, length) in by_hash {
            total += length;
            if total >= observations {
                self.series.retain(|series| hash(series) <= threshold);
                break;
            }
        }
        self
    }

    /// One row per observation: `id`, `time`, the values and the covariates. Storm tracks that record whether the storm
    /// is tropical also get the column `tropical`. Latitudes and longitudes are in degrees.
    pub fn table(&self) -> Table {
        self.table_with(self.has_status())
    }

    /// Whether any series records the storm status `tropical`.
    pub(crate) fn has_status(&self) -> bool {
        self.series.iter().any(|series| !series.tropical.is_empty())
    }

    /// Like [`table`](Self::table), but `has_status` says whether to include the column `tropical`. A caller that
    /// writes several batches can thus give them all the same columns.
    pub(crate) fn table_with(&self, has_status: bool) -> Table {
        let Schema { space, clock, covariates, .. } = &*self.schema;
        // The key columns are `id` and `time`.
        let mut columns = self.schema.key_columns();
        columns.extend(space.columns().into_iter().chain(covariates.iter().map(String::as_str)).map(Column::number));
        if has_status {
            columns.push(Column::new("tropical", ColumnKind::Flag));
        }

        let mut table = Table::new(columns);
        for series in &self.series {
            for (index, point) in series.points.chunks_exact(space.size).enumerate() {
                let keys = [Value::Text(series.id.clone()), Value::Time(Time::on(*clock, series.times[index]))];
                let row_covariates = &series.covariates[index * covariates.len()..][..covariates.len()];
                // The values are in the units of the input, except that latitudes and longitudes are always in degrees.
                let numbers = space.shown_with_degrees(point).into_iter().chain(row_covariates.iter().copied());
                let status = match series.tropical.get(index) {
                    _ if !has_status => None,
                    Some(&Some(is_tropical)) => Some(Value::Flag(is_tropical)),
                    _ => Some(Value::Missing),
                };
                table.push(keys.into_iter().chain(numbers.map(Value::from)).chain(status));
            }
        }
        table
    }
}

impl fmt::Debug for Dataset {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        write!(out, "Dataset({} series, {} observations, {:?})", self.len(), self.observations(), self.schema.space)
    }
}
