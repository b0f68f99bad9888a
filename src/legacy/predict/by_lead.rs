//! What a predictor keeps for each lead.

use super::{Lesson, Targets};
use crate::Result;
use crate::data::stored::require;
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

/// From lead 1.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct ByLead<T>(Vec<T>);

impl<T: Clone + Send> ByLead<T> {
    /// Fits the residuals at each of the lesson's leads, in parallel.
    pub fn learn(lesson: &Lesson, fit: impl Fn(&Targets) -> T + Sync) -> Result<Self> {
        let fit = |lead: usize| lesson.runtime.proceed().map(|()| fit(&lesson.residuals(lead)));
        (1..=lesson.leads).into_par_iter().map(fit).collect::<Result<_>>().map(Self)
    }

    pub fn at(&self, lead: usize) -> &T {
        &self.0[lead - 1]
    }

    /// Fails unless there is one for each of so many leads, and each passes `check`.
    pub fn check(&self, leads: usize, check: impl Fn(&T) -> Result<()>) -> Result<()> {
        require(self.0.len() == leads, "horizon")?;
        self.0.iter().try_for_each(check)
    }
}
