//! Where each kind of number sits among the features.

use super::Recipe;
use crate::data::Schema;
use crate::features::has_plain_place;
use crate::manifold::{Part, Space};
use std::ops::Range;

/// `dimension` features: a displacement from the last observation.
#[derive(Clone)]
pub(crate) struct Block {
    pub first: usize,
    pub source: Source,
}

#[derive(Clone, PartialEq)]
pub(crate) enum Source {
    /// The mean displacement to the series at these ages.
    Observed(Vec<f64>),
    /// One step back along the fitted velocity.
    FittedVelocity,
    /// To the fitted position. It is no motion, but is read like one step of it.
    FittedOffset,
}

impl Block {
    /// The mean age, in steps.
    pub fn age(&self) -> f64 {
        match &self.source {
            Source::Observed(ages) => ages.iter().sum::<f64>() / ages.len() as f64,
            Source::FittedVelocity | Source::FittedOffset => 1.0,
        }
    }

    pub fn is_motion(&self) -> bool {
        self.source != Source::FittedOffset
    }

    pub fn is_observed(&self) -> bool {
        matches!(self.source, Source::Observed(_))
    }

    /// The block's features of one part.
    pub fn of(&self, part: &Part) -> Range<usize> {
        self.first + part.tangent.start..self.first + part.tangent.end
    }
}

/// The window's own nodes come last, oldest first. Everything before them is context.
#[derive(Clone)]
pub(crate) struct Layout {
    /// Per part; empty if its place is not context.
    pub places: Vec<Range<usize>>,
    pub age: Range<usize>,
    pub season: Range<usize>,
    pub time_of_day: Range<usize>,
    pub spacing: Range<usize>,
    pub covariates: Range<usize>,
    /// Not in order of age, and empty if the recipe has no history.
    pub blocks: Vec<Block>,
    pub first_node: usize,
    pub size: usize,
    pub is_by_part: bool,
}

impl Layout {
    pub fn new(recipe: &Recipe, schema: &Schema) -> Self {
        let space = &schema.space;
        let mut size = 0;
        let mut next = |count: usize| {
            size += count;
            size - count..size
        };
        let place_size = |part: &Part| match recipe.has_place(space, part) {
            true if has_plain_place(part) => part.point.len(),
            true => part.tangent.len(),
            false => 0,
        };
        let places = space.parts.iter().map(|part| next(place_size(part))).collect();
        let (age, season) = (next(2 * usize::from(recipe.age)), next(2 * usize::from(recipe.season)));
        let (time_of_day, spacing) = (next(2 * usize::from(recipe.time_of_day)), next(usize::from(recipe.spacing)));
        let covariates = next(schema.covariates.len());
        let fitted = recipe.fitted_span.into_iter().flat_map(|_| [Source::FittedVelocity, Source::FittedOffset]);
        let sources = fitted.chain(recipe.block_ages().into_iter().map(Source::Observed));
        let blocks = sources.map(|source| Block { first: next(space.dimension).start, source }).collect();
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

    /// The runs of features that share a unit: a part of a block, a place, or a single one.
    pub(super) fn units(&self, space: &Space) -> Vec<Range<usize>> {
        let singles = (self.age.start..self.covariates.end).map(|k| k..k + 1);
        let motions = self.blocks.iter().flat_map(|block| space.parts.iter().map(|part| block.of(part)));
        self.places.iter().cloned().chain(singles).chain(motions).filter(|run| !run.is_empty()).collect()
    }
}
