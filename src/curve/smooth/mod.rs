//! Splines through whole series, as rows: denoised, filled in and resampled.

mod rows;
mod summary;
mod times;

pub(crate) use summary::Summary;

use super::weights::Weighted;
use crate::data::{Dataset, Schema, Series, Span, Table, Time};
use crate::screen::Screen;
use crate::solve::Samples;
use crate::spline::{Options, Splines, check_options, spacing_at};
use crate::util::limits;
use crate::util::names::{optional_setters, setters};
use crate::{Error, Result, Runtime};
use rayon::prelude::*;
use rows::Layout;
use std::ops::Range;
use std::sync::Arc;
use times::{Grid, WantedTimes};

/// By default a gap is left empty beyond this many of its series' usual spacings.
const LONGEST_GAP_SPACINGS: f64 = 30.0;
/// The share of spacings up to the usual one. It is over half, since some devices report in pairs.
const USUAL: f64 = 0.66;
const SERIES_AT_ONCE: usize = 1024;
/// The most rows in a block, and the blocks that are made together.
const BLOCK: usize = 2048;
const BLOCKS_AT_ONCE: usize = 64;

/// Puts a smoothing [`Spline`](crate::curve::Spline) through each series.
///
/// ```
/// use georidge::{Runtime, Smooth, storms};
///
/// let smooth = Smooth::new().step("1h".parse()?).velocity(true);
/// let hourly = smooth.run(&storms::atlantic(2021..=2021)?, &Runtime::new())?;
/// assert_eq!(hourly.text(1, "status"), Some("converged"));
/// assert!(hourly.number(1, "earth_speed") < Some(0.03));
/// # Ok::<(), georidge::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
pub struct Smooth {
    step: Option<Span>,
    wanted: Option<Arc<WantedTimes>>,
    smoothing: Option<f64>,
    longest_gap: Option<Span>,
    keep_strays: bool,
    weights: Option<String>,
    velocity: bool,
    pub(crate) level: Option<f64>,
}

/// One series' splines, whose times count ticks from its first observation.
pub(crate) struct Smoothed<'a> {
    series: &'a Series,
    splines: Splines,
    pub strays: Vec<usize>,
    /// Per part, the squared radius of the band where the posterior's variance is 1; none without a level.
    band: Vec<f64>,
}

impl Smooth {
    /// At the observed times, with each series' smoothing chosen from its own data.
    pub fn new() -> Self {
        Self::default()
    }

    optional_setters! {
        /// Gives a row every step, from each series' first time to its last.
        step: Span,
        /// The penalty on acceleration, with time in each series' median spacing; 0 interpolates. With it, the
        /// velocities at a gap's ends are not damped.
        smoothing: f64,
        /// A longer gap is left empty; by default 30 times the series' usual spacing.
        longest_gap: Span,
        /// The covariate that holds each observation's weight, such as the inverse of its variance. Only ratios matter,
        /// and 0 leaves an observation out.
        weights: &str,
        /// Adds `<factor>_radius`, which holds the true curve this often, in percent.
        level: f64,
    }

    setters! {
        /// Uses every observation in full, even one that the motion before and after it rules out. A
        /// smoothing of 0 does so too.
        keep_strays: bool,
        /// Adds `<column>_rate` for Euclidean columns, `<factor>_speed` for other factors, and `course` on Earth. They
        /// count per second if the clock has a unit, and otherwise per unit of the times.
        velocity: bool,
    }

    /// Gives rows at these ids and times, by series and then in order of time.
    #[must_use]
    pub fn at(self, rows: impl IntoIterator<Item = (impl Into<String>, Time)>) -> Self {
        self.at_rows(rows.into_iter().map(|(id, time)| (Some(id.into()), time)))
    }

    /// A time without an id is for every series.
    pub(crate) fn at_rows(self, rows: impl IntoIterator<Item = (Option<String>, Time)>) -> Self {
        Self { wanted: Some(Arc::new(WantedTimes::new(rows))), ..self }
    }

    /// One row per series and time: `id`, `time`, the values, `status`, and then any velocities and radii. The status
    /// is `gap` where some value is left empty for want of observations.
    pub fn run(&self, data: &Dataset, runtime: &Runtime) -> Result<Table> {
        let (table, summary) = self.run_with_summary(data, runtime)?;
        summary.report(self, runtime);
        Ok(table)
    }

    pub(crate) fn run_with_summary(&self, data: &Dataset, runtime: &Runtime) -> Result<(Table, Summary)> {
        let mut table = Layout::new(self, &data.schema).empty_table();
        let mut summary = Summary::default();
        self.stream(data, runtime, &mut summary, &mut |rows| {
            table.append(rows);
            Ok(())
        })?;
        Ok((table, summary))
    }

    pub(crate) fn check(&self, schema: &Schema, runtime: &Runtime) -> Result<()> {
        check_options(self.smoothing, runtime)?;
        self.level.map_or(Ok(()), limits::level)?;
        if self.step.is_some() && self.wanted.is_some() {
            return Err(Error::usage("--step and --at both say where the rows are; give one of them"));
        }
        let curved = schema.space.parts.iter().filter(|part| !part.is_flat()).map(|part| part.tangent.len()).max();
        limits::at_most("the dimension of a curved factor", curved.unwrap_or(0), limits::SOLVED_DIMENSION)
    }

    /// Hands the rows to `emit` a block at a time, and at least once.
    pub(crate) fn stream(
        &self,
        data: &Dataset,
        runtime: &Runtime,
        summary: &mut Summary,
        emit: &mut dyn FnMut(Table) -> Result<()>,
    ) -> Result<()> {
        let schema = data.schema.as_ref();
        self.check(schema, runtime)?;
        let layout = Layout::new(self, schema);
        summary.doubt = Span::doubt(self.step.iter().chain(&self.longest_gap), schema.clock);
        let stretched = self.step.as_ref().and_then(Span::months).map(|_| data.in_months());
        let data = stretched.as_ref().unwrap_or(data);
        emit(layout.empty_table())?;

        for (batch, series) in data.series.chunks(SERIES_AT_ONCE).enumerate() {
            runtime.progress("smooth", (batch * SERIES_AT_ONCE) as u64, data.len() as u64)?;
            let mut wanted: Vec<(&Series, Grid)> = Vec::new();
            for series in series {
                let grid = Grid::new(self, schema, series)?;
                summary.count_request(self, series);
                if grid.len() > 0 {
                    wanted.push((series, grid));
                }
            }
            let fit = |&(series, _): &(_, Grid)| self.fit(schema, series, runtime);
            let all: Vec<Smoothed> = runtime.install(|| wanted.par_iter().map(fit).collect())?;

            let mut blocks = Vec::new();
            for (smoothed, (_, grid)) in all.iter().zip(&wanted) {
                summary.count(&schema.space, smoothed, runtime);
                for first in (0..grid.len()).step_by(BLOCK) {
                    blocks.push((smoothed, grid, first..grid.len().min(first + BLOCK)));
                }
            }
            for blocks in blocks.chunks(BLOCKS_AT_ONCE) {
                runtime.proceed()?;
                let rows = |(smoothed, grid, rows): &(&Smoothed, &Grid, Range<usize>)| {
                    layout.rows(smoothed, &grid.times(rows.clone()))
                };
                for table in runtime.install(|| Ok(blocks.par_iter().map(rows).collect::<Vec<_>>()))? {
                    emit(table)?;
                }
            }
        }
        Ok(())
    }

    pub(crate) fn fit<'a>(&self, schema: &Schema, series: &'a Series, runtime: &Runtime) -> Result<Smoothed<'a>> {
        let space = &schema.space;
        let weighted = self.weights.as_ref().map(|column| Weighted::new(schema, series, column)).transpose()?;
        let selected = weighted.as_ref().map(|weighted| series.select(&weighted.rows));
        let counted = selected.as_ref().unwrap_or(series);

        let is_screened = !self.keep_strays && self.smoothing != Some(0.0) && counted.len() > 0;
        let (cleaned, strays) = is_screened.then(|| Screen::clean_in_hindsight(space, counted)).unzip();
        let mut strays = strays.unwrap_or_default();
        let kept = cleaned.as_ref().unwrap_or(counted);
        let mut samples = Samples::new(
            kept.times.iter().map(|time| (time - series.times[0]) as f64).collect(),
            kept.points.chunks_exact(space.size).collect(),
        );
        if let Some(weighted) = &weighted {
            let weight_at = |time: &i128| weighted.weights[counted.times.partition_point(|earlier| earlier < time)];
            samples.weights = kept.times.iter().map(weight_at).collect();
            strays.iter_mut().for_each(|row| *row = weighted.rows[*row]);
        }

        let longest_gap = match &self.longest_gap {
            Some(span) => span.ticks_on(schema.clock)? as f64,
            None => LONGEST_GAP_SPACINGS * spacing_at(&samples.times, USUAL),
        };
        let options = Options {
            penalty: self.smoothing,
            longest_gap,
            is_robust: !self.keep_strays,
            keeps_posterior: self.level.is_some(),
        };
        let splines = Splines::fit(space, &samples, options, runtime)?;
        let band = self.level.map(|level| splines.band(level)).unwrap_or_default();
        Ok(Smoothed { series, splines, strays, band })
    }
}

impl Smoothed<'_> {
    fn elapsed(&self, times: &[i128]) -> Vec<f64> {
        times.iter().map(|time| (time - self.series.times[0]) as f64).collect()
    }

    /// The points at some times, one after another.
    pub fn at(&self, times: &[i128]) -> Vec<f64> {
        self.splines.at(&self.elapsed(times))
    }
}
