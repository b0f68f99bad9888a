//! Estimates the variance of a series' observation noise from its latest observations.
//!
//! A third divided difference is 0 on any parabola, so it removes smooth motion. If it is scaled so that the squares of
//! its weights sum to 1, its variance is the variance of the white noise (Gasser, Sroka and Jennen-Steinmetz 1986). The
//! estimate averages `√|difference|` rather than `|difference|²`, so that one sharp turn counts for little (Cressie and
//! Hawkins 1980). Below, a *root* is one value of `√|difference|`.
//!
//! There is an estimate for each *cutoff* (an observation that a forecast starts from) and each *part* (a component
//! of the product manifold).

use crate::data::{Cutoff, Timeline};
use crate::setting::Setting;
use crate::util::linalg::{Panel, norm};
use crate::util::statistics::{mean, quantile};
use std::ops::Range;

/// The order of the divided differences.
const ORDER: usize = 3;
/// The most and the fewest differences that one estimate averages.
const MOST_DIFFERENCES: usize = 16;
const FEWEST_DIFFERENCES: usize = 4;
/// A root above this multiple of the typical root is an outlier. Such a root comes from a difference of six standard
/// deviations or more.
const JUMP: f64 = 3.0;

/// A row per cutoff and a column per part: the variance of each coordinate, or NaN if the history is too short.
pub(super) fn noise_variances(setting: &Setting, timeline: &Timeline) -> Panel {
    // Each window is the range of rows of `roots` that one cutoff's estimate averages.
    let (observations, windows) = latest_observations(&timeline.cutoffs);
    let roots = root_differences(setting, &observations);
    let mut variances = Panel::zeros(roots.width(), timeline.len());
    for (index, part) in setting.space().parts.iter().enumerate() {
        // For normal noise in d dimensions, the fourth power of the mean root is about d / (d + 1) of the variance.
        let correction = 1.0 + (part.tangent.len() as f64).recip();
        for (variance, window) in variances.column_mut(index).iter_mut().zip(&windows) {
            *variance = correction * typical_root(&roots.column(index)[window.clone()]).powi(4);
        }
    }
    variances
}

/// The mean of the roots, without NaNs and outliers; NaN if too few are known.
fn typical_root(roots: &[f64]) -> f64 {
    let mut sum = 0.0;
    let mut largest = 0.0;
    let mut count = 0;
    for &root in roots.iter().filter(|root| !root.is_nan()) {
        sum += root;
        largest = root.max(largest);
        count += 1;
    }
    if count < FEWEST_DIFFERENCES {
        return f64::NAN;
    }
    // A cheap test against the mean comes first. Only if it finds an outlier is the median computed, which then serves
    // as the typical root.
    if largest <= JUMP * sum / count as f64 {
        return sum / count as f64;
    }
    let median = quantile(roots.iter().copied(), 0.5).unwrap_or(0.0);
    mean(roots.iter().copied().filter(|&root| root <= JUMP * median)).unwrap_or(0.0)
}

/// Lists the observations that the estimates need, and returns a range of that list for each cutoff. The cutoff's
/// estimate averages one difference per observation in the range, formed from that observation and the three before it.
fn latest_observations<'a>(cutoffs: &[Cutoff<'a>]) -> (Vec<Cutoff<'a>>, Vec<Range<usize>>) {
    let mut observations: Vec<Cutoff> = Vec::with_capacity(cutoffs.len());
    let mut windows = Vec::with_capacity(cutoffs.len());
    for &Cutoff { series, index } in cutoffs {
        let first = (index + 1).saturating_sub(MOST_DIFFERENCES + ORDER);
        // Neighbouring cutoffs share most of their observations.
        // If the list already ends within this cutoff's history, only the later observations are appended.
        let first_unlisted = match observations.last() {
            Some(last) if std::ptr::eq(last.series, series) && (first..=index).contains(&last.index) => last.index + 1,
            _ => first,
        };
        observations.extend((first_unlisted..=index).map(|index| Cutoff { series, index }));
        let difference_count = (index + 1 - first).saturating_sub(ORDER);
        windows.push(observations.len() - difference_count..observations.len());
    }
    (observations, windows)
}

/// `√|difference|` for the difference that ends at each observation, with a column per part. Here `|·|` is the root
/// mean square of the coordinates. A row is valid only if the three rows above it are its predecessors in its series.
fn root_differences(setting: &Setting, observations: &[Cutoff]) -> Panel {
    let space = setting.space();
    let points = Panel::from_fn(space.size, observations.len(), |row, k| observations[row].point(space)[k]);
    let weights = difference_weights(observations);
    let mut differences = Panel::zeros(space.dimension, observations.len());
    // Logarithms are taken at the observation itself, so the term of lag 0 vanishes.
    for lag in 1..=ORDER {
        // For each row, the logarithm at its point of the point `lag` rows above.
        let logs = space.panel_coordinates(&points, &points.shifted(-(lag as isize)));
        for k in 0..space.dimension {
            for ((sum, log), weights) in differences.column_mut(k).iter_mut().zip(logs.column(k)).zip(&weights) {
                *sum += weights[lag] * log;
            }
        }
    }
    let mut roots = Panel::zeros(space.parts.len(), observations.len());
    for (index, part) in space.parts.iter().enumerate() {
        let column = roots.column_mut(index);
        for k in part.tangent.clone() {
            for (square, difference) in column.iter_mut().zip(differences.column(k)) {
                *square += difference * difference;
            }
        }
        for square in column {
            // The first square root gives `|difference|`, and the second gives the root.
            *square = (*square / part.tangent.len() as f64).sqrt().sqrt();
        }
    }
    roots
}

/// For each observation, the weights of the divided difference over it and the three observations before it. They are
/// `w_i = 1 / Π_{j ≠ i} (t_i − t_j)`, scaled so that `Σ w_i² = 1`.
fn difference_weights(observations: &[Cutoff]) -> Vec<[f64; ORDER + 1]> {
    let mut previous_time_lags = [0; ORDER + 1];
    let mut weights = [f64::NAN; ORDER + 1];
    let mut all = Vec::with_capacity(observations.len());
    for observation in observations {
        // An earlier observation has no difference. The weights that it gets are stale, but no estimate reads them.
        if observation.index >= ORDER {
            let times = &observation.series.times;
            let time_lags = std::array::from_fn(|lag| times[observation.index] - times[observation.index - lag]);
            // On a regular clock the weights never change.
            if time_lags != previous_time_lags {
                previous_time_lags = time_lags;
                let scaled_lags = time_lags.map(|age| age as f64 / time_lags[ORDER] as f64);
                for i in 0..=ORDER {
                    let product: f64 =
                        (0..=ORDER).filter(|&j| j != i).map(|j| scaled_lags[i] - scaled_lags[j]).product();
                    weights[i] = product.recip();
                }
                let length = norm(&weights);
                weights = weights.map(|weight| weight / length);
            }
        }
        all.push(weights);
    }
    all
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{Fixture, assert_close};
    use crate::util::random::Random;

    /// The mean estimate of the noise's standard deviation, along a parabola that is observed at uneven times.
    fn estimate(deviation: f64) -> f64 {
        let mut random = Random::new(0);
        let mut rows = Vec::new();
        for k in 0..4000 {
            let time = f64::from(k) + (random.uniform() * 80.0).round() / 100.0;
            rows.push((time, 0.01 * time * time + deviation * random.normal()));
        }
        let fixture = Fixture::timed(&rows);
        let variances = noise_variances(&fixture.setting, &fixture.timeline());
        // The first estimate needs four differences, and so seven observations.
        assert!(variances.column(0)[5].is_nan() && !variances.column(0)[6].is_nan());
        mean(variances.column(0).iter().map(|variance| variance.sqrt())).unwrap()
    }

    #[test]
    fn a_jump_is_not_noise() {
        let mut roots = [1.0; 16];
        roots[5..8].fill(50.0);
        assert_close(&[typical_root(&roots)], &[1.0], 1e-12);
    }

    #[test]
    fn the_noise_on_a_parabola_is_found_at_uneven_times() {
        assert_close(&[estimate(0.0)], &[0.0], 1e-6);
        assert_close(&[estimate(3.0)], &[3.0], 0.2);
    }
}
