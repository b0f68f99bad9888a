//! A page of series beside their splines.

use super::figures::Figures;
use super::page::Page;
use super::{clipped, require_series, rounded, sampled, within_budget};
use crate::data::{Dataset, Schema, Series};
use crate::util::thinning::evenly_spaced;
use crate::{Result, Runtime, Smooth};
use serde_json::{Value, json};

/// Consecutive observations in a view, since thinning would hide their noise, and the fewest for a large space.
const OBSERVATIONS: (usize, usize) = (400, 100);
const MOMENTS: usize = 20;

pub(crate) struct SmoothingReport<'a> {
    pub smooth: &'a Smooth,
    /// The series that are shown first.
    pub wanted: &'a [String],
}

impl SmoothingReport<'_> {
    /// Drops the series that the page will not show.
    pub fn keep(&self, data: Dataset) -> Dataset {
        sampled(data, |id| self.wanted.iter().any(|wanted| wanted == id))
    }

    pub fn html(&self, data: &Dataset, runtime: &Runtime) -> Result<String> {
        self.smooth.check(&data.schema, runtime)?;
        require_series(data, self.wanted)?;
        let (schema, mut chosen) = (&*data.schema, Vec::from_iter(&data.series));
        let rank = |series: &Series| self.wanted.iter().position(|id| **id == *series.id).unwrap_or(usize::MAX);
        chosen.sort_by_key(|series| (rank(series), std::cmp::Reverse(series.len())));
        let span = chosen.first().map_or(0, |first| first.times[first.len().min(OBSERVATIONS.0) - 1] - first.times[0]);
        let units = schema.space.quantities().map(|own| (own.first.unit.clone(), own.first.unit_length)).collect();
        let figures = Figures::new(&schema.space, units, schema.clock, span / 4);
        let views = runtime
            .install(|| within_budget(chosen.iter().map(|series| self.view(schema, series, &figures, runtime))))?;
        let page = Page { title: "Smoothing", summary: clipped(&schema.space.briefly()), ..Page::default() };
        page.html(&json!({"isSmoothing": true, "levels": Vec::from_iter(self.smooth.level), "layout": figures.layout(), "views": views}))
    }

    /// The stretch around the first stray, or else the middle one.
    fn view(&self, schema: &Schema, series: &Series, figures: &Figures, runtime: &Runtime) -> Result<Value> {
        let (space, smoothed) = (&schema.space, self.smooth.fit(schema, series, runtime)?);
        let count = figures.affordable(OBSERVATIONS).min(series.len());
        let centre = smoothed.strays.first().copied().unwrap_or(series.len() / 2);
        let first = centre.saturating_sub(count / 2).min(series.len() - count);
        let (shown, times) = (first..first + count, &series.times[first..first + count]);
        let (reference, elapsed) = (series.point(space, first), |time: i128| figures.elapsed(time - times[0]));

        // Between few observations the curve needs more points, to look like one.
        let pieces = (OBSERVATIONS.0 / count).clamp(2, 8) as i128;
        let between =
            times.windows(2).flat_map(|pair| (0..pieces).map(move |k| pair[0] + (pair[1] - pair[0]) * k / pieces));
        let dense: Vec<i128> = between.chain([times[count - 1]]).collect();
        let points = smoothed.at(&dense);
        let radii = smoothed.radii(space, &dense);
        let on_curve = |(row, point): (usize, &[f64])| {
            let mut entry = json!({"time": elapsed(dense[row]), "values": figures.numbers(point, reference)});
            if radii.width() > 0 {
                entry["radii"] = radii.row(row).map(|radius| json!([rounded(radius)])).collect();
            }
            entry
        };
        let observation = |index: usize| {
            let values = figures.numbers(series.point(space, index), reference);
            json!({"time": elapsed(series.times[index]), "values": values, "stray": smoothed.strays.binary_search(&index).is_ok()})
        };
        let moment = |index: usize| {
            let (time, point) =
                (series.times[index], &points[(index - first) * pieces as usize * space.size..][..space.size]);
            let moves = figures.distances(series.point(space, index), point);
            json!({"label": series.shown(schema.clock, time).to_string(), "time": elapsed(time), "forecasts": [], "moves": moves})
        };
        let moments: Vec<Value> = evenly_spaced(shown.clone().collect(), MOMENTS).into_iter().map(moment).collect();
        Ok(json!({
            "id": clipped(&series.id),
            "extent": (count < series.len()).then(|| format!("observations {} to {} of {}", first + 1, first + count, series.len())),
            "start": series.shown(schema.clock, times[0]).to_string(),
            "outline": figures.outline_of_poses(series),
            "observations": shown.map(observation).collect::<Vec<_>>(),
            "curve": points.chunks_exact(space.size).enumerate().map(on_curve).collect::<Vec<_>>(),
            "focus": moments.len() / 2,
            "cutoffs": moments,
        }))
    }
}
