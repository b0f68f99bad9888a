//! Reading series and writing tables.

mod assembly;
mod binding;
mod cells;
mod formats;
mod input;
mod keys;
mod notes;
pub(crate) mod parsing;
mod reader;
mod write;

pub use reader::Reader;
pub use write::{Format, TimeType, Writer};

pub(crate) use input::Input;
pub(crate) use write::to_batch;
