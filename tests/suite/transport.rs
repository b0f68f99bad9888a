//! Parallel transport, the geodesic's slope in time, and whether a mean converged.

use crate::support::*;
use georidge::Runtime;
use georidge::check::{Gradcheck, Laws};
use georidge::curve::de_casteljau;
use georidge::manifold::{Batch, InvalidPoint, Manifold, Tensor, builtin, frechet_mean, ops};
use georidge::optimise::PerProblem;
use georidge::tensor::{DType, Device, TensorData};
use std::sync::Arc;

#[allow(deprecated)]
fn column_of(numbers: &[f64]) -> Batch {
    Tensor::from_data(TensorData::new(numbers.to_vec(), [numbers.len(), 1]), (&Device::ndarray(), DType::F64))
}

/// The sphere with only the required methods.
struct Unadorned(Arc<dyn Manifold>);
/// With a projection for its transport.
struct Projecting(Arc<dyn Manifold>);
/// With components of the wrong sign, so that no step towards a mean helps.
struct Misleading(Arc<dyn Manifold>);

macro_rules! required_methods {
    () => {
        fn name(&self) -> String {
            "plain".into()
        }

        fn dimension(&self) -> usize {
            2
        }

        fn coordinates(&self) -> usize {
            3
        }

        fn read(&self, values: &[f64], point: &mut [f64]) -> Result<(), InvalidPoint> {
            self.0.read(values, point)
        }

        fn exp(&self, point: Batch, tangent: Batch) -> Batch {
            self.0.exp(point, tangent)
        }

        fn log(&self, point: Batch, other: Batch) -> Batch {
            self.0.log(point, other)
        }

        fn frame(&self, point: Batch) -> Tensor<3> {
            self.0.frame(point)
        }
    };
}

impl Manifold for Unadorned {
    required_methods!();
}

impl Manifold for Projecting {
    required_methods!();

    fn transport(&self, _: Batch, other: Batch, tangent: Batch) -> Batch {
        tangent.clone() - other.clone() * ops::dot(other, tangent)
    }
}

impl Manifold for Misleading {
    required_methods!();

    fn components(&self, point: Batch, tangent: Batch) -> Batch {
        -self.0.components(point, tangent)
    }
}

#[test]
fn a_vector_carried_round_an_octant_turns_by_its_area() {
    let sphere = builtin("sphere:2").unwrap();
    for manifold in [sphere.clone(), Arc::new(Unadorned(sphere))] {
        let corners =
            [[1.0, 0.0, 0.0], [0.0, 1.0, 0.0], [0.0, 0.0, 1.0], [1.0, 0.0, 0.0]].map(|corner| column_of(&corner));
        let carry = |vector: Batch, side: &[Batch]| manifold.transport(side[0].clone(), side[1].clone(), vector);
        let back = corners.windows(2).fold(column_of(&[0.0, 5.0, 0.0]), carry);
        assert_close(&back.try_into_vec_as::<f64>().unwrap(), &[0.0, 0.0, 5.0], 1e-10);
    }
}

#[test]
fn the_laws_tell_a_projection_from_a_transport() {
    let check = |manifold: Arc<dyn Manifold>| Laws::new().check(manifold, &Runtime::new()).unwrap();
    assert!(check(Arc::new(Unadorned(builtin("sphere:2").unwrap()))).passed());
    let findings = check(Arc::new(Projecting(builtin("sphere:2").unwrap()))).to_string();
    assert_mentions(&findings, &["transport keeps lengths", "velocity", "transport is parallel"]);
}

#[test]
fn curves_are_differentiable_by_their_time_on_every_kind() {
    for kind in KINDS {
        let manifold = builtin(kind).unwrap();
        let (mut start, mut random) = (vec![0.0; manifold.coordinates()], Random::new(0));
        manifold.read(&manifold.awkward_points()[0], &mut start).unwrap();
        let steps = [random.normals(2 * manifold.dimension(), 0.15)];
        let along = PerProblem::new(&steps, |time: Batch, steps: Batch| {
            let count = time.dims()[1];
            let start: Batch = ops::constant(start.clone(), [start.len(), 1], &time).expand([start.len(), count]);
            let moved = |step: Batch| manifold.exp(start.clone(), manifold.tangent(start.clone(), step));
            let controls: Vec<Batch> = steps.chunk(2, 0).into_iter().map(moved).collect();
            manifold.squared_distance(de_casteljau(manifold.as_ref(), &controls, time * 0.3), start)
        });
        let findings =
            Gradcheck::new().objective(builtin("euclidean:1").unwrap(), &along.unwrap(), &Runtime::new()).unwrap();
        assert!(findings.passed(), "{kind}: {findings}");
    }
}

#[test]
fn a_mean_says_whether_it_converged() {
    let points = [vec![1.0, 0.0, 0.0], vec![0.0, 1.0, 0.0], vec![0.6, 0.0, 0.8]];
    let sphere = builtin("sphere:2").unwrap();
    assert!(frechet_mean(sphere.clone(), &points, None).unwrap().converged);
    assert!(frechet_mean(sphere.clone(), &points[2..], None).unwrap().converged);
    assert!(!frechet_mean(Arc::new(Misleading(sphere)), &points, None).unwrap().converged);
}
