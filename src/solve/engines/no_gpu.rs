//! What stands for `gpu.rs` in a build without the `gpu` feature.

use crate::Runtime;
use crate::manifold::tensors::backend::Backend;
use crate::solve::{Problem, Solution};
use crate::util::linalg::Panel;
use crate::{Error, Result};
use georidge_kernels::Stopping;
use georidge_kernels::network::Network;
use georidge_kernels::tape::Tape;
use std::sync::Arc;

const ABSENCE: &str = "this build has no GPU support; build georidge with --features gpu";

pub(crate) fn backend() -> Result<Backend> {
    Err(Error::engine(ABSENCE))
}

pub(crate) fn objection(_: &[Arc<Tape>], _: usize) -> Option<String> {
    Some(ABSENCE.into())
}

pub(crate) fn solve(_: &Problem, _: Stopping, _: &Runtime) -> Result<Solution> {
    Err(Error::engine(ABSENCE))
}

pub(crate) fn gradients(_: &Problem, _: &[f64]) -> Result<Vec<f64>> {
    Err(Error::engine(ABSENCE))
}

pub(crate) fn mean_outputs(_: &[Network], _: &Panel) -> Result<Panel, String> {
    Err(ABSENCE.into())
}
