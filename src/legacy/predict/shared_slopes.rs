//! Least-absolute-deviations regression of vectors on vectors, with scalar slopes and a ridge penalty.
//!
//! The coordinates are split into groups (*components*), and all coordinates of a component `c` share one slope
//! `β_ca` for each regressor `a`. With the targets `y` and the regressors `x`, the distance of case `i` from the fit is
//!
//! ```text
//! d_i = √(Σ_c ‖y_ic − Σ_a β_ca x_ica‖²)
//! ```
//!
//! The fit is by iteratively reweighted least squares. Each round minimises
//!
//! ```text
//! Σ_i u_i d_i² + penalty · Σ_c Σ_a β_ca²,    u_i = w_i / √((d_i / d̄)² + SOFTENING²)
//! ```
//!
//! where `u_i` is computed from the previous round's distances and their mean `d̄`. So the rounds approach the minimum
//! of `Σ_i w_i d_i` under a ridge penalty. The fixed weight `w_i` is less than 1 for a case of high leverage. The
//! penalty is proportional to `d̄²`, so it too changes from round to round.

use super::Targets;
use crate::predict::irls::irls;
use crate::util::linalg;
use crate::util::linalg::{Matrix, Panel, add_scaled};
use crate::util::statistics::leverage_weights;
use nalgebra::DVector;

/// Rounds of reweighting after the first least-squares fit.
const REWEIGHTINGS: usize = 6;
/// Below this share of the mean distance the loss is quadratic, which keeps the weights finite.
const SOFTENING: f64 = 0.05;
/// The size of a typical target, since the caller divides the data by the length of a typical step. The mean distance
/// is kept above a tiny share of this, so that it is safe to divide by.
const TYPICAL_TARGET: f64 = 1.0;

/// A group of coordinates that share their slopes. Each panel has a row per case and a column per coordinate.
pub(super) struct Component {
    /// One regressor for each slope.
    pub inputs: Vec<Panel>,
    pub targets: Panel,
}

/// The Gaussian prior of mean 0 on each slope, which sets the ridge penalty.
#[derive(Clone, Copy)]
pub(super) struct SlopePrior {
    /// The prior's standard deviation.
    pub deviation: f64,
    /// How many consecutive cases overlap in time. The effective sample size is `n / overlap`.
    pub overlap: f64,
}

pub(super) struct SharedSlopes {
    /// The slopes `β`, indexed by component and then by regressor.
    pub slopes: Vec<Vec<f64>>,
    /// Each case's distance from the fit.
    pub distances: Vec<f64>,
}

/// The dot product of each row of `a` with the same row of `b`.
fn products(a: &Panel, b: &Panel) -> Vec<f64> {
    let mut sums = vec![0.0; a.rows()];
    for k in 0..a.width() {
        for (sum, (a, b)) in sums.iter_mut().zip(a.column(k).iter().zip(b.column(k))) {
            *sum += a * b;
        }
    }
    sums
}

/// A table with a row per case, which holds that case's terms in the normal equations: the lower triangle of `XᵀX`,
/// and then `Xᵀy`. Here `X` has a row per coordinate and a column per regressor. Every round sums the rows of this
/// table with new weights.
fn product_table(Component { inputs, targets }: &Component) -> Matrix {
    let mut columns = Vec::new();
    for a in 0..inputs.len() {
        for b in 0..=a {
            columns.push(products(&inputs[a], &inputs[b]));
        }
    }
    for input in inputs {
        columns.push(products(input, targets));
    }
    Matrix::from_vec(targets.rows(), columns.len(), columns.concat())
}

/// The position of entry `(a, b)` of a symmetric matrix in its packed lower triangle.
fn packed(a: usize, b: usize) -> usize {
    let row = a.max(b);
    row * (row + 1) / 2 + a.min(b)
}

/// The `count` slopes of one component, by weighted ridge regression on its product table.
fn ridge_slopes(table: &Matrix, count: usize, weights: &DVector<f64>, penalty: f64) -> Vec<f64> {
    let sums = table.tr_mul(weights);
    let gram = Matrix::from_fn(count, count, |a, b| sums[packed(a, b)] + if a == b { penalty } else { 0.0 });
    let triangle_size = count * (count + 1) / 2;
    let cross = DVector::from_fn(count, |a, _| sums[triangle_size + a]);
    (linalg::inverse(&gram) * cross).data.into()
}

/// The norm of each case's residuals, over all components.
fn distances(components: &[Component], slopes: &[Vec<f64>]) -> Vec<f64> {
    let mut squares = vec![0.0; components[0].targets.rows()];
    for (Component { inputs, targets }, slopes) in components.iter().zip(slopes) {
        for k in 0..targets.width() {
            let mut residuals = targets.column(k).to_vec();
            for (input, slope) in inputs.iter().zip(slopes) {
                add_scaled(&mut residuals, -slope, input.column(k));
            }
            for (square, residual) in squares.iter_mut().zip(residuals) {
                *square += residual * residual;
            }
        }
    }
    squares.into_iter().map(f64::sqrt).collect()
}

/// Fits the slopes. All components must have the same cases and the same number of regressors.
pub(super) fn least_distance(components: &[Component], prior: SlopePrior) -> SharedSlopes {
    let count = components[0].inputs.len();
    let cases = components[0].targets.rows();
    let with_distances = |slopes: Vec<Vec<f64>>| SharedSlopes { distances: distances(components, &slopes), slopes };
    // `mean_of_lengths` is the mean with the floor that `TYPICAL_TARGET` describes.
    let mean_distance = |fit: &SharedSlopes| Targets::mean_of_lengths(fit.distances.iter().copied(), TYPICAL_TARGET);
    let zero_fit = with_distances(vec![vec![0.0; count]; components.len()]);
    if count == 0 || cases == 0 {
        return zero_fit;
    }

    let tables: Vec<Matrix> = components.iter().map(product_table).collect();
    // The diagonal terms of a case's `XᵀX` sum to the squared norm of its regressors, which measures its leverage.
    let regressor_norm = |case: usize| {
        let squares = tables.iter().flat_map(|table| (0..count).map(move |a| table[(case, packed(a, a))]));
        squares.sum::<f64>().sqrt()
    };
    let fixed_weights = leverage_weights(&(0..cases).map(regressor_norm).collect::<Vec<_>>());
    let coordinates: usize = components.iter().map(|component| component.targets.width()).sum();

    // `weights` are the `u_i`, and `residual_scale` is the mean distance `d̄`.
    let solve = |(weights, residual_scale): (Vec<f64>, f64)| {
        // The penalty is the noise variance per coordinate divided by the prior variance, times the overlap. The
        // noise variance is estimated as the squared mean distance divided by the number of coordinates.
        let penalty = prior.overlap * (residual_scale / prior.deviation).powi(2) / coordinates as f64;
        let weights = DVector::from_vec(weights);
        with_distances(tables.iter().map(|table| ridge_slopes(table, count, &weights, penalty)).collect())
    };
    let reweight = |fit: &SharedSlopes| {
        let residual_scale = mean_distance(fit);
        let weight =
            |(distance, fixed_weight): (&f64, &f64)| fixed_weight / (distance / residual_scale).hypot(SOFTENING);
        (fit.distances.iter().zip(&fixed_weights).map(weight).collect(), residual_scale)
    };
    // The first fit has no residuals to go by, so it takes `d̄` from slopes of 0.
    let least_squares = solve((fixed_weights.clone(), mean_distance(&zero_fit)));
    irls(least_squares, REWEIGHTINGS, reweight, solve)
}
