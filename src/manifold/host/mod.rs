//! Geometry on plain `f64` numbers in main memory, as opposed to tensors: the space of a data set, its points, and
//! their means and medians.

pub(crate) mod mean;
pub(crate) mod median;
pub(crate) mod panels;
pub(crate) mod points;
pub(crate) mod quantity;
pub(crate) mod space;
pub(crate) mod unrolled;
mod values;
