//! A trained model, and its forecasts from any cutoffs.

use super::{Forecaster, Quantiles};
use crate::data::{Dataset, Timeline};
use crate::error::quoted;
use crate::linalg::{Panel, add_scaled, are_within};
use crate::manifold::Factor;
use crate::predict::Request;
use crate::prior::{Answer, Effort};
use crate::setting::Setting;
use crate::solve::{Outcome, Runtime, Status};
use crate::{Error, Result};
use serde::{Deserialize, Serialize};
use std::fmt;

/// A candidate that validation scored.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Trial {
    pub candidate: String,
    pub lambda: Option<f64>,
    pub alpha: Option<f64>,
    /// Relative to the better baseline.
    pub error: Option<f64>,
}

/// What a model was trained on, for `inspect`.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Provenance {
    pub series: usize,
    pub observations: usize,
    pub validation: String,
    pub seed: u64,
    pub trials: Vec<Trial>,
}

/// A trained forecaster: what training learnt, with the space and step that it belongs to.
///
/// Make one with a [`Trainer`](crate::Trainer), and use it with [`Forecast`](super::Forecast)
/// or [`Backtest`](super::Backtest).
#[derive(Clone)]
pub struct Model {
    pub(crate) setting: Setting,
    pub(super) leads: usize,
    pub(super) forecaster: Forecaster,
    /// By lead, then by part. Leads that validation did not reach are absent.
    pub(super) calibration: Vec<Vec<Quantiles>>,
    pub(super) provenance: Provenance,
}

/// Forecasts with their regions. Failed rows, and parts missing at the cutoff, are NaN.
pub(crate) struct Forecasts {
    pub points: Panel,
    /// By row, part and level; NaN where validation had too few cases.
    pub radii: Vec<f64>,
    pub outcomes: Vec<Outcome>,
}

impl Model {
    /// Fails unless its numbers would pass on loading.
    pub(crate) fn new(
        setting: Setting,
        leads: usize,
        forecaster: Forecaster,
        calibration: Vec<Vec<Quantiles>>,
        provenance: Provenance,
    ) -> Result<Self> {
        let model = Self { setting, leads, forecaster, calibration, provenance };
        model.check().map(|()| model)
    }

    /// The factors of the model's space.
    pub fn factors(&self) -> Vec<Factor> {
        self.setting.space().definitions()
    }

    /// The names of the covariates that the model uses.
    pub fn covariates(&self) -> impl Iterator<Item = &str> {
        self.setting.schema.covariates.iter().map(String::as_str)
    }

    /// The forecast step, as it would be typed.
    pub fn step(&self) -> String {
        self.setting.schema.clock.span_text(self.setting.step)
    }

    /// The longest lead, as it would be typed.
    pub fn horizon(&self) -> String {
        self.setting.schema.clock.span_text(self.setting.step * self.leads as i128)
    }

    /// Fails unless the data fit the model and the runtime can solve its problems.
    pub(crate) fn accept(&self, data: &Dataset, runtime: &Runtime) -> Result<()> {
        let (ours, theirs) = (&self.setting.schema, &data.schema);
        if !ours.space.matches(&theirs.space) {
            return Err(Error::data(format!("the model is for {:?}, but the data are {:?}", ours.space, theirs.space)));
        }
        if !ours.clock.matches(theirs.clock) {
            return Err(Error::data(format!(
                "the model's times are {}, but the data's are {}",
                ours.clock.describe(),
                theirs.clock.describe()
            )));
        }
        if ours.covariates != theirs.covariates {
            let listed = |names: &[String]| quoted(&names.join(","));
            return Err(Error::data(format!(
                "the model has the covariates {}, but the data have {}",
                listed(&ours.covariates),
                listed(&theirs.covariates)
            )));
        }
        runtime.choose(&self.setting.working, self.forecaster.control_points(), &self.setting.solver).map(drop)
    }

    /// The calibrated ratio at each level for each part; NaN where there is none.
    pub(super) fn ratios(&self, lead: usize, levels: &[f64]) -> Vec<f64> {
        let at =
            |part: usize, level: f64| self.calibration.get(lead - 1).map_or(f64::NAN, |parts| parts[part].at(level));
        (0..self.setting.space().parts.len())
            .flat_map(|part| levels.iter().map(move |&level| at(part, level)))
            .collect()
    }

    /// A lead between steps is interpolated along the geodesic between its neighbours.
    pub(crate) fn forecasts(
        &self,
        timeline: &Timeline,
        wanted: &[Request<f64>],
        levels: &[f64],
        runtime: &Runtime,
    ) -> Result<Vec<Forecasts>> {
        let (space, cutoffs) = (self.setting.space(), &timeline.cutoffs);
        let neighbours = |wanted: &Request<f64>| (wanted.lead.floor() as usize).max(1)..=wanted.lead.ceil() as usize;
        let requests: Vec<Request> = wanted
            .iter()
            .flat_map(|wanted| neighbours(wanted).map(|lead| Request { lead, rows: wanted.rows.clone() }))
            .collect();
        let effort = Effort { runtime, flat: false, scales: !levels.is_empty() };
        let answers = self.forecaster.answers(&self.setting, timeline, &requests, effort)?;
        let mut answers =
            answers.into_iter().zip(&requests).map(|(answer, request)| self.with_radii(answer, request.lead, levels));

        let mut all = Vec::new();
        for wanted in wanted {
            let mut ends: Vec<Forecasts> = answers.by_ref().take(neighbours(wanted).count()).collect();
            let Some(mut forecasts) = ends.pop() else { continue };
            let share = wanted.lead.fract();
            if share > 0.0 {
                let earlier = ends.pop();
                let starts = match &earlier {
                    Some(earlier) => earlier.points.by_rows(),
                    None => wanted.rows.iter().flat_map(|&row| cutoffs[row].point(space)).copied().collect(),
                };
                let between = space
                    .geodesics(&space.zipped(&starts, &forecasts.points.by_rows()), &vec![share; wanted.rows.len()]);
                forecasts.points = Panel::of_numbers(space.size, &between);
                space.settle_panel(&mut forecasts.points);
                forecasts.radii.iter_mut().for_each(|radius| *radius *= share);
                if let Some(earlier) = earlier {
                    add_scaled(&mut forecasts.radii, 1.0 - share, &earlier.radii);
                    forecasts
                        .outcomes
                        .iter_mut()
                        .zip(earlier.outcomes)
                        .for_each(|(outcome, other)| *outcome = outcome.and(other));
                }
            }
            self.mark_failures(timeline, &wanted.rows, &mut forecasts);
            all.push(forecasts);
        }
        Ok(all)
    }

    /// A forecast that has lost a part fails, and a failed one has no point.
    fn mark_failures(&self, timeline: &Timeline, rows: &[usize], forecasts: &mut Forecasts) {
        let (space, Forecasts { points, outcomes, .. }) = (self.setting.space(), forecasts);
        for first in space.parts.iter().map(|part| part.point.start) {
            let lasts = timeline.points.column(first);
            if are_within(lasts, f64::MAX) && are_within(points.column(first), f64::MAX) {
                continue;
            }
            for ((&row, entry), outcome) in rows.iter().zip(points.column(first)).zip(&mut *outcomes) {
                if entry.is_nan() != lasts[row].is_nan() {
                    *outcome = Outcome::FAILED;
                }
            }
        }
        for (case, outcome) in outcomes.iter_mut().enumerate().filter(|(_, outcome)| outcome.status == Status::Failed) {
            *outcome = Outcome::FAILED;
            points.set_row(case, &vec![f64::NAN; space.size]);
        }
    }

    fn with_radii(&self, answer: Answer, lead: usize, levels: &[f64]) -> Forecasts {
        let ratios = self.ratios(lead, levels);
        let scales =
            answer.scales.iter().flat_map(Panel::by_rows).flat_map(|scale| std::iter::repeat_n(scale, levels.len()));
        let radii = scales.zip(ratios.iter().cycle()).map(|(scale, ratio)| scale * ratio).collect();
        Forecasts { points: answer.points, radii, outcomes: answer.outcomes }
    }
}

impl fmt::Debug for Model {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        write!(out, "Model({:?}, step {}, horizon {})", self.setting.space(), self.step(), self.horizon())
    }
}
