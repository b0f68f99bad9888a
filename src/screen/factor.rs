//! The speed limits of one factor (a group of columns that is screened on its own), and the speeds they apply to.
//!
//! A factor has one limit for each of its *parts*, such as the position and the rotation of a pose. Speeds are geodesic
//! distances per typical time between observations: `speed = distance / max(1, elapsed time / spacing)`.
//!
//! A [`Track`] holds one factor's observations in one series. Times are integers, counted in *ticks*.

use super::track::Track;
use crate::manifold::Space;
use crate::util::linalg::Panel;

pub(super) struct FactorScreen {
    /// The index of the factor in the whole space.
    pub factor: usize,
    /// The space of this factor alone.
    pub space: Space,
    /// For each part, the highest plausible speed; `None` if the part is not screened.
    pub limits: Vec<Option<f64>>,
    /// The median time between observations, in ticks.
    pub spacing: f64,
    /// Whether the screen recognises two more patterns: an abrupt but lasting change of velocity, and a run of one
    /// repeated value.
    pub recognises_runs: bool,
}

impl FactorScreen {
    pub fn without_limits(space: &Space, factor: usize, spacing: f64) -> Self {
        let space = space.only(factor);
        Self { factor, limits: vec![None; space.parts.len()], space, spacing, recognises_runs: true }
    }

    /// Whether an exactly repeated value suggests a stuck sensor or a placeholder. It does so only if the factor has at
    /// least two columns. In a single column, repeats are often real, such as the zeros of an on/off series.
    pub fn suspects_repeats(&self) -> bool {
        self.recognises_runs && self.space.width() >= 2
    }

    pub fn exceeds_limit(&self, part: usize, speed: f64) -> bool {
        self.limits[part].is_some_and(|limit| speed > limit)
    }

    pub fn speed(&self, distance: f64, ticks: i128) -> f64 {
        distance / (ticks as f64 / self.spacing).max(1.0)
    }

    /// The speed at which each observation is reached from the one before it. The result has a column per part and a
    /// row per observation, with the tracks one after another. The first observation of each track has the speed NaN.
    pub fn speeds(&self, tracks: &[Track]) -> Panel {
        let points = Track::points(tracks, self.space.size);
        // The distance from each point to the one before it. By the formula above, this is already the speed, unless
        // the elapsed time is longer than `spacing`.
        let mut speeds = self.space.panel_distances(&points.shifted(-1), &points);
        let usual_ticks = self.spacing as i128;
        for part in 0..self.space.parts.len() {
            let mut column = speeds.column_mut(part).iter_mut();
            for track in tracks {
                for (position, entry) in (0..track.len()).zip(&mut column) {
                    if position == 0 {
                        *entry = f64::NAN;
                    } else if track.ticks_between(position - 1, position) > usual_ticks {
                        *entry = self.speed(*entry, track.ticks_between(position - 1, position));
                    }
                }
            }
        }
        speeds
    }
}
