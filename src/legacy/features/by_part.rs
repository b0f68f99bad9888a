//! A block-diagonal covariance of the features, for imputing missing history cheaply in any dimension.
//!
//! Each component (*part*) of the manifold is independent of the others, and has one small matrix: the second
//! moments between its *blocks*, the displacements to different past ages. All coordinates of the part share that
//! matrix.

use super::FeatureLayout;
use crate::Result;
use crate::data::stored;
use crate::data::stored::{require, require_matrix};
use crate::manifold::{Part, Space};
use crate::util::linalg;
use crate::util::linalg::{Matrix, Panel, Selection, add_scaled, block, dot};
use serde::{Deserialize, Serialize};

/// Added to the diagonal of the sums of products, to keep them invertible.
const RIDGE: f64 = 1e-3;

/// One part's `blocks × blocks` matrix of second moments, `Σ`.
#[derive(Clone, Serialize, Deserialize)]
struct Moments(#[serde(with = "stored::matrix")] Matrix);

#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct PartCovariances(Vec<Moments>);

impl Moments {
    /// Estimates one part's matrix from the complete cases, pooled over its coordinates.
    fn fit(values: &Panel, layout: &FeatureLayout, part: &Part) -> Self {
        let count = layout.blocks.len();
        // `of(part)` is the range of a block's columns that belong to the part. They are known or missing together, so
        // the first of them decides.
        let first_columns: Vec<usize> = layout.blocks.iter().map(|block| block.of(part).start).collect();
        let is_known = |block: usize, row: usize| !values.column(first_columns[block])[row].is_nan();

        // A complete case is a row in which all blocks are known, so a block that is seldom known would leave few of
        // them. A block therefore takes part only if `known_rows(block) > most / 4`, where `most` is the largest such
        // count.
        let known_rows = |block: usize| (0..values.rows()).filter(|&row| is_known(block, row)).count();
        let most = (0..count).map(known_rows).max().unwrap_or(0);
        let common: Vec<usize> = (0..count).filter(|&block| 4 * known_rows(block) > most).collect();
        let is_complete = |&row: &usize| common.iter().all(|&block| is_known(block, row));
        let rows: Vec<usize> = (0..values.rows()).filter(is_complete).collect();

        let selection = Selection::new(&rows);
        let mut sums = Matrix::identity(count, count) * RIDGE;
        for k in 0..part.tangent.len() {
            let columns = values.select_from(common.iter().map(|&block| first_columns[block] + k), &selection);
            for (a, &first) in common.iter().enumerate() {
                for (b, &second) in common.iter().enumerate().take(a + 1) {
                    sums[(first, second)] += dot(columns.column(a), columns.column(b));
                    sums[(second, first)] = sums[(first, second)];
                }
            }
        }
        // A seldom known block keeps only the ridge, so it is uncorrelated with the others and is imputed as 0.
        Self(sums / (rows.len() * part.tangent.len()).max(1) as f64)
    }
}

impl PartCovariances {
    /// Fits standardised features, which have a row per forecast and are NaN where they are not known.
    pub fn fit(values: &Panel, layout: &FeatureLayout, space: &Space) -> Self {
        Self(space.parts.iter().map(|part| Moments::fit(values, layout, part)).collect())
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Imputes the unknown blocks `u` of some `rows` from their known blocks `k`, by the conditional mean
    /// `Σ_uk Σ_kk⁻¹ x_k`. `known` says which features are known, and is the same for all those rows.
    pub fn complete(&self, values: &mut Panel, layout: &FeatureLayout, space: &Space, known: &[bool], rows: &[usize]) {
        for (part, Moments(moments)) in space.parts.iter().zip(&self.0) {
            let first = |block: usize| layout.blocks[block].of(part).start;
            let (given, wanted): (Vec<usize>, Vec<usize>) =
                (0..layout.blocks.len()).partition(|&block| known[first(block)]);
            if given.is_empty() || wanted.is_empty() {
                continue;
            }
            // Here the function `block` takes a submatrix, by its rows and columns. `gain` is `Σ_uk Σ_kk⁻¹`.
            let gain = block(moments, &wanted, &given) * linalg::inverse(&block(moments, &given, &given));
            let mut expected = vec![0.0; wanted.len()];
            for k in 0..part.tangent.len() {
                for &row in rows {
                    expected.fill(0.0);
                    for (slopes, &block) in gain.column_iter().zip(&given) {
                        add_scaled(&mut expected, values.column(first(block) + k)[row], slopes.as_slice());
                    }
                    for (&block, &value) in wanted.iter().zip(&expected) {
                        values.column_mut(first(block) + k)[row] = value;
                    }
                }
            }
        }
    }

    pub fn check(&self, layout: &FeatureLayout, space: &Space) -> Result<()> {
        require(self.0.len() == space.parts.len(), "covariance")?;
        self.0.iter().try_for_each(|Moments(moments)| {
            require_matrix(moments, layout.blocks.len(), layout.blocks.len(), "covariance")
        })
    }
}
