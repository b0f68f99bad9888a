//! Uses a trained model: forecasts, prediction regions, backtests and the model file. Nothing here depends on training.

mod backtest;
mod model;
pub(crate) mod regions;
mod run;
mod tally;

pub use backtest::Backtest;
pub use backtest::cells::Method;
pub use backtest::score_row::ScoreRow;
pub use backtest::scores::Scores;
pub use model::Model;
pub use run::latest::Forecast;
pub use run::notes::Note;
pub use run::query::Unit;
pub use run::row::ForecastRow;

pub(crate) use backtest::baselines::Baselines;
pub(crate) use backtest::extremes::Extreme;
pub(crate) use backtest::protocol::{CaseFinder, Protocol, protocol_setters};
pub(crate) use model::Safeguards;
pub(crate) use model::bounds::{Bound, Bounds};
pub(crate) use model::direct::Direct;
pub(crate) use model::fingerprints::TrainingFingerprints;
pub(crate) use model::forecaster::Forecaster;
pub(crate) use model::provenance::{HeldOut, Provenance, Trial};
pub(crate) use regions::conformal::Quantiles;
pub(crate) use regions::recent_errors::{Adaptation, FULL_SLOPE, LogErrorAverage, RecentErrors};
pub(crate) use run::horizons::{Horizon, Horizons};
pub(crate) use run::query::Query;
pub(crate) use run::{CutoffsAtLead, ModelRun};
pub(crate) use tally::Tally;
