//! Principal axes in their order, as the minimum of Brockett's cost on a Stiefel manifold.
//!
//! Unequal weights tell the axes apart, where a subspace would give only their span.

use georidge::check::Gradcheck;
use georidge::manifold::{Batch, Domain, Tensor, ops};
use georidge::optimise::{Minimiser, PerProblem};
use georidge::{Result, Runtime};

const SIZE: usize = 6;
const WEIGHTS: [f64; 2] = [2.0, 1.0];

/// `−Σ w_k x_kᵀ C x_k`, for the orthonormal vectors `x_k`.
fn weighted_variance(axes: Batch, covariances: Batch) -> Batch {
    let count = axes.dims()[1];
    let covariances: Tensor<3> = covariances.reshape([SIZE, SIZE, count]);
    let mut terms = Vec::new();
    for (axis, weight) in axes.chunk(WEIGHTS.len(), 0).into_iter().zip(WEIGHTS) {
        let image: Batch = (covariances.clone() * axis.clone().unsqueeze_dim(0)).sum_dim(1).squeeze_dim(1);
        terms.push(ops::dot(image, axis) * -weight);
    }
    Batch::cat(terms, 0).sum_dim(0)
}

pub fn run() -> Result<()> {
    // The variances rise from 1 to 6 along the coordinate axes.
    let mut covariance = vec![0.0; SIZE * SIZE];
    for k in 0..SIZE {
        covariance[k * SIZE + k] = (k + 1) as f64;
    }
    let (stiefel, runtime) = (Domain::builtin("stiefel:2:6")?, Runtime::new());
    let objective = PerProblem::new(&[covariance], weighted_variance)?;
    let findings = Gradcheck::new().objective_on(&stiefel, &objective, &runtime)?;
    assert!(findings.passed(), "{findings}");

    let start = [1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, -1.0, 1.0, -1.0, 1.0, -1.0].map(|entry| entry / 6f64.sqrt());
    let found = Minimiser::new().minimise_on(&stiefel, &objective, &[start.into()], &runtime)?.remove(0);
    let (first, second) = found.point.split_at(SIZE);
    println!("weighted PCA: the axes are {first:.3?} and {second:.3?}");
    assert!(first[5].abs() > 1.0 - 1e-9 && second[4].abs() > 1.0 - 1e-9);
    Ok(())
}
