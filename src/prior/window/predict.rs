//! Poses a window prior's problems and reads forecasts from their solutions.

use super::WindowPrior;
use super::history::window_samples;
use super::situations::Situations;
use super::systems::Posed;
use crate::Result;
use crate::data::{Cutoff, Timeline};
use crate::linalg::{Panel, Selection, dot, select_rows};
use crate::prior::trajectory::extrapolate;
use crate::prior::{Effort, Prediction, Request, Setting, averaged, weights};
use crate::solve::{Outcome, Problem, Solution};
use std::sync::Arc;

impl WindowPrior {
    pub fn predict(
        &self,
        setting: &Setting,
        timeline: &Timeline,
        requests: &[Request],
        effort: Effort,
    ) -> Result<Vec<Prediction>> {
        if self.design.lambda == 0.0 {
            return self.unregularised(setting, &timeline.cutoffs, requests, effort);
        }
        let situations = self.situations(setting, timeline, effort.scales);
        requests.iter().map(|request| self.answer(&situations, request, effort)).collect()
    }

    fn answer(&self, situations: &Situations, request: &Request, effort: Effort) -> Result<Prediction> {
        let (history, rows, selection) = (&situations.history, &request.rows, &Selection::new(&request.rows));
        let (setting, space, slots) = (history.setting, history.setting.space(), self.design.lag + 1);
        let (weights, anchors) = (weights(&self.spreads), history.anchors.select(selection));
        let mut problem = Problem::new(&setting.working, &weights, self.design.control_points, slots);
        problem.anchor_at((0..rows.len()).map(|case| anchors.row(case).collect::<Vec<_>>()));
        problem.times = select_rows(&situations.times, slots, selection);
        problem.observations = select_rows(&situations.observations, slots * space.dimension, selection);
        problem.means = self.means(situations, request, selection);
        let posed = self.give_systems(&mut problem, situations, request);
        let scales = match effort.scales {
            true => self.scales(situations, request, |case| &posed[problem.system_of_row[case] as usize]),
            false => Vec::new(),
        };
        let solution = match effort.flat {
            true => {
                Solution { unknowns: problem.flat_solutions(0..rows.len()), outcomes: vec![Outcome::EXACT; rows.len()] }
            }
            false => effort.runtime.solve(&problem, &setting.solver)?,
        };

        // p(1) is the last control point. P_α at α × lead carries it out to the whole lead.
        let (unknowns, mut ends) = (problem.unknowns(), history.last.select(selection));
        for (k, alpha) in space.per_coordinate(&self.design.alphas).into_iter().enumerate() {
            let (stretch, entry) = (alpha * request.lead as f64, unknowns - space.dimension + k);
            for (end, v) in ends.column_mut(k).iter_mut().zip(solution.unknowns.chunks_exact(unknowns)) {
                *end += stretch * (v[entry] - *end);
            }
        }
        Ok(Prediction { points: space.panel_points(&anchors, &ends), scales, outcomes: solution.outcomes })
    }

    /// The prior's mean for each requested row.
    fn means(&self, situations: &Situations, request: &Request, rows: &Selection) -> Vec<f64> {
        let (space, lead) = (situations.history.setting.space(), &self.leads[request.lead - 1]);
        let reader = self.correction.as_ref().map(|correction| correction.reader(space, request.lead, &lead.errors));
        let mut steps = situations.expected.times(&lead.slopes, space.dimension).select(rows);
        let unknowns = self.design.control_points * space.dimension;
        let mut means = select_rows(&situations.resting_means, unknowns, rows);
        // How each control point moves with the last point.
        let response = self.fit_matrix().column(self.design.lag + 1);
        for (k, intercept) in lead.intercept.iter().enumerate() {
            let steps = steps.column_mut(k);
            steps.iter_mut().for_each(|step| *step += intercept);
            if let Some(reader) = &reader {
                let shifts = request.rows.iter().map(|&row| reader.shift(&situations.corrections, row, k));
                steps.iter_mut().zip(shifts).for_each(|(step, shift)| *step += shift);
            }
            for (i, &share) in response.iter().enumerate().filter(|(_, share)| **share != 0.0) {
                let means = means.chunks_exact_mut(unknowns);
                means.zip(&*steps).for_each(|(mean, step)| mean[i * space.dimension + k] += share * step);
            }
        }
        means
    }

    /// Gives each requested row its system. Returns what each of the problem's systems came with.
    fn give_systems(&self, problem: &mut Problem, situations: &Situations, request: &Request) -> Vec<Arc<Posed>> {
        let (mut posed, mut system_of_kind) = (Vec::new(), vec![None; situations.kinds.len()]);
        let system_of_row = request.rows.iter().enumerate().map(|(case, &row)| {
            let kind = situations.kind_of_row[row];
            *system_of_kind[kind].get_or_insert_with(|| {
                let (gaps, window) = (&situations.kinds[kind].gaps, (problem.times(case), problem.observations(case)));
                posed.push(self.posed(situations.history.setting, problem, request.lead, gaps, window));
                posed.len() as u32 - 1
            })
        });
        problem.system_of_row = system_of_row.collect();
        problem.systems = posed.iter().map(|posed| posed.system.clone()).collect();
        posed
    }

    /// Per requested row and part, the size of error to expect.
    fn scales<'a>(&self, situations: &Situations, request: &Request, posed: impl Fn(usize) -> &'a Posed) -> Vec<f64> {
        let (space, lead) = (situations.history.setting.space(), &self.leads[request.lead - 1]);
        let reader = self.correction.as_ref().map(|correction| correction.reader(space, request.lead, &lead.errors));
        let moods = situations.layout.agitation_size(space);
        let scale = |case: usize, row: usize, part: usize| match &reader {
            Some(reader) => reader.scale(&situations.corrections, row, part),
            None => {
                let mood = dot(&lead.error_slopes[part * moods..][..moods], &situations.agitations[row * moods..]);
                lead.errors[part] * posed(case).widening[part] * mood.clamp(-5.0, 5.0).exp()
            }
        };
        let of_row = |(case, &row): (usize, &usize)| (0..space.parts.len()).map(move |part| scale(case, row, part));
        request.rows.iter().enumerate().flat_map(of_row).collect()
    }

    /// With λ = 0 the prior plays no part: the window's own curve is continued.
    fn unregularised(
        &self,
        setting: &Setting,
        cutoffs: &[Cutoff],
        requests: &[Request],
        effort: Effort,
    ) -> Result<Vec<Prediction>> {
        let space = &setting.working;
        let windows = cutoffs.iter().map(|cutoff| window_samples(setting, cutoff, self.design.lag)).collect();
        let (next, outcomes) = extrapolate(setting, windows, self.design.control_points, effort.runtime)?;
        let answer = |request: &Request| {
            let last: Vec<&[f64]> = request.rows.iter().map(|&row| cutoffs[row].point(space)).collect();
            let fitted: Vec<f64> =
                request.rows.iter().flat_map(|row| &next[row * space.size..][..space.size]).copied().collect();
            let stretches: Vec<f64> = self.design.alphas.iter().map(|alpha| alpha * request.lead as f64).collect();
            Prediction {
                points: Panel::of_numbers(space.size, &averaged(space, &last, &fitted, &stretches)),
                scales: self.spreads.repeat(request.rows.len()),
                outcomes: request.rows.iter().map(|&row| outcomes[row]).collect(),
            }
        };
        Ok(requests.iter().map(answer).collect())
    }
}
