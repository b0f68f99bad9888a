//! The feature matrix that the predictors read, with a row per forecast.
//!
//! Features are standardised. Missing ones (*gaps*) are imputed by their conditional mean under a joint Gaussian, and
//! rows are grouped by their pattern of gaps so that each conditional is computed once.
//!
//! The *cutoff* is the last observation before a forecast, and an *age* is a number of steps before it. A *block* is
//! a group of columns that holds the displacement from the cutoff to one past age. A *factor* is one manifold of the
//! product manifold on which the series lies.

use super::distribution::pattern;
use super::layout::Block;
use super::training_range::Familiarity;
use super::velocities::Velocities;
use super::{Conditional, Encoder, FeatureLayout, Pattern};
use crate::Device;
use crate::manifold::Space;
use crate::util::linalg::{Panel, Selection};
use std::collections::HashMap;
use std::sync::{Arc, OnceLock};

/// Rows that lack the same features and factors.
pub(crate) struct GapGroup {
    /// Whether each feature is known.
    pub known: Pattern,
    /// The conditional distribution of the missing features, given the known ones.
    pub conditional: Arc<Conditional>,
    pub rows: Vec<usize>,
}

/// The features of a batch of forecasts, with a row per cutoff.
pub(crate) struct Features<'a> {
    pub space: &'a Space,
    pub encoder: &'a Encoder,
    pub layout: FeatureLayout,
    /// Standardised, with each gap at its expected value, so never NaN.
    pub values: Panel,
    /// The cutoff's tangent coordinates at the row's anchor, which is the cutoff itself or the centre of the training
    /// data. They are NaN for a missing factor.
    pub last: Panel,
    pub gaps: Vec<GapGroup>,
    /// Each row's position in `gaps`.
    pub gaps_of_row: Vec<usize>,
    /// The device on which networks run.
    pub device: Device,
    velocities: OnceLock<Velocities>,
    /// How far each row lies within the range of the training data. Like `velocities`, it is computed on first use.
    familiarity: OnceLock<Familiarity>,
}

/// Packs each row's pattern of NaNs, over the columns of both panels, into bits. Entry `[w][row]` covers the 64 columns
/// from `64 w` on.
fn gap_bits(panels: [&Panel; 2]) -> Vec<Vec<u64>> {
    let columns: Vec<&[f64]> = panels.iter().flat_map(|panel| (0..panel.width()).map(|k| panel.column(k))).collect();
    let word = |columns: &[&[f64]]| {
        let mut words = vec![0; columns[0].len()];
        for (bit, column) in columns.iter().enumerate() {
            for (word, x) in words.iter_mut().zip(*column) {
                *word |= if x.is_nan() { 1 << bit } else { 0 };
            }
        }
        words
    };
    columns.chunks(64).map(word).collect()
}

/// Marks each row whose entry differs from that of the row before.
pub(crate) fn mark_changes<T: PartialEq>(changed: &mut [bool], column: &[T]) {
    let pairs = column.iter().zip(column.iter().skip(1));
    for (changed, (before, now)) in changed.iter_mut().skip(1).zip(pairs) {
        *changed |= before != now;
    }
}

impl<'a> Features<'a> {
    /// Groups the rows and imputes their gaps. `values` are standardised, and NaN where they are not known.
    pub(super) fn new(
        space: &'a Space,
        encoder: &'a Encoder,
        layout: FeatureLayout,
        mut values: Panel,
        last: Panel,
    ) -> Self {
        let bits = gap_bits([&values, &last]);
        // Neighbouring rows mostly have the same gaps, so a row's group is looked up only if its gaps differ from
        // those of the row before.
        let mut changed: Vec<bool> = (0..last.rows()).map(|row| row == 0).collect();
        for words in &bits {
            mark_changes(&mut changed, words);
        }

        let mut gaps = Vec::new();
        let mut positions: HashMap<Vec<u64>, usize> = HashMap::new();
        let mut gaps_of_row = Vec::with_capacity(changed.len());
        let mut position = 0;
        for (row, changed) in changed.into_iter().enumerate() {
            if changed {
                let key = bits.iter().map(|words| words[row]).collect();
                position = *positions.entry(key).or_insert(gaps.len());
            }
            // A pattern that is new was given the next free position, and its group is created here.
            if position == gaps.len() {
                let known = pattern(&values, row);
                gaps.push(GapGroup { conditional: encoder.distribution.given(&known), known, rows: Vec::new() });
            }
            gaps[position].rows.push(row);
            gaps_of_row.push(position);
        }

        // A model stores either one joint covariance or a covariance per component of the manifold. Both imputations
        // are called, but only the one whose covariance is stored makes use of the known features.
        for GapGroup { known, conditional, rows } in &gaps {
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
        let distribution = &self.encoder.distribution;
        // A block points back in time, hence the sign.
        let rate = -block.age().recip();
        let mut velocity = Panel::zeros(self.space.dimension, self.rows());
        for k in 0..self.space.dimension {
            for (entry, &value) in velocity.column_mut(k).iter_mut().zip(self.values.column(block.first + k)) {
                // `raw` undoes the standardisation.
                *entry = rate * distribution.raw(block.first + k, value);
            }
        }
        velocity
    }

    pub fn velocities(&self) -> &Velocities {
        self.velocities.get_or_init(|| Velocities::new(self))
    }

    pub fn familiarity(&self) -> &Familiarity {
        self.familiarity.get_or_init(|| self.encoder.training_range.of(self))
    }

    /// Data augmentation: appends a copy of a row for each omission, with the values that it names made missing.
    pub fn with_omissions(&self, omissions: &[Omission]) -> Self {
        let sources: Vec<usize> = (0..self.rows()).chain(omissions.iter().map(|omission| omission.row)).collect();
        let selection = Selection::new(&sources);
        let mut values = self.values.select(&selection);
        let mut last = self.last.select(&selection);

        // Undo the imputation, since `new` finds the gaps by their NaNs.
        for (row, &source) in sources.iter().enumerate() {
            for &k in &self.gaps[self.gaps_of_row[source]].conditional.unknown {
                values.column_mut(k)[row] = f64::NAN;
            }
        }

        for (row, omission) in (self.rows()..).zip(omissions) {
            for covariate in &omission.covariates {
                values.column_mut(self.layout.covariates.start + covariate)[row] = f64::NAN;
            }
            // A factor consists of one or more parts. Omitting it removes each part's past displacements, its location
            // features (`place`), and its coordinates at the cutoff.
            for (part, place) in self.space.parts.iter().zip(&self.layout.places) {
                if omission.factor == Some(part.factor) {
                    let displacements = self.layout.blocks.iter().flat_map(|block| block.of(part));
                    for k in displacements.chain(place.clone()) {
                        values.column_mut(k)[row] = f64::NAN;
                    }
                    for k in part.tangent.clone() {
                        last.column_mut(k)[row] = f64::NAN;
                    }
                }
            }
        }
        Self::new(self.space, self.encoder, self.layout.clone(), values, last)
    }
}

/// What a copy of a row leaves out.
pub(crate) struct Omission {
    /// The row that is copied.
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
            // Each series has 6 rows. In the second row of series 4, the displacement over two steps is unknown. It
            // is imputed from the one known step, of size 4.
            let row = 6 * 4 + 1;
            let older = &features.layout.blocks[0];
            assert!(!features.is_known(row, older.first) && features.is_known(row + 1, older.first));
            assert_close(&[features.velocity(older).column(0)[row]], &[4.0], 0.05);
        });
    }

    #[test]
    fn an_omitted_factor_is_unknown_in_the_copy_alone() {
        lines().with_features(&Recipe::window(1), |features| {
            let more = features.with_omissions(&[Omission { row: 29, factor: Some(0), covariates: Vec::new() }]);
            assert!(more.is_known(29, 0) && !more.is_known(30, 0) && more.last.column(0)[30].is_nan());
            // Row 29, the last of series 4, has the velocity 4. Its copy, row 30, gets the mean velocity of all
            // series.
            assert_close(&more.velocity(&more.layout.blocks[0]).column(0)[29..], &[4.0, 2.0], 1e-6);
        });
    }

    #[test]
    fn activity_is_the_log_of_speed_and_of_change_of_velocity() {
        lines().with_features(&Recipe::window(2), |features| {
            // The unit is the typical step, whose square is 6: the mean of 0, 1, 4, 9 and 16. Row 29 has the speed 4
            // and no change of velocity. A floor of 0.01 is added to each square before the logarithm.
            let expected = [0.5 * (16.0 / 6.0 + 0.01f64).ln(), 0.5 * 0.01f64.ln()];
            assert_close(&features.activity().row(29).collect::<Vec<_>>(), &expected, 1e-6);
        });
    }
}
