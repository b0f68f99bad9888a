//! Products of small matrices, `[rows, columns, batch]`.
//!
//! burn's CPU `matmul` packs each small matrix on its own. With the batch as the innermost
//! axis, plain loops vectorise and are many times faster.

use super::backend::{Backend, Cpu, is_at_hand, with_numbers};
use crate::manifold::Tensor;
use crate::manifold::ops::fixed;
use burn::backend::Autodiff;
use burn::backend::autodiff::checkpoint::{base::Checkpointer, strategy::NoCheckpointing};
use burn::backend::autodiff::grads::Gradients;
use burn::backend::autodiff::ops::{Backward, Ops, OpsKind};

pub(crate) type Matrices = Tensor<3>;

/// Whether each operand is transposed.
type Flips = (bool, bool);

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

/// `outer middle outer`
pub(crate) fn sandwich(outer: &Matrices, middle: &Matrices) -> Matrices {
    times(&times(outer, middle), outer)
}

fn product(a: &Matrices, b: &Matrices, flips: Flips) -> Matrices {
    if !is_at_hand(a) {
        return broadcast_product(a, b, flips);
    }
    let result = host_product(&fixed(a), &fixed(b), flips);
    if !a.is_tracked() && !b.is_tracked() {
        return result;
    }
    let node = |matrices: &Matrices| matrices.clone().autodiff().try_into_primitive::<Autodiff<Cpu>>();
    let (Ok(left), Ok(right), Ok(output)) = (node(a), node(b), result.try_into_primitive::<Cpu>()) else {
        return broadcast_product(a, b, flips);
    };
    let tracked = match Product.prepare::<NoCheckpointing>([left.node(), right.node()]).compute_bound().stateful() {
        OpsKind::Tracked(step) => step.finish((fixed(a), fixed(b), flips), output),
        OpsKind::UnTracked(step) => step.finish(output),
    };
    Tensor::from_primitive::<Autodiff<Cpu>>(tracked)
}

fn broadcast_product(a: &Matrices, b: &Matrices, flips: Flips) -> Matrices {
    let flipped =
        |matrices: &Matrices, flip: bool| if flip { matrices.clone().swap_dims(0, 1) } else { matrices.clone() };
    let terms = flipped(a, flips.0).unsqueeze_dim::<4>(2) * flipped(b, flips.1).unsqueeze_dim::<4>(0);
    terms.sum_dim(1).squeeze_dim(1)
}

fn host_product(a: &Matrices, b: &Matrices, (flip_a, flip_b): Flips) -> Matrices {
    /// Sums that stay in registers while the shared axis is run through.
    const TILE: usize = 16;
    let ([a_rows, a_columns, count], [b_rows, b_columns, _]) = (a.dims(), b.dims());
    let (rows, shared) = if flip_a { (a_columns, a_rows) } else { (a_rows, a_columns) };
    let columns = if flip_b { b_rows } else { b_columns };
    let (a_across, a_along) = if flip_a { (count, a_columns * count) } else { (a_columns * count, count) };
    let (b_across, b_along) = if flip_b { (b_columns * count, count) } else { (count, b_columns * count) };
    let mut result = vec![0.0; rows * columns * count];
    let mut multiply = |left: &[f64], right: &[f64]| {
        for first in (0..count).step_by(TILE) {
            for (cell, target) in result.chunks_exact_mut(count).enumerate() {
                let (x, y) = (&left[cell / columns * a_across + first..], &right[cell % columns * b_across + first..]);
                if let Some(target) = target[first..].first_chunk_mut::<TILE>() {
                    let mut sums = [0.0; TILE];
                    for k in 0..shared {
                        let (x, y) = (&x[k * a_along..][..TILE], &y[k * b_along..][..TILE]);
                        (0..TILE).for_each(|lane| sums[lane] += x[lane] * y[lane]);
                    }
                    *target = sums;
                } else {
                    for (lane, sum) in target[first..].iter_mut().enumerate() {
                        *sum = (0..shared).map(|k| x[k * a_along + lane] * y[k * b_along + lane]).sum();
                    }
                }
            }
        }
    };
    with_numbers(a, |left| with_numbers(b, |right| multiply(left, right)));
    Backend::of(a).tensor(result, [rows, columns, count])
}

#[derive(Debug)]
struct Product;

impl Backward<Cpu, 2> for Product {
    type State = (Matrices, Matrices, Flips);

    fn backward(self, step: Ops<Self::State, 2>, gradients: &mut Gradients, _: &mut Checkpointer) {
        let (a, b, (flip_a, flip_b)) = step.state;
        let adjoint = Matrices::from_primitive::<Cpu>(gradients.consume::<Cpu>(&step.node));
        for (side, parent) in step.parents.into_iter().enumerate() {
            let Some(parent) = parent else { continue };
            let gradient = match (side, flip_a, flip_b) {
                (0, false, _) => host_product(&adjoint, &b, (false, !flip_b)),
                (0, true, _) => host_product(&b, &adjoint, (flip_b, true)),
                (_, _, false) => host_product(&a, &adjoint, (!flip_a, false)),
                (_, _, true) => host_product(&adjoint, &a, (true, flip_a)),
            };
            if let Ok(gradient) = gradient.try_into_primitive::<Cpu>() {
                gradients.register::<Cpu>(parent.id, gradient);
            }
        }
    }
}
