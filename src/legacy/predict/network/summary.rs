//! A few numbers for what all the parts do together: the leading principal components of their places and motions.

use crate::Result;
use crate::data::stored;
use crate::data::stored::{require, require_matrix};
use crate::legacy::features::{Features, Layout};
use crate::legacy::predict::predictor::Shape;
use crate::util::linalg::{Matrix, Panel};
use serde::{Deserialize, Serialize};
use std::ops::Range;

const COMPONENTS: usize = 4;
/// The blocks, from the youngest, whose motion is summarised.
const BLOCKS: [usize; 2] = [1, 5];
/// A strong summary lets the networks tell recordings apart, and learn them by heart.
const GAIN: f64 = 0.3;

/// `components × features`, scaled so that each has variance 1.
#[derive(Clone, Serialize, Deserialize)]
struct Projection(#[serde(with = "stored::matrix")] Matrix);

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Summary(Vec<Projection>);

/// The runs of features that are each summarised.
fn runs(layout: &Layout, dimension: usize) -> Vec<Range<usize>> {
    let motions =
        BLOCKS.iter().filter_map(|&block| layout.blocks.get(block)).map(|block| block.first..block.first + dimension);
    std::iter::once(0..layout.age.start).chain(motions).filter(|run| run.len() >= COMPONENTS).collect()
}

impl Summary {
    pub fn size(&self) -> usize {
        self.0.len() * COMPONENTS
    }

    pub fn of(&self, features: &Features) -> Panel {
        let mut all = Panel::zeros(0, features.rows());
        for (run, Projection(axes)) in runs(&features.layout, features.space.dimension).into_iter().zip(&self.0) {
            let own = Panel::from_fn(run.len(), features.rows(), |row, k| features.values.column(run.start + k)[row]);
            let scores = own.times(axes.as_slice(), COMPONENTS);
            all = Panel::joined(&[
                &all,
                &Panel::from_fn(COMPONENTS, features.rows(), |row, k| GAIN * scores.column(k)[row].asinh()),
            ]);
        }
        all
    }

    pub fn check(&self, shape: &Shape) -> Result<()> {
        let runs = runs(shape.layout, shape.space.dimension);
        require(runs.len() == self.0.len(), "summary")?;
        runs.iter()
            .zip(&self.0)
            .try_for_each(|(run, Projection(axes))| require_matrix(axes, COMPONENTS, run.len(), "summary"))
    }
}
