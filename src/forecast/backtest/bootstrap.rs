//! The block bootstrap of a backtest's sums (Künsch 1989), over whole series or over blocks of time.

use crate::data::Cutoff;
use crate::util::linalg::{add_scaled, mean};
use crate::util::random::Random;
use serde::{Deserialize, Serialize};
use std::collections::{BTreeMap, BTreeSet};

/// Fewer draws than this give no interval.
pub(crate) const FEWEST_DRAWS: usize = 5;
const RESAMPLES: usize = 1000;
const MOST_TIME_BLOCKS: usize = 50;

/// Sums over all series, for each block of time that has a cutoff.
///
/// Block `k` begins at `k × width`, and the width doubles until the blocks are few enough. So the
/// grid is the same however the series are divided among batches and machines.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct TimeBlocks {
    width: i128,
    #[serde(with = "crate::data::stored::pairs")]
    sums: BTreeMap<i128, Vec<f64>>,
}

impl TimeBlocks {
    /// Without sums yet, and at least `width` wide.
    pub fn for_cutoffs(cutoffs: &[Cutoff], mut width: i128) -> Self {
        let mut blocks = BTreeSet::new();
        let mut current = 0..0;
        for time in cutoffs.iter().map(Cutoff::time) {
            if current.contains(&time) {
                continue;
            }
            blocks.insert(time.div_euclid(width));
            while blocks.len() > MOST_TIME_BLOCKS {
                blocks = blocks.iter().map(|block| block.div_euclid(2)).collect();
                width *= 2;
            }
            let start = time - time.rem_euclid(width);
            current = start..start + width;
        }
        Self { width, sums: BTreeMap::new() }
    }

    pub fn block_of(&self, time: i128) -> i128 {
        time.div_euclid(self.width)
    }

    pub fn add(&mut self, block: i128, sums: &[f64]) {
        add_scaled(self.sums.entry(block).or_insert_with(|| vec![0.0; sums.len()]), 1.0, sums);
    }

    fn double_width(&mut self) {
        self.width = self.width.saturating_mul(2);
        for (block, sums) in std::mem::take(&mut self.sums) {
            self.add(block.div_euclid(2), &sums);
        }
    }

    /// `None` if their grids do not fit each other.
    pub fn merged(self, other: Self) -> Option<Self> {
        let (mut fine, mut coarse) = if self.width < other.width { (self, other) } else { (other, self) };
        while (1..coarse.width).contains(&fine.width) {
            fine.double_width();
        }
        if fine.width != coarse.width {
            return None;
        }
        for (&block, sums) in &fine.sums {
            coarse.add(block, sums);
        }
        while coarse.sums.len() > MOST_TIME_BLOCKS {
            coarse.double_width();
        }
        Some(coarse)
    }

    /// The sums of the blocks that have cases.
    pub fn draws(&self) -> Vec<Vec<f64>> {
        self.sums.values().filter(|sums| sums.iter().any(|&sum| sum > 0.0)).cloned().collect()
    }
}

/// For each way to draw, the sums of every resample.
///
/// Cases may err together within a series, or at one time in all series. Each way sees one of these, so
/// the wider spread counts.
pub(crate) struct Bootstrap(Vec<Vec<Vec<f64>>>);

impl Bootstrap {
    pub fn new(ways: impl Iterator<Item = Vec<Vec<f64>>>) -> Self {
        let mut random = Random::new(0);
        let mut resample = |draws: &[Vec<f64>]| {
            let mut total = vec![0.0; draws[0].len()];
            for _ in 0..draws.len() {
                add_scaled(&mut total, 1.0, &draws[random.below(draws.len())]);
            }
            total
        };
        let usable = ways.filter(|draws| draws.len() >= FEWEST_DRAWS);
        Self(usable.map(|draws| (0..RESAMPLES).map(|_| resample(&draws)).collect()).collect())
    }

    /// For each way, the finite values of a statistic in rising order, if there are any.
    fn distributions(&self, statistic: impl Fn(&[f64]) -> f64) -> Vec<Vec<f64>> {
        let mut distributions = Vec::new();
        for resamples in &self.0 {
            let mut values: Vec<f64> = resamples.iter().map(|sums| statistic(sums)).collect();
            values.retain(|value| value.is_finite());
            values.sort_by(f64::total_cmp);
            if !values.is_empty() {
                distributions.push(values);
            }
        }
        distributions
    }

    /// The 95% percentile interval; NaN if there are too few draws.
    pub fn interval(&self, statistic: impl Fn(&[f64]) -> f64) -> [f64; 2] {
        let (mut low, mut high) = (f64::NAN, f64::NAN);
        for values in self.distributions(statistic) {
            let at = |share: f64| values[(share * values.len() as f64) as usize];
            low = low.min(at(0.025));
            high = high.max(at(0.975));
        }
        [low, high]
    }

    pub fn standard_error(&self, statistic: impl Fn(&[f64]) -> f64) -> Option<f64> {
        let deviation = |values: &Vec<f64>| {
            let centre = mean(values.iter().copied())?;
            mean(values.iter().map(|value| (value - centre).powi(2))).map(f64::sqrt)
        };
        self.distributions(statistic).iter().filter_map(deviation).reduce(f64::max)
    }
}
