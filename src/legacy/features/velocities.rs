//! Each row's past velocities, with summaries of its speed and of how much its velocity varies.
//!
//! A *row* stands for one forecast. It has one mean velocity per *block*, an interval of the past. A missing velocity
//! is copied from the known block nearest in age, or is 0 if there is none, unless the model treats each part
//! separately. It is not imputed from location or covariates, which may lie outside the training data. A *part* is a
//! component of the manifold, and its *spread* is the size of its typical step. A block's *age* is its mean number of
//! steps before the last observation.

use super::Features;
use super::layout::Block;
use crate::util::linalg::Panel;

/// The log of a speed `s`, measured in spreads, is taken as `ln √(s² + SPEED_FLOOR²)`, which is finite for a series
/// at rest.
const SPEED_FLOOR: f64 = 0.01;

pub(crate) struct Velocities {
    /// The mean velocities of each block, in the order of the layout's blocks and in the data's unit per step.
    pub of_blocks: Vec<Panel>,
    /// The velocity over the last step; 0 if there is no block.
    pub latest: Panel,
    /// A column per part: the share of the observed blocks that are missing. A block is *observed* if it is read from
    /// the observations, and not from a curve that was fitted to them.
    pub missing: Panel,
    /// A column per part: the log of the latest speed, in spreads.
    pub log_speeds: Panel,
    /// A column per part: the log of the root mean square difference between the observed blocks' velocities and the
    /// latest velocity, in spreads.
    pub log_changes: Panel,
}

impl Velocities {
    pub(super) fn new(features: &Features) -> Self {
        let Features { space, layout, .. } = features;
        let blocks = &layout.blocks;
        let mut of_blocks: Vec<Panel> = blocks.iter().map(|block| features.velocity(block)).collect();
        // Leave out the blocks that come from a fitted curve.
        let observed: Vec<usize> = (0..blocks.len()).filter(|&block| blocks[block].is_observed()).collect();

        let mut missing = Panel::zeros(space.parts.len(), features.rows());
        // Each entry of `features.gaps` is a group of rows that lack the same features.
        for gaps in features.gaps.iter().filter(|gaps| gaps.known.contains(&false)) {
            for (index, part) in space.parts.iter().enumerate() {
                // A part's columns in a block are known or missing together, so the first of them decides.
                let is_known = |block: usize| gaps.known[blocks[block].of(part).start];
                let known: Vec<usize> = observed.iter().copied().filter(|&block| is_known(block)).collect();
                let share = (observed.len() - known.len()) as f64 / observed.len().max(1) as f64;
                for &row in &gaps.rows {
                    missing.column_mut(index)[row] = share;
                }

                // A model that treats each part separately has already imputed its missing blocks from the known
                // blocks alone, so nothing needs to be copied.
                if layout.is_by_part {
                    continue;
                }
                for block in (0..blocks.len()).filter(|&block| !is_known(block)) {
                    let donor = donor(blocks, block, &known);
                    for k in part.tangent.clone() {
                        for &row in &gaps.rows {
                            of_blocks[block].column_mut(k)[row] =
                                donor.map_or(0.0, |donor| of_blocks[donor].column(k)[row]);
                        }
                    }
                }
            }
        }

        let at_rest = Panel::zeros(space.dimension, features.rows());
        // `latest_blocks` begins with the youngest observed block that reaches at least one step back. Its first column
        // identifies it among the blocks.
        let latest = match layout.latest_blocks().first() {
            Some(youngest) => {
                let position = blocks.iter().position(|block| block.first == youngest.first);
                of_blocks[position.expect("the block is in the layout")].clone()
            }
            None => at_rest.clone(),
        };
        let observed_velocities: Vec<&Panel> = observed.iter().map(|&block| &of_blocks[block]).collect();
        let log_speeds = log_distances(features, &latest, &[&at_rest]);
        let log_changes = log_distances(features, &latest, &observed_velocities);
        Self { of_blocks, latest, missing, log_speeds, log_changes }
    }

    /// Whether every block of observations is missing for a row's part.
    pub fn lacks_history(&self, row: usize, part: usize) -> bool {
        self.missing.column(part)[row] == 1.0
    }
}

/// The `known` block that stands in for the block `missing`: the nearest in log age. One kind of block holds the offset
/// from the last observation to a smoothed position. That is not a motion, and has no donor.
fn donor(blocks: &[Block], missing: usize, known: &[usize]) -> Option<usize> {
    if !blocks[missing].is_motion() {
        return None;
    }
    let distance = |other: usize| (blocks[other].age() / blocks[missing].age()).ln().abs();
    known.iter().copied().min_by(|&a, &b| distance(a).total_cmp(&distance(b)))
}

/// Per part, the log of the root mean square difference between `velocity` and the `others`, in spreads. The mean runs
/// over the `others` and over the part's coordinates.
fn log_distances(features: &Features, velocity: &Panel, others: &[&Panel]) -> Panel {
    let mut logs = Panel::zeros(features.space.parts.len(), features.rows());
    for (index, (part, spread)) in features.space.parts.iter().zip(&features.encoder.spreads).enumerate() {
        let squares = logs.column_mut(index);
        for k in part.tangent.clone() {
            for other in others {
                for ((square, a), b) in squares.iter_mut().zip(velocity.column(k)).zip(other.column(k)) {
                    *square += (a - b) * (a - b);
                }
            }
        }

        let unit = spread * spread * (part.tangent.len() * others.len().max(1)) as f64;
        for square in squares {
            let mean_square = *square / unit + SPEED_FLOOR * SPEED_FLOOR;
            *square = 0.5 * f64::from((mean_square as f32).ln());
        }
    }
    logs
}

#[cfg(test)]
mod tests {
    use crate::legacy::features::Recipe;
    use crate::testing::{Fixture, assert_close};

    #[test]
    fn a_missing_velocity_is_copied_from_the_nearest_age_or_is_zero() {
        Fixture::flat(vec![vec![5.0, 6.0, 9.0, 9.0, 9.0]]).with_features(&Recipe::window(3), |features| {
            let velocities = features.velocities();
            let of_row = |row: usize| velocities.of_blocks.iter().map(|block| block.column(0)[row]).collect::<Vec<_>>();
            // The blocks have the ages 3, 2 and 1. Row 0 has no past. Row 2 has the velocities (9 − 5) / 2 at age 2
            // and 9 − 6 at age 1, and age 3 copies age 2.
            assert_close(&[of_row(0), of_row(2)].concat(), &[0.0, 0.0, 0.0, 2.0, 2.0, 3.0], 1e-9);
            assert!(velocities.lacks_history(0, 0) && !velocities.lacks_history(1, 0));
        });
    }
}
