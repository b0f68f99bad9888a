//! The forward pass of an ensemble of small multilayer perceptrons as one GPU kernel, with a thread per input row. The
//! weights stay on the device between calls.

use super::device::{Dispatch, chunk_rows};
use super::source::{Kernel, NetworkShape};
use super::{Gpu, GpuError, MAX_LOOP_ITERATIONS};
use crate::Panel;
use crate::network::{Network, Unit};
use std::ops::Range;

/// The most units in a hidden layer. The layers are unrolled, so this bounds the kernel's length. The networks that
/// georidge trains are narrower than this.
const MAX_WIDTH: usize = 128;

impl NetworkShape {
    /// The common shape of the `networks`, which take `inputs` numbers each. A network is a list of layers, and a layer
    /// is a list of units.
    ///
    /// `None` if the kernel cannot evaluate them: they differ in depth, have no hidden layer or no output, or are too
    /// large.
    fn of(networks: &[Network], inputs: usize) -> Option<Self> {
        let (output_layer, hidden) = networks.first()?.split_last()?;
        let all_hidden_layers = networks.iter().flat_map(|layers| &layers[..layers.len().saturating_sub(1)]);
        let width = all_hidden_layers.map(Vec::len).max()?;
        let have_equal_depth = networks.iter().all(|layers| layers.len() == hidden.len() + 1);
        // For each network, a thread loops over the inputs, the hidden layers and the outputs. The driver limits the
        // total number of such iterations.
        let loop_iterations = networks.len() * (inputs + hidden.len() + output_layer.len());
        if !have_equal_depth || width > MAX_WIDTH || loop_iterations > MAX_LOOP_ITERATIONS || output_layer.is_empty() {
            return None;
        }
        Some(Self {
            networks: networks.len(),
            inputs,
            hidden_layers: hidden.len(),
            // The shader handles hidden units in groups of four, one group per `vec4f`.
            groups: width.div_ceil(4),
            outputs: output_layer.len(),
        })
    }

    /// The weights in the order in which `shaders/network.wgsl` reads them. Zeros pad every layer to the same width.
    fn weights(&self, networks: &[Network]) -> Vec<f32> {
        let width = 4 * self.groups;
        let mut numbers = Vec::new();
        for layers in networks {
            // A hidden layer has the biases of all units, and then their weights for each input.
            for (depth, units) in layers[..self.hidden_layers].iter().enumerate() {
                let padded = |entry: &dyn Fn(&Unit) -> f32| -> Vec<f32> {
                    (0..width).map(|k| units.get(k).map_or(0.0, entry)).collect()
                };
                numbers.extend(padded(&|unit| unit.bias));
                let layer_inputs = if depth == 0 { self.inputs } else { width };
                for input in 0..layer_inputs {
                    numbers.extend(padded(&|unit| unit.weights.get(input).copied().unwrap_or(0.0)));
                }
            }

            // An output unit has its bias, padded to a vec4, and then its weights.
            for unit in &layers[self.hidden_layers] {
                numbers.extend([unit.bias, 0.0, 0.0, 0.0]);
                numbers.extend((0..width).map(|input| unit.weights.get(input).copied().unwrap_or(0.0)));
            }
        }
        numbers
    }
}

impl Gpu {
    /// The mean outputs of the networks for each row. Networks that do not suit the kernel are evaluated [on the
    /// CPU](crate::network::mean_outputs).
    pub fn mean_outputs(&self, networks: &[Network], inputs: &Panel) -> Result<Panel, GpuError> {
        let Some(shape) = NetworkShape::of(networks, inputs.width()) else {
            return Ok(crate::network::mean_outputs(networks, inputs));
        };
        let weights = shape.weights(networks);
        // The rows are sent in chunks, each within the limits on bytes and arithmetic for one launch of the kernel.
        let bytes_per_row = size_of::<f32>() * (shape.inputs + shape.outputs);
        let multiplications_per_row = weights.len();
        let rows_per_chunk = chunk_rows(bytes_per_row, multiplications_per_row);
        // `resident` uploads the weights, unless an earlier call has left the same numbers on the device.
        let weights = self.resident(weights);

        // Each thread also writes a final 1, which shows that it has run.
        let outputs_per_row = shape.outputs + 1;
        // `prepare` uploads a chunk's inputs, and `read` receives its outputs. Both are stored by columns, so the final
        // 1s form the last column of the outputs.
        let prepare = |rows: &Range<usize>| {
            let mut numbers = Vec::with_capacity(rows.len() * inputs.width());
            for k in 0..inputs.width() {
                numbers.extend(inputs.column(k)[rows.clone()].iter().map(|&number| number as f32));
            }
            Dispatch { inputs: [weights.clone(), self.upload(&numbers)], rows: rows.len(), outputs_per_row }
        };
        let mut means = Panel::zeros(shape.outputs, inputs.rows());
        let read = |rows: Range<usize>, outputs: &[f32]| {
            let (columns, completion_flags) = outputs.split_at(outputs.len() - rows.len());
            if completion_flags.iter().any(|&flag| flag != 1.0) {
                // A thread has not run, as happens when the device is lost.
                return Err(GpuError::lost());
            }
            for (k, column) in columns.chunks_exact(rows.len()).enumerate() {
                for (mean, &output) in means.column_mut(k)[rows.clone()].iter_mut().zip(column) {
                    *mean = output.into();
                }
            }
            Ok(())
        };
        let chunks =
            (0..inputs.rows()).step_by(rows_per_chunk).map(|first| first..inputs.rows().min(first + rows_per_chunk));
        self.run(&Kernel::Networks(shape), chunks, prepare, read)?;
        Ok(means)
    }
}
