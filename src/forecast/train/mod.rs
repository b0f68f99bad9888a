//! Training: validation picks what the user left open, then the prior is refitted on everything.

mod split;
mod trajectory;
mod validation;
mod window;
mod window_search;

use super::model::{Model, Provenance};
use super::query::Horizon;
use crate::data::{Clock, Cutoff, DAY, Dataset, Span, usual_step};
use crate::names::{named_enum, optional_setters, setters};
use crate::prior::Setting;
use crate::prior::covariance::Covariance;
use crate::prior::window::Anchoring;
use crate::solve::{Runtime, SolverOptions, solver_setters};
use crate::{Error, Result, limits};
use split::{Split, training_cutoffs};

const DEFAULT_LEADS: usize = 20;
/// By default, the horizon ends where fewer cases than this remain.
const FEWEST_CASES: usize = 5;

named_enum! {
    /// What the set B of training curves holds.
    #[derive(Default)]
    Prior, "prior" {
        /// Short sliding windows, with a prior per lead.
        #[default]
        Window = "window",
        /// Whole trajectories, as in the paper, forecast by iteration.
        Trajectory = "trajectory",
    }
}

named_enum! {
    /// How much a window prior depends on the situation.
    Richness, "richness" {
        /// One Gaussian per lead.
        Gaussian = "gaussian",
        /// Small networks move that Gaussian's mean and scale its errors.
        Situational = "situational",
    }
}

/// Trains a [`Model`]. Whatever is not set is chosen on the last of the training data.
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
    lag: Option<usize>,
    control_points: Option<usize>,
    lambda: Option<f64>,
    alpha: Option<f64>,
    covariance: Option<Covariance>,
    anchoring: Option<Anchoring>,
    richness: Option<Richness>,
    validation_share: Option<f64>,
    seed: u64,
    solver_options: SolverOptions,
}

impl Trainer {
    /// Training looks at a seeded [`sample`](Dataset::sample) of about so many observations.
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
        /// How much a window prior depends on the situation.
        richness: Richness,
        /// The share of the data, from its end, on which choices are made.
        validation_share: f64,
    }

    setters! {
        /// The kind of prior.
        prior: Prior,
        /// The seed of all randomness. The same seed gives the same model on any number of threads.
        seed: u64,
    }

    solver_setters!();

    /// Keeps of `data` only what training will look at, for reading an archive in bounded memory.
    pub fn sample(&self, data: Dataset) -> Dataset {
        data.sample(Self::SAMPLE, self.seed)
    }

    /// The number that orders a series in the sample.
    pub(crate) fn lot(&self, id: &str) -> u64 {
        crate::random::fingerprint(id, self.seed)
    }

    /// Trains on `data`.
    pub fn train(&self, data: &Dataset, runtime: &Runtime) -> Result<Model> {
        self.check(data)?;
        let mut data = self.sample(data.clone());
        // Ids break ties, the shorter first, so that neither the input's order nor "10" < "9" matters.
        data.series.sort_by(|a, b| (a.times[0], a.id.len(), &a.id).cmp(&(b.times[0], b.id.len(), &b.id)));
        let step = match &self.step {
            Some(step) => step.ticks_on(data.schema.clock)?,
            None => usual_step(&data.series)
                .ok_or_else(|| Error::data("training needs a series with at least two observations"))?,
        };
        if self.step.is_none() && data.schema.clock == Clock::Dates && [31 * DAY, 92 * DAY].contains(&step) {
            runtime.warn(format!(
                "a step is a fixed span, here {} days, which drifts against calendar months; \
                 for monthly or quarterly data, number the periods and use that column as the time",
                step / DAY
            ));
        }
        let setting = Setting::new(data.schema.clone(), step, self.solver_options);
        runtime.choose(&setting.working, 2, &self.solver_options)?;
        runtime.install(|| {
            let leads = self.leads(&setting, &training_cutoffs(&setting, &data.series))?;
            let split = Split::new(&setting, &data.series, self.validation_share);
            let trained = match self.prior {
                Prior::Window => window::train(self, &setting, &split, leads, runtime)?,
                Prior::Trajectory => trajectory::train(self, &setting, &split, leads, runtime)?,
            };
            let validation = if trained.calibration.is_empty() { "none".into() } else { split.description.clone() };
            if trained.calibration.is_empty() {
                runtime.warn("the data are too few to validate on, so the model has default settings and no regions");
            }
            let provenance = Provenance {
                series: data.len(),
                observations: data.observations(),
                validation,
                seed: self.seed,
                trials: trained.trials,
            };
            let model = Model {
                setting: setting.clone(),
                leads,
                prior: trained.prior,
                calibration: trained.calibration,
                provenance,
            };
            model
                .check()
                .map_err(|cause| Error::data(format!("training gave no usable model: {cause}")))
                .map(|()| model)
        })
    }

    fn check(&self, data: &Dataset) -> Result<()> {
        self.solver_options.check()?;
        let window = self.prior == Prior::Window;
        let refusal = match *self {
            Self { lambda: Some(lambda), .. } if !(0.0..=1e12).contains(&lambda) => "lambda must be from 0 to 1e12",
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
            _ if !window && (self.anchoring.is_some() || self.richness == Some(Richness::Situational)) => {
                "anchoring and richness are for the window prior"
            }
            _ if !window && !data.schema.covariates.is_empty() => "covariates are for the window prior",
            _ => "",
        };
        if !refusal.is_empty() {
            return Err(Error::usage(refusal));
        }
        limits::at_most("the lag", self.lag.unwrap_or(0), if window { crate::prior::window::MAX_LAG } else { 255 })?;
        limits::curve(self.control_points.unwrap_or(2), data.schema.space.dimension)
    }

    /// The number of steps that the model will reach.
    fn leads(&self, setting: &Setting, cutoffs: &[Cutoff]) -> Result<usize> {
        let clock = setting.schema.clock;
        let asked = self.horizon.as_ref().map(|span| span.ticks_on(clock)).transpose()?;
        let asked = asked.map(|ticks| Horizon::new(ticks, setting.step).lead.ceil() as usize);
        limits::at_most("the horizon in steps", asked.unwrap_or(1), limits::LEADS)?;
        for lead in 1..=asked.unwrap_or(DEFAULT_LEADS) {
            let needed = if asked.is_none() && lead > 1 { FEWEST_CASES } else { 1 };
            let Some(part) = scarce_part(setting, cutoffs, lead, needed) else { continue };
            let text = |lead: usize| clock.span_text(setting.step * lead as i128);
            return match asked {
                _ if lead == 1 => Err(Error::data(format!(
                    "no series has two observations of {part} a step ({}) apart; set --step, or leave that factor out",
                    text(1)
                ))),
                Some(_) => Err(Error::data(format!(
                    "no series has two observations of {part} {} apart, so the horizon can be at most {}",
                    text(lead),
                    text(lead - 1)
                ))),
                None => Ok(lead - 1),
            };
        }
        Ok(asked.unwrap_or(DEFAULT_LEADS))
    }
}

/// The name of a part that has fewer than `needed` cases at a lead, if there is one.
fn scarce_part<'a>(setting: &'a Setting, cutoffs: &[Cutoff], lead: usize, needed: usize) -> Option<&'a str> {
    let space = setting.space();
    let scarce = |part: &&crate::manifold::Part| {
        let is_case = |cutoff: &&Cutoff| {
            let known = |index: usize| !cutoff.series.point(space, index)[part.point.start].is_nan();
            known(cutoff.index)
                && cutoff.bracket(setting.step * lead as i128, setting.step).is_some_and(|(a, b)| known(a) && known(b))
        };
        cutoffs.iter().filter(is_case).nth(needed - 1).is_none()
    };
    space.parts.iter().find(scarce).map(|part| part.name.as_str())
}

/// What either kind of prior's training gives.
struct Trained {
    prior: crate::prior::Learnt,
    calibration: Vec<Vec<super::calibration::Quantiles>>,
    trials: Vec<super::model::Trial>,
}
