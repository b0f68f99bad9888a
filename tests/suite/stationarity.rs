//! `converged` means a stationary point, whatever the scaling of the variables.

use crate::support::*;
use georidge::manifold::{Batch, Domain, Tensor, ops};
use georidge::optimise::{LeastSquares, Minimiser, Minimum, PerProblem};
use georidge::{Runtime, Status};
use nalgebra::{DMatrix, DVector};

fn minimise(
    name: &str,
    data: &[Vec<f64>],
    function: impl Fn(Batch, Batch) -> Batch + Sync,
    starts: &[Vec<f64>],
) -> Vec<Minimum> {
    let objective = PerProblem::new(data, function).unwrap();
    Minimiser::new().minimise_on(&Domain::builtin(name).unwrap(), &objective, starts, &Runtime::new()).unwrap()
}

#[track_caller]
fn assert_reaches(found: &Minimum, value: f64, tolerance: f64) {
    assert!(found.status == Status::Converged && (found.value - value).abs() <= tolerance, "{value} is not {found:?}");
}

#[test]
fn a_line_through_a_day_of_seconds_is_that_of_linear_regression() {
    let mut random = Random::new(0);
    let times: Vec<f64> = (0..100).map(|k| 86_400.0 * f64::from(k) / 99.0).collect();
    let line = |_| times.iter().map(|time| 5.0 + 1e-4 * time + 0.1 * random.normal()).collect();
    let data: Vec<Vec<f64>> = (0..200).map(line).collect();
    let misses = |lines: Batch, values: Batch| {
        let times = ops::constant(times.clone(), [100, 1], &lines);
        lines.clone().narrow(0, 0, 1) + lines.narrow(0, 1, 1) * times - values
    };
    let starts = vec![vec![0.0, 0.0]; 200];
    let by_lbfgs = minimise("euclidean:2", &data, |lines, values| misses(lines, values).square().sum_dim(0), &starts);
    let (plane, residuals) = (Domain::builtin("euclidean:2").unwrap(), PerProblem::new(&data, misses).unwrap());
    let by_gauss_newton = LeastSquares::new().minimise(&plane, &residuals, &starts, &Runtime::new()).unwrap();

    let design = DMatrix::from_fn(100, 2, |row, column| if column == 0 { 1.0 } else { times[row] });
    let basis = design.qr().q();
    for (row, values) in data.iter().enumerate() {
        let values = DVector::from_column_slice(values);
        let least = (&values - &basis * basis.tr_mul(&values)).norm_squared();
        assert_reaches(&by_lbfgs[row], least, 1e-8);
        assert_reaches(&by_gauss_newton[row], least, 1e-8);
    }
}

#[test]
fn a_stiff_variable_does_not_hide_a_soft_one() {
    let stiffnesses = [1e10, 1e16, 1e24].map(|stiffness| vec![stiffness]);
    let bowl = |points: Batch, stiffness: Batch| {
        points.clone().narrow(0, 0, 1).square() * stiffness + (points.narrow(0, 1, 1) - 5.0).square()
    };
    for found in minimise("euclidean:2", &stiffnesses, bowl, &vec![vec![1.0, 0.0]; 3]) {
        assert_eq!(found.status, Status::Converged);
        assert_close(&found.point, &[0.0, 5.0], 1e-7);
    }
}

/// `log det Σ + tr(Σ⁻¹ C)` for matrices of 5 by 5, by Gauss-Jordan elimination.
fn gaussian_likelihood(covariances: Batch, samples: Batch) -> Batch {
    let count = covariances.dims()[1];
    let both: Tensor<3> = Tensor::cat(vec![covariances.reshape([5, 5, count]), samples.reshape([5, 5, count])], 1);
    let mut rows: Vec<Batch> = both.iter_dim(0).map(|row| row.squeeze_dim(0)).collect();
    let mut terms = Vec::new();
    for k in 0..5 {
        let pivot = rows[k].clone().narrow(0, k, 1);
        rows[k] = rows[k].clone() / pivot.clone();
        for other in (0..5).filter(|&other| other != k) {
            rows[other] = rows[other].clone() - rows[k].clone() * rows[other].clone().narrow(0, k, 1);
        }
        terms.push(pivot.log());
    }
    terms.extend((0..5).map(|k| rows[k].clone().narrow(0, 5 + k, 1)));
    Tensor::cat(terms, 0).sum_dim(0)
}

#[test]
fn a_likelihood_finds_tiny_variances_from_the_identity() {
    let mut random = Random::new(0);
    let sample = |_| {
        let draws = DMatrix::from_vec(5, 20, random.normals(100, 1e-5));
        &draws * draws.transpose() / 20.0
    };
    let samples: Vec<DMatrix<f64>> = (0..50).map(sample).collect();
    let data: Vec<Vec<f64>> = samples.iter().map(|sample| sample.as_slice().to_vec()).collect();
    let identity: Vec<f64> = (0..5).flat_map(|i| (i..5).map(move |j| f64::from(i == j))).collect();
    for (found, sample) in minimise("spd:5", &data, gaussian_likelihood, &vec![identity; 50]).iter().zip(&samples) {
        assert_reaches(found, sample.determinant().ln() + 5.0, 1e-9);
    }
}

/// The data are the scales `s`, a point `c`, a matrix `A` and a constant. This is `A (x / s − c)`.
fn mixed(points: Batch, data: &Batch) -> Batch {
    let [size, count] = points.dims();
    let offsets = points / data.clone().narrow(0, 0, size) - data.clone().narrow(0, size, size);
    let matrices: Tensor<3> = data.clone().narrow(0, 2 * size, size * size).reshape([size, size, count]);
    (matrices * offsets.unsqueeze_dim(0)).sum_dim(1).squeeze_dim(1)
}

#[test]
fn no_scaling_of_a_convex_problem_gives_a_false_convergence() {
    // Each is least at 0, where it is 0.
    let losses: [fn(Batch) -> Batch; 3] =
        [|r| r.square(), |r| (r.square() + 1.0).sqrt() - 1.0, |r| r.clone().exp() - r - 1.0];
    let mut random = Random::new(0);
    for size in [2, 5, 20] {
        for (kind, loss) in losses.into_iter().enumerate() {
            let (mut data, mut starts) = (Vec::new(), Vec::new());
            for problem in 0..40 {
                let scales: Vec<f64> = (0..size).map(|_| 10f64.powf(random.below(1201) as f64 / 100.0 - 6.0)).collect();
                let coupling = if problem % 4 == 0 { 0.0 } else { 0.5 / (size as f64).sqrt() };
                let matrix = DMatrix::identity(size, size)
                    + DMatrix::from_vec(size, size, random.normals(size * size, coupling));
                let constant = [0.0, 0.0, 1.0, -100.0, 3.0][problem % 5];
                data.push([&scales[..], &random.normals(size, 1.0), matrix.as_slice(), &[constant]].concat());
                starts.push(
                    scales.iter().map(|scale| if problem % 3 == 0 { 0.0 } else { scale * random.normal() }).collect(),
                );
            }
            let function = |points: Batch, data: Batch| {
                loss(mixed(points, &data)).sum_dim(0) + data.narrow(0, size * (size + 2), 1)
            };
            let found = minimise(&format!("euclidean:{size}"), &data, function, &starts);
            let mut solved = 0;
            for (found, data) in found.iter().zip(&data).filter(|(found, _)| found.status == Status::Converged) {
                assert_reaches(found, data[size * (size + 2)], 1e-8);
                solved += 1;
            }
            println!(
                "size {size}, loss {kind}: {solved} of 40, steps {}",
                found.iter().map(|f| f.iterations).sum::<usize>() / 40
            );
            assert!(solved >= 36, "size {size}, loss {kind}: {solved} of 40");

            let residuals = PerProblem::new(&data, |points, data| mixed(points, &data).tanh()).unwrap();
            let near = |data: &Vec<f64>| (0..size).map(|k| data[k] * (data[size + k] + 0.3)).collect();
            let (space, starts) =
                (Domain::builtin(&format!("euclidean:{size}")).unwrap(), Vec::from_iter(data.iter().map(near)));
            for found in LeastSquares::new().minimise(&space, &residuals, &starts, &Runtime::new()).unwrap() {
                assert_reaches(&found, 0.0, 1e-10);
            }
        }
    }
}

#[test]
fn a_start_on_a_saddle_stays_there() {
    let saddle = |points: Batch, signs: Batch| ops::dot(points.square(), signs);
    for (name, start) in [("euclidean:3", vec![0.0; 3]), ("sphere:2", vec![0.0, 1.0, 0.0])] {
        let found = minimise(name, &[vec![-1.0, 0.5, 1.0]], saddle, std::slice::from_ref(&start));
        assert!(found[0].status == Status::Converged && found[0].point == start);
    }
}
