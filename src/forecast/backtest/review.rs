//! What a backtest's scores warn of.

use super::scores::{FAILED, FIRST_LEVEL};
use crate::data::short;
use crate::forecast::Scores;
use crate::{Error, Result, Runtime};

const NO_CASE: &str = "there is no case to score: no cutoff has a truth at any of the horizons";
/// The share of the cutoffs that may be skipped without a warning.
const MOST_SKIPPED: f64 = 0.2;
/// Coverage is off if it is 3 standard errors from its level, since a table has many rows.
const STANDARD_ERRORS: f64 = 3.0;
/// It must also be off by a tenth of the share that should be missed: 2 points at 80%. Calibration itself is no more exact.
const LEAST_SHARE_OFF: f64 = 0.1;

impl Scores {
    /// As [`warn`](Self::warn), but having no case is an error.
    pub(crate) fn review(&self, runtime: &Runtime) -> Result<()> {
        if self.is_empty() {
            self.warn_of_cases(runtime);
            return Err(Error::data(NO_CASE));
        }
        self.warn(runtime);
        Ok(())
    }

    fn is_empty(&self) -> bool {
        self.cases() + self.failures() == 0
    }

    /// All that the reader of a whole backtest should know.
    pub(crate) fn warn(&self, runtime: &Runtime) {
        self.warn_of_cases(runtime);
        if self.is_empty() {
            return runtime.warn(NO_CASE);
        }
        if self.has_too_few_time_blocks() {
            runtime.warn(
                "the series share a clock, but cover too little time to show how far they err together; \
                 the skill's interval treats them as independent, and may be too narrow",
            );
        }
        self.warn_of_coverage(runtime);
    }

    /// What holds for one partition too.
    pub(crate) fn warn_of_cases(&self, runtime: &Runtime) {
        self.tally.warn(runtime);
        if let count @ 1.. = self.failures() {
            runtime.warn(format!("{count} cases are left out for all methods, because their forecast failed"));
        }
        if let count @ 1.. = self.unconverged() {
            runtime.warn(format!("{count} forecasts stopped at the iteration limit, and are scored as they stand"));
        }
        self.warn_of_skipped(runtime);
    }

    /// `earth at 24h`
    fn cell_name(&self, cell: usize) -> String {
        let quantities = &self.labels.quantities;
        format!("{} at {}", quantities[cell % quantities.len()].0, self.labels.horizons[cell / quantities.len()])
    }

    fn warn_of_skipped(&self, runtime: &Runtime) {
        let total = self.total();
        let mut worst: Option<(usize, f64)> = None;
        for (cell, (sums, &skipped)) in total.chunks_exact(self.cell_size()).zip(&self.skipped).enumerate() {
            let share = skipped as f64 / (skipped as f64 + sums[0] + sums[FAILED]);
            if share > worst.map_or(MOST_SKIPPED, |(_, share)| share) {
                worst = Some((cell, share));
            }
        }
        if let Some((cell, share)) = worst {
            runtime.warn(format!(
                "{} cutoffs ({:.0}%) are skipped for {}, since the observations around their truth are too far apart; \
                 --longest-gap interpolates across wider gaps, and so does a model trained with a longer --step",
                self.skipped[cell],
                100.0 * share,
                self.cell_name(cell),
            ));
        }
    }

    /// Names the coverage that is furthest off, among those that sampling does not explain.
    fn warn_of_coverage(&self, runtime: &Runtime) {
        if self.levels.is_empty() {
            return;
        }
        let (total, bootstrap) = (self.total(), self.bootstrap());
        let mut misses = Vec::new();
        for first in (0..total.len()).step_by(self.cell_size()) {
            for (position, &percent) in self.levels.iter().enumerate() {
                let level = percent / 100.0;
                let coverage = |sums: &[f64]| sums[first + FIRST_LEVEL + position] / sums[first];
                let Some(error) = bootstrap.standard_error(coverage) else { continue };
                // Resamples do not vary if every case was covered.
                let binomial_error = (level * (1.0 - level) / total[first]).sqrt();
                let allowed = (STANDARD_ERRORS * error.max(binomial_error)).max(LEAST_SHARE_OFF * (1.0 - level));
                let miss = (coverage(&total) - level).abs();
                if miss > allowed {
                    misses.push((miss, percent, coverage(&total), first / self.cell_size()));
                }
            }
        }
        if let Some(&(_, percent, coverage, cell)) = misses.iter().max_by(|a, b| a.0.total_cmp(&b.0)) {
            let others =
                if misses.len() > 1 { format!(", and {} more are off", misses.len() - 1) } else { String::new() };
            runtime.warn(format!(
                "the {}% regions of {} cover {:.1}%, which sampling does not explain{others}; \
                 calibrate renews a model's regions from recent data",
                short(percent),
                self.cell_name(cell),
                100.0 * coverage,
            ));
        }
    }
}
