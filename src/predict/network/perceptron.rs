//! One network as a tensor expression in f32, with a column per row of inputs.

use crate::Result;
use crate::linalg::Panel;
use crate::manifold::backend::{network_numbers, network_tensor};
use crate::manifold::{Batch, ops};
use crate::random::Random;
use crate::stored::require;
use serde::{Deserialize, Serialize};

/// Rows are evaluated in blocks of exactly this many. A matrix product of another shape could
/// round differently, and a forecast would then depend on its neighbours.
const BLOCK: usize = 128;
/// The variance of a first weight, times the layer's inputs. It keeps the signal's size through a layer.
const FIRST_VARIANCE: f64 = 1.5;
/// Larger than any layer that is trained.
const MAX_WIDTH: usize = 1 << 16;

/// A network's two results, or their sizes. Each has all knots of one quantity after another.
pub(super) struct Outputs<T> {
    /// Per tangent coordinate.
    pub shifts: T,
    /// Per part.
    pub log_scales: T,
}

/// A smooth ramp that needs only a square root. Without kinks, rounding cannot send training another way.
fn activation(x: Batch) -> Batch {
    (ops::root(x.clone().square() + 0.25) + x) * 0.5 - 0.25
}

/// `weights` is `outputs × inputs`, by rows.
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

/// Its parameters are plain numbers in a model, and tensors while it runs.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Perceptron<T = Vec<f32>> {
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
    /// Random hidden layers and outputs of zero, so that it starts by changing nothing.
    pub fn new(inputs: usize, widths: &[usize], outputs: &Outputs<usize>, random: &mut Random) -> Self {
        let (mut hidden, mut below) = (Vec::new(), inputs);
        for &width in widths {
            hidden.push(Layer::random(below, width, (FIRST_VARIANCE / below as f64).sqrt(), random));
            below = width;
        }
        Self {
            hidden,
            shifts: Layer::random(below, outputs.shifts, 0.0, random),
            log_scales: Layer::random(below, outputs.log_scales, 0.0, random),
        }
    }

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
        let mut below = inputs;
        for layer in &self.hidden {
            layer.check(below, layer.biases.len())?;
            below = layer.biases.len();
        }
        self.shifts.check(below, outputs.shifts)?;
        self.log_scales.check(below, outputs.log_scales)
    }
}

impl Perceptron<Batch> {
    pub fn outputs(&self, inputs: Batch) -> Outputs<Batch> {
        let hidden = self.hidden.iter().fold(inputs, |below, layer| activation(layer.apply(below)));
        Outputs { shifts: self.shifts.apply(hidden.clone()), log_scales: self.log_scales.apply(hidden) }
    }
}

/// The mean outputs of one or more networks for every row of `inputs`.
pub(super) fn mean_outputs(perceptrons: &[Perceptron], inputs: &Panel) -> Outputs<Panel> {
    let networks: Vec<Perceptron<Batch>> = perceptrons.iter().map(Perceptron::tensors).collect();
    let empty = |layer: &Layer<Vec<f32>>| Panel::zeros(layer.biases.len(), inputs.rows());
    let mut means = Outputs { shifts: empty(&perceptrons[0].shifts), log_scales: empty(&perceptrons[0].log_scales) };
    for first in (0..inputs.rows()).step_by(BLOCK) {
        let rows = first..inputs.rows().min(first + BLOCK);
        let mut numbers = vec![0.0; inputs.width() * BLOCK];
        for (k, entries) in numbers.chunks_exact_mut(BLOCK).enumerate() {
            entries.iter_mut().zip(&inputs.column(k)[rows.clone()]).for_each(|(entry, &x)| *entry = x as f32);
        }
        let block = network_tensor(numbers, [inputs.width(), BLOCK]);
        let mut total = networks[0].outputs(block.clone());
        for network in &networks[1..] {
            let own = network.outputs(block.clone());
            total = Outputs { shifts: total.shifts + own.shifts, log_scales: total.log_scales + own.log_scales };
        }
        for (panel, sum) in [(&mut means.shifts, total.shifts), (&mut means.log_scales, total.log_scales)] {
            for (k, entries) in network_numbers(sum / networks.len() as f32).chunks_exact(BLOCK).enumerate() {
                panel.column_mut(k)[rows.clone()].iter_mut().zip(entries).for_each(|(mean, &x)| *mean = x.into());
            }
        }
    }
    means
}
