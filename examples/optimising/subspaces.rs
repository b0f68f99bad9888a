//! The plane that holds the most variance, for each of 1,000 covariance matrices in five dimensions.

use georidge::check::Gradcheck;
use georidge::manifold::{Batch, Tensor, builtin};
use georidge::optimise::{Minimiser, PerProblem};
use georidge::{Result, Runtime};

const SIZE: usize = 5;

/// `−trace(X C Xᵀ)`, where the rows of `X` are an orthonormal basis.
fn lost_variance(bases: Batch, covariances: Batch) -> Batch {
    let count = bases.dims()[1];
    let covariances: Tensor<3> = covariances.reshape([SIZE, SIZE, count]);
    let variance = |vector: Batch| {
        let image: Batch = (covariances.clone() * vector.clone().unsqueeze_dim(0)).sum_dim(1).squeeze_dim(1);
        (image * vector).sum_dim(0)
    };
    -Batch::cat(bases.chunk(2, 0).into_iter().map(variance).collect(), 0).sum_dim(0)
}

pub fn run() -> Result<()> {
    // Each matrix has the variances 1 to 5, on axes that differ between problems.
    let entry =
        |k: usize, cell: usize| if cell.is_multiple_of(SIZE + 1) { ((cell / SIZE + k) % SIZE + 1) as f64 } else { 0.0 };
    let covariances: Vec<Vec<f64>> = (0..1000).map(|k| (0..SIZE * SIZE).map(|cell| entry(k, cell)).collect()).collect();
    let starts = vec![vec![1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 2.0, 3.0, 4.0, 5.0]; covariances.len()];

    let objective = PerProblem::new(&covariances, lost_variance)?;
    let (grassmann, runtime) = (builtin("grassmann:2:5")?, Runtime::new());
    let findings = Gradcheck::new().objective(grassmann.clone(), &objective, &runtime)?;
    assert!(findings.passed(), "{findings}");

    let planes = Minimiser::new().minimise(grassmann, &objective, &starts, &runtime)?;
    println!("subspaces: the first plane holds a variance of {:.6}", -planes[0].value);
    assert!(planes.iter().all(|plane| (plane.value + 9.0).abs() < 1e-9));
    Ok(())
}
