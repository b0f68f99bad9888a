//! Python bindings for operations on manifolds, the Riemannian minimisers and the gradient checker.
//!
//! Arrays are passed as the bytes of their 64-bit floats, in row-major order. The Python side checks their shapes.

use crate::frames::Batch;
use crate::interruptible::exception;
use georidge::check::Gradcheck;
use georidge::cli::arrays;
use georidge::cli::callbacks::{Callback, CalledManifold, Operation};
use georidge::optimise::{LeastSquares, Minimiser, Minimum};
use pyo3::prelude::*;
use std::sync::{Arc, Mutex, PoisonError};

pub type Bytes = Vec<u8>;
/// The points, values, gradient norms, statuses and iteration counts of a batch of problems.
type Minima = (Bytes, Bytes, Bytes, Vec<&'static str>, Vec<usize>);

pub fn numbers(bytes: &[u8]) -> Vec<f64> {
    bytes.as_chunks().0.iter().map(|&number| f64::from_ne_bytes(number)).collect()
}

pub fn bytes(numbers: impl IntoIterator<Item = f64>) -> Bytes {
    numbers.into_iter().map(f64::to_ne_bytes).collect::<Vec<_>>().into_flattened()
}

fn minima(found: &[Minimum]) -> Minima {
    (
        bytes(found.iter().flat_map(|minimum| minimum.point.iter().copied())),
        bytes(found.iter().map(|minimum| minimum.value)),
        bytes(found.iter().map(|minimum| minimum.gradient_norm)),
        found.iter().map(|minimum| minimum.status.name()).collect(),
        found.iter().map(|minimum| minimum.iterations).collect(),
    )
}

/// Runs `work` without Python's global interpreter lock.
fn detached(py: Python, work: impl FnOnce() -> georidge::Result<Vec<f64>> + Send) -> PyResult<Bytes> {
    py.detach(work).map(bytes).map_err(exception)
}

/// Holds the first exception that a Python callback raises, to be raised again when the solver returns.
#[derive(Clone, Default)]
struct Raised(Arc<Mutex<Option<PyErr>>>);

impl Raised {
    /// Runs `call` unless an earlier callback has raised an exception. Returns `None` after any exception.
    fn guard<T>(&self, call: impl FnOnce() -> PyResult<T>) -> Option<T> {
        let exception = || self.0.lock().unwrap_or_else(PoisonError::into_inner);
        if exception().is_some() {
            return None;
        }
        call().map_err(|error| *exception() = Some(error)).ok()
    }

    /// Wraps a Python function of points and vectors as a projection or a retraction.
    fn operation(&self, function: Py<PyAny>) -> Operation {
        let raised = self.clone();
        Box::new(move |points, vectors| {
            let arguments = (bytes(points.iter().copied()), bytes(vectors.iter().copied()));
            raised.guard(|| Python::attach(|py| Ok(numbers(function.bind(py).call1(arguments)?.extract()?))))
        })
    }

    /// Runs `work` with the Python function `objective` as its callback. If any callback raises an exception, that
    /// exception is returned instead of the result.
    ///
    /// `objective` takes points and the index of the problem that each belongs to. It returns values and derivatives.
    fn calling<T>(&self, objective: &Bound<PyAny>, work: impl FnOnce(Callback) -> georidge::Result<T>) -> PyResult<T> {
        let call = |points: &[f64], rows: &[usize]| -> PyResult<(Vec<f64>, Vec<f64>)> {
            let found = objective.call1((bytes(points.iter().copied()), bytes(rows.iter().map(|&row| row as f64))))?;
            Ok((numbers(found.get_item(0)?.extract()?), numbers(found.get_item(1)?.extract()?)))
        };
        let result = work(&|points, rows| self.guard(|| call(points, rows)));
        match self.0.lock().unwrap_or_else(PoisonError::into_inner).take() {
            Some(error) => Err(error),
            None => result.map_err(exception),
        }
    }
}

/// The operations of a built-in manifold, on batches of points.
#[pyclass(frozen, module = "georidge._native")]
pub struct Geometry(pub arrays::Geometry);

/// The state of one call of a minimiser or the gradient checker: the manifold, and any exception of a callback.
#[pyclass(frozen, module = "georidge._native")]
pub struct Solving {
    geometry: arrays::Geometry,
    raised: Raised,
}

#[pymethods]
impl Geometry {
    #[new]
    fn new(name: &str) -> PyResult<Self> {
        arrays::Geometry::new(name).map(Self).map_err(exception)
    }

    /// For a manifold whose points are `n` by `n` matrices: the geometry, and `n`.
    #[staticmethod]
    fn of_matrices(name: &str) -> PyResult<(Self, usize)> {
        arrays::Geometry::of_matrices(name).map(|(geometry, side)| (Self(geometry), side)).map_err(exception)
    }

    /// For each factor of the manifold that is a simplex, the range `(start, end)` of the columns that hold its shares.
    fn share_columns(&self) -> Vec<(usize, usize)> {
        self.0.share_columns()
    }

    /// Three sizes: the manifold's dimension if it is known, the number of values (*columns*) with which a point is
    /// written, and the number of ambient coordinates of a tangent vector.
    fn sizes(&self) -> (Option<usize>, usize, usize) {
        (self.0.dimension(), self.0.domain.columns(), self.0.domain.coordinates())
    }

    fn solving(&self) -> Solving {
        Solving { geometry: self.0.clone(), raised: Raised::default() }
    }

    fn exp(&self, py: Python, points: &[u8], tangents: &[u8]) -> PyResult<Bytes> {
        detached(py, || self.0.exp(&numbers(points), &numbers(tangents)))
    }

    fn log(&self, py: Python, points: &[u8], others: &[u8]) -> PyResult<Bytes> {
        detached(py, || self.0.log(&numbers(points), &numbers(others)))
    }

    fn distance(&self, py: Python, points: &[u8], others: &[u8]) -> PyResult<Bytes> {
        detached(py, || self.0.distance(&numbers(points), &numbers(others)))
    }

    fn geodesic(&self, py: Python, points: &[u8], others: &[u8], times: &[u8]) -> PyResult<Bytes> {
        detached(py, || self.0.geodesic(&numbers(points), &numbers(others), &numbers(times)))
    }

    fn transport(&self, py: Python, points: &[u8], others: &[u8], tangents: &[u8]) -> PyResult<Bytes> {
        detached(py, || self.0.transport(&numbers(points), &numbers(others), &numbers(tangents)))
    }

    fn inner(&self, py: Python, points: &[u8], first: &[u8], second: &[u8]) -> PyResult<Bytes> {
        detached(py, || self.0.inner(&numbers(points), &numbers(first), &numbers(second)))
    }

    fn project(&self, py: Python, points: &[u8], vectors: &[u8]) -> PyResult<Bytes> {
        detached(py, || self.0.project(&numbers(points), &numbers(vectors)))
    }

    fn components(&self, py: Python, points: &[u8], tangents: &[u8]) -> PyResult<Bytes> {
        detached(py, || self.0.components(&numbers(points), &numbers(tangents)))
    }

    fn tangent(&self, py: Python, points: &[u8], components: &[u8]) -> PyResult<Bytes> {
        detached(py, || self.0.tangent(&numbers(points), &numbers(components)))
    }

    fn random(&self, py: Python, count: usize, seed: u64) -> PyResult<Bytes> {
        detached(py, || self.0.random(count, seed))
    }

    /// The Fréchet mean or geometric median of each group of `group_size` points. Also returns the indices of the
    /// groups that have not converged, and of the groups whose centre is not unique.
    fn centres(
        &self,
        py: Python,
        points: &[u8],
        weights: &[u8],
        group_size: usize,
        is_median: bool,
    ) -> PyResult<(Bytes, Vec<usize>, Vec<usize>)> {
        let found = py.detach(|| self.0.centres(&numbers(points), &numbers(weights), group_size, is_median));
        found.map(|centres| (bytes(centres.values), centres.unconverged, centres.ambiguous)).map_err(exception)
    }
}

#[pymethods]
impl Solving {
    /// For a user-defined manifold, given by Python functions for its tangent projection and its retraction.
    #[new]
    fn new(columns: usize, project: Py<PyAny>, retract: Py<PyAny>) -> PyResult<Self> {
        let raised = Raised::default();
        let manifold =
            CalledManifold { columns, project: raised.operation(project), retract: raised.operation(retract) };
        Ok(Self { geometry: arrays::Geometry::embedded(manifold).map_err(exception)?, raised })
    }

    fn minimise(&self, objective: &Bound<PyAny>, starts: &[u8], iterations: usize, tolerance: f64) -> PyResult<Minima> {
        let minimiser = Minimiser::new().iterations(iterations).tolerance(tolerance);
        let found = self
            .raised
            .calling(objective, |callback| self.geometry.minimise(&minimiser, callback, &numbers(starts)))?;
        Ok(minima(&found))
    }

    fn least_squares(
        &self,
        residuals: &Bound<PyAny>,
        starts: &[u8],
        iterations: usize,
        tolerance: f64,
        huber: Option<f64>,
    ) -> PyResult<Minima> {
        let mut solver = LeastSquares::new().iterations(iterations).tolerance(tolerance);
        if let Some(threshold) = huber {
            solver = solver.huber(threshold);
        }
        let found = self
            .raised
            .calling(residuals, |callback| self.geometry.least_squares(&solver, callback, &numbers(starts)))?;
        Ok(minima(&found))
    }

    fn gradcheck(
        &self,
        objective: &Bound<PyAny>,
        problems: usize,
        points: usize,
        seed: u64,
        at: Option<&[u8]>,
        tolerance: Option<f64>,
    ) -> PyResult<Batch> {
        let mut checker = Gradcheck::new().points(points).seed(seed);
        if let Some(values) = at {
            checker = checker.at(self.geometry.rows(&numbers(values)));
        }
        if let Some(tolerance) = tolerance {
            checker = checker.tolerance(tolerance);
        }
        self.raised.calling(objective, |callback| self.geometry.gradcheck(checker, callback, problems)).map(Batch)
    }
}
