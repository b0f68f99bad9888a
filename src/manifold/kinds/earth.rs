//! The globe: the sphere S², read as latitude `φ` and longitude `λ` in degrees.
//!
//! A point is the unit vector `(cos φ cos λ, cos φ sin λ, sin φ)`. Distance is along great circles, and the formulas
//! are those of the [`sphere`](super::sphere). The tangent frame is east and north, which is singular at the poles.

use super::sphere::round_geometry;
use crate::manifold::{Batch, InvalidPoint, Kind, Manifold, Tensor};
use georidge_kernels::earth::{POLE, sin_cos_degrees};

/// The mean radius. Geometry runs on the unit sphere, and results are scaled by this.
pub(crate) const RADIUS_KM: f64 = 6371.0088;

pub(crate) struct Earth;

impl Manifold for Earth {
    fn name(&self) -> String {
        "earth".into()
    }

    fn dimension(&self) -> usize {
        2
    }

    fn columns(&self) -> usize {
        2
    }

    fn read(&self, values: &[f64], point: &mut [f64]) -> Result<(), InvalidPoint> {
        for (column, (what, limit)) in [("latitude", 90.0), ("longitude", 360.0)].into_iter().enumerate() {
            let excess = values[column].abs() - limit;
            if excess > 0.0 {
                let reason =
                    format!("{what} {} is {} degrees outside -{limit} to {limit}", values[column], excess as f32);
                return Err(InvalidPoint::new(reason).in_column(column));
            }
        }
        let (z, axis_distance) = sin_cos_degrees(values[0]);
        let (sine, cosine) = sin_cos_degrees(values[1]);
        // A pole is kept a tiny distance from the axis, so that its longitude survives being written back.
        let axis_distance = axis_distance.max(1e-17);
        point.copy_from_slice(&[axis_distance * cosine, axis_distance * sine, z]);
        Ok(())
    }

    fn write(&self, point: &[f64], values: &mut [f64]) {
        values[0] = point[2].atan2((point[0] * point[0] + point[1] * point[1]).sqrt()).to_degrees();
        values[1] = point[1].atan2(point[0]).to_degrees();
    }

    // Defines `exp`, `log`, the metric and parallel transport as those of a sphere of radius 1.
    round_geometry!(1.0);

    /// East and north. At a pole, they are their limits along longitude 0.
    fn frame(&self, point: Batch) -> Tensor<3> {
        let [x, y, z] = [0, 1, 2].map(|k| point.clone().narrow(0, k, 1));
        let axis_distance = (x.clone().square() + y.clone().square()).sqrt();
        // The cosine and sine of the longitude. Within the tiny distance `POLE` of the axis, the longitude is taken as
        // 0.
        let is_pole = axis_distance.clone().lower_elem(POLE);
        let divisor = axis_distance.clone().mask_fill(is_pole.clone(), 1.0);
        let cosine = (x / divisor.clone()).mask_fill(is_pole.clone(), 1.0);
        let sine = (y / divisor).mask_fill(is_pole, 0.0);
        let east = Tensor::cat(vec![-sine.clone(), cosine.clone(), z.zeros_like()], 0);
        let north = Tensor::cat(vec![-z.clone() * cosine, -z * sine, axis_distance], 0);
        Tensor::stack(vec![east, north], 0)
    }

    fn awkward_points(&self) -> Vec<Vec<f64>> {
        vec![vec![0.0, 0.0], vec![90.0, 0.0], vec![-90.0, 45.0], vec![89.999, 10.0], vec![0.0, 180.0]]
    }

    fn invalid_points(&self) -> Vec<Vec<f64>> {
        vec![vec![95.0, 0.0], vec![0.0, 400.0]]
    }

    fn kind(&self) -> Option<Kind> {
        Some(Kind::Earth)
    }
}
