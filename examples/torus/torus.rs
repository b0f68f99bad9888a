//! A manifold that is not built in: a torus of angles, in degrees in files and radians inside.

use georidge::manifold::{Batch, InvalidPoint, Manifold, Tensor, ops};

/// The number of angles.
pub struct Torus(pub usize);

impl Manifold for Torus {
    fn name(&self) -> String {
        "torus".into()
    }

    fn dimension(&self) -> usize {
        self.0
    }

    fn read(&self, values: &[f64], point: &mut [f64]) -> Result<(), InvalidPoint> {
        for (column, (angle, degrees)) in point.iter_mut().zip(values).enumerate() {
            if degrees.abs() > 360.0 {
                return Err(InvalidPoint::new(format!("{degrees} is more than a full turn")).in_column(column));
            }
            *angle = degrees.to_radians();
        }
        Ok(())
    }

    fn write(&self, point: &[f64], values: &mut [f64]) {
        for (degrees, angle) in values.iter_mut().zip(point) {
            *degrees = angle.to_degrees().rem_euclid(360.0);
        }
    }

    fn exp(&self, point: Batch, tangent: Batch) -> Batch {
        point + tangent
    }

    /// The difference, the short way round.
    fn log(&self, point: Batch, other: Batch) -> Batch {
        let difference = other - point;
        ops::atan2(ops::sin(difference.clone()), ops::cos(difference))
    }

    fn frame(&self, point: Batch) -> Tensor<3> {
        ops::standard_frame(&point)
    }

    fn unit(&self) -> String {
        "rad".into()
    }

    /// Stored angles jump at the seam, so they make poor context.
    fn place_matters(&self) -> bool {
        false
    }

    fn has_continuous_frame(&self) -> bool {
        true
    }

    fn awkward_points(&self) -> Vec<Vec<f64>> {
        vec![vec![0.0; self.0], vec![180.0; self.0], vec![359.9999; self.0]]
    }

    fn invalid_points(&self) -> Vec<Vec<f64>> {
        vec![vec![720.0; self.0]]
    }
}
