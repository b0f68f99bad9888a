//! The circle S¹, read as an angle `θ` in degrees or radians and stored as `(cos θ, sin θ)`.
//!
//! Distance is the shorter arc, in radians, and the formulas are those of the [`sphere`]. Between opposite angles both
//! arcs are shortest, and the anticlockwise one is taken.

use super::sphere::{self, round_geometry};
use crate::manifold::{Batch, InvalidPoint, Kind, Manifold, Tensor};
use georidge_kernels::earth::sin_cos_degrees;

pub(crate) struct Angle {
    pub radians: bool,
}

impl Angle {
    /// Half a turn in this angle's unit: π or 180.
    pub fn half_turn(&self) -> f64 {
        if self.radians { std::f64::consts::PI } else { 180.0 }
    }
}

impl Manifold for Angle {
    fn name(&self) -> String {
        "angle".into()
    }

    fn dimension(&self) -> usize {
        1
    }

    fn columns(&self) -> usize {
        1
    }

    fn read(&self, values: &[f64], point: &mut [f64]) -> Result<(), InvalidPoint> {
        let (sine, cosine) = if self.radians { values[0].sin_cos() } else { sin_cos_degrees(values[0] % 360.0) };
        point[0] = cosine;
        point[1] = sine;
        Ok(())
    }

    fn write(&self, point: &[f64], values: &mut [f64]) {
        values[0] = point[1].atan2(point[0]) * (self.half_turn() / std::f64::consts::PI);
    }

    // Defines `exp`, `log`, the metric and parallel transport as those of a sphere of radius 1.
    round_geometry!(1.0);

    fn frame(&self, point: Batch) -> Tensor<3> {
        sphere::frame(point)
    }

    fn has_continuous_frame(&self) -> bool {
        true
    }

    /// Edge cases for the checks: 0, a half turn, almost a half turn backwards, and a full turn.
    fn awkward_points(&self) -> Vec<Vec<f64>> {
        [0.0, 1.0, -1.0 + 1e-8, 2.0].map(|half_turns| vec![half_turns * self.half_turn()]).into()
    }

    fn kind(&self) -> Option<Kind> {
        Some(Kind::Angle { radians: self.radians })
    }
}
