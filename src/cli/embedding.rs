//! The commands as functions on Arrow data frames, for the Python package.
//!
//! Options arrive as command-line flags and go through the command's parser, so both front ends have the same names and
//! checks. Some calls serve distributed frames, which are processed one *partition* at a time and merged after.
//!
//! A `RecordBatch` is Arrow's table. Any other *batch* is a group of whole series that the reader delivers at once.

use super::backtest::BacktestOptions;
use super::calibrate::CalibrateOptions;
use super::fit::FitOptions;
use super::options::{ForecastOptions, ReaderOptions, RuntimeOptions, TimeTypeOption};
use super::read::ColumnOptions;
use super::smooth::SmoothOptions;
use super::train::TrainOptions;
use crate::forecast::Tally;
use crate::io::{Input, to_batch};
use crate::message::Caller;
use crate::report::SmoothingReport;
use crate::{Calibrate, Dataset, Error, Model, Observer, Reader, Report, Result, Runtime, Scores, Table};
use arrow_array::RecordBatch;
use clap::{Args, Command, FromArgMatches};
use std::path::{Path, PathBuf};
use std::sync::Arc;

/// Where a call's data are.
pub enum Source {
    /// Files or folders.
    Paths(Vec<PathBuf>),
    /// The batches of a data frame.
    Frame(Vec<RecordBatch>),
    /// The storm tracks that are built into the program.
    Storms,
}

impl Source {
    fn inputs(self) -> Result<Vec<Input>> {
        match self {
            Self::Paths(paths) => Input::find(paths),
            Self::Frame(batches) => Ok(vec![Input::frame(batches)]),
            Self::Storms => Ok(vec![crate::experiments::storms::input()]),
        }
    }
}

/// Writes a report's HTML page atomically, so that a failure leaves no partial file.
pub fn save_page(path: &Path, page: &str) -> Result<()> {
    crate::util::whole_file::WholeFile::write(path, page.as_bytes())
}

/// One call from Python: its options, and the observer of its progress.
pub struct Call {
    /// The options as command-line flags, such as `--horizon=12h`.
    pub flags: Vec<String>,
    /// Gets the warnings, and can cancel.
    pub observer: Arc<dyn Observer>,
    /// Whether the data are one partition of many. A partition may be empty after filtering, and its results must have
    /// the same column types as those of the other partitions.
    pub partition: bool,
}

#[derive(Args)]
struct WithReading<T: Args> {
    #[command(flatten)]
    options: T,
    #[command(flatten)]
    reading: ReaderOptions,
}

/// Whether this is the flag that sets the Arrow type of the times in a result.
fn is_time_type(flag: &str) -> bool {
    flag.starts_with("--time-type")
}

impl Call {
    /// Parses the flags as the options `T`. Every call also accepts `--time-type`, which is parsed separately.
    fn parse<T: Args>(&self) -> Result<(T, Runtime)> {
        self.parse_flags(self.flags.iter().filter(|flag| !is_time_type(flag)))
    }

    fn parse_time_type(&self) -> Result<(TimeTypeOption, Runtime)> {
        self.parse_flags(self.flags.iter().filter(|flag| is_time_type(flag)))
    }

    fn parse_flags<'a, T: Args>(&self, flags: impl Iterator<Item = &'a String>) -> Result<(T, Runtime)> {
        let command = T::augment_args(RuntimeOptions::augment_args(Command::new("georidge").no_binary_name(true)));
        let refuse = |error: clap::Error| Error::usage(super::keywords::refusal(&error, &command));
        let matches = command.clone().try_get_matches_from(flags).map_err(refuse)?;
        let mut runtime =
            RuntimeOptions::from_arg_matches(&matches).map_err(refuse)?.runtime().observer(self.observer.clone());
        // Messages will then spell options as Python keywords, and not as flags.
        runtime.caller = Caller::Python;
        Ok((T::from_arg_matches(&matches).map_err(refuse)?, runtime))
    }

    /// Converts a table of results to Arrow.
    fn batch(&self, table: &Table) -> Result<RecordBatch> {
        let (TimeTypeOption { time_type }, _) = self.parse_time_type()?;
        // Whole-numbered times become integers, except in a partition, whose types must not depend on its rows.
        let allows_integer_times = !self.partition;
        to_batch(table, time_type, allows_integer_times)
    }

    /// Reads the columns that `model` needs from `source`, and folds the batches into one result. `step` gets the
    /// result so far, which is `None` for the first batch.
    /// If there is no batch, `step` is called once with an empty data set.
    fn fold<T: Send>(
        &self,
        model: &Model,
        reading: &ReaderOptions,
        source: Source,
        runtime: &Runtime,
        step: impl Fn(Option<T>, &Dataset) -> Result<T> + Sync,
    ) -> Result<T> {
        let reader = reading.apply(Reader::for_model(model))?.allow_empty(self.partition);
        let add_batch = |so_far: &mut Option<T>, batch: Dataset| {
            *so_far = Some(step(so_far.take(), &batch)?);
            Ok(())
        };
        match reader.stream_inputs(&source.inputs()?, runtime, &|| Ok(None), &add_batch)? {
            Some(result) => Ok(result),
            None => step(None, &Dataset { schema: model.setting.schema.clone(), series: Vec::new() }),
        }
    }

    /// Fails if these are not valid options for training.
    pub fn check_training(&self) -> Result<()> {
        let (training, _) = self.parse::<TrainOptions>()?;
        // Building the reader checks the options for reading.
        training.reader()?;
        Ok(())
    }

    /// The observations, one per row.
    pub fn read(&self, source: Source) -> Result<RecordBatch> {
        let (columns, runtime) = self.parse::<ColumnOptions>()?;
        self.batch(&columns.reader()?.read_inputs(&source.inputs()?, &runtime)?.table())
    }

    /// The names of the id columns and the time column in `source`. They are found as `model` would find them or,
    /// without a model, as the `read` command would.
    pub fn key_columns(&self, model: Option<&Model>, source: Source) -> Result<(Vec<String>, Option<String>)> {
        let reader = match model {
            // `parse` returns the options and a runtime, and only the options are needed.
            Some(model) => self.parse::<ReaderOptions>()?.0.apply(Reader::for_model(model))?,
            None => self.parse::<ColumnOptions>()?.0.reader()?,
        };
        let input = &source.inputs()?[0];
        reader.key_columns(input).map_err(|error| error.at(&input.name))
    }

    /// Each row's series id as text. `source` must hold only the columns that make up the id.
    pub fn id_texts(&self, source: Source) -> Result<Vec<String>> {
        Reader::new().id_texts(&source.inputs()?[0])
    }

    /// Reads all the series and runs `work` on them. `None` for an empty partition.
    fn run_on_all(
        &self,
        reader: Reader,
        source: Source,
        runtime: &Runtime,
        work: impl Fn(&Dataset) -> Result<Table>,
    ) -> Result<Option<RecordBatch>> {
        let data = reader.allow_empty(self.partition).read_any(&source.inputs()?, runtime)?;
        data.map(|data| self.batch(&work(&data)?)).transpose()
    }

    /// The table that the `fit` command writes.
    pub fn fit(&self, source: Source) -> Result<Option<RecordBatch>> {
        let (fitting, runtime) = self.parse::<FitOptions>()?;
        self.run_on_all(fitting.reader()?, source, &runtime, |data| fitting.fit().run(data, &runtime))
    }

    /// The table that the `smooth` command writes. `at` is a table of ids and times, in place of `--at FILE`.
    pub fn smooth(&self, source: Source, at: Option<Source>) -> Result<Option<RecordBatch>> {
        let (smoothing, runtime) = self.parse::<SmoothOptions>()?;
        let smooth = smoothing.smooth(at.map(Source::inputs).transpose()?, &runtime)?;
        self.run_on_all(smoothing.reader()?, source, &runtime, |data| {
            let (rows, mut summary) = smooth.run_with_summary(data, &runtime)?;
            // An id in `at` that this partition lacks may be in another partition, so it deserves no warning.
            summary.is_partial = self.partition;
            summary.report(&smooth, &runtime);
            Ok(rows)
        })
    }

    /// The page of `smooth --report`, which shows the `wanted` series first.
    pub fn smoothing_report(&self, source: Source, wanted: &[String]) -> Result<String> {
        let (smoothing, runtime) = self.parse::<SmoothOptions>()?;
        let report = SmoothingReport { smooth: &smoothing.smooth(None, &runtime)?, wanted };
        // `gather` joins the batches, and after each one keeps only the series that the page will show.
        let kept = smoothing.reader()?.gather(&source.inputs()?, &runtime, &|data| report.keep(data))?;
        report.html(&kept, &runtime)
    }

    /// The model that `train` would write.
    pub fn train(&self, source: Source) -> Result<Model> {
        let (training, runtime) = self.parse::<TrainOptions>()?;
        training.trainer().train(&training.sample(&source.inputs()?, &runtime)?, &runtime)
    }

    /// The series that training might sample, each as its id, its *lot* (a pseudo-random sort key) and the fewest
    /// observations that it would contribute. Training takes series in order of lot until it has
    /// [`Trainer::SAMPLE`](crate::Trainer::SAMPLE) observations.
    pub fn lots(&self, source: Source) -> Result<Vec<(String, u64, usize)>> {
        let (training, runtime) = self.parse::<TrainOptions>()?;
        let reader = training.reader()?.allow_empty(true);
        let trainer = training.trainer();
        // `gather_any` joins and samples the batches as they arrive, and gives `None` if there are no series.
        let sample = reader.gather_any(&source.inputs()?, &runtime, &|data| trainer.sample(data))?;
        let Some(Dataset { schema, series }) = sample else { return Ok(Vec::new()) };
        let lot = |series: &crate::data::Series| {
            let (lot, rows) = trainer.lot(schema.clock, series);
            (series.id.to_string(), lot, rows)
        };
        Ok(series.iter().map(lot).collect())
    }

    /// The model that `calibrate` would write.
    pub fn calibrate(&self, model: &Model, source: Source) -> Result<Model> {
        let (calibrating, runtime) = self.parse::<CalibrateOptions>()?;
        calibrating.run(model, &source.inputs()?, &runtime)
    }

    /// As [`lots`](Self::lots), for the whole series that a calibration looks at.
    pub fn calibration_lots(&self, model: &Model, source: Source) -> Result<Vec<(String, u64, usize)>> {
        let (calibrating, runtime) = self.parse::<CalibrateOptions>()?;
        let reader = calibrating.reading.apply(Reader::for_model(model))?.allow_empty(true);
        let sample = reader.gather_any(&source.inputs()?, &runtime, &Calibrate::sample)?;
        let series = sample.iter().flat_map(|sample| &sample.series);
        Ok(series.map(|series| (series.id.to_string(), Calibrate::lot(series), series.len())).collect())
    }

    /// The table that the `forecast` command writes.
    pub fn forecast(&self, model: &Model, source: Source) -> Result<RecordBatch> {
        let (WithReading::<ForecastOptions> { options, reading }, runtime) = self.parse()?;
        let forecast = options.forecast()?;
        // The tally counts doubtful forecasts, so that each warning is given once for all batches.
        let (rows, tally) = self.fold(model, &reading, source, &runtime, |so_far: Option<(Table, Tally)>, data| {
            let (more_rows, more_counts) = forecast.run_with_tally(model, data, &runtime)?;
            let Some((mut rows, mut tally)) = so_far else { return Ok((more_rows, more_counts)) };
            rows.append(more_rows);
            tally.merge(more_counts);
            Ok((rows, tally))
        })?;
        tally.warn(&runtime);
        self.batch(&rows)
    }

    /// The table that `backtest --cases` writes: each forecast with its truth and errors.
    pub fn cases(&self, model: &Model, source: Source) -> Result<RecordBatch> {
        let (WithReading::<BacktestOptions> { options, reading }, runtime) = self.parse()?;
        let backtest = options.backtest()?;
        let (scores, cases) =
            self.fold(model, &reading, source, &runtime, |so_far: Option<(Scores, Table)>, data| {
                let with_cases = true;
                let (more_scores, more_cases) = backtest.execute(model, data, &runtime, with_cases)?;
                let Some((mut scores, mut cases)) = so_far else { return Ok((more_scores, more_cases)) };
                scores.merge(more_scores)?;
                cases.append(more_cases);
                Ok((scores, cases))
            })?;
        // Only the warnings about single forecasts are valid for a part of the data.
        if self.partition {
            scores.warn_of_cases(&runtime);
        } else {
            scores.warn(&runtime);
        }
        self.batch(&cases)
    }

    /// A backtest's error sums as JSON, to be merged by [`scores`](Self::scores).
    pub fn backtest(&self, model: &Model, source: Source) -> Result<String> {
        let (WithReading::<BacktestOptions> { options, reading }, runtime) = self.parse()?;
        let backtest = options.backtest()?;
        let scores = self.fold(model, &reading, source, &runtime, |scores, data| {
            let with_cases = false;
            let (more_scores, _) = backtest.execute(model, data, &runtime, with_cases)?;
            Scores::merged(scores, more_scores)
        })?;
        serde_json::to_string(&scores).map_err(Error::data)
    }

    /// The table that the `backtest` command writes, from the error sums of one or more partitions.
    pub fn scores(&self, sums: &[String]) -> Result<RecordBatch> {
        let mut merged = None;
        for text in sums {
            let of_partition = serde_json::from_str(text).map_err(Error::data)?;
            merged = Some(Scores::merged(merged, of_partition)?);
        }
        let scores = merged.ok_or_else(|| Error::data("there are no scores"))?;
        // Only a runtime is needed. `review` gives the backtest's warnings through it, and fails if nothing was scored.
        let (_, runtime) = self.parse_time_type()?;
        scores.review(&runtime)?;
        self.batch(&scores.table())
    }

    /// The page of `forecast --report`, which shows the `wanted` series first.
    pub fn forecast_report(&self, model: &Model, source: Source, wanted: &[String]) -> Result<String> {
        let (WithReading::<ForecastOptions> { options, reading }, runtime) = self.parse()?;
        let forecast = options.forecast()?;
        let report = Report::of_forecast(model, &forecast).series(wanted);
        // After each batch, keep only the series that the page will show.
        let keep = |kept, data: &Dataset| Ok(report.keep(Dataset::joined(kept, data.clone())?));
        report.html(&self.fold(model, &reading, source, &runtime, keep)?, &runtime)
    }

    /// The page of `backtest --report`.
    pub fn backtest_report(&self, model: &Model, source: Source, wanted: &[String]) -> Result<String> {
        let (WithReading::<BacktestOptions> { options, reading }, runtime) = self.parse()?;
        let backtest = options.backtest()?;
        let (scores, kept) =
            self.fold(model, &reading, source, &runtime, |so_far: Option<(Scores, Dataset)>, data| {
                let (scores, kept) = so_far.unzip();
                let with_cases = false;
                let (more_scores, _) = backtest.execute(model, data, &runtime, with_cases)?;
                let scores = Scores::merged(scores, more_scores)?;
                let kept = Report::of_backtest(model, &backtest, &scores)
                    .series(wanted)
                    .keep(Dataset::joined(kept, data.clone())?);
                Ok((scores, kept))
            })?;
        scores.review(&runtime)?;
        Report::of_backtest(model, &backtest, &scores).series(wanted).html(&kept, &runtime)
    }

    /// The table that the `inspect` command writes.
    pub fn inspect(&self, model: &Model) -> Result<RecordBatch> {
        self.batch(&model.inspect())
    }
}
