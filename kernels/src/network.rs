//! The forward pass of an ensemble of small multilayer perceptrons, in f32 with SIMD.
//!
//! Each row of the input `Panel` (a matrix stored by columns) is one input vector. The rows are processed in *tiles* of
//! as many rows as `REGISTERS` SIMD registers have lanes, so that all activations stay in the first-level cache.

use crate::Panel;
use pulp::{Arch, Simd, WithSimd, bytemuck};

/// The number of SIMD registers that hold one value for all rows of a tile.
const REGISTERS: usize = 2;
/// The number of a layer's outputs that are computed at once. Their sums take `REGISTERS × OUTPUTS` registers, which
/// every instruction set has.
const OUTPUTS: usize = 6;
/// The activation is `(√(x² + KNEE) + x) / 2 − KNEE`, a smooth ReLU (squareplus). It passes through 0 because this
/// value satisfies `√KNEE / 2 = KNEE`.
pub const KNEE: f32 = 0.25;

/// The value of one input or unit in each row of a tile. It is aligned to a cache line.
#[repr(align(64))]
#[derive(Clone, Copy)]
struct Tile<S: Simd>([S::f32s; REGISTERS]);

/// One output of a dense layer.
#[derive(Clone, Copy)]
pub struct Unit<'a> {
    /// The weight of each input.
    pub weights: &'a [f32],
    /// The constant that is added to the weighted sum.
    pub bias: f32,
}

/// A network, as the units of each of its layers. The activation function follows every layer but the last.
pub type Network<'a> = Vec<Vec<Unit<'a>>>;

/// A dense layer, packed in groups of `OUTPUTS` units.
struct Layer {
    inputs: usize,
    outputs: usize,
    /// Each group takes `inputs + 1` consecutive arrays, with one number per unit: first the biases, and then the
    /// weights of each input.
    groups: Vec<[f32; OUTPUTS]>,
}

impl Layer {
    fn new(outputs: &[Unit]) -> Self {
        let inputs = outputs.first().map_or(0, |unit| unit.weights.len());
        let mut groups = vec![[0.0; OUTPUTS]; outputs.len().div_ceil(OUTPUTS) * (inputs + 1)];
        for (group, outputs) in groups.chunks_exact_mut(inputs + 1).zip(outputs.chunks(OUTPUTS)) {
            for (k, unit) in outputs.iter().enumerate() {
                group[0][k] = unit.bias;
                for (entry, &weight) in group[1..].iter_mut().zip(unit.weights) {
                    entry[k] = weight;
                }
            }
        }
        Self { inputs, outputs: outputs.len(), groups }
    }

    #[inline(always)]
    fn apply<S: Simd>(&self, simd: S, inputs: &[Tile<S>], outputs: &mut [Tile<S>]) {
        let (output_groups, _) = outputs.as_chunks_mut::<OUTPUTS>();
        for (group, outputs) in self.groups.chunks_exact(self.inputs + 1).zip(output_groups) {
            // This copy only supplies an array of the right type. The biases overwrite it.
            let mut sums = *outputs;
            for k in 0..OUTPUTS {
                sums[k] = Tile([simd.splat_f32s(group[0][k]); REGISTERS]);
            }
            // pulp's `splat` puts one number in every lane, and its `mul_add_e(a, b, c)` is a b + c.
            for (weights, input) in group[1..].iter().zip(inputs) {
                for k in 0..OUTPUTS {
                    for register in 0..REGISTERS {
                        sums[k].0[register] =
                            simd.mul_add_e_f32s(simd.splat_f32s(weights[k]), input.0[register], sums[k].0[register]);
                    }
                }
            }
            *outputs = sums;
        }
    }
}

#[inline(always)]
fn activate<S: Simd>(simd: S, tiles: &mut [Tile<S>]) {
    let knee = simd.splat_f32s(KNEE);
    let minus_knee = simd.splat_f32s(-KNEE);
    let half = simd.splat_f32s(0.5);
    for tile in tiles {
        for x in &mut tile.0 {
            let root = simd.sqrt_f32s(simd.mul_add_e_f32s(*x, *x, knee));
            *x = simd.mul_add_e_f32s(simd.add_f32s(root, *x), half, minus_knee);
        }
    }
}

/// For each row of `inputs`, the outputs averaged over the `networks`, of which there must be at least one. No row's
/// result depends on another's.
pub fn mean_outputs(networks: &[Network], inputs: &Panel) -> Panel {
    let pack = |layers: &Network| layers.iter().map(|units| Layer::new(units)).collect();
    let networks: Vec<Vec<Layer>> = networks.iter().map(pack).collect();
    Arch::new().dispatch(MeanOutputs { networks: &networks, inputs })
}

/// The work of `mean_outputs`, in the form that the SIMD library pulp dispatches to an instruction set.
struct MeanOutputs<'a> {
    networks: &'a [Vec<Layer>],
    inputs: &'a Panel,
}

impl WithSimd for MeanOutputs<'_> {
    type Output = Panel;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> Panel {
        let Self { networks, inputs } = self;
        let zero = Tile::<S>([simd.splat_f32s(0.0); REGISTERS]);
        let tile_rows = REGISTERS * S::F32_LANES;
        // A layer writes whole groups of `OUTPUTS` units, so the buffers need room for the padding of its last group.
        let widest = networks.iter().flatten().map(|layer| layer.outputs.next_multiple_of(OUTPUTS)).max().unwrap_or(0);
        let mut means = Panel::zeros(networks[0].last().map_or(0, |layer| layer.outputs), inputs.rows());
        let mut input_tiles = vec![zero; inputs.width()];
        let mut sums = vec![zero; means.width()];
        let mut layer_inputs = vec![zero; widest];
        let mut layer_outputs = vec![zero; widest];
        for first in (0..inputs.rows()).step_by(tile_rows) {
            // In an incomplete last tile, the spare lanes keep their earlier values, and their results are not copied
            // out.
            for (k, tile) in input_tiles.iter_mut().enumerate() {
                let lanes: &mut [f32] = bytemuck::cast_slice_mut(&mut tile.0);
                for (entry, &x) in lanes.iter_mut().zip(&inputs.column(k)[first..]) {
                    *entry = x as f32;
                }
            }

            sums.fill(zero);
            for layers in networks {
                layers[0].apply(simd, &input_tiles, &mut layer_outputs);
                for layer in &layers[1..] {
                    std::mem::swap(&mut layer_inputs, &mut layer_outputs);
                    activate(simd, &mut layer_inputs[..layer.inputs]);
                    layer.apply(simd, &layer_inputs, &mut layer_outputs);
                }
                for (sum, output) in sums.iter_mut().zip(&layer_outputs) {
                    for register in 0..REGISTERS {
                        sum.0[register] = simd.add_f32s(sum.0[register], output.0[register]);
                    }
                }
            }

            for (k, tile) in sums.iter().enumerate() {
                let lanes: &[f32] = bytemuck::cast_slice(&tile.0);
                for (mean, &sum) in means.column_mut(k)[first..].iter_mut().zip(lanes) {
                    *mean = f64::from(sum / networks.len() as f32);
                }
            }
        }
        means
    }
}
