//! The paper's prior: the Fréchet mean μ of curves' control points, and their covariance at μ.

use super::weights;
use crate::Runtime;
use crate::data::stored::{require, require_numbers, require_points};
use crate::manifold::{Pair, Space};
use crate::solve::Samples;
use crate::solve::bezier::panel_de_casteljau;
use crate::solve::{Bases, Outcome, Problem, Solution, SolverOptions};
use crate::util::linalg;
use crate::util::linalg::{Matrix, Panel};
use crate::{Covariance, Result};
use serde::{Deserialize, Serialize};

/// The mean and covariance live in a copy of the working space that is moved so that `centre`
/// is at its origin.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct CurveGaussian {
    centre: Vec<f64>,
    mean: Vec<f64>,
    covariance: Vec<f64>,
}

/// Points carried by the isometry that takes one anchor, with its frame, to another.
fn carried(space: &Space, from: &[f64], to: &[f64], points: &[f64]) -> Vec<f64> {
    space.points_around(to, &space.coordinates_around(from, points))
}

impl CurveGaussian {
    /// From curves with equally many control points. `spreads` gives each part's unit.
    pub fn estimate(space: &Space, curves: &[Vec<f64>], spreads: &[f64], estimator: Covariance) -> Self {
        let (all, count) = (curves.concat(), curves[0].len() / space.size);
        let centre = space.means(&[all.chunks_exact(space.size).collect()]).0;
        let moved = carried(space, &centre, &space.moved(&centre), &all);
        let groups: Vec<Vec<&[f64]>> =
            (0..count).map(|i| moved.chunks_exact(space.size).skip(i).step_by(count).collect()).collect();
        let mean = space.means(&groups).0;
        let pairs: Vec<Pair> = mean.chunks_exact(space.size).cycle().zip(moved.chunks_exact(space.size)).collect();
        let units = space.per_coordinate(spreads).repeat(count);
        let logs = Matrix::from_vec(units.len(), curves.len(), space.coordinates(&pairs));
        let covariance = estimator.estimate(&logs.map_with_location(|k, _, log| log / units[k]));
        Self {
            centre,
            mean,
            covariance: covariance.map_with_location(|i, k, entry| entry * units[i] * units[k]).data.into(),
        }
    }

    /// With this mean, and a covariance in the frames of `space` there.
    pub fn given(space: &Space, mean: &[f64], covariance: &Matrix) -> Self {
        let working = space.working();
        let centre = working.means(&[mean.chunks_exact(space.size).collect()]).0;
        let mean = carried(&working, &centre, &working.moved(&centre), mean);
        let mut gaussian = Self { centre, mean, covariance: Vec::new() };
        let axes = gaussian.axes_of(space);
        gaussian.covariance = linalg::symmetrised(&axes * covariance * axes.transpose()).data.into();
        gaussian
    }

    /// The covariance in the frames of `space` at the mean.
    pub fn covariance_in(&self, space: &Space) -> Matrix {
        let axes = self.axes_of(space);
        linalg::symmetrised(axes.tr_mul(&self.covariance()) * axes)
    }

    /// As columns, the axes of the frames of `space` at the mean, in this Gaussian's own coordinates.
    fn axes_of(&self, space: &Space) -> Matrix {
        /// The copy is isometric, so any step short of the cut locus is exact.
        const STEP: f64 = 0.1;
        let (working, dimension) = (space.working(), space.dimension);
        let (mean, steps) = (self.mean(&working), Matrix::identity(dimension, dimension) * STEP);
        let unknowns = mean.len() / space.size * dimension;
        let mut axes = Matrix::identity(unknowns, unknowns);
        for (i, (point, own)) in mean.chunks_exact(space.size).zip(self.mean.chunks_exact(space.size)).enumerate() {
            let tips = space.points_around(point, steps.as_slice());
            let tips = carried(&working, &self.centre, &working.moved(&self.centre), &tips);
            let found = Matrix::from_vec(dimension, dimension, working.coordinates_around(own, &tips)) / STEP;
            // A flat factor keeps the exact identity; its values may be too large for this step.
            for factor in space.factors.iter().filter(|factor| !factor.is_flat()) {
                let (first, size) = (factor.tangent.start, factor.tangent.len());
                let corner = i * dimension + first;
                axes.view_mut((corner, corner), (size, size)).copy_from(&found.view((first, first), (size, size)));
            }
        }
        axes
    }

    pub fn covariance(&self) -> Matrix {
        let size = self.covariance.len().isqrt();
        Matrix::from_column_slice(size, size, &self.covariance)
    }

    pub fn mean(&self, space: &Space) -> Vec<f64> {
        carried(space, &space.moved(&self.centre), &self.centre, &self.mean)
    }

    /// `g_μ(S Log_μ b, Log_μ b)`
    pub fn mahalanobis_squared(&self, space: &Space, curve: &[f64]) -> f64 {
        let moved = carried(space, &self.centre, &space.moved(&self.centre), curve);
        let log = nalgebra::DVector::from_vec(space.coordinates(&space.zipped(&self.mean, &moved)));
        log.dot(&(linalg::inverse(&self.covariance()) * &log))
    }

    /// Minimises F_λ for each series, with squared distances weighted by `1 / spread²`.
    /// Returns all control points, and each series' outcome.
    pub fn solve(
        &self,
        space: &Space,
        tuning: (f64, &[f64]),
        series: &[Samples],
        solver_options: &SolverOptions,
        runtime: &Runtime,
    ) -> Result<(Vec<f64>, Vec<Outcome>)> {
        let solution = self.solution(space, tuning, series, solver_options, runtime)?;
        let steps: Vec<Pair> =
            self.mean.chunks_exact(space.size).cycle().zip(solution.unknowns.chunks_exact(space.dimension)).collect();
        Ok((carried(space, &space.moved(&self.centre), &self.centre, &space.points(&steps)), solution.outcomes))
    }

    /// The point of each curve of a [`solution`](Self::solution) at its time.
    pub fn points_at(&self, space: &Space, solution: &Solution, times: &[f64]) -> Vec<f64> {
        let (rows, dimension) = (times.len(), space.dimension);
        let unknowns = self.mean.len() / space.size * dimension;
        let mut control_points = Vec::new();
        for (i, base) in self.mean.chunks_exact(space.size).enumerate() {
            let steps = Panel::from_fn(dimension, rows, |row, k| solution.unknowns[row * unknowns + i * dimension + k]);
            control_points.push(space.panel_points(&Panel::from_fn(space.size, rows, |_, k| base[k]), &steps));
        }
        let points = panel_de_casteljau(space, control_points, times).by_rows();
        carried(space, &space.moved(&self.centre), &self.centre, &points)
    }

    /// As [`solve`](Self::solve), with the control points as coordinates around the mean's.
    pub fn solution(
        &self,
        space: &Space,
        (lambda, spreads): (f64, &[f64]),
        series: &[Samples],
        solver_options: &SolverOptions,
        runtime: &Runtime,
    ) -> Result<Solution> {
        let (origin, weights) = (space.moved(&self.centre), weights(spreads));
        let bases = Bases::new(space, &origin, self.mean.clone());
        let penalty = linalg::inverse(&self.covariance()) * lambda;
        let slots = series.iter().map(|samples| samples.times.len()).max().unwrap_or(0).max(1);
        let mut problem = Problem::new(space, &weights, self.mean.len() / space.size, slots);
        (problem.anchors, problem.bases) = (origin.clone(), Some(&bases));
        problem.means = vec![0.0; series.len() * problem.unknowns()];

        let pairs: Vec<Pair> =
            series.iter().flat_map(|samples| &samples.points).map(|&point| (self.centre.as_slice(), point)).collect();
        problem.add_rows(series.iter(), &space.coordinates(&pairs), Some(&penalty));
        runtime.solve(&problem, solver_options)
    }

    pub fn check(&self, space: &Space, control_points: usize) -> Result<()> {
        require_points(space, &self.centre, 1, "centre")?;
        require_points(space, &self.mean, control_points, "mean curve")?;
        require_numbers(&self.covariance, (control_points * space.dimension).pow(2), "covariance")?;
        require(self.covariance().diagonal().iter().all(|&variance| variance > 0.0), "covariance")
    }
}
