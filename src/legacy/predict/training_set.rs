//! The training set of one predictor in a chain, with the earlier predictors whose residuals it may learn.
//!
//! The target at a *lead* (a number of steps ahead) is the *motion*: the displacement to the truth, divided by the
//! lead.

use super::{Chain, Request, Targets};
use crate::legacy::features::{Features, Omission};
use crate::util::linalg::{Panel, Selection};
use crate::{Covariance, Runtime};
use std::sync::Arc;

#[derive(Clone, Copy)]
pub(crate) struct ChainTrainingSet<'a> {
    /// A row for each observation of the training data from which a forecast is made.
    pub features: &'a Features<'a>,
    /// A function that returns the true motions at a given lead.
    pub targets: &'a (dyn Fn(usize) -> Arc<Targets> + Sync),
    /// The longest lead.
    pub leads: usize,
    /// The predictors that are already fitted.
    pub earlier: &'a Chain,
    /// The covariance estimator, which decides the ridge penalty of the regression.
    pub covariance: Covariance,
    pub seed: u64,
    /// Lets long work check for an interruption.
    pub runtime: &'a Runtime,
}

impl ChainTrainingSet<'_> {
    /// The true motions at `lead`, minus what the earlier predictors predict.
    pub fn residuals(&self, lead: usize) -> Targets {
        let targets = (self.targets)(lead);
        let request = Request { lead, rows: targets.rows.clone() };
        let with_scales = false;
        let explained =
            self.earlier.predict(self.features, std::slice::from_ref(&request), with_scales).remove(0).motion;
        let mut motions = targets.motions.clone();
        motions.add(-1.0, &explained);
        Targets { lead, rows: request.rows, motions }
    }

    /// Calls `work` with an augmented training set. Each omission appends a copy of a row with some values made
    /// missing.
    pub fn with_omissions<T>(&self, omissions: &[Omission], work: impl FnOnce(&ChainTrainingSet) -> T) -> T {
        let features = self.features.with_omissions(omissions);
        let targets = |lead: usize| {
            let original = (self.targets)(lead);
            // `rows` lists the rows that have a target, and `cases` says where each target is in `original`. A copied
            // row shares the target of its source row, if the source has one.
            let mut rows = original.rows.clone();
            let mut cases: Vec<usize> = (0..original.rows.len()).collect();
            for (row, omission) in (self.features.rows()..).zip(omissions) {
                if let Ok(case) = original.rows.binary_search(&omission.row) {
                    rows.push(row);
                    cases.push(case);
                }
            }
            let motions = original.motions.select(&Selection::new(&cases));

            // A coordinate that is missing from the last observation has no target.
            let unless_omitted = |case: usize, k: usize| {
                if features.last.column(k)[rows[case]].is_nan() { f64::NAN } else { motions.column(k)[case] }
            };
            Arc::new(Targets { lead, motions: Panel::from_fn(motions.width(), rows.len(), unless_omitted), rows })
        };
        work(&ChainTrainingSet { features: &features, targets: &targets, ..*self })
    }
}
