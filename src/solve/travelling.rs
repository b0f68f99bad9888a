//! L-BFGS for any objective, in charts that travel with each row.
//!
//! A row searches among the components `v` of `exp(base, frame v)`. Far from its base that chart
//! distorts, so the base moves to where the search is.

use super::search::{Curvature, Evaluation, Rules, Search};
use super::{Outcome, Runtime};
use crate::Result;
use crate::linalg::{add_scaled, dot, norm};
use crate::manifold::backend::{Backend, download, download_columns, gradients, variable};
use crate::manifold::{Batch, Manifold, Space};
use georidge_kernels::Stopping;

/// How far from its base a search goes before the base follows.
const CHART_RADIUS: f64 = 0.7;
/// Secants outlive a move if no axis of the frame turns to a smaller cosine than this.
const LEAST_COSINE: f64 = 0.7;

/// The values, `[1, batch]`, at some points that belong to these rows.
pub(crate) type Values<'a> = &'a dyn Fn(Batch, &[usize]) -> Result<Batch>;

/// Where each row ended.
pub(crate) struct Ends {
    pub points: Vec<f64>,
    pub values: Vec<f64>,
    pub outcomes: Vec<Outcome>,
}

struct Charts<'a> {
    /// Of one factor.
    space: &'a Space,
    bases: Vec<f64>,
    frames: Vec<f64>,
}

impl Charts<'_> {
    fn manifold(&self) -> &(dyn Manifold + 'static) {
        self.space.factors[0].manifold.as_ref()
    }

    fn base(&self, row: usize) -> &[f64] {
        &self.bases[row * self.space.size..][..self.space.size]
    }

    fn axes(&self, row: usize) -> std::slice::ChunksExact<'_, f64> {
        let numbers = self.space.dimension * self.space.size;
        self.frames[row * numbers..][..numbers].chunks_exact(self.space.size)
    }

    /// The rows' bases, and the tangent vectors with the components `v`.
    fn upload(&self, backend: &Backend, rows: &[usize], v: &[f64]) -> (Batch, Batch) {
        let Space { size, dimension, .. } = *self.space;
        let mut tangents = vec![0.0; rows.len() * size];
        for ((&row, v), tangent) in rows.iter().zip(v.chunks_exact(dimension)).zip(tangents.chunks_exact_mut(size)) {
            self.axes(row).zip(v).for_each(|(axis, &component)| add_scaled(tangent, component, axis));
        }
        (backend.batch(size, rows.iter().map(|&row| self.base(row))), backend.batch(size, tangents.chunks_exact(size)))
    }

    /// The values at `v`, and their gradients by it.
    fn evaluate(&self, values: Values, backend: &Backend, rows: &[usize], v: &[f64]) -> Result<(Vec<f64>, Vec<f64>)> {
        let (bases, tangents) = self.upload(backend, rows, v);
        let tangents = variable(tangents);
        let found = values(self.manifold().exp(bases, tangents.clone()), rows)?;
        let numbers = download(found.clone()).into_iter().map(|value| if value.is_finite() { value } else { f64::NAN });
        let slopes = download_columns(gradients(found, &[tangents]).swap_remove(0));
        let mut components = Vec::with_capacity(v.len());
        for (&row, slopes) in rows.iter().zip(slopes.chunks_exact(self.space.size)) {
            components.extend(self.axes(row).map(|axis| dot(axis, slopes)));
        }
        Ok((numbers.collect(), components))
    }

    /// Where some rows' searches are; NaN beyond the manifold's range.
    fn points(&self, rows: &[usize], searches: &[Search]) -> Vec<f64> {
        let v: Vec<f64> = rows.iter().flat_map(|&row| &*searches[row].v).copied().collect();
        let (bases, tangents) = self.upload(&Backend::cpu(), rows, &v);
        let mut points = download_columns(self.manifold().exp(bases, tangents));
        self.space.settle_all(&mut points);
        points
    }

    fn follow(&mut self, rows: &[usize], searches: &mut [Search]) {
        let (size, numbers) = (self.space.size, self.space.dimension * self.space.size);
        let points = self.points(rows, searches);
        let frames = self.manifold().frames(points.chunks_exact(size));
        for ((&row, point), frame) in rows.iter().zip(points.chunks_exact(size)).zip(frames.chunks_exact(numbers)) {
            let is_alike = |(old, new): (&[f64], &[f64])| dot(old, new) >= LEAST_COSINE * norm(old) * norm(new);
            let is_continuous = self.manifold().has_continuous_frame();
            searches[row].recentre(is_continuous || self.axes(row).zip(frame.chunks_exact(size)).all(is_alike));
            self.bases[row * size..][..size].copy_from_slice(point);
            self.frames[row * numbers..][..numbers].copy_from_slice(frame);
        }
    }
}

/// From at least one start on a space of one factor. The device evaluates, and the host searches.
pub(crate) fn minimise(
    space: &Space,
    values: Values,
    starts: &[f64],
    stopping: Stopping,
    runtime: &Runtime,
) -> Result<Ends> {
    let (backend, dimension, rows) = (runtime.backend()?, space.dimension, starts.len() / space.size);
    let frames = space.factors[0].manifold.frames(starts.chunks_exact(space.size));
    let mut charts = Charts { space, bases: starts.to_vec(), frames };
    let (mut unknowns, mut storage) = (vec![0.0; rows * dimension], vec![0.0; 2 * rows * dimension]);
    let mut searches = Search::all(&mut unknowns, &mut storage, dimension);
    let (scales, mut scratch) = (vec![1.0; dimension], vec![0.0; dimension]);
    let curvature = Curvature::Unknown { rounding: if backend.is_gpu() { 1e-5 } else { 1e-13 } };
    let rules = Rules { curvature, scales: &scales, tolerance: stopping.tolerance };

    let all: Vec<usize> = (0..rows).collect();
    let mut active = all.clone();
    while !active.is_empty() {
        runtime.proceed()?;
        let trials: Vec<f64> = active.iter().flat_map(|&row| searches[row].trial()).collect();
        let (values, gradients) = charts.evaluate(values, &backend, &active, &trials)?;
        let mut results = trials.chunks_exact(dimension).zip(values).zip(gradients.chunks_exact(dimension));
        active.retain(|&row| {
            results.next().is_some_and(|((v, value), gradient)| {
                searches[row].advance(Evaluation { v, value, gradient }, &rules, &mut scratch)
                    && (searches[row].outcome.iterations as usize) < stopping.iterations
            })
        });
        let far: Vec<usize> = active.iter().copied().filter(|&row| norm(searches[row].v) > CHART_RADIUS).collect();
        if !far.is_empty() {
            charts.follow(&far, &mut searches);
        }
    }
    Ok(Ends {
        points: charts.points(&all, &searches),
        values: searches.iter().map(|search| search.value).collect(),
        outcomes: searches.iter().map(|search| search.outcome).collect(),
    })
}
