//! What is known at a cutoff. Nothing here looks past a cutoff, or knows of any predictor.
//!
//! An [`Encoder`] turns cutoffs into [`Features`]: the recent [`Motion`], read from a ridge fit
//! where the series is noisy, and the context.

mod context;
mod encoder;
mod heading;
mod memory;
mod motion;
mod noise;
mod ridge_fit;
mod territory;

pub(crate) use context::{Source, centre, has_plain_place};
pub(crate) use encoder::{Encoder, Features};
pub(crate) use heading::Headings;
pub(crate) use memory::{Lookback, Memory};
pub(crate) use motion::Motion;
pub(crate) use ridge_fit::{CONTROL_POINTS, FittedCurves};
pub(crate) use territory::{Territory, fade};
