//! Batched products of small matrices, `[rows, columns, batch]`, as a burn operation with its own derivative.
//!
//! burn's CPU `matmul` packs each small matrix separately. With the batch as the innermost axis, plain loops
//! vectorise across the matrices and are many times faster. On a GPU the product is a broadcast and a sum.

use super::backend::{Backend, Cpu, is_readable, with_numbers};
use crate::manifold::Tensor;
use crate::manifold::ops::fixed;
use burn::backend::Autodiff;
use burn::backend::autodiff::checkpoint::{base::Checkpointer, strategy::NoCheckpointing};
use burn::backend::autodiff::grads::Gradients;
use burn::backend::autodiff::ops::{Backward, Ops, OpsKind};

pub(crate) type Matrices = Tensor<3>;

/// Whether the left and the right operand are transposed.
type Transposed = (bool, bool);

/// `a b`
pub(crate) fn times(a: &Matrices, b: &Matrices) -> Matrices {
    product(a, b, (false, false))
}

/// `aᵀ b`
pub(crate) fn transposed_times(a: &Matrices, b: &Matrices) -> Matrices {
    product(a, b, (true, false))
}

/// `a bᵀ`
pub(crate) fn times_transposed(a: &Matrices, b: &Matrices) -> Matrices {
    product(a, b, (false, true))
}

/// `outer · middle · outer`
pub(crate) fn sandwich(outer: &Matrices, middle: &Matrices) -> Matrices {
    times(&times(outer, middle), outer)
}

fn product(a: &Matrices, b: &Matrices, transposed: Transposed) -> Matrices {
    // The loops of `host_product` need the numbers in main memory. A tensor is not readable if it is on a GPU, or if
    // the formula is only being traced.
    if !is_readable(a) {
        return broadcast_product(a, b, transposed);
    }
    // `fixed` detaches a tensor from the autodiff graph, and a tensor is *tracked* if it is in that graph.
    let result = host_product(&fixed(a), &fixed(b), transposed);
    if !a.is_tracked() && !b.is_tracked() {
        return result;
    }

    // Register the result in the autodiff graph, with `ProductGradient` as its backward step.
    let node = |matrices: &Matrices| matrices.clone().autodiff().try_into_primitive::<Autodiff<Cpu>>();
    // The conversions fail for a tensor of another backend. burn then differentiates the ordinary operations.
    let (Ok(left), Ok(right), Ok(output)) = (node(a), node(b), result.try_into_primitive::<Cpu>()) else {
        return broadcast_product(a, b, transposed);
    };
    // The backward step needs both operands, so they are saved as its state.
    let tracked =
        match ProductGradient.prepare::<NoCheckpointing>([left.node(), right.node()]).compute_bound().stateful() {
            OpsKind::Tracked(step) => step.finish((fixed(a), fixed(b), transposed), output),
            OpsKind::UnTracked(step) => step.finish(output),
        };
    Tensor::from_primitive::<Autodiff<Cpu>>(tracked)
}

/// The product from ordinary tensor operations, which work on any device.
fn broadcast_product(a: &Matrices, b: &Matrices, transposed: Transposed) -> Matrices {
    let oriented = |matrices: &Matrices, transpose: bool| {
        if transpose { matrices.clone().swap_dims(0, 1) } else { matrices.clone() }
    };
    // The terms `aᵢₖ bₖⱼ` have the shape `[i, k, j, batch]`, and are summed over `k`.
    let terms = oriented(a, transposed.0).unsqueeze_dim::<4>(2) * oriented(b, transposed.1).unsqueeze_dim::<4>(0);
    terms.sum_dim(1).squeeze_dim(1)
}

/// One operand of a product, as a list of vectors to take dot products of: the rows of the left operand, or the columns
/// of the right one.
struct Vectors {
    count: usize,
    length: usize,
    /// The offset in memory from one vector to the next.
    vector_stride: usize,
    /// The offset in memory from one entry of a vector to the next.
    entry_stride: usize,
}

impl Vectors {
    fn rows_of(matrices: &Matrices) -> Self {
        let [rows, columns, batch] = matrices.dims();
        Self { count: rows, length: columns, vector_stride: columns * batch, entry_stride: batch }
    }

    fn columns_of(matrices: &Matrices) -> Self {
        let [rows, columns, batch] = matrices.dims();
        Self { count: columns, length: rows, vector_stride: batch, entry_stride: columns * batch }
    }
}

/// The product on the CPU, outside the autodiff graph.
fn host_product(a: &Matrices, b: &Matrices, (transpose_a, transpose_b): Transposed) -> Matrices {
    /// The number of matrices that are multiplied together, so that their sums stay in registers. Each matrix of such a
    /// tile is a *lane*.
    const TILE: usize = 16;
    let batch = a.dims()[2];
    let rows = if transpose_a { Vectors::columns_of(a) } else { Vectors::rows_of(a) };
    let columns = if transpose_b { Vectors::rows_of(b) } else { Vectors::columns_of(b) };

    let mut result = vec![0.0; rows.count * columns.count * batch];
    let mut multiply = |left: &[f64], right: &[f64]| {
        let (row_stride, column_stride) = (rows.entry_stride, columns.entry_stride);
        for first in (0..batch).step_by(TILE) {
            // `cell` numbers the entries of the product by rows, and `target` holds that entry for the whole batch.
            for (cell, target) in result.chunks_exact_mut(batch).enumerate() {
                let row = &left[cell / columns.count * rows.vector_stride + first..];
                let column = &right[cell % columns.count * columns.vector_stride + first..];
                if let Some(target) = target[first..].first_chunk_mut::<TILE>() {
                    let mut sums = [0.0; TILE];
                    for k in 0..rows.length {
                        let x = &row[k * row_stride..][..TILE];
                        let y = &column[k * column_stride..][..TILE];
                        for lane in 0..TILE {
                            sums[lane] += x[lane] * y[lane];
                        }
                    }
                    *target = sums;
                } else {
                    // Fewer than a whole tile of matrices remain.
                    for (lane, sum) in target[first..].iter_mut().enumerate() {
                        *sum = (0..rows.length)
                            .map(|k| row[k * row_stride + lane] * column[k * column_stride + lane])
                            .sum();
                    }
                }
            }
        }
    };
    with_numbers(a, |left| with_numbers(b, |right| multiply(left, right)));
    Backend::of(a).tensor(result, [rows.count, columns.count, batch])
}

/// The backward step of `C = A B`: the gradients are `G Bᵀ` for `A` and `Aᵀ G` for `B`, where `G` is the gradient
/// with respect to `C`.
#[derive(Debug)]
struct ProductGradient;

impl Backward<Cpu, 2> for ProductGradient {
    type State = (Matrices, Matrices, Transposed);

    fn backward(self, step: Ops<Self::State, 2>, gradients: &mut Gradients, _: &mut Checkpointer) {
        let (a, b, (transpose_a, transpose_b)) = step.state;
        let output_gradient = Matrices::from_primitive::<Cpu>(gradients.consume::<Cpu>(&step.node));
        // The parents are the graph's nodes for `a` and `b`. An operand that needs no gradient has `None`.
        for (side, parent) in step.parents.into_iter().enumerate() {
            let Some(parent) = parent else { continue };
            let is_left = side == 0;
            // The tuple passed to `host_product` says which of its operands to transpose. The gradient of an operand
            // that was transposed is transposed too.
            let gradient = match (is_left, transpose_a, transpose_b) {
                (true, false, _) => host_product(&output_gradient, &b, (false, !transpose_b)),
                (true, true, _) => host_product(&b, &output_gradient, (transpose_b, true)),
                (false, _, false) => host_product(&a, &output_gradient, (!transpose_a, false)),
                (false, _, true) => host_product(&output_gradient, &a, (true, transpose_a)),
            };
            if let Ok(gradient) = gradient.try_into_primitive::<Cpu>() {
                gradients.register::<Cpu>(parent.id, gradient);
            }
        }
    }
}
