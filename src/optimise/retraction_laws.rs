//! Numerical tests of a user's tangent projection and retraction, which a minimiser runs before it relies on them.
//!
//! The projection `P` must be linear, idempotent and symmetric. The retraction must satisfy `R_x(0) = x` and
//! `d/dt R_x(t v) = v` at `t = 0`, and must stay on the manifold. A domain is a product of manifolds, and a step is a
//! tangent vector in the coordinates that the minimiser uses. Each law is recorded as a finding, which holds its worst
//! error, its tolerance, and the name of the point where that error occurred.

use crate::data::findings::{Findings, Recorder};
use crate::manifold::Domain;
use crate::util::linalg::{add_scaled, difference, dot, norm, scaled};
use crate::util::random::Random;
use crate::{Error, Result};

/// The tolerance of the laws that hold exactly.
const TOLERANCE: f64 = 1e-9;
/// The values of `t` for the retraction's central difference. The manifold's scale is unknown, so all are tried and the
/// smallest error is reported.
const DIFFERENCE_STEPS: [f64; 4] = [1e-4, 1e-6, 1e-9, 1e-12];
/// The tolerance of that central difference.
const DIFFERENCE_TOLERANCE: f64 = 1e-6;
/// A minimiser refuses only an error above this, because the user's functions may compute in f32.
const PLAINLY_WRONG: f64 = 1e-2;

/// A random tangent step at each point. Its length in each factor is uniform between 0.5 and 1.5 times `length`.
pub(crate) fn random_steps(domain: &Domain, points: &[f64], length: f64, random: &mut Random) -> Result<Vec<f64>> {
    let count = points.len() / domain.coordinates();
    // `nearest_steps` is the projection `P`.
    let mut steps = domain.nearest_steps(points, &random.normals(count * domain.step_size(), 1.0))?;
    // The number of entries that each factor has in a step. A piece is a factor, which may be repeated.
    let sizes: Vec<usize> = domain.pieces().flat_map(|(piece, copies)| vec![piece.step_size(); copies]).collect();
    let mut rest = steps.as_mut_slice();
    for &size in sizes.iter().cycle().take(count * sizes.len()) {
        let step = rest.split_off_mut(..size).expect("the sizes cover the steps");
        // The lower bound on the norm avoids a division by 0.
        let factor = length * (0.5 + random.uniform()) / norm(step).max(f64::MIN_POSITIVE);
        for entry in step {
            *entry *= factor;
        }
    }
    Ok(steps)
}

/// For each chunk of `size` numbers, the distance from `found` to `expected`. The distance is divided by the norm of
/// `expected` where that exceeds 1.
fn relative_distances(found: &[f64], expected: &[f64], size: usize) -> Vec<f64> {
    let errors = difference(found, expected);
    let pairs = errors.chunks_exact(size).zip(expected.chunks_exact(size));
    pairs.map(|(error, expected)| norm(error) / norm(expected).max(1.0)).collect()
}

/// Tests every law at each point. `places` names the points for the report.
pub(crate) fn check_retraction_laws(
    domain: &Domain,
    points: &[f64],
    places: &[String],
    random: &mut Random,
) -> Result<Findings> {
    let size = domain.coordinates();
    let step_size = domain.step_size();
    let mut recorder = Recorder::new(domain.name().into());

    // `domain.moved` is the retraction `R`, and `step_size` is the number of entries in one step.
    let zero_steps = vec![0.0; places.len() * step_size];
    let errors = relative_distances(&domain.moved(points, &zero_steps)?, points, size);
    recorder.record("a step of 0 leaves a point of the manifold in place", TOLERANCE, errors, places);

    // The coordinates of a step are scaled so that the metric is their dot product. So `P` must be symmetric in them.
    // The test vectors u and v are Gaussian, with a standard deviation that gives them lengths near 1.
    let deviation = (step_size as f64).sqrt().recip();
    let u = random.normals(zero_steps.len(), deviation);
    let v = random.normals(zero_steps.len(), deviation);
    let project = |vectors: &[f64]| domain.nearest_steps(points, vectors);
    let projected_u = project(&u)?;
    let projected_v = project(&v)?;
    let distances = |found: &[f64], expected: &[f64]| -> Vec<f64> {
        difference(found, expected).chunks_exact(step_size).map(norm).collect()
    };

    let errors = distances(&project(&projected_u)?, &projected_u);
    recorder.record("the projection is idempotent", TOLERANCE, errors, places);

    let errors = distances(&project(&difference(&u, &v))?, &difference(&projected_u, &projected_v));
    recorder.record("the projection is linear", TOLERANCE, errors, places);

    let asymmetry = |k: usize| {
        let row = k * step_size..(k + 1) * step_size;
        let pu_v = dot(&projected_u[row.clone()], &v[row.clone()]);
        let u_pv = dot(&u[row.clone()], &projected_v[row]);
        // The inner product of two random unit vectors is about 1 / √step_size, so this makes the error relative.
        (pu_v - u_pv) * (step_size as f64).sqrt()
    };
    recorder.record("the projection is symmetric", TOLERANCE, (0..places.len()).map(asymmetry), places);

    // `tangents` converts steps to ambient vectors, in which the velocity of the retraction is measured.
    let tangents = domain.tangents(points, &projected_u)?;
    let mut errors = vec![f64::INFINITY; places.len()];
    for step in DIFFERENCE_STEPS {
        let mut change = domain.moved(points, &scaled(&projected_u, step))?;
        add_scaled(&mut change, -1.0, &domain.moved(points, &scaled(&projected_u, -step))?);
        let velocities = scaled(&change, 0.5 / step);
        for (least, error) in errors.iter_mut().zip(relative_distances(&velocities, &tangents, size)) {
            *least = least.min(error);
        }
    }
    recorder.record("the retraction sets out along the projected vector", DIFFERENCE_TOLERANCE, errors, places);

    // A retraction normally maps any point onto the manifold. So a point is taken to be on the manifold if a step of 0
    // leaves it in place. The test uses the end of a fairly long step.
    let moved = domain.moved(points, &scaled(&projected_u, 0.5))?;
    let errors = relative_distances(&domain.moved(&moved, &zero_steps)?, &moved, size);
    recorder.record("the retraction stays on the manifold", TOLERANCE, errors, places);
    Ok(recorder.findings)
}

impl Domain {
    /// Whether any factor is defined by a projection and a retraction that the user supplied.
    pub(crate) fn has_users_projection(&self) -> bool {
        // Only such a factor has an unknown dimension.
        self.pieces().any(|(piece, _)| piece.dimension().is_none())
    }
}

/// Fails if a user's projection or retraction plainly breaks a law at one of these points. `what` is the word for such
/// a point in the error message, such as "start".
pub(crate) fn require_laws(domain: &Domain, points: &[f64], what: &str) -> Result<()> {
    if !domain.has_users_projection() {
        return Ok(());
    }
    let places: Vec<String> = (0..points.len() / domain.coordinates()).map(|row| format!("{what} {row}")).collect();
    let findings = check_retraction_laws(domain, points, &places, &mut Random::new(0))?;
    match findings.iter().find(|finding| finding.error > PLAINLY_WRONG) {
        Some(broken) => Err(Error::usage(format!(
            "{} breaks the law that {}: it is off by {:.1e} at {}",
            broken.manifold, broken.check, broken.error, broken.place
        ))),
        None => Ok(()),
    }
}
