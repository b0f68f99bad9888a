//! The warnings that follow a backtest: cases that were left out, and prediction regions whose coverage is off.
//!
//! A *case* is a forecast whose true value is known, and a *cell* holds the summed errors and counts of one forecast
//! quantity, such as a position, at one horizon. A forecast is *skipped* if the observations around its time are too
//! far apart to interpolate a true value. A *cutoff* is an observation that a forecast starts from, and a *level* is
//! the nominal coverage of a prediction region.

use crate::data::short;
use crate::forecast::Scores;
use crate::message::{LONGEST_GAP, STEP};
use crate::{Error, Result, Runtime};

const NO_CASE: &str = "there is no case to score: no cutoff has a truth at any of the horizons";
/// The share of the forecasts that may be skipped without a warning.
const MOST_SKIPPED: f64 = 0.2;
/// The empirical coverage may differ from its nominal level by this many standard errors without a warning. The bound
/// is wide because many cells are tested at once.
const STANDARD_ERRORS: f64 = 3.0;
/// A difference of up to this fraction of `1 − nominal coverage` is always allowed, since calibration itself is not
/// more accurate than that. For 80% regions, this allows 2 percentage points.
const MISS_RATE_TOLERANCE: f64 = 0.1;

/// An empirical coverage that differs significantly from its nominal level.
struct Miscoverage {
    cell_index: usize,
    nominal_percent: f64,
    /// The empirical coverage, from 0 to 1.
    coverage: f64,
    /// `|empirical coverage − nominal coverage|`, on the same scale.
    deviation: f64,
}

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

    /// Gives all the warnings about a complete backtest.
    pub(crate) fn warn(&self, runtime: &Runtime) {
        self.warn_of_cases(runtime);
        if self.is_empty() {
            runtime.warn(NO_CASE);
            return;
        }
        if self.has_too_few_time_blocks() {
            runtime.warn(
                "the series share a clock, but cover too little time to show how far they err together; \
                 the skill's interval treats them as independent, and may be too narrow",
            );
        }
        self.warn_of_coverage(runtime);
    }

    /// Gives the warnings that count problems with individual cases. Unlike the statistical warnings, these also make
    /// sense for scores that cover only a part of the data.
    pub(crate) fn warn_of_cases(&self, runtime: &Runtime) {
        // The tally counts the problems that plain forecasts have too, such as outliers and unfamiliar inputs.
        self.tally.warn(runtime);
        if let count @ 1.. = self.failures() {
            runtime.warn(format!("{count} cases are left out for all methods, because their forecast failed"));
        }
        if let count @ 1.. = self.unconverged() {
            runtime.warn(format!("{count} forecasts stopped at the iteration limit, and are scored as they stand"));
        }
        self.warn_of_skipped(runtime);
    }

    /// A name such as `earth at 24h`.
    fn cell_name(&self, cell_index: usize) -> String {
        let quantities = &self.labels.quantities;
        // The cells are ordered by horizon and then by quantity.
        let (name, _unit) = &quantities[cell_index % quantities.len()];
        let horizon = &self.labels.horizons[cell_index / quantities.len()];
        format!("{name} at {horizon}")
    }

    /// Warns of the cell with the largest share of skipped forecasts, if that share is large.
    fn warn_of_skipped(&self, runtime: &Runtime) {
        // `total` is one flat vector with the sums over all series, and the layout cuts it into cells.
        let total = self.total();
        let mut worst_cell = None;
        let mut worst_share = MOST_SKIPPED;
        for (cell_index, (cell, &skipped)) in self.layout().cells(&total).zip(&self.skipped).enumerate() {
            let share = skipped as f64 / (skipped as f64 + cell.cases() + cell.failed());
            if share > worst_share {
                worst_cell = Some(cell_index);
                worst_share = share;
            }
        }
        if let Some(cell) = worst_cell {
            runtime.warn(format!(
                "{} cutoffs ({:.0}%) are skipped for {}, since the observations around their truth are too far apart; \
                 {LONGEST_GAP} interpolates across wider gaps, and so does a model trained with a longer {STEP}",
                self.skipped[cell],
                100.0 * worst_share,
                self.cell_name(cell),
            ));
        }
    }

    /// Tests the coverage of every cell at every level against its nominal value.
    fn miscoverages(&self) -> Vec<Miscoverage> {
        let layout = self.layout();
        let total = self.total();
        let bootstrap = self.bootstrap();

        let mut found = Vec::new();
        for (cell_index, cell) in layout.cells(&total).enumerate() {
            for (level, &nominal_percent) in self.levels.iter().enumerate() {
                let nominal = nominal_percent / 100.0;
                let coverage_in = |resample: &[f64]| layout.cell(resample, cell_index).coverage(level);
                // There is no standard error if the data are too few to resample, and the cell is then not tested.
                let Some(bootstrap_error) = bootstrap.standard_error(coverage_in) else { continue };
                // The bootstrap error is 0 if every case was covered, so the binomial error is a floor.
                let binomial_error = (nominal * (1.0 - nominal) / cell.cases()).sqrt();
                let standard_error = bootstrap_error.max(binomial_error);
                let allowed = (STANDARD_ERRORS * standard_error).max(MISS_RATE_TOLERANCE * (1.0 - nominal));

                let coverage = cell.coverage(level);
                let deviation = (coverage - nominal).abs();
                if deviation > allowed {
                    found.push(Miscoverage { cell_index, nominal_percent, coverage, deviation });
                }
            }
        }
        found
    }

    /// Warns of the largest significant deviation in coverage.
    fn warn_of_coverage(&self, runtime: &Runtime) {
        if self.levels.is_empty() {
            return;
        }
        let found = self.miscoverages();
        let Some(worst) = found.iter().max_by(|a, b| a.deviation.total_cmp(&b.deviation)) else { return };
        let others = if found.len() > 1 { format!(", and {} more are off", found.len() - 1) } else { String::new() };
        runtime.warn(format!(
            "the {}% regions of {} cover {:.1}%, which sampling does not explain{others}; \
             calibrate renews a model's regions from recent data",
            short(worst.nominal_percent),
            self.cell_name(worst.cell_index),
            100.0 * worst.coverage,
        ));
    }
}
