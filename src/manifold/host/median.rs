//! The geometric median: the point with the least sum of distances.
//!
//! Weiszfeld's algorithm (Fletcher, Venkatasubramanian and Joshi 2009), with Vardi and Zhang's rule where the centre
//! meets one of the points.

use super::mean::Cloud;
use crate::manifold::{Pair, Space};
use crate::util::linalg::{add_scaled, norm};

const ITERATIONS: usize = 2000;
/// The search ends when its step is this share of the mean distance.
const TOLERANCE: f64 = 1e-10;
/// A point within this share of the mean distance is at the centre.
const COINCIDENT: f64 = 1e-9;

/// What a cloud's points say of a centre.
struct Evaluation {
    centre: Vec<f64>,
    /// The weighted mean distance.
    cost: f64,
    step: Vec<f64>,
}

impl Evaluation {
    fn new(centre: &[f64], cloud: &Cloud, logs: &[f64], dimension: usize) -> Self {
        let distances: Vec<f64> = logs.chunks_exact(dimension).map(norm).collect();
        let total: f64 = (0..distances.len()).map(|index| cloud.weight(index)).sum();
        let cost =
            distances.iter().enumerate().map(|(index, distance)| cloud.weight(index) * distance).sum::<f64>() / total;

        let mut pull = vec![0.0; dimension];
        let mut stiffness = 0.0;
        let mut at_centre = 0.0;
        for (index, (log, &distance)) in logs.chunks_exact(dimension).zip(&distances).enumerate() {
            if distance <= COINCIDENT * cost {
                at_centre += cloud.weight(index);
            } else {
                add_scaled(&mut pull, cloud.weight(index) / distance, log);
                stiffness += cloud.weight(index) / distance;
            }
        }
        // Points at the centre hold it against a pull up to their weight.
        let share = if norm(&pull) > at_centre { (1.0 - at_centre / norm(&pull)) / stiffness } else { 0.0 };
        pull.iter_mut().for_each(|entry| *entry *= share);
        Self { centre: centre.to_vec(), cost, step: pull }
    }

    fn has_converged(&self) -> bool {
        norm(&self.step) <= TOLERANCE * self.cost + 1e-15 * norm(&self.centre)
    }
}

impl Space {
    fn evaluate_medians(&self, clouds: &[&Cloud], centres: &[f64]) -> Vec<Evaluation> {
        let mut pairs: Vec<Pair> = Vec::new();
        for (cloud, centre) in clouds.iter().zip(centres.chunks_exact(self.size)) {
            pairs.extend(cloud.points.iter().map(|&point| (centre, point)));
        }
        let all_logs = self.coordinates(&pairs);
        let mut rest = all_logs.as_slice();
        let mut evaluations = Vec::new();
        for (cloud, centre) in clouds.iter().zip(centres.chunks_exact(self.size)) {
            let logs;
            (logs, rest) = rest.split_at(cloud.points.len() * self.dimension);
            evaluations.push(Evaluation::new(centre, cloud, logs, self.dimension));
        }
        evaluations
    }

    /// Each cloud's median from its start, and whether the search converged. Distances are those of the whole product.
    pub fn medians(&self, clouds: &[Cloud], starts: &[f64]) -> Vec<(Vec<f64>, bool)> {
        let mut found = self.evaluate_medians(&Vec::from_iter(clouds), starts);
        let mut moving: Vec<usize> = (0..clouds.len()).collect();
        for _ in 0..ITERATIONS {
            moving.retain(|&cloud| !found[cloud].has_converged());
            if moving.is_empty() {
                break;
            }
            let steps: Vec<Pair> =
                moving.iter().map(|&cloud| (&found[cloud].centre[..], &found[cloud].step[..])).collect();
            let mut centres = self.points(&steps);
            self.settle_all(&mut centres);
            let trials =
                self.evaluate_medians(&moving.iter().map(|&cloud| &clouds[cloud]).collect::<Vec<_>>(), &centres);
            for (&cloud, trial) in moving.iter().zip(trials) {
                // Whole steps can overshoot in negative curvature.
                if trial.cost <= found[cloud].cost * (1.0 + 1e-14) {
                    found[cloud] = trial;
                } else {
                    found[cloud].step.iter_mut().for_each(|entry| *entry *= 0.5);
                }
            }
        }
        found.into_iter().map(|end| (end.centre.clone(), end.has_converged())).collect()
    }
}
