//! `georidge calibrate`

use super::options::{Counting, Reading, check_outputs};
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
    calibrating: Calibrating,
}

#[derive(Args)]
pub(super) struct Calibrating {
    #[command(flatten)]
    counting: Counting,
    #[command(flatten)]
    pub reading: Reading,
}

impl Calibrating {
    pub fn run(&self, model: &Model, inputs: &[Input], runtime: &Runtime) -> Result<Model> {
        let data = self.reading.apply(Reader::for_model(model))?.gather(inputs, runtime, &crate::Calibrate::sample)?;
        crate::Calibrate { protocol: self.counting.protocol() }.run(model, &data, runtime)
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
