//! What is known at a cutoff. Nothing here looks past a cutoff, or knows of any predictor.
//!
//! A [`History`] holds the recent observations in coordinates. A [`Recipe`] says which numbers to
//! make of them, and an [`Encoder`] turns those into [`Features`].

mod activity;
mod by_part;
mod context;
mod distribution;
mod encoded;
mod encoder;
mod familiar;
mod history;
mod layout;
mod lookback;
mod present;
mod recipe;
mod robust;
mod velocities;

pub use recipe::Anchoring;

pub(crate) use distribution::{Conditional, Distribution, Pattern};
pub(crate) use encoded::{Features, Omission, mark_changes};
pub(crate) use encoder::Encoder;
pub(crate) use history::History;
pub(crate) use layout::Layout;
pub(crate) use lookback::window_samples;
pub(crate) use recipe::{MAX_LAG, MAX_MEMORY, Recipe};
