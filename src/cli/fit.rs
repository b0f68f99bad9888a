//! `georidge fit`

use super::options::{Factors, Output, Reading, Solving, check_outputs, finish, with_given};
use crate::{Reader, Result, Runtime};
use clap::Args;
use std::path::PathBuf;

#[derive(Args)]
pub(super) struct Fitting {
    #[command(flatten)]
    factors: Factors,
    /// Control points per curve; a shorter series gets one per observation [default: 6]
    #[arg(long, value_name = "N")]
    control_points: Option<usize>,
    /// The column of each observation's weight, such as the inverse of its variance. Only ratios matter, and 0 leaves it out
    #[arg(long, value_name = "COL")]
    weights: Option<String>,
    #[command(flatten)]
    solving: Solving,
    #[command(flatten)]
    reading: Reading,
}

impl Fitting {
    pub fn fit(&self) -> crate::Fit {
        let fit = with_given!(crate::Fit::new(), self, control_points);
        let fit = self.weights.iter().fold(fit, |fit, column| fit.weights(column));
        with_given!(fit, self.solving, solver, iterations, learning_rate)
    }

    pub fn reader(&self) -> Result<Reader> {
        self.reading.apply(self.factors.reader().covariates(&self.weights))
    }
}

#[derive(Args)]
pub(super) struct Fit {
    /// Files or folders; - is standard input
    #[arg(required = true, value_name = "INPUT")]
    inputs: Vec<PathBuf>,
    #[command(flatten)]
    output: Output,
    #[command(flatten)]
    fitting: Fitting,
}

impl Fit {
    pub fn run(self, runtime: &Runtime) -> Result<()> {
        check_outputs(&[self.output.path()], self.inputs.iter())?;
        let fit = self.fitting.fit();
        finish(self.fitting.reader()?.stream(
            &self.inputs,
            runtime,
            || self.output.writer(),
            |writer, batch| writer.write(&fit.run(&batch, runtime)?),
        )?)
    }
}
