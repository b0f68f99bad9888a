//! Runs a model: forecasts, backtests, and its file. Nothing here knows how it was trained.

mod backtest;
mod model;
pub(crate) mod regions;
mod run;

pub use backtest::Backtest;
pub use backtest::scores::Scores;
pub use model::Model;
pub use run::query::Unit;
pub use run::rows::Forecast;

pub(crate) use backtest::baselines::Baselines;
pub(crate) use backtest::protocol::{CaseFinder, Protocol, protocol_setters};
pub(crate) use backtest::scores::Extreme;
pub(crate) use model::bounds::{Bound, Bounds};
pub(crate) use model::direct::Direct;
pub(crate) use model::fingerprints::Witnesses;
pub(crate) use model::forecaster::Forecaster;
pub(crate) use model::{HeldOut, Provenance, Safeguards, Trial};
pub(crate) use regions::conformal::Quantiles;
pub(crate) use regions::recent_errors::{Adaptation, FULL_SLOPE, Lately, Record};
pub(crate) use run::horizons::{Horizon, Horizons};
pub(crate) use run::notes::Tally;
pub(crate) use run::query::Query;
pub(crate) use run::{Run, Wanted};
