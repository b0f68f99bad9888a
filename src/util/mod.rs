//! Small utilities that know nothing of geometry or forecasting.

pub(crate) mod limits;
pub(crate) mod linalg;
pub(crate) mod macros;
pub(crate) mod memo;
pub(crate) mod names;
pub(crate) mod random;
pub(crate) mod statistics;
pub(crate) mod thinning;
pub(crate) mod unwinding;
pub(crate) mod whole_file;
