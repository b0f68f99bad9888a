//! The catalogue of built-in manifolds: an enum that identifies each, so that callers can choose specialised code.

use super::rotation::Form;
use super::several::{Each, Several};
use super::{angle, earth, euclidean, grassmann, hyperbolic, kendall, pose, rotation, simplex, spd, spd_log, sphere};
use crate::manifold::{Manifold, padded};
use crate::util::linalg::Matrix;
use georidge_kernels::Geometry;
use std::sync::Arc;

/// A built-in manifold with its sizes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// S², as latitude and longitude.
    Earth,
    /// Rⁿ.
    Euclidean(usize),
    /// Sⁿ.
    Sphere(usize),
    /// The circle, as an angle.
    Angle { radians: bool },
    /// SO(3). The `Form` says how a file holds a rotation, such as by a quaternion or by Euler angles.
    Rotation(Form),
    /// A product of `count` copies of `each`, which is an angle or a rotation.
    Several { each: Each, count: usize },
    /// SE(3), as position and orientation.
    Pose,
    /// Symmetric positive definite n × n matrices, with the affine-invariant metric.
    Spd(usize),
    /// The same matrices with the log-Euclidean metric.
    LogSpd(usize),
    /// Hⁿ.
    Hyperbolic(usize),
    /// Kendall's shapes of `landmarks` points in a space of dimension `axes`, which is 2 or 3.
    Kendall { axes: usize, landmarks: usize },
    /// Subspaces of dimension `rank` in a space of dimension `size`.
    Grassmann { rank: usize, size: usize },
    /// Compositions of n shares that sum to 1.
    Simplex(usize),
}

impl Kind {
    pub(crate) fn manifold(self) -> Arc<dyn Manifold> {
        match self {
            Self::Earth => Arc::new(earth::Earth),
            Self::Euclidean(size) => Arc::new(euclidean::Euclidean(size)),
            Self::Sphere(size) => Arc::new(sphere::Sphere(size)),
            Self::Angle { radians } => Arc::new(angle::Angle { radians }),
            Self::Rotation(form) => Arc::new(rotation::Rotation(form)),
            Self::Several { each, count } => Arc::new(Several::new(each, count)),
            Self::Pose => Arc::new(pose::Pose::new()),
            Self::Spd(size) => Arc::new(spd::Spd(size)),
            Self::LogSpd(size) => Arc::new(spd_log::LogSpd(size)),
            Self::Hyperbolic(size) => Arc::new(hyperbolic::Hyperbolic(size)),
            Self::Kendall { axes, landmarks } => Arc::new(kendall::Kendall { axes, landmarks }),
            Self::Grassmann { rank, size } => Arc::new(grassmann::Grassmann { rank, size }),
            Self::Simplex(size) => Arc::new(simplex::Simplex(size)),
        }
    }

    /// Half a turn in the unit of the angles (180 or π), for a circle or a product of circles. It is `None` for every
    /// other manifold.
    pub(crate) fn half_turn(self) -> Option<f64> {
        match self {
            Self::Angle { radians } => Some(angle::Angle { radians }.half_turn()),
            Self::Several { each, .. } => each.kind().half_turn(),
            _ => None,
        }
    }

    /// The simplest manifold that is isometric to this one and has the same coordinates. Curves are fitted in it. For
    /// example, Earth becomes S², whose tangent frame is not tied to east and north.
    pub(crate) fn plain(self) -> Self {
        match self {
            Self::Earth => Self::Sphere(2),
            // A point is stored as the upper triangle of the matrix logarithm, scaled so that the metric is Euclidean.
            Self::LogSpd(size) => Self::Euclidean(size * (size + 1) / 2),
            Self::Angle { .. } => Self::Sphere(1),
            Self::Rotation(_) => Self::Rotation(Form::Quaternion),
            other => other,
        }
    }

    /// A standard base point, such as `(1, 0, …)` on a sphere or the identity matrix. An isometry can carry any other
    /// point to it, and that point's tangent frame to the frame there. It is `None` for the kinds that define no such
    /// point.
    pub(crate) fn origin(self) -> Option<Vec<f64>> {
        let size = self.manifold().coordinates();
        match self.plain() {
            Self::Euclidean(_) => Some(vec![0.0; size]),
            // `padded` appends zeros. The result is the identity quaternion for rotations, and a vertex for the
            // simplex.
            Self::Sphere(_) | Self::Rotation(_) | Self::Hyperbolic(_) | Self::Simplex(_) => Some(padded(&[1.0], size)),
            Self::Spd(side) => Some(Matrix::identity(side, side).data.into()),
            _ => None,
        }
    }

    /// The space as the specialised CPU and GPU kernels for curve fitting name it. It is `None` if they do not support
    /// this manifold at this size.
    pub(crate) fn geometry(self) -> Option<Geometry> {
        let geometry = match self.plain() {
            Self::Euclidean(size) => Geometry::Flat(size),
            Self::Sphere(size) => Geometry::Sphere(size),
            Self::Hyperbolic(size) => Geometry::Hyperbolic(size),
            Self::Rotation(_) => Geometry::Rotation,
            Self::Spd(size) => Geometry::Covariance(size),
            _ => return None,
        };
        // `is_served` is false for a curved space that is too large for the kernels.
        geometry.is_served().then_some(geometry)
    }
}
