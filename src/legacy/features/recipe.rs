//! The specification of the window forecaster's features: which lags and which other regressors it uses.
//!
//! An *age* is a number of steps before the last observation, the *cutoff*. A *block* is a group of features that
//! holds a displacement from the cutoff to the past. The *window* has one block for each age from 1 to `lag`. The
//! *memory* splits the older past into intervals of growing length, and has one block for each: the mean displacement
//! over the interval. A *part* is a component of the manifold.

use crate::manifold::{Part, Space};
use crate::util::limits;
use crate::util::macros::named_enum;
use serde::{Deserialize, Serialize};

/// The curve that a forecast fits to the window may have up to `lag + 2` control points: one for each age, one for the
/// cutoff and one for the forecast. So the limit on control points bounds the lag.
pub(crate) const MAX_LAG: usize = limits::CONTROL_POINTS - 2;
/// The oldest age of each interval of the memory. Intervals that end within the window are skipped, and the first of
/// the others begins where the window ends.
const MEMORY_ENDS: [usize; 5] = [2, 4, 8, 16, 32];
pub(crate) const MAX_MEMORY: usize = MEMORY_ENDS.len();
/// An interval whose oldest age is `end` is sampled every `end / SAMPLES_PER_END` steps, or every step if that is
/// less than 1. This bounds the cost of long intervals.
const SAMPLES_PER_END: usize = 8;
/// The oldest age of each interval when parts are modelled separately, which makes a longer and finer memory
/// affordable.
const LONG_MEMORY_ENDS: [usize; 12] = [1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64];
/// Each interval of [`LONG_MEMORY_ENDS`] is sampled at up to this many ages.
const SAMPLES_PER_INTERVAL: usize = 4;
/// Ages within the last step, for data that are denser than the step.
const FINE_AGES: [f64; 3] = [0.5, 0.25, 0.125];

named_enum! {
    /// Where a window's coordinates are taken.
    Anchoring, "anchoring" {
        /// At the last observation, so that the prior describes motion.
        Anchored = "anchored",
        /// At the middle of the training data, which suits growth towards a common form.
        Absolute = "absolute",
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Recipe {
    /// The steps of history in the window.
    pub lag: usize,
    pub anchoring: Anchoring,
    /// The most intervals that the memory has.
    pub memory: usize,
    /// Whether the motion within the last step is a feature.
    pub fine: bool,
    /// Whether the location is a feature.
    pub place: bool,
    /// Whether the time since the series began is a feature.
    pub age: bool,
    /// Whether the day of the year is a feature.
    pub season: bool,
    #[serde(default)]
    pub time_of_day: bool,
    /// Whether the time between the last two observations is a feature.
    #[serde(default)]
    pub spacing: bool,
    /// The longest gap between observations, in steps, that is interpolated. If it is `None`, as in model files of
    /// format version 1, each age takes the nearest observation within half a step.
    #[serde(default)]
    pub longest_gap: Option<f64>,
    /// If set, the current position and velocity are fitted to this many steps of history, and are features.
    #[serde(default)]
    pub fitted_span: Option<usize>,
    /// Whether the neural networks get each part's velocities relative to the direction of its latest velocity.
    #[serde(default)]
    pub heading: bool,
    /// Whether the parts are modelled separately, at a cost that is linear in the dimension. Each part then has [its
    /// own covariance](super::by_part) instead of a share in one joint Gaussian, and the blocks are those of
    /// `LONG_MEMORY_ENDS` instead of the window and `memory`.
    #[serde(default)]
    pub by_part: bool,
}

impl Recipe {
    /// The window alone, with no other feature.
    pub fn window(lag: usize) -> Self {
        Self {
            lag,
            anchoring: Anchoring::Anchored,
            memory: 0,
            fine: false,
            place: false,
            age: false,
            season: false,
            time_of_day: false,
            spacing: false,
            longest_gap: None,
            fitted_span: None,
            heading: false,
            by_part: false,
        }
    }

    /// The ages that each block averages. The memory comes first, then the ages within the last step, then the
    /// window from its oldest age.
    pub(super) fn block_ages(&self) -> Vec<Vec<f64>> {
        if self.by_part {
            let mut blocks = Vec::new();
            // An interval holds the ages above `start`, up to and including `end`.
            let mut start = 0;
            for end in LONG_MEMORY_ENDS {
                let stride = ((end - start) / SAMPLES_PER_INTERVAL).max(1);
                blocks.push((start + stride..=end).step_by(stride).map(|age| age as f64).collect());
                start = end;
            }
            return blocks;
        }
        let mut blocks: Vec<Vec<f64>> = Vec::new();
        let mut start = self.lag;
        // With a lag of 0, the first interval would average the ages 1 and 2. A block is known only if all its ages
        // are, so a series of two observations would have no known block. The last step therefore gets its own block.
        // Files of format version 1, which have no `longest_gap`, lack this block.
        if self.lag == 0 && self.memory > 0 && self.longest_gap.is_some() {
            blocks.push(vec![1.0]);
            start = 1;
        }
        for &end in MEMORY_ENDS.iter().filter(|&&end| end > self.lag).take(self.memory) {
            let stride = (end / SAMPLES_PER_END).max(1);
            blocks.push((start + 1..=end).filter(|age| age.is_multiple_of(stride)).map(|age| age as f64).collect());
            start = end;
        }
        if self.fine {
            blocks.extend(FINE_AGES.map(|age| vec![age]));
        }
        blocks.extend((1..=self.lag).rev().map(|age| vec![age as f64]));
        blocks
    }

    /// Every age, in steps before the cutoff, at which the series is looked up.
    pub fn ages(&self) -> Vec<f64> {
        self.block_ages().concat()
    }

    /// Whether a part's location is a feature. Normally the manifold says whether location matters on it. When parts
    /// are modelled separately, as a skeleton's joints are, their locations together describe the pose, so they are
    /// used on any manifold.
    pub fn has_place(&self, space: &Space, part: &Part) -> bool {
        self.place && (self.by_part || space.factors[part.factor].manifold.place_matters())
    }

    /// The names of the optional features that are used, as messages give them.
    pub fn context(&self) -> Vec<&'static str> {
        let kinds = [
            (self.place, "place"),
            (self.age, "age"),
            (self.season, "day of year"),
            (self.time_of_day, "time of day"),
            (self.spacing, "spacing"),
            (self.fine, "motion within the last step"),
            (self.fitted_span.is_some(), "fitted motion"),
            (self.heading, "heading"),
        ];
        kinds.into_iter().filter(|(used, _)| *used).map(|(_, name)| name).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn memory_begins_where_the_window_ends() {
        let recipe = Recipe { memory: 3, ..Recipe::window(3) };
        let expected: [&[f64]; 6] = [&[4.0], &[5.0, 6.0, 7.0, 8.0], &[10.0, 12.0, 14.0, 16.0], &[3.0], &[2.0], &[1.0]];
        assert_eq!(recipe.block_ages(), expected);
    }

    #[test]
    fn memory_without_a_window_keeps_the_last_step_apart() {
        let recipe = Recipe { memory: 2, longest_gap: Some(4.0), ..Recipe::window(0) };
        let expected: [&[f64]; 3] = [&[1.0], &[2.0], &[3.0, 4.0]];
        assert_eq!(recipe.block_ages(), expected);
    }
}
