//! The geometric median: the point `m` that minimises `Σ wᵢ dist(m, xᵢ)`.
//!
//! Weiszfeld's algorithm on a manifold (Fletcher, Venkatasubramanian and Joshi 2009) steps to the mean of the
//! logarithms `log_m xᵢ`, weighted by `wᵢ / dist(m, xᵢ)`. Where `m` meets one of the points that weight is infinite,
//! and the modification of Vardi and Zhang (2000) applies.

use super::mean::Cloud;
use crate::manifold::{Pair, Space};
use crate::util::linalg::{add_scaled, norm, scaled};

const MAX_ITERATIONS: usize = 2000;
/// The search ends when its step is below this fraction of the mean distance from the centre to the points.
const TOLERANCE: f64 = 1e-10;
/// A point within this fraction of the mean distance coincides with the centre.
const COINCIDENT: f64 = 1e-9;

/// A *centre*, which is a candidate for the median of one *cloud*. A cloud is a set of weighted points.
struct Iterate {
    centre: Vec<f64>,
    /// The weighted mean distance.
    cost: f64,
    /// Weiszfeld's step from the centre, as components in the tangent frame there.
    step: Vec<f64>,
}

impl Iterate {
    /// `logs` holds the logarithm of each point at `centre`.
    fn new(centre: &[f64], cloud: &Cloud, logs: &[f64], dimension: usize) -> Self {
        let distances: Vec<f64> = logs.chunks_exact(dimension).map(norm).collect();
        let total_weight: f64 = (0..distances.len()).map(|index| cloud.weight(index)).sum();
        let cost = distances.iter().enumerate().map(|(index, distance)| cloud.weight(index) * distance).sum::<f64>()
            / total_weight;

        // The weighted sum of the unit vectors towards the points is the negative gradient.
        let mut descent = vec![0.0; dimension];
        let mut inverse_distance_weight = 0.0;
        let mut coincident_weight = 0.0;
        for (index, (log, &distance)) in logs.chunks_exact(dimension).zip(&distances).enumerate() {
            if distance <= COINCIDENT * cost {
                coincident_weight += cloud.weight(index);
            } else {
                add_scaled(&mut descent, cloud.weight(index) / distance, log);
                inverse_distance_weight += cloud.weight(index) / distance;
            }
        }

        // Vardi and Zhang: the centre is the median if the gradient's norm is at most the weight of the points that
        // coincide with the centre. Otherwise Weiszfeld's step, `descent / inverse_distance_weight`, is shortened by
        // the ratio of that weight to that norm.
        let gradient_norm = norm(&descent);
        let step_scale = if gradient_norm > coincident_weight {
            (1.0 - coincident_weight / gradient_norm) / inverse_distance_weight
        } else {
            0.0
        };
        Self { centre: centre.to_vec(), cost, step: scaled(&descent, step_scale) }
    }

    fn has_converged(&self) -> bool {
        // The second term allows for the rounding error of the centre's coordinates.
        norm(&self.step) <= TOLERANCE * self.cost + 1e-15 * norm(&self.centre)
    }
}

impl Space {
    /// Evaluates each cloud's cost and next step at its entry of `centres`.
    fn evaluate_medians(&self, clouds: &[&Cloud], centres: &[f64]) -> Vec<Iterate> {
        // A point has `self.size` coordinates, and a tangent vector has `self.dimension` components.
        let mut pairs: Vec<Pair> = Vec::new();
        for (cloud, centre) in clouds.iter().zip(centres.chunks_exact(self.size)) {
            pairs.extend(cloud.points.iter().map(|&point| (centre, point)));
        }
        // `coordinates` is the logarithm map, with its result as components in the tangent frame.
        let all_logs = self.coordinates(&pairs);
        let mut remaining_logs = all_logs.as_slice();
        let mut iterates = Vec::new();
        for (cloud, centre) in clouds.iter().zip(centres.chunks_exact(self.size)) {
            let logs =
                remaining_logs.split_off(..cloud.points.len() * self.dimension).expect("each point has a logarithm");
            iterates.push(Iterate::new(centre, cloud, logs, self.dimension));
        }
        iterates
    }

    /// Each cloud's median, searched from its entry of `starts`, and whether the search converged.
    /// In a product of manifolds, the distance is that of the whole product.
    pub fn medians(&self, clouds: &[Cloud], starts: &[f64]) -> Vec<(Vec<f64>, bool)> {
        let mut current = self.evaluate_medians(&Vec::from_iter(clouds), starts);
        let mut active: Vec<usize> = (0..clouds.len()).collect();
        for _ in 0..MAX_ITERATIONS {
            active.retain(|&cloud| !current[cloud].has_converged());
            if active.is_empty() {
                break;
            }
            let steps: Vec<Pair> =
                active.iter().map(|&cloud| (&current[cloud].centre[..], &current[cloud].step[..])).collect();
            // `points` takes the steps by the exponential map, and `settle_all` projects the results back onto the
            // manifold.
            let mut centres = self.points(&steps);
            self.settle_all(&mut centres);
            let active_clouds: Vec<&Cloud> = active.iter().map(|&cloud| &clouds[cloud]).collect();
            let trials = self.evaluate_medians(&active_clouds, &centres);

            for (&cloud, trial) in active.iter().zip(trials) {
                // Accept the step unless the cost has risen by more than rounding.
                if trial.cost <= current[cloud].cost * (1.0 + 1e-14) {
                    current[cloud] = trial;
                } else {
                    // A full step can overshoot in negative curvature, so try half of it.
                    for entry in &mut current[cloud].step {
                        *entry *= 0.5;
                    }
                }
            }
        }
        current.into_iter().map(|end| (end.centre.clone(), end.has_converged())).collect()
    }
}
