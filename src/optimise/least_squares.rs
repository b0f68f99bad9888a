//! Nonlinear least squares on any manifold, by the Levenberg-Marquardt method.
//!
//! This module linearises the residuals in the tangent space, and moves by the manifold's retraction. Huber's loss is
//! handled by iteratively reweighted least squares. A domain is the product of manifolds on which the unknowns lie. In
//! the arguments named `rows`, a row is the index of a problem in the batch.

use super::batch::{StoppingOptions, in_chunks, read_starts};
use super::function::{Evaluation, Expression, Function, epsilon_of};
use super::stationarity::rounding_floor;
use super::{Minimum, Residuals};
use crate::manifold::{Batch, Domain};
use crate::solve::searches::gauss_newton;
use crate::solve::searches::gauss_newton::{Linearisation, SumOfSquares};
use crate::util::limits;
use crate::util::linalg::Matrix;
use crate::{Result, Runtime};
use std::cell::Cell;

/// Problems are solved in chunks. This bounds the total number of entries in the normal matrices `JᵀJ` of one chunk.
const CHUNK_ENTRIES: usize = 1 << 16;
/// The most problems in one chunk.
const MOST_PROBLEMS: usize = 256;
/// A relative change of the sum of squares below this multiple of the machine epsilon counts as rounding error.
const UNITS_OF_ROUNDING: f64 = 500.0;
/// The upper bound of that relative change, which takes effect in f32.
const MOST_RELATIVE_ROUNDING: f64 = 1e-5;

/// Minimises the sum of the squares of some [`Residuals`] from a batch of starts, by damped Gauss-Newton steps.
///
/// It needs far fewer steps than a [`Minimiser`](super::Minimiser) where the problem is badly conditioned. A
/// step solves dense equations, and a Jacobian costs burn as much as one gradient for each residual.
///
/// ```
/// use georidge::manifold::{Batch, Domain};
/// use georidge::optimise::{LeastSquares, PerProblem};
///
/// // The point of the sphere that is nearest to each problem's target.
/// let misses = PerProblem::new(&[vec![0.0, 3.0, 4.0]], |points: Batch, targets: Batch| points - targets)?;
/// let starts = [vec![1.0, 0.0, 0.0]];
/// let found = LeastSquares::new().minimise(&Domain::builtin("sphere:2")?, &misses, &starts, &Default::default())?;
/// assert!((found[0].point[1] - 0.6).abs() < 1e-7 && (found[0].value - 16.0).abs() < 1e-9);
/// # Ok::<(), georidge::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
pub struct LeastSquares {
    limits: StoppingOptions,
    huber: Option<f64>,
}

impl LeastSquares {
    /// With the default limits, and plain squares.
    pub fn new() -> Self {
        Self::default()
    }

    /// The most steps per problem; by default 1000.
    #[must_use]
    pub fn iterations(mut self, iterations: usize) -> Self {
        self.limits.iterations = Some(iterations);
        self
    }

    /// A problem has converged when its undamped step is shorter than this in every coordinate, or would lower the sum
    /// by no more than rounding error. For a Euclidean coordinate smaller than 1, the tolerance is relative to its
    /// size. The default is 1e-9, or 1e-5 on a GPU.
    #[must_use]
    pub fn tolerance(mut self, tolerance: f64) -> Self {
        self.limits.tolerance = Some(tolerance);
        self
    }

    /// Huber's loss: a residual `r` beyond the threshold `δ` counts `2δ|r| − δ²` instead of `r²`.
    #[must_use]
    pub fn huber(mut self, threshold: f64) -> Self {
        self.huber = Some(threshold);
        self
    }

    /// Returns one result for each start. A start is given in the form that the manifold has in a table's columns. A
    /// result's value is the sum of the losses.
    pub fn minimise(
        &self,
        domain: &Domain,
        residuals: &(dyn Residuals + Sync),
        starts: &[Vec<f64>],
        runtime: &Runtime,
    ) -> Result<Vec<Minimum>> {
        // Refuse invalid options before any work.
        self.limits.stopping(runtime)?;
        let starts = read_starts(domain, starts, residuals.problem_count())?;
        let function = |points: Batch, rows: &[usize]| residuals.residuals(points, rows);
        let expression = Expression { function, backend: runtime.backend()?, is_objective: false };
        // `step_size` is the number of entries in a step, and so the order of the normal matrix.
        let at_once = (CHUNK_ENTRIES / domain.step_size().pow(2)).clamp(1, MOST_PROBLEMS);
        in_chunks(domain, &starts, at_once, runtime, |starts, rows| {
            self.solve(domain, &expression, starts, rows, runtime)
        })
    }

    /// Solves one batch on the calling thread. `rows` are consecutive problem indices, and `starts`
    /// has a point for each.
    pub(crate) fn solve(
        &self,
        domain: &Domain,
        function: &dyn Function,
        starts: &[f64],
        rows: &[usize],
        runtime: &Runtime,
    ) -> Result<Vec<Minimum>> {
        let stopping = self.limits.stopping(runtime)?;
        limits::at_most("the number of unknowns of a least-squares problem", domain.step_size(), limits::UNKNOWNS)?;
        limits::positive("Huber's threshold", self.huber)?;
        let problem = ResidualProblem {
            domain,
            function,
            threshold: self.huber.unwrap_or(f64::INFINITY),
            tolerance: stopping.tolerance,
            starts,
            first_row: rows[0],
            // The first evaluation lowers this to a real machine epsilon.
            epsilon: Cell::new(1.0),
        };
        let ends = gauss_newton::minimise(&problem, starts, rows, stopping.iterations, runtime)?;
        Ok(ends.iter().map(|end| Minimum::new(domain, &end.point, end.value, end.outcome)).collect())
    }
}

/// One chunk of problems, in the form that the Levenberg-Marquardt solver takes.
struct ResidualProblem<'a> {
    domain: &'a Domain,
    function: &'a dyn Function,
    /// Huber's δ, which is infinite for plain squares.
    threshold: f64,
    tolerance: f64,
    /// The starting point of each problem in the chunk.
    starts: &'a [f64],
    /// The index of the chunk's first problem.
    first_row: usize,
    /// The machine epsilon of the residuals. It is that of f32 until they take a value that f32 cannot represent.
    epsilon: Cell<f64>,
}

impl SumOfSquares for ResidualProblem<'_> {
    fn linearise(&self, points: &[f64], rows: &[usize]) -> Result<Vec<Linearisation>> {
        let domain = self.domain;
        let Evaluation { values, slopes: ambient_derivatives } = self.function.evaluate(points, rows)?;
        self.epsilon.set(self.epsilon.get().min(epsilon_of(&values)));
        let size = domain.coordinates();
        let step_size = domain.step_size();
        let residual_count = values.len() / rows.len();
        // The Riemannian gradient of each residual is one row of the Jacobian. `gradients` takes one point for each
        // gradient, so each point is repeated.
        let repeated: Vec<f64> = points.chunks_exact(size).flat_map(|point| point.repeat(residual_count)).collect();
        let jacobians = domain.gradients(&repeated, &ambient_derivatives)?;

        let mut all = Vec::with_capacity(rows.len());
        for (k, point) in points.chunks_exact(size).enumerate() {
            let residuals = &values[k * residual_count..][..residual_count];
            let jacobian = &jacobians[k * residual_count * step_size..][..residual_count * step_size];

            // Beyond the threshold, Huber's loss has the same gradient as a square with the weight δ / |r|.
            let mut jacobian_transposed = Matrix::from_column_slice(step_size, residual_count, jacobian);
            let mut weighted = Matrix::from_column_slice(residual_count, 1, residuals);
            let mut value = 0.0;
            for (i, residual) in residuals.iter().enumerate() {
                if residual.abs() > self.threshold {
                    let root_weight = (self.threshold / residual.abs()).sqrt();
                    jacobian_transposed.column_mut(i).scale_mut(root_weight);
                    weighted[i] *= root_weight;
                    value += self.threshold * (2.0 * residual.abs() - self.threshold);
                } else {
                    value += residual * residual;
                }
            }

            // Rounding the point moves each residual by up to ε Σ |J_ij x_j|, where the magnitude |x_j| is the size of
            // the coordinate that entry j of a step changes. An error e in a residual r changes r² by up to 2 |r| e +
            // e².
            let magnitudes = Matrix::from_vec(step_size, 1, domain.magnitudes(point));
            let residual_errors = jacobian_transposed.abs().tr_mul(&magnitudes) * self.epsilon.get();
            let rounding_from_point = 2.0 * weighted.abs().dot(&residual_errors) + residual_errors.norm_squared();
            all.push(Linearisation {
                value,
                gradient: &jacobian_transposed * weighted,
                normal: &jacobian_transposed * jacobian_transposed.transpose(),
                rounding: (UNITS_OF_ROUNDING * self.epsilon.get()).min(MOST_RELATIVE_ROUNDING) * value
                    + rounding_from_point,
            });
        }
        Ok(all)
    }

    fn moved(&self, points: &[f64], steps: &[f64]) -> Result<Vec<f64>> {
        // `nearest_steps` projects the steps on the tangent spaces, and `moved` is the retraction.
        self.domain.moved(points, &self.domain.nearest_steps(points, steps)?)
    }

    fn is_negligible(&self, row: usize, point: &[f64], here: &Linearisation, step: &[f64], gain: f64) -> bool {
        let magnitudes = self.domain.magnitudes(point);
        let at_start = self.domain.magnitudes(&self.starts[(row - self.first_row) * point.len()..][..point.len()]);
        // The tolerance is relative for a variable that is smaller than 1 both here and at the start, and absolute
        // otherwise.
        let is_short = |k: usize| step[k].abs() <= self.tolerance * magnitudes[k].max(at_start[k]).min(1.0);

        // `rounding_floor` is the smallest decrease that stands out from the rounding of the value and of the point.
        // The predicted decrease `gain` comes from the gradient, which is far more precise than a difference of values.
        // So the value is scaled down, by about 2e-5, before it enters the floor.
        //
        // The floor assumes f64, because exact residuals such as small integers would be mistaken for f32. With true
        // f32 residuals, the search stops instead when its steps no longer reduce the gradient.
        let discounted_value = here.value * f64::EPSILON.powf(0.3);
        let curvatures = here.normal.diagonal();
        (0..step.len()).all(is_short)
            || gain <= rounding_floor(discounted_value, curvatures.iter().copied(), &magnitudes, f64::EPSILON)
    }
}
