//! Trains one network by minibatch AdamW, on gradients from burn.
//!
//! The learning rate warms up and then decays linearly. Gaussian noise on the inputs and dropout of optional inputs
//! regularise the fit. The targets are the residuals of the earlier predictors, for each component (*part*) of the
//! manifold at each *knot*, a lead (number of steps ahead) at which predictors are fitted. An *example* is one forecast
//! in the training data, with its inputs and its targets at all knots.

use super::adam::Adam;
use super::loss::{Truths, loss};
use super::perceptron::{Outputs, Perceptron};
use crate::manifold::tensors::backend::{network_numbers, network_tensor, variable};
use crate::manifold::{Batch, Space};
use crate::predict::{Knots, Targets};
use crate::util::linalg::Panel;
use crate::util::random::Random;
use crate::{Result, Runtime};
use std::ops::Range;

/// The batch size is the number of examples divided by this, clamped to the two bounds below. Large batches amortise
/// burn's cost per operation, but a small training set needs small batches to get enough steps.
const BATCHES_PER_EPOCH: usize = 32;
const SMALLEST_BATCH: usize = 64;
const LARGEST_BATCH: usize = 256;
/// The share of the steps over which the learning rate rises, before it falls to 0.
const WARM_UP: f32 = 0.1;
/// Input noise is drawn once into a buffer. Each batch starts reading it at one of this many offsets.
const NOISE_OFFSETS: usize = 4096;

/// The chance that an optional input is hidden from an example of a batch.
const DROPOUT: f64 = 0.03;

/// A network's size, and how it is trained.
#[derive(Clone, Copy)]
pub(crate) struct Hyperparameters {
    /// The number of units in each hidden layer.
    pub width: usize,
    /// The number of hidden layers.
    pub depth: usize,
    pub epochs: usize,
    pub learning_rate: f32,
    pub weight_decay: f32,
    /// The standard deviation of the noise that is added to the inputs.
    pub input_noise: f64,
    /// The loss measures an error `e` by the smoothed distance `√(‖e‖² + softening²)`, with `e` in units of the mean
    /// error.
    pub softening: f32,
    /// The loss at lead `h` has the weight `h^−lead_power`, since the targets at a long lead overlap in time.
    pub lead_power: f32,
}

/// A group of input columns that a forecast may lack, such as a covariate. The columns `values` are then 0, and the
/// column `flag` is 1.
pub(super) struct OptionalInput {
    pub values: Range<usize>,
    pub flag: usize,
}

/// The examples that all networks of a model learn from. Each table is stored by rows, with a row per example.
pub(crate) struct Examples {
    hyperparameters: Hyperparameters,
    rows: usize,
    inputs: Vec<f32>,
    optional: Vec<OptionalInput>,
    /// The targets, indexed by row, tangent coordinate and knot. They are in units of the mean error (the mean length
    /// of the part's residuals at that knot), and are 0 where unknown.
    residuals: Vec<f32>,
    /// The weights in the loss, indexed by row, part and knot; 0 where the residual is unknown.
    weights: Vec<f32>,
    /// `[parts, dimension]`: 1 where a coordinate belongs to a part.
    membership: Batch,
}

impl Examples {
    /// `residuals` has an entry per knot. `errors` holds their mean lengths, indexed by knot and then by part.
    pub fn new(
        space: &Space,
        inputs: &Panel,
        knots: &Knots,
        residuals: &[Targets],
        errors: &[Vec<f64>],
        hyperparameters: Hyperparameters,
    ) -> Self {
        let rows = inputs.rows();
        let knot_count = residuals.len();
        let parts = space.parts.len();
        let membership =
            space.parts.iter().flat_map(|part| (0..space.dimension).map(|k| part.tangent.contains(&k).into()));
        let mut examples = Self {
            hyperparameters,
            rows,
            inputs: inputs.by_rows().into_iter().map(|x| x as f32).collect(),
            optional: Vec::new(),
            residuals: vec![0.0; rows * space.dimension * knot_count],
            weights: vec![0.0; rows * parts * knot_count],
            membership: network_tensor(membership.collect(), [parts, space.dimension]),
        };
        for (knot, (targets, &lead)) in residuals.iter().zip(knots.leads()).enumerate() {
            for (index, part) in space.parts.iter().enumerate() {
                // A case is the index of a known residual in `targets`, and `targets.rows` gives its example.
                for case in targets.cases_of(part) {
                    let row = targets.rows[case];
                    examples.weights[(row * parts + index) * knot_count + knot] =
                        (lead as f32).powf(-hyperparameters.lead_power);
                    for k in part.tangent.clone() {
                        let residual = targets.motions.column(k)[case] / errors[knot][index];
                        examples.residuals[(row * space.dimension + k) * knot_count + knot] = residual as f32;
                    }
                }
            }
        }
        examples
    }

    /// Marks these inputs as optional. Training hides them at random, so that the network learns to forecast without
    /// them.
    pub(super) fn with_optional(self, optional: Vec<OptionalInput>) -> Self {
        Self { optional, ..self }
    }

    pub fn train(&self, mut random: Random, runtime: &Runtime) -> Result<Perceptron> {
        let Hyperparameters { width, depth, epochs, learning_rate, weight_decay, input_noise, .. } =
            self.hyperparameters;
        let inputs = self.inputs.len() / self.rows;
        // The network outputs a shift of the forecast for each target, and a log size of error for each part and knot.
        let outputs = Outputs { shifts: self.residuals.len() / self.rows, log_scales: self.weights.len() / self.rows };
        let mut perceptron = Perceptron::new(inputs, &vec![width; depth], &outputs, &mut random);
        let mut optimisers: Vec<Adam> = perceptron.parameters().map(|numbers| Adam::new(numbers.len())).collect();
        let batch = (self.rows / BATCHES_PER_EPOCH).clamp(SMALLEST_BATCH, LARGEST_BATCH);
        let noise: Vec<f32> =
            random.normals(batch * inputs + NOISE_OFFSETS, input_noise).into_iter().map(|x| x as f32).collect();

        let mut order: Vec<usize> = (0..self.rows).collect();
        let steps = epochs * self.rows.div_ceil(batch);
        let mut taken = 0;
        for _ in 0..epochs {
            random.shuffle(&mut order);
            for rows in order.chunks(batch) {
                // This fails if the user has cancelled the training.
                runtime.proceed()?;
                taken += 1;
                let progress = taken as f32 / steps as f32;
                // The schedule is a triangle: the lesser of a rising and a falling line.
                let rate = learning_rate * (progress / WARM_UP).min(1.0 - progress);
                let gradients = self.gradients(&perceptron, rows, self.batch_inputs(rows, &noise, &mut random));
                for ((numbers, gradient), optimiser) in perceptron.parameters().zip(gradients).zip(&mut optimisers) {
                    optimiser.step(numbers, &gradient, rate, weight_decay);
                }
            }
        }
        Ok(perceptron)
    }

    /// The inputs of a batch, with a column per example, after dropout and with noise added.
    fn batch_inputs(&self, rows: &[usize], noise: &[f32], random: &mut Random) -> Vec<f32> {
        let mut inputs = self.columns(&self.inputs, rows);
        for optional in &self.optional {
            for case in 0..rows.len() {
                if random.uniform() >= DROPOUT {
                    continue;
                }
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

    /// The gradient of a batch's loss with respect to each parameter.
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
        // `variable` marks a tensor as one whose gradient burn must compute.
        let mut network = perceptron.tensors();
        for parameter in network.parameters() {
            *parameter = variable(parameter.clone());
        }

        let outputs = network.outputs(tensor(inputs, self.inputs.len() / self.rows));
        let mut gradients = loss(outputs, truths, self.hyperparameters.softening).backward();
        let gradient =
            |parameter: &mut Batch| parameter.grad_remove(&mut gradients).expect("the loss uses every parameter");
        network.parameters().map(gradient).map(network_numbers).collect()
    }

    /// The chosen `rows` of a table, transposed so that each example becomes a column.
    fn columns(&self, table: &[f32], rows: &[usize]) -> Vec<f32> {
        let width = table.len() / self.rows;
        // The rows lie scattered in memory, so it is faster to copy them together before transposing.
        let gathered = rows.iter().map(|row| &table[row * width..][..width]).collect::<Vec<_>>().concat();
        let mut columns = Vec::with_capacity(gathered.len());
        for k in 0..width {
            columns.extend(gathered.chunks_exact(width).map(|row| row[k]));
        }
        columns
    }
}
