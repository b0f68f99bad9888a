//! Reads series from files, and writes tables.
//!
//! Reading has six steps, a folder each. An `input` is opened, and its `formats` turn it into rows of cells. `keys`
//! finds the id and the time, and `binding` ties the other columns to the manifolds of the product space. `parsing`
//! turns chunks of rows into numbers on all cores, and calls `cells` to parse the text of each cell. `assembly` then
//! joins the rows into series.

mod assembly;
mod binding;
mod cells;
mod formats;
mod input;
mod keys;
pub(crate) mod parsing;
mod reader;
mod warning_log;
mod write;

pub use reader::Reader;
pub use write::{Format, TimeType, Writer};

pub(crate) use input::Input;
pub(crate) use write::to_batch;
