//! Bézier curves on a manifold, by de Casteljau's algorithm with geodesics in place of straight lines.
//!
//! To find the point at time `t`, each two neighbouring control points are replaced by the point at `t` on the geodesic
//! between them, until one point is left.
//!
//! A curve is a list of its control points, and each point has `space.size` ambient coordinates.

use crate::manifold::{Batch, Manifold, Pair, Space};
use crate::util::linalg::{Panel, difference, scaled};
use std::collections::BTreeMap;

/// Evaluates a batch of curves in tensors. Each column is one curve, with its own time.
pub(crate) fn de_casteljau(manifold: &dyn Manifold, mut points: Vec<Batch>, time: &Batch) -> Batch {
    while points.len() > 1 {
        points =
            points.windows(2).map(|pair| manifold.geodesic(pair[0].clone(), pair[1].clone(), time.clone())).collect();
    }
    points.swap_remove(0)
}

/// Evaluates a batch of curves without tensors. A `Panel` is a table of `f64` with one row for each curve. `points[i]`
/// holds control point `i` of every curve.
pub(crate) fn panel_de_casteljau(space: &Space, mut points: Vec<Panel>, times: &[f64]) -> Panel {
    while points.len() > 1 {
        points = points.windows(2).map(|pair| space.panel_geodesics(&pair[0], &pair[1], times)).collect();
    }
    points.swap_remove(0)
}

/// Evaluates each curve at the time that it is paired with. A curve is given as its control points, one after another.
/// The curves may have different degrees.
pub(crate) fn evaluate(space: &Space, curves: &[(&[f64], f64)]) -> Vec<f64> {
    let size = space.size;
    // A row is an index into `curves`. Curves of the same degree are evaluated together.
    let mut rows_by_control_point_count: BTreeMap<usize, Vec<usize>> = BTreeMap::new();
    for (row, (control_points, _)) in curves.iter().enumerate() {
        rows_by_control_point_count.entry(control_points.len() / size).or_default().push(row);
    }
    let mut points = vec![0.0; curves.len() * size];
    for (count, rows) in rows_by_control_point_count {
        // The table of control point `i`, whose entry `(case, k)` is coordinate `k` in curve `rows[case]`.
        let control_point = |i: usize| Panel::from_fn(size, rows.len(), |case, k| curves[rows[case]].0[i * size + k]);
        let times: Vec<f64> = rows.iter().map(|&row| curves[row].1).collect();
        let found = panel_de_casteljau(space, (0..count).map(control_point).collect(), &times);
        for (&row, point) in rows.iter().zip(found.by_rows().chunks_exact(size)) {
            points[row * size..][..size].copy_from_slice(point);
        }
    }
    points
}

/// Each curve's velocity at its time, in the orthonormal frame at its point.
///
/// The velocity has no closed form on a manifold. A central difference of the Riemannian logarithms at the curve's
/// point gives about nine digits.
pub(crate) fn velocities(space: &Space, curves: &[(&[f64], f64)]) -> Vec<f64> {
    const STEP: f64 = 2e-5;
    let here = evaluate(space, curves);
    let logs_at = |offset: f64| {
        let shifted: Vec<(&[f64], f64)> = curves.iter().map(|&(points, time)| (points, time + offset)).collect();
        // `zipped` pairs the two lists point by point, and `coordinates` takes the logarithm of each pair.
        space.coordinates(&space.zipped(&here, &evaluate(space, &shifted)))
    };
    scaled(&difference(&logs_at(STEP), &logs_at(-STEP)), 0.5 / STEP)
}

/// Degree elevation to `count` control points. The curve stays the same in flat space, or if it is a geodesic.
pub(crate) fn raise_degree(space: &Space, mut points: Vec<f64>, count: usize) -> Vec<f64> {
    for current_count in points.len() / space.size..count {
        // One elevation keeps both ends, and puts a new control point on the geodesic between each two neighbours.
        let pairs: Vec<Pair> = points.chunks_exact(space.size).zip(points.chunks_exact(space.size).skip(1)).collect();
        let times: Vec<f64> = (1..current_count).map(|i| 1.0 - i as f64 / current_count as f64).collect();
        let first = &points[..space.size];
        let last = &points[points.len() - space.size..];
        points = [first, &space.geodesics(&pairs, &times), last].concat();
    }
    points
}

/// The `count` Bernstein polynomials of degree `count − 1` at `time`: a row of the design matrix in flat space.
pub(crate) fn bernstein(count: usize, time: f64) -> Vec<f64> {
    let mut weights = vec![0.0; count];
    write_bernstein(time, &mut weights);
    weights
}

/// Like [`bernstein`], without allocating.
pub(crate) fn write_bernstein(time: f64, weights: &mut [f64]) {
    weights.fill(0.0);
    weights[0] = 1.0;
    for degree in 1..weights.len() {
        // Go downwards, so that `weights[i - 1]` still belongs to the previous degree when it is read.
        for i in (1..=degree).rev() {
            weights[i] = weights[i] * (1.0 - time) + weights[i - 1] * time;
        }
        weights[0] *= 1.0 - time;
    }
}
