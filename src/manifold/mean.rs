//! The Fréchet mean: the point with the least sum of squared distances.

use super::{Manifold, Pair, Space};
use crate::linalg::{self, add_scaled, dot};
use crate::{Error, Result};
use std::sync::Arc;

const ITERATIONS: usize = 200;
/// The search ends when its step is this share of the points' spread.
const TOLERANCE: f64 = 1e-12;
/// It has converged if the mean logarithm of the points is below this share, or is rounding.
const CONVERGED: f64 = 1e-8;

/// The result of [`frechet_mean`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Mean {
    /// The mean, as the manifold's column values.
    pub values: Vec<f64>,
    /// False if a search from the opposite side found another point that is as good,
    /// as it does for two antipodes.
    pub unique: bool,
    /// False if the search ended where the points still pull, as it may at the edge of a manifold's range.
    pub converged: bool,
}

/// The Fréchet mean of points given as column values, searched from `start` or the first point.
///
/// ```
/// use georidge::manifold::{builtin, frechet_mean};
///
/// let mean = frechet_mean(builtin("earth")?, &[vec![0.0, 179.0], vec![0.0, -177.0]], None)?;
/// assert!((mean.values[1] + 179.0).abs() < 1e-9);
/// # Ok::<(), georidge::Error>(())
/// ```
pub fn frechet_mean(manifold: Arc<dyn Manifold>, points: &[Vec<f64>], start: Option<&[f64]>) -> Result<Mean> {
    let space = Space::of(&[manifold])?;
    let points = points.iter().map(|values| space.read(values)).collect::<Result<Vec<_>>>()?;
    let first = points.first().ok_or_else(|| Error::data("a mean needs at least one point"))?;
    let group = [points.iter().map(Vec::as_slice).collect::<Vec<_>>()];
    let start = start.map_or_else(|| Ok(first.clone()), |values| space.read(values))?;
    let (mean, cost) = space.means_from(&group, start);
    let (rival, rival_cost) = space.means_from(&group, space.geodesics(&[(first, &mean)], &[-1.0]));
    let (cost, rival_cost): (f64, f64) = (cost.iter().sum(), rival_cost.iter().sum());
    let apart = linalg::norm(&space.distances(&[(&mean, &rival)])) > 1e-4 * cost.sqrt() + 1e-12;
    let best = if rival_cost < cost * (1.0 - 1e-9) { rival } else { mean };
    let pull = linalg::norm(&space.pulls(&group, &best).0);
    Ok(Mean {
        values: space.write(&best),
        unique: !apart || (rival_cost - cost).abs() > 1e-9 * cost,
        converged: pull <= CONVERGED * (cost / points.len() as f64).sqrt() + 1e-14 * linalg::norm(&best),
    })
}

impl Space {
    /// Each group's mean, and per part its sum of squared distances. Missing factors are skipped.
    pub fn means(&self, groups: &[Vec<&[f64]>]) -> (Vec<f64>, Vec<f64>) {
        self.means_from(groups, groups.iter().flat_map(|group| self.middle(group)).collect())
    }

    /// For each factor, its middle value among the points that have one.
    pub fn middle(&self, points: &[&[f64]]) -> Vec<f64> {
        let mut middle = vec![f64::NAN; self.size];
        for factor in &self.factors {
            let known = || points.iter().filter(|point| !point[factor.point.start].is_nan());
            if let Some(point) = known().nth(known().count() / 2) {
                middle[factor.point.clone()].copy_from_slice(&point[factor.point.clone()]);
            }
        }
        middle
    }

    /// Per group, the mean logarithm at its centre; per group and part, the cost and the count.
    fn pulls(&self, groups: &[Vec<&[f64]>], centres: &[f64]) -> (Vec<f64>, Vec<(f64, f64)>) {
        let pairs: Vec<Pair> = (groups.iter().zip(centres.chunks_exact(self.size)))
            .flat_map(|(group, centre)| group.iter().map(move |&point| (centre, point)))
            .collect();
        let logs = self.coordinates(&pairs);
        let mut rows = logs.chunks_exact(self.dimension);
        let (mut pulls, mut costs) = (vec![0.0; groups.len() * self.dimension], Vec::new());
        for (group, pull) in groups.iter().zip(pulls.chunks_exact_mut(self.dimension)) {
            let logs: Vec<&[f64]> = rows.by_ref().take(group.len()).collect();
            for part in &self.parts {
                let known = || {
                    logs.iter()
                        .zip(group)
                        .filter(|(_, point)| !point[part.point.start].is_nan())
                        .map(|(log, _)| &log[part.tangent.clone()])
                };
                let count = known().count() as f64;
                known().for_each(|log| add_scaled(&mut pull[part.tangent.clone()], count.recip(), log));
                costs.push((known().map(|log| dot(log, log)).sum(), count));
            }
        }
        (pulls, costs)
    }

    /// Gradient steps that are halved until they help; unit steps diverge in negative curvature.
    fn means_from(&self, groups: &[Vec<&[f64]>], mut centres: Vec<f64>) -> (Vec<f64>, Vec<f64>) {
        let (mut pulls, mut costs) = self.pulls(groups, &centres);
        let mut lengths = vec![1.0; costs.len()];
        let shifted = |range: &std::ops::Range<usize>, by: usize| range.start + by..range.end + by;
        let cells = || (0..groups.len()).flat_map(|group| self.parts.iter().map(move |part| (group, part))).enumerate();
        for _ in 0..ITERATIONS {
            let mut steps = vec![0.0; pulls.len()];
            let mut moving = vec![false; costs.len()];
            for (cell, (group, part)) in cells() {
                let tangent = shifted(&part.tangent, group * self.dimension);
                let (cost, count) = costs[cell];
                moving[cell] =
                    lengths[cell] * linalg::norm(&pulls[tangent.clone()]) > TOLERANCE * (cost / count).sqrt();
                add_scaled(&mut steps[tangent.clone()], lengths[cell], &pulls[tangent]);
            }
            if !moving.contains(&true) {
                break;
            }
            let mut trials = self.points(&self.zipped(&centres, &steps));
            // Rounding grows from step to step, and off the manifold a cost means nothing.
            self.settle_all(&mut trials);
            let (trial_pulls, trial_costs) = self.pulls(groups, &trials);
            for (cell, (group, part)) in cells().filter(|(cell, _)| moving[*cell]) {
                let (tangent, point) =
                    (shifted(&part.tangent, group * self.dimension), shifted(&part.point, group * self.size));
                let (pull, trial_pull) =
                    (linalg::norm(&pulls[tangent.clone()]), linalg::norm(&trial_pulls[tangent.clone()]));
                let gain = costs[cell].0 - trial_costs[cell].0;
                // Near the mean the gain drowns in rounding, and only the pull can judge.
                if gain > 0.5 * lengths[cell] * costs[cell].1 * pull * pull
                    || (gain > -1e-12 * costs[cell].0 && trial_pull < 0.9 * pull)
                {
                    centres[point.clone()].copy_from_slice(&trials[point]);
                    pulls[tangent.clone()].copy_from_slice(&trial_pulls[tangent]);
                    costs[cell] = trial_costs[cell];
                } else {
                    lengths[cell] *= 0.5;
                }
            }
        }
        (centres, costs.into_iter().map(|(cost, _)| cost).collect())
    }
}
