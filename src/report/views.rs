//! Chooses the stretches of series ("views") that a report shows, and builds their JSON, forecasts included.
//!
//! A *cutoff* is an observation that a forecast starts from. The reader steps through a view's cutoffs, and the view
//! opens on the one at its centre.
//!
//! A *figure* is one picture in a view, such as a map. A *stray* is an outlier, and a *level* is the nominal coverage
//! of a prediction region. Times are integers, counted in *ticks*.

use super::Report;
use super::budget::{Allowance, clipped, rounded, within_budget};
use super::figures::Figures;
use crate::data::{Clock, Cutoff, Dataset, Series};
use crate::forecast::{CutoffsAtLead, Horizon, Horizons, ModelRun, Query};
use crate::util::linalg::Selection;
use crate::util::thinning::evenly_spaced;
use crate::{Result, Runtime};
use serde_json::{Value, json};
use std::ops::Range;

/// A view is thinned to about this many observations and cutoffs, and shows at most this many strays, horizons and
/// levels. A view gets less than the `usual` allowance if its points have many coordinates.
const OBSERVATIONS: Allowance = Allowance { usual: 600, fewest: 200 };
const CUTOFFS: Allowance = Allowance { usual: 40, fewest: 8 };
const MOST_STRAYS: usize = 40;
const MOST_HORIZONS: usize = 10;
const MOST_LEVELS: usize = 3;

/// A series to show.
#[derive(Clone, Copy)]
struct Subject<'a> {
    series: &'a Series,
    /// The time of the cutoff to centre on, if the view is about one particular forecast.
    focus: Option<i128>,
}

pub(super) struct Views<'a> {
    report: &'a Report<'a>,
    figures: &'a Figures<'a>,
    clock: Clock,
    /// The horizons that are shown, shortest first, each with its label.
    horizons: Vec<(Horizon, String)>,
    /// The widest gap across which a true value is interpolated.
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
        // A horizon such as one month varies in duration. `longest` lists every horizon at its greatest duration.
        let mut horizons: Vec<_> = horizons.longest.iter().copied().zip(labels).collect();
        // `evenly_spaced` always keeps the first entry. Sorting the longest horizon first ensures that it is shown.
        horizons.sort_by_key(|(horizon, _)| std::cmp::Reverse(horizon.ticks));
        let horizons = evenly_spaced(horizons, MOST_HORIZONS).into_iter().rev().collect();
        let query =
            Query { levels: report.query.levels.iter().copied().take(MOST_LEVELS).collect(), ..report.query.clone() };
        Self { report, figures, clock, horizons, longest_gap, query, runtime }
    }

    /// The most important views, as many as fit on the page.
    pub fn of(&self, data: &Dataset) -> Result<Vec<Value>> {
        let subjects = self.subjects(data);
        // A subject is a repeat if an earlier one has the same series, unless it is about a particular forecast that no
        // earlier one is about.
        let is_repeat = |index: usize| {
            let Subject { series, focus } = subjects[index];
            let mut of_same_series = subjects[..index].iter().filter(|earlier| earlier.series.id == series.id);
            of_same_series.any(|earlier| focus.is_none() || earlier.focus == focus)
        };
        let distinct = (0..subjects.len()).filter(|&index| !is_repeat(index));
        within_budget(distinct.map(|index| self.view(subjects[index])))
    }

    /// The candidates for views, in order of importance and with repeats.
    fn subjects<'d>(&self, data: &'d Dataset) -> Vec<Subject<'d>> {
        let find = |id: &str| data.series.iter().find(|series| *series.id == *id);
        let mut subjects = Vec::new();
        // `wanted` holds the ids of the series that the user asked to see.
        for id in &self.report.wanted {
            if let Some(series) = find(id) {
                subjects.push(Subject { series, focus: None });
            }
        }

        // The series that travels furthest makes the most informative first picture.
        let with_lengths = data.series.iter().map(|series| (series, self.path_length(series)));
        if let Some((series, _)) = with_lengths.max_by(|(_, a), (_, b)| a.total_cmp(b)) {
            subjects.push(Subject { series, focus: None });
        }

        // The extremes are the backtest's worst and best forecasts.
        for extreme in self.report.extremes() {
            if let Some(series) = find(&extreme.id) {
                subjects.push(Subject { series, focus: Some(extreme.cutoff) });
            }
        }
        subjects.extend(data.series.iter().map(|series| Subject { series, focus: None }));
        subjects
    }

    /// The rough length of a series' path, measured in the first manifold of the product space.
    fn path_length(&self, series: &Series) -> f64 {
        let space = self.report.model.setting.space();
        // The outline is a small, evenly spaced sample of the series.
        let points: Vec<_> = Figures::outline(series).map(|index| series.point(space, index)).collect();
        let pairs: Vec<_> = points.windows(2).map(|pair| (pair[0], pair[1])).collect();
        // `distances` has an entry for each pair and manifold, and `step_by` picks those of the first manifold.
        space.distances(&pairs).iter().step_by(space.parts.len()).filter(|step| step.is_finite()).sum()
    }

    /// The indices of the observations that are near enough to `centre` to be in its view.
    fn range_around(&self, centre: &Cutoff) -> Range<usize> {
        let step = self.report.model.setting.step;
        let longest_horizon = self.horizons.last().map_or(step, |(horizon, _)| horizon.ticks);
        // Points with many coordinates take more bytes, so their views cover less time.
        let horizons_each_way = if self.figures.has_large_points() { 4 } else { 10 };
        // Even with short horizons, a view reaches 100 of the model's time steps each way.
        let half_width = (horizons_each_way * longest_horizon).max(100 * step);

        let times = &centre.series.times;
        let start = times.partition_point(|&time| time < centre.time() - half_width);
        let end = times.partition_point(|&time| time <= centre.time() + half_width);
        start..end
    }

    fn view(&self, Subject { series, focus }: Subject) -> Result<Value> {
        let setting = &self.report.model.setting;
        let space = setting.space();
        // A backtest has forecasts all along the series, and a plain forecast starts only from the last observation.
        let all_cutoffs: Vec<Cutoff> = match self.report.scores {
            Some(_) => series.cutoffs(setting.step).collect(),
            None => vec![Cutoff { series, index: series.len() - 1 }],
        };
        let centre_index = match focus {
            Some(time) => all_cutoffs.partition_point(|cutoff| cutoff.time() < time),
            // Two fifths of the way along, a forecast has both a history and a future to compare with.
            None => all_cutoffs.len() * 2 / 5,
        };
        let centre = all_cutoffs[centre_index.min(all_cutoffs.len() - 1)];
        let range = self.range_around(&centre);
        let elapsed = |time: i128| self.figures.elapsed(time - centre.time());

        let nearby = all_cutoffs.iter().copied().filter(|cutoff| range.contains(&cutoff.index)).collect();
        let mut cutoffs = evenly_spaced(nearby, self.figures.affordable(CUTOFFS));
        cutoffs.push(centre);
        cutoffs.sort_by_key(|cutoff| cutoff.index);
        cutoffs.dedup_by_key(|cutoff| cutoff.index);

        let run = ModelRun::new(self.report.model, std::slice::from_ref(series), &self.query, self.runtime);
        let mut strays = run.screened.stray_rows(series);
        strays.retain(|index| range.contains(index));

        // The observations are thinned, but the cutoffs and some outliers ("strays") are always shown.
        let mut shown = evenly_spaced(range.collect(), self.figures.affordable(OBSERVATIONS));
        shown.extend(cutoffs.iter().map(|cutoff| cutoff.index));
        shown.extend(evenly_spaced(strays.clone(), MOST_STRAYS));
        shown.sort_unstable();
        shown.dedup();

        let mut observations = Vec::new();
        for index in shown {
            observations.push(json!({
                "time": elapsed(series.times[index]),
                "values": self.figures.numbers(series.point(space, index), centre.point(space)),
                "stray": strays.contains(&index),
            }));
        }
        let mut cutoff_entries = Vec::new();
        for (cutoff, forecasts) in cutoffs.iter().zip(self.forecasts(&run, &cutoffs, &centre)?) {
            cutoff_entries.push(json!({
                "label": series.shown(self.clock, cutoff.time()).to_string(),
                "time": elapsed(cutoff.time()),
                "forecasts": forecasts,
            }));
        }
        Ok(json!({
            "id": clipped(&series.id),
            "case": focus.map(|time| series.shown(self.clock, time).to_string()),
            "observations": observations,
            // From this sample of the series, the page infers which axis of a pose points up.
            "outline": self.figures.outline_of_poses(series),
            "focus": cutoffs.iter().position(|cutoff| cutoff.index == centre.index),
            "cutoffs": cutoff_entries,
        }))
    }

    /// The JSON of the forecasts, by cutoff and then by horizon.
    fn forecasts(&self, run: &ModelRun, cutoffs: &[Cutoff], centre: &Cutoff) -> Result<Vec<Vec<Value>>> {
        let space = run.model.setting.space();
        let figures = self.figures;
        // Landmark shapes are drawn aligned with this point.
        let reference = centre.point(space);
        let levels = self.query.levels.len();
        // For each quantity (something with an error of its own), this converts a geodesic distance to its unit.
        let unit_lengths: Vec<f64> = figures.units.iter().map(|(_, length)| *length).collect();

        let timeline = run.model.setting.timeline(cutoffs);
        // Every cutoff is forecast at every horizon. `lead` is the horizon in units of the model's step.
        let wanted: Vec<CutoffsAtLead> = self
            .horizons
            .iter()
            .map(|(horizon, _)| CutoffsAtLead::at(horizon.lead, (0..cutoffs.len()).collect()))
            .collect();

        let mut entries = vec![Vec::new(); cutoffs.len()];
        for ((horizon, label), forecasts) in self.horizons.iter().zip(run.forecasts(&timeline, &wanted)?) {
            // These are the indices of the cutoffs whose true value at this horizon is known, and those values.
            let (rows_with_truth, truths) = timeline.points_within(space, horizon.ticks, self.longest_gap);
            let all_errors = space.errors(&forecasts.points.select(&Selection::new(&rows_with_truth)), &truths);
            for (row, cutoff) in cutoffs.iter().enumerate() {
                let point: Vec<f64> = forecasts.points.row(row).collect();

                let mut radii: Vec<Vec<f64>> = Vec::new();
                for (quantity, length) in unit_lengths.iter().enumerate() {
                    let by_level = &forecasts.radii[(row * unit_lengths.len() + quantity) * levels..][..levels];
                    radii.push(by_level.iter().map(|radius| rounded(radius * length)).collect());
                }

                let mut truth: Option<Vec<f64>> = None;
                let mut errors: Option<Vec<f64>> = None;
                if let Ok(case) = rows_with_truth.binary_search(&row) {
                    truth = Some(truths.row(case).collect());
                    let in_units = all_errors.row(case).zip(&unit_lengths).map(|(error, length)| error * length);
                    errors = Some(in_units.map(rounded).collect());
                }

                entries[row].push(json!({
                    "horizon": label,
                    "time": figures.elapsed(cutoff.time() + horizon.ticks - centre.time()),
                    "values": figures.numbers(&point, reference),
                    "truth": truth.as_ref().map(|truth| figures.numbers(truth, reference)),
                    "radii": radii,
                    "errors": errors,
                    // For each figure, "misses" is the distance from the forecast to the true value. "moves" is the
                    // distance from the cutoff to the true value, or to the forecast if the true value is unknown.
                    "misses": truth.as_ref().map(|truth| figures.distances(&point, truth)),
                    "moves": figures.distances(cutoff.point(space), truth.as_ref().unwrap_or(&point)),
                    "note": forecasts.notes[row].text(),
                }));
            }
        }
        Ok(entries)
    }
}
