//! Feature extraction: what is known at a cutoff, the observation that a forecast starts from.
//!
//! An [`Encoder`] turns cutoffs into [`Features`]: the recent velocities ([`Motion`]), read from a smooth curve where
//! the series is noisy, and the exogenous inputs (place, season and covariates). Nothing here looks past a cutoff, or
//! depends on a predictor.

mod context;
mod encoder;
mod heading;
mod memory;
mod motion;
mod noise;
mod ridge_fit;
pub(crate) mod support;

pub(crate) use context::{ContextSource, centre, has_plain_place};
pub(crate) use encoder::{Encoder, Features};
pub(crate) use heading::Headings;
pub(crate) use memory::{Lookback, Memory};
pub(crate) use motion::Motion;
pub(crate) use ridge_fit::{CONTROL_POINTS, FittedCurves};
pub(crate) use support::{TrainingSupport, fade};
