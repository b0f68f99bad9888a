//! The average of some measured rotations as least squares, with Huber's loss against a wrong one.

use georidge::manifold::{Batch, Domain, builtin};
use georidge::optimise::{LeastSquares, PerProblem};
use georidge::{Result, Runtime};

/// The turns about the z axis that were measured, in radians. The last is wrong.
const ANGLES: [f64; 5] = [0.48, 0.49, 0.51, 0.52, 2.5];

pub fn run() -> Result<()> {
    let rotations = builtin("so3")?;
    // For each measurement, the rotation vector that leads to it.
    let misses = |average: Batch, measurements: Batch| {
        let miss = |measured: Batch| rotations.components(average.clone(), rotations.log(average.clone(), measured));
        Batch::cat(measurements.chunk(ANGLES.len(), 0).into_iter().map(miss).collect(), 0)
    };
    let quaternions = ANGLES.iter().flat_map(|angle| [(angle / 2.0).cos(), 0.0, 0.0, (angle / 2.0).sin()]).collect();
    let residuals = PerProblem::new(&[quaternions], misses)?;

    let domain = Domain::new(rotations.clone())?;
    let angle = |solver: LeastSquares| -> Result<f64> {
        let found = solver.minimise(&domain, &residuals, &[vec![0.8, 0.6, 0.0, 0.0]], &Runtime::new())?;
        Ok(2.0 * found[0].point[3].atan2(found[0].point[0]))
    };
    let (plain, robust) = (angle(LeastSquares::new())?, angle(LeastSquares::new().huber(0.04))?);
    println!("rotation averaging: {plain:.3} rad, or {robust:.3} rad with Huber's loss");
    assert!((plain - 0.9).abs() < 1e-6 && (robust - 0.51).abs() < 1e-6);
    Ok(())
}
