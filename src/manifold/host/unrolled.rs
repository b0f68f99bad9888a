//! Rolls a manifold along a path of knots, without slipping or twisting, and prints it on a plane.
//!
//! The print has the path's own covariant acceleration, so smoothing there smooths on the manifold
//! (Jupp and Kent, 1987). No chart is involved, so poles and world frames do not matter.

use crate::manifold::tensors::backend::{Backend, download_columns};
use crate::manifold::{Space, Tensor};
use crate::util::linalg::{Matrix, add_product, add_scaled, dot};
use rayon::prelude::*;

/// Numbers in the frames that are transported together.
const NUMBERS_AT_ONCE: usize = 1 << 15;

pub(crate) struct Unrolled {
    dimension: usize,
    /// Per knot, each axis of the plane as components in the knot's frame. Empty in flat space.
    axes: Vec<f64>,
    /// In the plane.
    pub knots: Vec<f64>,
    pub observations: Vec<f64>,
}

/// For each knot but the last, its frame's axes as components at the next knot.
fn transported_frames(space: &Space, knots: &[f64]) -> Vec<f64> {
    let (manifold, size, count) = (&space.factors[0].manifold, space.size, knots.len() / space.size - 1);
    let at_once = (NUMBERS_AT_ONCE / (size * space.dimension)).max(16);
    let transport = |first: usize| {
        let upload =
            |first: usize, rows: usize| Backend::cpu().batch(size, knots[first * size..].chunks_exact(size).take(rows));
        let rows = at_once.min(count - first);
        let (here, next) = (upload(first, rows), upload(first + 1, rows));
        let carried = |axis: Tensor<3>| {
            manifold.components(next.clone(), manifold.transport(here.clone(), next.clone(), axis.squeeze_dim(0)))
        };
        download_columns(Tensor::cat(manifold.frame(here.clone()).iter_dim(0).map(carried).collect(), 0))
    };
    (0..count).into_par_iter().step_by(at_once).flat_map_iter(transport).collect()
}

impl Unrolled {
    /// For a space of one part, with an observation for each knot.
    pub fn new(space: &Space, knots: &[f64], observations: &[f64]) -> Self {
        let (size, dimension) = (space.size, space.dimension);
        let mut unrolled = Self { dimension, axes: Vec::new(), knots: vec![0.0; dimension], observations: Vec::new() };
        if !space.parts[0].is_flat() {
            unrolled.carry_axes(transported_frames(space, knots));
        }
        let steps = space.coordinates(&space.zipped(&knots[..knots.len() - size], &knots[size..]));
        let mut position = vec![0.0; dimension];
        for (knot, step) in steps.chunks_exact(dimension).enumerate() {
            unrolled.add_printed(&mut position, knot, step);
            unrolled.knots.extend_from_slice(&position);
        }
        let mut printed = unrolled.knots.clone();
        let offsets = space.coordinates(&space.zipped(knots, observations));
        for (knot, (target, offset)) in
            printed.chunks_exact_mut(dimension).zip(offsets.chunks_exact(dimension)).enumerate()
        {
            unrolled.add_printed(target, knot, offset);
        }
        Self { observations: printed, ..unrolled }
    }

    fn carry_axes(&mut self, transported_frames: Vec<f64>) {
        let (dimension, square) = (self.dimension, self.dimension * self.dimension);
        self.axes = Matrix::identity(dimension, dimension).data.into();
        self.axes.resize(square + transported_frames.len(), 0.0);
        for (knot, frame) in transported_frames.chunks_exact(square).enumerate() {
            let (here, next) = self.axes[knot * square..][..2 * square].split_at_mut(square);
            for (axis, carried) in here.chunks_exact(dimension).zip(next.chunks_exact_mut(dimension)) {
                axis.iter()
                    .zip(frame.chunks_exact(dimension))
                    .for_each(|(&share, image)| add_scaled(carried, share, image));
            }
        }
    }

    fn axes_at(&self, knot: usize) -> Option<&[f64]> {
        let square = self.dimension * self.dimension;
        self.axes.get(knot * square..(knot + 1) * square)
    }

    /// Adds the print of some components at a knot to `target`.
    fn add_printed(&self, target: &mut [f64], knot: usize, components: &[f64]) {
        match self.axes_at(knot) {
            Some(axes) => target
                .iter_mut()
                .zip(axes.chunks_exact(self.dimension))
                .for_each(|(entry, axis)| *entry += dot(axis, components)),
            None => add_scaled(target, 1.0, components),
        }
    }

    /// Adds a vector of the plane to `target`, as components at a knot.
    fn add_lifted(&self, target: &mut [f64], knot: usize, vector: &[f64]) {
        match self.axes_at(knot) {
            Some(axes) => add_product(target, 1.0, axes, vector),
            None => add_scaled(target, 1.0, vector),
        }
    }

    /// A vector of the plane, as components at a knot.
    pub fn lifted_at(&self, knot: usize, vector: &[f64]) -> Vec<f64> {
        let mut components = vec![0.0; self.dimension];
        self.add_lifted(&mut components, knot, vector);
        components
    }

    /// The same with a vector for each knot.
    pub fn lifted(&self, vectors: Vec<f64>) -> Vec<f64> {
        if self.axes.is_empty() {
            return vectors;
        }
        let mut components = vec![0.0; vectors.len()];
        let each = components.chunks_exact_mut(self.dimension).zip(vectors.chunks_exact(self.dimension));
        for (knot, (target, vector)) in each.enumerate() {
            self.add_lifted(target, knot, vector);
        }
        components
    }
}
