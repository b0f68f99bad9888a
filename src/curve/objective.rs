//! The ridge objective of one series' Bézier regression, and its first derivatives by automatic differentiation.
//!
//! `F_λ(b) = Σ w_i ρ(dist(y_i, p(t_i; b))) + λ uᵀ S u`, where `p` is the curve with control points `b`, and the
//! observations `y_i` have times `t_i` and weights `w_i`. ρ is the square or Huber's loss, and `u = Log_μ b` for a
//! prior with mean μ and precision `S`. Without a prior, the last term is absent. The caller takes finite differences
//! of these derivatives, so many nearby sets of arguments are evaluated in one tensor.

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
    /// The control points of the prior's mean μ, one after another.
    pub mean: Vec<f64>,
    pub precision: Matrix,
    pub lambda: f64,
}

/// One set of arguments at which the objective is differentiated.
pub(super) struct Arguments {
    /// The control points, in normal coordinates around the fitted control points.
    pub v: Vec<f64>,
    /// The control points of the prior's mean μ; empty without a prior.
    pub mean: Vec<f64>,
}

/// The partial derivatives of F_λ. The field `wrt_x` is the derivative with respect to `x`. A derivative with respect
/// to a point is given in the tangent frame at that point.
pub(super) struct Derivatives {
    /// With respect to `v`, the control points' normal coordinates.
    pub wrt_controls: Vec<f64>,
    pub wrt_observations: Vec<f64>,
    pub wrt_weights: Vec<f64>,
    pub wrt_lambda: f64,
}

/// The objective F_λ of one series, near the curve that was fitted to it.
pub(super) struct SeriesObjective<'a> {
    pub space: &'a Space,
    manifold: Arc<dyn Manifold>,
    /// The fitted curve, whose control points are the centres of the normal coordinates.
    pub fit: &'a Curve,
    samples: &'a Samples,
    /// The observed points, one after another.
    pub points: Vec<f64>,
    /// Huber's threshold, if that loss is used.
    pub huber: Option<f64>,
    pub ridge: Option<&'a RidgePenalty>,
}

/// The points with normal coordinates `components` around `base_points`.
pub(super) fn moved(manifold: &dyn Manifold, base_points: Batch, components: Batch) -> Batch {
    manifold.exp(base_points.clone(), manifold.tangent(base_points, components))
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
        // A point has `size` numbers, and a tangent vector has `dimension`.
        let Space { size, dimension, .. } = *self.space;
        let argument_sets = batch.len();
        let observation_count = self.samples.times.len();
        let columns = argument_sets * observation_count;

        // `cpu.batch(n, items)` makes a tensor with a column for each item, which holds the item's first `n` numbers.
        // `variable` marks a tensor for differentiation.
        let v = variable(cpu.batch(batch[0].v.len(), batch.iter().map(|arguments| arguments.v.as_slice())));
        let mut controls: Vec<Batch> = Vec::new();
        for (i, base) in self.fit.points.chunks_exact(size).enumerate() {
            let base_points = cpu.batch(size, std::iter::repeat_n(base, argument_sets));
            controls.push(moved(manifold, base_points, v.clone().narrow(0, i * dimension, dimension)));
        }

        // The gradient with respect to these zero shifts is the gradient with respect to the observations.
        let shifts = variable(cpu.tensor(vec![0.0; dimension * columns], [dimension, columns]));
        let observed =
            moved(manifold, cpu.batch(size, self.points.repeat(argument_sets).chunks_exact(size)), shifts.clone());

        // Adding zeros broadcasts each control point to all observations.
        let zeros: Tensor<3> = cpu.tensor(vec![0.0; observation_count], [1, 1, observation_count]);
        let broadcast = |point: &Batch| (point.clone().unsqueeze_dim::<3>(2) + zeros.clone()).flatten(1, 2);
        // Repeats one number per observation for every set of arguments.
        let tiled = |numbers: &[f64]| cpu.tensor(numbers.repeat(argument_sets), [1, columns]);
        let fitted = de_casteljau(manifold, controls.iter().map(broadcast).collect(), &tiled(&self.samples.times));
        let losses = self.losses(manifold.squared_distance(fitted, observed));

        let mahalanobis_squared = self.mahalanobis_squared(&controls, batch);
        let weighted_losses = losses.clone() * tiled(&self.samples.weights);
        let misfits =
            weighted_losses.reshape([argument_sets, observation_count]).sum_dim(1).reshape([1, argument_sets]);
        let total = misfits + mahalanobis_squared.clone() * self.ridge.map_or(0.0, |ridge| ridge.lambda);

        // F_λ is linear in the weights and in λ. So its derivative with respect to a weight is that observation's loss,
        // and its derivative with respect to λ is `uᵀ S u`.
        let wrt_weights = download(losses);
        let wrt_lambda = download(mahalanobis_squared);
        // `gradients` differentiates the sum of `total`. Each set of arguments has its own columns of the variables, so
        // the sets do not mix. `download_columns` copies a tensor into a vector, one column after another.
        let mut total_gradients = gradients(total, &[v, shifts]);
        let wrt_controls = download_columns(total_gradients.remove(0));
        let wrt_observations = download_columns(total_gradients.remove(0));

        // The equal share of `all` that belongs to the set of arguments `k`.
        let block = |all: &[f64], k: usize| all[k * all.len() / argument_sets..][..all.len() / argument_sets].to_vec();
        let derivatives = |k: usize| Derivatives {
            wrt_controls: block(&wrt_controls, k),
            wrt_observations: block(&wrt_observations, k),
            wrt_weights: block(&wrt_weights, k),
            wrt_lambda: wrt_lambda[k],
        };
        (0..argument_sets).map(derivatives).collect()
    }

    /// ρ of each distance `d`, from its square: `d²` up to Huber's threshold δ, and `2δd − δ²` beyond.
    fn losses(&self, squares: Batch) -> Batch {
        let Some(threshold) = self.huber else { return squares };
        let is_far = squares.clone().without_autodiff().greater_elem(threshold * threshold);
        // `root` is a square root whose gradient stays finite at 0. Rounding could make a square slightly negative.
        squares.clone().mask_where(is_far, root(squares.clamp_min(0.0)) * (2.0 * threshold) - threshold * threshold)
    }

    /// `uᵀ S u` for each set of arguments, or 0 without a prior.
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
        // The matrix is stored by columns and the tensor by rows, which does not matter because `S` is symmetric.
        let precision: Batch = cpu.tensor(precision.as_slice().to_vec(), [precision.nrows(); 2]);
        dot(logs.clone(), precision.matmul(logs))
    }
}
