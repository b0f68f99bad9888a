//! Trains one network by AdamW, on gradients from burn.

use super::loss::{Truths, loss};
use super::perceptron::{Outputs, Perceptron};
use crate::manifold::tensors::backend::{network_numbers, network_tensor, variable};
use crate::manifold::{Batch, Space};
use crate::predict::{Knots, Targets};
use crate::util::linalg::Panel;
use crate::util::random::Random;
use crate::{Result, Runtime};
use std::ops::Range;

/// Large batches hide burn's cost per operation, but few rows need small ones to get their steps.
const BATCHES_PER_EPOCH: usize = 32;
const SMALLEST_BATCH: usize = 64;
const LARGEST_BATCH: usize = 256;
/// The share of the steps over which the learning rate rises, before it falls to 0.
const WARM_UP: f32 = 0.1;
/// Noise is drawn once, and each batch reads it from one of this many offsets.
const NOISE_OFFSETS: usize = 4096;

/// The chance that an optional input is hidden from a row of a batch.
const DROPOUT: f64 = 0.03;

/// A network's size, and how it is trained.
#[derive(Clone, Copy)]
pub(crate) struct Hyperparameters {
    pub width: usize,
    pub depth: usize,
    pub epochs: usize,
    pub learning_rate: f32,
    pub weight_decay: f32,
    pub input_noise: f64,
    /// Errors below this share of the mean error count as squared.
    pub softening: f32,
    /// A lead weighs its inverse to this power, since cases at a long lead overlap.
    pub lead_power: f32,
}

/// Inputs that a forecast may lack. They are then 0, and their flag is 1.
pub(super) struct OptionalInput {
    pub values: Range<usize>,
    pub flag: usize,
}

/// The examples that all networks of a model learn from, one row after another.
pub(crate) struct Examples {
    hyperparameters: Hyperparameters,
    rows: usize,
    inputs: Vec<f32>,
    optional: Vec<OptionalInput>,
    /// Per row, as [`Truths`] has them down a column for each knot.
    residuals: Vec<f32>,
    weights: Vec<f32>,
    membership: Batch,
}

impl Examples {
    /// `residuals` and their mean `errors` are given per knot.
    pub fn new(
        space: &Space,
        inputs: &Panel,
        knots: &Knots,
        residuals: &[Targets],
        errors: &[Vec<f64>],
        hyperparameters: Hyperparameters,
    ) -> Self {
        let (rows, count, parts) = (inputs.rows(), residuals.len(), space.parts.len());
        let membership =
            space.parts.iter().flat_map(|part| (0..space.dimension).map(|k| part.tangent.contains(&k).into()));
        let mut examples = Self {
            hyperparameters,
            rows,
            inputs: inputs.by_rows().into_iter().map(|x| x as f32).collect(),
            optional: Vec::new(),
            residuals: vec![0.0; rows * space.dimension * count],
            weights: vec![0.0; rows * parts * count],
            membership: network_tensor(membership.collect(), [parts, space.dimension]),
        };
        for (knot, (targets, &lead)) in residuals.iter().zip(knots.leads()).enumerate() {
            for (index, part) in space.parts.iter().enumerate() {
                for case in targets.cases_of(part) {
                    let row = targets.rows[case];
                    examples.weights[(row * parts + index) * count + knot] =
                        (lead as f32).powf(-hyperparameters.lead_power);
                    for k in part.tangent.clone() {
                        let residual = targets.motions.column(k)[case] / errors[knot][index];
                        examples.residuals[(row * space.dimension + k) * count + knot] = residual as f32;
                    }
                }
            }
        }
        examples
    }

    /// Hides these inputs now and then, which teaches the forecast without them.
    pub(super) fn with_optional(self, optional: Vec<OptionalInput>) -> Self {
        Self { optional, ..self }
    }

    pub fn train(&self, mut random: Random, runtime: &Runtime) -> Result<Perceptron> {
        let Hyperparameters { width, depth, epochs, learning_rate, weight_decay, input_noise, .. } =
            self.hyperparameters;
        let inputs = self.inputs.len() / self.rows;
        let outputs = Outputs { shifts: self.residuals.len() / self.rows, log_scales: self.weights.len() / self.rows };
        let mut perceptron = Perceptron::new(inputs, &vec![width; depth], &outputs, &mut random);
        let mut optimisers: Vec<Adam> = perceptron.parameters().map(|numbers| Adam::new(numbers.len())).collect();
        let batch = (self.rows / BATCHES_PER_EPOCH).clamp(SMALLEST_BATCH, LARGEST_BATCH);
        let noise: Vec<f32> =
            random.normals(batch * inputs + NOISE_OFFSETS, input_noise).into_iter().map(|x| x as f32).collect();

        let mut order: Vec<usize> = (0..self.rows).collect();
        let (steps, mut taken) = (epochs * self.rows.div_ceil(batch), 0);
        for _ in 0..epochs {
            random.shuffle(&mut order);
            for rows in order.chunks(batch) {
                runtime.proceed()?;
                taken += 1;
                let progress = taken as f32 / steps as f32;
                let rate = learning_rate * (progress / WARM_UP).min(1.0 - progress);
                let gradients = self.gradients(&perceptron, rows, self.batch_inputs(rows, &noise, &mut random));
                for ((numbers, gradient), optimiser) in perceptron.parameters().zip(gradients).zip(&mut optimisers) {
                    optimiser.step(numbers, &gradient, rate, weight_decay);
                }
            }
        }
        Ok(perceptron)
    }

    /// The inputs of some rows, transposed, with some optional ones hidden and with noise on all.
    fn batch_inputs(&self, rows: &[usize], noise: &[f32], random: &mut Random) -> Vec<f32> {
        let mut inputs = self.columns(&self.inputs, rows);
        for optional in &self.optional {
            for case in (0..rows.len()).filter(|_| random.uniform() < DROPOUT) {
                for input in optional.values.clone() {
                    inputs[input * rows.len() + case] = 0.0;
                }
                inputs[optional.flag * rows.len() + case] = 1.0;
            }
        }
        for (input, noise) in inputs.iter_mut().zip(&noise[random.below(NOISE_OFFSETS)..]) {
            *input += noise;
        }
        inputs
    }

    /// The gradient of some rows' loss by each parameter.
    fn gradients(&self, perceptron: &Perceptron, rows: &[usize], inputs: Vec<f32>) -> Vec<Vec<f32>> {
        let tensor = |numbers: Vec<f32>, height: usize| {
            let width = numbers.len() / height;
            network_tensor(numbers, [height, width])
        };
        let [parts, dimension] = self.membership.dims();
        let truths = Truths {
            residuals: tensor(self.columns(&self.residuals, rows), dimension),
            weights: tensor(self.columns(&self.weights, rows), parts),
            membership: self.membership.clone(),
        };
        let mut network = perceptron.tensors();
        network.parameters().for_each(|parameter| *parameter = variable(parameter.clone()));
        let mut found = loss(
            network.outputs(tensor(inputs, self.inputs.len() / self.rows)),
            truths,
            self.hyperparameters.softening,
        )
        .backward();
        let gradient =
            |parameter: &mut Batch| parameter.grad_remove(&mut found).expect("the loss uses every parameter");
        network.parameters().map(gradient).map(network_numbers).collect()
    }

    /// Some rows of a table, transposed.
    fn columns(&self, table: &[f32], rows: &[usize]) -> Vec<f32> {
        let width = table.len() / self.rows;
        // Whole rows are fetched first, since they lie scattered in memory.
        let gathered = rows.iter().map(|row| &table[row * width..][..width]).collect::<Vec<_>>().concat();
        let mut columns = Vec::with_capacity(gathered.len());
        (0..width).for_each(|k| columns.extend(gathered.chunks_exact(width).map(|row| row[k])));
        columns
    }
}

/// Adam with decoupled weight decay, for one parameter.
struct Adam {
    means: Vec<f32>,
    squares: Vec<f32>,
    steps: i32,
}

impl Adam {
    const MOMENTUM: f32 = 0.9;
    const SMOOTHING: f32 = 0.99;
    /// These keep the moments of idle weights away from subnormal numbers, which are slow.
    const LEAST_SLOPE: f32 = 1e-20;
    const LEAST_SQUARE: f32 = 1e-12;

    fn new(size: usize) -> Self {
        Self { means: vec![0.0; size], squares: vec![0.0; size], steps: 0 }
    }

    fn step(&mut self, weights: &mut [f32], gradient: &[f32], rate: f32, decay: f32) {
        self.steps += 1;
        let unbiased = rate * (1.0 - Self::SMOOTHING.powi(self.steps)).sqrt() / (1.0 - Self::MOMENTUM.powi(self.steps));
        let moments = self.means.iter_mut().zip(&mut self.squares);
        for ((weight, slope), (mean, square)) in weights.iter_mut().zip(gradient).zip(moments) {
            *mean += (1.0 - Self::MOMENTUM) * (slope + Self::LEAST_SLOPE - *mean);
            *square += (1.0 - Self::SMOOTHING) * (slope * slope + Self::LEAST_SQUARE - *square);
            *weight -= unbiased * *mean / square.sqrt() + rate * decay * *weight;
        }
    }
}
