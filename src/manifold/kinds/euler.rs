//! Converts between unit quaternions and Euler angles in degrees, in any of the 24 conventions.
//!
//! Euler angles are only a notation for the [`rotation`](super::rotation) manifold. Their singular case is gimbal lock,
//! where the first and the last axis line up. The angles about those two axes are the *outer* angles.

use crate::error::quoted;
use crate::{Error, Result};
use nalgebra::{UnitQuaternion, Vector3};
use std::f64::consts::{FRAC_PI_2, PI, TAU};
use std::fmt;
use std::str::FromStr;

/// Within this many radians of gimbal lock, only the sum or the difference of the outer angles is known.
const GIMBAL_LOCK: f64 = 1e-9;

/// Three axes as SciPy spells them: `ZYX` turns about the body's moving axes, and `zyx` about fixed ones.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Sequence {
    /// The axes in the order in which they are written, with 0 for x, 1 for y and 2 for z.
    axes: [usize; 3],
    /// Whether the axes move with the body (intrinsic), or stay fixed (extrinsic).
    is_intrinsic: bool,
}

impl Sequence {
    /// Puts three axes or angles in extrinsic order, or back. Intrinsic rotations are the extrinsic ones reversed.
    fn extrinsic<T>(self, mut three: [T; 3]) -> [T; 3] {
        if self.is_intrinsic {
            three.reverse();
        }
        three
    }

    /// The quaternion, scalar first.
    pub(crate) fn quaternion(self, degrees: [f64; 3]) -> [f64; 4] {
        // Quaternions repeat every 720°. Reducing a large angle modulo 720 is exact, and keeps the conversion to
        // radians accurate.
        let mut total = UnitQuaternion::identity();
        for (axis, angle) in self.extrinsic(self.axes).into_iter().zip(self.extrinsic(degrees)) {
            total = UnitQuaternion::from_axis_angle(&Vector3::ith_axis(axis), (angle % 720.0).to_radians()) * total;
        }
        [total.w, total.i, total.j, total.k]
    }

    /// The Euler angles of a quaternion.
    ///
    /// The outer angles are within ±180°. The middle one is within ±90°, or from 0 to 180° if the
    /// outer axes are the same. In gimbal lock the last angle is set to 0.
    ///
    /// With equal outer axes, two components of the quaternion hold half the sum of the outer angles
    /// and two half their difference. A quarter turn about the middle axis brings any sequence to that form
    /// (Bernardes and Viollet, PLoS ONE 17, e0276302).
    pub(crate) fn degrees(self, quaternion: &[f64]) -> [f64; 3] {
        let [first, middle, last] = self.extrinsic(self.axes);
        // The handedness is 1 if the first two axes are in the cyclic order x, y, z. `other_axis` is the axis that is
        // neither of them, since the three indices sum to 3.
        let handedness = if (first + 1) % 3 == middle { 1.0 } else { -1.0 };
        let other_axis = 3 - first - middle;
        let w = quaternion[0];
        let along_first = quaternion[1 + first];
        let along_middle = quaternion[1 + middle];
        let along_other = handedness * quaternion[1 + other_axis];
        // `(a, b)` has the phase `half_sum`, and `(c, d)` has the phase `half_difference`. If the outer axes differ,
        // the sums below apply the quarter turn, up to a scale that does not affect the angles.
        let [a, b, c, d] = if first == last {
            [w, along_first, along_middle, along_other]
        } else {
            [w - along_middle, along_first + along_other, along_middle + w, along_other - along_first]
        };

        // The tilt is the middle angle of the form with equal outer axes, from 0 to π.
        let tilt = 2.0 * c.hypot(d).atan2(a.hypot(b));
        let mut half_sum = b.atan2(a);
        let mut half_difference = d.atan2(c);
        // In gimbal lock either the half sum or the half difference is undetermined. It is chosen to make the last
        // angle as written 0. That is `end` below for fixed axes, and `start` for moving axes, whose order is reversed.
        let sign_in_lock = if self.is_intrinsic { 1.0 } else { -1.0 };
        if tilt < GIMBAL_LOCK {
            half_difference = sign_in_lock * half_sum;
        } else if tilt > PI - GIMBAL_LOCK {
            half_sum = sign_in_lock * half_difference;
        }

        let (start, end) = (half_sum - half_difference, half_sum + half_difference);
        // If the outer axes differ, undo the quarter turn.
        let angles = if first == last { [start, tilt, end] } else { [start, tilt - FRAC_PI_2, handedness * end] };
        // Wrap to ±180°. Adding 0 turns −0 into 0.
        self.extrinsic(angles).map(|angle| (angle - TAU * (angle / TAU).round_ties_even()).to_degrees() + 0.0)
    }
}

impl FromStr for Sequence {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        for (letters, is_intrinsic) in [("XYZ", true), ("xyz", false)] {
            let axes: Option<Vec<usize>> = text.chars().map(|letter| letters.find(letter)).collect();
            if let Some(&[first, middle, last]) = axes.as_deref()
                && first != middle
                && middle != last
            {
                return Ok(Self { axes: [first, middle, last], is_intrinsic });
            }
        }
        Err(Error::usage(format!(
            "euler needs three axes, not {}: euler:ZYX for the body's moving axes, as in yaw, pitch and roll, \
             or euler:zyx for fixed ones",
            quoted(text)
        )))
    }
}

impl fmt::Display for Sequence {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let letters = if self.is_intrinsic { ['X', 'Y', 'Z'] } else { ['x', 'y', 'z'] };
        out.write_str(&String::from_iter(self.axes.map(|axis| letters[axis])))
    }
}
