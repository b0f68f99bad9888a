//! What a predictor learns from.

use super::{Chain, Request};
use crate::features::{Features, Omission};
use crate::linalg::{Panel, Selection, add_scaled, mean};
use crate::manifold::Part;
use crate::{Covariance, Runtime};
use std::sync::Arc;

/// No error counts as smaller than this many spreads, so that errors can be divided by.
const LEAST_ERROR: f64 = 1e-6;

/// How much work a predictor should put in.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Care {
    /// It is only scored, and then dropped.
    Trial,
    /// It is the model's.
    Final,
    /// One of several folds whose errors are pooled, which averages out the luck of each.
    Fold,
}

/// What followed some rows of the features, at one lead.
pub(crate) struct Targets {
    pub lead: usize,
    /// In rising order. A *case* is a position in this list.
    pub rows: Vec<usize>,
    /// A row per case and a column per tangent coordinate. A part is NaN where it is not known.
    pub motions: Panel,
}

impl Targets {
    /// The cases in which a part is known.
    pub fn cases_of(&self, part: &Part) -> Vec<usize> {
        let column = self.motions.column(part.tangent.start);
        (0..self.rows.len()).filter(|&case| !column[case].is_nan()).collect()
    }

    /// The length of a part's motion in one case.
    pub fn length(&self, part: &Part, case: usize) -> f64 {
        part.tangent.clone().map(|k| self.motions.column(k)[case].powi(2)).sum::<f64>().sqrt()
    }

    /// The mean of a part's lengths that are not NaN, kept above 0; its `spread` if there are none.
    pub fn mean_of_lengths(lengths: impl Iterator<Item = f64>, spread: f64) -> f64 {
        mean(lengths).map_or(spread, |mean| mean.max(LEAST_ERROR * spread))
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Lesson<'a> {
    /// A row per training window.
    pub features: &'a Features<'a>,
    /// The true motions at a lead. Predictors want [`residuals`](Self::residuals).
    pub targets: &'a (dyn Fn(usize) -> Arc<Targets> + Sync),
    /// The leads that will be asked for, rising. A final model has all from 1 to its longest.
    pub leads: &'a [usize],
    pub earlier: &'a Chain,
    pub covariance: Covariance,
    pub care: Care,
    pub seed: u64,
    /// Long work calls its `proceed` now and then.
    pub runtime: &'a Runtime,
}

impl Lesson<'_> {
    /// The motions at one of the leads that the earlier predictors leave unexplained.
    pub fn residuals(&self, lead: usize) -> Targets {
        let targets = (self.targets)(lead);
        let request = Request { lead, rows: targets.rows.clone() };
        let explained = self.earlier.predict(self.features, std::slice::from_ref(&request), false).remove(0).motion;
        let mut motions = targets.motions.clone();
        (0..motions.width()).for_each(|k| add_scaled(motions.column_mut(k), -1.0, explained.column(k)));
        Targets { lead, rows: request.rows, motions }
    }

    /// Calls `work` with this lesson and, after its rows, one more for each omission.
    pub fn with_omissions<T>(&self, omissions: &[Omission], work: impl FnOnce(&Lesson) -> T) -> T {
        let features = self.features.with_omissions(omissions);
        let targets = |lead: usize| {
            let original = (self.targets)(lead);
            let (mut rows, mut cases) = (original.rows.clone(), (0..original.rows.len()).collect::<Vec<_>>());
            for (row, omission) in (self.features.rows()..).zip(omissions) {
                if let Ok(case) = original.rows.binary_search(&omission.row) {
                    rows.push(row);
                    cases.push(case);
                }
            }
            let motions = original.motions.select(&Selection::new(&cases));
            let unless_omitted = |case: usize, k: usize| match features.last.column(k)[rows[case]].is_nan() {
                true => f64::NAN,
                false => motions.column(k)[case],
            };
            Arc::new(Targets { lead, motions: Panel::from_fn(motions.width(), rows.len(), unless_omitted), rows })
        };
        work(&Lesson { features: &features, targets: &targets, ..*self })
    }
}
