//! The engines against each other.

use crate::support::*;
use georidge::workload::{with_tracks, with_windows};
use georidge::{Backtest, Dataset, Engine, Forecast, Model, Prior, Runtime, Solver, Table, Trainer};
use georidge_kernels::Stopping;
use georidge_kernels::cpu::{self, Instructions};

/// Validation would pick 0 for the trajectory prior of 2020, and the engines would never see a prior.
const PINNED_LAMBDA: f64 = 1e-2;

pub fn cases(model: &Model, data: &Dataset, horizons: &[&str], runtime: &Runtime) -> Table {
    let cases = Backtest::new(horizons).unwrap().run_with_cases(model, data, runtime).unwrap().1;
    assert!(texts(&cases, "status").iter().all(|status| status == "converged"));
    cases
}

#[test]
fn storm_forecasts_agree_within_a_metre() {
    let trajectory = train(up_to("12h").prior(Prior::Trajectory).lambda(PINNED_LAMBDA), &season(2020));
    for (model, horizons) in [(&*SOLVED_MODEL, &["12h", "120h"][..]), (&trajectory, &["12h"])] {
        let on = |engine: Engine, data: &Dataset| cases(model, data, horizons, &Runtime::new().engine(engine));
        let (all, two) = (season(2021), season(2021).filter(|position, _| position < 2));
        for (engine, data) in [(Engine::Autodiff, &all), (Engine::Reference, &two)] {
            let (fused, other) = (on(Engine::Fused, data), on(engine, data));
            assert!(metres_apart(&fused, &other) < 1.0, "{engine}");
            assert_close(&column(&fused, "wind"), &column(&other, "wind"), 1e-4);
        }
    }
}

#[test]
fn every_kind_forecasts_alike_on_the_engines_that_cover_it_and_beats_persistence() {
    for (kind, prior) in KINDS.into_iter().flat_map(|kind| [(kind, Prior::Window), (kind, Prior::Trajectory)]) {
        let (factor, series) = wandering(kind, 24, 12, 1);
        let trainer =
            up_to("1").prior(prior).lag(2).control_points(4).lambda(1e-3).covariance(georidge::Covariance::Loading);
        let model = train(trainer, &dataset(std::slice::from_ref(&factor), &[], &series[3..]));
        let test = dataset(&[factor], &[], &series[..3]);
        let scores = Backtest::new(["1"]).unwrap().min_history(3).run(&model, &test, &Runtime::new()).unwrap().table();
        assert!(
            scores.number(0, "mean_error").unwrap() < 0.8 * scores.number(1, "mean_error").unwrap(),
            "{kind}, {prior}:\n{scores}"
        );

        let on = |engine: Engine| Forecast::new(["1"]).unwrap().run(&model, &test, &Runtime::new().engine(engine));
        let fused = !["kendall3", "grassmann"].contains(&kind);
        let (expected, size) = (on(Engine::Autodiff).unwrap(), series[0][0].len());
        for (engine, covers) in [(Engine::Fused, fused), (Engine::Reference, kind != "kendall3")] {
            match on(engine) {
                Ok(found) if covers => {
                    (0..3).for_each(|row| assert_close(&values(&found, row, size), &values(&expected, row, size), 1e-6))
                }
                Err(error) if !covers => assert_mentions(&error.to_string(), &[engine.name(), kind]),
                other => panic!("{kind} on {engine}: {other:?}"),
            }
        }
    }
}

#[test]
fn the_kernel_agrees_with_autodiff_far_from_the_origin_and_without_simd() {
    let compare = |workload: &georidge::workload::Workload| {
        let [fused, autodiff] =
            [Engine::Fused, Engine::Autodiff].map(|engine| workload.solve(&Runtime::new().engine(engine)).unwrap());
        let portable = workload.with_packed(|packed| {
            cpu::solve(packed, Stopping { tolerance: 1e-7, iterations: 300 }, Instructions::Portable).0
        });
        assert!(fused.converged.iter().all(|&converged| converged));
        assert_close(&fused.unknowns, &autodiff.unknowns, 1e-5);
        assert_close(&fused.unknowns, &portable, 1e-5);
        Ok(())
    };
    for factors in [
        &[("sphere:2", 0.15), ("euclidean:2", 1.0)][..],
        &[("so3", 0.25)],
        &[("hyperbolic:4", 0.15)],
        &[("sphere:12", 0.05)],
        &[("spd:3", 0.3), ("simplex:3", 0.1)],
        &[("kendall2:4", 0.05)],
    ] {
        with_windows(factors, 37, compare).unwrap();
    }
    with_tracks(21, compare).unwrap();
}

#[test]
fn training_is_the_same_on_any_number_of_threads_and_follows_the_seed() {
    let data = georidge::storms::atlantic(2012..=2020).unwrap();
    let model = |threads: usize, seed: u64| {
        let trainer = up_to("24h").richness(georidge::Richness::Situational).seed(seed);
        trainer.train(&data, &Runtime::new().threads(threads)).unwrap()
    };
    let (one, forecast) = (model(1, 7), |model: &Model| cases(model, &season(2021), &["24h"], &Runtime::new()));
    assert!(one.to_bytes().unwrap() == model(3, 7).to_bytes().unwrap());
    assert!(metres_apart(&forecast(&one), &forecast(&model(3, 8))) > 1.0);
}

#[test]
fn an_engine_that_cannot_serve_is_an_error() {
    let refusal =
        Trainer::new().solver(Solver::Descent).train(&season(2020), &Runtime::new().engine(Engine::Fused)).unwrap_err();
    assert_mentions(&refusal.to_string(), &["fused", "descent"]);
}
