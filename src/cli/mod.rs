//! The `georidge` command. The binary and the Python package use this module; it is not public API.

pub mod arrays;
mod backtest;
mod calibrate;
pub mod callbacks;
pub mod curves;
mod demo;
pub mod embedding;
mod fit;
mod forecast;
mod gradcheck;
pub mod keywords;
mod minimisers;
mod options;
mod read;
mod smooth;
mod terminal;
mod train;

use crate::{ErrorKind, Model, Result};
use clap::{CommandFactory, Parser, Subcommand};
use options::{Output, RuntimeOptions};
use std::ffi::OsString;
use std::io::Write;
use std::path::PathBuf;
use std::process::ExitCode;
use std::sync::Arc;
use terminal::Terminal;

/// Forecasts time series on curved spaces: tracks on the globe, poses, covariances and shapes.
#[derive(Parser)]
#[command(name = "georidge", bin_name = "georidge", version, after_help = "Example:\n  georidge demo")]
struct Arguments {
    #[command(subcommand)]
    command: Command,
    #[command(flatten, next_help_heading = "Where the work runs")]
    running: RuntimeOptions,
}

#[derive(Subcommand)]
enum Command {
    /// Train on built-in Atlantic storms, score the model and write a report
    #[command(after_help = "Example:\n  georidge demo --out storms")]
    Demo(demo::Demo),
    /// Write the data as they are understood, as a long table
    #[command(after_help = "Example:\n  georidge read hike.gpx -o hike.csv")]
    Read(read::Read),
    /// Learn a model from past series
    #[command(
        after_help = "Examples:\n  georidge train hurdat2.txt --years 1980-2020 -o atlantic.model\n  georidge train rats.csv --id rat --manifold kendall2=x1..y8 -o rats.model"
    )]
    Train(Box<train::Train>),
    /// Forecast from the last observation of each series
    #[command(
        after_help = "Example:\n  georidge forecast atlantic.model active.csv --horizon 12h,24h --level 80 -o tracks.geojson"
    )]
    Forecast(forecast::Forecast),
    /// Score a model on past series, beside persistence and drift
    #[command(
        after_help = "Example:\n  georidge backtest atlantic.model hurdat2.txt --years 2021-2024 --horizon 12h,24h --report scores.html"
    )]
    Backtest(backtest::Backtest),
    /// Renew a model's regions from recent data, and leave its forecasts alone
    #[command(
        after_help = "Example:\n  georidge calibrate atlantic.model hurdat2.txt --years 2021-2024 -o atlantic.model"
    )]
    Calibrate(calibrate::Calibrate),
    /// Fit a Bézier curve to each whole series
    #[command(after_help = "Example:\n  georidge fit hurdat2.txt --years 2021 --control-points 6")]
    Fit(fit::Fit),
    /// Put a spline through each series, to denoise it, fill its gaps or resample it
    #[command(after_help = "Example:\n  georidge smooth hurdat2.txt --years 2021 --step 1h -o hourly.csv")]
    Smooth(smooth::Smooth),
    /// Explain a model: what validation chose, and how its prior varies
    #[command(after_help = "Example:\n  georidge inspect atlantic.model")]
    Inspect {
        /// A file written by `train`
        model: PathBuf,
        #[command(flatten)]
        output: Output,
    },
    /// Compare autodiff, analytic, fused and numerical gradients
    #[command(after_help = "Example:\n  georidge gradcheck --manifold spd:4 --manifold sphere:2+euclidean:1")]
    Gradcheck(gradcheck::Gradcheck),
    /// Run the paper's five experiments, beside its published figures
    #[command(after_help = "Example:\n  georidge reproduce -o figures.csv")]
    Reproduce(Output),
    /// List the devices found, and time each on the solver and on whole jobs
    #[command(after_help = "Example:\n  georidge devices")]
    Devices(Output),
    /// Print a shell's completion script
    #[command(
        after_help = "Example:\n  georidge completions bash > ~/.local/share/bash-completion/completions/georidge"
    )]
    Completions {
        /// The shell to complete for
        shell: clap_complete::Shell,
    },
}

fn run(Arguments { command, running }: Arguments, terminal: Arc<Terminal>) -> Result<()> {
    // The runtime holds the engine, device and threads. Its observer shows progress and warnings on standard error.
    let runtime = running.runtime().observer(terminal);
    match command {
        Command::Demo(demo) => demo.run(&runtime),
        Command::Read(read) => read.run(&runtime),
        Command::Train(train) => train.run(&runtime),
        Command::Forecast(forecast) => forecast.run(&runtime),
        Command::Backtest(backtest) => backtest.run(&runtime),
        Command::Calibrate(calibrate) => calibrate.run(&runtime),
        Command::Fit(fit) => fit.run(&runtime),
        Command::Smooth(smooth) => smooth.run(&runtime),
        Command::Inspect { model, output } => output.write(|| {
            let model = Model::load(model)?;
            // The overview is prose, so it is printed only above a table on a terminal, and never into a file or pipe.
            if output.is_for_a_person() {
                writeln!(std::io::stdout(), "{}", model.overview())?;
            }
            Ok(model.inspect())
        }),
        Command::Gradcheck(gradcheck) => gradcheck.run(&runtime),
        Command::Reproduce(output) => output.write(|| crate::reproduce(&runtime)),
        Command::Devices(output) => output.write(|| crate::devices(&runtime)),
        Command::Completions { shell } => {
            // clap_complete panics if a write fails, so the script goes to a buffer first.
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Arguments::command(), "georidge", &mut script);
            Ok(std::io::stdout().write_all(&script)?)
        }
    }
}

/// Runs the command line of this process.
pub fn main() -> ExitCode {
    main_with(std::env::args_os()).into()
}

/// Runs a command line that begins with the program's name, and returns its exit status.
pub fn main_with(arguments: impl IntoIterator<Item = OsString>) -> u8 {
    let arguments = Arguments::parse_from(arguments);
    // On Ctrl-C, remove the temporary files of unfinished outputs, and exit with the shell's status for SIGINT.
    // A failure to set the handler, as when one is set already, does not stop the command.
    let _ = ctrlc::set_handler(|| crate::util::whole_file::abandon_and_exit(130));
    match run(arguments, Arc::new(Terminal)) {
        Err(error) if error.kind() != ErrorKind::Io(std::io::ErrorKind::BrokenPipe) => {
            terminal::say(&format!("error: {error}"));
            // As in clap, a wrong command line has the status 2.
            if error.kind() == ErrorKind::Usage { 2 } else { 1 }
        }
        // A closed pipe, as in `georidge read … | head`, is not a failure.
        _ => {
            // Remove the progress bar.
            terminal::clear();
            0
        }
    }
}
