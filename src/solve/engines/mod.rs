//! The engines. Each has its own way to evaluate and differentiate the squared distances from a curve to its data.

pub(crate) mod autodiff;
pub(crate) mod curve_rows;
pub(crate) mod fused;
#[cfg_attr(not(feature = "gpu"), path = "no_gpu.rs")]
pub(crate) mod gpu;
pub(crate) mod recording;
pub(crate) mod reference;
