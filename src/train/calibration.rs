//! Gathers the errors of forecasters on cases that they did not learn from, for the regions.

use super::evidence::{count_disjoint, effective_size_by_date};
use super::{Fold, Job, Measure, Split, Validation, progress, reach, validation_cases};
use crate::Result;
use crate::data::Cutoff;
use crate::forecast::{Adaptation, FULL_SLOPE, Forecaster, HeldOut, Lately, Quantiles, Record};
use crate::setting::Effort;
use crate::setting::Setting;
use crate::util::linalg::{add_scaled, mean};
use rayon::prelude::*;
use std::collections::BTreeSet;

/// Added to a ratio, in mean ratios, so that a lucky hit does not dominate its logarithm.
const LUCKY_HIT: f64 = 0.1;
/// The ridge penalty on the record's slope, in independent cases.
const DAMPING: f64 = 20.0;

const MANY_QUANTITIES: usize = 8;

type Learn<'a> = dyn Fn(&Fold, usize) -> Result<Forecaster> + Sync + 'a;

/// The errors of one lead and quantity, each over its scale.
#[derive(Clone, Default)]
pub(super) struct Ratios {
    values: Vec<f64>,
    /// Those of their cutoffs.
    times: Vec<i128>,
    /// How many of them do not overlap within a series.
    disjoint: usize,
}

impl Ratios {
    /// From cases that last `span`. Those without a finite ratio are left out.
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

    /// The effective sample size.
    fn independent(&self, setting: &Setting) -> usize {
        if setting.by_date {
            self.disjoint.min(effective_size_by_date(&self.times, &self.values))
        } else {
            self.disjoint
        }
    }

    pub fn quantiles(&self, setting: &Setting) -> Quantiles {
        let quantiles = Quantiles::new(self.values.clone(), self.independent(setting));
        if setting.space().quantity_count() > MANY_QUANTITIES { quantiles.coarse() } else { quantiles }
    }
}

/// What a case's scale may yet be adapted to.
#[derive(Clone, Copy)]
struct Case {
    lately: Lately,
    familiarity: f64,
}

/// The held-out cases of one lead and quantity.
#[derive(Clone, Default)]
struct Cases {
    ratios: Ratios,
    /// One for each ratio.
    all: Vec<Case>,
    /// The summed errors of the forecaster, persistence and drift.
    errors: [f64; 3],
}

impl Cases {
    /// The slope of the log ratio on the record's excess.
    fn slope(&self, usual: f64, setting: &Setting) -> f64 {
        let typical = mean(self.ratios.values.iter().copied()).filter(|&mean| mean > 0.0).unwrap_or(1.0);
        let excess = |case: &Case| case.lately.excess(usual);
        let centre = mean(self.all.iter().map(excess)).unwrap_or(0.0);
        let (mut across, mut within) = (0.0, 0.0);
        for (case, ratio) in self.all.iter().zip(&self.ratios.values) {
            across += (excess(case) - centre) * (ratio / typical + LUCKY_HIT).ln();
            within += (excess(case) - centre).powi(2);
        }
        let independent = self.ratios.independent(setting) as f64;
        let belief = independent / (independent + DAMPING);
        if within > 1e-12 { (belief * across / within).clamp(0.0, FULL_SLOPE) } else { 0.0 }
    }
}

/// The cases of all folds so far: by lead from 1, then by quantity.
#[derive(Default)]
pub(crate) struct Calibration {
    cases: Vec<Vec<Cases>>,
    has_records: bool,
}

impl Calibration {
    /// The errors on each fold of a forecaster that `learn` makes from the rest, up to the lead that it is given.
    pub fn of_folds(job: Job, split: &Split, leads: usize, learn: &Learn) -> Result<Self> {
        let mut calibration = Self::default();
        calibration.add_folds(job, &split.folds(job.setting).collect::<Vec<_>>(), leads, learn)?;
        if calibration.cases.is_empty() {
            calibration.add_folds(job, std::slice::from_ref(&split.last), leads, learn)?;
        }
        Ok(calibration)
    }

    fn add_folds(&mut self, job: Job, folds: &[Fold], leads: usize, learn: &Learn) -> Result<()> {
        let Job { setting, runtime, .. } = job;
        let score_fold = |fold: &Fold| {
            job.announce("calibrate")?;
            let mut errors = Self::default();
            let reached: Vec<usize> = (1..=reach(setting, &fold.training, leads)).collect();
            let held_out = fold.fairly_held_out(setting.step);
            let validation =
                Validation::new(setting, &held_out, validation_cases(setting), &reached, Measure::Distance);
            if !validation.is_empty() {
                errors.add(
                    &validation,
                    &learn(fold, reached.len())?,
                    setting,
                    Effort { runtime, flat: true, scales: true },
                )?;
            }
            job.progress.add(progress::CALIBRATION / folds.len() as u64);
            job.announce("calibrate").map(|()| errors)
        };
        for errors in folds.par_iter().with_max_len(1).map(score_fold).collect::<Result<Vec<Self>>>()? {
            self.merge(errors);
        }
        Ok(())
    }

    fn merge(&mut self, other: Self) {
        self.has_records |= other.has_records;
        for (position, quantities) in other.cases.into_iter().enumerate() {
            if position == self.cases.len() {
                self.cases.push(vec![Cases::default(); quantities.len()]);
            }
            for (cases, more) in self.cases[position].iter_mut().zip(quantities) {
                cases.all.extend(more.all);
                cases.ratios.merge(more.ratios);
                add_scaled(&mut cases.errors, 1.0, &more.errors);
            }
        }
    }

    /// Adds a fold, whose validation has every lead from 1.
    pub fn add(
        &mut self,
        validation: &Validation,
        forecaster: &Forecaster,
        setting: &Setting,
        effort: Effort,
    ) -> Result<()> {
        self.has_records = forecaster.can_keep_record();
        let record = self
            .has_records
            .then(|| Record::new(forecaster, setting, &validation.timeline, effort.runtime))
            .transpose()?;
        for (position, answer) in validation.answers(forecaster, Effort { scales: true, ..effort })?.iter().enumerate()
        {
            let (errors, request) = (validation.errors(position, &answer.points), &validation.requests[position]);
            let scales = answer.scales.as_ref().expect("scales were asked for");
            if position == self.cases.len() {
                self.cases.push(vec![Cases::default(); errors.width()]);
            }
            let cutoffs = request.rows.iter().map(|&row| &validation.timeline.cutoffs[row]);
            let [persistence, drift] = validation.baseline_errors(position);
            for (quantity, cases) in self.cases[position].iter_mut().enumerate() {
                let ratio = |case: usize| errors.column(quantity)[case] / scales.column(quantity)[case];
                let ratios = cutoffs.clone().zip((0..request.rows.len()).map(ratio));
                cases.ratios.merge(Ratios::new(ratios, setting.step * request.lead as i128));
                for (case, &row) in request.rows.iter().enumerate() {
                    let by_method = [&errors, persistence, drift].map(|own| own.column(quantity)[case]);
                    if ratio(case).is_finite() {
                        let lately = record.as_ref().map(|record| record.at(row, quantity)).unwrap_or_default();
                        cases.all.push(Case { lately, familiarity: answer.familiarity[case] });
                        add_scaled(&mut cases.errors, 1.0, &by_method);
                    }
                }
            }
        }
        Ok(())
    }

    /// At the first, a middle and the last lead.
    pub fn held_out(&self) -> Vec<HeldOut> {
        let last = self.cases.len();
        let leads = BTreeSet::from([1, last.div_ceil(4), last]).into_iter().filter(|lead| (1..=last).contains(lead));
        let of_lead = |lead: usize| {
            self.cases[lead - 1].iter().enumerate().map(move |(quantity, Cases { all, errors, .. })| HeldOut {
                lead,
                quantity,
                cases: all.len(),
                errors: errors.map(|sum| sum / all.len() as f64),
            })
        };
        leads.flat_map(of_lead).filter(|own| own.errors.iter().all(|error| error.is_finite())).collect()
    }

    pub fn adaptation(&self, setting: &Setting) -> Option<Adaptation> {
        if !self.has_records {
            return None;
        }
        let usual = |cases: &Cases| {
            let weight: f64 = cases.all.iter().map(|case| case.lately.weight).sum();
            cases.all.iter().map(|case| case.lately.sum).sum::<f64>() / weight.max(1.0)
        };
        let usual: Vec<f64> = self.cases.first()?.iter().map(usual).collect();
        let slopes = |quantities: &Vec<Cases>| {
            quantities.iter().zip(&usual).map(|(cases, &usual)| cases.slope(usual, setting)).collect()
        };
        Some(Adaptation { slopes: self.cases.iter().map(slopes).collect(), usual })
    }

    /// Of the errors over their scales, as `adaptation` changes those.
    pub fn quantiles(&self, setting: &Setting, adaptation: Option<&Adaptation>) -> Vec<Vec<Quantiles>> {
        let quantiles = |lead: usize, quantity: usize, cases: &Cases| {
            let factor = |case: &Case| {
                adaptation.map_or(1.0, |adaptation| adaptation.factor(lead, quantity, case.lately, case.familiarity))
            };
            let mut adapted = cases.ratios.clone();
            for (ratio, case) in adapted.values.iter_mut().zip(&cases.all) {
                *ratio /= factor(case);
            }
            adapted.quantiles(setting)
        };
        let of_lead = |(lead, quantities): (usize, &Vec<Cases>)| {
            quantities.iter().enumerate().map(|(quantity, cases)| quantiles(lead, quantity, cases)).collect()
        };
        (1..).zip(&self.cases).map(of_lead).collect()
    }
}
