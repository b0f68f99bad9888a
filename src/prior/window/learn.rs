//! Learns a window prior from training cutoffs.

use super::design::{Anchoring, Design, Layout};
use super::gaussian::{Gaussian, by_pattern};
use super::history::History;
use super::regression::{Cases, LOADINGS};
use super::{Lead, WindowPrior};
use crate::Result;
use crate::data::Cutoff;
use crate::linalg::{self, Matrix, Panel, mean};
use crate::manifold::Space;
use crate::prior::Setting;
use crate::prior::covariance::{Covariance, ledoit_wolf_weight};
use crate::solve::Runtime;
use ndarray::{Array2, Axis};
use rayon::prelude::*;
use std::borrow::Cow;

/// Training windows, from which priors of many designs can be learnt.
pub(crate) struct Windows<'a> {
    pub(super) history: History<'a>,
    spreads: Vec<f64>,
    oldest: f64,
    /// The largest angle that a periodic part turns in one step, where that matters.
    pub(super) fastest_turn: f64,
}

/// Standardised situations with their gaps at the expected values.
pub(super) struct Completed {
    pub situations: Vec<f64>,
    pub agitations: Vec<f64>,
    size: usize,
    moods: usize,
}

impl Completed {
    pub fn situation(&self, row: usize) -> &[f64] {
        &self.situations[row * self.size..][..self.size]
    }

    pub fn agitation(&self, row: usize) -> &[f64] {
        &self.agitations[row * self.moods..][..self.moods]
    }
}

impl WindowPrior {
    pub(super) fn completed(&self, space: &Space, layout: &Layout, mut situations: Panel) -> Completed {
        self.situation.standardise(&mut situations);
        for (pattern, rows) in by_pattern(&situations) {
            self.situation.given(&pattern).complete(&mut situations, &rows);
        }
        self.with_agitations(space, layout, &situations)
    }

    pub(super) fn with_agitations(&self, space: &Space, layout: &Layout, completed: &Panel) -> Completed {
        let (situations, size, mut agitations) = (completed.by_rows(), layout.size, Vec::new());
        for row in 0..completed.rows() {
            let raw = |k: usize| self.situation.raw(k, situations[row * size + k]);
            layout.agitation(space, &self.spreads, raw, &mut agitations);
        }
        Completed { situations, agitations, size, moods: layout.agitation_size(space) }
    }
}

impl<'a> Windows<'a> {
    /// `ages` must hold those of every design that will be learnt.
    pub fn new(
        setting: &'a Setting,
        cutoffs: &'a [Cutoff<'a>],
        centre: &'a [f64],
        anchoring: Anchoring,
        ages: Vec<f64>,
    ) -> Self {
        let history = History::new(setting, Cow::Owned(setting.timeline(cutoffs)), centre, (anchoring, true), ages);
        let oldest = (0..cutoffs.len()).map(|row| history.series_age(row)).fold(0.0, f64::max);
        Self { fastest_turn: history.fastest_turn(), spreads: setting.spreads(&history.timeline), history, oldest }
    }

    /// The share of windows that have an observation for this age.
    pub fn coverage(&self, age: f64) -> f64 {
        mean(self.history.past(age).true_ages.iter().map(|true_age| f64::from(!true_age.is_nan()))).unwrap_or(0.0)
    }

    /// A prior for the given leads, in rising order. Leads in between repeat the next one.
    pub fn learn(&self, design: &Design, leads: &[usize], runtime: &Runtime) -> Result<WindowPrior> {
        let (setting, rows) = (self.history.setting, self.history.timeline.len());
        design.check(setting)?;
        let layout = design.layout(setting);
        let raw = self.history.situations(&layout, self.oldest);
        let mut prior = WindowPrior {
            design: design.clone(),
            spreads: self.spreads.clone(),
            centre: self.history.centre.to_vec(),
            oldest: self.oldest,
            situation: Gaussian::fit(&raw, &layout.groups(setting.space())),
            leads: Vec::new(),
            correction: None,
            cache: Default::default(),
        };
        let completed = prior.completed(setting.space(), &layout, raw);
        let loadings = match design.covariance {
            Covariance::Pca => vec![1e-10],
            Covariance::Loading => LOADINGS.to_vec(),
            Covariance::LedoitWolf => {
                let weight = ledoit_wolf_weight(&Matrix::from_column_slice(layout.size, rows, &completed.situations))
                    .clamp(1e-10, 0.999);
                vec![weight / (1.0 - weight)]
            }
        };
        let learn = |&lead: &usize| runtime.proceed().map(|()| self.lead(lead, &layout, &completed, &loadings));
        for (&lead, learnt) in leads.iter().zip(leads.par_iter().map(learn).collect::<Result<Vec<_>>>()?) {
            prior.leads.resize(lead, learnt);
        }
        Ok(prior)
    }

    fn lead(&self, lead: usize, layout: &Layout, completed: &Completed, loadings: &[f64]) -> Lead {
        let space = self.history.setting.space();
        let (dimension, inputs, moods) = (space.dimension, layout.size, layout.agitation_size(space));
        let (rows, targets) = self.targets(lead);
        let mut coefficients = Matrix::zeros(1 + inputs, dimension);
        let mut residuals = Matrix::zeros(dimension, rows.len());
        let (mut errors, mut error_slopes) = (Vec::new(), Vec::new());
        for (part, spread) in space.parts.iter().zip(&self.spreads) {
            let (first, outputs) = (part.tangent.start, part.tangent.len());
            let known: Vec<usize> =
                (0..rows.len()).filter(|case| !targets[case * dimension + first].is_nan()).collect();
            if known.is_empty() {
                errors.push(*spread);
                error_slopes.resize(error_slopes.len() + moods, 0.0);
                continue;
            }
            let mut table = Array2::ones((known.len(), 1 + inputs + outputs));
            for (mut row, &case) in table.rows_mut().into_iter().zip(&known) {
                let numbers =
                    completed.situation(rows[case]).iter().chain(&targets[case * dimension..][part.tangent.clone()]);
                row.iter_mut().skip(1).zip(numbers).for_each(|(entry, number)| *entry = *number);
            }
            let blocks: Vec<usize> = layout.motions.iter().map(|(block, _)| block + first).collect();
            let (fitted, misses) = Cases { rows: table, inputs, blocks: &blocks }.fit(loadings);
            coefficients.columns_mut(first, outputs).copy_from(&fitted);
            for (miss, &case) in misses.rows().into_iter().zip(&known) {
                (0..outputs).for_each(|k| residuals[(first + k, case)] = miss[k] / (known.len() as f64).sqrt());
            }

            let sizes = misses.map_axis(Axis(1), |miss| miss.dot(&miss).sqrt());
            let error = sizes.mean().unwrap_or(0.0).max(1e-6 * spread);
            let mood = |k: usize| completed.agitation(rows[known[k]]);
            error_slopes.extend(log_error_slopes(known.len(), moods, mood, |k| (sizes[k] / error + 0.2).ln()));
            errors.push(error);
        }
        // The floor keeps a direction that never varies tight, rather than free.
        let floors = space.per_coordinate(&self.spreads);
        let noise = (&residuals * residuals.transpose())
            .map_with_location(|i, k, entry| if i == k { entry * 1.01 + 1e-6 * floors[i] * floors[i] } else { entry });
        Lead {
            intercept: coefficients.row(0).iter().copied().collect(),
            slopes: coefficients.rows(1, inputs).transpose().data.into(),
            noise: noise.data.into(),
            errors,
            error_slopes,
        }
    }
}

/// Slopes of `response` on `mood`, damped as if by some cases that show none.
fn log_error_slopes<'a>(
    cases: usize,
    size: usize,
    mood: impl Fn(usize) -> &'a [f64],
    response: impl Fn(usize) -> f64,
) -> Vec<f64> {
    const DAMPING: f64 = 30.0;
    let design = Matrix::from_fn(size + 1, cases, |k, case| mood(case).get(k).copied().unwrap_or(1.0));
    let damping = Matrix::from_fn(size + 1, size + 1, |i, k| if i == k && i < size { DAMPING } else { 0.0 });
    let slopes = linalg::inverse(&(&design * design.transpose() + damping))
        * (&design * Matrix::from_fn(cases, 1, |case, _| response(case)));
    slopes.as_slice()[..size].to_vec()
}
