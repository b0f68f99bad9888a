//! The autodiff engine: H for a whole batch as one tensor expression, differentiated by burn.

use crate::manifold::tensors::backend::{Backend, download, download_columns, gradients, variable};
use crate::manifold::{Batch, Manifold, Pair, Part, Space, Tensor, ops};
use crate::solve::bezier::de_casteljau;
use crate::solve::{CurveRows, Differentiate};

/// Longer series are summed in blocks. A driver may end a loop without a word, as Mesa does at 65,535 rounds.
const SLOTS_PER_SUM: usize = 8192;

pub(crate) struct Autodiff(pub Backend);

/// Some slots of all rows, side by side along the batch axis.
struct Observations {
    slots: usize,
    /// `None` at t = 0, where the curve is its first control point.
    times: Option<Batch>,
    points: Batch,
    weights: Batch,
}

/// One part's constants, on the device.
pub(crate) struct DataTerm<'a> {
    manifold: &'a dyn Manifold,
    /// Per control point; a frame that all rows share has a batch of one.
    bases: Vec<(Batch, Tensor<3>)>,
    groups: Vec<Observations>,
}

impl<'a> DataTerm<'a> {
    pub fn new(backend: &Backend, curves: &CurveRows<'a>, index: usize, rows: &[usize]) -> Self {
        let part: &Part = &curves.space.parts[index];
        let upload = |points: Vec<&[f64]>| {
            backend.batch(part.point.len(), points.into_iter().map(|point| &point[part.point.clone()]))
        };
        let mut bases: Vec<(Batch, Tensor<3>)> = Vec::new();
        let distinct = if curves.shares_bases() { &rows[..1] } else { rows };
        for i in 0..curves.control_points {
            if i > 0 && distinct.iter().all(|&row| curves.base(row, i) == curves.base(row, i - 1)) {
                bases.push(bases[i - 1].clone());
                continue;
            }
            let at = |rows: &[usize]| upload(rows.iter().map(|&row| curves.base(row, i)).collect());
            bases.push((at(rows), part.manifold.frame(at(distinct))));
        }

        let starts_at_zero = usize::from(rows.iter().all(|&row| curves.times[row * curves.slots] == 0.0));
        let group =
            |slots: std::ops::Range<usize>| {
                let cells = || slots.clone().flat_map(|slot| rows.iter().map(move |&row| (row, slot)));
                let observed = |(row, slot): (usize, usize)| !curves.observation(row, slot)[part.point.start].is_nan();
                let numbers = |values: Vec<f64>| backend.tensor(values, [1, slots.len() * rows.len()]);
                Observations {
                    slots: slots.len(),
                    times: (slots.start >= starts_at_zero)
                        .then(|| numbers(cells().map(|(row, slot)| curves.times[row * curves.slots + slot]).collect())),
                    // Padding is a valid point, since a masked NaN still spoils gradients.
                    points: upload(
                        cells()
                            .map(|cell| {
                                if observed(cell) { curves.observation(cell.0, cell.1) } else { curves.base(cell.0, 0) }
                            })
                            .collect(),
                    ),
                    weights: numbers(
                        cells()
                            .map(|cell| {
                                f64::from(observed(cell)) * curves.weights[index] * curves.slot_weight(cell.0, cell.1)
                            })
                            .collect(),
                    ),
                }
            };
        let later = (starts_at_zero..curves.slots).step_by(SLOTS_PER_SUM);
        let later = later.map(|first| first..curves.slots.min(first + SLOTS_PER_SUM));
        let groups = (starts_at_zero == 1).then_some(0..1).into_iter().chain(later);
        Self { manifold: part.manifold.as_ref(), bases, groups: groups.map(group).collect() }
    }

    /// The weighted H per row, and its gradient by each control point's components.
    pub fn evaluate(&self, components: Vec<Batch>) -> (Batch, Vec<Batch>) {
        let rows = components[0].dims()[1];
        let variables: Vec<Batch> = components.into_iter().map(variable).collect();
        let control_point = |((base, frame), v): (&(Batch, Tensor<3>), &Batch)| {
            let tangent = match frame.dims()[2] {
                1 => frame.clone().squeeze_dim::<2>(2).transpose().matmul(v.clone()),
                _ => (frame.clone() * v.clone().unsqueeze_dim(1)).sum_dim(0).squeeze_dim(0),
            };
            self.manifold.exp(base.clone(), tangent)
        };
        let controls: Vec<Batch> = self.bases.iter().zip(&variables).map(control_point).collect();
        let term = |group: &Observations| {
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
        (total.clone().without_autodiff(), gradients(total, &variables))
    }
}

/// The columns, repeated. Broadcasting an addition is burn's fastest way to do that.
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
        let (mut values, mut gradient) = (vec![0.0; rows.len()], vec![0.0; v.len()]);
        for (index, part) in curves.space.parts.iter().enumerate() {
            let first = |i: usize| i * dimension + part.tangent.start;
            let upload =
                |i: usize| self.0.batch(part.tangent.len(), v.chunks_exact(unknowns).map(|row| &row[first(i)..]));
            let (value, slopes) =
                DataTerm::new(&self.0, curves, index, rows).evaluate((0..curves.control_points).map(upload).collect());
            values.iter_mut().zip(download(value)).for_each(|(sum, term)| *sum += term);
            for (i, slopes) in slopes.into_iter().enumerate() {
                for (k, slopes) in download(slopes).chunks_exact(rows.len()).enumerate() {
                    gradient.chunks_exact_mut(unknowns).zip(slopes).for_each(|(row, &slope)| row[first(i) + k] = slope);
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
            let weights = self.0.batch(
                part.tangent.len(),
                components.chunks_exact(space.dimension).map(|row| &row[part.tangent.clone()]),
            );
            let step = variable(weights.zeros_like());
            let moved = manifold.exp(point.clone(), manifold.tangent(point, step.clone()));
            let pairing = manifold.components(base.clone(), manifold.log(base, moved)) * weights;
            let slopes = download_columns(gradients(pairing, &[step]).swap_remove(0));
            for (row, slopes) in results.chunks_exact_mut(space.dimension).zip(slopes.chunks_exact(part.tangent.len()))
            {
                row[part.tangent.clone()].copy_from_slice(slopes);
            }
        }
        results
    }
}
