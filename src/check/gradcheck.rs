//! Compares every way that georidge has of computing the gradient of its ridge regression objective.
//!
//! The objective F_λ is the sum of squared distances from a Bézier curve to its observations, plus λ times a
//! Mahalanobis penalty on the control points. Its gradient comes from automatic differentiation, from analytic adjoint
//! Jacobi fields, and from the fused kernels, which run a whole solve in compiled code. These are compared with each
//! other, with central differences, and by the Taylor remainder test.
//!
//! "Proposition 1" is the gradient of the penalty in Nava-Yazdani's paper on ridge regression on Riemannian manifolds,
//! which gives it in two forms. Awkward points are the edge cases that a manifold lists for itself, such as poles. A
//! "probe" is a test point, random or awkward, and a "place" is its name in the report.

use super::probes::{Precision, Probes, relative_errors, tangency, tangents};
use super::slope_tests::SlopeTests;
use crate::data::findings::{Findings, Recorder};
use crate::manifold::tensors::backend::Backend;
use crate::manifold::{Manifold, Pair, Space};
use crate::reference::{self, Vector, adjoint};
use crate::solve::engines::fused;
use crate::solve::{Autodiff, CurveRows, Differentiate, Problem, Reference, SolverOptions, riemannian_gradient};
use crate::util::limits;
use crate::util::linalg::{Matrix, add_product, add_scaled, difference, norm, scaled, spectral};
use crate::util::macros::{optional_setters, setters};
use crate::util::random::Random;
use crate::{Device, Engine, Result, Runtime};
use std::sync::Arc;

/// The most observations of one test curve.
const MOST_OBSERVATIONS: usize = 3;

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
    /// The numbers of control points of the curves that are checked.
    control_points: Vec<usize>,
    /// The number of random test points.
    pub(super) points: usize,
    pub(super) seed: u64,
    /// The user's own test points, for checking an objective.
    pub(super) at: Option<Vec<Vec<f64>>>,
    pub(super) tolerance: Option<f64>,
    /// Leaves out the awkward points. An objective written in angles has no gradient at a pole or where an angle wraps.
    pub(crate) skips_awkward: bool,
}

impl Default for Gradcheck {
    fn default() -> Self {
        Self::new()
    }
}

/// A batch of random ridge problems (rows), each with the unknowns `v` at which it is differentiated.
struct TestProblem<'a> {
    problem: Problem<'a>,
    /// The normal coordinates of each row's control points, around the row's test point.
    v: Vec<f64>,
    /// The name of each row in the report.
    places: Vec<String>,
    /// The tolerances for the device's f64 or f32: `agreement` between two exact methods, and others for differences.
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
        /// Checks an objective at these points instead of random and awkward ones. Each is written as a point of the
        /// manifold is written in a data file. They are assigned to the objective's problems cyclically.
        at: Vec<Vec<f64>>,
        /// The relative error that an objective's gradient may have, in addition to the uncertainty of the finite
        /// differences. Against those differences the default is 1e-6, or 1e-4 in f32.
        tolerance: f64,
    }

    /// Checks the gradient of F_λ on the product of `factors`, on the runtime's device.
    ///
    /// The analytic and the fused gradient are checked only if they are implemented for this space. It is an error if
    /// the runtime names an engine that does not support the space.
    pub fn check(&self, factors: &[Arc<dyn Manifold>], runtime: &Runtime) -> Result<Findings> {
        let space = Space::of(factors)?;
        let mut random = Random::new(self.seed);
        limits::at_most("the number of points", self.points, 10_000)?;
        let probes = Probes::new(&space, self.points, &mut random)?;
        // Curves are fitted in an isometric copy of the space, whose factors are called parts.
        let working = space.working();
        let autodiff = Autodiff(runtime.backend()?);
        // The parts get different weights, so that a mix-up between them shows.
        let weights: Vec<f64> = (0..working.parts.len()).map(|part| 1.0 + 0.5 * part as f64).collect();
        // The reference engine has the analytic gradient. It refuses a space for which there is none.
        let reference = match Reference::new(&working) {
            Err(refusal) if runtime.engine == Engine::Reference => return Err(refusal),
            found => found.ok(),
        };

        let mut recorder = Recorder::new(factors.iter().map(|factor| factor.name()).collect::<Vec<_>>().join("+"));
        for &count in &self.control_points {
            // This fails if such a curve would be too large.
            limits::curve(count, space.dimension)?;
            // This fails if the runtime names an engine that cannot handle these curves.
            runtime.choose(&working, count, &SolverOptions::default())?;
            // This fails if the work has been cancelled.
            runtime.proceed()?;
            let test =
                TestProblem::new(&working, &weights, count, &probes, Precision::of(autodiff.0.is_gpu()), &mut random);
            test.check_coordinate_gradient(&autodiff, reference.as_ref(), runtime.device, &mut random, &mut recorder)?;
            test.check_riemannian_gradient(&autodiff, reference.as_ref(), &mut random, &mut recorder);
        }
        Ok(recorder.findings)
    }
}

impl<'a> TestProblem<'a> {
    /// One row for each test point, and three more in which points coincide or nearly do.
    fn new(
        space: &'a Space,
        weights: &'a [f64],
        count: usize,
        probes: &Probes,
        precision: Precision,
        random: &mut Random,
    ) -> Self {
        // A row's name, and the typical distances of its control points and of its observations from the test point.
        let special = [
            ("coincident control points", 0.0, 0.4),
            ("all points coincident", 0.0, 0.0),
            ("points 1e-6 apart", 1e-6, 1e-6),
        ];
        let (usual_control_distance, usual_observation_distance) = (0.3, 0.4);
        let rows = probes
            .places
            .iter()
            .map(|place| (place.as_str(), usual_control_distance, usual_observation_distance))
            .chain(special);
        let mut problem = Problem::new(space, weights, count, MOST_OBSERVATIONS);
        let mut v = Vec::new();
        let mut places = Vec::new();
        // The three special rows reuse test points from the start of the list.
        for ((place, control_distance, observation_distance), anchor) in
            rows.zip(probes.points.chunks_exact(space.size).cycle())
        {
            // The test point is the row's anchor: the centre of the normal coordinates of all its points.
            problem.anchors.extend_from_slice(anchor);
            // Every second row starts exactly at t = 0, where the curve is its first control point. Every third lacks
            // an observation, so that the padding of short rows is checked.
            let row = places.len();
            let first_time = 0.15 * random.uniform() * f64::from(row % 2 == 1);
            let times = [first_time, 0.2 + 0.6 * random.uniform(), 1.0];
            let used = if row % 3 == 2 { MOST_OBSERVATIONS - 1 } else { MOST_OBSERVATIONS };
            problem.observe(&times[..used], &tangents(space, used, observation_distance, random));
            // The prior's mean. The penalty matrix is in system 0, which is built after this loop.
            problem.means.extend(tangents(space, count, 0.3, random));
            problem.system_of_row.push(0);
            v.extend(tangents(space, count, control_distance, random));
            places.push(format!("{place}, {count} control points"));
        }

        // All rows share a random positive definite penalty.
        let size = problem.unknowns();
        let mixing = Matrix::from_vec(size, size, random.normals(size * size, 0.3 / (size as f64).sqrt()));
        let penalty = &mixing * mixing.transpose() + Matrix::identity(size, size) * 0.05;
        problem.systems.push(problem.new_system(problem.times(0), problem.observations(0), Some(&penalty)));
        Self { problem, v, places, precision }
    }

    fn compare(&self, check: &str, tolerance: f64, found: &[f64], expected: &[f64], recorder: &mut Recorder) {
        recorder.record(check, tolerance, relative_errors(found, expected, self.places.len()), &self.places);
    }

    /// F_λ and its gradient at `self.v` plus each offset. With `n` rows, offset `k` belongs to row `k % n`.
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

    /// Checks the gradient that L-BFGS uses, which is with respect to the normal coordinates `v` of the control points.
    fn check_coordinate_gradient(
        &self,
        autodiff: &Autodiff,
        reference: Option<&Reference>,
        device: Device,
        random: &mut Random,
        recorder: &mut Recorder,
    ) -> Result<()> {
        let curves = CurveRows::new(&self.problem, 0..self.places.len());
        let no_offset = vec![0.0; self.v.len()];
        // The values of F_λ on the CPU, because central differences need f64.
        let exact = |offsets: &[f64]| self.evaluate(&Autodiff(Backend::cpu()), &curves, offsets).0;

        let (_, automatic) = self.evaluate(autodiff, &curves, &no_offset);
        let tests = SlopeTests::new("autodiff", &automatic, &self.places, random);
        tests.against_differences(&exact, self.precision, recorder);
        tests.taylor(&|offsets| self.evaluate(autodiff, &curves, offsets).0, self.precision, recorder);

        // This is `None` if the fused kernels do not cover the space.
        let fused = fused::gradients(&self.problem, &self.v, device)?;
        if let Some(fused) = &fused {
            self.compare("fused vs autodiff", self.precision.agreement, fused, &automatic, recorder);
        }
        let Some(reference) = reference else { return Ok(()) };

        let (_, analytic) = self.evaluate(reference, &curves, &no_offset);
        self.compare("autodiff vs analytic", self.precision.agreement, &automatic, &analytic, recorder);
        SlopeTests::new("analytic", &analytic, &self.places, random).against_differences(
            &exact,
            Precision::DOUBLE,
            recorder,
        );
        if let Some(fused) = fused {
            self.compare("fused vs analytic", self.precision.agreement, &fused, &analytic, recorder);
        }
        Ok(())
    }

    /// Checks the Riemannian gradient at the control points, which steepest descent uses. Each control point gets a
    /// base point μ of its own, and the penalty is a function of `Log_μ` of the control point.
    fn check_riemannian_gradient(
        &self,
        autodiff: &Autodiff,
        reference: Option<&Reference>,
        random: &mut Random,
        recorder: &mut Recorder,
    ) {
        let problem = &self.problem;
        let space = problem.space;
        let rows: Vec<usize> = (0..self.places.len()).collect();
        let mut curves = CurveRows::new(problem, 0..rows.len());
        let controls = space.points(&curves.with_bases(&rows, &self.v, space.dimension));

        // Each μ is a random shift of the test point, except in the rows whose control points are that point itself.
        let mut shifts = tangents(space, self.v.len() / space.dimension, 0.3, random);
        for (shift, &v) in shifts.iter_mut().zip(&self.v) {
            if v == 0.0 {
                *shift = 0.0;
            }
        }
        // `with_bases` pairs each old base point with its shift, and `points` applies the exponential map.
        curves.bases = space.points(&curves.with_bases(&rows, &shifts, space.dimension));

        let evaluate = |engine: &dyn Differentiate, controls: &[f64]| {
            let first_row = 0;
            riemannian_gradient(problem, first_row, &curves, &rows, controls, engine)
        };
        let (_, automatic) = evaluate(autodiff, &controls);
        let Some(reference) = reference else {
            // Without an analytic gradient, only central differences can confirm the automatic one.
            let values_at = |offsets: &[f64]| {
                let moved = space.points(&space.zipped(&controls, offsets));
                evaluate(&Autodiff(Backend::cpu()), &moved).0
            };
            let nearby = |offsets: &[f64]| offsets.chunks_exact(self.v.len()).flat_map(values_at).collect();
            let tests = SlopeTests::new("Riemannian autodiff", &automatic, &self.places, random);
            return tests.against_differences(&nearby, self.precision, recorder);
        };

        let tolerance = self.precision.agreement;
        let (_, first_form) = evaluate(reference, &controls);
        self.compare("autodiff vs Proposition 1, first form", tolerance, &automatic, &first_form, recorder);

        let pairs = curves.with_bases(&rows, &controls, space.size);
        // In normal coordinates centred at the control points, the gradient at 0 is the Riemannian gradient.
        let centred = CurveRows { bases: controls.clone(), ..curves.clone() };
        let (_, mut second_form) = reference.data_term(&centred, &rows, &vec![0.0; self.v.len()]);
        add_scaled(&mut second_form, 1.0, &self.second_form(reference, &pairs));
        self.compare("autodiff vs Proposition 1, second form", tolerance, &automatic, &second_form, recorder);

        self.check_log_adjoints(reference, &pairs, recorder);
        self.check_tangency(reference, &curves, &controls, recorder);
    }

    /// Compares three ways to compute the adjoint of the logarithm's differential, for each pair `(μ, x)`.
    fn check_log_adjoints(&self, reference: &Reference, pairs: &[Pair], recorder: &mut Recorder) {
        let space = self.problem.space;
        let tolerance = Precision::DOUBLE.agreement;
        // Any tangent vectors will do, and these are random.
        let vectors = &self.problem.means;

        let by_jacobi = reference.log_adjoint(space, pairs, vectors);
        let by_gram = reference.map_pairs(space, pairs, adjoint::by_gram_matrices, vectors);
        self.compare("adjoint by Gram matrices vs Jacobi fields", tolerance, &by_gram, &by_jacobi, recorder);
        // The third way needs a metric that is a multiple of the ambient dot product.
        if reference.0.iter().all(|geometry| geometry.is_embedded()) {
            let by_embedding = reference.map_pairs(space, pairs, adjoint::by_embedding, vectors);
            self.compare("adjoint by embedding vs Gram matrices", tolerance, &by_embedding, &by_gram, recorder);
        }
    }

    /// Checks that the analytic gradient, in ambient coordinates, is tangent at each control point.
    fn check_tangency(&self, reference: &Reference, curves: &CurveRows, controls: &[f64], recorder: &mut Recorder) {
        let space = self.problem.space;
        let flatten = |vectors: &[Vector]| vectors.iter().flatten().copied().collect::<Vec<f64>>();
        for (row, row_controls) in controls.chunks_exact(self.problem.control_points * space.size).enumerate() {
            for (index, part) in space.parts.iter().enumerate() {
                let of_part = |point: &[f64]| Vector::from_column_slice(&point[part.point.clone()]);
                let points: Vec<Vector> = row_controls.chunks_exact(space.size).map(of_part).collect();
                let (_, gradients) = reference.ambient_gradient(curves, index, row, &points);
                let (errors, _) = tangency(part.manifold.as_ref(), &flatten(&points), &flatten(&gradients));
                recorder.record("analytic tangency", Precision::DOUBLE.agreement, errors, &self.places[row..=row]);
            }
        }
    }

    /// The penalty's gradient as `−2 (d_x k)† Log_k μ / c²`, where `k = Exp_μ(c W Log_μ x)` and `†` is the adjoint.
    /// Each pair holds a base point μ and a control point `x`. Here `Log_μ x` stands for that logarithm minus the row's
    /// entries of `problem.means`.
    ///
    /// `W` is the symmetric square root of the penalty matrix. The factor `c` keeps `k` within the injectivity radius.
    fn second_form(&self, reference: &Reference, pairs: &[Pair]) -> Vec<f64> {
        let space = self.problem.space;
        let size = self.problem.unknowns();
        let root = spectral(&Matrix::from_column_slice(size, size, &self.problem.systems[0].penalty), f64::sqrt);
        let times_root = |vectors: &[f64]| {
            let mut products = vec![0.0; vectors.len()];
            for (product, vector) in products.chunks_exact_mut(size).zip(vectors.chunks_exact(size)) {
                add_product(product, 1.0, root.as_slice(), vector);
            }
            products
        };
        let whitened = times_root(&difference(&space.coordinates(pairs), &self.problem.means));
        // This is the largest c ≤ 1 that keeps every `c W Log_μ x` within the length 0.5.
        let c = 0.5 / whitened.chunks_exact(size).map(norm).fold(0.5, f64::max);

        // The chain rule, from the outside in: through Exp_μ, through c W, and through Log_μ.
        let at_mean: Vec<Pair> = pairs.iter().map(|&(mu, _)| (mu, mu)).collect();
        let through_exp = reference.map_pairs(
            space,
            &at_mean,
            |geometry, mu, _, vector| reference::mahalanobis_second_form(geometry, mu, vector),
            &scaled(&whitened, c),
        );
        let through_root = scaled(&times_root(&through_exp), c);
        let through_log = reference.log_adjoint(space, pairs, &through_root);
        scaled(&through_log, c.powi(-2))
    }
}
