//! Trains the window forecaster: searches for its design, calibrates it, and refits it on everything.

use super::calibration::Calibration;
use super::design::Design;
use super::examples::{Examples, Job};
use super::search::Search;
use super::split::{Fold, Split};
use super::validation::{Measure, Validation, validation_cases};
use super::{Trained, horizon};
use crate::Result;
use crate::data::Series;
use crate::features::Layout;
use crate::forecast::Forecaster;
use crate::predict::{Care, Learner};
use crate::prior::Effort;
use rayon::prelude::*;
use std::sync::atomic::{AtomicU64, Ordering};

pub(super) fn train(job: Job, series: &[Series], split: Option<&Split>, leads: usize) -> Result<Trained> {
    let mut design = Design::first(job, series.len());
    let (mut calibration, mut trials) = (Calibration::default(), Vec::new());
    if let Some(split) = split
        && let Some(search) = Search::new(job, &split.last, leads)
    {
        (design, trials) = search.run(&design)?;
        calibrate(job, &design, &split.folds(job.setting).collect::<Vec<_>>(), leads, &mut calibration)?;
        if calibration.is_empty() {
            calibrate(job, &design, std::slice::from_ref(&split.last), leads, &mut calibration)?;
        }
    } else if Layout::new(&design.recipe, &job.setting.schema).size > 0 {
        let asked_for = Learner::ALL.iter().filter(|&&learner| job.options.asks_for(learner));
        design.predictors.extend(asked_for.map(|&learner| (learner, 1.0)));
    }
    job.runtime.progress("refit on all series", 0, 1)?;
    let forecaster = learn(job, &design, &Fold::whole(job.setting, series), leads, Care::Final)?;
    Ok(Trained { forecaster, calibration, trials })
}

fn learn(job: Job, design: &Design, fold: &Fold, leads: usize, care: Care) -> Result<Forecaster> {
    let examples = Examples::new(job, &fold.training, &design.recipe, design.recipe.ages());
    Ok(examples.learn(design, &(1..=leads).collect::<Vec<_>>(), care)?.into())
}

/// Learns the design on each fold, and adds its errors on the held-out cases.
fn calibrate<'a>(
    job: Job<'a>,
    design: &Design,
    folds: &[Fold<'a>],
    leads: usize,
    calibration: &mut Calibration,
) -> Result<()> {
    let (Job { setting, runtime, .. }, done) = (job, AtomicU64::new(0));
    let learn_fold = |fold: &Fold<'a>| {
        runtime.progress("calibrate", done.fetch_add(1, Ordering::Relaxed), folds.len() as u64)?;
        let reached: Vec<usize> = (1..=horizon::reach(setting, &fold.training, leads)).collect();
        let held_out = fold.fairly_held_out(setting.step);
        let validation = Validation::new(setting, &held_out, validation_cases(setting), &reached, Measure::Distance);
        if validation.is_empty() {
            return Ok(None);
        }
        Ok(Some((validation, learn(job, design, fold, reached.len(), Care::Fold)?)))
    };
    for (validation, forecaster) in folds.par_iter().map(learn_fold).collect::<Result<Vec<_>>>()?.into_iter().flatten()
    {
        calibration.add(&validation, &forecaster, setting, Effort { runtime, flat: true, scales: true })?;
    }
    Ok(())
}
