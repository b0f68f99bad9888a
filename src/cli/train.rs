//! The `train` command: reads a sample of the input, trains a model and saves it.

use super::options::{ManifoldOptions, ReaderOptions, SolverFlags, check_outputs, one_of, with_given};
use super::terminal;
use crate::forecast::Bound;
use crate::io::Input;
use crate::{Anchoring, Covariance, Dataset, Model, Prior, Reader, Result, Richness, Runtime, Span, Target, Trainer};
use clap::Args;
use std::path::PathBuf;

#[derive(Args)]
pub(super) struct Train {
    /// Files or folders; - is standard input
    #[arg(required = true, value_name = "INPUT")]
    inputs: Vec<PathBuf>,
    /// Where to write the model
    #[arg(short, long, value_name = "MODEL")]
    output: PathBuf,
    #[command(flatten)]
    training: TrainOptions,
}

#[derive(Args)]
pub(super) struct TrainOptions {
    #[command(flatten)]
    factors: ManifoldOptions,
    /// Columns that are known at the cutoff and may help, such as pressure
    #[arg(long, value_name = "COLS", value_delimiter = ',')]
    covariates: Vec<String>,
    /// The longest lead [default: 20 steps, or as many as the series support]
    #[arg(long, value_name = "LONGEST")]
    horizon: Option<Span>,
    /// The forecast step [default: the most common spacing]
    #[arg(long, value_name = "D")]
    step: Option<Span>,
    /// Sliding windows, or the paper's whole trajectories [default: window]
    #[arg(long, value_parser = one_of!(Prior))]
    prior: Option<Prior>,
    /// Aim at the least distance, or at the expected value of Euclidean columns, covariances and shares [default: median]
    #[arg(long, value_parser = one_of!(Target))]
    target: Option<Target>,
    /// Without networks, or with them [default: chosen by validation]
    #[arg(long, value_parser = one_of!(Richness))]
    richness: Option<Richness>,
    /// The seed of all randomness [default: 0]
    #[arg(long)]
    seed: Option<u64>,
    /// The share of the data, from its end, to validate on [default: 0.2 to 0.25]
    #[arg(long, value_name = "SHARE")]
    validation_share: Option<f64>,
    /// Numeric times are one calendar for all series, so validate on later times
    #[arg(long)]
    shared_clock: bool,
    /// Limits for a Euclidean column's forecasts; either end may be empty. A wind is never negative
    #[arg(long, value_name = "COL=LOW..HIGH")]
    bounds: Vec<Bound>,
    /// Use every observation, even one that the motion before and after it rules out
    #[arg(long)]
    keep_strays: bool,
    /// Screen strays in covariance matrices too, though their one-day spikes are usually real
    #[arg(long, conflicts_with = "keep_strays")]
    screen_covariances: bool,
    #[command(flatten)]
    solver_flags: SolverFlags,
    /// Steps of history that a forecast's curve is fitted to
    #[arg(long, value_name = "N", help_heading = CURVES)]
    lag: Option<usize>,
    /// Control points per curve
    #[arg(long, value_name = "N", help_heading = CURVES)]
    control_points: Option<usize>,
    /// The ridge parameter; 0 ignores the prior
    #[arg(long, help_heading = CURVES, allow_negative_numbers = true)]
    lambda: Option<f64>,
    /// The share of the predicted motion that is applied
    #[arg(long, help_heading = CURVES, allow_negative_numbers = true)]
    alpha: Option<f64>,
    /// The covariance estimator
    #[arg(long, help_heading = CURVES, value_parser = one_of!(Covariance))]
    covariance: Option<Covariance>,
    /// Describe motion from the last observation, or place itself
    #[arg(long, help_heading = CURVES, value_parser = one_of!(Anchoring))]
    anchoring: Option<Anchoring>,
    #[command(flatten)]
    pub reading: ReaderOptions,
}

/// The help's heading for the options that make every forecast solve for a curve.
const CURVES: &str = "Read each forecast from a solved curve (the default does not; --prior trajectory always does)";

impl TrainOptions {
    pub fn reader(&self) -> Result<Reader> {
        // The reader learns the manifold's columns, then the covariates, and then the options for reading files.
        self.reading.apply(self.factors.reader().covariates(&self.covariates))
    }

    pub fn trainer(&self) -> Trainer {
        let mut trainer = Trainer::new()
            .shared_clock(self.shared_clock)
            .keep_strays(self.keep_strays)
            .screen_covariances(self.screen_covariances);
        for Bound { column, low, high } in &self.bounds {
            trainer = trainer.bounds(column, *low, *high);
        }
        // `with_given!` calls the builder's setter for each listed option that was given.
        let trainer = with_given!(trainer, self, horizon, step, prior, target, seed, validation_share);
        let trainer = with_given!(trainer, self, lag, control_points, lambda, alpha, covariance, anchoring, richness);
        with_given!(trainer, self.solver_flags, solver, iterations, learning_rate)
    }

    /// Reads the inputs, and keeps only the sample that training will use.
    pub fn sample(&self, inputs: &[Input], runtime: &Runtime) -> Result<Dataset> {
        let trainer = self.trainer();
        // Contradictory options are refused before the inputs are read, which may take long.
        trainer.check_options()?;
        // `announcing` makes the reader say how it understood the inputs. `gather` joins the batches of series, and
        // samples after each one to bound memory.
        self.reader()?.announcing().gather(inputs, runtime, &|data| trainer.sample(data))
    }
}

impl Train {
    pub fn run(self, runtime: &Runtime) -> Result<()> {
        // Fail at once if the model's file would replace an input, or cannot be created.
        check_outputs(&[Some(&self.output)], self.inputs.iter())?;
        let data = self.training.sample(&Input::find(&self.inputs)?, runtime)?;
        let model: Model = self.training.trainer().train(&data, runtime)?;
        model.save(&self.output)?;
        // A sample has at least `Trainer::SAMPLE` observations, so smaller data were kept whole.
        let sampled = if data.observations() >= Trainer::SAMPLE { "a sample of " } else { "" };
        let series = data.len();
        let observations = data.observations();
        let [step, horizon] = model.friendly_spans();
        terminal::say(&format!(
            "trained on {sampled}{series} series ({observations} observations), step {step}, horizon {horizon}: {}",
            self.output.display()
        ));
        Ok(())
    }
}
