//! The input formats, a file each. Every one is opened as [`Rows`](super::rows::Rows).

pub(super) mod arrow;
pub(super) mod atcf;
pub(super) mod delimited;
mod dialect;
pub(super) mod hurdat2;
pub(super) mod partitions;
pub(super) mod poses;
pub(super) mod storm;
