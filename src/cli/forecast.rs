//! `georidge forecast`

use super::options::{Asking, Output, Reading, Reporting, check_outputs, finish};
use crate::forecast::Tally;
use crate::{Model, Reader, Report, Result, Runtime};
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
    asking: Asking,
    #[command(flatten)]
    output: Output,
    #[command(flatten)]
    reporting: Reporting,
    #[command(flatten)]
    reading: Reading,
}

impl Asking {
    pub fn forecast(&self) -> Result<crate::Forecast> {
        Ok(crate::Forecast::new(&self.horizon)?
            .levels(self.level.clone())
            .unit(self.unit)
            .keep_strays(self.keep_strays))
    }
}

impl Forecast {
    pub fn run(self, runtime: &Runtime) -> Result<()> {
        let forecast = self.asking.forecast()?;
        check_outputs(
            &[self.output.path(), self.reporting.report.as_deref()],
            self.inputs.iter().chain([&self.model]),
        )?;
        let model = Model::load(&self.model)?;
        let (writer, kept, tally) = self.reading.apply(Reader::for_model(&model))?.stream(
            &self.inputs,
            runtime,
            || Ok((self.output.writer()?, None, Tally::default())),
            |(writer, kept, tally), batch| {
                for piece in batch.pieces(super::options::ROWS_AT_ONCE / self.asking.horizon.len(), |_| 1) {
                    let (rows, counts) = forecast.run_with_tally(&model, &piece, runtime)?;
                    writer.write(&rows)?;
                    tally.merge(counts);
                    self.reporting.keep(Report::of_forecast(&model, &forecast), kept, piece)?;
                }
                Ok(())
            },
        )?;
        tally.warn(runtime);
        self.reporting.save(Report::of_forecast(&model, &forecast), kept, runtime)?;
        finish(writer)
    }
}
