//! The geometric median of each of 1,000 sets of rotations, in which one of five is a glitch.

use georidge::manifold::{Batch, builtin};
use georidge::optimise::{Minimiser, PerProblem};
use georidge::{Result, Runtime};

/// The quaternion of a turn about one axis.
fn turn(axis: usize, angle: f64) -> Vec<f64> {
    let mut quaternion = vec![(angle / 2.0).cos(), 0.0, 0.0, 0.0];
    quaternion[1 + axis] = (angle / 2.0).sin();
    quaternion
}

pub fn run() -> Result<()> {
    let (rotations, runtime) = (builtin("so3")?, Runtime::new());
    let set =
        |k: u32| [turn(0, 0.05), turn(0, -0.05), turn(1, 0.05), turn(1, -0.05), turn(2, 1.0 + f64::from(k) / 1e3)];
    let sets: Vec<Vec<f64>> = (0..1000).map(|k| set(k).concat()).collect();

    let total_distance = PerProblem::new(&sets, |median: Batch, set: Batch| {
        let distance = |member: Batch| (rotations.squared_distance(median.clone(), member) + 1e-20).sqrt();
        Batch::cat(set.chunk(5, 0).into_iter().map(distance).collect(), 0).sum_dim(0)
    })?;
    let medians =
        Minimiser::new().minimise(rotations.clone(), &total_distance, &vec![turn(0, 2.0); sets.len()], &runtime)?;
    let worst = medians.iter().map(|median| 2.0 * median.point[0].abs().acos()).fold(0.0, f64::max);
    println!("medians: the glitches move them by at most {worst:.3} rad, and a mean by 0.2 or more");
    assert!(worst < 0.02);
    Ok(())
}
