//! The public [`Backtest`]: a rolling-origin evaluation of a model against simple baselines.
//!
//! A *cutoff* is an observation that a forecast starts from, and a *case* is a cutoff and a horizon whose true value is
//! known. This file holds the options; `evaluation` does the work.

pub(crate) mod baselines;
mod bootstrap;
pub(crate) mod cells;
mod evaluation;
mod ewma;
pub(crate) mod extremes;
mod matrix_losses;
mod medians;
pub(crate) mod protocol;
pub(crate) mod score_row;
mod score_table;
pub(crate) mod scores;
mod scoring;
mod warnings;

use super::Model;
use super::run::query::{Query, query_setters};
use crate::data::{Dataset, Table};
use crate::message::EWMA;
use crate::util::macros::optional_setters;
use crate::{Error, Result, Runtime};
use evaluation::Evaluation;
use protocol::{Protocol, protocol_setters};
use scores::Scores;

/// Forecasts from every cutoff and compares with the true values. Two baselines are scored in the same way:
/// persistence repeats the last observation, and drift continues at constant velocity.
///
/// ```
/// use georidge::{Backtest, Runtime, Trainer, storms};
///
/// let runtime = Runtime::new();
/// let model = Trainer::new().horizon("24h".parse()?).train(&storms::atlantic(2020..=2020)?, &runtime)?;
/// let scores = Backtest::new(["24h"])?.run(&model, &storms::atlantic(2021..=2021)?, &runtime)?.table();
/// assert_eq!(scores.text(0, "method"), Some("ridge"));
/// assert!(scores.number(0, "skill") > Some(0.1));
/// # Ok::<(), georidge::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Backtest {
    /// The options that plain forecasts have too, such as the horizons.
    pub(crate) query: Query,
    /// The options that select the cases to score.
    pub(crate) protocol: Protocol,
    /// The decay factor of the exponentially weighted moving average, if that baseline is wanted.
    ewma: Option<f64>,
}

impl Backtest {
    /// A backtest at these horizons, such as `12h` or a bare number in the time column's unit.
    pub fn new(horizons: impl IntoIterator<Item = impl AsRef<str>>) -> Result<Self> {
        Ok(Self { query: Query::new(horizons)?, protocol: Protocol::default(), ewma: None })
    }

    query_setters!();
    protocol_setters!();

    optional_setters! {
        /// Adds the method `ewma`: an exponentially weighted mean of the past. The value is the decay factor, by which
        /// an observation's weight is multiplied at each step. The RiskMetrics estimator of daily covariances uses
        /// 0.94.
        ewma: f64,
    }

    /// The scores over all series. Having no case to score is a warning, and not an error.
    pub fn run(&self, model: &Model, data: &Dataset, runtime: &Runtime) -> Result<Scores> {
        let with_cases = false;
        let (scores, _) = self.execute(model, data, runtime, with_cases)?;
        scores.warn(runtime);
        Ok(scores)
    }

    /// The scores, and one row per cutoff and horizon: `id`, `cutoff`, `horizon`, `time`, the
    /// forecast values, `status`, the truth as `<column>_truth`, and per factor `<factor>_error`,
    /// `<factor>_persistence_error`, `<factor>_drift_error` and `<factor>_radius`; then `note`.
    pub fn run_with_cases(&self, model: &Model, data: &Dataset, runtime: &Runtime) -> Result<(Scores, Table)> {
        let with_cases = true;
        let (scores, cases) = self.execute(model, data, runtime, with_cases)?;
        scores.warn(runtime);
        Ok((scores, cases))
    }

    /// The index of the horizon at which the best and worst cases are picked.
    pub(crate) fn middle_horizon(&self) -> usize {
        self.query.horizons.len() / 2
    }

    /// Runs the backtest without warning, so that a caller with many batches can warn once.
    /// The table is empty unless `with_cases` is set.
    pub(crate) fn execute(
        &self,
        model: &Model,
        data: &Dataset,
        runtime: &Runtime,
        with_cases: bool,
    ) -> Result<(Scores, Table)> {
        // This refuses files in which earlier observations were corrected with hindsight, since they leak the future.
        data.schema.require_unrevised("a backtest")?;
        // `accept` converts the times to the model's unit, but the user's durations refer to the times as they were
        // read.
        let clock_as_read = data.schema.clock;
        let data = model.accept(data, runtime)?;
        // The finder decides which cutoffs are cases, and `resolve` converts the horizons to the model's steps.
        let finder = self.protocol.finder(model, &data, clock_as_read)?;
        let horizons = self.query.resolve(model, clock_as_read)?;
        if self.ewma.is_some_and(|decay| !(decay > 0.0 && decay <= 1.0)) {
            return Err(Error::usage(format!("the decay of {EWMA} must be above 0 and at most 1")));
        }
        Evaluation::new(self, model, &data, &finder, horizons, runtime)?.score_all(with_cases)
    }
}
