//! Adapters that let Python callbacks serve as an objective function or as a manifold. Arrays are row-major.
//!
//! A point has two forms. Its *columns* are the numbers that the user sees, such as latitude and longitude, and its
//! *coordinates* are the manifold's internal numbers, such as a unit vector. A `Domain` converts between the two.

use crate::manifold::tensors::backend::{Backend, download_columns};
use crate::manifold::{Batch, Domain, Embedded};
use crate::optimise::{Evaluation, Function};
use crate::{Error, ErrorKind, Result};
use std::cell::Cell;

/// Evaluates a batch of points. The arguments are the points in the user's columns (such as latitude and longitude),
/// and for each point the index of the minimisation problem that it belongs to.
/// It returns the outputs, equally many per point, and the gradient of each output with respect to the columns.
/// `None` means that the callback has failed. The Python binding keeps the exception, and raises it later.
pub type Callback<'a> = &'a dyn Fn(&[f64], &[usize]) -> Option<(Vec<f64>, Vec<f64>)>;

/// Maps points, and a vector at each, to an array of the same size. `None` means that the callback has failed.
pub type Operation = Box<dyn Fn(&[f64], &[f64]) -> Option<Vec<f64>> + Send + Sync>;

/// An objective function that a callback computes.
pub(super) struct CalledFunction<'a> {
    domain: &'a Domain,
    callback: Callback<'a>,
    /// The number of outputs per point in the last call. If no point is valid, the callback is not called, and this
    /// number gives the size of the result.
    outputs: Cell<usize>,
}

impl<'a> CalledFunction<'a> {
    pub fn new(domain: &'a Domain, callback: Callback<'a>) -> Self {
        Self { domain, callback, outputs: Cell::new(1) }
    }
}

impl Function for CalledFunction<'_> {
    /// `points` holds coordinates, and `rows` holds the index of each point's minimisation problem.
    ///
    /// A minimiser's trial step may overflow, and give an invalid point. Such a point is hidden from the callback, and
    /// its outputs are NaN. An output whose gradient is infinite becomes NaN too.
    fn evaluate(&self, points: &[f64], rows: &[usize]) -> Result<Evaluation> {
        let size = self.domain.coordinates();
        let columns = self.domain.columns();
        let mut valid = Vec::new();
        let mut arguments = Vec::new();
        for (position, point) in points.chunks_exact(size).enumerate() {
            // `write` converts coordinates to columns, and gives `None` for an invalid point.
            if let Some(values) = self.domain.write(point) {
                valid.push(position);
                arguments.extend(values);
            }
        }

        let mut valid_outputs = Vec::new();
        let mut gradients = Vec::new();
        if !valid.is_empty() {
            let valid_rows: Vec<usize> = valid.iter().map(|&position| rows[position]).collect();
            let failure = || Error::new(ErrorKind::Cancelled, "the function has failed");
            (valid_outputs, gradients) = (self.callback)(&arguments, &valid_rows).ok_or_else(failure)?;
            self.outputs.set(valid_outputs.len() / valid.len());
        }

        let outputs = self.outputs.get();
        let mut values = vec![f64::NAN; rows.len() * outputs];
        let mut coordinate_gradients = vec![f64::NAN; values.len() * size];
        for (k, (value, gradient)) in valid_outputs.into_iter().zip(gradients.chunks_exact(columns)).enumerate() {
            if gradient.iter().any(|derivative| derivative.is_infinite()) {
                continue;
            }
            // `k` is this output's index among the outputs of the valid points, and `cell` is its index among the
            // outputs of all points.
            let position = valid[k / outputs];
            let cell = position * outputs + k % outputs;
            values[cell] = value;

            // The chain rule takes the gradient from the columns to the manifold's coordinates.
            let point = &points[position * size..][..size];
            self.domain.slopes_by_coordinates(point, gradient, &mut coordinate_gradients[cell * size..][..size]);
        }
        Ok(Evaluation { values, slopes: coordinate_gradients })
    }
}

/// A manifold of the user's own.
pub struct CalledManifold {
    /// The number of columns of a point. On such a manifold, the columns are the coordinates.
    pub columns: usize,
    /// [`Embedded::project`]
    pub project: Operation,
    /// [`Embedded::retract`]
    pub retract: Operation,
}

impl CalledManifold {
    fn call(&self, operation: &Operation, points: Batch, vectors: Batch) -> Batch {
        // A `Batch` is a tensor with one point in each tensor column. Downloading lists one point after another, as the
        // callback expects, and uploading is the inverse.
        let points = download_columns(points);
        // These methods cannot return an error, so a failed callback gives NaN.
        let results = operation(&points, &download_columns(vectors)).unwrap_or_else(|| vec![f64::NAN; points.len()]);
        Backend::cpu().upload(self.columns, &results)
    }
}

impl Embedded for CalledManifold {
    fn name(&self) -> String {
        "embedded".into()
    }

    fn coordinates(&self) -> usize {
        self.columns
    }

    fn project(&self, point: Batch, vector: Batch) -> Batch {
        self.call(&self.project, point, vector)
    }

    fn retract(&self, point: Batch, tangent: Batch) -> Batch {
        self.call(&self.retract, point, tangent)
    }
}
