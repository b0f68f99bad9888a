//! A covariance of the features that is cheap in any dimension: one small matrix per part, between its
//! blocks, which all the part's coordinates share. Parts and context are independent.

use super::Layout;
use crate::Result;
use crate::data::stored;
use crate::data::stored::{require, require_matrix};
use crate::manifold::{Part, Space};
use crate::util::linalg;
use crate::util::linalg::{Matrix, Panel, Selection, add_scaled, block, dot};
use serde::{Deserialize, Serialize};

/// Blocks count as if so many more rows had shown them to be independent.
const DAMPING: f64 = 1e-3;

#[derive(Clone, Serialize, Deserialize)]
struct Moments(#[serde(with = "stored::matrix")] Matrix);

#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct PartCovariances(Vec<Moments>);

impl PartCovariances {
    /// From standardised features, NaN where they are not known. Each pair of blocks uses the rows that have both.
    pub fn fit(values: &Panel, layout: &Layout, space: &Space) -> Self {
        let of_part = |part: &Part| {
            let (count, firsts) =
                (layout.blocks.len(), layout.blocks.iter().map(|block| block.of(part).start).collect::<Vec<_>>());
            let known_in = |first: usize| (0..values.rows()).filter(move |&row| !values.column(first)[row].is_nan());
            // Blocks that are seldom known are left out, so that the others keep their rows.
            let most = firsts.iter().map(|&first| known_in(first).count()).max().unwrap_or(0);
            let common: Vec<usize> = (0..count).filter(|&block| 4 * known_in(firsts[block]).count() > most).collect();
            let is_whole = |&row: &usize| common.iter().all(|&block| !values.column(firsts[block])[row].is_nan());
            let rows: Vec<usize> = (0..values.rows()).filter(is_whole).collect();
            let (selection, mut moments) = (Selection::new(&rows), Matrix::identity(count, count) * DAMPING);
            for k in 0..part.tangent.len() {
                let own = values.select_from(common.iter().map(|&block| firsts[block] + k), &selection);
                for (a, &first) in common.iter().enumerate() {
                    for (b, &second) in common.iter().enumerate().take(a + 1) {
                        moments[(first, second)] += dot(own.column(a), own.column(b));
                        moments[(second, first)] = moments[(first, second)];
                    }
                }
            }
            Moments(moments / (rows.len() * part.tangent.len()).max(1) as f64)
        };
        Self(space.parts.iter().map(of_part).collect())
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Gives the unknown blocks of some rows their expectation from the known ones.
    pub fn complete(&self, values: &mut Panel, layout: &Layout, space: &Space, known: &[bool], rows: &[usize]) {
        for (part, Moments(moments)) in space.parts.iter().zip(&self.0) {
            let first = |block: usize| layout.blocks[block].of(part).start;
            let (given, wanted): (Vec<usize>, Vec<usize>) =
                (0..layout.blocks.len()).partition(|&block| known[first(block)]);
            if given.is_empty() || wanted.is_empty() {
                continue;
            }
            let gain = block(moments, &wanted, &given) * linalg::inverse(&block(moments, &given, &given));
            let mut expected = vec![0.0; wanted.len()];
            for (k, &row) in (0..part.tangent.len()).flat_map(|k| rows.iter().map(move |row| (k, row))) {
                expected.fill(0.0);
                for (shares, &block) in gain.column_iter().zip(&given) {
                    add_scaled(&mut expected, values.column(first(block) + k)[row], shares.as_slice());
                }
                wanted
                    .iter()
                    .zip(&expected)
                    .for_each(|(&block, &value)| values.column_mut(first(block) + k)[row] = value);
            }
        }
    }

    pub fn check(&self, layout: &Layout, space: &Space) -> Result<()> {
        require(self.0.len() == space.parts.len(), "covariance")?;
        self.0.iter().try_for_each(|Moments(moments)| {
            require_matrix(moments, layout.blocks.len(), layout.blocks.len(), "covariance")
        })
    }
}
