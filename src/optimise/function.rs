//! Evaluates an objective or residuals, with their derivatives, on slices of plain numbers.
//!
//! The minimisers and the gradient checks call a [`Function`]. [`Expression`] implements it for tensor code, by
//! reverse-mode automatic differentiation. In the arguments named `rows`, a row is the index of a problem in the batch.
//! A tensor has one point in each column.

use crate::manifold::Batch;
use crate::manifold::tensors::backend::{Backend, download, download_columns, gradients, variable};
use crate::{Error, Result};

/// Roughly the most elements in the input and output tensors of one backward pass for a Jacobian.
const JACOBIAN_ELEMENTS: usize = 1 << 18;

/// A function's outputs and their partial derivatives, at several points.
pub(crate) struct Evaluation {
    /// The outputs, indexed by point, then by output.
    pub values: Vec<f64>,
    /// The partial derivatives with respect to the ambient coordinates, indexed by point, then by output, then by
    /// coordinate.
    pub slopes: Vec<f64>,
}

/// A function for each problem of a batch. `points` holds one or more points, and point `k` belongs
/// to problem `rows[k]`.
pub(crate) trait Function {
    fn evaluate(&self, points: &[f64], rows: &[usize]) -> Result<Evaluation>;

    /// The values without derivatives, in the highest precision available.
    fn values(&self, points: &[f64], rows: &[usize]) -> Result<Vec<f64>> {
        Ok(self.evaluate(points, rows)?.values)
    }
}

/// Guesses the machine epsilon with which `numbers` were computed: that of f32 if all are exact in
/// f32, else that of f64.
pub(crate) fn epsilon_of(numbers: &[f64]) -> f64 {
    // NaN equals nothing, so it is let through here: it tells nothing about the precision.
    let is_single = numbers.iter().all(|&number| f64::from(number as f32) == number || number.is_nan());
    if is_single { f32::EPSILON.into() } else { f64::EPSILON }
}

/// Fails unless `values` has the shape `[1, count]`: one value for each of `count` points.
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
    /// Calls the function, and checks the shape of its result.
    fn checked(&self, points: Batch, rows: &[usize]) -> Result<Batch> {
        let found = (self.function)(points, rows);
        let count = rows.len();
        match found.dims() {
            _ if self.is_objective => require_row(found, count),
            [outputs, columns] if outputs > 0 && columns == count => Ok(found),
            shape => Err(Error::usage(format!(
                "the residuals are a tensor of shape {shape:?} for {count} points, not [residuals, {count}]"
            ))),
        }
    }

    /// The Jacobian at each point, in the layout of [`Evaluation::slopes`].
    ///
    /// Each point is copied into `outputs` columns, and a one-hot mask keeps only output `j` of copy `j`. One backward
    /// pass then gives many rows of the Jacobians.
    fn jacobians(&self, points: &[f64], rows: &[usize], outputs: usize) -> Result<Vec<f64>> {
        let size = points.len() / rows.len();
        // Jacobian row `i` belongs to point `i / outputs` and to output `i % outputs`.
        let jacobian_rows: Vec<usize> = (0..rows.len() * outputs).collect();
        let mut derivatives = Vec::with_capacity(jacobian_rows.len() * size);
        for chunk in jacobian_rows.chunks((JACOBIAN_ELEMENTS / (size + outputs)).max(1)) {
            // `batch` takes the first `size` numbers of each slice as a column, and `variable` makes burn track the
            // result.
            let repeated = variable(self.backend.batch(size, chunk.iter().map(|i| &points[i / outputs * size..])));
            let problems: Vec<usize> = chunk.iter().map(|i| rows[i / outputs]).collect();
            let found = self.checked(repeated.clone(), &problems)?;
            if found.dims()[0] != outputs {
                let other = found.dims()[0];
                return Err(Error::usage(format!("there are {outputs} residuals in one call, and {other} in another")));
            }

            let mut mask = vec![0.0; outputs * chunk.len()];
            for (column, i) in chunk.iter().enumerate() {
                mask[i % outputs * chunk.len() + column] = 1.0;
            }
            let masked = found * self.backend.tensor(mask, [outputs, chunk.len()]);
            // `gradients` differentiates the sum of all entries, and `download_columns` lists the result column by
            // column.
            derivatives.extend(download_columns(gradients(masked, &[repeated]).swap_remove(0)));
        }
        Ok(derivatives)
    }
}

impl<F: Fn(Batch, &[usize]) -> Batch> Function for Expression<F> {
    fn evaluate(&self, points: &[f64], rows: &[usize]) -> Result<Evaluation> {
        let batch = self.backend.upload(points.len() / rows.len(), points);
        // Residuals need a first call without derivatives, which reveals their number.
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
        // The CPU computes in f64, even where `self.backend` is a GPU.
        self.checked(Backend::cpu().upload(points.len() / rows.len(), points), rows).map(download_columns)
    }
}
