//! Looks for a jump of the frame along a geodesic.

use crate::manifold::Space;
use crate::util::linalg::{difference, norm, scaled, worse};

/// Pieces per round. The number is even, so the first round samples the start itself.
const PIECES: usize = 32;
/// These leave an interval of about 1e-7 of the walk.
const ROUNDS: usize = 5;

/// The sharpest change of the frame on a walk.
pub(super) struct Jump {
    /// Relative to the frame's own length.
    pub size: f64,
    /// From the walk's start.
    pub distance: f64,
}

/// Walks both ways from `start` by the components `walk`, and closes in on the piece over which
/// the frame changes most. A smooth change vanishes on the way, and a jump keeps its size.
pub(super) fn largest_jump(space: &Space, start: &[f64], walk: &[f64]) -> Jump {
    let manifold = &space.factors[0].manifold;
    let (mut first, mut last, mut size) = (-1.0, 1.0, 0.0);
    for _ in 0..ROUNDS {
        let times: Vec<f64> = (0..=PIECES).map(|k| first + (last - first) * k as f64 / PIECES as f64).collect();
        let steps: Vec<f64> = times.iter().flat_map(|&time| scaled(walk, time)).collect();
        let entries = manifold.frames(space.points_around(start, &steps).chunks_exact(space.size));
        let frames: Vec<&[f64]> = entries.chunks_exact(space.dimension * space.size).collect();
        size = -1.0;
        for piece in 0..PIECES {
            let change = worse(norm(&difference(frames[piece + 1], frames[piece])) / norm(frames[piece]), 0.0);
            if change > size {
                (first, last, size) = (times[piece], times[piece + 1], change);
            }
        }
    }
    Jump { size, distance: first.abs() * norm(walk) }
}
