//! What manifolds compute with: burn's devices, and products and functions of small matrices.

pub(crate) mod backend;
mod eigen;
pub(crate) mod matrix;
pub(crate) mod spectrum;
