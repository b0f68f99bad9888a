//! Trains the window forecaster, which fits a short Bézier curve (the *window*) through the last observations for
//! every forecast.
//!
//! Hyperparameters come from the options or from the defaults below. Hold-out validation decides only whether to add
//! neural networks to the linear predictors, which are called *Gaussian*. Prediction regions are then calibrated by
//! cross-validation, and the model is refitted on all the data.
//!
//! A curve is described relative to an *anchor*. That is the last observation, unless the anchoring is *absolute*; then
//! it is a fixed point in the middle of the training data.

use super::{
    Calibration, EVIDENCE, FEWEST_NETWORK_WINDOWS, Fold, Loss, Measure, Split, TargetCache, Trained, TrainingJob,
    Validation, learn_means, probes, progress, reach, validation_cases,
};
use crate::data::{Series, Timeline};
use crate::features::{ContextSource, Memory, centre};
use crate::forecast::{Forecaster, Trial};
use crate::legacy::features::{Encoder, FeatureLayout, History, MAX_LAG, Recipe};
use crate::legacy::predict::{Chain, ChainTrainingSet};
use crate::legacy::window::WindowPrior;
use crate::legacy::{Anchoring, Stages};
use crate::predict::{Request, Targets};
use crate::setting::ForecastOptions;
use crate::util::linalg::Selection;
use crate::{Covariance, Result, Richness, Target, Trainer};
use std::sync::Arc;

/// The default number of past steps in a window.
const LAG: usize = 2;
/// The past before the window is cut into this many intervals, and the motion in each is a feature.
const MEMORY: usize = 3;
/// The default ridge penalty: weak enough that the curve follows the observations, and strong enough to solve
/// quickly.
const LAMBDA: f64 = 1e-3;
/// The most control points by default. Curves of higher degree swing wildly between observations, and curvature turns
/// those swings into error.
const MOST_CONTROL_POINTS: usize = 8;
/// The fewest series for which the time since a series began is a feature. With fewer, it would only mimic a trend.
const SERIES_FOR_AGE: usize = 5;
/// Above this dimension each component (part) of the manifold is modelled separately, unless an option needs a
/// joint Gaussian.
const LARGEST_JOINT_DIMENSION: usize = 12;
/// With more features than this, the networks gain nothing.
const MOST_NETWORK_FEATURES: usize = 128;
/// The number of neural networks that are averaged in validation, and in the final model.
const VALIDATION_NETWORKS: usize = 2;
const FINAL_NETWORKS: usize = 6;
/// Validation scores the cheap flat (tangent-space) solution. One case in this many is also solved on the manifold.
const CASES_PER_SOLVE: usize = 12;
/// Training warns if the loss on the manifold exceeds the flat loss times this ratio, plus this margin.
const CURVATURE_RATIO: f64 = 1.1;
const CURVATURE_MARGIN: f64 = 1e-3;

/// Whether the options ask for this forecaster rather than the default one, which has none of these options.
pub(crate) fn is_asked_for(options: &Trainer) -> bool {
    options.lag.is_some()
        || options.control_points.is_some()
        || options.lambda.is_some()
        || options.alpha.is_some()
        || options.anchoring.is_some()
        || options.covariance.is_some()
}

/// Whether some option needs a Gaussian prior over all the window's control points and parts jointly.
pub(crate) fn needs_joint_gaussian(options: &Trainer) -> bool {
    options.lag.is_some_and(|lag| lag > 0)
        || options.control_points.is_some_and(|count| count != 2)
        || options.lambda == Some(0.0)
        || options.anchoring == Some(Anchoring::Absolute)
        || options.covariance.is_some()
}

/// The hyperparameters of a window forecaster.
struct WindowDesign<'a> {
    job: TrainingJob<'a>,
    /// Which features are used.
    recipe: Recipe,
    prior: WindowPrior,
    /// A point in the middle of the training data.
    centre: Vec<f64>,
}

impl<'a> WindowDesign<'a> {
    fn new(job: TrainingJob<'a>, series: &[Series]) -> Self {
        let TrainingJob { options, setting, .. } = job;
        let space = setting.space();
        // `Memory` holds the lags that the data support, and the longest gap that is interpolated. It is unrelated to
        // `MEMORY`.
        let memory = Memory::new(setting, series);
        let longest_gap = Some(memory.longest_gap);
        let recipe = if space.dimension > LARGEST_JOINT_DIMENSION && !needs_joint_gaussian(options) {
            let lag = 0;
            Recipe { by_part: true, longest_gap, ..Recipe::window(lag) }
        } else {
            // A curve through `lag` past points, the present and the forecast has `lag + 2` control points.
            let lag = match (options.lag, options.control_points) {
                (Some(lag), _) => lag,
                (None, Some(count)) => (count - 2).min(MAX_LAG),
                (None, None) => LAG,
            };
            // `last_step` is the position of the lag of one step, in the increasing list of lags.
            let has_lags_below_one_step = memory.last_step() > 0;
            Recipe {
                anchoring: options.anchoring.unwrap_or(Anchoring::Anchored),
                memory: if space.dimension > LARGEST_JOINT_DIMENSION { 0 } else { MEMORY },
                fine: has_lags_below_one_step,
                place: space.parts.iter().any(|part| space.place_matters(part)),
                age: series.len() >= SERIES_FOR_AGE,
                season: ContextSource::season(setting, series).is_some(),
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

    /// Fits a forecaster to a fold's training cases, for up to `leads` steps ahead. `networks` is the number of neural
    /// networks that it averages, and may be 0.
    fn learn(&self, fold: &Fold, leads: usize, networks: usize) -> Result<Forecaster> {
        let TrainingJob { options, setting, runtime, .. } = self.job;
        let timeline = setting.timeline(&fold.training.iter().map(|window| window.cutoff).collect::<Vec<_>>());
        // The past of each training case, at the lags (ages) that the features need.
        let history = History::new(setting, timeline.clone(), &self.centre, &self.recipe, self.recipe.ages());
        let target_cache = match self.recipe.anchoring {
            Anchoring::Anchored => TargetCache::new(setting, &timeline, &fold.training),
            Anchoring::Absolute => TargetCache::around(setting, &timeline, &fold.training, &history.anchors),
        };

        // A target is the displacement per step from the last observation. With absolute anchoring, coordinates are
        // taken at another point, so the coordinates of the last observation must be subtracted.
        let targets = |lead: usize| {
            let mut targets = Targets::clone(&target_cache.targets(lead));
            let last = history.last.select(&Selection::new(&targets.rows));
            targets.motions.add(-(lead as f64).recip(), &last);
            Arc::new(targets)
        };
        let encoder = Encoder::learn(&self.recipe, &history, &setting.spreads(&timeline), runtime)?;
        let covariance = options.covariance.unwrap_or(Covariance::Loading);
        let set = ChainTrainingSet {
            features: &encoder.features(&history, runtime)?,
            targets: &targets,
            leads,
            // A chain is a sequence of predictors that are blended. This one starts empty.
            earlier: &Chain::default(),
            covariance,
            seed: options.seed,
            runtime,
        };
        let predictors = Chain::learn(&set, networks)?;
        let mut stages = Stages { encoder, predictors, covariance, prior: self.prior.clone(), means: None };
        if options.target == Target::Mean {
            let medians = |timeline: &Timeline, requests: &[Request], forecast_options: ForecastOptions| {
                stages.medians(setting, timeline, requests, forecast_options)
            };
            stages.means = Some(learn_means(self.job, fold, leads, &medians)?);
        }
        Ok(stages.into())
    }

    /// Networks need features to read, and a joint prior to adjust. With λ = 0 the prior is ignored.
    fn can_have_networks(&self) -> bool {
        !self.recipe.by_part && self.prior.lambda > 0.0 && self.feature_count() > 0
    }

    fn feature_count(&self) -> usize {
        FeatureLayout::new(&self.recipe, &self.job.setting.schema).size
    }

    /// Returns whether the model should have networks, and the candidates that were scored. If no held-out case can
    /// be scored, there are no candidates and `forces_networks` decides.
    fn validate(&self, fold: &Fold, leads: usize, forces_networks: bool) -> Result<(bool, Vec<Trial>)> {
        let TrainingJob { options, setting, runtime, .. } = self.job;
        // `reach` is the longest lead that the fold can be trained for, and `probes` picks up to three leads within it.
        let longest_lead = reach(setting, &fold.training, leads);
        let cases =
            |most: usize| Validation::new(setting, &fold.held_out, most, &probes(longest_lead), Measure::Distance);
        let validation = cases(validation_cases(setting));
        if longest_lead == 0 || validation.is_empty() {
            return Ok((forces_networks, Vec::new()));
        }
        let in_tangent_space = ForecastOptions { runtime, flat: true, scales: false };
        let on_manifold = ForecastOptions { flat: false, ..in_tangent_space };
        let loss = |validation: &Validation, forecaster: &Forecaster, solved: ForecastOptions| -> Result<Loss> {
            let no_damping = 1.0;
            Ok(validation.loss(&validation.answers(forecaster, solved)?, no_damping))
        };
        let lambda = Some(self.prior.lambda);

        self.job.announce("compare the candidates")?;
        let no_networks = 0;
        let gaussian = self.learn(fold, longest_lead, no_networks)?;
        let without_networks = loss(&validation, &gaussian, in_tangent_space)?;
        let mut trials = vec![without_networks.trial("gaussian", lambda)];

        let sample = cases(validation_cases(setting) / CASES_PER_SOLVE);
        let curved_loss = loss(&sample, &gaussian, on_manifold)?.total();
        let flat_loss = loss(&sample, &gaussian, in_tangent_space)?.total();
        if curved_loss > CURVATURE_RATIO * flat_loss + CURVATURE_MARGIN {
            runtime.warn(
                "curvature spoils these curves, so forecasts will be poor and regions too small; \
                 try fewer control points or a larger lambda",
            );
        }

        let is_promising =
            fold.training.len() >= FEWEST_NETWORK_WINDOWS && self.feature_count() <= MOST_NETWORK_FEATURES;
        // If the user has set `richness`, that decides whether there are networks.
        if options.richness.is_some() || !is_promising || !self.can_have_networks() {
            return Ok((forces_networks, trials));
        }
        let with_networks = loss(&validation, &self.learn(fold, longest_lead, VALIDATION_NETWORKS)?, in_tangent_space)?;
        trials.push(with_networks.trial("gaussian with networks", lambda));
        // The networks must win by `EVIDENCE` standard errors.
        Ok((with_networks.beats(&without_networks, EVIDENCE), trials))
    }
}

/// Selects, calibrates and refits the forecaster. Without a `split` it is only fitted.
pub(crate) fn train(job: TrainingJob, series: &[Series], split: Option<&Split>, leads: usize) -> Result<Trained> {
    let design = WindowDesign::new(job, series);
    let wants_networks = job.options.richness == Some(Richness::Situational);
    if design.recipe.by_part && !job.setting.schema.covariates.is_empty() {
        job.runtime.warn("the model ignores the covariates: with these options, so many dimensions cannot afford them");
    }
    if wants_networks && !design.can_have_networks() {
        job.runtime.warn("the model has no networks: with these options, they need a smaller space");
    }

    let mut has_networks = wants_networks && design.can_have_networks();
    let mut trials = Vec::new();
    let mut calibration = Calibration::default();
    if let Some(split) = split {
        (has_networks, trials) = design.validate(&split.last, leads, has_networks)?;
        job.progress.reach(progress::SELECTION);
        if !trials.is_empty() {
            let networks_per_fold = usize::from(has_networks);
            let learn = |fold: &Fold, leads: usize| design.learn(fold, leads, networks_per_fold);
            calibration = Calibration::of_folds(job, split, leads, &learn)?;
        }
    }
    job.progress.reach(progress::SELECTION + progress::CALIBRATION);
    job.announce("refit on all series")?;
    let networks = if has_networks { FINAL_NETWORKS } else { 0 };
    let forecaster = design.learn(&Fold::whole(job.setting, series), leads, networks)?;
    Ok(Trained { forecaster, calibration, trials })
}
