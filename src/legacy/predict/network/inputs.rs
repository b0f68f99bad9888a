//! Builds the networks' input matrix from the features, and appends indicators for missing values.
//!
//! The features are either ZCA-whitened, or rotated to the *heading*, the direction of the latest velocity.
//! Training uses whitening; the rotated form is only read from stored models.

use super::heading_inputs::HeadingInputs;
use crate::Result;
use crate::data::stored;
use crate::data::stored::{require, require_matrix};
use crate::features::Headings;
use crate::legacy::features::Features;
use crate::legacy::predict::predictor::ModelShape;
use crate::util::linalg;
use crate::util::linalg::{Matrix, Panel};
use serde::{Deserialize, Serialize};

/// Added to each eigenvalue, so that whitening does not amplify directions that hardly vary.
const WHITENING_FLOOR: f64 = 0.02;
/// Inputs are clipped to plus or minus this value, so that the networks never extrapolate far.
const BOUND: f64 = 5.0;
/// Added to the *activity*, the logs of the speed and of the change of velocity, to bring its mean near 0.
const ACTIVITY_OFFSET: f64 = 1.0;

#[derive(Clone, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum InputTransform {
    /// The features times this whitening matrix, followed by the activity.
    Whitened(#[serde(with = "stored::matrix")] Matrix),
    /// The features rotated to the heading.
    #[serde(rename = "turned")]
    Heading(HeadingInputs),
}

pub(super) struct NetworkInputs {
    pub inputs: Panel,
    /// If the inputs are rotated, the rotations to undo on the outputs.
    pub headings: Option<Headings>,
}

impl InputTransform {
    /// The whitening matrix is the inverse square root of the features' covariance. `spectral` applies a function to
    /// the eigenvalues, which rounding can make slightly negative.
    pub fn new(features: &Features) -> Self {
        let whiten = |variance: f64| (variance.max(0.0) + WHITENING_FLOOR).sqrt().recip();
        Self::Whitened(linalg::spectral(&features.encoder.distribution.covariance, whiten))
    }

    /// The number of inputs.
    pub fn size(&self, shape: &ModelShape) -> usize {
        let ModelShape { space, layout, .. } = shape;
        // The flags are the indicators of `gap_flags`, and `layout.size` is the number of features.
        let flags = space.factors.len() + layout.covariates.len() + layout.blocks.len();
        match self {
            Self::Whitened(_) => flags + layout.size + layout.activity_size(space),
            Self::Heading(_) => flags + HeadingInputs::size(shape),
        }
    }

    /// The inputs, with a row per forecast.
    pub fn of(&self, features: &Features) -> NetworkInputs {
        let flags = gap_flags(features);
        let (mut inputs, headings) = match self {
            Self::Whitened(whitening) => {
                let mut activity = features.activity();
                for k in 0..activity.width() {
                    for x in activity.column_mut(k) {
                        *x += ACTIVITY_OFFSET;
                    }
                }
                let whitened = features.values.times(whitening.as_slice(), whitening.nrows());
                (Panel::joined(&[&whitened, &activity, &flags]), None)
            }
            Self::Heading(rotated) => {
                let velocities = features.velocities();
                // Each component (part) of the manifold has its own heading. Its spread is the size of its typical
                // step.
                let parts = features.space.parts.iter().zip(features.encoder.spreads.iter().copied());
                let headings = Headings::new(parts, &velocities.latest, &velocities.of_blocks);
                (Panel::joined(&[&rotated.of(features, &headings), &flags]), Some(headings))
            }
        };
        clip(&mut inputs);
        NetworkInputs { inputs, headings }
    }

    pub fn check(&self, shape: &ModelShape) -> Result<()> {
        require(shape.layout.size > 0, "network")?;
        match self {
            Self::Whitened(whitening) => require_matrix(whitening, shape.layout.size, shape.layout.size, "whitening"),
            Self::Heading(rotated) => rotated.check(shape),
        }
    }
}

/// Clips every input to the bound.
pub(super) fn clip(inputs: &mut Panel) {
    for k in 0..inputs.width() {
        for x in inputs.column_mut(k) {
            *x = x.clamp(-BOUND, BOUND);
        }
    }
}

/// The indicators for missing values. There is one for each factor of the product manifold, one for each covariate,
/// and one for each block (the features that hold one past displacement). A block's indicator ignores the factors
/// that are missing from the last observation, since those have their own indicators.
fn gap_flags(features: &Features) -> Panel {
    let Features { space, layout, .. } = features;
    let flags_of = |row: usize| -> Vec<f64> {
        // `features.last` holds the last observation's tangent coordinates, which are NaN for a missing factor.
        let is_present = |k: usize| !features.last.column(k)[row].is_nan();
        let factors = space.factors.iter().map(|factor| !is_present(factor.tangent.start));
        let covariates = layout.covariates.clone().map(|k| !features.is_known(row, k));
        let blocks = (layout.blocks.iter())
            .map(|block| (0..space.dimension).any(|k| is_present(k) && !features.is_known(row, block.first + k)));
        factors.chain(covariates).chain(blocks).map(f64::from).collect()
    };

    // Each entry of `features.gaps` is a group of rows with the same missing values, and so with the same indicators.
    // They are computed from the group's first row.
    let by_gaps: Vec<Vec<f64>> = features.gaps.iter().map(|gaps| flags_of(gaps.rows[0])).collect();
    let width = space.factors.len() + layout.covariates.len() + layout.blocks.len();
    Panel::from_fn(width, features.rows(), |row, k| by_gaps[features.gaps_of_row[row]][k])
}
