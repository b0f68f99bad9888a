//! A torus with a mistake in it, to show what the law checker reports.

use crate::torus::Torus;
use georidge::manifold::{Batch, InvalidPoint, Manifold, Tensor, ops};

pub struct Mistaken(pub Torus);

impl Manifold for Mistaken {
    /// Wrong: the sine is periodic, but equals the angle only to first order.
    fn log(&self, point: Batch, other: Batch) -> Batch {
        ops::sin(other - point)
    }

    fn name(&self) -> String {
        "mistaken".into()
    }

    fn dimension(&self) -> usize {
        self.0.dimension()
    }

    fn read(&self, values: &[f64], point: &mut [f64]) -> Result<(), InvalidPoint> {
        self.0.read(values, point)
    }

    fn write(&self, point: &[f64], values: &mut [f64]) {
        self.0.write(point, values);
    }

    fn exp(&self, point: Batch, tangent: Batch) -> Batch {
        self.0.exp(point, tangent)
    }

    fn frame(&self, point: Batch) -> Tensor<3> {
        self.0.frame(point)
    }
}
