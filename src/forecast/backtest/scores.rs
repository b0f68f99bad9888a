//! A backtest's sums, which merge across batches and machines.

use super::bootstrap::{Bootstrap, FEWEST_DRAWS, TimeBlocks};
use super::matrix_losses::NAMES as MATRIX_LOSSES;
use super::medians::Histogram;
use crate::forecast::Tally;
use crate::util::linalg::add_scaled;
use crate::{Error, Result};
use serde::{Deserialize, Serialize};
use std::collections::{BTreeMap, BTreeSet};

/// More series than this are pooled at random into as many groups, which bounds memory.
const GROUPS: usize = 1024;
const EXTREMES: usize = 5;

pub(crate) const METHODS: [&str; 3] = ["ridge", "persistence", "drift"];
/// A cell holds the cases, each method's summed error, the failures, and per level the
/// covered cases and the summed radii. Extras follow: any further method's error, and each method's matrix losses.
pub(crate) const PERSISTENCE: usize = 2;
pub(crate) const DRIFT: usize = 3;
pub(crate) const FAILED: usize = 1 + METHODS.len();
pub(crate) const FIRST_LEVEL: usize = FAILED + 1;

/// One of the best or worst cases.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Extreme {
    pub id: String,
    pub cutoff: i128,
    /// Of each method.
    pub errors: [f64; 3],
    pub(crate) unit: (u64, u32),
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Labels {
    pub horizons: Vec<String>,
    /// Each quantity's name and unit.
    #[serde(rename = "parts")]
    pub quantities: Vec<(String, String)>,
    pub suffixes: Vec<String>,
    #[serde(default)]
    pub has_ewma: bool,
    /// The quantities that are covariance matrices.
    #[serde(default)]
    pub matrices: Vec<usize>,
}

impl Labels {
    pub fn methods(&self) -> impl Iterator<Item = &'static str> + use<> {
        METHODS.into_iter().chain(self.has_ewma.then_some("ewma"))
    }
}

/// The result of a [`Backtest`](crate::forecast::Backtest). Scores of different series [`merge`](Self::merge).
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Scores {
    pub(crate) labels: Labels,
    /// In percent.
    #[serde(default)]
    pub(crate) levels: Vec<f64>,
    /// Cells by horizon and quantity, for each series' fingerprint and block.
    #[serde(with = "crate::data::stored::pairs")]
    units: BTreeMap<(u64, u32), Vec<f64>>,
    pooled: bool,
    /// The same cells by time, if the series share a clock.
    #[serde(default)]
    pub(crate) time_blocks: Option<TimeBlocks>,
    /// By horizon and quantity.
    #[serde(default)]
    pub(crate) skipped: Vec<u64>,
    /// In the first quantity at the middle horizon, in rising order of error.
    pub(crate) best: Vec<Extreme>,
    /// The same, in falling order.
    pub(crate) worst: Vec<Extreme>,
    pub(crate) unconverged: u64,
    /// By horizon, quantity and method.
    #[serde(default)]
    pub(crate) histograms: Vec<Histogram>,
    #[serde(default)]
    pub(crate) tally: Tally,
}

/// Keeps the first few of `cases` by `order`, at most one from each series or block.
fn keep_extremes(cases: &mut Vec<Extreme>, sign: f64) {
    cases.sort_by(|a, b| {
        (sign * a.errors[0]).total_cmp(&(sign * b.errors[0])).then_with(|| (&a.id, a.cutoff).cmp(&(&b.id, b.cutoff)))
    });
    let mut seen = BTreeSet::new();
    cases.retain(|case| seen.len() < EXTREMES && seen.insert(case.unit));
}

impl Scores {
    pub(crate) fn new(labels: Labels, levels: Vec<f64>, time_blocks: Option<TimeBlocks>) -> Self {
        let cells = labels.horizons.len() * labels.quantities.len();
        Self {
            histograms: vec![Histogram::default(); cells * labels.methods().count()],
            skipped: vec![0; cells],
            labels,
            levels,
            time_blocks,
            units: BTreeMap::new(),
            pooled: false,
            best: Vec::new(),
            worst: Vec::new(),
            unconverged: 0,
            tally: Tally::default(),
        }
    }

    /// One for each method.
    pub(crate) fn histograms(&mut self, horizon: usize, quantity: usize) -> &mut [Histogram] {
        let methods = self.labels.methods().count();
        &mut self.histograms[(horizon * self.labels.quantities.len() + quantity) * methods..][..methods]
    }

    pub(crate) fn level_count(&self) -> usize {
        self.labels.suffixes.len()
    }

    pub(crate) fn first_extra(&self) -> usize {
        FIRST_LEVEL + 2 * self.level_count()
    }

    pub(crate) fn first_loss(&self) -> usize {
        self.first_extra() + usize::from(self.labels.has_ewma)
    }

    pub(crate) fn cell_size(&self) -> usize {
        self.first_loss()
            + if self.labels.matrices.is_empty() { 0 } else { MATRIX_LOSSES.len() * self.labels.methods().count() }
    }

    pub(crate) fn unit_size(&self) -> usize {
        self.cell_size() * self.labels.horizons.len() * self.labels.quantities.len()
    }

    pub(crate) fn add(&mut self, unit: (u64, u32), cells: &[f64]) {
        let key = if self.pooled { (unit.0 % GROUPS as u64, 0) } else { unit };
        add_scaled(self.units.entry(key).or_insert_with(|| vec![0.0; cells.len()]), 1.0, cells);
    }

    /// Considers each unit's best and worst case, given as its error and what `describe` takes.
    pub(crate) fn consider(&mut self, mut units: Vec<[(f64, usize); 2]>, describe: impl Fn(usize) -> Extreme) {
        for (side, (cases, sign)) in [(&mut self.best, 1.0), (&mut self.worst, -1.0)].into_iter().enumerate() {
            let rank = |unit: &[(f64, usize); 2]| sign * unit[side].0;
            let Some(last) = EXTREMES.min(units.len()).checked_sub(1) else { return };
            let bound = rank(units.select_nth_unstable_by(last, |a, b| rank(a).total_cmp(&rank(b))).1);
            cases.extend(units.iter().filter(|unit| rank(unit) <= bound).map(|unit| describe(unit[side].1)));
            keep_extremes(cases, sign);
        }
    }

    fn series(&self) -> usize {
        self.units.keys().map(|key| key.0).collect::<BTreeSet<_>>().len()
    }

    fn drop_matrix_losses(&mut self) {
        let (size, kept) = (self.cell_size(), self.first_loss());
        for cells in self.units.values_mut() {
            *cells = cells.chunks(size).flat_map(|cell| cell.iter().take(kept)).copied().collect();
        }
        self.labels.matrices.clear();
    }

    fn pool(&mut self) {
        if !std::mem::replace(&mut self.pooled, true) {
            std::mem::take(&mut self.units).into_iter().for_each(|(unit, cells)| self.add(unit, &cells));
        }
    }

    /// Adds the scores of the same backtest on other series.
    pub fn merge(&mut self, mut other: Self) -> Result<()> {
        // Scores that the first release saved have no matrix losses, and so leave none.
        if self.histograms.is_empty() != other.histograms.is_empty() {
            self.drop_matrix_losses();
            other.drop_matrix_losses();
        }
        if self.labels != other.labels || other.units.values().any(|cells| cells.len() != self.unit_size()) {
            return Err(Error::data("the scores come from different backtests"));
        }
        if other.pooled {
            self.pool();
        }
        other.units.iter().for_each(|(&unit, cells)| self.add(unit, cells));
        if self.units.len() > GROUPS && self.series() > GROUPS {
            self.pool();
        }
        self.unconverged += other.unconverged;
        // What scores from an earlier release lack is unknown for the whole.
        self.time_blocks =
            self.time_blocks.take().zip(other.time_blocks).and_then(|(ours, theirs)| ours.merged(theirs));
        self.skipped = self.skipped.iter().zip(&other.skipped).map(|(ours, theirs)| ours + theirs).collect();
        if self.levels.is_empty() {
            self.levels = other.levels;
        }
        self.histograms.truncate(other.histograms.len());
        self.histograms.iter_mut().zip(&other.histograms).for_each(|(ours, theirs)| ours.merge(theirs));
        self.tally.merge(other.tally);
        for (cases, more, sign) in [(&mut self.best, other.best, 1.0), (&mut self.worst, other.worst, -1.0)] {
            cases.extend(more);
            keep_extremes(cases, sign);
        }
        Ok(())
    }

    pub(crate) fn merged(earlier: Option<Self>, later: Self) -> Result<Self> {
        let Some(mut all) = earlier else { return Ok(later) };
        all.merge(later).map(|()| all)
    }

    /// The sums of each series, or of its blocks of time if the series are few.
    fn draws_by_series(&self) -> Vec<Vec<f64>> {
        let are_many = self.series() >= FEWEST_DRAWS;
        let mut draws = BTreeMap::new();
        for (&(series, block), cells) in &self.units {
            let sums = draws.entry((series, if are_many { 0 } else { block }));
            add_scaled(sums.or_insert_with(|| vec![0.0; cells.len()]), 1.0, cells);
        }
        draws.into_values().collect()
    }

    pub(crate) fn bootstrap(&self) -> Bootstrap {
        Bootstrap::new([self.draws_by_series()].into_iter().chain(self.time_blocks.as_ref().map(TimeBlocks::draws)))
    }

    /// Whether there is an interval, though none can be drawn across the series that share a clock.
    pub(crate) fn has_too_few_time_blocks(&self) -> bool {
        let are_too_few = self.time_blocks.as_ref().is_some_and(|blocks| blocks.draws().len() < FEWEST_DRAWS);
        are_too_few && self.series() > 1 && self.units.len() >= FEWEST_DRAWS
    }

    /// The cells, summed over all series.
    pub(crate) fn total(&self) -> Vec<f64> {
        let mut total = vec![0.0; self.unit_size()];
        for cells in self.units.values() {
            add_scaled(&mut total, 1.0, cells);
        }
        total
    }

    /// The cases that were scored, over all horizons and factors.
    pub fn cases(&self) -> u64 {
        self.total().iter().step_by(self.cell_size()).sum::<f64>() as u64
    }

    /// The cases that were left out because their forecast failed.
    pub fn failures(&self) -> u64 {
        self.total().iter().skip(FAILED).step_by(self.cell_size()).sum::<f64>() as u64
    }

    /// The forecasts that stopped at the iteration limit, and were scored as they stood.
    pub fn unconverged(&self) -> u64 {
        self.unconverged
    }
}
