//! Forward model selection for the default forecaster, on hold-out data.
//!
//! At most seven candidates are scored, from the simplest up. They differ in the lags of the autoregression (its
//! *memory*), in whether place (the current point on the manifold) and season are inputs, and in whether a ridge
//! regression and neural networks are added. A candidate replaces the best so far only if it wins by a margin, in the
//! manner of the one-standard-error rule. The usual margin is `EVIDENCE` standard errors.
//!
//! The user's option `richness` overrides the choice of networks: `Situational` forces them, and `Gaussian` forbids
//! them.

use super::direct::{FINAL, Learner, TRIAL};
use super::loss::{EVIDENCE, Loss};
use super::split::Fold;
use super::validation::{Measure, Validation, probes, validation_cases};
use super::{Richness, TrainingJob, horizon};
use crate::Result;
use crate::features::Lookback;
use crate::forecast::{Direct, Trial};
use crate::predict::{Additions, Budget};
use crate::setting::ForecastOptions;
use rayon::prelude::*;

/// The fewest training examples for which networks are tried. With fewer, they overfit.
pub(crate) const FEWEST_NETWORK_WINDOWS: usize = 2000;
/// The largest dimension at which the regression and the networks are tried. Above it they have too many parameters.
const LARGEST_DIMENSION: usize = 96;
/// The number of networks that a candidate averages. With a single network, the effect of the random seed would be as
/// large as the gain that is being measured.
const CANDIDATE_NETWORKS: usize = 2;
/// On small data a candidate gets more epochs, until its network has seen about this many examples. It never gets more
/// than the final model does.
const FEWEST_EXAMPLES_SEEN: usize = 100_000;
/// Networks are kept if they lower the loss by this share. No significance is required, since a candidate's networks
/// are trained only briefly and so understate the final model's gain.
const NETWORK_GAIN: f64 = 0.01;
/// If networks will be tried, long lags must lower the loss by this share. Networks see only the recent lags, and so
/// cannot correct errors that the long lags introduce.
const LONG_MEMORY_GAIN: f64 = 0.03;

/// Which inputs and predictors a forecaster has.
#[derive(Clone, Copy)]
pub(super) struct Candidate {
    /// The lags that the linear predictors use.
    pub lookback: Lookback,
    pub uses_place_and_season: bool,
    /// The predictors that are added to the autoregression.
    pub additions: Additions,
}

impl Candidate {
    const AUTOREGRESSION: Self =
        Self { lookback: Lookback::Recent, uses_place_and_season: false, additions: Additions::NONE };

    fn with_networks(self, has_networks: bool) -> Self {
        Self { additions: Additions { has_networks, ..self.additions }, ..self }
    }

    /// Its name in the list of candidates that the `inspect` command prints.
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
        predictors.join(", ") + if self.uses_place_and_season { "; with place and season" } else { "" }
    }
}

/// A candidate, and its loss in validation.
struct Scored {
    candidate: Candidate,
    loss: Loss,
}

impl Scored {
    /// Returns `rival` if it wins by more than `standard_errors` standard errors, and otherwise `self`.
    fn unless_beaten_by(self, rival: Self, standard_errors: f64) -> Self {
        if rival.loss.beats(&self.loss, standard_errors) { rival } else { self }
    }
}

struct Selector<'a> {
    learner: &'a Learner<'a>,
    fold: &'a Fold<'a>,
    /// The most steps ahead that are scored.
    leads: usize,
    validation: Validation<'a>,
    trials: Vec<Trial>,
}

/// Returns the best candidate on the held-out part of `fold`, and the losses of all that were scored.
/// If nothing can be scored, it returns the simplest candidate that the options allow, and no losses.
pub(super) fn select<'a>(
    learner: &'a Learner,
    fold: Option<&'a Fold>,
    leads: usize,
) -> Result<(Candidate, Vec<Trial>)> {
    let TrainingJob { options, setting, .. } = learner.job;
    if let Some(fold) = fold {
        // `reach` is the longest lead (number of steps ahead) that the fold can be trained for, and `probes` picks up
        // to three leads within it.
        let longest_lead = horizon::reach(setting, &fold.training, leads);
        let scored_leads = probes(longest_lead);
        let validation =
            Validation::new(setting, &fold.held_out, validation_cases(setting), &scored_leads, Measure::Distance);
        if longest_lead > 0 && !validation.is_empty() {
            let leads = scored_leads[scored_leads.len() - 1];
            let mut selector = Selector { learner, fold, leads, validation, trials: Vec::new() };
            let candidate = selector.run()?;
            return Ok((candidate, selector.trials));
        }
    }
    let forces_networks = options.richness == Some(Richness::Situational);
    Ok((Candidate::AUTOREGRESSION.with_networks(forces_networks), Vec::new()))
}

impl Selector<'_> {
    fn run(&mut self) -> Result<Candidate> {
        let TrainingJob { options, setting, .. } = self.learner.job;
        let has_regression = setting.space().dimension <= LARGEST_DIMENSION;
        let forces_networks = options.richness == Some(Richness::Situational);
        let networks_may_help = has_regression && self.fold.training.len() >= FEWEST_NETWORK_WINDOWS;
        let has_networks = forces_networks || (options.richness.is_none() && networks_may_help);

        self.learner.job.announce("choose the memory")?;
        let mut best = self.best_autoregression(if has_networks { LONG_MEMORY_GAIN } else { 0.0 })?;
        if !(has_regression || has_networks) {
            return Ok(best.candidate);
        }

        self.learner.job.announce("try the other predictors")?;
        let mut candidates =
            vec![Candidate { additions: Additions { has_regression, has_networks }, ..best.candidate }];
        if self.learner.has_place_or_season() {
            candidates.push(Candidate { uses_place_and_season: true, ..candidates[0] });
        }
        // Each is trained once with all its predictors, and is scored both with and without its networks.
        let forecasters = self.learn(&candidates)?;
        if forces_networks {
            return Ok(self.best_of(&forecasters, &candidates)?.candidate);
        }

        if has_regression {
            let linear: Vec<Candidate> = candidates.iter().map(|candidate| candidate.with_networks(false)).collect();
            // The second candidate, if there is one, has place and season.
            if let Some(&with_place) = linear.get(1) {
                // Where the place alone predicts the velocity, as in a growth curve, past velocities only add noise.
                let place_only = Candidate { lookback: Lookback::None, ..with_place };
                let forecaster = self.learn(&[place_only])?.remove(0);
                let no_margin = 0.0;
                best = best.unless_beaten_by(self.score(&forecaster, place_only)?, no_margin);
            }
            // The regression's cross-validated penalty already guards against overfitting, so half the margin is
            // enough.
            best = best.unless_beaten_by(self.best_of(&forecasters, &linear)?, EVIDENCE / 2.0);
        }
        if has_networks {
            let networks = self.best_of(&forecasters, &candidates)?;
            if networks.loss.gains(&best.loss, NETWORK_GAIN) {
                best = networks;
            }
        }
        Ok(best.candidate)
    }

    /// Chooses between recent and long lags. Long lags must win by a standard error, and by the share `least_gain`.
    fn best_autoregression(&mut self, least_gain: f64) -> Result<Scored> {
        let mut candidates = vec![Candidate::AUTOREGRESSION];
        if self.learner.has_long_memory() {
            candidates.push(Candidate { lookback: Lookback::Long, ..Candidate::AUTOREGRESSION });
        }
        let forecasters = self.learn(&candidates)?;
        let recent = self.score(&forecasters[0], candidates[0])?;
        if let Some(forecaster) = forecasters.get(1) {
            let long = self.score(forecaster, candidates[1])?;
            if long.loss.gains(&recent.loss, least_gain) {
                return Ok(recent.unless_beaten_by(long, EVIDENCE));
            }
        }
        Ok(recent)
    }

    fn learn(&self, candidates: &[Candidate]) -> Result<Vec<Direct>> {
        let epochs = (FEWEST_EXAMPLES_SEEN / self.fold.training.len()).clamp(TRIAL.epochs, FINAL.epochs);
        let budget = Budget { networks: CANDIDATE_NETWORKS, epochs, ..TRIAL };
        candidates.par_iter().map(|&candidate| self.learner.learn(candidate, self.fold, self.leads, budget)).collect()
    }

    /// The first candidate, unless a later one beats it by the usual margin. `forecasters[i]` was trained for
    /// `candidates[i]`.
    fn best_of(&mut self, forecasters: &[Direct], candidates: &[Candidate]) -> Result<Scored> {
        let mut best = self.score(&forecasters[0], candidates[0])?;
        for (forecaster, &candidate) in forecasters.iter().zip(candidates).skip(1) {
            best = best.unless_beaten_by(self.score(forecaster, candidate)?, EVIDENCE);
        }
        Ok(best)
    }

    /// Scores a candidate and logs its loss. Any networks of `trained` are ignored unless the candidate has networks.
    fn score(&mut self, trained: &Direct, candidate: Candidate) -> Result<Scored> {
        let mut forecaster = trained.clone();
        if !candidate.additions.has_networks {
            forecaster.predictors.drop_networks();
        }
        // Any curves are fitted as if space were flat, which is good enough to compare candidates.
        let forecast_options = ForecastOptions { runtime: self.learner.job.runtime, flat: true, scales: false };
        let forecasts = self.validation.answers(&forecaster.into(), forecast_options)?;
        // Damping would apply only a share of each predicted move.
        let no_damping = 1.0;
        let loss = self.validation.loss(&forecasts, no_damping);
        self.trials.push(loss.trial(&candidate.describe(), None));
        Ok(Scored { candidate, loss })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Runtime;
    use crate::testing::{Fixture, assert_close};
    use crate::train::progress::Progress;
    use crate::train::{Split, Trainer};

    /// Selects a forecaster for one step ahead.
    fn selected(options: &Trainer, fixture: &Fixture) -> (Candidate, Vec<Trial>) {
        let Fixture { data, setting } = fixture;
        let job = TrainingJob { options, setting, runtime: &Runtime::new(), progress: &Progress::default() };
        let learner = Learner::new(job, &data.series);
        let split = Split::new(options, setting, &data.series);
        select(&learner, split.as_ref().map(|split| &split.last), 1).unwrap()
    }

    #[test]
    fn without_held_out_cases_the_simplest_allowed_candidate_is_taken() {
        let two_rows = Fixture::flat(vec![vec![0.0, 1.0]]);
        let (candidate, trials) = selected(&Trainer::new(), &two_rows);
        assert_eq!((candidate.describe().as_str(), trials.len()), ("autoregression", 0));

        let (candidate, _) = selected(&Trainer::new().richness(Richness::Situational), &two_rows);
        assert_eq!(candidate.describe(), "autoregression, networks");
    }

    #[test]
    fn the_autoregression_scores_its_theoretical_loss_and_small_data_get_no_networks() {
        // Steps are AR(1) with φ = 1/2. Persistence and drift then both err by σ √(4/3), and the true model by σ.
        // The loss is the ratio of the two errors, √(3/4).
        let fixture = Fixture::driven(2000, 1.0, |step| 0.5 * step);
        let (candidate, trials) = selected(&Trainer::new(), &fixture);
        assert_eq!(trials[0].candidate, "autoregression");
        assert_close(&[trials[0].error.unwrap()], &[0.75f64.sqrt()], 0.1);

        // Only 1500 of the rows are for training, which is below `FEWEST_NETWORK_WINDOWS`.
        assert!(!candidate.additions.has_networks);
        assert!(trials.iter().all(|trial| !trial.candidate.contains("networks")));
    }
}
