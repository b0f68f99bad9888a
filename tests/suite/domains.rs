//! Stiefel manifolds, powers, large points, manifolds of one's own, and least squares.

use crate::support::*;
use georidge::check::{Gradcheck, Laws};
use georidge::manifold::{Batch, Domain, Embedded, Tensor, builtin, ops};
use georidge::optimise::{LeastSquares, Minimiser, Minimum, PerProblem};
use georidge::{Result, Runtime, Status};
use nalgebra::{DMatrix, Isometry3, Translation3, UnitQuaternion, Vector3};
use std::sync::Arc;

fn minimise(
    domain: &Domain,
    data: Vec<f64>,
    function: impl Fn(Batch, Batch) -> Batch + Sync,
    start: Vec<f64>,
) -> Result<Minimum> {
    let found = Minimiser::new().minimise_on(domain, &PerProblem::new(&[data], function)?, &[start], &Runtime::new());
    Ok(found?.remove(0))
}

fn solved(name: &str, data: Vec<f64>, function: impl Fn(Batch, Batch) -> Batch + Sync, start: Vec<f64>) -> Minimum {
    let found = minimise(&Domain::builtin(name).unwrap(), data, function, start).unwrap();
    assert_eq!(found.status, Status::Converged, "{name}: {} after {} steps", found.value, found.iterations);
    found
}

/// The points of a batch as `[batch, rows, columns]`.
fn matrices(points: Batch, rows: usize) -> Tensor<3> {
    let [size, count] = points.dims();
    points.transpose().reshape([count, rows, size / rows])
}

fn total(terms: Tensor<3>) -> Batch {
    terms.flatten::<2>(1, 2).sum_dim(1).transpose()
}

#[test]
fn brocketts_cost_is_least_at_the_first_eigenvectors() {
    let mut random = Random::new(0);
    let half = DMatrix::from_vec(30, 30, random.normals(900, 1.0));
    let matrix = &half + half.transpose();
    let cost = |points: Batch, matrix: Batch| {
        let vectors = matrices(points, 4);
        let weights = ops::constant(vec![4.0, 3.0, 2.0, 1.0], [1, 4, 1], &vectors);
        total(vectors.clone().matmul(matrices(matrix, 30)) * vectors * weights)
    };
    let start = DMatrix::from_vec(30, 4, random.normals(120, 1.0)).qr().q();
    let found = solved("stiefel:4:30", matrix.as_slice().to_vec(), cost, start.as_slice().to_vec());

    let mut values: Vec<f64> = matrix.symmetric_eigenvalues().as_slice().to_vec();
    values.sort_by(f64::total_cmp);
    assert_close(&[found.value], &[4.0 * values[0] + 3.0 * values[1] + 2.0 * values[2] + values[3]], 1e-9);
    let vectors = DMatrix::from_vec(30, 4, found.point);
    assert_close(vectors.tr_mul(&vectors).as_slice(), DMatrix::identity(4, 4).as_slice(), 1e-12);
}

#[test]
fn a_low_rank_fit_of_5000_numbers_is_exact() {
    let mut random = Random::new(0);
    // |Y Yᵀ − Z Zᵀ|², without the large matrices.
    let cost = |points: Batch, target: Batch| {
        let (y, z) = (matrices(points, 5), matrices(target, 5));
        let square = |a: &Tensor<3>, b: &Tensor<3>| total(a.clone().matmul(b.clone().swap_dims(1, 2)).square());
        square(&y, &y) - square(&y, &z) * 2.0 + square(&z, &z)
    };
    let found = solved("euclidean:5000", random.normals(5000, 1.0), cost, random.normals(5000, 1.0));
    assert!(found.value.abs() < 1e-6 && found.iterations < 100, "{} after {}", found.value, found.iterations);
}

#[test]
fn points_of_100000_numbers_need_no_frame() {
    let mut random = Random::new(0);
    let unit_vectors = |count: usize, size: usize| Vec::from_iter((0..count * size).map(|k| f64::from(k % size == 0)));
    for (name, size, start) in [
        ("sphere:99999", 100_000, unit_vectors(1, 100_000)),
        ("sphere:2^34000", 3, unit_vectors(34_000, 3)),
        ("so3^25000", 4, unit_vectors(25_000, 4)),
        ("angle:rad:50000", 2, vec![0.0; 50_000]),
        ("stiefel:1:50000^2", 50_000, unit_vectors(2, 50_000)),
    ] {
        // Each unit vector is lowest against its direction.
        let mut directions = random.normals(Domain::builtin(name).unwrap().coordinates(), 1.0);
        for direction in directions.chunks_exact_mut(size) {
            let length = direction.iter().map(|x| x * x).sum::<f64>().sqrt();
            direction.iter_mut().for_each(|entry| *entry /= length);
        }
        let count = (directions.len() / size) as f64;
        assert_close(&[solved(name, directions, ops::dot, start).value / count], &[-1.0], 1e-9);
    }

    let variances: Vec<f64> = (0..100_000).map(|k| if k % 50_000 < 2 { -5.0 } else { -1.0 }).collect();
    let spread = |points: Batch, variances: Batch| ops::dot(points.square(), variances);
    let found = solved("grassmann:2:50000", variances.clone(), spread, random.normals(100_000, 1.0));
    assert_close(&[found.value], &[-10.0], 1e-9);
    let objective = PerProblem::new(&[variances], spread).unwrap();
    let findings =
        Gradcheck::new().points(1).objective(builtin("sphere:99999").unwrap(), &objective, &Runtime::new()).unwrap();
    assert!(findings.passed(), "{findings}");
}

#[test]
fn a_power_obeys_the_laws_of_a_manifold() {
    for name in ["sphere:2^3", "spd:2^2", "se3^2", "grassmann:1:3^5"] {
        let findings = Laws::new().points(2).check(builtin(name).unwrap(), &Runtime::new()).unwrap();
        assert!(findings.passed(), "{findings}");
    }
    for (name, cause) in [
        ("sphere:2^0", "at least one"),
        ("sphere:2^x", "whole number"),
        ("so3^9999999", "limit"),
        ("spd:40", "limit"),
        ("stiefel:3:2", "K from 1 to N"),
    ] {
        assert_mentions(&Domain::builtin(name).unwrap_err().to_string(), &[cause]);
    }
}

#[test]
fn every_manifold_obeys_the_laws_of_a_projection_and_a_retraction() {
    for name in KINDS.into_iter().chain(["stiefel:2:5", "stiefel:3:3^2+spd:2"]) {
        let findings = Laws::new().check_domain(&Domain::builtin(name).unwrap()).unwrap();
        assert!(findings.passed(), "{findings}");
    }
}

/// The sphere of radius 3, whose projection takes off this share of the normal part.
struct Ball(f64);

impl Embedded for Ball {
    fn name(&self) -> String {
        "ball".into()
    }

    fn coordinates(&self) -> usize {
        3
    }

    fn project(&self, point: Batch, vector: Batch) -> Batch {
        if self.0.is_nan() {
            return vector.narrow(0, 0, 2);
        }
        vector.clone() - point.clone() * ops::dot(point, vector) * (self.0 / 9.0)
    }

    fn retract(&self, point: Batch, tangent: Batch) -> Batch {
        let moved = point + tangent;
        moved.clone() / ops::norm(moved) * 3.0
    }
}

#[test]
fn a_manifold_of_ones_own_is_solved_on_and_a_wrong_one_is_refused() {
    let ball = |share: f64| Domain::embedded(Arc::new(Ball(share))).unwrap();
    let lowest = |share: f64, start: [f64; 3]| minimise(&ball(share), vec![0.0, 3.0, 4.0], ops::dot, start.into());
    assert_close(&lowest(1.0, [3.0, 0.0, 0.0]).unwrap().point, &[0.0, -1.8, -2.4], 1e-8);
    assert!(Laws::new().check_domain(&ball(1.0)).unwrap().passed());

    assert_mentions(&Laws::new().check_domain(&ball(0.5)).unwrap().to_string(), &["ball", "idempotent"]);
    assert_mentions(&lowest(0.5, [3.0, 0.0, 0.0]).unwrap_err().to_string(), &["idempotent", "start 0"]);
    assert_mentions(&lowest(0.0, [3.0, 0.0, 0.0]).unwrap_err().to_string(), &["retraction"]);
    assert_mentions(&lowest(f64::NAN, [3.0, 0.0, 0.0]).unwrap_err().to_string(), &["projection of ball", "[2, 1]"]);
    assert_mentions(&lowest(1.0, [1.0, 0.0, 0.0]).unwrap_err().to_string(), &["start 0", "in place"]);
}

/// Hamilton's product of quaternions, each `[4, edges, batch]`.
fn quaternion_product(p: &Tensor<3>, q: &Tensor<3>) -> Tensor<3> {
    let term = |i: usize, j: usize| p.clone().narrow(0, i, 1) * q.clone().narrow(0, j, 1);
    let entries = vec![
        term(0, 0) - term(1, 1) - term(2, 2) - term(3, 3),
        term(0, 1) + term(1, 0) + term(2, 3) - term(3, 2),
        term(0, 2) + term(2, 0) + term(3, 1) - term(1, 3),
        term(0, 3) + term(3, 0) + term(1, 2) - term(2, 1),
    ];
    Tensor::cat(entries, 0)
}

#[test]
fn a_pose_graph_closes_its_loop_in_a_few_jacobians() {
    const POSES: usize = 80;
    let mut random = Random::new(0);
    let truth = |k: usize| {
        let angle = std::f64::consts::TAU * k as f64 / POSES as f64;
        Isometry3::new(Vector3::new(10.0 * angle.cos(), 10.0 * angle.sin(), (2.0 * angle).sin()), Vector3::z() * angle)
    };
    let values = |pose: &Isometry3<f64>| {
        let (Translation3 { vector }, turn): (_, UnitQuaternion<f64>) = (pose.translation, pose.rotation);
        [vector.x, vector.y, vector.z, turn.w, turn.i, turn.j, turn.k]
    };
    let edges: Vec<Isometry3<f64>> = (0..POSES).map(|k| truth(k).inverse() * truth((k + 1) % POSES)).collect();
    // Dead reckoning with errors gives the start.
    let mut start = vec![truth(0)];
    for edge in &edges[..POSES - 1] {
        let [shift, turn] = [0.1, 0.05].map(|spread| Vector3::from_vec(random.normals(3, spread)));
        start.push(start[start.len() - 1] * edge * Isometry3::new(shift, turn));
    }
    // Each pose, moved by its edge, should be the next one.
    let misses = |points: Batch, edges: Batch| {
        let count = points.dims()[1];
        let [poses, edges] = [points, edges].map(|all| all.reshape([POSES, 7, count]).swap_dims(0, 1));
        let next = Tensor::cat(vec![poses.clone().narrow(1, 1, POSES - 1), poses.clone().narrow(1, 0, 1)], 1);
        let inverse = |turn: Tensor<3>| turn.clone() * ops::constant(vec![1.0, -1.0, -1.0, -1.0], [4, 1, 1], &turn);
        let turn = poses.clone().narrow(0, 3, 4);
        let shift = Tensor::cat(vec![edges.clone().narrow(0, 0, 1) * 0.0, edges.clone().narrow(0, 0, 3)], 0);
        let shift = quaternion_product(&quaternion_product(&turn, &shift), &inverse(turn.clone())).narrow(0, 1, 3);
        let turned = quaternion_product(&turn, &edges.narrow(0, 3, 4));
        let twist = quaternion_product(&inverse(turned), &next.clone().narrow(0, 3, 4)).narrow(0, 1, 3);
        Tensor::cat(vec![poses.narrow(0, 0, 3) + shift - next.narrow(0, 0, 3), twist * 2.0], 0).flatten(0, 1)
    };
    let residuals = PerProblem::new(&[edges.iter().flat_map(values).collect()], misses).unwrap();
    let (graph, starts) = (Domain::builtin("se3^80").unwrap(), [start.iter().flat_map(values).collect()]);
    let found = LeastSquares::new().minimise(&graph, &residuals, &starts, &Runtime::new()).unwrap().remove(0);
    assert!(
        found.status == Status::Converged && found.value < 1e-16 && found.iterations < 36,
        "{} in {}",
        found.value,
        found.iterations
    );
}

#[test]
fn hubers_loss_gives_an_outlier_a_bounded_pull() {
    let line = Domain::builtin("euclidean:1").unwrap();
    let residuals = PerProblem::new(&[vec![-0.1, 0.0, 0.1, 0.0, 1000.0]], |x: Batch, data: Batch| x - data).unwrap();
    let centre =
        |solver: LeastSquares| solver.minimise(&line, &residuals, &[vec![7.0]], &Runtime::new()).unwrap().remove(0);
    assert_close(&centre(LeastSquares::new()).point, &[200.0], 1e-7);
    // Four residuals pull with their size, and the fifth with the threshold.
    let robust = centre(LeastSquares::new().huber(1.0));
    assert_close(&[robust.point[0], robust.value], &[0.25, 0.27 + 2.0 * 999.75 - 1.0], 1e-7);
}

#[test]
fn bad_residuals_give_a_clear_error_or_a_failed_row() {
    let plane = Domain::builtin("euclidean:2").unwrap();
    let run = |solver: LeastSquares, function: fn(Batch, Batch) -> Batch| {
        let residuals = PerProblem::new(&[vec![1.0, 2.0], vec![f64::NAN, 0.0]], function).unwrap();
        solver.minimise(&plane, &residuals, &vec![vec![0.0, 0.0]; 2], &Runtime::new())
    };
    let found = run(LeastSquares::new(), |x, data| x - data).unwrap();
    assert_eq!([found[0].status, found[1].status], [Status::Converged, Status::Failed]);
    assert_mentions(&run(LeastSquares::new(), |x, _| x.sum_dim(1)).unwrap_err().to_string(), &["[2, 1] for 2 points"]);
    assert_mentions(&run(LeastSquares::new().huber(-1.0), |x, _| x).unwrap_err().to_string(), &["positive"]);
}
