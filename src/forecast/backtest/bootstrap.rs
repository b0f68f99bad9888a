//! The block bootstrap of a backtest's sums (Künsch 1989), in two *schemes*. In one, a block is a series or a stretch
//! of it. In the other, a block is an interval of time that runs across all series.
//!
//! Each block is represented by one vector, which holds the summed errors and the counts of the forecasts in the block.
//! A resample draws blocks with replacement and adds up their vectors.

use crate::data::Cutoff;
use crate::util::linalg::add_scaled;
use crate::util::random::Random;
use crate::util::statistics::mean;
use serde::{Deserialize, Serialize};
use std::collections::{BTreeMap, BTreeSet};

/// With fewer blocks than this, there is no bootstrap interval.
pub(crate) const FEWEST_BLOCKS: usize = 5;
const RESAMPLES: usize = 1000;
const MOST_TIME_BLOCKS: usize = 50;

/// Identifies a stretch of one series: the hash of the series' id, and the index of the block within the series.
pub(crate) type SeriesBlock = (u64, u32);

/// Sums over all series, for each block of time in which a forecast starts.
///
/// Block `k` begins at the time `k × width`. The width is doubled until at most `MOST_TIME_BLOCKS` blocks contain
/// forecasts. So the final grid is the same however the series are divided among batches and machines.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct TimeBlocks {
    width: i128,
    #[serde(with = "crate::data::stored::pairs")]
    sums: BTreeMap<i128, Vec<f64>>,
}

impl TimeBlocks {
    /// A grid without any sums yet. `width` is doubled until the `cutoffs` (the observations that forecasts start from)
    /// fall into at most `MOST_TIME_BLOCKS` blocks.
    pub fn for_cutoffs(cutoffs: &[Cutoff], mut width: i128) -> Self {
        let mut blocks = BTreeSet::new();
        let mut current_block = 0..0;
        for time in cutoffs.iter().map(Cutoff::time) {
            // Consecutive cutoffs mostly fall into the same block, so this saves a division and an insertion.
            if current_block.contains(&time) {
                continue;
            }
            blocks.insert(time.div_euclid(width));
            while blocks.len() > MOST_TIME_BLOCKS {
                blocks = blocks.iter().map(|block| block.div_euclid(2)).collect();
                width *= 2;
            }
            let start = time - time.rem_euclid(width);
            current_block = start..start + width;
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

    /// Adds two sets of sums on the coarser grid; `None` unless one width is the other times a power of 2.
    pub fn merged(self, other: Self) -> Option<Self> {
        let (mut fine, mut coarse) = if self.width < other.width { (self, other) } else { (other, self) };
        // A width from a damaged file may be 0 or negative, and doubling it would then never end the loop.
        while 0 < fine.width && fine.width < coarse.width {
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

    /// The sums of each block that contains at least one forecast.
    pub fn sums_with_cases(&self) -> Vec<Vec<f64>> {
        // No sum is negative, and some of the sums count forecasts. So all are 0 exactly if the block has none.
        self.sums.values().filter(|sums| sums.iter().any(|&sum| sum > 0.0)).cloned().collect()
    }
}

/// The resamples of one or two schemes: by series, and by block of time.
///
/// Errors may be correlated within a series, or across series at the same time. Each scheme captures only one of these
/// correlations, so the wider result is reported.
pub(crate) struct Bootstrap {
    /// For each scheme, the sums of every resample.
    resamples: Vec<Vec<Vec<f64>>>,
}

/// Draws `blocks.len()` blocks with replacement, and returns the sum of their vectors.
fn resample(blocks: &[Vec<f64>], random: &mut Random) -> Vec<f64> {
    let mut total = vec![0.0; blocks[0].len()];
    for _ in 0..blocks.len() {
        add_scaled(&mut total, 1.0, &blocks[random.below(blocks.len())]);
    }
    total
}

impl Bootstrap {
    /// `schemes[s][b]` is the vector of sums for block `b` of scheme `s`. A scheme with fewer than `FEWEST_BLOCKS`
    /// blocks is ignored.
    pub fn new(schemes: &[Vec<Vec<f64>>]) -> Self {
        let fixed_seed = 0;
        let mut random = Random::new(fixed_seed);
        let mut resamples = Vec::new();
        for blocks in schemes {
            if blocks.len() >= FEWEST_BLOCKS {
                resamples.push((0..RESAMPLES).map(|_| resample(blocks, &mut random)).collect());
            }
        }
        Self { resamples }
    }

    /// The sorted finite values of a statistic, for each scheme that gives any.
    fn distributions(&self, statistic: impl Fn(&[f64]) -> f64) -> Vec<Vec<f64>> {
        let mut distributions = Vec::new();
        for resamples in &self.resamples {
            let mut values: Vec<f64> = resamples.iter().map(|sums| statistic(sums)).collect();
            values.retain(|value| value.is_finite());
            values.sort_by(f64::total_cmp);
            if !values.is_empty() {
                distributions.push(values);
            }
        }
        distributions
    }

    /// The smallest interval that holds each scheme's 95% percentile interval; NaN if there are too few blocks.
    pub fn interval(&self, statistic: impl Fn(&[f64]) -> f64) -> [f64; 2] {
        // `f64::min` and `f64::max` ignore a NaN operand, so these stay NaN only if there is no distribution.
        let (mut low, mut high) = (f64::NAN, f64::NAN);
        for values in self.distributions(statistic) {
            let quantile = |probability: f64| values[(probability * values.len() as f64) as usize];
            low = low.min(quantile(0.025));
            high = high.max(quantile(0.975));
        }
        [low, high]
    }

    /// The largest of the schemes' standard errors.
    pub fn standard_error(&self, statistic: impl Fn(&[f64]) -> f64) -> Option<f64> {
        let standard_deviation = |values: &Vec<f64>| {
            let centre = mean(values.iter().copied())?;
            mean(values.iter().map(|value| (value - centre).powi(2))).map(f64::sqrt)
        };
        self.distributions(statistic).iter().filter_map(standard_deviation).reduce(f64::max)
    }
}
