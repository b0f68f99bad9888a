//! Curved spaces: the [`Manifold`] trait, the built-in kinds, and their products.

mod domain;
mod factor;
pub(crate) mod host;
pub(crate) mod kinds;
pub(crate) mod ladder;
mod notation;
pub mod ops;
mod product;
pub(crate) mod tensors;

pub use burn::tensor::Tensor;
pub use domain::Domain;
pub use domain::embedded::Embedded;
pub use factor::Factor;
pub use host::mean::{Mean, frechet_mean};
pub use kinds::names::builtin;
pub use product::{power, product};

pub(crate) use domain::piece::Piece;
pub(crate) use host::mean::{Cloud, has_one_mean};
pub(crate) use host::points::Pair;
pub(crate) use host::space::{Part, PlacedFactor, Space};
pub(crate) use host::unrolled::Unrolled;
pub(crate) use kinds::catalogue::Kind;
pub(crate) use kinds::earth::RADIUS_KM;
pub(crate) use notation::{AngleUnit, Notation};
pub(crate) use product::flattened_factors;

/// Points or tangent vectors, one per column: `[coordinates, batch]`.
///
/// A number per column, such as a length, is `[1, batch]` and broadcasts over coordinates.
pub type Batch = Tensor<2>;

/// The relative tolerance for input. For example, a unit vector whose norm is within 1% of 1 is assumed to have been
/// rounded, and is projected onto the manifold instead of being refused.
const ROUNDING: f64 = 1e-2;

/// Why some values are not a point.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{reason}")]
pub struct InvalidPoint {
    reason: String,
    column: Option<usize>,
}

impl InvalidPoint {
    /// An error with this `reason`, which should say what was found and how far it is from a valid point.
    pub fn new(reason: impl Into<String>) -> Self {
        Self { reason: reason.into(), column: None }
    }

    /// Blames one of the file columns that hold the point, counted from 0.
    #[must_use]
    pub fn in_column(self, column: usize) -> Self {
        Self { column: Some(column), ..self }
    }

    pub(crate) fn column(&self) -> Option<usize> {
        self.column
    }

    /// The same error, for a manifold whose file columns come after `columns` others.
    fn shifted(self, columns: usize) -> Self {
        Self { column: self.column.map(|column| column + columns), ..self }
    }
}

/// A Riemannian manifold, as tensor expressions over a batch.
///
/// Six methods are required and none is a derivative: burn differentiates [`exp`] and [`log`].
/// Distances, geodesics, means, curves and forecasts derive from them. Here is the half-line
/// with the metric `dx² / x²`, on which distance is the logarithm of a ratio:
///
/// ```
/// use georidge::check::Laws;
/// use georidge::manifold::{Batch, InvalidPoint, Manifold, Tensor};
/// use std::sync::Arc;
///
/// struct Positive;
///
/// impl Manifold for Positive {
///     fn name(&self) -> String { "positive".into() }
///     fn dimension(&self) -> usize { 1 }
///     fn read(&self, values: &[f64], point: &mut [f64]) -> Result<(), InvalidPoint> {
///         point[0] = values[0];
///         if values[0] > 0.0 { Ok(()) } else { Err(InvalidPoint::new("not positive")) }
///     }
///     fn exp(&self, point: Batch, tangent: Batch) -> Batch { (tangent / point.clone()).exp() * point }
///     fn log(&self, point: Batch, other: Batch) -> Batch { (other / point.clone()).log() * point }
///     fn frame(&self, point: Batch) -> Tensor<3> { point.unsqueeze_dim(0) }
///     fn inner(&self, point: Batch, u: Batch, v: Batch) -> Batch { u * v / point.square() }
/// }
///
/// let report = Laws::new().check(Arc::new(Positive), &Default::default())?;
/// assert!(report.passed(), "{report}");
/// # Ok::<(), georidge::Error>(())
/// ```
///
/// # Laws
///
/// [`Laws`](crate::check::Laws) tests each of these.
///
/// - `exp` and `log` invert each other.
/// - Distance is the norm of `log`, and is symmetric.
/// - Geodesics have constant speed.
/// - Transport keeps lengths, and carries a geodesic's velocity along it.
/// - Frames are orthonormal, and continuous if the manifold says so.
/// - Columns of a batch do not affect each other.
/// - Gradients are right, and finite at coincident points. [`ops`] has functions for that.
///
/// All tensors of a call have the same batch size. They are f64 on the CPU and f32 on a GPU, so make constants with
/// [`ops::constant`].
///
/// [`exp`]: Manifold::exp
/// [`log`]: Manifold::log
pub trait Manifold: Send + Sync {
    /// The name of the manifold in results and model files.
    fn name(&self) -> String;

    /// The dimension of a tangent space.
    fn dimension(&self) -> usize;

    /// Turns the finite `values` in one row of a file into the coordinates of a `point`. Values that are off the
    /// manifold only by rounding should be projected onto it.
    fn read(&self, values: &[f64], point: &mut [f64]) -> Result<(), InvalidPoint>;

    /// Where the geodesic from `point` with velocity `tangent` is at time 1.
    fn exp(&self, point: Batch, tangent: Batch) -> Batch;

    /// The velocity of a shortest geodesic from `point` that reaches `other` at time 1.
    fn log(&self, point: Batch, other: Batch) -> Batch;

    /// An orthonormal tangent basis, `[dimension, coordinates, batch]`. It needs no gradient.
    ///
    /// Forecasting models pool the components of velocities from different points, so each axis should mean
    /// the same everywhere, as east and north do on Earth.
    fn frame(&self, point: Batch) -> Tensor<3>;

    /// The number of rows that a point or tangent vector has in a [`Batch`]; by default the dimension.
    fn coordinates(&self) -> usize {
        self.dimension()
    }

    /// The number of columns that a point has in a file; by default the number of its coordinates.
    fn columns(&self) -> usize {
        self.coordinates()
    }

    /// The inverse of [`read`](Manifold::read); by default a copy.
    fn write(&self, point: &[f64], values: &mut [f64]) {
        values.copy_from_slice(point);
    }

    /// The metric, `[1, batch]`; by default the dot product.
    fn inner(&self, _point: Batch, u: Batch, v: Batch) -> Batch {
        ops::dot(u, v)
    }

    /// `|log(point, other)|²`, as `[1, batch]`.
    fn squared_distance(&self, point: Batch, other: Batch) -> Batch {
        let tangent = self.log(point.clone(), other);
        self.inner(point, tangent.clone(), tangent)
    }

    /// `exp(point, time × log(point, other))`, for `time` of shape `[1, batch]`, and differentiable with
    /// respect to `time`.
    fn geodesic(&self, point: Batch, other: Batch, time: Batch) -> Batch {
        self.exp(point.clone(), self.log(point, other) * time)
    }

    /// Carries `tangent` from `point` to `other`, parallel along the geodesic of [`log`](Manifold::log).
    ///
    /// The default is a pole ladder, which uses only `exp` and `log` to reflect the vector through points along the
    /// geodesic. It is exact in a symmetric space, and elsewhere off by about `d³ / 400` times the curvature's rate of
    /// change, over a distance `d`.
    fn transport(&self, point: Batch, other: Batch, tangent: Batch) -> Batch {
        ladder::transport(self, point, other, tangent)
    }

    /// The tangent vector with these `[dimension, batch]` components in the frame.
    fn tangent(&self, point: Batch, components: Batch) -> Batch {
        (self.frame(point) * components.unsqueeze_dim(1)).sum_dim(0).squeeze_dim(0)
    }

    /// The `[dimension, batch]` components of a tangent vector in the frame.
    fn components(&self, point: Batch, tangent: Batch) -> Batch {
        let component = |axis: Tensor<3>| self.inner(point.clone(), axis.squeeze_dim(0), tangent.clone());
        Tensor::cat(self.frame(point.clone()).iter_dim(0).map(component).collect(), 0)
    }

    /// The unit of distances, for results.
    fn unit(&self) -> String {
        "geodesic".into()
    }

    /// Whether a forecast may depend on where a series is, and not only on how it moves.
    fn place_matters(&self) -> bool {
        true
    }

    /// Whether the frame never jumps, so that a steady velocity has constant components everywhere.
    /// If this is true, `Laws` tests it by looking for a jump. Many manifolds, S² among them, have no such frame.
    fn has_continuous_frame(&self) -> bool {
        false
    }

    /// Valid values at which formulas tend to break, such as poles, for the numerical checks of laws and gradients.
    /// Random test points are drawn around the first point in the list.
    fn awkward_points(&self) -> Vec<Vec<f64>> {
        Vec::new()
    }

    /// Values that [`read`](Manifold::read) must refuse. `Laws` tests that it does.
    fn invalid_points(&self) -> Vec<Vec<f64>> {
        Vec::new()
    }

    /// Which built-in manifold this is, if any.
    #[doc(hidden)]
    fn kind(&self) -> Option<Kind> {
        None
    }

    /// The factors of a product manifold, each with its number of consecutive copies. It is empty for any other
    /// manifold.
    #[doc(hidden)]
    fn powers(&self) -> Vec<product::Power> {
        Vec::new()
    }
}

/// `size` values that start with `leading` and continue with zeros.
fn padded(leading: &[f64], size: usize) -> Vec<f64> {
    let mut values = leading.to_vec();
    values.resize(size, 0.0);
    values
}
