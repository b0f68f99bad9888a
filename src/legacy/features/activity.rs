//! How fast a series moves and how sharply it bends, which is what makes errors large.

use super::layout::Block;
use super::{Features, Layout};
use crate::manifold::Space;
use crate::util::linalg::Panel;

/// In squared spreads. It keeps the logarithm finite for a series at rest.
const REST: f64 = 0.01;

impl Layout {
    /// The two youngest blocks that are at least a step old.
    pub(super) fn latest_blocks(&self) -> Vec<&Block> {
        let mut blocks: Vec<&Block> =
            self.blocks.iter().filter(|block| block.is_observed() && block.age() >= 1.0).collect();
        blocks.sort_by(|a, b| a.age().total_cmp(&b.age()));
        blocks.truncate(2);
        blocks
    }

    /// The columns of [`Features::activity`].
    pub fn activity_size(&self, space: &Space) -> usize {
        self.latest_blocks().len() * space.parts.len()
    }
}

impl Features<'_> {
    /// Per part, the logarithms of the latest speed and of the change of velocity before it, in
    /// spreads. A short window gives only the first, or neither.
    pub fn activity(&self) -> Panel {
        let velocities: Vec<Panel> =
            self.layout.latest_blocks().into_iter().map(|block| self.velocity(block)).collect();
        let mut activity = Panel::zeros(velocities.len() * self.space.parts.len(), self.rows());
        for (index, (part, spread)) in self.space.parts.iter().zip(&self.encoder.spreads).enumerate() {
            for (order, velocity) in velocities.iter().enumerate() {
                let squares = activity.column_mut(index * velocities.len() + order);
                let subtracted = if order == 0 { 0.0 } else { 1.0 };
                for k in part.tangent.clone() {
                    for ((square, own), latest) in
                        squares.iter_mut().zip(velocity.column(k)).zip(velocities[0].column(k))
                    {
                        *square += ((own - subtracted * latest) / spread).powi(2);
                    }
                }
                for square in squares {
                    *square = 0.5 * f64::from(((*square / part.tangent.len() as f64 + REST) as f32).ln());
                }
            }
        }
        activity
    }
}
