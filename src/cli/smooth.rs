//! The `smooth` command: fits a smoothing spline to each series, streamed in batches.

use super::options::{ManifoldOptions, Output, ReaderOptions, ReportOptions, check_outputs, finish, with_given};
use crate::curve::smooth::SmoothingSummary;
use crate::io::Input;
use crate::report::SmoothingReport;
use crate::util::whole_file::WholeFile;
use crate::{Dataset, Reader, Result, Runtime, Span};
use clap::Args;
use std::path::PathBuf;

#[derive(Args)]
pub(super) struct SmoothOptions {
    #[command(flatten)]
    factors: ManifoldOptions,
    /// Give a row every step, from each series' first time to its last [default: the observed times]
    #[arg(long, value_name = "D")]
    step: Option<Span>,
    /// Give rows at the ids and times of this table. Without ids, its times are for every series
    #[arg(long, value_name = "FILE", conflicts_with = "step")]
    at: Option<PathBuf>,
    /// The column of each observation's weight, such as the inverse of its variance. Only ratios matter, and 0 leaves it out
    #[arg(long, value_name = "COL")]
    weights: Option<String>,
    /// Add a rate for each Euclidean column, a speed for each other factor, and the course on Earth; per second if
    /// the times have a unit
    #[arg(long)]
    velocity: bool,
    /// Add a radius for each factor that holds the true curve this often, in percent
    #[arg(long, value_name = "PERCENT")]
    level: Option<f64>,
    /// The penalty on acceleration; 0 interpolates, and 10^4 averages over about ten observations to
    /// either side [default: chosen for each series and factor]
    #[arg(long, value_name = "PENALTY", allow_negative_numbers = true)]
    smoothing: Option<f64>,
    /// Leave a longer gap empty [default: 30 times the series' usual spacing]
    #[arg(long, value_name = "D")]
    longest_gap: Option<Span>,
    /// Use every observation in full, even one that the motion before and after it rules out
    #[arg(long)]
    keep_strays: bool,
    #[command(flatten)]
    reading: ReaderOptions,
}

impl SmoothOptions {
    /// The smoother that these options describe. Python passes `at`, a table of ids and times, in place of `--at FILE`.
    pub fn smooth(&self, at: Option<Vec<Input>>, runtime: &Runtime) -> Result<crate::Smooth> {
        // `with_given!` calls the builder's setter for each listed option that was given.
        let mut smooth = with_given!(crate::Smooth::new(), self, step, smoothing, longest_gap, level)
            .keep_strays(self.keep_strays)
            .velocity(self.velocity);
        if let Some(column) = &self.weights {
            smooth = smooth.weights(column);
        }
        let from_file = self.at.as_ref().map(|path| Input::find([path])).transpose()?;
        if let Some(inputs) = at.or(from_file) {
            smooth = smooth.at_rows(self.reader()?.ids_and_times(&inputs, runtime)?);
        }
        Ok(smooth)
    }

    pub fn reader(&self) -> Result<Reader> {
        // The column of weights, if there is one, is read as a covariate.
        self.reading.apply(self.factors.reader().covariates(&self.weights))
    }
}

#[derive(Args)]
pub(super) struct Smooth {
    /// Files or folders; - is standard input
    #[arg(required = true, value_name = "INPUT")]
    inputs: Vec<PathBuf>,
    #[command(flatten)]
    output: Output,
    #[command(flatten)]
    reporting: ReportOptions,
    #[command(flatten)]
    smoothing: SmoothOptions,
}

impl Smooth {
    pub fn run(self, runtime: &Runtime) -> Result<()> {
        let page = self.reporting.report.as_deref();
        // No output may replace an input or the other output.
        check_outputs(&[self.output.path(), page], self.inputs.iter().chain(&self.smoothing.at))?;
        let smooth = self.smoothing.smooth(None, runtime)?;
        // `wanted` lists the ids that the page shows first.
        let report = SmoothingReport { smooth: &smooth, wanted: &self.reporting.series };
        // The output, a summary for the warnings, and the series kept for `--report` are carried from batch to batch.
        let (writer, summary, kept) = self.smoothing.reader()?.stream(
            &self.inputs,
            runtime,
            // The first closure makes that state, and the second adds one batch of series to it.
            || Ok((self.output.writer()?, SmoothingSummary::default(), None)),
            |(writer, summary, kept), batch| {
                smooth.stream(&batch, runtime, summary, &mut |rows| writer.write(&rows))?;
                if page.is_some() {
                    // Only the series that the page will show are kept, which bounds memory.
                    *kept = Some(report.keep(Dataset::joined(kept.take(), batch)?));
                }
                Ok(())
            },
        )?;
        // This gives the warnings, once for all batches. It has nothing to do with the page.
        summary.report(&smooth, runtime);
        if let Some((path, data)) = page.zip(kept) {
            // The page is written atomically, so that a failure leaves no partial file.
            WholeFile::write(path, report.html(&data, runtime)?.as_bytes())?;
        }
        finish(writer)
    }
}
