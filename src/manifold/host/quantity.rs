//! What results speak of: each part, or all the rotations of one `rotvec` factor together.

use crate::manifold::kinds::several::Each;
use crate::manifold::{Kind, Part, Space};
use crate::util::linalg::{Panel, add_scaled};
use std::ops::Range;

/// Some parts that have one error and one radius: the mean of theirs.
pub(crate) struct Quantity<'a> {
    /// It has the quantity's name and unit.
    pub first: &'a Part,
    pub parts: Range<usize>,
}

impl Space {
    pub fn quantities(&self) -> impl Iterator<Item = Quantity<'_>> {
        let are_pooled = |a: &Part, b: &Part| {
            a.factor == b.factor
                && matches!(self.factors[a.factor].kind, Some(Kind::Several { each: Each::RotationVector, .. }))
        };
        let mut end = 0;
        self.parts.chunk_by(are_pooled).map(move |parts| {
            end += parts.len();
            Quantity { first: &parts[0], parts: end - parts.len()..end }
        })
    }

    pub fn quantity_count(&self) -> usize {
        self.quantities().count()
    }

    /// From a column per part to one per quantity.
    pub fn pooled(&self, by_part: Panel) -> Panel {
        if self.quantity_count() == self.parts.len() {
            return by_part;
        }
        let mut means = Panel::zeros(self.quantity_count(), by_part.rows());
        for (index, Quantity { parts, .. }) in self.quantities().enumerate() {
            parts.clone().for_each(|part| {
                add_scaled(means.column_mut(index), (parts.len() as f64).recip(), by_part.column(part))
            });
        }
        means
    }

    /// Each row's error in each quantity.
    pub fn errors(&self, points: &Panel, truths: &Panel) -> Panel {
        self.pooled(self.panel_distances(points, truths))
    }
}
