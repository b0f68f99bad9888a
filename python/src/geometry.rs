//! Geometry on arrays, which cross as the bytes of their 64-bit floats.

use crate::frames::Batch;
use crate::interruptible::exception;
use georidge::check::Gradcheck;
use georidge::cli::arrays::{self, Callback};
use georidge::optimise::Minimiser;
use pyo3::prelude::*;
use std::cell::RefCell;

type Bytes = Vec<u8>;
/// Each problem's point, value and gradient norm as floats, then its status and iterations.
type Minima = (Bytes, Bytes, Bytes, Vec<&'static str>, Vec<usize>);

fn numbers(bytes: &[u8]) -> Vec<f64> {
    bytes.as_chunks().0.iter().map(|&number| f64::from_ne_bytes(number)).collect()
}

fn bytes(numbers: impl IntoIterator<Item = f64>) -> Bytes {
    numbers.into_iter().flat_map(f64::to_ne_bytes).collect()
}

/// Runs `work` without the GIL.
fn detached(py: Python, work: impl FnOnce() -> georidge::Result<Vec<f64>> + Send) -> PyResult<Bytes> {
    py.detach(work).map(bytes).map_err(exception)
}

/// Runs `work` on a Python objective. After an exception it is called no more, and that is raised.
fn calling<T>(objective: &Bound<PyAny>, work: impl FnOnce(Callback) -> georidge::Result<T>) -> PyResult<T> {
    let raised = RefCell::new(None);
    let call = |points: &[f64], rows: &[usize]| -> PyResult<(Vec<f64>, Vec<f64>)> {
        let found = objective.call1((bytes(points.iter().copied()), bytes(rows.iter().map(|&row| row as f64))))?;
        Ok((numbers(found.get_item(0)?.extract()?), numbers(found.get_item(1)?.extract()?)))
    };
    let result = work(&|points, rows| {
        let has_raised = raised.borrow().is_some();
        if has_raised { None } else { call(points, rows).map_err(|error| raised.replace(Some(error))).ok() }
    });
    raised.into_inner().map_or_else(|| result.map_err(exception), Err)
}

/// Its callers have checked the arrays' shapes.
#[pyclass(frozen, module = "georidge._native")]
pub struct Geometry(arrays::Geometry);

#[pymethods]
impl Geometry {
    #[new]
    fn new(name: &str) -> PyResult<Self> {
        arrays::Geometry::new(name).map(Self).map_err(exception)
    }

    /// The dimension, the columns of a point, and the coordinates of a tangent vector.
    fn sizes(&self) -> (usize, usize, usize) {
        (self.0.manifold.dimension(), self.0.manifold.columns(), self.0.manifold.coordinates())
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

    /// The mean, whether it converged, and whether it is unique.
    fn mean(&self, py: Python, points: &[u8]) -> PyResult<(Vec<f64>, bool, bool)> {
        let mean = py.detach(|| self.0.mean(&numbers(points))).map_err(exception)?;
        Ok((mean.values, mean.converged, mean.unique))
    }

    fn minimise(&self, objective: &Bound<PyAny>, starts: &[u8], iterations: usize, tolerance: f64) -> PyResult<Minima> {
        let minimiser = Minimiser::new().iterations(iterations).tolerance(tolerance);
        let found = calling(objective, |callback| self.0.minimise(&minimiser, callback, &numbers(starts)))?;
        Ok((
            bytes(found.iter().flat_map(|minimum| minimum.point.iter().copied())),
            bytes(found.iter().map(|minimum| minimum.value)),
            bytes(found.iter().map(|minimum| minimum.gradient_norm)),
            found.iter().map(|minimum| minimum.status.name()).collect(),
            found.iter().map(|minimum| minimum.iterations).collect(),
        ))
    }

    fn gradcheck(&self, objective: &Bound<PyAny>, problems: usize, points: usize, seed: u64) -> PyResult<Batch> {
        let checker = Gradcheck::new().points(points).seed(seed);
        calling(objective, |callback| self.0.gradcheck(checker, callback, problems)).map(Batch)
    }
}
