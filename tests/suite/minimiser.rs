//! The batched minimiser against decompositions and closed forms.

use crate::support::*;
use crate::torus::Torus;
use georidge::check::Gradcheck;
use georidge::manifold::{Batch, Manifold, Tensor, builtin, ops, product};
use georidge::optimise::{Minimiser, Minimum, PerProblem};
use georidge::{Engine, Runtime, Status};
use nalgebra::DMatrix;
use std::sync::Arc;

/// The sum of `xᵀ A x` over each point's vectors.
fn quadratic(points: Batch, matrices: Batch) -> Batch {
    let ([coordinates, count], size) = (points.dims(), matrices.dims()[0].isqrt());
    let matrices: Tensor<3> = matrices.reshape([size, size, count]);
    let form = |x: Batch| ops::dot((matrices.clone() * x.clone().unsqueeze_dim(0)).sum_dim(1).squeeze_dim(1), x);
    Batch::cat(points.chunk(coordinates / size, 0).into_iter().map(form).collect(), 0).sum_dim(0)
}

fn symmetric_matrices(count: usize, size: usize) -> Vec<Vec<f64>> {
    let mut random = Random::new(0);
    let square = (0..count).map(|_| DMatrix::from_vec(size, size, random.normals(size * size, 0.5)));
    square.map(|a| (&a + a.transpose()).as_slice().to_vec()).collect()
}

fn rayleigh_minima(matrices: &[Vec<f64>], runtime: &Runtime) -> Vec<Minimum> {
    let starts = vec![vec![0.1f64.sqrt(); 10]; matrices.len()];
    Minimiser::new()
        .minimise(builtin("sphere:9").unwrap(), &PerProblem::new(matrices, quadratic).unwrap(), &starts, runtime)
        .unwrap()
}

pub fn assert_reaches_least_eigenvalues(runtime: &Runtime, tolerance: f64) {
    let matrices = symmetric_matrices(10_000, 10);
    for (found, matrix) in rayleigh_minima(&matrices, runtime).iter().zip(&matrices) {
        assert_eq!(found.status, Status::Converged);
        assert_close(
            &[found.value],
            &[DMatrix::from_row_slice(10, 10, matrix).symmetric_eigenvalues().min()],
            tolerance,
        );
    }
}

pub fn assert_finds_dominant_subspaces(runtime: &Runtime, tolerance: f64) {
    let mut random = Random::new(1);
    // Singular values that are well apart pin the plane down in f32 too.
    let sizes = DMatrix::from_diagonal(&vec![2.0, 1.5, 0.7, 0.4, 0.1].into());
    let data: Vec<DMatrix<f64>> =
        (0..40).map(|_| &sizes * DMatrix::from_vec(5, 5, random.normals(25, 1.0)).qr().q()).collect();
    let matrices: Vec<Vec<f64>> = data.iter().map(|data| (-data.tr_mul(data)).as_slice().to_vec()).collect();
    let starts: Vec<Vec<f64>> = data.iter().map(|_| random.normals(10, 1.0)).collect();
    let objective = PerProblem::new(&matrices, quadratic).unwrap();
    let found = Minimiser::new().minimise(builtin("grassmann:2:5").unwrap(), &objective, &starts, runtime).unwrap();
    for (found, data) in found.iter().zip(data) {
        let (basis, expected) =
            (DMatrix::from_row_slice(2, 5, &found.point), data.svd(false, true).v_t.unwrap().rows(0, 2).into_owned());
        assert_close(basis.tr_mul(&basis).as_slice(), expected.tr_mul(&expected).as_slice(), tolerance);
    }
}

#[test]
fn ten_thousand_rayleigh_quotients_reach_their_least_eigenvalues() {
    assert_reaches_least_eigenvalues(&Runtime::new(), 1e-8);
}

#[test]
fn subspaces_match_an_svd() {
    assert_finds_dominant_subspaces(&Runtime::new(), 1e-7);
}

#[test]
fn neither_a_hopeless_neighbour_nor_the_threads_change_a_result() {
    let mut matrices = symmetric_matrices(500, 10);
    let expected = rayleigh_minima(&matrices, &Runtime::new());
    matrices[7][3] = f64::NAN;
    let mut found = rayleigh_minima(&matrices, &Runtime::new().threads(1));
    assert!(found[7].status == Status::Failed && found[7].value.is_nan() && found[7].point[0].is_nan());
    found[7] = expected[7].clone();
    found.iter().zip(&expected).for_each(|(found, expected)| assert_close(&found.point, &expected.point, 1e-12));
}

#[test]
fn the_objectives_scale_does_not_matter() {
    let matrices = symmetric_matrices(20, 10);
    let expected = rayleigh_minima(&matrices, &Runtime::new());
    for scale in [1e-30, 1e30] {
        let scaled: Vec<Vec<f64>> = matrices.iter().map(|matrix| matrix.iter().map(|x| x * scale).collect()).collect();
        for (found, expected) in rayleigh_minima(&scaled, &Runtime::new()).iter().zip(&expected) {
            assert_eq!(found.status, Status::Converged);
            assert_close(&[found.value / scale], &[expected.value], 1e-10);
        }
    }
}

/// Minimises the squared distance to `target`, which is then 0.
fn assert_travels(manifold: Arc<dyn Manifold>, start: &[f64], target: &[f64]) {
    let mut point = vec![0.0; manifold.coordinates()];
    manifold.read(target, &mut point).unwrap();
    let objective = PerProblem::new(&[point], |x, target| manifold.squared_distance(x, target)).unwrap();
    let found = Minimiser::new().minimise(manifold.clone(), &objective, &[start.to_vec()], &Runtime::new()).unwrap();
    assert!(found[0].status == Status::Converged && found[0].value < 1e-12, "{}: {found:?}", manifold.name());
}

#[test]
fn a_problem_travels_any_distance_on_any_manifold() {
    let kind = |name: &str| builtin(name).unwrap();
    assert_travels(kind("euclidean:2"), &[0.0, 0.0], &[3e5, -1e5]);
    assert_travels(kind("earth"), &[89.0, 0.0], &[-85.0, 170.0]);
    assert_travels(kind("spd:2"), &[1e-9, 0.0, 1e-8], &[2e9, 1e9, 3e9]);
    assert_travels(kind("hyperbolic:2"), &[6f64.cosh(), 6f64.sinh(), 0.0], &[5f64.cosh(), 0.0, -5f64.sinh()]);
    assert_travels(
        product(vec![kind("sphere:2"), kind("euclidean:1")]).unwrap(),
        &[1.0, 0.0, 0.0, 0.0],
        &[-0.8, 0.6, 0.0, 4e3],
    );
    assert_travels(Arc::new(Torus(2)), &[0.0, 0.0], &[2.0, -3.0]);
    for name in KINDS {
        let (_, series) = wandering(name, 2, 30, 0);
        let sized = [
            ("euclidean", "euclidean:2"),
            ("sphere", "sphere:3"),
            ("spd", "spd:2"),
            ("spd-log", "spd-log:2"),
            ("simplex", "simplex:3"),
        ];
        assert_travels(
            kind(sized.iter().find(|(plain, _)| *plain == name).map_or(name, |found| found.1)),
            &series[0][29],
            &series[1][29],
        );
    }
}

#[test]
fn rosenbrocks_valley_is_followed_and_the_steps_can_run_out() {
    let valley = PerProblem::new(&[vec![100.0]], |points: Batch, steepness| {
        let [x, y] = [0, 1].map(|k| points.clone().narrow(0, k, 1));
        (y - x.clone().square()).square() * steepness + (x - 1.0).square()
    })
    .unwrap();
    let run = |minimiser: Minimiser| {
        minimiser
            .minimise(builtin("euclidean:2").unwrap(), &valley, &[vec![-1.2, 1.0]], &Runtime::new())
            .unwrap()
            .remove(0)
    };
    assert_close(&run(Minimiser::new()).point, &[1.0, 1.0], 1e-6);
    let stopped = run(Minimiser::new().iterations(5));
    assert!(stopped.status == Status::IterationLimit && stopped.iterations == 5 && stopped.value < 24.2);
}

#[test]
fn an_objective_without_a_minimum_never_converges() {
    let slope = PerProblem::new(&[vec![1.0]], ops::dot).unwrap();
    let found =
        Minimiser::new().minimise(builtin("euclidean:1").unwrap(), &slope, &[vec![0.0]], &Runtime::new()).unwrap();
    assert_eq!(found[0].status, Status::Failed);
}

#[test]
fn the_checker_takes_the_same_objective() {
    let (matrices, sphere) = (symmetric_matrices(3, 10), builtin("sphere:9").unwrap());
    let check = |function: fn(Batch, Batch) -> Batch| {
        Gradcheck::new()
            .objective(sphere.clone(), &PerProblem::new(&matrices, function).unwrap(), &Runtime::new())
            .unwrap()
    };
    assert!(check(quadratic).passed());
    assert!(!check(|x, a| quadratic(x.clone(), a.clone()) + quadratic(x.without_autodiff(), a)).passed());
}

#[test]
fn bad_calls_get_clear_errors() {
    let (data, pole) = (vec![vec![1.0; 3]; 2], vec![0.0, 0.0, 1.0]);
    let refusal = |function: fn(Batch, Batch) -> Batch, starts: &[Vec<f64>], runtime: Runtime| {
        let objective = PerProblem::new(&data, function).unwrap();
        Minimiser::new().minimise(builtin("sphere:2").unwrap(), &objective, starts, &runtime).unwrap_err().to_string()
    };
    let both = [pole.clone(), pole.clone()];
    assert_mentions(&refusal(|x, a| x * a, &both, Runtime::new()), &["[3, 2]", "not [1, 2]"]);
    assert_mentions(&refusal(ops::dot, &[pole.clone(), vec![0.0, 0.0, 2.0]], Runtime::new()), &["start 1", "norm 2"]);
    assert_mentions(&refusal(ops::dot, &[pole.clone(), vec![f64::NAN; 3]], Runtime::new()), &["start 1", "finite"]);
    assert_mentions(&refusal(ops::dot, &[pole], Runtime::new()), &["1 starts for 2 problems"]);
    assert_mentions(&refusal(ops::dot, &both, Runtime::new().engine(Engine::Fused)), &["fused"]);
    assert!(PerProblem::new(&[vec![1.0], vec![1.0, 2.0]], ops::dot).is_err());
}
