//! Riemannian operations on plain arrays, for the Python package: exp, log, distance, transport, random points and
//! Fréchet means.
//!
//! Arrays are row-major, with a row per point. A point is given by its *values*, the numbers in a data file's columns,
//! such as latitude and longitude. A tangent vector is given in the manifold's internal *coordinates*, or as its
//! *components* in an orthonormal frame. A `Batch` is a tensor of coordinates: `upload` makes one from an array, and
//! `download_columns` turns it back.

use super::callbacks::CalledManifold;
use crate::error::quoted;
use crate::manifold::kinds::rotation::Form;
use crate::manifold::tensors::backend::{Backend, download, download_columns};
use crate::manifold::{
    Batch, Cloud, Domain, Kind, Manifold, Part, Space, builtin, flattened_factors, has_one_mean, product,
};
use crate::util::linalg::{difference, norm};
use crate::util::random::Random;
use crate::{Error, Result};
use std::f64::consts::FRAC_PI_2;
use std::sync::Arc;

/// The largest share of a tangent vector's length that may point off the manifold, and still pass as rounding.
const OFF_TANGENT: f64 = 1e-2;
/// That share is `|off-tangent part| / max(|vector|, SHORTEST_TANGENT)`, so that a tiny vector is not refused for its
/// rounding error.
const SHORTEST_TANGENT: f64 = 1e-3;

/// A built-in manifold, a product of built-in manifolds, or a manifold of the user's own.
#[derive(Clone)]
pub struct Geometry {
    /// The whole space, as the minimisers and checks see it.
    pub domain: Domain,
    /// The full geometry, or the error to report if some factor has only a projection and a retraction.
    manifold: Result<Arc<dyn Manifold>>,
    /// The factors of the product; empty if `manifold` is an error.
    factors: Vec<Arc<dyn Manifold>>,
}

/// The mean or median of each of some groups of points.
pub struct Centres {
    /// The values of the centres, with a row per group.
    pub values: Vec<f64>,
    /// The groups whose search has not converged.
    pub unconverged: Vec<usize>,
    /// The groups whose mean is not unique.
    pub ambiguous: Vec<usize>,
}

fn require_finite_rows(numbers: &[f64], width: usize) -> Result<()> {
    match numbers.iter().position(|number| !number.is_finite()) {
        Some(position) => Err(Error::data(format!("vector {} is not finite", position / width))),
        None => Ok(()),
    }
}

/// Random points, as the ends of Gaussian random walks. On a compact factor, `STEPS` steps of about a quarter turn mix
/// to the uniform distribution. Any other factor takes a single standard normal step.
fn random_values(space: &Space, count: usize, random: &mut Random) -> Result<Vec<Vec<f64>>> {
    const STEPS: usize = 24;
    // The walks start at the manifold's origin, or at its first built-in test point where it has no origin.
    // `awkward_points` lists the test points, and `moved` replaces a point by the origin if there is one.
    let origin = space.moved(&space.read(&space.manifold().awkward_points()[0])?);
    let mut points = origin.repeat(count);
    for step in 0..STEPS {
        let deviation = |part: &Part| {
            // A factor whose Fréchet mean need not be unique is treated as compact.
            let is_compact = !has_one_mean(part);
            if is_compact {
                FRAC_PI_2 / (part.tangent.len() as f64).sqrt()
            } else if step == 0 {
                1.0
            } else {
                0.0
            }
        };
        let deviations = space.per_coordinate(&space.parts.iter().map(deviation).collect::<Vec<_>>());
        if deviations.iter().all(|&deviation| deviation == 0.0) {
            break;
        }
        let tangent_steps: Vec<f64> =
            deviations.repeat(count).into_iter().map(|deviation| deviation * random.normal()).collect();
        // `zipped` pairs each point with its step, and `points` applies the exponential map to each pair.
        points = space.points(&space.zipped(&points, &tangent_steps));
        // Project back onto the manifold, so that rounding errors do not add up.
        space.settle_all(&mut points);
    }
    Ok(points.chunks_exact(space.size).map(|point| space.write(point)).collect())
}

impl Geometry {
    /// From a name such as `spd:3` or `sphere:2^10+euclidean:1`.
    pub fn new(name: &str) -> Result<Self> {
        // A name that `builtin` refuses may still be a valid domain, with only a projection and a retraction. So that
        // error is stored, and is reported only when the full geometry is needed.
        let factors = name.split('+').map(builtin).collect::<Result<Vec<_>>>();
        let manifold =
            factors.clone().and_then(|mut all| if all.len() == 1 { Ok(all.remove(0)) } else { product(all) });
        Ok(Self { domain: Domain::builtin(name)?, manifold, factors: factors.unwrap_or_default() })
    }

    /// The geometry for points that are given as square matrices, and the number of rows in a matrix.
    /// Its values are the entries of a rotation matrix, or one triangle of a symmetric matrix.
    pub fn of_matrices(name: &str) -> Result<(Self, usize)> {
        let geometry = Self::new(name)?;
        match geometry.manifold().ok().and_then(|manifold| manifold.kind()) {
            Some(Kind::Spd(side) | Kind::LogSpd(side)) => Ok((geometry, side)),
            // `so3` normally takes quaternions, so it is replaced by its form that takes matrices.
            Some(Kind::Rotation(Form::Quaternion)) => {
                let manifold = Kind::Rotation(Form::Matrix).manifold();
                let domain = Domain::new(manifold.clone())?;
                Ok((Self { domain, manifold: Ok(manifold.clone()), factors: vec![manifold] }, 3))
            }
            _ => Err(Error::usage(format!("matrices=True is for one spd, spd-log or so3, not for {}", quoted(name)))),
        }
    }

    /// From a projection and a retraction.
    pub fn embedded(manifold: CalledManifold) -> Result<Self> {
        let refusal = Error::usage("an embedded manifold serves only the minimisers and their checks");
        Ok(Self { domain: Domain::embedded(Arc::new(manifold))?, manifold: Err(refusal), factors: Vec::new() })
    }

    /// The factors of the product.
    pub fn factors(&self) -> Result<&[Arc<dyn Manifold>]> {
        self.manifold().map(|_| &self.factors[..])
    }

    /// The half-open range of columns of each factor that is a simplex. Such columns hold shares that sum to 1.
    pub fn share_columns(&self) -> Vec<(usize, usize)> {
        let mut ranges = Vec::new();
        let mut end = 0;
        // A piece is a factor, and `count` is its number of consecutive copies.
        for (piece, count) in self.domain.pieces() {
            let is_simplex = matches!(piece.manifold().and_then(|manifold| manifold.kind()), Some(Kind::Simplex(_)));
            for _ in 0..count {
                let start = end;
                end += piece.columns();
                if is_simplex {
                    ranges.push((start, end));
                }
            }
        }
        ranges
    }

    pub(super) fn manifold(&self) -> Result<&Arc<dyn Manifold>> {
        self.manifold.as_ref().map_err(Error::clone)
    }

    /// Checks values and converts them to coordinates. `what` names a point in an error message.
    fn read(&self, values: &[f64], what: &str) -> Result<Vec<f64>> {
        self.domain.read(values.chunks(self.domain.columns()), what)
    }

    fn upload(&self, numbers: &[f64]) -> Batch {
        Backend::cpu().upload(self.domain.coordinates(), numbers)
    }

    pub(super) fn points(&self, values: &[f64], what: &str) -> Result<Batch> {
        Ok(self.upload(&self.read(values, what)?))
    }

    /// Projects vectors onto the tangent spaces. Fails if a vector is off its tangent space by more than rounding.
    fn tangents(&self, points: &Batch, vectors: &[f64]) -> Result<Batch> {
        let size = self.domain.coordinates();
        let tangents = self.domain.project(&download_columns(points.clone()), vectors)?;
        for (row, (tangent, vector)) in tangents.chunks_exact(size).zip(vectors.chunks_exact(size)).enumerate() {
            let share = norm(&difference(tangent, vector)) / norm(vector).max(SHORTEST_TANGENT);
            // Written this way, the test also refuses NaN.
            if !(0.0..=OFF_TANGENT).contains(&share) {
                return Err(Error::data(format!(
                    "vector {row} is not a finite tangent at its point: {share:.3} of it points off the manifold"
                )));
            }
        }
        Ok(self.upload(&tangents))
    }

    /// Converts points back to values. Fails if a point has overflowed, so that its values could not be read again.
    fn values(&self, points: Batch) -> Result<Vec<f64>> {
        let mut all = Vec::new();
        for (row, point) in download_columns(points).chunks_exact(self.domain.coordinates()).enumerate() {
            match self.domain.write(point) {
                Some(values) if self.read(&values, "point").is_ok() => all.extend(values),
                _ => return Err(Error::data(format!("result {row} is beyond the range of valid, finite points"))),
            }
        }
        Ok(all)
    }

    /// [`Manifold::exp`]
    pub fn exp(&self, points: &[f64], tangents: &[f64]) -> Result<Vec<f64>> {
        let points = self.points(points, "point")?;
        self.values(self.manifold()?.exp(points.clone(), self.tangents(&points, tangents)?))
    }

    /// [`Manifold::log`]
    pub fn log(&self, points: &[f64], others: &[f64]) -> Result<Vec<f64>> {
        Ok(download_columns(self.manifold()?.log(self.points(points, "point")?, self.points(others, "other point")?)))
    }

    /// The root of [`Manifold::squared_distance`].
    pub fn distance(&self, points: &[f64], others: &[f64]) -> Result<Vec<f64>> {
        let squares =
            self.manifold()?.squared_distance(self.points(points, "point")?, self.points(others, "other point")?);
        // Rounding can make a squared distance slightly negative.
        Ok(download(squares.abs().sqrt()))
    }

    /// [`Manifold::geodesic`]
    pub fn geodesic(&self, points: &[f64], others: &[f64], times: &[f64]) -> Result<Vec<f64>> {
        super::curves::require_finite(times)?;
        let times = Backend::cpu().tensor(times.to_vec(), [1, times.len()]);
        self.values(self.manifold()?.geodesic(
            self.points(points, "point")?,
            self.points(others, "other point")?,
            times,
        ))
    }

    /// [`Manifold::transport`]
    pub fn transport(&self, points: &[f64], others: &[f64], tangents: &[f64]) -> Result<Vec<f64>> {
        let (points, others) = (self.points(points, "point")?, self.points(others, "other point")?);
        Ok(download_columns(self.manifold()?.transport(points.clone(), others, self.tangents(&points, tangents)?)))
    }

    /// [`Manifold::inner`]
    pub fn inner(&self, points: &[f64], first: &[f64], second: &[f64]) -> Result<Vec<f64>> {
        let points = self.points(points, "point")?;
        let (first, second) = (self.tangents(&points, first)?, self.tangents(&points, second)?);
        Ok(download(self.manifold()?.inner(points, first, second)))
    }

    /// The tangent vector that is nearest to each vector.
    pub fn project(&self, points: &[f64], vectors: &[f64]) -> Result<Vec<f64>> {
        require_finite_rows(vectors, self.domain.coordinates())?;
        self.domain.project(&self.read(points, "point")?, vectors)
    }

    /// [`Manifold::components`]
    pub fn components(&self, points: &[f64], tangents: &[f64]) -> Result<Vec<f64>> {
        let points = self.points(points, "point")?;
        Ok(download_columns(self.manifold()?.components(points.clone(), self.tangents(&points, tangents)?)))
    }

    /// [`Manifold::tangent`]
    pub fn tangent(&self, points: &[f64], components: &[f64]) -> Result<Vec<f64>> {
        let manifold = self.manifold()?;
        require_finite_rows(components, manifold.dimension())?;
        let components = Backend::cpu().upload(manifold.dimension(), components);
        Ok(download_columns(manifold.tangent(self.points(points, "point")?, components)))
    }

    /// Uniform points on each compact factor. On the others, a standard normal step from the origin.
    pub fn random(&self, count: usize, seed: u64) -> Result<Vec<f64>> {
        let mut random = Random::new(seed);
        let mut rows = vec![Vec::new(); count];
        // The manifold is written as `M₁^n₁ × M₂^n₂ × …`, where no `Mᵢ` is itself a product.
        for (factor, copies) in flattened_factors(self.manifold()?) {
            let values = random_values(&Space::of(&[factor])?, count * copies, &mut random)?;
            for (row, values) in rows.iter_mut().zip(values.chunks(copies)) {
                row.extend(values.concat());
            }
        }
        Ok(rows.concat())
    }

    /// The weighted Fréchet mean or geometric median of each of some groups of `group_size` points.
    pub fn centres(&self, values: &[f64], weights: &[f64], group_size: usize, is_median: bool) -> Result<Centres> {
        // The product is split into factors that are not products themselves, and each is averaged separately.
        let space = Space::of_flattened_factors(self.manifold()?)?;
        let points = self.read(values, "point")?;
        if let Some(row) = weights.iter().position(|weight| !(*weight >= 0.0 && weight.is_finite())) {
            return Err(Error::data(format!("weight {row} is {}, and must be 0 or more", weights[row])));
        }
        if group_size == 0 {
            return Err(Error::data("a mean or a median needs at least one point"));
        }
        let mut clouds = Vec::new();
        let groups = points.chunks(group_size * space.size).zip(weights.chunks(group_size));
        for (group, (points, weights)) in groups.enumerate() {
            let weighted = points.chunks_exact(space.size).zip(weights.iter().copied());
            // A cloud is one group's weighted points. They are sorted so that rounding does not depend on their order.
            let cloud = Cloud::sorted(weighted.filter(|&(_, weight)| weight > 0.0).collect());
            if cloud.points.is_empty() {
                return Err(Error::data(format!("group {group} has no point of positive weight")));
            }
            clouds.push(cloud);
        }

        let mut centres = Centres { values: Vec::new(), unconverged: Vec::new(), ambiguous: Vec::new() };
        if is_median {
            // The search for each median starts at the mean.
            let means = space.weighted_means(&clouds).0;
            for (group, (point, has_converged)) in space.medians(&clouds, &means).into_iter().enumerate() {
                centres.values.extend(space.write(&point));
                if !has_converged {
                    centres.unconverged.push(group);
                }
            }
            return Ok(centres);
        }
        // The search for each mean starts at the cloud's first point.
        let starts = clouds.iter().flat_map(|cloud| cloud.points[0]).copied().collect();
        for (group, mean) in space.checked_means(&clouds, starts).into_iter().enumerate() {
            centres.values.extend(mean.values);
            if !mean.converged {
                centres.unconverged.push(group);
            }
            if !mean.unique {
                centres.ambiguous.push(group);
            }
        }
        Ok(centres)
    }

    /// Splits a flat array of values into a row for each point.
    pub fn rows(&self, values: &[f64]) -> Vec<Vec<f64>> {
        values.chunks(self.domain.columns()).map(<[f64]>::to_vec).collect()
    }

    /// The manifold's dimension; `None` if some factor does not state its own.
    pub fn dimension(&self) -> Option<usize> {
        self.domain.pieces().map(|(piece, count)| Some(piece.dimension()? * count)).sum()
    }
}
