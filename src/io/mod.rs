//! Reading series and writing tables.

mod annotations;
mod archive;
mod assembly;
mod binding;
mod cells;
mod columns;
mod continuity;
mod conventions;
mod formats;
mod held;
mod id_source;
mod input;
mod key_table;
mod keys;
mod marks;
mod namesakes;
mod notes;
mod parsed;
mod reader;
mod rows;
mod sentinels;
mod sorter;
mod stretches;
mod summary;
mod survey;
mod text;
mod time_columns;
mod values;
mod write;

pub use cells::dates::{DateOrder, TimeUnit};
pub use cells::numbers::DecimalMark;
pub use formats::poses::QuaternionOrder;
pub use reader::Reader;
pub use write::{Format, TimeType, Writer};

pub(crate) use conventions::Conventions;
pub(crate) use input::Input;
pub(crate) use write::to_batch;
