//! The layout, observation times and weights that one part's data term needs.
//!
//! A *part* is one factor of the product manifold. A *block* is a group of curves that are fitted together, one per
//! SIMD lane, and a *slot* is the place of one observation in each of them.

use super::angles::CurveTime;
use crate::lanes::Lanes;
use pulp::Simd;

/// Where a part sits in a block, and when it is observed.
pub(super) struct PartView<'a, S: Simd> {
    /// The index of the part's first coordinate among the coordinates of the whole product.
    pub offset: usize,
    /// The dimension of the whole product.
    pub stride: usize,
    /// The curve parameter `t` of each slot.
    pub times: &'a [CurveTime<S>],
    /// The part's weight in each slot, which is 0 where the part is not observed.
    pub weights: &'a [Lanes<S>],
}

impl<S: Simd> PartView<'_, S> {
    /// The index at which this part's coordinates of control point `index` begin in the vector of unknowns.
    ///
    /// The observations have the same layout, so with a slot as `index` this also locates an observation.
    #[inline(always)]
    pub fn position(&self, index: usize) -> usize {
        index * self.stride + self.offset
    }

    /// Splits a slot's weight `w` into `[at_start, later]`. A lane with t = 0 gets `[w, 0]`, and any other lane
    /// `[0, w]`.
    ///
    /// At t = 0 the curve is its first control point, so the caller can skip evaluating the curve. With split weights,
    /// whether a lane takes that shortcut does not depend on the other lanes.
    #[inline(always)]
    pub fn at_start_and_later(&self, slot: usize) -> [Lanes<S>; 2] {
        let weight = self.weights[slot];
        let zero = weight.constant(0.0);
        let is_later = self.times[slot].time.abs().above(0.0);
        [is_later.select(zero, weight), is_later.select(weight, zero)]
    }
}
