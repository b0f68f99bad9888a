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

pub(super) fn train(job: Job, series: &[Series], split: Option<&Split>, leads: usize) -> Result<Trained> {
    let mut design = Design::first(job, series.len());
    let (mut calibration, mut trials) = (Calibration::default(), Vec::new());
    if let Some(split) = split
        && let Some(search) = Search::new(job, &split.last, leads)
    {
        (design, trials) = search.run(&design)?;
        let folds = split.folds(job.setting);
        let count = folds.len() as u64;
        for (done, fold) in (0..).zip(folds) {
            job.runtime.progress("calibrate", done, count)?;
            calibrate(job, &design, &fold, leads, &mut calibration)?;
        }
        if calibration.is_empty() {
            calibrate(job, &design, &split.last, leads, &mut calibration)?;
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

/// Learns the design on a fold, and adds its errors on the held-out cases.
fn calibrate(job: Job, design: &Design, fold: &Fold, leads: usize, calibration: &mut Calibration) -> Result<()> {
    let Job { setting, runtime, .. } = job;
    let reached: Vec<usize> = (1..=horizon::reach(setting, &fold.training, leads)).collect();
    let validation = Validation::new(
        setting,
        &fold.fairly_held_out(setting.step),
        validation_cases(setting),
        &reached,
        Measure::Distance,
    );
    if validation.is_empty() {
        return Ok(());
    }
    let forecaster = learn(job, design, fold, reached.len(), Care::Trial)?;
    calibration.add(&validation, &forecaster, setting, Effort { runtime, flat: true, scales: true })
}
