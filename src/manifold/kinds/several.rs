//! A product of several angles (a torus) or of several rotations, such as the joints of a skeleton.
//!
//! The metric is the sum of the copies' metrics, and every formula and singular case is that of one copy. This
//! wrapper of [`Product`] only gives the whole one name and one [`Kind`], the enum that identifies a built-in manifold.

use super::rotation::Form;
use crate::manifold::product::{Power, Product};
use crate::manifold::{Batch, InvalidPoint, Kind, Manifold, Tensor};

/// The manifold that is repeated.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Each {
    /// The circle, as an angle in radians or in degrees.
    Angle { radians: bool },
    /// SO(3), written as the axis times the angle in radians.
    RotationVector,
}

impl Each {
    pub(crate) fn kind(self) -> Kind {
        match self {
            Self::Angle { radians } => Kind::Angle { radians },
            Self::RotationVector => Kind::Rotation(Form::Vector),
        }
    }
}

impl Kind {
    /// The product of `count` copies of the manifold `each`. A single copy is that manifold itself.
    pub(crate) fn product_of(each: Each, count: usize) -> Self {
        if count == 1 { each.kind() } else { Self::Several { each, count } }
    }
}

/// The product of `count` copies of the manifold `each`.
pub(crate) struct Several {
    each: Each,
    count: usize,
    product: Product,
}

impl Several {
    pub fn new(each: Each, count: usize) -> Self {
        // A `Product` is a list of manifolds, each with its number of copies.
        Self { each, count, product: Product(vec![(each.kind().manifold(), count)]) }
    }
}

impl Manifold for Several {
    /// The name of one copy, such as `angle`. The number of copies follows from the number of columns in a file.
    fn name(&self) -> String {
        self.each.kind().manifold().name()
    }

    fn dimension(&self) -> usize {
        self.product.dimension()
    }

    fn coordinates(&self) -> usize {
        self.product.coordinates()
    }

    fn columns(&self) -> usize {
        self.product.columns()
    }

    fn read(&self, values: &[f64], point: &mut [f64]) -> Result<(), InvalidPoint> {
        self.product.read(values, point)
    }

    fn write(&self, point: &[f64], values: &mut [f64]) {
        self.product.write(point, values);
    }

    fn exp(&self, point: Batch, tangent: Batch) -> Batch {
        self.product.exp(point, tangent)
    }

    fn log(&self, point: Batch, other: Batch) -> Batch {
        self.product.log(point, other)
    }

    fn inner(&self, point: Batch, u: Batch, v: Batch) -> Batch {
        self.product.inner(point, u, v)
    }

    fn transport(&self, point: Batch, other: Batch, tangent: Batch) -> Batch {
        self.product.transport(point, other, tangent)
    }

    fn frame(&self, point: Batch) -> Tensor<3> {
        self.product.frame(point)
    }

    fn tangent(&self, point: Batch, components: Batch) -> Batch {
        self.product.tangent(point, components)
    }

    fn components(&self, point: Batch, tangent: Batch) -> Batch {
        self.product.components(point, tangent)
    }

    /// Distances are in radians, even if the angles are written in degrees.
    fn unit(&self) -> String {
        "rad".into()
    }

    fn has_continuous_frame(&self) -> bool {
        true
    }

    fn awkward_points(&self) -> Vec<Vec<f64>> {
        self.product.awkward_points()
    }

    fn kind(&self) -> Option<Kind> {
        Some(Kind::product_of(self.each, self.count))
    }

    fn powers(&self) -> Vec<Power> {
        self.product.powers()
    }
}
