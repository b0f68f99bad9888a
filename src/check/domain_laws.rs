//! Checks the laws of a domain's projection and retraction, at awkward points and at random ones.

use super::Laws;
use super::probes::examples;
use crate::Result;
use crate::data::findings::Findings;
use crate::manifold::{Domain, Piece};
use crate::optimise::retraction_laws::{examine, random_steps};
use crate::util::random::Random;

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

/// `count` points around `centre`.
pub(super) fn random_points(domain: &Domain, centre: &[f64], count: usize, random: &mut Random) -> Result<Vec<f64>> {
    let centres = centre.repeat(count);
    domain.moved(&centres, &random_steps(domain, &centres, 0.8, random)?)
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
