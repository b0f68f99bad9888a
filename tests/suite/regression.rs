//! Weights, Huber's loss, given priors, and gradients through a fit.

use crate::curves::bernstein;
use crate::support::*;
use georidge::check::Gradcheck;
use georidge::curve::{Curve, CurvePrior, Regression, Samples, de_casteljau};
use georidge::manifold::{Batch, Manifold, builtin, ops};
use georidge::{Covariance, Engine, Runtime, Status};
use nalgebra::{DMatrix, DVector};
use std::slice;
use std::sync::Arc;

const TIMES: [f64; 6] = [0.0, 0.15, 0.4, 0.55, 0.7, 0.9];
const WEIGHTS: [f64; 6] = [1.0, 0.5, 2.0, 0.0, 1.5, 3.0];

fn samples(points: &[Vec<f64>]) -> Samples {
    Samples::new(TIMES.into_iter().zip(points.iter().cloned())).weights(WEIGHTS)
}

fn random_precision(size: usize) -> DMatrix<f64> {
    let mixing = DMatrix::from_vec(size, size, Random::new(5).normals(size * size, 0.4));
    &mixing * mixing.transpose() + DMatrix::identity(size, size) * 0.3
}

/// The sum of the coordinates of the curve at t = 1.1.
fn reach(manifold: &Arc<dyn Manifold>) -> impl Fn(&[Batch]) -> Batch {
    |controls| de_casteljau(manifold.as_ref(), controls, ops::constant(vec![1.1], [1, 1], &controls[0])).sum_dim(0)
}

#[test]
fn in_euclidean_space_the_fit_and_its_gradients_have_closed_forms() {
    let (line, lambda, precision, mut random) =
        ([builtin("euclidean:1").unwrap()], 0.7, random_precision(3), Random::new(0));
    let (y, mean) = (DVector::from_vec(random.normals(6, 2.0)), DVector::from_vec(random.normals(3, 1.0)));
    let (x, w) =
        (DMatrix::from_fn(6, 3, |j, i| bernstein(3, i, TIMES[j])), DMatrix::from_diagonal(&WEIGHTS.to_vec().into()));
    let inverse = (x.tr_mul(&w) * &x + &precision * lambda).try_inverse().unwrap();
    let fit = &inverse * (x.tr_mul(&w) * &y + &precision * &mean * lambda);
    let adjoint = &inverse * DVector::from_fn(3, |i, _| bernstein(3, i, 1.1));

    let singles = |vector: &DVector<f64>| vector.iter().map(|&x| vec![x]).collect::<Vec<_>>();
    let prior = CurvePrior::new(&Curve::new(&line, &singles(&mean)).unwrap(), precision.as_slice()).unwrap();
    let (regression, series) = (Regression::new(&line, 3).unwrap().prior(&prior, lambda), [samples(&singles(&y))]);
    for engine in [Engine::Fused, Engine::Autodiff, Engine::Reference] {
        let curves = regression.fit(&series, &Runtime::new().engine(engine)).unwrap();
        assert_close(&curves[0].control_points().concat(), fit.as_slice(), 1e-9);
    }
    let found = regression.gradients(&series, reach(&line[0]), &Runtime::new()).unwrap().remove(0);
    assert_close(&found.observations.concat(), (&w * &x * &adjoint).as_slice(), 1e-9);
    assert_close(&found.weights, (&x * &adjoint).component_mul(&(&y - &x * &fit)).as_slice(), 1e-9);
    assert_close(&[found.lambda], &[adjoint.dot(&(&precision * (&mean - &fit)))], 1e-9);
    assert_close(&found.prior_mean.concat(), (&precision * &adjoint * lambda).as_slice(), 1e-9);
}

fn curved_case(kind: &str, name: &str) -> (Arc<dyn Manifold>, CurvePrior, Samples) {
    let (manifold, series) = (builtin(name).unwrap(), wandering(kind, 2, 31, 3).1);
    let every = |series: &[Vec<f64>], step: usize| series.iter().step_by(step).cloned().collect::<Vec<_>>();
    let mean = Curve::new(slice::from_ref(&manifold), &every(&series[1], 15)).unwrap();
    let prior = CurvePrior::new(&mean, random_precision(3 * manifold.dimension()).as_slice()).unwrap();
    (manifold, prior, samples(&every(&series[0], 6)))
}

#[test]
fn gradients_through_a_fit_match_central_differences_of_whole_fits() {
    for (kind, name) in [("sphere", "sphere:3"), ("earth", "earth"), ("so3", "so3"), ("spd", "spd:2"), ("se3", "se3")] {
        let (manifold, prior, samples) = curved_case(kind, name);
        let plain = Regression::new(slice::from_ref(&manifold), 3).unwrap();
        for (regression, checks) in
            [(plain.clone(), 2), (plain.clone().prior(&prior, 0.3), 4), (plain.prior(&prior, 0.3).huber(0.1), 4)]
        {
            let findings = Gradcheck::new().fit(&regression, &samples, reach(&manifold), &Runtime::new()).unwrap();
            assert!(findings.passed() && findings.iter().count() == checks, "{findings}");
        }
    }
}

/// Here the differences come from `fit` and `at` alone.
#[test]
fn the_gradient_by_lambda_is_that_of_the_solvers_own_fits() {
    for (kind, name) in [("sphere", "sphere:3"), ("so3", "so3")] {
        let (manifold, prior, samples) = curved_case(kind, name);
        let under = |lambda: f64| Regression::new(slice::from_ref(&manifold), 3).unwrap().prior(&prior, lambda);
        let series = slice::from_ref(&samples);
        let value = |lambda: f64| under(lambda).fit(series, &Runtime::new()).unwrap()[0].at(1.1).iter().sum::<f64>();
        let found = under(0.3).gradients(series, reach(&manifold), &Runtime::new()).unwrap().remove(0);
        assert_close(&[found.value, found.lambda], &[value(0.3), (value(0.3005) - value(0.2995)) / 1e-3], 1e-4);
    }
}

#[test]
fn the_checker_sees_a_function_that_hides_its_slope() {
    let (manifold, _, samples) = curved_case("so3", "so3");
    let hiding = |controls: &[Batch]| (controls[1].clone().without_autodiff() + controls[2].clone()).sum_dim(0);
    assert!(
        !Gradcheck::new()
            .fit(&Regression::new(&[manifold], 3).unwrap(), &samples, hiding, &Runtime::new())
            .unwrap()
            .passed()
    );
}

#[test]
fn a_fit_without_a_unique_minimum_has_no_gradient_and_spoils_no_other() {
    let line = [builtin("euclidean:1").unwrap()];
    let of = |count: usize| Samples::new((0..count).map(|k| (TIMES[k], vec![(k * k) as f64])));
    let regression = Regression::new(&line, 3).unwrap();
    let found = regression.gradients(&[of(2), of(5)], reach(&line[0]), &Runtime::new()).unwrap();
    assert!(found[0].curve.status() == Status::Failed && found[0].weights[0].is_nan());
    // Shifting every observation shifts the curve.
    assert_close(&[found[1].observations.concat().iter().sum()], &[1.0], 1e-8);
    let wide = regression.gradients(&[of(5)], |controls| Batch::cat(controls.to_vec(), 0), &Runtime::new());
    assert_mentions(&wide.unwrap_err().to_string(), &["[3, 1]"]);
}

#[test]
fn an_outlier_pulls_only_as_hard_as_hubers_threshold() {
    // Four observations at longitude 0 balance one outlier's pull of δ at δ/4.
    let equator =
        Samples::new([0.0, 0.0, 60.0, 0.0, 0.0].into_iter().zip(TIMES).map(|(lon, time)| (time, vec![0.0, lon])));
    let constant = Regression::new(&[builtin("earth").unwrap()], 1).unwrap().huber(2f64.to_radians());
    let found = constant.fit(&[equator], &Runtime::new()).unwrap().remove(0);
    assert_eq!(found.status(), Status::Converged);
    assert_close(&found.at(0.0), &[0.0, 0.5], 1e-5);
}

#[test]
fn a_given_precision_is_read_in_the_manifolds_own_frame() {
    let earth = [builtin("earth").unwrap()];
    let constant = |lat: f64, lon: f64| Curve::new(&earth, &[vec![lat, lon]]).unwrap();
    let prior = CurvePrior::new(&constant(40.0, 100.0), &[1.0, 0.0, 0.0, 9.0]).unwrap();
    assert_close(
        &[prior.mahalanobis_squared(&constant(50.0, 100.0)).unwrap()],
        &[9.0 * 10f64.to_radians().powi(2)],
        1e-10,
    );
    assert_close(&prior.precision(), &[1.0, 0.0, 0.0, 9.0], 1e-10);

    let curves = [constant(10.0, 5.0), constant(30.0, 20.0), constant(15.0, 40.0), constant(22.0, 9.0)];
    let estimated = CurvePrior::estimate(&curves, Covariance::Pca).unwrap();
    let again = CurvePrior::new(&estimated.mean(), &estimated.precision()).unwrap();
    assert_close(
        &[again.mahalanobis_squared(&curves[1]).unwrap()],
        &[estimated.mahalanobis_squared(&curves[1]).unwrap()],
        1e-9,
    );
    for bad in [&[1.0, 2.0, 2.0, 1.0][..], &[1.0, 0.5, 0.0, 1.0], &[1.0], &[f64::NAN; 4]] {
        assert_mentions(&CurvePrior::new(&constant(0.0, 0.0), bad).err().unwrap().to_string(), &["precision"]);
    }
}

#[test]
fn weights_enter_the_misfit_and_r_squared_and_bad_ones_are_refused() {
    let line = [builtin("euclidean:1").unwrap()];
    let (curve, ends) =
        (Curve::new(&line, &[vec![0.0], vec![3.0]]).unwrap(), Samples::new([(0.0, vec![1.0]), (1.0, vec![5.0])]));
    // The weighted mean is 2, so G = 3 × 1 + 9.
    let weighted = ends.clone().weights([3.0, 1.0]);
    assert_close(
        &[curve.misfit(&weighted).unwrap(), curve.r_squared(&weighted).unwrap()],
        &[7.0, 1.0 - 7.0 / 12.0],
        1e-9,
    );
    for bad in [vec![1.0], vec![1.0, -1.0], vec![0.0, 0.0], vec![1.0, f64::NAN]] {
        assert_mentions(&curve.misfit(&ends.clone().weights(bad)).unwrap_err().to_string(), &["weights"]);
    }
}
