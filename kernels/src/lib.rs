//! Fused solvers for Bézier ridge regression on manifolds, and the other inner loops of a forecast.
//!
//! This crate implements [georidge](https://docs.rs/georidge)'s `fused` engine. It is released in step with georidge
//! and promises no stable interface of its own.
//!
//! A [`PackedProblem`] is a batch of independent curve fits, called *rows*. Each row minimises
//!
//! ```text
//! F(v) = Σ_j w dist²(y_j, p(t_j; b)) + (v − m)ᵀ P (v − m),    b_i = exp(base_i, v_i)
//! ```
//!
//! where `p` is the Bézier curve with control points `b`, `y_j` is the observation at time `t_j`, `m` is the prior mean
//! and `P` is the ridge penalty. The unknown `v_i` is a tangent vector at a fixed point `base_i`. On a product
//! manifold, each factor has a squared distance and a weight `w` of its own.
//!
//! Observations are given in normal coordinates around a point called the row's *anchor*. The built-in geometries are
//! homogeneous, so callers move each anchor to the origin by an isometry. Any other manifold is described by a [tape],
//! a list of scalar instructions compiled from its formulas. A tape takes each row's anchor as an input.

pub mod cpu;
pub mod earth;
mod elementary;
#[cfg(feature = "gpu")]
pub mod gpu;
mod lanes;
pub mod network;
mod panel;
mod problem;
mod series;
pub mod spd;
mod square;
pub mod tape;

pub use panel::{Panel, Selection, vectorised};
pub use problem::{Geometry, Outcome, PackedPart, PackedProblem, Stop, Stopping, System};
