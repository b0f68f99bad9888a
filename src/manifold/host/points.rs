//! Geometry on plain f64 slices, one point after another.

use crate::manifold::tensors::backend::{Backend, download_columns};
use crate::manifold::{Kind, Manifold, Space};
use crate::util::linalg;
use crate::util::linalg::Panel;

/// A point, and another point or a tangent's components.
pub(crate) type Pair<'a> = (&'a [f64], &'a [f64]);

pub(crate) fn is_flat(kind: Option<Kind>) -> bool {
    matches!(kind, Some(Kind::Euclidean(_) | Kind::LogSpd(_)))
}

impl Space {
    /// The pairs' points, and the first `width` numbers of their partners.
    fn panels(&self, pairs: &[Pair], width: usize) -> (Panel, Panel) {
        (
            Panel::from_fn(self.size, pairs.len(), |row, k| pairs[row].0[k]),
            Panel::from_fn(width, pairs.len(), |row, k| pairs[row].1[k]),
        )
    }

    /// Each second point's logarithm at the first, as components in its frame.
    pub fn coordinates(&self, pairs: &[Pair]) -> Vec<f64> {
        let (anchors, points) = self.panels(pairs, self.size);
        self.panel_coordinates(&anchors, &points).by_rows()
    }

    /// The inverse of [`coordinates`](Self::coordinates).
    pub fn points(&self, pairs: &[Pair]) -> Vec<f64> {
        let (anchors, coordinates) = self.panels(pairs, self.dimension);
        self.panel_points(&anchors, &coordinates).by_rows()
    }

    /// Each pair's geodesic distance in each part.
    pub fn distances(&self, pairs: &[Pair]) -> Vec<f64> {
        let (starts, ends) = self.panels(pairs, self.size);
        self.panel_distances(&starts, &ends).by_rows()
    }

    /// The point at each pair's time on the geodesic between its points.
    pub fn geodesics(&self, pairs: &[Pair], times: &[f64]) -> Vec<f64> {
        let (starts, ends) = self.panels(pairs, self.size);
        self.panel_geodesics(&starts, &ends, times).by_rows()
    }

    /// The points with these coordinates around one anchor.
    pub fn points_around(&self, anchor: &[f64], coordinates: &[f64]) -> Vec<f64> {
        self.points(&coordinates.chunks_exact(self.dimension).map(|step| (anchor, step)).collect::<Vec<_>>())
    }

    /// The coordinates of these points around one anchor.
    pub fn coordinates_around(&self, anchor: &[f64], points: &[f64]) -> Vec<f64> {
        self.coordinates(&points.chunks_exact(self.size).map(|point| (anchor, point)).collect::<Vec<_>>())
    }

    /// Pairs each point with the row of `others` at the same position.
    pub fn zipped<'a>(&self, points: &'a [f64], others: &'a [f64]) -> Vec<Pair<'a>> {
        let width = others.len() / (points.len() / self.size).max(1);
        points.chunks_exact(self.size).zip(others.chunks_exact(width.max(1))).collect()
    }

    /// Components at some points in the frames of `source`, a space with the same parts, as components in this space's
    /// frames where those points are read back from their values.
    ///
    /// A rotation or a shape has several representatives, each with a frame of its own.
    pub fn as_written(&self, source: &Space, points: &[f64], components: &[f64]) -> Vec<f64> {
        /// Any step short of the cut locus is carried exactly.
        const STEP: f64 = 0.1;
        let mut written = Vec::with_capacity(points.len());
        for point in points.chunks_exact(self.size) {
            written.extend(self.read(&self.write(point)).unwrap_or_else(|_| point.to_vec()));
        }
        let lengths: Vec<f64> = components.chunks_exact(self.dimension).map(linalg::norm).collect();
        let mut steps = components.to_vec();
        for (step, length) in steps.chunks_exact_mut(self.dimension).zip(&lengths).filter(|(_, length)| **length > 0.0)
        {
            step.iter_mut().for_each(|entry| *entry *= STEP / length);
        }
        let tips = source.points(&self.zipped(points, &steps));
        let logs = self.coordinates(&self.zipped(&written, &tips));

        let mut found = components.to_vec();
        for ((vector, log), length) in
            found.chunks_exact_mut(self.dimension).zip(logs.chunks_exact(self.dimension)).zip(lengths)
        {
            // A flat factor has one frame, and its values may be too large for this step.
            for k in self.factors.iter().filter(|factor| !factor.is_flat()).flat_map(|factor| factor.tangent.clone()) {
                vector[k] = log[k] * length / STEP;
            }
        }
        found
    }

    /// The length of a tangent's components in each part.
    pub fn lengths<'a>(&'a self, components: &'a [f64]) -> impl Iterator<Item = f64> + 'a {
        self.parts.iter().map(|part| linalg::norm(&components[part.tangent.clone()]))
    }

    /// `anchor` with each part that has an origin moved there.
    pub fn moved(&self, anchor: &[f64]) -> Vec<f64> {
        let mut moved = anchor.to_vec();
        for part in &self.parts {
            if let Some(origin) = &part.origin {
                moved[part.point.clone()].copy_from_slice(origin);
            }
        }
        moved
    }
}

impl dyn Manifold {
    /// The frames at some points, each as its axes one after another.
    pub(crate) fn frames<'a>(&self, points: impl ExactSizeIterator<Item = &'a [f64]>) -> Vec<f64> {
        download_columns(self.frame(Backend::cpu().batch(self.coordinates(), points)).flatten(0, 1))
    }
}
