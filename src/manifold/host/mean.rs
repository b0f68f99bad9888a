//! The Fréchet mean: the point with the least sum of squared distances.

use crate::manifold::product::prime_powers;
use crate::manifold::{Kind, Manifold, Pair, Part, Space};
use crate::util::linalg;
use crate::util::linalg::{add_scaled, dot};
use crate::util::thinning::evenly_spaced;
use crate::{Error, Result};
use std::f64::consts::FRAC_PI_4;
use std::ops::Range;
use std::sync::Arc;

const ITERATIONS: usize = 200;
/// The search ends when its step is this share of the points' spread.
const TOLERANCE: f64 = 1e-12;
/// It has converged if the mean logarithm of the points is below this share, or is rounding.
const CONVERGED: f64 = 1e-8;
/// Points this close to a mean have no other, on every built-in manifold (Afsari 2011).
const SAFE_RADIUS: f64 = FRAC_PI_4;
/// Wider data are searched from up to this many of their points too.
const STARTS: usize = 16;
/// Costs within this share of each other are equal.
const TIE: f64 = 1e-9;

/// The result of [`frechet_mean`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Mean {
    /// The mean, as the manifold's column values.
    pub values: Vec<f64>,
    /// False if a search from another start found another point that is as good, as it does for two antipodes.
    pub unique: bool,
    /// False if the search ended where the points still pull, as it may at the edge of a manifold's range.
    pub converged: bool,
}

/// The Fréchet mean of points given as column values. It does not depend on their order.
///
/// The search begins at `start`, if that is given. Widely spread points have several local means, so
/// they are searched from up to 16 of themselves too, and the best is kept.
///
/// ```
/// use georidge::manifold::{builtin, frechet_mean};
///
/// let mean = frechet_mean(builtin("earth")?, &[vec![0.0, 179.0], vec![0.0, -177.0]], None)?;
/// assert!((mean.values[1] + 179.0).abs() < 1e-9);
/// # Ok::<(), georidge::Error>(())
/// ```
pub fn frechet_mean(manifold: Arc<dyn Manifold>, points: &[Vec<f64>], start: Option<&[f64]>) -> Result<Mean> {
    let space = Space::of_primes(&manifold)?;
    let points = points.iter().map(|values| space.read(values)).collect::<Result<Vec<_>>>()?;
    if points.is_empty() {
        return Err(Error::data("a mean needs at least one point"));
    }
    let cloud = Cloud::sorted(points.iter().map(|point| (point.as_slice(), 1.0)).collect());
    let start = start.map_or_else(|| Ok(cloud.points[0].to_vec()), |values| space.read(values))?;
    Ok(space.checked_means(&[cloud], start).swap_remove(0))
}

/// Some points to average. Missing factors are skipped.
#[derive(Clone)]
pub(crate) struct Cloud<'a> {
    pub points: Vec<&'a [f64]>,
    /// Positive, or empty if all are 1.
    pub weights: Vec<f64>,
}

impl<'a> Cloud<'a> {
    /// From points with their weights, in an order that does not depend on the one given.
    pub fn sorted(mut weighted: Vec<(&'a [f64], f64)>) -> Self {
        weighted.sort_by(|a, b| a.partial_cmp(b).unwrap_or(std::cmp::Ordering::Equal));
        let (points, weights) = weighted.into_iter().unzip();
        Self { points, weights }
    }

    pub fn weight(&self, index: usize) -> f64 {
        self.weights.get(index).copied().unwrap_or(1.0)
    }
}

/// What one cloud's points say of a centre, in one part.
#[derive(Clone, Copy)]
struct Fit {
    /// The weighted sum of the squared distances, the sum of the weights, and the largest distance.
    cost: f64,
    weight: f64,
    radius: f64,
}

/// A centre for each of some clouds.
struct Centres {
    points: Vec<f64>,
    /// Per cloud, the mean logarithm of its points.
    pulls: Vec<f64>,
    /// By cloud, then by part.
    fits: Vec<Fit>,
    /// Per cloud, whether another point was found as good.
    is_tied: Vec<bool>,
}

fn shifted(range: &Range<usize>, by: usize) -> Range<usize> {
    range.start + by..range.end + by
}

/// Without positive curvature there is only one mean.
pub(crate) fn has_one_mean(part: &Part) -> bool {
    part.is_flat() || matches!(part.kind, Some(Kind::Spd(_) | Kind::Hyperbolic(_)))
}

impl Space {
    /// With a part for each factor of a product, since each has a mean of its own.
    pub fn of_primes(manifold: &Arc<dyn Manifold>) -> Result<Self> {
        let copies = |(factor, count)| std::iter::repeat_n(factor, count);
        Self::of(&prime_powers(manifold).into_iter().flat_map(copies).collect::<Vec<_>>())
    }

    /// Each group's mean, and per part its sum of squared distances. Missing factors are skipped.
    pub fn means(&self, groups: &[Vec<&[f64]>]) -> (Vec<f64>, Vec<f64>) {
        let clouds: Vec<Cloud> =
            groups.iter().map(|points| Cloud { points: points.clone(), weights: Vec::new() }).collect();
        self.weighted_means(&clouds)
    }

    /// The same under weights.
    pub fn weighted_means(&self, clouds: &[Cloud]) -> (Vec<f64>, Vec<f64>) {
        let found = self.best_means(clouds, clouds.iter().flat_map(|cloud| self.middle(&cloud.points)).collect());
        (found.points, found.fits.iter().map(|fit| fit.cost).collect())
    }

    /// Each cloud's mean, with the search begun at `starts` and at the opposite side too.
    pub fn checked_means(&self, clouds: &[Cloud], starts: Vec<f64>) -> Vec<Mean> {
        let mut found = self.best_means(clouds, starts);
        let firsts = clouds.iter().map(|cloud| cloud.points[0]);
        let pairs: Vec<Pair> = firsts.zip(found.points.chunks_exact(self.size)).collect();
        let rivals = self.means_from(clouds, self.geodesics(&pairs, &vec![-1.0; clouds.len()]));
        self.keep_better(&mut found, &Vec::from_iter(0..clouds.len()), &rivals);

        let mut means = Vec::new();
        for (cloud, point) in found.points.chunks_exact(self.size).enumerate() {
            let fits = &found.fits[cloud * self.parts.len()..][..self.parts.len()];
            let spread = fits.iter().map(|fit| fit.cost / fit.weight).sum::<f64>().sqrt();
            let pull = linalg::norm(&found.pulls[cloud * self.dimension..][..self.dimension]);
            let converged = pull <= CONVERGED * spread + 1e-14 * linalg::norm(point);
            means.push(Mean { values: self.write(point), unique: !found.is_tied[cloud], converged });
        }
        means
    }

    /// For each factor, its middle value among the points that have one.
    pub fn middle(&self, points: &[&[f64]]) -> Vec<f64> {
        self.at_share(points, 0.5)
    }

    fn at_share(&self, points: &[&[f64]], share: f64) -> Vec<f64> {
        let mut chosen = vec![f64::NAN; self.size];
        for factor in &self.factors {
            let known = || points.iter().filter(|point| !point[factor.point.start].is_nan());
            if let Some(point) = known().nth((share * known().count() as f64) as usize) {
                chosen[factor.point.clone()].copy_from_slice(&point[factor.point.clone()]);
            }
        }
        chosen
    }

    /// From `starts`, and for wide clouds from some of their points too.
    fn best_means(&self, clouds: &[Cloud], starts: Vec<f64>) -> Centres {
        let mut found = self.means_from(clouds, starts);
        let is_wide = |&cloud: &usize| {
            let fits = &found.fits[cloud * self.parts.len()..];
            self.parts.iter().zip(fits).any(|(part, fit)| fit.radius > SAFE_RADIUS && !has_one_mean(part))
        };
        let wide: Vec<usize> = (0..clouds.len()).filter(is_wide).collect();
        let wide_clouds: Vec<Cloud> = wide.iter().map(|&cloud| clouds[cloud].clone()).collect();
        let samples: Vec<Vec<&[f64]>> =
            wide_clouds.iter().map(|cloud| evenly_spaced(cloud.points.clone(), STARTS)).collect();
        let rounds = samples.iter().map(Vec::len).max().unwrap_or(0);
        for round in 0..rounds {
            let share = (round as f64 + 0.5) / rounds as f64;
            let starts = samples.iter().flat_map(|sample| self.at_share(sample, share)).collect();
            self.keep_better(&mut found, &wide, &self.means_from(&wide_clouds, starts));
        }
        found
    }

    /// `rivals` has a centre for each of these `clouds`.
    fn keep_better(&self, found: &mut Centres, clouds: &[usize], rivals: &Centres) {
        let point = |centres: &Centres, cloud: usize| centres.points[cloud * self.size..][..self.size].to_vec();
        let ours: Vec<f64> = clouds.iter().flat_map(|&cloud| point(found, cloud)).collect();
        let distances = self.distances(&self.zipped(&ours, &rivals.points));
        for (position, &cloud) in clouds.iter().enumerate() {
            for (index, part) in self.parts.iter().enumerate() {
                let (cell, rival_cell) = (cloud * self.parts.len() + index, position * self.parts.len() + index);
                let (fit, rival) = (found.fits[cell], rivals.fits[rival_cell]);
                if rival.cost < fit.cost * (1.0 - TIE) {
                    self.take_part(found, cloud, rivals, position, (index, part));
                    // A tie among worse points no longer counts.
                    found.is_tied[cloud] &= self.parts.len() > 1;
                } else if rival.cost <= fit.cost * (1.0 + TIE) {
                    found.is_tied[cloud] |= distances[rival_cell] > 1e-4 * (fit.cost / fit.weight).sqrt() + 1e-12;
                }
            }
        }
    }

    /// Copies one part of a centre.
    fn take_part(
        &self,
        target: &mut Centres,
        cloud: usize,
        source: &Centres,
        position: usize,
        (index, part): (usize, &Part),
    ) {
        target.points[shifted(&part.point, cloud * self.size)]
            .copy_from_slice(&source.points[shifted(&part.point, position * self.size)]);
        target.pulls[shifted(&part.tangent, cloud * self.dimension)]
            .copy_from_slice(&source.pulls[shifted(&part.tangent, position * self.dimension)]);
        target.fits[cloud * self.parts.len() + index] = source.fits[position * self.parts.len() + index];
    }

    fn centres_at(&self, clouds: &[Cloud], points: Vec<f64>) -> Centres {
        let mut pairs: Vec<Pair> = Vec::new();
        for (cloud, centre) in clouds.iter().zip(points.chunks_exact(self.size)) {
            pairs.extend(cloud.points.iter().map(|&point| (centre, point)));
        }
        let all_logs = self.coordinates(&pairs);
        let mut rest = all_logs.as_slice();
        let mut pulls = vec![0.0; clouds.len() * self.dimension];
        let mut fits = Vec::new();
        for (cloud, pull) in clouds.iter().zip(pulls.chunks_exact_mut(self.dimension)) {
            let logs = rest.split_off(..cloud.points.len() * self.dimension).expect("each point has a logarithm");
            for part in &self.parts {
                let pull = &mut pull[part.tangent.clone()];
                let (mut cost, mut total, mut largest) = (0.0, 0.0, 0.0);
                for (index, log) in logs.chunks_exact(self.dimension).enumerate() {
                    if cloud.points[index][part.point.start].is_nan() {
                        continue;
                    }
                    let (log, weight) = (&log[part.tangent.clone()], cloud.weight(index));
                    add_scaled(pull, weight, log);
                    cost += weight * dot(log, log);
                    total += weight;
                    largest = dot(log, log).max(largest);
                }
                pull.iter_mut().for_each(|entry| *entry /= f64::max(total, f64::MIN_POSITIVE));
                fits.push(Fit { cost, weight: total, radius: largest.sqrt() });
            }
        }
        Centres { points, pulls, fits, is_tied: vec![false; clouds.len()] }
    }

    /// Gradient steps that are halved until they help; unit steps diverge in negative curvature.
    fn means_from(&self, clouds: &[Cloud], starts: Vec<f64>) -> Centres {
        let mut found = self.centres_at(clouds, starts);
        let mut lengths = vec![1.0; found.fits.len()];
        let pull = |centres: &Centres, cloud: usize, part: &Part| {
            linalg::norm(&centres.pulls[shifted(&part.tangent, cloud * self.dimension)])
        };
        let cell = |cloud: usize, index: usize| cloud * self.parts.len() + index;
        let mut moving: Vec<usize> = (0..clouds.len()).collect();
        for _ in 0..ITERATIONS {
            let is_moving = |cloud: usize, index: usize, found: &Centres, lengths: &[f64]| {
                let fit = found.fits[cell(cloud, index)];
                lengths[cell(cloud, index)] * pull(found, cloud, &self.parts[index])
                    > TOLERANCE * (fit.cost / fit.weight).sqrt()
            };
            moving.retain(|&cloud| (0..self.parts.len()).any(|index| is_moving(cloud, index, &found, &lengths)));
            if moving.is_empty() {
                break;
            }
            let (mut centres, mut steps) = (Vec::new(), Vec::new());
            for &cloud in &moving {
                centres.extend_from_slice(&found.points[cloud * self.size..][..self.size]);
                for (index, part) in self.parts.iter().enumerate() {
                    let pull = &found.pulls[shifted(&part.tangent, cloud * self.dimension)];
                    steps.extend(pull.iter().map(|entry| entry * lengths[cell(cloud, index)]));
                }
            }
            let mut trials = self.points(&self.zipped(&centres, &steps));
            // Rounding grows from step to step, and off the manifold a cost means nothing.
            self.settle_all(&mut trials);
            let trials =
                self.centres_at(&moving.iter().map(|&cloud| clouds[cloud].clone()).collect::<Vec<_>>(), trials);

            for (position, &cloud) in moving.iter().enumerate() {
                for (index, part) in self.parts.iter().enumerate() {
                    if !is_moving(cloud, index, &found, &lengths) {
                        continue;
                    }
                    let (fit, length) = (found.fits[cell(cloud, index)], &mut lengths[cell(cloud, index)]);
                    let (before, after) = (pull(&found, cloud, part), pull(&trials, position, part));
                    let gain = fit.cost - trials.fits[cell(position, index)].cost;
                    // Near the mean the gain drowns in rounding, and only the pull can judge.
                    if gain > 0.5 * *length * fit.weight * before * before
                        || (gain > -1e-12 * fit.cost && after < 0.9 * before)
                    {
                        self.take_part(&mut found, cloud, &trials, position, (index, part));
                    } else {
                        *length *= 0.5;
                    }
                }
            }
        }
        found
    }
}
