//! The forecasting pipeline: screen outliers, forecast points, apply bounds, and size the prediction regions.
//!
//! A forecast starts from a *cutoff*, an observation of a series, and looks a *lead* of some steps ahead. Each
//! *quantity* (such as a position or a wind speed) gets a geodesic ball as its region, by normalised split conformal
//! prediction:
//!
//! ```text
//! radius = conformal quantile × adjustment for the series' recent errors × predicted scale of the error
//! ```
//!
//! If the last observation may be an outlier, the length of the jump to it is added to the radius.
//!
//! A *level* is the nominal coverage of a region, and a *part* is one manifold of the product space. A *row* is an
//! index into a list of cutoffs, and a *case* is an index among the rows that are forecast at one lead.

pub(crate) mod horizons;
pub(crate) mod latest;
pub(crate) mod notes;
pub(crate) mod query;
pub(crate) mod row;
pub(crate) mod stale;
pub(crate) mod table;

use super::regions::recent_errors::RecentErrors;
use super::{Model, Query, Tally};
use crate::data::{Series, Timeline};
use crate::predict::Request;
use crate::prior::LeadForecasts;
use crate::screen::Screened;
use crate::setting::ForecastOptions;
use crate::solve::{Outcome, Status};
use crate::util::linalg::{Panel, are_within};
use crate::{Result, Runtime};
use notes::Notes;
use std::ops::RangeInclusive;

/// A forecast's familiarity, from 0 to 1, says how much its inputs resemble the training data. Below this value, the
/// forecast gets the note `unfamiliar`.
const LEAST_FAMILIARITY: f64 = 0.5;

/// The forecasts at one lead, with an entry per case. Failed forecasts, and values that are missing at the cutoff, are
/// NaN.
pub(crate) struct Forecasts {
    pub points: Panel,
    /// The radii of the regions, by case, then by quantity, then by level. A radius is NaN if validation had too few
    /// forecasts to calibrate it.
    pub radii: Vec<f64>,
    /// How the solver ended, for each case.
    pub outcomes: Vec<Outcome>,
    /// For each case, the reasons to trust it less than usual.
    pub notes: Vec<Notes>,
}

/// The cutoffs to forecast from, at leads that all round up to the same number of steps.
pub(crate) struct CutoffsAtLead {
    /// The indices of the cutoffs, in rising order.
    pub rows: Vec<usize>,
    /// The lead, rounded up.
    pub lead: usize,
    /// The fractional part of each row's lead; empty if the leads are integers.
    pub fractions: Vec<f64>,
}

impl CutoffsAtLead {
    pub fn at(lead: f64, rows: Vec<usize>) -> Self {
        let fractions = if lead.fract() > 0.0 { vec![lead.fract(); rows.len()] } else { Vec::new() };
        Self { rows, lead: lead.ceil() as usize, fractions }
    }

    /// The integer leads that must be forecast. A fractional lead is interpolated between the integers on both sides of
    /// it. Lead 0 needs no forecast, since it is the cutoff itself.
    fn integer_leads(&self) -> RangeInclusive<usize> {
        if self.fractions.is_empty() { self.lead..=self.lead } else { (self.lead - 1).max(1)..=self.lead }
    }
}

/// A model together with some series that have been screened for outliers ("strays").
pub(crate) struct ModelRun<'a> {
    pub model: &'a Model,
    pub screened: Screened<'a>,
    /// The coverage of each prediction region, in percent.
    pub levels: &'a [f64],
    pub runtime: &'a Runtime,
}

impl<'a> ModelRun<'a> {
    pub fn new(model: &'a Model, series: &'a [Series], query: &'a Query, runtime: &'a Runtime) -> Self {
        if !query.keep_strays {
            return Self::with_levels(model, series, &query.levels, runtime);
        }
        Self { model, screened: Screened::unscreened(model.setting.space(), series), levels: &query.levels, runtime }
    }

    /// Screens the series if the model was trained with screening.
    pub fn with_levels(model: &'a Model, series: &'a [Series], levels: &'a [f64], runtime: &'a Runtime) -> Self {
        let screened = match &model.safeguards.screen {
            Some(screen) => screen.screened(model.setting.space(), series),
            None => Screened::unscreened(model.setting.space(), series),
        };
        Self { model, screened, levels, runtime }
    }

    /// A tally of the outliers, with no forecast counted yet.
    pub fn tally(&self) -> Tally {
        let only_reports = self.model.safeguards.screen.as_ref().is_some_and(|screen| !screen.removes_strays());
        Tally::of_strays(&self.screened, only_reports)
    }

    /// The forecasts for each entry of `wanted`. The cutoffs in `timeline` must belong to the screened series.
    pub fn forecasts(&self, timeline: &Timeline, wanted: &[CutoffsAtLead]) -> Result<Vec<Forecasts>> {
        let Model { setting, forecaster, safeguards, .. } = self.model;
        // If the screen found anything, the forecasts start from cleaned copies of the series.
        let histories = self.screened.histories(&timeline.cutoffs, setting.step);
        let timeline = &match &histories {
            Some(histories) => setting.timeline(&histories.cutoffs()),
            None => timeline.clone(),
        };

        let mut requests = Vec::new();
        for wanted in wanted {
            for lead in wanted.integer_leads() {
                requests.push(Request { lead, rows: wanted.rows.clone() });
            }
        }
        let needs_regions = !self.levels.is_empty();
        // With `flat: false`, the solver iterates on the manifold and does not stop at the solution of flat space.
        let options = ForecastOptions { runtime: self.runtime, flat: false, scales: needs_regions };
        let answers = forecaster.answers(setting, timeline, &requests, options)?;

        let recent_errors = if needs_regions && safeguards.adaptation.is_some() {
            Some(RecentErrors::new(forecaster, setting, timeline, self.runtime)?)
        } else {
            None
        };
        let mut at_integer_leads = answers
            .into_iter()
            .zip(&requests)
            .map(|(answer, request)| self.with_regions(answer, request, recent_errors.as_ref()));

        let mut all = Vec::new();
        for wanted in wanted {
            // The answers come in the order of the requests, so the lower of two leads comes first.
            let earlier = if wanted.integer_leads().count() > 1 { at_integer_leads.next() } else { None };
            let mut forecasts = at_integer_leads.next().expect("every whole lead was requested");
            if !wanted.fractions.is_empty() {
                self.interpolate(timeline, wanted, earlier, &mut forecasts);
            }
            safeguards.bounds.apply(setting.space(), &mut forecasts.points);
            if let Some(histories) = &histories {
                // `suspect_jumps` lists the cutoffs that were reached by an implausible jump.
                for (row, jumps) in &histories.suspect_jumps {
                    if let Ok(case) = wanted.rows.binary_search(row) {
                        self.allow_for_jump(case, jumps, &mut forecasts);
                    }
                }
            }
            self.mark_failures(timeline, &wanted.rows, &mut forecasts);
            all.push(forecasts);
        }
        Ok(all)
    }

    /// Adds radii and notes to the forecaster's points.
    fn with_regions(
        &self,
        answer: LeadForecasts,
        request: &Request,
        recent_errors: Option<&RecentErrors>,
    ) -> Forecasts {
        let quantiles = self.model.conformal_quantiles(request.lead, self.levels);
        let mut radii = Vec::with_capacity(quantiles.len() * request.rows.len());
        if let Some(scales) = &answer.scales
            && !quantiles.is_empty()
        {
            for (case, &row) in request.rows.iter().enumerate() {
                for (quantity, quantiles) in quantiles.chunks_exact(self.levels.len()).enumerate() {
                    let adjustment = match (&self.model.safeguards.adaptation, recent_errors) {
                        (Some(adaptation), Some(errors)) => adaptation.factor(
                            request.lead,
                            quantity,
                            errors.at(row, quantity),
                            answer.familiarity[case],
                        ),
                        _ => 1.0,
                    };
                    let scale = scales.column(quantity)[case];
                    radii.extend(quantiles.iter().map(|quantile| quantile * adjustment * scale));
                }
            }
        }

        let notes = |case: usize| Notes {
            unfamiliar: answer.familiarity[case] < LEAST_FAMILIARITY,
            stray_last_fix: false,
            noisy: answer.noisy[case],
        };
        let notes = (0..request.rows.len()).map(notes).collect();
        Forecasts { points: answer.points, radii, outcomes: answer.outcomes, notes }
    }

    /// Interpolates to fractional leads: points along geodesics, and radii linearly.
    ///
    /// `forecasts` holds the forecasts at the lead rounded up, and is overwritten. `earlier` holds those at the lead
    /// rounded down. It is `None` if that lead is 0, and the interpolation then starts from the cutoffs, with radius 0.
    fn interpolate(
        &self,
        timeline: &Timeline,
        wanted: &CutoffsAtLead,
        earlier: Option<Forecasts>,
        forecasts: &mut Forecasts,
    ) {
        let space = self.model.setting.space();
        let starts = match &earlier {
            Some(earlier) => earlier.points.by_rows(),
            None => wanted.rows.iter().flat_map(|&row| timeline.cutoffs[row].point(space)).copied().collect(),
        };
        let between = space.geodesics(&space.zipped(&starts, &forecasts.points.by_rows()), &wanted.fractions);
        forecasts.points = Panel::of_numbers(space.size, &between);
        space.settle_panel(&mut forecasts.points);

        let radii_per_row = forecasts.radii.len() / wanted.fractions.len();
        for (k, radius) in forecasts.radii.iter_mut().enumerate() {
            let fraction = wanted.fractions[k / radii_per_row];
            let earlier_radius = earlier.as_ref().map_or(0.0, |earlier| earlier.radii[k]);
            *radius = fraction * *radius + (1.0 - fraction) * earlier_radius;
        }

        if let Some(earlier) = earlier {
            for (outcome, earlier_outcome) in forecasts.outcomes.iter_mut().zip(earlier.outcomes) {
                // `and` keeps the worse of two outcomes.
                *outcome = outcome.and(earlier_outcome);
            }
        }
    }

    /// Adds the note that a forecast's last observation made an implausible jump. It is not yet known whether that jump
    /// is real, so its length is added to the radii, unless outliers are only reported. `jumps` holds the length of the
    /// jump in each part.
    fn allow_for_jump(&self, case: usize, jumps: &[f64], forecasts: &mut Forecasts) {
        forecasts.notes[case].stray_last_fix = true;
        if !self.screened.removes_strays() {
            return;
        }
        // The jump of a missing part is NaN, which `max` turns into 0.
        let by_part = Panel::from_fn(jumps.len(), 1, |_, part| jumps[part].max(0.0));
        // `pooled` averages over the parts of each quantity.
        let by_quantity = self.model.setting.space().pooled(by_part).by_rows();
        let radii_per_row = by_quantity.len() * self.levels.len();
        for (k, radius) in forecasts.radii[case * radii_per_row..][..radii_per_row].iter_mut().enumerate() {
            *radius += by_quantity[k / self.levels.len()];
        }
    }

    /// Marks a forecast as failed if it is NaN in a part that was observed at its cutoff, or has a value in a part that
    /// was missing there. Then sets all coordinates of every failed forecast to NaN.
    fn mark_failures(&self, timeline: &Timeline, rows: &[usize], forecasts: &mut Forecasts) {
        let space = self.model.setting.space();
        let Forecasts { points, outcomes, .. } = forecasts;
        for part in &space.parts {
            // A missing part is NaN in all its coordinates, so the first one tells.
            let observed = timeline.points.column(part.point.start);
            let predicted = points.column(part.point.start);
            let are_all_finite = are_within(observed, f64::MAX) && are_within(predicted, f64::MAX);
            if are_all_finite {
                continue;
            }
            for ((&row, value), outcome) in rows.iter().zip(predicted).zip(outcomes.iter_mut()) {
                if value.is_nan() != observed[row].is_nan() {
                    *outcome = Outcome::FAILED;
                }
            }
        }

        for (case, outcome) in outcomes.iter_mut().enumerate() {
            if outcome.status == Status::Failed {
                *outcome = Outcome::FAILED;
                points.set_row(case, &vec![f64::NAN; space.size]);
            }
        }
    }
}
