//! Unrolls a path on a manifold onto a plane, for smoothing splines (Jupp and Kent 1987). The *plane* is the Euclidean
//! space of the manifold's dimension, which need not be 2.
//!
//! The path is a chain of geodesics between points called knots. The manifold rolls along it without slipping or
//! twisting, which carries the plane's axes from knot to knot by parallel transport (Cartan's development). The
//! unrolled path has the same covariant acceleration as the original, so smoothing in the plane smooths on the
//! manifold. No chart is involved, so poles need no special case.
//!
//! A tangent vector is given by its components in the manifold's orthonormal frame at a knot.

use crate::manifold::tensors::backend::{Backend, download_columns};
use crate::manifold::{Space, Tensor};
use crate::util::linalg::{Matrix, add_product, add_scaled, dot};
use rayon::prelude::*;

/// Frames are transported in batches of about this many numbers.
const NUMBERS_AT_ONCE: usize = 1 << 15;

/// A path and its observations, unrolled onto a plane of the manifold's dimension.
pub(crate) struct Unrolled {
    dimension: usize,
    /// For each knot, the plane's axes as tangent vectors at that knot: `dimension` axes of `dimension` components
    /// each. It is empty in flat space, where the axes never turn.
    axes: Vec<f64>,
    /// The positions of the knots in the plane.
    pub knots: Vec<f64>,
    /// The positions of the observations in the plane. An observation `y` with the knot `x` lies at the position of
    /// `x`, plus `log_x y` mapped into the plane.
    pub observations: Vec<f64>,
}

/// For each segment of the path, the matrix of parallel transport. Each axis of the frame at the segment's start is
/// transported to its end, and is written as components in the frame there.
fn transported_frames(space: &Space, knots: &[f64]) -> Vec<f64> {
    // The space is a single manifold, and each of its points has `size` coordinates.
    let manifold = &space.factors[0].manifold;
    let size = space.size;
    let segments = knots.len() / size - 1;
    // Even for very large frames a batch has 16 segments, which share the overhead of each tensor operation.
    let batch_size = (NUMBERS_AT_ONCE / (size * space.dimension)).max(16);

    let transport_batch = |first: usize| {
        let count = batch_size.min(segments - first);
        let knots_from =
            |start: usize| Backend::cpu().batch(size, knots[start * size..].chunks_exact(size).take(count));
        let (here, next) = (knots_from(first), knots_from(first + 1));
        let mut axes = Vec::new();
        for axis in manifold.frame(here.clone()).iter_dim(0) {
            let transported = manifold.transport(here.clone(), next.clone(), axis.squeeze_dim(0));
            axes.push(manifold.components(next.clone(), transported));
        }
        download_columns(Tensor::cat(axes, 0))
    };
    (0..segments).into_par_iter().step_by(batch_size).flat_map_iter(transport_batch).collect()
}

impl Unrolled {
    /// `space` must be a single manifold, and each knot has one observation.
    pub fn new(space: &Space, knots: &[f64], observations: &[f64]) -> Self {
        let Space { size, dimension, .. } = *space;
        // The first knot lies at the origin of the plane.
        let mut unrolled = Self { dimension, axes: Vec::new(), knots: vec![0.0; dimension], observations: Vec::new() };
        if !space.parts[0].is_flat() {
            unrolled.transport_axes(transported_frames(space, knots));
        }

        // `zipped` pairs each knot with the next, and `coordinates` is the logarithm map. So these are the tangent
        // vectors from each knot to the next.
        let steps = space.coordinates(&space.zipped(&knots[..knots.len() - size], &knots[size..]));
        let mut position = vec![0.0; dimension];
        for (knot, step) in steps.chunks_exact(dimension).enumerate() {
            unrolled.add_unrolled(&mut position, knot, step);
            unrolled.knots.extend_from_slice(&position);
        }

        let residuals = space.coordinates(&space.zipped(knots, observations));
        let mut positions = unrolled.knots.clone();
        let pairs = positions.chunks_exact_mut(dimension).zip(residuals.chunks_exact(dimension));
        for (knot, (position, residual)) in pairs.enumerate() {
            unrolled.add_unrolled(position, knot, residual);
        }
        Self { observations: positions, ..unrolled }
    }

    /// Starts the plane's axes as the first knot's frame, and carries them along the path.
    fn transport_axes(&mut self, transported_frames: Vec<f64>) {
        let dimension = self.dimension;
        let frame_size = dimension * dimension;
        self.axes = Matrix::identity(dimension, dimension).data.into();
        self.axes.resize(frame_size + transported_frames.len(), 0.0);
        for (knot, frame) in transported_frames.chunks_exact(frame_size).enumerate() {
            let (here, next) = self.axes[knot * frame_size..][..2 * frame_size].split_at_mut(frame_size);
            // Transport is linear, so each of the plane's axes keeps its components in the transported frame.
            for (axis, next_axis) in here.chunks_exact(dimension).zip(next.chunks_exact_mut(dimension)) {
                for (&component, frame_axis) in axis.iter().zip(frame.chunks_exact(dimension)) {
                    add_scaled(next_axis, component, frame_axis);
                }
            }
        }
    }

    /// The plane's axes at a knot, or `None` in flat space.
    fn axes_at(&self, knot: usize) -> Option<&[f64]> {
        let frame_size = self.dimension * self.dimension;
        self.axes.get(knot * frame_size..(knot + 1) * frame_size)
    }

    /// Maps a tangent vector at a knot into the plane, and adds it to `target`.
    fn add_unrolled(&self, target: &mut [f64], knot: usize, components: &[f64]) {
        match self.axes_at(knot) {
            Some(axes) => {
                for (entry, axis) in target.iter_mut().zip(axes.chunks_exact(self.dimension)) {
                    *entry += dot(axis, components);
                }
            }
            None => add_scaled(target, 1.0, components),
        }
    }

    /// Maps a vector of the plane to the tangent space at a knot, and adds it to `target`.
    fn add_lifted(&self, target: &mut [f64], knot: usize, vector: &[f64]) {
        match self.axes_at(knot) {
            Some(axes) => add_product(target, 1.0, axes, vector),
            None => add_scaled(target, 1.0, vector),
        }
    }

    /// Maps a vector of the plane to the tangent space at a knot.
    pub fn lifted_at(&self, knot: usize, vector: &[f64]) -> Vec<f64> {
        let mut components = vec![0.0; self.dimension];
        self.add_lifted(&mut components, knot, vector);
        components
    }

    /// Maps one vector of the plane for each knot to the tangent space at that knot.
    pub fn lifted(&self, vectors: Vec<f64>) -> Vec<f64> {
        // In flat space the axes never turn, so the map is the identity.
        if self.axes.is_empty() {
            return vectors;
        }
        let mut components = vec![0.0; vectors.len()];
        let pairs = components.chunks_exact_mut(self.dimension).zip(vectors.chunks_exact(self.dimension));
        for (knot, (target, vector)) in pairs.enumerate() {
            self.add_lifted(target, knot, vector);
        }
        components
    }
}
