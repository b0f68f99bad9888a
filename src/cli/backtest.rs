//! The `backtest` command: rolling-origin evaluation of a model on past series, streamed in batches.
//!
//! A *case* is one forecast whose truth is known. `crate::Backtest` is the library's builder, and the `Backtest` of
//! this file holds the command's arguments.

use super::options::{
    CaseOptions, ForecastOptions, Output, ROWS_AT_ONCE, ReaderOptions, ReportOptions, check_outputs, finish, with_given,
};
use crate::{Dataset, Model, Reader, Report, Result, Runtime, Scores, Writer};
use clap::Args;
use std::path::PathBuf;

#[derive(Args)]
pub(super) struct Backtest {
    /// A file written by `train`
    model: PathBuf,
    /// Files or folders; - is standard input
    #[arg(required = true, value_name = "INPUT")]
    inputs: Vec<PathBuf>,
    #[command(flatten)]
    scoring: BacktestOptions,
    /// Also write every case, with its truth and errors
    #[arg(long, value_name = "FILE")]
    cases: Option<PathBuf>,
    #[command(flatten)]
    output: Output,
    #[command(flatten)]
    reporting: ReportOptions,
    #[command(flatten)]
    reading: ReaderOptions,
}

#[derive(Args)]
pub(super) struct BacktestOptions {
    #[command(flatten)]
    forecasting: ForecastOptions,
    #[command(flatten)]
    case_options: CaseOptions,
    /// Add an exponentially weighted mean as a baseline, with this decay per step [default: 0.94]
    #[arg(long, value_name = "DECAY", num_args = 0..=1, default_missing_value = "0.94")]
    ewma: Option<f64>,
}

impl BacktestOptions {
    pub fn backtest(&self) -> Result<crate::Backtest> {
        let ForecastOptions { horizon, level, unit, keep_strays } = &self.forecasting;
        // `with_given!` calls the builder's `ewma` setter only if that option was given.
        let mut backtest = with_given!(crate::Backtest::new(horizon)?, self, ewma);
        // The protocol is the set of rules for which cases count.
        backtest.protocol = self.case_options.protocol();
        Ok(backtest.levels(level.clone()).unit(*unit).keep_strays(*keep_strays))
    }
}

/// What is carried from one batch of series to the next.
struct Accumulator {
    scores: Option<Scores>,
    /// The writer of `--cases`, if that was given.
    cases: Option<Writer>,
    /// The series that are kept for `--report`.
    kept: Option<Dataset>,
}

impl Backtest {
    pub fn run(self, runtime: &Runtime) -> Result<()> {
        let backtest = self.scoring.backtest()?;
        check_outputs(
            &[self.output.path(), self.cases.as_deref(), self.reporting.report.as_deref()],
            self.inputs.iter().chain([&self.model]),
        )?;
        let model = Model::load(&self.model)?;
        let mut writer = self.output.writer()?;

        // The reader calls `start` again if it must start over, because the rows turn out not to be grouped by series.
        let start = || Ok(Accumulator { scores: None, cases: self.cases_writer()?, kept: None });
        let add_batch = |so_far: &mut Accumulator, batch: Dataset| {
            // `--cases` writes a row for each observation and forecast horizon. A batch is cut into pieces, so that
            // only a bounded number of those rows is in memory.
            let writes_cases = so_far.cases.is_some();
            let leads = self.scoring.forecasting.horizon.len();
            let most_observations = if writes_cases { ROWS_AT_ONCE / leads } else { usize::MAX };
            for piece in batch.split_by_size(most_observations, |series| series.len()) {
                let (scores, cases) = backtest.execute(&model, &piece, runtime, writes_cases)?;
                if let Some(cases_writer) = &mut so_far.cases {
                    cases_writer.write(&cases)?;
                }
                let scores = Scores::merged(so_far.scores.take(), scores)?;
                // This keeps only the series that the page of `--report` will show, and does nothing without that
                // option.
                self.reporting.keep(Report::of_backtest(&model, &backtest, &scores), &mut so_far.kept, piece)?;
                so_far.scores = Some(scores);
            }
            Ok(())
        };
        let reader = self.reading.apply(Reader::for_model(&model))?;
        let Accumulator { scores, cases, kept } = reader.stream(&self.inputs, runtime, start, add_batch)?;

        if let Some(scores) = scores {
            // This gives the backtest's warnings, and fails if no forecast could be scored.
            scores.review(runtime)?;
            writer.write(&scores.table())?;
            self.reporting.save(Report::of_backtest(&model, &backtest, &scores), kept, runtime)?;
        }
        if let Some(cases_writer) = cases {
            finish(cases_writer)?;
        }
        finish(writer)
    }

    fn cases_writer(&self) -> Result<Option<Writer>> {
        let Some(path) = &self.cases else { return Ok(None) };
        let format_from_extension = None;
        Ok(Some(Writer::create(path, format_from_extension)?.time_type(self.output.times.time_type)))
    }
}
