//! Euclidean space Rⁿ with the dot product: `exp_x v = x + v` and `log_x y = y − x`. It has no singular case.

use crate::manifold::{Batch, InvalidPoint, Kind, Manifold, Tensor, ops};

/// Rⁿ.
pub(crate) struct Euclidean(pub usize);

/// The [`Manifold`] methods of Euclidean coordinates, shared by every manifold that is stored in them.
macro_rules! flat_geometry {
    () => {
        fn exp(&self, point: Batch, tangent: Batch) -> Batch {
            point + tangent
        }

        fn log(&self, point: Batch, other: Batch) -> Batch {
            other - point
        }

        fn transport(&self, _: Batch, _: Batch, tangent: Batch) -> Batch {
            tangent
        }

        fn frame(&self, point: Batch) -> Tensor<3> {
            ops::standard_frame(&point)
        }

        fn tangent(&self, _: Batch, components: Batch) -> Batch {
            components
        }

        fn components(&self, _: Batch, tangent: Batch) -> Batch {
            tangent
        }
    };
}
pub(crate) use flat_geometry;

impl Manifold for Euclidean {
    fn name(&self) -> String {
        "euclidean".into()
    }

    fn dimension(&self) -> usize {
        self.0
    }

    fn read(&self, values: &[f64], point: &mut [f64]) -> Result<(), InvalidPoint> {
        point.copy_from_slice(values);
        Ok(())
    }

    flat_geometry!();

    fn unit(&self) -> String {
        "data".into()
    }

    fn has_continuous_frame(&self) -> bool {
        true
    }

    fn awkward_points(&self) -> Vec<Vec<f64>> {
        vec![vec![0.0; self.0], vec![-3.0; self.0]]
    }

    fn kind(&self) -> Option<Kind> {
        Some(Kind::Euclidean(self.0))
    }
}
