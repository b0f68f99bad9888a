//! Searches for a discontinuity of a manifold's frame (its orthonormal tangent basis) along a geodesic.
//!
//! The geodesic is divided into intervals, and the one over which the frame changes most is divided again. A smooth
//! change shrinks with the interval, while a jump keeps its size.

use crate::manifold::Space;
use crate::util::linalg::{difference, norm, scaled};
use crate::util::statistics::worse;

/// The number of intervals in each round. The number is even, so that the first round samples the geodesic's midpoint
/// `start`.
const INTERVALS: usize = 32;
/// The number of rounds of subdivision. The last interval is `32⁻⁵ ≈ 3e-8` of the geodesic's length.
const ROUNDS: usize = 5;

/// The largest change of the frame over an interval of the last round.
pub(super) struct Jump {
    /// The norm of the change, relative to the norm of the frame.
    pub size: f64,
    /// The distance of the interval from the point `start`.
    pub distance: f64,
}

/// Searches the geodesic `Exp_start(t walk)` for `t` from −1 to 1. `walk` is a tangent vector, as components in the
/// frame at `start`, and `space` must be a single manifold.
pub(super) fn largest_jump(space: &Space, start: &[f64], walk: &[f64]) -> Jump {
    let manifold = &space.factors[0].manifold;
    let (mut first, mut last) = (-1.0, 1.0);
    let mut size = 0.0;
    for _ in 0..ROUNDS {
        let times: Vec<f64> = (0..=INTERVALS).map(|k| first + (last - first) * k as f64 / INTERVALS as f64).collect();
        let steps: Vec<f64> = times.iter().flat_map(|&time| scaled(walk, time)).collect();
        let entries = manifold.frames(space.points_around(start, &steps).chunks_exact(space.size));
        let frames: Vec<&[f64]> = entries.chunks_exact(space.dimension * space.size).collect();

        // Every change is larger than −1, so each round selects an interval, even if the frame is constant.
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
