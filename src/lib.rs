//! Forecasts time series that live on curved spaces, by Riemannian ridge regression.
//!
//! Read a [`Dataset`], train a [`Model`], then [`Forecast`] or [`Backtest`]:
//!
//! ```
//! use georidge::{Backtest, Forecast, Reader, Runtime, Trainer};
//!
//! # let archive = concat!(env!("CARGO_MANIFEST_DIR"), "/data/atlantic-1980-2024.csv");
//! let runtime = Runtime::new();
//! let past = Reader::new().years(2020..=2020).read([archive], &runtime)?;
//! let model = Trainer::new().horizon("24h".parse()?).train(&past, &runtime)?;
//!
//! let season = Reader::for_model(&model).years(2021..=2021).read([archive], &runtime)?;
//! println!("{}", Forecast::new(["12h", "24h"])?.levels([80.0]).run(&model, &season, &runtime)?);
//! println!("{}", Backtest::new(["12h", "24h"])?.run(&model, &season, &runtime)?.table());
//! # Ok::<(), georidge::Error>(())
//! ```
//!
//! - Results come as a [`Table`] to print or write, or typed: see [`ForecastRow`] and [`ScoreRow`].
//! - [`manifold`] has the built-in spaces, and the [`Manifold`] trait for your own.
//! - [`check`] tests a manifold's laws and any gradient.
//! - [`optimise`] minimises a batch of your own objectives on any manifold.
//! - [`curve`] has the curves, regressions and priors that forecasts are made of, and splines.
//! - A [`Runtime`] chooses the [`Engine`], the [`Device`] and the threads.

pub mod check;
pub mod curve;
pub mod manifold;
pub mod optimise;

#[doc(hidden)]
pub mod cli;

mod curve_fitting;
mod data;
mod error;
mod experiments;
mod features;
mod forecast;
mod io;
mod legacy;
mod message;
mod predict;
mod prior;
mod reference;
mod report;
mod runtime;
mod screen;
mod setting;
mod solve;
mod spline;
#[cfg(test)]
mod testing;
mod train;
mod util;

pub use curve::fit::Fit;
pub use curve::smooth::Smooth;
pub use data::{Dataset, DatasetBuilder, DateOrder, DecimalMark, QuaternionOrder, Span, Table, Time, TimeUnit, Value};
pub use error::{Error, ErrorKind, Result};
pub use experiments::devices::devices;
pub use experiments::reproduce::reproduce;
pub use experiments::storms;
#[doc(hidden)]
pub use experiments::workload;
pub use forecast::{Backtest, Forecast, ForecastRow, Method, Model, Note, ScoreRow, Scores, Unit};
pub use io::{Format, Reader, TimeType, Writer};
pub use legacy::Anchoring;
pub use manifold::{Factor, Manifold};
pub use prior::covariance::Covariance;
pub use report::Report;
pub use runtime::{Device, Engine, Observer, Runtime};
pub use solve::{Solver, Status};
pub use train::{Calibrate, Prior, Richness, Target, Trainer};

/// The tensor module of the `burn` crate, from which [`manifold::Tensor`] comes.
pub use burn::tensor;
