//! Weights that keep outliers from pulling the curve.
//!
//! A burst of real motion after a long rest also has large residuals, but in a run. So each residual
//! is held against its neighbours' as well as against the whole series'.

use super::flat::Track;
use crate::util::linalg::{mean, quantile};

pub(super) const REWEIGHTINGS: usize = 3;
/// Under Huber's rule an observation loses weight beyond this many usual residuals. Normal noise seldom gets there.
const THRESHOLD: f64 = 4.0;
/// To each side.
const NEIGHBOURS: usize = 4;
/// An outlier drags the curve away from the two beside it, so the third largest residual nearby is the usual one.
const DRAGGED: usize = 2;
const LEAST_SHARE: f64 = 1e-4;
/// The folds of the cross-validation between the rules, and the observations that it needs.
const FOLDS: usize = 4;
const FEWEST_ROWS: usize = 100;
/// The standard errors by which Student's weights must predict them better.
const EVIDENCE: f64 = 2.0;

/// How an observation's weight falls with its residual.
#[derive(Clone, Copy)]
pub(super) enum Rule {
    /// Only lone outliers lose any.
    Huber,
    /// All lose some, as under Student's t. That suits fixes of very mixed quality.
    Student,
}

impl Rule {
    /// For a residual of `ratio` times the usual one.
    fn share(self, ratio: f64) -> f64 {
        let share = match self {
            Self::Huber => THRESHOLD / ratio,
            Self::Student => 1.0 / (1.0 + ratio * ratio / 2.0),
        };
        share.clamp(LEAST_SHARE, 1.0)
    }

    /// The next weights of each track, from the residuals under its present `weights`. The tracks have the given ones.
    pub fn reweighted(self, tracks: &[Track], weights: &[Vec<f64>], penalty: f64) -> Vec<Vec<f64>> {
        let mut residuals: Vec<Vec<f64>> = Vec::new();
        for (track, weights) in tracks.iter().zip(weights) {
            let smoothed = Track { weights, ..*track }.smooth(penalty);
            // The root of a given weight makes them comparable.
            let scaled = track.residuals(&smoothed).zip(track.weights).map(|(residual, given)| residual * given.sqrt());
            residuals.push(scaled.collect());
        }
        let median = quantile(residuals.iter().flatten().copied(), 0.5).unwrap_or(0.0);
        let of_track = |(track, residuals): (&Track, &Vec<f64>)| {
            let weight = |index: usize| track.weights[index] * self.share_at(residuals, index, median);
            (0..residuals.len()).map(weight).collect()
        };
        tracks.iter().zip(&residuals).map(of_track).collect()
    }

    fn share_at(self, residuals: &[f64], index: usize, median: f64) -> f64 {
        // The neighbours can only raise the usual residual.
        if residuals[index] == 0.0 || self.share(residuals[index] / median) == 1.0 {
            return 1.0;
        }
        let window = index.saturating_sub(NEIGHBOURS)..residuals.len().min(index + NEIGHBOURS + 1);
        let mut nearby: Vec<f64> = window.filter(|&other| other != index).map(|other| residuals[other]).collect();
        nearby.sort_by(|a, b| b.total_cmp(a));
        nearby.get(DRAGGED).map_or(1.0, |usual| self.share(residuals[index] / usual.max(median)))
    }

    /// The weights after some rounds of reweighting.
    pub fn weights(self, tracks: &[Track], penalty: f64) -> Vec<Vec<f64>> {
        let mut weights: Vec<Vec<f64>> = tracks.iter().map(|track| track.weights.to_vec()).collect();
        for _ in 0..REWEIGHTINGS {
            weights = self.reweighted(tracks, &weights, penalty);
        }
        weights
    }

    /// The distances of some hidden observations from the curve through the others.
    fn hidden_errors(self, track: &Track, penalty: f64, fold: usize) -> Vec<f64> {
        let is_hidden = |index: usize| index % FOLDS == fold && index > 0 && index + 1 < track.times.len();
        let kept: Vec<usize> = (0..track.times.len()).filter(|&index| !is_hidden(index)).collect();
        let kept_weights = self.weights(&[track.select(&kept).track()], penalty).swap_remove(0);
        let mut weights: Vec<f64> = track.weights.iter().map(|given| 1e-9 * given).collect();
        for (&index, weight) in kept.iter().zip(kept_weights) {
            weights[index] = weight;
        }
        let smoothed = Track { weights: &weights, ..*track }.smooth(penalty);
        let hidden = track.residuals(&smoothed).enumerate().filter(|&(index, _)| is_hidden(index));
        hidden.map(|(index, residual)| residual * track.weights[index].sqrt()).collect()
    }
}

/// Whether Student's weights predict hidden observations clearly better than Huber's.
pub(super) fn has_heavy_tails(tracks: &[Track], penalty: f64) -> bool {
    if tracks.iter().map(|track| track.times.len()).sum::<usize>() < FEWEST_ROWS {
        return false;
    }
    let mut gains = Vec::new();
    for track in tracks {
        for fold in 0..FOLDS {
            let [huber, student] = [Rule::Huber, Rule::Student].map(|rule| rule.hidden_errors(track, penalty, fold));
            gains.extend(huber.iter().zip(student).map(|(huber, student)| huber - student));
        }
    }
    let mean_gain = mean(gains.iter().copied()).unwrap_or(0.0);
    let variance = mean(gains.iter().map(|gain| (gain - mean_gain).powi(2))).unwrap_or(0.0);
    mean_gain > EVIDENCE * (variance / gains.len() as f64).sqrt()
}
