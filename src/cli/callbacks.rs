//! Functions and manifolds that are computed by calling another language, on row-major arrays.

use crate::manifold::tensors::backend::{Backend, download_columns};
use crate::manifold::{Batch, Domain, Embedded};
use crate::optimise::{Evaluation, Function};
use crate::{Error, ErrorKind, Result};
use std::cell::Cell;

/// Takes points as column values and their problems' rows. It gives equally many values for each point, and the slopes
/// of each value by the columns. `None` means that it has failed, and knows why.
pub type Callback<'a> = &'a dyn Fn(&[f64], &[usize]) -> Option<(Vec<f64>, Vec<f64>)>;

/// Takes points and a vector for each, and gives as many numbers again. `None` means the same.
pub type Operation = Box<dyn Fn(&[f64], &[f64]) -> Option<Vec<f64>> + Send + Sync>;

pub(super) struct CalledFunction<'a> {
    domain: &'a Domain,
    callback: Callback<'a>,
    /// The values per point in the last call.
    outputs: Cell<usize>,
}

impl<'a> CalledFunction<'a> {
    pub fn new(domain: &'a Domain, callback: Callback<'a>) -> Self {
        Self { domain, callback, outputs: Cell::new(1) }
    }
}

impl Function for CalledFunction<'_> {
    /// A trial step may overflow. The callback never sees such a point, whose values are NaN. So is a value whose slope is infinite.
    fn evaluate(&self, points: &[f64], rows: &[usize]) -> Result<Evaluation> {
        let (size, columns) = (self.domain.coordinates(), self.domain.columns());
        let mut valid = Vec::new();
        let mut arguments = Vec::new();
        for (position, point) in points.chunks_exact(size).enumerate() {
            if let Some(values) = self.domain.write(point) {
                valid.push(position);
                arguments.extend(values);
            }
        }
        let (mut found, mut by_columns) = (Vec::new(), Vec::new());
        if !valid.is_empty() {
            let valid_rows: Vec<usize> = valid.iter().map(|&position| rows[position]).collect();
            let failure = || Error::new(ErrorKind::Cancelled, "the function has failed");
            (found, by_columns) = (self.callback)(&arguments, &valid_rows).ok_or_else(failure)?;
            self.outputs.set(found.len() / valid.len());
        }

        let outputs = self.outputs.get();
        let mut values = vec![f64::NAN; rows.len() * outputs];
        let mut slopes = vec![f64::NAN; values.len() * size];
        for (k, (value, by_columns)) in found.into_iter().zip(by_columns.chunks_exact(columns)).enumerate() {
            if by_columns.iter().any(|slope| slope.is_infinite()) {
                continue;
            }
            let position = valid[k / outputs];
            let cell = position * outputs + k % outputs;
            values[cell] = value;
            self.domain.slopes_by_coordinates(
                &points[position * size..][..size],
                by_columns,
                &mut slopes[cell * size..][..size],
            );
        }
        Ok(Evaluation { values, slopes })
    }
}

/// A manifold of the user's own.
pub struct CalledManifold {
    /// The numbers in a point.
    pub columns: usize,
    /// [`Embedded::project`]
    pub project: Operation,
    /// [`Embedded::retract`]
    pub retract: Operation,
}

impl CalledManifold {
    fn call(&self, operation: &Operation, points: Batch, vectors: Batch) -> Batch {
        let points = download_columns(points);
        let found = operation(&points, &download_columns(vectors)).unwrap_or_else(|| vec![f64::NAN; points.len()]);
        Backend::cpu().upload(self.columns, &found)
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
