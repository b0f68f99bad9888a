//! The sufficient statistics of a backtest, which merge across batches and machines.
//!
//! Errors are summed separately for each *series block* (a series, or a stretch of it), so that the bootstrap can
//! resample them. If the series share a time axis, errors are also summed for each *time block*, an interval that runs
//! across all series. A block's sums form one *cell* for each horizon and forecast *quantity*, such as a position or a
//! wind speed.
//!
//! A *case* is a forecast whose true value is known, and a *level* is the nominal coverage of a prediction region.

use super::bootstrap::{Bootstrap, FEWEST_BLOCKS, SeriesBlock, TimeBlocks};
use super::cells::{CellLayout, CellSums, Method};
use super::extremes::{Extreme, Ranking};
use super::medians::Histogram;
use crate::data::Span;
use crate::forecast::Tally;
use crate::util::linalg::add_scaled;
use crate::{Error, Result};
use serde::{Deserialize, Serialize};
use std::collections::{BTreeMap, BTreeSet};

/// If there are more series than this, each is assigned to one of this many pools by the hash of its id. Only the sums
/// of each pool are then kept, which bounds memory.
const POOLS: usize = 1024;

/// What was scored. Only scores with equal labels can merge.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct ScoreLabels {
    #[serde(with = "spans_as_text")]
    pub horizons: Vec<Span>,
    /// Each quantity's name and unit.
    #[serde(rename = "parts")]
    pub quantities: Vec<(String, String)>,
    /// For each level, the suffix of its column names, such as `_80`.
    pub suffixes: Vec<String>,
    #[serde(default)]
    pub has_ewma: bool,
    /// The indices of the quantities that are covariance matrices.
    #[serde(default)]
    pub matrices: Vec<usize>,
}

mod spans_as_text {
    use crate::data::Span;
    use serde::{Deserialize, Deserializer, Serializer, de};

    pub fn serialize<S: Serializer>(spans: &[Span], serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_seq(spans.iter().map(Span::to_string))
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<Span>, D::Error> {
        let texts = Vec::<String>::deserialize(deserializer)?;
        texts.iter().map(|text| text.parse().map_err(de::Error::custom)).collect()
    }
}

/// The result of a [`Backtest`](crate::forecast::Backtest), to be read as a [`table`](Self::table) or as typed
/// [`rows`](Self::rows). Scores of different series [`merge`](Self::merge).
// Saved scores may lack the fields that have a serde default.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Scores {
    pub(crate) labels: ScoreLabels,
    /// The levels of the prediction regions, in percent.
    #[serde(default)]
    pub(crate) levels: Vec<f64>,
    /// The sums for each series block, or for each pool once the series are pooled. A key is the hash of the series' id
    /// and the index of the stretch within the series. Each vector holds the cells by horizon and then by quantity.
    #[serde(rename = "units", with = "crate::data::stored::pairs")]
    series_blocks: BTreeMap<SeriesBlock, Vec<f64>>,
    /// Whether the series have been hashed into `POOLS` pools.
    pooled: bool,
    /// The same sums by time block, if the times of different series are comparable.
    #[serde(default)]
    pub(crate) time_blocks: Option<TimeBlocks>,
    /// For each cell, the number of forecasts that were not scored because their time fell into a long gap between
    /// observations.
    #[serde(default)]
    pub(crate) skipped: Vec<u64>,
    /// The best few forecasts, best first. They are ranked by the model's error in the first quantity, at the horizon
    /// in the middle of the list of horizons.
    pub(crate) best: Vec<Extreme>,
    /// The worst few forecasts by the same measure, worst first.
    pub(crate) worst: Vec<Extreme>,
    /// The number of forecasts whose solver stopped at its iteration limit.
    pub(crate) unconverged: u64,
    /// The distribution of the errors, by cell and then by method.
    #[serde(default)]
    histograms: Vec<Histogram>,
    /// The counts of problems, such as outliers, that the user is warned about.
    #[serde(default)]
    pub(crate) tally: Tally,
}

impl Scores {
    pub(crate) fn new(labels: ScoreLabels, levels: Vec<f64>, time_blocks: Option<TimeBlocks>) -> Self {
        let mut scores = Self {
            labels,
            levels,
            series_blocks: BTreeMap::new(),
            pooled: false,
            time_blocks,
            skipped: Vec::new(),
            best: Vec::new(),
            worst: Vec::new(),
            unconverged: 0,
            histograms: Vec::new(),
            tally: Tally::default(),
        };
        scores.skipped = vec![0; scores.cell_count()];
        scores.histograms = vec![Histogram::default(); scores.cell_count() * scores.layout().methods().len()];
        scores
    }

    pub(crate) fn layout(&self) -> CellLayout {
        CellLayout {
            levels: self.labels.suffixes.len(),
            has_ewma: self.labels.has_ewma,
            has_matrix_losses: !self.labels.matrices.is_empty(),
        }
    }

    pub(crate) fn cell_count(&self) -> usize {
        self.labels.horizons.len() * self.labels.quantities.len()
    }

    pub(crate) fn cell_index(&self, horizon: usize, quantity: usize) -> usize {
        horizon * self.labels.quantities.len() + quantity
    }

    /// The length of one block's vector of sums.
    pub(crate) fn sums_per_block(&self) -> usize {
        self.cell_count() * self.layout().size()
    }

    pub(crate) fn histogram(&self, cell_index: usize, method: Method) -> Option<&Histogram> {
        self.histograms.get(cell_index * self.layout().methods().len() + method as usize)
    }

    /// One cell's histogram for each method.
    pub(crate) fn histograms_mut(&mut self, horizon: usize, quantity: usize) -> &mut [Histogram] {
        let methods = self.layout().methods().len();
        let first = self.cell_index(horizon, quantity) * methods;
        &mut self.histograms[first..][..methods]
    }

    pub(crate) fn add(&mut self, block: SeriesBlock, sums: &[f64]) {
        let (id_hash, _) = block;
        // A pool is stored as if it were one series with a single stretch, whose index is 0.
        let key = if self.pooled { (id_hash % POOLS as u64, 0) } else { block };
        add_scaled(self.series_blocks.entry(key).or_insert_with(|| vec![0.0; sums.len()]), 1.0, sums);
    }

    fn series_count(&self) -> usize {
        self.series_blocks.keys().map(|(id_hash, _)| id_hash).collect::<BTreeSet<_>>().len()
    }

    fn drop_matrix_losses(&mut self) {
        let layout = self.layout();
        let kept = layout.size_without_matrix_losses();
        for sums in self.series_blocks.values_mut() {
            *sums = sums.chunks(layout.size()).flat_map(|cell| cell.iter().take(kept)).copied().collect();
        }
        self.labels.matrices.clear();
    }

    fn pool_series(&mut self) {
        if self.pooled {
            return;
        }
        self.pooled = true;
        for (block, sums) in std::mem::take(&mut self.series_blocks) {
            self.add(block, &sums);
        }
    }

    /// Adds the scores of the same backtest on other series.
    pub fn merge(&mut self, mut other: Self) -> Result<()> {
        // Some saved scores have no histograms, and those have no losses of covariance matrices either. If only one
        // side is of that kind, the other must drop its matrix losses so that the cells have the same layout.
        if self.histograms.is_empty() != other.histograms.is_empty() {
            self.drop_matrix_losses();
            other.drop_matrix_losses();
        }
        if self.labels != other.labels || other.series_blocks.values().any(|sums| sums.len() != self.sums_per_block()) {
            return Err(Error::data("the scores come from different backtests"));
        }

        if other.pooled {
            self.pool_series();
        }
        for (&block, sums) in &other.series_blocks {
            self.add(block, sums);
        }
        // The first test is implied by the second, but is much cheaper.
        if self.series_blocks.len() > POOLS && self.series_count() > POOLS {
            self.pool_series();
        }

        // Time blocks, skipped counts and histograms survive only if both sides have them.
        self.time_blocks = match (self.time_blocks.take(), other.time_blocks) {
            (Some(ours), Some(theirs)) => ours.merged(theirs),
            _ => None,
        };
        self.skipped = self.skipped.iter().zip(&other.skipped).map(|(ours, theirs)| ours + theirs).collect();
        self.histograms.truncate(other.histograms.len());
        for (ours, theirs) in self.histograms.iter_mut().zip(&other.histograms) {
            ours.merge(theirs);
        }

        // Saved scores may lack the levels, and then take those of the other side.
        if self.levels.is_empty() {
            self.levels = other.levels;
        }
        self.unconverged += other.unconverged;
        self.tally.merge(other.tally);
        Ranking::BestFirst.merge(&mut self.best, other.best);
        Ranking::WorstFirst.merge(&mut self.worst, other.worst);
        Ok(())
    }

    pub(crate) fn merged(earlier: Option<Self>, later: Self) -> Result<Self> {
        let Some(mut all) = earlier else { return Ok(later) };
        all.merge(later)?;
        Ok(all)
    }

    /// The sums of each series, or of each series block if there are too few series to resample.
    fn sums_by_series(&self) -> Vec<Vec<f64>> {
        let has_enough_series = self.series_count() >= FEWEST_BLOCKS;
        let mut totals = BTreeMap::new();
        for (&(id_hash, block), sums) in &self.series_blocks {
            // Giving all stretches of a series the index 0 adds them up.
            let key = (id_hash, if has_enough_series { 0 } else { block });
            add_scaled(totals.entry(key).or_insert_with(|| vec![0.0; sums.len()]), 1.0, sums);
        }
        totals.into_values().collect()
    }

    pub(crate) fn bootstrap(&self) -> Bootstrap {
        let mut schemes = vec![self.sums_by_series()];
        if let Some(time_blocks) = &self.time_blocks {
            schemes.push(time_blocks.sums_with_cases());
        }
        Bootstrap::new(&schemes)
    }

    /// Whether the bootstrap can resample series but not blocks of time, and so misses correlation between series.
    pub(crate) fn has_too_few_time_blocks(&self) -> bool {
        let Some(time_blocks) = &self.time_blocks else { return false };
        let can_resample_series = self.series_count() > 1 && self.series_blocks.len() >= FEWEST_BLOCKS;
        can_resample_series && time_blocks.sums_with_cases().len() < FEWEST_BLOCKS
    }

    /// The cells, summed over all series.
    pub(crate) fn total(&self) -> Vec<f64> {
        let mut total = vec![0.0; self.sums_per_block()];
        for sums in self.series_blocks.values() {
            add_scaled(&mut total, 1.0, sums);
        }
        total
    }

    /// The number of cases that were scored, over all horizons and factors.
    pub fn cases(&self) -> u64 {
        self.layout().cells(&self.total()).map(CellSums::cases).sum::<f64>() as u64
    }

    /// The number of cases that were left out because their forecast failed.
    pub fn failures(&self) -> u64 {
        self.layout().cells(&self.total()).map(CellSums::failed).sum::<f64>() as u64
    }

    /// The number of forecasts whose solver stopped at its iteration limit. They were scored all the same.
    pub fn unconverged(&self) -> u64 {
        self.unconverged
    }
}
