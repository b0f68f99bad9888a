//! Means, fits and geodesics of data that spread over much of a manifold, and solves under a weak prior.

use crate::support::*;
use georidge::curve::Curve;
use georidge::manifold::{builtin, frechet_mean};
use georidge::{Backtest, Covariance, Dataset, Fit, Prior, Runtime, Solver, Trainer, storms};

#[test]
fn a_mean_does_not_depend_on_the_order_of_its_points() {
    let mut random = Random::new(0);
    let mut samples = vec![vec![-160.0, -60.0, 0.0, 10.0, 70.0]];
    samples.extend((0..20).map(|_| random.normals(7, 120.0)));
    for mut angles in samples {
        let miss = |angle: f64, centre: f64| (angle - centre + 180.0).rem_euclid(360.0) - 180.0;
        let cost = |angles: &[f64], centre: f64| angles.iter().map(|&angle| miss(angle, centre).powi(2)).sum::<f64>();
        let on_grid = (0..3600).map(|k| cost(&angles, 0.1 * f64::from(k))).fold(f64::INFINITY, f64::min);
        let mut found = Vec::new();
        for _ in 0..angles.len() {
            angles.rotate_left(1);
            let points: Vec<Vec<f64>> = angles.iter().map(|&angle| vec![angle]).collect();
            found.push(frechet_mean(builtin("angle").unwrap(), &points, None).unwrap().values[0]);
        }
        assert!(
            found.iter().all(|&mean| mean == found[0]) && cost(&angles, found[0]) <= on_grid + 1e-6,
            "{angles:?}: {found:?}"
        );
    }
}

#[test]
fn a_fit_follows_a_steady_spin_of_one_or_two_turns() {
    let mut random = Random::new(0);
    for turns in [1.0, 1.5, 2.0] {
        for noise in [0.0, 0.01] {
            let mut rotation = |k: i32| {
                let angle = turns * std::f64::consts::TAU * f64::from(k) / 59.0;
                let wobble =
                    nalgebra::UnitQuaternion::from_scaled_axis(nalgebra::Vector3::from_vec(random.normals(3, noise)));
                let q =
                    nalgebra::UnitQuaternion::from_scaled_axis(nalgebra::Vector3::new(0.6, 0.0, 0.8) * angle) * wobble;
                vec![q.w, q.i, q.j, q.k]
            };
            let data = dataset(&[factor("so3", 4)], &[], &[(0..60).map(&mut rotation).collect()]);
            let fits = Fit::new().run(&data, &Runtime::new()).unwrap();
            assert!(
                fits.number(0, "r2") > Some(0.999) && fits.text(0, "status") == Some("converged"),
                "{turns}: {fits}"
            );
        }
    }
}

#[test]
fn a_hyperbolic_geodesic_arrives_far_from_the_origin() {
    let (cosh, sinh) = (8f64.cosh(), 8f64.sinh());
    let ends = [vec![cosh, sinh, 0.0], vec![cosh, 0.0, sinh]];
    let curve = Curve::new(&[builtin("hyperbolic:2").unwrap()], &ends).unwrap();
    // The midpoint is the sum of the ends, scaled back to the hyperboloid.
    let middle = [2.0 * cosh, sinh, sinh].map(|entry| entry / (2.0 + 2.0 * cosh * cosh).sqrt());
    assert_close(
        &[curve.at(0.0), curve.at(1.0), curve.at(0.5)].concat(),
        &[&ends[0][..], &ends[1], &middle].concat(),
        1e-8,
    );
}

#[test]
fn the_papers_algorithm_converges_under_a_weak_prior_unless_descent_is_asked_for() {
    let stalled_share = |trainer: Trainer, training: &Dataset, test: &Dataset| {
        let trainer = trainer.prior(Prior::Trajectory).lambda(1e-4).lag(1).covariance(Covariance::Loading);
        let model = with_warnings(|runtime| trainer.train(training, runtime).unwrap()).0;
        let scores = with_warnings(|runtime| Backtest::new(["24h"]).unwrap().run(&model, test, runtime).unwrap()).0;
        scores.unconverged() as f64 / scores.table().number(0, "cases").unwrap()
    };
    // With a wider prior, such as that of two seasons, up to 4% stall: see docs/method.md.
    let (training, test) = (storms::atlantic(1980..=2020).unwrap(), season(2021));
    assert!(stalled_share(up_to("24h").iterations(300), &training, &test) > 0.3);
    let share = stalled_share(up_to("24h"), &training, &test);
    assert!(share <= 0.01, "{share}");

    let descent = up_to("24h").solver(Solver::Descent).iterations(400);
    assert!(stalled_share(descent, &season(2020).filter(|k, _| k < 4), &test.filter(|k, _| k < 1)) > 0.9);
}
