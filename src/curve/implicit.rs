//! Differentiates through a fitted Bézier curve, by the implicit function theorem and the adjoint method.
//!
//! The fit minimises an objective `F` over `v`, the control points' normal coordinates. So `G = ∂F/∂v` is 0 for all
//! inputs θ, and a function `L` of the curve has `dL/dθ = −aᵀ ∂G/∂θ`, with the adjoint `a = (∂G/∂v)⁻¹ ∂L/∂v`. The
//! tensor library has no second derivatives, so they are central differences of its exact first derivatives.
//!
//! `F` is the weighted sum of the observations' losses, plus λ times the squared Mahalanobis distance from a prior if
//! there is one. The inputs θ are the observations, their weights, λ and the prior's mean.

use super::objective::{Arguments, Derivatives, RidgePenalty, SeriesObjective, moved};
use super::{Curve, Regression, Samples};
use crate::manifold::tensors::backend::{Backend, download, download_columns, gradients, variable};
use crate::manifold::{Batch, Part};
use crate::optimise::require_row;
use crate::solve::Outcome;
use crate::util::linalg;
use crate::util::linalg::{Matrix, add_scaled, difference, dot, scaled};
use crate::{Result, Runtime, Status};
use nalgebra::{Cholesky, DVector, Dyn};
use rayon::prelude::*;

/// The step of a central difference. It is in radians on a curved manifold, and relative to the size of the values in
/// Euclidean space. A small Huber threshold shortens it further. It gives about ten correct digits.
const DIFFERENCE_STEP: f64 = 1e-5;
/// Newton's method refines a fit until its update is below this fraction of the difference step.
const NEWTON_TOLERANCE: f64 = 0.01;
const MAX_NEWTON_STEPS: usize = 6;
/// The Hessian counts as singular if a Cholesky pivot is below this fraction of its diagonal entry.
const MIN_PIVOT: f64 = 1e-9;

/// A function of one series' fitted curve, and its gradient with respect to the fit's inputs.
///
/// A gradient with respect to a point is given as components in the manifold's frame there. If the fit failed or
/// has no unique minimum, the curve's status is failed and all numbers are NaN.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct FitGradient {
    /// The fit.
    pub curve: Curve,
    /// The function's value.
    pub value: f64,
    /// The gradient with respect to each observation.
    pub observations: Vec<Vec<f64>>,
    /// The derivative with respect to each observation's weight.
    pub weights: Vec<f64>,
    /// The derivative with respect to λ; 0 without a prior.
    pub lambda: f64,
    /// The gradient with respect to each control point of the prior's mean, with the entries of the precision matrix
    /// held fixed. Empty without a prior.
    pub prior_mean: Vec<Vec<f64>>,
}

/// A fit at which the gradient `G` is zero, up to rounding errors.
struct StationaryPoint<'a> {
    objective: SeriesObjective<'a>,
    /// The finite-difference step for each component of `v`.
    steps: Vec<f64>,
    /// The refined control points, in normal coordinates around the control points that the solver found.
    v: Vec<f64>,
    /// The Cholesky factor of the Hessian `∂G/∂v`. `None` if no unique minimum was found.
    hessian: Option<Cholesky<f64, Dyn>>,
}

impl Regression {
    /// Fits each series, and differentiates `function` of its curve through the fit.
    ///
    /// `function` takes one tensor for each control point, with a column for each series. It returns its values as a
    /// tensor of shape `[1, series]`, and may use [`de_casteljau`](super::de_casteljau) to evaluate the curves. Only
    /// the fit uses the runtime's device; the derivatives are computed on the CPU.
    pub fn gradients(
        &self,
        series: &[Samples],
        function: impl Fn(&[Batch]) -> Batch,
        runtime: &Runtime,
    ) -> Result<Vec<FitGradient>> {
        let fits = self.fit(series, runtime)?;
        let ridge = self.ridge()?;
        // There is nothing to differentiate, and the tensors below would have no columns.
        if series.is_empty() {
            return Ok(Vec::new());
        }
        // `proceed` fails if the user has cancelled, and `install` runs its closure in the runtime's thread pool.
        let stationary = |(fit, samples)| {
            runtime.proceed()?;
            let points = Samples::points(samples, &self.space)?;
            Ok(StationaryPoint::new(SeriesObjective::new(self, ridge.as_ref(), fit, samples, points)))
        };
        let minima: Vec<StationaryPoint> = runtime.install(|| fits.par_iter().zip(series).map(stationary).collect())?;

        let cpu = Backend::cpu();
        let manifold = self.space.manifold();
        // A point has `size` numbers, and a tangent vector has `dimension`.
        let size = self.space.size;
        let dimension = self.space.dimension;
        let unknowns = self.control_points * dimension;
        // `batch` makes a tensor with a column for each series, and `variable` marks it for differentiation.
        let v = variable(cpu.batch(unknowns, minima.iter().map(|minimum| minimum.v.as_slice())));
        let control_point = |i: usize| {
            let base_points = cpu.batch(size, fits.iter().map(|fit| &fit.points[i * size..]));
            moved(manifold.as_ref(), base_points, v.clone().narrow(0, i * dimension, dimension))
        };
        let control_points: Vec<Batch> = (0..self.control_points).map(control_point).collect();
        // `require_row` fails unless the shape is `[1, series]`. `download` copies a tensor into a vector.
        let output = require_row(function(&control_points), series.len())?;
        let values = download(output.clone());
        let wrt_controls = download_columns(gradients(output, &[v]).swap_remove(0));

        let backpropagate = |(k, minimum): (usize, &StationaryPoint)| {
            minimum.backpropagate(values[k], &wrt_controls[k * unknowns..][..unknowns])
        };
        runtime.install(|| Ok(minima.par_iter().enumerate().map(backpropagate).collect()))
    }

    fn ridge(&self) -> Result<Option<RidgePenalty>> {
        let Some((prior, lambda)) = &self.prior else { return Ok(None) };
        prior.require_compatible(&self.space, self.control_points)?;
        let size = self.control_points * self.space.dimension;
        Ok(Some(RidgePenalty {
            mean: prior.mean().points,
            precision: Matrix::from_vec(size, size, prior.precision()),
            lambda: *lambda,
        }))
    }
}

/// `(forward − backward) / (2 × step)`
fn central_difference(forward: &[f64], backward: &[f64], step: f64) -> Vec<f64> {
    scaled(&difference(forward, backward), 0.5 / step)
}

/// The finite-difference step for each component of `v`. For Euclidean values it scales with their size, so that units
/// do not matter. It also stays well below Huber's threshold.
fn steps(objective: &SeriesObjective) -> Vec<f64> {
    let space = objective.space;
    // The space is a product of manifolds called parts, and all components of one part share a step.
    let of_part = |part: &Part| {
        let points = objective.points.chunks_exact(space.size).chain(objective.fit.points.chunks_exact(space.size));
        let largest = points.map(|point| linalg::norm(&point[part.point.clone()])).fold(0.0, f64::max);
        let unit = if part.is_flat() && largest > 0.0 { largest } else { 1.0 };
        DIFFERENCE_STEP * unit.min(objective.huber.unwrap_or(f64::INFINITY))
    };
    let per_part: Vec<f64> = space.parts.iter().map(of_part).collect();
    space.per_coordinate(&per_part).repeat(objective.fit.points.len() / space.size)
}

impl<'a> StationaryPoint<'a> {
    /// Refines the solver's fit by Newton's method.
    fn new(objective: SeriesObjective<'a>) -> Self {
        let steps = steps(&objective);
        let mut point = Self { v: vec![0.0; steps.len()], steps, objective, hessian: None };
        if point.objective.fit.status() == Status::Failed {
            return point;
        }
        for _ in 0..MAX_NEWTON_STEPS {
            let Some(hessian) = point.factored_hessian() else { break };
            let gradient = point.objective.derivatives(&[point.arguments()]).swap_remove(0).wrt_controls;
            let newton = hessian.solve(&DVector::from_vec(gradient));
            add_scaled(&mut point.v, -1.0, newton.as_slice());
            if newton.iter().zip(&point.steps).all(|(change, step)| change.abs() <= NEWTON_TOLERANCE * step) {
                point.hessian = Some(hessian);
                break;
            }
        }
        point
    }

    /// The objective's arguments at this point.
    fn arguments(&self) -> Arguments {
        Arguments { v: self.v.clone(), mean: self.objective.ridge.map(|ridge| ridge.mean.clone()).unwrap_or_default() }
    }

    /// The arguments with `v` moved by `length` times `direction`.
    fn perturbed(&self, direction: &[f64], length: f64) -> Arguments {
        let mut arguments = self.arguments();
        for (v, entry) in arguments.v.iter_mut().zip(direction) {
            *v += length * entry;
        }
        arguments
    }

    /// The columns of the Jacobian of `G` with respect to some input. `perturb(axis, step)` moves that input along an
    /// axis.
    fn jacobian_of_gradient(&self, perturb: impl Fn(&[f64], f64) -> Arguments) -> Vec<Vec<f64>> {
        let size = self.steps.len();
        let axes = Matrix::identity(size, size);
        let mut batch = Vec::new();
        for (axis, &step) in axes.as_slice().chunks_exact(size).zip(&self.steps) {
            batch.extend([perturb(axis, step), perturb(axis, -step)]);
        }
        let derivatives = self.objective.derivatives(&batch);
        let column = |(pair, &step): (&[Derivatives], &f64)| {
            central_difference(&pair[0].wrt_controls, &pair[1].wrt_controls, step)
        };
        derivatives.chunks_exact(2).zip(&self.steps).map(column).collect()
    }

    /// The Cholesky factor of `∂G/∂v`, if that is positive definite.
    fn factored_hessian(&self) -> Option<Cholesky<f64, Dyn>> {
        let size = self.steps.len();
        let columns = self.jacobian_of_gradient(|axis, step| self.perturbed(axis, step));
        let hessian = linalg::symmetrised(Matrix::from_vec(size, size, columns.concat()));
        // `l_dirty` is the Cholesky factor with an arbitrary upper triangle. Its squared diagonal holds the pivots.
        let is_regular = |factor: &Cholesky<f64, Dyn>| {
            (0..size).all(|k| factor.l_dirty()[(k, k)].powi(2) > MIN_PIVOT * hessian[(k, k)])
        };
        hessian.clone().cholesky().filter(is_regular)
    }

    /// The gradient with respect to the fit's inputs, of a function with this `value` and with `∂L/∂v = wrt_controls`.
    fn backpropagate(&self, value: f64, wrt_controls: &[f64]) -> FitGradient {
        let SeriesObjective { space, fit, .. } = &self.objective;
        let count = self.objective.points.len() / space.size;
        let split_into_points =
            |all: Vec<f64>| all.chunks_exact(space.dimension).map(<[f64]>::to_vec).collect::<Vec<_>>();
        // The sum is finite only if the value and the whole gradient are.
        let is_finite = (value + linalg::norm(wrt_controls)).is_finite();
        let (Some(hessian), true) = (&self.hessian, is_finite) else {
            return FitGradient {
                curve: Curve::solved(&fit.space, fit.points.clone(), Outcome::FAILED),
                value: f64::NAN,
                observations: split_into_points(vec![f64::NAN; count * space.dimension]),
                weights: vec![f64::NAN; count],
                lambda: f64::NAN,
                prior_mean: split_into_points(vec![f64::NAN; self.objective.ridge.map_or(0, |_| wrt_controls.len())]),
            };
        };
        let adjoint: Vec<f64> = hessian.solve(&DVector::from_column_slice(wrt_controls)).data.into();

        // Mixed partial derivatives commute, so `−aᵀ ∂G/∂θ` is the directional derivative of `∂F/∂θ` as `v` moves along
        // `−a`. It is taken by a central difference. `length` is the largest multiple of `a` that moves no component of
        // `v` by more than that component's finite-difference step.
        let largest_ratio = adjoint.iter().zip(&self.steps).map(|(entry, step)| entry.abs() / step).fold(0.0, f64::max);
        let length = if largest_ratio > 0.0 { largest_ratio.recip() } else { 1.0 };
        let pair = self.objective.derivatives(&[self.perturbed(&adjoint, -length), self.perturbed(&adjoint, length)]);
        // The refined control points are the exponentials of `v` at the solver's control points.
        let points = space.points(&space.zipped(&fit.points, &self.v));
        FitGradient {
            // Newton's method has converged, even if the solver had stopped at its iteration limit.
            curve: Curve::solved(&fit.space, points, Outcome { status: Status::Converged, ..fit.outcome }),
            value,
            observations: split_into_points(central_difference(
                &pair[0].wrt_observations,
                &pair[1].wrt_observations,
                length,
            )),
            weights: central_difference(&pair[0].wrt_weights, &pair[1].wrt_weights, length),
            lambda: central_difference(&[pair[0].wrt_lambda], &[pair[1].wrt_lambda], length)[0],
            prior_mean: split_into_points(self.wrt_prior_mean(&adjoint)),
        }
    }

    /// `−aᵀ ∂G/∂μ` for the prior's mean μ. The precision is expressed in the tangent frames at μ, which move with μ,
    /// and the tensor library may be unable to differentiate those frames. So this takes finite differences in μ
    /// itself.
    fn wrt_prior_mean(&self, adjoint: &[f64]) -> Vec<f64> {
        let (space, Some(ridge)) = (self.objective.space, self.objective.ridge) else { return Vec::new() };
        let with_moved_mean = |axis: &[f64], step: f64| Arguments {
            v: self.v.clone(),
            mean: space.points(&space.zipped(&ridge.mean, &scaled(axis, step))),
        };
        self.jacobian_of_gradient(with_moved_mean).iter().map(|derivative| -dot(adjoint, derivative)).collect()
    }
}
