//! The paper's objects, for use outside forecasting: Bézier curves, H, F_λ, R², the prior and P_α.
//!
//! Points are given and returned as the column values of the factors, side by side.
//!
//! ```
//! use georidge::Runtime;
//! use georidge::curve::{Regression, Samples};
//! use georidge::manifold::builtin;
//!
//! let track = Samples::new([(0.0, vec![0.0, 10.0]), (0.5, vec![0.0, 20.0]), (1.0, vec![0.0, 30.0])]);
//! let curves = Regression::new(&[builtin("earth")?], 2)?.fit(&[track], &Runtime::new())?;
//! assert!((curves[0].at(1.5)[1] - 40.0).abs() < 1e-6);
//! # Ok::<(), georidge::Error>(())
//! ```

use crate::linalg::{self, dot};
use crate::manifold::{Manifold, Space};
use crate::prior::curves::CurveGaussian;
use crate::solve::least_squares::{self, Fits};
use crate::solve::{Outcome, SolverOptions, bezier, solver_setters};
use crate::{Covariance, Error, Result, Runtime, Status, limits, prior};
use std::sync::Arc;

/// Observations `(t, y)` on the curve's clock, which runs from 0 to 1.
#[derive(Clone, Debug)]
pub struct Samples(Vec<(f64, Vec<f64>)>);

impl Samples {
    /// From pairs of a time and a point's values.
    pub fn new(observations: impl IntoIterator<Item = (f64, Vec<f64>)>) -> Self {
        Self(observations.into_iter().collect())
    }

    fn points(&self, space: &Space) -> Result<Vec<f64>> {
        if self.0.is_empty()
            || !self.0.is_sorted_by(|a, b| a.0 < b.0)
            || !self.0.iter().all(|(time, _)| time.is_finite())
        {
            return Err(Error::data("samples need at least one observation, at finite and increasing times"));
        }
        Ok(self.0.iter().map(|(_, values)| space.read(values)).collect::<Result<Vec<_>>>()?.concat())
    }

    fn borrowed<'a>(&self, space: &Space, points: &'a [f64]) -> least_squares::Samples<'a> {
        least_squares::Samples {
            times: self.0.iter().map(|(time, _)| *time).collect(),
            points: points.chunks_exact(space.size).collect(),
        }
    }
}

/// A Bézier curve `p(t; b)`, evaluated by de Casteljau's algorithm.
#[derive(Clone, Debug)]
pub struct Curve {
    space: Arc<Space>,
    points: Vec<f64>,
    outcome: Outcome,
}

impl Curve {
    /// The curve with these control points on the product of `factors`.
    pub fn new(factors: &[Arc<dyn Manifold>], control_points: &[Vec<f64>]) -> Result<Self> {
        let space = Space::of(factors)?;
        limits::curve(control_points.len(), space.dimension)?;
        let points = control_points.iter().map(|values| space.read(values)).collect::<Result<Vec<_>>>()?.concat();
        Ok(Self { space: Arc::new(space), points, outcome: Outcome::EXACT })
    }

    /// The control points `b`; NaN after a failed fit.
    pub fn control_points(&self) -> Vec<Vec<f64>> {
        self.points.chunks_exact(self.space.size).map(|point| self.space.write(point)).collect()
    }

    /// `p(t; b)`
    pub fn at(&self, time: f64) -> Vec<f64> {
        self.space.write(&bezier::evaluate(&self.space, &[(&self.points, time)]))
    }

    /// `P_α(t; b, x) = exp_x(α log_x p(t; b))`
    pub fn averaged(&self, time: f64, last: &[f64], alpha: f64) -> Result<Vec<f64>> {
        let fitted = bezier::evaluate(&self.space, &[(&self.points, time)]);
        Ok(self.space.write(&prior::averaged(
            &self.space,
            &[&self.space.read(last)?],
            &fitted,
            &vec![alpha; self.space.parts.len()],
        )))
    }

    /// `H(b) = Σ dist²(y_i, p(t_i; b))`
    pub fn misfit(&self, samples: &Samples) -> Result<f64> {
        let on_curve = bezier::evaluate(
            &self.space,
            &samples.0.iter().map(|(time, _)| (self.points.as_slice(), *time)).collect::<Vec<_>>(),
        );
        let distances = self.space.distances(&self.space.zipped(&on_curve, &samples.points(&self.space)?));
        Ok(dot(&distances, &distances))
    }

    /// `F_λ(b) = H(b) + λ g_μ(S Log_μ b, Log_μ b)`
    pub fn objective(&self, samples: &Samples, prior: &CurvePrior, lambda: f64) -> Result<f64> {
        Ok(self.misfit(samples)? + lambda * prior.mahalanobis_squared(self)?)
    }

    /// `R² = 1 − H / G`, where G is the least H of a constant. Samples that never move give 1.
    pub fn r_squared(&self, samples: &Samples) -> Result<f64> {
        let points = samples.points(&self.space)?;
        let spread: f64 = self.space.means(&[points.chunks_exact(self.space.size).collect()]).1.iter().sum();
        Ok(if spread <= 1e-26 * samples.0.len() as f64 { 1.0 } else { 1.0 - self.misfit(samples)? / spread })
    }

    /// Why the solver stopped.
    pub fn status(&self) -> Status {
        self.outcome.status
    }

    /// The norm of the gradient at which it stopped.
    pub fn gradient_norm(&self) -> f64 {
        self.outcome.gradient_norm
    }
}

/// The Fréchet mean μ and covariance Σ of a set B of curves.
#[derive(Clone)]
pub struct CurvePrior {
    space: Arc<Space>,
    gaussian: CurveGaussian,
    control_points: usize,
}

impl CurvePrior {
    /// From curves on one space with equally many control points.
    pub fn estimate(curves: &[Curve], estimator: Covariance) -> Result<Self> {
        let usable = |first: &&Curve| {
            curves.iter().all(|curve| {
                curve.space.matches(&first.space)
                    && curve.points.len() == first.points.len()
                    && curve.status() != Status::Failed
            })
        };
        let first = curves.first().filter(usable).filter(|_| curves.len() > 1);
        let first = first.ok_or_else(|| {
            Error::data(
                "a prior needs at least two curves on one space, with equally many control points, none of them failed",
            )
        })?;
        let points: Vec<Vec<f64>> = curves.iter().map(|curve| curve.points.clone()).collect();
        let gaussian =
            CurveGaussian::estimate(&first.space.working(), &points, &vec![1.0; first.space.parts.len()], estimator);
        Ok(Self { space: first.space.clone(), gaussian, control_points: first.points.len() / first.space.size })
    }

    /// μ
    pub fn mean(&self) -> Curve {
        Curve { space: self.space.clone(), points: self.gaussian.mean(&self.space.working()), outcome: Outcome::EXACT }
    }

    /// Σ by rows, over one control point after another, in an orthonormal basis at μ. In
    /// Euclidean space that basis is the axes.
    pub fn covariance(&self) -> Vec<f64> {
        self.gaussian.covariance().data.into()
    }

    /// `S = Σ⁻¹`, laid out like [`covariance`](Self::covariance).
    pub fn precision(&self) -> Vec<f64> {
        linalg::inverse(&self.gaussian.covariance()).data.into()
    }

    /// `g_μ(S Log_μ b, Log_μ b)`
    pub fn mahalanobis_squared(&self, curve: &Curve) -> Result<f64> {
        self.accept(&curve.space, curve.points.len() / curve.space.size)?;
        Ok(self.gaussian.mahalanobis_squared(&self.space.working(), &curve.points))
    }

    fn accept(&self, space: &Space, control_points: usize) -> Result<()> {
        let fits = self.space.matches(space) && self.control_points == control_points;
        if fits {
            Ok(())
        } else {
            Err(Error::usage("the prior is for another space or another number of control points"))
        }
    }
}

/// Minimises H or F_λ for a batch of series of any lengths.
#[derive(Clone)]
pub struct Regression {
    space: Arc<Space>,
    control_points: usize,
    prior: Option<(CurvePrior, f64)>,
    solver_options: SolverOptions,
}

impl Regression {
    /// Least squares on the product of `factors`. A series with fewer observations than control
    /// points is fitted at the degree that they determine, which is then raised.
    pub fn new(factors: &[Arc<dyn Manifold>], control_points: usize) -> Result<Self> {
        let space = Space::of(factors)?;
        limits::curve(control_points, space.dimension)?;
        Ok(Self { space: Arc::new(space), control_points, prior: None, solver_options: SolverOptions::default() })
    }

    /// Adds λ times the squared Mahalanobis distance to the prior.
    #[must_use]
    pub fn prior(self, prior: &CurvePrior, lambda: f64) -> Self {
        Self { prior: Some((prior.clone(), lambda)), ..self }
    }

    solver_setters!();

    /// A curve for each series, with its own status.
    pub fn fit(&self, series: &[Samples], runtime: &Runtime) -> Result<Vec<Curve>> {
        self.solver_options.check()?;
        let (space, count) = (&self.space, self.control_points);
        let points = series.iter().map(|samples| samples.points(space)).collect::<Result<Vec<_>>>()?;
        let series: Vec<_> =
            series.iter().zip(&points).map(|(samples, points)| samples.borrowed(space, points)).collect();
        let curve = |points: Vec<f64>, outcome: Outcome| match outcome.status != Status::Failed
            && points.iter().all(|x| x.is_finite())
        {
            true => Curve { space: space.clone(), points, outcome },
            false => Curve { space: space.clone(), points: vec![f64::NAN; points.len()], outcome: Outcome::FAILED },
        };
        runtime.install(|| match &self.prior {
            Some((_, lambda)) if !(0.0..=1e12).contains(lambda) => Err(Error::usage("lambda must be from 0 to 1e12")),
            Some((prior, lambda)) if *lambda > 0.0 => {
                prior.accept(space, count)?;
                let (all, outcomes) = prior.gaussian.solve(
                    &space.working(),
                    (*lambda, &vec![1.0; space.parts.len()]),
                    &series,
                    &self.solver_options,
                    runtime,
                )?;
                Ok(all
                    .chunks_exact(count * space.size)
                    .zip(outcomes)
                    .map(|(points, outcome)| curve(points.to_vec(), outcome))
                    .collect())
            }
            _ => {
                let fits = Fits::new(space, &series, count, &self.solver_options, runtime)?;
                Ok((0..series.len()).map(|k| curve(fits.control_points(k, count), fits.outcome(k))).collect())
            }
        })
    }
}
