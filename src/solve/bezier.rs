//! Bézier curves by de Casteljau's algorithm: repeated geodesic interpolation.

use crate::manifold::{Batch, Manifold, Pair, Space};
use crate::util::linalg::{Panel, difference, scaled};
use std::collections::BTreeMap;

/// The curves with these control points at one time per column.
pub(crate) fn de_casteljau(manifold: &dyn Manifold, mut points: Vec<Batch>, time: &Batch) -> Batch {
    while points.len() > 1 {
        points =
            points.windows(2).map(|pair| manifold.geodesic(pair[0].clone(), pair[1].clone(), time.clone())).collect();
    }
    points.swap_remove(0)
}

/// The same on the host, with a panel for each control point.
pub(crate) fn panel_de_casteljau(space: &Space, mut points: Vec<Panel>, times: &[f64]) -> Panel {
    while points.len() > 1 {
        points = points.windows(2).map(|pair| space.panel_geodesics(&pair[0], &pair[1], times)).collect();
    }
    points.swap_remove(0)
}

/// Each curve's point at its time. Curves are control points one after another, in any number.
pub(crate) fn evaluate(space: &Space, curves: &[(&[f64], f64)]) -> Vec<f64> {
    let size = space.size;
    let mut rows_by_count: BTreeMap<usize, Vec<usize>> = BTreeMap::new();
    for (row, (control_points, _)) in curves.iter().enumerate() {
        rows_by_count.entry(control_points.len() / size).or_default().push(row);
    }
    let mut points = vec![0.0; curves.len() * size];
    for (count, rows) in rows_by_count {
        let control_point = |i: usize| Panel::from_fn(size, rows.len(), |case, k| curves[rows[case]].0[i * size + k]);
        let times: Vec<f64> = rows.iter().map(|&row| curves[row].1).collect();
        let found = panel_de_casteljau(space, (0..count).map(control_point).collect(), &times);
        for (&row, point) in rows.iter().zip(found.by_rows().chunks_exact(size)) {
            points[row * size..][..size].copy_from_slice(point);
        }
    }
    points
}

/// Each curve's velocity at its time, as components at its point there.
///
/// On a manifold it has no closed form. A central difference of logarithms leaves about nine digits.
pub(crate) fn velocities(space: &Space, curves: &[(&[f64], f64)]) -> Vec<f64> {
    const STEP: f64 = 2e-5;
    let here = evaluate(space, curves);
    let logs_at = |offset: f64| {
        let shifted: Vec<(&[f64], f64)> = curves.iter().map(|&(points, time)| (points, time + offset)).collect();
        space.coordinates(&space.zipped(&here, &evaluate(space, &shifted)))
    };
    scaled(&difference(&logs_at(STEP), &logs_at(-STEP)), 0.5 / STEP)
}

/// The same curve with `count` control points; exact in flat space and on a geodesic.
pub(crate) fn raise_degree(space: &Space, mut points: Vec<f64>, count: usize) -> Vec<f64> {
    for present in points.len() / space.size..count {
        let pairs: Vec<Pair> = points.chunks_exact(space.size).zip(points.chunks_exact(space.size).skip(1)).collect();
        let times: Vec<f64> = (1..present).map(|i| 1.0 - i as f64 / present as f64).collect();
        points =
            [&points[..space.size], &space.geodesics(&pairs, &times), &points[points.len() - space.size..]].concat();
    }
    points
}

/// The weights of `count` control points at `time` in flat space: a row of the paper's X.
pub(crate) fn bernstein(count: usize, time: f64) -> Vec<f64> {
    let mut weights = vec![0.0; count];
    write_bernstein(time, &mut weights);
    weights
}

pub(crate) fn write_bernstein(time: f64, weights: &mut [f64]) {
    weights.fill(0.0);
    weights[0] = 1.0;
    for degree in 1..weights.len() {
        for i in (1..=degree).rev() {
            weights[i] = weights[i] * (1.0 - time) + weights[i - 1] * time;
        }
        weights[0] *= 1.0 - time;
    }
}
