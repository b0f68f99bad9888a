//! The GPU against the f64 engines. A software Vulkan driver is enough.

use crate::engines::cases;
use crate::gradients::{check, error_of, failures};
use crate::support::*;
use georidge::check::{Gradcheck, Laws};
use georidge::manifold::builtin;
use georidge::workload::{Workload, with_tracks, with_windows};
use georidge::{Device, Engine, Fit, Forecast, Prior, Runtime};
use georidge_kernels::gpu::Gpu;

/// Under a weaker trajectory prior the GPU's solvers stop at their iteration limit, as the README says.
const STRONG_LAMBDA: f64 = 1.0;

fn gpu(engine: Engine) -> Runtime {
    Runtime::new().device(Device::Gpu).engine(engine)
}

#[test]
#[ignore = "needs a GPU adapter"]
fn storm_forecasts_are_within_a_hundred_metres() {
    let (data, trajectory) =
        (season(2021), train(up_to("12h").prior(Prior::Trajectory).lambda(STRONG_LAMBDA), &season(2020)));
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
    let rotations = [("so3", 0.05)];
    let one_dispatch = with_windows(&rotations, 1, |workload| {
        Ok(workload.with_packed(|packed| Gpu::open().unwrap().rows_per_dispatch(packed)))
    })
    .unwrap();
    with_windows(&rotations, one_dispatch + 70, |workload| assert_matches_the_cpu(workload, 1e-4)).unwrap();
}

#[test]
#[ignore = "needs a GPU adapter"]
fn long_series_are_fitted_over_several_dispatches_or_by_tensors() {
    for rows in [2000, 20_000] {
        let fix = |k: usize| (k as f64 / rows as f64 * 3.0).sin_cos();
        let track = (0..rows).map(fix).map(|(sine, cosine)| vec![40.0 * sine * cosine, 70.0 * cosine]).collect();
        let data = dataset(&[factor("earth", 2)], &[], &[track]);
        let [found, expected] =
            [gpu(Engine::Auto), Runtime::new()].map(|runtime| Fit::new().run(&data, &runtime).unwrap());
        assert_eq!(texts(&found, "status"), ["converged"], "{found}");
        assert_close(&column(&found, "r2"), &column(&expected, "r2"), 1e-6);
    }
}

#[test]
#[ignore = "needs a GPU adapter"]
fn a_sum_is_not_cut_at_a_drivers_loop_limit() {
    let meridian = (0..=80_000).map(|k| vec![f64::from(k) / 1000.0, 0.0]).collect();
    let data = dataset(&[factor("earth", 2)], &[], &[meridian]);
    let found = Fit::new().control_points(1).run(&data, &gpu(Engine::Autodiff)).unwrap();
    assert_eq!(texts(&found, "status"), ["converged"], "{found}");
    // Only the mean has an R² of 0. That of the first 65,532 rows would have -0.098.
    assert_close(&column(&found, "r2"), &[0.0], 1e-6);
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
    let findings = Laws::new().check(std::sync::Arc::new(crate::torus::Torus(2)), &gpu(Engine::Auto)).unwrap();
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
