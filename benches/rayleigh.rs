//! Times the minimiser on Rayleigh quotients on S⁹. `benches/run minimise` sets the peers beside it.
//!
//! `cargo bench --bench rayleigh -- FILE` reads `matrices`, `starts`, `tolerance` and `rounds` from a JSON
//! file, and prints the `seconds` and the `values` reached.

use georidge::Runtime;
use georidge::manifold::{Batch, Tensor, builtin, ops};
use georidge::optimise::{Minimiser, PerProblem};
use serde::Deserialize;
use serde_json::json;
use std::time::Instant;

const SIZE: usize = 10;

#[derive(Deserialize)]
struct Problems {
    matrices: Vec<Vec<f64>>,
    starts: Vec<Vec<f64>>,
    tolerance: f64,
    /// The fastest counts.
    rounds: usize,
}

fn quotient(points: Batch, matrices: Batch) -> Batch {
    let matrices: Tensor<3> = matrices.reshape([SIZE, SIZE, points.dims()[1]]);
    ops::dot((matrices * points.clone().unsqueeze_dim(1)).sum_dim(0).squeeze_dim(0), points)
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let Some(path) = std::env::args().skip(1).find(|word| !word.starts_with("--")) else {
        println!("run this through `benches/run minimise`");
        return Ok(());
    };
    let Problems { matrices, starts, tolerance, rounds } = serde_json::from_slice(&std::fs::read(path)?)?;
    let (mut seconds, mut values) = (f64::INFINITY, Vec::new());
    for _ in 0..rounds {
        let start = Instant::now();
        let objective = PerProblem::new(&matrices, quotient)?;
        let found = Minimiser::new().tolerance(tolerance).minimise(
            builtin("sphere:9")?,
            &objective,
            &starts,
            &Runtime::new(),
        )?;
        seconds = seconds.min(start.elapsed().as_secs_f64());
        values = found.iter().map(|minimum| minimum.value).collect();
    }
    println!("{}", json!({ "seconds": seconds, "values": values }));
    Ok(())
}
