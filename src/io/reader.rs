//! [`Reader`]: the options for reading series from files, and the calls that read them whole or in batches.

use super::Input;
use super::assembly::batches::{Batches, NextBatch};
use super::binding::columns::Columns;
use super::cells::dates::is_zone;
use super::formats::rows::Header;
use super::keys::id_source::IdSource;
use super::warning_log::WarningLog;
use crate::data::{
    Clock, Conventions, Dataset, DateOrder, DecimalMark, QuaternionOrder, Schema, Series, Time, TimeUnit,
};
use crate::error::quoted;
use crate::manifold::Space;
use crate::message::{FROM, UNTIL, YEARS};
use crate::util::limits;
use crate::util::macros::{optional_setters, setters};
use crate::{Error, Factor, Model, Result, Runtime};
use encoding_rs::Encoding;
use std::ops::RangeInclusive;
use std::path::Path;
use std::sync::Arc;

/// Reads files and folders of any supported format, recognised by content. `-` is standard input.
///
/// ```
/// use georidge::{Reader, Runtime};
///
/// # let path = concat!(env!("CARGO_MANIFEST_DIR"), "/data/atlantic-1980-2024.csv");
/// let reader = Reader::new().factor("earth=lat,lon".parse()?).covariates(["wind"]).years(2021..=2021);
/// assert_eq!(reader.read([path], &Runtime::new())?.len(), 21);
/// # Ok::<(), georidge::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
pub struct Reader {
    /// The schema of a trained model: its factors, covariates and ways of reading a file. If it is set, it says what is
    /// read. Most of the fields below are options, which are described at their setters.
    pub(super) model: Option<Arc<Schema>>,
    pub(super) factors: Vec<Factor>,
    pub(super) covariates: Vec<String>,
    pub(super) id: Option<String>,
    pub(super) time: Option<String>,
    pub(super) years: Option<RangeInclusive<i32>>,
    pub(super) from: Option<Time>,
    pub(super) until: Option<Time>,
    pub(super) date_order: Option<DateOrder>,
    pub(super) time_unit: Option<TimeUnit>,
    pub(super) decimal: Option<DecimalMark>,
    pub(super) encoding: Option<&'static Encoding>,
    pub(super) missing: Vec<String>,
    pub(super) shrinkage: f64,
    pub(super) skip_bad_rows: bool,
    pub(super) position: Option<String>,
    pub(super) sheet: Option<String>,
    pub(super) header_rows: Option<usize>,
    pub(super) time_zone: Option<String>,
    pub(super) quaternion_order: Option<QuaternionOrder>,
    pub(super) allow_empty: bool,
    /// Whether to say how the inputs were read, even if nothing was guessed.
    pub(super) announces: bool,
    /// Whether the caller keeps all rows in memory, so that sorting them through a temporary file would save nothing.
    pub(super) keeps_all: bool,
}

impl Reader {
    /// A reader that finds storms, positions and poses by the usual names of their columns, and
    /// ids and times by their content too.
    pub fn new() -> Self {
        Self::default()
    }

    /// A reader for the factors, covariates, key columns and conventions that `model` was trained with.
    pub fn for_model(model: &Model) -> Self {
        Self { model: Some(model.setting.schema.clone()), ..Self::default() }
    }

    /// Adds a factor to the product space. A factor is a manifold together with the columns that hold its points.
    #[must_use]
    pub fn factor(mut self, factor: Factor) -> Self {
        self.factors.push(factor);
        self
    }

    /// Reads these columns as covariates. Their values must be known at the cutoff, the time from which a forecast is
    /// made.
    #[must_use]
    pub fn covariates(self, columns: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self { covariates: columns.into_iter().map(Into::into).collect(), ..self }
    }

    /// Takes these cells as missing, besides the usual spellings.
    #[must_use]
    pub fn missing(self, spellings: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self { missing: spellings.into_iter().map(Into::into).collect(), ..self }
    }

    /// Decodes text as this encoding, such as `windows-1251`, unless it has a byte-order mark.
    pub fn encoding(self, label: &str) -> Result<Self> {
        let unknown = || Error::usage(format!("unknown encoding {}; one example is windows-1251", quoted(label)));
        Ok(Self { encoding: Some(Encoding::for_label_no_replacement(label.as_bytes()).ok_or_else(unknown)?), ..self })
    }

    optional_setters! {
        /// The column of series ids, or several such as `game,player`. With `file,track`, the same value of `track` in
        /// two files means two series. With `none`, each file is one series, as it also is if no id column is found.
        id: &str,
        /// The column of times, or several such as `date,hour`. Without one, a row's time is its
        /// number in its series, from 0.
        time: &str,
        /// The column in which one cell holds both coordinates of a position: as a geometry, or as `lat,lon` in text.
        position: &str,
        /// The sheet of a workbook; by default the first that is visible and not empty.
        sheet: &str,
        /// The number of rows in a table's header. Unless the first names every column, their cells are joined by `_`.
        header_rows: usize,
        /// The zone of times that have none, such as `America/Chicago` or `-06:00`.
        time_zone: &str,
        /// Settles the order of a quaternion in a pose file without a header.
        quaternion_order: QuaternionOrder,
        /// Keeps the series that begin in these years.
        years: RangeInclusive<i32>,
        /// Keeps the observations at and after this time.
        from: Time,
        /// Keeps the observations at and before this time.
        until: Time,
        /// Settles dates like 03/04/2021.
        date_order: DateOrder,
        /// The unit of times that are written as numbers.
        time_unit: TimeUnit,
        /// The decimal mark, which settles whether 1,234 is a little over one or over a thousand.
        decimal: DecimalMark,
    }

    setters! {
        /// Moves each covariance matrix this share of the way to a multiple of the identity.
        shrinkage: f64,
        /// Skips and counts rows that cannot be read, instead of failing on the first.
        skip_bad_rows: bool,
    }

    /// Reads everything into memory.
    pub fn read(&self, paths: impl IntoIterator<Item = impl AsRef<Path>>, runtime: &Runtime) -> Result<Dataset> {
        self.read_inputs(&Input::find(paths)?, runtime)
    }

    /// Folds batches of whole series into a state, reading the next batch meanwhile.
    ///
    /// Memory depends on the longest series. If the rows turn out not to be grouped by series, the
    /// state is dropped, `start` is called again, and they are sorted through a temporary file.
    pub fn stream<S: Send>(
        &self,
        paths: impl IntoIterator<Item = impl AsRef<Path>>,
        runtime: &Runtime,
        start: impl Fn() -> Result<S> + Sync,
        fold: impl Fn(&mut S, Dataset) -> Result<()> + Sync,
    ) -> Result<S> {
        self.stream_inputs(&Input::find(paths)?, runtime, &start, &fold)
    }

    pub(crate) fn read_inputs(&self, inputs: &[Input], runtime: &Runtime) -> Result<Dataset> {
        self.read_any(inputs, runtime)?.ok_or_else(|| Error::data("there are no observations"))
    }

    /// Everything in memory, or `None` if no series is selected and that is allowed.
    pub(crate) fn read_any(&self, inputs: &[Input], runtime: &Runtime) -> Result<Option<Dataset>> {
        Self { keeps_all: true, ..self.clone() }.gather_any(inputs, runtime, &|data| data)
    }

    /// Joins the batches into one dataset. After each batch, `reduce` may thin what has been joined, to bound its
    /// memory. Fails if no series is selected.
    pub(crate) fn gather(
        &self,
        inputs: &[Input],
        runtime: &Runtime,
        reduce: &(dyn Fn(Dataset) -> Dataset + Sync),
    ) -> Result<Dataset> {
        self.gather_any(inputs, runtime, reduce)?.ok_or_else(|| Error::data("there are no observations"))
    }

    /// Like `gather`, but returns `None` if no series is selected and that is allowed.
    pub(crate) fn gather_any(
        &self,
        inputs: &[Input],
        runtime: &Runtime,
        reduce: &(dyn Fn(Dataset) -> Dataset + Sync),
    ) -> Result<Option<Dataset>> {
        let join = |all: &mut Option<Dataset>, batch: Dataset| {
            *all = Some(reduce(Dataset::joined(all.take(), batch)?));
            Ok(())
        };
        self.stream_inputs(inputs, runtime, &|| Ok(None), &join)
    }

    /// Makes the reader say how it read the inputs, even if it guessed nothing.
    pub(crate) fn announcing(self) -> Self {
        Self { announces: true, ..self }
    }

    /// Sets whether it is acceptable that no series is selected, as it is when the input is one partition of a larger
    /// table.
    pub(crate) fn allow_empty(self, allow_empty: bool) -> Self {
        Self { allow_empty, ..self }
    }

    pub(crate) fn stream_inputs<S: Send>(
        &self,
        inputs: &[Input],
        runtime: &Runtime,
        start: &(dyn Fn() -> Result<S> + Sync),
        fold: &(dyn Fn(&mut S, Dataset) -> Result<()> + Sync),
    ) -> Result<S> {
        if !(0.0..=1.0).contains(&self.shrinkage) {
            return Err(Error::usage("the shrinkage must be from 0 to 1"));
        }
        if let Some(zone) = self.time_zone.as_deref().filter(|zone| !is_zone(zone)) {
            return Err(Error::usage(format!(
                "{} is no time zone, or is the name of several; write one like America/Chicago or -06:00",
                quoted(zone)
            )));
        }
        if self.model.is_some() && !(self.factors.is_empty() && self.covariates.is_empty()) {
            return Err(Error::usage("a model brings its own factors and covariates"));
        }
        // `install` runs the closure on the runtime's pool of threads.
        runtime.install(|| {
            // Assume at first that the rows of each series are consecutive.
            let are_grouped = true;
            let mut batches = Batches::new(self, inputs, are_grouped, runtime);
            let mut state = start()?;
            let mut step = batches.next()?;
            loop {
                match step {
                    NextBatch::End => {
                        // This gives the warnings, and fails if no series was selected.
                        batches.finish()?;
                        return Ok(state);
                    }
                    NextBatch::Ungrouped => {
                        let are_grouped = false;
                        batches = Batches::new(self, inputs, are_grouped, runtime);
                        state = start()?;
                        step = batches.next()?;
                    }
                    NextBatch::Batch(batch) => {
                        let (next, folded) = rayon::join(|| batches.next(), || fold(&mut state, batch));
                        // If the rows prove not to be grouped, this batch may have held incomplete series. An error
                        // from folding it is then ignored, since everything is about to be read again.
                        if !matches!(next, Ok(NextBatch::Ungrouped)) {
                            folded?;
                        }
                        step = next?;
                    }
                }
            }
        })
    }

    /// The names of an input's id columns, and those of its time columns joined by commas as in `--time`. The caller
    /// can then read every partition of a table with the same columns.
    pub(crate) fn key_columns(&self, input: &Input) -> Result<(Vec<String>, Option<String>)> {
        let rows = input.open(self, Arc::default())?;
        let header = rows.header();
        // A binding finds the input's id and time columns, its `keys`. It treats this input as the first to be read.
        let is_first = true;
        let keys = super::binding::Binding::new(self, &mut self.schema(header)?, input, is_first)?.keys;
        Ok((keys.id.names(header), keys.time.map(|time| time.name(header))))
    }

    /// The id of each row of a table that holds only the id's columns; empty where there is none.
    pub(crate) fn id_texts(&self, input: &Input) -> Result<Vec<String>> {
        let mut rows = input.open_as_written(self, Arc::default())?;
        let source = IdSource { per_file: false, columns: (0..rows.header().names.len()).collect() };
        let mut ids = Vec::new();
        while rows.skip_to_row() {
            let mut id = String::new();
            // The empty string stands for the file's name, which is no part of these ids.
            let is_written = source.write(rows.as_ref(), "", &mut id, &mut WarningLog::default()).is_ok();
            ids.push(if is_written { id } else { String::new() });
        }
        Ok(ids)
    }

    /// Whether to apply what a file says about its columns besides their names, such as the unit in `heading (rad)`.
    /// This is false only for a saved model that was trained without applying it.
    pub(super) fn applies_annotations(&self) -> bool {
        self.remembered().is_none_or(|conventions| conventions.applies_annotations)
    }

    /// How the training files of the model were read, if there is a model.
    pub(super) fn remembered(&self) -> Option<&Conventions> {
        self.model.as_ref().map(|schema| &schema.conventions)
    }

    /// The model's schema, or one from the options and the first input's columns.
    pub(super) fn schema(&self, header: &Header) -> Result<Schema> {
        if let Some(model) = &self.model {
            // A model of monthly data converts times to a scale on which all months are equally long. It does so after
            // reading, so the reader's schema describes ordinary calendar times.
            let mut schema = Schema { in_months: false, ..Schema::clone(model) };
            schema.conventions.date_order = self.date_order.or(schema.conventions.date_order);
            return Ok(schema);
        }
        let columns = Columns::new(header);
        let factors = if self.factors.is_empty() { columns.implied_factors()? } else { self.factors.clone() };
        // `resolve` and `expand` replace ranges such as `c11..c33` by the columns in them.
        let factors = factors.iter().map(|factor| columns.resolve(factor)).collect::<Result<Vec<_>>>()?;
        let covariates = columns.expand(&self.covariates)?;
        limits::at_most("the number of covariates", covariates.len(), limits::COVARIATES)?;
        let conventions = Conventions {
            position: self.position.clone(),
            time_unit: self.time_unit,
            date_order: self.date_order,
            decimal: self.decimal,
            quaternion_order: self.quaternion_order,
            missing: self.missing.clone(),
            header_rows: self.header_rows,
            time_zone: self.time_zone.clone(),
            applies_annotations: true,
            // Whether the user gave a unit of angles that contradicts the header.
            overrules_units: factors.iter().any(|factor| columns.is_overruled(factor)),
            ..Conventions::default()
        };
        Ok(Schema {
            id_column: self.id.clone(),
            time_column: self.time.clone(),
            conventions,
            ..Schema::new(Space::new(&factors)?, covariates)
        })
    }

    /// The names of the columns that the factors are in; none if the input is to imply them.
    pub(super) fn value_columns(&self) -> Vec<String> {
        let factors = self.model.as_ref().map_or_else(|| self.factors.clone(), |schema| schema.space.definitions());
        factors.into_iter().flat_map(|factor| factor.columns).collect()
    }

    /// Whether a factor refers to its columns by number, as in `2` or `1..3`. A table without a header is then not
    /// tested for being a file of poses, which would rename its columns.
    pub(super) fn names_columns_by_number(&self) -> bool {
        self.value_columns().iter().any(|name| name.bytes().all(|byte| byte.is_ascii_digit() || byte == b'.'))
    }

    /// What `years`, `from` and `until` leave of a series.
    pub(super) fn select(&self, series: Series, clock: Clock) -> Result<Option<Series>> {
        // `clock` is the kind of the series' times, such as dates or plain numbers. `from` and `until` must be of a
        // kind that can be compared with them, and `years` needs times that have a calendar date.
        let ends_suit_clock = [self.from, self.until].iter().flatten().all(|end| end.suits(clock));
        if !ends_suit_clock || (self.years.is_some() && !clock.is_dated()) {
            let (times, selection) = (clock.describe(), self.selection());
            return Err(Error::usage(format!("the times are {times}, so {selection} cannot select from them")));
        }
        if let Some(years) = &self.years {
            let first_year = Time::on(Clock::Dates, series.times[0]).year();
            if !first_year.is_some_and(|year| years.contains(&year)) {
                return Ok(None);
            }
        }
        let mut kept = 0..series.len();
        if let Some(from) = self.from {
            kept.start = series.times.partition_point(|&time| time < from.ticks_on(clock));
        }
        if let Some(until) = self.until {
            kept.end = series.times.partition_point(|&time| time <= until.ticks_on(clock));
        }
        if kept.is_empty() {
            Ok(None)
        } else if kept.len() == series.len() {
            Ok(Some(series))
        } else {
            Ok(Some(series.select(&Vec::from_iter(kept))))
        }
    }

    /// The options that select rows, for a message.
    pub(super) fn selection(&self) -> String {
        let mut options = Vec::new();
        if let Some(years) = &self.years {
            options.push(YEARS.with(format!("{}-{}", years.start(), years.end())));
        }
        if let Some(from) = self.from {
            options.push(FROM.with(from));
        }
        if let Some(until) = self.until {
            options.push(UNTIL.with(until));
        }
        options.join(" ")
    }
}
