//! The stretches of series that a report shows, with their forecasts.

use super::figures::Figures;
use super::{Report, clipped, rounded, within_budget};
use crate::data::{Clock, Cutoff, Dataset, Series};
use crate::forecast::{Horizon, Horizons, Query, Run, Wanted};
use crate::util::linalg::Selection;
use crate::util::thinning::evenly_spaced;
use crate::{Result, Runtime};
use serde_json::{Value, json};

/// The most of each in a view, and the fewest that a large space is cut down to.
const OBSERVATIONS: (usize, usize) = (600, 200);
const CUTOFFS: (usize, usize) = (40, 8);
const HORIZONS: usize = 10;
const LEVELS: usize = 3;

pub(super) struct Views<'a> {
    report: &'a Report<'a>,
    figures: &'a Figures<'a>,
    clock: Clock,
    /// In rising order, with their labels.
    horizons: Vec<(Horizon, String)>,
    /// The widest gap across which a truth is interpolated.
    longest_gap: i128,
    query: Query,
    runtime: &'a Runtime,
}

impl<'a> Views<'a> {
    pub fn new(
        report: &'a Report,
        figures: &'a Figures,
        clock: Clock,
        horizons: &Horizons,
        longest_gap: i128,
        runtime: &'a Runtime,
    ) -> Self {
        let labels = report.query.horizons.iter().map(ToString::to_string);
        let mut horizons: Vec<_> = horizons.longest.iter().copied().zip(labels).collect();
        horizons.sort_by_key(|(horizon, _)| std::cmp::Reverse(horizon.ticks));
        let horizons = evenly_spaced(horizons, HORIZONS).into_iter().rev().collect();
        let query =
            Query { levels: report.query.levels.iter().copied().take(LEVELS).collect(), ..report.query.clone() };
        Self { report, figures, clock, horizons, longest_gap, query, runtime }
    }

    pub fn of(&self, data: &Dataset) -> Result<Vec<Value>> {
        let named = |id: &str| data.series.iter().find(|series| *series.id == *id);
        let wanted = self.report.wanted.iter().filter_map(|id| named(id));
        // The one that goes furthest makes the most telling first picture.
        let ways = data.series.iter().map(|series| (series, self.way(series)));
        let furthest = ways.max_by(|a, b| a.1.total_cmp(&b.1)).map(|(series, _)| series);
        let mut chosen: Vec<(&Series, Option<i128>)> = wanted.chain(furthest).map(|series| (series, None)).collect();
        chosen.extend(self.report.extremes().filter_map(|case| Some((named(&case.id)?, Some(case.cutoff)))));
        chosen.extend(data.series.iter().map(|series| (series, None)));
        let is_new = |&(position, &(series, focus)): &(usize, &(&Series, Option<i128>))| {
            !chosen[..position]
                .iter()
                .any(|(earlier, other)| earlier.id == series.id && (focus.is_none() || focus == *other))
        };
        within_budget(chosen.iter().enumerate().filter(is_new).map(|(_, &(series, focus))| self.view(series, focus)))
    }

    /// Roughly the length of a series' path, in its first part.
    fn way(&self, series: &Series) -> f64 {
        let space = self.report.model.setting.space();
        let points = Figures::outline(series).map(|index| series.point(space, index)).collect::<Vec<_>>();
        let pairs: Vec<_> = points.windows(2).map(|pair| (pair[0], pair[1])).collect();
        space.distances(&pairs).iter().step_by(space.parts.len()).filter(|step| step.is_finite()).sum()
    }

    /// A series around its `focus`, or around a cutoff that has some history.
    fn view(&self, series: &Series, focus: Option<i128>) -> Result<Value> {
        let (space, step) = (self.report.model.setting.space(), self.report.model.setting.step);
        let all: Vec<Cutoff> = match self.report.scores {
            Some(_) => series.cutoffs(step).collect(),
            None => vec![Cutoff { series, index: series.len() - 1 }],
        };
        let position = focus.map_or(all.len() * 2 / 5, |time| all.partition_point(|cutoff| cutoff.time() < time));
        let (centre, longest) =
            (all[position.min(all.len() - 1)], self.horizons.last().map_or(step, |last| last.0.ticks));
        let reach = (longest * if self.figures.share() < 1.0 { 4 } else { 10 }).max(100 * step);
        let span = series.times.partition_point(|&time| time < centre.time() - reach)
            ..series.times.partition_point(|&time| time <= centre.time() + reach);
        let nearby = all.iter().copied().filter(|cutoff| span.contains(&cutoff.index)).collect();
        let mut cutoffs = evenly_spaced(nearby, self.figures.affordable(CUTOFFS));
        cutoffs.push(centre);
        cutoffs.sort_by_key(|cutoff| cutoff.index);
        cutoffs.dedup_by_key(|cutoff| cutoff.index);

        let run = Run::new(self.report.model, std::slice::from_ref(series), &self.query, self.runtime);
        let mut strays = run.screened.stray_rows(series);
        strays.retain(|index| span.contains(index));
        let mut shown = evenly_spaced(span.collect(), self.figures.affordable(OBSERVATIONS));
        shown.extend(cutoffs.iter().map(|cutoff| cutoff.index).chain(evenly_spaced(strays.clone(), CUTOFFS.0)));
        shown.sort_unstable();
        shown.dedup();
        let elapsed = |time: i128| self.figures.elapsed(time - centre.time());
        let observation = |&index: &usize| {
            let values = self.figures.numbers(series.point(space, index), centre.point(space));
            json!({"time": elapsed(series.times[index]), "values": values, "stray": strays.contains(&index)})
        };
        let describe = |(cutoff, forecasts): (&Cutoff, Vec<Value>)| json!({"label": series.shown(self.clock, cutoff.time()).to_string(), "time": elapsed(cutoff.time()), "forecasts": forecasts});
        Ok(json!({
            "id": clipped(&series.id),
            "case": focus.map(|time| series.shown(self.clock, time).to_string()),
            "observations": shown.iter().map(observation).collect::<Vec<_>>(),
            "outline": self.figures.outline_of_poses(series),
            "focus": cutoffs.iter().position(|cutoff| cutoff.index == centre.index),
            "cutoffs": cutoffs.iter().zip(self.forecasts(&run, &cutoffs, &centre)?).map(describe).collect::<Vec<_>>(),
        }))
    }

    /// By cutoff, then by horizon.
    fn forecasts(&self, run: &Run, cutoffs: &[Cutoff], centre: &Cutoff) -> Result<Vec<Vec<Value>>> {
        let (space, figures, levels) = (run.model.setting.space(), self.figures, self.query.levels.len());
        let (timeline, units) = (run.model.setting.timeline(cutoffs), &figures.units);
        let wanted: Vec<Wanted> =
            self.horizons.iter().map(|own| Wanted::at(own.0.lead, (0..cutoffs.len()).collect())).collect();
        let mut described = vec![Vec::new(); cutoffs.len()];
        for ((horizon, label), forecasts) in self.horizons.iter().zip(run.forecasts(&timeline, &wanted)?) {
            let (rows, truths) = timeline.points_within(space, horizon.ticks, self.longest_gap);
            let errors = space.errors(&forecasts.points.select(&Selection::new(&rows)), &truths);
            for (row, cutoff) in cutoffs.iter().enumerate() {
                let (point, case) = (forecasts.points.row(row).collect::<Vec<_>>(), rows.binary_search(&row).ok());
                let truth = case.map(|case| truths.row(case).collect::<Vec<_>>());
                let radii = |(quantity, (_, length)): (usize, &(String, f64))| {
                    let own = &forecasts.radii[(row * units.len() + quantity) * levels..][..levels];
                    own.iter().map(|radius| rounded(radius * length)).collect::<Vec<_>>()
                };
                described[row].push(json!({
                    "horizon": label,
                    "time": figures.elapsed(cutoff.time() + horizon.ticks - centre.time()),
                    "values": figures.numbers(&point, centre.point(space)),
                    "truth": truth.as_ref().map(|truth| figures.numbers(truth, centre.point(space))),
                    "radii": units.iter().enumerate().map(radii).collect::<Vec<_>>(),
                    "errors": case.map(|case| errors.row(case).zip(units).map(|(error, unit)| rounded(error * unit.1)).collect::<Vec<_>>()),
                    "misses": truth.as_ref().map(|truth| figures.distances(&point, truth)),
                    "moves": figures.distances(cutoff.point(space), truth.as_ref().unwrap_or(&point)),
                    "note": forecasts.notes[row].text(),
                }));
            }
        }
        Ok(described)
    }
}
