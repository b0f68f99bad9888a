//! Priors learnt from past series, and the problems that they pose for a forecast.

pub(crate) mod covariance;
pub(crate) mod curves;
pub(crate) mod trajectory;
pub(crate) mod window;

use crate::data::{Cutoff, Schema, Timeline};
use crate::linalg::{Matrix, Panel, Selection, mean};
use crate::manifold::Space;
use crate::solve::{Outcome, Runtime, SolverOptions};
use crate::{Error, Result};
use serde::{Deserialize, Serialize};
use std::sync::Arc;

/// What a prior is given, apart from data.
#[derive(Clone)]
pub(crate) struct Setting {
    pub schema: Arc<Schema>,
    pub working: Space,
    pub step: i128,
    pub solver: SolverOptions,
}

impl Setting {
    pub fn new(schema: Arc<Schema>, step: i128, solver: SolverOptions) -> Self {
        Self { working: schema.space.working(), schema, step, solver }
    }

    pub fn space(&self) -> &Space {
        &self.schema.space
    }

    pub fn timeline<'a>(&self, cutoffs: &[Cutoff<'a>]) -> Timeline<'a> {
        Timeline::new(cutoffs.to_vec(), self.space(), self.step)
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
        let spread = |(index, part): (usize, &crate::manifold::Part)| {
            let square = mean(movements.column(index).iter().map(|distance| distance * distance)).unwrap_or(0.0);
            let floor = if part.is_flat() { 1e-200 } else { 1e-24 };
            if square > floor { (square / part.tangent.len() as f64).sqrt() } else { 1.0 }
        };
        space.parts.iter().enumerate().map(spread).collect()
    }
}

pub(crate) fn weights(spreads: &[f64]) -> Vec<f64> {
    spreads.iter().map(|spread| spread.powi(-2)).collect()
}

/// The cutoffs, by position, that want a forecast at a lead of so many steps.
#[derive(Clone)]
pub(crate) struct Request {
    pub lead: usize,
    pub rows: Vec<usize>,
}

/// The answer to a [`Request`]. A part that is missing at the cutoff is NaN, and so is a point that is not valid.
#[derive(Default)]
pub(crate) struct Prediction {
    pub points: Panel,
    /// Per row and part, how large an error the prior expects, up to a factor that calibration finds.
    pub scales: Vec<f64>,
    pub outcomes: Vec<Outcome>,
}

/// How exactly to predict, and what.
#[derive(Clone, Copy)]
pub(crate) struct Effort<'a> {
    pub runtime: &'a Runtime,
    /// Stops at the flat solution, which is enough to compare priors.
    pub flat: bool,
    pub scales: bool,
}

#[derive(Clone, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Learnt {
    Window(Box<window::WindowPrior>),
    Trajectory(Box<trajectory::TrajectoryPrior>),
}

impl Learnt {
    pub fn predict(
        &self,
        setting: &Setting,
        timeline: &Timeline,
        requests: &[Request],
        effort: Effort,
    ) -> Result<Vec<Prediction>> {
        let mut predictions = match self {
            Self::Window(prior) => prior.predict(setting, timeline, requests, effort)?,
            Self::Trajectory(prior) => prior.predict(setting, &timeline.cutoffs, requests, effort.runtime)?,
        };
        predictions.iter_mut().for_each(|prediction| setting.space().settle_panel(&mut prediction.points));
        Ok(predictions)
    }

    pub fn control_points(&self) -> usize {
        match self {
            Self::Window(prior) => prior.design.control_points,
            Self::Trajectory(prior) => prior.design.control_points,
        }
    }

    /// The covariance of the control points, and the spread of each part.
    pub fn covariance(&self, setting: &Setting) -> (Matrix, &[f64]) {
        match self {
            Self::Window(prior) => (prior.control_covariance(setting), &prior.spreads),
            Self::Trajectory(prior) => (prior.curves.covariance(), &prior.spreads),
        }
    }

    /// Checks a prior from a file before anything is indexed or allocated by its sizes.
    pub fn check(&self, setting: &Setting, leads: usize) -> Result<()> {
        match self {
            Self::Window(prior) => prior.check(setting, leads),
            Self::Trajectory(prior) => prior.check(setting),
        }
    }
}

/// The paper's P_α for each pair `(x, p)`: `exp_x(α log_x p)`, with an α per part.
pub(crate) fn averaged(space: &Space, last: &[&[f64]], fitted: &[f64], alphas: &[f64]) -> Vec<f64> {
    let alphas = space.per_coordinate(alphas);
    let mut steps = space.coordinates(&last.iter().copied().zip(fitted.chunks_exact(space.size)).collect::<Vec<_>>());
    steps.iter_mut().zip(alphas.iter().cycle()).for_each(|(entry, alpha)| *entry *= alpha);
    space.points(&last.iter().copied().zip(steps.chunks_exact(space.dimension)).collect::<Vec<_>>())
}

pub(crate) fn require(holds: bool, what: &str) -> Result<()> {
    if holds { Ok(()) } else { Err(Error::data(format!("its {what} is out of range or of the wrong size"))) }
}

pub(crate) fn require_numbers(numbers: &[f64], count: usize, what: &str) -> Result<()> {
    require(numbers.len() == count && numbers.iter().all(|x| x.abs() < 1e250), what)
}

pub(crate) fn require_points(space: &Space, points: &[f64], count: usize, what: &str) -> Result<()> {
    require_numbers(points, count * space.size, what)?;
    require(points.chunks_exact(space.size).all(|point| space.read(&space.write(point)).is_ok()), what)
}

/// Checks the numbers that every prior has.
pub(crate) fn require_tuning(space: &Space, lambda: f64, alphas: &[f64], spreads: &[f64]) -> Result<()> {
    require((0.0..=1e12).contains(&lambda), "lambda")?;
    require(alphas.len() == space.parts.len() && alphas.iter().all(|alpha| (0.0..=1.0).contains(alpha)), "alpha")?;
    require(
        spreads.len() == space.parts.len() && spreads.iter().all(|spread| (1e-110..1e110).contains(spread)),
        "spread",
    )
}
