//! What the networks minimise.

use super::perceptron::Outputs;
use crate::manifold::{Batch, Tensor, ops};

/// The weight of learning the error's size, beside making it small.
const SCALE_WEIGHT: f32 = 0.4;
/// The scale aims at this quantile of the errors. Aimed at their mean, it would be far too wide for
/// a moored ship that seldom leaves, and calibration would then make all others too narrow.
const QUANTILE: f32 = 0.8;
/// That quantile over the mean, for errors with light tails. It keeps scales comparable between predictors.
const QUANTILE_IN_SCALES: f32 = 1.5;

/// What a batch should have given. Columns run over the rows of one knot after another.
pub(super) struct Truths {
    /// `[dimension, knots × rows]`, in mean errors; 0 where unknown.
    pub residuals: Batch,
    /// `[parts, knots × rows]`; 0 where unknown.
    pub weights: Batch,
    /// `[parts, dimension]`: 1 where a coordinate is the part's.
    pub membership: Batch,
}

/// Per part, the distance from the shift to the residual, since forecasts are scored by distance,
/// plus a pinball loss for the logarithm of that distance.
/// Distances below `softening` count as squared.
pub(super) fn loss(outputs: Outputs<Batch>, truths: Truths, softening: f32) -> Tensor<1> {
    let misses = outputs.shifts.reshape(truths.residuals.dims()) - truths.residuals;
    let distances = ops::root(truths.membership.matmul(misses.square()) + softening * softening);

    // The scale follows the errors; the errors must not be bent to suit the scale.
    let log_scales = outputs.log_scales.reshape(truths.weights.dims());
    let quantiles = log_scales + QUANTILE_IN_SCALES.ln();
    let is_beyond = ops::fixed(&distances).log().greater(ops::fixed(&quantiles));
    // The pinball loss is linear on each side, so only its slope is needed.
    let surprises = quantiles * (is_beyond.float().neg() + (1.0 - QUANTILE));

    ((distances + surprises * SCALE_WEIGHT) * truths.weights).sum()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::manifold::tensors::backend::{network_numbers, network_tensor, variable};
    use crate::testing::assert_close;

    #[test]
    fn the_gradient_points_along_the_miss_and_towards_its_size() {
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
        let slopes = |tensor: &Batch| {
            network_numbers(tensor.grad(&gradients).unwrap()).into_iter().map(f64::from).collect::<Vec<_>>()
        };
        let distance = 25.01f64.sqrt();
        assert_close(&slopes(&shifts), &[3.0 / distance, 0.0, 4.0 / distance, 0.0], 1e-6);
        assert_close(&slopes(&log_scales), &[0.4 * -0.8, 0.0], 1e-6);
    }
}
