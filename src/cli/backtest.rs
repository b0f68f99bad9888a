//! `georidge backtest`

use super::options::{Asking, Counting, Output, ROWS_AT_ONCE, Reading, Reporting, check_outputs, finish, with_given};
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
    scoring: Scoring,
    /// Also write every case, with its truth and errors
    #[arg(long, value_name = "FILE")]
    cases: Option<PathBuf>,
    #[command(flatten)]
    output: Output,
    #[command(flatten)]
    reporting: Reporting,
    #[command(flatten)]
    reading: Reading,
}

#[derive(Args)]
pub(super) struct Scoring {
    #[command(flatten)]
    asking: Asking,
    #[command(flatten)]
    counting: Counting,
    /// Add an exponentially weighted mean as a baseline, with this decay per step [default: 0.94]
    #[arg(long, value_name = "DECAY", num_args = 0..=1, default_missing_value = "0.94")]
    ewma: Option<f64>,
}

impl Scoring {
    pub fn backtest(&self) -> Result<crate::Backtest> {
        let Asking { horizon, level, unit, keep_strays } = &self.asking;
        let mut backtest = with_given!(crate::Backtest::new(horizon)?, self, ewma);
        backtest.protocol = self.counting.protocol();
        Ok(backtest.levels(level.clone()).unit(*unit).keep_strays(*keep_strays))
    }
}

struct Progress {
    scores: Option<Scores>,
    cases: Option<Writer>,
    kept: Option<Dataset>,
}

impl Backtest {
    pub fn run(self, runtime: &Runtime) -> Result<()> {
        let backtest = self.scoring.backtest()?;
        check_outputs(
            &[self.output.path(), self.cases.as_deref(), self.reporting.report.as_deref()],
            self.inputs.iter().chain([&self.model]),
        )?;
        let (model, mut writer) = (Model::load(&self.model)?, self.output.writer()?);
        let start = || {
            Ok(Progress {
                scores: None,
                cases: self
                    .cases
                    .as_ref()
                    .map(|path| Writer::create(path, None))
                    .transpose()?
                    .map(|writer| writer.time_type(self.output.typing.time_type)),
                kept: None,
            })
        };
        let fold = |progress: &mut Progress, batch: Dataset| {
            let observations =
                if progress.cases.is_some() { ROWS_AT_ONCE / self.scoring.asking.horizon.len() } else { usize::MAX };
            for piece in batch.pieces(observations, |series| series.len()) {
                let (scores, cases) = backtest.execute(&model, &piece, runtime, progress.cases.is_some())?;
                progress.cases.iter_mut().try_for_each(|writer| writer.write(&cases))?;
                let scores = Scores::merged(progress.scores.take(), scores)?;
                self.reporting.keep(
                    Report::of_backtest(&model, &backtest, progress.scores.insert(scores)),
                    &mut progress.kept,
                    piece,
                )?;
            }
            Ok(())
        };
        let Progress { scores, cases, kept } =
            self.reading.apply(Reader::for_model(&model))?.stream(&self.inputs, runtime, start, fold)?;
        if let Some(scores) = scores {
            scores.review(runtime)?;
            writer.write(&scores.table())?;
            self.reporting.save(Report::of_backtest(&model, &backtest, &scores), kept, runtime)?;
        }
        cases.into_iter().chain([writer]).try_for_each(finish)
    }
}
