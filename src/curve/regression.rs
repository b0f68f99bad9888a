//! Least squares, ridge and Huber regression of Bézier curves.

use super::{Curve, CurvePrior, Samples};
use crate::curve_fitting::Fits;
use crate::manifold::{Manifold, Space};
use crate::solve::{SolverOptions, solver_setters};
use crate::util::limits;
use crate::util::linalg::{are_within, difference};
use crate::{Error, Result, Runtime, Status};
use std::sync::Arc;

/// Huber's loss is minimised by reweighting, until no observation's share changes by more than this.
const SETTLED_SHARE: f64 = 1e-6;
const MOST_REWEIGHTINGS: usize = 200;

/// Minimises H or F_λ for a batch of series of any lengths.
#[derive(Clone)]
pub struct Regression {
    pub(crate) space: Arc<Space>,
    pub(super) control_points: usize,
    pub(crate) prior: Option<(CurvePrior, f64)>,
    pub(super) huber: Option<f64>,
    solver_options: SolverOptions,
}

impl Regression {
    /// Least squares on the product of `factors`. A series with fewer observations than control
    /// points is fitted at the degree that they determine, which is then raised.
    pub fn new(factors: &[Arc<dyn Manifold>], control_points: usize) -> Result<Self> {
        let space = Space::of(factors)?;
        limits::curve(control_points, space.dimension)?;
        Ok(Self::on(Arc::new(space), control_points))
    }

    pub(super) fn on(space: Arc<Space>, control_points: usize) -> Self {
        Self { space, control_points, prior: None, huber: None, solver_options: SolverOptions::default() }
    }

    /// Adds λ times the squared Mahalanobis distance to the prior.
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

    solver_setters!();

    /// A curve for each series, with its own status.
    pub fn fit(&self, series: &[Samples], runtime: &Runtime) -> Result<Vec<Curve>> {
        self.solver_options.check()?;
        if self.prior.as_ref().is_some_and(|(_, lambda)| !(0.0..=1e12).contains(lambda)) {
            return Err(Error::usage("lambda must be from 0 to 1e12"));
        }
        limits::positive("Huber's threshold", self.huber)?;
        let read = |(k, samples): (usize, &Samples)| {
            samples.points(&self.space).map_err(|error| error.at(format!("series {k}")))
        };
        let points = series.iter().enumerate().map(read).collect::<Result<Vec<_>>>()?;
        runtime.install(|| self.reweighted(series, &points, runtime))
    }

    /// Fits once, and under Huber's loss again for as long as a series' weights change.
    fn reweighted(&self, series: &[Samples], points: &[Vec<f64>], runtime: &Runtime) -> Result<Vec<Curve>> {
        let mut shares: Vec<Vec<f64>> = series.iter().map(|samples| vec![1.0; samples.times.len()]).collect();
        let solve = |members: &[usize], shares: &[Vec<f64>]| {
            let weighted = |&k: &usize| {
                let weights: Vec<f64> = series[k].weights.iter().zip(&shares[k]).map(|(a, b)| a * b).collect();
                series[k].borrowed(&self.space, &points[k], &weights)
            };
            self.solve(&members.iter().map(weighted).collect::<Vec<_>>(), runtime)
        };
        let mut unsettled: Vec<usize> = (0..series.len()).collect();
        let mut curves = solve(&unsettled, &shares)?;
        let Some(threshold) = self.huber else { return Ok(curves) };

        for _ in 0..MOST_REWEIGHTINGS {
            unsettled.retain(|&k| {
                let residuals = curves[k].residuals(&series[k].times, &points[k]);
                let own: Vec<f64> = residuals.map(|distance| (threshold / distance).min(1.0)).collect();
                let has_settled = are_within(&difference(&own, &shares[k]), SETTLED_SHARE);
                shares[k] = own;
                !has_settled && curves[k].status() != Status::Failed
            });
            if unsettled.is_empty() {
                break;
            }
            unsettled.iter().zip(solve(&unsettled, &shares)?).for_each(|(&k, curve)| curves[k] = curve);
        }
        unsettled.iter().for_each(|&k| curves[k].outcome.status = curves[k].status().max(Status::IterationLimit));
        Ok(curves)
    }

    fn solve(&self, series: &[crate::solve::Samples], runtime: &Runtime) -> Result<Vec<Curve>> {
        let (space, count) = (&self.space, self.control_points);
        let Some((prior, lambda)) = self.prior.as_ref().filter(|(_, lambda)| *lambda > 0.0) else {
            let fits = Fits::new(space, series, count, &self.solver_options, runtime)?;
            return Ok((0..series.len())
                .map(|k| Curve::solved(space, fits.control_points(k, count), fits.outcome(k)))
                .collect());
        };
        prior.accept(space, count)?;
        let spreads = vec![1.0; space.parts.len()];
        let (all, outcomes) =
            prior.gaussian.solve(&space.working(), (*lambda, &spreads), series, &self.solver_options, runtime)?;
        let solved = all.chunks_exact(count * space.size).zip(outcomes);
        Ok(solved.map(|(points, outcome)| Curve::solved(space, points.to_vec(), outcome)).collect())
    }
}
