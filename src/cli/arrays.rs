//! Geometry and minimisation on plain arrays, for the Python package.
//!
//! Arrays are row-major. Points are column values, and tangent vectors are in the manifold's coordinates.

use super::callbacks::{Callback, CalledFunction, CalledManifold};
use crate::check::{Gradcheck, Subject};
use crate::io::to_batch;
use crate::linalg::{difference, norm};
use crate::manifold::backend::{Backend, download, download_columns};
use crate::manifold::rotation::Form;
use crate::manifold::{Batch, Domain, Kind, Manifold, Mean, builtin, frechet_mean, product};
use crate::optimise::{LeastSquares, Minimiser, Minimum, read_starts};
use crate::{Error, Result, Runtime};
use arrow_array::RecordBatch;
use std::sync::Arc;

/// The share of a tangent vector that may point off the manifold, as rounding.
const OFF_TANGENT: f64 = 1e-2;
/// A shorter vector is judged as if it had this length.
const SHORTEST_TANGENT: f64 = 1e-3;

/// A built-in kind or a product of them, or a manifold of the user's own.
#[derive(Clone)]
pub struct Geometry {
    /// All of it, for the minimisers and checks.
    pub domain: Domain,
    /// An error if some factor has only a projection and a retraction.
    manifold: Result<Arc<dyn Manifold>>,
}

impl Geometry {
    /// From a name such as `spd:3` or `sphere:2^10+euclidean:1`.
    pub fn new(name: &str) -> Result<Self> {
        let factors = name.split('+').map(builtin).collect::<Result<Vec<_>>>();
        let manifold =
            factors.and_then(|mut factors| if factors.len() == 1 { Ok(factors.remove(0)) } else { product(factors) });
        Ok(Self { domain: Domain::builtin(name)?, manifold })
    }

    /// From a projection and a retraction.
    pub fn embedded(manifold: CalledManifold) -> Result<Self> {
        let refusal = Error::usage("an embedded manifold serves only the minimisers and their checks");
        Ok(Self { domain: Domain::embedded(Arc::new(manifold))?, manifold: Err(refusal) })
    }

    fn manifold(&self) -> Result<&Arc<dyn Manifold>> {
        self.manifold.as_ref().map_err(Error::clone)
    }

    fn read(&self, values: &[f64], what: &str) -> Result<Vec<f64>> {
        self.domain.read(values.chunks(self.domain.columns()), what)
    }

    fn upload(&self, numbers: &[f64]) -> Batch {
        Backend::cpu().upload(self.domain.coordinates(), numbers)
    }

    fn points(&self, values: &[f64], what: &str) -> Result<Batch> {
        Ok(self.upload(&self.read(values, what)?))
    }

    /// Projects rounding away, and refuses more.
    fn tangents(&self, points: &Batch, vectors: &[f64]) -> Result<Batch> {
        let size = self.domain.coordinates();
        let tangents = self.domain.project(&download_columns(points.clone()), vectors)?;
        for (row, (tangent, vector)) in tangents.chunks_exact(size).zip(vectors.chunks_exact(size)).enumerate() {
            let share = norm(&difference(tangent, vector)) / norm(vector).max(SHORTEST_TANGENT);
            if !(0.0..=OFF_TANGENT).contains(&share) {
                return Err(Error::data(format!(
                    "vector {row} is not a finite tangent at its point: {share:.3} of it points off the manifold"
                )));
            }
        }
        Ok(self.upload(&tangents))
    }

    fn values(&self, points: Batch) -> Result<Vec<f64>> {
        let mut all = Vec::new();
        for (row, point) in download_columns(points).chunks_exact(self.domain.coordinates()).enumerate() {
            let values = self.domain.write(point).filter(|values| self.read(values, "").is_ok());
            all.extend(
                values
                    .ok_or_else(|| Error::data(format!("result {row} is beyond the range of valid, finite points")))?,
            );
        }
        Ok(all)
    }

    /// [`Manifold::exp`]
    pub fn exp(&self, points: &[f64], tangents: &[f64]) -> Result<Vec<f64>> {
        let points = self.points(points, "point")?;
        self.values(self.manifold()?.exp(points.clone(), self.tangents(&points, tangents)?))
    }

    /// [`Manifold::log`]
    pub fn log(&self, points: &[f64], others: &[f64]) -> Result<Vec<f64>> {
        Ok(download_columns(self.manifold()?.log(self.points(points, "point")?, self.points(others, "other point")?)))
    }

    /// The root of [`Manifold::squared_distance`].
    pub fn distance(&self, points: &[f64], others: &[f64]) -> Result<Vec<f64>> {
        let squares =
            self.manifold()?.squared_distance(self.points(points, "point")?, self.points(others, "other point")?);
        Ok(download(squares.abs().sqrt()))
    }

    /// [`Manifold::geodesic`]
    pub fn geodesic(&self, points: &[f64], others: &[f64], times: &[f64]) -> Result<Vec<f64>> {
        if let Some(row) = times.iter().position(|time| !time.is_finite()) {
            return Err(Error::data(format!("time {row} is not finite")));
        }
        let times = Backend::cpu().tensor(times.to_vec(), [1, times.len()]);
        self.values(self.manifold()?.geodesic(
            self.points(points, "point")?,
            self.points(others, "other point")?,
            times,
        ))
    }

    /// [`Manifold::transport`]
    pub fn transport(&self, points: &[f64], others: &[f64], tangents: &[f64]) -> Result<Vec<f64>> {
        let (points, others) = (self.points(points, "point")?, self.points(others, "other point")?);
        Ok(download_columns(self.manifold()?.transport(points.clone(), others, self.tangents(&points, tangents)?)))
    }

    /// [`frechet_mean`]
    pub fn mean(&self, points: &[f64]) -> Result<Mean> {
        self.read(points, "point")?;
        frechet_mean(self.manifold()?.clone(), &self.rows(points), None)
    }

    /// Some values as a row for each point.
    pub fn rows(&self, values: &[f64]) -> Vec<Vec<f64>> {
        values.chunks(self.domain.columns()).map(<[f64]>::to_vec).collect()
    }

    /// Calls `solve` with the points of the starts and their rows, unless there are none.
    fn solve_from(
        &self,
        starts: &[f64],
        solve: impl FnOnce(&[f64], &[usize]) -> Result<Vec<Minimum>>,
    ) -> Result<Vec<Minimum>> {
        let starts: Vec<&[f64]> = starts.chunks(self.domain.columns()).collect();
        if starts.is_empty() {
            return Ok(Vec::new());
        }
        solve(&read_starts(&self.domain, &starts, None)?, &Vec::from_iter(0..starts.len()))
    }

    /// On the calling thread, with all problems that still move in each call.
    pub fn minimise(&self, minimiser: &Minimiser, callback: Callback, starts: &[f64]) -> Result<Vec<Minimum>> {
        let function = CalledFunction::new(&self.domain, callback);
        self.solve_from(starts, |points, rows| minimiser.solve(&self.domain, &function, points, rows, &Runtime::new()))
    }

    /// The same for a callback that gives residuals and their Jacobians.
    pub fn least_squares(&self, solver: &LeastSquares, callback: Callback, starts: &[f64]) -> Result<Vec<Minimum>> {
        let function = CalledFunction::new(&self.domain, callback);
        self.solve_from(starts, |points, rows| solver.solve(&self.domain, &function, points, rows, &Runtime::new()))
    }

    /// The rows of `gradcheck`, for the callback's gradient against its own values.
    pub fn gradcheck(&self, mut checker: Gradcheck, callback: Callback, problems: usize) -> Result<RecordBatch> {
        let has_seams = |kind: Kind| {
            matches!(kind, Kind::Earth | Kind::Angle { .. } | Kind::Rotation(Form::Euler(_) | Form::Vector))
        };
        checker.skips_awkward = self.domain.pieces().filter_map(|(piece, _)| piece.manifold()?.kind()).any(has_seams);
        let function = &CalledFunction::new(&self.domain, callback);
        let subject =
            Subject { domain: &self.domain, function, problems, name: "gradient", is_single: false, objective: None };
        to_batch(&checker.examine(&subject, &Runtime::new())?.table(), crate::TimeType::Default, true)
    }

    /// The dimension, if it is known.
    pub fn dimension(&self) -> Option<usize> {
        self.domain.pieces().map(|(piece, count)| Some(piece.dimension()? * count)).sum()
    }
}
