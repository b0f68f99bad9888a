//! What every stage is given, apart from data.

use crate::Runtime;
use crate::data::{Cutoff, Schema, Timeline};
use crate::manifold::{Part, Space};
use crate::solve::SolverOptions;
use crate::util::linalg::{Panel, Selection, mean};
use std::sync::Arc;

/// Below these mean squares a part does not move: flat values can be of any size, and angles
/// carry rounding.
const STILL_FLAT: f64 = 1e-200;
const STILL_CURVED: f64 = 1e-24;

/// How exactly to forecast, and what.
#[derive(Clone, Copy)]
pub(crate) struct Effort<'a> {
    pub runtime: &'a Runtime,
    /// Stops at the flat solution, which is enough to compare candidates.
    pub flat: bool,
    pub scales: bool,
}

/// A model's space, step and solver.
#[derive(Clone)]
pub(crate) struct Setting {
    pub schema: Arc<Schema>,
    /// The space in which problems are solved.
    pub working: Space,
    pub step: i128,
    pub solver: SolverOptions,
    /// Whether the model was validated by date, since its series share a clock and with it their shocks.
    pub by_date: bool,
}

impl Setting {
    pub fn new(schema: Arc<Schema>, step: i128, solver: SolverOptions) -> Self {
        Self { working: schema.space.working(), schema, step, solver, by_date: false }
    }

    pub fn space(&self) -> &Space {
        &self.schema.space
    }

    /// A duration in steps.
    pub fn steps(&self, ticks: i128) -> f64 {
        // An i64 converts much faster, and nearly every duration fits one.
        match (i64::try_from(ticks), i64::try_from(self.step)) {
            (Ok(ticks), Ok(step)) => ticks as f64 / step as f64,
            _ => ticks as f64 / self.step as f64,
        }
    }

    /// A number of steps as a duration, for a message.
    pub fn friendly_span(&self, steps: usize) -> String {
        let ticks = self.step * steps as i128;
        if self.schema.in_months || self.schema.conventions.doubts_seconds {
            return self.schema.span_text(ticks);
        }
        self.schema.clock.friendly_span(ticks, self.step)
    }

    pub fn timeline<'a>(&self, cutoffs: &[Cutoff<'a>]) -> Timeline<'a> {
        Timeline::new(cutoffs, self.space(), self.step)
    }

    /// Those rows that have a truth `lead` steps later, and the truths.
    pub fn truths(&self, timeline: &Timeline, lead: usize) -> (Vec<usize>, Panel) {
        timeline.points_at(self.space(), self.step * lead as i128)
    }

    /// Per part, the root mean square of a step per coordinate. Weights of `1 / spread²`
    /// make forecasts independent of units.
    pub fn spreads(&self, timeline: &Timeline) -> Vec<f64> {
        let (space, (rows, truths)) = (self.space(), self.truths(timeline, 1));
        let movements = space.panel_distances(&timeline.points.select(&Selection::new(&rows)), &truths);
        let spread = |(index, part): (usize, &Part)| {
            let square = mean(movements.column(index).iter().map(|distance| distance * distance)).unwrap_or(0.0);
            let still = if part.is_flat() { STILL_FLAT } else { STILL_CURVED };
            if square > still { (square / part.tangent.len() as f64).sqrt() } else { 1.0 }
        };
        space.parts.iter().enumerate().map(spread).collect()
    }
}
