//! Riemannian minimisation, least squares and gradient checks of a Python function, on plain arrays.
//! Arrays are laid out as in [`arrays`](super::arrays). Each starting point is a problem of its own.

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
    /// Calls `solve` with the starting points and the number of each problem, unless there are no problems.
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
        // Angles jump where they wrap around, so finite differences fail at the edge cases of these kinds.
        let has_seams = |kind: Kind| {
            matches!(kind, Kind::Earth | Kind::Angle { .. } | Kind::Rotation(Form::Euler(_) | Form::Vector))
        };
        checker.skips_awkward = self.domain.pieces().filter_map(|(piece, _)| piece.manifold()?.kind()).any(has_seams);
        let function = &CalledFunction::new(&self.domain, callback);
        let subject =
            Subject { domain: &self.domain, function, problems, name: "gradient", is_single: false, objective: None };
        to_batch(&checker.examine(&subject, &Runtime::new())?.table(), crate::TimeType::Default, true)
    }
}
