//! The column layout of the feature matrix. The columns are, in order:
//!
//! ```text
//! locations | age of the series | season | time of day | spacing | covariates | blocks
//! ```
//!
//! A *block* is a displacement from the last observation to the past, with a column per tangent coordinate. A forecast
//! fits a curve to the last `lag` steps, where `lag` is set by the `Recipe`, the choice of features. The last `lag`
//! blocks hold the positions at those steps, oldest first, and are called *nodes*. A *part* is a component of the
//! manifold.
//!
//! An *age* is a time in steps. A block's age is counted back from the last observation, and the age of the series is
//! the time since it began.

use super::Recipe;
use crate::data::Schema;
use crate::features::has_plain_place;
use crate::manifold::{Part, Space};
use std::ops::Range;

/// The columns of one displacement.
#[derive(Clone)]
pub(crate) struct Block {
    /// The first column.
    pub first: usize,
    pub source: BlockSource,
}

#[derive(Clone, PartialEq)]
pub(crate) enum BlockSource {
    /// The mean displacement from the last observation to the series' values at these ages.
    Observed(Vec<f64>),
    /// Minus the velocity of a curve that is fitted to smooth the recent observations: the displacement to one step
    /// earlier.
    FittedVelocity,
    /// The offset from the last observation to that curve's current position. It is not a motion, but is treated as a
    /// block of age 1.
    FittedOffset,
}

impl Block {
    /// The mean age, in steps.
    pub fn age(&self) -> f64 {
        match &self.source {
            BlockSource::Observed(ages) => ages.iter().sum::<f64>() / ages.len() as f64,
            BlockSource::FittedVelocity | BlockSource::FittedOffset => 1.0,
        }
    }

    /// Whether the block describes a movement of the series, so that dividing it by its age gives a velocity.
    pub fn is_motion(&self) -> bool {
        self.source != BlockSource::FittedOffset
    }

    pub fn is_observed(&self) -> bool {
        matches!(self.source, BlockSource::Observed(_))
    }

    /// The columns of this block that belong to one part.
    pub fn of(&self, part: &Part) -> Range<usize> {
        self.first + part.tangent.start..self.first + part.tangent.end
    }
}

/// The range of columns of each kind of feature. A kind that is not used has an empty range.
#[derive(Clone)]
pub(crate) struct FeatureLayout {
    /// The location of each part.
    pub places: Vec<Range<usize>>,
    /// The age of the series.
    pub age: Range<usize>,
    pub season: Range<usize>,
    pub time_of_day: Range<usize>,
    /// The time between the last two observations.
    pub spacing: Range<usize>,
    pub covariates: Range<usize>,
    /// The blocks, in the order of their columns, which is not the order of age. The list is empty if no past
    /// displacement is a feature.
    pub blocks: Vec<Block>,
    /// The first column of the first node.
    pub first_node: usize,
    /// The number of columns.
    pub size: usize,
    /// Whether each part has its own covariance, instead of one joint Gaussian over all features.
    pub is_by_part: bool,
}

impl FeatureLayout {
    pub fn new(recipe: &Recipe, schema: &Schema) -> Self {
        let space = &schema.space;
        let mut size = 0;
        // Allots the next `count` columns, and returns their range.
        let mut next = |count: usize| {
            size += count;
            size - count..size
        };
        // `has_place` says whether the part's location is a feature. A part has a "plain place" if its point's stored
        // numbers can serve as regressors. Any other location is given by tangent coordinates.
        let place_size = |part: &Part| {
            if !recipe.has_place(space, part) {
                0
            } else if has_plain_place(part) {
                part.point.len()
            } else {
                part.tangent.len()
            }
        };
        let places = space.parts.iter().map(|part| next(place_size(part))).collect();
        // The age enters as a logarithm and a reciprocal, and each cycle as a sine and a cosine.
        let age = next(if recipe.age { 2 } else { 0 });
        let season = next(if recipe.season { 2 } else { 0 });
        let time_of_day = next(if recipe.time_of_day { 2 } else { 0 });
        let spacing = next(if recipe.spacing { 1 } else { 0 });
        let covariates = next(schema.covariates.len());

        let mut sources = Vec::new();
        // `fitted_span` is set if the recent observations are smoothed by a curve.
        if recipe.fitted_span.is_some() {
            sources.extend([BlockSource::FittedVelocity, BlockSource::FittedOffset]);
        }
        // `block_ages` lists the ages that each observed block averages, and ends with the nodes.
        sources.extend(recipe.block_ages().into_iter().map(BlockSource::Observed));
        let blocks = sources.into_iter().map(|source| Block { first: next(space.dimension).start, source }).collect();
        Self {
            places,
            age,
            season,
            time_of_day,
            spacing,
            covariates,
            blocks,
            first_node: size - recipe.lag * space.dimension,
            size,
            is_by_part: recipe.by_part,
        }
    }

    /// The ranges of columns that are standardised by a common scale: a part's location, a part's coordinates in
    /// one block, or any other single column.
    pub(super) fn units(&self, space: &Space) -> Vec<Range<usize>> {
        let singles = (self.age.start..self.covariates.end).map(|k| k..k + 1);
        let motions = self.blocks.iter().flat_map(|block| space.parts.iter().map(|part| block.of(part)));
        self.places.iter().cloned().chain(singles).chain(motions).filter(|run| !run.is_empty()).collect()
    }
}
