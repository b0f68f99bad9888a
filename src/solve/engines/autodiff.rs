//! The autodiff engine: the data term `Σ_j w_j dist²(y_j, p(t_j))` of a batch of Bézier curves `p` as one tensor
//! expression, which burn differentiates in reverse mode.
//!
//! A row is one curve with its observations, a slot is the place of one observation in a row, and a part is one factor
//! of the product manifold. Rows run along the last axis of a tensor, so in a matrix they are columns. The unknowns are
//! the normal coordinates of the control points around fixed base points.

use crate::manifold::tensors::backend::{Backend, download, download_columns, gradients, variable};
use crate::manifold::{Batch, Manifold, Pair, Part, Space, Tensor, ops};
use crate::solve::bezier::de_casteljau;
use crate::solve::{CurveRows, Differentiate};
use std::ops::Range;

/// The most slots in one sum. A GPU driver may silently cut a long loop short, as Mesa does at 65,535 iterations.
const SLOTS_PER_SUM: usize = 8192;

/// The engine, with the device and precision of its tensors.
pub(crate) struct Autodiff(pub Backend);

/// The observations in a range of slots. Each tensor has one column per slot and row: first all rows of the first slot,
/// then all rows of the next slot, and so on.
struct SlotGroup {
    /// The number of slots in the range.
    slots: usize,
    /// This is `None` if every time in the group is 0. A curve at t = 0 is its first control point, and so needs no
    /// evaluation.
    times: Option<Batch>,
    /// The observations `y_j`, in the ambient coordinates of one part.
    points: Batch,
    /// `w_j`: the part's weight times the observation's weight, or 0 for a missing observation.
    weights: Batch,
}

impl SlotGroup {
    fn new(backend: &Backend, curves: &CurveRows, part_index: usize, rows: &[usize], slots: Range<usize>) -> Self {
        let part = &curves.space.parts[part_index];
        let columns = slots.len() * rows.len();
        let mut times = Vec::with_capacity(columns);
        let mut points = Vec::with_capacity(columns);
        let mut weights = Vec::with_capacity(columns);
        for slot in slots.clone() {
            for &row in rows {
                let observation = curves.observation(row, slot);
                let is_observed = !observation[part.point.start].is_nan();
                // A missing observation gets weight 0, and the row's first base point as a valid stand-in, since even a
                // masked NaN spoils the gradient.
                let point = if is_observed { observation } else { curves.base(row, 0) };
                times.push(curves.times[row * curves.slots + slot]);
                points.push(&point[part.point.clone()]);
                weights.push(f64::from(is_observed) * curves.part_weights[part_index] * curves.slot_weight(row, slot));
            }
        }
        Self {
            slots: slots.len(),
            times: Some(backend.tensor(times, [1, columns])),
            points: backend.batch(part.point.len(), points.into_iter()),
            weights: backend.tensor(weights, [1, columns]),
        }
    }
}

/// The data term of one part, with its constants on the device.
pub(crate) struct DataTerm<'a> {
    manifold: &'a dyn Manifold,
    /// For each control point, its base point and the orthonormal frame there. A frame that all
    /// rows share is stored once.
    bases: Vec<(Batch, Tensor<3>)>,
    groups: Vec<SlotGroup>,
}

impl<'a> DataTerm<'a> {
    /// The data term of part number `index`.
    pub fn new(backend: &Backend, curves: &CurveRows<'a>, index: usize, rows: &[usize]) -> Self {
        let part: &Part = &curves.space.parts[index];
        let upload = |points: Vec<&[f64]>| {
            backend.batch(part.point.len(), points.into_iter().map(|point| &point[part.point.clone()]))
        };
        // If in every row a control point has the same base point as the previous control point, it reuses the tensors.
        let mut bases: Vec<(Batch, Tensor<3>)> = Vec::new();
        let distinct_rows = if curves.shares_bases() { &rows[..1] } else { rows };
        for i in 0..curves.control_points {
            if i > 0 && distinct_rows.iter().all(|&row| curves.base(row, i) == curves.base(row, i - 1)) {
                bases.push(bases[i - 1].clone());
                continue;
            }
            let bases_of = |rows: &[usize]| upload(rows.iter().map(|&row| curves.base(row, i)).collect());
            bases.push((bases_of(rows), part.manifold.frame(bases_of(distinct_rows))));
        }

        // If every row starts at t = 0, the first slot gets a group of its own, which skips de Casteljau's algorithm.
        let group = |slots: Range<usize>| SlotGroup::new(backend, curves, index, rows, slots);
        let mut groups = Vec::new();
        let starts_at_zero = rows.iter().all(|&row| curves.times[row * curves.slots] == 0.0);
        if starts_at_zero {
            groups.push(SlotGroup { times: None, ..group(0..1) });
        }
        let first_remaining_slot = usize::from(starts_at_zero);
        for first in (first_remaining_slot..curves.slots).step_by(SLOTS_PER_SUM) {
            groups.push(group(first..curves.slots.min(first + SLOTS_PER_SUM)));
        }
        Self { manifold: part.manifold.as_ref(), bases, groups }
    }

    /// The value for each row, and its gradient with respect to `components`. These are the normal coordinates of the
    /// control points, with one tensor for each control point.
    pub fn evaluate(&self, components: Vec<Batch>) -> (Batch, Vec<Batch>) {
        let rows = components[0].dims()[1];
        // `variable` marks a tensor as one with respect to which burn differentiates.
        let variables: Vec<Batch> = components.into_iter().map(variable).collect();
        let control_point = |((base, frame), v): (&(Batch, Tensor<3>), &Batch)| {
            // A frame has the shape [axes, ambient coordinates, rows].
            let tangent = match frame.dims()[2] {
                // One frame for all rows makes this a plain matrix product.
                1 => frame.clone().squeeze_dim::<2>(2).transpose().matmul(v.clone()),
                _ => (frame.clone() * v.clone().unsqueeze_dim(1)).sum_dim(0).squeeze_dim(0),
            };
            self.manifold.exp(base.clone(), tangent)
        };
        let controls: Vec<Batch> = self.bases.iter().zip(&variables).map(control_point).collect();

        let term = |group: &SlotGroup| {
            let fitted = match &group.times {
                Some(times) => {
                    de_casteljau(self.manifold, controls.iter().map(|point| tiled(point, group.slots)).collect(), times)
                }
                None => controls[0].clone(),
            };
            let squares = self.manifold.squared_distance(fitted, group.points.clone()) * group.weights.clone();
            squares.reshape([group.slots, rows]).sum_dim(0)
        };
        let total = self.groups[1..].iter().fold(term(&self.groups[0]), |sum, group| sum + term(group));
        // `gradients` differentiates the sum over all rows. Rows are independent, so each gets its own gradient.
        (total.clone().without_autodiff(), gradients(total, &variables))
    }
}

/// Repeats the whole batch `copies` times. Adding zeros by broadcasting is burn's fastest way to do so.
fn tiled(batch: &Batch, copies: usize) -> Batch {
    if copies == 1 {
        return batch.clone();
    }
    (batch.clone().unsqueeze_dim::<3>(1) + ops::constant(vec![0.0; copies], [1, copies, 1], batch)).flatten(1, 2)
}

impl Differentiate for Autodiff {
    fn data_term(&self, curves: &CurveRows, rows: &[usize], v: &[f64]) -> (Vec<f64>, Vec<f64>) {
        let dimension = curves.space.dimension;
        let unknowns = curves.control_points * dimension;
        let mut values = vec![0.0; rows.len()];
        let mut gradient = vec![0.0; v.len()];
        for (index, part) in curves.space.parts.iter().enumerate() {
            // The index, within a row's unknowns, of this part's first component in control point `i`.
            let first = |i: usize| i * dimension + part.tangent.start;
            let upload =
                |i: usize| self.0.batch(part.tangent.len(), v.chunks_exact(unknowns).map(|row| &row[first(i)..]));
            let term = DataTerm::new(&self.0, curves, index, rows);
            let (part_values, part_gradients) = term.evaluate((0..curves.control_points).map(upload).collect());

            for (sum, value) in values.iter_mut().zip(download(part_values)) {
                *sum += value;
            }
            // The tensors are stored by coordinate and the result by row, so this transposes.
            for (i, of_control_point) in part_gradients.into_iter().enumerate() {
                for (k, of_coordinate) in download(of_control_point).chunks_exact(rows.len()).enumerate() {
                    for (row, &entry) in gradient.chunks_exact_mut(unknowns).zip(of_coordinate) {
                        row[first(i) + k] = entry;
                    }
                }
            }
        }
        (values, gradient)
    }

    fn log_adjoint(&self, space: &Space, pairs: &[Pair], components: &[f64]) -> Vec<f64> {
        let mut results = vec![0.0; components.len()];
        for part in &space.parts {
            let manifold = &part.manifold;
            let base = self.0.batch(part.point.len(), pairs.iter().map(|pair| &pair.0[part.point.clone()]));
            let point = self.0.batch(part.point.len(), pairs.iter().map(|pair| &pair.1[part.point.clone()]));
            let given = self.0.batch(
                part.tangent.len(),
                components.chunks_exact(space.dimension).map(|row| &row[part.tangent.clone()]),
            );

            // The adjoint applied to the given vector w is the gradient of ⟨Log_base(Exp_point(step)), w⟩ at step = 0.
            // `tangent` turns components in the orthonormal frame into an ambient vector, and `components` does the
            // reverse.
            let step = variable(given.zeros_like());
            let moved = manifold.exp(point.clone(), manifold.tangent(point, step.clone()));
            let pairing = manifold.components(base.clone(), manifold.log(base, moved)) * given;
            let adjoints = download_columns(gradients(pairing, &[step]).swap_remove(0));
            for (row, adjoint) in
                results.chunks_exact_mut(space.dimension).zip(adjoints.chunks_exact(part.tangent.len()))
            {
                row[part.tangent.clone()].copy_from_slice(adjoint);
            }
        }
        results
    }
}
