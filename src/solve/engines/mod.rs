//! The engines, each of which gives the data term's value and gradient in its own way.

pub(crate) mod autodiff;
pub(crate) mod curve_rows;
pub(crate) mod fused;
#[cfg_attr(not(feature = "gpu"), path = "no_gpu.rs")]
pub(crate) mod gpu;
pub(crate) mod recording;
pub(crate) mod reference;
