//! A Gaussian prior on Bézier control points, and ridge regression under it (Nava-Yazdani, arXiv:2411.18339).
//!
//! The mean μ is the Fréchet mean of each control point over the training curves. The covariance Σ is the covariance of
//! the logarithms `u = Log_μ b`. A fit minimises `F_λ(b) = sum_i w_i dist²(y_i, p(t_i; b)) + λ uᵀ Σ⁻¹ u` over the
//! control points `b` of the curve `p`, for observations `y_i` with times `t_i` and weights `w_i`. The space is a
//! product of manifolds called parts. Distances in each part are divided by that part's spread, the typical distance
//! between consecutive observations in the training data.

use super::weights;
use crate::data::stored::{require, require_numbers, require_points};
use crate::manifold::{Pair, Space};
use crate::solve::bezier::panel_de_casteljau;
use crate::solve::{BasePoints, Outcome, Problem, Samples, Solution, SolverOptions};
use crate::util::linalg;
use crate::util::linalg::{Matrix, Panel};
use crate::{Covariance, Result, Runtime};
use serde::{Deserialize, Serialize};

/// The prior, stored in centred form: its points are moved by an isometry that takes `centre` to the manifold's origin,
/// as the solvers expect. A part without an origin stays where it is.
///
/// [`given`](Self::given) and [`covariance_in`](Self::covariance_in) take the user's space, because they express a
/// covariance in that space's tangent frames. The other public methods take its [`working`](Space::working) form, the
/// isometric space in which the solvers fit curves.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct CurveGaussian {
    /// The Fréchet mean of all control points together.
    centre: Vec<f64>,
    /// The centred control points of μ.
    mean: Vec<f64>,
    /// Σ in column-major order.
    covariance: Vec<f64>,
}

/// Moves points by the isometry that takes `centre` to the origin: their normal coordinates around `centre` become
/// their normal coordinates around the origin.
fn centred(space: &Space, centre: &[f64], points: &[f64]) -> Vec<f64> {
    // `moved` gives the point to which `centre` is moved: the origin of each part that has one.
    let origin = space.moved(centre);
    space.points_around(&origin, &space.coordinates_around(centre, points))
}

/// The inverse of [`centred`].
fn uncentred(space: &Space, centre: &[f64], points: &[f64]) -> Vec<f64> {
    let origin = space.moved(centre);
    space.points_around(centre, &space.coordinates_around(&origin, points))
}

impl CurveGaussian {
    /// Estimates the prior from curves with equally many control points.
    pub fn estimate(space: &Space, curves: &[Vec<f64>], spreads: &[f64], estimator: Covariance) -> Self {
        let count = curves[0].len() / space.size;
        let all_points = curves.concat();
        // `means` gives the Fréchet mean of each group of points. Its second result holds sums of squares.
        let (centre, _) = space.means(&[all_points.chunks_exact(space.size).collect()]);
        let points = centred(space, &centre, &all_points);
        let by_control_point: Vec<Vec<&[f64]>> =
            (0..count).map(|i| points.chunks_exact(space.size).skip(i).step_by(count).collect()).collect();
        let (mean, _) = space.means(&by_control_point);

        // The estimators shrink towards the identity, so they work on logarithms in units of the spreads.
        let pairs: Vec<Pair> = mean.chunks_exact(space.size).cycle().zip(points.chunks_exact(space.size)).collect();
        let units = space.per_coordinate(spreads).repeat(count);
        // `coordinates` takes the logarithm of each pair's second point at its first. Each column is one curve's `u`.
        let logs = Matrix::from_vec(units.len(), curves.len(), space.coordinates(&pairs));
        let standardised = estimator.estimate(&logs.map_with_location(|k, _, log| log / units[k]));
        let covariance = standardised.map_with_location(|i, k, entry| entry * units[i] * units[k]);
        Self { centre, mean, covariance: covariance.data.into() }
    }

    /// The prior with this mean, and with a covariance that is expressed in the frames of `space` at the mean.
    pub fn given(space: &Space, mean: &[f64], covariance: &Matrix) -> Self {
        let working = space.working();
        let (centre, _) = working.means(&[mean.chunks_exact(space.size).collect()]);
        let mean = centred(&working, &centre, mean);
        let mut gaussian = Self { centre, mean, covariance: Vec::new() };
        let basis = gaussian.change_of_basis(space);
        gaussian.covariance = linalg::symmetrised(&basis * covariance * basis.transpose()).data.into();
        gaussian
    }

    /// The covariance in the frames of `space` at the mean.
    pub fn covariance_in(&self, space: &Space) -> Matrix {
        let basis = self.change_of_basis(space);
        linalg::symmetrised(basis.tr_mul(&self.covariance()) * basis)
    }

    /// The matrix that converts a tangent vector at μ from its components in the frames of `space` to the coordinates
    /// in which Σ is stored. It is block diagonal, with the Jacobian of the centring at each control point.
    fn change_of_basis(&self, space: &Space) -> Matrix {
        /// The finite-difference step. Centring is an isometry, so any step short of the cut locus is exact.
        const STEP: f64 = 0.1;
        let working = space.working();
        let dimension = space.dimension;
        let mean = self.mean(&working);
        let steps = Matrix::identity(dimension, dimension) * STEP;
        let unknowns = mean.len() / space.size * dimension;
        let mut basis = Matrix::identity(unknowns, unknowns);
        for (i, (point, centred_point)) in
            mean.chunks_exact(space.size).zip(self.mean.chunks_exact(space.size)).enumerate()
        {
            let stepped_points = space.points_around(point, steps.as_slice());
            let stepped_points = centred(&working, &self.centre, &stepped_points);
            let jacobian =
                Matrix::from_vec(dimension, dimension, working.coordinates_around(centred_point, &stepped_points))
                    / STEP;
            // Only the blocks of curved factors are copied. For a Euclidean factor the Jacobian is exactly the
            // identity, and its values may be so large that rounding swallows the step.
            for factor in space.factors.iter().filter(|factor| !factor.is_flat()) {
                let first = factor.tangent.start;
                let size = factor.tangent.len();
                let corner = i * dimension + first;
                basis.view_mut((corner, corner), (size, size)).copy_from(&jacobian.view((first, first), (size, size)));
            }
        }
        basis
    }

    pub fn covariance(&self) -> Matrix {
        let size = self.covariance.len().isqrt();
        Matrix::from_column_slice(size, size, &self.covariance)
    }

    pub fn mean(&self, space: &Space) -> Vec<f64> {
        uncentred(space, &self.centre, &self.mean)
    }

    /// `uᵀ Σ⁻¹ u` for the control points of one `curve`.
    pub fn mahalanobis_squared(&self, space: &Space, curve: &[f64]) -> f64 {
        let moved = centred(space, &self.centre, curve);
        let log = nalgebra::DVector::from_vec(space.coordinates(&space.zipped(&self.mean, &moved)));
        log.dot(&(linalg::inverse(&self.covariance()) * &log))
    }

    /// Minimises F_λ for each series, with squared distances weighted by `1 / spread²`.
    /// Returns all control points, and each series' outcome.
    pub fn solve(
        &self,
        space: &Space,
        lambda: f64,
        spreads: &[f64],
        series: &[Samples],
        solver_options: &SolverOptions,
        runtime: &Runtime,
    ) -> Result<(Vec<f64>, Vec<Outcome>)> {
        let solution = self.solution(space, lambda, spreads, series, solver_options, runtime)?;
        let steps: Vec<Pair> =
            self.mean.chunks_exact(space.size).cycle().zip(solution.unknowns.chunks_exact(space.dimension)).collect();
        // The solver's unknowns are the logarithms `u`, and `points` takes the exponential of each at its point of μ.
        Ok((uncentred(space, &self.centre, &space.points(&steps)), solution.outcomes))
    }

    /// Evaluates curve `k` of a [`solution`](Self::solution) at `times[k]`, and returns the points one after another.
    pub fn points_at(&self, space: &Space, solution: &Solution, times: &[f64]) -> Vec<f64> {
        let rows = times.len();
        let dimension = space.dimension;
        let unknowns = self.mean.len() / space.size * dimension;
        // A panel is a matrix with a row for each curve. Control point `i` is the exponential of `u_i` at `μ_i`.
        let mut control_points = Vec::new();
        for (i, base) in self.mean.chunks_exact(space.size).enumerate() {
            let steps = Panel::from_fn(dimension, rows, |row, k| solution.unknowns[row * unknowns + i * dimension + k]);
            control_points.push(space.panel_points(&Panel::from_fn(space.size, rows, |_, k| base[k]), &steps));
        }
        let points = panel_de_casteljau(space, control_points, times).by_rows();
        uncentred(space, &self.centre, &points)
    }

    /// Like [`solve`](Self::solve), but gives the control points as their logarithms `u`.
    pub fn solution(
        &self,
        space: &Space,
        lambda: f64,
        spreads: &[f64],
        series: &[Samples],
        solver_options: &SolverOptions,
        runtime: &Runtime,
    ) -> Result<Solution> {
        let origin = space.moved(&self.centre);
        // These weights belong to the parts, not to the observations: each is `1 / spread²`.
        let weights = weights(spreads);
        // The unknowns are normal coordinates around the control points of μ, so their prior mean is 0.
        let base_points = BasePoints::new(space, &origin, self.mean.clone());
        let penalty = linalg::inverse(&self.covariance()) * lambda;
        // Each series is one row of the problem, and is padded to the length of the longest.
        let longest_series = series.iter().map(|samples| samples.times.len()).max().unwrap_or(0).max(1);
        let mut problem = Problem::new(space, &weights, self.mean.len() / space.size, longest_series);
        // The anchor is the point around which the observations are given. Centring has moved it to the origin.
        problem.anchors = origin.clone();
        problem.bases = Some(&base_points);
        problem.means = vec![0.0; series.len() * problem.unknowns()];

        // The solver takes each observation in normal coordinates around the centre.
        let pairs: Vec<Pair> =
            series.iter().flat_map(|samples| &samples.points).map(|&point| (self.centre.as_slice(), point)).collect();
        problem.add_rows(series.iter(), &space.coordinates(&pairs), Some(&penalty));
        runtime.solve(&problem, solver_options)
    }

    /// Validates a prior that was read from a model file.
    pub fn check(&self, space: &Space, control_points: usize) -> Result<()> {
        require_points(space, &self.centre, 1, "centre")?;
        require_points(space, &self.mean, control_points, "mean curve")?;
        require_numbers(&self.covariance, (control_points * space.dimension).pow(2), "covariance")?;
        require(self.covariance().diagonal().iter().all(|&variance| variance > 0.0), "covariance")
    }
}
