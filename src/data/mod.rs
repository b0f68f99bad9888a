//! The data model: time series on a manifold, their times and durations, and tables of results.

mod builder;
mod clock;
pub(crate) mod conventions;
mod dataset;
pub(crate) mod findings;
mod lookup;
mod months;
mod observations;
mod schema;
mod span;
pub(crate) mod stored;
mod table;
mod time;
mod timeline;

pub use builder::DatasetBuilder;
pub use conventions::{DateOrder, DecimalMark, QuaternionOrder, TimeUnit};
pub use dataset::Dataset;
pub use span::Span;
pub use table::{Table, Value};
pub use time::Time;

pub(crate) use builder::Row;
pub(crate) use clock::{Clock, rescaled};
pub(crate) use conventions::Conventions;
pub(crate) use dataset::{Origin, Series};
pub(crate) use lookup::{Cutoff, usual_gap, usual_step};
pub(crate) use months::{MONTH, months_later};
pub(crate) use observations::Observations;
pub(crate) use schema::Schema;
pub(crate) use table::{Column, ColumnKind, Geography, short};
pub(crate) use time::{DAY, MAX_TICKS, UNIT, parse_ticks};
pub(crate) use timeline::{Shifted, ShiftedRun, Timeline};
