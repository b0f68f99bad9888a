//! One series' F_λ as a tensor expression in all that it depends on, near its fit.

use super::{Curve, Regression, Samples};
use crate::manifold::ops::{dot, root};
use crate::manifold::tensors::backend::{Backend, download, download_columns, gradients, variable};
use crate::manifold::{Batch, Manifold, Space, Tensor};
use crate::solve::bezier::de_casteljau;
use crate::util::linalg::Matrix;
use std::sync::Arc;

/// Observations times variants in one tensor.
const COLUMNS_AT_ONCE: usize = 4096;

/// The prior in the manifold's own frames.
pub(super) struct Ridge {
    pub mean: Vec<f64>,
    pub precision: Matrix,
    pub lambda: f64,
}

/// A place to differentiate at.
pub(super) struct Variant {
    /// The control points' components around the fit.
    pub v: Vec<f64>,
    /// The prior's mean, if there is a prior.
    pub mean: Vec<f64>,
}

/// The derivatives of F_λ at one variant. Those by points are components in their frames.
pub(super) struct Slopes {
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
    pub points: Vec<f64>,
    pub huber: Option<f64>,
    pub ridge: Option<&'a Ridge>,
}

/// The points with these components around some `bases`.
pub(super) fn moved(manifold: &dyn Manifold, bases: Batch, components: Batch) -> Batch {
    manifold.exp(bases.clone(), manifold.tangent(bases, components))
}

impl<'a> SeriesObjective<'a> {
    pub fn new(
        regression: &'a Regression,
        ridge: Option<&'a Ridge>,
        fit: &'a Curve,
        samples: &'a Samples,
        points: Vec<f64>,
    ) -> Self {
        let space = regression.space.as_ref();
        Self { space, manifold: space.manifold(), fit, samples, points, huber: regression.huber, ridge }
    }

    pub fn slopes(&self, variants: &[Variant]) -> Vec<Slopes> {
        let at_once = (COLUMNS_AT_ONCE / self.samples.times.len()).max(1);
        variants.chunks(at_once).flat_map(|variants| self.slopes_at_once(variants)).collect()
    }

    /// The columns of observations run over one variant after another.
    fn slopes_at_once(&self, variants: &[Variant]) -> Vec<Slopes> {
        let (manifold, cpu, Space { size, dimension, .. }) = (self.manifold.as_ref(), Backend::cpu(), self.space);
        let (count, observations) = (variants.len(), self.samples.times.len());
        let v = variable(cpu.batch(variants[0].v.len(), variants.iter().map(|variant| variant.v.as_slice())));
        let control_point = |(i, base): (usize, &[f64])| {
            moved(
                manifold,
                cpu.batch(*size, std::iter::repeat_n(base, count)),
                v.clone().narrow(0, i * dimension, *dimension),
            )
        };
        let controls: Vec<Batch> = self.fit.points.chunks_exact(*size).enumerate().map(control_point).collect();

        let row = |numbers: &[f64]| cpu.tensor(numbers.repeat(count), [1, count * observations]);
        let shifts =
            variable(cpu.tensor(vec![0.0; dimension * count * observations], [*dimension, count * observations]));
        let observed = moved(manifold, cpu.batch(*size, self.points.repeat(count).chunks_exact(*size)), shifts.clone());
        let each: Tensor<3> = cpu.tensor(vec![0.0; observations], [1, 1, observations]);
        let spread = controls.iter().map(|point| (point.clone().unsqueeze_dim::<3>(2) + each.clone()).flatten(1, 2));
        let fitted = de_casteljau(manifold, spread.collect(), &row(&self.samples.times));
        let losses = self.losses(manifold.squared_distance(fitted, observed));

        let mahalanobis = self.mahalanobis_squared(&controls, variants);
        let misfits =
            (losses.clone() * row(&self.samples.weights)).reshape([count, observations]).sum_dim(1).reshape([1, count]);
        let total = misfits + mahalanobis.clone() * self.ridge.map_or(0.0, |ridge| ridge.lambda);
        let (losses, mahalanobis) = (download(losses), download(mahalanobis));
        let found: Vec<Vec<f64>> = gradients(total, &[v, shifts]).into_iter().map(download_columns).collect();
        let share = |all: &[f64], k: usize| all[k * all.len() / count..][..all.len() / count].to_vec();
        let slopes = |k: usize| Slopes {
            by_controls: share(&found[0], k),
            by_observations: share(&found[1], k),
            by_weights: share(&losses, k),
            by_lambda: mahalanobis[k],
        };
        (0..count).map(slopes).collect()
    }

    fn losses(&self, squares: Batch) -> Batch {
        let Some(threshold) = self.huber else { return squares };
        let is_far = squares.clone().without_autodiff().greater_elem(threshold * threshold);
        squares.clone().mask_where(is_far, root(squares.clamp_min(0.0)) * (2.0 * threshold) - threshold * threshold)
    }

    fn mahalanobis_squared(&self, controls: &[Batch], variants: &[Variant]) -> Batch {
        let (manifold, cpu, size) = (self.manifold.as_ref(), Backend::cpu(), self.space.size);
        let Some(Ridge { precision, .. }) = self.ridge else {
            return cpu.tensor(vec![0.0; variants.len()], [1, variants.len()]);
        };
        let log = |(i, point): (usize, &Batch)| {
            let mean = cpu.batch(size, variants.iter().map(|variant| &variant.mean[i * size..]));
            manifold.components(mean.clone(), manifold.log(mean, point.clone()))
        };
        let logs = Tensor::cat(controls.iter().enumerate().map(log).collect(), 0);
        let precision: Batch = cpu.tensor(precision.as_slice().to_vec(), [precision.nrows(); 2]);
        dot(logs.clone(), precision.matmul(logs))
    }
}
