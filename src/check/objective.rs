//! Checks the gradient of a user's own function on a manifold.

use super::Gradcheck;
use super::domain_laws::{awkward_points, random_points};
use super::ladder::{self, Ladder, Rung};
use super::probes::{Precision, relative_errors};
use crate::data::findings::{Findings, Recorder};
use crate::manifold::{Batch, Domain, Manifold};
use crate::optimise::retraction_laws::{examine, random_steps};
use crate::optimise::{Expression, Function, Objective, epsilon_of};
use crate::util::limits;
use crate::util::linalg::{are_within, dot, norm, scaled};
use crate::util::random::Random;
use crate::{Error, Result, Runtime};
use std::sync::Arc;

const DIRECTIONS: usize = 5;
/// Coordinates in one call of the function.
const NUMBERS_AT_ONCE: usize = 1 << 18;
/// A problem that is undefined at its random points gets new ones, this often.
const MOST_DRAWS: usize = 20;
const TAYLOR_TOLERANCE: f64 = 0.25;
/// Differences that are uncertain by this share of the slope can show no error.
const USELESS: f64 = 0.1;

/// A point at which one problem is checked.
#[derive(Clone)]
struct Site {
    point: Vec<f64>,
    problem: usize,
    place: String,
}

/// A site at which the function is defined, with its values along some lines.
struct Survey<'a> {
    site: &'a Site,
    /// Each a unit step, with the function along it.
    lines: Vec<(Vec<f64>, Ladder)>,
    is_single: bool,
}

/// What is checked.
pub(crate) struct Subject<'a> {
    pub domain: &'a Domain,
    pub function: &'a dyn Function,
    pub problems: usize,
    /// What the function's own gradient is called in the findings.
    pub name: &'a str,
    /// Whether that gradient is computed in f32, though the values may not be.
    pub is_single: bool,
    /// It may also have a gradient that was derived by hand.
    pub objective: Option<&'a dyn Objective>,
}

impl Gradcheck {
    /// Checks an objective's automatic gradient, and its own if it has one. Every problem is checked at one point or more.
    pub fn objective(
        &self,
        manifold: Arc<dyn Manifold>,
        objective: &dyn Objective,
        runtime: &Runtime,
    ) -> Result<Findings> {
        self.objective_on(&Domain::new(manifold)?, objective, runtime)
    }

    /// The same on a domain. The laws of any projection and retraction of your own are checked too.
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

    pub(crate) fn examine(&self, subject: &Subject, runtime: &Runtime) -> Result<Findings> {
        limits::at_most("the number of points", self.points, 10_000)?;
        limits::positive("the tolerance", self.tolerance)?;
        let domain = subject.domain;
        let mut random = Random::new(self.seed);
        let mut recorder = Recorder::new(domain.name().into());
        let sites = match &self.at {
            Some(values) => subject.given_sites(values, &mut recorder)?,
            None => subject.drawn_sites(self, &mut random, &mut recorder)?,
        };
        if domain.has_users_projection() && !sites.is_empty() {
            let (points, _, places) = unzipped(&sites);
            let mut laws = examine(domain, &points, &places, &mut random)?;
            laws.loosen(self.tolerance.unwrap_or(0.0));
            recorder.findings.append(laws);
        }

        // Per problem, the least uncertainty of its slopes, as a share of them.
        let mut resolutions = vec![f64::NAN; subject.problems];
        let numbers_per_site = domain.coordinates() * DIRECTIONS * 2 * ladder::steps(1.0).len();
        for sites in sites.chunks((NUMBERS_AT_ONCE / numbers_per_site).max(1)) {
            runtime.proceed()?;
            let surveys = subject.surveys(sites, &mut random)?;
            subject.judge(sites, &surveys, self.tolerance, &mut recorder)?;
            for survey in &surveys {
                resolutions[survey.site.problem] = resolutions[survey.site.problem].min(survey.resolution());
            }
        }
        if let Some(problem) = resolutions.iter().position(|&resolution| resolution > USELESS) {
            let place = format!("every point of problem {problem}; a larger slope or less rounding is needed");
            recorder.record("the values resolve the slope", USELESS, [resolutions[problem]], &[place]);
        }
        Ok(recorder.findings)
    }
}

/// The points one after another, their problems, and their places.
fn unzipped(sites: &[Site]) -> (Vec<f64>, Vec<usize>, Vec<String>) {
    let points = sites.iter().flat_map(|site| &site.point).copied().collect();
    (points, sites.iter().map(|site| site.problem).collect(), sites.iter().map(|site| site.place.clone()).collect())
}

impl Subject<'_> {
    fn site(&self, point: &[f64], problem: usize, place: String) -> Site {
        let place = if self.problems > 1 { format!("{place} of problem {problem}") } else { place };
        Site { point: point.to_vec(), problem, place }
    }

    /// The sites at which the function is defined, and the others.
    fn by_definedness(&self, sites: Vec<Site>) -> Result<(Vec<Site>, Vec<Site>)> {
        let mut values = Vec::new();
        for sites in sites.chunks((NUMBERS_AT_ONCE / self.domain.coordinates()).max(1)) {
            let (points, problems, _) = unzipped(sites);
            values.extend(self.function.values(&points, &problems)?);
        }
        let mut values = values.into_iter();
        Ok(sites.into_iter().partition(|_| values.next().is_some_and(f64::is_finite)))
    }

    /// The user's points go to the problems in turn, until both have been used.
    fn given_sites(&self, values: &[Vec<f64>], recorder: &mut Recorder) -> Result<Vec<Site>> {
        if values.is_empty() {
            return Err(Error::usage("a check needs at least one point"));
        }
        let (size, points) = (self.domain.coordinates(), self.domain.read(values, "given point")?);
        let site = |k: usize| {
            let given = k % values.len();
            self.site(&points[given * size..][..size], k % self.problems, format!("given point {given}"))
        };
        let (defined, undefined) = self.by_definedness((0..values.len().max(self.problems)).map(site).collect())?;
        if let Some(first) = undefined.first() {
            recorder.record(
                "the objective is defined",
                0.0,
                [undefined.len() as f64],
                std::slice::from_ref(&first.place),
            );
        }
        Ok(defined)
    }

    /// The awkward points, and a random one or more for each problem. An objective need not be defined at all of them.
    fn drawn_sites(&self, checker: &Gradcheck, random: &mut Random, recorder: &mut Recorder) -> Result<Vec<Site>> {
        let size = self.domain.coordinates();
        let awkward = awkward_points(self.domain, random)?;
        let mut sites = Vec::new();
        if !checker.skips_awkward {
            for (k, point) in awkward.chunks_exact(size).enumerate() {
                sites.push(self.site(point, k % self.problems, format!("awkward point {}", k + 1)));
            }
        }
        let (mut defined, mut undefined) = self.by_definedness(sites)?;

        let mut wanting: Vec<usize> = (0..checker.points.max(self.problems)).map(|k| k % self.problems).collect();
        let mut drawn = 0;
        for _ in 0..MOST_DRAWS {
            let mut sites = Vec::new();
            for (point, &problem) in
                random_points(self.domain, &awkward[..size], wanting.len(), random)?.chunks_exact(size).zip(&wanting)
            {
                drawn += 1;
                sites.push(self.site(point, problem, format!("random point {drawn}")));
            }
            let (more_defined, more_undefined) = self.by_definedness(sites)?;
            wanting = more_undefined.iter().map(|site| site.problem).collect();
            defined.extend(more_defined);
            undefined.extend(more_undefined);
        }

        let mut is_checked = vec![false; self.problems];
        defined.iter().for_each(|site| is_checked[site.problem] = true);
        let count = undefined.len() as f64;
        if let Some(problem) = is_checked.iter().position(|is_checked| !is_checked) {
            let place = format!("every point that was tried for problem {problem}; give points of your own");
            recorder.record("the objective is defined", 0.0, [count], &[place]);
        } else if let Some(first) = undefined.first() {
            let (tried, place) = (count + defined.len() as f64, std::slice::from_ref(&first.place));
            recorder.record("points left out, where the objective is undefined", tried, [count], place);
        }
        Ok(defined)
    }

    fn surveys<'a>(&self, sites: &'a [Site], random: &mut Random) -> Result<Vec<Survey<'a>>> {
        let (domain, (centres, problems, _)) = (self.domain, unzipped(sites));
        let centre_values = self.function.values(&centres, &problems)?;
        let magnitude = |site: &Site| domain.magnitudes(&site.point).into_iter().fold(0.0, f64::max);
        let magnitudes: Vec<f64> = sites.iter().map(magnitude).collect();
        let all_steps: Vec<Vec<f64>> = magnitudes.iter().copied().map(ladder::steps).collect();
        let mut surveys: Vec<Survey> =
            sites.iter().map(|site| Survey { site, lines: Vec::new(), is_single: true }).collect();
        for _ in 0..DIRECTIONS {
            let directions = random_steps(domain, &centres, 1.0, random)?;
            let unit = |direction: &[f64]| scaled(direction, norm(direction).max(f64::MIN_POSITIVE).recip());
            let directions: Vec<Vec<f64>> = directions.chunks_exact(domain.step_size()).map(unit).collect();
            let (mut points, mut moves, mut rows) = (Vec::new(), Vec::new(), Vec::new());
            for ((site, direction), steps) in sites.iter().zip(&directions).zip(&all_steps) {
                for length in steps.iter().flat_map(|&step| [step, -step]) {
                    points.extend_from_slice(&site.point);
                    moves.extend(scaled(direction, length));
                    rows.push(site.problem);
                }
            }
            let mut values = &self.function.values(&domain.moved(&points, &moves)?, &rows)?[..];
            for (k, (survey, direction)) in surveys.iter_mut().zip(directions).enumerate() {
                let values = values.split_off(..2 * all_steps[k].len()).expect("each step has two values");
                let rung = |(&step, pair): (&f64, &[f64])| Rung { step, ahead: pair[0], behind: pair[1] };
                let rungs = all_steps[k].iter().zip(values.chunks_exact(2)).map(rung).collect();
                survey.is_single &= epsilon_of(values) > f64::EPSILON;
                survey.lines.push((direction, Ladder::new(centre_values[k], magnitudes[k], rungs, epsilon_of(values))));
            }
        }
        Ok(surveys)
    }

    fn judge(&self, sites: &[Site], surveys: &[Survey], tolerance: Option<f64>, recorder: &mut Recorder) -> Result<()> {
        let (domain, (points, problems, places)) = (self.domain, unzipped(sites));
        let automatic = domain.gradients(&points, &self.function.evaluate(&points, &problems)?.slopes)?;
        for (survey, gradient) in surveys.iter().zip(automatic.chunks_exact(domain.step_size())) {
            let default = Precision::of(self.is_single || survey.is_single).differences;
            survey.judge(self.name, gradient, tolerance.unwrap_or(default), recorder);
        }

        let by_hand = |site: &Site| self.objective?.gradient(&site.point);
        let Some(given) = sites.iter().map(by_hand).collect::<Option<Vec<Vec<f64>>>>() else { return Ok(()) };
        if given.iter().any(|gradient| gradient.len() != domain.coordinates()) {
            return Err(Error::usage(format!("a gradient needs {} coordinates", domain.coordinates())));
        }
        let given = given.concat();
        let analytic = domain.steps(&points, &given)?;
        let normal_shares = relative_errors(&domain.tangents(&points, &analytic)?, &given, sites.len());
        recorder.record("analytic tangency", tolerance.unwrap_or(Precision::DOUBLE.agreement), normal_shares, &places);
        let agreement = tolerance.unwrap_or(Precision::of(self.is_single).agreement);
        recorder.record(
            "autodiff vs analytic",
            agreement,
            relative_errors(&analytic, &automatic, sites.len()),
            &places,
        );
        for (survey, gradient) in surveys.iter().zip(analytic.chunks_exact(domain.step_size())) {
            survey.judge("analytic", gradient, tolerance.unwrap_or(Precision::DOUBLE.differences), recorder);
        }
        Ok(())
    }
}

impl Survey<'_> {
    /// The lines along which the function is defined on both sides. At the edge of its domain there may be none.
    fn usable_lines(&self) -> impl Iterator<Item = &(Vec<f64>, Ladder)> {
        self.lines.iter().filter(|(_, ladder)| !ladder.slope.is_nan())
    }

    fn steepest(&self) -> f64 {
        self.usable_lines().map(|(_, ladder)| ladder.slope.abs()).fold(0.0, f64::max)
    }

    /// The least uncertainty over the steepest slope here or nearby; 0 if the function is level.
    fn resolution(&self) -> f64 {
        let uncertainty = self.usable_lines().map(|(_, ladder)| ladder.uncertainty).fold(f64::INFINITY, f64::min);
        let scale = self.usable_lines().map(|(_, ladder)| ladder.nearby_slope).fold(self.steepest(), f64::max);
        if self.steepest() == 0.0 && uncertainty.is_finite() { 0.0 } else { uncertainty / scale }
    }

    /// Errors are relative to the steepest slope along the lines, as claimed or as found.
    fn judge(&self, name: &str, gradient: &[f64], tolerance: f64, recorder: &mut Recorder) {
        if self.usable_lines().next().is_none() {
            return;
        }
        let place = std::slice::from_ref(&self.site.place);
        let check = format!("{name} vs central differences");
        if !are_within(gradient, f64::MAX) {
            return recorder.record(&check, tolerance, [f64::INFINITY], place);
        }
        let claims: Vec<(f64, &Ladder)> =
            self.usable_lines().map(|(direction, ladder)| (dot(direction, gradient), ladder)).collect();
        let scale = claims.iter().map(|(claim, _)| claim.abs()).fold(self.steepest(), f64::max).max(f64::MIN_POSITIVE);
        recorder.record(&check, tolerance, claims.iter().map(|(claim, ladder)| ladder.miss(*claim) / scale), place);

        let mut shortfalls: Vec<f64> =
            claims.iter().map(|(claim, ladder)| ladder.taylor_shortfall(*claim, tolerance * scale)).collect();
        shortfalls.sort_by(f64::total_cmp);
        recorder.record(&format!("{name} Taylor slope"), TAYLOR_TOLERANCE, [shortfalls[shortfalls.len() / 2]], place);
    }
}
