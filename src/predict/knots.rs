//! Piecewise-linear interpolation over leads, the numbers of steps ahead.
//!
//! A predictor is fitted only at a few leads, the *knots*, whose spacing grows geometrically.

use crate::Result;
use crate::data::stored::require;
use crate::util::linalg::{Panel, add_scaled};
use serde::{Deserialize, Serialize};

/// The gap after the knot at lead `h` is `h / SPACING`, rounded down, and at least 1.
const SPACING: usize = 3;

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Knots(Vec<usize>);

impl Knots {
    /// Knots from lead 1 to lead `last`, both included.
    pub fn up_to(last: usize) -> Self {
        let mut knots: Vec<usize> = Vec::new();
        for lead in 1..=last {
            if knots.last().is_none_or(|knot| lead >= knot + knot / SPACING) || lead == last {
                knots.push(lead);
            }
        }
        Self(knots)
    }

    pub fn leads(&self) -> &[usize] {
        &self.0
    }

    /// The indices of the two knots on either side of a lead, each with its weight in the linear interpolation.
    fn neighbours(&self, lead: usize) -> [(usize, f64); 2] {
        let later = self.0.partition_point(|&knot| knot < lead).min(self.0.len() - 1);
        let earlier = later.saturating_sub(1);
        // The two indices are equal only at lead 1, which has no earlier knot.
        let share = if later == earlier {
            1.0
        } else {
            (lead - self.0[earlier]) as f64 / (self.0[later] - self.0[earlier]) as f64
        };
        [(earlier, 1.0 - share), (later, share)]
    }

    /// The knots that are needed to interpolate these leads, in two forms: as a `Knots` of their own, and as a mask
    /// over all knots.
    pub fn needed_for(&self, leads: impl Iterator<Item = usize>) -> (Self, Vec<bool>) {
        let mut are_needed = vec![false; self.0.len()];
        for (knot, weight) in leads.flat_map(|lead| self.neighbours(lead)) {
            if weight != 0.0 {
                are_needed[knot] = true;
            }
        }
        // The result selects the outputs of a neural network, which needs at least one even if `leads` is empty.
        if !are_needed.contains(&true) {
            are_needed[0] = true;
        }

        let needed = (0..self.0.len()).filter(|&knot| are_needed[knot]).map(|knot| self.0[knot]).collect();
        (Self(needed), are_needed)
    }

    /// The values at a lead, from those at each knot.
    pub fn interpolate(&self, lead: usize, by_knot: &[Vec<f64>]) -> Vec<f64> {
        let mut values = vec![0.0; by_knot[0].len()];
        for (knot, weight) in self.neighbours(lead) {
            add_scaled(&mut values, weight, &by_knot[knot]);
        }
        values
    }

    /// Interpolates several variables at a lead, in each row of the matrix `outputs`. With `n` knots, its column
    /// `k * n + j` holds variable `k` at knot `j`. The result has a column per variable.
    pub fn read(&self, lead: usize, outputs: &Panel) -> Panel {
        let mut values = Panel::zeros(outputs.width() / self.0.len(), outputs.rows());
        for k in 0..values.width() {
            for (knot, weight) in self.neighbours(lead) {
                add_scaled(values.column_mut(k), weight, outputs.column(k * self.0.len() + knot));
            }
        }
        values
    }

    /// Fails unless the knots increase strictly from 1 to `leads`, the longest lead.
    pub fn check(&self, leads: usize) -> Result<()> {
        require(
            self.0.first() == Some(&1) && self.0.last() == Some(&leads) && self.0.is_sorted_by(|a, b| a < b),
            "knots",
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn knots_thin_out_and_a_straight_line_is_interpolated_exactly() {
        let knots = Knots::up_to(20);
        assert_eq!(knots.leads(), [1, 2, 3, 4, 5, 6, 8, 10, 13, 17, 20]);
        let line = Panel::from_fn(11, 1, |_, knot| 2.0 * knots.leads()[knot] as f64);
        for lead in 1..=20 {
            assert!((knots.read(lead, &line).column(0)[0] - 2.0 * lead as f64).abs() < 1e-12);
        }
    }
}
