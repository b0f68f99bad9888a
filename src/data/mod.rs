//! Series, their times, and tables of results.

mod builder;
mod dataset;
mod lookup;
mod table;
mod time;
mod timeline;

pub use builder::DatasetBuilder;
pub use dataset::Dataset;
pub use table::{Table, Value};
pub use time::{Span, Time};

pub(crate) use builder::{Pending, Row};
pub(crate) use dataset::{Origin, Schema, Series};
pub(crate) use lookup::{Cutoff, usual_step};
pub(crate) use table::{Column, ColumnKind, Geography, short};
pub(crate) use time::{Clock, DAY, UNIT, parse_ticks};
pub(crate) use timeline::{Shifted, Stretch, Timeline};
