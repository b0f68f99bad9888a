//! The probability simplex with the Fisher-Rao metric, for shares `p` that sum to 1.
//!
//! A point is stored as `√p`, a unit vector, so the formulas are those of a [`sphere`] of radius 2, and
//! `dist(p, q) = 2 arccos Σ √(pᵢ qᵢ)`. Shares of 0 are allowed. A geodesic that reaches the boundary, where a share
//! is 0, is reflected there.

use super::sphere::{self, round_geometry};
use crate::manifold::{Batch, InvalidPoint, Kind, Manifold, ROUNDING, Tensor, padded};

/// The simplex of this many shares.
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
        let excess = (total - 1.0).abs();
        // `ROUNDING` is the tolerance for the norm of `√p`. The total is the square of that norm, so it gets twice the
        // tolerance.
        if excess > 2.0 * ROUNDING {
            return Err(InvalidPoint::new(format!(
                "the shares sum to {total:.4}, which is {excess:.4} from 1; divide them by their sum"
            )));
        }
        for (root, share) in point.iter_mut().zip(values) {
            *root = (share / total).sqrt();
        }
        Ok(())
    }

    /// A coordinate `√pᵢ` is negative after a geodesic has crossed the boundary. Squaring it reflects the path back
    /// into the simplex.
    fn write(&self, point: &[f64], values: &mut [f64]) {
        for (share, root) in values.iter_mut().zip(point) {
            *share = root * root;
        }
    }

    // Defines `exp`, `log`, the metric and parallel transport as those of a sphere of radius 2.
    round_geometry!(2.0);

    /// The unit sphere's frame, halved so that its axes have length 1 at radius 2.
    fn frame(&self, point: Batch) -> Tensor<3> {
        sphere::frame(point) * 0.5
    }

    /// Edge cases for the checks: the centre of the simplex and two of its vertices. `padded` fills a list up with
    /// zeros.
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
