//! One factor of a [`Domain`](crate::manifold::Domain), as a minimiser moves on it.
//!
//! A *step* is a tangent vector written so that the dot product is the metric, and so that one motion has
//! nearly the same numbers at nearby points. A search can then compare steps and gradients from different points.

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

/// Its methods take many points or vectors, one after another.
#[derive(Clone)]
pub(crate) enum Piece {
    /// A step is a change of the coordinates.
    Flat(Arc<dyn Manifold>),
    /// Unit vectors, on which lengths count `radius` times. A step is the tangent vector times that.
    Round { manifold: Arc<dyn Manifold>, radius: f64 },
    /// A step is the tangent vector. A manifold of the user's own does not give its dimension.
    Projected { manifold: Arc<dyn Embedded>, dimension: Option<usize> },
    /// A step is the components in the manifold's frame, if that is continuous, and else see [`steady_axes`].
    Framed(Arc<dyn Manifold>),
}

fn upload(numbers: &[f64], width: usize) -> Batch {
    Backend::cpu().upload(width, numbers)
}

/// `(E Eᵀ)^-½ E` for the frame `E`. Its rows are orthonormal, and turn with those of `E`. So the
/// combination of them with a vector's components does not depend on the frame, and cannot jump with it.
fn steady_axes(manifold: &dyn Manifold, point: Batch) -> Matrices {
    let frame = manifold.frame(point);
    let [dimension, _, count] = frame.dims();
    let trial = constant(irregular(dimension), [dimension, 1, 1], &frame).expand([dimension, 1, count]);
    let is_orthonormal = are_within(&download(times(&frame, &transposed_times(&frame, &trial)) - trial), 1e-12);
    if is_orthonormal {
        return frame;
    }
    times(&Spectrum::of(times_transposed(&frame, &frame)).inverse_root(), &frame)
}

fn components_to_steps(manifold: &dyn Manifold, point: Batch, components: Batch) -> Vec<f64> {
    if manifold.has_continuous_frame() {
        return download_columns(components);
    }
    download_columns(transposed_times(&steady_axes(manifold, point), &components.unsqueeze_dim(1)).squeeze_dim(1))
}

fn steps_to_components(manifold: &dyn Manifold, point: Batch, steps: &[f64]) -> Batch {
    if manifold.has_continuous_frame() {
        return upload(steps, manifold.dimension());
    }
    let steps = upload(steps, manifold.coordinates()).unsqueeze_dim(1);
    times(&steady_axes(manifold, point), &steps).squeeze_dim(1)
}

/// The result of a user's projection or retraction, which must have the shape of its arguments.
fn checked(manifold: &dyn Embedded, method: &str, result: Batch, count: usize) -> Result<Vec<f64>> {
    let (found, expected) = (result.dims(), [manifold.coordinates(), count]);
    if found != expected {
        let name = manifold.name();
        return Err(Error::usage(format!("{method} of {name} gives a tensor of shape {found:?}, not {expected:?}")));
    }
    Ok(download_columns(result))
}

impl Piece {
    /// For a manifold that is no product.
    pub fn new(manifold: Arc<dyn Manifold>) -> Self {
        match manifold.kind() {
            Some(Kind::Euclidean(_) | Kind::LogSpd(_)) => Self::Flat(manifold),
            Some(Kind::Sphere(_) | Kind::Earth | Kind::Angle { .. }) => Self::Round { manifold, radius: 1.0 },
            Some(Kind::Rotation(_) | Kind::Simplex(_)) => Self::Round { manifold, radius: 2.0 },
            Some(Kind::Grassmann { rank, size }) => Self::Projected {
                manifold: Arc::new(Subspaces(Grassmann { rank, size })),
                dimension: Some(manifold.dimension()),
            },
            _ => Self::Framed(manifold),
        }
    }

    /// Fails if it needs a frame, and is too large for one.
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

    /// The manifold that it was made from, unless it only projects.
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

    pub fn step_size(&self) -> usize {
        match self {
            Self::Framed(manifold) if manifold.has_continuous_frame() => manifold.dimension(),
            _ => self.coordinates(),
        }
    }

    /// One point.
    pub fn read(&self, values: &[f64], point: &mut [f64]) -> Result<(), InvalidPoint> {
        match self {
            Self::Flat(manifold) | Self::Round { manifold, .. } | Self::Framed(manifold) => {
                manifold.read(values, point)
            }
            Self::Projected { manifold, .. } => manifold.read(values, point),
        }
    }

    /// One point.
    pub fn write(&self, point: &[f64], values: &mut [f64]) {
        match self.manifold() {
            Some(manifold) => manifold.write(point, values),
            None => values.copy_from_slice(point),
        }
    }

    /// The part of each vector that is orthogonal to the normals, where coordinates are steps.
    fn projected(&self, points: &[f64], vectors: &[f64]) -> Result<Vec<f64>> {
        let size = self.coordinates();
        match self {
            Self::Projected { manifold, .. } => {
                let projected = manifold.project(upload(points, size), upload(vectors, size));
                checked(manifold.as_ref(), "the projection", projected, points.len() / size)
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

    /// The Riemannian gradients as steps, from a function's slopes by the coordinates.
    pub fn gradients(&self, points: &[f64], slopes: &[f64]) -> Result<Vec<f64>> {
        match self {
            Self::Round { radius, .. } => Ok(scaled(&self.projected(points, slopes)?, radius.recip())),
            Self::Framed(manifold) => {
                let point = upload(points, self.coordinates());
                let shape = [manifold.dimension(), point.dims()[1]];
                let components = variable(constant(vec![0.0; shape[0] * shape[1]], shape, &point));
                let change = manifold.tangent(point.clone(), components.clone()) * upload(slopes, self.coordinates());
                Ok(components_to_steps(manifold.as_ref(), point, gradients(change, &[components]).swap_remove(0)))
            }
            _ => self.projected(points, slopes),
        }
    }

    /// The tangent part of each vector, as a step.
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

    /// The tangent vectors that some steps stand for.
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

    /// The nearest steps to any numbers.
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

    /// The retraction. Where a frame is needed it is the exponential, and gives NaN beyond the manifold's range.
    pub fn moved(&self, points: &[f64], steps: &[f64]) -> Result<Vec<f64>> {
        let size = self.coordinates();
        let mut moved = points.to_vec();
        match self {
            Self::Flat(_) => add_scaled(&mut moved, 1.0, steps),
            Self::Round { radius, .. } => {
                add_scaled(&mut moved, radius.recip(), steps);
                for point in moved.chunks_exact_mut(size) {
                    let length = norm(point);
                    point.iter_mut().for_each(|entry| *entry /= length);
                }
            }
            Self::Projected { manifold, .. } => {
                let retracted = manifold.retract(upload(points, size), upload(steps, size));
                moved = checked(manifold.as_ref(), "the retraction", retracted, points.len() / size)?;
            }
            Self::Framed(manifold) => {
                moved =
                    download_columns(manifold.exp(upload(points, size), upload(&self.tangents(points, steps), size)));
                self.settle(&mut moved);
            }
        }
        Ok(moved)
    }

    /// Makes each point one that would pass on entry, or else NaN. Rounding would grow from step to step without this.
    fn settle(&self, points: &mut [f64]) {
        let mut values = vec![0.0; self.columns()];
        for point in points.chunks_exact_mut(self.coordinates()) {
            if !(self.write_valid(point, &mut values) && self.read(&values, point).is_ok()) {
                point.fill(f64::NAN);
            }
        }
    }

    /// Writes one point, and says whether it and its values are within the range of numbers.
    pub fn write_valid(&self, point: &[f64], values: &mut [f64]) -> bool {
        if !are_within(point, limits::MAGNITUDE) {
            return false;
        }
        self.write(point, values);
        are_within(values, limits::MAGNITUDE)
    }
}
