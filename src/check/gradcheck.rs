//! Compares every way that georidge has of computing the gradient of F_λ.

use super::probes::{Precision, Probes, Slopes, relative_errors, tangency, tangents};
use crate::data::findings::{Findings, Recorder};
use crate::manifold::tensors::backend::Backend;
use crate::manifold::{Manifold, Pair, Space};
use crate::reference::{self, Vector, adjoint};
use crate::solve::engines::fused;
use crate::solve::{Autodiff, CurveRows, Differentiate, Problem, Reference, SolverOptions, riemannian_gradient};
use crate::util::limits;
use crate::util::linalg::{Matrix, add_product, add_scaled, difference, norm, scaled, spectral};
use crate::util::names::{optional_setters, setters};
use crate::util::random::Random;
use crate::{Device, Engine, Result, Runtime};
use std::sync::Arc;

const SLOTS: usize = 3;

/// Checks gradients: autodiff, analytic, fused and central differences against each other,
/// tangency, and a Taylor test, at random and at awkward points.
///
/// ```
/// use georidge::check::Gradcheck;
/// use georidge::manifold::builtin;
///
/// let findings = Gradcheck::new().check(&[builtin("sphere:2")?, builtin("euclidean:1")?], &Default::default())?;
/// assert!(findings.passed(), "{findings}");
/// # Ok::<(), georidge::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Gradcheck {
    control_points: Vec<usize>,
    pub(super) points: usize,
    pub(super) seed: u64,
    pub(super) at: Option<Vec<Vec<f64>>>,
    pub(super) tolerance: Option<f64>,
    /// For an objective in angles, which has no gradient at a pole or where they wrap round.
    pub(crate) skips_awkward: bool,
}

impl Default for Gradcheck {
    fn default() -> Self {
        Self::new()
    }
}

/// Rows of F_λ with a point `v` to differentiate at.
struct Case<'a> {
    problem: Problem<'a>,
    v: Vec<f64>,
    places: Vec<String>,
    precision: Precision,
}

impl Gradcheck {
    /// Curves of 2 and 4 control points, at 4 random points and the awkward ones.
    pub fn new() -> Self {
        Self { control_points: vec![2, 4], points: 4, seed: 0, at: None, tolerance: None, skips_awkward: false }
    }

    /// Checks curves with each of these numbers of control points.
    #[must_use]
    pub fn control_points(self, counts: impl IntoIterator<Item = usize>) -> Self {
        Self { control_points: counts.into_iter().collect(), ..self }
    }

    setters! {
        /// The number of random points, besides the awkward ones.
        points: usize,
        /// The seed of the points and directions.
        seed: u64,
    }

    optional_setters! {
        /// Checks an objective at these column values instead. They go to its problems in turn.
        at: Vec<Vec<f64>>,
        /// The relative error that an objective's gradient may have, beyond what its values cannot resolve. By default
        /// 1e-6 against differences, or 1e-4 in 32 bits.
        tolerance: f64,
    }

    /// Checks the gradient of F_λ on the product of `factors`, on the runtime's device.
    ///
    /// The analytic and the fused gradient take part where they cover the space. It is an error if
    /// the runtime names an engine that does not.
    pub fn check(&self, factors: &[Arc<dyn Manifold>], runtime: &Runtime) -> Result<Findings> {
        let (space, mut random) = (Space::of(factors)?, Random::new(self.seed));
        limits::at_most("the number of points", self.points, 10_000)?;
        let probes = Probes::new(&space, self.points, &mut random)?;
        let (working, device) = (space.working(), Autodiff(runtime.backend()?));
        let weights: Vec<f64> = (0..working.parts.len()).map(|part| 1.0 + 0.5 * part as f64).collect();
        let reference = match Reference::new(&working) {
            Err(refusal) if runtime.engine == Engine::Reference => return Err(refusal),
            found => found.ok(),
        };
        let mut recorder = Recorder::new(factors.iter().map(|factor| factor.name()).collect::<Vec<_>>().join("+"));
        for &count in &self.control_points {
            limits::curve(count, space.dimension)?;
            runtime.choose(&working, count, &SolverOptions::default())?;
            runtime.proceed()?;
            let case = Case::new(&working, &weights, count, &probes, Precision::of(device.0.is_gpu()), &mut random);
            case.in_coordinates(&device, reference.as_ref(), runtime.device, &mut random, &mut recorder)?;
            case.on_the_manifold(&device, reference.as_ref(), &mut random, &mut recorder);
        }
        Ok(recorder.findings)
    }
}

impl<'a> Case<'a> {
    /// A row per probe, and three more in which points coincide or nearly do.
    fn new(
        space: &'a Space,
        weights: &'a [f64],
        count: usize,
        probes: &Probes,
        precision: Precision,
        random: &mut Random,
    ) -> Self {
        let special = [
            ("coincident control points", 0.0, 0.4),
            ("all points coincident", 0.0, 0.0),
            ("points 1e-6 apart", 1e-6, 1e-6),
        ];
        let rows = probes.places.iter().map(|place| (place.as_str(), 0.3, 0.4)).chain(special);
        let mut problem = Problem::new(space, weights, count, SLOTS);
        let (mut v, mut places) = (Vec::new(), Vec::new());
        for ((place, control_spread, spread), anchor) in rows.zip(probes.points.chunks_exact(space.size).cycle()) {
            problem.anchors.extend_from_slice(anchor);
            // Some rows have an empty slot, so padding is checked too.
            let times = [0.15 * random.uniform() * f64::from(places.len() % 2 == 1), 0.2 + 0.6 * random.uniform(), 1.0];
            let used = SLOTS - usize::from(places.len() % 3 == 2);
            problem.observe(&times[..used], &tangents(space, used, spread, random));
            problem.means.extend(tangents(space, count, 0.3, random));
            problem.system_of_row.push(0);
            v.extend(tangents(space, count, control_spread, random));
            places.push(format!("{place}, {count} control points"));
        }
        let size = problem.unknowns();
        let mixing = Matrix::from_vec(size, size, random.normals(size * size, 0.3 / (size as f64).sqrt()));
        let penalty = &mixing * mixing.transpose() + Matrix::identity(size, size) * 0.05;
        problem.systems.push(problem.new_system(problem.times(0), problem.observations(0), Some(&penalty)));
        Self { problem, v, places, precision }
    }

    fn compare(&self, check: &str, tolerance: f64, found: &[f64], expected: &[f64], recorder: &mut Recorder) {
        recorder.record(check, tolerance, relative_errors(found, expected, self.places.len()), &self.places);
    }

    /// F and its gradient by `v`, at rounds of offsets from `self.v`.
    fn evaluate(&self, engine: &dyn Differentiate, curves: &CurveRows, offsets: &[f64]) -> (Vec<f64>, Vec<f64>) {
        let size = self.problem.unknowns();
        let rows: Vec<usize> = (0..self.places.len()).cycle().take(offsets.len() / size).collect();
        let v: Vec<f64> = offsets.iter().zip(self.v.iter().cycle()).map(|(offset, v)| v + offset).collect();
        let (mut values, mut gradients) = engine.data_term(curves, &rows, &v);
        for (k, gradient) in gradients.chunks_exact_mut(size).enumerate() {
            values[k] += self.problem.prior_term(rows[k], &v[k * size..][..size], gradient);
        }
        (values, gradients)
    }

    /// The gradient that the solvers use: by the coordinates `v`.
    fn in_coordinates(
        &self,
        device: &Autodiff,
        reference: Option<&Reference>,
        processor: Device,
        random: &mut Random,
        recorder: &mut Recorder,
    ) -> Result<()> {
        let (curves, here) = (CurveRows::new(&self.problem, 0..self.places.len()), vec![0.0; self.v.len()]);
        let exact = |offsets: &[f64]| self.evaluate(&Autodiff(Backend::cpu()), &curves, offsets).0;
        let automatic = self.evaluate(device, &curves, &here).1;
        let slopes = Slopes::new("autodiff", &automatic, &self.places, random);
        slopes.against_differences(&exact, self.precision, recorder);
        slopes.taylor(&|offsets| self.evaluate(device, &curves, offsets).0, self.precision, recorder);
        let fused = fused::gradients(&self.problem, &self.v, processor)?;
        if let Some(fused) = &fused {
            self.compare("fused vs autodiff", self.precision.agreement, fused, &automatic, recorder);
        }
        let Some(reference) = reference else { return Ok(()) };

        let analytic = self.evaluate(reference, &curves, &here).1;
        self.compare("autodiff vs analytic", self.precision.agreement, &automatic, &analytic, recorder);
        Slopes::new("analytic", &analytic, &self.places, random).against_differences(
            &exact,
            Precision::DOUBLE,
            recorder,
        );
        if let Some(fused) = fused {
            self.compare("fused vs analytic", self.precision.agreement, &fused, &analytic, recorder);
        }
        Ok(())
    }

    /// The paper's gradient: at the control points, with a different μ for each.
    fn on_the_manifold(
        &self,
        device: &Autodiff,
        reference: Option<&Reference>,
        random: &mut Random,
        recorder: &mut Recorder,
    ) {
        let (problem, space, rows) = (&self.problem, self.problem.space, (0..self.places.len()).collect::<Vec<_>>());
        let mut curves = CurveRows::new(problem, 0..rows.len());
        let controls = space.points(&curves.with_bases(&rows, &self.v, space.dimension));
        // Where the control points coincide with the anchor, μ does too.
        let shifts: Vec<f64> = self
            .v
            .iter()
            .zip(tangents(space, self.v.len() / space.dimension, 0.3, random))
            .map(|(v, shift)| if *v == 0.0 { 0.0 } else { shift })
            .collect();
        curves.bases = space.points(&curves.with_bases(&rows, &shifts, space.dimension));
        let gradient = |engine: &dyn Differentiate, controls: &[f64]| {
            riemannian_gradient((problem, 0), &curves, &rows, controls, engine)
        };
        let automatic = gradient(device, &controls).1;
        let Some(reference) = reference else {
            let nearby = |offsets: &[f64]| {
                offsets
                    .chunks_exact(self.v.len())
                    .flat_map(|offsets| {
                        gradient(&Autodiff(Backend::cpu()), &space.points(&space.zipped(&controls, offsets))).0
                    })
                    .collect()
            };
            return Slopes::new("Riemannian autodiff", &automatic, &self.places, random).against_differences(
                &nearby,
                self.precision,
                recorder,
            );
        };

        let first_form = gradient(reference, &controls).1;
        self.compare(
            "autodiff vs Proposition 1, first form",
            self.precision.agreement,
            &automatic,
            &first_form,
            recorder,
        );
        let pairs = curves.with_bases(&rows, &controls, space.size);
        let mut second_form = reference
            .data_term(&CurveRows { bases: controls.clone(), ..curves.clone() }, &rows, &vec![0.0; self.v.len()])
            .1;
        add_scaled(&mut second_form, 1.0, &self.second_form(reference, &pairs));
        self.compare(
            "autodiff vs Proposition 1, second form",
            self.precision.agreement,
            &automatic,
            &second_form,
            recorder,
        );

        let by_jacobi = reference.log_adjoint(space, &pairs, &problem.means);
        let by_gram = reference.map_pairs(
            space,
            &pairs,
            |geometry, (mu, x), w| adjoint::by_gram_matrices(geometry, mu, x, w),
            &problem.means,
        );
        self.compare(
            "adjoint by Gram matrices vs Jacobi fields",
            Precision::DOUBLE.agreement,
            &by_gram,
            &by_jacobi,
            recorder,
        );
        if reference.0.iter().all(|geometry| geometry.is_embedded()) {
            let by_embedding = reference.map_pairs(
                space,
                &pairs,
                |geometry, (mu, x), w| adjoint::by_embedding(geometry, mu, x, w),
                &problem.means,
            );
            self.compare(
                "adjoint by embedding vs Gram matrices",
                Precision::DOUBLE.agreement,
                &by_embedding,
                &by_gram,
                recorder,
            );
        }

        for (row, own) in controls.chunks_exact(problem.control_points * space.size).enumerate() {
            for (index, part) in space.parts.iter().enumerate() {
                let points: Vec<Vector> = own
                    .chunks_exact(space.size)
                    .map(|point| Vector::from_column_slice(&point[part.point.clone()]))
                    .collect();
                let flat = |vectors: &[Vector]| vectors.iter().flatten().copied().collect::<Vec<f64>>();
                let errors = tangency(
                    part.manifold.as_ref(),
                    &flat(&points),
                    &flat(&reference.ambient_gradient(&curves, index, row, &points).1),
                )
                .0;
                recorder.record("analytic tangency", Precision::DOUBLE.agreement, errors, &self.places[row..=row]);
            }
        }
    }

    /// The Mahalanobis gradient as `−2 (d_x k)† Log_k μ / c²`, with `k = Exp_μ(c W Log_μ x)`.
    fn second_form(&self, reference: &Reference, pairs: &[Pair]) -> Vec<f64> {
        let (space, size) = (self.problem.space, self.problem.unknowns());
        let root = spectral(&Matrix::from_column_slice(size, size, &self.problem.systems[0].penalty), f64::sqrt);
        let times_root = |vectors: &[f64]| {
            let mut products = vec![0.0; vectors.len()];
            products
                .chunks_exact_mut(size)
                .zip(vectors.chunks_exact(size))
                .for_each(|(product, vector)| add_product(product, 1.0, root.as_slice(), vector));
            products
        };
        let images = times_root(&difference(&space.coordinates(pairs), &self.problem.means));
        let c = 0.5 / images.chunks_exact(size).map(norm).fold(0.5, f64::max);
        let at_mean: Vec<Pair> = pairs.iter().map(|pair| (pair.0, pair.0)).collect();
        let outer = reference.map_pairs(
            space,
            &at_mean,
            |geometry, (mu, _), image| reference::mahalanobis_second_form(geometry, mu, image),
            &scaled(&images, c),
        );
        scaled(&reference.log_adjoint(space, pairs, &scaled(&times_root(&outer), c)), c.powi(-2))
    }
}
