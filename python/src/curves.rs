//! Python bindings for Bézier curves, their Gaussian priors, and smoothing splines on a manifold.
//!
//! Arrays are passed as the bytes of their 64-bit floats. Velocities and gradients are given by their components in an
//! orthonormal frame of the tangent space.

use crate::geometry::{Bytes, Geometry, bytes, numbers};
use crate::interruptible::exception;
use georidge::cli::curves::{require_finite, values_at, velocities_at};
use georidge::curve::{self, Regression, Samples};
use georidge::{Result, Runtime};
use pyo3::prelude::*;

/// The times, points and weights of one series, each as the bytes of an array.
type Observations<'a> = (&'a [u8], &'a [u8], &'a [u8]);

fn samples(geometry: &Geometry, (times, points, weights): Observations) -> Samples {
    // `geometry.0` is the library's manifold, inside its Python wrapper.
    geometry.0.samples(&numbers(times), &numbers(points), &numbers(weights))
}

/// Checks that the times are finite, and runs `work` on them without Python's global interpreter lock.
fn at_times(py: Python, times: &[u8], work: impl FnOnce(&[f64]) -> Result<Vec<f64>> + Send) -> PyResult<Bytes> {
    let times = numbers(times);
    require_finite(&times).and_then(|()| py.detach(|| work(&times))).map(bytes).map_err(exception)
}

#[pyclass(frozen, module = "georidge._native")]
pub struct Curve {
    curve: curve::Curve,
    /// The regression and the data of a fitted curve, which R² and the gradients need.
    fit: Option<(Regression, Samples)>,
}

#[pyclass(frozen, module = "georidge._native")]
pub struct CurvePrior(curve::CurvePrior);

#[pyclass(frozen, module = "georidge._native")]
pub struct Spline(curve::Spline);

impl From<curve::Curve> for Curve {
    fn from(curve: curve::Curve) -> Self {
        Self { curve, fit: None }
    }
}

#[pymethods]
impl Curve {
    #[new]
    fn new(geometry: &Geometry, control_points: &[u8]) -> PyResult<Self> {
        let curve = || curve::Curve::new(geometry.0.factors()?, &geometry.0.rows(&numbers(control_points)));
        curve().map(Self::from).map_err(exception)
    }

    #[staticmethod]
    fn fit(
        py: Python,
        geometry: &Geometry,
        observations: Observations,
        control_points: usize,
        prior: Option<(PyRef<CurvePrior>, f64)>,
        huber: Option<f64>,
    ) -> PyResult<Self> {
        let mut regression =
            geometry.0.factors().and_then(|factors| Regression::new(factors, control_points)).map_err(exception)?;
        if let Some((prior, lambda)) = prior {
            regression = regression.prior(&prior.0, lambda);
        }
        if let Some(threshold) = huber {
            regression = regression.huber(threshold);
        }
        let samples = samples(geometry, observations);
        // The library fits a batch of series. This batch has one series, so the result has one curve.
        let curves = py.detach(|| regression.fit(std::slice::from_ref(&samples), &Runtime::new()));
        Ok(Self { curve: curves.map_err(exception)?.swap_remove(0), fit: Some((regression, samples)) })
    }

    fn control_points(&self) -> Bytes {
        bytes(self.curve.control_points().concat())
    }

    fn status(&self) -> &'static str {
        self.curve.status().name()
    }

    fn r_squared(&self) -> PyResult<Option<f64>> {
        self.fit.as_ref().map(|(_, samples)| self.curve.r_squared(samples)).transpose().map_err(exception)
    }

    fn at(&self, py: Python, times: &[u8]) -> PyResult<Bytes> {
        at_times(py, times, |times| Ok(values_at(&self.curve, times)))
    }

    fn velocity(&self, py: Python, times: &[u8]) -> PyResult<Bytes> {
        at_times(py, times, |times| Ok(velocities_at(&self.curve, times)))
    }

    /// Backpropagates a loss through the fit. The loss depends on the curve's points at `times`, and `components` are
    /// its gradients with respect to those points.
    ///
    /// Returns the loss's gradients with respect to the observations, the weights, the ridge penalty λ and the prior's
    /// mean, or `None` if the curve was not fitted.
    fn gradients(
        &self,
        py: Python,
        geometry: &Geometry,
        times: &[u8],
        components: &[u8],
    ) -> PyResult<Option<(Bytes, Bytes, f64, Bytes)>> {
        let Some((regression, samples)) = &self.fit else { return Ok(None) };
        let (times, components) = (numbers(times), numbers(components));
        let values = values_at(&self.curve, &times);
        let found = py.detach(|| geometry.0.through_fit(regression, samples, &times, &values, &components));
        let found = found.map_err(exception)?;
        Ok(Some((
            bytes(found.observations.concat()),
            bytes(found.weights),
            found.lambda,
            bytes(found.prior_mean.concat()),
        )))
    }
}

#[pymethods]
impl CurvePrior {
    #[new]
    fn new(mean: &Curve, precision: &[u8]) -> PyResult<Self> {
        curve::CurvePrior::new(&mean.curve, &numbers(precision)).map(Self).map_err(exception)
    }

    #[staticmethod]
    fn estimate(py: Python, curves: Vec<PyRef<Curve>>, covariance: &str) -> PyResult<Self> {
        let curves: Vec<curve::Curve> = curves.iter().map(|wrapped| wrapped.curve.clone()).collect();
        py.detach(|| curve::CurvePrior::estimate(&curves, covariance.parse()?)).map(Self).map_err(exception)
    }

    fn mean(&self) -> Curve {
        self.0.mean().into()
    }

    fn precision(&self) -> Bytes {
        bytes(self.0.precision())
    }
}

#[pymethods]
impl Spline {
    #[new]
    fn new(py: Python, geometry: &Geometry, observations: Observations, smoothing: Option<f64>) -> PyResult<Self> {
        let samples = samples(geometry, observations);
        let fit = || curve::Spline::fit(geometry.0.factors()?, &samples, smoothing, &Runtime::new());
        py.detach(fit).map(Self).map_err(exception)
    }

    fn control_points(&self) -> Bytes {
        bytes(self.0.segments().iter().flat_map(|segment| segment.control_points().concat()))
    }

    fn status(&self) -> &'static str {
        self.0.status().name()
    }

    /// The roughness penalty of each factor of the product manifold.
    fn smoothing(&self) -> Vec<f64> {
        self.0.smoothing()
    }

    fn at(&self, py: Python, times: &[u8]) -> PyResult<Bytes> {
        at_times(py, times, |times| Ok(self.0.at(times).concat()))
    }

    fn velocity(&self, py: Python, times: &[u8]) -> PyResult<Bytes> {
        at_times(py, times, |times| Ok(self.0.velocity(times).concat()))
    }

    /// The radius around the spline that holds the true curve `level` percent of the time. There is one radius for each
    /// time and each factor of the product manifold.
    fn radius(&self, py: Python, times: &[u8], level: f64) -> PyResult<Bytes> {
        at_times(py, times, |times| Ok(self.0.radius(times, level)?.concat()))
    }
}
