//! Weighted ridge regression that resists outliers, for many short series on one part.

use crate::solve::bezier::bernstein;
use crate::solve::{Problem, System};
use crate::util::linalg;
use crate::util::linalg::Matrix;
use std::sync::Arc;

/// An observation loses weight beyond so many median residuals.
const HUBER_MEDIANS: f64 = 2.0;
/// More rounds than this no longer change a forecast.
const REWEIGHTINGS: usize = 3;

/// Gives each row of `problem` Huber's weights, on top of its own, and its system.
///
/// `ridge` penalises each coordinate of the control points alike, towards a mean of 0. Residuals
/// are judged on the flat fit, which is close enough to tell an outlier.
pub(crate) fn pose_robustly(problem: &mut Problem, ridge: &Matrix) {
    let (slots, identity) = (problem.slots, Matrix::identity(problem.space.dimension, problem.space.dimension));
    let (rows, weight) = (problem.times.len() / slots, problem.weights[0]);
    let penalty: Vec<f64> = (ridge.kronecker(&identity) * weight).data.into();
    problem.means = vec![0.0; rows * problem.unknowns()];
    for row in 0..rows {
        let (weights, inverse) = reweighted(problem, row, ridge);
        problem.slot_weights[row * slots..][..slots].copy_from_slice(&weights);
        let inverse = (inverse.kronecker(&identity) / weight).data.into();
        problem.systems.push(Arc::new(System { penalty: penalty.clone(), inverse }));
        problem.system_of_row.push(row as u32);
    }
}

/// A row's final weights, and `(XᵀWX + ridge)⁻¹` for them.
fn reweighted(problem: &Problem, row: usize, ridge: &Matrix) -> (Vec<f64>, Matrix) {
    let (count, dimension, coordinates) = (problem.control_points, problem.space.dimension, problem.observations(row));
    let seen: Vec<usize> = (0..problem.slots).filter(|slot| !coordinates[slot * dimension].is_nan()).collect();
    let basis = Matrix::from_iterator(
        count,
        seen.len(),
        seen.iter().flat_map(|&slot| bernstein(count, problem.times(row)[slot])),
    );
    let observed = Matrix::from_fn(seen.len(), dimension, |case, k| coordinates[seen[case] * dimension + k]);

    let mut weights = problem.slot_weights(row).to_vec();
    let mut rounds_left = if seen.len() > count + 1 { REWEIGHTINGS } else { 0 };
    loop {
        let weighted = basis.map_with_location(|_, case, entry| entry * weights[seen[case]]);
        let inverse = linalg::inverse(&(&weighted * basis.transpose() + ridge));
        if rounds_left == 0 {
            return (weights, inverse);
        }
        rounds_left -= 1;
        let misses = basis.tr_mul(&(inverse * (weighted * &observed))) - &observed;
        let residuals: Vec<f64> = misses.row_iter().map(|miss| miss.norm()).collect();
        let threshold = HUBER_MEDIANS * linalg::quantile(residuals.iter().copied(), 0.5).unwrap_or(0.0);
        for (&slot, residual) in seen.iter().zip(residuals) {
            let share = if residual > threshold && threshold > 0.0 { threshold / residual } else { 1.0 };
            weights[slot] = problem.slot_weight(row, slot) * share;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::manifold::{Space, builtin};
    use crate::testing::assert_close;
    use crate::{Engine, Runtime};

    /// The fit of a constant to points on one great circle, at these angles.
    fn constant(angles: &[f64], weights: &[f64], engine: Engine) -> f64 {
        let space = Space::of(&[builtin("sphere:2").unwrap()]).unwrap();
        let mut problem = Problem::new(&space, &[1.0], 1, angles.len());
        problem.anchors = vec![1.0, 0.0, 0.0];
        problem.observe(&vec![0.5; angles.len()], &angles.iter().flat_map(|&angle| [angle, 0.0]).collect::<Vec<_>>());
        problem.slot_weights = weights.to_vec();
        pose_robustly(&mut problem, &Matrix::zeros(1, 1));
        problem.starts_at_bases = true;
        Runtime::new().engine(engine).solve(&problem, &Default::default()).unwrap().unknowns[0]
    }

    #[test]
    fn weights_count_and_an_outlier_hardly_does_on_every_engine() {
        for engine in [Engine::Fused, Engine::Autodiff, Engine::Reference] {
            assert_close(&[constant(&[0.0, 0.8], &[1.0, 3.0], engine)], &[0.6], 1e-6);
            assert_close(&[constant(&[0.19, 0.2, 0.21, 0.2, 0.18, 0.22, 1.5], &[1.0; 7], engine)], &[0.2], 0.02);
        }
    }
}
