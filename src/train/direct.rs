//! Trains the default forecaster, which uses the direct multi-step strategy: a separate prediction for each *lead*
//! (number of steps ahead), without iterating.
//!
//! Hold-out validation selects the predictors. Cross-validation then calibrates the prediction regions, while the
//! selected predictors are refitted on all the data.

use super::calibration::Calibration;
use super::selection::{Candidate, select};
use super::split::{Fold, Split};
use super::targets::TargetCache;
use super::{Target, Trained, TrainingJob, means, progress};
use crate::Result;
use crate::data::{Series, Timeline};
use crate::features::{ContextSource, Encoder, Memory};
use crate::forecast::{Direct, Forecaster};
use crate::predict::{Budget, Predictors, Request, TrainingSet};
use crate::setting::ForecastOptions;
use crate::util::thinning::scattered;

/// The largest dimension at which the *place* (the current point on the manifold) and the season are tried as
/// regressors. Above it, the place has too many coordinates.
const LARGEST_FOR_PLACE: usize = 32;
/// The training budget of the final model: the most rows in a linear fit, the number of neural networks that are
/// averaged, and each network's passes over the data.
pub(super) const FINAL: Budget = Budget { linear_rows: 12_000, networks: 3, epochs: 30 };
/// The smaller budget of a forecaster that is only scored, and then discarded.
pub(super) const TRIAL: Budget = Budget { linear_rows: 3000, networks: 1, epochs: 8 };

/// Trains forecasters on folds. The available inputs are decided once, from all the training data.
pub(super) struct Learner<'a> {
    pub job: TrainingJob<'a>,
    /// The lags that the data support.
    memory: Memory,
    /// The inputs for place and season that a candidate may use.
    place_and_season: Vec<ContextSource>,
}

impl<'a> Learner<'a> {
    pub fn new(job: TrainingJob<'a>, series: &[Series]) -> Self {
        let mut place_and_season = Vec::new();
        if job.setting.space().dimension <= LARGEST_FOR_PLACE {
            place_and_season.extend(ContextSource::places(job.setting, series));
            place_and_season.extend(ContextSource::season(job.setting, series));
        }
        Self { job, memory: Memory::new(job.setting, series), place_and_season }
    }

    pub fn has_place_or_season(&self) -> bool {
        !self.place_and_season.is_empty()
    }

    /// Whether the data support lags beyond the few recent ones that every candidate has.
    pub fn has_long_memory(&self) -> bool {
        self.memory.recent() < self.memory.ages.len()
    }

    /// Trains a candidate (a choice of inputs and predictors) on a fold's training data, for every lead up to `leads`.
    pub fn learn(&self, candidate: Candidate, fold: &Fold, leads: usize, budget: Budget) -> Result<Direct> {
        let TrainingJob { options, setting, runtime, .. } = self.job;
        // Subsample the training examples (windows) to the number that the budget allows.
        let windows = scattered(fold.training.clone(), budget.windows(setting, candidate.additions));
        let timeline = setting.timeline(&windows.iter().map(|window| window.cutoff).collect::<Vec<_>>());
        // The sources are the inputs besides past motion. Covariates are always among them.
        let mut sources = if candidate.uses_place_and_season { self.place_and_season.clone() } else { Vec::new() };
        sources.extend(ContextSource::covariates(setting, &timeline));

        let memory = self.memory.limited_to(candidate.lookback);
        // The encoder turns observations into features. Fitting it yields the past velocities (`motion`), which are
        // reused below.
        let (encoder, motion) = Encoder::learn(setting, &timeline, memory, sources);
        // A target is the true mean velocity over a lead.
        let target_cache = TargetCache::new(setting, &timeline, &windows);
        let set = TrainingSet {
            features: &encoder.with_motion(setting, &timeline, motion),
            targets: &|lead| target_cache.targets(lead),
            leads,
            budget,
            seed: options.seed,
            runtime,
        };
        let predictors = Predictors::learn(&set, candidate.additions)?;
        Ok(Direct { encoder, predictors, means: None })
    }

    /// As [`learn`](Self::learn), plus the bias correction from the median to the mean if the user asked for means.
    fn learn_forecaster(&self, candidate: Candidate, fold: &Fold, leads: usize, budget: Budget) -> Result<Forecaster> {
        let mut direct = self.learn(candidate, fold, leads, budget)?;
        if self.job.options.target == Target::Mean {
            let medians = |timeline: &Timeline, requests: &[Request], forecast_options: ForecastOptions| {
                direct.medians(self.job.setting, timeline, requests, forecast_options)
            };
            direct.means = Some(means::learn(self.job, fold, leads, &medians)?);
        }
        Ok(direct.into())
    }
}

/// Selects, calibrates and refits. Without a `split`, the model has default predictors and no regions.
pub(super) fn train(job: TrainingJob, series: &[Series], split: Option<&Split>, leads: usize) -> Result<Trained> {
    let learner = Learner::new(job, series);
    // Selection uses the fold that holds out the end of the data. `trials` lists the candidates' losses, and is empty
    // if no held-out case could be scored.
    let (candidate, trials) = select(&learner, split.map(|split| &split.last), leads)?;
    job.progress.reach(progress::SELECTION);

    let learn_fold = |fold: &Fold, leads: usize| learner.learn_forecaster(candidate, fold, leads, TRIAL);
    let calibrate = || match split {
        Some(split) if !trials.is_empty() => Calibration::of_folds(job, split, leads, &learn_fold),
        _ => Ok(Calibration::default()),
    };
    let refit = || -> Result<Forecaster> {
        let forecaster = learner.learn_forecaster(candidate, &Fold::whole(job.setting, series), leads, FINAL)?;
        job.progress.add(progress::REFIT);
        // The calibration runs in parallel with the refit, and is all that can remain to be done.
        job.announce("calibrate")?;
        Ok(forecaster)
    };
    job.announce("refit on all series")?;
    let (forecaster, calibration) = rayon::join(refit, calibrate);
    Ok(Trained { forecaster: forecaster?, calibration: calibration?, trials })
}
