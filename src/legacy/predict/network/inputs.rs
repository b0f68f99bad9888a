//! What the networks see: the features, decorrelated or turned to the heading, and flags for their gaps.

use super::turned::Turned;
use crate::Result;
use crate::data::stored;
use crate::data::stored::{require, require_matrix};
use crate::features::Headings;
use crate::legacy::features::Features;
use crate::legacy::predict::predictor::Shape;
use crate::util::linalg;
use crate::util::linalg::{Matrix, Panel};
use serde::{Deserialize, Serialize};

/// Keeps whitening from blowing up directions that hardly vary.
const WHITENING_FLOOR: f64 = 0.02;
/// Inputs are held within this, so that the networks never extrapolate far.
const BOUND: f64 = 5.0;
/// Brings the usual activity near 0.
const ACTIVITY_OFFSET: f64 = 1.0;

#[derive(Clone, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Inputs {
    /// The features times this matrix, which decorrelates them, and their activity.
    Whitened(#[serde(with = "stored::matrix")] Matrix),
    Turned(Turned),
}

/// The inputs of some rows, and the frames of the outputs if those are turned.
pub(super) struct Seen {
    pub inputs: Panel,
    pub headings: Option<Headings>,
}

impl Inputs {
    pub fn new(features: &Features) -> Self {
        let whiten = |variance: f64| (variance.max(0.0) + WHITENING_FLOOR).sqrt().recip();
        Self::Whitened(linalg::spectral(&features.encoder.distribution.covariance, whiten))
    }

    pub fn size(&self, shape @ &Shape { space, layout, .. }: &Shape) -> usize {
        let flags = space.factors.len() + layout.covariates.len() + layout.blocks.len();
        match self {
            Self::Whitened(_) => flags + layout.size + layout.activity_size(space),
            Self::Turned(_) => flags + Turned::size(shape),
        }
    }

    pub fn of(&self, features: &Features) -> Seen {
        let flags = gap_flags(features);
        let (mut inputs, headings) = match self {
            Self::Whitened(whitening) => {
                let mut activity = features.activity();
                (0..activity.width())
                    .for_each(|k| activity.column_mut(k).iter_mut().for_each(|x| *x += ACTIVITY_OFFSET));
                (
                    Panel::joined(&[
                        &features.values.times(whitening.as_slice(), whitening.nrows()),
                        &activity,
                        &flags,
                    ]),
                    None,
                )
            }
            Self::Turned(turned) => {
                let velocities = features.velocities();
                let parts = features.space.parts.iter().zip(features.encoder.spreads.iter().copied());
                let headings = Headings::new(parts, &velocities.latest, &velocities.of_blocks);
                (Panel::joined(&[&turned.of(features, &headings), &flags]), Some(headings))
            }
        };
        (0..inputs.width()).for_each(|k| inputs.column_mut(k).iter_mut().for_each(|x| *x = x.clamp(-BOUND, BOUND)));
        Seen { inputs, headings }
    }

    pub fn check(&self, shape: &Shape) -> Result<()> {
        require(shape.layout.size > 0, "network")?;
        match self {
            Self::Whitened(whitening) => require_matrix(whitening, shape.layout.size, shape.layout.size, "whitening"),
            Self::Turned(turned) => turned.check(shape),
        }
    }
}

/// 1 for each factor and covariate that a row lacks, and for each block that lacks a present factor.
fn gap_flags(features: &Features) -> Panel {
    let (space, layout) = (features.space, &features.layout);
    let flags_of = |row: usize| -> Vec<f64> {
        let is_present = |k: usize| !features.last.column(k)[row].is_nan();
        let factors = space.factors.iter().map(|factor| !is_present(factor.tangent.start));
        let covariates = layout.covariates.clone().map(|k| !features.is_known(row, k));
        let blocks = (layout.blocks.iter())
            .map(|block| (0..space.dimension).any(|k| is_present(k) && !features.is_known(row, block.first + k)));
        factors.chain(covariates).chain(blocks).map(f64::from).collect()
    };
    let by_gaps: Vec<Vec<f64>> = features.gaps.iter().map(|gaps| flags_of(gaps.rows[0])).collect();
    let width = space.factors.len() + layout.covariates.len() + layout.blocks.len();
    Panel::from_fn(width, features.rows(), |row, k| by_gaps[features.gaps_of_row[row]][k])
}
