//! Huber weights for a batch of small ridge regressions, each of which fits a Bézier curve to a short series.
//!
//! The weights are found by iteratively reweighted least squares in the tangent space, which is accurate enough to
//! tell an outlier. The caller then solves the weighted problem on the manifold.
//!
//! In a [`Problem`], each *row* is one series, with a fixed number of *slots* that each hold an observation or NaN.
//! Below, `X` is the Bernstein basis at the observations' times, and `W` is the diagonal matrix of their weights.

use crate::predict::irls::irls;
use crate::solve::bezier::bernstein;
use crate::solve::{Problem, System};
use crate::util::linalg;
use crate::util::linalg::Matrix;
use crate::util::statistics;
use std::sync::Arc;

/// Huber's threshold, as a multiple of the median residual.
const HUBER_MEDIANS: f64 = 2.0;
/// The rounds of reweighting. Further rounds no longer change a forecast.
const REWEIGHTINGS: usize = 3;

/// Multiplies the weight of each observation in `problem` by its Huber weight, and gives each row (series) its
/// penalty and preconditioner. `ridge` is the penalty matrix on the control points, which applies to every
/// coordinate and shrinks towards 0.
pub(crate) fn pose_robustly(problem: &mut Problem, ridge: &Matrix) {
    let slots = problem.slots;
    let rows = problem.times.len() / slots;
    // The problem has a single manifold, and this is the factor on all its squared distances.
    let weight = problem.weights[0];
    // The solver's unknowns are all coordinates of all control points. The Kronecker product with the identity applies
    // a matrix on the control points to each coordinate.
    let identity = Matrix::identity(problem.space.dimension, problem.space.dimension);
    let penalty: Vec<f64> = (ridge.kronecker(&identity) * weight).data.into();
    // `means` are the values towards which the penalty shrinks the unknowns.
    problem.means = vec![0.0; rows * problem.unknowns()];
    for row in 0..rows {
        let WeightedFit { weights, inverse, .. } = huber_fit(problem, row, ridge);
        problem.slot_weights[row * slots..][..slots].copy_from_slice(&weights);
        let inverse = (inverse.kronecker(&identity) / weight).data.into();
        // A `System` is a penalty with its preconditioner. Rows may share one, but here each row has its own weights,
        // and so its own system.
        problem.systems.push(Arc::new(System { penalty: penalty.clone(), inverse }));
        problem.system_of_row.push(row as u32);
    }
}

/// The normal equations of one row under some weights.
struct WeightedFit {
    /// The diagonal of `W`, with an entry for each slot that may hold an observation.
    weights: Vec<f64>,
    /// `XᵀW`
    weighted_basis: Matrix,
    /// `(XᵀWX + ridge)⁻¹`
    inverse: Matrix,
}

/// The fit of one row after reweighting. The weights that `problem` already has are multiplied by the Huber weights.
fn huber_fit(problem: &Problem, row: usize, ridge: &Matrix) -> WeightedFit {
    let count = problem.control_points;
    let dimension = problem.space.dimension;
    let coordinates = problem.observations(row);
    let seen: Vec<usize> = (0..problem.slots).filter(|slot| !coordinates[slot * dimension].is_nan()).collect();
    // `basis` is `Xᵀ`, with a column for each slot that holds an observation.
    let basis = Matrix::from_iterator(
        count,
        seen.len(),
        seen.iter().flat_map(|&slot| bernstein(count, problem.times(row)[slot])),
    );
    let observed = Matrix::from_fn(seen.len(), dimension, |case, k| coordinates[seen[case] * dimension + k]);

    let solve = |weights: Vec<f64>| {
        let weighted_basis = basis.map_with_location(|_, case, entry| entry * weights[seen[case]]);
        let inverse = linalg::inverse(&(&weighted_basis * basis.transpose() + ridge));
        WeightedFit { weights, weighted_basis, inverse }
    };
    let reweight = |fit: &WeightedFit| {
        let control_points = &fit.inverse * (&fit.weighted_basis * &observed);
        let residuals = basis.tr_mul(&control_points) - &observed;
        let distances: Vec<f64> = residuals.row_iter().map(|residual| residual.norm()).collect();
        let threshold = HUBER_MEDIANS * statistics::quantile(distances.iter().copied(), 0.5).unwrap_or(0.0);

        let mut weights = problem.slot_weights(row).to_vec();
        for (&slot, distance) in seen.iter().zip(distances) {
            // A threshold of 0 means that most residuals are 0. It would give every other observation the weight 0.
            let huber_weight = if distance > threshold && threshold > 0.0 { threshold / distance } else { 1.0 };
            weights[slot] = problem.slot_weight(row, slot) * huber_weight;
        }
        weights
    };

    // With hardly more observations than control points, the residuals cannot reveal an outlier.
    let rounds = if seen.len() > count + 1 { REWEIGHTINGS } else { 0 };
    irls(solve(problem.slot_weights(row).to_vec()), rounds, reweight, solve)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::manifold::{Space, builtin};
    use crate::testing::assert_close;
    use crate::{Engine, Runtime};

    /// Fits a constant to points on one great circle, which lie at these angles and have these weights. Returns the
    /// angle of the fit.
    fn constant(angles: &[f64], weights: &[f64], engine: Engine) -> f64 {
        let space = Space::of(&[builtin("sphere:2").unwrap()]).unwrap();
        let mut problem = Problem::new(&space, &[1.0], 1, angles.len());
        problem.anchors = vec![1.0, 0.0, 0.0];
        problem.observe(&vec![0.5; angles.len()], &angles.iter().flat_map(|&angle| [angle, 0.0]).collect::<Vec<_>>());
        problem.slot_weights = weights.to_vec();
        pose_robustly(&mut problem, &Matrix::zeros(1, 1));
        // Start the solver at the anchor, not at the solution in the tangent space.
        problem.starts_at_bases = true;
        Runtime::new().engine(engine).solve(&problem, &Default::default()).unwrap().unknowns[0]
    }

    #[test]
    fn every_engine_respects_the_weights_and_resists_an_outlier() {
        for engine in [Engine::Fused, Engine::Autodiff, Engine::Reference] {
            // The weighted mean is (1 × 0 + 3 × 0.8) / 4.
            assert_close(&[constant(&[0.0, 0.8], &[1.0, 3.0], engine)], &[0.6], 1e-6);
            assert_close(&[constant(&[0.19, 0.2, 0.21, 0.2, 0.18, 0.22, 1.5], &[1.0; 7], engine)], &[0.2], 0.02);
        }
    }
}
