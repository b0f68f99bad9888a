//! The solver's seconds in backtests on manifolds without a kernel of their own, as JSON.
//!
//! It uses only calls that every release has, so that `benches/run speed` can build it against any of them.

#[path = "../examples/torus/torus.rs"]
mod torus;

use georidge::{Backtest, Dataset, DatasetBuilder, Factor, Result, Richness, Runtime, Time, Trainer};
use std::sync::Arc;
use std::time::Instant;

const STEPS: i64 = 40;

/// Series whose columns swing at paces of their own, and are then made a `point`.
fn swinging(factor: &Factor, columns: usize, series: usize, point: fn(Vec<f64>) -> Vec<f64>) -> Result<Dataset> {
    let mut builder = DatasetBuilder::new(std::slice::from_ref(factor), &[])?;
    for (id, time) in (0..series).flat_map(|id| (0..STEPS).map(move |time| (id, time))) {
        let swing = |column: usize| {
            let own = ((id * columns + column) as f64).powf(1.3);
            (own + (0.2 + 0.1 * own.sin()) * time as f64).sin() + 0.02 * (own + (time * time) as f64).sin()
        };
        builder.push(&id.to_string(), Time::from(time), &point((0..columns).map(swing).collect()))?;
    }
    builder.build()
}

fn shares(swings: Vec<f64>) -> Vec<f64> {
    let sum: f64 = swings.iter().map(|swing| swing.exp()).sum();
    swings.iter().map(|swing| swing.exp() / sum).collect()
}

fn landmarks(swings: Vec<f64>) -> Vec<f64> {
    (0..).zip(swings).map(|(k, swing)| f64::from(k * k).cos() + 0.2 * swing).collect()
}

fn time(factor: Factor, columns: usize, point: fn(Vec<f64>) -> Vec<f64>) -> Result<serde_json::Value> {
    let trainer =
        Trainer::new().horizon("2".parse()?).lag(2).control_points(4).lambda(1e-3).richness(Richness::Gaussian);
    let model = trainer.train(&swinging(&factor, columns, 8, point)?, &Runtime::new())?;
    // On one thread, the time in the solver is not counted twice.
    let (data, runtime) = (swinging(&factor, columns, 2000 / columns, point)?, Runtime::new().threads(1));
    let start = Instant::now();
    Backtest::new(["1", "2"])?.run(&model, &data, &runtime)?;
    Ok(serde_json::json!({"solver": runtime.solver_time().as_secs_f64(), "backtest": start.elapsed().as_secs_f64()}))
}

fn main() -> Result<()> {
    let names = |count: usize| (0..count).map(|k| format!("c{k}"));
    let degrees = |swings: Vec<f64>| swings.iter().map(|swing| 180.0 + 90.0 * swing).collect();
    let times = serde_json::json!({
        "the torus example": time(Factor::custom(Arc::new(torus::Torus(2)), names(2)), 2, degrees)?,
        "simplex:4": time(Factor::builtin("simplex", names(4))?, 4, shares)?,
        "kendall2:8": time(Factor::builtin("kendall2", names(16))?, 16, landmarks)?,
    });
    println!("{times}");
    Ok(())
}
