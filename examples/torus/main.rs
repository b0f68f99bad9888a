//! Checks, trains, scores and forecasts with a manifold of your own, beside a built-in one.

mod mistake;
mod torus;

use georidge::check::{Gradcheck, Laws};
use georidge::{Backtest, Dataset, DatasetBuilder, Factor, Forecast, Manifold, Model, Result, Runtime, Time, Trainer};
use mistake::Mistaken;
use std::ops::Range;
use std::sync::Arc;
use torus::Torus;

fn main() -> Result<()> {
    let runtime = Runtime::new();
    let torus: Arc<dyn Manifold> = Arc::new(Torus(2));

    check_laws(&torus, &runtime)?;
    check_gradients(&torus, &runtime)?;
    let model = train(&torus, &runtime)?;
    forecast(&torus, &model, &runtime)
}

fn check_laws(torus: &Arc<dyn Manifold>, runtime: &Runtime) -> Result<()> {
    let findings = Laws::new().check(torus.clone(), runtime)?;
    println!("torus: {findings}");
    assert!(findings.passed());

    let findings = Laws::new().check(Arc::new(Mistaken(Torus(2))), runtime)?;
    println!("{findings}\n");
    Ok(())
}

fn check_gradients(torus: &Arc<dyn Manifold>, runtime: &Runtime) -> Result<()> {
    let product = [torus.clone(), georidge::manifold::builtin("euclidean:1")?];
    let findings = Gradcheck::new().check(&product, runtime)?;
    println!("{}", findings.table());
    assert!(findings.passed());
    Ok(())
}

/// Robot arms whose two joints turn at speeds that rise and fall, while a load swings.
fn arms(torus: &Arc<dyn Manifold>, numbers: Range<u32>) -> Result<Dataset> {
    let factors = [Factor::custom(torus.clone(), ["shoulder", "elbow"]), "euclidean=load".parse()?];
    let mut builder = DatasetBuilder::new(&factors, &[])?;
    for arm in numbers {
        let phase = f64::from(arm);
        for step in 0..40 {
            let time = step as f64;
            let shoulder = (12.0 + 3.0 * phase.sin()) * time + 25.0 * (0.35 * time + phase).sin();
            let elbow = (9.0 + 3.0 * phase.cos()) * time + 30.0 * (0.25 * time + 2.0 * phase).cos();
            let load = (0.3 * time + phase).sin();
            let values = [shoulder.rem_euclid(360.0), elbow.rem_euclid(360.0), load];
            builder.push(&format!("arm {arm}"), Time::from(step), &values)?;
        }
    }
    builder.build()
}

fn train(torus: &Arc<dyn Manifold>, runtime: &Runtime) -> Result<Model> {
    let model = Trainer::new().horizon("6".parse()?).train(&arms(torus, 0..20)?, runtime)?;

    let scores = Backtest::new(["6"])?.run(&model, &arms(torus, 20..30)?, runtime)?;
    println!("{}", scores.table());
    Ok(model)
}

fn forecast(torus: &Arc<dyn Manifold>, model: &Model, runtime: &Runtime) -> Result<()> {
    let path = std::env::temp_dir().join("georidge-torus.model");
    model.save(&path)?;
    let loaded = Model::load_with(&path, std::slice::from_ref(torus))?;

    let forecasts = Forecast::new(["2", "4", "6"])?.run(&loaded, &arms(torus, 36..37)?, runtime)?;
    print!("{forecasts}");
    Ok(())
}
