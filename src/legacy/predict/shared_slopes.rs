//! The regression with the least sum of distances, in which all coordinates of a component share their slopes.

use super::Targets;
use crate::util::linalg;
use crate::util::linalg::leverage_weights;
use crate::util::linalg::{Matrix, Panel, add_scaled};
use nalgebra::DVector;

/// Rounds of weighting by inverse distance, which aims the fit at the least mean distance.
const REWEIGHTINGS: usize = 6;
/// Errors below this share of the mean error count as squared.
const SOFTENING: f64 = 0.05;

/// Some coordinates of the cases. Each panel has a row per case and a column per coordinate.
pub(super) struct Component {
    /// One for each slope.
    pub inputs: Vec<Panel>,
    pub wanted: Panel,
}

/// What is believed of the slopes before any case is seen.
#[derive(Clone, Copy)]
pub(super) struct Belief {
    pub deviation: f64,
    /// So many cases overlap that they count as one against the belief.
    pub overlap: f64,
}

/// Each case's product of two panels' rows.
fn products(a: &Panel, b: &Panel) -> Vec<f64> {
    let mut sums = vec![0.0; a.rows()];
    for k in 0..a.width() {
        sums.iter_mut().zip(a.column(k).iter().zip(b.column(k))).for_each(|(sum, (a, b))| *sum += a * b);
    }
    sums
}

/// The products that the normal equations sum, with a row per case: the lower triangle of the inputs', then those with the target.
fn product_table(Component { inputs, wanted }: &Component) -> Matrix {
    let within = (0..inputs.len()).flat_map(|a| (0..=a).map(move |b| products(&inputs[a], &inputs[b])));
    let columns: Vec<Vec<f64>> = within.chain(inputs.iter().map(|input| products(input, wanted))).collect();
    Matrix::from_vec(wanted.rows(), columns.len(), columns.concat())
}

fn misses(components: &[Component], slopes: &[Vec<f64>]) -> Vec<f64> {
    let mut squares = vec![0.0; components[0].wanted.rows()];
    for (Component { inputs, wanted }, slopes) in components.iter().zip(slopes) {
        for k in 0..wanted.width() {
            let mut miss = wanted.column(k).to_vec();
            inputs.iter().zip(slopes).for_each(|(input, slope)| add_scaled(&mut miss, -slope, input.column(k)));
            squares.iter_mut().zip(miss).for_each(|(square, miss)| *square += miss * miss);
        }
    }
    squares.into_iter().map(f64::sqrt).collect()
}

/// The slopes of each component, and each case's distance from the fit.
pub(super) fn least_distance(components: &[Component], belief: Belief) -> (Vec<Vec<f64>>, Vec<f64>) {
    let (count, cases) = (components[0].inputs.len(), components[0].wanted.rows());
    let tables: Vec<Matrix> = components.iter().map(product_table).collect();
    let size: usize = components.iter().map(|component| component.wanted.width()).sum();
    let place = |a: usize, b: usize| a.max(b) * (a.max(b) + 1) / 2 + a.min(b);
    let length = |case: usize| {
        tables.iter().flat_map(|table| (0..count).map(move |a| table[(case, place(a, a))])).sum::<f64>().sqrt()
    };
    let trusts = leverage_weights(&(0..cases).map(length).collect::<Vec<_>>());

    let believed = vec![vec![0.0; count]; components.len()];
    let (mut slopes, mut distances) = (believed.clone(), misses(components, &believed));
    let (mut weights, mut typical) = (trusts.clone(), Targets::mean_of_lengths(distances.iter().copied(), 1.0));
    for _ in (0..=REWEIGHTINGS).filter(|_| count > 0 && cases > 0) {
        let (weighing, pull) =
            (DVector::from_vec(weights), belief.overlap * (typical / belief.deviation).powi(2) / size as f64);
        for ((table, slopes), believed) in tables.iter().zip(&mut slopes).zip(&believed) {
            let sums = table.tr_mul(&weighing);
            let normal = Matrix::from_fn(count, count, |a, b| sums[place(a, b)] + if a == b { pull } else { 0.0 });
            let across = DVector::from_fn(count, |a, _| sums[place(count, 0) + a] + pull * believed[a]);
            *slopes = (linalg::inverse(&normal) * across).data.into();
        }
        distances = misses(components, &slopes);
        typical = Targets::mean_of_lengths(distances.iter().copied(), 1.0);
        weights =
            distances.iter().zip(&trusts).map(|(miss, trust)| trust / (miss / typical).hypot(SOFTENING)).collect();
    }
    (slopes, distances)
}
