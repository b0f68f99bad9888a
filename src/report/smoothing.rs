//! The HTML report on a smoothing: the observations of each series beside its smoothing spline.
//!
//! A *view* is the JSON for a stretch of one series, which the page's scripts draw. A *figure* is one picture in a
//! view.

use super::budget::{Allowance, clipped, rounded, sampled, within_budget};
use super::figures::Figures;
use super::page::Page;
use super::require_series;
use crate::data::{Dataset, Schema, Series};
use crate::util::thinning::evenly_spaced;
use crate::{Result, Runtime, Smooth};
use serde_json::{Value, json};

/// The number of observations in a view. They are consecutive, since thinning would hide their noise. A view has fewer
/// than `usual` if its points have many coordinates.
const OBSERVATIONS: Allowance = Allowance { usual: 400, fewest: 100 };
/// The reader can select one of at most this many times in a view, to see the residual there.
const SELECTABLE_TIMES: usize = 20;

pub(crate) struct SmoothingReport<'a> {
    pub smooth: &'a Smooth,
    /// The series that are shown first.
    pub wanted: &'a [String],
}

impl SmoothingReport<'_> {
    /// Drops the series that the page will not show. It keeps the wanted ones and a sample of the others.
    pub fn keep(&self, data: Dataset) -> Dataset {
        sampled(data, |id| self.wanted.iter().any(|wanted| wanted == id))
    }

    pub fn html(&self, data: &Dataset, runtime: &Runtime) -> Result<String> {
        self.smooth.check(&data.schema, runtime)?;
        require_series(data, self.wanted)?;
        let schema = &*data.schema;

        // The wanted series come first, and then the longest.
        let wanted_rank = |series: &Series| self.wanted.iter().position(|id| **id == *series.id).unwrap_or(usize::MAX);
        let mut ordered: Vec<&Series> = data.series.iter().collect();
        ordered.sort_by_key(|series| (wanted_rank(series), std::cmp::Reverse(series.len())));

        // The unit of the time axes is chosen to suit a quarter of the first view's duration.
        let duration = match ordered.first() {
            Some(series) => series.times[series.len().min(OBSERVATIONS.usual) - 1] - series.times[0],
            None => 0,
        };
        // A quantity is one or more manifolds that share an error, and has the unit of the `first`. `unit_length`
        // converts a geodesic distance to that unit.
        let parts = schema.space.quantities().map(|quantity| quantity.first);
        let units = parts.map(|part| (part.unit.clone(), part.unit_length)).collect();
        let figures = Figures::new(&schema.space, units, schema.clock, duration / 4);
        let views = runtime
            .install(|| within_budget(ordered.iter().map(|series| self.view(schema, series, &figures, runtime))))?;

        let page = Page { title: "Smoothing", summary: clipped(&schema.space.briefly()), ..Page::default() };
        page.html(&json!({
            "isSmoothing": true,
            "levels": self.smooth.level.as_slice(),
            "layout": figures.layout(),
            "views": views,
        }))
    }

    /// The view around the series' first outlier ("stray"), or around its middle if it has none.
    fn view(&self, schema: &Schema, series: &Series, figures: &Figures, runtime: &Runtime) -> Result<Value> {
        let space = &schema.space;
        let spline = self.smooth.fit(schema, series, runtime)?;

        let count = figures.affordable(OBSERVATIONS).min(series.len());
        let centre = spline.strays.first().copied().unwrap_or(series.len() / 2);
        let first = centre.saturating_sub(count / 2).min(series.len() - count);
        let shown = first..first + count;
        let times = &series.times[shown.clone()];
        // Landmark shapes are drawn aligned with this point.
        let reference = series.point(space, first);
        let elapsed = |time: i128| figures.elapsed(time - times[0]);

        let mut observations = Vec::new();
        for index in shown.clone() {
            observations.push(json!({
                "time": elapsed(series.times[index]),
                "values": figures.numbers(series.point(space, index), reference),
                "stray": spline.strays.binary_search(&index).is_ok(),
            }));
        }

        // With few observations, the spline needs more points between them to look smooth.
        let subdivisions = (OBSERVATIONS.usual / count).clamp(2, 8);
        let curve_times = subdivided(times, subdivisions as i128);
        let points = spline.at(&curve_times);
        let radii = spline.radii(space, &curve_times);
        let mut curve = Vec::new();
        for (row, point) in points.chunks_exact(space.size).enumerate() {
            let mut entry = json!({"time": elapsed(curve_times[row]), "values": figures.numbers(point, reference)});
            // `radii` has a column per quantity if a credible band was asked for, and none otherwise. The page expects
            // a radius for each coverage level, so the single radius is wrapped in a list.
            if radii.width() > 0 {
                entry["radii"] = radii.row(row).map(|radius| json!([rounded(radius)])).collect();
            }
            curve.push(entry);
        }

        // The page's scripts also draw forecasts, and the JSON keys are named for that use. Each selectable time is
        // listed under "cutoffs" (the starting times of forecasts), and the length of its residual under "moves".
        let mut selectable = Vec::new();
        for index in evenly_spaced(shown.collect(), SELECTABLE_TIMES) {
            let time = series.times[index];
            let curve_row = (index - first) * subdivisions;
            let smoothed = &points[curve_row * space.size..][..space.size];
            selectable.push(json!({
                "label": series.shown(schema.clock, time).to_string(),
                "time": elapsed(time),
                "forecasts": [],
                "moves": figures.distances(series.point(space, index), smoothed),
            }));
        }

        let is_partial = count < series.len();
        let extent = is_partial.then(|| format!("observations {} to {} of {}", first + 1, first + count, series.len()));
        Ok(json!({
            "id": clipped(&series.id),
            "extent": extent,
            "start": series.shown(schema.clock, times[0]).to_string(),
            // This is a sample of the whole series, from which the page infers which axis of a pose points up.
            "outline": figures.outline_of_poses(series),
            "observations": observations,
            "curve": curve,
            // The index of the time that is selected when the view opens.
            "focus": selectable.len() / 2,
            "cutoffs": selectable,
        }))
    }
}

/// The times, with each interval between them cut into `pieces` equal pieces.
fn subdivided(times: &[i128], pieces: i128) -> Vec<i128> {
    let mut all = Vec::new();
    for pair in times.windows(2) {
        all.extend((0..pieces).map(|k| pair[0] + (pair[1] - pair[0]) * k / pieces));
    }
    all.push(times[times.len() - 1]);
    all
}
