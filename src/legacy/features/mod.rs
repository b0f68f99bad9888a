//! Feature extraction for the window forecaster. It uses only what is known at the *cutoff*, the last observation
//! before a forecast.
//!
//! A [`History`] holds the recent observations in tangent coordinates. A [`Recipe`] says which features to compute
//! from them, and an [`Encoder`] standardises those and imputes the missing ones, which gives [`Features`].

mod activity;
mod by_part;
mod context;
mod current_state;
mod distribution;
mod encoded;
mod encoder;
mod history;
mod layout;
mod lookback;
mod recipe;
mod robust;
mod training_range;
mod velocities;

pub use recipe::Anchoring;

pub(crate) use distribution::{Conditional, Distribution, Pattern};
pub(crate) use encoded::{Features, Omission, mark_changes};
pub(crate) use encoder::Encoder;
pub(crate) use history::History;
pub(crate) use layout::FeatureLayout;
pub(crate) use lookback::window_samples;
pub(crate) use recipe::{MAX_LAG, MAX_MEMORY, Recipe};
