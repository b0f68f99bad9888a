//! The operations of Riemannian optimisation on one factor of a [`Domain`](crate::manifold::Domain): the gradient,
//! the tangent projection and the retraction (Absil, Mahony and Sepulchre 2008).
//!
//! A *step* is a tangent vector, written so that two things hold: the dot product of steps is the metric, and their
//! entries vary continuously with the base point. A minimiser can then combine steps and gradients from nearby points
//! without parallel transport. A step may have more entries than the manifold has dimensions, and the steps at a point
//! then form only a subspace.
//!
//! A point has two representations. Its *values* are the columns that a user writes, such as latitude and longitude.
//! Its *coordinates* are what the geometry computes with, such as a unit vector.

use crate::manifold::kinds::grassmann::Grassmann;
use crate::manifold::kinds::stiefel::Subspaces;
use crate::manifold::ops::{constant, irregular};
use crate::manifold::product::are_same;
use crate::manifold::tensors::backend::{Backend, download, download_columns, gradients, variable};
use crate::manifold::tensors::matrix::{Matrices, times, times_transposed, transposed_times};
use crate::manifold::tensors::spectrum::Spectrum;
use crate::manifold::{Batch, Embedded, InvalidPoint, Kind, Manifold};
use crate::util::limits;
use crate::util::linalg::{add_scaled, are_within, dot, norm, scaled};
use crate::{Error, Result};
use std::sync::Arc;

/// A manifold, classified by how it represents a step.
///
/// Unless they say otherwise, the methods take many points or vectors, one after another.
#[derive(Clone)]
pub(crate) enum Piece {
    /// Euclidean coordinates. A step is added to them.
    Flat(Arc<dyn Manifold>),
    /// A sphere of this radius, held as unit vectors. A step is the tangent vector times `radius`.
    Round { manifold: Arc<dyn Manifold>, radius: f64 },
    /// A submanifold of Euclidean space. A step is the tangent vector. The dimension is known only for built-in ones.
    Projected { manifold: Arc<dyn Embedded>, dimension: Option<usize> },
    /// Any other manifold. Let `c` be the components of a tangent vector in the manifold's orthonormal frame. If that
    /// frame is continuous, the step is `c`. Otherwise the step is `Aᵀ c`, where `A` holds the [`ambient_axes`].
    Framed(Arc<dyn Manifold>),
}

/// Turns vectors of `width` numbers, stored one after another, into a CPU tensor with a column for each.
fn upload(numbers: &[f64], width: usize) -> Batch {
    Backend::cpu().upload(width, numbers)
}

/// The axes `A = (E Eᵀ)^-½ E`, where the rows of `E` are the axes of the manifold's frame. `E` is orthonormal in the
/// manifold's metric, and `A` is orthonormal in the ambient dot product.
///
/// They make a step continuous even where the frame is not. If the frame jumps from `E` to `Q E` with `Q` orthogonal,
/// then `A` becomes `Q A` and a vector's components `c` become `Q c`. The step `Aᵀ c` stays the same.
fn ambient_axes(manifold: &dyn Manifold, point: Batch) -> Matrices {
    let frame = manifold.frame(point);
    let [dimension, _, count] = frame.dims();
    // Most frames already have `E Eᵀ = I`, and then `A = E`. Testing `E Eᵀ v = v` on one pseudo-random vector is
    // cheaper than an eigendecomposition.
    let probe = constant(irregular(dimension), [dimension, 1, 1], &frame).expand([dimension, 1, count]);
    let defect = download(times(&frame, &transposed_times(&frame, &probe)) - probe);
    if are_within(&defect, 1e-12) {
        return frame;
    }
    times(&Spectrum::of(times_transposed(&frame, &frame)).inverse_root(), &frame)
}

fn components_to_steps(manifold: &dyn Manifold, point: Batch, components: Batch) -> Vec<f64> {
    if manifold.has_continuous_frame() {
        return download_columns(components);
    }
    download_columns(transposed_times(&ambient_axes(manifold, point), &components.unsqueeze_dim(1)).squeeze_dim(1))
}

fn steps_to_components(manifold: &dyn Manifold, point: Batch, steps: &[f64]) -> Batch {
    if manifold.has_continuous_frame() {
        return upload(steps, manifold.dimension());
    }
    let steps = upload(steps, manifold.coordinates()).unsqueeze_dim(1);
    times(&ambient_axes(manifold, point), &steps).squeeze_dim(1)
}

/// Reads the `result` of a user's projection or retraction, which must have a column for each of `count` points.
/// `method` names the operation in the error for any other shape.
fn download_checked(manifold: &dyn Embedded, method: &str, result: Batch, count: usize) -> Result<Vec<f64>> {
    let (found, expected) = (result.dims(), [manifold.coordinates(), count]);
    if found != expected {
        let name = manifold.name();
        return Err(Error::usage(format!("{method} of {name} gives a tensor of shape {found:?}, not {expected:?}")));
    }
    Ok(download_columns(result))
}

impl Piece {
    /// `manifold` must not be a product.
    pub fn new(manifold: Arc<dyn Manifold>) -> Self {
        match manifold.kind() {
            // A log-Euclidean matrix is stored as its logarithm, in which the metric is Euclidean.
            Some(Kind::Euclidean(_) | Kind::LogSpd(_)) => Self::Flat(manifold),
            Some(Kind::Sphere(_) | Kind::Earth | Kind::Angle { .. }) => Self::Round { manifold, radius: 1.0 },
            // A rotation is stored as a unit quaternion, and a point of the simplex as the square roots of its shares.
            // In both, distance is twice the angle between those unit vectors.
            Some(Kind::Rotation(_) | Kind::Simplex(_)) => Self::Round { manifold, radius: 2.0 },
            // `Subspaces` is the Grassmannian by projection and retraction, which need no frame.
            Some(Kind::Grassmann { rank, size }) => Self::Projected {
                manifold: Arc::new(Subspaces(Grassmann { rank, size })),
                dimension: Some(manifold.dimension()),
            },
            _ => Self::Framed(manifold),
        }
    }

    /// Fails if the manifold needs a frame and its dimension is too large for one.
    pub fn check_size(&self) -> Result<()> {
        match self {
            Self::Framed(manifold) => limits::at_most("the dimension", manifold.dimension(), limits::SOLVED_DIMENSION),
            _ => Ok(()),
        }
    }

    pub fn is_same(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Projected { manifold: a, .. }, Self::Projected { manifold: b, .. }) => Arc::ptr_eq(a, b),
            _ => self.manifold().zip(other.manifold()).is_some_and(|(a, b)| are_same(a, b)),
        }
    }

    /// The underlying [`Manifold`], or `None` for an [`Embedded`] one.
    pub fn manifold(&self) -> Option<&Arc<dyn Manifold>> {
        match self {
            Self::Flat(manifold) | Self::Round { manifold, .. } | Self::Framed(manifold) => Some(manifold),
            Self::Projected { .. } => None,
        }
    }

    pub fn coordinates(&self) -> usize {
        match self {
            Self::Flat(manifold) | Self::Round { manifold, .. } | Self::Framed(manifold) => manifold.coordinates(),
            Self::Projected { manifold, .. } => manifold.coordinates(),
        }
    }

    pub fn dimension(&self) -> Option<usize> {
        match self {
            Self::Flat(manifold) | Self::Round { manifold, .. } | Self::Framed(manifold) => Some(manifold.dimension()),
            Self::Projected { dimension, .. } => *dimension,
        }
    }

    pub fn columns(&self) -> usize {
        self.manifold().map_or_else(|| self.coordinates(), |manifold| manifold.columns())
    }

    /// The number of entries in one step.
    pub fn step_size(&self) -> usize {
        match self {
            Self::Framed(manifold) if manifold.has_continuous_frame() => manifold.dimension(),
            _ => self.coordinates(),
        }
    }

    /// Converts one point's values to its coordinates.
    pub fn read(&self, values: &[f64], point: &mut [f64]) -> Result<(), InvalidPoint> {
        match self {
            Self::Flat(manifold) | Self::Round { manifold, .. } | Self::Framed(manifold) => {
                manifold.read(values, point)
            }
            Self::Projected { manifold, .. } => manifold.read(values, point),
        }
    }

    /// Converts one point's coordinates to its values.
    pub fn write(&self, point: &[f64], values: &mut [f64]) {
        match self.manifold() {
            Some(manifold) => manifold.write(point, values),
            None => values.copy_from_slice(point),
        }
    }

    /// The orthogonal projection of each vector on the tangent space. For a `Flat` or `Framed` manifold the vectors are
    /// returned unchanged.
    fn projected(&self, points: &[f64], vectors: &[f64]) -> Result<Vec<f64>> {
        let size = self.coordinates();
        match self {
            Self::Projected { manifold, .. } => {
                let projected = manifold.project(upload(points, size), upload(vectors, size));
                download_checked(manifold.as_ref(), "the projection", projected, points.len() / size)
            }
            Self::Round { .. } => {
                let mut projected = vectors.to_vec();
                for (point, vector) in points.chunks_exact(size).zip(projected.chunks_exact_mut(size)) {
                    add_scaled(vector, -dot(point, vector), point);
                }
                Ok(projected)
            }
            Self::Flat(_) | Self::Framed(_) => Ok(vectors.to_vec()),
        }
    }

    /// The Riemannian gradients as steps, from a function's partial derivatives with respect to the coordinates.
    pub fn gradients(&self, points: &[f64], partials: &[f64]) -> Result<Vec<f64>> {
        match self {
            // A step moves the unit vector by `step / radius`, so the chain rule divides by the radius.
            Self::Round { radius, .. } => Ok(scaled(&self.projected(points, partials)?, radius.recip())),
            Self::Framed(manifold) => {
                let point = upload(points, self.coordinates());
                // For a tangent vector with the frame components `c`, the function changes to first order by
                // `partials · tangent(c)`. That is linear in `c`, and its gradient with respect to `c` holds the
                // components of the Riemannian gradient. Automatic differentiation finds it.
                let shape = [manifold.dimension(), point.dims()[1]];
                let components = variable(constant(vec![0.0; shape[0] * shape[1]], shape, &point));
                let change = manifold.tangent(point.clone(), components.clone()) * upload(partials, self.coordinates());
                Ok(components_to_steps(manifold.as_ref(), point, gradients(change, &[components]).swap_remove(0)))
            }
            _ => self.projected(points, partials),
        }
    }

    /// The projection of each ambient vector on the tangent space, as a step.
    pub fn steps(&self, points: &[f64], vectors: &[f64]) -> Result<Vec<f64>> {
        match self {
            Self::Round { radius, .. } => Ok(scaled(&self.projected(points, vectors)?, *radius)),
            Self::Framed(manifold) => {
                let point = upload(points, self.coordinates());
                let components = manifold.components(point.clone(), upload(vectors, self.coordinates()));
                Ok(components_to_steps(manifold.as_ref(), point, components))
            }
            _ => self.projected(points, vectors),
        }
    }

    /// Converts steps to tangent vectors in ambient coordinates.
    pub fn tangents(&self, points: &[f64], steps: &[f64]) -> Vec<f64> {
        match self {
            Self::Round { radius, .. } => scaled(steps, radius.recip()),
            Self::Framed(manifold) => {
                let point = upload(points, self.coordinates());
                download_columns(manifold.tangent(point.clone(), steps_to_components(manifold.as_ref(), point, steps)))
            }
            _ => steps.to_vec(),
        }
    }

    /// Projects each vector of `numbers` on the subspace of steps at its point. The vectors have the length of a step,
    /// whereas those that `steps` takes have the length of the coordinates.
    pub fn nearest_steps(&self, points: &[f64], numbers: &[f64]) -> Result<Vec<f64>> {
        match self {
            Self::Framed(manifold) if !manifold.has_continuous_frame() => {
                let point = upload(points, self.coordinates());
                let components = steps_to_components(manifold.as_ref(), point.clone(), numbers);
                Ok(components_to_steps(manifold.as_ref(), point, components))
            }
            _ => self.projected(points, numbers),
        }
    }

    /// The retraction: moves each point by its step.
    /// A `Framed` manifold uses its exponential map, and gives NaN for a point that leaves its valid range.
    pub fn moved(&self, points: &[f64], steps: &[f64]) -> Result<Vec<f64>> {
        let size = self.coordinates();
        let mut moved = points.to_vec();
        match self {
            Self::Flat(_) => add_scaled(&mut moved, 1.0, steps),
            Self::Round { radius, .. } => {
                add_scaled(&mut moved, radius.recip(), steps);
                for point in moved.chunks_exact_mut(size) {
                    let length = norm(point);
                    for entry in point {
                        *entry /= length;
                    }
                }
            }
            Self::Projected { manifold, .. } => {
                let retracted = manifold.retract(upload(points, size), upload(steps, size));
                moved = download_checked(manifold.as_ref(), "the retraction", retracted, points.len() / size)?;
            }
            Self::Framed(manifold) => {
                let tangents = upload(&self.tangents(points, steps), size);
                moved = download_columns(manifold.exp(upload(points, size), tangents));
                self.settle(&mut moved);
            }
        }
        Ok(moved)
    }

    /// Projects points back onto the manifold by writing and reading them, so that rounding cannot accumulate.
    /// A point that would be refused as input becomes NaN.
    fn settle(&self, points: &mut [f64]) {
        let mut values = vec![0.0; self.columns()];
        for point in points.chunks_exact_mut(self.coordinates()) {
            if !(self.write_valid(point, &mut values) && self.read(&values, point).is_ok()) {
                point.fill(f64::NAN);
            }
        }
    }

    /// Writes one point's values, and returns false if any coordinate or value is NaN or too large.
    pub fn write_valid(&self, point: &[f64], values: &mut [f64]) -> bool {
        if !are_within(point, limits::MAGNITUDE) {
            return false;
        }
        self.write(point, values);
        are_within(values, limits::MAGNITUDE)
    }
}
