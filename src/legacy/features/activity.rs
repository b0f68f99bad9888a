//! The *activity* of a series: the logs of its speed and of its change of velocity. They are the regressors for the
//! size of the forecast error.
//!
//! Both are computed for each component (*part*) of the manifold, in units of its typical step (*spread*). They
//! come from the two latest *blocks*, the features that hold past displacements.

use super::layout::Block;
use super::{FeatureLayout, Features};
use crate::manifold::Space;
use crate::util::linalg::Panel;

/// Added to a mean square, to keep its logarithm finite for a series at rest.
const SQUARE_FLOOR: f64 = 0.01;

impl FeatureLayout {
    /// The two most recent blocks among those that are read from the observations (not from a smoothing fit) and
    /// reach at least one step back. There may be fewer than two.
    pub(super) fn latest_blocks(&self) -> Vec<&Block> {
        let mut blocks: Vec<&Block> =
            self.blocks.iter().filter(|block| block.is_observed() && block.age() >= 1.0).collect();
        blocks.sort_by(|a, b| a.age().total_cmp(&b.age()));
        blocks.truncate(2);
        blocks
    }

    /// The number of columns of [`Features::activity`].
    pub fn activity_size(&self, space: &Space) -> usize {
        self.latest_blocks().len() * space.parts.len()
    }
}

impl Features<'_> {
    /// For each part, the log speed and then the log change of velocity. With one block there is only the speed,
    /// and with none there are no columns.
    pub fn activity(&self) -> Panel {
        let velocities: Vec<Panel> =
            self.layout.latest_blocks().into_iter().map(|block| self.velocity(block)).collect();
        let mut activity = Panel::zeros(velocities.len() * self.space.parts.len(), self.rows());
        for (index, (part, spread)) in self.space.parts.iter().zip(&self.encoder.spreads).enumerate() {
            for (age_index, velocity) in velocities.iter().enumerate() {
                let squares = activity.column_mut(index * velocities.len() + age_index);

                // The first column measures the latest velocity itself, which gives the speed. The second measures
                // the older velocity minus the latest, which gives the change.
                let subtracted = if age_index == 0 { 0.0 } else { 1.0 };
                for k in part.tangent.clone() {
                    for ((square, value), latest) in
                        squares.iter_mut().zip(velocity.column(k)).zip(velocities[0].column(k))
                    {
                        *square += ((value - subtracted * latest) / spread).powi(2);
                    }
                }
                for square in squares {
                    let mean_square = *square / part.tangent.len() as f64 + SQUARE_FLOOR;
                    *square = 0.5 * f64::from((mean_square as f32).ln());
                }
            }
        }
        activity
    }
}
