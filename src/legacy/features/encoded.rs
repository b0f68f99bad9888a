//! The features of some cutoffs, as predictors read them.

use super::distribution::pattern;
use super::familiar::Familiarity;
use super::layout::Block;
use super::velocities::Velocities;
use super::{Conditional, Encoder, Layout, Pattern};
use crate::Device;
use crate::manifold::Space;
use crate::util::linalg::{Panel, Selection};
use std::collections::HashMap;
use std::sync::{Arc, OnceLock};

/// Rows that lack the same features and factors.
pub(crate) struct Gaps {
    pub known: Pattern,
    /// The missing features, given the others.
    pub conditional: Arc<Conditional>,
    pub rows: Vec<usize>,
}

/// A row per cutoff.
pub(crate) struct Features<'a> {
    pub space: &'a Space,
    pub encoder: &'a Encoder,
    pub layout: Layout,
    /// Standardised, with each gap at its expected value, so never NaN.
    pub values: Panel,
    /// The last observation's coordinates around the anchor; NaN for a missing factor.
    pub last: Panel,
    pub gaps: Vec<Gaps>,
    /// Each row's position in `gaps`.
    pub gaps_of_row: Vec<usize>,
    /// Where networks run, if not on the CPU.
    pub device: Device,
    velocities: OnceLock<Velocities>,
    familiarity: OnceLock<Familiarity>,
}

/// A bit for each number that a row lacks, as columns of words.
fn gap_bits(panels: [&Panel; 2]) -> Vec<Vec<u64>> {
    let columns: Vec<&[f64]> = panels.iter().flat_map(|panel| (0..panel.width()).map(|k| panel.column(k))).collect();
    let word = |columns: &[&[f64]]| {
        let mut words = vec![0; columns[0].len()];
        for (bit, column) in columns.iter().enumerate() {
            words.iter_mut().zip(*column).for_each(|(word, x)| *word |= if x.is_nan() { 1 << bit } else { 0 });
        }
        words
    };
    columns.chunks(64).map(word).collect()
}

/// Marks each row whose entry differs from that of the row before.
pub(crate) fn mark_changes<T: PartialEq>(changed: &mut [bool], column: &[T]) {
    let pairs = column.iter().zip(column.iter().skip(1));
    changed.iter_mut().skip(1).zip(pairs).for_each(|(changed, (before, now))| *changed |= before != now);
}

impl<'a> Features<'a> {
    /// From standardised `values` that are NaN where they are not known.
    pub(super) fn new(space: &'a Space, encoder: &'a Encoder, layout: Layout, mut values: Panel, last: Panel) -> Self {
        let bits = gap_bits([&values, &last]);
        // Neighbouring rows mostly have the same gaps, so only a change is looked up.
        let mut changed: Vec<bool> = (0..last.rows()).map(|row| row == 0).collect();
        bits.iter().for_each(|words| mark_changes(&mut changed, words));

        let (mut gaps, mut positions) = (Vec::new(), HashMap::<Vec<u64>, usize>::new());
        let (mut gaps_of_row, mut position) = (Vec::with_capacity(changed.len()), 0);
        for (row, changed) in changed.into_iter().enumerate() {
            if changed {
                position = *positions.entry(bits.iter().map(|words| words[row]).collect()).or_insert(gaps.len());
            }
            if position == gaps.len() {
                let known = pattern(&values, row);
                gaps.push(Gaps { conditional: encoder.distribution.given(&known), known, rows: Vec::new() });
            }
            gaps[position].rows.push(row);
            gaps_of_row.push(position);
        }
        for Gaps { known, conditional, rows } in &gaps {
            conditional.complete(&mut values, rows);
            encoder.distribution.by_part.complete(&mut values, &layout, space, known, rows);
        }
        Self {
            space,
            encoder,
            layout,
            values,
            last,
            gaps,
            gaps_of_row,
            device: Device::Cpu,
            velocities: OnceLock::new(),
            familiarity: OnceLock::new(),
        }
    }

    pub fn rows(&self) -> usize {
        self.last.rows()
    }

    /// Whether a row's feature was observed, rather than filled in.
    pub fn is_known(&self, row: usize, feature: usize) -> bool {
        self.gaps[self.gaps_of_row[row]].known[feature]
    }

    /// Every row's mean velocity from a block's age to the cutoff: a column per tangent
    /// coordinate, in the data's unit per step.
    pub fn velocity(&self, block: &Block) -> Panel {
        let (distribution, rate) = (&self.encoder.distribution, -block.age().recip());
        let mut velocity = Panel::zeros(self.space.dimension, self.rows());
        for k in 0..self.space.dimension {
            for (entry, &value) in velocity.column_mut(k).iter_mut().zip(self.values.column(block.first + k)) {
                *entry = rate * distribution.raw(block.first + k, value);
            }
        }
        velocity
    }

    pub fn velocities(&self) -> &Velocities {
        self.velocities.get_or_init(|| Velocities::new(self))
    }

    pub fn familiarity(&self) -> &Familiarity {
        self.familiarity.get_or_init(|| self.encoder.familiar.of(self))
    }

    /// These features, followed by a copy of one row for each omission, which lacks what that names.
    pub fn with_omissions(&self, omissions: &[Omission]) -> Self {
        let sources: Vec<usize> = (0..self.rows()).chain(omissions.iter().map(|omission| omission.row)).collect();
        let selection = Selection::new(&sources);
        let (mut values, mut last) = (self.values.select(&selection), self.last.select(&selection));
        let mut forget = |row: usize, features: &mut dyn Iterator<Item = usize>| {
            features.for_each(|k| values.column_mut(k)[row] = f64::NAN);
        };
        for (row, &source) in sources.iter().enumerate() {
            forget(row, &mut self.gaps[self.gaps_of_row[source]].conditional.unknown.iter().copied());
        }
        for (row, omission) in (self.rows()..).zip(omissions) {
            forget(row, &mut omission.covariates.iter().map(|covariate| self.layout.covariates.start + covariate));
            for (part, place) in self.space.parts.iter().zip(&self.layout.places) {
                if omission.factor == Some(part.factor) {
                    forget(row, &mut self.layout.blocks.iter().flat_map(|block| block.of(part)).chain(place.clone()));
                    part.tangent.clone().for_each(|k| last.column_mut(k)[row] = f64::NAN);
                }
            }
        }
        Self::new(self.space, self.encoder, self.layout.clone(), values, last)
    }
}

/// What a copy of a row leaves out.
pub(crate) struct Omission {
    pub row: usize,
    pub factor: Option<usize>,
    pub covariates: Vec<usize>,
}

#[cfg(test)]
mod tests {
    use super::Omission;
    use crate::legacy::features::Recipe;
    use crate::testing::{Fixture, assert_close};

    /// Series `k` moves by `k` a step, from 10.
    fn lines() -> Fixture {
        Fixture::flat((0..5).map(|k| (0..6).map(|time| 10.0 + f64::from(k * time)).collect()).collect())
    }

    #[test]
    fn velocities_are_in_the_datas_unit_at_every_age() {
        lines().with_features(&Recipe { memory: 2, ..Recipe::window(1) }, |features| {
            for block in &features.layout.blocks {
                let last_rows: Vec<f64> = (0..5).map(|k| features.velocity(block).column(0)[6 * k + 5]).collect();
                assert_close(&last_rows, &[0.0, 1.0, 2.0, 3.0, 4.0], 1e-9);
            }
        });
    }

    #[test]
    fn a_gap_is_filled_from_what_is_known_and_remembered() {
        lines().with_features(&Recipe::window(2), |features| {
            // The second row of the fastest series has moved once, which foretells the step before.
            let (row, older) = (6 * 4 + 1, &features.layout.blocks[0]);
            assert!(!features.is_known(row, older.first) && features.is_known(row + 1, older.first));
            assert_close(&[features.velocity(older).column(0)[row]], &[4.0], 0.05);
        });
    }

    #[test]
    fn an_omitted_factor_is_unknown_in_the_copy_alone() {
        lines().with_features(&Recipe::window(1), |features| {
            let more = features.with_omissions(&[Omission { row: 29, factor: Some(0), covariates: Vec::new() }]);
            assert!(more.is_known(29, 0) && !more.is_known(30, 0) && more.last.column(0)[30].is_nan());
            assert_close(&more.velocity(&more.layout.blocks[0]).column(0)[29..], &[4.0, 2.0], 1e-6);
        });
    }

    #[test]
    fn activity_is_the_log_of_speed_and_bend_in_spreads() {
        lines().with_features(&Recipe::window(2), |features| {
            // The squared spread is the mean of 0, 1, 4, 9 and 16.
            let expected = [0.5 * (16.0 / 6.0 + 0.01f64).ln(), 0.5 * 0.01f64.ln()];
            assert_close(&features.activity().row(29).collect::<Vec<_>>(), &expected, 1e-6);
        });
    }
}
