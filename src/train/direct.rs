//! Trains the default forecaster: validation makes a few choices, folds calibrate it, and it is refitted on everything.

use super::calibration::Calibration;
use super::selection::{Choice, select};
use super::split::{Fold, Split};
use super::targets::Futures;
use super::{Job, Target, Trained, means, progress};
use crate::Result;
use crate::data::{Series, Timeline};
use crate::features::{Encoder, Memory, Source};
use crate::forecast::{Direct, Forecaster};
use crate::predict::{Budget, Predictors, Request, TrainingSet};
use crate::setting::Effort;
use crate::util::thinning::scattered;

/// Above this dimension the place has too many coordinates to learn from.
const LARGEST_FOR_PLACE: usize = 32;
/// For the model itself, and for a forecaster that is only scored.
pub(super) const FINAL: Budget = Budget { linear_rows: 12_000, networks: 3, epochs: 30 };
pub(super) const TRIAL: Budget = Budget { linear_rows: 3000, networks: 1, epochs: 8 };

/// Learns forecasters from folds, with the inputs that the whole training data support.
pub(super) struct Learner<'a> {
    pub job: Job<'a>,
    memory: Memory,
    /// The places and the season.
    surroundings: Vec<Source>,
}

impl<'a> Learner<'a> {
    fn new(job: Job<'a>, series: &[Series]) -> Self {
        let mut surroundings = Vec::new();
        if job.setting.space().dimension <= LARGEST_FOR_PLACE {
            surroundings.extend(Source::places(job.setting, series));
            surroundings.extend(Source::season(job.setting, series));
        }
        Self { job, memory: Memory::new(job.setting, series), surroundings }
    }

    pub fn has_surroundings(&self) -> bool {
        !self.surroundings.is_empty()
    }

    pub fn has_long_memory(&self) -> bool {
        self.memory.recent() < self.memory.ages.len()
    }

    pub fn learn(&self, choice: Choice, fold: &Fold, leads: usize, budget: Budget) -> Result<Direct> {
        let Job { options, setting, runtime, .. } = self.job;
        let windows = scattered(fold.training.clone(), budget.windows(setting, choice.additions));
        let timeline = setting.timeline(&windows.iter().map(|window| window.cutoff).collect::<Vec<_>>());
        let mut sources = if choice.sees_surroundings { self.surroundings.clone() } else { Vec::new() };
        sources.extend(Source::covariates(setting, &timeline));

        let (encoder, motion) = Encoder::learn(setting, &timeline, self.memory.limited_to(choice.lookback), sources);
        let futures = Futures::new(setting, &timeline, &windows);
        let set = TrainingSet {
            features: &encoder.with_motion(setting, &timeline, motion),
            targets: &|lead| futures.targets(lead),
            leads,
            budget,
            seed: options.seed,
            runtime,
        };
        let predictors = Predictors::learn(&set, choice.additions)?;
        Ok(Direct { encoder, predictors, means: None })
    }

    /// With the move to the mean, if that is the target.
    fn learn_forecaster(&self, choice: Choice, fold: &Fold, leads: usize, budget: Budget) -> Result<Forecaster> {
        let mut direct = self.learn(choice, fold, leads, budget)?;
        if self.job.options.target == Target::Mean {
            let medians = |timeline: &Timeline, requests: &[Request], effort: Effort| {
                direct.medians(self.job.setting, timeline, requests, effort)
            };
            direct.means = Some(means::learn(self.job, fold, leads, &medians)?);
        }
        Ok(direct.into())
    }
}

pub(super) fn train(job: Job, series: &[Series], split: Option<&Split>, leads: usize) -> Result<Trained> {
    let learner = Learner::new(job, series);
    let (choice, trials) = select(&learner, split.map(|split| &split.last), leads)?;
    job.progress.reach(progress::SELECTION);

    let calibrate = || match split {
        Some(split) if !trials.is_empty() => Calibration::of_folds(job, split, leads, &|fold, leads| {
            learner.learn_forecaster(choice, fold, leads, TRIAL)
        }),
        _ => Ok(Calibration::default()),
    };
    let refit = || {
        let forecaster = learner.learn_forecaster(choice, &Fold::whole(job.setting, series), leads, FINAL)?;
        job.progress.add(progress::REFIT);
        job.announce("calibrate").map(|()| forecaster)
    };
    job.announce("refit on all series")?;
    let (forecaster, calibration) = rayon::join(refit, calibrate);
    Ok(Trained { forecaster: forecaster?, calibration: calibration?, trials })
}
