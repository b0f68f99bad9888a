//! The text of one cell, as a date or a number.

mod calendar;
pub(super) mod dates;
pub(super) mod numbers;
pub(super) mod units;
