//! Builds the networks' input matrix, with a row per forecast origin. Its columns are:
//!
//! ```text
//! past velocities    by age (steps back), rotated so that the latest points along the first axis
//! activity           log speed, log change of velocity and missing history, per part
//! contexts           location, season and covariates, each followed by a flag for its absence
//! ```
//!
//! A *part* is a component of the manifold, and its *spread* is the size of its typical step. The velocity at an *age*
//! is the mean velocity over that many past steps. The *latest* velocity is the one at age 1. Densely sampled data also
//! have ages below 1.

use super::training::OptionalInput;
use crate::features::{Encoder, Features};
use crate::setting::Setting;
use crate::util::linalg::Panel;
use georidge_kernels::vectorised;

/// The most columns that the past velocities may take. A manifold of high dimension therefore gets fewer ages, but
/// the limit never removes the velocity over the last step or the next older one.
const MOST_MOTION_INPUTS: usize = 96;
/// The log speed, the log change of velocity, and the share of the history that is missing.
const INPUTS_PER_PART: usize = 3;
/// Inputs are clipped to plus or minus this value, so that the networks never extrapolate far.
const BOUND: f64 = 5.0;

/// How many past velocities are inputs, counted from the youngest.
fn age_count(setting: &Setting, encoder: &Encoder) -> usize {
    // The ages are sorted. `recent` counts those of at most 8 steps, and `last_step` is the index of the age 1. So the
    // first `last_step + 2` ages end with the one that follows the age 1.
    let ages = encoder.memory.recent();
    ages.min((MOST_MOTION_INPUTS / setting.space().dimension).max(encoder.memory.last_step() + 2))
}

/// The number of columns for the past velocities and the activity.
fn motion_width(setting: &Setting, encoder: &Encoder) -> usize {
    let space = setting.space();
    age_count(setting, encoder) * space.dimension + INPUTS_PER_PART * space.parts.len()
}

/// The number of columns of the input matrix.
pub(super) fn width(setting: &Setting, encoder: &Encoder) -> usize {
    // Each context takes one more column, for its flag.
    motion_width(setting, encoder) + encoder.contexts.iter().map(|context| context.width(setting) + 1).sum::<usize>()
}

/// The columns of each context and of its flag. Training hides contexts at random, so that the networks learn to
/// forecast without them.
pub(super) fn optional(setting: &Setting, encoder: &Encoder) -> Vec<OptionalInput> {
    let mut first = motion_width(setting, encoder);
    let mut optional = Vec::new();
    for context in &encoder.contexts {
        let flag = first + context.width(setting);
        optional.push(OptionalInput { values: first..flag, flag });
        first = flag + 1;
    }
    optional
}

/// The input matrix.
pub(super) fn of(features: &Features) -> Panel {
    let Features { setting, encoder, motion, .. } = features;
    let space = setting.space();
    let mut inputs = ColumnWriter { panel: Panel::zeros(width(setting, encoder), features.rows()), filled: 0 };

    // The latest velocity is divided by half the spread. Every other velocity enters as its difference from the
    // latest, divided by the median size of such differences in training.
    for (age_index, velocity) in motion.velocities[..age_count(setting, encoder)].iter().enumerate() {
        let is_latest = age_index == encoder.memory.last_step();
        let mut vectors = velocity.clone();
        if !is_latest {
            vectors.add(-1.0, motion.latest());
        }
        // Rotate the vectors into the frame whose first axis is the heading, the direction of the latest velocity.
        features.headings.turn(&mut vectors);
        for (index, part) in space.parts.iter().enumerate() {
            // `paces` holds the training statistics of each part's speed. `median_change` is stored as a logarithm, and
            // is relative to the spread.
            let unit = if is_latest { 0.5 } else { encoder.paces[index].median_change.exp() };
            let gain = (unit * encoder.spreads[index]).recip();
            for k in part.tangent.clone() {
                inputs.push(vectors.column(k), |x| compressed(gain * x));
            }
        }
    }
    for part in 0..space.parts.len() {
        // Standardise roughly: both logarithms have a mean near −1 and a deviation near 2.
        inputs.push(motion.log_speeds.column(part), |log| (log + 1.0) / 2.0);
        inputs.push(motion.log_changes.column(part), |log| (log + 1.0) / 2.0);
        inputs.push(motion.missing.column(part), |share| 2.0 * share);
    }
    for context in &features.contexts {
        for k in 0..context.values.width() {
            inputs.push(context.values.column(k), |value| value);
        }
        // `trust` runs from 1 for a known context to 0 for a missing one, so this is the flag for absence.
        inputs.push(&context.trust, |trust| 1.0 - trust);
    }
    inputs.panel
}

/// A matrix whose columns are written one after another.
struct ColumnWriter {
    panel: Panel,
    filled: usize,
}

impl ColumnWriter {
    /// Writes the next column: `transform` of each number, clipped to the bound.
    #[inline(always)]
    fn push(&mut self, numbers: &[f64], transform: impl Fn(f64) -> f64) {
        let column = self.panel.column_mut(self.filled);
        self.filled += 1;
        // `vectorised` lets the loop use the processor's SIMD instructions, provided that the closure is inlined.
        vectorised(
            #[inline(always)]
            || {
                for (input, &number) in column.iter_mut().zip(numbers) {
                    *input = transform(number).clamp(-BOUND, BOUND);
                }
            },
        );
    }
}

/// The signed Box-Cox transform `sign(x) · 4 ((1 + |x|)^¼ − 1)`. It leaves the many small changes of velocity
/// almost as they are, and shrinks the few large ones.
#[inline(always)]
fn compressed(x: f64) -> f64 {
    f64::from(4.0 * ((1.0 + x.abs() as f32).sqrt().sqrt() - 1.0)).copysign(x)
}
