//! The radii of a forecast's regions: calibrated in training, and adapted to each series' recent errors.

pub(crate) mod conformal;
pub(crate) mod recent_errors;
