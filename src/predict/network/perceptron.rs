//! A multilayer perceptron in f32, with two linear output heads: a shift of the forecast, and the log scale of its
//! error.
//!
//! Training evaluates it as a tensor expression, so that the library burn can differentiate it. Each tensor (`Batch`)
//! is a matrix, and activations have a column per example. Forecasting hands the same weights to a dedicated CPU or GPU
//! kernel, which takes a row per example.

use crate::data::stored::require;
use crate::manifold::tensors::backend::network_tensor;
use crate::manifold::{Batch, ops};
use crate::util::linalg::Panel;
use crate::util::random::Random;
use crate::{Device, Result};
use georidge_kernels::network::{self, KNEE, Network, Unit};
use serde::{Deserialize, Serialize};

/// Initial weights have this variance divided by the layer's fan-in, which keeps activations of the same size from
/// layer to layer.
const INITIAL_VARIANCE: f64 = 1.5;
/// The widest layer that a model file may hold.
const MAX_WIDTH: usize = 1 << 16;

/// One `T` for each of the two heads: either the head's output values, or its number of outputs. A head predicts
/// several variables at each *knot*, a lead (number of steps ahead) at which the network is fitted. Its outputs are
/// ordered by variable and then by knot.
pub(crate) struct Outputs<T> {
    /// One variable per tangent coordinate.
    pub shifts: T,
    /// One variable per component (part) of the manifold.
    pub log_scales: T,
}

/// The squareplus activation, lowered to pass through 0: `(x + √(x² + KNEE)) / 2 − KNEE`. With `KNEE = 1/4`, the first
/// term is `√KNEE / 2 = KNEE` at 0. It is a smooth ReLU. At ReLU's kink, a rounding error could change the course of
/// training.
fn activation(x: Batch) -> Batch {
    // `fixed` detaches a tensor from the autodiff graph. An `x` that is not tracked needs no gradient.
    let detached = ops::fixed(&x);
    let root = (detached.clone().square() + KNEE).sqrt();
    if !x.is_tracked() {
        return (root + x) * 0.5 - KNEE;
    }

    // Return the activation's tangent line at `x`, with its slope and intercept held constant. It has the same value
    // and derivative as the activation, and burn has only one product to differentiate.
    let half_reciprocal = root.recip() * 0.5;
    let slope = detached * half_reciprocal.clone() + 0.5;
    x * slope + (half_reciprocal * KNEE - KNEE)
}

/// An affine layer. `weights` is an `outputs × inputs` matrix in row-major order.
#[derive(Clone, Serialize, Deserialize)]
struct Layer<T> {
    weights: T,
    biases: T,
}

impl Layer<Vec<f32>> {
    fn random(inputs: usize, outputs: usize, deviation: f64, random: &mut Random) -> Self {
        let mut draw = |count: usize| random.normals(count, deviation).into_iter().map(|x| x as f32).collect();
        Self { weights: draw(outputs * inputs), biases: draw(outputs) }
    }

    fn check(&self, inputs: usize, outputs: usize) -> Result<()> {
        let sized = (1..=MAX_WIDTH).contains(&outputs)
            && self.biases.len() == outputs
            && self.weights.len() == outputs * inputs;
        require(sized && self.weights.iter().chain(&self.biases).all(|x| x.is_finite()), "network")
    }
}

impl Layer<Batch> {
    fn apply(&self, inputs: Batch) -> Batch {
        self.weights.clone().matmul(inputs) + self.biases.clone()
    }
}

/// The parameters `T` are plain numbers in a stored model, and tensors during training.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Perceptron<T = Vec<f32>> {
    hidden: Vec<Layer<T>>,
    shifts: Layer<T>,
    log_scales: Layer<T>,
}

impl<T> Perceptron<T> {
    pub fn parameters(&mut self) -> impl Iterator<Item = &mut T> {
        let layers = self.hidden.iter_mut().chain([&mut self.shifts, &mut self.log_scales]);
        layers.flat_map(|layer| [&mut layer.weights, &mut layer.biases])
    }
}

impl Perceptron {
    /// A network with random hidden layers and heads of zero, which at first leaves the forecast unchanged.
    pub fn new(inputs: usize, widths: &[usize], outputs: &Outputs<usize>, random: &mut Random) -> Self {
        let mut hidden = Vec::new();
        let mut fan_in = inputs;
        for &width in widths {
            hidden.push(Layer::random(fan_in, width, (INITIAL_VARIANCE / fan_in as f64).sqrt(), random));
            fan_in = width;
        }
        let head_deviation = 0.0;
        Self {
            hidden,
            shifts: Layer::random(fan_in, outputs.shifts, head_deviation, random),
            log_scales: Layer::random(fan_in, outputs.log_scales, head_deviation, random),
        }
    }

    /// A copy of the network with its parameters as tensors.
    pub fn tensors(&self) -> Perceptron<Batch> {
        let upload = |Layer { weights, biases }: &Layer<Vec<f32>>| Layer {
            weights: network_tensor(weights.clone(), [biases.len(), weights.len() / biases.len()]),
            biases: network_tensor(biases.clone(), [biases.len(), 1]),
        };
        Perceptron {
            hidden: self.hidden.iter().map(upload).collect(),
            shifts: upload(&self.shifts),
            log_scales: upload(&self.log_scales),
        }
    }

    pub fn check(&self, inputs: usize, outputs: &Outputs<usize>) -> Result<()> {
        let mut fan_in = inputs;
        for layer in &self.hidden {
            layer.check(fan_in, layer.biases.len())?;
            fan_in = layer.biases.len();
        }
        self.shifts.check(fan_in, outputs.shifts)?;
        self.log_scales.check(fan_in, outputs.log_scales)
    }
}

impl Perceptron<Batch> {
    pub fn outputs(&self, inputs: Batch) -> Outputs<Batch> {
        let mut hidden = inputs;
        for layer in &self.hidden {
            hidden = activation(layer.apply(hidden));
        }
        Outputs { shifts: self.shifts.apply(hidden.clone()), log_scales: self.log_scales.apply(hidden) }
    }
}

impl Layer<Vec<f32>> {
    /// The layer's neurons. Each is one row of the weight matrix, with its bias.
    fn units(&self) -> impl Iterator<Item = Unit<'_>> {
        let by_unit = self.weights.chunks_exact(self.weights.len() / self.biases.len());
        by_unit.zip(&self.biases).map(|(weights, &bias)| Unit { weights, bias })
    }
}

/// Which outputs of a network are needed.
pub(crate) struct Needed {
    /// Whether each knot is needed.
    pub knots: Vec<bool>,
    pub with_scales: bool,
}

impl Perceptron {
    /// The network as the kernels take it. The two heads become one last layer, with only the needed units.
    fn layers(&self, needed: &Needed) -> Network<'_> {
        let mut heads: Vec<Unit> = self.shifts.units().collect();
        if needed.with_scales {
            heads.extend(self.log_scales.units());
        }

        // The units are ordered by variable and then by knot, so the mask of the knots repeats for each variable.
        let mut last = Vec::new();
        for (unit, &is_needed) in heads.into_iter().zip(needed.knots.iter().cycle()) {
            if is_needed {
                last.push(unit);
            }
        }

        let mut layers: Network = self.hidden.iter().map(|layer| layer.units().collect()).collect();
        layers.push(last);
        layers
    }
}

/// The outputs for every row of `inputs`, averaged over the networks. On a GPU, call it within `Runtime::on_device`,
/// which turns a failure of the device into an error.
pub(crate) fn mean_outputs(perceptrons: &[Perceptron], needed: &Needed, inputs: &Panel, device: Device) -> Panel {
    let networks: Vec<Network> = perceptrons.iter().map(|perceptron| perceptron.layers(needed)).collect();
    if device == Device::Gpu {
        match crate::solve::engines::gpu::mean_outputs(&networks, inputs) {
            Ok(outputs) => return outputs,
            // `abandon` unwinds to `Runtime::on_device`. Outside that function it returns, and the CPU takes over.
            Err(cause) => crate::util::unwinding::abandon(cause),
        }
    }
    network::mean_outputs(&networks, inputs)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::manifold::tensors::backend::{network_numbers, variable};
    use crate::testing::assert_close;

    #[test]
    fn the_activation_in_training_has_the_value_and_derivative_of_squareplus() {
        let squareplus = |x: f64| ((x * x + f64::from(KNEE)).sqrt() + x) / 2.0 - f64::from(KNEE);
        let numbers = |tensor: Batch| network_numbers(tensor).into_iter().map(f64::from).collect::<Vec<_>>();
        let points = [-30.0, -1.0, 0.0, 0.25, 4.0];
        let x = variable(network_tensor(points.map(|x| x as f32).into(), [1, 5]));
        let values = activation(x.clone());
        let derivatives = x.grad(&values.clone().sum().backward()).unwrap();
        assert_close(&numbers(values), &points.map(squareplus), 1e-5);
        assert_close(
            &numbers(derivatives),
            &points.map(|x| (squareplus(x + 1e-4) - squareplus(x - 1e-4)) / 2e-4),
            1e-5,
        );
    }

    #[test]
    fn the_kernel_gives_the_needed_outputs_of_the_tensor_expression() {
        let mut random = Random::new(0);
        let hidden = vec![Layer::random(5, 13, 0.5, &mut random), Layer::random(13, 7, 0.5, &mut random)];
        let shifts = Layer::random(7, 6, 0.5, &mut random);
        let log_scales = Layer::random(7, 3, 0.5, &mut random);
        let perceptron = Perceptron { hidden, shifts, log_scales };
        let inputs = Panel::of_numbers(5, &random.normals(5 * 41, 1.0));
        let columns = (0..5).flat_map(|k| inputs.column(k)).map(|&x| x as f32).collect();
        let all = perceptron.tensors().outputs(network_tensor(columns, [5, 41]));
        let all: Vec<f64> = [all.shifts, all.log_scales].into_iter().flat_map(network_numbers).map(f64::from).collect();
        let found = mean_outputs(
            &[perceptron],
            &Needed { knots: vec![true, false, true], with_scales: true },
            &inputs,
            Device::Cpu,
        );
        // The 9 outputs are 3 variables at 3 knots. Leaving out the middle knot drops outputs 1, 4 and 7.
        for (k, output) in [0, 2, 3, 5, 6, 8].into_iter().enumerate() {
            assert_close(found.column(k), &all[41 * output..][..41], 1e-5);
        }
    }
}
