//! The networks' loss: a smoothed distance for the forecast, plus a pinball (quantile) loss for the scale of its
//! error.
//!
//! ```text
//! d    = √(‖shift − residual‖² + softening²)
//! loss = Σ weight · (d + SCALE_WEIGHT · pinball(ln d − ln quantile))
//! ```
//!
//! The sum runs over the examples, the components (*parts*) of the manifold, and the *knots*, the leads at which
//! the networks have outputs.
//!
//! The network outputs the `shift` and the log of the *scale*, from which `quantile = QUANTILE_IN_SCALES · scale`.
//! The `residual` is the error of the earlier predictors, which the shift should match. A *lead* is a number of steps
//! ahead.

use super::perceptron::Outputs;
use crate::manifold::{Batch, Tensor, ops};

/// The weight of the pinball loss relative to the distance.
const SCALE_WEIGHT: f32 = 0.4;
/// The level of the pinball loss: the scale is fitted to this quantile of the errors. The mean error would be
/// dominated by rare large errors, as when a series at rest starts to move. The prediction regions are calibrated
/// multiples of the scale, and would then come out too narrow for all other series.
const QUANTILE: f32 = 0.8;
/// The ratio of that quantile to the mean, for errors with light tails. The network's scale is the quantile divided
/// by this ratio, so that it is comparable with the mean errors that other predictors give.
const QUANTILE_IN_SCALES: f32 = 1.5;

/// The targets of a batch of `rows` examples. A `Batch` is a two-dimensional tensor. The columns hold all examples at
/// the first knot, then all at the second, and so on.
pub(super) struct Truths {
    /// `[dimension, knots × rows]`: the residuals, divided by their mean length in training; 0 where unknown.
    pub residuals: Batch,
    /// `[parts, knots × rows]`: the weights in the loss; 0 where the residual is unknown.
    pub weights: Batch,
    /// `[parts, dimension]`: 1 where a coordinate is the part's.
    pub membership: Batch,
}

/// The loss of a batch, up to a term that has no gradient.
pub(super) fn loss(outputs: Outputs<Batch>, truths: Truths, softening: f32) -> Tensor<1> {
    let errors = outputs.shifts.reshape(truths.residuals.dims()) - truths.residuals;
    // The product with `membership` sums the squared errors over each part's coordinates.
    let distances = ops::root(truths.membership.matmul(errors.square()) + softening * softening);

    // `ops::fixed` detaches a tensor from the gradient, so the pinball loss trains the scale and not the shift.
    let log_scales = outputs.log_scales.reshape(truths.weights.dims());
    let log_quantiles = log_scales + QUANTILE_IN_SCALES.ln();
    let is_beyond = ops::fixed(&distances).log().greater(ops::fixed(&log_quantiles));
    // As a function of `ln quantile`, the pinball loss has the slope `−QUANTILE` where the distance exceeds the
    // quantile, and `1 − QUANTILE` elsewhere. Its intercept has no gradient, and is left out.
    let pinball = log_quantiles * (is_beyond.float().neg() + (1.0 - QUANTILE));

    ((distances + pinball * SCALE_WEIGHT) * truths.weights).sum()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::manifold::tensors::backend::{network_numbers, network_tensor, variable};
    use crate::testing::assert_close;

    #[test]
    fn the_gradient_is_that_of_the_distance_and_of_the_pinball_loss() {
        // One part of two coordinates. The first row misses by (3, 4), and the second is unknown.
        let shifts = variable(network_tensor(vec![3.0, 9.0, 4.0, 9.0], [2, 2]));
        let log_scales = variable(network_tensor(vec![2f32.ln(), 0.0], [1, 2]));
        let truths = Truths {
            residuals: network_tensor(vec![0.0; 4], [2, 2]),
            weights: network_tensor(vec![1.0, 0.0], [1, 2]),
            membership: network_tensor(vec![1.0, 1.0], [1, 2]),
        };
        let gradients =
            loss(Outputs { shifts: shifts.clone(), log_scales: log_scales.clone() }, truths, 0.1).backward();
        let gradient = |tensor: &Batch| {
            network_numbers(tensor.grad(&gradients).unwrap()).into_iter().map(f64::from).collect::<Vec<_>>()
        };
        // The squared distance is 3² + 4², plus the square of the softening 0.1.
        let distance = 25.01f64.sqrt();
        assert_close(&gradient(&shifts), &[3.0 / distance, 0.0, 4.0 / distance, 0.0], 1e-6);
        // The distance exceeds the quantile 1.5 × 2, so the derivative is `SCALE_WEIGHT × −QUANTILE`.
        assert_close(&gradient(&log_scales), &[0.4 * -0.8, 0.0], 1e-6);
    }
}
