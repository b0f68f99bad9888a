//! The motion of each row with no help from the context, which may be unfamiliar.

use super::Features;
use crate::manifold::Part;
use crate::util::linalg::Panel;

/// In spreads. It keeps logarithms finite for a series at rest.
const REST: f64 = 0.01;

/// A block that is not known takes the velocity of the nearest one that is, or else 0. A covariance by
/// part has filled it already, and from the motion alone.
pub(crate) struct Velocities {
    /// One for each block of the layout, as [`Features::velocity`] gives them.
    pub of_blocks: Vec<Panel>,
    /// Over the last step, as drift has it; 0 without any block.
    pub latest: Panel,
    /// A column per part: the share of the observed blocks that are not known.
    pub missing: Panel,
    /// A column per part: the log of the latest speed, in spreads.
    pub log_speeds: Panel,
    /// A column per part: the log of how far the other velocities are from the latest, in spreads.
    pub log_changes: Panel,
}

impl Velocities {
    pub(super) fn new(features: &Features) -> Self {
        let (space, blocks, rows) = (features.space, &features.layout.blocks, features.rows());
        let mut of_blocks: Vec<Panel> = blocks.iter().map(|block| features.velocity(block)).collect();
        let observed: Vec<usize> = (0..blocks.len()).filter(|&block| blocks[block].is_observed()).collect();
        let mut missing = Panel::zeros(space.parts.len(), rows);
        for gaps in features.gaps.iter().filter(|gaps| gaps.known.contains(&false)) {
            for (index, part) in space.parts.iter().enumerate() {
                let is_known = |block: usize| gaps.known[blocks[block].of(part).start];
                for block in (0..blocks.len()).filter(|&block| !is_known(block) && !features.layout.is_by_part) {
                    let distance = |other: usize| (blocks[other].age() / blocks[block].age()).ln().abs();
                    let sources = observed.iter().copied().filter(|&other| is_known(other));
                    let source = sources.min_by(|&a, &b| distance(a).total_cmp(&distance(b)));
                    let source = source.filter(|_| blocks[block].is_motion());
                    for k in part.tangent.clone() {
                        for &row in &gaps.rows {
                            of_blocks[block].column_mut(k)[row] =
                                source.map_or(0.0, |source| of_blocks[source].column(k)[row]);
                        }
                    }
                }
                let share =
                    observed.iter().filter(|&&block| !is_known(block)).count() as f64 / observed.len().max(1) as f64;
                gaps.rows.iter().for_each(|&row| missing.column_mut(index)[row] = share);
            }
        }

        let at_rest = Panel::zeros(space.dimension, rows);
        let youngest = features
            .layout
            .latest_blocks()
            .first()
            .and_then(|latest| blocks.iter().position(|block| block.first == latest.first));
        let latest = youngest.map_or(&at_rest, |block| &of_blocks[block]).clone();
        let others: Vec<&Panel> = observed.iter().map(|&block| &of_blocks[block]).collect();
        let log_speeds = log_distances(features, &latest, &[&at_rest]);
        Self { log_speeds, log_changes: log_distances(features, &latest, &others), of_blocks, latest, missing }
    }

    /// Whether nothing is known of how a row's part moves, though the recipe asks for it.
    pub fn is_blind(&self, row: usize, part: usize) -> bool {
        self.missing.column(part)[row] == 1.0
    }
}

/// Per part, the log of the root mean square distance from `velocity` to some `others`.
fn log_distances(features: &Features, velocity: &Panel, others: &[&Panel]) -> Panel {
    let mut logs = Panel::zeros(features.space.parts.len(), features.rows());
    for (index, (Part { tangent, .. }, spread)) in
        features.space.parts.iter().zip(&features.encoder.spreads).enumerate()
    {
        let squares = logs.column_mut(index);
        for (k, other) in tangent.clone().flat_map(|k| others.iter().map(move |other| (k, other))) {
            for ((square, own), other) in squares.iter_mut().zip(velocity.column(k)).zip(other.column(k)) {
                *square += (own - other) * (own - other);
            }
        }
        let unit = spread * spread * (tangent.len() * others.len().max(1)) as f64;
        squares.iter_mut().for_each(|square| *square = 0.5 * f64::from(((*square / unit + REST * REST) as f32).ln()));
    }
    logs
}

#[cfg(test)]
mod tests {
    use crate::legacy::features::Recipe;
    use crate::testing::{Fixture, assert_close};

    #[test]
    fn a_short_history_lends_its_oldest_velocity_and_none_gives_rest() {
        Fixture::flat(vec![vec![5.0, 6.0, 9.0, 9.0, 9.0]]).with_features(&Recipe::window(3), |features| {
            let velocities = features.velocities();
            let of_row = |row: usize| velocities.of_blocks.iter().map(|block| block.column(0)[row]).collect::<Vec<_>>();
            assert_close(&[of_row(0), of_row(2)].concat(), &[0.0, 0.0, 0.0, 2.0, 2.0, 3.0], 1e-9);
            assert!(velocities.is_blind(0, 0) && !velocities.is_blind(1, 0));
        });
    }
}
