//! Replaces `gpu.rs` in a build without the `gpu` feature. Every function reports that GPU support is missing.

use crate::manifold::tensors::backend::Backend;
use crate::solve::{Problem, Solution};
use crate::util::linalg::Panel;
use crate::{Error, Result, Runtime};
use georidge_kernels::Stopping;
use georidge_kernels::network::Network;
use georidge_kernels::tape::Tape;
use std::sync::Arc;

const NO_GPU_SUPPORT: &str = "this build has no GPU support; build georidge with --features gpu";

pub(crate) fn backend() -> Result<Backend> {
    Err(Error::engine(NO_GPU_SUPPORT))
}

pub(crate) fn obstacle(_: &[Arc<Tape>], _: usize) -> Option<String> {
    Some(NO_GPU_SUPPORT.into())
}

pub(crate) fn solve(_: &Problem, _: Stopping, _: &Runtime) -> Result<Solution> {
    Err(Error::engine(NO_GPU_SUPPORT))
}

pub(crate) fn gradients(_: &Problem, _: &[f64]) -> Result<Vec<f64>> {
    Err(Error::engine(NO_GPU_SUPPORT))
}

pub(crate) fn mean_outputs(_: &[Network], _: &Panel) -> Result<Panel, String> {
    Err(NO_GPU_SUPPORT.into())
}
