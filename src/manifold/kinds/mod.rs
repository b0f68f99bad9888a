//! The built-in manifolds, one to a file, with the catalogue that lists them and the parser of their names.

pub(crate) mod angle;
pub(crate) mod catalogue;
pub(crate) mod earth;
pub(crate) mod euclidean;
pub(crate) mod euler;
pub(crate) mod grassmann;
pub(crate) mod hyperbolic;
pub(crate) mod kendall;
pub(crate) mod names;
pub(crate) mod pose;
pub(crate) mod rotation;
pub(crate) mod several;
pub(crate) mod simplex;
pub(crate) mod spd;
pub(crate) mod spd_log;
pub(crate) mod sphere;
pub(crate) mod stiefel;
