//! Tunes the window prior: one choice at a time, each kept only if validation shows a real gain.

use super::split::Split;
use super::validation::{Loss, Validation, converged_share, trial};
use super::{Richness, Trainer};
use crate::Result;
use crate::data::{Clock, Cutoff, DAY};
use crate::forecast::model::Trial;
use crate::prior::covariance::Covariance;
use crate::prior::window::{Anchoring, Budget, Design, MAX_LAG, MAX_MEMORY, WindowPrior, Windows};
use crate::prior::{Effort, Learnt, Setting};
use crate::solve::Runtime;
use std::collections::BTreeSet;

/// In rising order. Designs are compared at the first, where the prior does not blur the history.
const LAMBDAS: [f64; 7] = [1e-6, 1e-5, 1e-4, 1e-3, 1e-2, 0.1, 1.0];
const UNVALIDATED_LAMBDA: f64 = 1e-3;
/// Standard errors by which a change must win.
const EVIDENCE: f64 = 1.0;
/// Validation does not grow a situation beyond this size.
const LARGEST_SITUATION: usize = 256;
/// With fewer training windows than this, networks only memorise.
const WINDOWS_FOR_NETWORKS: usize = 2000;
pub(super) const TRIAL_NETWORKS: usize = 2;

struct Search<'a> {
    options: &'a Trainer,
    setting: &'a Setting,
    runtime: &'a Runtime,
    anchored: Windows<'a>,
    absolute: Option<Windows<'a>>,
    probes: Vec<usize>,
    validation: Validation<'a>,
    trials: Vec<Trial>,
}

pub(super) fn wrapped(prior: WindowPrior) -> Learnt {
    Learnt::Window(Box::new(prior))
}

fn with_lag(options: &Trainer, design: &Design, lag: usize) -> Design {
    // High degrees swing wildly between observations, which curvature turns into error.
    Design { lag, control_points: options.control_points.unwrap_or((lag + 2).min(8)), ..design.clone() }
}

fn lags(options: &Trainer) -> Vec<usize> {
    match (options.lag, options.control_points) {
        (Some(lag), _) => vec![lag],
        (None, Some(count)) => (count - 2..=count.min(MAX_LAG)).collect(),
        (None, None) => vec![2, 0, 1, 3, 4],
    }
}

pub(super) fn first_design(options: &Trainer, setting: &Setting, split: &Split, cutoffs: &[Cutoff]) -> Design {
    let days: BTreeSet<i128> = cutoffs.iter().map(|cutoff| cutoff.time().div_euclid(DAY) % 365).collect();
    let design = Design {
        lag: 0,
        control_points: 2,
        anchoring: options.anchoring.unwrap_or(Anchoring::Anchored),
        memory: 0,
        fine: false,
        place: setting.space().factors.iter().any(|factor| factor.manifold.place_matters()),
        // In one long series, or within a few weeks, these two would only stand in for a trend.
        age: split.all.len() >= 5,
        season: setting.schema.clock == Clock::Dates && days.len() >= 60,
        covariance: options.covariance.unwrap_or(Covariance::Loading),
        lambda: options.lambda.unwrap_or(UNVALIDATED_LAMBDA),
        alphas: vec![options.alpha.unwrap_or(1.0); setting.space().parts.len()],
    };
    with_lag(options, &design, lags(options)[0])
}

fn describe(design: &Design) -> String {
    let flags = [(design.fine, "fine"), (design.place, "place"), (design.age, "age"), (design.season, "season")];
    let context: String = flags.iter().filter(|(used, _)| *used).map(|(_, name)| format!(", {name}")).collect();
    format!("lag {}, memory {}, {}, {}{context}", design.lag, design.memory, design.anchoring, design.covariance)
}

impl<'a> Search<'a> {
    fn windows(&self, design: &Design) -> &Windows<'a> {
        self.absolute.as_ref().filter(|_| design.anchoring == Anchoring::Absolute).unwrap_or(&self.anchored)
    }

    fn flat(&self) -> Effort<'a> {
        Effort { runtime: self.runtime, flat: true, scales: false }
    }

    fn score(&mut self, name: &str, prior: WindowPrior) -> Result<Loss> {
        let lambda = prior.design.lambda;
        let loss = self.validation.loss(&self.validation.predict(&wrapped(prior), self.flat())?, 1.0);
        self.trials.push(trial(name, lambda, &loss));
        Ok(loss)
    }

    fn score_design(&mut self, design: &Design) -> Result<Loss> {
        let prior = self.windows(design).learn(design, &self.probes, self.runtime)?;
        self.score(&describe(design), prior)
    }

    /// Changes one thing at a time.
    fn choose_design(&mut self, first: &Design) -> Result<Design> {
        const STAGES: usize = 8;
        let options = self.options;
        let mut best = Design { lambda: options.lambda.unwrap_or(LAMBDAS[0]), ..first.clone() };
        let mut lowest = self.score_design(&best)?;
        for stage in (0..STAGES).filter(|&stage| first.lambda > 0.0 || stage == 2) {
            self.runtime.progress("validate", stage as u64, STAGES as u64)?;
            let base = best.clone();
            let candidates: Vec<Design> = match stage {
                0 if self.anchored.coverage(0.25) > 0.8 => vec![Design { fine: true, ..base.clone() }],
                1 => (1..=MAX_MEMORY).map(|memory| Design { memory, ..base.clone() }).collect(),
                2 => lags(options).into_iter().map(|lag| with_lag(options, &base, lag)).collect(),
                3 => vec![Design { place: false, ..base.clone() }],
                4 => vec![Design { age: false, ..base.clone() }],
                5 => vec![Design { season: false, ..base.clone() }],
                6 if options.anchoring.is_none() && self.absolute.is_some() => {
                    vec![Design { anchoring: Anchoring::Absolute, ..base.clone() }]
                }
                7 if options.covariance.is_none() => [Covariance::LedoitWolf, Covariance::Pca]
                    .map(|covariance| Design { covariance, ..base.clone() })
                    .into(),
                _ => Vec::new(),
            };
            let largest = LARGEST_SITUATION.max(first.situation_size(self.setting));
            let mut tried = vec![base];
            for design in candidates {
                let repeats = tried.iter().any(|other| {
                    other.ages() == design.ages() && Design { memory: design.memory, ..other.clone() } == design
                });
                let affordable = design.situation_size(self.setting) <= largest
                    && design.control_points * self.setting.space().dimension <= crate::limits::UNKNOWNS;
                if repeats || !affordable {
                    continue;
                }
                let loss = self.score_design(&design)?;
                if loss.beats(&lowest, EVIDENCE) {
                    (best, lowest) = (design.clone(), loss);
                }
                tried.push(design);
            }
        }
        Ok(best)
    }

    /// Sets λ and α. A larger λ solves faster, so it wins a tie. Returns the prior and its grid.
    fn choose_tuning(&self, design: &Design) -> Result<(WindowPrior, Vec<Trial>)> {
        let mut prior = self.windows(design).learn(design, &self.probes, self.runtime)?;
        let (mut best, mut lowest, mut grid) = (design.clone(), None::<f64>, Vec::new());
        for &lambda in self.options.lambda.as_ref().map_or(&LAMBDAS[..], std::slice::from_ref) {
            prior.design = Design { lambda, alphas: vec![1.0; design.alphas.len()], ..design.clone() };
            let predictions = self.validation.predict(&wrapped(prior.clone()), self.flat())?;
            let (alphas, loss) =
                self.validation.choose_alphas(&predictions, self.options.alpha, EVIDENCE, lambda, &mut grid);
            if lowest.is_none_or(|lowest| loss.total() <= lowest * 1.0005 + 1e-9) {
                best = Design { lambda, alphas, ..design.clone() };
                lowest = Some(lowest.unwrap_or(f64::INFINITY).min(loss.total()));
            }
        }
        prior.design = best;
        Ok((prior, grid))
    }

    /// Candidates were compared by their flat solutions. This solves some cases on the manifold,
    /// and retreats to gentler problems for as long as curvature spoils them.
    fn confirm(&mut self, mut design: Design, sample: &Validation) -> Result<Design> {
        let (options, mut best) = (self.options, None::<(Design, f64, Vec<Trial>)>);
        let mut spoilt = false;
        'designs: loop {
            let (mut prior, grid) = self.choose_tuning(&design)?;
            let promised = sample.loss(&sample.predict(&wrapped(prior.clone()), self.flat())?, 1.0).total();
            let tuned = prior.design.lambda;
            let stiffer = [1.0, 10.0, 100.0, 1e3, 1e4, 1e6]
                .map(|factor| tuned * factor)
                .into_iter()
                .filter(|&lambda| lambda == tuned || (options.lambda.is_none() && lambda <= 1.0));
            for lambda in stiffer.take(if tuned == 0.0 { 1 } else { usize::MAX }) {
                prior.design.lambda = lambda;
                let predictions = sample.predict(&wrapped(prior.clone()), Effort { flat: false, ..self.flat() })?;
                let loss = sample.loss(&predictions, 1.0);
                self.trials.push(trial(&format!("{}, solved on the manifold", describe(&prior.design)), lambda, &loss));
                let converged = converged_share(&predictions);
                let error = loss.total() * (2.0 - converged);
                if best.as_ref().is_none_or(|best| error < best.1) {
                    best = Some((prior.design.clone(), error, grid.clone()));
                    spoilt = error > 1.1 * promised + 1e-3;
                }
                if converged == 1.0 && error <= promised * 1.005 + 1e-6 {
                    break 'designs;
                }
                if converged == 1.0 {
                    break;
                }
            }
            design = match (options.lag, options.control_points) {
                (None, None) if design.lag > 0 => {
                    Design { memory: (design.memory + 1).min(MAX_MEMORY), ..with_lag(options, &design, design.lag - 1) }
                }
                (Some(_), None) if design.control_points > 2 => {
                    Design { control_points: design.control_points - 1, ..design }
                }
                _ => break,
            };
        }
        if spoilt {
            self.runtime.warn(
                "curvature spoils these curves, so forecasts will be poor and regions too small; \
                 try fewer control points or a larger lambda",
            );
        }
        let (design, _, grid) = best.unwrap_or((design, 0.0, Vec::new()));
        self.trials.extend(grid);
        Ok(design)
    }

    /// Adds networks to `prior` if they are asked for, or are worth trying and win.
    fn enrich(&mut self, prior: WindowPrior, windows: usize) -> Result<WindowPrior> {
        let (asked, size) = (self.options.richness, prior.design.situation_size(self.setting));
        let promising = windows >= WINDOWS_FOR_NETWORKS && size <= LARGEST_SITUATION / 2 && prior.design.lambda > 0.0;
        if size == 0 || !asked.map_or(promising, |richness| richness == Richness::Situational) {
            return Ok(prior);
        }
        self.runtime.progress("try a situational prior", 0, 1)?;
        let mut correction = self.windows(&prior.design).learn_correction(
            &prior,
            Budget { networks: TRIAL_NETWORKS, seed: self.options.seed },
            self.runtime,
        )?;
        let plain = self.score("one Gaussian", prior.clone())?;
        let mut best = None::<(WindowPrior, Loss)>;
        for trust in [1.0, 0.5] {
            correction.trust = trust;
            let mut rich = prior.clone();
            rich.correction = Some(correction.clone());
            rich.design.alphas.fill(self.options.alpha.unwrap_or(1.0));
            let loss = self.score(&format!("situational, at {:.0}% strength", 100.0 * trust), rich.clone())?;
            if best.as_ref().is_none_or(|best| loss.beats(&best.1, EVIDENCE)) {
                best = Some((rich, loss));
            }
        }
        Ok(best.filter(|(_, loss)| asked.is_some() || loss.beats(&plain, EVIDENCE)).map_or(prior, |(rich, _)| rich))
    }
}

/// The most validation cutoffs that a candidate is scored on.
pub(super) fn validation_cases(setting: &Setting) -> usize {
    (12_000 / setting.space().dimension).max(500)
}

/// The best prior of the `training` windows, up to lead `reach`, and what was tried.
/// `None` if the split has no validation case.
pub(super) fn search(
    (options, setting, runtime): (&Trainer, &Setting, &Runtime),
    (training, centre): (&[Cutoff], &[f64]),
    split: &Split,
    first: &Design,
    reach: usize,
) -> Result<Option<(WindowPrior, Vec<Trial>)>> {
    let probes: Vec<usize> =
        BTreeSet::from([1, reach.div_ceil(5), (3 * reach).div_ceil(5)].map(|lead| lead.max(1))).into_iter().collect();
    let validation = Validation::new(setting, &split.validation, validation_cases(setting), &probes, 1);
    if reach == 0 || validation.is_empty() {
        return Ok(None);
    }
    let fullest = |lag: usize| Design { memory: MAX_MEMORY, fine: true, ..with_lag(options, first, lag) }.ages();
    let mut ages: Vec<f64> = lags(options).into_iter().chain([0]).flat_map(fullest).collect();
    ages.sort_by(f64::total_cmp);
    ages.dedup();
    let windows = |anchoring: Anchoring| Windows::new(setting, training, centre, anchoring, ages.clone());
    let has_places = setting.space().factors.iter().all(|factor| factor.manifold.place_matters());
    let absolute = options
        .anchoring
        .map_or(has_places, |given| given == Anchoring::Absolute)
        .then(|| windows(Anchoring::Absolute));
    let sample = Validation::new(setting, &split.validation, validation_cases(setting) / 12, &probes, 1);
    let mut search = Search {
        options,
        setting,
        runtime,
        anchored: windows(Anchoring::Anchored),
        absolute,
        probes,
        validation,
        trials: Vec::new(),
    };

    let design = search.choose_design(first)?;
    let design = search.confirm(design, &sample)?;
    let prior = search.windows(&design).learn(&design, &(1..=reach).collect::<Vec<_>>(), runtime)?;
    Ok(Some((search.enrich(prior, training.len())?, search.trials)))
}
