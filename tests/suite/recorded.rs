//! The fused engine on manifolds that it knows only by their tensor expressions.

use crate::gradients::error_of;
use crate::support::*;
use georidge::check::Gradcheck;
use georidge::manifold::{Batch, InvalidPoint, Manifold, Tensor, builtin, ops};
use georidge::tensor::{Int, s};
use georidge::workload::{Workload, with_windows_on};
use georidge::{Engine, Factor, Fit, Runtime};
use std::sync::Arc;

#[path = "../../benches/outside/sphere.rs"]
mod sphere;

/// Space, in which distances are taken after some map. That is no metric, but has a gradient.
pub struct Mapped(pub fn(Batch) -> Batch);

impl Manifold for Mapped {
    fn name(&self) -> String {
        "mapped".into()
    }

    fn dimension(&self) -> usize {
        3
    }

    fn read(&self, values: &[f64], point: &mut [f64]) -> Result<(), InvalidPoint> {
        point.copy_from_slice(values);
        Ok(())
    }

    fn exp(&self, point: Batch, tangent: Batch) -> Batch {
        point + tangent
    }

    fn log(&self, point: Batch, other: Batch) -> Batch {
        other - point
    }

    fn frame(&self, point: Batch) -> Tensor<3> {
        ops::standard_frame(&point)
    }

    fn squared_distance(&self, point: Batch, other: Batch) -> Batch {
        (self.0(point) - self.0(other)).square().sum_dim(0)
    }
}

fn fused_against_autodiff(manifold: Arc<dyn Manifold>) -> Option<f64> {
    let findings = Gradcheck::new().control_points([1, 3]).check(&[manifold], &Runtime::new()).unwrap();
    error_of(&findings, "fused vs autodiff")
}

#[test]
fn every_operation_that_is_recorded_has_burns_gradient() {
    let maps: [fn(Batch) -> Batch; 14] = [
        |x| (x.clone() * 9.0).sin() + (x.clone() * 7.0 + 2e5).cos() + (x * 0.1).tan(),
        |x| x.clone().sinh() + x.clone().cosh() * x.clone().tanh() - x.asinh(),
        |x| (x.clone().square() + 1.5).acosh() + (x.clone().tanh() * 0.9).atanh() + x.square().log1p(),
        |x| (x.clone().sin() * 0.9).asin() * (x.clone().cos() * 0.9).acos() + (x * 5.0).atan(),
        |x| (x.clone() * 3.0).sin().atan2((x * 2.0 + 1.0).cos()),
        |x| (x.clone().exp() + 1.0).log().sqrt().recip() / (x.square() + 2.0),
        |x| x.clone().exp().powf_scalar(1.75) + x.clone().powi_scalar(3) + x.clone().exp().powf(x.sin()),
        |x| {
            x.clone().abs() * x.clone().sign()
                + x.clone().clamp(-0.31, 0.43)
                + x.clone().clamp_min(0.1) * x.clamp_max(0.2)
        },
        |x| {
            x.clone() * (x.clone().floor() + (x.clone() + 0.1).ceil() + x.clone().round())
                + (x + 0.1).remainder_scalar(0.7)
        },
        |x| x.clone().mask_where(x.clone().greater_elem(0.2).bool_or(x.clone().lower_equal_elem(-0.5)), x.square()),
        |x| x.clone().mask_fill(x.clone().lower(x.clone().flip([0])).bool_not(), 0.3) * x.mean_dim(0),
        |x| ops::constant(vec![1.0, 2.0, 0.0, -1.0, 0.5, 3.0], [2, 3], &x).matmul(x.sin()).repeat_dim(0, 2),
        |x| x.clone().slice_assign(s![1..2], x.clone().exp().slice(s![2..3])) * x.max_dim(0),
        |x| x.clone().select(0, Tensor::<1, Int>::from_data([2, 0, 0], &x.device())).exp().cross(x.sin(), 0),
    ];
    for (number, map) in maps.into_iter().enumerate() {
        let error = fused_against_autodiff(Arc::new(Mapped(map)));
        assert!(error.is_some_and(|error| error < 1e-9), "map {number}: {error:?}");
    }
}

#[test]
fn a_sphere_from_outside_and_the_built_in_one_solve_alike() {
    let solve = |manifold: Arc<dyn Manifold>| {
        let fused = |workload: &Workload| workload.solve(&Runtime::new().engine(Engine::Fused));
        with_windows_on(&[(manifold, 0.1), (builtin("euclidean:1").unwrap(), 1.0)], 37, fused).unwrap().unknowns
    };
    assert_close(&solve(Arc::new(sphere::OutsideSphere)), &solve(builtin("sphere:2").unwrap()), 1e-6);
    for kind in ["simplex:5", "kendall2:6", "sphere:40", "spd:1", "spd:10"] {
        assert!(fused_against_autodiff(builtin(kind).unwrap()).unwrap() < 1e-9, "{kind}");
    }
}

/// R² of a straight line through three points on one.
fn fit_of_a_line(manifold: impl Manifold + 'static, engine: Engine) -> georidge::Result<f64> {
    let factor = Factor::custom(Arc::new(manifold), ["c0", "c1", "c2"]);
    let data = dataset(&[factor], &[], &[(0..3).map(|k| vec![k.into(), 1.0, 0.0]).collect()]);
    Ok(column(&Fit::new().control_points(2).run(&data, &Runtime::new().engine(engine))?, "r2")[0])
}

#[test]
fn what_cannot_be_recorded_stays_on_autodiff() {
    let peeking: fn(Batch) -> Batch = |x| if x.clone().max().into_scalar::<f64>() > 1e9 { x * 2.0 } else { x };
    for (map, reason) in [(peeking, "read numbers"), (|x| x.cumsum(0), "CumSum")] {
        assert_eq!(fused_against_autodiff(Arc::new(Mapped(map))), None);
        assert_close(&[fit_of_a_line(Mapped(map), Engine::Auto).unwrap()], &[1.0], 1e-9);
        let refusal = fit_of_a_line(Mapped(map), Engine::Fused).unwrap_err().to_string();
        assert_mentions(&refusal, &["mapped", reason, "--engine autodiff"]);
    }
}

#[test]
fn a_gradient_that_only_detaching_keeps_finite_is_left_to_autodiff() {
    let guarded: fn(Batch) -> Batch = |x| x.clone().detach().narrow(0, 2, 1).square().sqrt() + x;
    assert!(fit_of_a_line(Mapped(guarded), Engine::Fused).unwrap().is_nan());
    assert_close(&[fit_of_a_line(Mapped(guarded), Engine::Auto).unwrap()], &[1.0], 1e-9);
}

#[test]
fn a_row_of_several_stretches_is_fitted_as_by_autodiff() {
    for kind in ["earth", "euclidean", "spd", "simplex"] {
        let (factor, series) = wandering(kind, 2, 2500, 4);
        let calm = |rows: &Vec<Vec<f64>>| (0..rows.len()).map(|k| rows[k * 40 / rows.len()].clone()).collect();
        let data = dataset(&[factor], &[], &[calm(&series[0]), calm(&series[1][..2100].to_vec())]);
        let r_squared =
            |engine| column(&Fit::new().control_points(3).run(&data, &Runtime::new().engine(engine)).unwrap(), "r2");
        assert_close(&r_squared(Engine::Fused), &r_squared(Engine::Autodiff), 1e-9);
    }
}
