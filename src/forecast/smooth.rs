//! Splines through whole series, as rows: denoised, filled in and resampled.

use crate::data::{Dataset, Schema, Series, Span, Table, Value};
use crate::error::quoted;
use crate::screen::{Screen, StrayTally};
use crate::solve::fits::Samples;
use crate::spline::{Options, Splines, check_options, spacing_at};
use crate::{Error, Result, Runtime, Status, limits};
use rayon::prelude::*;
use std::ops::Range;

/// By default a gap is left empty beyond so many of its series' usual spacings.
const LONGEST_GAP_SPACINGS: f64 = 30.0;
/// The share of spacings up to the usual one. It is over half, since some devices report in pairs.
const USUAL: f64 = 0.66;
const SERIES_AT_ONCE: usize = 1024;
/// Rows are made in blocks of at most this size, and so many blocks together.
const BLOCK: usize = 2048;
const BLOCKS_AT_ONCE: usize = 64;
/// More rows than this for one series come from a mistaken step.
const MOST_ROWS: i128 = 1_000_000_000;

/// Puts a smoothing [`Spline`](crate::curve::Spline) through each series.
///
/// ```
/// use georidge::{Runtime, Smooth, storms};
///
/// let hourly = Smooth::new().step("1h".parse()?).run(&storms::atlantic(2021..=2021)?, &Runtime::new())?;
/// assert_eq!(hourly.text(1, "status"), Some("converged"));
/// # Ok::<(), georidge::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
pub struct Smooth {
    step: Option<Span>,
    smoothing: Option<f64>,
    longest_gap: Option<Span>,
    keep_strays: bool,
}

/// What was left out, for one warning each over all batches.
#[derive(Default)]
pub(crate) struct Omissions {
    strays: StrayTally,
    outliers: usize,
    gaps: usize,
    doubt: Option<String>,
}

/// One series' splines, whose times count ticks from its first observation.
pub(crate) struct Smoothed<'a> {
    series: &'a Series,
    splines: Splines,
    pub strays: Vec<usize>,
}

impl Smooth {
    /// At the observed times, with each series' smoothing chosen from its own data.
    pub fn new() -> Self {
        Self::default()
    }

    /// Gives a row every step, from each series' first time to its last.
    #[must_use]
    pub fn step(self, step: Span) -> Self {
        Self { step: Some(step), ..self }
    }

    /// The penalty on acceleration, with time in each series' median spacing; 0 interpolates.
    #[must_use]
    pub fn smoothing(self, smoothing: f64) -> Self {
        Self { smoothing: Some(smoothing), ..self }
    }

    /// A longer gap is left empty; by default 30 times the series' usual spacing.
    #[must_use]
    pub fn longest_gap(self, longest_gap: Span) -> Self {
        Self { longest_gap: Some(longest_gap), ..self }
    }

    /// Uses every observation in full, even one that the motion before and after it rules out. A
    /// smoothing of 0 does so too.
    #[must_use]
    pub fn keep_strays(self, keep_strays: bool) -> Self {
        Self { keep_strays, ..self }
    }

    /// One row per series and time: `id`, `time`, the values and `status`. That is `gap` where
    /// some value is left empty for want of observations.
    pub fn run(&self, data: &Dataset, runtime: &Runtime) -> Result<Table> {
        let (mut table, mut omissions) = (empty_table(&data.schema), Omissions::default());
        self.stream(data, runtime, &mut omissions, &mut |rows| {
            table.append(rows);
            Ok(())
        })?;
        omissions.warn(runtime);
        Ok(table)
    }

    /// Hands the rows to `emit` a block at a time.
    pub(crate) fn stream(
        &self,
        data: &Dataset,
        runtime: &Runtime,
        omissions: &mut Omissions,
        emit: &mut dyn FnMut(Table) -> Result<()>,
    ) -> Result<()> {
        check_options(self.smoothing, runtime)?;
        let schema = data.schema.as_ref();
        let curved = schema.space.parts.iter().filter(|part| !part.is_flat()).map(|part| part.tangent.len()).max();
        limits::at_most("the dimension of a curved factor", curved.unwrap_or(0), limits::SOLVED_DIMENSION)?;
        let step = ticks_of(&self.step, schema)?;
        omissions.doubt = Span::doubt(self.step.iter().chain(&self.longest_gap), schema.clock);
        let stretched = self.step.as_ref().and_then(Span::months).map(|_| data.in_months());
        let data = stretched.as_ref().unwrap_or(data);
        for (batch, series) in data.series.chunks(SERIES_AT_ONCE).enumerate() {
            runtime.progress("smooth", (batch * SERIES_AT_ONCE) as u64, data.len() as u64)?;
            let all: Vec<Smoothed> =
                runtime.install(|| series.par_iter().map(|series| self.fit(schema, series, runtime)).collect())?;
            let mut blocks = Vec::new();
            for smoothed in &all {
                omissions.count(smoothed, runtime);
                let rows = smoothed.row_count(step)?;
                blocks.extend((0..rows).step_by(BLOCK).map(|first| (smoothed, first..rows.min(first + BLOCK))));
            }
            for blocks in blocks.chunks(BLOCKS_AT_ONCE) {
                runtime.proceed()?;
                let rows = |(smoothed, rows): &(&Smoothed, Range<usize>)| smoothed.rows(schema, step, rows.clone());
                runtime
                    .install(|| Ok(blocks.par_iter().map(rows).collect::<Vec<_>>()))?
                    .into_iter()
                    .try_for_each(&mut *emit)?;
            }
        }
        Ok(())
    }

    pub(crate) fn fit<'a>(&self, schema: &Schema, series: &'a Series, runtime: &Runtime) -> Result<Smoothed<'a>> {
        let (space, longest_gap) = (&schema.space, ticks_of(&self.longest_gap, schema)?);
        let is_screened = !self.keep_strays && self.smoothing != Some(0.0);
        let (cleaned, strays) = is_screened.then(|| Screen::clean_in_hindsight(space, series)).unzip();
        let (kept, strays) = (cleaned.as_ref().unwrap_or(series), strays.unwrap_or_default());
        let samples = Samples::new(
            kept.times.iter().map(|time| (time - series.times[0]) as f64).collect(),
            kept.points.chunks_exact(space.size).collect(),
        );
        let longest_gap =
            longest_gap.map_or_else(|| LONGEST_GAP_SPACINGS * spacing_at(&samples.times, USUAL), |ticks| ticks as f64);
        let options = Options { penalty: self.smoothing, longest_gap, is_robust: !self.keep_strays };
        Ok(Smoothed { series, splines: Splines::fit(space, &samples, options, runtime)?, strays })
    }
}

fn ticks_of(span: &Option<Span>, schema: &Schema) -> Result<Option<i128>> {
    span.as_ref().map(|span| span.ticks_on(schema.clock)).transpose()
}

fn empty_table(schema: &Schema) -> Table {
    Table::new(schema.key_columns().into_iter().chain(schema.result_columns()).collect())
}

impl Smoothed<'_> {
    /// The points at some times, one after another.
    pub fn at(&self, times: &[i128]) -> Vec<f64> {
        self.splines.at(&times.iter().map(|time| (time - self.series.times[0]) as f64).collect::<Vec<_>>())
    }

    fn row_count(&self, step: Option<i128>) -> Result<usize> {
        let (times, Some(step)) = (&self.series.times, step) else { return Ok(self.series.len()) };
        match (times[times.len() - 1] - times[0]) / step + 1 {
            rows @ ..=MOST_ROWS => Ok(rows as usize),
            rows => Err(Error::usage(format!(
                "the step would give {} {rows} rows; choose a longer one",
                quoted(&self.series.id)
            ))),
        }
    }

    fn rows(&self, schema: &Schema, step: Option<i128>, rows: Range<usize>) -> Table {
        let (space, series, status) = (&schema.space, self.series, self.splines.status());
        let times: Vec<i128> = rows
            .map(|row| step.map_or_else(|| series.times[row], |step| series.times[0] + row as i128 * step))
            .collect();
        let points = self.at(&times);
        let (mut table, whole, gap) = (empty_table(schema), Value::from(status.name()), Value::from("gap"));
        for (&time, point) in times.iter().zip(points.chunks_exact(space.size)) {
            let is_gap = status != Status::Failed && point.iter().any(|x| x.is_nan());
            let lead = [Value::Text(series.id.clone()), Value::Time(series.shown(schema.clock, time))];
            let values = space.shown(point).into_iter().map(Value::from);
            table.push(lead.into_iter().chain(values).chain([if is_gap { &gap } else { &whole }.clone()]));
        }
        table
    }
}

impl Omissions {
    fn count(&mut self, smoothed: &Smoothed, runtime: &Runtime) {
        let Smoothed { series, splines, strays } = smoothed;
        self.strays.add(series, strays);
        self.outliers += splines.outliers();
        self.gaps += splines.gaps();
        let complaint = match splines.status() {
            Status::Converged => return,
            Status::IterationLimit => "has not converged; less --smoothing may help",
            Status::Failed => "failed: it left the range of valid, finite points",
        };
        runtime.warn(format!("the spline of {} {complaint}", quoted(&series.id)));
    }

    pub fn warn(&self, runtime: &Runtime) {
        self.doubt.iter().for_each(|doubt| runtime.warn(doubt));
        if let count @ 1.. = self.strays.rows {
            runtime.warn(format!("strays left out: {count} ({}); --keep-strays uses them", self.strays.places()));
        }
        if self.outliers > 0 {
            runtime.warn(format!("lone outliers given little weight: {}; --keep-strays gives them all", self.outliers));
        }
        if self.gaps > 0 {
            runtime.warn(format!("long gaps left empty: {}; --longest-gap says how long a gap is bridged", self.gaps));
        }
    }
}
