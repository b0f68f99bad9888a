//! Learns the ridge's λ by gradient descent through the fit, on the error of a one-step forecast.

use georidge::curve::{Curve, CurvePrior, Regression, Samples, de_casteljau};
use georidge::manifold::{Batch, builtin, ops};
use georidge::{Result, Runtime};

const SERIES: usize = 12;

/// A noisy fix, in degrees, of a series that heads east along the equator at its own speed.
fn fix(series: usize, time: f64) -> Vec<f64> {
    let noise = |salt: f64| (1e3 * (series as f64 + salt + 7.0 * time)).sin();
    vec![noise(0.3), (20.0 + 3.0 * (2.0 * series as f64).sin()) * time + noise(0.6)]
}

pub fn run() -> Result<()> {
    let (earth, runtime) = ([builtin("earth")?], Runtime::new());
    let pasts: Vec<Samples> =
        (0..SERIES).map(|k| Samples::new([0.0, 0.2, 0.4].map(|time| (time, fix(k, time))))).collect();
    let mut truths = vec![0.0; 3 * SERIES];
    for (k, point) in truths.chunks_exact_mut(3).enumerate() {
        earth[0].read(&fix(k, 1.0), point).expect("a fix is on Earth");
    }
    let squared_error = |control_points: &[Batch]| {
        let (like, earth) = (&control_points[0], earth[0].as_ref());
        let forecasts = de_casteljau(earth, control_points, ops::constant(vec![1.0], [1, 1], like));
        earth.squared_distance(forecasts, ops::constant(truths.clone(), [SERIES, 3], like).transpose())
    };

    let identity: Vec<f64> = (0..16).map(|cell| f64::from(cell % 5 == 0)).collect();
    let prior = CurvePrior::new(&Curve::new(&earth, &[vec![0.0, 0.0], vec![0.0, 20.0]])?, &identity)?;
    let (mut lambda, mut errors) = (0.01, Vec::new());
    for _ in 0..25 {
        let found = Regression::new(&earth, 2)?.prior(&prior, lambda).gradients(&pasts, squared_error, &runtime)?;
        let (error, slope) = found.iter().fold((0.0, 0.0), |sums, fit| (sums.0 + fit.value, sums.1 + fit.lambda));
        errors.push((error / SERIES as f64).sqrt().to_degrees());
        // A step down the logarithm of the error, in the logarithm of λ.
        lambda *= f64::exp(-2.0 * lambda * slope / error);
    }
    let (first, last) = (errors[0], errors[errors.len() - 1]);
    println!("lambda: from 0.01 to {lambda:.2}, the forecasts' error falls from {first:.2}° to {last:.2}°");
    assert!(last < 0.9 * first);
    Ok(())
}
