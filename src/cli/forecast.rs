//! The `forecast` command: forecasts from the last observation of each series, streamed in batches.

use super::options::{ForecastOptions, Output, ROWS_AT_ONCE, ReaderOptions, ReportOptions, check_outputs, finish};
use crate::forecast::Tally;
use crate::{Dataset, Model, Reader, Report, Result, Runtime, Writer};
use clap::Args;
use std::path::PathBuf;

#[derive(Args)]
pub(super) struct Forecast {
    /// A file written by `train`
    model: PathBuf,
    /// Files or folders; - is standard input
    #[arg(required = true, value_name = "INPUT")]
    inputs: Vec<PathBuf>,
    #[command(flatten)]
    forecasting: ForecastOptions,
    #[command(flatten)]
    output: Output,
    #[command(flatten)]
    reporting: ReportOptions,
    #[command(flatten)]
    reading: ReaderOptions,
}

impl ForecastOptions {
    pub fn forecast(&self) -> Result<crate::Forecast> {
        Ok(crate::Forecast::new(&self.horizon)?
            .levels(self.level.clone())
            .unit(self.unit)
            .keep_strays(self.keep_strays))
    }
}

/// What is carried from one batch of series to the next.
struct Accumulator {
    writer: Writer,
    /// The series that are kept for `--report`.
    kept: Option<Dataset>,
    /// Counts of the events that are warned of at the end.
    tally: Tally,
}

impl Forecast {
    pub fn run(self, runtime: &Runtime) -> Result<()> {
        let forecast = self.forecasting.forecast()?;
        check_outputs(
            &[self.output.path(), self.reporting.report.as_deref()],
            self.inputs.iter().chain([&self.model]),
        )?;
        let model = Model::load(&self.model)?;

        // Each series gives a row per forecast horizon.
        let series_at_once = ROWS_AT_ONCE / self.forecasting.horizon.len();
        let start = || Ok(Accumulator { writer: self.output.writer()?, kept: None, tally: Tally::default() });
        let add_batch = |so_far: &mut Accumulator, batch: Dataset| {
            let size_of_series = 1;
            for piece in batch.split_by_size(series_at_once, |_| size_of_series) {
                let (rows, counts) = forecast.run_with_tally(&model, &piece, runtime)?;
                so_far.writer.write(&rows)?;
                so_far.tally.merge(counts);
                self.reporting.keep(Report::of_forecast(&model, &forecast), &mut so_far.kept, piece)?;
            }
            Ok(())
        };
        let reader = self.reading.apply(Reader::for_model(&model))?;
        let Accumulator { writer, kept, tally } = reader.stream(&self.inputs, runtime, start, add_batch)?;

        tally.warn(runtime);
        self.reporting.save(Report::of_forecast(&model, &forecast), kept, runtime)?;
        finish(writer)
    }
}
