//! Geometry on plain numbers in main memory: the space of a data set, its points, and their means.

pub(crate) mod mean;
pub(crate) mod median;
pub(crate) mod panels;
pub(crate) mod points;
pub(crate) mod quantity;
pub(crate) mod space;
pub(crate) mod unrolled;
