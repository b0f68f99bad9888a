//! Runs a model: forecasts, backtests, and its file. Nothing here knows how it was trained.

mod backtest;
mod baselines;
mod calibration;
mod fit;
mod forecaster;
mod inspect;
mod model;
mod model_file;
mod query;
mod rows;
mod scores;

pub use backtest::Backtest;
pub use fit::Fit;
pub use model::Model;
pub use query::Unit;
pub use rows::Forecast;
pub use scores::Scores;

pub(crate) use baselines::Baselines;
pub(crate) use calibration::Quantiles;
pub(crate) use forecaster::{Forecaster, Stages};
pub(crate) use model::{Provenance, Trial};
pub(crate) use query::{Horizon, Query};
pub(crate) use scores::Extreme;
