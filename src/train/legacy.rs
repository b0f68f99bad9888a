//! Trains the window forecaster. What the options leave open has a fixed value, and validation
//! only decides whether networks count.

use super::{
    Calibration, EVIDENCE, FEWEST_NETWORK_WINDOWS, Fold, Futures, Job, Loss, Measure, Split, Trained, Validation,
    learn_means, probes, progress, reach, validation_cases,
};
use crate::data::{Series, Timeline};
use crate::features::{Memory, Source, centre};
use crate::forecast::{Forecaster, Trial};
use crate::legacy::features::{Encoder, History, Layout, MAX_LAG, Recipe};
use crate::legacy::predict::{Chain, Lesson};
use crate::legacy::window::WindowPrior;
use crate::legacy::{Anchoring, Stages};
use crate::predict::{Request, Targets};
use crate::setting::Effort;
use crate::util::linalg::Selection;
use crate::{Covariance, Result, Richness, Target, Trainer};
use std::sync::Arc;

const LAG: usize = 2;
/// Stretches of the past before the window.
const MEMORY: usize = 3;
/// Weak enough to leave the history alone, and strong enough to solve quickly.
const LAMBDA: f64 = 1e-3;
/// Higher degrees swing wildly between observations, which curvature turns into error.
const MOST_CONTROL_POINTS: usize = 8;
/// With fewer series, their age would only stand in for a trend.
const SERIES_FOR_AGE: usize = 5;
/// Above this dimension each part has slopes of its own, unless an option needs a joint Gaussian.
const LARGEST_JOINT_DIMENSION: usize = 12;
/// With more features than this, the networks gain nothing.
const MOST_NETWORK_FEATURES: usize = 128;
const FINAL_NETWORKS: usize = 6;
/// One validation case in 12 is solved on the manifold, which costs far more than its flat solution.
const CASES_PER_SOLVE: usize = 12;

/// Whether some option has a meaning only for the solve after the predictors.
pub(crate) fn is_asked_for(options: &Trainer) -> bool {
    options.lag.is_some()
        || options.control_points.is_some()
        || options.lambda.is_some()
        || options.alpha.is_some()
        || options.anchoring.is_some()
        || options.covariance.is_some()
}

/// Whether some option has a meaning only for a joint Gaussian over a window.
pub(crate) fn needs_joint_gaussian(options: &Trainer) -> bool {
    options.lag.is_some_and(|lag| lag > 0)
        || options.control_points.is_some_and(|count| count != 2)
        || options.lambda == Some(0.0)
        || options.anchoring == Some(Anchoring::Absolute)
        || options.covariance.is_some()
}

/// Everything about a window forecaster that is not learnt.
struct Design<'a> {
    job: Job<'a>,
    recipe: Recipe,
    prior: WindowPrior,
    centre: Vec<f64>,
}

impl<'a> Design<'a> {
    fn new(job: Job<'a>, series: &[Series]) -> Self {
        let Job { options, setting, .. } = job;
        let space = setting.space();
        let memory = Memory::new(setting, series);
        let longest_gap = Some(memory.longest_gap);
        let recipe = if space.dimension > LARGEST_JOINT_DIMENSION && !needs_joint_gaussian(options) {
            Recipe { by_part: true, longest_gap, ..Recipe::window(0) }
        } else {
            let lag = options.lag.or(options.control_points.map(|count| (count - 2).min(MAX_LAG))).unwrap_or(LAG);
            Recipe {
                anchoring: options.anchoring.unwrap_or(Anchoring::Anchored),
                memory: if space.dimension > LARGEST_JOINT_DIMENSION { 0 } else { MEMORY },
                fine: memory.last_step() > 0,
                place: space.parts.iter().any(|part| space.place_matters(part)),
                age: series.len() >= SERIES_FOR_AGE,
                season: Source::season(setting, series).is_some(),
                longest_gap,
                ..Recipe::window(lag)
            }
        };
        let prior = WindowPrior::new(
            options.control_points.unwrap_or((recipe.lag + 2).min(MOST_CONTROL_POINTS)),
            options.lambda.unwrap_or(LAMBDA),
            vec![options.alpha.unwrap_or(1.0); space.parts.len()],
        );
        let centre = (0..space.factors.len()).flat_map(|factor| centre(setting, series, factor)).collect();
        Self { job, recipe, prior, centre }
    }

    fn learn(&self, fold: &Fold, leads: usize, networks: usize) -> Result<Forecaster> {
        let Job { options, setting, runtime, .. } = self.job;
        let timeline = setting.timeline(&fold.training.iter().map(|window| window.cutoff).collect::<Vec<_>>());
        let history = History::new(setting, timeline.clone(), &self.centre, &self.recipe, self.recipe.ages());
        let futures = match self.recipe.anchoring {
            Anchoring::Anchored => Futures::new(setting, &timeline, &fold.training),
            Anchoring::Absolute => Futures::around(setting, &timeline, &fold.training, &history.anchors),
        };
        let targets = |lead: usize| {
            let mut targets = Targets::clone(&futures.targets(lead));
            let last = history.last.select(&Selection::new(&targets.rows));
            targets.motions.add(-(lead as f64).recip(), &last);
            Arc::new(targets)
        };
        let encoder = Encoder::learn(&self.recipe, &history, &setting.spreads(&timeline), runtime)?;
        let covariance = options.covariance.unwrap_or(Covariance::Loading);
        let lesson = Lesson {
            features: &encoder.features(&history, runtime)?,
            targets: &targets,
            leads,
            earlier: &Chain::default(),
            covariance,
            seed: options.seed,
            runtime,
        };
        let predictors = Chain::learn(&lesson, networks)?;
        let mut stages = Stages { encoder, predictors, covariance, prior: self.prior.clone(), means: None };
        if options.target == Target::Mean {
            let medians = |timeline: &Timeline, requests: &[Request], effort: Effort| {
                stages.medians(setting, timeline, requests, effort)
            };
            stages.means = Some(learn_means(self.job, fold, leads, &medians)?);
        }
        Ok(stages.into())
    }

    fn can_have_networks(&self) -> bool {
        !self.recipe.by_part && self.prior.lambda > 0.0 && self.features() > 0
    }

    fn features(&self) -> usize {
        Layout::new(&self.recipe, &self.job.setting.schema).size
    }

    /// Whether networks are to be learnt, and the candidates that said so. There are none if nothing can be scored.
    fn validate(&self, fold: &Fold, leads: usize, is_forced: bool) -> Result<(bool, Vec<Trial>)> {
        let Job { options, setting, runtime, .. } = self.job;
        let reach = reach(setting, &fold.training, leads);
        let cases = |most: usize| Validation::new(setting, &fold.held_out, most, &probes(reach), Measure::Distance);
        let validation = cases(validation_cases(setting));
        if reach == 0 || validation.is_empty() {
            return Ok((is_forced, Vec::new()));
        }
        let loss = |validation: &Validation, forecaster: &Forecaster, flat: bool| -> Result<Loss> {
            Ok(validation.loss(&validation.answers(forecaster, Effort { runtime, flat, scales: false })?, 1.0))
        };
        let lambda = Some(self.prior.lambda);

        self.job.announce("compare the candidates")?;
        let gaussian = self.learn(fold, reach, 0)?;
        let without_networks = loss(&validation, &gaussian, true)?;
        let mut trials = vec![without_networks.trial("gaussian", lambda)];

        let sample = cases(validation_cases(setting) / CASES_PER_SOLVE);
        if loss(&sample, &gaussian, false)?.total() > 1.1 * loss(&sample, &gaussian, true)?.total() + 1e-3 {
            runtime.warn(
                "curvature spoils these curves, so forecasts will be poor and regions too small; \
                 try fewer control points or a larger lambda",
            );
        }

        let is_promising = fold.training.len() >= FEWEST_NETWORK_WINDOWS && self.features() <= MOST_NETWORK_FEATURES;
        if options.richness.is_some() || !is_promising || !self.can_have_networks() {
            return Ok((is_forced, trials));
        }
        let with_networks = loss(&validation, &self.learn(fold, reach, 2)?, true)?;
        trials.push(with_networks.trial("gaussian with networks", lambda));
        Ok((with_networks.beats(&without_networks, EVIDENCE), trials))
    }
}

pub(crate) fn train(job: Job, series: &[Series], split: Option<&Split>, leads: usize) -> Result<Trained> {
    let design = Design::new(job, series);
    let is_situational = job.options.richness == Some(Richness::Situational);
    if design.recipe.by_part && !job.setting.schema.covariates.is_empty() {
        job.runtime.warn("the model ignores the covariates: with these options, so many dimensions cannot afford them");
    }
    if is_situational && !design.can_have_networks() {
        job.runtime.warn("the model has no networks: with these options, they need a smaller space");
    }

    let mut has_networks = is_situational && design.can_have_networks();
    let mut trials = Vec::new();
    let mut calibration = Calibration::default();
    if let Some(split) = split {
        (has_networks, trials) = design.validate(&split.last, leads, has_networks)?;
        job.progress.reach(progress::SELECTION);
        if !trials.is_empty() {
            let learn = |fold: &Fold, leads: usize| design.learn(fold, leads, usize::from(has_networks));
            calibration = Calibration::of_folds(job, split, leads, &learn)?;
        }
    }
    job.progress.reach(progress::SELECTION + progress::CALIBRATION);
    job.announce("refit on all series")?;
    let networks = if has_networks { FINAL_NETWORKS } else { 0 };
    let forecaster = design.learn(&Fold::whole(job.setting, series), leads, networks)?;
    Ok(Trained { forecaster, calibration, trials })
}
