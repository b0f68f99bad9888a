//! Groups the parts of a product manifold into *quantities*, for which errors are reported.
//!
//! A *part* is one of the manifolds in the product, and is usually a quantity of its own. The exception is a factor
//! (a group of columns that the user names together) of the kind `rotvec` with several rotations, such as the
//! joints of a skeleton. Each rotation is a part, but together they are one quantity, whose error is the mean of
//! their errors.

use crate::manifold::kinds::several::Each;
use crate::manifold::{Kind, Part, Space};
use crate::util::linalg::{Panel, add_scaled};
use std::ops::Range;

/// Consecutive parts that are reported together. They share one forecast error, and one radius for the prediction
/// region around a forecast.
pub(crate) struct Quantity<'a> {
    /// The first of the parts, which gives the quantity its name and unit.
    pub first: &'a Part,
    /// The indices of the parts in the space.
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

    /// Averages a table with a column per part into a table with a column per quantity.
    pub fn pooled(&self, by_part: Panel) -> Panel {
        if self.quantity_count() == self.parts.len() {
            return by_part;
        }
        let mut means = Panel::zeros(self.quantity_count(), by_part.rows());
        for (index, Quantity { parts, .. }) in self.quantities().enumerate() {
            let weight = (parts.len() as f64).recip();
            for part in parts {
                add_scaled(means.column_mut(index), weight, by_part.column(part));
            }
        }
        means
    }

    /// The geodesic distance from each row of `points` to the same row of `truths`, with a column per quantity.
    pub fn errors(&self, points: &Panel, truths: &Panel) -> Panel {
        self.pooled(self.panel_distances(points, truths))
    }
}
