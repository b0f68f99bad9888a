//! Scores forecasters on held-out cutoffs.

use super::evidence::{BLOCKS, blocks_by_date};
use super::loss::{Blocks, Loss};
use crate::Result;
use crate::data::{Cutoff, Timeline};
use crate::forecast::{Baselines, Forecaster, Trial};
use crate::predict::Request;
use crate::prior::{Answer, averaged};
use crate::setting::Effort;
use crate::setting::Setting;
use crate::util::linalg::Panel;
use crate::util::thinning::scattered;
use rayon::prelude::*;
use std::collections::BTreeSet;

const ALPHAS: [f64; 11] = [1.0, 0.9, 0.8, 0.7, 0.6, 0.5, 0.4, 0.3, 0.2, 0.1, 0.0];
/// Drift counts as erring by at least this share of persistence. Where it is exact, as on a
/// geodesic, every loss would otherwise be infinite.
const LEAST_DRIFT_SHARE: f64 = 1e-3;
/// Cutoffs times dimension: enough to see a gain of a fraction of a percent.
const VALIDATION_NUMBERS: usize = 12_000;
const FEWEST_CUTOFFS: usize = 500;
/// Even those are too many for the largest spaces.
const MOST_NUMBERS: usize = 200_000;

/// The most cutoffs that a window forecaster is scored on.
pub(crate) fn validation_cases(setting: &Setting) -> usize {
    let dimension = setting.space().dimension;
    (VALIDATION_NUMBERS / dimension).max(FEWEST_CUTOFFS).min(MOST_NUMBERS / dimension)
}

/// The leads at which candidates are compared: a short, a middle and a long one.
pub(crate) fn probes(longest: usize) -> Vec<usize> {
    Vec::from_iter(BTreeSet::from([1, longest.div_ceil(5).max(1), (3 * longest).div_ceil(5).max(1)]))
}

#[derive(Clone, Copy)]
pub(crate) enum Measure {
    Distance,
    /// The paper's.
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
    /// Per quantity, the summed measure of the better baseline.
    baselines: Vec<f64>,
}

/// Cutoffs with their truths at some leads.
pub(crate) struct Validation<'a> {
    setting: &'a Setting,
    pub timeline: Timeline<'a>,
    pub requests: Vec<Request>,
    cases: Vec<LeadCases>,
    measure: Measure,
    /// Each cutoff's block of time, if the series share a clock.
    date_blocks: Option<Vec<usize>>,
}

impl<'a> Validation<'a> {
    /// On at `most` so many of the cutoffs.
    pub fn new(setting: &'a Setting, cutoffs: &[Cutoff<'a>], most: usize, leads: &[usize], measure: Measure) -> Self {
        let timeline = setting.timeline(&scattered(cutoffs.to_vec(), most));
        let (baselines, mut requests, mut cases) = (Baselines::new(setting, &timeline), Vec::new(), Vec::new());
        for &lead in leads {
            let (rows, truths) = setting.truths(&timeline, lead);
            let [persistence, drift] = baselines.score(&rows, setting.step * lead as i128, &truths).1;
            let sum = |errors: &[f64]| {
                errors.iter().filter(|error| !error.is_nan()).map(|&error| measure.of(error)).sum::<f64>()
            };
            let better = |quantity: usize| {
                let still = sum(persistence.column(quantity));
                sum(drift.column(quantity)).clamp(measure.of(LEAST_DRIFT_SHARE) * still, still)
            };
            let baselines = (0..persistence.width()).map(better).collect();
            cases.push(LeadCases { truths, persistence_errors: persistence, drift_errors: drift, baselines });
            requests.push(Request { lead, rows });
        }
        let times: Vec<i128> = timeline.cutoffs.iter().map(Cutoff::time).collect();
        let date_blocks = setting.by_date.then(|| blocks_by_date(&times));
        Self { setting, timeline, requests, cases, measure, date_blocks }
    }

    pub fn is_empty(&self) -> bool {
        self.requests.iter().all(|request| request.rows.is_empty())
    }

    /// One for each lead.
    pub fn answers(&self, forecaster: &Forecaster, effort: Effort) -> Result<Vec<Answer>> {
        forecaster.answers(self.setting, &self.timeline, &self.requests, effort)
    }

    /// The errors of the forecasts for the request at `position`, with a column per quantity.
    pub fn errors(&self, position: usize, points: &Panel) -> Panel {
        self.setting.space().errors(&self.cases[position].truths, points)
    }

    /// The same for persistence and drift.
    pub fn baseline_errors(&self, position: usize) -> [&Panel; 2] {
        [&self.cases[position].persistence_errors, &self.cases[position].drift_errors]
    }

    /// The loss of answers, after P_α if `alpha` is below 1.
    pub fn loss(&self, answers: &[Answer], alpha: f64) -> Loss {
        let mut loss = vec![Blocks::default(); self.setting.space().quantity_count()];
        for (position, (request, cases)) in self.requests.iter().zip(&self.cases).enumerate() {
            let points = &answers[position].points;
            let shortened = (alpha < 1.0).then(|| self.shortened(request, points, alpha));
            let errors = self.errors(position, shortened.as_ref().unwrap_or(points));
            for (quantity, blocks) in
                loss.iter_mut().enumerate().filter(|(quantity, _)| cases.baselines[*quantity] > 0.0)
            {
                let leads = self.cases.iter().filter(|cases| cases.baselines[quantity] > 0.0).count();
                for (case, &row) in request.rows.iter().enumerate() {
                    if !cases.persistence_errors.column(quantity)[case].is_nan() {
                        let share =
                            self.measure.of(errors.column(quantity)[case]) / cases.baselines[quantity] / leads as f64;
                        let block = row * BLOCKS / self.timeline.len();
                        blocks.by_series[block] += share;
                        blocks.by_date[self.date_blocks.as_ref().map_or(block, |blocks| blocks[row])] += share;
                    }
                }
            }
        }
        Loss(loss)
    }

    fn shortened(&self, request: &Request, points: &Panel, alpha: f64) -> Panel {
        let space = self.setting.space();
        let last: Vec<&[f64]> = request.rows.iter().map(|&row| self.timeline.cutoffs[row].point(space)).collect();
        Panel::of_numbers(space.size, &averaged(space, &last, &points.by_rows(), &vec![alpha; space.parts.len()]))
    }

    /// Searches α for each quantity, given answers made with α = 1, and logs the grid.
    /// Moving off α = 1 must gain so many standard errors.
    pub fn choose_alphas(
        &self,
        answers: &[Answer],
        given: Option<f64>,
        standard_errors: f64,
        lambda: f64,
        trials: &mut Vec<Trial>,
    ) -> (Vec<f64>, Loss) {
        let grid = given.map_or(ALPHAS.to_vec(), |alpha| vec![alpha]);
        let losses: Vec<Loss> = grid.par_iter().map(|&alpha| self.loss(answers, alpha)).collect();
        let (mut alphas, mut chosen) = (Vec::new(), Vec::new());
        for (index, quantity) in self.setting.space().quantities().enumerate() {
            let own: Vec<Loss> = losses.iter().map(|loss| loss.quantity(index)).collect();
            for (&alpha, loss) in grid.iter().zip(&own) {
                trials.push(Trial { alpha: Some(alpha), ..loss.trial(&quantity.first.name, Some(lambda)) });
            }
            let lowest = (0..own.len()).min_by(|&a, &b| own[a].total().total_cmp(&own[b].total())).unwrap_or(0);
            let best = if own[lowest].beats(&own[0], standard_errors) { lowest } else { 0 };
            alphas.resize(quantity.parts.end, grid[best]);
            chosen.push(own[best].0[0]);
        }
        (alphas, Loss(chosen))
    }
}
