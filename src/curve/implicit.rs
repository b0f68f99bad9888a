//! Gradients through a fit, by the implicit function theorem.
//!
//! At the fit, `G = ∂F/∂v` is 0 for all inputs θ. So a function `L` of the curve has
//! `dL/dθ = −aᵀ ∂G/∂θ`, with the adjoint `a = (∂G/∂v)⁻¹ ∂L/∂v`. burn has no second derivatives,
//! so those are central differences of its exact first ones.

use super::objective::{Ridge, SeriesObjective, Slopes, Variant, moved};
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

/// The step of a difference, in radians or as a share of flat values. It leaves about ten digits.
const STEP: f64 = 1e-5;
/// Newton's method sharpens a fit until it moves less than this share of that step.
const SHARP: f64 = 0.01;
const MOST_NEWTON_STEPS: usize = 6;
/// A pivot below this share of its diagonal entry is the rounding of a singular Hessian.
const LEAST_PIVOT: f64 = 1e-9;

/// A function of one series' fitted curve, and its gradient by all that the fit depends on.
///
/// A gradient by a point is given as components in the manifold's frame there. If the fit failed or
/// has no unique minimum, the curve's status is failed and all numbers are NaN.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct FitGradient {
    /// The fit.
    pub curve: Curve,
    /// The function's value.
    pub value: f64,
    /// By each observation.
    pub observations: Vec<Vec<f64>>,
    /// By each observation's weight.
    pub weights: Vec<f64>,
    /// By λ; 0 without a prior.
    pub lambda: f64,
    /// By each control point of the prior's mean, as the precision keeps its numbers; none without a prior.
    pub prior_mean: Vec<Vec<f64>>,
}

/// A fit at which the gradient of F_λ vanishes to rounding.
struct Stationary<'a> {
    objective: SeriesObjective<'a>,
    /// The step of a difference in each component.
    steps: Vec<f64>,
    v: Vec<f64>,
    /// `None` without a unique minimum.
    hessian: Option<Cholesky<f64, Dyn>>,
}

impl Regression {
    /// Fits each series, and differentiates `function` of its curve through the fit.
    ///
    /// `function` takes the control points, each with a column per series, and gives `[1, series]`.
    /// [`de_casteljau`](super::de_casteljau) evaluates them. Only the fit uses the runtime's device.
    pub fn gradients(
        &self,
        series: &[Samples],
        function: impl Fn(&[Batch]) -> Batch,
        runtime: &Runtime,
    ) -> Result<Vec<FitGradient>> {
        let (fits, ridge) = (self.fit(series, runtime)?, self.ridge()?);
        if series.is_empty() {
            return Ok(Vec::new());
        }
        let stationary = |(fit, samples)| {
            runtime.proceed()?;
            let points = Samples::points(samples, &self.space)?;
            Ok(Stationary::new(SeriesObjective::new(self, ridge.as_ref(), fit, samples, points)))
        };
        let all: Vec<Stationary> = runtime.install(|| fits.par_iter().zip(series).map(stationary).collect())?;

        let (cpu, manifold, (size, dimension)) =
            (Backend::cpu(), self.space.manifold(), (self.space.size, self.space.dimension));
        let unknowns = self.control_points * dimension;
        let v = variable(cpu.batch(unknowns, all.iter().map(|fit| fit.v.as_slice())));
        let control_point = |i: usize| {
            let bases = cpu.batch(size, fits.iter().map(|fit| &fit.points[i * size..]));
            moved(manifold.as_ref(), bases, v.clone().narrow(0, i * dimension, dimension))
        };
        let values =
            require_row(function(&(0..self.control_points).map(control_point).collect::<Vec<_>>()), series.len())?;
        let (numbers, slopes) = (download(values.clone()), download_columns(gradients(values, &[v]).swap_remove(0)));
        let through = |(k, fit): (usize, &Stationary)| fit.through(numbers[k], &slopes[k * unknowns..][..unknowns]);
        runtime.install(|| Ok(all.par_iter().enumerate().map(through).collect()))
    }

    fn ridge(&self) -> Result<Option<Ridge>> {
        let Some((prior, lambda)) = &self.prior else { return Ok(None) };
        prior.accept(&self.space, self.control_points)?;
        let size = self.control_points * self.space.dimension;
        Ok(Some(Ridge {
            mean: prior.mean().points,
            precision: Matrix::from_vec(size, size, prior.precision()),
            lambda: *lambda,
        }))
    }
}

/// `(forward − backward) / (2 × step)`
fn central(forward: &[f64], backward: &[f64], step: f64) -> Vec<f64> {
    scaled(&difference(forward, backward), 0.5 / step)
}

/// A flat part's step follows its values, so that units do not matter.
fn steps(objective: &SeriesObjective) -> Vec<f64> {
    let space = objective.space;
    let of_part = |part: &Part| {
        let points = objective.points.chunks_exact(space.size).chain(objective.fit.points.chunks_exact(space.size));
        let largest = points.map(|point| linalg::norm(&point[part.point.clone()])).fold(0.0, f64::max);
        let unit = if part.is_flat() && largest > 0.0 { largest } else { 1.0 };
        STEP * unit.min(objective.huber.unwrap_or(f64::INFINITY))
    };
    let per_part: Vec<f64> = space.parts.iter().map(of_part).collect();
    space.per_coordinate(&per_part).repeat(objective.fit.points.len() / space.size)
}

impl<'a> Stationary<'a> {
    fn new(objective: SeriesObjective<'a>) -> Self {
        let steps = steps(&objective);
        let mut fit = Self { v: vec![0.0; steps.len()], steps, objective, hessian: None };
        if fit.objective.fit.status() == Status::Failed {
            return fit;
        }
        for _ in 0..MOST_NEWTON_STEPS {
            let Some(hessian) = fit.factored_hessian() else { break };
            let gradient = fit.objective.slopes(&[fit.variant(&[], 0.0)]).swap_remove(0).by_controls;
            let newton = hessian.solve(&DVector::from_vec(gradient));
            add_scaled(&mut fit.v, -1.0, newton.as_slice());
            if newton.iter().zip(&fit.steps).all(|(change, step)| change.abs() <= SHARP * step) {
                fit.hessian = Some(hessian);
                break;
            }
        }
        fit
    }

    /// The fit, moved by `length` times a direction.
    fn variant(&self, direction: &[f64], length: f64) -> Variant {
        let mut v = self.v.clone();
        v.iter_mut().zip(direction).for_each(|(v, entry)| *v += length * entry);
        Variant { v, mean: self.objective.ridge.map(|ridge| ridge.mean.clone()).unwrap_or_default() }
    }

    /// For each component, the derivative of `∂F/∂v` as `variant` moves along that axis.
    fn along_axes(&self, variant: impl Fn(&[f64], f64) -> Variant) -> Vec<Vec<f64>> {
        let axes = Matrix::identity(self.steps.len(), self.steps.len());
        let both_ways = |(axis, &step): (&[f64], &f64)| [variant(axis, step), variant(axis, -step)];
        let variants: Vec<Variant> =
            axes.as_slice().chunks_exact(self.steps.len()).zip(&self.steps).flat_map(both_ways).collect();
        let slopes = self.objective.slopes(&variants);
        let derivative = |(pair, &step): (&[Slopes], &f64)| central(&pair[0].by_controls, &pair[1].by_controls, step);
        slopes.chunks_exact(2).zip(&self.steps).map(derivative).collect()
    }

    fn factored_hessian(&self) -> Option<Cholesky<f64, Dyn>> {
        let (size, columns) = (self.steps.len(), self.along_axes(|axis, step| self.variant(axis, step)));
        let hessian = linalg::symmetrised(Matrix::from_vec(size, size, columns.concat()));
        let is_regular = |factor: &Cholesky<f64, Dyn>| {
            (0..size).all(|k| factor.l_dirty()[(k, k)].powi(2) > LEAST_PIVOT * hessian[(k, k)])
        };
        hessian.clone().cholesky().filter(is_regular)
    }

    /// The gradient of a function that has this value, and these `slopes` by `v`.
    fn through(&self, value: f64, slopes: &[f64]) -> FitGradient {
        let (SeriesObjective { space, fit, .. }, count) =
            (&self.objective, self.objective.points.len() / self.objective.space.size);
        let by_point = |all: Vec<f64>| all.chunks_exact(space.dimension).map(<[f64]>::to_vec).collect::<Vec<_>>();
        let Some(hessian) = self.hessian.as_ref().filter(|_| (value + linalg::norm(slopes)).is_finite()) else {
            return FitGradient {
                curve: Curve::solved(&fit.space, fit.points.clone(), Outcome::FAILED),
                value: f64::NAN,
                observations: by_point(vec![f64::NAN; count * space.dimension]),
                weights: vec![f64::NAN; count],
                lambda: f64::NAN,
                prior_mean: by_point(vec![f64::NAN; self.objective.ridge.map_or(0, |_| slopes.len())]),
            };
        };
        let adjoint: Vec<f64> = hessian.solve(&DVector::from_column_slice(slopes)).data.into();
        let reach = adjoint.iter().zip(&self.steps).map(|(entry, step)| entry.abs() / step).fold(0.0, f64::max);
        let length = if reach > 0.0 { reach.recip() } else { 1.0 };
        let pair = self.objective.slopes(&[self.variant(&adjoint, -length), self.variant(&adjoint, length)]);
        let points = space.points(&space.zipped(&fit.points, &self.v));
        FitGradient {
            curve: Curve::solved(&fit.space, points, Outcome { status: Status::Converged, ..fit.outcome }),
            value,
            observations: by_point(central(&pair[0].by_observations, &pair[1].by_observations, length)),
            weights: central(&pair[0].by_weights, &pair[1].by_weights, length),
            lambda: central(&[pair[0].by_lambda], &[pair[1].by_lambda], length)[0],
            prior_mean: by_point(self.by_prior_mean(&adjoint)),
        }
    }

    /// The mean's frames move with it and need have no gradient, so it is moved for real.
    fn by_prior_mean(&self, adjoint: &[f64]) -> Vec<f64> {
        let (space, Some(ridge)) = (self.objective.space, self.objective.ridge) else { return Vec::new() };
        let with_moved_mean = |axis: &[f64], step: f64| Variant {
            v: self.v.clone(),
            mean: space.points(&space.zipped(&ridge.mean, &scaled(axis, step))),
        };
        self.along_axes(with_moved_mean).iter().map(|derivative| -dot(adjoint, derivative)).collect()
    }
}
