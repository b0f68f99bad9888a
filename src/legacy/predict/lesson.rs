//! What a predictor learns from.

use super::{Chain, Request, Targets};
use crate::legacy::features::{Features, Omission};
use crate::util::linalg::{Panel, Selection, add_scaled};
use crate::{Covariance, Runtime};
use std::sync::Arc;

#[derive(Clone, Copy)]
pub(crate) struct Lesson<'a> {
    /// A row per training window.
    pub features: &'a Features<'a>,
    /// The true motions at a lead. Predictors want [`residuals`](Self::residuals).
    pub targets: &'a (dyn Fn(usize) -> Arc<Targets> + Sync),
    /// The longest lead.
    pub leads: usize,
    pub earlier: &'a Chain,
    pub covariance: Covariance,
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
