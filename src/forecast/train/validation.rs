//! Scores candidate priors on validation cutoffs, and calibrates the chosen one.

use crate::Result;
use crate::data::{Cutoff, Timeline};
use crate::forecast::baselines::Baselines;
use crate::forecast::calibration::Quantiles;
use crate::forecast::model::Trial;
use crate::linalg::{Panel, mean};
use crate::prior::{Effort, Learnt, Prediction, Request, Setting, averaged};
use crate::solve::Status;
use crate::thinning::scattered;
use rayon::prelude::*;

/// Runs of neighbouring cutoffs, whose losses count as independent.
const BLOCKS: usize = 16;
const ALPHAS: [f64; 11] = [1.0, 0.9, 0.8, 0.7, 0.6, 0.5, 0.4, 0.3, 0.2, 0.1, 0.0];

/// Errors relative to the better baseline, averaged over leads: by part, then by block.
#[derive(Clone)]
pub(super) struct Loss(Vec<[f64; BLOCKS]>);

impl Loss {
    pub fn total(&self) -> f64 {
        let total = self.0.iter().flatten().sum::<f64>() / self.0.len() as f64;
        if total.is_nan() { f64::INFINITY } else { total }
    }

    fn part(&self, part: usize) -> Self {
        Self(vec![self.0[part]])
    }

    /// Whether this is lower than `other` by more than rounding and so many standard errors.
    pub fn beats(&self, other: &Self, standard_errors: f64) -> bool {
        let gain = other.total() - self.total();
        let in_block = |block: usize| {
            self.0.iter().zip(&other.0).map(|(ours, theirs)| theirs[block] - ours[block]).sum::<f64>()
                / self.0.len() as f64
        };
        let variance: f64 = (0..BLOCKS).map(|block| (in_block(block) - gain / BLOCKS as f64).powi(2)).sum();
        gain == f64::INFINITY || gain > (standard_errors * variance.sqrt()).max(1e-3 * self.total()).max(1e-9)
    }
}

/// Cutoffs with their truths at some leads.
pub(super) struct Validation<'a> {
    setting: &'a Setting,
    timeline: Timeline<'a>,
    requests: Vec<Request>,
    truths: Vec<Panel>,
    /// Per lead and case and part, whether it is scored; per lead and part, the summed baseline loss.
    scored: Vec<Vec<bool>>,
    baselines: Vec<Vec<f64>>,
    /// 1 for distances, 2 for the paper's squared ones.
    power: i32,
}

impl<'a> Validation<'a> {
    pub fn new(setting: &'a Setting, cutoffs: &[Cutoff<'a>], most: usize, leads: &[usize], power: i32) -> Self {
        let (timeline, parts) = (setting.timeline(&scattered(cutoffs.to_vec(), most)), setting.space().parts.len());
        let (mut requests, mut truths, mut scored, mut baselines) = (Vec::new(), Vec::new(), Vec::new(), Vec::new());
        let simple = Baselines::new(setting, &timeline);
        for &lead in leads {
            let (rows, points) = setting.truths(&timeline, lead);
            let errors = simple.errors(&rows, setting.step * lead as i128, &points).map(|errors| errors.by_rows());
            let sum = |errors: &[f64], part: usize| {
                errors
                    .iter()
                    .skip(part)
                    .step_by(parts)
                    .filter(|error| !error.is_nan())
                    .map(|error| error.powi(power))
                    .sum::<f64>()
            };
            // A baseline that is exact, as drift is on a geodesic, would make every loss infinite.
            baselines.push(
                (0..parts)
                    .map(|part| {
                        sum(&errors[1], part).clamp(1e-3f64.powi(power) * sum(&errors[0], part), sum(&errors[0], part))
                    })
                    .collect(),
            );
            scored.push(errors[0].iter().map(|error| !error.is_nan()).collect());
            requests.push(Request { lead, rows });
            truths.push(points);
        }
        Self { setting, timeline, requests, truths, scored, baselines, power }
    }

    pub fn is_empty(&self) -> bool {
        self.requests.iter().all(|request| request.rows.is_empty())
    }

    pub fn predict(&self, prior: &Learnt, effort: Effort) -> Result<Vec<Prediction>> {
        prior.predict(self.setting, &self.timeline, &self.requests, effort)
    }

    fn errors(&self, lead: usize, points: &Panel) -> Vec<f64> {
        self.setting.space().panel_distances(&self.truths[lead], points).by_rows()
    }

    /// The loss of predictions, after P_α if `alpha` is below 1. A failed one is infinite.
    pub fn loss(&self, predictions: &[Prediction], alpha: f64) -> Loss {
        let (space, parts) = (self.setting.space(), self.setting.space().parts.len());
        let mut loss = vec![[0.0; BLOCKS]; parts];
        for (lead, (request, prediction)) in self.requests.iter().zip(predictions).enumerate() {
            let last: Vec<&[f64]> = request.rows.iter().map(|&row| self.timeline.cutoffs[row].point(space)).collect();
            let shortened = (alpha < 1.0).then(|| {
                Panel::of_numbers(
                    space.size,
                    &averaged(space, &last, &prediction.points.by_rows(), &vec![alpha; parts]),
                )
            });
            for (k, error) in
                self.errors(lead, shortened.as_ref().unwrap_or(&prediction.points)).into_iter().enumerate()
            {
                let (baseline, block) =
                    (self.baselines[lead][k % parts], request.rows[k / parts] * BLOCKS / self.timeline.len());
                let leads = self.baselines.iter().filter(|sums| sums[k % parts] > 0.0).count();
                if self.scored[lead][k] && baseline > 0.0 {
                    loss[k % parts][block] += error.powi(self.power) / baseline / leads as f64;
                }
            }
        }
        Loss(loss)
    }

    /// Searches α for each part, given predictions made with α = 1, and logs the grid.
    /// Moving off α = 1 must gain so many standard errors.
    pub fn choose_alphas(
        &self,
        predictions: &[Prediction],
        given: Option<f64>,
        standard_errors: f64,
        lambda: f64,
        trials: &mut Vec<Trial>,
    ) -> (Vec<f64>, Loss) {
        let grid = given.map_or(ALPHAS.to_vec(), |alpha| vec![alpha]);
        let losses: Vec<Loss> = grid.par_iter().map(|&alpha| self.loss(predictions, alpha)).collect();
        let (mut alphas, mut chosen) = (Vec::new(), Vec::new());
        for (index, part) in self.setting.space().parts.iter().enumerate() {
            let own: Vec<Loss> = losses.iter().map(|loss| loss.part(index)).collect();
            trials.extend(
                grid.iter()
                    .zip(&own)
                    .map(|(&alpha, loss)| Trial { alpha: Some(alpha), ..trial(&part.name, lambda, loss) }),
            );
            let lowest = (0..own.len()).min_by(|&a, &b| own[a].total().total_cmp(&own[b].total())).unwrap_or(0);
            let best = if own[lowest].beats(&own[0], standard_errors) { lowest } else { 0 };
            alphas.push(grid[best]);
            chosen.push(own[best].0[0]);
        }
        (alphas, Loss(chosen))
    }

    /// Per lead and part, the errors over the prior's scales.
    pub fn ratios(&self, prior: &Learnt, effort: Effort) -> Result<Ratios> {
        let parts = self.setting.space().parts.len();
        let by_part = |(lead, prediction): (usize, &Prediction)| {
            let ratios: Vec<f64> = self
                .errors(lead, &prediction.points)
                .iter()
                .zip(&prediction.scales)
                .map(|(error, scale)| error / scale)
                .collect();
            (0..parts).map(|part| ratios.iter().skip(part).step_by(parts).copied().collect()).collect()
        };
        Ok(self.predict(prior, Effort { scales: true, ..effort })?.iter().enumerate().map(by_part).collect())
    }
}

/// By lead, then by part.
pub(super) type Ratios = Vec<Vec<Vec<f64>>>;

/// The quantiles of the ratios from one or more splits together.
pub(super) fn calibration(splits: &[Ratios]) -> Vec<Vec<Quantiles>> {
    let longest = splits.iter().max_by_key(|ratios| ratios.len()).map_or(&[][..], Vec::as_slice);
    let pooled = |lead: usize, part: usize| {
        splits.iter().filter_map(|ratios| ratios.get(lead)).flat_map(|parts| &parts[part]).copied().collect()
    };
    longest
        .iter()
        .enumerate()
        .map(|(lead, parts)| (0..parts.len()).map(|part| Quantiles::new(pooled(lead, part))).collect())
        .collect()
}

pub(super) fn trial(candidate: &str, lambda: f64, loss: &Loss) -> Trial {
    Trial {
        candidate: candidate.into(),
        lambda: Some(lambda),
        alpha: None,
        error: Some(loss.total()).filter(|error| error.is_finite()),
    }
}

pub(super) fn converged_share(predictions: &[Prediction]) -> f64 {
    mean(
        predictions
            .iter()
            .flat_map(|prediction| &prediction.outcomes)
            .map(|outcome| f64::from(outcome.status == Status::Converged)),
    )
    .unwrap_or(1.0)
}
