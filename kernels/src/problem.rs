//! The inputs and outputs of the batched solvers for Bézier ridge regression.
//!
//! A batch consists of *rows*. Each row fits one curve `p` on a product manifold, whose factors are called *parts*:
//!
//! ```text
//! minimise  Σ_j w dist²(y_j, p(t_j; b)) + (v − m)ᵀ P (v − m),    b_i = exp(base_i, v_i)
//! ```
//!
//! Here `y_j` is the observation at time `t_j`, and `b` are the control points. The unknown `v_i` is a tangent vector
//! at a fixed *base point* `base_i`. `m` is the prior mean, and `P` is the ridge penalty. Each part contributes its own
//! squared distance, with its own weight `w`. A problem may also give each observation a weight, which multiplies `w`.
//!
//! The observations `y_j` are given in normal coordinates around a point called the row's *anchor*. A *tape* is a list
//! of scalar instructions that computes a part's sum of squared distances (its *data term*) and the gradient.

use crate::tape::Tape;
use std::sync::Arc;

/// A manifold. The number in a variant is its dimension, except in `Covariance`.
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
    /// Positive definite n × n matrices for the given n, with origin I and the affine-invariant metric.
    Covariance(usize),
    /// Any manifold whose formulas have been compiled into a [`Tape`], a list of scalar instructions.
    Recorded(usize),
}

impl Geometry {
    /// The largest dimension of a sphere or a hyperbolic space that the kernels support.
    pub const MAX_CURVED_DIMENSION: usize = 31;
    /// The largest size of covariance matrix that the kernels support.
    pub const MAX_COVARIANCE_SIZE: usize = 20;

    /// The number of tangent coordinates.
    pub fn dimension(self) -> usize {
        match self {
            Self::Flat(size) | Self::Sphere(size) | Self::Hyperbolic(size) | Self::Recorded(size) => size,
            Self::Covariance(size) => size * (size + 1) / 2,
            Self::Rotation => 3,
        }
    }

    /// Whether the kernels support this space.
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
    /// The base point of each control point, which all rows share. Empty if every base point is the anchor. Each base
    /// point is given as:
    ///
    /// - its coordinates, in a flat space without a tape;
    /// - its square root and the inverse of that root, for a covariance without a tape;
    /// - otherwise `dimension + 1` ambient vectors: the point, then the axes of its frame.
    pub bases: &'a [f64],
    /// The anchor's point in the ambient space, followed by the axes of its tangent frame. There is either one such
    /// record that all rows share, or one per row. Used only with a tape.
    pub anchors: &'a [f64],
    /// The compiled data term. The CPU needs it for a recorded geometry, and the GPU for every geometry.
    pub tape: Option<&'a Arc<Tape>>,
}

/// The two symmetric matrices of a row's linear system. Rows with the same times and prior share them.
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
    /// The number of *slots* in each row. A slot is the place of one observation, and may be empty.
    pub slots: usize,
    /// The curve parameters `t_j`, of shape `rows × slots`.
    pub times: &'a [f64],
    /// The observations' normal coordinates, of shape `rows × slots × dimension`. NaN marks a part that is not
    /// observed.
    pub observations: &'a [f64],
    /// `rows × slots` weights of single observations, which multiply each part's weight `w`. Empty if all are 1.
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
    /// A row has converged once every entry `d` of its next step has `√w |d| ≤ tolerance`, where `w` is the weight of
    /// that entry's part. A solver may predict the length of that step from its rate of convergence, instead of
    /// computing the step.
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
    /// The Euclidean norm of the last gradient, with each entry divided by the `√w` of its part.
    pub gradient_norm: f64,
}
