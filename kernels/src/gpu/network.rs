//! An ensemble of small networks as one kernel, whose weights stay on the device.

use super::device::{Dispatch, chunk_rows};
use super::source::{Kernel, NetworkShape};
use super::{Gpu, GpuError, MAX_ROUNDS};
use crate::Panel;
use crate::network::{Network, Unit};
use std::ops::Range;

/// The hidden layers are unrolled, so this bounds their code. Training makes none so wide.
const MAX_WIDTH: usize = 128;

impl NetworkShape {
    /// `None` if the kernel does not serve these networks.
    fn of(networks: &[Network], inputs: usize) -> Option<Self> {
        let (last, hidden) = networks.first()?.split_last()?;
        let width = networks.iter().flat_map(|layers| layers.iter().rev().skip(1)).map(Vec::len).max()?;
        let is_served = networks.iter().all(|layers| layers.len() == hidden.len() + 1)
            && width <= MAX_WIDTH
            && networks.len() * (inputs + hidden.len() + last.len()) <= MAX_ROUNDS
            && !last.is_empty();
        is_served.then(|| Self {
            networks: networks.len(),
            inputs,
            hidden_layers: hidden.len(),
            groups: width.div_ceil(4),
            outputs: last.len(),
        })
    }

    /// The weights in the order in which `shaders/network.wgsl` reads them. Zeros pad every layer to the same width.
    fn weights(&self, networks: &[Network]) -> Vec<f32> {
        let width = 4 * self.groups;
        let mut numbers = Vec::new();
        for layers in networks {
            for (depth, units) in layers[..self.hidden_layers].iter().enumerate() {
                let padded = |entry: &dyn Fn(&Unit) -> f32| -> Vec<f32> {
                    (0..width).map(|k| units.get(k).map_or(0.0, entry)).collect()
                };
                numbers.extend(padded(&|unit| unit.bias));
                for input in 0..if depth == 0 { self.inputs } else { width } {
                    numbers.extend(padded(&|unit| unit.weights.get(input).copied().unwrap_or(0.0)));
                }
            }
            for unit in &layers[self.hidden_layers] {
                numbers.extend([unit.bias, 0.0, 0.0, 0.0]);
                numbers.extend((0..width).map(|input| unit.weights.get(input).copied().unwrap_or(0.0)));
            }
        }
        numbers
    }
}

impl Gpu {
    /// As [`mean_outputs`](crate::network::mean_outputs), which takes over for networks too large for the kernel.
    pub fn mean_outputs(&self, networks: &[Network], inputs: &Panel) -> Result<Panel, GpuError> {
        let Some(shape) = NetworkShape::of(networks, inputs.width()) else {
            return Ok(crate::network::mean_outputs(networks, inputs));
        };
        let weights = shape.weights(networks);
        let at_once = chunk_rows(size_of::<f32>() * (shape.inputs + shape.outputs), weights.len());
        let weights = self.resident(weights);

        // A last output of 1 shows that the thread has run.
        let outputs_per_row = shape.outputs + 1;
        let prepare = |rows: &Range<usize>| {
            let mut numbers = Vec::with_capacity(rows.len() * inputs.width());
            for k in 0..inputs.width() {
                numbers.extend(inputs.column(k)[rows.clone()].iter().map(|&number| number as f32));
            }
            Dispatch { inputs: [weights.clone(), self.upload(&numbers)], rows: rows.len(), outputs_per_row }
        };
        let mut means = Panel::zeros(shape.outputs, inputs.rows());
        let read = |rows: Range<usize>, outputs: &[f32]| {
            let (columns, marks) = outputs.split_at(outputs.len() - rows.len());
            if marks.iter().any(|&mark| mark != 1.0) {
                return Err(GpuError::lost());
            }
            for (k, column) in columns.chunks_exact(rows.len()).enumerate() {
                for (mean, &output) in means.column_mut(k)[rows.clone()].iter_mut().zip(column) {
                    *mean = output.into();
                }
            }
            Ok(())
        };
        let chunks = (0..inputs.rows()).step_by(at_once).map(|first| first..inputs.rows().min(first + at_once));
        self.run(&Kernel::Networks(shape), chunks, prepare, read)?;
        Ok(means)
    }
}
