//! Riemannian minimisation, least squares and gradient checks of a Python function, on plain arrays.
//! Arrays are row-major with a row per point, as in [`arrays`](super::arrays). Each starting point is a separate
//! minimisation problem.

use super::arrays::Geometry;
use super::callbacks::{Callback, CalledFunction};
use crate::check::{Gradcheck, Subject};
use crate::io::to_batch;
use crate::manifold::Kind;
use crate::manifold::kinds::rotation::Form;
use crate::optimise::{LeastSquares, Minimiser, Minimum, read_starts};
use crate::{Result, Runtime};
use arrow_array::RecordBatch;

impl Geometry {
    /// Calls `solve` with the starting points and their indices 0, 1, 2, …, unless `starts` is empty.
    fn solve_from(
        &self,
        starts: &[f64],
        solve: impl FnOnce(&[f64], &[usize]) -> Result<Vec<Minimum>>,
    ) -> Result<Vec<Minimum>> {
        let starts: Vec<&[f64]> = starts.chunks(self.domain.columns()).collect();
        if starts.is_empty() {
            return Ok(Vec::new());
        }
        let required_count = None;
        let points = read_starts(&self.domain, &starts, required_count)?;
        solve(&points, &Vec::from_iter(0..starts.len()))
    }

    /// Minimises on the calling thread. Each call of the callback evaluates all the problems that have not yet stopped.
    pub fn minimise(&self, minimiser: &Minimiser, callback: Callback, starts: &[f64]) -> Result<Vec<Minimum>> {
        let function = CalledFunction::new(&self.domain, callback);
        self.solve_from(starts, |points, rows| minimiser.solve(&self.domain, &function, points, rows, &Runtime::new()))
    }

    /// As [`minimise`](Self::minimise), for a callback that gives residuals and their Jacobians.
    pub fn least_squares(&self, solver: &LeastSquares, callback: Callback, starts: &[f64]) -> Result<Vec<Minimum>> {
        let function = CalledFunction::new(&self.domain, callback);
        self.solve_from(starts, |points, rows| solver.solve(&self.domain, &function, points, rows, &Runtime::new()))
    }

    /// Compares the callback's gradient with finite differences of its values, and returns the table of `gradcheck`.
    pub fn gradcheck(&self, mut checker: Gradcheck, callback: Callback, problems: usize) -> Result<RecordBatch> {
        // The checker usually tests awkward points too, such as poles. These kinds are written in angles, which jump at
        // such points, so finite differences would fail there.
        let has_wrapping_angles = |kind: Kind| {
            matches!(kind, Kind::Earth | Kind::Angle { .. } | Kind::Rotation(Form::Euler(_) | Form::Vector))
        };
        checker.skips_awkward =
            self.domain.pieces().filter_map(|(piece, _)| piece.manifold()?.kind()).any(has_wrapping_angles);
        let function = &CalledFunction::new(&self.domain, callback);
        // `is_single` would say that the gradient is computed in single precision.
        let subject =
            Subject { domain: &self.domain, function, problems, name: "gradient", is_single: false, objective: None };
        let findings = checker.examine(&subject, &Runtime::new())?;
        let allows_integer_times = true;
        to_batch(&findings.table(), crate::TimeType::Default, allows_integer_times)
    }
}
