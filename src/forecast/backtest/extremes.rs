//! Picks the few best and worst forecasts of a backtest, for its report.
//!
//! Neighbouring forecasts have similar errors, so each series (or block of a long series) supplies at most one.

use super::bootstrap::SeriesBlock;
use serde::{Deserialize, Serialize};
use std::collections::BTreeSet;

/// The length of the list of best forecasts, and of the list of worst.
const KEPT: usize = 5;

/// One of the best or worst forecasts.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Extreme {
    /// The id of the series.
    pub id: String,
    /// The time that the forecast starts from, in the model's integer unit of time.
    pub cutoff: i128,
    /// The errors of the model and of the two baselines, persistence and drift.
    pub errors: [f64; 3],
    /// The series, or block of a long series, that the forecast belongs to.
    #[serde(rename = "unit")]
    pub(super) block: SeriesBlock,
}

/// A candidate for the list of best or worst forecasts. It is cheaper to make than an [`Extreme`], which owns a string.
#[derive(Clone, Copy)]
pub(super) struct Contender {
    /// The model's error.
    pub error: f64,
    /// The index by which the caller knows the forecast.
    pub case: usize,
}

#[derive(Clone, Copy)]
pub(super) enum Ranking {
    BestFirst,
    WorstFirst,
}

impl Ranking {
    fn sort_key(self, error: f64) -> f64 {
        match self {
            Self::BestFirst => error,
            Self::WorstFirst => -error,
        }
    }

    /// Merges `more` into `list`, and keeps the `KEPT` forecasts that rank first, with at most one from each block.
    pub fn merge(self, list: &mut Vec<Extreme>, more: impl IntoIterator<Item = Extreme>) {
        list.extend(more);
        let key = |extreme: &Extreme| self.sort_key(extreme.errors[0]);
        list.sort_by(|a, b| key(a).total_cmp(&key(b)).then_with(|| (&a.id, a.cutoff).cmp(&(&b.id, b.cutoff))));

        // `insert` is false for a block that was seen before, so only the first forecast of each block stays.
        let mut blocks_seen = BTreeSet::new();
        list.retain(|extreme| blocks_seen.len() < KEPT && blocks_seen.insert(extreme.block));
    }

    /// Merges into `list` the `KEPT` contenders that rank first, and any that tie with them. The contenders must come
    /// from different blocks. `describe` builds the [`Extreme`] for a contender's `case`, and is called only for those
    /// that are merged.
    pub fn consider(
        self,
        list: &mut Vec<Extreme>,
        mut contenders: Vec<Contender>,
        describe: impl Fn(usize) -> Extreme,
    ) {
        if contenders.is_empty() {
            return;
        }
        let key = |contender: &Contender| self.sort_key(contender.error);
        let last_rank = KEPT.min(contenders.len()) - 1;
        let (_, last_kept, _) = contenders.select_nth_unstable_by(last_rank, |a, b| key(a).total_cmp(&key(b)));
        let threshold = key(last_kept);

        contenders.retain(|contender| key(contender) <= threshold);
        self.merge(list, contenders.iter().map(|contender| describe(contender.case)));
    }
}
