//! Inputs in a frame turned to each part's heading, in which a turn is the same in every direction.

use crate::Result;
use crate::data::stored::require_positive;
use crate::features::Headings;
use crate::legacy::features::Features;
use crate::legacy::predict::predictor::Shape;
use crate::util::linalg::Panel;
use serde::{Deserialize, Serialize};

/// The logarithms of speed and change lie around −1, and spread by about 2.
const LOG_CENTRE: f64 = -1.0;
const LOG_SPREAD: f64 = 2.0;

/// In spreads. Speeds above about this are seen as their logarithm.
const SLOW: f64 = 0.2;
/// Makes them stand out from the noise on the inputs.
const SPEED_GAIN: f64 = 1.5;

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Turned {
    /// Per part, the median distance of the other velocities from the latest.
    usual_changes: Vec<f64>,
}

impl Turned {
    pub fn size(&Shape { space, layout, .. }: &Shape) -> usize {
        layout.size + 2 * space.dimension + (2 + layout.blocks.len()) * space.parts.len()
    }

    /// The context, the latest velocity and its direction, the activity, and each block's speed and change from that velocity.
    pub fn of(&self, features: &Features, headings: &Headings) -> Panel {
        let (space, layout, velocities) = (features.space, &features.layout, features.velocities());
        let (rows, spreads) = (features.rows(), space.per_coordinate(&features.encoder.spreads));
        let context = Panel::from_fn(layout.covariates.end, rows, |row, k| features.values.column(k)[row]);
        let velocity = Panel::from_fn(space.dimension, rows, |row, k| velocities.latest.column(k)[row] / spreads[k]);
        let logs = Panel::joined(&[&velocities.log_speeds, &velocities.log_changes]);
        let activity = Panel::from_fn(logs.width(), rows, |row, k| (logs.column(k)[row] - LOG_CENTRE) / LOG_SPREAD);

        let units = space.per_coordinate(&self.usual_changes);
        let mut changes = Vec::new();
        for (block, own) in layout.blocks.iter().zip(&velocities.of_blocks) {
            let subtracted = f64::from(block.is_motion());
            let entry =
                |row: usize, k: usize| (own.column(k)[row] - subtracted * velocities.latest.column(k)[row]) / units[k];
            let mut change = Panel::from_fn(space.dimension, rows, entry);
            headings.turn(&mut change);
            // Most changes are tiny and a few are turns, so they are compressed.
            (0..space.dimension)
                .for_each(|k| change.column_mut(k).iter_mut().for_each(|x| *x = (*x as f32).asinh().into()));
            changes.extend([change, speeds(features, own)]);
        }
        Panel::joined(
            &[&context, &velocity, &directions(features, headings), &activity]
                .into_iter()
                .chain(&changes)
                .collect::<Vec<_>>(),
        )
    }

    pub fn check(&self, shape: &Shape) -> Result<()> {
        require_positive(&self.usual_changes, shape.space.parts.len(), "usual change")
    }
}

/// A column per part. Beside the latest speed, that over a longer time tells a passage from loitering.
fn speeds(features: &Features, velocity: &Panel) -> Panel {
    let (parts, spreads) = (&features.space.parts, &features.encoder.spreads);
    Panel::from_fn(parts.len(), features.rows(), |row, part| {
        let speed = parts[part].tangent.clone().map(|k| velocity.column(k)[row].powi(2)).sum::<f64>().sqrt();
        SPEED_GAIN * f64::from(((speed / (SLOW * spreads[part])) as f32).asinh())
    })
}

/// A part that is not turned points along its first axis.
fn directions(features: &Features, headings: &Headings) -> Panel {
    let mut directions = headings.directions.clone();
    for part in &features.space.parts {
        let lengths = directions.row_lengths(part.tangent.clone());
        for (entry, length) in directions.column_mut(part.tangent.start).iter_mut().zip(lengths) {
            if length == 0.0 {
                *entry = 1.0;
            }
        }
    }
    directions
}
