//! The configuration that every stage of a forecast receives: the manifold, the time step and the solver options.
//!
//! A cutoff is the observation that a forecast starts from, and a lead is a number of steps ahead. A part is a
//! component of the manifold that is scaled and predicted separately. Durations are counted in ticks, which are
//! billionths of the unit of the data's time axis (its clock).

use crate::Runtime;
use crate::data::{Cutoff, Schema, Timeline};
use crate::manifold::{Part, Space};
use crate::solve::SolverOptions;
use crate::util::linalg::{Panel, Selection};
use crate::util::statistics::mean;
use std::sync::Arc;

/// A Euclidean ("flat") part counts as constant ("still") if its mean squared displacement over one time step is below
/// this. The bound is tiny because the units are arbitrary.
const STILL_FLAT: f64 = 1e-200;
/// The same bound for a curved part, where a smaller displacement is only the rounding error of an angle.
const STILL_CURVED: f64 = 1e-24;

/// Options for one computation of forecasts.
#[derive(Clone, Copy)]
pub(crate) struct ForecastOptions<'a> {
    pub runtime: &'a Runtime,
    /// Whether to fit curves by the closed-form solution that would be exact in Euclidean space, without iterating.
    /// That approximation is good enough to compare candidate models.
    pub flat: bool,
    /// Whether to predict the scale of each forecast's error too.
    pub scales: bool,
}

/// A model's space, step and solver.
#[derive(Clone)]
pub(crate) struct Setting {
    /// The description of the data: its manifold, its clock and the conventions by which it was read.
    pub schema: Arc<Schema>,
    /// An isometric copy of the data's manifold, with one factor for each part. Curves are fitted in this space.
    pub working: Space,
    /// The time step, in ticks.
    pub step: i128,
    pub solver: SolverOptions,
    /// Whether the model was validated on held-out dates instead of held-out series. Series that are observed at the
    /// same dates have correlated errors, so holding out whole series would not give an independent test.
    pub by_date: bool,
}

impl Setting {
    pub fn new(schema: Arc<Schema>, step: i128, solver: SolverOptions) -> Self {
        Self { working: schema.space.working(), schema, step, solver, by_date: false }
    }

    pub fn space(&self) -> &Space {
        &self.schema.space
    }

    /// Converts a duration to a number of steps.
    pub fn steps(&self, ticks: i128) -> f64 {
        // An i64 converts much faster, and nearly every duration fits one.
        match (i64::try_from(ticks), i64::try_from(self.step)) {
            (Ok(ticks), Ok(step)) => ticks as f64 / step as f64,
            _ => ticks as f64 / self.step as f64,
        }
    }

    /// A number of steps as the text of a duration, such as `5d`, for a message.
    pub fn friendly_span(&self, steps: usize) -> String {
        let ticks = self.step * steps as i128;
        // Keep the schema's own units if time is counted in calendar months, or if times that were read as seconds may
        // really be in a finer unit. Otherwise the clock chooses a unit that is easy to read.
        if self.schema.in_months || self.schema.conventions.doubts_seconds {
            return self.schema.span_text(ticks);
        }
        self.schema.clock.friendly_span(ticks, self.step)
    }

    /// An index for looking up the observations before and after each cutoff.
    pub fn timeline<'a>(&self, cutoffs: &[Cutoff<'a>]) -> Timeline<'a> {
        Timeline::new(cutoffs, self.space(), self.step)
    }

    /// The true values against which forecasts at this `lead` are scored. Returns the indices, in `timeline`, of the
    /// cutoffs that have an observation `lead` steps later, and a table with one such observation in each row.
    pub fn truths(&self, timeline: &Timeline, lead: usize) -> (Vec<usize>, Panel) {
        timeline.points_at(self.space(), self.step * lead as i128)
    }

    /// The spread of each part: the root mean square of a one-step displacement, per dimension of the part. It is 1 for
    /// a constant part, and if no cutoff has an observation one step later. Weighting each part by `1 / spread²` makes
    /// forecasts independent of units.
    pub fn spreads(&self, timeline: &Timeline) -> Vec<f64> {
        let space = self.space();
        let lead = 1;
        let (rows, truths) = self.truths(timeline, lead);
        // The observations at those cutoffs, from which the displacements start.
        let starts = timeline.points.select(&Selection::new(&rows));
        // These distances have a row for each cutoff and a column for each part.
        let movements = space.panel_distances(&starts, &truths);
        let spread = |(index, part): (usize, &Part)| {
            let mean_square = mean(movements.column(index).iter().map(|distance| distance * distance)).unwrap_or(0.0);
            let still = if part.is_flat() { STILL_FLAT } else { STILL_CURVED };
            if mean_square > still { (mean_square / part.tangent.len() as f64).sqrt() } else { 1.0 }
        };
        space.parts.iter().enumerate().map(spread).collect()
    }
}
