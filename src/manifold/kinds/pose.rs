//! Rigid poses, SE(3), as R³ × SO(3) with the product metric: `dist² = |Δposition|² + angle²`.
//!
//! A geodesic moves in a straight line and turns at a constant rate; it is not a screw motion. The tangent frame is
//! the body's own axes, so the components of a velocity do not depend on the choice of world axes. The singular case is
//! that of [`rotation`]: a half turn.

use super::euclidean::Euclidean;
use super::rotation::{self, QUATERNIONS, quadratic_form};
use crate::manifold::ops::constant;
use crate::manifold::product::{Power, Product};
use crate::manifold::{Batch, InvalidPoint, Kind, Manifold, Tensor};
use nalgebra::{Matrix3, Vector3};
use std::sync::Arc;

/// A point is the position `x, y, z`, followed by a unit quaternion with its scalar part first.
pub(crate) struct Pose(Product);

impl Pose {
    pub fn new() -> Self {
        // `QUATERNIONS` is SO(3), read and written as unit quaternions.
        Self(Product::new(vec![Arc::new(Euclidean(3)), Arc::new(QUATERNIONS)]))
    }
}

/// The logarithm map for one pair of poses, without tensors: the translation and the rotation vector that take `pose`
/// to `other`. Both are written in the body axes of `pose`.
pub(crate) fn between(pose: [f64; 7], other: [f64; 7]) -> [f64; 6] {
    let [x, y, z, rotation @ ..] = pose;
    let [other_x, other_y, other_z, other_rotation @ ..] = other;
    let shift = axes(&rotation).tr_mul(&Vector3::new(other_x - x, other_y - y, other_z - z));
    // `rotation::between` is the logarithm map of SO(3), and `rotation::turned` is its exponential map.
    let turn = rotation::between(rotation, other_rotation);
    [shift.x, shift.y, shift.z, turn[0], turn[1], turn[2]]
}

/// The exponential map: `pose` after a `step` in its body axes. It is the inverse of [`between`].
pub(crate) fn moved(pose: [f64; 7], step: [f64; 6]) -> [f64; 7] {
    let [x, y, z, rotation @ ..] = pose;
    let [body_x, body_y, body_z, turn @ ..] = step;
    let shift = axes(&rotation) * Vector3::new(body_x, body_y, body_z);
    let turned = rotation::turned(rotation, turn);
    [x + shift.x, y + shift.y, z + shift.z, turned[0], turned[1], turned[2], turned[3]]
}

/// The rotation matrix of a quaternion. Its columns are the body's axes in world coordinates.
fn axes(rotation: &[f64]) -> Matrix3<f64> {
    Matrix3::from_row_slice(&rotation::to_matrix(rotation))
}

impl Manifold for Pose {
    fn name(&self) -> String {
        "se3".into()
    }

    fn dimension(&self) -> usize {
        6
    }

    fn coordinates(&self) -> usize {
        7
    }

    fn read(&self, values: &[f64], point: &mut [f64]) -> Result<(), InvalidPoint> {
        self.0.read(values, point)
    }

    fn exp(&self, point: Batch, tangent: Batch) -> Batch {
        self.0.exp(point, tangent)
    }

    fn log(&self, point: Batch, other: Batch) -> Batch {
        self.0.log(point, other)
    }

    fn inner(&self, point: Batch, u: Batch, v: Batch) -> Batch {
        self.0.inner(point, u, v)
    }

    fn transport(&self, point: Batch, other: Batch, tangent: Batch) -> Batch {
        self.0.transport(point, other, tangent)
    }

    /// The frame of R³ × SO(3), with its three translation axes turned from the world's axes to the body's.
    fn frame(&self, point: Batch) -> Tensor<3> {
        let count = point.dims()[1];
        let quaternion = point.clone().narrow(0, 3, 4);
        let outer = quaternion.clone().unsqueeze_dim::<3>(1) * quaternion.unsqueeze_dim(0);
        // The 9 entries of the rotation matrix are linear in the 16 entries of `q qᵀ`, for the quaternion `q`.
        // `quadratic_form` is the matrix of that linear map.
        let rotation = constant(quadratic_form(), [9, 16], &point).matmul(outer.reshape([16, count]));
        // The frame is `[axis, coordinate, batch]`. Translation axis `k` becomes column `k` of the rotation matrix.
        self.0.frame(point).slice_assign([0..3, 0..3, 0..count], rotation.reshape([3, 3, count]).swap_dims(0, 1))
    }

    /// Each series of poses has an arbitrary origin, so a position says nothing about what follows.
    fn place_matters(&self) -> bool {
        false
    }

    fn has_continuous_frame(&self) -> bool {
        true
    }

    fn awkward_points(&self) -> Vec<Vec<f64>> {
        self.0.awkward_points()
    }

    fn invalid_points(&self) -> Vec<Vec<f64>> {
        self.0.invalid_points()
    }

    fn kind(&self) -> Option<Kind> {
        Some(Kind::Pose)
    }

    fn powers(&self) -> Vec<Power> {
        self.0.powers()
    }
}
