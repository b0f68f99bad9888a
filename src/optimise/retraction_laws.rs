//! The laws that a projection and a retraction must obey, which a minimiser checks before it relies on them.

use crate::data::findings::{Findings, Recorder};
use crate::manifold::Domain;
use crate::util::linalg::{add_scaled, difference, dot, norm, scaled};
use crate::util::random::Random;
use crate::{Error, Result};

const TOLERANCE: f64 = 1e-9;
/// For the retraction's derivative: steps for manifolds of any size, and the tolerance of central differences.
const DIFFERENCE_STEPS: [f64; 4] = [1e-4, 1e-6, 1e-9, 1e-12];
const DIFFERENCE_TOLERANCE: f64 = 1e-6;
/// A minimiser refuses only what is plainly wrong, since the functions may compute in 32 bits.
const PLAINLY_WRONG: f64 = 1e-2;

/// A random step at each point, whose typical length in each factor is `length`, and never twice that.
pub(crate) fn random_steps(domain: &Domain, points: &[f64], length: f64, random: &mut Random) -> Result<Vec<f64>> {
    let count = points.len() / domain.coordinates();
    let mut steps = domain.nearest_steps(points, &random.normals(count * domain.step_size(), 1.0))?;
    let sizes: Vec<usize> = domain.pieces().flat_map(|(piece, count)| vec![piece.step_size(); count]).collect();
    let mut rest = steps.as_mut_slice();
    for &size in sizes.iter().cycle().take(count * sizes.len()) {
        let step = rest.split_off_mut(..size).expect("the sizes cover the steps");
        let factor = length * (0.5 + random.uniform()) / norm(step).max(f64::MIN_POSITIVE);
        step.iter_mut().for_each(|entry| *entry *= factor);
    }
    Ok(steps)
}

/// Checks the laws at some points, which have these `places` as their names.
pub(crate) fn examine(domain: &Domain, points: &[f64], places: &[String], random: &mut Random) -> Result<Findings> {
    let size = domain.coordinates();
    let mut recorder = Recorder::new(domain.name().into());
    let misses = |found: &[f64], expected: &[f64], units: &[f64]| -> Vec<f64> {
        let misses = difference(found, expected);
        misses
            .chunks_exact(size)
            .zip(units.chunks_exact(size))
            .map(|(miss, unit)| norm(miss) / norm(unit).max(1.0))
            .collect()
    };
    let at_rest = vec![0.0; places.len() * domain.step_size()];
    let unmoved = domain.moved(points, &at_rest)?;
    recorder.record(
        "a step of 0 leaves a point of the manifold in place",
        TOLERANCE,
        misses(&unmoved, points, points),
        places,
    );

    // As a map of steps, the projection is orthogonal whatever the metric.
    let step_size = domain.step_size();
    let [u, v] = [(); 2].map(|()| random.normals(at_rest.len(), (step_size as f64).sqrt().recip()));
    let (of_u, of_v) = (domain.nearest_steps(points, &u)?, domain.nearest_steps(points, &v)?);
    let lengths = |found: &[f64], expected: &[f64]| -> Vec<f64> {
        difference(found, expected).chunks_exact(step_size).map(norm).collect()
    };
    recorder.record(
        "the projection is idempotent",
        TOLERANCE,
        lengths(&domain.nearest_steps(points, &of_u)?, &of_u),
        places,
    );
    let of_difference = domain.nearest_steps(points, &difference(&u, &v))?;
    recorder.record("the projection is linear", TOLERANCE, lengths(&of_difference, &difference(&of_u, &of_v)), places);
    let asymmetry = |k: usize| {
        let row = k * step_size..(k + 1) * step_size;
        // These products are of the order of 1 / √size.
        (dot(&of_u[row.clone()], &v[row.clone()]) - dot(&u[row.clone()], &of_v[row])) * (step_size as f64).sqrt()
    };
    recorder.record("the projection is symmetric", TOLERANCE, (0..places.len()).map(asymmetry), places);

    let tangents = domain.tangents(points, &of_u)?;
    let mut errors = vec![f64::INFINITY; places.len()];
    for step in DIFFERENCE_STEPS {
        let mut change = domain.moved(points, &scaled(&of_u, step))?;
        add_scaled(&mut change, -1.0, &domain.moved(points, &scaled(&of_u, -step))?);
        for (least, error) in errors.iter_mut().zip(misses(&scaled(&change, 0.5 / step), &tangents, &tangents)) {
            *least = least.min(error);
        }
    }
    recorder.record("the retraction sets out along the projected vector", DIFFERENCE_TOLERANCE, errors, places);

    let moved = domain.moved(points, &scaled(&of_u, 0.5))?;
    let errors = misses(&domain.moved(&moved, &at_rest)?, &moved, &moved);
    recorder.record("the retraction stays on the manifold", TOLERANCE, errors, places);
    Ok(recorder.findings)
}

impl Domain {
    pub(crate) fn has_users_projection(&self) -> bool {
        self.pieces().any(|(piece, _)| piece.dimension().is_none())
    }
}

/// Fails if a user's projection or retraction plainly breaks a law at one of these points.
pub(crate) fn require_laws(domain: &Domain, points: &[f64], what: &str) -> Result<()> {
    if !domain.has_users_projection() {
        return Ok(());
    }
    let places: Vec<String> = (0..points.len() / domain.coordinates()).map(|row| format!("{what} {row}")).collect();
    let findings = examine(domain, points, &places, &mut Random::new(0))?;
    match findings.iter().find(|finding| finding.error > PLAINLY_WRONG) {
        Some(broken) => Err(Error::usage(format!(
            "{} breaks the law that {}: it is off by {:.1e} at {}",
            broken.manifold, broken.check, broken.error, broken.place
        ))),
        None => Ok(()),
    }
}
