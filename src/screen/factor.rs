//! The speed limits of one factor (a group of columns that is screened on its own), and the speeds they apply to.
//!
//! A factor has one limit for each of its *parts*, such as the position and the rotation of a pose. Speeds are geodesic
//! distances per typical time between observations: `speed = distance / max(1, elapsed time / spacing)`.

use super::track::Track;
use crate::manifold::Space;
use crate::util::linalg::Panel;

pub(super) struct FactorScreen {
    pub factor: usize,
    /// The space of this factor alone.
    pub space: Space,
    /// For each part, the highest plausible speed; `None` if the part is not screened.
    pub limits: Vec<Option<f64>>,
    /// The median time between observations, in ticks.
    pub spacing: f64,
    /// Whether abrupt changes of velocity and runs of a repeated value are recognised.
    pub recognises_runs: bool,
}

impl FactorScreen {
    pub fn without_limits(space: &Space, factor: usize, spacing: f64) -> Self {
        let space = space.only(factor);
        Self { factor, limits: vec![None; space.parts.len()], space, spacing, recognises_runs: true }
    }

    /// Whether an exactly repeated value suggests a stuck sensor or a placeholder. In a single column, repeats are
    /// often real, as the zeros of an on/off series are.
    pub fn suspects_repeats(&self) -> bool {
        self.recognises_runs && self.space.width() >= 2
    }

    pub fn exceeds_limit(&self, part: usize, speed: f64) -> bool {
        self.limits[part].is_some_and(|limit| speed > limit)
    }

    pub fn speed(&self, distance: f64, ticks: i128) -> f64 {
        distance / (ticks as f64 / self.spacing).max(1.0)
    }

    /// The speed of the step to each observation, with a column per part and the tracks' rows one after another.
    /// The first observation of a track has NaN.
    pub fn speeds(&self, tracks: &[Track]) -> Panel {
        let points = Track::points(tracks, self.space.size);
        // These distances are already the speeds, except after a longer gap than usual.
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
