//! A low-dimensional summary of a whole system, such as a skeleton: the leading principal components of its pose
//! and of its past displacements. The axes come from a stored model.
//!
//! The *pose* is the locations of all the system's components, such as the joints. The summary is an input to neural
//! networks.

use crate::Result;
use crate::data::stored;
use crate::data::stored::{require, require_matrix};
use crate::legacy::features::{FeatureLayout, Features};
use crate::legacy::predict::predictor::ModelShape;
use crate::util::linalg::{Matrix, Panel};
use serde::{Deserialize, Serialize};
use std::ops::Range;

/// The number of principal components of each group of features.
const COMPONENTS: usize = 4;
/// Which past displacements (blocks of features) are summarised, counted from 0 for the most recent.
const BLOCKS: [usize; 2] = [1, 5];
/// Each score enters as `GAIN · asinh(score)`. With larger inputs, the networks could recognise individual training
/// series by their summary, and overfit them.
const GAIN: f64 = 0.3;

/// The principal axes, `components × features`, scaled so that each score has variance 1.
#[derive(Clone, Serialize, Deserialize)]
struct Projection(#[serde(with = "stored::matrix")] Matrix);

/// One projection for each of the [`groups`] of columns.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Summary(Vec<Projection>);

/// The groups of columns that each get a projection: all locations together, and each of the [`BLOCKS`].
fn groups(layout: &FeatureLayout, dimension: usize) -> Vec<Range<usize>> {
    // The locations are the first columns of the features, and end where the age of the series begins.
    let locations = 0..layout.age.start;
    let mut groups = vec![locations];
    for block in BLOCKS {
        if let Some(block) = layout.blocks.get(block) {
            groups.push(block.first..block.first + dimension);
        }
    }
    groups.retain(|columns| columns.len() >= COMPONENTS);
    groups
}

impl Summary {
    pub fn size(&self) -> usize {
        self.0.len() * COMPONENTS
    }

    pub fn of(&self, features: &Features) -> Panel {
        let mut all = Panel::zeros(0, features.rows());
        for (columns, Projection(axes)) in groups(&features.layout, features.space.dimension).into_iter().zip(&self.0) {
            let scores = features.values.columns(columns).times(axes.as_slice(), COMPONENTS);
            let compressed = Panel::from_fn(COMPONENTS, features.rows(), |row, k| GAIN * scores.column(k)[row].asinh());
            all = Panel::joined(&[&all, &compressed]);
        }
        all
    }

    pub fn check(&self, shape: &ModelShape) -> Result<()> {
        let groups = groups(shape.layout, shape.space.dimension);
        require(groups.len() == self.0.len(), "summary")?;
        groups
            .iter()
            .zip(&self.0)
            .try_for_each(|(columns, Projection(axes))| require_matrix(axes, COMPONENTS, columns.len(), "summary"))
    }
}
