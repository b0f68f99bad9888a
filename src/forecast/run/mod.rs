//! A model at work on some series: screen, forecaster, bounds and regions.

pub(crate) mod horizons;
pub(crate) mod notes;
pub(crate) mod query;
pub(crate) mod rows;
pub(crate) mod stale;

use super::regions::recent_errors::Record;
use super::{Model, Query};
use crate::Result;
use crate::Runtime;
use crate::data::{Series, Timeline};
use crate::predict::Request;
use crate::prior::Answer;
use crate::screen::Screened;
use crate::setting::Effort;
use crate::solve::{Outcome, Status};
use crate::util::linalg::{Panel, are_within};
use notes::{Note, Tally};
use std::ops::RangeInclusive;

/// Below this familiarity a case gets its note.
const UNFAMILIAR: f64 = 0.5;

/// Forecasts with their regions. Failed rows, and parts missing at the cutoff, are NaN.
pub(crate) struct Forecasts {
    pub points: Panel,
    /// By row, quantity and level; NaN where validation had too few cases.
    pub radii: Vec<f64>,
    pub outcomes: Vec<Outcome>,
    pub notes: Vec<Note>,
}

/// Some rows, in rising order, whose leads lie within one step.
pub(crate) struct Wanted {
    pub rows: Vec<usize>,
    /// The whole lead at or after theirs.
    pub lead: usize,
    /// For each row, how far its lead is into that last step; empty if all are whole.
    pub shares: Vec<f64>,
}

impl Wanted {
    pub fn at(lead: f64, rows: Vec<usize>) -> Self {
        let shares = if lead.fract() > 0.0 { vec![lead.fract(); rows.len()] } else { Vec::new() };
        Self { rows, lead: lead.ceil() as usize, shares }
    }

    /// The whole leads that must be forecast.
    fn neighbours(&self) -> RangeInclusive<usize> {
        if self.shares.is_empty() { self.lead..=self.lead } else { (self.lead - 1).max(1)..=self.lead }
    }
}

pub(crate) struct Run<'a> {
    pub model: &'a Model,
    pub screened: Screened<'a>,
    pub levels: &'a [f64],
    pub runtime: &'a Runtime,
}

impl<'a> Run<'a> {
    pub fn new(model: &'a Model, series: &'a [Series], query: &'a Query, runtime: &'a Runtime) -> Self {
        if !query.keep_strays {
            return Self::with_levels(model, series, &query.levels, runtime);
        }
        Self { model, screened: Screened::unscreened(model.setting.space(), series), levels: &query.levels, runtime }
    }

    /// With the model's screen, if it has one.
    pub fn with_levels(model: &'a Model, series: &'a [Series], levels: &'a [f64], runtime: &'a Runtime) -> Self {
        let screened = match &model.safeguards.screen {
            Some(screen) => screen.screened(model.setting.space(), series),
            None => Screened::unscreened(model.setting.space(), series),
        };
        Self { model, screened, levels, runtime }
    }

    /// The strays, and no forecast yet.
    pub fn tally(&self) -> Tally {
        Tally::of_strays(&self.screened, self.model.safeguards.screen.as_ref().is_some_and(|screen| !screen.acts()))
    }

    /// For cutoffs of the run's own series. A lead between steps is interpolated along the
    /// geodesic between its neighbours.
    pub fn forecasts(&self, timeline: &Timeline, wanted: &[Wanted]) -> Result<Vec<Forecasts>> {
        let Model { setting, forecaster, safeguards, .. } = self.model;
        let known = self.screened.known(&timeline.cutoffs, setting.step);
        let timeline = &known.as_ref().map_or_else(|| timeline.clone(), |known| setting.timeline(&known.cutoffs()));

        let requests: Vec<Request> = wanted
            .iter()
            .flat_map(|wanted| wanted.neighbours().map(|lead| Request { lead, rows: wanted.rows.clone() }))
            .collect();
        let effort = Effort { runtime: self.runtime, flat: false, scales: !self.levels.is_empty() };
        let answers = forecaster.answers(setting, timeline, &requests, effort)?;
        let has_record = effort.scales && safeguards.adaptation.is_some();
        let record = has_record.then(|| Record::new(forecaster, setting, timeline, self.runtime)).transpose()?;
        let mut at_leads = answers
            .into_iter()
            .zip(&requests)
            .map(|(answer, request)| self.with_radii(answer, request, record.as_ref()));

        let mut all = Vec::new();
        for wanted in wanted {
            let earlier = if wanted.neighbours().count() > 1 { at_leads.next() } else { None };
            let mut forecasts = at_leads.next().expect("each lead has its neighbours' answers");
            if !wanted.shares.is_empty() {
                self.interpolate(timeline, wanted, earlier, &mut forecasts);
            }
            safeguards.bounds.apply(setting.space(), &mut forecasts.points);
            for (row, distances) in known.iter().flat_map(|known| &known.doubts) {
                if let Ok(case) = wanted.rows.binary_search(row) {
                    self.admit_doubt(case, distances, &mut forecasts);
                }
            }
            self.mark_failures(timeline, &wanted.rows, &mut forecasts);
            all.push(forecasts);
        }
        Ok(all)
    }

    fn with_radii(&self, answer: Answer, request: &Request, record: Option<&Record>) -> Forecasts {
        let ratios = self.model.ratios(request.lead, self.levels);
        let adaptation = self.model.safeguards.adaptation.as_ref().zip(record);
        let mut radii = Vec::with_capacity(ratios.len() * request.rows.len());
        if let Some(scales) = &answer.scales
            && !ratios.is_empty()
        {
            for (case, &row) in request.rows.iter().enumerate() {
                for (quantity, ratios) in ratios.chunks_exact(self.levels.len()).enumerate() {
                    let factor = adaptation.map_or(1.0, |(adaptation, record)| {
                        adaptation.factor(request.lead, quantity, record.at(row, quantity), answer.familiarity[case])
                    });
                    radii.extend(ratios.iter().map(|ratio| ratio * factor * scales.column(quantity)[case]));
                }
            }
        }
        let note = |case: usize| Note {
            unfamiliar: answer.familiarity[case] < UNFAMILIAR,
            stray_last_fix: false,
            noisy: answer.noisy[case],
        };
        Forecasts {
            notes: (0..request.rows.len()).map(note).collect(),
            points: answer.points,
            radii,
            outcomes: answer.outcomes,
        }
    }

    /// Moves `forecasts` back towards those a step `earlier`, or else towards the cutoffs.
    fn interpolate(&self, timeline: &Timeline, wanted: &Wanted, earlier: Option<Forecasts>, forecasts: &mut Forecasts) {
        let (space, shares) = (self.model.setting.space(), &wanted.shares);
        let starts = match &earlier {
            Some(earlier) => earlier.points.by_rows(),
            None => wanted.rows.iter().flat_map(|&row| timeline.cutoffs[row].point(space)).copied().collect(),
        };
        let between = space.geodesics(&space.zipped(&starts, &forecasts.points.by_rows()), shares);
        forecasts.points = Panel::of_numbers(space.size, &between);
        space.settle_panel(&mut forecasts.points);
        let per_row = forecasts.radii.len() / shares.len();
        for (k, radius) in forecasts.radii.iter_mut().enumerate() {
            let share = shares[k / per_row];
            *radius = share * *radius + (1.0 - share) * earlier.as_ref().map_or(0.0, |earlier| earlier.radii[k]);
        }
        if let Some(earlier) = earlier {
            forecasts
                .outcomes
                .iter_mut()
                .zip(earlier.outcomes)
                .for_each(|(outcome, other)| *outcome = outcome.and(other));
        }
    }

    /// The jump may be real or not, so the regions reach that much further.
    fn admit_doubt(&self, case: usize, distances: &[f64], forecasts: &mut Forecasts) {
        forecasts.notes[case].stray_last_fix = true;
        if !self.screened.acts() {
            return;
        }
        let jumps = Panel::from_fn(distances.len(), 1, |_, part| distances[part].max(0.0));
        let distances = self.model.setting.space().pooled(jumps).by_rows();
        let size = distances.len() * self.levels.len();
        for (k, radius) in forecasts.radii[case * size..][..size].iter_mut().enumerate() {
            *radius += distances[k / self.levels.len()];
        }
    }

    /// A forecast that has lost a part fails, and a failed one has no point.
    fn mark_failures(&self, timeline: &Timeline, rows: &[usize], forecasts: &mut Forecasts) {
        let (space, Forecasts { points, outcomes, .. }) = (self.model.setting.space(), forecasts);
        for first in space.parts.iter().map(|part| part.point.start) {
            let lasts = timeline.points.column(first);
            if are_within(lasts, f64::MAX) && are_within(points.column(first), f64::MAX) {
                continue;
            }
            for ((&row, entry), outcome) in rows.iter().zip(points.column(first)).zip(&mut *outcomes) {
                if entry.is_nan() != lasts[row].is_nan() {
                    *outcome = Outcome::FAILED;
                }
            }
        }
        for (case, outcome) in outcomes.iter_mut().enumerate().filter(|(_, outcome)| outcome.status == Status::Failed) {
            *outcome = Outcome::FAILED;
            points.set_row(case, &vec![f64::NAN; space.size]);
        }
    }
}
