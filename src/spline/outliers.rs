//! Robust weights for a smoothing spline, by iteratively reweighted least squares with Huber or Student-t weights.
//!
//! A residual is an observation's distance from the spline, times the square root of its given weight. An outlier has a
//! large residual. So does a burst of real motion after a long rest, but it has many in a row. So each residual is
//! standardised by the larger of two scales: the median residual of all the data, and a local scale from its
//! neighbours.
//!
//! The given weights are those that the series came with. Each is multiplied by a robustness weight of at most 1.

use super::flat::FlatSeries;
use crate::util::statistics::{mean, quantile};

/// The most rounds of reweighting.
const REWEIGHTINGS: usize = 3;
/// Huber's weight falls beyond this standardised residual, which normal noise seldom reaches.
const HUBER_THRESHOLD: f64 = 4.0;
/// The local scale comes from this many residuals on each side.
const NEIGHBOURS: usize = 4;
/// The local scale is the largest neighbouring residual once this many of the largest have been discarded. They are
/// discarded because an outlier drags the curve away from the observation on each side of it, and so inflates those two
/// residuals.
const SKIPPED_RESIDUALS: usize = 2;
/// The smallest robustness weight.
const MIN_ROBUSTNESS_WEIGHT: f64 = 1e-4;
/// The folds of the cross-validation that chooses between the weight functions.
const FOLDS: usize = 4;
/// With fewer observations than this, Huber's weights are used without cross-validation.
const MIN_OBSERVATIONS: usize = 100;
/// Student-t weights must lower the mean held-out error by this many standard errors.
const REQUIRED_STANDARD_ERRORS: f64 = 2.0;
/// A held-out observation keeps this share of its weight. It cannot be 0, because the smoother divides by the weights.
const HELD_OUT_WEIGHT: f64 = 1e-9;

/// How an observation's weight falls with its residual.
#[derive(Clone, Copy)]
pub(super) enum WeightFunction {
    /// Downweights only isolated outliers.
    Huber,
    /// Downweights every observation a little, which suits measurements of very mixed quality.
    Student,
}

impl WeightFunction {
    /// Iteratively reweighted least squares. Returns the last penalty and the weights of each series.
    ///
    /// `next_penalty` receives each round's new weights, and returns the penalty for the next round. If it returns
    /// `None`, those weights are discarded and the iteration stops. A penalty of 0 also stops it, because an
    /// interpolant has no residuals.
    pub fn reweight(
        self,
        all_series: &[FlatSeries],
        mut penalty: f64,
        next_penalty: impl Fn(&[Vec<f64>]) -> Option<f64>,
    ) -> (f64, Vec<Vec<f64>>) {
        let mut weights: Vec<Vec<f64>> = all_series.iter().map(|series| series.weights.to_vec()).collect();
        for _ in 0..REWEIGHTINGS {
            if penalty == 0.0 {
                break;
            }
            let new_weights = self.next_weights(all_series, &weights, penalty);
            let Some(new_penalty) = next_penalty(&new_weights) else { break };
            weights = new_weights;
            penalty = new_penalty;
        }
        (penalty, weights)
    }

    /// The weights that [`reweight`](Self::reweight) finds under a fixed penalty.
    pub fn weights(self, all_series: &[FlatSeries], penalty: f64) -> Vec<Vec<f64>> {
        self.reweight(all_series, penalty, |_| Some(penalty)).1
    }

    /// One round: smooths with the current `weights`, and multiplies each series' given weights by robustness weights.
    fn next_weights(self, all_series: &[FlatSeries], weights: &[Vec<f64>], penalty: f64) -> Vec<Vec<f64>> {
        let mut residuals: Vec<Vec<f64>> = Vec::new();
        for (series, weights) in all_series.iter().zip(weights) {
            let spline = FlatSeries { weights, ..*series }.smooth(penalty);
            // A given weight is an inverse variance, so its square root puts all residuals on one scale.
            let scaled = series.residuals(&spline).zip(series.weights).map(|(residual, given)| residual * given.sqrt());
            residuals.push(scaled.collect());
        }
        let median = quantile(residuals.iter().flatten().copied(), 0.5).unwrap_or(0.0);

        let mut new_weights = Vec::new();
        for (series, residuals) in all_series.iter().zip(&residuals) {
            let weight = |index: usize| series.weights[index] * self.robustness_weight_at(residuals, index, median);
            new_weights.push((0..residuals.len()).map(weight).collect());
        }
        new_weights
    }

    fn robustness_weight(self, standardised: f64) -> f64 {
        let weight = match self {
            Self::Huber => HUBER_THRESHOLD / standardised,
            // Proportional to the weight of a t distribution with two degrees of freedom.
            Self::Student => 1.0 / (1.0 + standardised * standardised / 2.0),
        };
        weight.clamp(MIN_ROBUSTNESS_WEIGHT, 1.0)
    }

    /// The robustness weight of the observation `index`. `median` is the median residual of all series.
    fn robustness_weight_at(self, residuals: &[f64], index: usize, median: f64) -> f64 {
        // The local scale can only raise the weight, so a full weight needs no look at the neighbours.
        if residuals[index] == 0.0 || self.robustness_weight(residuals[index] / median) == 1.0 {
            return 1.0;
        }
        let window = index.saturating_sub(NEIGHBOURS)..residuals.len().min(index + NEIGHBOURS + 1);
        let mut nearby: Vec<f64> = window.filter(|&other| other != index).map(|other| residuals[other]).collect();
        nearby.sort_by(|a, b| b.total_cmp(a));
        // A series with too few neighbours has no local scale, so nothing in it is downweighted.
        let Some(local_scale) = nearby.get(SKIPPED_RESIDUALS) else { return 1.0 };
        self.robustness_weight(residuals[index] / local_scale.max(median))
    }

    /// The weighted distances of one fold's observations from the robust spline through all the others.
    fn held_out_errors(self, series: &FlatSeries, penalty: f64, fold: usize) -> Vec<f64> {
        // The first and last observations are never held out, so that the spline does not extrapolate.
        let is_held_out = |index: usize| index % FOLDS == fold && index > 0 && index + 1 < series.times.len();
        let kept: Vec<usize> = (0..series.times.len()).filter(|&index| !is_held_out(index)).collect();
        // `weights` returns one list for each series, and there is only one series here.
        let kept_weights = self.weights(&[series.select(&kept).series()], penalty).swap_remove(0);
        let mut weights: Vec<f64> = series.weights.iter().map(|given| HELD_OUT_WEIGHT * given).collect();
        for (&index, weight) in kept.iter().zip(kept_weights) {
            weights[index] = weight;
        }
        // The held-out observations stay in the series with negligible weight, so that the spline is evaluated at their
        // times.
        let spline = FlatSeries { weights: &weights, ..*series }.smooth(penalty);
        let held_out = series.residuals(&spline).enumerate().filter(|&(index, _)| is_held_out(index));
        held_out.map(|(index, residual)| residual * series.weights[index].sqrt()).collect()
    }
}

/// Whether Student-t weights beat Huber's in cross-validation, by a paired test of the held-out errors.
pub(super) fn has_heavy_tails(all_series: &[FlatSeries], penalty: f64) -> bool {
    if all_series.iter().map(|series| series.times.len()).sum::<usize>() < MIN_OBSERVATIONS {
        return false;
    }
    let mut improvements = Vec::new();
    for series in all_series {
        for fold in 0..FOLDS {
            let [huber, student] = [WeightFunction::Huber, WeightFunction::Student]
                .map(|function| function.held_out_errors(series, penalty, fold));
            improvements.extend(huber.iter().zip(student).map(|(huber, student)| huber - student));
        }
    }
    let mean_improvement = mean(improvements.iter().copied()).unwrap_or(0.0);
    let variance = mean(improvements.iter().map(|improvement| (improvement - mean_improvement).powi(2))).unwrap_or(0.0);
    mean_improvement > REQUIRED_STANDARD_ERRORS * (variance / improvements.len() as f64).sqrt()
}
