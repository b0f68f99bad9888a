//! Chooses a smoothing spline's roughness penalty λ from the data.
//!
//! A likelihood-ratio test against λ = 0 decides whether there is noise at all, and maximum likelihood finds the order
//! of magnitude of λ. Generalised cross-validation (Craven and Wahba 1979) then refines it. This method, GCV, targets
//! the prediction error, but is too erratic on short series to be used alone.

use super::flat::FlatSeries;
use crate::util::linalg::{difference, dot, norm, scaled};

/// The exponents of the candidate penalties, 10⁻³ to 10¹². They assume that the unit of time is the median spacing
/// between observations.
const DECADES: std::ops::RangeInclusive<i32> = -3..=12;
/// GCV searches one decade to either side of the likeliest penalty, with this many steps per decade.
const FINE_STEPS: i32 = 6;
/// The data count as noisy if the best λ lowers the deviance by more than this, compared with λ = 0. With a lower
/// threshold, a real turn in a short series would be mistaken for noise.
const DEVIANCE_THRESHOLD: f64 = 10.0;
/// The threshold that applies when the accelerations lack the negative autocorrelation that noise causes. A drop in
/// deviance then comes from only a few observations, so more evidence is required.
const STRICT_DEVIANCE_THRESHOLD: f64 = 50.0;
/// Long series are cut into blocks of this many observations.
const BLOCK_LENGTH: usize = 4096;
/// Only every k-th block is used, with k chosen to leave at most about `MAX_BLOCKS × BLOCK_LENGTH` observations.
const MAX_BLOCKS: usize = 16;

/// One penalty for all the series; 0 if they show no noise.
pub(super) fn choose(all_series: &[FlatSeries]) -> f64 {
    let blocks = subsample(all_series);
    let candidates = DECADES.map(|decade| 10f64.powi(decade));
    let (likeliest, least_deviance) = minimise(candidates, |penalty| deviance(&blocks, penalty));

    let threshold = if has_negative_autocorrelation(&blocks) { DEVIANCE_THRESHOLD } else { STRICT_DEVIANCE_THRESHOLD };
    if deviance(&blocks, 0.0) - least_deviance > threshold {
        let nearby =
            (-FINE_STEPS..=FINE_STEPS).map(|step| likeliest * 10f64.powf(f64::from(step) / f64::from(FINE_STEPS)));
        minimise(nearby, |penalty| gcv_score(&blocks, penalty)).0
    } else {
        0.0
    }
}

/// Evenly spaced blocks of consecutive observations, which bound the cost of tuning on long series.
pub(super) fn subsample<'a>(all_series: &[FlatSeries<'a>]) -> Vec<FlatSeries<'a>> {
    let mut blocks = Vec::new();
    for series in all_series {
        let times = series.times.chunks(BLOCK_LENGTH);
        let weights = series.weights.chunks(BLOCK_LENGTH);
        let positions = series.positions.chunks(BLOCK_LENGTH * series.dimension());
        for ((times, weights), positions) in times.zip(weights).zip(positions) {
            // A straight line fits two observations exactly, so they say nothing about the penalty.
            if times.len() > 2 {
                blocks.push(FlatSeries { times, weights, positions });
            }
        }
    }
    let observations: usize = blocks.iter().map(|block| block.times.len()).sum();
    let stride = observations.div_ceil(MAX_BLOCKS * BLOCK_LENGTH).max(1);
    blocks.into_iter().step_by(stride).collect()
}

/// Whether successive changes of velocity tend to point in opposite directions, as they do under observation noise.
/// Summing cosines keeps a few large changes from deciding.
fn has_negative_autocorrelation(all_series: &[FlatSeries]) -> bool {
    let mut cosines = 0.0;
    for series in all_series {
        let velocity = |k: usize| {
            let step = difference(series.position(k), series.position(k - 1));
            scaled(&step, (series.times[k] - series.times[k - 1]).recip())
        };
        let velocities: Vec<Vec<f64>> = (1..series.times.len()).map(velocity).collect();
        let changes: Vec<Vec<f64>> = velocities.windows(2).map(|pair| difference(&pair[1], &pair[0])).collect();
        let cosine = |pair: &[Vec<f64>]| dot(&pair[0], &pair[1]) / (norm(&pair[0]) * norm(&pair[1]));
        // A change of zero has no direction, and its cosine is NaN.
        cosines += changes.windows(2).map(cosine).filter(|cosine| cosine.is_finite()).sum::<f64>();
    }
    cosines < 0.0
}

/// The penalty with the lowest score, and that score.
fn minimise(penalties: impl Iterator<Item = f64>, score: impl Fn(f64) -> f64) -> (f64, f64) {
    let scored = penalties.map(|penalty| (penalty, score(penalty)));
    scored.fold((0.0, f64::INFINITY), |best, rival| if rival.1 < best.1 { rival } else { best })
}

/// −2 log likelihood up to a constant, from the Kalman filter's innovations. The variance of the white noise that
/// models the acceleration is profiled out.
fn deviance(all_series: &[FlatSeries], penalty: f64) -> f64 {
    let (mut count, mut squares, mut log_variances) = (0.0, 0.0, 0.0);
    for series in all_series {
        // `smooth` fits the spline with a Kalman filter, whose one-step prediction errors are the innovations.
        let spline = series.smooth(penalty);
        let dimension = series.dimension() as f64;
        // The first two observations only initialise the filter, and have no innovation.
        count += (series.times.len() - 2) as f64 * dimension;
        // Each squared innovation is already divided by its variance. All coordinates have the same variances, so
        // `log_variances` sums their logarithms for only one coordinate.
        squares += spline.innovation_squares;
        log_variances += spline.log_variances * dimension;
    }
    count * f64::ln(squares) + log_variances
}

/// `RSS / (n − tr H)²` for `n` observations, where RSS is the weighted residual sum of squares and H the hat matrix.
fn gcv_score(all_series: &[FlatSeries], penalty: f64) -> f64 {
    let (mut squares, mut residual_degrees_of_freedom) = (0.0, 0.0);
    for series in all_series {
        let spline = series.smooth(penalty);
        squares += series.weighted_squares(&spline);
        residual_degrees_of_freedom += series.times.len() as f64 - spline.hat_trace;
    }
    squares / (residual_degrees_of_freedom * residual_degrees_of_freedom)
}
