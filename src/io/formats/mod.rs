//! The input formats, a file each. Every one is opened as [`Rows`](rows::Rows).

pub(super) mod arrow;
mod atcf;
pub(super) mod delimited;
mod dialect;
mod forecast_deck;
mod geoparquet;
mod gpx;
mod header_rows;
mod hurdat2;
mod jma;
pub(super) mod partitions;
mod periods;
pub(super) mod points;
pub(super) mod poses;
pub(super) mod recognise;
mod reference_systems;
pub(crate) mod row_buffer;
pub(crate) mod rows;
mod storm;
pub(super) mod unread;
pub(super) mod xlsx;
pub(super) mod xml;
pub(super) mod zip;
