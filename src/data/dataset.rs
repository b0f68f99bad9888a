//! Series on one space.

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
    /// A position among the inputs.
    pub input: u32,
    /// Whether `number` counts the lines of a text, rather than rows.
    pub is_line: bool,
    pub number: u64,
}

/// Observations in order of strictly increasing time. There is at least one.
#[derive(Clone, Default)]
pub(crate) struct Series {
    pub id: Arc<str>,
    pub times: Vec<i128>,
    pub points: Vec<f64>,
    /// NaN where missing.
    pub covariates: Vec<f64>,
    /// Whether a storm is tropical or subtropical; empty if the input has no such column.
    pub tropical: Vec<Option<bool>>,
    pub origins: Vec<Origin>,
    /// The names of the inputs that the origins count among; none for rows from memory.
    pub inputs: Arc<[String]>,
    /// How the times were stretched, if they were.
    pub day_of_month: Option<DayOfMonth>,
}

impl Series {
    pub fn len(&self) -> usize {
        self.times.len()
    }

    /// The observations whose index is kept, if there are any.
    pub fn filter(&self, keep: impl Fn(usize) -> bool) -> Option<Self> {
        let kept: Vec<usize> = (0..self.len()).filter(|&index| keep(index)).collect();
        (!kept.is_empty()).then(|| self.select(&kept))
    }

    /// The observations at some indices, in that order.
    pub fn select(&self, indices: &[usize]) -> Self {
        fn rows<T: Copy>(table: &[T], count: usize, indices: &[usize]) -> Vec<T> {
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

    /// One of its times, or one beyond them, as results show it.
    pub fn shown(&self, clock: Clock, ticks: i128) -> Time {
        Time::on(clock, self.day_of_month.map_or(ticks, |day| day.unstretch(ticks)))
    }

    /// `ships.csv: line 7`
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

    /// The series for whose position and id `keep` is true.
    #[must_use]
    pub fn filter(&self, mut keep: impl FnMut(usize, &str) -> bool) -> Self {
        let kept = self.series.iter().enumerate().filter(|(position, series)| keep(*position, &series.id));
        Self { schema: self.schema.clone(), series: kept.map(|(_, series)| series.clone()).collect() }
    }

    /// Adds the series of another dataset on the same space, whose ids must be new.
    pub fn append(&mut self, other: Self) -> Result<()> {
        let (ours, theirs) = (&self.schema, &other.schema);
        if !ours.space.matches(&theirs.space)
            || !ours.space.has_scales_of(&theirs.space)
            || !ours.clock.matches(theirs.clock)
            || ours.covariates != theirs.covariates
        {
            return Err(Error::data("the datasets differ in their factors, covariates or kind of time"));
        }
        if ours.revised_input.is_none() && theirs.revised_input.is_some() {
            Arc::make_mut(&mut self.schema).revised_input.clone_from(&theirs.revised_input);
        }
        self.series.extend(other.series);
        Ok(())
    }

    pub(crate) fn joined(earlier: Option<Self>, later: Self) -> Result<Self> {
        let Some(mut all) = earlier else { return Ok(later) };
        all.append(later).map(|()| all)
    }

    /// Runs of series, each ending with the one that brings its total `size` to `limit`.
    pub(crate) fn pieces(self, limit: usize, size: impl Fn(&Series) -> usize) -> Vec<Self> {
        let (mut pieces, mut total) = (Vec::<Self>::new(), limit);
        for series in self.series {
            if total >= limit {
                pieces.push(Self { schema: self.schema.clone(), series: Vec::new() });
                total = 0;
            }
            total += size(&series);
            let last = pieces.len() - 1;
            pieces[last].series.push(series);
        }
        pieces
    }

    /// Keeps a random set of whole series with about so many observations, or all if they have
    /// fewer. The set depends on the seed and the ids alone, so the sample of joined samples
    /// is the sample of the whole.
    #[must_use]
    pub fn sample(mut self, observations: usize, seed: u64) -> Self {
        let mut lots: Vec<(u64, usize)> =
            self.series.iter().map(|series| (fingerprint(&series.id, seed), series.len())).collect();
        lots.sort_unstable();
        let mut total = 0;
        let last = lots.iter().find(|(_, count)| {
            total += count;
            total >= observations
        });
        if let Some(&(last, _)) = last {
            self.series.retain(|series| fingerprint(&series.id, seed) <= last);
        }
        self
    }

    /// One row per observation: `id`, `time`, the values, the covariates, and `tropical` if known.
    /// Positions are in degrees.
    pub fn table(&self) -> Table {
        self.table_with(self.has_status())
    }

    pub(crate) fn has_status(&self) -> bool {
        self.series.iter().any(|series| !series.tropical.is_empty())
    }

    /// For one batch of many, which must all have the same columns.
    pub(crate) fn table_with(&self, has_status: bool) -> Table {
        let Schema { space, clock, covariates, .. } = &*self.schema;
        let mut columns = self.schema.key_columns();
        columns.extend(space.columns().into_iter().chain(covariates.iter().map(String::as_str)).map(Column::number));
        columns.extend(has_status.then(|| Column::new("tropical", ColumnKind::Flag)));
        let mut table = Table::new(columns);
        for series in &self.series {
            for (index, point) in series.points.chunks_exact(space.size).enumerate() {
                let numbers = space
                    .shown_with_degrees(point)
                    .into_iter()
                    .chain(series.covariates[index * covariates.len()..][..covariates.len()].iter().copied());
                let status = has_status
                    .then(|| series.tropical.get(index).copied().flatten().map_or(Value::Missing, Value::Flag));
                let lead = [Value::Text(series.id.clone()), Value::Time(Time::on(*clock, series.times[index]))];
                table.push(lead.into_iter().chain(numbers.map(Value::from)).chain(status));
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
