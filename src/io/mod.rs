//! Reading series and writing tables.

mod archive;
mod binding;
mod cells;
mod columns;
mod formats;
mod input;
mod reader;
mod rows;
mod survey;
mod text;
mod time_columns;
mod write;

pub use cells::dates::{DateOrder, TimeUnit};
pub use cells::numbers::DecimalMark;
pub use reader::Reader;
pub use write::{Format, Writer};

pub(crate) use columns::key_columns;
pub(crate) use input::Input;
pub(crate) use write::to_batch;
