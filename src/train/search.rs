//! Finds the window forecaster's design: one choice at a time, each changed only for a real gain.

use super::choices::CHOICES;
use super::design::{Design, lags};
use super::examples::{Examples, Job};
use super::loss::{EVIDENCE, Loss};
use super::split::Fold;
use super::tuning::{self, WEAKEST_LAMBDA};
use super::validation::{Measure, Validation, validation_cases};
use super::{Richness, horizon};
use crate::features::{Layout, MAX_MEMORY, Recipe};
use crate::forecast::{Stages, Trial};
use crate::predict::{Care, Learner, Prospect};
use crate::prior::Effort;
use crate::{Anchoring, Result, limits};
use std::cell::OnceCell;
use std::collections::BTreeSet;

/// The search adds no features beyond this many, since its cost grows with their cube.
const MOST_FEATURES: usize = 256;
/// A further predictor is tried whole, and at half strength in case it has learnt noise.
const STRENGTHS: [f64; 2] = [1.0, 0.5];

pub(super) struct Search<'a> {
    pub job: Job<'a>,
    pub fold: &'a Fold<'a>,
    /// The leads at which candidates are compared: a short, a middle and a long one.
    pub probes: Vec<usize>,
    /// The longest lead that the fold's training windows have.
    reach: usize,
    pub validation: Validation<'a>,
    anchored: OnceCell<Examples<'a>>,
    absolute: OnceCell<Examples<'a>>,
    pub trials: Vec<Trial>,
}

impl<'a> Search<'a> {
    /// `None` if the fold has nothing to learn from or nothing to score.
    pub fn new(job: Job<'a>, fold: &'a Fold<'a>, leads: usize) -> Option<Self> {
        let reach = horizon::reach(job.setting, &fold.training, leads);
        let probes = Vec::from_iter(BTreeSet::from([1, reach.div_ceil(5).max(1), (3 * reach).div_ceil(5).max(1)]));
        let validation =
            Validation::new(job.setting, &fold.held_out, validation_cases(job.setting), &probes, Measure::Distance);
        let (anchored, absolute, trials) = Default::default();
        (reach > 0 && !validation.is_empty()).then_some(Self {
            job,
            fold,
            probes,
            reach,
            validation,
            anchored,
            absolute,
            trials,
        })
    }

    /// The best design, and what was tried.
    pub fn run(mut self, first: &Design) -> Result<(Design, Vec<Trial>)> {
        let design = self.make_choices(first)?;
        let design = tuning::tune(&mut self, design)?;
        Ok((self.add_predictors(design)?, self.trials))
    }

    /// The training windows, with every age that any candidate could look up.
    fn examples(&self, anchoring: Anchoring) -> &Examples<'a> {
        let examples = if anchoring == Anchoring::Absolute { &self.absolute } else { &self.anchored };
        examples.get_or_init(|| {
            let fullest = |lag: usize| Recipe {
                anchoring,
                memory: MAX_MEMORY,
                fine: true,
                place: true,
                longest_gap: Some(self.job.rhythm.longest_gap),
                ..Recipe::window(lag)
            };
            let mut ages: Vec<f64> =
                lags(self.job.options).into_iter().chain([0]).flat_map(|lag| fullest(lag).ages()).collect();
            ages.sort_by(f64::total_cmp);
            ages.dedup();
            Examples::new(self.job, &self.fold.training, &fullest(0), ages)
        })
    }

    /// The design's stages at the probes.
    pub fn learn(&self, design: &Design) -> Result<Stages> {
        self.examples(design.recipe.anchoring).learn(design, &self.probes, Care::Trial)
    }

    /// Candidates are compared by their flat solutions.
    pub fn flat(&self) -> Effort<'a> {
        Effort { runtime: self.job.runtime, flat: true, scales: false }
    }

    fn score(&mut self, name: &str, stages: Stages) -> Result<Loss> {
        let lambda = stages.prior.lambda;
        let loss = self.validation.loss(&self.validation.answers(&stages.into(), self.flat())?, 1.0);
        self.trials.push(loss.trial(name, lambda));
        Ok(loss)
    }

    fn make_choices(&mut self, first: &Design) -> Result<Design> {
        let Job { options, setting, runtime, .. } = self.job;
        let features = |design: &Design| Layout::new(&design.recipe, &setting.schema).size;
        let is_affordable = |design: &Design| {
            features(design) <= MOST_FEATURES.max(features(first))
                && design.prior.control_points * setting.space().dimension <= limits::UNKNOWNS
        };

        let mut best = first.changed(|design| design.prior.lambda = options.lambda.unwrap_or(WEAKEST_LAMBDA));
        let mut lowest = self.score(&best.describe(), self.learn(&best)?)?;
        for (done, choice) in (0..).zip(CHOICES) {
            if best.prior.lambda == 0.0 && !choice.matters_without_prior {
                continue;
            }
            runtime.progress(&format!("choose the {}", choice.name), done, CHOICES.len() as u64)?;
            let mut tried = vec![best.clone()];
            for rival in (choice.rivals)(&best, self.job) {
                if !is_affordable(&rival) || tried.iter().any(|other| other.is_equivalent(&rival)) {
                    continue;
                }
                let loss = self.score(&rival.describe(), self.learn(&rival)?)?;
                if loss.beats(&lowest, EVIDENCE) {
                    (best, lowest) = (rival.clone(), loss);
                }
                tried.push(rival);
            }
        }
        Ok(best)
    }

    /// Tries each further predictor on top of those so far, and keeps it if it wins or is asked for.
    fn add_predictors(&mut self, mut design: Design) -> Result<Design> {
        let options = self.job.options;
        let layout = Layout::new(&design.recipe, &self.job.setting.schema);
        let prospect = Prospect { windows: self.fold.training.len(), layout: &layout };
        let is_tried = |learner: &&Learner| {
            let is_promising =
                !learner.is_basic() && options.richness != Some(Richness::Gaussian) && learner.suits(&prospect);
            layout.size > 0 && design.prior.lambda > 0.0 && (is_promising || options.asks_for(**learner))
        };
        let learners: Vec<Learner> = Learner::ALL.iter().filter(is_tried).copied().collect();
        if learners.is_empty() {
            return Ok(design);
        }
        let leads: Vec<usize> = (1..=self.reach).collect();
        let mut stages = self.examples(design.recipe.anchoring).learn(&design, &leads, Care::Trial)?;
        let mut lowest = self.score(&stages.predictors.describe(), stages.clone())?;
        for learner in learners {
            self.job.runtime.progress(&format!("try the {}", learner.name()), 0, 1)?;
            let predictor = self.examples(design.recipe.anchoring).learn_next(&stages, learner, &leads, Care::Trial)?;
            let mut best = None::<(Stages, f64, Loss)>;
            for strength in STRENGTHS {
                let mut longer = stages.clone();
                longer.predictors = longer.predictors.followed_by(predictor.clone(), strength);
                // α made up for the flaws of the shorter chain, so it is chosen again.
                longer.prior.alphas.fill(1.0);
                let (lambda, answers) =
                    (longer.prior.lambda, self.validation.answers(&longer.clone().into(), self.flat())?);
                let (alphas, loss) =
                    self.validation.choose_alphas(&answers, options.alpha, EVIDENCE, lambda, &mut Vec::new());
                longer.prior.alphas = alphas;
                self.trials.push(loss.trial(&longer.predictors.describe(), lambda));
                if best.as_ref().is_none_or(|(.., best)| loss.beats(best, EVIDENCE)) {
                    best = Some((longer, strength, loss));
                }
            }
            if let Some((longer, strength, loss)) = best
                && (options.asks_for(learner) || loss.beats(&lowest, EVIDENCE))
            {
                design.predictors.push((learner, strength));
                design.prior = longer.prior.clone();
                (stages, lowest) = (longer, loss);
            }
        }
        Ok(design)
    }
}
