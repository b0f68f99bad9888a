//! The laws of a projection and a retraction, and points of a domain to check at.

use super::Laws;
use super::findings::{Findings, Recorder};
use super::probes::examples;
use crate::manifold::{Domain, Piece};
use crate::util::linalg::{add_scaled, difference, dot, norm, scaled};
use crate::util::random::Random;
use crate::{Error, Result};

const TOLERANCE: f64 = 1e-9;
/// For the retraction's derivative: steps for manifolds of any size, and the tolerance of central differences.
const DIFFERENCE_STEPS: [f64; 4] = [1e-4, 1e-6, 1e-9, 1e-12];
const DIFFERENCE_TOLERANCE: f64 = 1e-6;
/// A minimiser refuses only what is plainly wrong, since the functions may compute in 32 bits.
const PLAINLY_WRONG: f64 = 1e-2;

/// A domain's awkward points, one after another. A manifold of the user's own may have none.
pub(super) fn awkward_points(domain: &Domain, random: &mut Random) -> Result<Vec<f64>> {
    let mut of_pieces = Vec::new();
    for (piece, count) in domain.pieces() {
        let mut values = match &piece {
            Piece::Projected { manifold, .. } => manifold.awkward_points(),
            Piece::Flat(manifold) | Piece::Round { manifold, .. } | Piece::Framed(manifold) => {
                examples(manifold.as_ref())?
            }
        };
        if values.is_empty() {
            // Most retractions take any point to the manifold. The laws show whether this one has.
            values.push(piece.moved(&random.normals(piece.coordinates(), 1.0), &vec![0.0; piece.step_size()])?);
        }
        of_pieces.push((values, count));
    }
    let most = of_pieces.iter().map(|(values, _)| values.len()).max().unwrap_or(0);
    let joined = |k: usize| -> Vec<f64> {
        of_pieces.iter().flat_map(|(values, count)| values[k % values.len()].repeat(*count)).collect()
    };
    domain.read((0..most).map(joined), "awkward point")
}

/// A random step at each point, whose typical length in each factor is `length`, and never twice that.
pub(super) fn random_steps(domain: &Domain, points: &[f64], length: f64, random: &mut Random) -> Result<Vec<f64>> {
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

/// `count` points around `centre`.
pub(super) fn random_points(domain: &Domain, centre: &[f64], count: usize, random: &mut Random) -> Result<Vec<f64>> {
    let centres = centre.repeat(count);
    domain.moved(&centres, &random_steps(domain, &centres, 0.8, random)?)
}

/// Checks the laws at some points, which have these `places` as their names.
pub(super) fn examine(domain: &Domain, points: &[f64], places: &[String], random: &mut Random) -> Result<Findings> {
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
    pub(super) fn has_users_projection(&self) -> bool {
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

impl Laws {
    /// Checks the laws of a domain's projections and retractions, which [`Embedded`](crate::manifold::Embedded) lists.
    pub fn check_domain(&self, domain: &Domain) -> Result<Findings> {
        let mut random = Random::new(self.seed);
        let mut points = awkward_points(domain, &mut random)?;
        let mut places: Vec<String> =
            (1..=points.len() / domain.coordinates()).map(|k| format!("awkward point {k}")).collect();
        points.extend(random_points(domain, &points[..domain.coordinates()], self.points, &mut random)?);
        places.extend((1..=self.points).map(|k| format!("random point {k}")));
        examine(domain, &points, &places, &mut random)
    }
}
