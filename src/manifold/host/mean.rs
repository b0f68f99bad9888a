//! The Fréchet mean: the point `μ` that minimises `Σ wᵢ dist²(μ, xᵢ)`.
//!
//! It is found by Riemannian gradient descent, `μ ← exp_μ(t Σ wᵢ log_μ xᵢ / Σ wᵢ)`, with backtracking on the step
//! length `t` (Karcher 1977). In positive curvature there may be several local minima, so widely spread points are
//! searched from several starts.
//!
//! Many point clouds are averaged at once. A space is a product of manifolds, its *parts*, and since the cost is a sum
//! over the parts, each part has its own search and step length. A *factor* is a group of parts that are observed or
//! missing together, such as the position and the orientation of a pose.

use crate::manifold::product::flattened_factors;
use crate::manifold::{Kind, Manifold, Pair, Part, Space};
use crate::util::linalg;
use crate::util::linalg::{add_scaled, dot};
use crate::util::thinning::evenly_spaced;
use crate::{Error, Result};
use std::f64::consts::FRAC_PI_4;
use std::sync::Arc;

const MAX_ITERATIONS: usize = 200;
/// The search ends when its step is below this fraction of the root mean square distance to the points.
const STEP_TOLERANCE: f64 = 1e-12;
/// A result `μ` is reported as converged if the norm of the weighted mean of `log_μ xᵢ` is below this fraction of the
/// root mean square distance to the points.
const GRADIENT_TOLERANCE: f64 = 1e-8;
/// If all points are within this distance of a mean, that mean is unique, on every built-in manifold (Afsari 2011).
const UNIQUENESS_RADIUS: f64 = FRAC_PI_4;
/// If some point is farther from the mean than [`UNIQUENESS_RADIUS`], the search restarts from up to this many of the
/// points.
const MAX_RESTARTS: usize = 16;
/// Two costs count as equal if their relative difference is below this.
const TIE_TOLERANCE: f64 = 1e-9;

/// The result of [`frechet_mean`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Mean {
    /// The mean, as the manifold's column values.
    pub values: Vec<f64>,
    /// False if a search from a different start ended at a different point with the same cost. That happens for two
    /// antipodes, for example.
    pub unique: bool,
    /// False if the search ended where the gradient is not zero. That can happen at the edge of the region in which a
    /// manifold accepts points.
    pub converged: bool,
}

/// The Fréchet mean of points given as column values. It does not depend on their order.
///
/// The search begins at `start`, if that is given. Widely spread points have several local means, so
/// the search restarts from up to 16 of the points, and the best mean is kept.
///
/// ```
/// use georidge::manifold::{builtin, frechet_mean};
///
/// let mean = frechet_mean(builtin("earth")?, &[vec![0.0, 179.0], vec![0.0, -177.0]], None)?;
/// assert!((mean.values[1] + 179.0).abs() < 1e-9);
/// # Ok::<(), georidge::Error>(())
/// ```
pub fn frechet_mean(manifold: Arc<dyn Manifold>, points: &[Vec<f64>], start: Option<&[f64]>) -> Result<Mean> {
    let space = Space::of_flattened_factors(&manifold)?;
    let points = points.iter().map(|values| space.read(values)).collect::<Result<Vec<_>>>()?;
    if points.is_empty() {
        return Err(Error::data("a mean needs at least one point"));
    }
    let cloud = Cloud::sorted(points.iter().map(|point| (point.as_slice(), 1.0)).collect());
    let start = match start {
        Some(values) => space.read(values)?,
        None => cloud.points[0].to_vec(),
    };
    Ok(space.checked_means(&[cloud], start).swap_remove(0))
}

/// Weighted points to average. Where a point lacks a factor (NaN), it is left out of that factor's mean.
#[derive(Clone)]
pub(crate) struct Cloud<'a> {
    pub points: Vec<&'a [f64]>,
    /// A positive weight for each point, or empty if all weights are 1.
    pub weights: Vec<f64>,
}

impl<'a> Cloud<'a> {
    /// Sorts the points, so that the rounding of sums does not depend on the order in which they were given.
    pub fn sorted(mut weighted: Vec<(&'a [f64], f64)>) -> Self {
        weighted.sort_by(|a, b| a.partial_cmp(b).unwrap_or(std::cmp::Ordering::Equal));
        let (points, weights) = weighted.into_iter().unzip();
        Self { points, weights }
    }

    pub fn weight(&self, index: usize) -> f64 {
        self.weights.get(index).copied().unwrap_or(1.0)
    }
}

/// How far a cloud's points are from a centre, in one part.
#[derive(Clone, Copy)]
struct Dispersion {
    /// The weighted sum of squared distances.
    cost: f64,
    total_weight: f64,
    largest_distance: f64,
}

impl Dispersion {
    fn variance(self) -> f64 {
        self.cost / self.total_weight
    }
}

/// A *centre*, which is a candidate for the mean, for each of several clouds. Every list is ordered by cloud.
struct Centres<'a> {
    space: &'a Space,
    /// The coordinates of the centres, one after another.
    points: Vec<f64>,
    /// For each cloud, the weighted mean of `log_μ xᵢ` at its centre `μ`. This is the direction of steepest descent.
    mean_logs: Vec<f64>,
    /// For each cloud, one entry per part.
    dispersions: Vec<Dispersion>,
    /// For each cloud, whether a different point with the same cost has been found.
    is_tied: Vec<bool>,
}

/// Whether the mean is always unique, as it is on manifolds without positive curvature.
pub(crate) fn has_one_mean(part: &Part) -> bool {
    part.is_flat() || matches!(part.kind, Some(Kind::Spd(_) | Kind::Hyperbolic(_)))
}

impl Space {
    /// The space in which nested products are flattened, so that every copy of every factor of `manifold` is a part and
    /// has its mean searched separately.
    pub fn of_flattened_factors(manifold: &Arc<dyn Manifold>) -> Result<Self> {
        let mut factors = Vec::new();
        for (factor, count) in flattened_factors(manifold) {
            factors.extend(std::iter::repeat_n(factor, count));
        }
        Self::of(&factors)
    }

    /// [`weighted_means`](Self::weighted_means) with all weights 1.
    pub fn means(&self, groups: &[Vec<&[f64]>]) -> (Vec<f64>, Vec<f64>) {
        let clouds: Vec<Cloud> =
            groups.iter().map(|points| Cloud { points: points.clone(), weights: Vec::new() }).collect();
        self.weighted_means(&clouds)
    }

    /// Returns two lists. The first holds the coordinates of each cloud's mean. The second holds, for each cloud and
    /// each part, the weighted sum of squared distances from that mean.
    pub fn weighted_means(&self, clouds: &[Cloud]) -> (Vec<f64>, Vec<f64>) {
        let starts = clouds.iter().flat_map(|cloud| self.middle(&cloud.points)).collect();
        let means = self.descend_with_restarts(clouds, starts);
        let costs = means.dispersions.iter().map(|dispersion| dispersion.cost).collect();
        (means.points, costs)
    }

    /// Each cloud's mean, searched from `starts`, and whether it is unique and has converged.
    pub fn checked_means(&self, clouds: &[Cloud], starts: Vec<f64>) -> Vec<Mean> {
        let mut best = self.descend_with_restarts(clouds, starts);

        // Symmetric data, such as two antipodes, can have a second mean on the opposite side. To find it, reflect the
        // mean through the cloud's first point and search again from there. The reflection is the point at time −1 on
        // the geodesic from the first point to the mean.
        let first_points = clouds.iter().map(|cloud| cloud.points[0]);
        let pairs: Vec<Pair> = first_points.zip(best.points.chunks_exact(self.size)).collect();
        let mirror_images = self.geodesics(&pairs, &vec![-1.0; clouds.len()]);
        best.keep_better(&Vec::from_iter(0..clouds.len()), &self.descend(clouds, mirror_images));

        let mut means = Vec::new();
        for (cloud, point) in best.points.chunks_exact(self.size).enumerate() {
            let variance: f64 = (0..self.parts.len()).map(|part| best.dispersion(cloud, part).variance()).sum();
            let mean_log = &best.mean_logs[cloud * self.dimension..][..self.dimension];
            // This allows for the rounding error of the mean's coordinates, which remains even if the variance is 0.
            let rounding = 1e-14 * linalg::norm(point);
            let converged = linalg::norm(mean_log) <= GRADIENT_TOLERANCE * variance.sqrt() + rounding;
            means.push(Mean { values: self.write(point), unique: !best.is_tied[cloud], converged });
        }
        means
    }

    /// The point in the middle of the list, as a start for a search.
    pub fn middle(&self, points: &[&[f64]]) -> Vec<f64> {
        self.point_at_fraction(points, 0.5)
    }

    /// The point at index `fraction × length` in the list. This is done for each factor separately, counting only the
    /// points in which that factor is not missing.
    fn point_at_fraction(&self, points: &[&[f64]], fraction: f64) -> Vec<f64> {
        let mut chosen = vec![f64::NAN; self.size];
        for factor in &self.factors {
            // `factor.point` is the range of the factor's coordinates, which are all NaN if it is missing.
            let known = || points.iter().filter(|point| !point[factor.point.start].is_nan());
            let position = (fraction * known().count() as f64) as usize;
            if let Some(point) = known().nth(position) {
                chosen[factor.point.clone()].copy_from_slice(&point[factor.point.clone()]);
            }
        }
        chosen
    }

    /// Descends from `starts`. A cloud that may have several local means is also searched from some of its points.
    fn descend_with_restarts(&self, clouds: &[Cloud], starts: Vec<f64>) -> Centres<'_> {
        let mut best = self.descend(clouds, starts);

        let wide: Vec<usize> = (0..clouds.len()).filter(|&cloud| best.may_have_other_means(cloud)).collect();
        let wide_clouds: Vec<Cloud> = wide.iter().map(|&cloud| clouds[cloud].clone()).collect();
        let samples: Vec<Vec<&[f64]>> =
            wide_clouds.iter().map(|cloud| evenly_spaced(cloud.points.clone(), MAX_RESTARTS)).collect();
        let restarts = samples.iter().map(Vec::len).max().unwrap_or(0);
        for restart in 0..restarts {
            // The half keeps `fraction × length` clear of whole numbers, where rounding could pick the previous point.
            let fraction = (restart as f64 + 0.5) / restarts as f64;
            let starts = samples.iter().flat_map(|sample| self.point_at_fraction(sample, fraction)).collect();
            best.keep_better(&wide, &self.descend(&wide_clouds, starts));
        }
        best
    }

    /// Gradient descent to a local mean. Unit steps diverge in negative curvature, so a failed step is halved.
    fn descend(&self, clouds: &[Cloud], starts: Vec<f64>) -> Centres<'_> {
        let part_count = self.parts.len();
        let mut current = Centres::evaluate(self, clouds, starts);
        let mut step_lengths = vec![vec![1.0; part_count]; clouds.len()];
        let mut active: Vec<usize> = (0..clouds.len()).collect();
        for _ in 0..MAX_ITERATIONS {
            active
                .retain(|&cloud| (0..part_count).any(|part| current.is_moving(cloud, part, step_lengths[cloud][part])));
            if active.is_empty() {
                break;
            }

            let trials = current.after_step(clouds, &active, &step_lengths);
            for (trial, &cloud) in active.iter().enumerate() {
                for (part, step_length) in step_lengths[cloud].iter_mut().enumerate() {
                    if !current.is_moving(cloud, part, *step_length) {
                        continue;
                    }
                    let Dispersion { cost, total_weight, .. } = current.dispersion(cloud, part);
                    let decrease = cost - trials.dispersion(trial, part).cost;
                    let gradient_norm = linalg::norm(current.mean_log(cloud, part));
                    let trial_gradient_norm = linalg::norm(trials.mean_log(trial, part));

                    // To first order the cost falls by `2 × step_length × total_weight × gradient_norm²`, where the
                    // gradient is that of half the mean squared distance. The Armijo condition asks for a quarter of
                    // that.
                    let meets_armijo = decrease > 0.5 * *step_length * total_weight * gradient_norm * gradient_norm;
                    // Near the mean the decrease is lost in rounding, so a smaller gradient counts as progress too.
                    let shrinks_gradient = decrease > -1e-12 * cost && trial_gradient_norm < 0.9 * gradient_norm;
                    if meets_armijo || shrinks_gradient {
                        current.copy_part(cloud, part, &trials, trial);
                    } else {
                        *step_length *= 0.5;
                    }
                }
            }
        }
        current
    }
}

impl<'a> Centres<'a> {
    /// Evaluates the cost and the direction of descent at one point for each cloud.
    fn evaluate(space: &'a Space, clouds: &[Cloud], points: Vec<f64>) -> Self {
        let mut pairs: Vec<Pair> = Vec::new();
        for (cloud, centre) in clouds.iter().zip(points.chunks_exact(space.size)) {
            pairs.extend(cloud.points.iter().map(|&point| (centre, point)));
        }
        // `coordinates` is the logarithm map, with its result as components in the tangent frame.
        let all_logs = space.coordinates(&pairs);

        let mut remaining_logs = all_logs.as_slice();
        let mut mean_logs = vec![0.0; clouds.len() * space.dimension];
        let mut dispersions = Vec::new();
        for (cloud, mean_log) in clouds.iter().zip(mean_logs.chunks_exact_mut(space.dimension)) {
            let logs =
                remaining_logs.split_off(..cloud.points.len() * space.dimension).expect("each point has a logarithm");
            for part in &space.parts {
                // `part.tangent` is the part's range in a tangent vector, and `part.point` is its range in a point.
                let mean_log = &mut mean_log[part.tangent.clone()];
                let mut cost = 0.0;
                let mut total_weight = 0.0;
                let mut largest_square = 0.0;
                for (index, log) in logs.chunks_exact(space.dimension).enumerate() {
                    if cloud.points[index][part.point.start].is_nan() {
                        continue;
                    }
                    let log = &log[part.tangent.clone()];
                    let weight = cloud.weight(index);
                    let squared_distance = dot(log, log);
                    add_scaled(mean_log, weight, log);
                    cost += weight * squared_distance;
                    total_weight += weight;
                    largest_square = squared_distance.max(largest_square);
                }
                // The total weight is 0 if the part is missing from every point. The floor then avoids 0 / 0.
                for entry in mean_log {
                    *entry /= f64::max(total_weight, f64::MIN_POSITIVE);
                }
                dispersions.push(Dispersion { cost, total_weight, largest_distance: largest_square.sqrt() });
            }
        }
        Self { space, points, mean_logs, dispersions, is_tied: vec![false; clouds.len()] }
    }

    fn point(&self, cloud: usize) -> &[f64] {
        &self.points[cloud * self.space.size..][..self.space.size]
    }

    fn mean_log(&self, cloud: usize, part: usize) -> &[f64] {
        &self.mean_logs[cloud * self.space.dimension..][self.space.parts[part].tangent.clone()]
    }

    fn dispersion(&self, cloud: usize, part: usize) -> Dispersion {
        self.dispersions[cloud * self.space.parts.len() + part]
    }

    /// Whether the next step in this part is still above the tolerance.
    fn is_moving(&self, cloud: usize, part: usize, step_length: f64) -> bool {
        let distance = step_length * linalg::norm(self.mean_log(cloud, part));
        distance > STEP_TOLERANCE * self.dispersion(cloud, part).variance().sqrt()
    }

    fn may_have_other_means(&self, cloud: usize) -> bool {
        let mut parts = self.space.parts.iter().enumerate();
        parts.any(|(index, part)| {
            self.dispersion(cloud, index).largest_distance > UNIQUENESS_RADIUS && !has_one_mean(part)
        })
    }

    /// The centres of the `active` clouds after one gradient step, in the order of `active`.
    fn after_step(&self, clouds: &[Cloud], active: &[usize], step_lengths: &[Vec<f64>]) -> Self {
        let mut starts = Vec::new();
        let mut steps = Vec::new();
        for &cloud in active {
            starts.extend_from_slice(self.point(cloud));
            for (part, step_length) in step_lengths[cloud].iter().enumerate() {
                steps.extend(self.mean_log(cloud, part).iter().map(|entry| entry * step_length));
            }
        }
        // `points` is the exponential map, and `zipped` pairs each start with its step.
        let mut ends = self.space.points(&self.space.zipped(&starts, &steps));
        // Project back onto the manifold, or rounding would accumulate from step to step.
        self.space.settle_all(&mut ends);

        let active_clouds: Vec<Cloud> = active.iter().map(|&cloud| clouds[cloud].clone()).collect();
        Self::evaluate(self.space, &active_clouds, ends)
    }

    /// Compares the current centres with `rivals` from another search, part by part. A rival with a lower cost replaces
    /// the centre. A rival with the same cost at a different point is recorded as a tie. Rival `k` belongs to cloud
    /// `clouds[k]`.
    fn keep_better(&mut self, clouds: &[usize], rivals: &Self) {
        let part_count = self.space.parts.len();
        let points: Vec<f64> = clouds.iter().flat_map(|&cloud| self.point(cloud)).copied().collect();
        let distances = self.space.distances(&self.space.zipped(&points, &rivals.points));
        for (rival, &cloud) in clouds.iter().enumerate() {
            for part in 0..part_count {
                let current = self.dispersion(cloud, part);
                let rival_cost = rivals.dispersion(rival, part).cost;
                if rival_cost < current.cost * (1.0 - TIE_TOLERANCE) {
                    self.copy_part(cloud, part, rivals, rival);
                    // A tie found earlier was between points worse than this one, so it no longer counts. But the flag
                    // covers all parts of a cloud, so it can be cleared only if there is a single part.
                    if part_count == 1 {
                        self.is_tied[cloud] = false;
                    }
                } else if rival_cost <= current.cost * (1.0 + TIE_TOLERANCE) {
                    // Two searches that end closer together than this have found the same mean.
                    let is_another_point =
                        distances[rival * part_count + part] > 1e-4 * current.variance().sqrt() + 1e-12;
                    self.is_tied[cloud] |= is_another_point;
                }
            }
        }
    }

    /// Overwrites one part of a cloud's centre with that part of centre number `source_index` in `source`.
    fn copy_part(&mut self, cloud: usize, part: usize, source: &Self, source_index: usize) {
        let space = self.space;
        let Part { point, tangent, .. } = &space.parts[part];
        self.points[cloud * space.size..][point.clone()].copy_from_slice(&source.point(source_index)[point.clone()]);
        self.mean_logs[cloud * space.dimension..][tangent.clone()].copy_from_slice(source.mean_log(source_index, part));
        self.dispersions[cloud * space.parts.len() + part] = source.dispersion(source_index, part);
    }
}
