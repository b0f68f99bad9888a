//! Direct multi-step forecasting: a separate fit for each *lead*, the number of steps ahead.

use super::{ChainTrainingSet, Targets};
use crate::Result;
use crate::data::stored::require;
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

/// The fits for leads 1, 2, and so on.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct ByLead<T>(Vec<T>);

impl<T: Clone + Send> ByLead<T> {
    /// Applies `fit` to the earlier predictors' residuals at each lead, in parallel.
    pub fn learn(set: &ChainTrainingSet, fit: impl Fn(&Targets) -> T + Sync) -> Result<Self> {
        let fit = |lead: usize| {
            set.runtime.proceed()?;
            Ok(fit(&set.residuals(lead)))
        };
        (1..=set.leads).into_par_iter().map(fit).collect::<Result<_>>().map(Self)
    }

    pub fn at(&self, lead: usize) -> &T {
        &self.0[lead - 1]
    }

    /// Fails unless there are `leads` fits and each passes `check`.
    pub fn check(&self, leads: usize, check: impl Fn(&T) -> Result<()>) -> Result<()> {
        require(self.0.len() == leads, "horizon")?;
        self.0.iter().try_for_each(check)
    }
}
