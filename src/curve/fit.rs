//! The `fit` command: fits a least-squares Bézier curve to each series of a dataset, and tabulates the fits with their
//! R².
//!
//! The space is a product of manifolds called parts, such as a position or a wind speed. Each part is fitted separately
//! and gets its own row, which names it in the column `factor`.

use super::weights::Weighted;
use crate::curve_fitting::Fits;
use crate::data::{Column, Dataset, Schema, Series, Table, Value};
use crate::error::quoted;
use crate::prior::trajectory::{on_unit_clock, whole};
use crate::solve::{Outcome, Samples, SolverOptions, solver_setters};
use crate::util::limits;
use crate::util::macros::{optional_setters, setters};
use crate::{Result, Runtime};

/// The number of series that are solved together. A batch this large fills a GPU. On a CPU, it holds enough slowly
/// converging fits to keep the SIMD lanes busy.
const SERIES_PER_BATCH: usize = 4096;

/// Fits a Bézier curve to each series, with the series' times rescaled to run from 0 to 1, and reports R².
///
/// ```
/// use georidge::{Fit, Runtime, storms};
///
/// let fits = Fit::new().control_points(6).run(&storms::atlantic(2021..=2021)?, &Runtime::new())?;
/// assert!(fits.number(0, "r2") > Some(0.9));
/// # Ok::<(), georidge::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Fit {
    control_points: usize,
    weights: Option<String>,
    solver_options: SolverOptions,
}

impl Default for Fit {
    fn default() -> Self {
        Self::new()
    }
}

impl Fit {
    /// Six control points, as in Nava-Yazdani (arXiv:2411.18339).
    pub fn new() -> Self {
        Self { control_points: 6, weights: None, solver_options: SolverOptions::default() }
    }

    setters! {
        /// The number of control points. A series with fewer observations gets one per observation.
        control_points: usize,
    }

    optional_setters! {
        /// The covariate that holds each observation's weight, such as the inverse of its variance. Only ratios matter,
        /// and 0 leaves an observation out.
        weights: &str,
    }

    // Adds the setters for `solver_options`.
    solver_setters!();

    /// One row per series and factor: `id`, `factor`, `observations`, `r2`, `status`,
    /// `control_points`, `iterations` and `gradient_norm`. A series that never moves has R² = 1.
    pub fn run(&self, data: &Dataset, runtime: &Runtime) -> Result<Table> {
        self.solver_options.check()?;
        let space = &data.schema.space;
        // Refuse a number of control points that is 0, or too large for some part.
        space.parts.iter().try_for_each(|part| limits::curve(self.control_points, part.tangent.len()))?;
        let mut table = empty_table();
        for (batch, series) in data.series.chunks(SERIES_PER_BATCH).enumerate() {
            runtime.progress("fit", (batch * SERIES_PER_BATCH) as u64, data.len() as u64)?;
            table.append(runtime.install(|| self.rows(&data.schema, series, runtime))?);
        }
        Ok(table)
    }

    /// The observations of positive weight, with their times rescaled to run from 0 to 1.
    fn samples<'a>(&self, schema: &Schema, series: &'a Series) -> Result<Samples<'a>> {
        // `whole` takes every observation and `on_unit_clock` only the listed ones. Both rescale the times.
        let Some(column) = &self.weights else {
            let max_observations = usize::MAX;
            return Ok(whole(&schema.space, series, max_observations));
        };
        // These `rows` are the indices of the observations of positive weight, not rows of the output.
        let Weighted { rows, weights } = Weighted::new(schema, series, column)?;
        Ok(Samples { weights, ..on_unit_clock(&schema.space, series, &rows) })
    }

    /// Fits one batch of series, and returns its rows of the output.
    fn rows(&self, schema: &Schema, series: &[Series], runtime: &Runtime) -> Result<Table> {
        let space = &schema.space;
        let samples: Vec<Samples> = series.iter().map(|series| self.samples(schema, series)).collect::<Result<_>>()?;
        let fits = Fits::new(space, &samples, self.control_points, &self.solver_options, runtime)?;
        let mut samples_by_part = Vec::new();
        let mut r_squared_by_part = Vec::new();
        for (index, part) in space.parts.iter().enumerate() {
            // `of_part` keeps only this part's coordinates, and only the observations in which it is not missing.
            let of_part: Vec<Samples> = samples.iter().map(|samples| samples.of_part(part)).collect();
            r_squared_by_part.push(fits.r_squared(index, part, &of_part));
            samples_by_part.push(of_part);
        }

        let mut table = empty_table();
        for (k, series) in series.iter().enumerate() {
            for (index, part) in space.parts.iter().enumerate() {
                let fit = &fits.curves[index][k];
                let r_squared = r_squared_by_part[index][k];
                let observations = samples_by_part[index][k].times.len();
                // A fit without a finite R² counts as failed. `complaint` says why a fit has not converged, and is
                // `None` if it has.
                let outcome = if r_squared.is_finite() { fit.outcome } else { Outcome::FAILED };
                if let Some(complaint) = outcome.complaint() {
                    let complaint =
                        if observations == 0 { "failed: there is no observation of it" } else { &complaint };
                    runtime.warn(format!("the fit of {} in {} {complaint}", part.name, quoted(&series.id)));
                }
                // A control point's values, in the units and notation of the input file.
                let column_values = |point: &[f64]| {
                    let mut values = vec![0.0; part.manifold.columns()];
                    part.manifold.write(point, &mut values);
                    // A factor is a manifold as the user declared it, which has one part or several.
                    space.factors[part.factor].definition.notation.to_file(&mut values);
                    values
                };
                let points =
                    Value::Points(fit.control_points.chunks_exact(part.point.len()).map(column_values).collect());
                table.push([
                    Value::Text(series.id.clone()),
                    part.name.as_str().into(),
                    Value::Count(observations as u64),
                    r_squared.into(),
                    outcome.status.name().into(),
                    if r_squared.is_finite() { points } else { Value::Missing },
                    Value::Count(outcome.iterations.into()),
                    outcome.gradient_norm.into(),
                ]);
            }
        }
        Ok(table)
    }
}

fn empty_table() -> Table {
    Table::new(vec![
        Column::text("id"),
        Column::text("factor"),
        Column::count("observations"),
        Column::number("r2"),
        Column::text("status"),
        Column::text("control_points"),
        Column::count("iterations"),
        Column::number("gradient_norm"),
    ])
}
