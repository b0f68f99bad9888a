//! The ridge objective of one series' Bézier regression, and its first derivatives by automatic differentiation.
//!
//! `F_λ(b) = Σ w_i ρ(dist(y_i, p(t_i; b))) + λ uᵀ S u`, where `p` is the curve with control points `b`, ρ is the square
//! or Huber's loss, and `u = Log_μ b` for a prior with mean μ and precision `S`. Many nearby arguments are evaluated in
//! one tensor, so that finite differences of the derivatives are cheap.

use super::{Curve, Regression, Samples};
use crate::manifold::ops::{dot, root};
use crate::manifold::tensors::backend::{Backend, download, download_columns, gradients, variable};
use crate::manifold::{Batch, Manifold, Space, Tensor};
use crate::solve::bezier::de_casteljau;
use crate::util::linalg::Matrix;
use std::sync::Arc;

/// The most columns in one tensor, which has a column for each observation and each set of arguments.
const MAX_COLUMNS: usize = 4096;

/// The prior and its weight λ. The precision is expressed in the manifold's tangent frames at the mean.
pub(super) struct RidgePenalty {
    /// The prior's mean; empty without a prior.
    pub mean: Vec<f64>,
    pub precision: Matrix,
    pub lambda: f64,
}

/// Where to differentiate the objective.
pub(super) struct Arguments {
    /// The control points, in normal coordinates around the fitted control points.
    pub v: Vec<f64>,
    /// The prior's mean, if there is a prior.
    pub mean: Vec<f64>,
}

/// The partial derivatives of F_λ. A derivative with respect to a point is in the tangent frame at that point.
pub(super) struct Derivatives {
    pub by_controls: Vec<f64>,
    pub by_observations: Vec<f64>,
    pub by_weights: Vec<f64>,
    pub by_lambda: f64,
}

pub(super) struct SeriesObjective<'a> {
    pub space: &'a Space,
    manifold: Arc<dyn Manifold>,
    pub fit: &'a Curve,
    samples: &'a Samples,
    /// The observed points, one after another.
    pub points: Vec<f64>,
    /// Huber's threshold, if that loss is used.
    pub huber: Option<f64>,
    pub ridge: Option<&'a RidgePenalty>,
}

/// The points with normal coordinates `components` around `bases`.
pub(super) fn moved(manifold: &dyn Manifold, bases: Batch, components: Batch) -> Batch {
    manifold.exp(bases.clone(), manifold.tangent(bases, components))
}

impl<'a> SeriesObjective<'a> {
    pub fn new(
        regression: &'a Regression,
        ridge: Option<&'a RidgePenalty>,
        fit: &'a Curve,
        samples: &'a Samples,
        points: Vec<f64>,
    ) -> Self {
        let space = regression.space.as_ref();
        Self { space, manifold: space.manifold(), fit, samples, points, huber: regression.huber, ridge }
    }

    pub fn derivatives(&self, batch: &[Arguments]) -> Vec<Derivatives> {
        let chunk_length = (MAX_COLUMNS / self.samples.times.len()).max(1);
        batch.chunks(chunk_length).flat_map(|chunk| self.derivatives_of_chunk(chunk)).collect()
    }

    /// The tensors hold all observations for the first set of arguments, then all for the second, and so on.
    fn derivatives_of_chunk(&self, batch: &[Arguments]) -> Vec<Derivatives> {
        let manifold = self.manifold.as_ref();
        let cpu = Backend::cpu();
        let Space { size, dimension, .. } = *self.space;
        let count = batch.len();
        let observations = self.samples.times.len();
        let columns = count * observations;

        let v = variable(cpu.batch(batch[0].v.len(), batch.iter().map(|arguments| arguments.v.as_slice())));
        let mut controls: Vec<Batch> = Vec::new();
        for (i, base) in self.fit.points.chunks_exact(size).enumerate() {
            let bases = cpu.batch(size, std::iter::repeat_n(base, count));
            controls.push(moved(manifold, bases, v.clone().narrow(0, i * dimension, dimension)));
        }

        // The gradient with respect to these zero shifts is the gradient with respect to the observations.
        let shifts = variable(cpu.tensor(vec![0.0; dimension * columns], [dimension, columns]));
        let observed = moved(manifold, cpu.batch(size, self.points.repeat(count).chunks_exact(size)), shifts.clone());

        // Adding zeros broadcasts each control point to all observations.
        let zeros: Tensor<3> = cpu.tensor(vec![0.0; observations], [1, 1, observations]);
        let broadcast = |point: &Batch| (point.clone().unsqueeze_dim::<3>(2) + zeros.clone()).flatten(1, 2);
        let tiled = |numbers: &[f64]| cpu.tensor(numbers.repeat(count), [1, columns]);
        let fitted = de_casteljau(manifold, controls.iter().map(broadcast).collect(), &tiled(&self.samples.times));
        let losses = self.losses(manifold.squared_distance(fitted, observed));

        let mahalanobis = self.mahalanobis_squared(&controls, batch);
        let weighted_losses = losses.clone() * tiled(&self.samples.weights);
        let misfits = weighted_losses.reshape([count, observations]).sum_dim(1).reshape([1, count]);
        let total = misfits + mahalanobis.clone() * self.ridge.map_or(0.0, |ridge| ridge.lambda);

        // F_λ is linear in the weights and in λ, so their derivatives are the terms that they multiply.
        let by_weights = download(losses);
        let by_lambda = download(mahalanobis);
        let mut slopes = gradients(total, &[v, shifts]);
        let by_controls = download_columns(slopes.remove(0));
        let by_observations = download_columns(slopes.remove(0));

        let block = |all: &[f64], k: usize| all[k * all.len() / count..][..all.len() / count].to_vec();
        let derivatives = |k: usize| Derivatives {
            by_controls: block(&by_controls, k),
            by_observations: block(&by_observations, k),
            by_weights: block(&by_weights, k),
            by_lambda: by_lambda[k],
        };
        (0..count).map(derivatives).collect()
    }

    /// ρ of each distance `d`, from its square: `d²` up to Huber's threshold δ, and `2δd − δ²` beyond.
    fn losses(&self, squares: Batch) -> Batch {
        let Some(threshold) = self.huber else { return squares };
        let is_far = squares.clone().without_autodiff().greater_elem(threshold * threshold);
        squares.clone().mask_where(is_far, root(squares.clamp_min(0.0)) * (2.0 * threshold) - threshold * threshold)
    }

    fn mahalanobis_squared(&self, controls: &[Batch], batch: &[Arguments]) -> Batch {
        let manifold = self.manifold.as_ref();
        let cpu = Backend::cpu();
        let size = self.space.size;
        let Some(RidgePenalty { precision, .. }) = self.ridge else {
            return cpu.tensor(vec![0.0; batch.len()], [1, batch.len()]);
        };
        let log = |(i, point): (usize, &Batch)| {
            let mean = cpu.batch(size, batch.iter().map(|arguments| &arguments.mean[i * size..]));
            manifold.components(mean.clone(), manifold.log(mean, point.clone()))
        };
        let logs = Tensor::cat(controls.iter().enumerate().map(log).collect(), 0);
        let precision: Batch = cpu.tensor(precision.as_slice().to_vec(), [precision.nrows(); 2]);
        dot(logs.clone(), precision.matmul(logs))
    }
}
