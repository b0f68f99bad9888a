//! Shares of a whole under the Fisher-Rao metric: their square roots lie on a sphere of radius 2.

use super::sphere::{self, round_geometry};
use crate::manifold::{Batch, InvalidPoint, Kind, Manifold, ROUNDING, Tensor, padded};

/// The number of shares.
pub(crate) struct Simplex(pub usize);

impl Manifold for Simplex {
    fn name(&self) -> String {
        "simplex".into()
    }

    fn dimension(&self) -> usize {
        self.0 - 1
    }

    fn read(&self, values: &[f64], point: &mut [f64]) -> Result<(), InvalidPoint> {
        if let Some(column) = values.iter().position(|&share| share < 0.0) {
            return Err(InvalidPoint::new(format!("the share {} is negative", values[column])).in_column(column));
        }
        let total: f64 = values.iter().sum();
        if (total - 1.0).abs() > 2.0 * ROUNDING {
            let excess = (total - 1.0).abs();
            return Err(InvalidPoint::new(format!(
                "the shares sum to {total:.4}, which is {excess:.4} from 1; divide them by their sum"
            )));
        }
        point.iter_mut().zip(values).for_each(|(entry, share)| *entry = (share / total).sqrt());
        Ok(())
    }

    /// Squaring reflects a path that runs into a face of the simplex.
    fn write(&self, point: &[f64], values: &mut [f64]) {
        values.iter_mut().zip(point).for_each(|(share, entry)| *share = entry * entry);
    }

    round_geometry!(2.0);

    fn frame(&self, point: Batch) -> Tensor<3> {
        sphere::frame(point) * 0.5
    }

    fn awkward_points(&self) -> Vec<Vec<f64>> {
        vec![vec![1.0 / self.0 as f64; self.0], padded(&[1.0], self.0), padded(&[0.0, 1.0], self.0)]
    }

    fn invalid_points(&self) -> Vec<Vec<f64>> {
        vec![padded(&[1.5, -0.5], self.0), padded(&[0.5], self.0)]
    }

    fn kind(&self) -> Option<Kind> {
        Some(Kind::Simplex(self.0))
    }
}
