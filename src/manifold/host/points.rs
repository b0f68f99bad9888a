//! The exponential map, the logarithm, distances and geodesics, for points stored one after another in a slice.
//!
//! A tangent vector is given by its components in the orthonormal frame at its base point, the *anchor*. The
//! components of `log(anchor, x)` are thus the normal coordinates of `x`. A point has `size` numbers, and a tangent
//! vector has `dimension` components.
//!
//! A space is a product of manifolds, its *factors*, and each factor has one or more *parts*, such as the position and
//! the orientation of a pose. The formulas are in [`panels`](super::panels), which works on the same numbers in a
//! `Panel`: a table with a row per point, stored by columns.

use crate::manifold::tensors::backend::{Backend, download_columns};
use crate::manifold::{Kind, Manifold, Space};
use crate::util::linalg;
use crate::util::linalg::Panel;

/// An anchor, and either a second point or the components of a tangent vector at the anchor.
pub(crate) type Pair<'a> = (&'a [f64], &'a [f64]);

/// Whether points of this kind are stored in Euclidean coordinates, so that `exp` is addition.
pub(crate) fn is_flat(kind: Option<Kind>) -> bool {
    matches!(kind, Some(Kind::Euclidean(_) | Kind::LogSpd(_)))
}

impl Space {
    /// Copies the anchors into one table, and the first `width` numbers of each pair's second slice into another.
    fn panels(&self, pairs: &[Pair], width: usize) -> (Panel, Panel) {
        (
            Panel::from_fn(self.size, pairs.len(), |row, k| pairs[row].0[k]),
            Panel::from_fn(width, pairs.len(), |row, k| pairs[row].1[k]),
        )
    }

    /// The logarithm: the normal coordinates of each pair's second point around its anchor.
    pub fn coordinates(&self, pairs: &[Pair]) -> Vec<f64> {
        let (anchors, points) = self.panels(pairs, self.size);
        self.panel_coordinates(&anchors, &points).by_rows()
    }

    /// The exponential map, which is the inverse of [`coordinates`](Self::coordinates).
    pub fn points(&self, pairs: &[Pair]) -> Vec<f64> {
        let (anchors, coordinates) = self.panels(pairs, self.dimension);
        self.panel_points(&anchors, &coordinates).by_rows()
    }

    /// Each pair's geodesic distance in each part.
    pub fn distances(&self, pairs: &[Pair]) -> Vec<f64> {
        let (starts, ends) = self.panels(pairs, self.size);
        self.panel_distances(&starts, &ends).by_rows()
    }

    /// For each pair `i`, the point at time `times[i]` on the geodesic that is at its first point at time 0 and at its
    /// second at time 1.
    pub fn geodesics(&self, pairs: &[Pair], times: &[f64]) -> Vec<f64> {
        let (starts, ends) = self.panels(pairs, self.size);
        self.panel_geodesics(&starts, &ends, times).by_rows()
    }

    /// The points with these normal coordinates around one anchor.
    pub fn points_around(&self, anchor: &[f64], coordinates: &[f64]) -> Vec<f64> {
        self.points(&coordinates.chunks_exact(self.dimension).map(|step| (anchor, step)).collect::<Vec<_>>())
    }

    /// The normal coordinates of these points around one anchor.
    pub fn coordinates_around(&self, anchor: &[f64], points: &[f64]) -> Vec<f64> {
        self.coordinates(&points.chunks_exact(self.size).map(|point| (anchor, point)).collect::<Vec<_>>())
    }

    /// Pairs point `i` of `points` with row `i` of `others`. The rows may be points or tangent components, so their
    /// width is inferred from the number of points.
    pub fn zipped<'a>(&self, points: &'a [f64], others: &'a [f64]) -> Vec<Pair<'a>> {
        // Each `max(1)` lets empty slices through, which would otherwise cause a division by 0.
        let width = others.len() / (points.len() / self.size).max(1);
        points.chunks_exact(self.size).zip(others.chunks_exact(width.max(1))).collect()
    }

    /// Converts tangent components from the frames of `source` to the frames at the points as they are written to a
    /// file. `source` must have the same parts as this space.
    ///
    /// A rotation or a shape has several representatives, such as the quaternions `q` and `−q`, and each has its own
    /// frame. Writing a point and reading it back may change the representative. So this takes a short step along each
    /// vector in `source`, takes the logarithm of the end of that step at the point as it is read back, and restores
    /// the vector's length.
    pub fn as_written(&self, source: &Space, points: &[f64], components: &[f64]) -> Vec<f64> {
        /// The length of the step. Any length short of the cut locus gives the exact result.
        const STEP: f64 = 0.1;
        let mut read_back = Vec::with_capacity(points.len());
        for point in points.chunks_exact(self.size) {
            // A point that cannot be read back, such as one with a missing factor, keeps its representative.
            read_back.extend(self.read(&self.write(point)).unwrap_or_else(|_| point.to_vec()));
        }

        let lengths: Vec<f64> = components.chunks_exact(self.dimension).map(linalg::norm).collect();
        let mut steps = components.to_vec();
        for (step, &length) in steps.chunks_exact_mut(self.dimension).zip(&lengths) {
            if length > 0.0 {
                for entry in step {
                    *entry *= STEP / length;
                }
            }
        }
        let ends = source.points(&self.zipped(points, &steps));
        let logs = self.coordinates(&self.zipped(&read_back, &ends));

        let mut converted = components.to_vec();
        let vectors = converted.chunks_exact_mut(self.dimension);
        for ((vector, log), length) in vectors.zip(logs.chunks_exact(self.dimension)).zip(lengths) {
            // A flat factor needs no conversion, and if its coordinates are large the step could be lost in rounding.
            for factor in self.factors.iter().filter(|factor| !factor.is_flat()) {
                for k in factor.tangent.clone() {
                    vector[k] = log[k] * length / STEP;
                }
            }
        }
        converted
    }

    /// The norm of a tangent vector within each part, from the vector's components.
    pub fn lengths<'a>(&'a self, components: &'a [f64]) -> impl Iterator<Item = f64> + 'a {
        self.parts.iter().map(|part| linalg::norm(&components[part.tangent.clone()]))
    }

    /// `anchor` with each part replaced by that manifold's standard base point, its
    /// [origin](crate::manifold::Part::origin). A part that has no origin is left as it is.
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
    /// The orthonormal frame at each point, with its axes one after another.
    pub(crate) fn frames<'a>(&self, points: impl ExactSizeIterator<Item = &'a [f64]>) -> Vec<f64> {
        download_columns(self.frame(Backend::cpu().batch(self.coordinates(), points)).flatten(0, 1))
    }
}
