//! Ready-made data and jobs: the built-in hurricane tracks, the experiments of Nava-Yazdani (arXiv:2411.18339), and
//! problems for timing.

pub(crate) mod devices;
mod quiet;
pub(crate) mod reproduce;
pub mod storms;
pub mod workload;
