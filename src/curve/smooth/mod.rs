//! The `smooth` command: fits a cubic smoothing spline to each series of a dataset, to denoise, fill in or resample it.
//!
//! By default, strays are removed first. A stray is an observation that is incompatible with the motion before and
//! after it. Times are measured in ticks, the integer unit in which a dataset stores them. The space is a product of
//! manifolds, called parts, and each part gets its own spline.

mod rows;
mod summary;
mod times;

pub(crate) use summary::SmoothingSummary;

use super::weights::Weighted;
use crate::data::{Dataset, Schema, Series, Span, Table, Time};
use crate::manifold::Space;
use crate::message::{AT, STEP};
use crate::screen::Screen;
use crate::solve::Samples;
use crate::spline::{SplineOptions, Splines, check_options, spacing_at};
use crate::util::limits;
use crate::util::linalg::Panel;
use crate::util::macros::{optional_setters, setters};
use crate::{Error, Result, Runtime};
use rayon::prelude::*;
use rows::RowBuilder;
use std::ops::Range;
use std::sync::Arc;
use times::{OutputTimes, RequestedTimes};

/// By default, a gap is left empty if it is longer than this many times the usual spacing of its series.
const LONGEST_GAP_SPACINGS: f64 = 30.0;
/// The quantile of the times between observations that is taken as the usual spacing. Some devices report in closely
/// spaced pairs, which makes half the spacings tiny, so the median would not do.
const USUAL_SPACING_QUANTILE: f64 = 0.66;
/// The most series whose splines are in memory together.
const SERIES_PER_BATCH: usize = 1024;
/// The most rows in one block of output.
const BLOCK_ROWS: usize = 2048;
/// The most blocks that are computed in parallel before they are emitted.
const PARALLEL_BLOCKS: usize = 64;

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
    /// The time between output rows. A `Span` is a duration as the user typed it, such as `6h`.
    step: Option<Span>,
    /// The ids and times at which the user has asked for rows, if any.
    wanted: Option<Arc<RequestedTimes>>,
    smoothing: Option<f64>,
    longest_gap: Option<Span>,
    keep_strays: bool,
    weights: Option<String>,
    velocity: bool,
    /// The coverage of the credible band in percent, if a band is wanted.
    pub(crate) level: Option<f64>,
}

/// One series' splines, whose times count ticks from its first observation.
pub(crate) struct SmoothedSeries<'a> {
    series: &'a Series,
    splines: Splines,
    /// The indices of the observations that were removed as strays.
    pub strays: Vec<usize>,
    /// For each part of the space, the credible band's squared radius per unit of posterior variance. Empty without a
    /// level.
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
        /// The penalty on acceleration, where the unit of time is each series' median spacing; 0 interpolates. When the
        /// penalty is chosen from the data, the velocities at the ends of a gap are damped to avoid excursions. When it
        /// is given here, they are not.
        smoothing: f64,
        /// A longer gap is left empty; by default 30 times the series' usual spacing.
        longest_gap: Span,
        /// The covariate that holds each observation's weight, such as the inverse of its variance. Only ratios matter,
        /// and 0 leaves an observation out.
        weights: &str,
        /// Adds the column `<factor>_radius`, the radius of a credible band with this coverage in percent.
        level: f64,
    }

    setters! {
        /// Neither removes strays nor downweights outliers. A smoothing of 0 also keeps every observation.
        keep_strays: bool,
        /// Adds `<column>_rate` for Euclidean columns, `<factor>_speed` for other factors, and `course` on Earth. Rates
        /// and speeds are per second if the unit of the times is known, and otherwise per unit of the time column.
        velocity: bool,
    }

    /// Gives rows at these ids and times, by series and then in order of time.
    #[must_use]
    pub fn at(self, rows: impl IntoIterator<Item = (impl Into<String>, Time)>) -> Self {
        self.at_rows(rows.into_iter().map(|(id, time)| (Some(id.into()), time)))
    }

    /// Like [`at`](Self::at), but a time without an id applies to every series.
    pub(crate) fn at_rows(self, rows: impl IntoIterator<Item = (Option<String>, Time)>) -> Self {
        Self { wanted: Some(Arc::new(RequestedTimes::new(rows))), ..self }
    }

    /// One row per series and time: `id`, `time`, the values, `status`, and then any velocities and radii. The status
    /// is `gap` where some value is left empty for want of observations.
    pub fn run(&self, data: &Dataset, runtime: &Runtime) -> Result<Table> {
        let (table, summary) = self.run_with_summary(data, runtime)?;
        summary.report(self, runtime);
        Ok(table)
    }

    pub(crate) fn run_with_summary(&self, data: &Dataset, runtime: &Runtime) -> Result<(Table, SmoothingSummary)> {
        let mut table = RowBuilder::new(self, &data.schema).empty_table();
        let mut summary = SmoothingSummary::default();
        self.stream(data, runtime, &mut summary, &mut |rows| {
            table.append(rows);
            Ok(())
        })?;
        Ok((table, summary))
    }

    pub(crate) fn check(&self, schema: &Schema, runtime: &Runtime) -> Result<()> {
        check_options(self.smoothing, runtime)?;
        // Refuse a percentage that is out of range.
        self.level.map_or(Ok(()), limits::level)?;
        if self.step.is_some() && self.wanted.is_some() {
            return Err(Error::usage(format!("{STEP} and {AT} both say where the rows are; give one of them")));
        }
        // A spline on a curved part stores a basis of the tangent space at each observation, so its memory grows as the
        // square of the dimension.
        let curved_parts = schema.space.parts.iter().filter(|part| !part.is_flat());
        let largest_dimension = curved_parts.map(|part| part.tangent.len()).max().unwrap_or(0);
        limits::at_most("the dimension of a curved factor", largest_dimension, limits::SOLVED_DIMENSION)
    }

    /// Passes the rows to `emit` a block at a time. The first block is empty, so that the columns are known even if no
    /// row follows.
    pub(crate) fn stream(
        &self,
        data: &Dataset,
        runtime: &Runtime,
        summary: &mut SmoothingSummary,
        emit: &mut dyn FnMut(Table) -> Result<()>,
    ) -> Result<()> {
        let schema = data.schema.as_ref();
        self.check(schema, runtime)?;
        let row_builder = RowBuilder::new(self, schema);
        // There is a warning if a duration has a unit, although the data's times are plain numbers.
        summary.unit_warning = Span::unit_warning(self.step.iter().chain(&self.longest_gap), schema.clock);

        // A step in calendar months needs a clock on which all months are equally long, so `in_months` stretches the
        // data's times.
        let stretched = self.step.as_ref().and_then(Span::months).map(|_| data.in_months());
        let data = stretched.as_ref().unwrap_or(data);
        emit(row_builder.empty_table())?;

        for (batch, series) in data.series.chunks(SERIES_PER_BATCH).enumerate() {
            runtime.progress("smooth", (batch * SERIES_PER_BATCH) as u64, data.len() as u64)?;
            let mut wanted: Vec<(&Series, OutputTimes)> = Vec::new();
            for series in series {
                let times = OutputTimes::new(self, schema, series)?;
                // The summary notes which listed ids were found, so that it can warn about the others.
                summary.count_request(self, series);
                if times.len() > 0 {
                    wanted.push((series, times));
                }
            }
            let fit = |&(series, _): &(_, OutputTimes)| self.fit(schema, series, runtime);
            let fitted: Vec<SmoothedSeries> = runtime.install(|| wanted.par_iter().map(fit).collect())?;

            let mut blocks = Vec::new();
            for (smoothed, (_, times)) in fitted.iter().zip(&wanted) {
                summary.count(&schema.space, smoothed, runtime);
                for first in (0..times.len()).step_by(BLOCK_ROWS) {
                    blocks.push((smoothed, times, first..times.len().min(first + BLOCK_ROWS)));
                }
            }
            for blocks in blocks.chunks(PARALLEL_BLOCKS) {
                runtime.proceed()?;
                let rows = |(smoothed, times, rows): &(&SmoothedSeries, &OutputTimes, Range<usize>)| {
                    row_builder.rows(smoothed, &times.select(rows.clone()))
                };
                for table in runtime.install(|| Ok(blocks.par_iter().map(rows).collect::<Vec<_>>()))? {
                    emit(table)?;
                }
            }
        }
        Ok(())
    }

    /// Fits one series, without its strays and its observations of zero weight.
    pub(crate) fn fit<'a>(&self, schema: &Schema, series: &'a Series, runtime: &Runtime) -> Result<SmoothedSeries<'a>> {
        let space = &schema.space;
        let weighted = self.weights.as_ref().map(|column| Weighted::new(schema, series, column)).transpose()?;
        let selected = weighted.as_ref().map(|weighted| series.select(&weighted.rows));
        let with_weight = selected.as_ref().unwrap_or(series);

        // Screening is the search for strays. A smoothing of 0 asks for a curve through every observation.
        let is_screened = !self.keep_strays && self.smoothing != Some(0.0) && with_weight.len() > 0;
        let mut cleaned = None;
        let mut strays = Vec::new();
        if is_screened {
            // "In hindsight" means that the screen uses the whole series, including later observations.
            let (without_strays, found) = Screen::clean_in_hindsight(space, with_weight);
            cleaned = Some(without_strays);
            strays = found;
        }
        let kept = cleaned.as_ref().unwrap_or(with_weight);

        let mut samples = Samples::new(elapsed(series, &kept.times), kept.points.chunks_exact(space.size).collect());
        if let Some(weighted) = &weighted {
            // Screening may have removed observations, so each weight is found by its time.
            let weight_at = |time: &i128| weighted.weights[with_weight.times.partition_point(|earlier| earlier < time)];
            samples.weights = kept.times.iter().map(weight_at).collect();
            // The strays were numbered among the observations of positive weight. `weighted.rows` holds the indices of
            // those observations in the whole series.
            for row in &mut strays {
                *row = weighted.rows[*row];
            }
        }

        let longest_gap = match &self.longest_gap {
            Some(span) => span.ticks_on(schema.clock)? as f64,
            None => LONGEST_GAP_SPACINGS * spacing_at(&samples.times, USUAL_SPACING_QUANTILE),
        };
        let options = SplineOptions {
            penalty: self.smoothing,
            longest_gap,
            is_robust: !self.keep_strays,
            keeps_posterior: self.level.is_some(),
        };
        let splines = Splines::fit(space, &samples, options, runtime)?;
        let band = self.level.map(|level| splines.band(level)).unwrap_or_default();
        Ok(SmoothedSeries { series, splines, strays, band })
    }
}

/// The ticks from the series' first observation to each of `times`, which is how its splines count time.
fn elapsed(series: &Series, times: &[i128]) -> Vec<f64> {
    times.iter().map(|time| (time - series.times[0]) as f64).collect()
}

impl SmoothedSeries<'_> {
    /// The points at `times`, one after another.
    pub fn at(&self, times: &[i128]) -> Vec<f64> {
        self.splines.at(&elapsed(self.series, times))
    }

    /// The credible band's radius, with a row for each of `times` and a column for each quantity, in that quantity's
    /// unit. A quantity is one part, or several rotations whose radii are averaged. There are no columns if no level
    /// was set.
    pub fn radii(&self, space: &Space, times: &[i128]) -> Panel {
        self.radii_at_elapsed(space, &elapsed(self.series, times))
    }

    fn radii_at_elapsed(&self, space: &Space, elapsed: &[f64]) -> Panel {
        if self.band.is_empty() {
            return Panel::zeros(0, elapsed.len());
        }
        let variances = self.splines.variances(elapsed);
        // `unit_length` converts a geodesic distance to the part's unit, such as radians to kilometres.
        let radius =
            |row: usize, part: usize| (variances[part][row] * self.band[part]).sqrt() * space.parts[part].unit_length;
        // `from_fn` takes the number of columns first. `pooled` averages the parts of each quantity.
        space.pooled(Panel::from_fn(space.parts.len(), elapsed.len(), radius))
    }
}
