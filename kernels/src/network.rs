//! Small networks in f32, on tiles of rows that stay in the first-level cache.

use crate::Panel;
use pulp::{Arch, Simd, WithSimd, bytemuck};

/// Registers of rows, and outputs at a time. Their twelve sums fit every instruction set's registers.
const REGISTERS: usize = 2;
const OUTPUTS: usize = 6;
/// The activation is `(√(x² + KNEE) + x) / 2 − KNEE`: a smooth ramp through 0 that needs only a square root.
pub const KNEE: f32 = 0.25;

/// One quantity for each row of a tile.
#[repr(align(64))]
#[derive(Clone, Copy)]
struct Tile<S: Simd>([S::f32s; REGISTERS]);

/// One output of a dense layer.
#[derive(Clone, Copy)]
pub struct Unit<'a> {
    /// One for each input.
    pub weights: &'a [f32],
    /// What is added to their sum.
    pub bias: f32,
}

/// The units of each layer. Every layer but the last is activated.
pub type Network<'a> = Vec<Vec<Unit<'a>>>;

/// A dense layer, in groups of outputs: first their biases, then their weights for each input.
struct Layer {
    inputs: usize,
    outputs: usize,
    groups: Vec<[f32; OUTPUTS]>,
}

impl Layer {
    fn new(outputs: &[Unit]) -> Self {
        let inputs = outputs.first().map_or(0, |unit| unit.weights.len());
        let mut groups = vec![[0.0; OUTPUTS]; outputs.len().div_ceil(OUTPUTS) * (inputs + 1)];
        for (group, outputs) in groups.chunks_exact_mut(inputs + 1).zip(outputs.chunks(OUTPUTS)) {
            for (k, unit) in (0..OUTPUTS).zip(outputs) {
                group[0][k] = unit.bias;
                group[1..].iter_mut().zip(unit.weights).for_each(|(entry, &weight)| entry[k] = weight);
            }
        }
        Self { inputs, outputs: outputs.len(), groups }
    }

    #[inline(always)]
    fn apply<S: Simd>(&self, simd: S, inputs: &[Tile<S>], outputs: &mut [Tile<S>]) {
        for (group, outputs) in self.groups.chunks_exact(self.inputs + 1).zip(outputs.as_chunks_mut::<OUTPUTS>().0) {
            let mut sums = *outputs;
            for k in 0..OUTPUTS {
                sums[k] = Tile([simd.splat_f32s(group[0][k]); REGISTERS]);
            }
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
    let (knee, lowering, half) = (simd.splat_f32s(KNEE), simd.splat_f32s(-KNEE), simd.splat_f32s(0.5));
    for tile in tiles {
        for x in &mut tile.0 {
            *x = simd.mul_add_e_f32s(
                simd.add_f32s(simd.sqrt_f32s(simd.mul_add_e_f32s(*x, *x, knee)), *x),
                half,
                lowering,
            );
        }
    }
}

/// The mean outputs of one or more networks for each row. No row's result depends on another's.
pub fn mean_outputs(networks: &[Network], inputs: &Panel) -> Panel {
    let pack = |layers: &Network| layers.iter().map(|units| Layer::new(units)).collect();
    Arch::new().dispatch(MeanOutputs { networks: &networks.iter().map(pack).collect::<Vec<_>>(), inputs })
}

struct MeanOutputs<'a> {
    networks: &'a [Vec<Layer>],
    inputs: &'a Panel,
}

impl WithSimd for MeanOutputs<'_> {
    type Output = Panel;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> Panel {
        let Self { networks, inputs } = self;
        let (zero, tile_rows) = (Tile::<S>([simd.splat_f32s(0.0); REGISTERS]), REGISTERS * S::F32_LANES);
        let widest = networks.iter().flatten().map(|layer| layer.outputs.next_multiple_of(OUTPUTS)).max().unwrap_or(0);
        let mut means = Panel::zeros(networks[0].last().map_or(0, |layer| layer.outputs), inputs.rows());
        let (mut given, mut sums) = (vec![zero; inputs.width()], vec![zero; means.width()]);
        let (mut below, mut above) = (vec![zero; widest], vec![zero; widest]);
        for first in (0..inputs.rows()).step_by(tile_rows) {
            for (k, tile) in given.iter_mut().enumerate() {
                for (entry, &x) in
                    bytemuck::cast_slice_mut::<_, f32>(&mut tile.0).iter_mut().zip(&inputs.column(k)[first..])
                {
                    *entry = x as f32;
                }
            }
            sums.fill(zero);
            for layers in networks {
                layers[0].apply(simd, &given, &mut above);
                for layer in &layers[1..] {
                    std::mem::swap(&mut below, &mut above);
                    activate(simd, &mut below[..layer.inputs]);
                    layer.apply(simd, &below, &mut above);
                }
                for (sum, own) in sums.iter_mut().zip(&above) {
                    for register in 0..REGISTERS {
                        sum.0[register] = simd.add_f32s(sum.0[register], own.0[register]);
                    }
                }
            }
            for (k, tile) in sums.iter().enumerate() {
                for (mean, &sum) in means.column_mut(k)[first..].iter_mut().zip(bytemuck::cast_slice::<_, f32>(&tile.0))
                {
                    *mean = f64::from(sum / networks.len() as f32);
                }
            }
        }
        means
    }
}
