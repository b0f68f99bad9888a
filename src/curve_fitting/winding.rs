//! A second starting point for fitting a Bézier curve to a series that winds around the manifold,
//! such as a steady spin.
//!
//! The usual start is a linear fit to the Riemannian logarithms of the series at one observation, the anchor. These
//! logarithms jump where the series crosses the anchor's cut locus, and the start is then far off. Unrolling the path
//! onto a tangent space by parallel transport (its development) leaves no jump. So the second start is a linear fit to
//! the unrolled path, rolled back. Every `space` here is a single manifold, which is its only "part".

use super::{Fitted, anchor, problem};
use crate::manifold::{Pair, Space, Unrolled};
use crate::solve::bezier::bernstein;
use crate::solve::{BasePoints, Samples, SolverOptions};
use crate::util::linalg;
use crate::util::linalg::{Matrix, difference, norm};
use crate::{Result, Runtime};

/// A series within this distance of its anchor is clear of the cut locus, which is at least π/2 away on every
/// built-in manifold.
const SAFE_RADIUS: f64 = 1.4;
/// A step crosses the cut locus, or nearly does, if the logarithms of its two ends differ by more than this multiple of
/// its geodesic length.
const STRETCH: f64 = 3.0;

/// Whether a series crosses the cut locus of its anchor. `coordinates` are the logarithms of the observations at the
/// anchor, possibly followed by padding.
pub(crate) fn winds(space: &Space, samples: &Samples, coordinates: &[f64]) -> bool {
    let logs: Vec<&[f64]> = coordinates.chunks_exact(space.dimension).take(samples.times.len()).collect();
    if space.parts[0].is_flat() || logs.iter().all(|log| norm(log) < SAFE_RADIUS) {
        return false;
    }
    let steps: Vec<Pair> = samples.points.windows(2).map(|pair| (pair[0], pair[1])).collect();
    let lengths = space.distances(&steps);
    // The 1e-9 keeps rounding error from counting as a jump where a step has length 0.
    logs.windows(2).zip(lengths).any(|(pair, length)| norm(&difference(pair[0], pair[1])) > STRETCH * length + 1e-9)
}

/// Fits `count` control points to the unrolled path by least squares, and maps each back to the manifold from the
/// observation nearest to it in time. Control point `i` is taken to be at time `i / (count − 1)`.
fn unrolled_start(space: &Space, samples: &Samples, count: usize) -> Vec<f64> {
    let dimension = space.dimension;
    let rows = samples.times.len();
    let points = samples.points.concat();
    // `Unrolled` takes the vertices (knots) of a path, and points to unroll with it. Here both are the observations.
    // `unrolled.knots` are their unrolled positions.
    let unrolled = Unrolled::new(space, &points, &points);
    let design_transposed =
        Matrix::from_vec(count, rows, samples.times.iter().flat_map(|&time| bernstein(count, time)).collect());
    let unrolled_points = Matrix::from_column_slice(dimension, rows, &unrolled.knots);
    let gram = &design_transposed * design_transposed.transpose();
    let right_side = design_transposed * unrolled_points.transpose();
    let flat_controls = linalg::solve(&gram, &right_side).transpose();

    let mut control_points = Vec::new();
    for (i, target) in flat_controls.as_slice().chunks_exact(dimension).enumerate() {
        let control_time = i as f64 / (count - 1) as f64;
        let time_gap = |row: usize| (samples.times[row] - control_time).abs();
        let nearest = (0..rows).min_by(|&a, &b| time_gap(a).total_cmp(&time_gap(b))).unwrap_or(0);
        let offset = difference(target, &unrolled.knots[nearest * dimension..][..dimension]);
        // `lifted_at` maps the offset from the plane of the development to the tangent space at that observation.
        control_points.extend(space.points_around(samples.points[nearest], &unrolled.lifted_at(nearest, &offset)));
    }
    control_points
}

/// Fits `count` control points, starting from the fit to the unrolled path.
pub(crate) fn fit(
    space: &Space,
    samples: &Samples,
    count: usize,
    solver_options: &SolverOptions,
    runtime: &Runtime,
) -> Result<Fitted> {
    // `problem` also returns the scale by which it divides Euclidean data. That is 1 here, because only a series on a
    // curved manifold can wind.
    let (mut problem, _) = problem(space, &[samples], count);
    // The problem is posed after an isometry that moves the anchor to a fixed origin, if the manifold has one. `carry`
    // applies that isometry, or its inverse, by keeping each point's normal coordinates.
    let anchor = anchor(samples);
    let origin = problem.anchor(0).to_vec();
    let carry =
        |from: &[f64], to: &[f64], points: &[f64]| space.points_around(to, &space.coordinates_around(from, points));

    // The unknowns are normal coordinates around base points. The start supplies those, so the solver begins at 0.
    let start = carry(anchor, &origin, &unrolled_start(space, samples, count));
    let bases = BasePoints::without_linearisation(space, start);
    problem.bases = Some(&bases);
    problem.starts_at_bases = true;
    // There is no prior, but its mean is in the same coordinates as the unknowns, so it is reset to the start.
    problem.means.fill(0.0);

    let solution = runtime.solve(&problem, solver_options)?;
    // Apply the exponential map at each base point to its unknowns, and then undo the isometry.
    let around_origin = space.points(&space.zipped(&bases.points, &solution.unknowns));
    let control_points = carry(&origin, anchor, &around_origin);
    let value = runtime.misfits(&problem, &solution.unknowns)?[0];
    Ok(Fitted::new(&control_points, value, solution.outcomes[0]))
}
