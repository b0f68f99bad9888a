//! What validation decides for the default forecaster, in at most seven candidates: how far it looks
//! back, whether it sees the place and the season, and whether the regression and the networks count.

use super::direct::{FINAL, Learner, TRIAL};
use super::loss::{EVIDENCE, Loss};
use super::split::Fold;
use super::validation::{Measure, Validation, probes, validation_cases};
use super::{Job, Richness, horizon};
use crate::Result;
use crate::features::Lookback;
use crate::forecast::{Direct, Trial};
use crate::predict::{Additions, Budget};
use crate::setting::Effort;
use rayon::prelude::*;

/// With fewer training windows than this, networks only memorise.
pub(crate) const FEWEST_NETWORK_WINDOWS: usize = 2000;
/// Above this dimension the regression and the networks have too many parameters to pay.
const LARGEST_DIMENSION: usize = 96;
/// A candidate averages this many networks, since the error of one varies with its seed by as much as it may gain.
const CANDIDATE_NETWORKS: usize = 2;
/// With few windows a candidate gets more epochs, until its network has seen this many examples.
const FEWEST_EXAMPLES_SEEN: usize = 100_000;
/// The share that networks must gain. A candidate's are briefly trained, which understates
/// the model's, so no standard error is asked of them.
const NETWORK_GAIN: f64 = 0.01;
/// Networks see only the recent ages, and cannot correct what older ones add. Beside them, those must gain this share.
const LONG_MEMORY_GAIN: f64 = 0.03;

#[derive(Clone, Copy)]
pub(super) struct Choice {
    pub lookback: Lookback,
    /// Whether the place and the season are inputs.
    pub sees_surroundings: bool,
    pub additions: Additions,
}

impl Choice {
    const AUTOREGRESSION: Self =
        Self { lookback: Lookback::Recent, sees_surroundings: false, additions: Additions::NONE };

    fn with_networks(self, has_networks: bool) -> Self {
        Self { additions: Additions { has_networks, ..self.additions }, ..self }
    }

    /// Its name among the candidates of `inspect`.
    fn describe(self) -> String {
        let mut predictors = match self.lookback {
            Lookback::None => Vec::new(),
            Lookback::Recent => vec!["autoregression"],
            Lookback::Long => vec!["long autoregression"],
        };
        if self.additions.has_regression {
            predictors.push("regression");
        }
        if self.additions.has_networks {
            predictors.push("networks");
        }
        predictors.join(", ") + if self.sees_surroundings { "; with place and season" } else { "" }
    }
}

/// A choice, and its loss in validation.
struct Scored {
    choice: Choice,
    loss: Loss,
}

impl Scored {
    /// The rival if it is better by the evidence that is asked of it, in standard errors.
    fn unless_beaten_by(self, rival: Self, evidence: f64) -> Self {
        if rival.loss.beats(&self.loss, evidence) { rival } else { self }
    }
}

struct Selection<'a> {
    learner: &'a Learner<'a>,
    fold: &'a Fold<'a>,
    /// The longest lead that is scored.
    leads: usize,
    validation: Validation<'a>,
    trials: Vec<Trial>,
}

/// The best choice on the held-out part of `fold`, and the candidates that were scored.
/// If nothing can be scored there are none, and the choice is the simplest that the options allow.
pub(super) fn select<'a>(learner: &'a Learner, fold: Option<&'a Fold>, leads: usize) -> Result<(Choice, Vec<Trial>)> {
    let Job { options, setting, .. } = learner.job;
    if let Some(fold) = fold {
        let reach = horizon::reach(setting, &fold.training, leads);
        let probes = probes(reach);
        let validation =
            Validation::new(setting, &fold.held_out, validation_cases(setting), &probes, Measure::Distance);
        if reach > 0 && !validation.is_empty() {
            let leads = probes[probes.len() - 1];
            let mut selection = Selection { learner, fold, leads, validation, trials: Vec::new() };
            let choice = selection.run()?;
            return Ok((choice, selection.trials));
        }
    }
    let forces_networks = options.richness == Some(Richness::Situational);
    Ok((Choice::AUTOREGRESSION.with_networks(forces_networks), Vec::new()))
}

impl Selection<'_> {
    fn run(&mut self) -> Result<Choice> {
        let Job { options, setting, .. } = self.learner.job;
        let has_regression = setting.space().dimension <= LARGEST_DIMENSION;
        let forces_networks = options.richness == Some(Richness::Situational);
        let networks_can_pay = has_regression && self.fold.training.len() >= FEWEST_NETWORK_WINDOWS;
        let has_networks = forces_networks || (options.richness.is_none() && networks_can_pay);

        self.learner.job.announce("choose the memory")?;
        let mut best = self.best_autoregression(if has_networks { LONG_MEMORY_GAIN } else { 0.0 })?;
        if !(has_regression || has_networks) {
            return Ok(best.choice);
        }

        self.learner.job.announce("try the other predictors")?;
        let mut choices = vec![Choice { additions: Additions { has_regression, has_networks }, ..best.choice }];
        if self.learner.has_surroundings() {
            choices.push(Choice { sees_surroundings: true, ..choices[0] });
        }
        let forecasters = self.learn(&choices)?;
        if forces_networks {
            return Ok(self.best_of(&forecasters, &choices)?.choice);
        }

        if has_regression {
            let linear: Vec<Choice> = choices.iter().map(|choice| choice.with_networks(false)).collect();
            if let Some(&with_surroundings) = linear.get(1) {
                // Where the place alone foretells the motion, as in growth, past motion only adds noise.
                let choice = Choice { lookback: Lookback::None, ..with_surroundings };
                best = best.unless_beaten_by(self.score(&self.learn(&[choice])?[0], choice)?, 0.0);
            }
            // Its own cross-validated penalty already guards it, so half the evidence is enough.
            best = best.unless_beaten_by(self.best_of(&forecasters, &linear)?, EVIDENCE / 2.0);
        }
        if has_networks {
            let networks = self.best_of(&forecasters, &choices)?;
            if networks.loss.gains(&best.loss, NETWORK_GAIN) {
                best = networks;
            }
        }
        Ok(best.choice)
    }

    /// Long memory must be clearly better than recent memory, and by at least the share `least_gain`.
    fn best_autoregression(&mut self, least_gain: f64) -> Result<Scored> {
        let mut choices = vec![Choice::AUTOREGRESSION];
        if self.learner.has_long_memory() {
            choices.push(Choice { lookback: Lookback::Long, ..Choice::AUTOREGRESSION });
        }
        let forecasters = self.learn(&choices)?;
        let recent = self.score(&forecasters[0], choices[0])?;
        if let Some(forecaster) = forecasters.get(1) {
            let long = self.score(forecaster, choices[1])?;
            if long.loss.gains(&recent.loss, least_gain) {
                return Ok(recent.unless_beaten_by(long, EVIDENCE));
            }
        }
        Ok(recent)
    }

    fn learn(&self, choices: &[Choice]) -> Result<Vec<Direct>> {
        let epochs = (FEWEST_EXAMPLES_SEEN / self.fold.training.len()).clamp(TRIAL.epochs, FINAL.epochs);
        let budget = Budget { networks: CANDIDATE_NETWORKS, epochs, ..TRIAL };
        choices.par_iter().map(|&choice| self.learner.learn(choice, self.fold, self.leads, budget)).collect()
    }

    /// The first choice, unless a later one clearly beats it.
    fn best_of(&mut self, forecasters: &[Direct], choices: &[Choice]) -> Result<Scored> {
        let mut best = self.score(&forecasters[0], choices[0])?;
        for (forecaster, &choice) in forecasters.iter().zip(choices).skip(1) {
            best = best.unless_beaten_by(self.score(forecaster, choice)?, EVIDENCE);
        }
        Ok(best)
    }

    /// The forecaster may have learnt networks that the choice leaves out.
    fn score(&mut self, forecaster: &Direct, choice: Choice) -> Result<Scored> {
        let mut candidate = forecaster.clone();
        if !choice.additions.has_networks {
            candidate.predictors.drop_networks();
        }
        let effort = Effort { runtime: self.learner.job.runtime, flat: true, scales: false };
        let loss = self.validation.loss(&self.validation.answers(&candidate.into(), effort)?, 1.0);
        self.trials.push(loss.trial(&choice.describe(), None));
        Ok(Scored { choice, loss })
    }
}
