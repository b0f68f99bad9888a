//! Hold-out validation: scores forecasters by their error relative to the better naive baseline, persistence or drift.
//!
//! Persistence repeats the last observation, and drift continues at the last velocity. A *cutoff* is an observation
//! that a forecast starts from, a *lead* is a number of steps ahead, and a *case* is a cutoff and lead whose truth is
//! known. Each *quantity* (a component of the data, such as a storm's position or its wind speed) is scored separately:
//!
//! ```text
//! loss = mean over leads of (Σ error of the forecaster / Σ error of the better baseline)
//! ```

use super::evidence::{BLOCKS, blocks_by_date};
use super::loss::{Blocks, Loss};
use crate::Result;
use crate::data::{Cutoff, Timeline};
use crate::forecast::{Baselines, Forecaster, Trial};
use crate::predict::Request;
use crate::prior::{LeadForecasts, averaged};
use crate::setting::{ForecastOptions, Setting};
use crate::util::linalg::Panel;
use crate::util::thinning::scattered;
use rayon::prelude::*;
use std::collections::BTreeSet;

/// The grid for the damping factor α. A damped forecast is `Exp_y(α Log_y prediction)`, where `y` is the last
/// observation.
const ALPHAS: [f64; 11] = [1.0, 0.9, 0.8, 0.7, 0.6, 0.5, 0.4, 0.3, 0.2, 0.1, 0.0];
/// A floor on the error of drift, as a share of the error of persistence. Without it, every loss would be infinite
/// where drift is exact, as on a geodesic.
const LEAST_DRIFT_SHARE: f64 = 1e-3;
/// Validation uses about this many numbers: `cutoffs × dimension of the manifold`. That is enough to detect a gain of a
/// fraction of a percent.
const VALIDATION_NUMBERS: usize = 12_000;
/// A manifold of high dimension still gets this many cutoffs, if `MOST_NUMBERS` allows.
const FEWEST_CUTOFFS: usize = 500;
/// `cutoffs × dimension` never exceeds this.
const MOST_NUMBERS: usize = 200_000;

/// The largest number of cutoffs that a forecaster is scored on. The costly trajectory prior has limits of its own.
pub(crate) fn validation_cases(setting: &Setting) -> usize {
    let dimension = setting.space().dimension;
    (VALIDATION_NUMBERS / dimension).max(FEWEST_CUTOFFS).min(MOST_NUMBERS / dimension)
}

/// The leads at which candidates are compared: one step, and a fifth and three fifths of the `longest` lead.
pub(crate) fn probes(longest: usize) -> Vec<usize> {
    let middle = longest.div_ceil(5).max(1);
    let long = (3 * longest).div_ceil(5).max(1);
    Vec::from_iter(BTreeSet::from([1, middle, long]))
}

/// The loss function of one error.
#[derive(Clone, Copy)]
pub(crate) enum Measure {
    Distance,
    /// Used to tune the trajectory prior.
    SquaredDistance,
}

impl Measure {
    fn of(self, distance: f64) -> f64 {
        match self {
            Self::Distance => distance,
            Self::SquaredDistance => distance * distance,
        }
    }
}

/// The cases of one lead. Panels have a row per case.
struct LeadCases {
    truths: Panel,
    /// A column per quantity; NaN where the quantity has no case.
    persistence_errors: Panel,
    drift_errors: Panel,
    /// Per quantity, the summed loss of the better baseline.
    baseline_sums: Vec<f64>,
}

/// The summed loss of the better baseline, from the errors of each. Errors that are NaN are skipped.
fn better_baseline_sum(persistence: &[f64], drift: &[f64], measure: Measure) -> f64 {
    let sum =
        |errors: &[f64]| errors.iter().filter(|error| !error.is_nan()).map(|&error| measure.of(error)).sum::<f64>();
    let persistence_sum = sum(persistence);
    // The upper limit takes the smaller of the two sums, and the lower limit is the floor on drift.
    sum(drift).clamp(measure.of(LEAST_DRIFT_SHARE) * persistence_sum, persistence_sum)
}

/// Cutoffs with their truths at some leads.
pub(crate) struct Validation<'a> {
    setting: &'a Setting,
    /// The cutoffs, with a *row* for each.
    pub timeline: Timeline<'a>,
    /// For each lead, the rows of the timeline that have a truth.
    pub requests: Vec<Request>,
    cases: Vec<LeadCases>,
    measure: Measure,
    /// The period of time that each cutoff falls in, if the data were split by date. Losses are summed within these
    /// blocks, to give cluster-robust standard errors.
    date_blocks: Option<Vec<usize>>,
}

impl<'a> Validation<'a> {
    /// Draws at most `most` of the cutoffs, and scores the baselines on them.
    pub fn new(setting: &'a Setting, cutoffs: &[Cutoff<'a>], most: usize, leads: &[usize], measure: Measure) -> Self {
        let timeline = setting.timeline(&scattered(cutoffs.to_vec(), most));
        let baselines = Baselines::new(setting, &timeline);
        let mut requests = Vec::new();
        let mut cases = Vec::new();
        for &lead in leads {
            let (rows, truths) = setting.truths(&timeline, lead);
            // `score` returns the baselines' forecasts, which are not needed here, and then their errors.
            let (_, [persistence, drift]) = baselines.score(&rows, setting.step * lead as i128, &truths);
            let baseline_sums = (0..persistence.width())
                .map(|quantity| better_baseline_sum(persistence.column(quantity), drift.column(quantity), measure))
                .collect();
            cases.push(LeadCases { truths, persistence_errors: persistence, drift_errors: drift, baseline_sums });
            requests.push(Request { lead, rows });
        }
        let times: Vec<i128> = timeline.cutoffs.iter().map(Cutoff::time).collect();
        let date_blocks = if setting.by_date { Some(blocks_by_date(&times)) } else { None };
        Self { setting, timeline, requests, cases, measure, date_blocks }
    }

    pub fn is_empty(&self) -> bool {
        self.requests.iter().all(|request| request.rows.is_empty())
    }

    /// Runs a forecaster on the cases, and returns its forecasts for each lead.
    pub fn answers(&self, forecaster: &Forecaster, options: ForecastOptions) -> Result<Vec<LeadForecasts>> {
        forecaster.answers(self.setting, &self.timeline, &self.requests, options)
    }

    /// The errors of the forecasts for `requests[position]`, with a column per quantity.
    pub fn errors(&self, position: usize, points: &Panel) -> Panel {
        self.setting.space().errors(&self.cases[position].truths, points)
    }

    /// The errors of persistence and of drift for `requests[position]`.
    pub fn baseline_errors(&self, position: usize) -> [&Panel; 2] {
        [&self.cases[position].persistence_errors, &self.cases[position].drift_errors]
    }

    /// The loss of the forecasts for all leads, after damping them by `alpha` if that is below 1.
    pub fn loss(&self, forecasts: &[LeadForecasts], alpha: f64) -> Loss {
        // Each quantity's loss is summed within blocks of cases, once by series and once by date. The scatter between
        // the blocks later gives a standard error.
        let mut loss = vec![Blocks::default(); self.setting.space().quantity_count()];
        for (position, (request, cases)) in self.requests.iter().zip(&self.cases).enumerate() {
            let points = &forecasts[position].points;
            let errors = if alpha < 1.0 {
                self.errors(position, &self.damped(request, points, alpha))
            } else {
                self.errors(position, points)
            };
            for (quantity, blocks) in loss.iter_mut().enumerate() {
                // A lead has no relative error if its baseline is exact, or it has no cases.
                let is_scored = |cases: &LeadCases| cases.baseline_sums[quantity] > 0.0;
                if !is_scored(cases) {
                    continue;
                }
                let scored_leads = self.cases.iter().filter(|cases| is_scored(cases)).count();
                for (case, &row) in request.rows.iter().enumerate() {
                    // Persistence has a NaN error where the truth is missing. Only those cases are skipped, so a
                    // failed forecast makes the loss NaN.
                    if cases.persistence_errors.column(quantity)[case].is_nan() {
                        continue;
                    }
                    let error = self.measure.of(errors.column(quantity)[case]);
                    let contribution = error / cases.baseline_sums[quantity] / scored_leads as f64;
                    // Rows are ordered by series, so a block of consecutive rows mostly keeps a series together.
                    let series_block = row * BLOCKS / self.timeline.len();
                    let date_block = self.date_blocks.as_ref().map_or(series_block, |blocks| blocks[row]);
                    blocks.by_series[series_block] += contribution;
                    blocks.by_date[date_block] += contribution;
                }
            }
        }
        Loss(loss)
    }

    /// The points at the share `alpha` of the geodesic from each last observation to its forecast.
    fn damped(&self, request: &Request, points: &Panel, alpha: f64) -> Panel {
        let space = self.setting.space();
        let last: Vec<&[f64]> = request.rows.iter().map(|&row| self.timeline.cutoffs[row].point(space)).collect();
        let alphas = vec![alpha; space.parts.len()];
        Panel::of_numbers(space.size, &averaged(space, &last, &points.by_rows(), &alphas))
    }

    /// Searches the grid of α for each quantity, given undamped forecasts, and logs every loss in `trials`.
    /// An α below 1 must beat α = 1 by `standard_errors` standard errors. A `given` α replaces the grid, and `lambda`
    /// (the forecaster's ridge parameter) only labels the trials.
    ///
    /// Returns an α for each part (component of the product manifold), and the loss with those values.
    pub fn choose_alphas(
        &self,
        forecasts: &[LeadForecasts],
        given: Option<f64>,
        standard_errors: f64,
        lambda: f64,
        trials: &mut Vec<Trial>,
    ) -> (Vec<f64>, Loss) {
        let grid = given.map_or(ALPHAS.to_vec(), |alpha| vec![alpha]);
        let losses: Vec<Loss> = grid.par_iter().map(|&alpha| self.loss(forecasts, alpha)).collect();
        let mut alphas = Vec::new();
        let mut chosen = Vec::new();
        for (index, quantity) in self.setting.space().quantities().enumerate() {
            let by_alpha: Vec<Loss> = losses.iter().map(|loss| loss.quantity(index)).collect();
            for (&alpha, loss) in grid.iter().zip(&by_alpha) {
                // A quantity is named after its first part.
                trials.push(Trial { alpha: Some(alpha), ..loss.trial(&quantity.first.name, Some(lambda)) });
            }
            let lowest =
                (0..by_alpha.len()).min_by(|&a, &b| by_alpha[a].total().total_cmp(&by_alpha[b].total())).unwrap_or(0);
            // Index 0 is α = 1, or the given α.
            let best = if by_alpha[lowest].beats(&by_alpha[0], standard_errors) { lowest } else { 0 };
            // Appends this α once for each part of the quantity.
            alphas.resize(quantity.parts.end, grid[best]);
            let Loss(blocks) = &by_alpha[best];
            chosen.extend_from_slice(blocks);
        }
        (alphas, Loss(chosen))
    }
}
