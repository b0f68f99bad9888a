//! Trains the window prior: searches for its design, calibrates it, and refits it on everything.

use super::split::{Split, training_cutoffs};
use super::validation::{Validation, calibration};
use super::window_search::{TRIAL_NETWORKS, first_design, search, validation_cases, wrapped};
use super::{Richness, Trained, Trainer, scarce_part};
use crate::Result;
use crate::data::Cutoff;
use crate::prior::window::{Budget, WindowPrior, Windows};
use crate::prior::{Effort, Setting};
use crate::solve::Runtime;

const NETWORKS: usize = 6;

pub(super) fn train(
    options: &Trainer,
    setting: &Setting,
    split: &Split,
    leads: usize,
    runtime: &Runtime,
) -> Result<Trained> {
    let (all, training) = (training_cutoffs(setting, split.all), training_cutoffs(setting, &split.training));
    let centre =
        centre(setting, split.all.iter().flat_map(|series| series.points.chunks_exact(setting.space().size)).collect());
    let reach =
        |cutoffs: &[Cutoff]| (1..=leads).take_while(|&lead| scarce_part(setting, cutoffs, lead, 1).is_none()).count();
    let first = first_design(options, setting, split, &all);
    let (validated, trials) =
        search((options, setting, runtime), (&training, &centre), split, &first, reach(&training))?.unzip();
    let (design, trust) = match &validated {
        Some(prior) => (prior.design.clone(), prior.correction.as_ref().map(|correction| correction.trust)),
        None => (first, (options.richness == Some(Richness::Situational)).then_some(1.0)),
    };
    let learn = |cutoffs: &[Cutoff], leads: usize, networks: usize| -> Result<WindowPrior> {
        let windows = Windows::new(setting, cutoffs, &centre, design.anchoring, design.ages());
        let mut prior = windows.learn(&design, &(1..=leads).collect::<Vec<_>>(), runtime)?;
        if let Some(trust) = trust.filter(|_| design.situation_size(setting) > 0) {
            let correction = windows.learn_correction(&prior, Budget { networks, seed: options.seed }, runtime)?;
            prior.correction.insert(correction).trust = trust;
        }
        Ok(prior)
    };

    // Errors differ much between seasons, so every series is held out once and the errors are pooled.
    let held_out = |split: &Split, prior: WindowPrior| {
        let reached: Vec<usize> = (1..=prior.leads()).collect();
        let validation = Validation::new(setting, &split.validation, validation_cases(setting), &reached, 1);
        validation.ratios(&wrapped(prior), Effort { runtime, flat: true, scales: true })
    };
    let (folds, mut ratios) = (split.folds(setting), Vec::new());
    for (done, fold) in (0..).zip(&folds).filter(|_| validated.is_some()) {
        runtime.progress("calibrate", done, folds.len() as u64)?;
        let cutoffs = training_cutoffs(setting, &fold.training);
        if let reach @ 1.. = reach(&cutoffs) {
            ratios.push(held_out(fold, learn(&cutoffs, reach, TRIAL_NETWORKS)?)?);
        }
    }
    if let Some(prior) = validated.filter(|_| ratios.is_empty()) {
        ratios.push(held_out(split, prior)?);
    }

    runtime.progress("refit on all series", 0, 1)?;
    Ok(Trained {
        prior: wrapped(learn(&all, leads, NETWORKS)?),
        calibration: calibration(&ratios),
        trials: trials.unwrap_or_default(),
    })
}

/// The Fréchet mean of a sample of each factor's points.
fn centre(setting: &Setting, points: Vec<&[f64]>) -> Vec<f64> {
    let space = setting.space();
    let of_member = |(index, factor): (usize, &crate::manifold::PlacedFactor)| {
        let known = points.iter().map(|point| &point[factor.point.clone()]).filter(|point| !point[0].is_nan());
        space.only(index).means(&[crate::thinning::scattered(known.collect(), 500)]).0
    };
    space.factors.iter().enumerate().flat_map(of_member).collect()
}
