//! Cross-conformal calibration of the prediction regions.
//!
//! A *case* is one held-out forecast with its truth. Its nonconformity score is the *ratio* of its error to the error
//! scale that the forecaster predicted. Ratios are pooled over the folds, for each *lead* (steps ahead) and *quantity*
//! (a component with its own region), and their quantiles give the radii.
//!
//! The scale can first be *adapted*: it grows for a series whose recent one-step ratios were unusually large. The
//! strength of that adaptation comes from regressing a case's log ratio on its series' recent one-step log ratios. It
//! is the least-squares slope, shrunk towards 0.

use super::evidence::{count_disjoint, effective_size_by_date};
use super::{Fold, Measure, Split, TrainingJob, Validation, progress, reach, validation_cases};
use crate::Result;
use crate::data::Cutoff;
use crate::forecast::{Adaptation, FULL_SLOPE, Forecaster, HeldOut, LogErrorAverage, Quantiles, RecentErrors};
use crate::setting::{ForecastOptions, Setting};
use crate::util::linalg::add_scaled;
use crate::util::statistics::mean;
use rayon::prelude::*;
use std::collections::BTreeSet;

/// The response of the adaptation's regression is `ln(ratio / mean ratio + LOG_OFFSET)`. The offset keeps a near-zero
/// error from giving a huge negative logarithm.
const LOG_OFFSET: f64 = 0.1;
/// The adaptation's slope is shrunk by `n / (n + SLOPE_PENALTY)`, where `n` is the effective sample size.
const SLOPE_PENALTY: f64 = 20.0;
/// With more quantities than this, fewer quantiles are stored, to keep the model file small.
const MANY_QUANTITIES: usize = 8;

/// Trains a forecaster on a fold's training data, up to the given lead.
type Learn<'a> = dyn Fn(&Fold, usize) -> Result<Forecaster> + Sync + 'a;

/// The ratios of error to predicted scale, for one lead and quantity.
#[derive(Clone, Default)]
pub(super) struct Ratios {
    values: Vec<f64>,
    /// The time at which each forecast starts.
    times: Vec<i128>,
    /// The number of cases that do not overlap in time within a series.
    disjoint: usize,
}

impl Ratios {
    /// Each case is given as the observation that its forecast starts from, and its ratio. All cases look ahead by the
    /// time `span`, in ticks of the clock. Cases without a finite ratio are left out.
    pub fn new<'a>(cases: impl Iterator<Item = (&'a Cutoff<'a>, f64)>, span: i128) -> Self {
        let (cutoffs, values): (Vec<&Cutoff>, Vec<f64>) = cases.filter(|(_, ratio)| ratio.is_finite()).unzip();
        let times = cutoffs.iter().map(|cutoff| cutoff.time()).collect();
        Self { values, times, disjoint: count_disjoint(cutoffs.into_iter(), span) }
    }

    pub fn len(&self) -> usize {
        self.values.len()
    }

    pub fn merge(&mut self, other: Self) {
        self.values.extend(other.values);
        self.times.extend(other.times);
        self.disjoint += other.disjoint;
    }

    /// The effective sample size, allowing for overlapping cases and, on a shared clock, for shocks common to all
    /// series.
    fn effective_size(&self, setting: &Setting) -> usize {
        // `by_date` says that the series run side by side in time, so that validation held out dates.
        if setting.by_date {
            self.disjoint.min(effective_size_by_date(&self.times, &self.values))
        } else {
            self.disjoint
        }
    }

    pub fn quantiles(&self, setting: &Setting) -> Quantiles {
        let quantiles = Quantiles::new(self.values.clone(), self.effective_size(setting));
        if setting.space().quantity_count() > MANY_QUANTITIES { quantiles.coarse() } else { quantiles }
    }
}

/// The inputs of the scale's adaptation, for one case.
#[derive(Clone, Copy)]
struct CaseState {
    /// A moving average of the series' recent one-step log ratios, kept as a weighted sum and its total weight.
    recent_errors: LogErrorAverage,
    /// From 1 for a case within the range of the training data, down to 0 far outside it.
    familiarity: f64,
}

/// The held-out cases of one lead and quantity.
#[derive(Clone, Default)]
struct Cases {
    ratios: Ratios,
    /// One for each ratio.
    states: Vec<CaseState>,
    /// The summed errors of the forecaster, of persistence (no motion) and of drift (constant velocity).
    errors: [f64; 3],
}

impl Cases {
    /// Regresses the log ratio on the *excess*: the average of the series' recent log ratios minus their `usual` level.
    /// Returns the shrunken slope, clamped between 0 and `FULL_SLOPE`. At `FULL_SLOPE`, errors twice as large give
    /// regions twice as wide.
    fn slope(&self, usual: f64, setting: &Setting) -> f64 {
        let mean_ratio = mean(self.ratios.values.iter().copied()).filter(|&mean| mean > 0.0).unwrap_or(1.0);
        let excess = |state: &CaseState| state.recent_errors.excess(usual);
        let mean_excess = mean(self.states.iter().map(excess)).unwrap_or(0.0);

        let mut sum_of_products = 0.0;
        let mut sum_of_squares = 0.0;
        for (state, ratio) in self.states.iter().zip(&self.ratios.values) {
            let regressor = excess(state) - mean_excess;
            sum_of_products += regressor * (ratio / mean_ratio + LOG_OFFSET).ln();
            sum_of_squares += regressor.powi(2);
        }

        let sample_size = self.ratios.effective_size(setting) as f64;
        let shrinkage = sample_size / (sample_size + SLOPE_PENALTY);
        // If the excess does not vary, there is no slope to estimate.
        if sum_of_squares > 1e-12 { (shrinkage * sum_of_products / sum_of_squares).clamp(0.0, FULL_SLOPE) } else { 0.0 }
    }

    /// The weighted mean of the recent one-step log ratios, over all cases.
    fn usual_log_ratio(&self) -> f64 {
        let weight: f64 = self.states.iter().map(|state| state.recent_errors.weight).sum();
        let sum: f64 = self.states.iter().map(|state| state.recent_errors.sum).sum();
        // The floor on the weight gives 0 if no case has recent errors.
        sum / weight.max(1.0)
    }
}

/// The cases of all folds so far: by lead from 1, then by quantity.
#[derive(Default)]
pub(crate) struct Calibration {
    cases: Vec<Vec<Cases>>,
    /// Whether the forecaster can track a series' recent errors, and so adapt its scale.
    is_adaptive: bool,
}

impl Calibration {
    /// Cross-validates the forecasters that `learn` trains. If no fold has a case, the fold of model selection is used
    /// instead.
    pub fn of_folds(job: TrainingJob, split: &Split, leads: usize, learn: &Learn) -> Result<Self> {
        let mut calibration = Self::default();
        calibration.add_folds(job, &split.folds(job.setting).collect::<Vec<_>>(), leads, learn)?;
        if calibration.cases.is_empty() {
            calibration.add_folds(job, std::slice::from_ref(&split.last), leads, learn)?;
        }
        Ok(calibration)
    }

    fn add_folds(&mut self, job: TrainingJob, folds: &[Fold], leads: usize, learn: &Learn) -> Result<()> {
        let TrainingJob { setting, runtime, .. } = job;
        let score_fold = |fold: &Fold| {
            job.announce("calibrate")?;
            let mut of_fold = Self::default();
            // `reach` is the longest lead that this fold's training data have cases for.
            let supported_leads: Vec<usize> = (1..=reach(setting, &fold.training, leads)).collect();
            // The number of cases from each series is capped, so that a few long series cannot dominate.
            let held_out = fold.capped_held_out(setting.step);
            let validation =
                Validation::new(setting, &held_out, validation_cases(setting), &supported_leads, Measure::Distance);
            if !validation.is_empty() {
                let forecaster = learn(fold, supported_leads.len())?;
                of_fold.add(
                    &validation,
                    &forecaster,
                    setting,
                    // Any curves are fitted as if space were flat, and each forecast gets an error scale.
                    ForecastOptions { runtime, flat: true, scales: true },
                )?;
            }
            job.progress.add(progress::CALIBRATION / folds.len() as u64);
            job.announce("calibrate")?;
            Ok(of_fold)
        };
        // `with_max_len(1)` makes each fold a parallel task of its own.
        let by_fold: Vec<Self> = folds.par_iter().with_max_len(1).map(score_fold).collect::<Result<_>>()?;
        for of_fold in by_fold {
            self.merge(of_fold);
        }
        Ok(())
    }

    fn merge(&mut self, other: Self) {
        self.is_adaptive |= other.is_adaptive;
        for (lead_index, quantities) in other.cases.into_iter().enumerate() {
            if lead_index == self.cases.len() {
                self.cases.push(vec![Cases::default(); quantities.len()]);
            }
            for (cases, more) in self.cases[lead_index].iter_mut().zip(quantities) {
                cases.states.extend(more.states);
                cases.ratios.merge(more.ratios);
                add_scaled(&mut cases.errors, 1.0, &more.errors);
            }
        }
    }

    /// Adds the cases of one fold. `validation` must have every lead from 1, in order.
    pub fn add(
        &mut self,
        validation: &Validation,
        forecaster: &Forecaster,
        setting: &Setting,
        options: ForecastOptions,
    ) -> Result<()> {
        self.is_adaptive = forecaster.has_cheap_recent_errors();
        let error_history = if self.is_adaptive {
            Some(RecentErrors::new(forecaster, setting, &validation.timeline, options.runtime)?)
        } else {
            None
        };

        let forecasts_by_lead = validation.answers(forecaster, ForecastOptions { scales: true, ..options })?;
        for (lead_index, forecasts) in forecasts_by_lead.iter().enumerate() {
            let request = &validation.requests[lead_index];
            let errors = validation.errors(lead_index, &forecasts.points);
            let scales = forecasts.scales.as_ref().expect("scales were asked for");
            if lead_index == self.cases.len() {
                self.cases.push(vec![Cases::default(); errors.width()]);
            }
            let cutoffs = request.rows.iter().map(|&row| &validation.timeline.cutoffs[row]);
            let [persistence, drift] = validation.baseline_errors(lead_index);
            for (quantity, cases) in self.cases[lead_index].iter_mut().enumerate() {
                let ratio = |case: usize| errors.column(quantity)[case] / scales.column(quantity)[case];
                let ratios = cutoffs.clone().zip((0..request.rows.len()).map(ratio));
                cases.ratios.merge(Ratios::new(ratios, setting.step * request.lead as i128));
                for (case, &row) in request.rows.iter().enumerate() {
                    // `Ratios::new` drops the same cases, so `states` stays aligned with the ratios.
                    if ratio(case).is_finite() {
                        let recent_errors = error_history
                            .as_ref()
                            .map(|error_history| error_history.at(row, quantity))
                            .unwrap_or_default();
                        cases.states.push(CaseState { recent_errors, familiarity: forecasts.familiarity[case] });
                        let by_method = [&errors, persistence, drift].map(|panel| panel.column(quantity)[case]);
                        add_scaled(&mut cases.errors, 1.0, &by_method);
                    }
                }
            }
        }
        Ok(())
    }

    /// The mean held-out errors at the first, a middle and the last lead.
    pub fn held_out(&self) -> Vec<HeldOut> {
        let last = self.cases.len();
        let mut summaries = Vec::new();
        if last == 0 {
            return summaries;
        }
        for lead in BTreeSet::from([1, last.div_ceil(4), last]) {
            for (quantity, cases) in self.cases[lead - 1].iter().enumerate() {
                let count = cases.states.len();
                let errors = cases.errors.map(|sum| sum / count as f64);
                // A quantity without cases has the mean 0 / 0, and is left out.
                if errors.iter().all(|error| error.is_finite()) {
                    summaries.push(HeldOut { lead, quantity, cases: count, errors });
                }
            }
        }
        summaries
    }

    /// How the scale should follow a series' recent errors; `None` if it cannot, or there are no cases.
    pub fn adaptation(&self, setting: &Setting) -> Option<Adaptation> {
        if !self.is_adaptive {
            return None;
        }
        let usual: Vec<f64> = self.cases.first()?.iter().map(Cases::usual_log_ratio).collect();
        let mut slopes = Vec::new();
        for quantities in &self.cases {
            slopes.push(quantities.iter().zip(&usual).map(|(cases, &usual)| cases.slope(usual, setting)).collect());
        }
        Some(Adaptation { slopes, usual })
    }

    /// The conformal quantiles by lead and then by quantity, after any `adaptation` of the scales.
    pub fn quantiles(&self, setting: &Setting, adaptation: Option<&Adaptation>) -> Vec<Vec<Quantiles>> {
        let mut by_lead = Vec::new();
        for (lead, quantities) in (1..).zip(&self.cases) {
            let mut by_quantity = Vec::new();
            for (quantity, cases) in quantities.iter().enumerate() {
                let mut ratios = cases.ratios.clone();
                if let Some(adaptation) = adaptation {
                    for (ratio, state) in ratios.values.iter_mut().zip(&cases.states) {
                        *ratio /= adaptation.factor(lead, quantity, state.recent_errors, state.familiarity);
                    }
                }
                by_quantity.push(ratios.quantiles(setting));
            }
            by_lead.push(by_quantity);
        }
        by_lead
    }
}
