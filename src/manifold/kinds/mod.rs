//! The built-in manifolds, a file each, and the catalogue that names them.

pub(crate) mod angle;
pub(crate) mod catalogue;
pub(crate) mod earth;
pub(crate) mod euclidean;
pub(crate) mod euler;
pub(crate) mod grassmann;
pub(crate) mod hyperbolic;
pub(crate) mod kendall;
pub(crate) mod pose;
pub(crate) mod rotation;
pub(crate) mod several;
pub(crate) mod simplex;
pub(crate) mod spd;
pub(crate) mod spd_log;
pub(crate) mod sphere;
pub(crate) mod stiefel;
