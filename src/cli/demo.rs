//! The `demo` command: trains on the built-in Atlantic storms, backtests on later seasons and writes a report.

use super::options::Output;
use super::terminal::say;
use crate::experiments::storms;
use crate::{Backtest, Error, Report, Result, Runtime, Trainer};
use clap::Args;
use std::path::PathBuf;

/// The id of the storm that the report shows first: Hurricane Lee of 2023, which curves from the tropics to Canada.
const FEATURED: &str = "2023249N12320";

#[derive(Args)]
pub(super) struct Demo {
    /// The folder for the model and the report
    #[arg(long, value_name = "DIR", default_value = "georidge-demo")]
    out: PathBuf,
    #[command(flatten)]
    output: Output,
}

impl Demo {
    pub fn run(self, runtime: &Runtime) -> Result<()> {
        let model_path = self.out.join("atlantic.model");
        let report_path = self.out.join("report.html");
        std::fs::create_dir_all(&self.out).map_err(|error| Error::file(&self.out, error))?;
        self.output.write(|| {
            let past = storms::atlantic(1980..=2020)?;
            let recent = storms::atlantic(2021..=2024)?;
            say(&format!(
                "Training on {} Atlantic storms of 1980-2020, to forecast the {} of 2021-2024.",
                past.len(),
                recent.len()
            ));
            let model = Trainer::new().train(&past, runtime)?;
            let backtest = Backtest::new(["12h", "24h", "48h", "72h", "120h"])?.levels([80.0]);
            let scores = backtest.run(&model, &recent, runtime)?;
            model.save(&model_path)?;
            Report::of_backtest(&model, &backtest, &scores).series([FEATURED]).save(&report_path, &recent, runtime)?;
            Ok(scores.table())
        })?;
        say(&format!("The model is {}. Open {} for maps and charts.", model_path.display(), report_path.display()));
        Ok(())
    }
}
