//! The GPU against the f64 engines. A software Vulkan driver is enough.

use crate::engines::cases;
use crate::gradients::{check, error_of, failures};
use crate::support::*;
use georidge::check::{Gradcheck, Laws};
use georidge::curve::{Regression, Samples};
use georidge::manifold::{Batch, Manifold, builtin};
use georidge::workload::{Workload, with_tracks, with_windows, with_windows_on};
use georidge::{Backtest, Dataset, Device, Engine, Fit, Forecast, Model, Prior, Runtime, Table, storms};
use georidge_kernels::Panel;
use georidge_kernels::gpu::Gpu;
use georidge_kernels::network::{Unit, mean_outputs};
use std::sync::Arc;

fn gpu(engine: Engine) -> Runtime {
    Runtime::new().device(Device::Gpu).engine(engine)
}

#[test]
#[ignore = "needs a GPU adapter"]
fn storm_forecasts_are_within_a_hundred_metres() {
    let (data, trajectory) = (season(2021), train(up_to("12h").prior(Prior::Trajectory).lambda(0.1), &season(2020)));
    // The default model has the networks, and the other two solve.
    for (model, horizons) in
        [(&*FULL_MODEL, &["12h", "120h"][..]), (&*SOLVED_MODEL, &["12h", "120h"]), (&trajectory, &["12h"])]
    {
        let expected = cases(model, &data, horizons, &Runtime::new());
        for engine in [Engine::Fused, Engine::Autodiff] {
            let found = cases(model, &data, horizons, &gpu(engine));
            assert!(metres_apart(&found, &expected) < 100.0, "{engine}: {} m", metres_apart(&found, &expected));
            assert_close(&column(&found, "wind"), &column(&expected, "wind"), 0.01);
        }
    }
}

/// Whether or not they converge.
fn all_cases(model: &Model, data: &Dataset, horizon: &str, runtime: &Runtime) -> Table {
    Backtest::new([horizon]).unwrap().run_with_cases(model, data, runtime).unwrap().1
}

/// The share of forecasts that have not converged on the GPU, and the share of those that have on both devices
/// which are within 100 m of each other.
fn stalled_and_close(found: &Table, expected: &Table) -> (f64, f64) {
    let statuses = [found, expected].map(|table| texts(table, "status"));
    let stalled = statuses[0].iter().filter(|status| *status != "converged").count();
    let (mut converged, mut close) = (0, 0);
    for row in (0..found.len()).filter(|&row| statuses.iter().all(|statuses| statuses[row] == "converged")) {
        let [here, there] = [found, expected].map(|table| ["lat", "lon"].map(|name| table.number(row, name).unwrap()));
        let degrees = (here[0] - there[0]).hypot((here[1] - there[1]) * here[0].to_radians().cos());
        converged += 1;
        close += usize::from(degrees * 111_195.0 < 100.0);
    }
    (stalled as f64 / found.len() as f64, close as f64 / f64::from(converged))
}

#[test]
#[ignore = "needs a GPU adapter"]
fn under_weak_priors_the_kernel_converges_to_the_cpus_forecasts() {
    let (past, recent) = (storms::atlantic(1980..=2020).unwrap(), storms::atlantic(2021..=2024).unwrap());
    for lambda in [1e-4, 1e-3, 1e-2, 3e-2, 0.1, 1.0, 10.0, 100.0] {
        let model = train(up_to("24h").prior(Prior::Trajectory).lambda(lambda), &past);
        let [found, expected] = [gpu(Engine::Fused), Runtime::new()].map(|on| all_cases(&model, &recent, "24h", &on));
        let (stalled, close) = stalled_and_close(&found, &expected);
        assert!(close >= 0.99, "λ = {lambda}: {close}");
        // At this λ, more than 2% head for antipodal control points on the CPU too. F is not smooth there.
        let allowed = if lambda == 1e-3 { stalled_and_close(&expected, &found).0 + 0.002 } else { 0.02 };
        assert!(stalled <= allowed, "λ = {lambda}: {stalled}");
    }
}

#[test]
#[ignore = "needs a GPU adapter"]
fn under_a_weak_prior_autodiff_reaches_the_cpus_forecasts() {
    let trainer = up_to("6h").prior(Prior::Trajectory).lambda(1e-4).lag(2);
    let model = train(trainer, &storms::atlantic(2011..=2020).unwrap());
    let first_storms = season(2021).filter(|position, _| position < 8);
    let [found, expected] =
        [gpu(Engine::Autodiff), Runtime::new()].map(|on| all_cases(&model, &first_storms, "6h", &on));
    let (stalled, close) = stalled_and_close(&found, &expected);
    // A prior from so few seasons leaves many forecasts without a smooth minimum, on any device.
    let stalled_on_the_cpu = stalled_and_close(&expected, &found).0;
    assert!(stalled <= stalled_on_the_cpu + 0.01 && close >= 0.99, "{stalled}, {close}");
}

#[test]
#[ignore = "needs a GPU adapter"]
fn a_storm_window_costs_few_bytes_and_shares_its_dispatch() {
    const ROWS: usize = 100_000;
    let adapter = Gpu::open().unwrap();
    with_windows(&[("sphere:2", 0.02), ("euclidean:1", 6.0)], ROWS, |workload| workload.time_on(&adapter)).unwrap();
    let traffic = adapter.traffic();
    // Up go 7 words of bookkeeping, 12 of the start, 12 of the prior's pull and three slots of 6. Down come 12 and 4.
    assert!((4 * 49 * ROWS..=4 * 50 * ROWS).contains(&traffic.uploaded_bytes), "{traffic:?}");
    assert!((4 * 16 * ROWS..=4 * 17 * ROWS).contains(&traffic.downloaded_bytes), "{traffic:?}");
    assert!(
        (2..=ROWS / 15_000).contains(&traffic.dispatches) && traffic.downloads == traffic.dispatches,
        "{traffic:?}"
    );
}

#[test]
#[ignore = "needs a GPU adapter"]
fn networks_are_one_dispatch_and_their_weights_are_uploaded_once() {
    const ROWS: usize = 1001;
    let numbers: Vec<f32> = (0..200).map(|k| (k as f32).powf(1.3).sin()).collect();
    let layer = |inputs: usize, outputs: usize, first: usize| -> Vec<Unit> {
        (first..first + outputs).map(|k| Unit { weights: &numbers[3 * k..][..inputs], bias: numbers[k] }).collect()
    };
    let networks = [0, 20].map(|first| vec![layer(5, 13, first), layer(13, 7, first + 13), layer(7, 3, first + 20)]);
    let inputs = Panel::from_fn(5, ROWS, |row, k| ((7 * row + k) as f64).sin());
    let expected = mean_outputs(&networks, &inputs).by_rows();

    let adapter = Gpu::open().unwrap();
    assert_close(&adapter.mean_outputs(&networks, &inputs).unwrap().by_rows(), &expected, 1e-4);
    let first = adapter.traffic();
    assert_close(&adapter.mean_outputs(&networks, &inputs).unwrap().by_rows(), &expected, 1e-4);
    let both = adapter.traffic();
    assert_eq!(both.uploaded_bytes - first.uploaded_bytes, 4 * 5 * ROWS);
    assert_eq!((first.downloaded_bytes, both.dispatches, both.downloads), (4 * (3 + 1) * ROWS, 2, 2));
}

#[test]
#[ignore = "needs a GPU adapter"]
fn recorded_manifolds_run_fused_alone_and_in_products() {
    let torus: Arc<dyn Manifold> = Arc::new(crate::torus::Torus(2));
    let [simplex, shapes, sphere] = ["simplex:3", "kendall2:4", "sphere:2"].map(|name| builtin(name).unwrap());
    for factors in [vec![torus.clone()], vec![simplex.clone()], vec![shapes], vec![sphere, torus, simplex]] {
        let findings = Gradcheck::new().control_points(3..=3).check(&factors, &gpu(Engine::Fused)).unwrap();
        assert!(findings.passed() && error_of(&findings, "fused vs autodiff").is_some(), "{findings}");
        let with_steps: Vec<_> = factors.into_iter().map(|factor| (factor, 0.05)).collect();
        with_windows_on(&with_steps, 100, |workload| assert_matches_the_cpu(workload, 1e-4)).unwrap();
    }
}

#[test]
#[ignore = "needs a GPU adapter"]
fn the_kernels_elementary_functions_give_the_cpus_means() {
    // Each map rises, so that the mean of some points is where it takes the mean of its values at them.
    let maps: [fn(Batch) -> Batch; 5] = [
        |x| x.clone() * 2.0 + (x.clone() * 4.0).sin() * 0.2 + (x * 3.0 + 20.0).cos() * 0.2,
        |x| (x.clone() * 0.9).sin().atan2((x.clone() * 0.9).cos() - 0.3) + (x * 3.0).atan() * 0.2,
        |x| x.clone().sinh() * 0.3 + x.clone().cosh() * 0.1 + x.clone().tanh() * 0.3 + (x * 2.0).asinh() * 0.3,
        |x| (x.clone().exp() + 1.0).acosh() + (x.clone().tanh() * 0.9).atanh() * 0.3 + x.exp().log1p() * 0.3,
        |x| (x.clone().exp() + 0.5).log() + x.clone().exp().powf_scalar(0.75) * 0.2 + x.powi_scalar(3) * 0.1,
    ];
    let mut random = Random::new(0);
    let cloud =
        |_| Samples::new((0..4).map(|k| (f64::from(k), (0..3).map(|_| 2.5 * random.normal().tanh()).collect())));
    let clouds: Vec<Samples> = (0..20).map(cloud).collect();
    for map in maps {
        let mean = Regression::new(&[Arc::new(crate::recorded::Mapped(map))], 1).unwrap().iterations(100);
        let [found, expected] = [gpu(Engine::Fused), Runtime::new()].map(|runtime| {
            mean.fit(&clouds, &runtime).unwrap().iter().flat_map(|curve| curve.at(0.0)).collect::<Vec<f64>>()
        });
        assert_close(&found, &expected, 2e-5);
    }
}

#[test]
#[ignore = "needs a GPU adapter"]
fn a_tape_too_large_for_a_kernel_goes_to_autodiff_or_is_refused() {
    let (factor, series) = wandering("simplex", 1, 30, 1);
    let data = dataset(&[factor], &[], &series);
    let fit = Fit::new().control_points(20).iterations(1);
    let refusal = fit.run(&data, &gpu(Engine::Fused)).unwrap_err().to_string();
    assert_mentions(&refusal, &["no GPU kernel", "instructions", "--engine autodiff"]);
    assert_close(&column(&fit.run(&data, &gpu(Engine::Auto)).unwrap(), "observations"), &[30.0], 0.0);
}

#[test]
#[ignore = "needs a GPU adapter"]
fn noisy_series_are_fitted_as_on_the_cpu() {
    for engine in [Engine::Fused, Engine::Autodiff] {
        crate::noise::assert_fits_agree(&gpu(engine), 1e-4);
    }
}

fn assert_matches_the_cpu(workload: &Workload, tolerance: f64) -> georidge::Result<()> {
    let (found, expected) = (workload.solve(&gpu(Engine::Fused))?, workload.solve(&Runtime::new())?);
    assert!(found.converged.iter().all(|&converged| converged));
    assert_close(&found.unknowns, &expected.unknowns, tolerance);
    Ok(())
}

#[test]
#[ignore = "needs a GPU adapter"]
fn the_kernel_serves_partial_workgroups_and_several_dispatches() {
    for rows in [1, 63, 65] {
        with_windows(&[("so3", 0.1)], rows, |workload| assert_matches_the_cpu(workload, 1e-4)).unwrap();
        with_windows(&[("hyperbolic:2", 0.1)], rows, |workload| assert_matches_the_cpu(workload, 1e-4)).unwrap();
    }
    with_tracks(70, |workload| assert_matches_the_cpu(workload, 1e-4)).unwrap();
    with_windows(&[("so3", 0.05)], 50_000, |workload| assert_matches_the_cpu(workload, 1e-4)).unwrap();
}

#[test]
#[ignore = "needs a GPU adapter"]
fn long_series_are_fitted_over_several_dispatches_or_in_blocks() {
    // Software Vulkan takes minutes over the tensors of a longer curve.
    for (rows, engine, count) in [(500, Engine::Fused, 6), (200_000, Engine::Fused, 6), (200_000, Engine::Autodiff, 2)]
    {
        let fix = |k: usize| (k as f64 / rows as f64 * 3.0).sin_cos();
        let track = (0..rows).map(fix).map(|(sine, cosine)| vec![40.0 * sine * cosine, 70.0 * cosine]).collect();
        let data = dataset(&[factor("earth", 2)], &[], &[track]);
        let [found, expected] =
            [gpu(engine), Runtime::new()].map(|runtime| Fit::new().control_points(count).run(&data, &runtime).unwrap());
        assert_eq!(texts(&found, "status"), ["converged"], "{found}");
        assert_close(&column(&found, "r2"), &column(&expected, "r2"), 1e-6);
    }
}

#[test]
#[ignore = "needs a GPU adapter"]
fn a_sum_is_not_cut_at_a_drivers_loop_limit() {
    let meridian = (0..=80_000).map(|k| vec![f64::from(k) / 1000.0, 0.0]).collect();
    let data = dataset(&[factor("earth", 2)], &[], &[meridian]);
    for engine in [Engine::Fused, Engine::Autodiff] {
        let found = Fit::new().control_points(1).run(&data, &gpu(engine)).unwrap();
        assert_eq!(texts(&found, "status"), ["converged"], "{found}");
        // Only the mean has an R² of 0. That of the first 65,532 rows would have -0.098.
        assert_close(&column(&found, "r2"), &[0.0], 1e-6);
    }
}

#[test]
#[ignore = "needs a GPU adapter"]
fn every_kind_passes_gradcheck_and_the_laws() {
    for kind in KINDS {
        assert!(
            error_of(&check(kind, Gradcheck::new(), &gpu(Engine::Auto)), "autodiff vs central differences").is_some()
        );
        let findings = Laws::new().check(builtin(kind).unwrap(), &gpu(Engine::Auto)).unwrap();
        assert!(findings.passed(), "{findings}");
    }
    let findings = Laws::new().check(Arc::new(crate::torus::Torus(2)), &gpu(Engine::Auto)).unwrap();
    assert!(findings.passed(), "{findings}");
}

#[test]
#[ignore = "needs a GPU adapter"]
fn gradients_agree_to_a_ten_thousandth_and_a_wrong_one_fails() {
    let findings = check("sphere:2+euclidean:1", Gradcheck::new().control_points(2..=8), &gpu(Engine::Auto));
    for comparison in
        ["autodiff vs Proposition 1, first form", "autodiff vs Proposition 1, second form", "fused vs analytic"]
    {
        assert!(error_of(&findings, comparison).unwrap() < 1e-4);
    }
    assert!(failures(1.001, true, &gpu(Engine::Auto)).0.contains(&"autodiff vs analytic".to_owned()));
}

#[test]
#[ignore = "needs a GPU adapter"]
fn every_kind_forecasts_as_on_the_cpu() {
    for kind in KINDS {
        let (factor, series) = wandering(kind, 12, 12, 1);
        let data = dataset(&[factor], &[], &series);
        let (model, size) = (train(up_to("2").lag(1).lambda(1e-2), &data), series[0][0].len());
        let [found, expected] = [gpu(Engine::Auto), Runtime::new()]
            .map(|runtime| Forecast::new(["2"]).unwrap().run(&model, &data, &runtime).unwrap());
        assert!(texts(&found, "status").iter().all(|status| status == "converged"), "{kind}");
        (0..12).for_each(|row| assert_close(&values(&found, row, size), &values(&expected, row, size), 1e-4));
    }
}

#[test]
#[cfg(target_os = "linux")]
fn without_an_adapter_the_gpu_is_an_error() {
    let mut command = crate::command::georidge(&["gradcheck", "--manifold", "sphere", "--device", "gpu"]);
    for variable in ["VK_ICD_FILENAMES", "VK_DRIVER_FILES", "__EGL_VENDOR_LIBRARY_FILENAMES"] {
        command.env(variable, "absent.json");
    }
    let output = command.output().unwrap();
    assert_eq!((output.status.code(), output.stdout.len()), (Some(1), 0));
    assert_mentions(&String::from_utf8_lossy(&output.stderr), &["error: no GPU adapter"]);
}

#[test]
#[ignore = "needs a GPU adapter"]
fn the_minimiser_finds_eigenvalues_and_subspaces() {
    crate::minimiser::assert_reaches_least_eigenvalues(&gpu(Engine::Auto), 1e-4);
    crate::minimiser::assert_finds_dominant_subspaces(&gpu(Engine::Auto), 1e-4);
}
