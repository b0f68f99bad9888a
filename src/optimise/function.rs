//! An objective or some residuals as plain numbers, which is how the minimisers and the checks call them.

use crate::manifold::Batch;
use crate::manifold::tensors::backend::{Backend, download, download_columns, gradients, variable};
use crate::{Error, Result};

/// Numbers in the tensors of one backward pass for a Jacobian.
const JACOBIAN_NUMBERS: usize = 1 << 18;

/// One or more outputs at each of some points.
pub(crate) struct Evaluation {
    /// By point, then by output.
    pub values: Vec<f64>,
    /// By point, then by output, then by coordinate.
    pub slopes: Vec<f64>,
}

/// Points are given one after another, for the problems that `rows` names. There is at least one.
pub(crate) trait Function {
    fn evaluate(&self, points: &[f64], rows: &[usize]) -> Result<Evaluation>;

    /// The values alone, as precisely as they can be had.
    fn values(&self, points: &[f64], rows: &[usize]) -> Result<Vec<f64>> {
        Ok(self.evaluate(points, rows)?.values)
    }
}

/// The relative spacing of the numbers that these were computed in: that of f32 if it holds them all exactly.
pub(crate) fn epsilon_of(numbers: &[f64]) -> f64 {
    let is_single = numbers.iter().all(|&number| f64::from(number as f32) == number || number.is_nan());
    if is_single { f32::EPSILON.into() } else { f64::EPSILON }
}

/// Fails unless `values` has one number for each of `count` columns.
pub(crate) fn require_row(values: Batch, count: usize) -> Result<Batch> {
    match values.dims() {
        [1, columns] if columns == count => Ok(values),
        shape => Err(Error::usage(format!(
            "the objective gives a tensor of shape {shape:?} for {count} points, not [1, {count}]"
        ))),
    }
}

/// A tensor expression from `[coordinates, batch]` to `[outputs, batch]`, which burn differentiates.
pub(crate) struct Expression<F> {
    pub function: F,
    pub backend: Backend,
    /// An objective has one output. Residuals may have any number.
    pub is_objective: bool,
}

impl<F: Fn(Batch, &[usize]) -> Batch> Expression<F> {
    fn checked(&self, points: Batch, rows: &[usize]) -> Result<Batch> {
        let (found, count) = ((self.function)(points, rows), rows.len());
        match found.dims() {
            _ if self.is_objective => require_row(found, count),
            [outputs, columns] if outputs > 0 && columns == count => Ok(found),
            shape => Err(Error::usage(format!(
                "the residuals are a tensor of shape {shape:?} for {count} points, not [residuals, {count}]"
            ))),
        }
    }

    /// Each point is repeated for each output, so that one backward pass gives many rows of the Jacobians.
    fn jacobians(&self, points: &[f64], rows: &[usize], outputs: usize) -> Result<Vec<f64>> {
        let size = points.len() / rows.len();
        let cells: Vec<usize> = (0..rows.len() * outputs).collect();
        let mut slopes = Vec::with_capacity(cells.len() * size);
        for cells in cells.chunks((JACOBIAN_NUMBERS / (size + outputs)).max(1)) {
            let repeated =
                variable(self.backend.batch(size, cells.iter().map(|cell| &points[cell / outputs * size..])));
            let found =
                self.checked(repeated.clone(), &cells.iter().map(|cell| rows[cell / outputs]).collect::<Vec<_>>())?;
            if found.dims()[0] != outputs {
                let other = found.dims()[0];
                return Err(Error::usage(format!("there are {outputs} residuals in one call, and {other} in another")));
            }
            let mut chosen = vec![0.0; outputs * cells.len()];
            for (column, cell) in cells.iter().enumerate() {
                chosen[cell % outputs * cells.len() + column] = 1.0;
            }
            let found = found * self.backend.tensor(chosen, [outputs, cells.len()]);
            slopes.extend(download_columns(gradients(found, &[repeated]).swap_remove(0)));
        }
        Ok(slopes)
    }
}

impl<F: Fn(Batch, &[usize]) -> Batch> Function for Expression<F> {
    fn evaluate(&self, points: &[f64], rows: &[usize]) -> Result<Evaluation> {
        let batch = self.backend.upload(points.len() / rows.len(), points);
        if !self.is_objective {
            let values = download_columns(self.checked(batch, rows)?);
            return Ok(Evaluation { slopes: self.jacobians(points, rows, values.len() / rows.len())?, values });
        }
        let batch = variable(batch);
        let values = self.checked(batch.clone(), rows)?;
        Ok(Evaluation {
            values: download(values.clone()),
            slopes: download_columns(gradients(values, &[batch]).swap_remove(0)),
        })
    }

    fn values(&self, points: &[f64], rows: &[usize]) -> Result<Vec<f64>> {
        self.checked(Backend::cpu().upload(points.len() / rows.len(), points), rows).map(download_columns)
    }
}
