//! Network inputs that are rotated to the *heading*, the direction of the latest velocity, so that a left turn
//! looks the same in every direction of travel.
//!
//! Each component (*part*) of the manifold has its own heading, and its *spread* is the size of its typical step. A
//! *block* is an interval of the past, with its mean velocity.

use crate::Result;
use crate::data::stored::require_positive;
use crate::features::Headings;
use crate::legacy::features::Features;
use crate::legacy::predict::predictor::ModelShape;
use crate::util::linalg::Panel;
use serde::{Deserialize, Serialize};

/// The rough mean and deviation of the log speed and the log change of velocity, by which they are standardised.
const LOG_CENTRE: f64 = -1.0;
const LOG_DEVIATION: f64 = 2.0;

/// Speeds enter as `asinh(speed / SLOW)`, in spreads: linearly below this value, and logarithmically above it.
const SLOW: f64 = 0.2;
/// The speed inputs are multiplied by this factor, which makes them larger relative to the noise that training adds
/// to all inputs.
const SPEED_GAIN: f64 = 1.5;

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct HeadingInputs {
    /// For each part, the median distance between the latest velocity and the velocities of the other blocks. It is
    /// the unit in which their differences enter the network.
    usual_changes: Vec<f64>,
}

impl HeadingInputs {
    /// The number of columns of [`Self::of`].
    pub fn size(&ModelShape { space, layout, .. }: &ModelShape) -> usize {
        // `layout.size` counts the location, calendar and covariate features, and each block's coordinates. To those
        // come the latest velocity and its direction, and for each part two logarithms and a speed per block.
        layout.size + 2 * space.dimension + (2 + layout.blocks.len()) * space.parts.len()
    }

    /// The columns are: the location, calendar and covariate features; the latest velocity and its direction; the
    /// log speed and log change; and for each block, its rotated difference from the latest velocity and its speed.
    pub fn of(&self, features: &Features, headings: &Headings) -> Panel {
        let Features { space, layout, .. } = features;
        let velocities = features.velocities();
        let rows = features.rows();
        let spreads = space.per_coordinate(&features.encoder.spreads);

        // The location, calendar and covariate features are the first columns, up to the last covariate.
        let context = Panel::from_fn(layout.covariates.end, rows, |row, k| features.values.column(k)[row]);
        let velocity = Panel::from_fn(space.dimension, rows, |row, k| velocities.latest.column(k)[row] / spreads[k]);
        let logs = Panel::joined(&[&velocities.log_speeds, &velocities.log_changes]);
        let activity = Panel::from_fn(logs.width(), rows, |row, k| (logs.column(k)[row] - LOG_CENTRE) / LOG_DEVIATION);

        let units = space.per_coordinate(&self.usual_changes);
        let mut changes = Vec::new();
        for (block, of_block) in layout.blocks.iter().zip(&velocities.of_blocks) {
            // Most blocks hold a velocity, from which the latest velocity is subtracted. A block that is not a motion
            // holds the offset from the last observation to a smoothed position, and is used as it is.
            let subtracted = if block.is_motion() { 1.0 } else { 0.0 };
            let entry = |row: usize, k: usize| {
                (of_block.column(k)[row] - subtracted * velocities.latest.column(k)[row]) / units[k]
            };
            let mut change = Panel::from_fn(space.dimension, rows, entry);
            // `turn` rotates each row's vector into the frame whose first axis is the heading.
            headings.turn(&mut change);
            // Most changes are tiny and a few are very large, so they are compressed by asinh.
            for k in 0..space.dimension {
                for x in change.column_mut(k) {
                    *x = (*x as f32).asinh().into();
                }
            }
            changes.extend([change, speeds(features, of_block)]);
        }

        let directions = directions(features, headings);
        let mut columns = vec![&context, &velocity, &directions, &activity];
        columns.extend(&changes);
        Panel::joined(&columns)
    }

    pub fn check(&self, shape: &ModelShape) -> Result<()> {
        require_positive(&self.usual_changes, shape.space.parts.len(), "usual change")
    }
}

/// The compressed speed of each part. Speeds over long intervals distinguish steady travel from moving on the spot.
fn speeds(features: &Features, velocity: &Panel) -> Panel {
    let parts = &features.space.parts;
    let spreads = &features.encoder.spreads;
    Panel::from_fn(parts.len(), features.rows(), |row, part| {
        let speed = parts[part].tangent.clone().map(|k| velocity.column(k)[row].powi(2)).sum::<f64>().sqrt();
        SPEED_GAIN * f64::from(((speed / (SLOW * spreads[part])) as f32).asinh())
    })
}

/// The unit vector of each part's heading. A part that is at rest, or has only one coordinate, has no heading: its
/// entry in `headings.directions` is 0. It gets its first axis instead.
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
