//! A Gaussian prior on the control points of Bézier curves, in the tangent space at their Fréchet mean.

use super::Curve;
use crate::manifold::Space;
use crate::prior::curves::CurveGaussian;
use crate::solve::Outcome;
use crate::util::linalg;
use crate::util::linalg::Matrix;
use crate::{Covariance, Error, Result, Status};
use std::sync::Arc;

/// The Fréchet mean μ and covariance Σ of the control points of a set of curves.
#[derive(Clone)]
pub struct CurvePrior {
    space: Arc<Space>,
    /// μ and Σ. They are stored in `space.working()`, the isometric space in which the solvers fit curves.
    pub(super) gaussian: CurveGaussian,
    /// The number of control points of each curve.
    control_points: usize,
}

impl CurvePrior {
    /// Builds a prior from a mean curve μ, and a positive definite precision matrix `S` laid out like
    /// [`covariance`](Self::covariance).
    pub fn new(mean: &Curve, precision: &[f64]) -> Result<Self> {
        let space = &mean.space;
        // A point has `space.size` numbers and a tangent vector `space.dimension`. `size` is the order of `S`.
        let control_points = mean.points.len() / space.size;
        let size = control_points * space.dimension;
        if mean.status() == Status::Failed {
            return Err(Error::data("the prior's mean is a failed fit"));
        }
        if precision.len() != size * size {
            return Err(Error::usage(format!("the precision needs {size} × {size} numbers, not {}", precision.len())));
        }
        let precision = Matrix::from_row_slice(size, size, precision);
        // `amax` is the largest absolute entry. The tolerance allows for rounding in a matrix that the user inverted.
        let is_symmetric = (&precision - precision.transpose()).amax() <= 1e-8 * precision.amax();
        let is_usable = is_symmetric && precision.iter().all(|entry| entry.is_finite());
        let cholesky = match precision.cholesky() {
            Some(cholesky) if is_usable => cholesky,
            _ => return Err(Error::data("the precision must be finite, symmetric and positive definite")),
        };
        // `given` takes the covariance in the frames of `space`, and converts it to the stored form.
        let gaussian = CurveGaussian::given(space, &mean.points, &cholesky.inverse());
        Ok(Self { space: space.clone(), gaussian, control_points })
    }

    /// From curves on one space with equally many control points.
    pub fn estimate(curves: &[Curve], estimator: Covariance) -> Result<Self> {
        let is_usable = |curve: &Curve| {
            let first = &curves[0];
            curve.space.matches(&first.space)
                && curve.points.len() == first.points.len()
                && curve.status() != Status::Failed
        };
        if curves.len() < 2 || !curves.iter().all(is_usable) {
            return Err(Error::data(
                "a prior needs at least two curves on one space, with equally many control points, none of them failed",
            ));
        }

        let first = &curves[0];
        let points: Vec<Vec<f64>> = curves.iter().map(|curve| curve.points.clone()).collect();
        // `estimate` takes a unit of distance for each part of the product manifold. Here no part is rescaled.
        let unit_scales = vec![1.0; first.space.parts.len()];
        let gaussian = CurveGaussian::estimate(&first.space.working(), &points, &unit_scales, estimator);
        Ok(Self { space: first.space.clone(), gaussian, control_points: first.points.len() / first.space.size })
    }

    /// The mean curve μ.
    pub fn mean(&self) -> Curve {
        // No solver produced this curve, and `EXACT` marks it as converged after no iteration.
        Curve { space: self.space.clone(), points: self.gaussian.mean(&self.space.working()), outcome: Outcome::EXACT }
    }

    /// The covariance Σ in row-major order. Its coordinates are those of one control point after another, in the
    /// manifold's frames at μ: east and north on Earth, and the axes in Euclidean space.
    pub fn covariance(&self) -> Vec<f64> {
        // nalgebra stores a matrix by columns, which is the same order because Σ is symmetric.
        self.gaussian.covariance_in(&self.space).data.into()
    }

    /// `S = Σ⁻¹`, laid out like [`covariance`](Self::covariance).
    pub fn precision(&self) -> Vec<f64> {
        linalg::inverse(&self.gaussian.covariance_in(&self.space)).data.into()
    }

    /// The squared Mahalanobis distance `uᵀ S u` of a curve with control points `b`, where `u = Log_μ b`.
    pub fn mahalanobis_squared(&self, curve: &Curve) -> Result<f64> {
        self.require_compatible(&curve.space, curve.points.len() / curve.space.size)?;
        Ok(self.gaussian.mahalanobis_squared(&self.space.working(), &curve.points))
    }

    pub(super) fn require_compatible(&self, space: &Space, control_points: usize) -> Result<()> {
        let is_compatible = self.space.matches(space) && self.control_points == control_points;
        if is_compatible {
            Ok(())
        } else {
            Err(Error::usage("the prior is for another space or another number of control points"))
        }
    }
}
