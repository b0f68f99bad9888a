//! Curves, priors and solvers against closed forms.

use crate::support::*;
use georidge::curve::{Curve, CurvePrior, Regression, Samples};
use georidge::manifold::builtin;
use georidge::{Covariance, Engine, Fit, Runtime, Solver, Status};
use nalgebra::{DMatrix, DVector};

const ENGINES: [Engine; 3] = [Engine::Fused, Engine::Autodiff, Engine::Reference];

pub fn bernstein(count: usize, i: usize, t: f64) -> f64 {
    let choose: f64 = (0..i).map(|k| (count - 1 - k) as f64 / (k + 1) as f64).product();
    choose * t.powi(i as i32) * (1.0 - t).powi((count - 1 - i) as i32)
}

fn evenly(points: &[Vec<f64>]) -> Samples {
    Samples::new(
        points.iter().enumerate().map(|(k, point)| (k as f64 / (points.len() - 1).max(1) as f64, point.clone())),
    )
}

fn flat_curves(controls: &DMatrix<f64>, dimension: usize) -> Vec<Curve> {
    let curve = |column: Vec<f64>| {
        Curve::new(
            &[builtin(&format!("euclidean:{dimension}")).unwrap()],
            &column.chunks(dimension).map(<[f64]>::to_vec).collect::<Vec<_>>(),
        )
    };
    controls.column_iter().map(|column| curve(column.iter().copied().collect()).unwrap()).collect()
}

#[test]
fn in_euclidean_space_every_engine_gives_the_papers_closed_form() {
    for seed in 0..8 {
        let mut random = Random::new(seed);
        let (count, dimension, observations, lambda) =
            (2 + random.below(5), 1 + random.below(3), 1 + random.below(9), (2.0 * random.normal()).exp());
        let size = count * dimension;
        let training = DMatrix::from_vec(size, 60, random.normals(size * 60, 2.0)).add_scalar(1.0);
        let mean = training.column_mean();
        let centred = DMatrix::from_fn(size, 60, |i, k| training[(i, k)] - mean[i]);
        let precision = (&centred * centred.transpose() / 59.0).try_inverse().unwrap();

        let times: Vec<f64> = (0..observations).map(|j| (j as f64 + random.below(100) as f64 / 100.0) / 10.0).collect();
        let y = DVector::from_vec(random.normals(observations * dimension, 3.0));
        let x = DMatrix::from_fn(observations, count, |j, i| bernstein(count, i, times[j]))
            .kronecker(&DMatrix::identity(dimension, dimension));
        let expected =
            (x.tr_mul(&x) + &precision * lambda).try_inverse().unwrap() * (x.tr_mul(&y) + &precision * &mean * lambda);
        let lowest = (&x * &expected - &y).norm_squared()
            + lambda * (&expected - &mean).dot(&(&precision * (&expected - &mean)));

        let prior = CurvePrior::estimate(&flat_curves(&training, dimension), Covariance::Pca).unwrap();
        assert_close(&prior.precision(), precision.as_slice(), 1e-9);
        let samples = [Samples::new(times.iter().copied().zip(y.as_slice().chunks(dimension).map(<[f64]>::to_vec)))];
        let regression = Regression::new(&[builtin(&format!("euclidean:{dimension}")).unwrap()], count)
            .unwrap()
            .prior(&prior, lambda);
        for engine in ENGINES {
            let curve = regression.fit(&samples, &Runtime::new().engine(engine)).unwrap().remove(0);
            assert_close(&curve.control_points().concat(), expected.as_slice(), 1e-9);
            assert_close(&[curve.objective(&samples[0], &prior, lambda).unwrap()], &[lowest], 1e-9);
        }
    }
}

#[test]
fn on_a_great_circle_a_curve_is_the_polynomial_of_its_angle() {
    let longitudes = [0.0, 50.0, -20.0, 70.0, 40.0];
    let curve = Curve::new(&[builtin("earth").unwrap()], &longitudes.map(|longitude| vec![0.0, longitude])).unwrap();
    for t in [0.0, 0.3, 0.75, 1.0] {
        let expected: f64 = (0..5).map(|i| bernstein(5, i, t) * longitudes[i]).sum();
        assert_close(&curve.at(t), &[0.0, expected], 1e-12);
        assert_close(&curve.averaged(t, &[0.0, 10.0], 0.25).unwrap(), &[0.0, 10.0 + 0.25 * (expected - 10.0)], 1e-12);
    }
}

#[test]
fn r_squared_of_a_line_is_the_squared_correlation() {
    // x = 0, 1, 2, 3 and y = 0, 2, 1, 5 have Sxy = 7, Sxx = 5 and Syy = 14.
    let points: Vec<Vec<f64>> = [0.0, 2.0, 1.0, 5.0].map(|y| vec![0.0, y]).into();
    let line = Regression::new(&[builtin("earth").unwrap()], 2)
        .unwrap()
        .fit(&[evenly(&points)], &Runtime::new())
        .unwrap()
        .remove(0);
    let fits = Fit::new()
        .control_points(2)
        .run(&dataset(&[factor("earth", 2)], &[], std::slice::from_ref(&points)), &Runtime::new())
        .unwrap();
    assert_close(&[line.r_squared(&evenly(&points)).unwrap(), fits.number(0, "r2").unwrap()], &[0.7, 0.7], 1e-9);
}

#[test]
fn a_curve_is_recovered_from_its_own_points_on_every_kind() {
    for kind in KINDS {
        let path = wandering(kind, 1, 16, 5).1.remove(0);
        let size = match kind {
            "euclidean" | "spd" | "spd-log" => ":2",
            "sphere" | "simplex" => ":3",
            _ => "",
        };
        let manifold = [builtin(&format!("{kind}{size}")).unwrap()];
        let truth = Curve::new(&manifold, &[0, 10, 5, 15].map(|k| path[k].clone())).unwrap();
        let on_curve =
            |count: i32| evenly(&(0..=count).map(|k| truth.at(f64::from(k) / f64::from(count))).collect::<Vec<_>>());
        let fitted = Regression::new(&manifold, 4).unwrap().fit(&[on_curve(6)], &Runtime::new()).unwrap().remove(0);
        assert!(fitted.status() == Status::Converged && fitted.misfit(&on_curve(11)).unwrap() < 1e-14, "{kind}");
    }
}

#[test]
fn steepest_descent_reaches_the_default_solvers_minimum() {
    let (manifold, series) = ([builtin("sphere:3").unwrap()], wandering("sphere", 30, 10, 2).1);
    let samples: Vec<Samples> = series.iter().map(|points| evenly(points)).collect();
    let plain = Regression::new(&manifold, 3).unwrap();
    let prior = CurvePrior::estimate(&plain.fit(&samples, &Runtime::new()).unwrap(), Covariance::LedoitWolf).unwrap();
    for regression in [plain.clone(), plain.prior(&prior, 0.01)] {
        let expected = regression.fit(&samples[..2], &Runtime::new()).unwrap();
        for (solver, engine) in [
            (Solver::Descent, Engine::Auto),
            (Solver::LineSearch, Engine::Auto),
            (Solver::LineSearch, Engine::Reference),
        ] {
            for (found, expected) in regression
                .clone()
                .solver(solver)
                .fit(&samples[..2], &Runtime::new().engine(engine))
                .unwrap()
                .iter()
                .zip(&expected)
            {
                assert_eq!(found.status(), Status::Converged, "{solver}");
                assert_close(&found.control_points().concat(), &expected.control_points().concat(), 1e-6);
            }
        }
        assert_eq!(
            regression.solver(Solver::Descent).iterations(2).fit(&samples[..1], &Runtime::new()).unwrap()[0].status(),
            Status::IterationLimit
        );
    }
}

#[test]
fn series_of_one_three_and_thirty_points_give_in_a_batch_what_they_give_alone() {
    let (manifold, series) = ([builtin("earth").unwrap()], wandering("earth", 20, 30, 3).1);
    let plain = Regression::new(&manifold, 4).unwrap();
    let prior = CurvePrior::estimate(
        &plain.fit(&series.iter().map(|points| evenly(points)).collect::<Vec<_>>(), &Runtime::new()).unwrap(),
        Covariance::Loading,
    )
    .unwrap();
    let batch = [1, 3, 30, 17].map(|count| evenly(&series[count % 20][..count]));
    for (regression, engine) in [plain.clone(), plain.prior(&prior, 1e-3)]
        .iter()
        .flat_map(|regression| ENGINES.map(|engine| (regression, engine)))
    {
        let runtime = Runtime::new().engine(engine);
        for (samples, together) in batch.iter().zip(regression.fit(&batch, &runtime).unwrap()) {
            let alone = regression.fit(std::slice::from_ref(samples), &runtime).unwrap().remove(0);
            assert_eq!(together.status(), Status::Converged);
            assert_close(
                &together.control_points().concat(),
                &alone.control_points().concat(),
                if engine == Engine::Fused { 0.0 } else { 1e-10 },
            );
        }
    }
}

#[test]
fn a_hopeless_series_gets_a_status_and_leaves_the_others_alone() {
    let (manifold, series) = ([builtin("hyperbolic:2").unwrap()], wandering("hyperbolic", 2, 8, 4).1);
    let far = |k: i32| vec![14f64.cosh(), 14f64.sinh() * f64::from(k).cos(), 14f64.sinh() * f64::from(k).sin()];
    let hopeless = evenly(&(0..8).map(far).collect::<Vec<_>>());
    for runtime in ENGINES.map(|engine| Runtime::new().engine(engine)) {
        let regression = Regression::new(&manifold, 6).unwrap();
        let mixed = regression.fit(&[evenly(&series[0]), hopeless.clone(), evenly(&series[1])], &runtime).unwrap();
        let clean = regression.fit(&[evenly(&series[0]), evenly(&series[1])], &runtime).unwrap();
        assert_ne!(mixed[1].status(), Status::Converged);
        for (mixed, clean) in [&mixed[0], &mixed[2]].into_iter().zip(&clean) {
            assert_eq!(mixed.status(), Status::Converged);
            assert_close(&mixed.control_points().concat(), &clean.control_points().concat(), 1e-12);
        }
    }
}

#[test]
fn too_few_observations_fit_a_lower_degree_that_is_then_raised() {
    let samples = Samples::new([(0.0, vec![1.0]), (0.5, vec![0.0]), (1.0, vec![3.0])]);
    let curve = Regression::new(&[builtin("euclidean:1").unwrap()], 6)
        .unwrap()
        .fit(&[samples], &Runtime::new())
        .unwrap()
        .remove(0);
    assert_eq!(curve.control_points().len(), 6);
    assert_close(&[0.25, 2.0].map(|t| curve.at(t)[0]), &[0.25, 2.0].map(|t| 8.0 * t * t - 6.0 * t + 1.0), 1e-9);
}

#[test]
fn a_direction_that_never_varies_in_training_stays_constrained() {
    // Three curves in six dimensions, and three identical ones, all with a second coordinate of 0.
    let varied =
        DMatrix::from_column_slice(6, 3, &[0., 0., 1., 0., 2., 0., 1., 0., 1., 0., 0., 0., 0., 0., 3., 0., 1., 0.]);
    for training in [varied, DMatrix::from_fn(6, 3, |i, _| f64::from(i % 2 == 0))] {
        for estimator in [Covariance::Pca, Covariance::Loading, Covariance::LedoitWolf] {
            let prior = CurvePrior::estimate(&flat_curves(&training, 2), estimator).unwrap();
            let regression = Regression::new(&[builtin("euclidean:2").unwrap()], 3).unwrap().prior(&prior, 1.0);
            let curve = regression
                .fit(&[Samples::new([(0.0, vec![0.0, 0.0]), (0.1, vec![0.0, 1.0])])], &Runtime::new())
                .unwrap()
                .remove(0);
            assert!(
                curve.status() == Status::Converged && curve.at(1.0)[1].abs() < 0.1,
                "{estimator}: {:?}",
                curve.at(1.0)
            );
        }
    }
}

#[test]
fn ledoit_wolf_matches_its_formula_by_hand() {
    // For ±(2, 0) and ±(0, 1): S = diag(2, ½), m = 5/4, d² = 9/8, b² = 17/16, so the weight is 17/18.
    let training = DMatrix::from_column_slice(2, 4, &[2.0, 0.0, -2.0, 0.0, 0.0, 1.0, 0.0, -1.0]);
    let shrunk = |variance: f64| 4.0 / 3.0 * (variance / 18.0 + 1.25 * 17.0 / 18.0);
    let prior = CurvePrior::estimate(&flat_curves(&training, 1), Covariance::LedoitWolf).unwrap();
    assert_close(&prior.covariance(), &[shrunk(2.0), 0.0, 0.0, shrunk(0.5)], 1e-12);
}
