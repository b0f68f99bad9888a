//! The leads at which a predictor is fitted. Those between are interpolated.

use crate::Result;
use crate::data::stored::require;
use crate::util::linalg::{Panel, add_scaled};
use serde::{Deserialize, Serialize};

/// The gap after a knot is at least its lead over this.
const SPACING: usize = 3;

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Knots(Vec<usize>);

impl Knots {
    /// The first lead and the last, and ever fewer between them.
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

    /// The knots on either side of a lead, by position, and their weights.
    fn neighbours(&self, lead: usize) -> [(usize, f64); 2] {
        let later = self.0.partition_point(|&knot| knot < lead).min(self.0.len() - 1);
        let earlier = later.saturating_sub(1);
        let share = match later == earlier {
            true => 1.0,
            false => (lead - self.0[earlier]) as f64 / (self.0[later] - self.0[earlier]) as f64,
        };
        [(earlier, 1.0 - share), (later, share)]
    }

    /// The knots that some leads are read from, and for each of all whether it is among those.
    pub fn needed_for(&self, leads: impl Iterator<Item = usize>) -> (Self, Vec<bool>) {
        let mut are_needed = vec![false; self.0.len()];
        leads.flat_map(|lead| self.neighbours(lead)).for_each(|(knot, weight)| are_needed[knot] |= weight != 0.0);
        // Without any lead, a network still has an output.
        are_needed[0] |= !are_needed.contains(&true);
        (
            Self(self.0.iter().zip(&are_needed).filter(|(_, needed)| **needed).map(|(&lead, _)| lead).collect()),
            are_needed,
        )
    }

    /// The values at a lead, from those at each knot.
    pub fn interpolate(&self, lead: usize, by_knot: &[Vec<f64>]) -> Vec<f64> {
        let mut values = vec![0.0; by_knot[0].len()];
        self.neighbours(lead).into_iter().for_each(|(knot, weight)| add_scaled(&mut values, weight, &by_knot[knot]));
        values
    }

    /// The quantities at a lead, from `outputs` that have all knots of one quantity after another.
    pub fn read(&self, lead: usize, outputs: &Panel) -> Panel {
        let mut values = Panel::zeros(outputs.width() / self.0.len(), outputs.rows());
        for k in 0..values.width() {
            for (knot, weight) in self.neighbours(lead) {
                add_scaled(values.column_mut(k), weight, outputs.column(k * self.0.len() + knot));
            }
        }
        values
    }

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
    fn knots_thin_out_and_a_straight_line_is_read_exactly() {
        let knots = Knots::up_to(20);
        assert_eq!(knots.leads(), [1, 2, 3, 4, 5, 6, 8, 10, 13, 17, 20]);
        let line = Panel::from_fn(11, 1, |_, knot| 2.0 * knots.leads()[knot] as f64);
        (1..=20).for_each(|lead| assert!((knots.read(lead, &line).column(0)[0] - 2.0 * lead as f64).abs() < 1e-12));
    }
}
