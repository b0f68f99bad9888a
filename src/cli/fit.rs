//! The `fit` command: fits a least-squares Bézier curve to each series, streamed in batches.

use super::options::{ManifoldOptions, Output, ReaderOptions, SolverFlags, check_outputs, finish, with_given};
use crate::{Reader, Result, Runtime};
use clap::Args;
use std::path::PathBuf;

#[derive(Args)]
pub(super) struct FitOptions {
    #[command(flatten)]
    factors: ManifoldOptions,
    /// Control points per curve; a shorter series gets one per observation [default: 6]
    #[arg(long, value_name = "N")]
    control_points: Option<usize>,
    /// The column of each observation's weight, such as the inverse of its variance. Only ratios matter, and 0 leaves it out
    #[arg(long, value_name = "COL")]
    weights: Option<String>,
    #[command(flatten)]
    solver_flags: SolverFlags,
    #[command(flatten)]
    reading: ReaderOptions,
}

impl FitOptions {
    pub fn fit(&self) -> crate::Fit {
        let mut fit = with_given!(crate::Fit::new(), self, control_points);
        if let Some(column) = &self.weights {
            fit = fit.weights(column);
        }
        with_given!(fit, self.solver_flags, solver, iterations, learning_rate)
    }

    pub fn reader(&self) -> Result<Reader> {
        // The column of weights, if there is one, is read as a covariate.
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
    fitting: FitOptions,
}

impl Fit {
    pub fn run(self, runtime: &Runtime) -> Result<()> {
        check_outputs(&[self.output.path()], self.inputs.iter())?;
        let fit = self.fitting.fit();
        let writer = self.fitting.reader()?.stream(
            &self.inputs,
            runtime,
            || self.output.writer(),
            |writer, batch| writer.write(&fit.run(&batch, runtime)?),
        )?;
        finish(writer)
    }
}
