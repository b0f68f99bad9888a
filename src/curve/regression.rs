//! Least-squares, ridge and Huber regression of Bézier curves on manifolds.
//!
//! Huber's loss is minimised by iteratively reweighted least squares (IRLS).

use super::{Curve, CurvePrior, Samples};
use crate::curve_fitting::Fits;
use crate::manifold::{Manifold, Space};
use crate::solve::{SolverOptions, solver_setters};
use crate::util::limits;
use crate::util::linalg::{are_within, difference};
use crate::{Error, Result, Runtime, Status};
use std::sync::Arc;

/// IRLS has converged once no Huber weight changes by more than this.
const WEIGHT_TOLERANCE: f64 = 1e-6;
const MAX_REWEIGHTINGS: usize = 200;

/// Fits a Bézier curve to each of a batch of series of any lengths.
///
/// It minimises [`Curve::misfit`], or with a prior [`Curve::objective`]. Under Huber's loss, that loss replaces each
/// observation's squared distance.
#[derive(Clone)]
pub struct Regression {
    pub(crate) space: Arc<Space>,
    pub(super) control_points: usize,
    /// The prior, and its weight λ.
    pub(crate) prior: Option<(CurvePrior, f64)>,
    /// The threshold δ of Huber's loss, if that loss is used.
    pub(super) huber: Option<f64>,
    solver_options: SolverOptions,
}

impl Regression {
    /// Least squares on the product of `factors`. A series with fewer observations than control
    /// points is fitted at a lower degree, and given its remaining control points by degree elevation.
    pub fn new(factors: &[Arc<dyn Manifold>], control_points: usize) -> Result<Self> {
        let space = Space::of(factors)?;
        // Refuse a number of control points that is 0 or too large.
        limits::curve(control_points, space.dimension)?;
        Ok(Self::on(Arc::new(space), control_points))
    }

    pub(super) fn on(space: Arc<Space>, control_points: usize) -> Self {
        Self { space, control_points, prior: None, huber: None, solver_options: SolverOptions::default() }
    }

    /// Adds a penalty to the objective: λ times the curve's squared Mahalanobis distance from the prior's mean.
    #[must_use]
    pub fn prior(self, prior: &CurvePrior, lambda: f64) -> Self {
        Self { prior: Some((prior.clone(), lambda)), ..self }
    }

    /// Huber's loss: a distance `d` beyond the threshold `δ` counts as `2δd − δ²`, so that an
    /// outlier pulls no harder than an observation at `δ`.
    #[must_use]
    pub fn huber(self, threshold: f64) -> Self {
        Self { huber: Some(threshold), ..self }
    }

    // Adds the setters for `solver_options`.
    solver_setters!();

    /// A curve for each series, with its own status.
    pub fn fit(&self, series: &[Samples], runtime: &Runtime) -> Result<Vec<Curve>> {
        self.solver_options.check()?;
        if self.prior.as_ref().is_some_and(|(_, lambda)| !(0.0..=1e12).contains(lambda)) {
            return Err(Error::usage("lambda must be from 0 to 1e12"));
        }
        limits::positive("Huber's threshold", self.huber)?;
        // `points` validates a series and converts its column values to points. `at` names the series in an error.
        let read = |(k, samples): (usize, &Samples)| {
            samples.points(&self.space).map_err(|error| error.at(format!("series {k}")))
        };
        let points = series.iter().enumerate().map(read).collect::<Result<Vec<_>>>()?;
        // `install` runs the closure in the runtime's thread pool.
        runtime.install(|| self.reweighted(series, &points, runtime))
    }

    /// Fits every series once. Under Huber's loss, it then refits each series until its weights stop changing.
    fn reweighted(&self, series: &[Samples], points: &[Vec<f64>], runtime: &Runtime) -> Result<Vec<Curve>> {
        let mut huber_weights: Vec<Vec<f64>> = series.iter().map(|samples| vec![1.0; samples.times.len()]).collect();
        // Fits the series whose indices are in `members`. `borrowed` converts them to the form that the solvers take.
        let solve = |members: &[usize], huber_weights: &[Vec<f64>]| {
            let weighted = |&k: &usize| {
                let weights: Vec<f64> =
                    series[k].weights.iter().zip(&huber_weights[k]).map(|(given, huber)| given * huber).collect();
                series[k].borrowed(&self.space, &points[k], &weights)
            };
            self.solve(&members.iter().map(weighted).collect::<Vec<_>>(), runtime)
        };
        let mut unconverged: Vec<usize> = (0..series.len()).collect();
        let mut curves = solve(&unconverged, &huber_weights)?;
        let Some(threshold) = self.huber else { return Ok(curves) };

        for _ in 0..MAX_REWEIGHTINGS {
            unconverged.retain(|&k| {
                let residuals = curves[k].residuals(&series[k].times, &points[k]);
                // Huber's weight is 1 up to the threshold δ, and `δ / distance` beyond.
                let new_weights: Vec<f64> = residuals.map(|distance| (threshold / distance).min(1.0)).collect();
                let has_converged = are_within(&difference(&new_weights, &huber_weights[k]), WEIGHT_TOLERANCE);
                huber_weights[k] = new_weights;
                !has_converged && curves[k].status() != Status::Failed
            });
            if unconverged.is_empty() {
                break;
            }
            for (&k, curve) in unconverged.iter().zip(solve(&unconverged, &huber_weights)?) {
                curves[k] = curve;
            }
        }
        // These series ran out of reweightings. Statuses are ordered from best to worst, so a failure is kept.
        for k in unconverged {
            curves[k].outcome.status = curves[k].status().max(Status::IterationLimit);
        }
        Ok(curves)
    }

    /// One weighted fit of each series: ridge regression if there is a prior with λ > 0, and otherwise least squares.
    fn solve(&self, series: &[crate::solve::Samples], runtime: &Runtime) -> Result<Vec<Curve>> {
        let space = &self.space;
        let count = self.control_points;
        let Some((prior, lambda)) = self.prior.as_ref().filter(|(_, lambda)| *lambda > 0.0) else {
            // Without a prior the parts of the product manifold do not affect each other, so `Fits` fits each alone.
            let fits = Fits::new(space, series, count, &self.solver_options, runtime)?;
            return Ok((0..series.len())
                .map(|k| Curve::solved(space, fits.control_points(k, count), fits.outcome(k)))
                .collect());
        };
        prior.require_compatible(space, count)?;
        // No part of the product manifold is rescaled relative to the others.
        let unit_scales = vec![1.0; space.parts.len()];
        // `working` is the isometric copy of the space in which the prior is stored and the solvers fit curves.
        let (control_points, outcomes) =
            prior.gaussian.solve(&space.working(), *lambda, &unit_scales, series, &self.solver_options, runtime)?;
        let solved = control_points.chunks_exact(count * space.size).zip(outcomes);
        Ok(solved.map(|(points, outcome)| Curve::solved(space, points.to_vec(), outcome)).collect())
    }
}
