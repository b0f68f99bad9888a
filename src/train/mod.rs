//! Trains a model from a data set in memory.
//!
//! 1. Outliers ("strays") are screened out, and the forecast step and horizon are fixed.
//! 2. Hold-out validation selects whatever the user left open.
//! 3. Cross-validation calibrates the prediction regions, by conformal quantiles of the held-out errors.
//! 4. The selected forecaster is refitted on all the data.
//!
//! Each of three forecasters has a module for steps 2 to 4. `direct` trains the default, which regresses the future on
//! recent motion. `trajectory` trains the prior over whole series of Nava-Yazdani (arXiv:2411.18339). `legacy` trains a
//! forecaster that fits a short curve to the last observations for every forecast.
//!
//! A *lead* is a number of steps ahead. A *quantity* is a component of the data that has its own error and region, such
//! as a storm's position or its wind speed.

mod calibration;
mod direct;
mod evidence;
mod horizon;
mod legacy;
mod loss;
mod means;
pub(crate) mod progress;
mod recalibration;
mod sample;
mod selection;
mod split;
mod targets;
mod trainer;
mod trajectory;
mod validation;

pub use recalibration::Calibrate;
pub use trainer::{Prior, Richness, Target, Trainer};

pub(crate) use calibration::Calibration;
pub(crate) use horizon::reach;
pub(crate) use loss::{EVIDENCE, Loss};
pub(crate) use means::learn as learn_means;
pub(crate) use selection::FEWEST_NETWORK_WINDOWS;
pub(crate) use split::{Fold, Split};
pub(crate) use targets::TargetCache;
pub(crate) use validation::{Measure, Validation, probes, validation_cases};

use crate::data::{Clock, DAY, Dataset, MONTH, Span, usual_step};
use crate::forecast::{Bounds, Forecaster, HeldOut, Model, Provenance, Quantiles, Safeguards, Tally, Trial};
use crate::manifold::Space;
use crate::message::STEP;
use crate::predict::has_mean;
use crate::screen::Screen;
use crate::setting::Setting;
use crate::{Error, Result, Runtime};
use progress::Progress;

impl Trainer {
    /// Trains on `data`.
    pub fn train(&self, data: &Dataset, runtime: &Runtime) -> Result<Model> {
        self.check(data)?;
        // Large data are cut down to a sample of bounded size.
        let mut data = self.sample(data.clone());
        // Sort by start, and then by id, so that the order of the input cannot matter. Shorter ids go first: "9" before
        // "10".
        data.series.sort_by(|a, b| (a.times[0], a.id.len(), &a.id).cmp(&(b.times[0], b.id.len(), &b.id)));
        let step = self.choose_step(&mut data, runtime)?;
        if self.target == Target::Mean && !data.schema.space.parts.iter().any(has_mean) {
            runtime.warn(
                "a mean as the target changes nothing here: it is for Euclidean values, covariance matrices and shares",
            );
        }
        let setting = Setting::new(data.schema.clone(), step, self.solver_options);
        // Fail early if the requested engine or device cannot fit even the simplest curve. `setting.working` is the
        // isometric copy of the data's manifold in which curves are fitted.
        let fewest_control_points = 2;
        runtime.choose(&setting.working, fewest_control_points, &self.solver_options)?;
        runtime.install(|| self.train_in(&setting, data, runtime))
    }

    /// The forecast step, in ticks of the clock. If it is in calendar months, the times of `data` are rescaled so that
    /// all months are equally long.
    fn choose_step(&self, data: &mut Dataset, runtime: &Runtime) -> Result<i128> {
        let clock = data.schema.clock;
        if let Some(warning) = Span::unit_warning(self.step.iter().chain(&self.horizon), clock) {
            runtime.warn(warning);
        }
        let step = match &self.step {
            Some(step) => step.ticks_on(clock)?,
            None => usual_step(&data.series)
                .ok_or_else(|| Error::data("training needs a series with at least two observations"))?,
        };

        // `months` is the step as a number of calendar months, if the user gave it so or the dates keep to months.
        let may_be_monthly = self.step.is_none() && clock == Clock::Dates && step >= 28 * DAY;
        let months = if may_be_monthly { data.usual_months() } else { self.step.as_ref().and_then(Span::months) };
        let Some(months) = months else {
            // A step of about a month or a quarter suggests that calendar months were meant.
            if may_be_monthly && [30 * DAY, 31 * DAY, 91 * DAY, 92 * DAY].contains(&step) {
                let days = step / DAY;
                let nearest_months = (step + MONTH / 2) / MONTH;
                let monthly_step = STEP.with(format!("{nearest_months}mo"));
                runtime.warn(format!(
                    "the dates keep to no day of the month, so the step is a fixed {days} days; {monthly_step} follows the calendar"
                ));
            }
            return Ok(step);
        };
        *data = data.in_months();
        Ok(months * MONTH)
    }

    /// Learns the outlier screen and the bounds on forecasts, and removes the outliers from `data`.
    fn safeguards(&self, space: &Space, data: &mut Dataset, runtime: &Runtime) -> Result<Safeguards> {
        let screen = if self.keep_strays {
            None
        } else {
            let screen = Screen::learn(space, &data.series, self.screen_covariances);
            let screened = screen.screened(space, &data.series);
            // The warning is to say that the outliers are removed, and not merely reported.
            let only_reports = false;
            Tally::of_strays(&screened, only_reports).warn(runtime);
            data.series = screened.cleaned();
            Some(screen)
        };

        let bounds = Bounds::new(space, &self.bounds, &data.series)?;
        for bound in &bounds.0 {
            let count = bound.violations(space, &data.series);
            if count > 0 {
                runtime.warn(format!("{count} training observations lie outside the bounds {bound}"));
            }
        }
        // The adaptation of the regions is learnt later, from the calibration.
        Ok(Safeguards { screen, bounds, adaptation: None })
    }

    /// All of training after the choice of the forecast step. It runs in the runtime's thread pool.
    fn train_in(&self, setting: &Setting, mut data: Dataset, runtime: &Runtime) -> Result<Model> {
        let mut safeguards = self.safeguards(setting.space(), &mut data, runtime)?;
        // `leads` is the horizon in steps. `Fold::whole` holds nothing out, so all the data count in choosing it.
        let leads = horizon::leads(setting, self.horizon.as_ref(), &Fold::whole(setting, &data.series).training)?;
        let split = Split::new(self, setting, &data.series);
        let setting = &Setting { by_date: split.as_ref().is_some_and(Split::is_by_date), ..setting.clone() };

        let job = TrainingJob { options: self, setting, runtime, progress: &Progress::default() };
        // The window prior means the default forecaster, unless an option about curves asks for the legacy one.
        let Trained { forecaster, calibration, trials } = match self.prior {
            Prior::Window if legacy::is_asked_for(self) => legacy::train(job, &data.series, split.as_ref(), leads)?,
            Prior::Window => direct::train(job, &data.series, split.as_ref(), leads)?,
            Prior::Trajectory => trajectory::train(job, &data.series, split.as_ref(), leads)?,
        };
        // `trials` lists the candidates that were scored. If there are none, the split was of no use.
        let split = if trials.is_empty() { None } else { split };

        // The adaptation widens the regions of a series whose recent errors were unusually large.
        safeguards.adaptation = calibration.adaptation(setting);
        let held_out = calibration.held_out();
        let quantiles = calibration.quantiles(setting, safeguards.adaptation.as_ref());
        if split.is_some() {
            warn_of_missing_regions(setting, &quantiles, leads, runtime);
        } else {
            runtime.warn("the data are too few to validate on, so the model has default settings and no regions");
        }
        if self.prior == Prior::Window {
            warn_of_no_skill(setting, &held_out, runtime);
        }

        let provenance = Provenance {
            series: data.len(),
            observations: data.observations(),
            validation: split.map_or("none".into(), |split| split.describe()),
            seed: self.seed,
            trials,
            held_out,
            recalibration: None,
            witnesses: crate::forecast::TrainingFingerprints::of(&data),
        };
        Model::new(setting.clone(), leads, forecaster, quantiles, safeguards, provenance)
            .map_err(|cause| Error::data(format!("training gave no usable model: {cause}")))
    }
}

/// What stays the same while one model is trained.
#[derive(Clone, Copy)]
pub(crate) struct TrainingJob<'a> {
    pub options: &'a Trainer,
    pub setting: &'a Setting,
    pub runtime: &'a Runtime,
    pub progress: &'a Progress,
}

impl TrainingJob<'_> {
    pub fn announce(&self, task: &str) -> Result<()> {
        self.progress.announce(task, self.runtime)
    }
}

/// What the training of any forecaster gives.
pub(crate) struct Trained {
    pub forecaster: Forecaster,
    pub calibration: Calibration,
    /// The candidates with their validation losses; empty if validation could not run.
    pub trials: Vec<Trial>,
}

/// Warns of the first lead at which each quantity has no quantiles. `by_lead` is indexed by lead, and then by quantity.
fn warn_of_missing_regions(setting: &Setting, by_lead: &[Vec<Quantiles>], leads: usize, runtime: &Runtime) {
    for (index, quantity) in setting.space().quantities().enumerate() {
        let calibrated = by_lead.iter().take_while(|quantities| !quantities[index].is_empty()).count();
        if calibrated < leads {
            // `first` is the first uncalibrated lead as a duration. A quantity is named after `quantity.first`, the
            // first of the manifold's components that it covers.
            let first = setting.friendly_span(calibrated + 1);
            runtime.warn(format!(
                "validation has no case of {} at {first}, so the model has no region there",
                quantity.first.name
            ));
        }
    }
}

/// Warns of each quantity for which the model fails to beat some baseline by 1% at any lead, on held-out data. The
/// baselines are persistence (no motion) and drift (constant velocity).
fn warn_of_no_skill(setting: &Setting, held_out: &[HeldOut], runtime: &Runtime) {
    const LEAST_SKILL: f64 = 0.01;
    // Indices into `HeldOut::errors`.
    const MODEL: usize = 0;
    const BASELINES: [(usize, &str); 2] = [(1, "persistence"), (2, "drift")];

    let mut unbeaten = Vec::new();
    for (index, quantity) in setting.space().quantities().enumerate() {
        let leads: Vec<&HeldOut> = held_out.iter().filter(|errors| errors.quantity == index).collect();
        for (baseline, name) in BASELINES {
            let has_skill = leads.iter().any(|lead| lead.errors[MODEL] < (1.0 - LEAST_SKILL) * lead.errors[baseline]);
            if !leads.is_empty() && !has_skill {
                unbeaten.push(format!("{name} for {}", quantity.first.name));
                break;
            }
        }
    }
    if !unbeaten.is_empty() {
        runtime.warn(format!("on held-out data the model is no better than {}", unbeaten.join(", or ")));
    }
}
