//! Ready-made data and jobs: the built-in storms, the paper's experiments, and problems for timing.

pub(crate) mod devices;
mod quiet;
pub(crate) mod reproduce;
pub mod storms;
pub mod workload;
