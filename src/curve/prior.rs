//! A Gaussian over curves.

use super::Curve;
use crate::manifold::Space;
use crate::prior::curves::CurveGaussian;
use crate::solve::Outcome;
use crate::util::linalg;
use crate::util::linalg::Matrix;
use crate::{Covariance, Error, Result, Status};
use std::sync::Arc;

/// The Fréchet mean μ and covariance Σ of a set B of curves.
#[derive(Clone)]
pub struct CurvePrior {
    space: Arc<Space>,
    pub(super) gaussian: CurveGaussian,
    control_points: usize,
}

impl CurvePrior {
    /// From its mean μ, and a positive definite precision `S` laid out like [`covariance`](Self::covariance).
    pub fn new(mean: &Curve, precision: &[f64]) -> Result<Self> {
        let (space, control_points) = (&mean.space, mean.points.len() / mean.space.size);
        let size = control_points * space.dimension;
        if mean.status() == Status::Failed {
            return Err(Error::data("the prior's mean is a failed fit"));
        }
        if precision.len() != size * size {
            return Err(Error::usage(format!("the precision needs {size} × {size} numbers, not {}", precision.len())));
        }
        let precision = Matrix::from_row_slice(size, size, precision);
        let is_symmetric = (&precision - precision.transpose()).amax() <= 1e-8 * precision.amax();
        let is_usable = is_symmetric && precision.iter().all(|entry| entry.is_finite());
        let factor = precision.cholesky().filter(|_| is_usable);
        let factor =
            factor.ok_or_else(|| Error::data("the precision must be finite, symmetric and positive definite"))?;
        let gaussian = CurveGaussian::given(space, &mean.points, &factor.inverse());
        Ok(Self { space: space.clone(), gaussian, control_points })
    }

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

    /// Σ by rows, over one control point after another, in the manifold's frames at μ: east and
    /// north on Earth, and the axes in Euclidean space.
    pub fn covariance(&self) -> Vec<f64> {
        self.gaussian.covariance_in(&self.space).data.into()
    }

    /// `S = Σ⁻¹`, laid out like [`covariance`](Self::covariance).
    pub fn precision(&self) -> Vec<f64> {
        linalg::inverse(&self.gaussian.covariance_in(&self.space)).data.into()
    }

    /// `g_μ(S Log_μ b, Log_μ b)`
    pub fn mahalanobis_squared(&self, curve: &Curve) -> Result<f64> {
        self.accept(&curve.space, curve.points.len() / curve.space.size)?;
        Ok(self.gaussian.mahalanobis_squared(&self.space.working(), &curve.points))
    }

    pub(super) fn accept(&self, space: &Space, control_points: usize) -> Result<()> {
        let fits = self.space.matches(space) && self.control_points == control_points;
        if fits {
            Ok(())
        } else {
            Err(Error::usage("the prior is for another space or another number of control points"))
        }
    }
}
