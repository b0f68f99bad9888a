//! Searches for a discontinuity of a manifold's frame (its orthonormal tangent basis) along a geodesic.
//!
//! The geodesic is divided into intervals, and the one over which the frame changes most is divided again. A smooth
//! change shrinks with the interval, while a jump keeps its size.

use crate::manifold::Space;
use crate::util::linalg::{difference, norm, scaled};
use crate::util::statistics::worse;

/// The intervals in each round. The number is even, so that the first round samples the start itself.
const INTERVALS: usize = 32;
/// The rounds of subdivision. The last interval is about 1e-7 times as long as `walk`.
const ROUNDS: usize = 5;

/// The largest change of the frame over an interval of the last round.
pub(super) struct Jump {
    /// The norm of the change, relative to the norm of the frame.
    pub size: f64,
    /// The distance of the interval from the start.
    pub distance: f64,
}

/// Searches the geodesic `Exp_start(t walk)` for `t` from −1 to 1.
pub(super) fn largest_jump(space: &Space, start: &[f64], walk: &[f64]) -> Jump {
    let manifold = &space.factors[0].manifold;
    let (mut first, mut last) = (-1.0, 1.0);
    let mut size = 0.0;
    for _ in 0..ROUNDS {
        let times: Vec<f64> = (0..=INTERVALS).map(|k| first + (last - first) * k as f64 / INTERVALS as f64).collect();
        let steps: Vec<f64> = times.iter().flat_map(|&time| scaled(walk, time)).collect();
        let entries = manifold.frames(space.points_around(start, &steps).chunks_exact(space.size));
        let frames: Vec<&[f64]> = entries.chunks_exact(space.dimension * space.size).collect();

        // Any interval beats this, so every round narrows the search.
        size = -1.0;
        for interval in 0..INTERVALS {
            // `worse` turns NaN into infinity, so an undefined frame counts as a jump.
            let change = worse(norm(&difference(frames[interval + 1], frames[interval])) / norm(frames[interval]), 0.0);
            if change > size {
                (first, last) = (times[interval], times[interval + 1]);
                size = change;
            }
        }
    }
    Jump { size, distance: first.abs() * norm(walk) }
}
