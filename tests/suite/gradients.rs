//! The gradient checker, on F_λ and on a user's objective.

use crate::support::*;
use georidge::Runtime;
use georidge::check::{Findings, Gradcheck, Objective};
use georidge::manifold::{Batch, builtin, ops};
use georidge::optimise::PerProblem;

pub fn check(product: &str, checker: Gradcheck, runtime: &Runtime) -> Findings {
    let findings =
        checker.check(&product.split('+').map(|kind| builtin(kind).unwrap()).collect::<Vec<_>>(), runtime).unwrap();
    assert!(findings.passed(), "{findings}");
    findings
}

pub fn error_of(findings: &Findings, check: &str) -> Option<f64> {
    findings.iter().find(|finding| finding.check == check).map(|finding| finding.error)
}

#[test]
fn autodiff_fused_and_both_analytic_forms_agree_for_two_to_eight_control_points() {
    for product in [
        "sphere:1",
        "sphere:2",
        "sphere:4",
        "sphere:9",
        "euclidean:3",
        "earth+euclidean:1",
        "so3+hyperbolic:3+sphere:2",
    ] {
        let findings = check(product, Gradcheck::new().control_points(2..=8).points(2), &Runtime::new());
        for comparison in [
            "autodiff vs Proposition 1, first form",
            "autodiff vs Proposition 1, second form",
            "fused vs analytic",
            "adjoint by Gram matrices vs Jacobi fields",
        ] {
            assert!(error_of(&findings, comparison).unwrap() < 1e-9, "{product}: {comparison}");
        }
    }
}

#[test]
fn every_kind_passes_and_says_which_check_it_had() {
    for (seed, kind) in (1..).zip(KINDS) {
        let findings = check(kind, Gradcheck::new().seed(seed), &Runtime::new());
        assert!(error_of(&findings, "autodiff vs central differences").is_some());
        assert_eq!(error_of(&findings, "autodiff vs analytic").is_some(), kind != "kendall3");
        assert_eq!(
            error_of(&findings, "adjoint by embedding vs Gram matrices").is_some(),
            !["kendall3", "spd", "hyperbolic"].contains(&kind)
        );
    }
}

/// `f(p) = p·a` on the sphere, whose gradient is `a − (p·a) p`.
struct Height {
    scale: f64,
    projected: bool,
}

const UP: [f64; 3] = [0.3, 0.5, 0.8];

impl Objective for Height {
    fn value(&self, points: Batch) -> Batch {
        (georidge::manifold::ops::constant(UP.into(), [3, 1], &points) * points).sum_dim(0)
    }

    fn gradient(&self, point: &[f64]) -> Option<Vec<f64>> {
        let height: f64 = point.iter().zip(UP).map(|(p, a)| p * a).sum();
        Some(point.iter().zip(UP).map(|(p, a)| self.scale * (a - f64::from(self.projected) * height * p)).collect())
    }
}

pub fn failures(scale: f64, projected: bool, runtime: &Runtime) -> (Vec<String>, String) {
    let findings =
        Gradcheck::new().objective(builtin("sphere:2").unwrap(), &Height { scale, projected }, runtime).unwrap();
    (findings.failures().map(|finding| finding.check.clone()).collect(), findings.to_string())
}

#[test]
fn a_gradient_that_is_a_thousandth_off_fails() {
    assert!(failures(1.0, true, &Runtime::new()).0.is_empty());
    let (checks, message) = failures(1.001, true, &Runtime::new());
    assert_eq!(checks, ["autodiff vs analytic", "analytic vs central differences", "analytic Taylor slope"]);
    assert_mentions(&message, &["\"autodiff vs analytic\" is off by 1.00e-3 at ", " point "]);
}

#[test]
fn a_gradient_that_is_not_tangent_fails() {
    assert_eq!(failures(1.0, false, &Runtime::new()).0, ["analytic tangency"]);
}

/// `factor` times the gradient that burn gives for `function`, with the same values.
fn with_gradient_times(function: Batch, factor: Batch) -> Batch {
    let fixed = function.clone().without_autodiff();
    (function - fixed.clone()) * factor + fixed
}

fn check_problems(
    checker: Gradcheck,
    name: &str,
    data: &[Vec<f64>],
    function: impl Fn(Batch, Batch) -> Batch,
) -> Findings {
    checker.objective(builtin(name).unwrap(), &PerProblem::new(data, function).unwrap(), &Runtime::new()).unwrap()
}

#[test]
fn a_wrong_sign_in_any_one_of_a_hundred_problems_is_found() {
    for wrong in [0, 8, 57, 99] {
        let signs: Vec<Vec<f64>> = (0..100).map(|problem| vec![if problem == wrong { -1.0 } else { 1.0 }]).collect();
        let findings = check_problems(Gradcheck::new(), "sphere:2", &signs, |x, sign| {
            with_gradient_times(x.narrow(0, 1, 1), sign)
        });
        assert_mentions(&findings.to_string(), &["central differences", &format!("of problem {wrong},")]);
    }
}

#[test]
fn exact_gradients_pass_at_any_scale_and_an_error_of_1e_5_fails() {
    let steep: fn(Batch) -> Batch =
        |x| ops::dot(x.clone().square(), ops::constant(vec![1000.0, 2500.0, 9000.0], [3, 1], &x));
    let entropy: fn(Batch) -> Batch = |roots| ops::dot(roots.clone().square(), roots.square().log());
    let misses: fn(Batch) -> Batch =
        |x| (x.clone() - ops::constant(vec![5e6, 4e6, 3e6], [3, 1], &x)).square().sum_dim(0);
    let range: fn(Batch) -> Batch = |x| ops::norm(x.clone() - ops::constant(vec![5e6, 4e6, 3e6], [3, 1], &x));
    let ripple: fn(Batch) -> Batch = |x| (x * 1e4).sin().sum_dim(0);
    let nearby = Some(vec![vec![5e6 + 3.0, 4e6 - 7.0, 3e6 + 1.0]]);
    for (name, function, at) in [
        ("sphere:2", steep, None),
        ("euclidean:3", steep, None),
        ("simplex:4", entropy, None),
        ("euclidean:3", misses, None),
        ("euclidean:3", misses, nearby.clone()),
        ("euclidean:3", range, nearby),
        ("euclidean:3", ripple, None),
    ] {
        for seed in 0..5 {
            let checker = at.iter().fold(Gradcheck::new().seed(seed), |checker, at| checker.at(at.clone()));
            let check = |checker: &Gradcheck, factor: f64| {
                check_problems(checker.clone(), name, &[vec![factor]], |x, factor| {
                    with_gradient_times(function(x), factor)
                })
            };
            assert!(check(&checker, 1.0).passed(), "{}", check(&checker, 1.0));
            assert!(!check(&checker, 1.0 + 1e-5).passed(), "{name}: {}", check(&checker, 1.0 + 1e-5).table());
            assert!(check(&checker.tolerance(1e-3), 1.0 + 1e-4).passed());
        }
    }
}

#[test]
fn a_point_where_the_objective_is_undefined_is_reported_as_that() {
    let logarithm = |checker: Gradcheck, shift: f64| {
        check_problems(checker, "euclidean:1", &[vec![shift]], |x, shift| (x + shift).log())
    };
    let partly = logarithm(Gradcheck::new(), 0.0);
    assert!(partly.passed() && partly.iter().any(|finding| finding.check.contains("undefined")), "{}", partly.table());
    for nowhere in [logarithm(Gradcheck::new(), -50.0), logarithm(Gradcheck::new().at(vec![vec![-1.0]]), 0.0)] {
        assert_eq!(nowhere.failures().map(|finding| &*finding.check).collect::<Vec<_>>(), ["the objective is defined"]);
    }
    assert!(logarithm(Gradcheck::new().at(vec![vec![50.001]]), -50.0).passed());
}
