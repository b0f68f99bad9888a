//! What the kernels are given and what they return.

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
    /// SO(3): unit quaternions up to sign, on which lengths count double.
    Rotation,
    /// Positive definite matrices of this size, with origin I and the affine-invariant metric.
    Covariance(usize),
    /// Whatever its tape describes.
    Recorded(usize),
}

impl Geometry {
    /// The largest dimension of a curved space that the kernels serve.
    pub const MAX_CURVED_DIMENSION: usize = 31;
    /// The largest covariance matrices that they serve.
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
    /// Per control point, `dimension + 1` ambient vectors: the base, then its frame.
    /// Empty when every base is the anchor. Without a tape, a flat space gives only the bases,
    /// and a covariance gives each base's root and that root's inverse.
    pub bases: &'a [f64],
    /// With a tape: the anchor and then its frame, once for all rows or for each.
    pub anchors: &'a [f64],
    /// Of a recorded geometry, and on a GPU of every geometry.
    pub tape: Option<&'a Arc<Tape>>,
}

/// Symmetric matrices that rows with the same times and prior share.
#[derive(Clone, Copy, Debug)]
pub struct System<'a> {
    /// `P = λS`, or empty without a prior.
    pub penalty: &'a [f64],
    /// The inverse of half the flat Hessian, `(XᵀWX + P)⁻¹`.
    pub inverse: &'a [f64],
}

/// Independent rows of one shape. Arrays are row-major, and `v` runs over the
/// coordinates of one control point after another.
#[derive(Clone, Copy, Debug)]
pub struct PackedProblem<'a> {
    /// The parts of the space.
    pub parts: &'a [PackedPart<'a>],
    /// Control points per curve.
    pub control_points: usize,
    /// Room for observations in each row.
    pub slots: usize,
    /// `rows × slots` curve parameters.
    pub times: &'a [f64],
    /// `rows × slots × dimension` normal coordinates. NaN marks an absent part.
    pub observations: &'a [f64],
    /// `rows × slots` further weights of the observations, or empty if all are 1.
    pub slot_weights: &'a [f64],
    /// `rows × unknowns` prior means.
    pub means: &'a [f64],
    /// `rows × unknowns` starting points, or empty to start at the flat solution.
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
    /// A row has converged once no entry of its next step, computed or foreseen, times `√w`, exceeds this.
    pub tolerance: f64,
    /// The most trial steps.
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
