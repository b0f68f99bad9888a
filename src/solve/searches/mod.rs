//! The minimisation methods: L-BFGS, steepest descent, Barzilai-Borwein and Levenberg-Marquardt.

pub(crate) mod descent;
pub(crate) mod gauss_newton;
pub(crate) mod lbfgs;
pub(crate) mod lbfgs_row;
pub(crate) mod line_search;
pub(crate) mod on_device;
pub(crate) mod retreat;
pub(crate) mod secants;
pub(crate) mod stalled;
