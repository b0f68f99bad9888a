//! Chooses test points on a domain, and checks the laws of its tangent projection and retraction there.
//!
//! A domain is a product of manifolds, which are called its pieces. The test points are random ones and "awkward" ones:
//! the edge cases that a manifold lists for itself, such as poles.

use super::Laws;
use super::probes::examples;
use crate::Result;
use crate::data::findings::Findings;
use crate::manifold::{Domain, Piece};
use crate::optimise::retraction_laws::{check_retraction_laws, random_steps};
use crate::util::random::Random;

/// The domain's awkward points, one after another. Point `k` combines example `k` of every piece, and a piece with
/// fewer examples repeats them.
pub(super) fn awkward_points(domain: &Domain, random: &mut Random) -> Result<Vec<f64>> {
    let mut examples_by_piece = Vec::new();
    // `copies` is the number of times that a piece is repeated in the product.
    for (piece, copies) in domain.pieces() {
        // A `Projected` piece is given by a projection and a retraction. The other kinds are full Riemannian manifolds.
        let mut values = match &piece {
            Piece::Projected { manifold, .. } => manifold.awkward_points(),
            Piece::Flat(manifold) | Piece::Round { manifold, .. } | Piece::Framed(manifold) => {
                examples(manifold.as_ref())?
            }
        };
        if values.is_empty() {
            // A user's manifold may list no awkward points. Most retractions map any ambient point onto the manifold,
            // so retract a random ambient point with a step of 0. If that does not work, the check of the laws will
            // report it.
            values.push(piece.moved(&random.normals(piece.coordinates(), 1.0), &vec![0.0; piece.step_size()])?);
        }
        examples_by_piece.push((values, copies));
    }
    let most = examples_by_piece.iter().map(|(values, _)| values.len()).max().unwrap_or(0);
    let joined = |k: usize| -> Vec<f64> {
        examples_by_piece.iter().flat_map(|(values, copies)| values[k % values.len()].repeat(*copies)).collect()
    };
    domain.read((0..most).map(joined), "awkward point")
}

/// `count` random points around `centre`.
pub(super) fn random_points(domain: &Domain, centre: &[f64], count: usize, random: &mut Random) -> Result<Vec<f64>> {
    let centres = centre.repeat(count);
    let typical_distance = 0.8;
    domain.moved(&centres, &random_steps(domain, &centres, typical_distance, random)?)
}

impl Laws {
    /// Checks the laws of a domain's projections and retractions, which [`Embedded`](crate::manifold::Embedded) lists.
    pub fn check_domain(&self, domain: &Domain) -> Result<Findings> {
        let mut random = Random::new(self.seed);
        let mut points = awkward_points(domain, &mut random)?;
        // The name of each point in the report.
        let mut places: Vec<String> =
            (1..=points.len() / domain.coordinates()).map(|k| format!("awkward point {k}")).collect();
        points.extend(random_points(domain, &points[..domain.coordinates()], self.points, &mut random)?);
        places.extend((1..=self.points).map(|k| format!("random point {k}")));
        check_retraction_laws(domain, &points, &places, &mut random)
    }
}
