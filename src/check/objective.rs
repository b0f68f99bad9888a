//! Checks the gradient of a user's own function on a manifold, by central differences and the Taylor remainder test.
//!
//! The function is sampled along a few random lines through each test point, at step sizes of every scale. The test
//! points are the user's, or else random ones and the manifold's "awkward" edge cases. An objective may be a batch of
//! problems, each with its own data. A domain is the product of manifolds on which the objective is defined. Each check
//! is recorded under its name, with a tolerance, its errors, and the names of their points ("places").

use super::Gradcheck;
use super::differences::{self, LineDifferences, StepValues};
use super::domain_laws::{awkward_points, random_points};
use super::probes::{Precision, relative_errors};
use super::slope_tests::TAYLOR_TOLERANCE;
use crate::data::findings::{Findings, Recorder};
use crate::manifold::{Batch, Domain, Manifold};
use crate::optimise::retraction_laws::{check_retraction_laws, random_steps};
use crate::optimise::{Expression, Function, Objective, epsilon_of};
use crate::util::limits;
use crate::util::linalg::{dot, norm, scaled};
use crate::util::random::Random;
use crate::{Error, Result, Runtime};
use std::sync::Arc;

/// The number of random lines through each test point.
const DIRECTIONS: usize = 5;
/// Roughly the most coordinates, over all points, that are passed to the function in one call.
const COORDINATES_AT_ONCE: usize = 1 << 18;
/// A random point at which the function is undefined is drawn again, for at most this many rounds.
const MOST_DRAWS: usize = 20;
/// Finite differences with a larger relative uncertainty than this cannot reveal a wrong gradient.
const LARGEST_UNCERTAINTY: f64 = 0.1;

/// A point at which one problem is checked.
#[derive(Clone)]
struct TestPoint {
    point: Vec<f64>,
    problem: usize,
    /// The point's name in the report.
    place: String,
}

/// The function along one line through a test point.
struct Line {
    /// A unit tangent vector.
    direction: Vec<f64>,
    differences: LineDifferences,
}

/// The function along all lines through a test point.
struct Neighbourhood<'a> {
    centre: &'a TestPoint,
    lines: Vec<Line>,
    /// Whether the values appear to be computed in f32.
    is_single: bool,
}

/// A function whose gradient is to be checked.
pub(crate) struct Subject<'a> {
    pub domain: &'a Domain,
    pub function: &'a dyn Function,
    /// The number of problems in the batch.
    pub problems: usize,
    /// The name under which the findings report the gradient that `function` computes, such as "autodiff".
    pub name: &'a str,
    /// Whether that gradient is computed in f32 (single precision). The function's values may still be in f64.
    pub is_single: bool,
    /// The objective behind `function`, which may supply an analytic gradient to check as well.
    pub objective: Option<&'a dyn Objective>,
}

impl Gradcheck {
    /// Checks an objective's automatic gradient, and its analytic gradient if it supplies one. Every problem is
    /// checked at one point or more.
    pub fn objective(
        &self,
        manifold: Arc<dyn Manifold>,
        objective: &dyn Objective,
        runtime: &Runtime,
    ) -> Result<Findings> {
        self.objective_on(&Domain::new(manifold)?, objective, runtime)
    }

    /// Like [`Self::objective`], on a domain. The laws of any projection and retraction of your own are checked too.
    pub fn objective_on(&self, domain: &Domain, objective: &dyn Objective, runtime: &Runtime) -> Result<Findings> {
        let backend = runtime.backend()?;
        let function = |points: Batch, rows: &[usize]| objective.value_of(points, rows);
        let subject = Subject {
            domain,
            problems: objective.problems().unwrap_or(1).max(1),
            name: "autodiff",
            is_single: backend.is_gpu(),
            function: &Expression { function, backend, is_objective: true },
            objective: Some(objective),
        };
        runtime.on_device(|| self.examine(&subject, runtime))
    }

    /// Chooses the test points and runs every check on `subject`.
    pub(crate) fn examine(&self, subject: &Subject, runtime: &Runtime) -> Result<Findings> {
        limits::at_most("the number of points", self.points, 10_000)?;
        limits::positive("the tolerance", self.tolerance)?;
        let domain = subject.domain;
        let mut random = Random::new(self.seed);
        let mut recorder = Recorder::new(domain.name().into());
        let test_points = match &self.at {
            Some(values) => subject.given_points(values, &mut recorder)?,
            None => subject.drawn_points(self, &mut random, &mut recorder)?,
        };
        // A wrong projection or retraction of the user's would spoil the other checks, so their laws are checked too.
        if domain.has_users_projection() && !test_points.is_empty() {
            let mut laws =
                check_retraction_laws(domain, &points_of(&test_points), &places_of(&test_points), &mut random)?;
            // `loosen` raises each law's tolerance to at least the user's.
            laws.loosen(self.tolerance.unwrap_or(0.0));
            recorder.findings.append(laws);
        }

        // For each problem, the least relative uncertainty of its finite differences. `min` replaces the initial NaN,
        // which remains only if nothing could be measured for the problem.
        let mut uncertainties = vec![f64::NAN; subject.problems];
        // Each line is sampled on both sides at every step size. A point of magnitude 1 has a typical number of those.
        let step_sizes = differences::steps(1.0).len();
        let coordinates_per_test_point = domain.coordinates() * DIRECTIONS * 2 * step_sizes;
        for test_points in test_points.chunks((COORDINATES_AT_ONCE / coordinates_per_test_point).max(1)) {
            runtime.proceed()?;
            let neighbourhoods = subject.neighbourhoods(test_points, &mut random)?;
            subject.check_gradients(test_points, &neighbourhoods, self.tolerance, &mut recorder)?;
            for neighbourhood in &neighbourhoods {
                let least = &mut uncertainties[neighbourhood.centre.problem];
                *least = least.min(neighbourhood.relative_uncertainty());
            }
        }
        if let Some(problem) = uncertainties.iter().position(|&uncertainty| uncertainty > LARGEST_UNCERTAINTY) {
            let place = format!("every point of problem {problem}; a larger slope or less rounding is needed");
            recorder.record("the values resolve the slope", LARGEST_UNCERTAINTY, [uncertainties[problem]], &[place]);
        }
        Ok(recorder.findings)
    }
}

/// The coordinates of the points, one after another.
fn points_of(test_points: &[TestPoint]) -> Vec<f64> {
    test_points.iter().flat_map(|test_point| &test_point.point).copied().collect()
}

fn problems_of(test_points: &[TestPoint]) -> Vec<usize> {
    test_points.iter().map(|test_point| test_point.problem).collect()
}

fn places_of(test_points: &[TestPoint]) -> Vec<String> {
    test_points.iter().map(|test_point| test_point.place.clone()).collect()
}

impl Subject<'_> {
    fn test_point(&self, point: &[f64], problem: usize, place: String) -> TestPoint {
        let place = if self.problems > 1 { format!("{place} of problem {problem}") } else { place };
        TestPoint { point: point.to_vec(), problem, place }
    }

    /// Splits the points into those where the function is finite and those where it is not.
    fn split_by_defined(&self, test_points: Vec<TestPoint>) -> Result<(Vec<TestPoint>, Vec<TestPoint>)> {
        let mut values = Vec::new();
        for test_points in test_points.chunks((COORDINATES_AT_ONCE / self.domain.coordinates()).max(1)) {
            values.extend(self.function.values(&points_of(test_points), &problems_of(test_points))?);
        }
        let mut defined = Vec::new();
        let mut undefined = Vec::new();
        for (k, test_point) in test_points.into_iter().enumerate() {
            if values.get(k).is_some_and(|value| value.is_finite()) {
                defined.push(test_point);
            } else {
                undefined.push(test_point);
            }
        }
        Ok((defined, undefined))
    }

    /// Pairs the user's points with the problems, and repeats the shorter list until every point and problem is used.
    fn given_points(&self, values: &[Vec<f64>], recorder: &mut Recorder) -> Result<Vec<TestPoint>> {
        if values.is_empty() {
            return Err(Error::usage("a check needs at least one point"));
        }
        let size = self.domain.coordinates();
        let points = self.domain.read(values, "given point")?;
        let test_point = |k: usize| {
            let given = k % values.len();
            self.test_point(&points[given * size..][..size], k % self.problems, format!("given point {given}"))
        };
        let (defined, undefined) =
            self.split_by_defined((0..values.len().max(self.problems)).map(test_point).collect())?;
        if let Some(first) = undefined.first() {
            // The error is the number of undefined points, and the tolerance for it is 0.
            recorder.record(
                "the objective is defined",
                0.0,
                [undefined.len() as f64],
                std::slice::from_ref(&first.place),
            );
        }
        Ok(defined)
    }

    /// The awkward points, and at least one random point for each problem. Points where the function is undefined are
    /// left out, and random ones are drawn again.
    fn drawn_points(
        &self,
        checker: &Gradcheck,
        random: &mut Random,
        recorder: &mut Recorder,
    ) -> Result<Vec<TestPoint>> {
        let size = self.domain.coordinates();
        let awkward = awkward_points(self.domain, random)?;
        let mut test_points = Vec::new();
        if !checker.skips_awkward {
            for (k, point) in awkward.chunks_exact(size).enumerate() {
                test_points.push(self.test_point(point, k % self.problems, format!("awkward point {}", k + 1)));
            }
        }
        let (mut defined, mut undefined) = self.split_by_defined(test_points)?;

        let mut pending_problems: Vec<usize> =
            (0..checker.points.max(self.problems)).map(|k| k % self.problems).collect();
        let mut drawn = 0;
        for _ in 0..MOST_DRAWS {
            let mut test_points = Vec::new();
            // Random points are drawn around the first awkward point, even if the awkward points are not checked.
            let centre = &awkward[..size];
            let points = random_points(self.domain, centre, pending_problems.len(), random)?;
            for (point, &problem) in points.chunks_exact(size).zip(&pending_problems) {
                drawn += 1;
                test_points.push(self.test_point(point, problem, format!("random point {drawn}")));
            }
            let (more_defined, more_undefined) = self.split_by_defined(test_points)?;
            pending_problems = more_undefined.iter().map(|test_point| test_point.problem).collect();
            defined.extend(more_defined);
            undefined.extend(more_undefined);
        }

        let mut is_checked = vec![false; self.problems];
        for test_point in &defined {
            is_checked[test_point.problem] = true;
        }
        let undefined_count = undefined.len() as f64;
        if let Some(problem) = is_checked.iter().position(|is_checked| !is_checked) {
            let place = format!("every point that was tried for problem {problem}; give points of your own");
            recorder.record("the objective is defined", 0.0, [undefined_count], &[place]);
        } else if let Some(first) = undefined.first() {
            // This finding only informs: its tolerance is the number of points tried, so it always passes.
            let tried = undefined_count + defined.len() as f64;
            let place = std::slice::from_ref(&first.place);
            recorder.record("points left out, where the objective is undefined", tried, [undefined_count], place);
        }
        Ok(defined)
    }

    /// Samples the function along random lines through each point.
    fn neighbourhoods<'a>(&self, test_points: &'a [TestPoint], random: &mut Random) -> Result<Vec<Neighbourhood<'a>>> {
        let domain = self.domain;
        let centres = points_of(test_points);
        let centre_values = self.function.values(&centres, &problems_of(test_points))?;
        // A point's magnitude is the largest scale of its coordinates, which is at least 1 in a curved factor. It sets
        // the range of the step sizes.
        let magnitude = |test_point: &TestPoint| domain.magnitudes(&test_point.point).into_iter().fold(0.0, f64::max);
        let magnitudes: Vec<f64> = test_points.iter().map(magnitude).collect();
        let all_steps: Vec<Vec<f64>> = magnitudes.iter().copied().map(differences::steps).collect();
        // `is_single` starts true, and is cleared by the first line whose values f32 cannot represent.
        let mut neighbourhoods: Vec<Neighbourhood> = test_points
            .iter()
            .map(|test_point| Neighbourhood { centre: test_point, lines: Vec::new(), is_single: true })
            .collect();
        for _ in 0..DIRECTIONS {
            let directions = random_steps(domain, &centres, 1.0, random)?;
            let unit = |direction: &[f64]| scaled(direction, norm(direction).max(f64::MIN_POSITIVE).recip());
            let directions: Vec<Vec<f64>> = directions.chunks_exact(domain.step_size()).map(unit).collect();

            let mut points = Vec::new();
            let mut moves = Vec::new();
            let mut rows = Vec::new();
            for ((test_point, direction), steps) in test_points.iter().zip(&directions).zip(&all_steps) {
                for length in steps.iter().flat_map(|&step| [step, -step]) {
                    points.extend_from_slice(&test_point.point);
                    moves.extend(scaled(direction, length));
                    rows.push(test_point.problem);
                }
            }
            // `moved` is the retraction, so a line is the curve `t ↦ R(t × direction)`.
            let all_values = self.function.values(&domain.moved(&points, &moves)?, &rows)?;

            let mut remaining = all_values.as_slice();
            for (k, (neighbourhood, direction)) in neighbourhoods.iter_mut().zip(directions).enumerate() {
                let values = remaining.split_off(..2 * all_steps[k].len()).expect("each step has two values");
                let sample = |(&step, pair): (&f64, &[f64])| StepValues { step, ahead: pair[0], behind: pair[1] };
                let samples = all_steps[k].iter().zip(values.chunks_exact(2)).map(sample).collect();
                let epsilon = epsilon_of(values);
                let differences = LineDifferences::new(centre_values[k], magnitudes[k], samples, epsilon);
                neighbourhood.is_single &= epsilon > f64::EPSILON;
                neighbourhood.lines.push(Line { direction, differences });
            }
        }
        Ok(neighbourhoods)
    }

    /// Checks the gradient that `self.function` computes, and the objective's analytic gradient if it has one.
    fn check_gradients(
        &self,
        test_points: &[TestPoint],
        neighbourhoods: &[Neighbourhood],
        tolerance: Option<f64>,
        recorder: &mut Recorder,
    ) -> Result<()> {
        let domain = self.domain;
        let points = points_of(test_points);
        let places = places_of(test_points);
        let evaluation = self.function.evaluate(&points, &problems_of(test_points))?;
        // `slopes` are the ambient partial derivatives, and `gradients` turns them into Riemannian gradients. A
        // `Precision` has one tolerance against finite `differences`, and one for the `agreement` of two exact methods.
        let automatic = domain.gradients(&points, &evaluation.slopes)?;
        for (neighbourhood, gradient) in neighbourhoods.iter().zip(automatic.chunks_exact(domain.step_size())) {
            let default = Precision::of(self.is_single || neighbourhood.is_single).differences;
            neighbourhood.check_gradient(self.name, gradient, tolerance.unwrap_or(default), recorder);
        }

        let analytic_gradient = |test_point: &TestPoint| self.objective?.gradient(&test_point.point);
        let Some(given) = test_points.iter().map(analytic_gradient).collect::<Option<Vec<Vec<f64>>>>() else {
            return Ok(());
        };
        if given.iter().any(|gradient| gradient.len() != domain.coordinates()) {
            return Err(Error::usage(format!("a gradient needs {} coordinates", domain.coordinates())));
        }
        let given = given.concat();
        // `steps` projects the given ambient vectors on the tangent spaces, and `tangents` converts the results back to
        // ambient coordinates. A gradient that is tangent survives this round trip.
        let analytic = domain.steps(&points, &given)?;
        let normal_remainders = relative_errors(&domain.tangents(&points, &analytic)?, &given, test_points.len());
        recorder.record(
            "analytic tangency",
            tolerance.unwrap_or(Precision::DOUBLE.agreement),
            normal_remainders,
            &places,
        );
        let agreement = tolerance.unwrap_or(Precision::of(self.is_single).agreement);
        recorder.record(
            "autodiff vs analytic",
            agreement,
            relative_errors(&analytic, &automatic, test_points.len()),
            &places,
        );
        for (neighbourhood, gradient) in neighbourhoods.iter().zip(analytic.chunks_exact(domain.step_size())) {
            neighbourhood.check_gradient(
                "analytic",
                gradient,
                tolerance.unwrap_or(Precision::DOUBLE.differences),
                recorder,
            );
        }
        Ok(())
    }
}

impl Neighbourhood<'_> {
    /// The lines along which the function is defined on both sides. At the edge of the region where it is defined,
    /// there may be none.
    fn usable_lines(&self) -> impl Iterator<Item = &Line> {
        self.lines.iter().filter(|line| !line.differences.slope.is_nan())
    }

    /// The largest absolute directional derivative, by finite differences.
    fn steepest(&self) -> f64 {
        self.usable_lines().map(|line| line.differences.slope.abs()).fold(0.0, f64::max)
    }

    /// The least uncertainty of a directional derivative, relative to the steepest one here or nearby. `nearby_slope`
    /// is how much a derivative changes over a short step, and gives a scale at a stationary point. It is 0 if every
    /// measured derivative is 0.
    fn relative_uncertainty(&self) -> f64 {
        let uncertainty = self.usable_lines().map(|line| line.differences.uncertainty).fold(f64::INFINITY, f64::min);
        let scale = self.usable_lines().map(|line| line.differences.nearby_slope).fold(self.steepest(), f64::max);
        if self.steepest() == 0.0 && uncertainty.is_finite() { 0.0 } else { uncertainty / scale }
    }

    /// Tests `gradient` against central differences and by the Taylor remainder. Errors are relative to the largest
    /// directional derivative, whether claimed by `gradient` or measured by the differences.
    fn check_gradient(&self, name: &str, gradient: &[f64], tolerance: f64, recorder: &mut Recorder) {
        if self.usable_lines().next().is_none() {
            return;
        }
        let place = std::slice::from_ref(&self.centre.place);
        let check = format!("{name} vs central differences");
        let is_finite = gradient.iter().all(|entry| entry.is_finite());
        if !is_finite {
            return recorder.record(&check, tolerance, [f64::INFINITY], place);
        }

        let claimed_slope = |line: &Line| dot(&line.direction, gradient);
        let largest_slope = self.usable_lines().map(|line| claimed_slope(line).abs()).fold(self.steepest(), f64::max);
        let scale = largest_slope.max(f64::MIN_POSITIVE);
        // `excess_error` counts only the part of a disagreement that exceeds the uncertainty of the differences.
        let errors = self.usable_lines().map(|line| line.differences.excess_error(claimed_slope(line)) / scale);
        recorder.record(&check, tolerance, errors, place);

        // A shortfall is how far the observed order of the Taylor remainder is below 2. The median is taken, so that
        // one unlucky line cannot fail the check.
        let shortfall = |line: &Line| line.differences.taylor_shortfall(claimed_slope(line), tolerance * scale);
        let mut shortfalls: Vec<f64> = self.usable_lines().map(shortfall).collect();
        shortfalls.sort_by(f64::total_cmp);
        let median = shortfalls[shortfalls.len() / 2];
        recorder.record(&format!("{name} Taylor slope"), TAYLOR_TOLERANCE, [median], place);
    }
}
