//! Training: validation picks what the user left open, folds calibrate the regions, and the
//! result is refitted on everything. Nothing here knows of files.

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
mod trajectory;
mod validation;

pub use recalibration::Calibrate;

pub(crate) use calibration::Calibration;
pub(crate) use horizon::reach;
pub(crate) use loss::{EVIDENCE, Loss};
pub(crate) use means::learn as learn_means;
pub(crate) use selection::FEWEST_NETWORK_WINDOWS;
pub(crate) use split::{Fold, Split};
pub(crate) use targets::Futures;
pub(crate) use validation::{Measure, Validation, probes, validation_cases};

use crate::Runtime;
use crate::data::{Clock, DAY, Dataset, MONTH, Series, Span, usual_step};
use crate::forecast::{Bound, Bounds, Forecaster, HeldOut, Model, Provenance, Quantiles, Safeguards, Tally, Trial};
use crate::manifold::Space;
use crate::predict::has_mean;
use crate::prior::LARGEST_LAMBDA;
use crate::screen::Screen;
use crate::setting::Setting;
use crate::solve::{SolverOptions, solver_setters};
use crate::util::limits;
use crate::util::names::{named_enum, optional_setters, setters};
use crate::{Anchoring, Covariance, Error, Result, prior};
use progress::Progress;

named_enum! {
    /// What a model learns from.
    #[derive(Default)]
    Prior, "prior" {
        /// Sliding windows, from which each lead is predicted directly.
        #[default]
        Window = "window",
        /// Whole trajectories, as in the paper, forecast by iteration.
        Trajectory = "trajectory",
    }
}

named_enum! {
    /// Whether a window model has networks.
    Richness, "richness" {
        /// Linear predictors alone.
        Gaussian = "gaussian",
        /// Small networks correct them, and scale their errors.
        Situational = "situational",
    }
}

named_enum! {
    /// What a forecast aims at.
    #[derive(Default)]
    Target, "target" {
        /// The least geodesic distance from the truth.
        #[default]
        Median = "median",
        /// The expected value of the columns, for Euclidean values, covariance matrices and shares.
        Mean = "mean",
    }
}

/// Trains a [`Model`]. Its predictors are chosen on the last of the training data.
///
/// By default a curve is fitted only where a series is noisy. With any of [`lag`](Self::lag),
/// [`control_points`](Self::control_points), [`lambda`](Self::lambda), [`alpha`](Self::alpha),
/// [`covariance`](Self::covariance) and [`anchoring`](Self::anchoring), every forecast is read from a
/// solved curve. The others of these then have fixed values, or are chosen for the trajectory prior.
///
/// ```
/// use georidge::{Runtime, Trainer, storms};
///
/// let model = Trainer::new().horizon("48h".parse()?).train(&storms::atlantic(2020..=2020)?, &Runtime::new())?;
/// assert_eq!(model.step(), "6h");
/// # Ok::<(), georidge::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
pub struct Trainer {
    horizon: Option<Span>,
    step: Option<Span>,
    prior: Prior,
    pub(crate) target: Target,
    pub(crate) lag: Option<usize>,
    pub(crate) control_points: Option<usize>,
    pub(crate) lambda: Option<f64>,
    pub(crate) alpha: Option<f64>,
    pub(crate) covariance: Option<Covariance>,
    pub(crate) anchoring: Option<Anchoring>,
    pub(crate) richness: Option<Richness>,
    validation_share: Option<f64>,
    shared_clock: bool,
    keep_strays: bool,
    screen_covariances: bool,
    bounds: Vec<Bound>,
    pub(crate) seed: u64,
    solver_options: SolverOptions,
}

impl Trainer {
    /// Training looks at a seeded [`sample`](Self::sample) of so many observations, or up to twice as many.
    pub const SAMPLE: usize = 300_000;

    /// A trainer that leaves every choice to validation.
    pub fn new() -> Self {
        Self::default()
    }

    optional_setters! {
        /// The longest lead. By default 20 steps, or as many as the series support.
        horizon: Span,
        /// The forecast step. By default the most common spacing.
        step: Span,
        /// The steps of history that a forecast's curve is fitted to.
        lag: usize,
        /// The control points of a curve; for the window prior from 2 to `lag + 2`.
        control_points: usize,
        /// The ridge parameter, for squared distances in units of a typical step. 0 ignores the prior.
        lambda: f64,
        /// The share of the predicted motion that is applied, from 0 to 1.
        alpha: f64,
        /// The covariance estimator.
        covariance: Covariance,
        /// Where a window prior takes its coordinates.
        anchoring: Anchoring,
        /// Whether a window model has networks. By default validation decides.
        richness: Richness,
        /// The share of the data, from its end, on which choices are made.
        validation_share: f64,
    }

    setters! {
        /// The kind of prior.
        prior: Prior,
        /// What forecasts aim at.
        target: Target,
        /// Says that numeric times are one calendar for all series, as dates always are. Series that
        /// run side by side are then validated on later times, since they share their shocks.
        shared_clock: bool,
        /// Uses every observation, in training and in the model's forecasts, even one that the
        /// motion before and after it rules out.
        keep_strays: bool,
        /// Screens strays in covariance matrices too, though their one-day spikes are usually real.
        screen_covariances: bool,
        /// The seed of all randomness. The same seed gives the same model on any number of threads.
        seed: u64,
    }

    solver_setters!();

    /// Keeps the forecasts of a Euclidean column within limits. A wind speed is never negative anyway.
    #[must_use]
    pub fn bounds(mut self, column: impl Into<String>, low: Option<f64>, high: Option<f64>) -> Self {
        self.bounds.push(Bound { column: column.into(), low, high });
        self
    }

    /// Keeps of `data` only what training will look at, for reading an archive in bounded memory.
    ///
    /// The window prior takes stretches of long series. The trajectory prior needs whole ones.
    pub fn sample(&self, data: Dataset) -> Dataset {
        match self.prior {
            Prior::Window => sample::stretches(self, data, Self::SAMPLE),
            Prior::Trajectory => data.sample(Self::SAMPLE, self.seed),
        }
    }

    /// The number that orders a series in the sample, and the fewest rows that it has there.
    pub(crate) fn lot(&self, clock: Clock, series: &Series) -> (u64, usize) {
        let most = if self.prior == Prior::Window { sample::stretch_rows(self, clock, series) } else { usize::MAX };
        (crate::util::random::fingerprint(&series.id, self.seed), series.len().min(most))
    }

    /// Trains on `data`.
    pub fn train(&self, data: &Dataset, runtime: &Runtime) -> Result<Model> {
        self.check(data)?;
        let mut data = self.sample(data.clone());
        // Ids break ties, the shorter first, so that neither the input's order nor "10" < "9" matters.
        data.series.sort_by(|a, b| (a.times[0], a.id.len(), &a.id).cmp(&(b.times[0], b.id.len(), &b.id)));
        let step = self.choose_step(&mut data, runtime)?;
        if self.target == Target::Mean && !data.schema.space.parts.iter().any(has_mean) {
            runtime.warn(
                "a mean as the target changes nothing here: it is for Euclidean values, covariance matrices and shares",
            );
        }
        let setting = Setting::new(data.schema.clone(), step, self.solver_options);
        runtime.choose(&setting.working, 2, &self.solver_options)?;
        runtime.install(|| self.train_in(&setting, data, runtime))
    }

    /// The step in ticks. If it follows the calendar, the times of `data` are stretched to suit.
    fn choose_step(&self, data: &mut Dataset, runtime: &Runtime) -> Result<i128> {
        let clock = data.schema.clock;
        Span::doubt(self.step.iter().chain(&self.horizon), clock).into_iter().for_each(|doubt| runtime.warn(doubt));
        let step = match &self.step {
            Some(step) => step.ticks_on(clock)?,
            None => usual_step(&data.series)
                .ok_or_else(|| Error::data("training needs a series with at least two observations"))?,
        };
        let may_be_monthly = self.step.is_none() && clock == Clock::Dates && step >= 28 * DAY;
        let months = if may_be_monthly { data.usual_months() } else { self.step.as_ref().and_then(Span::months) };
        let Some(months) = months else {
            if may_be_monthly && [30 * DAY, 31 * DAY, 91 * DAY, 92 * DAY].contains(&step) {
                runtime.warn(format!(
                    "the dates keep to no day of the month, so the step is a fixed {} days; --step {}mo follows the calendar",
                    step / DAY,
                    (step + MONTH / 2) / MONTH
                ));
            }
            return Ok(step);
        };
        *data = data.in_months();
        Ok(months * MONTH)
    }

    /// Learns the screen and the bounds, and takes the strays out of `data`.
    fn safeguards(&self, space: &Space, data: &mut Dataset, runtime: &Runtime) -> Result<Safeguards> {
        let screen = (!self.keep_strays).then(|| Screen::learn(space, &data.series, self.screen_covariances));
        if let Some(screen) = &screen {
            let screened = screen.screened(space, &data.series);
            Tally::of_strays(&screened, false).warn(runtime);
            data.series = screened.cleaned();
        }
        let bounds = Bounds::new(space, &self.bounds, &data.series)?;
        for bound in &bounds.0 {
            if let count @ 1.. = bound.violations(space, &data.series) {
                runtime.warn(format!("{count} training observations lie outside the bounds {bound}"));
            }
        }
        Ok(Safeguards { screen, bounds, adaptation: None })
    }

    fn train_in(&self, setting: &Setting, mut data: Dataset, runtime: &Runtime) -> Result<Model> {
        let mut safeguards = self.safeguards(setting.space(), &mut data, runtime)?;
        let leads = horizon::leads(setting, self.horizon.as_ref(), &Fold::whole(setting, &data.series).training)?;
        let split = Split::new(self, setting, &data.series);
        let setting = &Setting { by_date: split.as_ref().is_some_and(Split::is_by_date), ..setting.clone() };
        let job = Job { options: self, setting, runtime, progress: &Progress::default() };
        let Trained { forecaster, calibration, trials } = match self.prior {
            Prior::Window if legacy::is_asked_for(self) => legacy::train(job, &data.series, split.as_ref(), leads)?,
            Prior::Window => direct::train(job, &data.series, split.as_ref(), leads)?,
            Prior::Trajectory => trajectory::train(job, &data.series, split.as_ref(), leads)?,
        };
        let split = split.filter(|_| !trials.is_empty());
        safeguards.adaptation = calibration.adaptation(setting);
        let held_out = calibration.held_out();
        let calibration = calibration.quantiles(setting, safeguards.adaptation.as_ref());
        match split {
            None => {
                runtime.warn("the data are too few to validate on, so the model has default settings and no regions")
            }
            Some(_) => warn_of_missing_regions(setting, &calibration, leads, runtime),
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
            witnesses: crate::forecast::Witnesses::of(&data),
        };
        Model::new(setting.clone(), leads, forecaster, calibration, safeguards, provenance)
            .map_err(|cause| Error::data(format!("training gave no usable model: {cause}")))
    }

    /// Fails if the options contradict each other, whatever the data.
    pub(crate) fn check_options(&self) -> Result<()> {
        self.solver_options.check()?;
        let window = self.prior == Prior::Window;
        let refusal = match *self {
            Self { lambda: Some(lambda), .. } if !(0.0..=LARGEST_LAMBDA).contains(&lambda) => {
                "lambda must be from 0 to 1e12"
            }
            Self { alpha: Some(alpha), .. } if !(0.0..=1.0).contains(&alpha) => "alpha must be from 0 to 1",
            Self { validation_share: Some(share), .. } if !(share > 0.0 && share < 1.0) => {
                "the validation share must be between 0 and 1"
            }
            Self { control_points: Some(..2), .. } if window => "the window prior needs at least 2 control points",
            Self { control_points: Some(count), lag: Some(lag), .. } if window && count > lag.saturating_add(2) => {
                "a window has at most lag + 2 control points"
            }
            Self { lambda: Some(0.0), richness: Some(Richness::Situational), .. } => {
                "with lambda 0 there is no prior to be situational"
            }
            _ if !window && self.target == Target::Mean => "a mean as the target is for the window prior",
            _ if !window && (self.anchoring.is_some() || self.richness == Some(Richness::Situational)) => {
                "anchoring and richness are for the window prior"
            }
            _ => "",
        };
        if !refusal.is_empty() {
            return Err(Error::usage(refusal));
        }
        limits::at_most(
            "the lag",
            self.lag.unwrap_or(0),
            if window { crate::legacy::MAX_LAG } else { prior::trajectory::MAX_LAG },
        )
    }

    fn check(&self, data: &Dataset) -> Result<()> {
        self.check_options()?;
        data.schema.require_unrevised("training")?;
        if self.prior != Prior::Window && !data.schema.covariates.is_empty() {
            return Err(Error::usage("covariates are for the window prior"));
        }
        match self.prior == Prior::Window && !legacy::needs_joint_gaussian(self) {
            true => Ok(()),
            false => limits::curve(self.control_points.unwrap_or(2), data.schema.space.dimension),
        }
    }
}

/// What stays the same while one model is trained.
#[derive(Clone, Copy)]
pub(crate) struct Job<'a> {
    pub options: &'a Trainer,
    pub setting: &'a Setting,
    pub runtime: &'a Runtime,
    pub progress: &'a Progress,
}

impl Job<'_> {
    pub fn announce(&self, task: &str) -> Result<()> {
        self.progress.announce(task, self.runtime)
    }
}

/// What the training of any forecaster gives.
pub(crate) struct Trained {
    pub forecaster: Forecaster,
    pub calibration: Calibration,
    /// Empty if validation could not run.
    pub trials: Vec<Trial>,
}

fn warn_of_missing_regions(setting: &Setting, calibration: &[Vec<Quantiles>], leads: usize, runtime: &Runtime) {
    for (index, quantity) in setting.space().quantities().enumerate() {
        let calibrated = calibration.iter().take_while(|quantities| !quantities[index].is_empty()).count();
        if calibrated < leads {
            let first = setting.friendly_span(calibrated + 1);
            runtime.warn(format!(
                "validation has no case of {} at {first}, so the model has no region there",
                quantity.first.name
            ));
        }
    }
}

/// Names the quantities whose held-out errors are within 1% of a baseline's, or above it.
fn warn_of_no_skill(setting: &Setting, held_out: &[HeldOut], runtime: &Runtime) {
    const LEAST_SKILL: f64 = 0.01;
    let mut matches = Vec::new();
    for (index, quantity) in setting.space().quantities().enumerate() {
        let leads: Vec<&HeldOut> = held_out.iter().filter(|errors| errors.quantity == index).collect();
        for (method, baseline) in [(1, "persistence"), (2, "drift")] {
            let has_skill = |lead: &&HeldOut| lead.errors[0] < (1.0 - LEAST_SKILL) * lead.errors[method];
            if !leads.is_empty() && !leads.iter().any(has_skill) {
                matches.push(format!("{baseline} for {}", quantity.first.name));
                break;
            }
        }
    }
    if !matches.is_empty() {
        runtime.warn(format!("on held-out data the model is no better than {}", matches.join(", or ")));
    }
}
