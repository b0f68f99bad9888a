//! The `calibrate` command: renews a model's prediction regions by split conformal calibration on recent data.

use super::options::{CaseOptions, ReaderOptions, check_outputs};
use super::terminal;
use crate::io::Input;
use crate::{Model, Reader, Result, Runtime};
use clap::Args;
use std::path::PathBuf;

#[derive(Args)]
pub(super) struct Calibrate {
    /// A file written by `train`
    model: PathBuf,
    /// Files or folders with recent data, which the model was not trained on; - is standard input
    #[arg(required = true, value_name = "INPUT")]
    inputs: Vec<PathBuf>,
    /// Where to write the model; it may replace the one that is read
    #[arg(short, long, value_name = "MODEL")]
    output: PathBuf,
    #[command(flatten)]
    calibrating: CalibrateOptions,
}

#[derive(Args)]
pub(super) struct CalibrateOptions {
    #[command(flatten)]
    case_options: CaseOptions,
    #[command(flatten)]
    pub reading: ReaderOptions,
}

impl CalibrateOptions {
    pub fn run(&self, model: &Model, inputs: &[Input], runtime: &Runtime) -> Result<Model> {
        let reader = self.reading.apply(Reader::for_model(model))?;
        // The data are subsampled as they are read, which bounds the memory that they take.
        let data = reader.gather(inputs, runtime, &crate::Calibrate::sample)?;
        crate::Calibrate { protocol: self.case_options.protocol() }.run(model, &data, runtime)
    }
}

impl Calibrate {
    pub fn run(self, runtime: &Runtime) -> Result<()> {
        check_outputs(&[Some(&self.output)], self.inputs.iter())?;
        let model = self.calibrating.run(&Model::load(&self.model)?, &Input::find(&self.inputs)?, runtime)?;
        model.save(&self.output)?;
        terminal::say(&format!("calibrated on {}: {}", model.calibrated_on(), self.output.display()));
        Ok(())
    }
}
