//! The inputs and outputs of the batched solvers for Bézier ridge regression.
//!
//! A batch consists of *rows*. Each row fits one curve `p` on a product manifold, whose factors are called *parts*:
//!
//! ```text
//! minimise  Σ_j w dist²(y_j, p(t_j; b)) + (v − m)ᵀ P (v − m),    b_i = exp(base_i, v_i)
//! ```
//!
//! The observations `y_j` are given in normal coordinates around a point called the row's *anchor*.

use crate::tape::Tape;
use std::sync::Arc;

/// A space, with its dimension.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Geometry {
    /// Rⁿ.
    Flat(usize),
    /// The unit sphere Sⁿ, with origin (1, 0, …).
    Sphere(usize),
    /// The hyperboloid Hⁿ, with origin (1, 0, …).
    Hyperbolic(usize),
    /// SO(3), as unit quaternions up to sign. Distances are rotation angles, which are twice those on S³.
    Rotation,
    /// Positive definite matrices of this size, with origin I and the affine-invariant metric.
    Covariance(usize),
    /// Any manifold whose formulas have been compiled into a [`Tape`].
    Recorded(usize),
}

impl Geometry {
    /// The largest dimension of a curved space that the kernels serve.
    pub const MAX_CURVED_DIMENSION: usize = 31;
    /// The largest size of covariance matrix that the kernels serve.
    pub const MAX_COVARIANCE_SIZE: usize = 20;

    /// The number of tangent coordinates.
    pub fn dimension(self) -> usize {
        match self {
            Self::Flat(size) | Self::Sphere(size) | Self::Hyperbolic(size) | Self::Recorded(size) => size,
            Self::Covariance(size) => size * (size + 1) / 2,
            Self::Rotation => 3,
        }
    }

    /// Whether the kernels serve this space.
    pub fn is_served(self) -> bool {
        match self {
            Self::Flat(_) | Self::Recorded(_) => true,
            Self::Covariance(size) => size <= Self::MAX_COVARIANCE_SIZE,
            _ => self.dimension() <= Self::MAX_CURVED_DIMENSION,
        }
    }

    /// Whether its curvature is the same everywhere and in every plane. Such kernels are the cheapest.
    pub fn has_constant_curvature(self) -> bool {
        !matches!(self, Self::Covariance(_) | Self::Recorded(_))
    }
}

/// One part of the product space.
#[derive(Clone, Copy, Debug)]
pub struct PackedPart<'a> {
    /// Its geometry.
    pub geometry: Geometry,
    /// The weight `w` of its squared distances.
    pub weight: f64,
    /// The base point of each control point. Empty when every base is the anchor. One base is given as:
    ///
    /// - its coordinates, in a flat space without a tape;
    /// - its square root and the inverse of that root, for a covariance without a tape;
    /// - otherwise `dimension + 1` ambient vectors: the point, then the axes of its frame.
    pub bases: &'a [f64],
    /// The anchor and then the axes of its frame, once for all rows or once for each. Used only with a tape.
    pub anchors: &'a [f64],
    /// The compiled data term. The CPU needs it for a recorded geometry, and the GPU for every geometry.
    pub tape: Option<&'a Arc<Tape>>,
}

/// Symmetric matrices that rows with the same times and prior share.
#[derive(Clone, Copy, Debug)]
pub struct System<'a> {
    /// The ridge penalty matrix `P`, or empty without a prior.
    pub penalty: &'a [f64],
    /// `(XᵀWX + P)⁻¹`, for the Bernstein design matrix `X` and the weights `W`. This is the inverse of half the Hessian
    /// that the objective would have in a flat space.
    pub inverse: &'a [f64],
}

/// Independent rows of one shape. Arrays are row-major, and the unknowns `v` are ordered by control point.
#[derive(Clone, Copy, Debug)]
pub struct PackedProblem<'a> {
    /// The parts of the space.
    pub parts: &'a [PackedPart<'a>],
    /// Control points per curve.
    pub control_points: usize,
    /// The most observations that a row can hold.
    pub slots: usize,
    /// `rows × slots` curve parameters.
    pub times: &'a [f64],
    /// `rows × slots × dimension` normal coordinates. NaN marks an absent part.
    pub observations: &'a [f64],
    /// `rows × slots` factors on the parts' weights, or empty if all are 1.
    pub slot_weights: &'a [f64],
    /// `rows × unknowns` prior means.
    pub means: &'a [f64],
    /// `rows × unknowns` starting points, or empty to start at the solution for a flat space.
    pub starts: &'a [f64],
    /// The distinct systems.
    pub systems: &'a [System<'a>],
    /// Each row's index into `systems`.
    pub system_of_row: &'a [u32],
}

impl PackedProblem<'_> {
    /// The number of rows.
    pub fn rows(&self) -> usize {
        self.system_of_row.len()
    }

    /// The dimension of the product space.
    pub fn dimension(&self) -> usize {
        self.parts.iter().map(|part| part.geometry.dimension()).sum()
    }

    /// The length of `v`.
    pub fn unknowns(&self) -> usize {
        self.control_points * self.dimension()
    }
}

/// When a row stops.
#[derive(Clone, Copy, Debug)]
pub struct Stopping {
    /// A row has converged once `√w × |entry|` is at most this for every entry of its next step. The size of that step
    /// may be extrapolated from the rate of convergence.
    pub tolerance: f64,
    /// The limit on the number of trial steps.
    pub iterations: usize,
}

/// Why a row stopped.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stop {
    /// Its next step was within the tolerance.
    Converged,
    /// It ran out of steps.
    IterationLimit,
    /// Its objective is not finite at the start.
    Failed,
}

/// How one row ended.
#[derive(Clone, Copy, Debug)]
pub struct Outcome {
    /// Why it stopped.
    pub stop: Stop,
    /// Trial steps taken.
    pub iterations: u32,
    /// The norm of the last gradient, each entry divided by `√w`.
    pub gradient_norm: f64,
}
