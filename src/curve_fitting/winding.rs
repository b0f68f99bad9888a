//! A second start for a series that winds around the manifold, as a steady spin does.
//!
//! Its logarithms at one anchor jump where it crosses that anchor's cut locus, so a flat fit to them is far off. The
//! unrolled path has no such jump. The flat fit to that, rolled back, gives the control points to start from.

use super::{Fitted, anchor, problem};
use crate::Result;
use crate::Runtime;
use crate::manifold::{Pair, Space, Unrolled};
use crate::solve::Samples;
use crate::solve::bezier::bernstein;
use crate::solve::{Bases, SolverOptions};
use crate::util::linalg;
use crate::util::linalg::{Matrix, difference, norm};

/// No built-in manifold has a cut locus nearer than π/2.
const NEAR: f64 = 1.4;
/// A step crosses it, or passes close by, if its logarithms differ by three times its length.
const STRETCH: f64 = 3.0;

/// Whether a series crosses the cut locus of its anchor, at which it has these `coordinates`.
pub(crate) fn winds(space: &Space, samples: &Samples, coordinates: &[f64]) -> bool {
    let logs: Vec<&[f64]> = coordinates.chunks_exact(space.dimension).take(samples.times.len()).collect();
    if space.parts[0].is_flat() || logs.iter().all(|log| norm(log) < NEAR) {
        return false;
    }
    let steps: Vec<Pair> = samples.points.windows(2).map(|pair| (pair[0], pair[1])).collect();
    let lengths = space.distances(&steps);
    logs.windows(2).zip(lengths).any(|(pair, length)| norm(&difference(pair[0], pair[1])) > STRETCH * length + 1e-9)
}

/// The control points of the flat fit to the unrolled path, each rolled back at the observation nearest to its time.
fn unrolled_start(space: &Space, samples: &Samples, count: usize) -> Vec<f64> {
    let (dimension, rows, points) = (space.dimension, samples.times.len(), samples.points.concat());
    let unrolled = Unrolled::new(space, &points, &points);
    let basis = Matrix::from_vec(count, rows, samples.times.iter().flat_map(|&time| bernstein(count, time)).collect());
    let printed = Matrix::from_column_slice(dimension, rows, &unrolled.knots);
    let flat = linalg::solve(&(&basis * basis.transpose()), &(basis * printed.transpose())).transpose();

    let mut control_points = Vec::new();
    for (i, target) in flat.as_slice().chunks_exact(dimension).enumerate() {
        let lateness = |row: usize| (samples.times[row] - i as f64 / (count - 1) as f64).abs();
        let nearest = (0..rows).min_by(|&a, &b| lateness(a).total_cmp(&lateness(b))).unwrap_or(0);
        let offset = difference(target, &unrolled.knots[nearest * dimension..][..dimension]);
        control_points.extend(space.points_around(samples.points[nearest], &unrolled.lifted_at(nearest, &offset)));
    }
    control_points
}

/// The fit from the unrolled path.
pub(crate) fn fit(
    space: &Space,
    samples: &Samples,
    count: usize,
    solver_options: &SolverOptions,
    runtime: &Runtime,
) -> Result<Fitted> {
    let (mut problem, _) = problem(space, &[samples], count);
    // The problem lives in a copy of the space, in which the anchor has been moved.
    let (anchor, origin) = (anchor(samples), problem.anchor(0).to_vec());
    let carried =
        |from: &[f64], to: &[f64], points: &[f64]| space.points_around(to, &space.coordinates_around(from, points));
    let bases = Bases::for_starting(space, carried(anchor, &origin, &unrolled_start(space, samples, count)));
    problem.bases = Some(&bases);
    problem.starts_at_bases = true;
    problem.means.fill(0.0);

    let solution = runtime.solve(&problem, solver_options)?;
    let control_points = carried(&origin, anchor, &space.points(&space.zipped(&bases.points, &solution.unknowns)));
    Ok(Fitted::new(&control_points, runtime.misfits(&problem, &solution.unknowns)?[0], solution.outcomes[0]))
}
