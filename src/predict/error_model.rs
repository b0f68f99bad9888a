//! How the size of a predictor's error depends on a few signs, such as speed.

use super::Targets;
use crate::linalg::{self, Matrix, Panel};
use nalgebra::DVector;

/// Added to an error, in mean errors, so that a lucky hit does not dominate its logarithm.
const LUCKY_HIT: f64 = 0.2;
/// The slopes are damped as if by so many cases that show none.
const DAMPING: f64 = 30.0;
/// The log of the most that a scale may differ from its base.
const LARGEST_LOG_SCALE: f64 = 5.0;

pub(super) fn scale_from_log(base: f64, log: f64) -> f64 {
    base * log.clamp(-LARGEST_LOG_SCALE, LARGEST_LOG_SCALE).exp()
}

/// The base and the slopes for which [`scale_from_log`] gives, from each row of `signs`, its
/// error on average.
pub(super) fn log_error_fit(signs: &Panel, errors: &[f64], spread: f64) -> (f64, Vec<f64>) {
    let (size, typical) = (signs.width(), Targets::mean_of_lengths(errors.iter().copied(), spread));
    let design = Matrix::from_fn(size + 1, errors.len(), |k, case| if k < size { signs.column(k)[case] } else { 1.0 });
    let logs = DVector::from_iterator(errors.len(), errors.iter().map(|error| (error / typical + LUCKY_HIT).ln()));
    let mut normal = &design * design.transpose();
    (0..size).for_each(|k| normal[(k, k)] += DAMPING);
    let slopes = (linalg::inverse(&normal) * (design * logs)).as_slice()[..size].to_vec();

    let fitted = signs.times(&slopes, 1);
    let mean_factor = linalg::mean(fitted.column(0).iter().map(|&log| scale_from_log(1.0, log))).unwrap_or(1.0);
    (typical / mean_factor, slopes)
}
